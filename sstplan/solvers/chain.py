"""Trying solvers in turn until one gives a solution that holds."""

import importlib
from collections.abc import Sequence
from concurrent import futures

import numpy as np

from sstplan.solvers.program import Failure, Outcome, Program, Solution
from sstplan.stopping import ignore_ctrl_c, may_be_stopped, pulse

FEASIBILITY = 1e-6
"""The largest violation accepted, in the program's own units."""
LONG_FROM = {"ipopt": 5_000, "highs": 15_000, "clarabel": 60_000, "piqp": 60_000}
"""The number of variables from which each solver may take several seconds."""
IDLE_SECONDS = 10
"""A solver's process that is left without a parent ends this long after its solve."""


def solve(program: Program, solvers: Sequence[str], gap: float) -> Outcome:
    """Solve to an absolute duality gap of `gap`. Each name is a module of this package, imported when it is needed."""
    failures: list[Failure] = []
    for name in solvers:
        pulse()
        long = may_be_stopped() and len(program.cost) >= LONG_FROM[name]
        outcome = (_solve_in_process if long else _solve_by)(name, program, gap)
        if isinstance(outcome, Solution):
            if _holds(program, outcome):
                return outcome
            outcome = Failure("error", "its solution breaks the constraints")
        failures.append(Failure(outcome.kind, f"{name}: {outcome.detail}"))
    infeasible = any(failure.kind == "infeasible" for failure in failures)
    return Failure("infeasible" if infeasible else "error", "; ".join(failure.detail for failure in failures))


def _solve_by(name: str, program: Program, gap: float) -> Outcome:
    adapter = importlib.import_module(f"sstplan.solvers.{name}")
    try:
        outcome: Outcome = adapter.solve(program, gap)
    except (ArithmeticError, RuntimeError, ValueError) as error:
        return Failure("error", str(error))
    return outcome


def _solve_in_process(name: str, program: Program, gap: float) -> Outcome:
    """Solve in a process that can be killed, since the solvers heed neither a signal nor a change of mind."""
    from joblib.externals.loky import ProcessPoolExecutor

    executor = ProcessPoolExecutor(1, timeout=IDLE_SECONDS, initializer=ignore_ctrl_c)
    try:
        running = executor.submit(_solve_by, name, program, gap)
        while not futures.wait([running], timeout=0.1).done:
            pulse()
        outcome: Outcome = running.result()
    except futures.BrokenExecutor:
        return Failure("error", "its process ended")
    finally:
        executor.shutdown(kill_workers=True)
    return outcome


def _holds(program: Program, solution: Solution) -> bool:
    x = solution.x
    errors = (
        np.abs(program.equalities @ x - program.right),
        program.inequalities @ x,
        program.lower - x,
        x - program.upper,
    )
    return all((error <= FEASIBILITY).all() for error in errors) and bool(np.isfinite(solution.y).all())
