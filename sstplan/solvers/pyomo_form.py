"""A Pyomo model as arrays, for solvers that come from pip alone."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn
from scipy import sparse

from sstplan.arrays import Flags, Floats, Ints

_ZERO = 1e-12


@dataclass(frozen=True, eq=False)
class Form:
    """Minimise `constant + cost @ x + curvature @ x²` with `row_lower <= matrix @ x <= row_upper` and bounds."""

    variables: list[Any]
    columns: dict[int, int]
    """The position of each variable, by its `id`."""
    lower: Floats
    upper: Floats
    integer: Flags
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    constant: float
    cost: Floats
    curvature: Floats
    nonlinear: list[tuple[int, Any]]
    """Pyomo expressions to add to rows. The row after the last is the objective."""

    def values(self) -> Floats:
        """Those that the model's variables hold, or else the allowed ones nearest to 0."""
        return np.clip([variable.value or 0.0 for variable in self.variables], self.lower, self.upper)

    def load(self, x: Floats) -> None:
        for variable, value in zip(self.variables, np.clip(x, self.lower, self.upper).tolist(), strict=True):
            variable.set_value(value, skip_validation=True)

    def find(self, variables: Iterable[Any]) -> Ints:
        return np.array([self.columns[id(each)] for each in variables if id(each) in self.columns], dtype=np.intp)

    def objective(self, x: Floats) -> float:
        """Without a nonlinear part."""
        return self.constant + float(x @ (self.cost + self.curvature * x))

    def fixed(self, chosen: Flags, x: Floats) -> "Form":
        """With these variables held at `x`, and those that a row then forces to a bound held at that bound.

        Interior-point methods need the latter, because such rows leave them no interior.
        """
        lower, upper = np.where(chosen, x, self.lower), np.where(chosen, x, self.upper)
        plain = np.ones(len(self.row_lower) + 1, dtype=bool)
        plain[[row for row, _ in self.nonlinear]] = False
        above, below = self.matrix.maximum(0), (-self.matrix).maximum(0)
        least = above @ np.maximum(lower, -1e30) - below @ np.minimum(upper, 1e30)
        forcing = (plain[:-1] & (np.abs(least - self.row_upper) <= _ZERO)).astype(float)
        upper = np.where(forcing @ above > 0, lower, upper)
        lower = np.where(forcing @ below > 0, upper, lower)
        return replace(self, lower=lower, upper=upper, integer=self.integer & ~chosen)

    def without(self, columns: Ints) -> "Form":
        """A relaxation: the rows that hold these variables are dropped, and the variables held at 0."""
        dropped = np.zeros(len(self.cost), dtype=bool)
        dropped[columns] = True
        kept = abs(self.matrix) @ dropped == 0
        number = np.cumsum(np.append(kept, True)) - 1
        return replace(
            self,
            upper=np.where(dropped, 0, self.upper),
            matrix=self.matrix[kept],
            row_lower=self.row_lower[kept],
            row_upper=self.row_upper[kept],
            nonlinear=[(int(number[row]), expression) for row, expression in self.nonlinear],
        )

    def live_rows(self) -> Ints | None:
        """The rows that hold a variable that can move; None if one of the others is broken."""
        live = np.append(abs(self.matrix) @ (self.lower < self.upper) > 0, True)
        live[[row for row, _ in self.nonlinear]] = True
        level = self.matrix @ np.where(self.lower == self.upper, self.lower, 0)
        broken = np.maximum(level - self.row_upper, self.row_lower - level) > 1e-8
        return None if (broken & ~live[:-1]).any() else np.flatnonzero(live[:-1])


@dataclass(frozen=True, eq=False)
class Answer:
    x: Floats
    objective: float


def compile_model(model: Any) -> Form:
    """The active constraints and the one active objective. An objective to maximise is negated."""
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise ValueError(f"The model needs one active objective, but has {len(objectives)}.")
    if next(model.component_data_objects(pyo.SOSConstraint, active=True), None) is not None:
        raise ValueError("Special ordered sets are not supported. Write them with binary variables.")
    variables: list[Any] = []
    columns: dict[int, int] = {}

    def column(variable: Any) -> int:
        position = columns.setdefault(id(variable), len(variables))
        if position == len(variables):
            variables.append(variable)
        return position

    starts, indices, entries, row_bounds, nonlinear = [0], [], [], [], []
    for row, constraint in enumerate(model.component_data_objects(pyo.Constraint, active=True)):
        low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
        parts = generate_standard_repn(body, quadratic=False)
        indices += [column(variable) for variable in parts.linear_vars]
        entries += parts.linear_coefs
        starts.append(len(indices))
        row_bounds.append([each - parts.constant for each in _finite_or_not(low, high)])
        if parts.nonlinear_expr is not None:
            nonlinear.append((row, parts.nonlinear_expr))
            for variable in parts.nonlinear_vars:
                column(variable)

    goal = objectives[0].expr if objectives[0].is_minimizing() else -objectives[0].expr
    parts = generate_standard_repn(goal, quadratic=True)
    squares = list(zip(parts.quadratic_vars, parts.quadratic_coefs, strict=True))
    if not all(first is second and factor >= 0 for (first, second), factor in squares):
        parts, squares = generate_standard_repn(goal, quadratic=False), []
    if parts.nonlinear_expr is not None:
        nonlinear.append((len(row_bounds), parts.nonlinear_expr))
    linear, squared = [column(each) for each in parts.linear_vars], [column(pair[0]) for pair, _ in squares]
    for variable in parts.nonlinear_vars:
        column(variable)
    cost, curvature = np.zeros((2, len(variables)))
    cost[linear], curvature[squared] = parts.linear_coefs, [factor for _, factor in squares]

    lower, upper = np.array([_finite_or_not(*each.bounds) for each in variables], dtype=float).reshape(-1, 2).T
    row_lower, row_upper = np.array(row_bounds, dtype=float).reshape(-1, 2).T
    matrix = sparse.csr_array((np.array(entries, float), indices, starts), shape=(len(row_bounds), len(variables)))
    integer = np.array([not each.is_continuous() for each in variables], dtype=bool)
    constant = float(parts.constant)
    return Form(
        variables, columns, lower, upper, integer, matrix, row_lower, row_upper, constant, cost, curvature, nonlinear
    )


def _finite_or_not(low: float | None, high: float | None) -> tuple[float, float]:
    return -np.inf if low is None else low, np.inf if high is None else high
