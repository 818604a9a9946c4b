"""Eliminating the network and the days from a Newton system, down to the units' sizes.

Each step's network reduces to a small matrix: how much more it supplies at the storage buses when their prices rise.
Each unit's day reduces to how much less it draws. Their sum is one dense matrix per scenario, over storage buses and
steps, whose Cholesky factor leaves a system in the sizes alone. Both come in batches that threads can share.
"""

from itertools import pairwise

import numpy as np

from sstplan.arrays import Flags, Floats, Ints, diagonals
from sstplan.planning.subproblem.day_equations import ROUNDING
from sstplan.planning.subproblem.unit_days import Layout, UnitDays
from sstplan.solvers.triangular import cholesky_in_place, solve_lower

REGULARISATION = 1e-8
BATCH_ENTRIES = 600_000
"""Matrix entries per batch: enough to hide Python's overhead, few enough to stay in cache."""


class Periods:
    """The network in some periods, each a step of a scenario. Methods fill in arrays that cover all periods."""

    def __init__(self, periods: Ints, matrices: Floats, places: Ints) -> None:
        """Each matrix is over the period's elements, padded with zeros, and then the storage buses. It lacks the
        diagonal of stiffnesses. `places` says where the elements stand in the vector of all periods' elements."""
        self.periods, self.matrices, self.places, self.width = periods, matrices, places, places.shape[1]
        self.constant = diagonals(matrices).copy()
        self.constant[:, self.width :] += REGULARISATION

    def factorise(self, diagonal: Floats, supply: Floats) -> None:
        diagonals(self.matrices)[...] = self.constant
        diagonals(self.matrices)[:, : self.width] += diagonal[self.places]
        self.inverse = np.linalg.inv(self.matrices)
        corner = self.inverse[:, self.width :, self.width :]
        supply[self.periods] = (corner + corner.mT) / 2

    def reduce(self, right: Floats, excess: Floats) -> None:
        self.unpriced = _times(self.inverse[:, :, : self.width], right[self.places])
        excess[self.periods] = self.unpriced[:, self.width :]

    def expand(self, price: Floats, step: Floats) -> None:
        priced = _times(self.inverse[:, : self.width, self.width :], price[self.periods])
        step[self.places] = self.unpriced[:, : self.width] - priced


def batch_periods(present: Flags, place: Ints, weight: Floats, losses: Floats, rows: Floats) -> list[Periods]:
    """Periods with like numbers of elements, together.

    `present` and `place` are by period and element. A period's matrix is taken from `weight * losses + rows`, which are
    over all elements, then one of zeros, then the storage buses. Padding has the place -1.
    """
    widths, elements = present.sum(axis=1), present.shape[1]
    sites = np.arange(elements + 1, len(rows))
    order = np.argsort(widths, kind="stable")
    work = np.cumsum((widths[order] + len(sites)) ** 2)
    count = _batch_count(int(work[-1]), len(order))
    batches = []
    for periods in np.split(order, np.unique(np.searchsorted(work, work[-1] * np.arange(1, count) / count))):
        if len(periods):
            chosen = np.argsort(~present[periods], axis=1, kind="stable")[:, : widths[periods].max()]
            real = np.take_along_axis(present[periods], chosen, axis=1)
            index = np.hstack([np.where(real, chosen, elements), np.tile(sites, (len(periods), 1))])
            pairs = index[:, :, None] * len(rows) + index[:, None, :]
            matrices = weight[periods, None, None] * losses.take(pairs) + rows.take(pairs)
            batches.append(
                Periods(periods, matrices, np.where(real, np.take_along_axis(place[periods], chosen, 1), -1))
            )
    return batches


