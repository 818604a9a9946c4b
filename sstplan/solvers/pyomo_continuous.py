"""Choosing the solver for a form whose integer variables are fixed or relaxed."""

import numpy as np
from scipy import sparse

from sstplan.solvers import chain
from sstplan.solvers.program import Failure, Program
from sstplan.solvers.pyomo_form import Answer, Form
from sstplan.solvers.pyomo_highs import solve_linear

_DUALITY_GAP = 1e-8


def solve_continuous(form: Form, seconds: float) -> Answer | Failure:
    if form.nonlinear:
        from sstplan.solvers.pyomo_ipopt import solve_nonlinear

        return solve_nonlinear(form, seconds)
    return _solve_quadratic(form, seconds) if form.curvature.any() else solve_linear(form, seconds)


def _solve_quadratic(form: Form, seconds: float) -> Answer | Failure:
    """By an interior-point method, with fixed variables taken out and a slack variable for each inequality."""
    rows, free = form.live_rows(), form.lower < form.upper
    if rows is None:
        return Failure("infeasible", "fixed variables break a constraint")
    x = np.where(free, 0.0, form.lower)
    low, high = (bound[rows] - form.matrix[rows] @ x for bound in (form.row_lower, form.row_upper))
    ranged = low < high
    slacks, none = -sparse.eye_array(len(rows), format="csc")[:, ranged], np.zeros(ranged.sum())
    program = Program(
        cost=np.append(form.cost[free], none),
        curvature=np.append(form.curvature[free], none),
        equalities=sparse.hstack([form.matrix[rows][:, free], slacks], format="csc"),
        right=np.where(ranged, 0, low),
        inequalities=sparse.csc_array((0, free.sum() + len(none))),
        lower=np.append(form.lower[free], low[ranged]),
        upper=np.append(form.upper[free], high[ranged]),
    )
    outcome = chain.solve(program, ("piqp", "clarabel"), _DUALITY_GAP)
    if isinstance(outcome, Failure):
        # The simplex method, on the same constraints, settles whether they can be met.
        feasible = solve_linear(form, seconds)
        return feasible if isinstance(feasible, Failure) else Failure("error", outcome.detail)
    x[free] = outcome.x[: free.sum()]
    return Answer(x, form.objective(x))
