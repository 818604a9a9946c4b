"""The public names of operation, described in docs/dispatch.md and docs/battery-models.md."""

import math
import warnings
from collections.abc import Mapping
from typing import Any, Literal

from numpy.typing import ArrayLike

from sstplan.battery.installation import Battery
from sstplan.errors import InputError, SolverError
from sstplan.operation.blocks import battery_block
from sstplan.operation.dispatch import DispatchProgress, dispatch
from sstplan.operation.result import Dispatch
from sstplan.operation.schedule import Schedule, misfits
from sstplan.solvers.program import Failure
from sstplan.solvers.pyomo_continuous import solve_continuous
from sstplan.solvers.pyomo_form import compile_model
from sstplan.solvers.pyomo_highs import search
from sstplan.study.operation.batteries import described_battery
from sstplan.study.operation.load import DispatchStudy, load_dispatch

__all__ = [
    "Battery",
    "Dispatch",
    "DispatchProgress",
    "DispatchStudy",
    "battery_block",
    "dispatch",
    "load_battery",
    "load_dispatch",
    "solve_model",
    "wasted_mw",
]


def load_battery(keys: Mapping[str, Any], series: Mapping[str, ArrayLike] | None = None) -> Battery:
    """A battery for `battery_block`, from the keys of a `[battery]` table.

    Paths are relative to the working folder, and `series` holds the columns that the keys name. Raises `InputError`.
    """
    battery, log = described_battery(keys, series or {})
    for warning in log.warnings:
        warnings.warn(warning, stacklevel=2)
    return battery


def solve_model(model: Any, *, time_limit: float = math.inf) -> Literal["global", "local", "unproven"]:
    """Solve a Pyomo model with HiGHS or Ipopt, load the solution into it, and say what kind of optimum it is.

    Any nonlinear model gives "local", even if it is convex. Raises `InputError` if the model is infeasible or has both
    integer variables and nonlinear terms, and `SolverError` if no solution was found.
    """
    form = compile_model(model)
    if not form.integer.any():
        answer = solve_continuous(form, time_limit)
        if isinstance(answer, Failure):
            kind = InputError if answer.kind == "infeasible" else SolverError
            raise kind(f"The model has no solution ({answer.detail}). Check its constraints, or raise time_limit.")
        form.load(answer.x)
        return "local" if form.nonlinear else "global"
    if form.nonlinear or form.curvature.any():
        raise InputError(
            "The model has both integer variables and nonlinear terms. Remove either, or use another solver."
        )
    found = search(form, None, (), 1e-6, time_limit)
    if found.x is None:
        if found.bound == math.inf:
            raise InputError("The model is infeasible. Check its constraints.")
        raise SolverError("HiGHS found no solution. Check that the objective is bounded, or raise time_limit.")
    form.load(found.x)
    objective = form.objective(found.x)
    return "global" if objective - found.bound <= 2e-6 * max(1, abs(objective)) else "unproven"


def wasted_mw(battery: Battery, block: Any) -> list[float]:
    """At each step of a solved block, the loss beyond what the battery's model says: the slack of a relaxation."""
    cells, around = misfits(battery, Schedule.read(block, battery))
    return list(map(float, cells + around))
