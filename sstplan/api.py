"""The steps of the command as functions."""

import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from sstplan.assessment.alternatives.compare import Comparison, compare_approaches
from sstplan.assessment.alternatives.cost_of_backup import with_cost_of_backup
from sstplan.assessment.alternatives.each_technology import with_each_technology
from sstplan.assessment.alternatives.proposal import free_choice, is_proposal, with_optimum
from sstplan.assessment.alternatives.reinforcement import with_either_alone
from sstplan.assessment.alternatives.variants import second_search
from sstplan.assessment.appraisal.appraise import appraise
from sstplan.assessment.doubts.run import with_doubts
from sstplan.assessment.replay.forecast import Forecast
from sstplan.assessment.replay.record import Replay
from sstplan.assessment.replay.run import Replayer
from sstplan.assessment.sweeps.files import sweep_folder
from sstplan.assessment.sweeps.points import axes_of
from sstplan.assessment.sweeps.run import SweepRun
from sstplan.errors import InputError
from sstplan.planning.options import Options
from sstplan.planning.plan import Plan
from sstplan.planning.search import search
from sstplan.planning.subproblem.dispatcher import SolverName
from sstplan.planning.tree.tree import Progress
from sstplan.stopping import noting_interrupts
from sstplan.study.planning.basis import on_basis, on_saved_days, with_security
from sstplan.study.planning.load import load_study
from sstplan.study.planning.study import Study

StudySource = Study | str | PathLike[str]


def as_study(source: StudySource) -> Study:
    return source if isinstance(source, Study) else load_study(source)


def plan(
    study: StudySource,
    *,
    gap: float = 1e-3,
    workers: int | None = None,
    time_limit: float | None = None,
    solver: SolverName = "auto",
    scheduler: str | None = None,
    checkpoint: str | PathLike[str] | None = None,
    resume: bool = False,
    against_optimum: bool = True,
    each_technology: bool = False,
    full_tables: bool = False,
    progress: Callable[[Progress], None] | None = None,
    phase: Callable[[str], None] | None = None,
) -> Plan:
    """Find the storage plan of least cost, proven to within `gap` of its benefit.

    After `time_limit` seconds, or on Ctrl-C, the best plan so far is returned with its true gap. `workers` defaults to
    the cores available, or to the threads of the Dask cluster at `scheduler`. The search is saved to the file
    `checkpoint` as it goes, and `resume` continues from there. If the study allows nothing but its fixed units, a
    second search finds how far they are from the optimum, unless `against_optimum` is false. `each_technology` adds a
    search with each technology alone, each with its own `time_limit`. `full_tables` keeps every day of a large
    network in the tables by bus and branch. `phase` is told in words what starts. Raises `InputError`.
    """
    began, study = time.monotonic(), as_study(study)
    path = None if checkpoint is None else Path(checkpoint)
    options = Options(gap, workers, time_limit, solver, scheduler, path, resume, full_tables=full_tables)
    show = progress or (lambda _: None)
    with noting_interrupts(raising=False):  # Only a search may be cut short, and not the appraisal of what it found.
        result = with_either_alone(study, appraise(search(study, options, show, phase or str), options), options, show)
        result = with_cost_of_backup(study, result, options, show)
        if each_technology:
            result = with_each_technology(study, result, options, show)
        if against_optimum and is_proposal(study) and result.status == "optimal":
            left = None if time_limit is None else max(time_limit - (time.monotonic() - began), 0.0)
            result = _beside_optimum(study, result, replace(options, time_limit=left), show)
    return result


def _beside_optimum(study: Study, proposal: Plan, options: Options, show: Callable[[Progress], None]) -> Plan:
    found = second_search(
        replace(free_choice(study), windows=() if proposal.counted else proposal.windows), options, show
    )
    if isinstance(found, str):
        return replace(proposal, warnings=(*proposal.warnings, f"The optimum to compare with was not found. {found}"))
    return with_optimum(proposal, appraise(found, options))


