"""Write scenarios/winter_day.csv and four_seasons.csv from the SimBench profiles of 2016.

Run `pip install simbench`, then `python scripts/derive_profiles.py`. SimBench is under the Open Database License, and
so are the derived files; scenarios/README.md has the credit.
"""

from importlib.metadata import distribution
from pathlib import Path

import pandas as pd

FOLDER = Path(__file__).resolve().parent.parent / "scenarios"
DATA = "simbench/networks/1-complete_data-mixed-all-0-sw"
HOMES = {"H0-B_pload": "home_a", "H0-G_pload": "home_b", "H0-L_pload": "home_c"}
RENEWABLES = {"WP4": "wind", "PV3": "solar"}
SEASONS = {"winter": (12, 1, 2), "spring": (3, 4, 5), "summer": (6, 7, 8), "autumn": (9, 10, 11)}


def read_profiles(file: str, names: dict[str, str]) -> pd.DataFrame:
    path = distribution("simbench").locate_file(f"{DATA}/{file}")
    table = pd.read_csv(path, sep=";", usecols=["time", *names], index_col="time")
    table.index = pd.to_datetime(table.index, format="%d.%m.%Y %H:%M")
    return table[list(names)].rename(columns=names)


def mean_days(year: pd.DataFrame) -> pd.DataFrame:
    """The mean of each hour of the clock in each season, weighted by the season's days."""
    days = {}
    for season, months in SEASONS.items():
        part = year[year.index.month.isin(months)]
        days[season, part.index.normalize().nunique()] = part.groupby(part.index.hour).mean()
    return pd.concat(days, names=["day", "weight", "hour"])


def main() -> None:
    homes = mean_days(read_profiles("LoadProfile.csv", HOMES))
    homes /= homes.max()
    homes["homes"] = homes.mean(axis="columns")
    homes["homes"] /= homes["homes"].max()
    # SimBench's wind profiles dip just below 0 at standstill.
    renewables = mean_days(read_profiles("RESProfile.csv", RENEWABLES)).clip(lower=0)
    seasons = homes.join(renewables).round(3)
    seasons.to_csv(FOLDER / "four_seasons.csv", lineterminator="\n")
    seasons.loc["winter"].droplevel("weight").to_csv(FOLDER / "winter_day.csv", lineterminator="\n")


if __name__ == "__main__":
    main()
