"""From what a search found to a checked `Plan`, with its money, its futures and its tables."""

from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sstplan.arrays import Floats
from sstplan.assessment.appraisal.cautions import plan_warnings
from sstplan.assessment.appraisal.finance import CashFlow
from sstplan.assessment.appraisal.income import by_year, charging_cost, money_tables, upgrade_cost
from sstplan.assessment.appraisal.network import drivers
from sstplan.assessment.appraisal.tables import plan_tables, real_shedding
from sstplan.planning.checks.verify import verify
from sstplan.planning.known_baseline import KnownBaseline
from sstplan.planning.model.peaks import demand_bills
from sstplan.planning.options import Options
from sstplan.planning.plan import Plan
from sstplan.planning.schedule import Schedule, capital_by_year, schedule_of
from sstplan.planning.search import Found, overlap_mwh
from sstplan.planning.tree.node import plan_rules
from sstplan.planning.tree.tree import relative_gap
from sstplan.study.planning.basis import describe_basis
from sstplan.study.planning.provenance import provenance
from sstplan.study.planning.scenarios import Scenarios
from sstplan.study.planning.study import Study


def appraise(found: Found, options: Options) -> Plan:
    """Raises `SolverError` if the plan or the baseline fails its arithmetic check."""
    subproblem, problem, cost = found.subproblem, found.subproblem.problem, found.sizing.cost
    study, scenarios, tree = problem.study, problem.system.scenarios, found.tree
    schedule = schedule_of(problem, found.sizing)
    baseline = schedule_of(problem, subproblem.without_storage(plan_rules(subproblem, ())))
    verify(study, scenarios, schedule, cost, problem.system.size_mw)

    cash = _cash_flow(study, scenarios, schedule, baseline, np.ones(len(scenarios)))
    costs = _costs(study, scenarios, schedule)
    costs["investment"] = (
        float(capital_by_year(study, schedule.units) @ study.discount_factors)
        * (1 + study.discount_rate)
        * study.capital_per_day
    )
    details = {
        "baseline_costs": _costs(study, scenarios, baseline),
        "lost_load_mwh_per_day": float(problem.system.weight @ real_shedding(scenarios, schedule).sum(axis=(1, 2))),
        "simultaneous_mwh_per_day": overlap_mwh(subproblem, found.sizing),
        "windows_derived": "windows" not in study.settings["strategy"] and not study.counted,
        **describe_basis(study),
        "value_of_lost_load": study.value_of_lost_load,
        "peaks_mw": [
            demand_bills(scenarios, each, schedule.output[:, :, each.supply])[0].tolist()
            for each in study.demand_charges
        ],
        "upgrades": [
            {
                "branch": study.network.branches[each.branch].label,
                "mw": mw,
                "baseline_mw": before,
                "cost_per_kw": each.cost_per_mw / 1000,
            }
            for each, mw, before in zip(
                study.upgrades, schedule.upgrades.tolist(), baseline.upgrades.tolist(), strict=True
            )
        ],
        "drivers": list(drivers(found, schedule)),
        "named_buses": isinstance(study.network.buses[0].id, str),
        "finance": cash.summary(),
        "futures": _futures(study, scenarios, schedule, baseline),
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
        tables={
            **plan_tables(found, schedule, baseline),
            "cash_flow": pd.DataFrame(cash.table()),
            **money_tables(scenarios, schedule, baseline),
        },
        known_baseline=KnownBaseline.of(problem.system, subproblem.baseline),
    )


def _costs(study: Study, scenarios: Scenarios, schedule: Schedule) -> dict[str, float]:
    costs = {
        part: float(scenarios.probability @ values.mean(axis=1)) + 0.0
        for part, values in schedule.running_costs.items()
    }
    return costs | (
        {"upgrades": upgrade_cost(study, schedule.upgrades) * study.capital_per_day} if study.upgrades else {}
    )


def _cash_flow(study: Study, scenarios: Scenarios, schedule: Schedule, baseline: Schedule, counted: Floats) -> CashFlow:
    """Expected over the scenarios that are `counted`."""
    hours, yearly = scenarios.days.step_hours / scenarios.length, partial(by_year, scenarios, counted)
    saved = [
        (baseline.running_costs[part] - own).mean(axis=1)
        for part, own in schedule.running_costs.items()
        if part != "maintenance"
    ]
    capital = capital_by_year(study, schedule.units)
    capital[0] += upgrade_cost(study, schedule.upgrades - baseline.upgrades)
    return CashFlow(
        capital=capital,
        savings=yearly(np.sum(saved, axis=0)),
        maintenance=yearly(schedule.running_costs["maintenance"].mean(axis=1)),
        charging_cost=yearly(charging_cost(scenarios, schedule).sum(axis=1) / scenarios.length),
        discharged_mwh=yearly(schedule.discharge.sum(axis=(1, 2)) * hours),
        discount_rate=study.discount_rate,
    )


def _futures(study: Study, scenarios: Scenarios, schedule: Schedule, baseline: Schedule) -> list[dict[str, Any]]:
    futures = []
    for number, future in enumerate(study.futures):
        cash = _cash_flow(study, scenarios, schedule, baseline, (scenarios.future == number).astype(float))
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
        if name in found.subproblem.problem.left_out:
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
