"""Building generator costs, and refusing those that the convex model cannot hold."""

import math
from collections.abc import Sequence
from itertools import pairwise

from sstplan.errors import InputError
from sstplan.grid.network import Piecewise, Polynomial

SLOPE_ROUNDING = 1e-4
"""The share by which a slope may fall and still count as convex."""


def polynomial(coefficients: Sequence[float], place: str) -> Polynomial:
    """The cost with these coefficients, the constant first."""
    _require_finite(coefficients, place)
    if any(coefficients[3:]):
        raise InputError(
            f"{place}: the cost is a polynomial of degree above 2. Give a convex quadratic or piecewise linear cost."
        )
    cost = Polynomial(*coefficients[:3])
    if cost.quadratic < 0:
        raise InputError(
            f"{place}: the cost is not convex, as its quadratic coefficient is {cost.quadratic:g}. Make it 0 or more."
        )
    return cost


def piecewise(mw: Sequence[float], cost: Sequence[float], place: str) -> Piecewise:
    """The cost through these points. A point given twice in a row counts once."""
    _require_finite([*mw, *cost], place)
    given = list(zip(mw, cost, strict=True))
    points = given[:1] + [point for before, point in pairwise(given) if point != before]
    if len(points) < 2 or any(right[0] <= left[0] for left, right in pairwise(points)):
        raise InputError(f"{place}: the piecewise cost is not a curve. Give two or more points in order of rising MW.")
    slopes = [(right[1] - left[1]) / (right[0] - left[0]) for left, right in pairwise(points)]
    for (corner, _), (before, after) in zip(points[1:], pairwise(slopes), strict=False):
        if before - after > SLOPE_ROUNDING * max(abs(before), abs(after)):
            raise InputError(
                f"{place}: the cost is not convex, as its slope falls from {before:g} to {after:g} at {corner:g} MW. "
                "Give slopes that never fall."
            )
    return Piecewise(tuple(point[0] for point in points), tuple(point[1] for point in points))


def _require_finite(values: Sequence[float], place: str) -> None:
    if not all(map(math.isfinite, values)):
        raise InputError(f"{place}: the cost has a missing or infinite value. Give finite numbers.")
