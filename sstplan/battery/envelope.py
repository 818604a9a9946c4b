"""Convex losses and power limits as linear inequalities that scale with a unit's size, for planning and replay.

Each row weighs (nameplate energy, energy stored at the start of the step, charge, discharge). Because no row has a
constant, a unit's feasible set stays a cone, which is what the search needs.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sstplan.arrays import Floats

if TYPE_CHECKING:
    from sstplan.battery.hull import Hull

Row = tuple[float, float, float, float]

TANGENTS = (0.03, 0.07, 0.12, 0.18, 0.25, 0.33, 0.43, 0.56, 0.72, 0.9)
"""Powers, per MWh of nameplate energy. They lie closest where batteries that shift energy mostly run."""


@dataclass(frozen=True)
class Envelope:
    model: str
    losses: tuple[Row, ...]
    """The loss in MW, taken from the stored energy, is at least each of these and at least 0."""
    limits: tuple[Row, ...] = ()
    """Each of these is at most 0."""

    @property
    def steepest(self) -> float:
        """No row's loss exceeds this share of the power. A cap there limits what a relaxation can waste."""
        return max((max(row[2:]) for row in self.losses), default=0.0)

    def above(self, floor: float) -> "Envelope":
        """Return the same rows for stored energy that is counted from this share of the nameplate energy."""

        def moved(rows: tuple[Row, ...]) -> tuple[Row, ...]:
            return tuple((size + floor * stored, stored, charge, discharge) for size, stored, charge, discharge in rows)

        return Envelope(self.model, moved(self.losses), moved(self.limits))

    def loss_mw(self, energy: float, stored: Floats, charge: Floats, discharge: Floats) -> Floats:
        return _highest(self.losses, energy, stored, charge, discharge)

    def excess_mw(self, energy: float, stored: Floats, charge: Floats, discharge: Floats) -> Floats:
        """By how much the power limits are broken."""
        return _highest(self.limits, energy, stored, charge, discharge)


def _highest(rows: tuple[Row, ...], energy: float, stored: Floats, charge: Floats, discharge: Floats) -> Floats:
    point = np.stack(np.broadcast_arrays(energy, stored, charge, discharge), axis=-1)
    return (point @ np.reshape(rows, (-1, 4)).T).max(axis=-1, initial=0)


def quadratic_envelope(rho: float) -> Envelope:
    """Tangents to Haessig's loss `rho * p² / E`."""
    return Envelope("quadratic", tuple((-rho * p**2, 0.0, 2 * rho * p, 2 * rho * p) for p in TANGENTS))


def hull_envelope(hull: "Hull") -> Envelope:
    sides = ((hull.charge, 1.0, 0.0), (hull.discharge, 0.0, 1.0))
    losses = [(a, b, c * into, c * out) for side, into, out in sides for a, b, c in side.planes.tolist()]
    limits = [(-a, -b, into, out) for side, into, out in sides for a, b in side.limits.tolist()]
    return Envelope("hull", tuple(losses), tuple(limits))
