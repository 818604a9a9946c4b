"""What dispatched days come to: their costs, lost load and curtailment."""

import numpy as np

from sstplan.arrays import Floats
from sstplan.assessment.appraisal.tables import curtailed_mw, real_shedding
from sstplan.planning.model.system import System
from sstplan.planning.schedule import Schedule

COSTS = ("generation", "market", "losses", "lost_load")
TOTALS = (*COSTS, "lost_load_mwh", "curtailed_mwh")


def totals(system: System, schedule: Schedule) -> Floats:
    """By day, in the order of `TOTALS`."""
    shed = system.by_day(real_shedding(system.scenarios, schedule)).sum(axis=(1, 2))
    curtailed = system.by_day(curtailed_mw(system.scenarios, schedule.output)).sum(axis=1)
    costs = [schedule.running_costs[part].ravel() for part in COSTS]
    return np.column_stack([*costs, shed * system.step_hours, curtailed * system.step_hours])


def running_cost(day_totals: Floats) -> Floats:
    return day_totals[..., : len(COSTS)].sum(axis=-1)
