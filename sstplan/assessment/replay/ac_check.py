"""The AC power flow of the stressed hours, with and without the plan."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from sstplan.arrays import Floats
from sstplan.assessment.replay.baseline import Baseline
from sstplan.assessment.replay.setting import Setting
from sstplan.assessment.replay.stress import Hour, injections_of
from sstplan.errors import InputError
from sstplan.grid.ac import AcFlow, Injections, PowerFlow
from sstplan.parallel.workers import Workers
from sstplan.planning.schedule import schedule_from
from sstplan.progress import counter
from sstplan.study.planning.study import Study

CASES = ("plan", "baseline")
WHEN = ["future", "year", "day", "hour"]
MEASURES = ["highest_loading", "lowest_voltage", "highest_voltage", "losses_mw", "approximate_losses_mw"]
ROUNDING = 1e-4
TOLERANCES = {"low voltage": 0.005, "high voltage": 0.005, "overload": 0.02}
"""By how much a plan may add to the worst violation before it counts as worse."""
MORE_COLLAPSES = 0.25
"""The share by which it may add to the hours that do not converge. Where there are none, one is worse."""
SHARED_FROM_BUSES = 50
"""A smaller network's hours are done before workers would have imported pandapower."""


@dataclass(frozen=True, eq=False)
class AcCheck:
    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Stress:
    """What a replay leaves for the check."""

    hours: Sequence[Hour]
    without_storage: Setting
    """With the upgrades that would be built then."""
    baseline: Baseline
    planned: Study
    """With the plan's upgrades."""

    def baseline_injections(self, future: int, year: int, day: int, step: int) -> Injections:
        system = self.without_storage.system(future, year, np.array([day]))
        return injections_of(system, schedule_from(system, self.baseline[future][year].clearing.in_system(system)))(
            0, step
        )


def prepare_worker(study: Study, workers: Workers) -> None:
    """Have one import pandapower ahead of the check, since that takes as long as its share of the hours."""
    if len(study.network.buses) >= SHARED_FROM_BUSES:
        workers.submit(_import_pandapower)


def _import_pandapower(_: object) -> None:
    import_module("pandapower")


def check_ac(stress: Stress, workers: Workers, show: Callable[[str], None]) -> AcCheck:
    """The replay stands without it, so a network that the power flow refuses only skips it."""
    try:
        return _check(stress, PowerFlow(stress.planned.network), workers, show)
    except InputError as error:
        return AcCheck({"hours": 0, "skipped": str(error), "worse": [], **dict.fromkeys(CASES)})


