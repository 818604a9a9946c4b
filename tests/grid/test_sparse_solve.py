"""Many right-hand sides at once, against NumPy's dense solver."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

from sstplan.grid import sparse_solve


@pytest.mark.parametrize("fill", [0, 40, 10**6], ids=["few groups merged", "some", "all"])
@pytest.mark.parametrize("sides", [3, 40, 135])
def test_merged_groups_of_rows_solve_the_system(monkeypatch, fill, sides):
    rng, size = np.random.default_rng(sides), 90
    matrix = rng.normal(size=(size, size)) * (rng.random((size, size)) < 0.03) + np.diag(rng.uniform(2, 4, size))
    matrix = matrix[rng.permutation(size)]
    given, wanted, right = rng.permutation(size)[:50], rng.permutation(size)[:70], np.zeros((sides, size))
    right[:, given] = rng.normal(size=(sides, len(given)))
    monkeypatch.setattr(sparse_solve, "MOST_FILL", fill)
    found = sparse_solve.Factors(splu(sparse.csc_array(matrix))).solve(right[:, given], given, wanted)
    np.testing.assert_allclose(found, np.linalg.solve(matrix, right.T).T[:, wanted], atol=1e-10)
