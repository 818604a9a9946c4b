"""The best plan with each technology alone, beside the best mix."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from sstplan.assessment.alternatives.outcome import failure, outcome
from sstplan.assessment.appraisal.appraise import appraise
from sstplan.errors import InputError, SolverError
from sstplan.planning.options import Options
from sstplan.planning.plan import Plan
from sstplan.planning.search import search
from sstplan.planning.tree.tree import Progress
from sstplan.stopping import noting_interrupts
from sstplan.study.planning.study import Study


def with_each_technology(study: Study, mix: Plan, options: Options, show: Callable[[Progress], None]) -> Plan:
    """Fixed units stay in every plan. After Ctrl-C, the technologies that are left have the status "not_run"."""
    names = dict.fromkeys(candidate.technology.name for candidate in study.candidates if not candidate.fixed)
    rows: dict[str, dict[str, Any]] = {name: {"status": "not_run"} for name in names}
    options = replace(options, checkpoint=None, resume=False, margins=False)
    with noting_interrupts() as interrupted, suppress(KeyboardInterrupt):
        for name in names if mix.status != "interrupted" else ():
            rows[name] = _alone(study, name, mix, options, show)
            if interrupted.is_set() or rows[name]["status"] == "interrupted":
                break
    table = [{"technology": name, **row} for name, row in rows.items()]
    return replace(mix, details={**mix.details, "each_technology": table})


def _alone(study: Study, name: str, mix: Plan, options: Options, show: Callable[[Progress], None]) -> dict[str, Any]:
    if mix.status == "optimal" and all(unit.fixed or unit.technology == name for unit in mix.units):
        return outcome(mix)  # It is allowed here too, and its bound holds for any narrower choice.
    candidates = tuple(each for each in study.candidates if each.fixed or each.technology.name == name)
    limits = replace(study.limits, sites={each.bus: study.limits.sites[each.bus] for each in candidates})
    narrowed = replace(study, candidates=candidates, limits=limits, windows=() if mix.counted else mix.windows)
    try:
        return outcome(appraise(search(narrowed, options, show), options))
    except (InputError, SolverError) as error:
        return failure(error)
