"""The tables of a plan. docs/results.md describes their columns."""

from collections.abc import Sequence
from dataclasses import asdict, fields
from typing import Any

import numpy as np
import pandas as pd

from sstplan.arrays import Floats
from sstplan.assessment.appraisal.income import by_year
from sstplan.battery.strategy import DAYS_PER_YEAR, Strategy
from sstplan.planning.margins.break_even import Entry
from sstplan.planning.model.unit import evaluate
from sstplan.planning.plan import Unit
from sstplan.planning.schedule import Schedule, unit_order, years_of_service
from sstplan.planning.search import Found
from sstplan.planning.tree.tree import Progress
from sstplan.study.planning.scenarios import Scenarios
from sstplan.study.planning.study import Study

DIGITS = 8
"""Significant digits of a table's largest value; what lies below is the solver's rounding."""


def plan_tables(found: Found, schedule: Schedule, baseline: Schedule) -> dict[str, pd.DataFrame]:
    study, scenarios = found.subproblem.problem.study, found.subproblem.problem.system.scenarios
    network, periods = study.network, _periods(scenarios)
    links = [each.label for each in network.branches] + [each.label for each in network.dc_lines]
    return {
        "units": _units(schedule.units, len(study.windows)),
        "dispatch": _dispatch(study, periods, schedule),
        "prices": _wide(periods, schedule.price, [f"bus {bus.id}" for bus in network.buses]),
        "flows": _wide(periods, np.concatenate([schedule.flow, schedule.dc_flow], axis=2), links),
        "system": _system(periods, scenarios, schedule, baseline),
        "capacity": _capacity(found, schedule),
        "buses": _buses(scenarios, schedule, baseline),
        "branches": _branches(scenarios, schedule, baseline),
        "days": pd.DataFrame({"day": scenarios.days.labels, "weight": scenarios.days.weights}),
        "candidates": _records(Entry, found.entries),
        "strategies": pd.DataFrame(found.surface, columns=["soc", "dod", "profit_per_mwh_day"]),
        "trace": _records(Progress, found.tree.trace).replace([np.inf, -np.inf], np.nan),
    }


def _records(kind: Any, rows: Sequence[Any]) -> pd.DataFrame:
    return pd.DataFrame([asdict(row) for row in rows], columns=[each.name for each in fields(kind)])


def _rounded(values: Floats) -> Floats:
    largest = float(np.abs(values).max(initial=0))
    return np.round(values, min(DIGITS - 1 - int(np.floor(np.log10(largest))), 12)) + 0.0 if largest else values


def _periods(scenarios: Scenarios) -> pd.DataFrame:
    steps, futures = scenarios.steps, np.array([future.name for future in scenarios.study.futures], dtype=object)
    return pd.DataFrame(
        {
            "future": futures[scenarios.future].repeat(steps),
            "year": (scenarios.year + 1).repeat(steps),
            "day": np.array(scenarios.days.labels, dtype=object)[
                (scenarios.day[:, None] + np.arange(scenarios.length)).ravel()
            ].repeat(scenarios.days.steps),
            "hour": np.tile(
                np.arange(scenarios.days.steps) * scenarios.days.step_hours, len(scenarios) * scenarios.length
            ),
        }
    )


def _wide(periods: pd.DataFrame, values: Floats, names: Sequence[str]) -> pd.DataFrame:
    return pd.concat(
        [periods, pd.DataFrame(_rounded(values).reshape(len(periods), len(names)), columns=list(names))], axis=1
    )


def _units(units: Sequence[Unit], windows: int) -> pd.DataFrame:
    table = _records(Unit, units)
    at = table.columns.get_loc("dod")
    for window in reversed(range(windows)):
        table.insert(at, f"dod_{window + 1}", [unit.dod[window] for unit in units])
    return table.drop(columns="dod").astype({"last_year": "Int64"})


def _dispatch(study: Study, periods: pd.DataFrame, schedule: Schedule) -> pd.DataFrame:
    units, count = schedule.units, len(periods)
    table = periods.iloc[np.tile(np.arange(count), len(units))].reset_index(drop=True)
    table["bus"] = np.repeat([unit.bus for unit in units], count)
    table["technology"] = np.array([unit.technology for unit in units], dtype=object).repeat(count)
    soc = schedule.stored / [unit.energy_mwh for unit in units]
    for name, values in (
        ("charge_mw", schedule.charge),
        ("discharge_mw", schedule.discharge),
        ("stored_mwh", schedule.stored),
        ("soc", soc),
    ):
        table[name] = _rounded(values).reshape(count, len(units)).T.ravel()
    table["build_year"] = np.repeat([unit.build_year for unit in units], count)
    for reserve, values in zip(study.reserves, schedule.reserves, strict=True):
        table[f"reserve_{reserve.name}_mw"] = _rounded(values).reshape(count, len(units)).T.ravel()
    return table


def curtailed_mw(scenarios: Scenarios, output: Floats) -> Floats:
    """What the supplies with an availability series could have added, by scenario and step."""
    variable = [
        row
        for row, supply in enumerate(scenarios.study.supplies)
        if supply.availability is not None and not supply.feed_in
    ]
    return (scenarios.output_range_mw()[1] - output)[:, :, variable].sum(axis=2)


