"""What became of each unit in a replay: its wear, its cycles, its prices and its steps."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from sstplan.arrays import Floats
from sstplan.assessment.replay.accounts import Accounts, planned_daily
from sstplan.assessment.replay.life import Life
from sstplan.assessment.replay.record import ReplayedUnit
from sstplan.assessment.replay.setting import Battery
from sstplan.assessment.replay.year import CAUTIOUS, DEPTH_BINS, REAL
from sstplan.battery.strategy import DAYS_PER_YEAR
from sstplan.battery.technology import Technology
from sstplan.planning.plan import Plan

POINTS_PER_YEAR = 12
PLACE = ["bus", "technology", "build_year"]


def replayed_units(accounts: Accounts, batteries: Sequence[Battery]) -> tuple[ReplayedUnit, ...]:
    plan, lives, found = accounts.plan, accounts.lives, []
    if not batteries:
        return ()
    cycles = DAYS_PER_YEAR * accounts.chance @ accounts.daily(lambda year: year.cycles).sum(axis=1)
    excess = accounts.expected(accounts.daily(lambda year: year.excess_loss))
    for row, battery in enumerate(batteries):
        unit, technology = battery.unit, battery.technology
        wears = np.array([life.start.wear[row] for life in lives])
        left = technology.capacity_left(*wears[:, REAL].T)
        idle, cycling = wears[left.argmin(), REAL] ** [technology.idle_exponent, technology.cycle_exponent]
        retired = min(_retired_at(life, row) for life in lives)
        found.append(
            ReplayedUnit(
                unit.bus,
                unit.technology,
                unit.energy_mwh,
                unit.power_mw,
                technology.end_of_life,
                remaining_capacity=float(left.min()),
                retired_on_day=None if math.isinf(retired) else math.ceil(retired - 1e-9),
                planned_remaining_capacity=unit.remaining_capacity,
                run_on_capacity=min(_run_on(life, row, unit.last_year) for life in lives),
                cautious_capacity=float(technology.capacity_left(*wears[:, CAUTIOUS].T).min()),
                calendar_fade=float(idle),
                cycle_fade=float(cycling),
                cycles=float(cycles[row]),
                planned_cycles=_planned_cycles(plan, battery),
                excess_loss_mwh_per_day=excess[row] * unit.energy_mwh,
                build_year=unit.build_year,
                planned_last_year=unit.last_year,
            )
        )
    return tuple(found)


def _planned_cycles(plan: Plan, battery: Battery) -> float:
    unit, eta, dispatch = battery.unit, battery.technology.efficiency, plan.tables["dispatch"]
    if "cycles" in plan.tables["capacity"]:
        return float(unit.rows_of(plan.tables["capacity"])["cycles"].sum())
    charge, discharge = (
        planned_daily(plan, "dispatch", key, False)[unit.rows_of(dispatch).index].sum()
        for key in ("charge_mw", "discharge_mw")
    )
    return float((eta * charge + discharge / eta) / 2 / unit.energy_mwh * DAYS_PER_YEAR * dispatch["year"].max())


def _retired_at(life: Life, row: int) -> float:
    """In days of the project; infinite for a unit that serves to the end."""
    age = min(DAYS_PER_YEAR * number + float(year.retired_at[row]) for number, year in enumerate(life.years))
    return age if age < DAYS_PER_YEAR * len(life.years) - 1e-6 else math.inf


def _wear(life: Life, row: int, days: Floats) -> list[Floats]:
    """On these days of the project."""
    ages = [
        DAYS_PER_YEAR * number + age for number, year in enumerate(life.years) for age in (*year.ages, DAYS_PER_YEAR)
    ]
    wears = np.array(
        [(year.start.wear + wear)[row, REAL] for year in life.years for wear in (*year.wears, year.wears[-1])]
    )
    return [np.interp(days, ages, each) for each in wears.T]


def _run_on(life: Life, row: int, last_year: int | None) -> float:
    """At the end of its planned service, had it not retired."""
    end, battery = DAYS_PER_YEAR * (last_year or len(life.years)), life.batteries[row]
    retired = min(_retired_at(life, row), end)
    since = max(retired - DAYS_PER_YEAR, DAYS_PER_YEAR * (battery.unit.build_year - 1))
    onward = (end - retired) / max(retired - since, 1e-9)
    wear = [last + (last - before) * onward for before, last in _wear(life, row, np.array([since, retired]))]
    return max(float(battery.technology.capacity_left(*wear)), 0.0)


def unit_tables(accounts: Accounts, batteries: Sequence[Battery]) -> dict[str, pd.DataFrame]:
    depths = np.tensordot(accounts.chance, accounts.daily(lambda year: year.depths).sum(axis=1), 1) * DAYS_PER_YEAR
    cycles = [
        (*battery.unit.place[:2], (number + 1) / DEPTH_BINS, round(max(count, 0), 6), battery.unit.build_year)
        for battery, counts in zip(batteries, depths, strict=True)
        for number, count in enumerate(counts)
    ]
    return {
        "replay_capacity": _capacity_table(accounts, batteries),
        "replay_cycles": pd.DataFrame(cycles, columns=["bus", "technology", "depth", "cycles", "build_year"]),
        "replay_operation": _operation_table(accounts, batteries),
    }


def _capacity_table(accounts: Accounts, batteries: Sequence[Battery]) -> pd.DataFrame:
    rows, years = [], accounts.study.life.years
    regular = np.linspace(0, DAYS_PER_YEAR * years, POINTS_PER_YEAR * years + 1)
    for future, life in zip(accounts.study.futures, accounts.lives, strict=True):
        for row, battery in enumerate(batteries):
            unit, retired, technology = battery.unit, _retired_at(life, row), battery.technology
            promised, built = unit.rows_of(accounts.plan.tables["capacity"]), DAYS_PER_YEAR * (unit.build_year - 1)
            days = np.union1d(regular[regular >= built - 1e-9], [retired] if math.isfinite(retired) else [])
            planned = _planned_course(technology, battery, promised, days)
            rows += [
                (
                    future.name,
                    unit.bus,
                    unit.technology,
                    day,
                    left,
                    plan,
                    technology.end_of_life,
                    day < retired,
                    unit.build_year,
                )
                for day, left, plan in zip(
                    days, technology.capacity_left(*_wear(life, row, days)), planned, strict=True
                )
            ]
    names = ["future", "bus", "technology", "age_days", "capacity", "planned_capacity", "end_of_life", "in_service"]
    return pd.DataFrame(rows, columns=[*names, "build_year"])


def _planned_course(technology: Technology, battery: Battery, promised: pd.DataFrame, days: Floats) -> Floats:
    ends = DAYS_PER_YEAR * np.append(battery.unit.build_year - 1, promised["year"])
    left = np.append(technology.capacity_left(*battery.worn), promised["capacity_at_year_end"])
    return np.interp(days, ends, left, right=np.nan if battery.unit.last_year else None)


def _operation_table(accounts: Accounts, batteries: Sequence[Battery]) -> pd.DataFrame:
    rows = []
    for future, life in zip(accounts.study.futures, accounts.lives, strict=True):
        for row, battery in enumerate(batteries):
            for number, year in enumerate(life.years, 1):
                if days := year.days_in_service[row]:
                    price = (
                        year.wear_bids[row] / days * 2 / battery.technology.efficiency if battery.outlook else np.nan
                    )
                    figures = (
                        price,
                        year.cycles[row],
                        year.discharged[row] * battery.unit.energy_mwh,
                        life.capacity(year.wear)[row],
                    )
                    rows.append((future.name, number, *battery.unit.place, *figures))
    names = ["wear_price_per_mwh", "cycles", "discharged_mwh", "capacity_at_year_end"]
    return pd.DataFrame(rows, columns=["future", "year", *PLACE, *names])


def trace_table(accounts: Accounts, batteries: Sequence[Battery]) -> pd.DataFrame:
    """Every step in order, unit by unit."""
    days, parts = accounts.study.profiles.all_days, []
    columns = ["future", "year", "day", "hour", *PLACE, "charge_mw", "discharge_mw", "stored_mwh", "stands_for_days"]
    for future, life in zip(accounts.study.futures, accounts.lives, strict=True):
        pieces = [
            (np.full(len(each[0]), number), *each) for number, year in enumerate(life.years, 1) for each in year.trace
        ]
        if not pieces:
            continue
        year, day, span = (np.concatenate([each[k] for each in pieces]).repeat(days.steps) for k in range(3))
        steps = np.concatenate([each[3] for each in pieces], axis=1).reshape(3, len(year), -1)
        when = (
            future.name,
            year,
            np.array(days.labels, dtype=object)[day.astype(int)],
            np.arange(len(year)) % days.steps * days.step_hours,
        )
        for row, battery in enumerate(batteries):
            values = steps[:, :, row].round(8 - int(np.floor(np.log10(battery.unit.energy_mwh))))
            parts.append(
                pd.DataFrame(dict(zip(columns, (*when, *battery.unit.place, *values, span.round(9)), strict=True)))
            )
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=columns)
