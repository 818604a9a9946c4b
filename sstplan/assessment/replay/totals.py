"""What dispatched days come to: their costs, lost load and curtailment."""

import numpy as np

from sstplan.arrays import Floats
from sstplan.planning.evaluation.ledger import Ledger
from sstplan.planning.model.system import System
from sstplan.planning.schedule import Schedule, curtailed_mw, real_shedding

COSTS = ("generation", "market", "losses", "lost_load")
TOTALS = (*COSTS, "lost_load_mwh", "curtailed_mwh")


def totals(system: System, schedule: Schedule) -> Floats:
    """By day, in the order of `TOTALS`."""
    shed = system.by_day(real_shedding(system.scenarios, schedule)).sum(axis=(1, 2))
    curtailed = system.by_day(curtailed_mw(system.scenarios, schedule)).sum(axis=1)
    costs = [schedule.running_costs[part].ravel() for part in COSTS]
    return np.column_stack([*costs, shed * system.step_hours, curtailed * system.step_hours])


def totals_of_ledger(ledger: Ledger, step_hours: float) -> Floats:
    """Return the same table for days that are already in a ledger."""
    shed, curtailed = ledger.buses["lost_load_mwh"].sum(axis=1), ledger.system["curtailed_mw"].sum(axis=1) * step_hours
    return np.column_stack([*(ledger.costs[part] for part in COSTS), shed, curtailed])


def running_cost(day_totals: Floats) -> Floats:
    return day_totals[..., : len(COSTS)].sum(axis=-1)