def _system(periods: pd.DataFrame, scenarios: Scenarios, schedule: Schedule, baseline: Schedule) -> pd.DataFrame:
    kinds = np.array(["renewable" if each.availability else each.kind for each in scenarios.study.supplies])
    constant = sum(bus.constant_mw for bus in scenarios.study.network.buses)
    columns = {
        "demand_mw": scenarios.demand_mw().sum(axis=2) + constant,
        **{
            f"{kind}_mw": schedule.output[:, :, kinds == kind].sum(axis=2)
            for kind in ("generator", "renewable", "market")
        },
        "storage_mw": (schedule.discharge - schedule.charge).sum(axis=2),
        **({"stores_mw": (schedule.stores @ [1, -1, 0]).sum(axis=2)} if schedule.stores.size else {}),
        "curtailed_mw": curtailed_mw(scenarios, schedule.output),
        "lost_load_mw": schedule.shed.sum(axis=2),
        "baseline_curtailed_mw": curtailed_mw(scenarios, baseline.output),
        "baseline_lost_load_mw": baseline.shed.sum(axis=2),
    }
    return _wide(periods, np.stack(list(columns.values()), axis=2), list(columns))


def _capacity(found: Found, schedule: Schedule) -> pd.DataFrame:
    problem, sizing, rows = found.subproblem.problem, found.sizing, []
    study, scenarios = problem.study, problem.system.scenarios
    for unit, row, firm in zip(schedule.units, unit_order(problem, sizing), schedule.firm, strict=True):
        technology, column = study.technologies[unit.technology], sizing.columns[row]
        days = DAYS_PER_YEAR * np.maximum(np.arange(study.life.years) + 2 - unit.build_year, 0)
        at_end = Strategy(unit.soc, unit.dod, unit.taper).capacity(
            technology, study.windows, days, study.candidate(unit.place).worn
        )
        at_cells = evaluate(problem.unit(column.candidate).at_cells, sizing.values[row]).mean(axis=1) * 24
        eta, share = technology.efficiency, problem.grid(column.candidate).capacity(column.strategy)
        per_discharged = 2 / eta if study.yearly else 1 + eta**-2
        cycles, price, worth = (
            by_year(scenarios, 1.0, daily)
            for daily in (
                at_cells / 2 / unit.energy_mwh,
                sizing.wear_price[:, row] * per_discharged,
                sizing.capacity_worth[:, row],
            )
        )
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


def _buses(scenarios: Scenarios, schedule: Schedule, baseline: Schedule) -> pd.DataFrame:
    chance, hours = scenarios.probability, scenarios.days.step_hours / scenarios.length
    rows = [(bus.id, bus.name, bus.area, *(bus.position or (np.nan, np.nan))) for bus in scenarios.study.network.buses]
    table = pd.DataFrame(rows, columns=["bus", "name", "area", "x", "y"])
    table["peak_demand_mw"] = _rounded(scenarios.demand_mw().max(axis=(0, 1)))
    for prefix, each in (("", schedule), ("baseline_", baseline)):
        table[f"{prefix}mean_price"] = _rounded(chance @ each.price.mean(axis=1))
        table[f"{prefix}daily_spread"] = _rounded(
            chance
            @ np.ptp(each.price.reshape(len(chance), scenarios.length, scenarios.days.steps, -1), axis=2).mean(axis=1)
        )
        table[f"{prefix}lost_load_mwh_per_day"] = chance @ real_shedding(scenarios, each).sum(axis=1) * hours
    return table


def real_shedding(scenarios: Scenarios, schedule: Schedule) -> Floats:
    """Shed load without the traces that an interior-point method leaves everywhere."""
    demand = scenarios.demand_mw()
    priced = schedule.price > 0.99 * scenarios.study.value_of_lost_load
    if scenarios.study.security.voltage_limits:  # Part of what shedding is worth is then its reactive power.
        priced |= schedule.shed > 1e-4 * demand.max()
    return np.where(priced & (schedule.shed > 1e-6 * demand.max()), schedule.shed, 0.0)


def _branches(scenarios: Scenarios, schedule: Schedule, baseline: Schedule) -> pd.DataFrame:
    network = scenarios.study.network
    rows = [(each.label, each.from_bus, each.to_bus, each.rate_mw) for each in network.branches]
    rows += [(each.label, each.from_bus, each.to_bus, max(-each.min_mw, each.max_mw)) for each in network.dc_lines]
    table = pd.DataFrame(rows, columns=["label", "from_bus", "to_bus", "rate_mw"])
    rate = table["rate_mw"].to_numpy(dtype=float)
    for prefix, each in (("", schedule), ("baseline_", baseline)):
        raised = np.append(scenarios.study.ratings_mw(each.upgrades), rate[len(network.branches) :])
        flow = np.abs(np.concatenate([each.flow, each.dc_flow], axis=2))
        table[f"{prefix}peak_flow_mw"] = _rounded(flow.max(axis=(0, 1)))
        table[f"{prefix}congested_share"] = _rounded(scenarios.probability @ (flow >= 0.9999 * raised).mean(axis=1))
    table["rate_mw"] = np.where(np.isinf(rate), np.nan, rate)
    return table
