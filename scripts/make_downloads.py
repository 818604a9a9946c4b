"""Write two files of invented values in the layouts of real downloads, for docs/tutorial.md.

python scripts/make_downloads.py FOLDER
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd


def main(folder: Path) -> None:
    rng = np.random.default_rng(2025)
    time = pd.date_range("2025-01-01", "2026-01-01", freq="15min", tz="Europe/Berlin", inclusive="left")
    hour, day = (time.hour + time.minute / 60).to_numpy(), time.dayofyear.to_numpy() - 1
    summer = -np.cos(2 * np.pi * (day + 10) / 365)
    sun = np.maximum(np.cos(np.pi * (hour - 12.5) / 12) + 0.3 * summer - 0.2, 0) * rng.uniform(0.25, 0.8, 365)[day]
    evening, morning = np.exp(-((hour - 19) ** 2) / 5), np.exp(-((hour - 8) ** 2) / 3)
    load = (900 + 700 * evening + 400 * morning) * (1 - 0.15 * summer) * rng.normal(1, 0.03, len(time))
    price = 80 + rng.normal(0, 15, 365)[day] + 75 * evening + 30 * morning - 130 * sun

    folder.mkdir(parents=True, exist_ok=True)
    meter = pd.DataFrame(
        {
            "Datum": time.strftime("%d.%m.%Y"),
            "Uhrzeit": time.strftime("%H:%M"),
            "Last [kW]": load,
            "PV [kW]": 3000 * sun,
        }
    )
    table = meter.to_csv(sep=";", decimal=",", float_format="%.1f", index=False, lineterminator="\r\n")
    (folder / "meter.csv").write_bytes(f"Zählerstandsgang 2025 (erfundene Werte)\r\n\r\n{table}".encode("cp1252"))
    starts, stamp = time[::4].tz_convert("UTC"), "%d.%m.%Y %H:%M"
    interval = starts.strftime(stamp) + " - " + (starts + pd.Timedelta(hours=1)).strftime(stamp)
    prices = pd.DataFrame({"MTU (UTC)": interval, "Day-ahead Price [EUR/MWh]": price.reshape(-1, 4).mean(axis=1)})
    prices.to_csv(folder / "prices.csv", float_format="%.2f", index=False)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
