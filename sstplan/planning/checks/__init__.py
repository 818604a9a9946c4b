"""The model stated twice more, on purpose, by code that shares nothing with the search."""
