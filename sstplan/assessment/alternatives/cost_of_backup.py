"""What backup costs: the best plan without it, beside the one with it."""

from collections.abc import Callable
from dataclasses import replace

from sstplan.assessment.alternatives.variants import second_search
from sstplan.planning.options import Options
from sstplan.planning.plan import Plan
from sstplan.planning.tree.tree import Progress
from sstplan.study.planning.study import Study


def with_cost_of_backup(study: Study, plan: Plan, options: Options, show: Callable[[Progress], None]) -> Plan:
    if not (study.backup and plan.status == "optimal"):
        return plan
    found = second_search(replace(study, backup=None, windows=() if plan.counted else plan.windows), options, show)
    if isinstance(found, str):
        return replace(plan, warnings=(*plan.warnings, f"The best plan without backup was not found. {found}"))
    extra = max(plan.cost - study.finance.after_tax(found.best.cost), 0.0)
    energy, power = found.best.design.sizes.sum(axis=0).tolist()
    backup = {
        "cost_per_day": extra,
        "present_cost": extra / study.finance.per_day(1.0),
        "energy_mwh_without": energy,
        "power_mw_without": power,
        "status_without": found.status,
    }
    return replace(plan, details={**plan.details, "backup": backup})
