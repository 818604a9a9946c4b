"""LAPACK's Cholesky factorisation and triangular solve, in place and without holding the interpreter.

SciPy's Python wrappers of these routines block other threads, so they are called through its table for Cython.
"""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import cython_lapack

from sstplan.arrays import Floats


def _routine(name: str, arguments: int) -> Callable[..., None]:
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    capsule = cython_lapack.__pyx_capi__[name]
    address = address_of(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, name_of(capsule))
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)


_POTRF, _TRTRS = _routine("dpotrf", 5), _routine("dtrtrs", 10)


def cholesky_in_place(matrix: Floats) -> bool:
    """Overwrite half of a symmetric matrix with its factor `L`. Returns whether it is positive definite."""
    size, failed = _size(matrix), ctypes.c_int()
    _POTRF(b"L", size, _address(matrix), size, ctypes.byref(failed))
    return not failed.value


def solve_lower(factor: Floats, right: Floats, transposed: bool = False) -> None:
    """Overwrite a vector, or each row of a matrix, with its product by the inverse of `L` or of its transpose."""
    if right.shape[-1] != len(factor):
        raise ValueError("the right-hand side does not fit the factor")
    size, count = _size(factor), ctypes.byref(ctypes.c_int(right.size // len(factor)))
    way, failed = b"T" if transposed else b"N", ctypes.byref(ctypes.c_int())
    _TRTRS(b"L", way, b"N", size, count, _address(factor), size, _address(right), size, failed)


def _size(square: Floats) -> Any:
    if square.shape != (len(square), len(square)):
        raise ValueError("the matrix is not square")
    return ctypes.byref(ctypes.c_int(len(square)))


def _address(values: Floats) -> int:
    if values.dtype != np.float64 or not values.flags.c_contiguous:
        raise ValueError("LAPACK needs contiguous doubles")
    return int(values.ctypes.data)
