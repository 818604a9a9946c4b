"""HiGHS for the linear and mixed-integer forms of Pyomo models."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from sstplan.arrays import Floats
from sstplan.solvers.program import Failure
from sstplan.solvers.pyomo_form import Answer, Form

_Status = highspy.HighsModelStatus
_BOUNDED = (_Status.kOptimal, _Status.kTimeLimit, _Status.kSolutionLimit)


@dataclass(frozen=True, eq=False)
class Search:
    """How a branch-and-bound search ended."""

    x: Floats | None
    bound: float
    """No solution is below this. Infinite if there is none."""


def solve_linear(form: Form, seconds: float) -> Answer | Failure:
    """Solve with the integer variables relaxed."""
    highs = _prepare(replace(form, integer=np.zeros_like(form.integer)), seconds)
    highs.run()
    status = highs.getModelStatus()
    if status == _Status.kOptimal:
        x = np.array(highs.getSolution().col_value)
        return Answer(x, form.objective(x))
    infeasible = status in (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)
    return Failure("infeasible" if infeasible else "error", f"HiGHS: {highs.modelStatusToString(status)}")


def search(form: Form, start: Floats | None, tangents: Sequence[Floats], gap: float, seconds: float) -> Search:
    """Branch and bound to an absolute `gap`. If that is infinite, to the first solution.

    HiGHS takes no quadratic objective with integers, so each square is replaced by its tangents at the points given.
    They lie below it, which keeps the bound valid.
    """
    squared = np.flatnonzero(form.curvature)
    highs = _prepare(_with_tangents(form, tangents) if squared.size else form, seconds)
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.setOptionValue(*(("mip_abs_gap", gap) if gap < math.inf else ("mip_max_improving_sols", 1)))
    # Python sees Ctrl-C only while it runs.
    highs.cbMipInterrupt.subscribe(lambda _: None)
    if start is not None:
        solution = highspy.HighsSolution()
        solution.col_value = np.append(start, form.curvature[squared] * start[squared] ** 2).tolist()
        highs.setSolution(solution)
    highs.run()
    status, info = highs.getModelStatus(), highs.getInfo()
    if status == _Status.kInfeasible:
        return Search(None, math.inf)
    found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    x = np.array(highs.getSolution().col_value)[: len(form.cost)] if found else None
    if form.integer.any():
        return Search(x, info.mip_dual_bound if status in _BOUNDED else -math.inf)
    return Search(x, info.objective_function_value if status == _Status.kOptimal else -math.inf)


def _with_tangents(form: Form, tangents: Sequence[Floats]) -> Form:
    """A new variable for each square, with `curvature * (2 * point * x - point²) <= variable` at each point."""
    squared = np.flatnonzero(form.curvature)
    pairs = [np.column_stack([np.arange(len(squared)), point[squared].round(7)]) for point in tangents]
    owner, point = np.unique(np.vstack(pairs), axis=0).T
    which, rows, old = owner.astype(int), np.arange(len(point)), len(form.cost)
    factor = form.curvature[squared[which]]
    places = np.tile(rows, 2), np.concatenate([squared[which], old + which])
    cuts = sparse.csr_array((np.append(2 * factor * point, -np.ones(len(rows))), places))
    new = np.zeros(len(squared))
    widened = sparse.hstack([form.matrix, sparse.csr_array((len(form.row_lower), len(new)))])
    return replace(
        form,
        lower=np.append(form.lower, new),
        upper=np.append(form.upper, new + np.inf),
        integer=np.append(form.integer, new > 0),
        matrix=sparse.vstack([widened, cuts], format="csr"),
        row_lower=np.append(form.row_lower, np.full(len(rows), -np.inf)),
        row_upper=np.append(form.row_upper, factor * point**2),
        cost=np.append(form.cost, new + 1),
    )


def _prepare(form: Form, seconds: float) -> Any:
    program = highspy.HighsLp()
    program.num_row_, program.num_col_ = form.matrix.shape
    program.offset_, program.col_cost_ = form.constant, form.cost
    program.col_lower_, program.col_upper_ = form.lower, form.upper
    program.row_lower_, program.row_upper_ = form.row_lower, form.row_upper
    matrix = program.a_matrix_
    matrix.format_ = highspy.MatrixFormat.kRowwise
    matrix.start_, matrix.index_, matrix.value_ = form.matrix.indptr, form.matrix.indices, form.matrix.data
    if form.integer.any():
        kinds = highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger
        program.integrality_ = [kinds[flag] for flag in form.integer.tolist()]
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("time_limit", float(seconds))
    highs.passModel(program)
    return highs
