"""The AC power flow of the stressed hours, with and without the plan."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from sstplan.assessment.replay.setting import Setting
from sstplan.assessment.replay.stress import Hour, injections_of
from sstplan.errors import InputError
from sstplan.grid.ac import AcFlow, Injections, PowerFlow
from sstplan.planning.schedule import schedule_from
from sstplan.planning.subproblem.baseline import solve_baseline

CASES = ("plan", "baseline")
WHEN = ["future", "year", "day", "hour"]
MEASURES = ["highest_loading", "lowest_voltage", "highest_voltage", "losses_mw", "approximate_losses_mw"]
ROUNDING = 1e-4


@dataclass(frozen=True, eq=False)
class AcCheck:
    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)


def check_ac(setting: Setting, hours: Sequence[Hour], show: Callable[[str], None]) -> AcCheck:
    """The replay stands without it, so a network that the power flow refuses only skips it."""
    try:
        return _check(setting, PowerFlow(setting.study.network), hours, show)
    except InputError as error:
        return AcCheck({"hours": 0, "skipped": str(error), **dict.fromkeys(CASES)})


def _check(setting: Setting, power_flow: PowerFlow, hours: Sequence[Hour], show: Callable[[str], None]) -> AcCheck:
    study, days = setting.study, setting.days

    @cache
    def without_storage(future: int, year: int, day: int) -> Callable[[int, int], Injections]:
        system = setting.system(future, year, np.array([day]))
        return injections_of(system, schedule_from(system, solve_baseline(system, "auto")))

    same: dict[tuple[int, int, int, int], list[Hour]] = {}
    for hour in hours:
        same.setdefault((hour.future, hour.year, hour.day, hour.step), []).append(hour)
    rows, violations = [], []
    for done, (future, year, day, step) in enumerate(sorted(same)):
        show(f"AC power flow, {done} of {len(same)} hours")
        alike = same[future, year, day, step]
        when = (study.futures[future].name, year + 1, days.labels[day], step * days.step_hours)
        cases = (alike[0].injections, without_storage(future, year, day)(0, step))
        for case, injections in zip(CASES, cases, strict=True):
            flow = power_flow.solve(injections)
            measures = [np.nan] * 4 if flow is None else _measures(power_flow, flow)
            reason = ", ".join(each.reason for each in alike)
            rows.append((*when, reason, case, flow is not None, *measures, injections.approximate_losses_mw))
            violations += [] if flow is None else [(*when, case, *each) for each in _violations(power_flow, flow)]
    table = pd.DataFrame(rows, columns=[*WHEN, "reason", "case", "converged", *MEASURES])
    broken = pd.DataFrame(violations, columns=[*WHEN, "case", "kind", "label", "value", "limit"])
    summary = {case: _summary(table[table["case"] == case], broken[broken["case"] == case]) for case in CASES}
    return AcCheck(
        {"hours": len(same), "skipped": None, **summary}, {"replay_ac": table, "replay_ac_violations": broken}
    )


def _measures(power_flow: PowerFlow, flow: AcFlow) -> list[float]:
    rates = np.array([branch.rate_mw for branch in power_flow.network.branches])
    loading = (flow.mva / rates)[np.isfinite(rates) & np.isfinite(flow.mva)]
    return [loading.max() if len(loading) else np.nan, flow.voltage.min(), flow.voltage.max(), flow.losses_mw]


def _violations(power_flow: PowerFlow, flow: AcFlow) -> Iterator[tuple[str, str, float, float]]:
    for branch, mva in zip(power_flow.network.branches, flow.mva, strict=True):
        if mva > branch.rate_mw * (1 + ROUNDING):
            yield "overload", branch.label, mva, branch.rate_mw
    for bus, ac, voltage in zip(power_flow.network.buses, power_flow.buses, flow.voltage, strict=True):
        low, high = ac.voltage_range
        if not (bus.internal or low - ROUNDING <= voltage <= high + ROUNDING):
            kind, limit = ("low voltage", low) if voltage < low else ("high voltage", high)
            yield kind, f"bus {bus.id}", voltage, limit


def _summary(hours: pd.DataFrame, broken: pd.DataFrame) -> dict[str, float | None]:
    solved, overload = hours[hours["converged"]], broken["kind"] == "overload"
    losses = solved["losses_mw"].sum()
    figures = {
        "highest_loading": solved["highest_loading"].max(),
        "lowest_voltage": solved["lowest_voltage"].min(),
        "highest_voltage": solved["highest_voltage"].max(),
        "loss_error": solved["approximate_losses_mw"].sum() / losses - 1 if losses > 1e-9 else np.nan,
    }
    return {
        "not_converged": len(hours) - len(solved),
        "overloaded_hours": len(broken[overload].drop_duplicates(WHEN)),
        "voltage_violation_hours": len(broken[~overload].drop_duplicates(WHEN)),
        **{key: None if np.isnan(value) else float(value) for key, value in figures.items()},
    }


def ac_warnings(summary: dict[str, Any]) -> Iterator[str]:
    if summary["skipped"]:
        yield f"The AC power flow was not run. {summary['skipped']}"
        return
    for key, what in (
        ("not_converged", "does not converge"),
        ("overloaded_hours", "overloads a branch"),
        ("voltage_violation_hours", "leaves a voltage out of range"),
    ):
        if summary["plan"][key]:
            yield (
                f"The AC power flow {what} in {summary['plan'][key]} of {summary['hours']} stressed hours with the "
                f"plan, and in {summary['baseline'][key]} of them without it."
            )
