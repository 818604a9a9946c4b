"""The compiled pricing of a unit that only charges, discharges and stores. A change here compiles all of it again."""
