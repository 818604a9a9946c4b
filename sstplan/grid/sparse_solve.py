"""Solving one sparse system for very many right-hand sides.

SuperLU takes them one by one. Here all rows that do not depend on each other are done at once, for all sides.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from sstplan.arrays import Floats, Ints

MANY = 16
SIDES_AT_ONCE = 128
"""So many stay in the processor's cache."""
MOST_FILL = 600
"""Entries that take as long as one more group. Small groups also keep threads waiting for the interpreter."""


class Factors:
    def __init__(self, lu: SuperLU) -> None:
        self._lu, self._pivots = lu, lu.U.diagonal()[:, None]
        upper = sparse.diags_array(1 / self._pivots[:, 0]) @ sparse.triu(lu.U, 1)
        self._forward, self._backward = _levels(sparse.tril(lu.L, -1)), _levels(upper)

    def solve(self, right: Floats, given: Ints, wanted: Ints) -> Floats:
        """Each row of `right` has the `given` entries of a side, whose others are 0. Returns the `wanted` unknowns."""
        found, rows, unknowns = np.empty((len(right), len(wanted))), self._lu.perm_r[given], self._lu.perm_c[wanted]
        for first in range(0, len(right), SIDES_AT_ONCE):
            sides = right[first : first + SIDES_AT_ONCE]
            x = np.zeros((len(self._pivots), len(sides)))
            if len(sides) < MANY:
                x[given] = sides.T
                found[first:] = self._lu.solve(x)[wanted].T
                break
            x[rows] = sides.T
            for level, matrix in self._forward:
                x[level] -= matrix @ x
            x /= self._pivots
            for level, matrix in self._backward:
                x[level] -= matrix @ x
            found[first : first + SIDES_AT_ONCE] = x[unknowns].T
        return found


def _levels(triangle: sparse.sparray) -> list[tuple[Ints, sparse.csr_array]]:
    """The rows of a strict triangle in groups, each with what to take from its rows once the earlier ones are solved.

    Rows that refer to the last group join it, by substitution, if that adds few entries.
    """
    matrix, levels = sparse.csr_array(triangle), list[tuple[Ints, sparse.csr_array]]()
    pattern, waiting = abs(matrix).sign(), np.diff(matrix.indptr) > 0
    while waiting.any():
        ready = np.flatnonzero(waiting & (pattern @ waiting == 0))
        waiting[ready], own = False, matrix[ready]
        if levels:
            before, earlier = levels[-1]
            if (merged := own - own[:, before] @ earlier).nnz <= own.nnz + MOST_FILL:
                ready, own = np.append(before, ready), sparse.vstack([levels.pop()[1], merged], format="csr")
        levels.append((ready, own))
    return levels
