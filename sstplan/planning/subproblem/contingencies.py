"""Finding the limits after outages that matter. All are checked, but only those become constraints."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sstplan.grid.outages import worst_flows
from sstplan.parallel.workers import Workers
from sstplan.planning.model.system import System
from sstplan.planning.subproblem.active_set import OVERLOAD
from sstplan.planning.subproblem.baseline import solve_baseline
from sstplan.planning.subproblem.dispatcher import SolverName
from sstplan.planning.subproblem.solution import Clearing

NEAR_LIMIT = 0.97
FIRST_SCENARIOS = 2
"""The limits that the busiest few need are found first, at a fraction of the cost."""

Pairs = list[tuple[int, int]]


def broken_pairs(system: System, clearing: Clearing, loading: float = 1.0) -> Pairs:
    """Unwatched pairs of a lost and a loaded branch: in each step, the worst outage for each overloaded one."""
    study, security = system.scenarios.study, system.scenarios.study.security
    if not security.outages:
        return []
    rating = study.ratings_mw(system.added_mw(clearing.output))
    rating[system.flows.free_branches] = np.inf
    limit = loading * security.emergency_rating * rating + OVERLOAD * system.size_mw
    flow = system.branch_flows(clearing.output, clearing.level).reshape(-1, len(rating))
    found = {
        (lost, worst.loaded)
        for worst in worst_flows(study.network, security.outages, flow, limit)
        for lost in np.unique(worst.lost[worst.mw > limit[worst.loaded]]).tolist()
    }
    return sorted(found.difference(security.watched))


def widened_baseline(system: System, baseline: Clearing) -> Clearing:
    """The same dispatch, in a system that watches more."""
    wider = Clearing.without_units(system, baseline.output, baseline.island_price, baseline.constraint_price)
    return replace(wider, period_price=baseline.period_price)


def secure_baseline(
    system: System, solver: SolverName, workers: Workers | None = None, around: Sequence[Clearing] = ()
) -> tuple[System, Clearing]:
    """The dispatch without storage that survives every outage, and the system that watches what that takes."""
    if not system.scenarios.study.security.outages:
        return system, solve_baseline(system, solver, workers, around)
    if len(system.weight) > 2 * FIRST_SCENARIOS:
        busiest = np.argsort(system.demand.sum(axis=2).max(axis=1), kind="stable")[-FIRST_SCENARIOS:]
        system = system.watching(
            secure_baseline(system.take(busiest), solver, workers)[0].scenarios.study.security.watched
        )
    while pairs := broken_pairs(system, baseline := solve_baseline(system, solver, workers)):
        system = system.watching(pairs)
    system = system.watching(broken_pairs(system, baseline, NEAR_LIMIT))
    return system, widened_baseline(system, baseline)
