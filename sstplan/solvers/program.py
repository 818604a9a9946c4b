"""A convex program in sparse form, and the outcome of solving one."""

from dataclasses import dataclass
from typing import Literal

from scipy import sparse

from sstplan.arrays import Floats


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `cost @ x + curvature @ x²` with `equalities @ x = right`, `inequalities @ x <= 0` and bounds."""

    cost: Floats
    curvature: Floats
    equalities: sparse.csc_array
    right: Floats
    inequalities: sparse.csc_array
    lower: Floats
    upper: Floats

    def objective(self, x: Floats) -> float:
        return float(x @ (self.cost + self.curvature * x))


@dataclass(frozen=True, eq=False)
class Solution:
    x: Floats
    y: Floats
    """Multipliers of the equalities: raising `right` by 1 lowers the objective by `y`."""
    z: Floats
    """The same for the inequalities."""


@dataclass(frozen=True)
class Failure:
    """A solver's word that it has no solution. It proves nothing: solvers call feasible problems infeasible."""

    kind: Literal["infeasible", "error"]
    detail: str


Outcome = Solution | Failure
