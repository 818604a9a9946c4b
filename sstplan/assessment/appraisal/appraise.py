"""From what a search found to a checked `Plan`, with its money, its futures and its tables."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from sstplan.arrays import Floats
from sstplan.assessment.appraisal.cautions import plan_warnings
from sstplan.assessment.appraisal.finance import CashFlow
from sstplan.assessment.appraisal.tables import plan_tables, real_shedding
from sstplan.battery.strategy import DAYS_PER_YEAR
from sstplan.grid.network import Polynomial
from sstplan.planning.checks.verify import verify
from sstplan.planning.plan import Plan
from sstplan.planning.schedule import Schedule, schedule_of
from sstplan.planning.search import Found, Options, overlap_mwh
from sstplan.planning.tree.node import plan_rules
from sstplan.planning.tree.tree import relative_gap
from sstplan.study.planning.provenance import provenance
from sstplan.study.planning.scenarios import Scenarios


def appraise(found: Found, options: Options) -> Plan:
    """Raises `SolverError` if the plan or the baseline fails its arithmetic check."""
    subproblem, problem, cost = found.subproblem, found.subproblem.problem, found.sizing.cost
    study, scenarios, tree = problem.study, problem.system.scenarios, found.tree
    schedule = schedule_of(problem, found.sizing)
    baseline = schedule_of(problem, subproblem.without_storage(plan_rules(subproblem, ())))
    verify(study, scenarios, schedule, cost, problem.system.size_mw)

    costs = {part: float(scenarios.probability @ values) for part, values in schedule.running_costs.items()}
    costs["maintenance"] += schedule.fixed_om_per_year / DAYS_PER_YEAR
    costs["investment"] = schedule.capital_cost * study.capital_per_day
    cash = _cash_flow(scenarios, schedule, baseline, np.ones(len(scenarios)))
    details = {
        "baseline_costs": {
            part: float(scenarios.probability @ values) for part, values in baseline.running_costs.items()
        },
        "lost_load_mwh_per_day": float(problem.system.weight @ real_shedding(scenarios, schedule).sum(axis=(1, 2))),
        "simultaneous_mwh_per_day": overlap_mwh(subproblem, found.sizing),
        "windows_derived": "windows" not in study.settings["strategy"],
        "finance": cash.summary(),
        "futures": _futures(scenarios, schedule, baseline),
        "limits": [asdict(shadow_price) for shadow_price in found.shadow_prices],
        "closest_candidate": asdict(found.entries[0]) if found.entries else None,
        "selection": _selection(found, schedule),
        "technologies": {name: asdict(technology) for name, technology in study.technologies.items()},
        "representative_days": study.profiles.reduction,
        "search": {
            "gap": options.gap,
            "solver": options.solver,
            "workers": found.workers,
            "seconds": tree.trace[-1].seconds,
            "nodes": tree.nodes,
            "solves": tree.solves,
            "failed_solves": tree.failures,
            "scenarios": len(scenarios),
            "candidates": len(problem.candidates),
        },
    }
    return Plan(
        name=study.name,
        currency=study.currency,
        status=found.status,
        baseline_cost=subproblem.baseline_cost,
        cost=cost,
        lower_bound=found.lower_bound,
        gap=relative_gap(cost, found.lower_bound, subproblem.baseline_cost),
        costs=costs,
        units=schedule.units,
        windows=study.windows,
        warnings=tuple(plan_warnings(found, schedule, baseline)),
        details=details,
        inputs=provenance(study),
        tables={**plan_tables(found, schedule, baseline), "cash_flow": pd.DataFrame(cash.table())},
    )


def _cash_flow(scenarios: Scenarios, schedule: Schedule, baseline: Schedule, counted: Floats) -> CashFlow:
    """Expected over the scenarios that are `counted`."""
    study, hours = scenarios.study, scenarios.days.step_hours
    chance = scenarios.probability * counted

    def yearly(daily: Floats) -> Floats:
        return DAYS_PER_YEAR * np.bincount(scenarios.year, chance * daily) / np.bincount(scenarios.year, chance)

    parts = [part for part in schedule.running_costs if part != "maintenance"]
    return CashFlow(
        capital_cost=schedule.capital_cost,
        savings=yearly(np.sum([baseline.running_costs[part] - schedule.running_costs[part] for part in parts], axis=0)),
        maintenance=yearly(schedule.running_costs["maintenance"]) + schedule.fixed_om_per_year,
        charging_cost=yearly((_charging_price(scenarios, schedule) * schedule.charge).sum(axis=(1, 2)) * hours),
        discharged_mwh=yearly(schedule.discharge.sum(axis=(1, 2)) * hours),
        discount_rate=study.discount_rate,
    )


def _charging_price(scenarios: Scenarios, schedule: Schedule) -> Floats:
    """Each unit's nodal price; at a market no more than its price, since nobody is paid for a full connection."""
    study, price = scenarios.study, schedule.price.copy()
    offered = scenarios.series_price()
    for row, supply in enumerate(study.supplies):
        if supply.kind == "market" and supply.max_mw > 0 and isinstance(supply.cost, Polynomial):
            bus, asked = study.network.index[supply.bus], offered[:, :, row] + supply.cost.linear
            price[:, :, bus] = np.minimum(price[:, :, bus], asked * scenarios.cost_factor()[:, :, row])
    return price[:, :, [study.network.index[unit.bus] for unit in schedule.units]]


def _futures(scenarios: Scenarios, schedule: Schedule, baseline: Schedule) -> list[dict[str, Any]]:
    study, futures = scenarios.study, []
    for number, future in enumerate(study.futures):
        cash = _cash_flow(scenarios, schedule, baseline, (scenarios.future == number).astype(float))
        benefit = cash.npv * study.capital_per_day
        futures.append(
            {
                "name": future.name,
                "probability": future.probability,
                "benefit": benefit,
                "npv": cash.npv,
                "irr": cash.irr,
            }
        )
    return futures


def _selection(found: Found, schedule: Schedule) -> list[dict[str, Any]]:
    """For each technology: how much is built; or its best bus, its break-even cost there and why it lost."""
    rows = []
    for name, technology in found.subproblem.problem.study.technologies.items():
        built = sum(unit.energy_mwh for unit in schedule.units if unit.technology == name)
        best = None if built else next((entry for entry in found.entries if entry.technology == name), None)
        gains = found.property_gains.get(name, {})
        reason = max(gains, key=gains.__getitem__, default=None)
        if not len(found.subproblem.problem.grids[name]):
            reason = "end of life"
        elif best is not None and best.reduction == 0:
            reason = "limits or gap"
        rows.append(
            {
                "technology": name,
                "energy_mwh": built,
                "energy_cost_per_kwh": technology.energy_cost_per_kwh,
                "bus": best and best.bus,
                "break_even_cost_per_kwh": best and best.break_even_cost_per_kwh,
                "reason": reason,
                "gains_per_mwh_day": gains,
            }
        )
    return rows
