"""The units' part of a Newton system, reduced to how their draw answers to prices and sizes."""

from dataclasses import dataclass

import numpy as np

from sstplan.arrays import Floats, Ints, diagonals
from sstplan.planning.subproblem.day_equations import ROUNDING, DayNormal, DayRows


@dataclass(frozen=True, eq=False)
class Layout:
    """What all scenarios share."""

    day: DayRows
    running: Floats
    side_limits: Floats
    """By unit and side, per MWh."""
    site: Ints
    """Each unit's position among the storage buses."""
    gather: Floats
    """Storage bus by unit: 1 where the unit stands."""


class UnitDays:
    """The units' days in some scenarios, reduced to their draw. Variables and multipliers are by scenario and unit."""

    def __init__(self, layout: Layout, flexibility: Floats, shift: Floats) -> None:
        """`flexibility` is the inverse curvature of each variable, and `shift` how a capped one follows its size."""
        self.layout, self.day, self.steps = layout, layout.day, layout.running.shape[1]
        self.flexibility, day, on = flexibility, layout.day, layout.running
        flexible, side_flexible = self._split(flexibility)
        self.normal = normal = DayNormal(day, flexible, side_flexible)
        self.to_energy = -day.filled * flexible[0] - day.drained * flexible[1]
        self.to_window = on * (flexible[0] - flexible[1])

        inner = normal.inner(self.to_energy * np.eye(self.steps)[:, None, None, :]).transpose(1, 2, 0, 3)
        inner[:, :, -1] = 0
        edge = -normal.border * self.to_energy[:, :, None, :]
        edge[:, :, 0, -1] = self.to_energy[:, :, -1]
        edge[:, :, 1:] += (day.through * self.to_window)[:, :, None, :] * day.members.T
        edge = normal.whiten @ edge
        self.response: Floats = -(inner * self.to_energy[:, :, None, :]) - edge.mT @ edge
        """How much less is drawn in each step when the price of each step rises."""
        diagonals(self.response)[...] += on * (flexible[0] + flexible[1]) * (1 + 100 * ROUNDING)

        (charge, discharge, stored), nothing = self._split(shift)[0], np.zeros_like(self.to_energy)
        energy_rows, power_rows = day.rows((nothing, nothing, stored)), day.rows((charge, discharge, nothing))
        sized = [(energy_rows[0], energy_rows[1] - layout.side_limits), power_rows]
        self.sized = np.stack([np.concatenate(each, axis=2) for each in sized], axis=2)
        solved = [normal.solve(*each) for each in sized]
        self.by_size = np.stack([np.concatenate(each, axis=2) for each in solved], axis=2)
        self.growth: Floats = -np.stack([self._drawn(*each) for each in solved], axis=2)
        """How much more is drawn in each step when each size grows."""
        self.growth[:, :, 1] += on * (charge - discharge)
        self.over_sizes: Floats = (self.sized @ self.by_size.mT).sum(axis=0)

    def _split(self, values: Floats) -> tuple[list[Floats], Floats]:
        steps = self.steps
        return [values[:, :, start : start + steps] for start in (0, steps, 2 * steps)], values[:, :, 3 * steps :]

    def _drawn(self, worth: Floats, side: Floats) -> Floats:
        return self.to_energy * worth + self.to_window * self.day.tolls(side)

    def reduce(self, dual: Floats, primal: Floats) -> tuple[Floats, Floats]:
        """Take the right-hand sides. Returns the draw at unchanged prices and sizes, and what the sizes feel."""
        self.dual = dual
        moved, slack = self._split(self.flexibility * dual)
        energy, sides = self.day.rows(moved)
        solved = self.normal.solve(energy - primal[:, :, : self.steps], sides + slack - primal[:, :, self.steps :])
        self.unpriced = np.concatenate(solved, axis=2)
        draw = self.layout.running * (moved[0] - moved[1]) - self._drawn(*solved)
        return draw, np.einsum("ijsr,ijr->js", self.sized, self.unpriced).ravel()

    def expand(self, price: Floats, sizes: Floats) -> tuple[Floats, Floats]:
        """The step of the shifted variables and of the multipliers."""
        windowed = self.day.sides(0 * price, self.day.through * self.to_window * price)
        priced = np.concatenate(self.normal.solve(self.to_energy * price, windowed), axis=2)
        multipliers = self.unpriced + np.einsum("ijsr,js->ijr", self.by_size, sizes.reshape(-1, 2)) - priced
        felt = np.empty_like(self.dual)
        capped, slack = self._split(felt)
        slack[:] = multipliers[:, :, self.steps :]
        self.day.felt(multipliers[:, :, : self.steps], slack, capped)
        paid = self.layout.running * price
        capped[0] += paid
        capped[1] -= paid
        return self.flexibility * (self.dual - felt), multipliers
