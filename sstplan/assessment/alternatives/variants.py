"""Planning a study under other assumptions than its own."""

from collections.abc import Callable
from dataclasses import replace

from sstplan.assessment.appraisal.appraise import appraise
from sstplan.errors import InputError
from sstplan.planning.options import Options
from sstplan.planning.plan import Plan
from sstplan.planning.search import Found, search
from sstplan.planning.tree.tree import Progress
from sstplan.stopping import noting_interrupts
from sstplan.study.planning.study import Study


def plan_with_progress(study: Study, options: Options, show: Callable[[str], None]) -> tuple[Plan, bool]:
    """The plan, and whether Ctrl-C was pressed meanwhile."""

    def show_gap(state: Progress) -> None:
        show(f"planning, gap {100 * state.gap:.2f} %" if state.gap < 1 else "planning")

    show("planning")
    with noting_interrupts() as pressed:
        plan = appraise(search(study, options, show_gap), options)
    return plan, pressed.is_set() or plan.status == "interrupted"


def second_search(study: Study, options: Options, show: Callable[[Progress], None]) -> Found | str:
    """Return what a search finds to set beside a plan, or else a sentence on why it found nothing."""
    try:
        found = search(study, replace(options, checkpoint=None, resume=False, margins=False), show)
    except (InputError, KeyboardInterrupt) as error:
        return str(error) or "Its search was interrupted."
    return "Its search was stopped." if found.sampled else found
