"""The tables of a plan. docs/results.md describes their columns."""

from collections.abc import Sequence
from dataclasses import asdict, fields
from typing import Any

import numpy as np
import pandas as pd

from sstplan.arrays import Floats, Ints
from sstplan.assessment.appraisal.income import by_year
from sstplan.battery.strategy import DAYS_PER_YEAR, Strategy
from sstplan.planning.evaluation.evaluate import Evaluation
from sstplan.planning.evaluation.ledger import Ledger, link_ratings_mw
from sstplan.planning.margins.break_even import Entry
from sstplan.planning.plan import Unit
from sstplan.planning.schedule import years_of_service
from sstplan.planning.search import Found
from sstplan.planning.tree.tree import Progress
from sstplan.study.planning.scenarios import Scenarios

DIGITS = 8
"""Significant digits of a table's largest value; what lies below is the solver's rounding."""
MOST_DISPATCH_ROWS = 250_000
"""A longer table of the units' dispatch is cut to the days that the tables of prices and flows have."""


def plan_tables(found: Found, baseline: Ledger) -> dict[str, pd.DataFrame]:
    best, ledger = found.best, found.best.audit.ledger
    study, days = best.problem.study, best.problem.scenarios.daily()
    network, shown = study.network, np.flatnonzero(best.shown[days.day])
    links = [each.label for each in network.branches] + [each.label for each in network.dc_lines]
    shown_days = days.take(shown)
    long = len(best.design.units) * len(days) * days.steps > MOST_DISPATCH_ROWS
    return {
        "units": _units(best.design.units, len(study.windows)),
        "dispatch": _dispatch(days, shown if long else np.arange(len(days)), best.design.units, ledger),
        "prices": _wide(shown_days, ledger.price, [f"bus {bus.id}" for bus in network.buses]),
        "flows": _wide(shown_days, ledger.flow, links),
        "system": _system(days, ledger, baseline),
        "capacity": _capacity(best),
        "buses": _buses(days, ledger, baseline),
        "branches": _branches(days, ledger, baseline),
        "days": pd.DataFrame({"day": days.days.labels, "weight": days.days.weights}),
        "candidates": _records(Entry, found.margins.entries),
        "strategies": pd.DataFrame(found.margins.surface, columns=["soc", "dod", "profit_per_mwh_day"]),
        "trace": _records(Progress, found.trace).replace([np.inf, -np.inf], np.nan),
    }


def _records(kind: Any, rows: Sequence[Any]) -> pd.DataFrame:
    return pd.DataFrame([asdict(row) for row in rows], columns=[each.name for each in fields(kind)])


def _rounded(values: Floats) -> Floats:
    largest = float(max(values.max(initial=0), -values.min(initial=0)))
    rounded = np.round(values, min(DIGITS - 1 - int(np.floor(np.log10(largest or 1))), 12))
    rounded += 0.0  # This turns -0.0 into 0.0.
    return rounded


def _periods(days: Scenarios) -> dict[str, np.ndarray]:
    """Return the columns that say which step of these days each row is."""
    futures = np.array([future.name for future in days.study.futures], dtype=object)
    return {
        "future": futures[days.future].repeat(days.steps),
        "year": (days.year + 1).repeat(days.steps),
        "day": np.array(days.days.labels, dtype=object)[days.day].repeat(days.steps),
        "hour": np.tile(np.arange(days.steps) * days.days.step_hours, len(days)),
    }


def _wide(days: Scenarios, values: Floats, names: Sequence[str]) -> pd.DataFrame:
    """Return a table with a row for each step, from values by day, step and name."""
    table = pd.DataFrame(_rounded(values).reshape(len(days) * days.steps, len(names)), columns=list(names), copy=False)
    for position, (name, column) in enumerate(_periods(days).items()):
        table.insert(position, name, column, allow_duplicates=True)
    return table


def _units(units: Sequence[Unit], windows: int) -> pd.DataFrame:
    table = _records(Unit, units)
    at = table.columns.get_loc("dod")
    for window in reversed(range(windows)):
        table.insert(at, f"dod_{window + 1}", [unit.dod[window] for unit in units])
    return table.drop(columns="dod").astype({"last_year": "Int64"})


