"""Trying solvers in turn until one gives a solution that holds."""

import importlib
from collections.abc import Sequence

import numpy as np

from sstplan.solvers.program import Failure, Outcome, Program, Solution

FEASIBILITY = 1e-6
"""The largest violation accepted, in the program's own units."""


def solve(program: Program, solvers: Sequence[str], gap: float) -> Outcome:
    """Solve to an absolute duality gap of `gap`. Each name is a module of this package, imported when it is needed."""
    failures: list[Failure] = []
    for name in solvers:
        adapter = importlib.import_module(f"sstplan.solvers.{name}")
        try:
            outcome: Outcome = adapter.solve(program, gap)
        except (ArithmeticError, RuntimeError, ValueError) as error:
            outcome = Failure("error", str(error))
        if isinstance(outcome, Solution):
            if _holds(program, outcome):
                return outcome
            outcome = Failure("error", "its solution breaks the constraints")
        failures.append(Failure(outcome.kind, f"{name}: {outcome.detail}"))
    infeasible = any(failure.kind == "infeasible" for failure in failures)
    return Failure("infeasible" if infeasible else "error", "; ".join(failure.detail for failure in failures))


def _holds(program: Program, solution: Solution) -> bool:
    x = solution.x
    errors = (
        np.abs(program.equalities @ x - program.right),
        program.inequalities @ x,
        program.lower - x,
        x - program.upper,
    )
    return all((error <= FEASIBILITY).all() for error in errors) and bool(np.isfinite(solution.y).all())
