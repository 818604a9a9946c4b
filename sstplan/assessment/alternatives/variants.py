"""Planning a study under other assumptions about wear."""

from collections.abc import Callable
from dataclasses import replace

from sstplan.assessment.alternatives.interrupts import noting_interrupts
from sstplan.assessment.appraisal.appraise import appraise
from sstplan.battery.technology import Technology
from sstplan.planning.plan import Plan
from sstplan.planning.search import Options, search
from sstplan.planning.tree.tree import Progress
from sstplan.study.planning.study import Study


def with_technologies(study: Study, change: Callable[[Technology], Technology]) -> Study:
    changed = {name: change(technology) for name, technology in study.technologies.items()}
    candidates = tuple(replace(each, technology=changed[each.technology.name]) for each in study.candidates)
    return replace(study, candidates=candidates)


def plan_with_progress(study: Study, options: Options, show: Callable[[str], None]) -> tuple[Plan, bool]:
    """The plan, and whether Ctrl-C was pressed meanwhile."""

    def show_gap(state: Progress) -> None:
        show(f"planning, gap {100 * state.gap:.2f} %" if state.gap < 1 else "planning")

    show("planning")
    with noting_interrupts() as pressed:
        plan = appraise(search(study, options, show_gap), options)
    return plan, pressed.is_set() or plan.status == "interrupted"
