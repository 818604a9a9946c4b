"""Which outages the replayed units would carry a site through."""

import math

import numpy as np

from sstplan.arrays import Floats
from sstplan.planning.model.backup import critical_mw, outage_mwh
from sstplan.planning.model.system import System
from sstplan.planning.schedule import Schedule
from sstplan.study.planning.study import Study

LENGTHS = np.array([0.25, 0.5, 0.75, 1, 1.25, 1.5, 2, 3, 4, 6])
"""The outages that are tried, as multiples of the hours that the study asks for."""
ROUNDING = 1e-5
"""An outage is survived if no more than this share of the system's size is lacking."""


def outage_hours(study: Study) -> Floats:
    """Return the lengths of outage that are tried, which are none without backup."""
    return LENGTHS * study.backup.hours if study.backup else np.zeros(0)


def survived(system: System, schedule: Schedule) -> Floats:
    """Return the share of outages that the units could serve in full, by day of their start and by length.

    One starts as each step ends, with the energy that is stored then.
    """
    study, hours, steps = system.scenarios.study, system.step_hours, system.steps
    technologies, lengths = [study.technologies[unit.technology] for unit in schedule.units], outage_hours(study)
    energy = schedule.stored @ [each.efficiency for each in technologies] + ROUNDING * system.size_mw
    power = sum(unit.power_mw * each.availability for unit, each in zip(schedule.units, technologies, strict=True))
    load = critical_mw(system.scenarios, math.ceil(lengths.max() / hours) + 2)[:, 1:]
    too_high = (load > power + ROUNDING * system.size_mw).astype(float)
    served = [
        (outage_mwh(load, length, hours, steps) <= energy) & (outage_mwh(too_high, length, hours, steps) == 0)
        for length in lengths.tolist()
    ]
    return system.by_day(np.stack(served, axis=2)).mean(axis=1)
