"""A study as the planner sees it: frozen, validated, with every name resolved."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

from sstplan.arrays import Floats
from sstplan.battery.strategy import DAYS_PER_YEAR, Life, Window
from sstplan.battery.technology import Technology
from sstplan.grid.network import Network, Piecewise, Polynomial
from sstplan.study.profiles import Profiles


@dataclass(frozen=True)
class Supply:
    """Anything that injects power at a cost: a generator, a renewable plant, or one direction of a market."""

    label: str
    kind: Literal["generator", "renewable", "market"]
    bus: int
    min_mw: float
    max_mw: float
    """With an `availability` column, the MW per unit of that column."""
    cost: Polynomial | Piecewise = field(default_factory=Polynomial)
    availability: str | None = None
    price: str | None = None
    """A column that is added to the cost per MWh."""
    growth: float = 0.0
    """Per year: of the availability, or of a market's price."""


@dataclass(frozen=True)
class Demand:
    """A bus's demand in the first year: `mw` times its column, or constant without one."""

    bus: int
    mw: float
    column: str | None


@dataclass(frozen=True)
class Future:
    """Yearly growth rates. None leaves each plant's or market's own."""

    name: str
    probability: float
    demand_growth: float
    renewable_growth: float | None = None
    fuel_price_growth: float = 0.0
    market_price_growth: float | None = None


@dataclass(frozen=True)
class Candidate:
    """A place for at most one unit."""

    bus: int
    technology: Technology
    fixed: tuple[float, float] | None = None
    """The energy and power of a unit that exists or is committed."""
    paid: bool = False
    """Its capital cost is sunk."""


@dataclass(frozen=True)
class Site:
    """What applies to all units at one bus."""

    max_energy_mwh: float = math.inf
    max_power_mw: float = math.inf
    cost: float = 0.0


@dataclass(frozen=True)
class Limits:
    sites: Mapping[int, Site]
    """One for every bus that has a candidate."""
    max_sites: float = math.inf
    min_energy_mwh: float = 0.0
    min_power_mw: float = 0.0
    max_energy_mwh: float = math.inf
    max_power_mw: float = math.inf
    budget: float = math.inf
    min_duration_hours: float = 1.0
    max_duration_hours: float = math.inf

    @property
    def least_unit(self) -> tuple[float, float]:
        """The energy and power that every new unit has at least."""
        energy = max(self.min_energy_mwh, self.min_power_mw * self.min_duration_hours)
        return energy, max(self.min_power_mw, energy / self.max_duration_hours)


@dataclass(frozen=True, eq=False)
class Study:
    name: str
    currency: str
    source: str
    """The file to name in messages."""
    folder: Path
    network: Network
    profiles: Profiles
    demands: tuple[Demand, ...]
    supplies: tuple[Supply, ...]
    futures: tuple[Future, ...]
    loss_price: float
    value_of_lost_load: float
    candidates: tuple[Candidate, ...]
    limits: Limits
    life: Life
    discount_rate: float
    levels: int
    """Strategy levels per unit: 1 / step."""
    windows: tuple[Window, ...]
    """Empty until derived from the baseline prices, if the file gives none."""
    settings: Mapping[str, Any]
    """The study's keys with their defaults filled in."""
    given: Mapping[str, Any]
    """Only the keys that differ from their defaults."""
    files: Mapping[Path, str]
    """Every file that was read, with the SHA-256 of its content."""
    fingerprint: str
    """Of the keys and the data as loaded. The study's name, its comments and where it lies do not count."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def technologies(self) -> dict[str, Technology]:
        return {candidate.technology.name: candidate.technology for candidate in self.candidates}

    @property
    def discount_factors(self) -> Floats:
        """The present value of 1 paid at the end of each year."""
        return (1 + self.discount_rate) ** -np.arange(1.0, self.life.years + 1)

    @property
    def capital_per_day(self) -> float:
        """The level daily payment over the life that repays 1 of capital."""
        return 1 / (DAYS_PER_YEAR * float(self.discount_factors.sum()))
