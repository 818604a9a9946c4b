"""From a dispatch study to its result."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from sstplan.errors import SolverError
from sstplan.operation.comparison import deliver, stored_gain
from sstplan.operation.horizon import Infeasible, Report, Run, run
from sstplan.operation.network import NetworkProblem
from sstplan.operation.problem import Operation, Problem
from sstplan.operation.result import Dispatch
from sstplan.operation.schedule import spare_drain
from sstplan.operation.site import SiteProblem
from sstplan.operation.tables import schedule_table, simulation_table, timed, totals
from sstplan.series.settings import count
from sstplan.study.operation.load import DispatchStudy, Fleet, fleet_name, load_dispatch
from sstplan.study.operation.site import Site
from sstplan.study.planning.provenance import versions

_NOTICEABLE_ENERGY = 0.02
"""As a share of the rated energy."""


@dataclass(frozen=True)
class DispatchProgress:
    model: str
    steps_done: int
    steps: int
    activity: str


def dispatch(
    study: DispatchStudy | str | PathLike[str],
    *,
    compare: bool = False,
    progress: Callable[[DispatchProgress], None] | None = None,
) -> Dispatch:
    """Find the schedule of least cost.

    With `compare`, the study's other models are solved too, and every schedule is simulated on the most detailed one.
    Raises `InputError`, also for a study that is infeasible, and `SolverError`.
    """
    loaded = study if isinstance(study, DispatchStudy) else load_dispatch(study)
    runner = _Runner(loaded, progress or (lambda _: None))
    name, problem, span = fleet_name(loaded.batteries), as_problem(loaded, loaded.batteries), loaded.span
    found, seconds = runner.solve(name, loaded.batteries)
    operation = found.operation
    warnings = [*loaded.warnings, *runner.warnings, *problem.cautions(operation.flows), *_cautions(found, problem)]
    kept_steps, kept_mwh = _kept_waste(found, problem)
    warnings.extend(_waste_cautions(name, kept_steps, kept_mwh))
    tables = {"schedule": schedule_table(loaded.batteries, operation.schedules), **problem.tables(operation)}
    if compare:
        tables |= runner.compare(name, found, seconds, warnings)
    cost, gain = problem.cost(operation.flows), stored_gain(loaded.batteries, operation.schedules)
    slack_steps = kept_steps + sum(each.slack_steps for each in found.windows)
    slack_mwh = kept_mwh + sum(each.slack_mwh for each in found.windows)
    return Dispatch(
        name=loaded.name,
        currency=loaded.currency,
        model=name,
        cost=cost,
        costs=problem.costs(operation.flows),
        baseline_cost=_known(runner.baseline_cost),
        stored_value_gain=gain,
        benefit=_known(runner.baseline_cost - cost + gain),
        optimum=found.optimum,
        max_improvement=_known(found.shortfall),
        relaxation={"slack_steps": slack_steps, "slack_mwh": slack_mwh},
        horizon={
            "start": None if span.stamps is None else span.stamps[0].isoformat(),
            "steps": span.steps,
            "step_minutes": span.step_minutes,
            "windows": len(found.windows),
            "window_hours": min(found.window_steps, span.steps) * span.step_hours,
            "lookahead_hours": found.lookahead_steps * span.step_hours,
        },
        batteries=tuple(
            totals(*pair, span.step_hours) for pair in zip(loaded.batteries, operation.schedules, strict=True)
        ),
        seconds=seconds,
        warnings=tuple(warnings),
        inputs=_inputs(loaded),
        tables={key: timed(table, span) if "step" in table else table for key, table in tables.items()},
    )


def as_problem(study: DispatchStudy, batteries: Fleet) -> Problem:
    setting = study.setting
    return SiteProblem(setting, batteries) if isinstance(setting, Site) else NetworkProblem(setting, batteries)


class _Runner:
    """Solves a study with one model after another, against one baseline."""

    def __init__(self, study: DispatchStudy, progress: Callable[[DispatchProgress], None]) -> None:
        self.study, self.progress, self.warnings = study, progress, list[str]()
        self.baseline: Operation | None = None
        self.baseline_cost = math.nan
        bare = as_problem(study, study.batteries).without_storage()
        try:
            self.baseline = run(bare, None, study.solver, study.source, self._reporter("no storage")).operation
            self.baseline_cost = bare.cost(self.baseline.flows)
        except (Infeasible, SolverError) as error:
            cause = "no feasible schedule was found" if isinstance(error, Infeasible) else "the solver failed"
            self.warnings.append(f"Without storage {cause}, so there is no baseline to measure a benefit against.")

    def solve(self, name: str, batteries: Fleet) -> tuple[Run, float]:
        began, study = time.perf_counter(), self.study
        found = run(as_problem(study, batteries), self.baseline, study.solver, study.source, self._reporter(name))
        return found, time.perf_counter() - began

    def compare(self, own: str, found: Run, seconds: float, warnings: list[str]) -> dict[str, pd.DataFrame]:
        study, runs = self.study, {own: (found, seconds)}
        for name, batteries in study.alternatives.items():
            try:
                runs[name] = self.solve(name, batteries)
            except (Infeasible, SolverError) as error:
                warnings.append(f"The model '{name}' is left out of the comparison. {error}")
        truth, rows, paths = as_problem(study, study.references), [], []
        for name, (each, taken) in runs.items():
            self._reporter(name)(study.span.steps, "simulating")
            measures, delivered = deliver(truth, each.operation, self.baseline_cost)
            head = {"model": name, "simulated_on": fleet_name(study.references), "optimum": each.optimum}
            rows.append(head | {"max_improvement": _known(each.shortfall)} | measures | {"seconds": taken})
            paths.append(simulation_table(name, study.references, each.operation.schedules, delivered))
            if name != own:
                warnings.extend(_waste_cautions(name, *_kept_waste(each, as_problem(study, study.alternatives[name]))))
            warnings.extend(_comparison_cautions(name, measures, study.references))
        return {"comparison": pd.DataFrame(rows), "simulation": pd.concat(paths, ignore_index=True)}

    def _reporter(self, name: str) -> Report:
        return lambda done, activity: self.progress(DispatchProgress(name, done, self.study.span.steps, activity))


def _cautions(found: Run, problem: Problem) -> Iterator[str]:
    if steps := sum(each.slack_steps for each in found.windows):
        wasted = sum(each.slack_mwh for each in found.windows)
        yield (
            f"The convex relaxation wasted {wasted:,.4g} MWh in {count(steps, 'step')}, as "
            "it can where energy is worth nothing or less. The exact problem was solved instead, and wastes none."
        )
    if len(found.windows) > 1:
        hours = problem.span.step_hours
        yield (
            f"The series ran as {len(found.windows)} windows of {found.window_steps * hours:g} h, each seeing "
            f"{found.lookahead_steps * hours:g} h further. Seeing all at once could cost less; see solver.window_hours."
        )
    if stopped := [each for each in found.windows if each.optimum == "unproven"]:
        gap = max(each.shortfall for each in stopped)
        if len(found.windows) > 1:
            yield (
                f"The search stopped before its gap was proven in {len(stopped)} of the windows. Within each of those "
                f"windows, a schedule better by up to {gap:,.4g} may exist, which is no bound on the whole series; "
                "see solver.time_limit_seconds."
            )
        else:
            yield (
                f"The search stopped before its gap was proven. A schedule better by up to {gap:,.4g} may exist; "
                "see solver.time_limit_seconds."
            )


def _kept_waste(found: Run, problem: Problem) -> tuple[int, float]:
    """In how many steps the final schedules drain more than their models' least, and how many MWh."""
    spare = np.array(list(map(spare_drain, problem.batteries, found.operation.schedules)))
    return int(spare.any(axis=0).sum()), float(spare.sum()) * problem.span.step_hours