def replay(
    study: StudySource,
    plan: Plan,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    ac: bool = True,
    progress: Callable[[str], None] | None = None,
    trace: bool = False,
    foresight_days: int | None = None,
    forecast_error: float | None = None,
    forecast_days: int | None = None,
    published_prices: bool = False,
    doubts: bool = False,
    cache: str | PathLike[str] | None = None,
) -> Replay:
    """Run the plan through every day of the study's series, in every year and future, with its real wear.

    The study may differ from the one that was planned; the result then says how. `ac` adds an AC power flow of the
    stressed hours. `progress` gets a line of text. `trace` adds a table of every step. With `foresight_days`, each
    day is scheduled by itself and sees so many. `forecast_error` moves what it sees towards the mean of the last
    `forecast_days`, by default yesterday, except for any `published_prices`; either of those alone implies an error of
    1. `doubts` replays the plan again under each of the usual doubts. A long replay keeps its finished parts in the
    folder `cache` until it ends, and after a stop goes on from those. Raises `InputError`.
    """
    study, show = as_study(study), progress or (lambda _: None)
    refuse_foreign_plan(study, plan)
    study = on_saved_days(with_security(study, plan.details), plan.details)
    replayer = Replayer(study, Options(workers=workers, scheduler=scheduler))
    forecast = Forecast.checked(study, foresight_days, forecast_error, forecast_days, published_prices)
    result = replayer.replay(plan, show, forecast, trace, None if cache is None else Path(cache), ac)
    return with_doubts(replayer, result, forecast, show) if doubts else result


def refine(
    study: StudySource,
    *,
    tolerance: float = 0.05,
    rounds: int = 5,
    gap: float = 1e-3,
    workers: int | None = None,
    time_limit: float | None = None,
    solver: SolverName = "auto",
    scheduler: str | None = None,
    checkpoint: str | PathLike[str] | None = None,
    resume: bool = False,
    ac: bool = True,
    full_tables: bool = False,
    progress: Callable[[str], None] | None = None,
) -> tuple[Plan, Replay]:
    """Plan, replay and correct until the two benefits agree within `tolerance` and no unit retires early.

    Returns the best replayed plan of at most `rounds`, with its replay; its `details["refinement"]` says whether they
    agree. `gap` and `time_limit` apply to each search. Finished rounds are saved in the folder `checkpoint`, and
    `resume` continues after the last of them. Raises `InputError`.
    """
    from sstplan.assessment.refinement.refine import refine_plan  # It needs scipy.optimize, a slow import.

    path = None if checkpoint is None else Path(checkpoint)
    options = Options(gap, workers, time_limit, solver, scheduler, path, resume, full_tables=full_tables)
    return refine_plan(as_study(study), options, tolerance, rounds, ac, progress or (lambda _: None))


def compare(
    study: StudySource,
    *,
    gap: float = 1e-3,
    workers: int | None = None,
    time_limit: float | None = None,
    scheduler: str | None = None,
    progress: Callable[[str], None] | None = None,
) -> Comparison:
    """Plan with six treatments of ageing, and replay each plan with the study's own. Raises `InputError`."""
    options = Options(gap, workers, time_limit, scheduler=scheduler)
    return compare_approaches(as_study(study), options, progress or (lambda _: None))


def sweep(
    study: str | PathLike[str] | Mapping[str, Any],
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    scale: Mapping[str, Iterable[float]] | None = None,
    paired: bool = False,
    network: Any = None,
    profiles: Any = None,
    overrides: Mapping[str, Any] | None = None,
    out: str | PathLike[str] | None = None,
    name: str | None = None,
    restart: bool = False,
    gap: float = 1e-3,
    workers: int | None = None,
    time_limit: float | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> pd.DataFrame:
    """Plan at every combination of the values in `vary` and the factors in `scale`, and give a row for each point.

    `study`, `network`, `profiles` and `overrides` are as for `load_study`, since each point is read afresh. With `out`,
    points are saved in `out/sweeps/name` as they end, and a later call solves only the rest. A failed point has its
    `error` in its row; after Ctrl-C, the points left have the status "not_run". `progress` gets the points done and
    their total. Raises `InputError`.
    """
    if isinstance(study, Study):
        raise InputError("sweep: each point reads the study afresh. Give its file or its keys, not a loaded Study.")
    axes = axes_of(vary or {}, scale or {})
    run = SweepRun(
        lambda changes: load_study(
            study, network=network, profiles=profiles, overrides={**(overrides or {}), **changes}
        ),
        axes,
        paired,
        Options(gap, workers, time_limit, scheduler=scheduler),
        None if out is None else sweep_folder(Path(out), name, [axis.key for axis in axes]),
    )
    return run.run(restart, progress or (lambda *_: None)).table()


def pyomo_model(study: StudySource, plan: Plan) -> Any:
    """The planning problem as a Pyomo `ConcreteModel`, with the plan's buses, technologies and strategies."""
    from sstplan.planning.checks.pyomo_model import build_model

    study = as_study(study)
    refuse_foreign_plan(study, plan)
    return build_model(on_basis(study, plan.windows, plan.details), plan.units)


def refuse_foreign_plan(study: Study, plan: Plan) -> None:
    known = {candidate.place for candidate in study.candidates}
    for unit in plan.units:
        if unit.place not in known:
            raise InputError(
                f"{study.source}: the plan has {unit.label}, which this study does not allow. "
                "Give the study that the plan was made from."
            )
