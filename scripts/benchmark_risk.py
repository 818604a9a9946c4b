"""What operation without foresight keeps, and what ten price years cost as futures.

    python scripts/benchmark_risk.py DATA [trading] [peaks] [futures]

DATA is a folder with series/smard_prices_2024.csv (SMARD's day-ahead prices of 2024), series/doe_los_angeles_2017.csv
(the US DOE's reference buildings) and tariffs/sce_tou_gs2_b_2015.json (a record of the Utility Rate Database).
"""

import argparse
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from measure import print_table, run_plan

import sstplan

FORECASTS = ({"forecast_error": 1.0}, {"forecast_days": 14})
GERMANY = "Deutschland/Luxemburg [€/MWh] Originalauflösungen"
ZONES = (2, 4, 5, 6, 7, 8, 10, 11, 14, 17)
"""The columns of ten bidding zones, which stand in for ten years. Germany's is the last year."""
BUILDINGS = {"largeoffice_kw": (0.6, 0.28), "supermarket_kw": (0.2, 0.08), "retailstore_kw": (0.1, 0.04)}
IDEAL = {
    "energy_cost_per_kwh": 1,
    "power_cost_per_kw": 1,
    "efficiency": 0.94,
    "end_of_life": 0,
    "idle": [0, 0, 0],
    "cycle": [0, 0],
}
MERCHANT = """
profiles = { file = "prices.csv", timezone = "UTC", columns = { price = "price [EUR/MWh]" }, years_as_futures = true }
markets = [{ price = "price", import_limit_mw = 50, export_limit_mw = 50 }]
storage = { technologies = ["LFP"], life_years = 12, discount_rate = 0.08 }
technologies.LFP = { energy_cost_per_kwh = 125, power_cost_per_kw = 100, efficiency = 0.94, end_of_life = 0.7 }
"""


def given_unit(energy_mwh: float, power_mw: float, wear_price: float = 0, **keys: Any) -> sstplan.Study:
    unit = {"technology": "X", "energy_mwh": energy_mwh, "power_mw": power_mw, "paid": True}
    storage = {"technologies": [], "life_years": 1, "fixed": [unit]}
    return sstplan.load_study(
        {"storage": storage, "technologies": {"X": IDEAL | {"variable_om_per_mwh": wear_price}}, **keys}
    )


def shares_kept(study: sstplan.Study) -> tuple[list[str], float]:
    """Return the share that each forecast keeps with its CPU time, and the benefit with perfect foresight."""
    plan, cells = sstplan.plan(study, workers=1, against_optimum=False), []
    for forecast in FORECASTS:
        began = time.process_time()
        kept = sstplan.replay(study, plan, workers=1, **forecast).details["forecast"]
        cells.append(f"{100 * kept['share_kept']:.1f} %, {time.process_time() - began:.0f} s")
    return cells, kept["perfect_benefit"]


def trading(data: Path) -> Iterator[list[str]]:
    profiles = {
        "file": str(data / "series/smard_prices_2024.csv"),
        "timezone": "Europe/Berlin",
        "columns": {"price": GERMANY},
    }
    for wear_price in (0, 30):
        study = given_unit(2, 1, wear_price, profiles=profiles, markets=[{"price": "price"}])
        yield [f"{wear_price} per MWh", *shares_kept(study)[0]]


def holding_the_peak_so_far(study: sstplan.Study, energy_mwh: float, power_mw: float) -> float:
    """Return the daily saving of a controller that keeps the unit full, and only holds each period's peak so far."""
    columns, eta, charges = study.profiles.days.columns, 0.94, study.demand_charges
    load, price = columns["load"].ravel(), columns["markets[1] import price"].ravel()
    peaks, stored, imported = [np.append(each.floors, np.inf) for each in charges], energy_mwh, load.copy()
    for step, periods in enumerate(zip(*(each.period.ravel() for each in charges), strict=True)):
        excess = load[step] - min(own[period] for own, period in zip(peaks, periods, strict=True))
        mw = np.clip(excess, -min(power_mw, (energy_mwh - stored) / eta), min(power_mw, stored * eta))
        stored -= mw / eta if mw > 0 else mw * eta
        imported[step] -= mw
        for own, period in zip(peaks, periods, strict=True):
            own[period] = max(own[period], imported[step])
    before, after = (
        each @ price + sum(c.billed(c.peaks(each[None])).sum() for c in charges) for each in (load, imported)
    )
    return float(before - after) / len(study.profiles.days.labels)


def peaks(data: Path) -> Iterator[list[str]]:
    market = {"tariff": str(data / "tariffs/sce_tou_gs2_b_2015.json"), "export_limit_mw": 0}
    for column, size in BUILDINGS.items():
        profiles = {"file": str(data / "series/doe_los_angeles_2017.csv"), "columns": {"load": column}}
        study = given_unit(*size, profiles=profiles, demand={"profile": "load"}, markets=[market])
        cells, perfect = shares_kept(study)
        yield [column, *cells, f"{100 * holding_the_peak_so_far(study, *size) / perfect:.1f} %"]


def futures(data: Path) -> Iterator[list[str]]:
    zones = pd.read_csv(data / "series/smard_prices_2024.csv", sep=";", decimal=",", thousands=".", na_values="-")
    years = []
    for year, column in enumerate(reversed(ZONES), 2015):
        hours = pd.date_range(f"{year}-01-01", f"{year}-12-31 23:00", freq="h", name="time")
        years.append(pd.Series(zones.iloc[: len(hours), column].ffill().to_numpy(), hours, name="price [EUR/MWh]"))
    with tempfile.TemporaryDirectory() as folder:
        (study := Path(folder, "study.toml")).write_text(MERCHANT, encoding="utf-8")
        for count in (1, 10):
            pd.concat(years[-count:]).to_csv(study.with_name("prices.csv"))
            run = run_plan(study, "--gap", 0.01, "--workers", 1, whole=True)
            yield [
                str(count),
                f"{run.cpu_seconds:.0f} s",
                f"{run.megabytes:.0f} MB",
                str(run.result["search"]["stages"]),
            ]


if __name__ == "__main__":
    tables = {
        "trading": (["Wear", "Yesterday", "Mean of 14 days"], trading),
        "peaks": (["Building", "Yesterday", "Mean of 14 days", "Holding the peak so far"], peaks),
        "futures": (["Price years", "CPU", "Peak memory", "Stages"], futures),
    }
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="*", default=list(tables))
    options = parser.parse_args()
    for headers, rows in map(tables.__getitem__, options.parts):
        print_table(headers, rows(options.data))
