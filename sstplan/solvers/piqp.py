"""PIQP, the fastest of the general solvers on these problems."""

import numpy as np
import piqp
from scipy import sparse

from sstplan.solvers.program import Failure, Outcome, Program, Solution

MOST_PAIRS = 200_000_000
"""Of entries in the same row. PIQP 0.7 stores every such pair, and crashes when their count passes 32 bits."""


def solve(program: Program, gap: float) -> Outcome:
    lengths = np.diff(sparse.vstack([program.equalities, program.inequalities], format="csr").indptr)
    if np.square(lengths, dtype=float).sum() > MOST_PAIRS:
        return Failure("error", "its rows are too long")
    solver = piqp.SparseSolver()
    settings = solver.settings
    settings.eps_abs, settings.eps_rel = 1e-9, 1e-11
    settings.eps_duality_gap_abs, settings.eps_duality_gap_rel = gap, 1e-11
    settings.max_iter = 100
    rows = program.inequalities.shape[0]
    solver.setup(
        sparse.csc_matrix(sparse.diags_array(2 * program.curvature)),
        program.cost,
        sparse.csc_matrix(program.equalities),
        program.right,
        sparse.csc_matrix(program.inequalities),
        np.full(rows, -np.inf),
        np.zeros(rows),
        program.lower,
        program.upper,
    )
    status = solver.solve()
    if status == piqp.PIQP_SOLVED:
        return Solution(np.array(solver.result.x), np.array(solver.result.y), np.array(solver.result.z_u))
    return Failure("infeasible" if status == piqp.PIQP_PRIMAL_INFEASIBLE else "error", status.name)
