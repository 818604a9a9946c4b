"""A year of invented hours for the starter studies."""

import numpy as np
import pandas as pd

NOTICE = "# Invented values, written by `sstplan init`. They describe no real market, site or weather.\n"


def invented_year() -> pd.DataFrame:
    """A market's price, a factory's load, a town's demand as a share of its peak, and sun and wind."""
    rng = np.random.default_rng(2025)
    time = pd.date_range("2025-01-01", periods=8760, freq="h", name="time")
    hour, day = time.hour.to_numpy(), time.dayofyear.to_numpy() - 1
    summer, working = -np.cos(2 * np.pi * (day + 10) / 365), time.dayofweek.to_numpy() < 5
    sun = np.maximum(np.cos(np.pi * (hour - 12) / 12) + 0.3 * summer - 0.2, 0) * rng.uniform(0.25, 0.8, 365)[day]
    weather = np.interp(np.arange(8760), np.arange(0, 8784, 18), rng.normal(0, 1, 488))
    wind = 1 / (1 + np.exp(0.8 + 0.5 * summer - 1.8 * weather))
    evening, morning = np.exp(-((hour - 19) ** 2) / 5), np.exp(-((hour - 8) ** 2) / 3)
    daytime = np.exp(-(((hour - 14) / 8) ** 4))
    town = (0.45 + 0.2 * daytime + 0.3 * evening + 0.1 * morning) * (1 - 0.1 * summer)
    town *= rng.uniform(0.92, 1.04, 365)[day]
    furnace = working * (hour == rng.integers(9, 15, 365)[day]) * rng.uniform(100, 450, 365)[day]
    price = 90 + (65 * evening + 30 * morning) * rng.lognormal(0, 0.5, 365)[day] - 95 * sun - 40 * wind
    columns = {
        "price [EUR/MWh]": np.maximum(price, 0),
        "factory [kW]": (350 + 400 * working * ((hour >= 7) & (hour < 18))) * rng.normal(1, 0.04, 8760) + furnace,
        "town": town / town.max(),
        "sun": sun,
        "wind": wind,
    }
    return pd.DataFrame(columns, time).round(3)


def year_file() -> bytes:
    return (NOTICE + str(invented_year().to_csv(lineterminator="\n"))).encode()
