"""The Ipopt inside CasADi's wheel, for the nonlinear forms of Pyomo models.

A model repeats a few shapes of expression at every step. Each shape is translated once, on vectors of all its
instances, so the size of CasADi's graph does not grow with the number of steps.
"""

import operator
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any

import casadi
import numpy as np
from pyomo.core.expr import numeric_expr as nodes
from pyomo.environ import value
from scipy import sparse

from sstplan.arrays import Floats
from sstplan.solvers.program import Failure
from sstplan.solvers.pyomo_form import Answer, Form

_OPERATORS: tuple[tuple[type, Callable[..., Any]], ...] = (
    (nodes.SumExpression, lambda *terms: reduce(operator.add, terms)),
    (nodes.ProductExpression, operator.mul),
    (nodes.DivisionExpression, operator.truediv),
    (nodes.PowExpression, operator.pow),
    (nodes.NegationExpression, operator.neg),
    (nodes.AbsExpression, casadi.fabs),
)
_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",
    "tol": 1e-9,
    "constr_viol_tol": 1e-8,
    "acceptable_tol": 1e-6,
    "acceptable_constr_viol_tol": 1e-7,
    "acceptable_compl_inf_tol": 1e-6,
    "bound_relax_factor": 1e-10,
    "honor_original_bounds": "yes",
    "max_iter": 1500,
}
_STRATEGIES = ("adaptive", "monotone")

Shape = tuple[Any, ...] | str


def solve_nonlinear(form: Form, seconds: float) -> Answer | Failure:
    """A local optimum from the variables' present values, with the integer variables relaxed."""
    rows = form.live_rows()
    if rows is None:
        return Failure("infeasible", "fixed variables break a constraint")
    x = casadi.MX.sym("x", len(form.cost))
    added = _nonlinear_terms(form, x)
    objective = form.constant + casadi.dot(form.cost, x) + added[-1]
    if squared := np.flatnonzero(form.curvature).tolist():
        objective += casadi.dot(form.curvature[squared], x[squared] ** 2)
    body = casadi.mtimes(_constant(form.matrix[rows]), x) + added[rows.tolist(), 0]
    problem = {"x": x, "f": casadi.densify(objective), "g": casadi.densify(body)}
    bounds = {"lbx": form.lower, "ubx": form.upper, "lbg": form.row_lower[rows], "ubg": form.row_upper[rows]}
    statuses = []
    for strategy in _STRATEGIES:
        own = {**_OPTIONS, "mu_strategy": strategy, "max_wall_time": min(float(seconds), 1e9)}
        options: dict[str, Any] = {"ipopt": own, "print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
        options["inputs_check"] = False  # It prints a warning for redundant equalities, which Ipopt copes with.
        solver = casadi.nlpsol("model", "ipopt", problem, options)
        result = solver(x0=form.values(), **bounds)
        status = solver.stats()["return_status"]
        if status in ("Solve_Succeeded", "Solved_To_Acceptable_Level", "Feasible_Point_Found"):
            return Answer(result["x"].full().ravel(), float(result["f"]))
        if status == "NonIpopt_Exception_Thrown":
            raise KeyboardInterrupt
        statuses.append(status)
        if status == "Maximum_WallTime_Exceeded":
            break
    detail = f"Ipopt: {statuses[-1].replace('_', ' ').lower()}"
    return Failure("infeasible" if "Infeasible_Problem_Detected" in statuses else "error", detail)


def _nonlinear_terms(form: Form, x: Any) -> Any:
    """What is added to each row, and last to the objective."""
    instances: dict[Shape, list[tuple[int, list[int], list[float]]]] = defaultdict(list)
    for row, expression in form.nonlinear:
        columns: list[int] = []
        numbers: list[float] = []
        instances[_shape(expression, form, columns, numbers)].append((row, columns, numbers))
    total = casadi.MX(len(form.row_lower) + 1, 1)
    for shape, alike in instances.items():
        rows, all_columns, all_numbers = (np.array(each) for each in zip(*alike, strict=True))
        variables = (x[each] for each in all_columns.T.tolist())
        terms = _translate(shape, variables, map(_number, all_numbers.T), len(rows))
        scatter = sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), (total.size1(), len(rows)))
        total += casadi.mtimes(_constant(scatter), terms)
    return total


def _shape(node: Any, form: Form, columns: list[int], numbers: list[float]) -> Shape:
    """The tree of operations without its leaves, which are appended to `columns` and `numbers` in order."""
    if isinstance(node, int | float) or node.is_fixed():
        numbers.append(float(value(node)))
        return "number"
    if node.is_variable_type():
        columns.append(form.columns[id(node)])
        return "variable"
    if node.is_named_expression_type():
        return _shape(node.expr, form, columns, numbers)
    arguments = node.args
    operation = next((function for kind, function in _OPERATORS if isinstance(node, kind)), None)
    if isinstance(node, nodes.ExternalFunctionExpression) and hasattr(node._fcn, "spline"):
        operation, arguments = node._fcn, arguments[: len(node._fcn.spline.t)]
    elif operation is None and isinstance(node, nodes.UnaryFunctionExpression):
        operation = getattr(casadi, node.getname(), None)
    if operation is None:
        raise ValueError(f"'{node.getname()}' is not supported in nonlinear expressions.")
    return (operation, *(_shape(argument, form, columns, numbers) for argument in arguments))


def _translate(shape: Shape, variables: Iterator[Any], numbers: Iterator[Any], length: int) -> Any:
    if isinstance(shape, str):
        return next(variables if shape == "variable" else numbers)
    operation, *children = shape
    arguments = [_translate(child, variables, numbers, length) for child in children]
    if not hasattr(operation, "spline"):
        return operation(*arguments)
    spline = operation.spline
    knots, coefficients = [each.tolist() for each in spline.t], spline.c.ravel(order="F").tolist()
    function = casadi.Function.bspline("spline", knots, coefficients, [int(degree) for degree in spline.k], 1, {})
    points = casadi.horzcat(*(each + casadi.DM.zeros(length) for each in arguments))
    return function.map(length)(points.T).T


def _number(values: Floats) -> Any:
    return casadi.DM(values[0] if (values == values[0]).all() else values)


def _constant(matrix: sparse.csr_array) -> Any:
    by_column = sparse.csc_array(matrix)
    by_column.sum_duplicates()
    pattern = casadi.Sparsity(matrix.shape[0], matrix.shape[1], by_column.indptr.tolist(), by_column.indices.tolist())
    return casadi.DM(pattern, by_column.data.tolist())
