"""Battery technologies: costs, efficiency and ageing curves."""

from dataclasses import dataclass
from typing import TypeVar

from sstplan.arrays import Floats
from sstplan.battery.envelope import Envelope

Level = TypeVar("Level", float, Floats)

HOURS_PER_MONTH = 730


@dataclass(frozen=True)
class Technology:
    name: str
    energy_cost_per_kwh: float
    power_cost_per_kw: float
    efficiency: float
    """Each way."""
    self_discharge_per_month: float
    end_of_life: float
    """The least share of the nameplate energy that may remain."""
    idle: tuple[float, ...]
    """(a, b, c): a day at mean state of charge `soc` costs `a * soc² + b * soc + c` of the nameplate energy."""
    cycle: tuple[float, ...]
    """(a, b): a full cycle of depth `dod` costs `a * dod² + b * dod` of the nameplate energy."""
    fixed_om_per_kwh_year: float = 0.0
    fixed_om_per_kw_year: float = 0.0
    variable_om_per_mwh: float = 0.0
    """Per MWh discharged."""
    envelope: Envelope | None = None
    """Losses and power limits on top of the constant efficiency."""
    built_in: tuple[str, ...] = ()
    """Which of "costs" and "ageing curves" still hold figures from the 2019 paper."""

    def idle_fade(self, soc: Level) -> Level:
        """Equation (1)."""
        a, b, c = self.idle
        return a * soc**2 + b * soc + c

    def cycle_fade(self, dod: Level) -> Level:
        """Equation (2)."""
        a, b = self.cycle
        return a * dod**2 + b * dod

    def keep(self, hours: float) -> float:
        """The share of stored energy that self-discharge leaves after `hours`."""
        return float((1 - self.self_discharge_per_month) ** (hours / HOURS_PER_MONTH))

    def unexplained_loss_mw(
        self, before: Floats, after: Floats, charge: Floats, discharge: Floats, hours: float
    ) -> Floats:
        """What a step loses beyond the constant efficiency and self-discharge of equation (15)."""
        return self.efficiency * charge - discharge / self.efficiency - (after - self.keep(hours) * before) / hours

    def capital_cost(self, energy_mwh: float, power_mw: float) -> float:
        return 1000 * (self.energy_cost_per_kwh * energy_mwh + self.power_cost_per_kw * power_mw)

    def fixed_om_per_year(self, energy_mwh: float, power_mw: float) -> float:
        return 1000 * (self.fixed_om_per_kwh_year * energy_mwh + self.fixed_om_per_kw_year * power_mw)


# Sayfutdinov et al. (2020), doi:10.1109/TSTE.2019.2950723, Tables I, II and IV. Costs are pounds of 2019.
BUILT_IN = {
    name: Technology(name, energy, 90.0, efficiency, leak, end, idle, cycle, built_in=("costs", "ageing curves"))
    for name, energy, efficiency, leak, end, idle, cycle in (
        ("LFP", 290.0, 0.975, 0.04, 0.75, (6.02e-6, 1.35e-5, 1.85e-5), (-4.72e-5, 9.62e-5)),
        ("LMO", 250.0, 0.985, 0.03, 0.85, (6.81e-5, 4.02e-5, 1.63e-5), (-1.21e-4, 4.01e-4)),
        ("NMC", 270.0, 0.99, 0.01, 0.70, (8.07e-6, 3.41e-6, 2.83e-5), (-4.05e-5, 1.01e-4)),
        ("LTO", 770.0, 0.95, 0.02, 0.70, (3.03e-6, 2.81e-5, 5.02e-6), (-1.57e-5, 4.40e-5)),
    )
}
