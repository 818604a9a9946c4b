"""Names for the array types used throughout."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Flags = NDArray[np.bool_]


def diagonals(matrices: Floats) -> Floats:
    """Those of a stack of matrices, as a view that can be written to."""
    return np.einsum("...ii->...i", matrices)
