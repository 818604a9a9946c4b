"""Values for a block's binary variables that suit a schedule found without them."""

from functools import cached_property
from typing import Any

import numpy as np

from sstplan.arrays import Flags, Floats, Ints
from sstplan.battery.installation import Battery
from sstplan.battery.surface import Surface
from sstplan.solvers.pyomo_form import Form

_SMALL = 1e-7
_NUDGE = 1e-4


class Choices:
    """One battery's binaries in a form: its direction, or its piece and capability band. Arrays have a row per step."""

    def __init__(self, form: Form, block: Any, battery: Battery, step_hours: float) -> None:
        def columns(name: str) -> Ints:
            return form.find(getattr(block, name, {}).values()).reshape(len(block.steps), -1)

        self.battery, self.step_hours = battery, step_hours
        self.surface = battery.model if isinstance(battery.model, Surface) else None
        self.selectors = columns("choice")
        self.binaries: Ints = np.hstack([columns("discharging"), self.selectors, columns("band")])
        self._soc = form.find(block.soc.values())
        self._charge, self._discharge = columns("charge").ravel(), columns("discharge").ravel()

    def rounded(self, x: Floats, alternate: bool = False, nudge: np.random.Generator | None = None) -> Flags:
        """Those that hold a solution's net power. With `alternate`, steps that go both ways take turns instead."""
        charge, discharge = x[self._charge], x[self._discharge]
        if self.surface:
            return self._holding(discharge - charge, x[self._soc], nudge)
        inward, outward = charge / self.battery.ratings[0], discharge / self.battery.ratings[1]
        both = alternate & (np.minimum(inward, outward) > _SMALL)
        turns = np.diff(np.round(np.cumsum(both * outward / (inward + outward + _SMALL))), prepend=0) > 0
        return np.where(both, turns, discharge > charge)[:, None]

    def follow(self, x: Floats, power: Floats, states: Floats) -> None:
        """Write a path into a solution, with the binaries that hold it."""
        x[self._charge], x[self._discharge], x[self._soc] = (-power).clip(0), power.clip(0), states
        x[self.binaries] = self.rounded(x)

    def _holding(self, power: Floats, states: Floats, nudge: np.random.Generator | None = None) -> Flags:
        """The pieces and bands nearest to a path. `nudge` settles at random on which side of an edge a point lies."""
        assert self.surface is not None
        soc, bands = self.battery.evaluated_soc(states), self.battery.capability
        power_move, soc_move = _NUDGE * nudge.uniform(-1, 1, (2, len(soc))) if nudge else np.zeros((2, len(soc)))
        moved, in_band = soc + soc_move, np.empty((len(soc), 0), dtype=bool)
        if bands:
            low, high = bands.edges[:-1], bands.edges[1:]
            distance = _beyond(soc, low, high) + self.step_hours * _beyond(power, -bands.charge, bands.discharge)
            band = np.lexsort((_beyond(moved, low, high), distance.round(6)))[:, 0]
            power = power.clip(-bands.charge[band], bands.discharge[band])
            moved, in_band = moved.clip(low[band] + _SMALL, high[band] - _SMALL), np.eye(len(low), dtype=bool)[band]
        pieces = [self.surface.locate(*point) for point in zip(power + power_move, moved, strict=True)]
        return np.hstack([self._codes[pieces], in_band])

    @cached_property
    def _codes(self) -> Flags:
        """For each piece, the values of the binaries that select it."""
        assert self.surface is not None
        pieces, splits = self.surface.pieces, self.surface.splits
        if splits:
            return np.array([[np.isin(piece, first).any() for first, _ in splits] for piece in pieces])
        return np.eye(len(pieces), dtype=bool)


def _beyond(values: Floats, low: Floats, high: Floats) -> Floats:
    """How far each value is outside each range."""
    return np.abs(values[:, None] - values[:, None].clip(low, high))
