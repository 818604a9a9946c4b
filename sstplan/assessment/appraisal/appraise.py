"""From what a search found to a checked `Plan`, with its money, its futures and its tables."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sstplan.arrays import Floats
from sstplan.assessment.appraisal.bills import bills_by_day, bills_table, has_bills
from sstplan.assessment.appraisal.cautions import overlap_of, plan_warnings
from sstplan.assessment.appraisal.income import by_year, income_table, savings_by_part, supplies_table
from sstplan.assessment.appraisal.investment import Investment, YearlyFigures
from sstplan.assessment.appraisal.network import drivers
from sstplan.assessment.appraisal.outcomes import Savings, outcomes
from sstplan.assessment.appraisal.price_assumptions import price_assumptions
from sstplan.assessment.appraisal.tables import plan_tables
from sstplan.battery.strategy import DAYS_PER_YEAR
from sstplan.planning.checks.verify import verify_cost
from sstplan.planning.evaluation.evaluate import Evaluation
from sstplan.planning.evaluation.ledger import Ledger
from sstplan.planning.options import Options
from sstplan.planning.plan import Plan
from sstplan.planning.schedule import traded_supplies
from sstplan.planning.search import Found
from sstplan.planning.tree.tree import relative_gap
from sstplan.study.planning.basis import describe_basis
from sstplan.study.planning.provenance import provenance
from sstplan.study.planning.scenarios import Scenarios


def appraise(found: Found, options: Options) -> Plan:
    """Raises `SolverError` if the parts of the plan's cost do not add up to it."""
    best, ledger, baseline = found.best, found.best.audit.ledger, found.best.baselines.ledger
    design, study, scenarios = best.design, best.problem.study, best.problem.scenarios
    days, margins, after_tax = scenarios.daily(), found.margins, study.finance.after_tax
    investment = Investment(study, design.units, design.added_mw, best.baselines.added_mw)
    yearly, costs = _yearly_figures(best, baseline), investment.costs(_running_costs(days, ledger))
    verify_cost(list(costs.values()), after_tax(best.cost))
    nothing = _with_nothing_built(found, baseline)
    baseline_savings = by_year(days, nothing.daily_cost - baseline.daily_cost) if nothing else None
    bills = bills_table(scenarios, ledger.traded, baseline.traded) if has_bills(study) and not found.sampled else None
    imports = [ledger.traded[:, :, traded_supplies(study).index(each.supply)] for each in study.demand_charges]
    details = {
        "baseline_costs": investment.baseline_costs(_running_costs(days, baseline)),
        "lost_load_mwh_per_day": float(days.probability @ ledger.buses["lost_load_mwh"].sum(axis=1)),
        "simultaneous_mwh_per_day": overlap_of(best),
        "windows_derived": "windows" not in study.settings["strategy"] and not study.counted,
        **describe_basis(study.watching(best.watched)),
        "value_of_lost_load": study.value_of_lost_load,
        "peaks_mw": [
            charge.peaks(imported.reshape(len(scenarios), -1)).tolist()
            for charge, imported in zip(study.demand_charges, imports, strict=True)
        ],
        **investment.expansions(),
        "drivers": list(drivers(best)),
        "named_buses": isinstance(study.network.buses[0].id, str),
        **investment.details(yearly, baseline_savings),
        **_outcomes(best, baseline, nothing, investment),
        "prices": price_assumptions(study),
        "limits": [asdict(each) | {"saving_per_day": after_tax(each.saving_per_day)} for each in margins.shadow_prices],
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
        baseline_cost=after_tax(best.baselines.cost),
        cost=after_tax(best.cost),
        lower_bound=after_tax(found.lower_bound),
        gap=relative_gap(best.cost, found.lower_bound, best.baselines.cost),
        costs=costs,
        units=design.units,
        windows=study.windows,
        warnings=tuple(plan_warnings(found, baseline, bills)),
        details=details,
        inputs=provenance(study),
        tables={
            **plan_tables(found, baseline),
            **{name: pd.DataFrame(each) for name, each in investment.tables(yearly, baseline_savings).items()},
            "income": income_table(savings_by_part(days, ledger, baseline)),
            "supplies": supplies_table(study, _supplied_mwh(days, ledger), _supplied_mwh(days, baseline)),
            **({} if bills is None else {"bills": bills}),
        },
        known_baseline=tuple(each for each in (best.baselines, found.unexpanded) if each),
    )


def _running_costs(days: Scenarios, ledger: Ledger) -> dict[str, float]:
    return {part: float(days.probability @ each) for part, each in ledger.costs.items()}


def _supplied_mwh(days: Scenarios, ledger: Ledger) -> Floats:
    """Return each supply's energy, by future and year."""
    study, weights = days.study, days.days.weights
    by_day = ledger.supplied_mwh.reshape(len(study.futures), study.life.years, len(weights), -1)
    return DAYS_PER_YEAR * np.asarray(np.average(by_day, axis=2, weights=weights))


def _yearly_figures(evaluation: Evaluation, baseline: Ledger) -> YearlyFigures:
    """Return the figures that are expected over the futures."""
    days, ledger = evaluation.problem.scenarios.daily(), evaluation.audit.ledger
    yearly = partial(by_year, days)
    return YearlyFigures(
        savings=np.sum(list(savings_by_part(days, ledger, baseline).values()), axis=0),
        maintenance=yearly(ledger.costs["maintenance"]),
        charging_cost=yearly(ledger.charging_cost),
        discharged_mwh=yearly(ledger.discharge.sum(axis=(1, 2)) * days.days.step_hours),
    )


def _with_nothing_built(found: Found, baseline: Ledger) -> Ledger | None:
    """Return the years with no storage and no expansion, if known. Without expansions, that is the baseline."""
    if found.unexpanded is None:
        return None
    return found.unexpanded.ledger if found.best.problem.study.expansions else baseline


def _outcomes(best: Evaluation, baseline: Ledger, nothing: Ledger | None, investment: Investment) -> dict[str, Any]:
    scenarios, ledger, study = best.problem.scenarios, best.audit.ledger, investment.study
    shape, weights = (len(study.futures), study.life.years, -1), scenarios.days.weights

    def yearly(daily: Floats) -> Floats:
        return DAYS_PER_YEAR * np.asarray(np.average(daily.reshape(shape), axis=2, weights=weights))

    def saved(cost: Callable[[Ledger], Floats]) -> Savings:
        return Savings(cost(baseline) - cost(ledger), cost(nothing) - cost(baseline) if nothing else None)

    def by_day() -> Savings:
        return saved(lambda each: each.daily_cost.reshape(shape) + bills_by_day(scenarios, each.traded).reshape(shape))

    running = saved(lambda each: yearly(each.daily_cost - each.costs["maintenance"]))
    every_day = len(weights) == len(study.profiles.all_days.labels)
    return outcomes(investment, running, yearly(ledger.costs["maintenance"]), by_day if every_day else None)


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
