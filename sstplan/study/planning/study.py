"""A study as the planner sees it: frozen, validated, with every name resolved."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar, Literal

import numpy as np

from sstplan.arrays import Floats
from sstplan.battery.strategy import DAYS_PER_YEAR, Life, Window
from sstplan.battery.technology import NEW, Technology, Wear
from sstplan.finance.growth import Growth, growth_factors
from sstplan.finance.terms import Finance
from sstplan.grid.network import BusId, Network, Piecewise, Polynomial
from sstplan.series.days import Days
from sstplan.study.billing import Billing
from sstplan.study.profiles import Profiles
from sstplan.study.tariff import DemandCharge


@dataclass(frozen=True)
class Supply:
    """Anything that injects power at a cost: a generator, a renewable plant, one direction of a market, or a plant's
    sale at its feed-in price. A sale's output is negative."""

    label: str
    kind: Literal["generator", "renewable", "market", "feed_in"]
    bus: BusId
    min_mw: float
    max_mw: float
    """With an `availability` column, the MW per unit of that column."""
    cost: Polynomial | Piecewise = field(default_factory=Polynomial)
    availability: str | None = None
    price: str | None = None
    """A column that is added to the cost per MWh."""
    growth: Growth = 0.0
    """That of the availability, or of a market's price."""
    feed_in_meter: str | None = None
    """A plant with a feed-in price and its sale share this name. No more can be sold than the plant gives."""
    shares_export_limit: bool = False
    """Whether this sale at a feed-in price passes the connection of the markets at its bus."""
    tonnes_per_mwh: float = 0.0


@dataclass(frozen=True)
class Demand:
    """A bus's demand in the first year: `mw` times its column, or constant without one."""

    bus: BusId
    mw: float
    column: str | None


@dataclass(frozen=True)
class Future:
    """One course of the project's life. A growth of None leaves each plant's, market's or reserve's own."""

    name: str
    probability: float
    demand_growth: Growth
    renewable_growth: Growth | None = None
    fuel_price_growth: Growth = 0.0
    market_price_growth: Growth | None = None
    reserve_price_growth: Growth | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    """The columns that it reads in place of those that the study names."""
    series_year: str | None = None
    """The one year of the series that it takes, such as "2023"."""

    def column(self, name: str) -> str:
        """Return the column that it reads where the study names this one."""
        return self.columns.get(name, name)

    def own_days(self, days: Days) -> Days:
        """Return the days with this future's columns under the study's names."""
        own = {name: days.columns[column] for name, column in self.columns.items()}
        return replace(days, columns={**days.columns, **own}) if own else days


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
        growth = float(growth_factors(self.technology.cost_growth, self.build_year)[-1])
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
    """A column or a number, per MW and `paid_hours`."""
    block_steps: int
    backing_hours: float
    activation: float
    limit_mw: float
    growth: Growth
    paid_hours: float = 1.0


@dataclass(frozen=True)
class Backup:
    """Storage must be able to serve a share of the demand through an outage of so many hours, whenever it starts."""

    hours: float
    demand_share: float = 1.0
    generation_share: float = 0.0
    """The share of the output that is counted on in an outage, of the plants whose size is given."""


@dataclass(frozen=True)
class Connection:
    """A market's two supplies, by position."""

    bus: BusId
    purchase: int
    sale: int
    import_limit_mw: float
    export_limit_mw: float


@dataclass(frozen=True, kw_only=True)
class Expansion:
    """Anything but storage whose size is open. It is built at the start, and the baseline may build it too."""

    part: ClassVar[str]
    """The name under which results list those of its kind, and their cost."""
    name_key: ClassVar[str]
    """The key of its label in that list."""
    label: str
    cost_per_mw: float
    max_mw: float
    min_mw: float = 0.0
    fixed_om_per_mw_year: float = 0.0
    built: bool = False
    """Whether it is decided and paid for, at `max_mw`."""

    def daily_cost_per_mw(self, finance: Finance) -> float:
        return finance.daily_cost(self.cost_per_mw) + self.fixed_om_per_mw_year / DAYS_PER_YEAR


@dataclass(frozen=True, kw_only=True)
class Upgrade(Expansion):
    """A rise in the rating of the branch at this position."""

    part = "upgrades"
    name_key = "branch"
    branch: int


