"""The steps of the command as functions."""

import time
from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from sstplan.assessment.appraisal import appraise
from sstplan.assessment.proposal import free_choice, is_proposal, with_optimum
from sstplan.errors import InputError
from sstplan.planning.master import SolverName
from sstplan.planning.plan import Plan
from sstplan.planning.search import Options, search
from sstplan.planning.tree import Progress
from sstplan.study.load import load_study
from sstplan.study.study import Study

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
    progress: Callable[[Progress], None] | None = None,
) -> Plan:
    """Find the storage plan of least cost, proven to within `gap` of its benefit.

    After `time_limit` seconds, or on Ctrl-C, the best plan so far is returned with its true gap. `workers` defaults to
    the cores available, or to the threads of the Dask cluster at `scheduler`. The search is saved to the file
    `checkpoint` as it goes, and `resume` continues from there. If the study allows nothing but its fixed units, a second
    search finds how far they are from the optimum, unless `against_optimum` is false. Raises `InputError`.
    """
    began, study = time.monotonic(), as_study(study)
    options = Options(
        gap, workers, time_limit, solver, scheduler, None if checkpoint is None else Path(checkpoint), resume
    )
    show = progress or (lambda _: None)
    result = appraise(search(study, options, show), options)
    if not (against_optimum and is_proposal(study) and result.status == "optimal"):
        return result
    left = None if time_limit is None else max(time_limit - (time.monotonic() - began), 0.0)
    options = replace(options, time_limit=left, checkpoint=None, resume=False, margins=False)
    try:
        optimum = appraise(search(replace(free_choice(study), windows=result.windows), options, show), options)
    except (InputError, KeyboardInterrupt) as error:
        cause = str(error) or "Its search was interrupted."
        return replace(result, warnings=(*result.warnings, f"The optimum to compare with was not found. {cause}"))
    return with_optimum(result, optimum)


def pyomo_model(study: StudySource, plan: Plan) -> Any:
    """The planning problem as a Pyomo `ConcreteModel`, with the plan's buses, technologies and strategies."""
    from sstplan.planning.pyomo_model import build_model

    study = as_study(study)
    refuse_foreign_plan(study, plan)
    return build_model(replace(study, windows=plan.windows), plan.units)


def refuse_foreign_plan(study: Study, plan: Plan) -> None:
    known = {(candidate.bus, candidate.technology.name) for candidate in study.candidates}
    for unit in plan.units:
        if (unit.bus, unit.technology) not in known:
            raise InputError(
                f"{study.source}: the plan has {unit.technology} at bus {unit.bus}, which this study does not allow. "
                "Give the study that the plan was made from."
            )
