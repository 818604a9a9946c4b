"""The planning problem and the search that solves it."""