def _waste_cautions(name: str, steps: int, wasted_mwh: float) -> Iterator[str]:
    if steps:
        yield (
            f"The schedule of '{name}' wastes {wasted_mwh:,.4g} MWh in {count(steps, 'step')}: fast_piecewise can lose "
            "more than its least where energy is worth nothing or less, so the benefit may be overstated. "
            'Set formulation = "triangle" to rule that out.'
        )


def _comparison_cautions(name: str, measures: Mapping[str, Any], references: Fleet) -> Iterator[str]:
    error = measures["final_energy_error_mwh"]
    unpriced = any(each.final_soc != "free" and not each.end_value_per_mwh for each in references)
    if unpriced and abs(error) > _NOTICEABLE_ENERGY * sum(each.energy_mwh for each in references):
        yield (
            f"In simulation '{name}' ends with {abs(error):.3g} MWh {'more' if error > 0 else 'less'} stored than it "
            "promised. Its delivered cost and benefit do not count that energy."
        )
    if math.isnan(measures["delivered_cost"]):
        yield f"The network cannot be balanced around what '{name}' delivers, so it has no delivered cost."


def _inputs(study: DispatchStudy) -> dict[str, Any]:
    return {
        "study": study.settings,
        "files": [{"path": str(path), "sha256": digest} for path, digest in study.files.items()],
        "notes": list(study.notes),
        "versions": versions("pyomo", "casadi"),
    }


def _known(value: float) -> float | None:
    return value if math.isfinite(value) else None
