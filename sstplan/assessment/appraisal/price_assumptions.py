"""The prices that a plan rests on, in the few figures that a reader needs to judge them."""

from typing import Any

import numpy as np

from sstplan.planning.model.features import service_growth
from sstplan.series.dated import NOMINAL_YEARS
from sstplan.series.whole_years import whole_years
from sstplan.study.planning.markets import price_of
from sstplan.study.planning.scenarios import Scenarios
from sstplan.study.planning.study import Study


def price_assumptions(study: Study) -> dict[str, Any]:
    """Return the `prices` of a result. They are the first market's, and are expected over the futures."""
    days, count = study.profiles.all_days, len(study.futures)
    chance = np.array([each.probability for each in study.futures])
    last_year = Scenarios(
        study, days, np.arange(count), np.full(count, study.life.years - 1), np.zeros(count, int), chance
    )
    years = sorted({each.series_year for each in study.futures if each.series_year})
    if not years and study.profiles.dated:  # A file that states no year is given a nominal one, which says nothing.
        years = [each.label for each in whole_years(days) if each.number not in NOMINAL_YEARS]
    reserves = [float(chance @ each[:, 0]) for each in service_growth(last_year)]
    found: dict[str, Any] = {
        "days": len(days.labels),
        "years": years,
        "reserves_last_year_factor": max(reserves, default=None),
    }
    if not study.connections:
        fuel = [row for row, each in enumerate(study.supplies) if each.kind == "generator"] or [0]
        return found | {
            "source": "generators",
            "last_year_factor": float(chance @ last_year.cost_factor()[:, 0, fuel[0]]),
        }
    row = study.connections[0].purchase
    supply = study.supplies[row]
    price = np.array([price_of(supply, each.own_days(days)) for each in study.futures])
    weights = np.outer(chance, days.weights / days.weights.sum())
    return found | {
        "source": "series" if supply.price and supply.price not in study.known_columns else "tariff",
        "last_year_factor": float(chance @ last_year.cost_factor()[:, 0, row]),
        "mean_per_mwh": float(np.sum(weights * price.mean(axis=2))),
        "daily_spread_per_mwh": float(np.sum(weights * np.ptp(price, axis=2))),
        "demand_charges": bool(study.demand_charges),
    }
