"""Battery technologies: costs, efficiency and ageing curves."""

from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from sstplan.arrays import Floats
from sstplan.battery.envelope import Envelope

Level = TypeVar("Level", float, Floats)

HOURS_PER_MONTH = 730


class Wear(NamedTuple):
    idle: float = 0.0
    cycling: float = 0.0


NEW = Wear()


def _root(fade: Level, exponent: float) -> Level:
    root: Level = (fade * (fade > 0)) ** (1 / exponent)
    return root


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
    """Which of "costs" and "ageing curves" still hold a built-in entry's figures."""
    idle_exponent: float = 1.0
    cycle_exponent: float = 1.0
    """`t` days cost `idle * t**idle_exponent`, and `n` cycles `cycle * n**cycle_exponent`."""
    cost_growth: float | tuple[float, ...] = 0.0
    """The yearly rate at which both capital costs grow, or one rate for each year after the first."""
    warranty_cycles_per_year: float | None = None
    wear_per_cycle: float | None = None
    """If counted from a dispatch: the `cycle_wear` of the real cycles that make up one equivalent full cycle."""
    origin: str = ""
    """The built-in entry that it derives from."""
    min_soc: float = 0.0
    max_soc: float = 1.0
    """The usable window. Stored energy and state of charge are counted from its floor."""
    availability: float = 1.0
    """The share of a unit's power and energy that is in service at any time."""

    @property
    def usable_share(self) -> float:
        """The share of its remaining capacity that a unit can fill and empty."""
        return (self.max_soc - self.min_soc) * self.availability

    @property
    def deliverable_share(self) -> float:
        """The share of its remaining capacity that a full unit can deliver at its terminals."""
        return self.usable_share * self.efficiency

    def idle_fade(self, soc: Level) -> Level:
        """Return equation (1), at this state of charge above the window's floor."""
        a, b, c = self.idle
        level: Level = np.minimum(soc + self.min_soc, self.max_soc) if self.min_soc else soc
        return a * level**2 + b * level + c

    def cycle_fade(self, dod: Level) -> Level:
        """Equation (2)."""
        a, b = self.cycle
        return a * dod**2 + b * dod

    def idle_wear(self, soc: Level) -> Level:
        """Of a day. Wear adds up, and `capacity_left` turns its sums into fade. Without exponents it is the fade."""
        return _root(self.idle_fade(soc), self.idle_exponent)

    def cycle_wear(self, dod: Level) -> Level:
        """Of a full cycle."""
        return _root(self.cycle_fade(dod), self.cycle_exponent)

    def capacity_left(self, idle_wear: Floats | float, cycle_wear: Floats | float) -> Floats:
        return np.asarray(1 - np.power(idle_wear, self.idle_exponent) - np.power(cycle_wear, self.cycle_exponent))

    def wear_at(self, days: float, capacity: float) -> Wear:
        """Of a battery in use: as much as its age explains at half charge is calendar ageing, and the rest cycling."""
        calendar = min(self.idle_fade(0.5) * days**self.idle_exponent, 1 - capacity)
        return Wear(_root(calendar, self.idle_exponent), _root(1 - capacity - calendar, self.cycle_exponent))

    def ageing_faster(self, factor: float) -> "Technology":
        """Return the technology with both its curves of fade multiplied by this factor."""
        idle, cycle = (tuple(factor * value for value in curve) for curve in (self.idle, self.cycle))
        return replace(self, idle=idle, cycle=cycle)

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
