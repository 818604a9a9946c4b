"""Time the reading of one year and of ten years of quarter-hourly data, and print the ratio.

Usage: python scripts/benchmark_reading.py [--columns N] [--repeats N]
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from sstplan.series.inspection import inspect_series
from sstplan.series.settings import Reading

ZONE = "Europe/Berlin"


def write_file(path: Path, years: int, columns: int) -> int:
    """Local day-first stamps, semicolons and decimal commas, so that every part of the reader has work to do."""
    stamps = pd.date_range("2014-01-01", f"{2014 + years}-01-01", freq="15min", tz=ZONE, inclusive="left")
    values = np.random.default_rng(0).uniform(0, 5000, (len(stamps), columns)).round(2)
    frame = pd.DataFrame(values, index=stamps.tz_localize(None).strftime("%d.%m.%Y %H:%M")).add_prefix("series ")
    frame.to_csv(path, sep=";", decimal=",", index_label="time")
    return len(frame)


def seconds_to_read(path: Path, rows: int) -> float:
    begin = time.perf_counter()
    account = inspect_series(path, Reading(timezone=ZONE), "series 0")
    seconds = time.perf_counter() - begin
    assert (account["rows"], account["gap_hours"]) == (rows, 0)
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--columns", type=int, default=4, help="series in the file, of which one is read")
    parser.add_argument("--repeats", type=int, default=3, help="the fastest of these counts")
    options = parser.parse_args()
    best = {}
    with tempfile.TemporaryDirectory() as folder:
        for years in (1, 10):
            path = Path(folder) / f"{years}.csv"
            rows = write_file(path, years, options.columns)
            best[years] = min(seconds_to_read(path, rows) for _ in range(options.repeats))
            print(f"{years:2} years  {rows:7,} rows  {path.stat().st_size / 1e6:5.1f} MB  {best[years]:5.2f} s")
    print(f"ten years : one year = {best[10] / best[1]:.1f}")


if __name__ == "__main__":
    main()
