"""A study as the planner sees it: frozen, validated, with every name resolved."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from sstplan.arrays import Floats
from sstplan.battery.strategy import DAYS_PER_YEAR, Life, Window
from sstplan.battery.technology import NEW, Technology, Wear
from sstplan.grid.network import BusId, Network, Piecewise, Polynomial
from sstplan.study.profiles import Profiles
from sstplan.study.tariff import DemandCharge


@dataclass(frozen=True)
class Supply:
    """Anything that injects power at a cost: a generator, a renewable plant, or one direction of a market."""

    label: str
    kind: Literal["generator", "renewable", "market"]
    bus: BusId
    min_mw: float
    max_mw: float
    """With an `availability` column, the MW per unit of that column."""
    cost: Polynomial | Piecewise = field(default_factory=Polynomial)
    availability: str | None = None
    price: str | None = None
    """A column that is added to the cost per MWh."""
    growth: float = 0.0
    """Per year: of the availability, or of a market's price."""
    feed_in: bool = False
    """All its available output is sold apart at its cost, which is therefore what using it here forgoes."""


@dataclass(frozen=True)
class Demand:
    """A bus's demand in the first year: `mw` times its column, or constant without one."""

    bus: BusId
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

    bus: BusId
    technology: Technology
    fixed: tuple[float, float] | None = None
    """The energy and power of a unit that exists or is committed."""
    paid: bool = False
    """Its capital cost is sunk."""
    build_year: int = 1
    worn: Wear = NEW
    """What it starts with."""

    @property
    def place(self) -> tuple[BusId, str, int]:
        return self.bus, self.technology.name, self.build_year

    def capital_cost(self, energy_mwh: float, power_mw: float) -> float:
        """As paid at the start of its build year."""
        growth = (1 + self.technology.cost_growth) ** (self.build_year - 1)
        return growth * self.technology.capital_cost(energy_mwh, power_mw)


@dataclass(frozen=True)
class Firm:
    """Power that a unit could deliver for a duration, at the end of each year."""

    duration_hours: float
    price_per_kw_year: float = 0.0
    min_power_mw: float = 0.0


@dataclass(frozen=True)
class Reserve:
    name: str
    up: bool
    down: bool
    price: str | float
    """Per MW and hour: a column or a number."""
    block_steps: int
    backing_hours: float
    activation: float
    limit_mw: float
    growth: float


@dataclass(frozen=True)
class Connection:
    """A market's two supplies, by position."""

    bus: BusId
    purchase: int
    sale: int
    import_limit_mw: float
    export_limit_mw: float


@dataclass(frozen=True)
class Upgrade:
    branch: int
    cost_per_mw: float
    max_mw: float
    built: bool = False
    """It is decided and paid for, at `max_mw`."""


@dataclass(frozen=True)
class Site:
    """What applies to all units at one bus."""

    max_energy_mwh: float = math.inf
    max_power_mw: float = math.inf
    cost: float = 0.0


@dataclass(frozen=True)
class Limits:
    sites: Mapping[BusId, Site]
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


@dataclass(frozen=True)
class Security:
    """What a network must keep to beyond its ratings. Branches are positions in the network."""

    outages: tuple[int, ...] = ()
    emergency_rating: float = 1.0
    watched: tuple[tuple[int, int], ...] = ()
    """The pairs of a lost and a loaded branch that have been found to matter. All others are only checked."""
    voltage_limits: tuple[float, float] | None = None
    voltage_margins: tuple[float, float] = (0.0, 0.0)
    """Per unit, by which refining has raised the lower limit and lowered the upper."""

    @property
    def voltage_range(self) -> tuple[float, float]:
        low, high = self.voltage_limits or (0.0, math.inf)
        return low + self.voltage_margins[0], high - self.voltage_margins[1]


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
    levels: int | None
    """Strategy levels per unit: 1 / step. None for a fine grid, where wear is counted."""
    windows: tuple[Window, ...]
    """If the file gives none, empty until the search settles them."""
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
    yearly: bool = False
    """A strategy's limits hold as means over each year, and not on each day."""
    firm: Firm | None = None
    reserves: tuple[Reserve, ...] = ()
    demand_charges: tuple[DemandCharge, ...] = ()
    known_columns: tuple[str, ...] = ()
    """Those that come from a tariff, and so need no forecast."""
    upgrades: tuple[Upgrade, ...] = ()
    security: Security = field(default_factory=Security)

    @property
    def linked(self) -> bool:
        """Whether stored energy passes from each day to the next."""
        return self.yearly and self.profiles.dated and self.profiles.days is self.profiles.all_days

    @property
    def counted(self) -> bool:
        """Whether the wear of throughput comes from rainflow counts."""
        return self.yearly and (
            not self.windows or any(c.technology.wear_per_cycle is not None for c in self.candidates)
        )

    @property
    def pooled(self) -> bool:
        """Whether its strategies are so close together, and its days so dear, that the search pools them."""
        return self.linked and self.counted and self.levels is None

    @property
    def connections(self) -> list[Connection]:
        rows = [row for row, supply in enumerate(self.supplies) if supply.kind == "market"]
        return [
            Connection(self.supplies[buy].bus, buy, sell, self.supplies[buy].max_mw, -self.supplies[sell].min_mw)
            for buy, sell in zip(rows[::2], rows[1::2], strict=True)
        ]

    def watching(self, pairs: Iterable[tuple[int, int]]) -> "Study":
        """With these limits after outages as well."""
        watched = tuple(dict.fromkeys((*self.security.watched, *pairs)))
        return replace(self, security=replace(self.security, watched=watched))

    def with_upgrades(self, mw: Iterable[float]) -> "Study":
        """With each of its upgrades built, at these sizes."""
        built = (replace(each, max_mw=float(own), built=True) for each, own in zip(self.upgrades, mw, strict=True))
        return replace(self, upgrades=tuple(built))

    def upgrade_cost(self, mw: Floats) -> float:
        """Return the capital that so many MW of each upgrade cost."""
        return float(mw @ [each.cost_per_mw for each in self.upgrades])

    @property
    def cells_per_day(self) -> int:
        """The steps of a day times the buses, branches and supplies. Time and memory grow with it."""
        return self.profiles.days.steps * (len(self.network.buses) + len(self.network.branches) + len(self.supplies))

    def ratings_mw(self, added_mw: Floats | list[float]) -> Floats:
        """Of each branch, with so much of each upgrade."""
        ratings = np.array([branch.rate_mw for branch in self.network.branches], dtype=float)
        ratings[[each.branch for each in self.upgrades]] += added_mw
        return ratings

    def candidate(self, place: tuple[BusId, str, int]) -> Candidate:
        return next(each for each in self.candidates if each.place == place)

    def with_technologies(self, change: Callable[[Technology], Technology]) -> "Study":
        changed = {name: change(technology) for name, technology in self.technologies.items()}
        candidates = tuple(replace(each, technology=changed[each.technology.name]) for each in self.candidates)
        return replace(self, candidates=candidates)

    def present_value(self, amount: float, build_year: int) -> float:
        """Of a payment at the start of that year."""
        return amount * (1 + self.discount_rate) ** (1 - build_year)

    @property
    def year_shares(self) -> Floats:
        """Of the discounted life."""
        return self.discount_factors / self.discount_factors.sum()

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
