"""The best sizes and dispatch for a given list of units."""
