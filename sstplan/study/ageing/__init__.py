"""Fitting a technology to files of ageing data, for `sstplan fit`."""
