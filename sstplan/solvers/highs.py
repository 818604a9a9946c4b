"""HiGHS's simplex method, for linear programs whose answer should be a vertex."""

import numpy as np
from scipy.optimize import linprog

from sstplan.solvers.program import Failure, Outcome, Program, Solution

_INFEASIBLE = 2


def solve(program: Program, _gap: float = 0.0) -> Outcome:
    if program.curvature.any():
        return Failure("error", "the program is not linear")
    result = linprog(
        program.cost,
        A_ub=program.inequalities,
        b_ub=np.zeros(program.inequalities.shape[0]),
        A_eq=program.equalities,
        b_eq=program.right,
        bounds=np.column_stack([program.lower, program.upper]),
        method="highs-ds",
        options={"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9},
    )
    if result.success:
        return Solution(result.x, -result.eqlin.marginals, -result.ineqlin.marginals)
    infeasible = result.status == _INFEASIBLE and "infeasible" in result.message  # A "Model error" has that status too.
    return Failure("infeasible" if infeasible else "error", result.message)
