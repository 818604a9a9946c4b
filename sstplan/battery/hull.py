"""The convex hull of a battery's operating points (Gonzalez-Castellanos et al., 2020), as linear inequalities.

Power and loss are in MW per MWh of rated energy. For a battery of energy `E` that holds `e`, the inequalities read
`p <= a * E + b * e` and `loss >= a * E + b * e + c * p`, so they are linear in the size too.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.spatial import ConvexHull

from sstplan.arrays import Floats, Ints
from sstplan.battery.circuit import Circuit
from sstplan.battery.model import Model

_FINE = np.linspace(0, 1, 2001)
_CANDIDATES = _FINE[20:-1:20]


@dataclass(frozen=True, eq=False)
class Points:
    """Operating points. `power` is at the terminals, `drain` at the cells; both are positive when discharging."""

    soc: Floats
    power: Floats
    drain: Floats

    def side(self, sign: int) -> Floats:
        """Distinct rows of (soc, |power|, loss) in one direction, with the idle empty and full battery."""
        rows = np.stack([self.soc, sign * self.power, self.drain - self.power], axis=-1).reshape(-1, 3)
        return np.unique(np.vstack([[0, 0, 0], [1, 0, 0], rows[rows[:, 1] > 1e-12]]), axis=0)


@dataclass(frozen=True)
class HullError:
    """How far a hull is from the points that it was checked against."""

    mean: float
    deviation: float
    largest: float
    """These three describe the absolute error in the power at the cells, as a fraction of it, inside the limits."""
    loss: float
    """The hull's total loss over the points' total loss, less 1. Negative if the hull flatters the battery."""
    limit: float
    """The largest error in the power limit, as a fraction of the highest power. Positive if the hull allows more."""


@dataclass(frozen=True, eq=False)
class Side:
    """One direction, in which `p >= 0`."""

    limits: Floats
    """Rows of (a, b): `p <= a + b * soc`."""
    planes: Floats
    """Rows of (a, b, c): `loss >= a + b * soc + c * p`, and `loss >= 0`. None is above 0 at `p = 0`."""
    error: HullError

    def limit(self, soc: Floats) -> Floats:
        return _limit(self.limits, soc)

    def loss(self, power: Floats, soc: Floats) -> Floats:
        return _heights(self.planes, power, soc).max(axis=-1, initial=0)


@dataclass(frozen=True)
class Hull:
    """Stored energy falls by `p + loss` when discharging and rises by `p - loss` when charging."""

    charge: Side
    discharge: Side


def convex_hull(points: Points, max_planes: int | None = None, check: Points | None = None) -> Hull:
    """The hull of points in both directions, with its error against `check`, by default the points themselves.

    `max_planes` keeps, in each direction, only so many loss planes: those that fit `check` best.
    """
    return Hull(*(_side(points.side(sign), (check or points).side(sign), sign, max_planes) for sign in (-1, 1)))


def circuit_hull(max_power: float = math.inf, max_planes: int | None = None, circuit: Circuit | None = None) -> Hull:
    """The hull of the built-in circuit, run at up to `max_power` MW per MWh, with its error against that circuit."""
    circuit = circuit or Circuit()
    points = sample(circuit, 13, 9, max_power, max_power)
    return convex_hull(points, max_planes, sample(circuit, 101, 41, max_power, max_power, spacing=1))


def sample(
    model: Model, socs: int, powers: int, charge: float = math.inf, discharge: float = math.inf, spacing: float = 2
) -> Points:
    """A grid of shape (socs, 2 * powers - 1): shares of each power limit, from full charging to full discharging.

    The states of charge include the two at which the limits bend, and lie closer where the limits change. `powers`
    counts zero. The shares are even ones raised to `spacing`; 2 spreads the error in efficiency evenly.
    """
    reach = partial(_reach, model, charge, discharge)
    levels = sorted({0.0, 1.0, *map(_bend, reach(_FINE))})
    lengths = np.diff(levels) + sum(np.abs(np.diff(each)) / each.max() for each in reach(np.array(levels))) / 2
    parts = np.ones(len(levels) - 1, dtype=int)
    for _ in range(socs - len(levels)):
        parts[np.argmax(lengths / parts)] += 1
    edges = np.concatenate([[0], np.cumsum(parts)])
    soc = np.interp(np.arange(edges[-1] + 1), edges, levels)
    (most_in, most_out), share = reach(soc), np.linspace(0, 1, powers) ** spacing
    return _points(model, soc, np.hstack([-np.outer(most_in, share[:0:-1]), np.outer(most_out, share)]))


def hull_sample(model: Model, socs: int, powers: int, charge: float = math.inf, discharge: float = math.inf) -> Points:
    """Points for a hull, which needs no grid: `powers` shares of the limit at `socs` states, each direction its own.

    They start from empty, full and the bend of the limit. Each further state is the one at which the hull of the
    points so far overstates the loss most. `powers` counts zero. The other shares are even, from a small one: below
    the least, the hull has one efficiency, and batteries that shift energy often run there.
    """

    def at(soc: Floats, sign: int, shares: Floats) -> Points:
        return _points(model, soc, sign * np.outer(_reach(model, charge, discharge, soc)[sign > 0], shares))

    shares, sides = np.append(0, np.linspace((powers - 1) ** -2, 1, powers - 1)), []
    for sign, limit in zip((-1, 1), _reach(model, charge, discharge, _FINE), strict=True):
        levels, check = [0.0, _bend(limit), 1.0], at(_CANDIDATES, sign, np.linspace(0.1, 1, 10))
        while len(levels) < socs:
            planes = lower_facets(at(np.array(levels), sign, shares).side(sign))[1]
            above = _heights(planes, sign * check.power, check.soc).max(axis=-1) - (check.drain - check.power)
            # Halfway between the error in MW, which ignores low powers, and as a share, which they would dominate.
            worth = above.mean(axis=1) / np.sqrt(np.abs(check.drain).mean(axis=1))
            levels.append(float(_CANDIDATES[np.where(np.isin(_CANDIDATES, levels), -np.inf, worth).argmax()]))
        sides.append(at(np.sort(levels), sign, shares))
    return Points(*(np.hstack([getattr(side, name) for side in sides]) for name in ("soc", "power", "drain")))


def _reach(model: Model, charge: float, discharge: float, soc: Floats) -> tuple[Floats, Floats]:
    most_in, most_out = model.limits(soc)
    return np.minimum(most_in, charge), np.minimum(most_out, discharge)


def _bend(limit: Floats) -> float:
    return float(_FINE[np.argmin(np.diff(limit, 2)) + 1])


def _points(model: Model, soc: Floats, power: Floats) -> Points:
    grid = np.broadcast_to(soc[:, None], power.shape)
    return Points(grid, power, model.drain(power, grid))


def lower_facets(rows: Floats) -> tuple[Ints, Floats]:
    """The triangles and planes (a, b, c) that bound rows of (x, y, z) from below: `z >= a + b * x + c * y`."""
    # A point far above makes the hull solid even if the rows lie in one plane.
    apex = rows.mean(axis=0) + np.array([0, 0, 1 + 2 * np.ptp(rows[:, 2])])
    hull = ConvexHull(np.vstack([rows, apex]))
    lower = (hull.equations[:, 2] < -1e-7) & (hull.simplices < len(rows)).all(axis=1)
    equations = hull.equations[lower]
    return hull.simplices[lower].astype(np.intp), -equations[:, [3, 0, 1]] / equations[:, [2]]


def _side(rows: Floats, check: Floats, sign: int, max_planes: int | None) -> Side:
    edges = ConvexHull(rows[:, :2]).equations
    edges = edges[edges[:, 1] > 1e-9]
    limits = np.unique((-edges[:, [2, 0]] / edges[:, [1]]).round(12), axis=0)
    soc, power, loss = check[check[:, 1] > 0].T
    apart = max((float(_limit(limits, level) - power[soc == level].max()) for level in np.unique(soc)), key=abs)
    apart /= float(power.max())

    soc, power, loss = (each[power <= _limit(limits, soc) + 1e-9] for each in (soc, power, loss))
    planes = np.unique(lower_facets(rows)[1].round(12), axis=0)
    planes[:, 0] -= np.maximum(planes[:, 0] + np.maximum(planes[:, 1], 0), 0)
    if max_planes is not None and max_planes < len(planes):
        planes = planes[_best_planes(_heights(planes, power, soc), loss, max_planes)]
    fitted = _heights(planes, power, soc).max(axis=1, initial=0)
    error = np.abs(fitted - loss) / (power + sign * loss)
    bias = float(fitted.sum() / loss.sum() - 1) if loss.any() else 0.0
    return Side(limits, planes, HullError(float(error.mean()), float(error.std()), float(error.max()), bias, apart))


def _best_planes(heights: Floats, loss: Floats, number: int) -> list[int]:
    """Add the plane that most lowers the squared error, then exchange planes one at a time while that helps."""

    def best_beside(others: list[int]) -> int:
        fitted = np.maximum(heights, heights[:, others].max(axis=1, initial=0, keepdims=True))
        return int(((fitted - loss[:, None]) ** 2).sum(axis=0).argmin())

    kept: list[int] = []
    for _ in range(number):
        kept.append(best_beside(kept))
    for _ in range(5 * number):
        kept = [*kept[1:], best_beside(kept[1:])]
    return sorted(set(kept))


def _heights(planes: Floats, power: Floats, soc: Floats) -> Floats:
    return planes[:, 0] + np.multiply.outer(soc, planes[:, 1]) + np.multiply.outer(power, planes[:, 2])


def _limit(limits: Floats, soc: Floats) -> Floats:
    return (limits[:, 0] + np.multiply.outer(soc, limits[:, 1])).min(axis=-1)