class Days:
    """The storage in a range of scenarios. Methods take and fill in arrays that cover all scenarios."""

    def __init__(self, layout: Layout, scenarios: slice) -> None:
        self.layout, self.scenarios = layout, scenarios
        self.shape = (scenarios.stop - scenarios.start, len(layout.gather), layout.running.shape[1])
        size = self.shape[1] * self.shape[2]
        self.factors = np.empty((self.shape[0], size, size))

    def factorise(self, supply: Floats, flexibility: Floats, shift: Floats) -> Floats:
        """Returns these scenarios' part of the matrix over sizes."""
        layout, (count, sites, steps) = self.layout, self.shape
        unit = np.arange(len(layout.site))
        self.units = units = UnitDays(layout, flexibility[self.scenarios], shift[self.scenarios])
        draw = (layout.gather @ units.response.reshape(count, len(unit), -1)).reshape(*self.shape, steps)
        coupling = np.zeros((count, len(unit), 2, sites, steps))
        coupling[:, unit, :, layout.site] = units.growth.swapaxes(0, 1)
        self.coupling = coupling.reshape(count, 2 * len(unit), -1)
        for factor, supplied, drawn in zip(self.factors, supply[self.scenarios], draw, strict=True):
            _cholesky(factor, supplied, drawn)
        solve_lower(self.factors, self.coupling)
        over_sizes = (self.coupling @ self.coupling.mT).sum(axis=0)
        over_sizes.reshape(len(unit), 2, len(unit), 2)[unit, :, unit] += units.over_sizes
        return over_sizes

    def reduce(self, excess: Floats, dual: Floats, primal: Floats) -> Floats:
        """Take the right-hand sides of the network, the units' variables and their rows. Returns what sizes feel."""
        draw, felt = self.units.reduce(dual[self.scenarios], primal[self.scenarios])
        self.excess = np.ascontiguousarray(self.layout.gather @ draw + excess[self.scenarios].mT).reshape(len(draw), -1)
        solve_lower(self.factors, self.excess)
        return felt + _times(self.coupling, self.excess).sum(axis=0)

    def expand(self, sizes: Floats, prices: Floats, variables: Floats, multipliers: Floats) -> None:
        """Given the sizes' step, fill in that of the prices, the units' shifted variables and their multipliers."""
        price = self.excess + sizes @ self.coupling
        solve_lower(self.factors, price, transposed=True)
        price = price.reshape(self.shape)
        prices[self.scenarios] = price.mT
        variables[self.scenarios], multipliers[self.scenarios] = self.units.expand(price[:, self.layout.site], sizes)


def batch_days(layout: Layout, scenarios: int) -> list[Days]:
    (sites, units), steps = layout.gather.shape, layout.running.shape[1]
    count = _batch_count(scenarios * steps**2 * (sites**2 // 2 + units), scenarios)
    edges = np.linspace(0, scenarios, count + 1).round().astype(int).tolist()
    return [Days(layout, slice(start, stop)) for start, stop in pairwise(edges)]


def _batch_count(entries: int, most: int) -> int:
    """One, or an even number. It does not depend on the workers, so neither does the rounding."""
    return min(2 * -(-entries // (2 * BATCH_ENTRIES)), most) if entries > BATCH_ENTRIES else 1


def _cholesky(factor: Floats, supply: Floats, draw: Floats) -> None:
    """Factorise the matrix with `supply[step]` between buses and `draw[bus]` between steps."""
    blocks = factor.reshape(len(draw), len(supply), len(draw), len(supply))
    for nudge in (ROUNDING, 1e-12, 1e-10, 1e-8, 1e-6, 1e-4):
        factor.fill(0)
        np.einsum("btbu->btu", blocks)[...] = draw
        np.einsum("atbt->tab", blocks)[...] += supply
        diagonal = factor.reshape(-1)[:: len(factor) + 1]
        diagonal += nudge * (np.abs(diagonal) + 1)
        if cholesky_in_place(factor):
            return
    raise np.linalg.LinAlgError("the reduced matrix is not positive definite")


def _times(matrices: np.ndarray, vectors: np.ndarray) -> Floats:
    return np.einsum("...ij,...j->...i", matrices, vectors)