def _check(stress: Stress, power_flow: PowerFlow, workers: Workers, show: Callable[[str], None]) -> AcCheck:
    study, days = stress.without_storage.study, stress.without_storage.days
    same: dict[tuple[int, int, int, int], list[Hour]] = {}
    for hour in sorted(stress.hours, key=lambda each: (each.future, each.year, each.day, each.step)):
        same.setdefault((hour.future, hour.year, hour.day, hour.step), []).append(hour)
    tasks = [(alike[0].injections, stress.baseline_injections(*key)) for key, alike in same.items()]
    workers.share(power_flow)
    shared = len(study.network.buses) >= SHARED_FROM_BUSES
    solved = workers.map(_solve, tasks) if shared else (_solve(power_flow, *each) for each in tasks)
    rows, violations, done = [], [], counter(show, "AC power flow", len(same), "hours")
    for (future, year, day, step), cases, flows in zip(same, tasks, solved, strict=True):
        when = (study.futures[future].name, year + 1, days.labels[day], step * days.step_hours)
        reason = ", ".join(each.reason for each in same[future, year, day, step])
        for case, injections, flow, own in zip(CASES, cases, flows, (stress.planned, study), strict=True):
            measures = [np.nan] * 4 if flow is None else _measures(own, flow)
            rows.append((*when, reason, case, flow is not None, *measures, injections.approximate_losses_mw))
            violations += [] if flow is None else [(*when, case, *each) for each in _violations(own, power_flow, flow)]
        done(len(rows) // len(CASES))
    table = pd.DataFrame(rows, columns=[*WHEN, "reason", "case", "converged", *MEASURES])
    broken = pd.DataFrame(violations, columns=[*WHEN, "case", "kind", "label", "value", "limit"])
    summary = {case: _summary(table[table["case"] == case], broken[broken["case"] == case]) for case in CASES}
    return AcCheck(
        {"hours": len(same), "skipped": None, "worse": list(worsened(table, broken)), **summary},
        {"replay_ac": table, "replay_ac_violations": broken},
    )


def _solve(power_flow: PowerFlow, *cases: Injections) -> list[AcFlow | None]:
    return [power_flow.solve(each) for each in cases]


def _ratings(study: Study) -> Floats:
    return study.ratings_mw([each.max_mw for each in study.upgrades])


def excess(violations: pd.DataFrame, case: str, kind: str) -> float:
    """The worst of this kind, as a share of a rating or per unit."""
    own = violations[(violations["case"] == case) & (violations["kind"] == kind)]
    beyond = (own["value"] - own["limit"]).abs() / (own["limit"] if kind == "overload" else 1)
    return float(beyond.max()) if len(own) else 0.0


def worsened(hours: pd.DataFrame, broken: pd.DataFrame) -> Iterator[str]:
    """Violations are compared in the hours that converge both ways, since the others have none on record."""
    failed = hours[~hours["converged"]]
    plan, baseline = ((failed["case"] == case).sum() for case in CASES)
    if plan > (1 + MORE_COLLAPSES) * baseline:
        yield "voltage collapse"
    broken = broken[~pd.MultiIndex.from_frame(broken[WHEN]).isin(pd.MultiIndex.from_frame(failed[WHEN]))]
    for kind, tolerance in TOLERANCES.items():
        if excess(broken, "plan", kind) > excess(broken, "baseline", kind) + tolerance:
            yield kind


def _measures(study: Study, flow: AcFlow) -> list[float]:
    rates = _ratings(study)
    loading = (flow.mva / rates)[np.isfinite(rates) & np.isfinite(flow.mva)]
    return [loading.max() if len(loading) else np.nan, flow.voltage.min(), flow.voltage.max(), flow.losses_mw]


def _violations(study: Study, power_flow: PowerFlow, flow: AcFlow) -> Iterator[tuple[str, str, float, float]]:
    for branch, mva, rating in zip(study.network.branches, flow.mva, _ratings(study), strict=True):
        if mva > rating * (1 + ROUNDING):
            yield "overload", branch.label, mva, rating
    for bus, ac, voltage in zip(power_flow.network.buses, power_flow.buses, flow.voltage, strict=True):
        low, high = study.security.voltage_limits or ac.voltage_range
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
    """One for each kind of fault."""
    if summary["skipped"]:
        yield f"The AC power flow was not run. {summary['skipped']}"
        return
    plan, baseline = (summary[case] for case in CASES)
    voltages = f"Voltages run from {plan['lowest_voltage'] or 0:.3f} to {plan['highest_voltage'] or 0:.3f} per unit."
    loading = f"The highest loading is {100 * (plan['highest_loading'] or 0):.0f} %."
    for key, kinds, what, figure in (
        ("not_converged", {"voltage collapse"}, "does not converge", "That points to a voltage collapse."),
        ("overloaded_hours", {"overload"}, "overloads a branch", loading),
        ("voltage_violation_hours", {"low voltage", "high voltage"}, "leaves a voltage out of range", voltages),
    ):
        if plan[key]:
            verdict = "The network is worse than without storage. " * bool(kinds & set(summary["worse"]))
            yield (
                f"{verdict}The AC power flow {what} in {plan[key]} of {summary['hours']} stressed hours with the "
                f"plan, and in {baseline[key]} without it. {figure}"
            )
