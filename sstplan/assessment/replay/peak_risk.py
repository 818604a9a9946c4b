"""How an operator guards against a demand charge's peak, which it cannot foresee.

The peaks that count fall on unusual days, and one that is missed costs the whole month's saving. So a schedule prepares
for nearly the worst of the recent days, and puts a worth on having energy left in the hours in which peaks occur.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sstplan.arrays import Floats
from sstplan.assessment.replay.forecast import coming_steps, metered_as_on_recent_days, metered_columns
from sstplan.study.planning.scenarios import Scenarios

RECENT_DAYS, FEARED_QUANTILE = 14, 0.9
"""A schedule prepares for this quantile of each step's demand less renewables, over so many recent days."""
NEAR_PEAK, NEAR_HIGHEST = 0.1, 0.3
"""A peak may fall in a step whose recent demand is this near to the peak so far, and this near to the highest."""
DAYS_AT_RISK = 20
"""A month's peak is taken to fall on any of so many days alike."""
LEAST_PEAK_HOURS = 2
SURPRISE = 0.25
"""The chance that a peak falls in none of those steps, but in any hour of the day."""


class PeakRisk(NamedTuple):
    feared: Mapping[str, Floats]
    """Demand and weather in the coming steps. They are NaN except where today is feared to set a peak."""
    readiness: Floats
    """What an hour of holding a MWh is expected to save of the demand charges, in each step of the horizon."""

    @classmethod
    def of(cls, horizon: Scenarios, now: int) -> "PeakRisk":
        """Return the risk as it is seen before step `now` of the first day of one scenario."""
        study, days, readiness = horizon.study, horizon.days, np.zeros(horizon.steps)
        if not (study.demand_charges and metered_columns(study)):
            return cls({}, readiness)
        coming, per_unit = coming_steps(horizon, now), horizon.net_demand_per_unit()
        recent = metered_as_on_recent_days(horizon, coming, min(RECENT_DAYS, len(days.labels)))
        net_mw = per_unit.get(None, 0.0) + np.sum([per_unit[name] * each for name, each in recent.items()], axis=0)
        highest, step = net_mw.max(axis=0), np.arange(len(coming))
        feared = np.argsort(net_mw, axis=0)[round(FEARED_QUANTILE * (len(net_mw) - 1))], step
        sets_peak, growth = np.zeros(len(coming), dtype=bool), horizon.cost_factor()[0, 0]
        for charge in study.demand_charges:
            period = charge.period.take(coming, mode="wrap")
            so_far = np.append(charge.floors, np.inf)[period]
            sets_peak |= (net_mw[feared] > so_far) & (now + step < days.steps)
            at_risk = ((1 + NEAR_PEAK) * highest > so_far) & (highest > (1 - NEAR_HIGHEST) * highest.max())
            # One MWh lowers a peak that lasts so many hours by their inverse, and is needed in one of them.
            hours = max(24 * at_risk.mean(), LEAST_PEAK_HOURS)
            price = growth[charge.supply] * np.append(charge.highest_price_per_mw, 0.0)[period]
            readiness[now + step] += price * np.maximum(at_risk / hours**2, SURPRISE / 24**2) / DAYS_AT_RISK
        return cls({name: np.where(sets_peak, each[feared], np.nan) for name, each in recent.items()}, readiness)


def without_later_periods(horizon: Scenarios) -> Scenarios:
    """Return the horizon without the peaks of billing periods that begin after its first day.

    Later days will pass those anyway, so it would not pay to raise this period's peak for their sake.
    """
    charges = []
    for charge in horizon.study.demand_charges:
        begun = np.append(charge.floors > 0, False)
        begun[charge.period[horizon.day[0]]] = True
        charges.append(replace(charge, period=np.where(begun[charge.period], charge.period, -1)))
    return replace(horizon, study=replace(horizon.study, demand_charges=tuple(charges))) if charges else horizon
