"""Growth over a project's years, at one rate or along a curve."""

import numpy as np

from sstplan.arrays import Floats

Growth = float | tuple[float, ...]
"""A yearly rate, or one rate for each year after the first. The last of those goes on."""


def as_growth(given: float | list[float]) -> Growth:
    """Return a study's key as a value that cannot change."""
    return tuple(given) if isinstance(given, list) else given


def growth_factors(growth: Growth, years: int) -> Floats:
    """Return what 1 in the first year has grown to in each of so many years."""
    *curve, last = np.atleast_1d(growth).tolist()
    along_curve = np.cumprod([1.0, *(1 + rate for rate in curve)])
    year = np.arange(years)
    return along_curve[np.minimum(year, len(curve))] * (1.0 + last) ** np.maximum(year - len(curve), 0)
