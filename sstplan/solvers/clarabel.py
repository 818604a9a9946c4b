"""Clarabel: slower than PIQP, but surer."""

import clarabel
import numpy as np
from scipy import sparse

from sstplan.solvers.program import Failure, Outcome, Program, Solution


def solve(program: Program, gap: float) -> Outcome:
    identity = sparse.eye_array(len(program.cost), format="csr")
    below, above = np.isfinite(program.lower), np.isfinite(program.upper)
    matrix = sparse.vstack([program.equalities, program.inequalities, -identity[below], identity[above]])
    zeros = np.zeros(program.inequalities.shape[0])
    right = np.concatenate([program.right, zeros, -program.lower[below], program.upper[above]])
    equalities = len(program.right)
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs, settings.tol_gap_rel, settings.tol_feas = gap, 1e-11, 1e-10
    settings.reduced_tol_feas, settings.reduced_tol_gap_rel = 1e-8, 1e-8
    result = clarabel.DefaultSolver(
        sparse.csc_matrix(sparse.diags_array(2 * program.curvature)),
        program.cost,
        sparse.csc_matrix(matrix),
        right,
        [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(right) - equalities)],
        settings,
    ).solve()
    status = str(result.status)
    if status in ("Solved", "AlmostSolved"):
        multipliers = np.array(result.z)
        return Solution(np.array(result.x), multipliers[:equalities], multipliers[equalities:][: len(zeros)])
    return Failure("infeasible" if "PrimalInfeasible" in status else "error", status)
