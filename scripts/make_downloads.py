"""Write the starter studies' invented year in the layouts of real downloads, for the manual's worked pages.

python scripts/make_downloads.py FOLDER
"""

import sys
from pathlib import Path

import pandas as pd

from sstplan.study.starter.invented import invented_year

HOUR = pd.Timedelta(hours=1)


def in_zone(year: pd.DataFrame, zone: str) -> pd.DatetimeIndex:
    """The year's hours from its first midnight, on a clock that changes."""
    return pd.date_range(year.index[0], periods=len(year), freq="h", tz=zone)


def prices(year: pd.DataFrame) -> str:
    """As SMARD writes them."""
    time, stamp = in_zone(year, "Europe/Berlin"), "%d.%m.%Y %H:%M"
    columns = {
        "Datum von": time.strftime(stamp),
        "Datum bis": (time + HOUR).strftime(stamp),
        "Deutschland/Luxemburg [€/MWh] Originalauflösungen": year["price [EUR/MWh]"].to_numpy(),
    }
    return pd.DataFrame(columns).to_csv(sep=";", decimal=",", float_format="%.2f", index=False)


def meter(year: pd.DataFrame) -> str:
    time = in_zone(year, "America/New_York")
    columns = {"Date": time.strftime("%m/%d/%Y"), "Start time": time.strftime("%H:%M")}
    return pd.DataFrame(columns | {"Usage (kWh)": year["factory [kW]"].to_numpy()}).to_csv(index=False)


def substation(year: pd.DataFrame) -> str:
    time = in_zone(year, "Europe/Berlin").strftime("%Y-%m-%d %H:%M")
    return pd.DataFrame({"Time": time, "Load [MW]": 3 * year["town"].to_numpy()}).round(3).to_csv(index=False)


def solar(year: pd.DataFrame, mw: float = 8) -> str:
    """Return a plant of so many MW as PVGIS writes it: in watts and UTC."""
    time = in_zone(year, "Europe/Berlin").tz_convert("UTC").strftime("%Y%m%d:%H10")
    return pd.DataFrame({"time": time, "P": mw * 1e6 * year["sun"].to_numpy()}).round().to_csv(index=False)


def farm(year: pd.DataFrame) -> str:
    return "Radiation database:\tinvented\n" + solar(year, 1)


def rooftop(year: pd.DataFrame) -> str:
    """Return a plant of 1 MW as PVWatts writes it: for a typical year, in watts."""
    columns = {"Month": year.index.month, "Day": year.index.day, "Hour": year.index.hour}
    return pd.DataFrame(columns | {"AC System Output (W)": 1e6 * year["sun"].to_numpy()}).round().to_csv(index=False)


def demand(year: pd.DataFrame) -> str:
    """As NESO writes it: in numbered half hours."""
    time = pd.date_range(year.index[0], periods=2 * len(year), freq="30min", tz="Europe/London")
    columns = {
        "SETTLEMENT_DATE": time.strftime("%d-%b-%Y").str.upper(),
        "SETTLEMENT_PERIOD": (time - time.normalize()) // (HOUR / 2) + 1,
        "ND": 45_000 * year["town"].to_numpy().repeat(2),
        "EMBEDDED_WIND_GENERATION": 6000 * year["wind"].to_numpy().repeat(2),
    }
    return pd.DataFrame(columns).to_csv(float_format="%.0f", index=False)


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    year = invented_year()
    for layout in (prices, meter, substation, solar, farm, rooftop, demand):
        text = f"# Invented values\n{layout(year)}"
        (folder / f"{layout.__name__}.csv").write_text(text, encoding="utf-8", newline="")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
