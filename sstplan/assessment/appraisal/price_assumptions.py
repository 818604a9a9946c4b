"""The prices that a plan rests on, in the few figures that a reader needs to judge them."""

from typing import Any

import numpy as np

from sstplan.arrays import Floats
from sstplan.series.dated import NOMINAL_YEARS
from sstplan.series.whole_years import MOST_SPARE_DAYS, spare_days
from sstplan.study.planning.markets import price_of
from sstplan.study.planning.scenarios import Scenarios
from sstplan.study.planning.study import Study


def price_assumptions(study: Study) -> dict[str, Any]:
    """Return the `prices` of a result. They are the first market's, and are expected over the futures."""
    days, count = study.profiles.all_days, len(study.futures)
    chance, by_day = np.array([each.probability for each in study.futures]), days.weights / days.weights.sum()
    by_future = np.arange(count), np.full(count, study.life.years - 1), np.zeros(count, int), chance
    last_year = Scenarios(study, days, *by_future, length=len(days.labels))

    def grown(factor: Floats, price: Floats | float = 1.0) -> float:
        """Return what the expected price grows by, given each future's factor and its price in the first year."""
        weights = chance * np.abs(price)
        return float(np.average(factor, weights=weights if weights.any() else chance))

    reserves = [
        grown(factor := last_year.reserve_factor(each)[:, 0], last_year.reserve_price(each).mean(axis=1) / factor)
        for each in study.reserves
    ]
    found = {"days": len(days.labels), "years": _years(study), "reserves_last_year_factor": max(reserves, default=None)}
    if not study.connections:
        fuel = next((row for row, each in enumerate(study.supplies) if each.kind == "generator"), 0)
        return found | {"source": "generators", "last_year_factor": grown(last_year.cost_factor()[:, 0, fuel])}
    row = study.connections[0].purchase
    supply = study.supplies[row]
    price = np.array([price_of(supply, each.own_days(days)) for each in study.futures])
    mean = price.mean(axis=2) @ by_day
    return found | {
        "source": "series" if supply.price and supply.price not in study.known_columns else "tariff",
        "last_year_factor": grown(last_year.cost_factor()[:, 0, row], mean),
        "mean_per_mwh": float(chance @ mean),
        "daily_spread_per_mwh": float(chance @ np.ptp(price, axis=2) @ by_day),
        "demand_charges": bool(study.demand_charges),
    }


def _years(study: Study) -> list[str]:
    """Return the years that the series is of, or none if it is not made of whole years that it names."""
    if taken := sorted({each.series_year for each in study.futures if each.series_year}):
        return taken
    days = study.profiles.all_days
    years = [each for each in study.profiles.years if each.number not in NOMINAL_YEARS]
    return [each.label for each in years] if spare_days(days, years) <= MOST_SPARE_DAYS else []
