"""Where the money comes from: income by source and year, and what each supply gives."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sstplan.arrays import Floats
from sstplan.battery.strategy import DAYS_PER_YEAR
from sstplan.planning.evaluation.ledger import Ledger
from sstplan.study.planning.scenarios import Scenarios
from sstplan.study.planning.study import Study

ENERGY = ("generation", "market", "losses")


def by_year(scenarios: Scenarios, daily: Floats) -> Floats:
    """Return each year's expected total, given each scenario's average day."""
    chance = scenarios.probability
    return DAYS_PER_YEAR * np.bincount(scenarios.year, chance * daily) / np.bincount(scenarios.year, chance)


def income_table(saved: Mapping[str, Floats]) -> pd.DataFrame:
    """From what each part of the running costs falls by in each year."""
    sources = {"energy": np.sum([saved[part] for part in ENERGY], axis=0)}
    sources |= {part: each for part, each in saved.items() if part not in ENERGY}
    rows = [
        (year, source, value + 0.0) for source, each in sources.items() for year, value in enumerate(each.tolist(), 1)
    ]
    return pd.DataFrame(sorted(rows, key=lambda row: row[0]), columns=["year", "source", "income"])


def savings_by_part(days: Scenarios, ledger: Ledger, before: Ledger) -> dict[str, Floats]:
    """Return what each part of the running costs but maintenance falls by in each year, from `before`."""
    parts = (part for part in ledger.costs if part != "maintenance")
    return {part: by_year(days, before.costs.get(part, 0.0) - ledger.costs[part]) for part in parts}


def supplies_table(study: Study, mwh: Floats, baseline_mwh: Floats) -> pd.DataFrame:
    """Return what each supply gives and emits, with the plan and without. Arrays are by future, year and supply."""
    future, year, supply = np.indices(mwh.shape).reshape(3, -1)
    table = pd.DataFrame(
        {
            "future": np.array([each.name for each in study.futures], dtype=object)[future],
            "year": year + 1,
            "label": np.array([each.label for each in study.supplies], dtype=object)[supply],
            "bus": np.array([each.bus for each in study.supplies])[supply],
            "mwh": mwh.ravel().round(6) + 0.0,
            "baseline_mwh": baseline_mwh.ravel().round(6) + 0.0,
        }
    )
    if (rates := np.array([each.tonnes_per_mwh for each in study.supplies])).any():
        return table.assign(tonnes=table["mwh"] * rates[supply], baseline_tonnes=table["baseline_mwh"] * rates[supply])
    return table


def yearly_tonnes(supplies: pd.DataFrame) -> pd.DataFrame:
    """Return the emissions of each future and year, with the plan and without, from a table of supplies that emit."""
    return supplies.groupby(["future", "year"], sort=False)[["tonnes", "baseline_tonnes"]].sum()
