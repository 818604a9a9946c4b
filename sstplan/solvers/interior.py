"""Mehrotra's interior-point method, for convex quadratic programs that bring their own linear algebra.

Minimise `½ x'Hx + cost'x` with `Ax = right` and `slopes @ x + offsets >= 0`. The inequalities hold strictly throughout.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from sstplan.arrays import Floats
from sstplan.solvers.program import Failure, Outcome, Solution

MOST_ITERATIONS = 120
PATIENCE = 20
"""Iterations without a better point after which the method gives up."""
PRIMAL_TOLERANCE = 1e-8
DUAL_TOLERANCE = 1e-7
SHORT_STEPS = 1.3
NEAR_ENOUGH = 50
"""A point within this many times the tolerances is returned when no better one can be had."""


class Structured(Protocol):
    cost: Floats
    right: Floats
    slopes: sparse.csr_array
    offsets: Floats
    shares: Floats
    """The share of the complementarity that each inequality has on the path to follow. They sum to 1."""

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
    best, least_error, idle = start, np.inf, 0
    for _ in range(MOST_ITERATIONS):
        pulse()
        step = _Step(problem, x, y, slack, z)
        error = max(
            step.complementarity / gap,
            _largest(step.shortfall) / PRIMAL_TOLERANCE,
            _largest(step.gradient - step.transposed @ z) / max(DUAL_TOLERANCE, gap / len(z) ** 0.5),
        )
        idle = 0 if error < 0.9 * least_error else idle + 1
        if error < least_error:
            best, least_error = Solution(x, y), error
        if error <= 1 or not np.isfinite(error) or idle > (1 if least_error <= NEAR_ENOUGH else PATIENCE):
            break
        try:
            move = step.take(0.1 * gap)
        except np.linalg.LinAlgError:
            break
        x, slack = x + move.primal * move.x, slack + move.primal * move.slack
        y, z = y + move.dual * move.y, z + move.dual * move.z
    if least_error <= NEAR_ENOUGH:
        return best
    return Failure("error", f"the interior-point method stopped {least_error:.3g} times its tolerance short")


class _Move(NamedTuple):
    """A direction, and how far along it the primal and the dual variables can go."""

    x: Floats
    y: Floats
    slack: Floats
    z: Floats
    primal: float
    dual: float


class _Step:
    def __init__(self, problem: Structured, x: Floats, y: Floats, slack: Floats, z: Floats) -> None:
        self.problem, self.transposed, self.slack, self.z = problem, problem.slopes.T, slack, z
        gradient, rows = problem.multiply(x, y)
        self.gradient, self.shortfall = gradient + problem.cost, problem.right - rows
        self.complementarity, self.weights = float(slack @ z), z / slack

    def take(self, least_complementarity: float) -> _Move:
        """Mehrotra's predictor and corrector; if that step is short, one of Gondzio's corrections."""
        slack, z = self.slack, self.z
        self.problem.factorise(self.weights)
        move = self._along(*self.problem.invert(-self.gradient, self.shortfall), 0.0)
        reached = float((slack + move.primal * move.slack) @ (z + move.dual * move.z)) / self.complementarity
        target = max(min(reached**3, 0.4) * self.complementarity, least_complementarity) * self.problem.shares
        trust = min(1.0, 4 * (move.primal * move.dual) ** 0.5)  # A predictor that is cut very short says little.
        push = (target - trust * move.slack * move.z) / slack
        move = self._towards(push)
        if move.primal + move.dual >= SHORT_STEPS:
            return move
        primal, dual = min(1, 1.5 * move.primal + 0.15), min(1, 1.5 * move.dual + 0.15)
        products = (slack + primal * move.slack) * (z + dual * move.z)
        centred = self._towards(
            push + np.maximum(np.clip(products, target / 10, 10 * target) - products, -10 * target) / slack
        )
        return centred if centred.primal + centred.dual > move.primal + move.dual else move

    def _towards(self, push: Floats) -> _Move:
        dual = self.transposed @ push - self.gradient
        mu = self.complementarity / len(push)
        return self._along(*_refined(self.problem, self.weights, dual, self.shortfall, mu), push)

    def _along(self, dx: Floats, dy: Floats, push: Floats | float) -> _Move:
        ds = self.problem.slopes @ dx
        dz = push - self.z - self.weights * ds
        return _Move(dx, dy, ds, dz, _length(self.slack, ds), _length(self.z, dz))


def _refined(problem: Structured, weights: Floats, dual: Floats, primal: Floats, mu: float) -> tuple[Floats, Floats]:
    """Invert, then correct the step for as long as its error matters and shrinks."""
    dx, dy = problem.invert(dual, primal)
    if mu > 1e-8:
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


def _length(values: Floats, change: Floats) -> float:
    """Nearly the longest step that keeps `values` positive, and at most 1."""
    return 0.995 / max(-float((change / values).min(initial=0)), 0.995)


def _largest(values: Floats) -> float:
    return float(np.abs(values).max(initial=0))
