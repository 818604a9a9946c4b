"""The network record, its readers and its topology."""
