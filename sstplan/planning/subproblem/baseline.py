"""The study without storage. Its scenarios are independent, so they are solved in parts on the workers."""

from dataclasses import fields

import numpy as np

from sstplan.arrays import Ints
from sstplan.errors import SolverError
from sstplan.parallel.workers import Workers
from sstplan.planning.model.system import System
from sstplan.planning.subproblem.diagnosis import explain_infeasibility, refuse_empty_ranges
from sstplan.planning.subproblem.kirchhoff import Kirchhoff
from sstplan.planning.subproblem.market import Market, typical_price
from sstplan.planning.subproblem.solution import Clearing
from sstplan.solvers import chain
from sstplan.solvers.program import Failure

PART_ELEMENTS = 15_000
RELATIVE_GAP = 1e-10


def solve_baseline(system: System, solvers: tuple[str, ...], workers: Workers) -> Clearing:
    """Raises `InputError`, naming the cause, if the study is infeasible."""
    refuse_empty_ranges(system)
    count = len(system.weight)
    elements = system.demand.size + system.offers.price.size
    parts = np.array_split(np.arange(count), min(count, -(-elements // PART_ELEMENTS)))
    workers.share(system)
    outcomes = list(workers.map(_solve_part, [(rows, solvers) for rows in parts]))
    failures = [(rows, outcome) for rows, outcome in zip(parts, outcomes, strict=True) if isinstance(outcome, Failure)]
    if failures:
        explain_infeasibility(system, [rows for rows, _ in failures])
        raise SolverError(f"No solver could dispatch the study without storage ({failures[0][1].detail}).")
    return Clearing(*(np.concatenate([getattr(each, field.name) for each in outcomes]) for field in fields(Clearing)))


def _solve_part(whole: System, rows: Ints, solvers: tuple[str, ...]) -> Clearing | Failure:
    system = whole.take(rows)
    model = Kirchhoff(Market(system, typical_price(system)))
    outcome = chain.solve(model.program, solvers, RELATIVE_GAP * 10 * len(rows) * system.steps)
    return outcome if isinstance(outcome, Failure) else model.clearing(outcome)
