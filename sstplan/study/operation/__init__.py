"""The study of `sstplan dispatch`: its keys, its series and its batteries' measurements."""
