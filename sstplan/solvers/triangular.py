"""LAPACK's Cholesky factorisation and triangular solve, in place and without holding the interpreter.

SciPy's Python wrappers of these routines block other threads, so they are called through its table for Cython.
"""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

from sstplan.arrays import Floats


def _routine(library: Any, name: str, arguments: int) -> Callable[..., None]:
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    capsule = library.__pyx_capi__[name]
    address = address_of(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, name_of(capsule))
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)


_POTRF = _routine(cython_lapack, "dpotrf", 5)
_TRSV, _TRSM = _routine(cython_blas, "dtrsv", 8), _routine(cython_blas, "dtrsm", 11)
_ONE, _UNIT_STRIDE = ctypes.byref(ctypes.c_double(1)), ctypes.byref(ctypes.c_int(1))


def cholesky_in_place(matrix: Floats) -> bool:
    """Overwrite half of a symmetric matrix with its factor `L`. Returns whether it is positive definite."""
    size, failed = _integer(len(matrix)), ctypes.c_int()
    _POTRF(b"L", size, _addresses(matrix[None], len(matrix), len(matrix))[0], size, ctypes.byref(failed))
    return not failed.value


def solve_lower(factors: Floats, right: Floats, transposed: bool = False) -> None:
    """Overwrite each factor's vector, or each row of its matrix, with its product by the inverse of `L` or of `L'`."""
    length, way = factors.shape[1], b"T" if transposed else b"N"
    size, rows = _integer(length), _integer(right.shape[1])
    pairs = zip(_addresses(factors, length, length), _addresses(right, *right.shape[1:-1], length), strict=True)
    for factor, values in pairs:
        if right.ndim == 2:
            _TRSV(b"L", way, b"N", size, factor, size, values, _UNIT_STRIDE)
        else:
            _TRSM(b"L", b"L", way, b"N", size, rows, _ONE, factor, size, values, size)


def _integer(value: int) -> Any:
    return ctypes.byref(ctypes.c_int(value))


def _addresses(stack: Floats, *shape: int) -> range:
    """Of each array in a stack, once it is certain that they have the layout that the routines will assume."""
    if stack.shape[1:] != shape or stack.dtype != np.float64 or not stack.flags.c_contiguous:
        raise ValueError(f"expected contiguous doubles of shape {shape}")
    first = int(stack.ctypes.data)
    return range(first, first + stack.nbytes, stack[0].nbytes)
