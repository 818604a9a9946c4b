"""The convex loss models of Haessig (2021). Numbers in brackets are that paper's equations."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sstplan.arrays import Floats
from sstplan.battery.model import Model


@dataclass(frozen=True)
class Linear(Model):
    """Constant efficiencies (7), and self-discharge (5): in proportion to the stored energy, and at a constant rate."""

    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    self_discharge_per_hour: float = 0.0
    constant_per_hour: float = 0.0
    """As a share of the rated energy."""

    def drain(self, power: Floats, soc: Floats) -> Floats:
        moved = np.where(power > 0, power / self.discharge_efficiency, power * self.charge_efficiency)
        return moved + self.self_discharge_per_hour * soc + self.constant_per_hour

    def limits(self, soc: Floats) -> tuple[Floats, Floats]:
        return np.full_like(soc, np.inf), np.full_like(soc, np.inf)


@dataclass(frozen=True)
class Term:
    """A loss of `c * power^a / |soc - e|^b`. It is convex if `b <= a - 1` (19) and `e` is outside 0 to 1."""

    c: float
    a: float = 2.0
    b: float = 0.0
    e: float = -1.0

    def loss(self, power: Any, soc: Any) -> Any:
        """For a power that is not negative. Takes arrays or Pyomo expressions."""
        if not self.b:
            return self.c * power**self.a
        return self.c * power**self.a / (soc - self.e if self.e < 0 else self.e - soc) ** self.b


@dataclass(frozen=True)
class Monomial(Model):
    """(17), which includes quadratic losses (12)."""

    charge: Term
    discharge: Term

    def drain(self, power: Floats, soc: Floats) -> Floats:
        size = np.abs(power)
        return power + np.where(power > 0, self.discharge.loss(size, soc), self.charge.loss(size, soc))

    def limits(self, soc: Floats) -> tuple[Floats, Floats]:
        return np.full_like(soc, np.inf), np.full_like(soc, np.inf)
