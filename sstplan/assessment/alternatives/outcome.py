"""A plan in brief, for setting many plans side by side."""

import math
from collections import defaultdict
from dataclasses import asdict
from typing import Any

from sstplan.planning.plan import Plan


def outcome(plan: Plan) -> dict[str, Any]:
    """Sizes count what the search chose, without the study's fixed units. Money counts everything."""
    chosen = [unit for unit in plan.units if not unit.fixed]
    by_technology: dict[str, float] = defaultdict(float)
    for unit in chosen:
        by_technology[unit.technology] += unit.energy_mwh
    energy = sum(by_technology.values(), 0.0)
    winner = max(by_technology, key=by_technology.__getitem__, default=None)
    return {
        "status": plan.status,
        "winner": winner,
        "winner_share": None if winner is None else by_technology[winner] / energy,
        "benefit": plan.benefit,
        "gap": plan.gap if math.isfinite(plan.gap) else None,
        **{key: plan.details["finance"][key] for key in ("capital_cost", "npv", "payback_year")},
        "project_npv": (plan.details.get("project") or {}).get("npv"),
        "plants_mw": sum((each["mw"] for each in plan.details.get("plants", ())), 0.0),
        "energy_mwh": energy,
        "power_mw": sum((unit.power_mw for unit in chosen), 0.0),
        "sites": len({unit.bus for unit in chosen}),
        "lost_load_mwh_per_day": plan.details["lost_load_mwh_per_day"],
        "energy_mwh_by_technology": dict(by_technology),
        "units": [asdict(unit) for unit in plan.units],
        "warnings": list(plan.warnings),
    }


def failure(error: Exception) -> dict[str, Any]:
    return {"status": "failed", "error": str(error) or type(error).__name__}
