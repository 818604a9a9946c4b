"""Studies and plans for the replay's tests."""

from dataclasses import replace

import numpy as np
import pandas as pd
from studies import site, solve

import sstplan

OPEN_MARKET = [{"price": "price", "import_limit_mw": 10, "export_limit_mw": 10}]


def one_unit(folder, prices, technology=None, storage=None, power_mw=1, **keys):
    """A paid unit of 1 MWh that trades at these prices, so that its benefit is what it earns."""
    unit = {"technology": "X", "energy_mwh": 1, "power_mw": power_mw, "paid": True}
    storage = {"technologies": [], "fixed": [unit], **(storage or {})}
    return site(folder, {"price": prices}, technology, storage, **{"markets": OPEN_MARKET, **keys})


def dated(study, representative_days=None, start="2023-01-01", **columns):
    """Put dated series, of shape (day, step), in place of the study's prepared days. Halves become quarters."""
    columns = {name: np.repeat(each, 2, axis=1) if np.shape(each)[1] == 2 else each for name, each in columns.items()}
    days, steps = np.shape(next(iter(columns.values())))
    stamps = pd.date_range(start, periods=days * steps, freq=f"{1440 // steps}min", name="time")
    table = pd.DataFrame({name: np.ravel(values) for name, values in columns.items()}, stamps)
    table.to_csv(study.with_name("days.csv"), float_format="%.6f")
    keys = f'"file" = "days.csv", timezone = "UTC", representative_days = {representative_days or days}'
    study.write_text(study.read_text().replace('"file" = "days.csv"', keys))
    return study


def planned(study, overrides=None):
    return solve(study, overrides, against_optimum=False)


def with_strategy(plan, soc, dod):
    return replace(plan, units=tuple(replace(unit, soc=soc, dod=dod) for unit in plan.units))


def replayed(study, plan=None, **options):
    return sstplan.replay(study, plan or planned(study), **{"workers": 1, "ac": False, **options})
