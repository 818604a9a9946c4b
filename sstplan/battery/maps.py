"""A measured performance map with its capability curves and auxiliaries (Bovera et al., 2023)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sstplan.arrays import Floats
from sstplan.battery.hull import Points
from sstplan.battery.model import Model
from sstplan.battery.surface import Surface, scattered_surface


@dataclass(frozen=True, eq=False)
class PerformanceMap(Model):
    """Direct interpolation: the output is bilinear in the input power and the state of charge."""

    grid: Points
    """Of shape (soc, power), from full charging to full discharging. A column has one input power throughout."""
    idle_column: int

    @property
    def evaluated_at(self) -> float:
        return 1.0

    def drain(self, power: Floats, soc: Floats) -> Floats:
        powers, drains = self._rows_at(soc)
        right = np.clip((powers < power[..., None]).sum(axis=-1, keepdims=True), 1, powers.shape[-1] - 1)
        p0, p1, d0, d1 = (
            np.take_along_axis(each, at, -1)[..., 0] for each in (powers, drains) for at in (right - 1, right)
        )
        return d0 + (power - p0) * (d1 - d0) / (p1 - p0)

    def limits(self, soc: Floats) -> tuple[Floats, Floats]:
        powers, _ = self._rows_at(soc)
        return -powers[..., 0], powers[..., -1]

    def _rows_at(self, soc: Floats) -> tuple[Floats, Floats]:
        levels = self.grid.soc[:, 0]
        below = np.clip(np.searchsorted(levels, soc) - 1, 0, len(levels) - 2)
        share = ((soc - levels[below]) / np.diff(levels)[below])[..., None]
        powers, drains = (
            (1 - share) * each[below] + share * each[below + 1] for each in (self.grid.power, self.grid.drain)
        )
        return powers, drains


@dataclass(frozen=True, eq=False)
class PartialMap(Model):
    """Points that form no grid, or cover only some states of charge (Table 5), interpolated between neighbours."""

    points: Points

    @property
    def evaluated_at(self) -> float:
        return 1.0

    @cached_property
    def soc_range(self) -> tuple[float, float]:
        """The states that both directions cover."""
        sides = [self.points.soc[sign * self.points.power > 0] for sign in (-1, 1)]
        return float(max(map(np.min, sides))), float(min(map(np.max, sides)))

    def drain(self, power: Floats, soc: Floats) -> Floats:
        return self._surface.drain(power, np.clip(soc, *self.soc_range))

    def limits(self, soc: Floats) -> tuple[Floats, Floats]:
        return self._surface.limits(np.clip(soc, *self.soc_range))

    @cached_property
    def _surface(self) -> Surface:
        return scattered_surface(self.points)


@dataclass(frozen=True, eq=False)
class Capability:
    """The limits that the battery management system sets in bands of the state of charge, in MW per MWh."""

    edges: Floats
    """From 0 to 1, one more than there are bands."""
    charge: Floats
    discharge: Floats

    def limits(self, soc: Floats, near: float = 0.0) -> tuple[Floats, Floats]:
        """On an edge, or within `near` of one, the higher limit holds."""
        inside = (self.edges[:-1] - near <= soc[..., None]) & (soc[..., None] <= self.edges[1:] + near)
        return (inside * self.charge).max(axis=-1), (inside * self.discharge).max(axis=-1)


@dataclass(frozen=True, eq=False)
class Auxiliaries:
    """Cooling and controls draw `idle + slope * |power|` on the AC side. One entry per step, or one for all."""

    idle: Floats
    """MW per MWh."""
    slope: Floats

    def part(self, start: int, stop: int) -> "Auxiliaries":
        return self if len(self.idle) == 1 else Auxiliaries(self.idle[start:stop], self.slope[start:stop])
