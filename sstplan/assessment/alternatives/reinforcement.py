"""A battery or a stronger line: the best plan with either alone, beside the one with both."""

from collections.abc import Callable
from dataclasses import replace

from sstplan.assessment.alternatives.variants import second_search
from sstplan.planning.options import Options
from sstplan.planning.plan import Plan
from sstplan.planning.tree.tree import Progress
from sstplan.study.planning.basis import on_basis
from sstplan.study.planning.study import Study


def with_either_alone(study: Study, plan: Plan, options: Options, show: Callable[[Progress], None]) -> Plan:
    if not (study.upgrades and study.candidates and plan.status == "optimal"):
        return plan
    alone = second_search(replace(on_basis(study, plan.windows, plan.details), upgrades=()), options, show)
    if isinstance(alone, str):
        return replace(plan, warnings=(*plan.warnings, f"The best plan without upgrades was not found. {alone}"))
    neither, storage_only = map(study.finance.after_tax, (alone.best.baselines.cost, alone.best.cost))
    upgrades = plan.details["upgrades"]
    proven = "" if alone.status == "optimal" else ", best found"
    ways = (
        ("Neither", 0.0, 0.0, neither),
        (f"Storage only{proven}", float(alone.best.design.sizes[:, 0].sum()), 0.0, storage_only),
        ("Upgrades only", 0.0, sum(each["baseline_mw"] for each in upgrades), plan.baseline_cost),
        ("Both", sum(unit.energy_mwh for unit in plan.units), sum(each["mw"] for each in upgrades), plan.cost),
    )
    rows = [
        {"label": label, "energy_mwh": energy, "upgrades_mw": mw, "cost": cost, "saving": neither - cost}
        for label, energy, mw, cost in ways
    ]
    return replace(plan, details={**plan.details, "storage_or_upgrades": rows})
