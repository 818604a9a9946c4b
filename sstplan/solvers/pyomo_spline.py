"""A SciPy spline as a function in Pyomo expressions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy.interpolate import NdBSpline


def spline_function(spline: NdBSpline) -> Any:
    """An external function with exact derivatives. The Ipopt adapter reads its `spline` and evaluates that natively."""
    unit = np.eye(len(spline.t), dtype=int)

    def evaluate(point: Sequence[float], order: int, _fixed: object) -> tuple[float, list[float], list[float]]:
        gradient = [float(spline(point, nu=along)) for along in unit] if order > 0 else []
        pairs = [(row, column) for column in range(len(unit)) for row in range(column + 1)] if order > 1 else []
        return float(spline(point)), gradient, [float(spline(point, nu=unit[i] + unit[j])) for i, j in pairs]

    function = pyo.ExternalFunction(fgh=evaluate)
    function.spline = spline
    return function
