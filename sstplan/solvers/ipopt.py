"""Ipopt through cyipopt: the paper's solver, from the optional extra `ipopt`."""

from types import ModuleType

import numpy as np
from scipy import sparse

from sstplan.arrays import Floats, Ints
from sstplan.errors import InputError
from sstplan.solvers.program import Failure, Outcome, Program, Solution

_SOLVED, _ACCEPTABLE, _INFEASIBLE = 0, 1, 2


def require() -> ModuleType:
    try:
        import cyipopt
    except ImportError:
        raise InputError(
            "The solver 'ipopt' needs cyipopt, which is not installed. Install Ipopt (Debian and Ubuntu: "
            "apt-get install "
            "coinor-libipopt-dev liblapack-dev pkg-config g++), then the extra: pip install '.[ipopt]' in sstplan's "
            "source folder. Or use the default solver, which needs neither."
        ) from None
    return cyipopt


class _Callbacks:
    """The method names are cyipopt's."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.objective = program.objective
        self.rows = sparse.vstack([program.equalities, program.inequalities]).tocoo()

    def gradient(self, x: Floats) -> Floats:
        return self.program.cost + 2 * self.program.curvature * x

    def constraints(self, x: Floats) -> Floats:
        return np.atleast_1d(self.rows @ x)

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        return self.rows.row, self.rows.col

    def jacobian(self, _x: Floats) -> Floats:
        return self.rows.data

    def hessianstructure(self) -> tuple[Ints, Ints]:
        return np.arange(len(self.program.cost)), np.arange(len(self.program.cost))

    def hessian(self, _x: Floats, _multipliers: Floats, factor: float) -> Floats:
        return 2 * factor * self.program.curvature


def solve(program: Program, gap: float) -> Outcome:
    rows = program.inequalities.shape[0]
    lowest = np.concatenate([program.right, np.full(rows, -np.inf)])
    highest = np.concatenate([program.right, np.zeros(rows)])
    problem = require().Problem(
        len(program.cost), len(lowest), _Callbacks(program), program.lower, program.upper, lowest, highest
    )
    options: dict[str, str | float] = {
        "print_level": 0,
        "sb": "yes",
        "option_file_name": "",
        "mu_strategy": "adaptive",
        "tol": min(max(gap / len(program.cost), 1e-10), 1e-8),
        "acceptable_tol": 1e-8,
        "bound_relax_factor": 0.0,
        "max_iter": 500,
        **dict.fromkeys(("hessian_constant", "jac_c_constant", "jac_d_constant"), "yes"),
    }
    for name, value in options.items():
        problem.add_option(name, value)
    x, info = problem.solve(np.clip(0.0, program.lower, program.upper))
    if info["status"] in (_SOLVED, _ACCEPTABLE):
        return Solution(x, *np.split(info["mult_g"], [len(program.right)]))
    return Failure("infeasible" if info["status"] == _INFEASIBLE else "error", info["status_msg"].decode())
