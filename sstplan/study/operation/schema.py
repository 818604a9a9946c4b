"""The keys of a dispatch study, with their types, ranges and defaults. docs/dispatch.md describes each."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from sstplan.battery.cell import Integration
from sstplan.battery.circuit import MAX_C_RATE
from sstplan.series.settings import DecimalMark
from sstplan.study.planning.schema import (
    STUDY_FORMAT,
    Amount,
    DemandSection,
    Fraction,
    MarketSection,
    NetworkSection,
    Positive,
    Price,
    RenewableSection,
)
from sstplan.study.profiles import ProfilesSection
from sstplan.study.section import Section
from sstplan.study.tariff import TariffKeys

MAX_BATTERIES = 200


def _fraction_or(*words: str) -> BeforeValidator:
    """One message for a key that takes either, in place of one for each."""

    def check(value: Any) -> Any:
        if value in words or (type(value) in (int, float) and 0 <= value <= 1):
            return value
        choices = " or ".join(f'"{word}"' for word in words)
        raise ValueError(f"{value!r} must be a fraction from 0 to 1, such as 0.5 for 50 %, or {choices}.")

    return BeforeValidator(check)


Efficiency = Annotated[float, Field(ge=0.01, le=1)]
CRate = Annotated[float, Field(ge=0.01, le=MAX_C_RATE)]
Size = Annotated[float, Field(ge=1e-6, le=1e7)]
Exponent = Annotated[float, Field(ge=1, le=10)]


class DataFile(Section):
    file: str
    sheet: str | None = None
    decimal_mark: DecimalMark | None = None
    encoding: str | None = None
    where: dict[str, str | int] = Field(default_factory=dict)


class ConstantEfficiencySection(Section):
    charge_efficiency: Efficiency
    discharge_efficiency: Efficiency
    self_discharge_per_month: Annotated[float, Field(ge=0, lt=1)] = 0


class SelfDischargeSection(Section):
    rate_per_hour: Amount
    constant_per_hour: Fraction = 0


class QuadraticSection(Section):
    rho: Amount


class TermSection(Section):
    c: Amount | None = None
    a: Exponent | None = None
    b: Amount | None = None
    e: Price | None = None


class MonomialSection(TermSection):
    charge: TermSection = TermSection()
    discharge: TermSection = TermSection()


class CircuitSection(Section):
    formulation: Literal["exact", "triangle", "hull", "ideal"] = "hull"
    max_charge_c_rate: CRate = 1
    max_discharge_c_rate: CRate = 5
    charge_transfer: bool = False
    soc_points: Annotated[int, Field(ge=4, le=33)] = 9
    power_points: Annotated[int, Field(ge=2, le=17)] = 5


class CellSection(DataFile):
    formulation: Literal["spline", "power_energy"] = "spline"
    integration: Integration = "trapezoidal"
    smoothing: Positive | None = None
    capacity_ah: Positive | None = None
    nominal_voltage: Positive | None = None
    min_voltage: Positive | None = None
    max_voltage: Positive | None = None
    max_charge_current_a: Positive | None = None
    max_discharge_current_a: Positive | None = None


class BandSection(Section):
    soc: Annotated[list[Fraction], Field(min_length=2, max_length=2)]
    charge: Fraction = 1
    discharge: Fraction = 1


class AuxiliarySection(Section):
    temperature_c: Annotated[float, Field(ge=-100, le=100)]
    idle: Fraction
    full_power: Fraction


class MapSection(DataFile):
    formulation: Literal["triangle", "stepwise", "fast_piecewise"] = "fast_piecewise"
    partial: bool = False
    capability: Annotated[list[BandSection], Field(max_length=20)] = Field(default_factory=list)
    auxiliaries: list[AuxiliarySection] = Field(default_factory=list)
    temperature_c: str | Price | None = None


class ConverterSection(DataFile):
    file: str | None = None  # type: ignore[assignment]
    power_mw: Size | None = None
    formulation: Literal["spline", "quadratic"] = "spline"


class ModelTables(Section):
    """In order of rising detail."""

    constant_efficiency: ConstantEfficiencySection | None = None
    self_discharge: SelfDischargeSection | None = None
    quadratic: QuadraticSection | None = None
    monomial: MonomialSection | None = None
    measured_points: DataFile | None = None
    circuit: CircuitSection | None = None
    performance_map: MapSection | None = None
    cell_curves: CellSection | None = None


class Operating(ModelTables):
    """What a saved plan does not say about its units."""

    initial_soc: Annotated[float | Literal["free"], _fraction_or("free")] = 0.5
    final_soc: Annotated[float | Literal["free", "cyclic"], _fraction_or("free", "cyclic")] | None = None
    min_soc: Fraction = 0
    max_soc: Fraction = 1
    end_value_per_mwh: Amount = 0
    converter: ConverterSection | None = None


class BatterySection(Operating):
    name: str | None = None
    bus: int | None = None
    energy_mwh: Size
    power_mw: Size | None = None
    charge_power_mw: Size | None = None


class PlanSection(Operating):
    folder: str
    aged: bool = False


class CompareSection(ModelTables):
    name: str


class SiteSection(TariffKeys):
    load: str | Amount = 0.0
    load_scale: Amount = 1
    production: str | Amount = 0.0
    production_scale: Amount = 1
    production_side: Literal["ac", "dc"] = "ac"
    curtail: bool = True
    import_limit_mw: Amount | None = None
    export_limit_mw: Amount | None = None
    trading_minutes: Annotated[int, Field(ge=1, le=1440)] | None = None
    peak_charge_per_mw: Amount = 0
    peak_period: Literal["all", "month"] = "all"
    fixed_charge: Price = 0


class SolverSection(Section):
    gap: Annotated[float, Field(ge=0, lt=1)] | None = None
    time_limit_seconds: Positive | None = None
    window_hours: Positive | None = None
    lookahead_hours: Amount | None = None


class DispatchFile(Section):
    format: int = STUDY_FORMAT
    name: str | None = None
    currency: str = ""
    profiles: ProfilesSection
    site: SiteSection | None = None
    network: NetworkSection | None = None
    demand: DemandSection = DemandSection()
    renewables: list[RenewableSection] = Field(default_factory=list)
    markets: list[MarketSection] = Field(default_factory=list)
    battery: BatterySection | None = None
    batteries: Annotated[list[BatterySection], Field(max_length=MAX_BATTERIES)] = Field(default_factory=list)
    plan: PlanSection | None = None
    compare: list[CompareSection] = Field(default_factory=list)
    solver: SolverSection = SolverSection()
