"""Names for the array types used throughout."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Flags = NDArray[np.bool_]

# Compiled code must know the dimensions. There, the types above have one.
FloatTable = Annotated[Floats, 2]
IntTable = Annotated[Ints, 2]
Indices = NDArray[np.uint32]
