"""Mehrotra's interior-point method, for convex quadratic programs that bring their own linear algebra.

Minimise `½ x'Hx + cost'x` with `Ax = right` and `slopes @ x + offsets >= 0`. The inequalities hold strictly throughout.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy import sparse

from sstplan.arrays import Floats
from sstplan.solvers.program import Failure, Outcome, Solution

MOST_ITERATIONS = 120
PATIENCE = 12
"""Iterations without a better point after which the method gives up."""
PRIMAL_TOLERANCE = 1e-8
DUAL_TOLERANCE = 1e-7
NEAR_ENOUGH = 50
"""A point within this many times the tolerances is returned when no better one can be had."""


class Structured(Protocol):
    cost: Floats
    right: Floats
    slopes: sparse.csr_array
    offsets: Floats

    def multiply(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """`Hx + A'y` and `Ax`."""

    def factorise(self, weights: Floats) -> None:
        """Prepare to invert `multiply` with `slopes' diag(weights) slopes` added to `H`."""

    def invert(self, dual: Floats, primal: Floats) -> tuple[Floats, Floats]:
        """The inverse, which may be approximate."""


def solve(problem: Structured, start: Solution, z: Floats, gap: float, pulse: Callable[[], None]) -> Outcome:
    """Solve from a start strictly inside the inequalities, whose multipliers are `z`. Calls `pulse` every iteration."""
    x, y = start.x, start.y
    slack = problem.slopes @ x + problem.offsets
    transposed = problem.slopes.T
    best, least_error, idle = start, np.inf, 0
    for _ in range(MOST_ITERATIONS):
        pulse()
        gradient, rows = problem.multiply(x, y)
        gradient += problem.cost
        shortfall = problem.right - rows
        complementarity = float(slack @ z)
        error = max(
            complementarity / gap,
            _largest(shortfall) / PRIMAL_TOLERANCE,
            _largest(gradient - transposed @ z) / DUAL_TOLERANCE,
        )
        idle += 1
        if error < least_error:
            best, idle, least_error = Solution(x, y), 0 if error < 0.9 * least_error else idle, error
        if error <= 1 or not np.isfinite(error) or idle > (1 if least_error <= NEAR_ENOUGH else PATIENCE):
            break
        weights = z / slack
        try:
            problem.factorise(weights)
        except np.linalg.LinAlgError:
            break

        dx, dy = problem.invert(-gradient, shortfall)
        ds = problem.slopes @ dx
        dz = -z - weights * ds
        reached = float((slack + _step(slack, ds) * ds) @ (z + _step(z, dz) * dz))
        target = max((reached / complementarity) ** 3 * complementarity, 0.1 * gap) / len(z)
        push = (target - ds * dz) / slack
        dx, dy = _refined(problem, weights, transposed @ push - gradient, shortfall, complementarity / len(z))
        ds = problem.slopes @ dx
        dz = push - z - weights * ds
        primal, dual = _step(slack, ds, 0.995), _step(z, dz, 0.995)
        x, slack, y, z = x + primal * dx, slack + primal * ds, y + dual * dy, z + dual * dz
    if least_error <= NEAR_ENOUGH:
        return best
    return Failure("error", f"the interior-point method stopped {least_error:.3g} times its tolerance short")


def _refined(problem: Structured, weights: Floats, dual: Floats, primal: Floats, mu: float) -> tuple[Floats, Floats]:
    """Invert, then correct the step for as long as its error matters and shrinks."""
    dx, dy = problem.invert(dual, primal)
    if mu > 1e-5:
        return dx, dy
    best, least_error = (dx, dy), np.inf
    for _ in range(5):
        gradient, rows = problem.multiply(dx, dy)
        dual_error = dual - gradient - problem.slopes.T @ (weights * (problem.slopes @ dx))
        error = max(_largest(dual_error) / DUAL_TOLERANCE, _largest(primal - rows) / PRIMAL_TOLERANCE)
        if not error < 0.5 * least_error:
            break
        best, least_error = (dx, dy), error
        if error < max(0.3, 1e8 * mu):
            break
        more_x, more_y = problem.invert(dual_error, primal - rows)
        dx, dy = dx + more_x, dy + more_y
    return best


def _step(values: Floats, change: Floats, share: float = 1.0) -> float:
    """The given share of the longest step that keeps `values` positive, and at most 1."""
    return share / max(-float((change / values).min(initial=0)), share)


def _largest(values: Floats) -> float:
    return float(np.abs(values).max(initial=0))
