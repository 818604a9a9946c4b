"""Rate records and a site's year, on which bills are held to those of SAM."""

import numpy as np
import pandas as pd

HOURS = pd.date_range("2018-01-01", periods=8760, freq="h", name="time")  # SAM's year starts on a Monday.
FLAT = [[0] * 24] * 12
SUMMER = range(5, 9)
WEEKEND = [[2 * (month in SUMMER)] * 24 for month in range(12)]
WEEKDAY = [[2 * (month in SUMMER) + (11 <= hour < 20) for hour in range(24)] for month in range(12)]


def site(solar_kw=0.0):
    """The MW of a shop that needs more in summer, and of its panels."""
    hour, season = HOURS.hour.to_numpy(), -np.cos(2 * np.pi * (HOURS.dayofyear.to_numpy() + 10) / 365)
    load = (6 + 5 * (abs(hour - 14) < 6) + 2 * np.sin(np.arange(8760) / 7.3)) * (1 + 0.35 * np.roll(season, 1200))
    sun = np.maximum(np.cos(np.pi * (hour - 12) / 12) + 0.3 * season - 0.2, 0) * 0.7
    return pd.DataFrame({"load [MW]": load / 1000, "sun": sun * solar_kw / 1000}, HOURS).round(9)


def energy(*periods):
    """Each period lists its tiers as (rate, max) pairs."""
    structure = [
        [{"rate": rate, "unit": "kWh"} | ({"max": most} if most else {}) for rate, most in each] for each in periods
    ]
    schedules = (WEEKDAY, WEEKEND) if len(periods) > 1 else (FLAT, FLAT)
    return {
        "energyratestructure": structure,
        "energyweekdayschedule": schedules[0],
        "energyweekendschedule": schedules[1],
    }


def by_time(*rises):
    return energy(
        *([(rate, 5000), (rate + rise, None)] for rate, rise in zip((0.08, 0.13, 0.1, 0.24), rises, strict=True))
    )


RISING = energy([(0.1, 4500), (0.14, 6500), (0.21, None)])
FALLING = energy([(0.17, 4500), (0.12, 6500), (0.09, None)])
DAILY = energy([(0.1, 190), (0.16, None)])
DAILY["energyratestructure"] = [[tier | {"unit": "kWh daily"} for tier in DAILY["energyratestructure"][0]]]
ONE_PRICE, TIME_OF_USE = energy([(0.12, None)]), energy(*([(rate, None)] for rate in (0.08, 0.13, 0.1, 0.24)))
DEMAND_TIERS = {
    "flatdemandstructure": [[{"rate": 0, "max": 10}, {"rate": 9, "max": 15}, {"rate": 14}]],
    "flatdemandmonths": [0] * 12,
    "demandratestructure": [
        [{"rate": low, "max": 6}, {"rate": high}] for low, high in ((0, 0), (7, 4), (0, 0), (11, 11))
    ],
    "demandweekdayschedule": WEEKDAY,
    "demandweekendschedule": WEEKEND,
}
FIXED = {"fixedchargefirstmeter": 40, "fixedchargeunits": "$/month"}
MONTHLY_MINIMUM = FIXED | {"mincharge": 800, "minchargeunits": "$/month"}
YEARLY_MINIMUM = FIXED | {"mincharge": 11_000, "minchargeunits": "$/year"}
NETTED = {"dgrules": "Net Metering"}
IN_MONEY = {"net_metering": {"credits": "money"}}

CASES = {  # A record, the kW of solar, and further keys of the market.
    "rising tiers": (RISING, 0, {}),
    "falling tiers": (FALLING, 0, {}),
    "daily tiers": (DAILY, 0, {}),
    "even tiers by time": (by_time(0.04, 0.04, 0.04, 0.04), 0, {}),
    "uneven tiers by time": (by_time(0.01, 0.06, 0.02, 0.09), 0, {}),
    "demand tiers": (ONE_PRICE | DEMAND_TIERS, 0, {}),
    "monthly minimum": (RISING | DEMAND_TIERS | MONTHLY_MINIMUM, 0, {}),
    "yearly minimum": (TIME_OF_USE | YEARLY_MINIMUM, 0, {}),
    "credits that are used": (ONE_PRICE | NETTED, 48, {}),
    "credits that lapse": (ONE_PRICE | NETTED, 75, {}),
    "credits that are bought out": (ONE_PRICE, 75, {"net_metering": {"surplus_price": 35}}),
    "credits by time": (TIME_OF_USE | NETTED, 60, {}),
    "credits with tiers": (energy([(0.1, 900), (0.19, None)]) | NETTED, 48, {}),
    "credits with a minimum": (ONE_PRICE | NETTED | DEMAND_TIERS | FIXED | {"mincharge": 130}, 48, {}),
    "credits in money": (TIME_OF_USE, 48, IN_MONEY),
    "credits in money that lapse": (TIME_OF_USE | DEMAND_TIERS, 75, IN_MONEY),
    "credits that lapse in spring": (ONE_PRICE, 60, {"net_metering": {"lapse_after_month": 3}}),
}
