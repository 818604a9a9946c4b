"""The keys of a study file, with their types, ranges and defaults. docs/study.md describes each."""

from typing import Annotated, Literal

from pydantic import Field

from sstplan.battery.catalogue import PAPER
from sstplan.battery.strategy import Ageing
from sstplan.grid.network import BusId
from sstplan.study.billing import BillingKeys
from sstplan.study.planning.finance import FinanceSection
from sstplan.study.profiles import StudyProfilesSection
from sstplan.study.section import LARGEST, Amount, Fraction, Hour, Positive, Price, Rates, Section
from sstplan.study.tariff import TariffKeys

STUDY_FORMAT = 1
Exponent = Annotated[float, Field(ge=0.1, le=3)]


class BranchSection(Section):
    buses: Annotated[list[BusId], Field(min_length=2, max_length=2)] | None = None
    branch: str | None = None


class RatingSection(BranchSection):
    rating_mw: Positive


class UpgradeSection(BranchSection):
    cost_per_kw: Positive
    max_mw: Positive


class NetworkSection(Section):
    file: str | None = None
    case: str | None = None
    loss_price: Amount = 0
    value_of_lost_load: Positive = 10_000
    cost_scale: Amount = 1
    minimum_generation: bool = False
    availability: Literal["by_name"] | None = None
    availability_scale: Amount = 1
    default_generator_price: Price | None = None
    generator_prices: dict[str, Price] = Field(default_factory=dict)
    rating_scale: Positive = 1
    ratings: list[RatingSection] = Field(default_factory=list)
    upgrades: list[UpgradeSection] = Field(default_factory=list)
    contingencies: Literal["all"] | list[str | Annotated[list[BusId], Field(min_length=2, max_length=2)]] | None = None
    emergency_rating: Annotated[float, Field(ge=1, le=10)] = 1
    voltage_limits: Annotated[list[Annotated[float, Field(gt=0, le=2)]], Field(min_length=2, max_length=2)] | None = (
        None
    )


class DemandSection(Section):
    profile: str | None = None
    buses: dict[str, str] = Field(default_factory=dict)
    areas: dict[str, str] = Field(default_factory=dict)
    scale: Amount = 1
    growth: Rates = 0.0


class RenewableSection(Section):
    name: Annotated[str, Field(min_length=1)] | None = None
    bus: BusId | None = None
    capacity_mw: Amount | None = None
    profile: str
    growth: Rates = 0.0
    feed_in_price: Amount | None = None
    shares_export_limit: bool | None = None
    cost_per_kw: Positive | None = None
    max_mw: Positive | None = None
    new_mw: Amount | None = None
    fixed_om_per_kw_year: Amount = 0


class MarketSection(TariffKeys, BillingKeys):
    bus: BusId | None = None
    import_limit_mw: Amount | None = None
    export_limit_mw: Amount | None = None
    growth: Rates = 0.0
    replace_generators: bool = False


class ReserveSection(Section):
    name: Annotated[str, Field(min_length=1)]
    direction: Literal["up", "down", "both"]
    price: str | Amount
    price_per: Literal["hour", "block"] | None = None
    block_hours: Annotated[float, Field(gt=0, le=24)] | None = None
    backing_hours: Annotated[float, Field(ge=0, le=1000)] = 0
    activation: Fraction = 0
    limit_mw: Positive | None = None
    growth: Rates = 0.0


class BackupSection(Section):
    hours: Annotated[float, Field(gt=0, le=336)]
    demand_share: Annotated[float, Field(gt=0, le=1)] = 1
    generation_share: Fraction = 0


class EmissionsSection(Section):
    tonnes_per_mwh: dict[str, Amount] = Field(default_factory=dict)
    max_tonnes_per_year: Positive | None = None


class FutureSection(Section):
    name: str
    probability: Annotated[float, Field(gt=0, le=1)]
    demand_growth: Rates | None = None
    renewable_growth: Rates | None = None
    fuel_price_growth: Rates = 0.0
    market_price_growth: Rates | None = None
    reserve_price_growth: Rates | None = None
    columns: dict[str, str] | None = None
    year: Annotated[int, Field(ge=1900, le=2200)] | None = None


class SiteSection(Section):
    bus: BusId
    technologies: list[str] | None = None
    max_energy_mwh: Amount | None = None
    max_power_mw: Amount | None = None
    site_cost: Amount | None = None


