"""What dispatched days come to: their costs, lost load and curtailment."""

from collections.abc import Sequence

import numpy as np

from sstplan.arrays import Floats
from sstplan.assessment.appraisal.tables import curtailed_mw, real_shedding
from sstplan.assessment.replay.lookahead import Solved
from sstplan.planning.model.system import Kind, System
from sstplan.planning.plan import Unit
from sstplan.planning.schedule import Schedule

COSTS = ("generation", "market", "losses", "lost_load")
TOTALS = (*COSTS, "lost_load_mwh", "curtailed_mwh")


def schedule_of_days(system: System, solved: Sequence[Solved], units: tuple[Unit, ...] = ()) -> Schedule:
    """`solved` covers the system's days in order, and each has a column for every one of `units`."""
    study, energy = system.scenarios.study, np.array([unit.energy_mwh for unit in units])
    output, level, price = (
        np.concatenate([getattr(each, name) for each in solved]) for name in ("output", "level", "price")
    )
    charge, discharge, stored = (
        np.stack([getattr(each, name) for each in solved]) * energy if units else np.zeros((*price.shape[:2], 0))
        for name in ("charge", "discharge", "stored")
    )
    return Schedule(
        units=units,
        output=system.by_owner(output, (Kind.GENERATION, Kind.MARKET), len(study.supplies)),
        shed=system.by_owner(output, (Kind.LOST_LOAD,), len(study.network.buses)),
        flow=system.branch_flows(output, level),
        dc_flow=system.by_owner(output, (Kind.DC_LINE,), len(study.network.dc_lines)),
        price=price[:, :, : len(study.network.buses)],
        charge=charge,
        discharge=discharge,
        stored=stored,
        running_costs=system.costs(output, level),
        capital_cost=0.0,
        fixed_om_per_year=0.0,
    )


def totals(system: System, schedule: Schedule) -> Floats:
    """By day, in the order of `TOTALS`."""
    shed = real_shedding(system.scenarios, schedule).sum(axis=(1, 2))
    curtailed = curtailed_mw(system.scenarios, schedule.output).sum(axis=1)
    costs = [schedule.running_costs[part] for part in COSTS]
    return np.column_stack([*costs, shed * system.step_hours, curtailed * system.step_hours])


def running_cost(day_totals: Floats) -> Floats:
    return day_totals[..., : len(COSTS)].sum(axis=-1)
