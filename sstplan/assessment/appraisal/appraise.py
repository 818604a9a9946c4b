"""From what a search found to a checked `Plan`, with its money, its futures and its tables."""

from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sstplan.arrays import Floats
from sstplan.assessment.appraisal.cautions import overlap_of, plan_warnings
from sstplan.assessment.appraisal.finance import CashFlow
from sstplan.assessment.appraisal.income import by_year, has_bills, money_tables
from sstplan.assessment.appraisal.network import drivers
from sstplan.assessment.appraisal.tables import plan_tables
from sstplan.planning.checks.verify import verify_cost
from sstplan.planning.evaluation.evaluate import Evaluation
from sstplan.planning.evaluation.ledger import Ledger
from sstplan.planning.model.peaks import demand_bills
from sstplan.planning.options import Options
from sstplan.planning.plan import Plan
from sstplan.planning.schedule import capital_by_year, traded_supplies
from sstplan.planning.search import Found
from sstplan.planning.tree.tree import relative_gap
from sstplan.study.planning.basis import describe_basis
from sstplan.study.planning.provenance import provenance
from sstplan.study.planning.scenarios import Scenarios


def appraise(found: Found, options: Options) -> Plan:
    """Raises `SolverError` if the parts of the plan's cost do not add up to it."""
    best, ledger, baseline = found.best, found.best.audit.ledger, found.best.baselines.ledger
    design, study, scenarios = best.design, best.problem.study, best.problem.scenarios
    days, margins = scenarios.daily(), found.margins
    cash, costs = _cash_flow(best, baseline, np.ones(len(days))), _costs(days, ledger, design.upgrades)
    capital = float(capital_by_year(study, design.units) @ study.discount_factors) * (1 + study.discount_rate)
    costs["investment"] = capital * study.capital_per_day
    verify_cost(list(costs.values()), best.cost)
    imports = [ledger.traded[:, :, traded_supplies(study).index(each.supply)] for each in study.demand_charges]
    details = {
        "baseline_costs": _costs(days, baseline, best.baselines.upgrades),
        "lost_load_mwh_per_day": float(days.probability @ ledger.buses["lost_load_mwh"].sum(axis=1)),
        "simultaneous_mwh_per_day": overlap_of(best),
        "windows_derived": "windows" not in study.settings["strategy"] and not study.counted,
        **describe_basis(study.watching(best.watched)),
        "value_of_lost_load": study.value_of_lost_load,
        "peaks_mw": [
            demand_bills(scenarios, charge, imported.reshape(len(scenarios), -1))[0].tolist()
            for charge, imported in zip(study.demand_charges, imports, strict=True)
        ],
        "upgrades": [
            {
                "branch": study.network.branches[each.branch].label,
                "mw": mw,
                "baseline_mw": before,
                "cost_per_kw": each.cost_per_mw / 1000,
            }
            for each, mw, before in zip(
                study.upgrades, design.upgrades.tolist(), best.baselines.upgrades.tolist(), strict=True
            )
        ],
        "drivers": list(drivers(best)),
        "named_buses": isinstance(study.network.buses[0].id, str),
        "finance": cash.summary(),
        "futures": _futures(best, baseline),
        "limits": [asdict(shadow_price) for shadow_price in margins.shadow_prices],
        "closest_candidate": asdict(margins.entries[0]) if margins.entries else None,
        "selection": _selection(found),
        "technologies": {name: asdict(technology) for name, technology in study.technologies.items()},
        "representative_days": study.profiles.reduction,
        "search": {
            "gap": options.gap,
            "solver": options.solver,
            "workers": found.workers,
            "seconds": found.trace[-1].seconds,
            "nodes": found.effort.nodes,
            "solves": found.effort.solves,
            "failed_solves": found.effort.failures,
            "scenarios": len(scenarios),
            "candidates": len(best.problem.candidates),
            "stages": found.stages,
            "sampled": found.sampled,
        },
    }
    return Plan(
        name=study.name,
        currency=study.currency,
        status=found.status,
        baseline_cost=best.baselines.cost,
        cost=best.cost,
        lower_bound=found.lower_bound,
        gap=relative_gap(best.cost, found.lower_bound, best.baselines.cost),
        costs=costs,
        units=design.units,
        windows=study.windows,
        warnings=tuple(plan_warnings(found, baseline)),
        details=details,
        inputs=provenance(study),
        tables={
            **plan_tables(found, baseline),
            "cash_flow": pd.DataFrame(cash.table()),
            **money_tables(scenarios, ledger, baseline, has_bills(study) and not found.sampled),
        },
        known_baseline=best.baselines if study.profiles.days is study.profiles.all_days else None,
    )


def _costs(days: Scenarios, ledger: Ledger, upgrades_mw: Floats) -> dict[str, float]:
    study, costs = days.study, {part: float(days.probability @ each) + 0.0 for part, each in ledger.costs.items()}
    return costs | ({"upgrades": study.upgrade_cost(upgrades_mw) * study.capital_per_day} if study.upgrades else {})


def _cash_flow(evaluation: Evaluation, baseline: Ledger, counted: Floats) -> CashFlow:
    """Return the cash flow that is expected over the days that are `counted`."""
    study, design, ledger = evaluation.problem.study, evaluation.design, evaluation.audit.ledger
    yearly = partial(by_year, evaluation.problem.scenarios.daily(), counted)
    saved = [baseline.costs[part] - own for part, own in ledger.costs.items() if part != "maintenance"]
    capital = capital_by_year(study, design.units)
    capital[0] += study.upgrade_cost(design.upgrades - evaluation.baselines.upgrades)
    return CashFlow(
        capital=capital,
        savings=yearly(np.sum(saved, axis=0)),
        maintenance=yearly(ledger.costs["maintenance"]),
        charging_cost=yearly(ledger.charging_cost),
        discharged_mwh=yearly(ledger.discharge.sum(axis=(1, 2)) * study.profiles.days.step_hours),
        discount_rate=study.discount_rate,
    )


def _futures(evaluation: Evaluation, baseline: Ledger) -> list[dict[str, Any]]:
    study, days, futures = evaluation.problem.study, evaluation.problem.scenarios.daily(), []
    for number, future in enumerate(study.futures):
        cash = _cash_flow(evaluation, baseline, (days.future == number).astype(float))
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


def _selection(found: Found) -> list[dict[str, Any]]:
    """For each technology: how much is built; or its best bus, its break-even cost there and why it lost."""
    rows = []
    for name, technology in found.best.problem.study.technologies.items():
        built = sum(unit.energy_mwh for unit in found.best.design.units if unit.technology == name)
        best = None if built else next((entry for entry in found.margins.entries if entry.technology == name), None)
        gains = found.margins.property_gains.get(name, {})
        reason = max(gains, key=gains.__getitem__, default=None)
        if name in found.best.problem.left_out:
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