class FixedSection(Section):
    bus: BusId | None = None
    technology: str
    energy_mwh: Positive
    power_mw: Positive
    paid: bool = False
    age_years: Annotated[float, Field(ge=0, le=100)] = 0
    capacity: Annotated[float, Field(gt=0, le=1)] | None = None


class FirmSection(Section):
    duration_hours: Annotated[float, Field(gt=0, le=1000)]
    price_per_kw_year: Amount = 0
    min_power_mw: Amount = 0


class StorageSection(Section):
    technologies: list[str] = Field(default_factory=lambda: list(PAPER))
    buses: Literal["all"] | list[BusId] = "all"
    life_years: Annotated[int, Field(ge=1, le=100)] = 10
    discount_rate: Annotated[float, Field(ge=0, lt=1)] = 0
    max_sites: Annotated[int, Field(ge=0)] | None = None
    site_cost: Amount = 0
    min_energy_mwh: Amount = 0
    min_power_mw: Amount = 0
    max_energy_mwh: Amount | None = None
    max_power_mw: Amount | None = None
    max_bus_energy_mwh: Amount | None = None
    max_bus_power_mw: Amount | None = None
    budget: Amount | None = None
    min_duration_hours: Positive | None = None
    max_duration_hours: Positive | None = None
    build_years: Annotated[list[Annotated[int, Field(ge=1)]], Field(min_length=1)] = Field(default_factory=lambda: [1])
    retire_early: bool = False
    firm: FirmSection | None = None
    sites: list[SiteSection] = Field(default_factory=list)
    fixed: list[FixedSection] = Field(default_factory=list)


class QuadraticSection(Section):
    rho: Annotated[float, Field(gt=0, le=0.5)]


class HullSection(Section):
    file: str | None = None
    planes: Annotated[int, Field(ge=1, le=50)] = 5


class TechnologySection(Section):
    based_on: str | None = None
    energy_cost_per_kwh: Positive | None = None
    power_cost_per_kw: Amount | None = None
    efficiency: Annotated[float, Field(gt=0, le=1)] | None = None
    round_trip_efficiency: Annotated[float, Field(gt=0, le=1)] | None = None
    self_discharge_per_month: Annotated[float, Field(ge=0, lt=1)] | None = None
    end_of_life: Fraction | None = None
    min_soc: Fraction | None = None
    max_soc: Fraction | None = None
    availability: Annotated[float, Field(ge=0.05, le=1)] | None = None
    idle: Annotated[list[float], Field(min_length=3, max_length=3)] | None = None
    cycle: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    idle_exponent: Exponent | None = None
    cycle_exponent: Exponent | None = None
    cell_temperature_c: Annotated[float, Field(ge=-50, le=100)] | None = None
    warranty_cycles_per_year: Annotated[float, Field(ge=4, le=LARGEST)] | None = None
    cost_growth: Rates | None = None
    fixed_om_per_kwh_year: Amount | None = None
    fixed_om_per_kw_year: Amount | None = None
    variable_om_per_mwh: Amount | None = None
    quadratic: QuadraticSection | None = None
    hull: HullSection | None = None


class WindowSection(Section):
    hours: Annotated[list[Hour], Field(min_length=2, max_length=2)]
    cycles: Annotated[float, Field(gt=0, le=1000)]


class StrategySection(Section):
    step: Annotated[float, Field(ge=1e-9, le=1)] = 0.1
    ageing: Ageing = "mid_year"
    limits: Literal["daily", "yearly"] | None = None
    windows: Annotated[list[WindowSection], Field(min_length=1)] | None = None


class StudyFile(Section):
    format: int = STUDY_FORMAT
    name: str | None = None
    currency: str = ""
    network: NetworkSection = NetworkSection()
    profiles: StudyProfilesSection = StudyProfilesSection()
    demand: DemandSection = DemandSection()
    renewables: list[RenewableSection] = Field(default_factory=list)
    markets: list[MarketSection] = Field(default_factory=list)
    reserves: Annotated[list[ReserveSection], Field(max_length=12)] = Field(default_factory=list)
    futures: list[FutureSection] = Field(default_factory=list)
    storage: StorageSection = StorageSection()
    technologies: dict[str, TechnologySection] = Field(default_factory=dict)
    strategy: StrategySection = StrategySection()
    backup: BackupSection | None = None
    emissions: EmissionsSection = EmissionsSection()
    finance: FinanceSection = FinanceSection()