@dataclass(frozen=True, kw_only=True)
class Plant(Expansion):
    """The new part of a renewable plant, which is the supply at this position."""

    part = "plants"
    name_key = "plant"
    supply: int
    name: str
    """What reports call it."""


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
    finance: Finance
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
    """The prices that a tariff alone sets, and which so need no forecast."""
    upgrades: tuple[Upgrade, ...] = ()
    security: Security = field(default_factory=Security)
    plants: tuple[Plant, ...] = ()
    billings: tuple[Billing, ...] = ()
    """The tiers, minimum bills and net metering of the markets that have any."""
    backup: Backup | None = None
    max_tonnes_per_year: float | None = None

    @property
    def expansions(self) -> tuple[Expansion, ...]:
        return *self.upgrades, *self.plants

    @property
    def billed_by_month(self) -> bool:
        """Whether a bill ties the days of a month together. Only linked days can be planned with a billing."""
        return bool(self.demand_charges or (self.billings and self.linked))

    @property
    def needs_storage(self) -> bool:
        """Whether a plan must have storage, even at a loss."""
        return bool(self.backup or (self.firm and self.firm.min_power_mw))

    def without_storage(self) -> "Study":
        """Return the study of its baseline, which has no candidates and no need for them."""
        return replace(self, candidates=(), firm=None, backup=None)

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

    def with_expansions(self, added_mw: Iterable[float]) -> "Study":
        """Return the study with each of its expansions built, at these sizes."""
        built: list[Any] = [
            replace(each, max_mw=float(mw), min_mw=min(each.min_mw, float(mw)), built=True)
            for each, mw in zip(self.expansions, added_mw, strict=True)
        ]
        upgrades, plants, supplies = built[: len(self.upgrades)], built[len(self.upgrades) :], list(self.supplies)
        for plant in plants:
            supplies[plant.supply] = replace(supplies[plant.supply], max_mw=plant.max_mw)
        return replace(self, upgrades=tuple(upgrades), plants=tuple(plants), supplies=tuple(supplies))

    def expansion_costs(self, added_mw: Iterable[float]) -> dict[str, float]:
        """Return what so many MW of each expansion cost a day, with their upkeep, by the part that they belong to."""
        costs = {each.part: 0.0 for each in self.expansions}
        for each, mw in zip(self.expansions, added_mw, strict=True):
            costs[each.part] += float(mw) * each.daily_cost_per_mw(self.finance)
        return costs

    @property
    def cells_per_day(self) -> int:
        """The steps of a day times the buses, branches and supplies. Time and memory grow with it."""
        return self.profiles.days.steps * (len(self.network.buses) + len(self.network.branches) + len(self.supplies))

    def ratings_mw(self, added_mw: Floats | list[float]) -> Floats:
        """Return the rating of each branch, with so much of each expansion. The upgrades are the first of those."""
        ratings = np.array([branch.rate_mw for branch in self.network.branches], dtype=float)
        ratings[[each.branch for each in self.upgrades]] += added_mw[: len(self.upgrades)]
        return ratings

    def candidate(self, place: tuple[BusId, str, int]) -> Candidate:
        return next(each for each in self.candidates if each.place == place)

    def with_technologies(self, change: Callable[[Technology], Technology]) -> "Study":
        changed = {name: change(technology) for name, technology in self.technologies.items()}
        candidates = tuple(replace(each, technology=changed[each.technology.name]) for each in self.candidates)
        return replace(self, candidates=candidates)

    def site_year(self, first_build_year: int) -> int:
        """Return the year in which a site is paid for: its first unit's, or an earlier one if tax makes that pay."""
        years = sorted({each.build_year for each in self.candidates if each.build_year <= first_build_year})
        return min(reversed(years), key=lambda year: round(self.finance.daily_cost(1.0, year), 15))

    @property
    def discount_rate(self) -> float:
        return self.finance.discount_rate

    @property
    def year_shares(self) -> Floats:
        """Each year's share of the discounted life."""
        return self.finance.year_shares

    @property
    def technologies(self) -> dict[str, Technology]:
        return {candidate.technology.name: candidate.technology for candidate in self.candidates}
