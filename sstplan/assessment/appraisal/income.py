"""Where the money comes from: income by source and year, and the monthly bill."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sstplan.arrays import Floats
from sstplan.battery.strategy import DAYS_PER_YEAR
from sstplan.planning.evaluation.ledger import Ledger
from sstplan.planning.model.peaks import demand_bills
from sstplan.planning.schedule import traded_supplies
from sstplan.study.planning.scenarios import Scenarios
from sstplan.study.planning.study import Study
from sstplan.study.tariff import Clock

ENERGY = ("generation", "market", "losses")


def by_year(scenarios: Scenarios, counted: Floats | float, daily: Floats) -> Floats:
    """From each scenario's average day to each year's total, expected over those that are `counted`."""
    chance = scenarios.probability * counted
    return DAYS_PER_YEAR * np.bincount(scenarios.year, chance * daily) / np.bincount(scenarios.year, chance)


def income_table(saved: Mapping[str, Floats]) -> pd.DataFrame:
    """From what each part of the running costs falls by in each year."""
    sources = {"energy": np.sum([saved[part] for part in ENERGY], axis=0)}
    sources |= {part: each for part, each in saved.items() if part not in (*ENERGY, "maintenance")}
    rows = [
        (year, source, value + 0.0) for source, each in sources.items() for year, value in enumerate(each.tolist(), 1)
    ]
    return pd.DataFrame(sorted(rows, key=lambda row: row[0]), columns=["year", "source", "income"])


def money_tables(scenarios: Scenarios, plan: Ledger, baseline: Ledger, with_bills: bool) -> dict[str, pd.DataFrame]:
    saved = {part: by_year(scenarios.daily(), 1.0, baseline.costs[part] - own) for part, own in plan.costs.items()}
    tables = {"income": income_table(saved)}
    if with_bills:
        traded = (each.traded.reshape(len(scenarios), scenarios.steps, -1) for each in (plan, baseline))
        tables["bills"] = bills_table(scenarios, *traded)
    return tables


def has_bills(study: Study) -> bool:
    return study.linked and bool(study.connections and (study.demands or study.demand_charges))


def bills_table(scenarios: Scenarios, output: Floats, baseline: Floats) -> pd.DataFrame:
    """For all markets together. Each scenario is the whole series; the arrays are outputs of `traded_supplies`."""
    study, clock = scenarios.study, Clock.of(scenarios.days)
    months, month = [str(each) for each in clock.months], clock.month.ravel()
    traded, starts = traded_supplies(study), np.flatnonzero(np.diff(month, prepend=-1))
    constant = [getattr(study.supplies[row].cost, "linear", 0.0) for row in traded]
    price = (scenarios.series_price()[:, :, traded] + constant) * scenarios.cost_factor()[:, :, traded]
    table: dict[str, object] = {
        "future": np.array([each.name for each in study.futures], dtype=object)[scenarios.future].repeat(len(months)),
        "year": (scenarios.year + 1).repeat(len(months)),
        "month": np.tile(np.array(months, dtype=object), len(scenarios)),
    }
    for prefix, mw in (("", output), ("baseline_", baseline)):
        energy = np.add.reduceat((price * mw).sum(axis=2), starts, axis=1) * scenarios.days.step_hours
        demand = np.zeros(energy.shape)
        for charge in study.demand_charges:
            np.add.at(
                demand.T,
                [months.index(each) for each in charge.month],
                demand_bills(scenarios, charge, mw[:, :, traded.index(charge.supply)])[1].T,
            )
        peak = np.maximum.reduceat(np.maximum(mw.sum(axis=2), 0), starts, axis=1)
        columns = {"energy_cost": energy, "demand_charges": demand, "bill": energy + demand, "peak_mw": peak}
        table |= {prefix + name: values.ravel() for name, values in columns.items()}
    return pd.DataFrame(table)