def _dispatch(days: Scenarios, rows: Ints, units: Sequence[Unit], ledger: Ledger) -> pd.DataFrame:
    count = len(rows) * days.steps

    def by_unit(values: Floats) -> Floats:
        return _rounded(values[rows]).reshape(count, len(units)).T.ravel()

    table = {name: np.tile(column, len(units)) for name, column in _periods(days.take(rows)).items()}
    table["bus"] = np.repeat([unit.bus for unit in units], count)
    table["technology"] = np.array([unit.technology for unit in units], dtype=object).repeat(count)
    table["charge_mw"] = by_unit(ledger.charge)
    table["discharge_mw"] = by_unit(ledger.discharge)
    table["stored_mwh"] = by_unit(ledger.stored)
    floors = [days.study.technologies[unit.technology].min_soc for unit in units]
    table["soc"] = by_unit(ledger.stored / [unit.energy_mwh for unit in units] + floors)
    table["build_year"] = np.repeat([unit.build_year for unit in units], count)
    for product, reserve in enumerate(days.study.reserves):
        table[f"reserve_{reserve.name}_mw"] = by_unit(ledger.reserves[..., product])
    return pd.DataFrame(table, copy=False)


def _system(days: Scenarios, plan: Ledger, baseline: Ledger) -> pd.DataFrame:
    columns = plan.system | {f"baseline_{name}": baseline.system[name] for name in ("curtailed_mw", "lost_load_mw")}
    return _wide(days, np.stack(list(columns.values()), axis=2), list(columns))


def _capacity(evaluation: Evaluation) -> pd.DataFrame:
    problem, design, audit, rows = evaluation.problem, evaluation.design, evaluation.audit, []
    study, days, ledger = problem.study, problem.scenarios.daily(), audit.ledger
    activated = ledger.reserves @ [each.activation for each in study.reserves]
    for row, (unit, column, firm) in enumerate(zip(design.units, design.columns, design.firm, strict=True)):
        technology, ages = study.technologies[unit.technology], np.arange(study.life.years) + 2 - unit.build_year
        at_end = Strategy(unit.soc, unit.dod, unit.taper).capacity(
            technology, study.windows, DAYS_PER_YEAR * np.maximum(ages, 0), study.candidate(unit.place).worn
        )
        eta, share = technology.efficiency, problem.grid(column.candidate).capacity(column.strategy)
        into, out = (each[:, :, row] + activated[:, :, row] for each in (ledger.charge, ledger.discharge))
        cycles = by_year(days, (eta * into + out / eta).mean(axis=1) * 24 / 2 / unit.energy_mwh)
        per_discharged = 2 / eta if study.yearly else 1 + eta**-2
        price = by_year(days, audit.wear_price[:, row] * per_discharged)
        worth = by_year(days, audit.capacity_worth[:, row])
        by_column = (share, share * unit.energy_mwh, at_end, 0 * share + technology.end_of_life, cycles, firm)
        values = np.column_stack([*by_column, np.maximum(price, 0) / DAYS_PER_YEAR, worth / DAYS_PER_YEAR]).tolist()
        years = range(study.life.years)[years_of_service(study, unit)]
        rows += [(unit.bus, unit.technology, year + 1, *values[year], unit.build_year) for year in years]
    names = [
        "capacity",
        "capacity_mwh",
        "capacity_at_year_end",
        "end_of_life",
        "cycles",
        "firm_mw",
        "wear_price_per_mwh",
    ]
    return pd.DataFrame(rows, columns=["bus", "technology", "year", *names, "capacity_worth_per_mwh_day", "build_year"])


def _buses(days: Scenarios, plan: Ledger, baseline: Ledger) -> pd.DataFrame:
    rows = [(bus.id, bus.name, bus.area, *(bus.position or (np.nan, np.nan))) for bus in days.study.network.buses]
    table = pd.DataFrame(rows, columns=["bus", "name", "area", "x", "y"])
    table["peak_demand_mw"] = _rounded(plan.buses["peak_demand_mw"].max(axis=0))
    for prefix, each in (("", plan.buses), ("baseline_", baseline.buses)):
        table[f"{prefix}mean_price"] = _rounded(days.probability @ each["mean_price"])
        table[f"{prefix}daily_spread"] = _rounded(days.probability @ each["daily_spread"])
        table[f"{prefix}lost_load_mwh_per_day"] = days.probability @ each["lost_load_mwh"]
    return table


def _branches(days: Scenarios, plan: Ledger, baseline: Ledger) -> pd.DataFrame:
    study = days.study
    rows = [(each.label, each.from_bus, each.to_bus) for each in study.network.branches]
    rows += [(each.label, each.from_bus, each.to_bus) for each in study.network.dc_lines]
    table, rate = (
        pd.DataFrame(rows, columns=["label", "from_bus", "to_bus"]),
        link_ratings_mw(study, np.zeros(len(study.upgrades))),
    )
    table["rate_mw"] = np.where(np.isinf(rate), np.nan, rate)
    for prefix, each in (("", plan.links), ("baseline_", baseline.links)):
        table[f"{prefix}peak_flow_mw"] = _rounded(each["peak_flow_mw"].max(axis=0))
        table[f"{prefix}congested_share"] = _rounded(days.probability @ each["congested_share"])
    return table
