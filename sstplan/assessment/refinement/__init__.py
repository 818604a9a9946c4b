"""Correcting the planning model by what its replay shows."""
