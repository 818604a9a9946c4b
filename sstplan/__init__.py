"""Site, size and choose grid batteries with their ageing counted.

These names are the public API, described in docs/python.md. Each is imported on first use, to keep start-up short.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sstplan.api import compare, plan, pyomo_model, refine, replay, sweep
    from sstplan.assessment.alternatives.compare import Comparison
    from sstplan.assessment.replay.record import Replay
    from sstplan.battery.strategy import Window
    from sstplan.errors import InputError, SolverError
    from sstplan.operation.api import (
        Battery,
        Dispatch,
        DispatchProgress,
        DispatchStudy,
        battery_block,
        dispatch,
        load_battery,
        load_dispatch,
        solve_model,
        wasted_mw,
    )
    from sstplan.planning.plan import Plan, Unit, load_plan
    from sstplan.planning.tree.tree import Progress
    from sstplan.report.write import write_report, write_workbook
    from sstplan.study.ageing.fit import fit_technology
    from sstplan.study.planning.load import load_study
    from sstplan.study.planning.study import Study

_MODULES = {
    "api": ("compare", "plan", "pyomo_model", "refine", "replay", "sweep"),
    "assessment.alternatives.compare": ("Comparison",),
    "assessment.replay.record": ("Replay",),
    "battery.strategy": ("Window",),
    "errors": ("InputError", "SolverError"),
    "operation.api": (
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
    ),
    "planning.plan": ("Plan", "Unit", "load_plan"),
    "planning.tree.tree": ("Progress",),
    "report.write": ("write_report", "write_workbook"),
    "study.ageing.fit": ("fit_technology",),
    "study.planning.load": ("load_study",),
    "study.planning.study": ("Study",),
}

__all__ = [
    "Battery",
    "Comparison",
    "Dispatch",
    "DispatchProgress",
    "DispatchStudy",
    "InputError",
    "Plan",
    "Progress",
    "Replay",
    "SolverError",
    "Study",
    "Unit",
    "Window",
    "battery_block",
    "compare",
    "dispatch",
    "fit_technology",
    "load_battery",
    "load_dispatch",
    "load_plan",
    "load_study",
    "plan",
    "pyomo_model",
    "refine",
    "replay",
    "solve_model",
    "sweep",
    "wasted_mw",
    "write_report",
    "write_workbook",
]


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"sstplan.{module}"), name)
    raise AttributeError(f"module 'sstplan' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
