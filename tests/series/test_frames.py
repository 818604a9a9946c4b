"""Frames and Parquet files. Each holds the numbers 0, 1, 2 and so on, so the expected days are known."""

import sys
from decimal import Decimal
from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from studies import site, solve

import sstplan

HOURS = pd.date_range("2024-03-01", periods=48, freq="h")
VALUES = np.arange(48.0)
FRAMES = {
    "index": pd.DataFrame({"x": VALUES}, HOURS),
    "column": pd.DataFrame({"when": HOURS, "x": VALUES}, np.arange(48) + 45_000),
    "series": pd.Series(VALUES, HOURS, name="x"),
    "periods": pd.DataFrame({"x": VALUES}, HOURS.to_period()),
    "zoned": pd.DataFrame({"x": VALUES}, HOURS.tz_localize("Asia/Kolkata")),
    "text": pd.DataFrame({"x": [f"{each:g},0" for each in VALUES]}, HOURS.strftime("%Y-%m-%d %H:%M")),
    "levels": pd.DataFrame({"date": HOURS.date, "hour": HOURS.hour, "x": VALUES}).set_index(["date", "hour"]),
    "nullable": pd.DataFrame({"x": VALUES, 7: pd.NA}, HOURS).convert_dtypes(),
    "decimals": pd.DataFrame({"x": [Decimal(f"{each:.3f}") for each in VALUES]}, HOURS),
    "kW": pd.DataFrame({"x [kW]": 1000 * VALUES.astype("f4")}, HOURS),
}


@pytest.mark.parametrize("kind", FRAMES)
def test_a_frame(load, kind):
    profiles = load("", "x", frame=FRAMES[kind])
    assert (profiles.days.labels, profiles.files) == (("2024-03-01", "2024-03-02"), ())
    assert profiles.days.columns["x"].ravel() == approx(VALUES)


@pytest.mark.parametrize("kind", ["index", "column", "zoned", "levels", "decimals"])
def test_parquet(load, tmp_path, require, kind):
    require(find_spec("pyarrow"), "pyarrow is not installed")
    FRAMES[kind].to_parquet(tmp_path / "x.parquet")
    days = load('file = "x.parquet"', "x").days
    assert (days.labels[0], days.columns["x"].ravel().tolist()) == ("2024-03-01", VALUES.tolist())


def test_parquet_that_cannot_be_read(read, require, monkeypatch):
    require(find_spec("pyarrow"), "pyarrow is not installed")
    data = FRAMES["index"].to_parquet()
    with pytest.raises(sstplan.InputError, match="Parquet file cannot be read"):
        read(data[:-20])
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(sstplan.InputError, match=r"pip install '.\[parquet\]'"):
        read(data)


def test_a_frames_zone_keeps_its_summer_time(load):
    hours = pd.date_range("2024-10-26 01:00", "2024-10-27 23:00", freq="h", tz="Europe/Berlin")
    days = load("", "x", frame=pd.DataFrame({"x": VALUES}, hours)).days
    assert days.columns["x"].ravel().tolist() == VALUES.tolist()
    assert days.summer_time.ravel().tolist() == [60] * 26 + [0] * 22


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        ({"x": [1, 2]}, "a dict is not a pandas DataFrame"),
        (pd.DataFrame(), "empty"),
        (FRAMES["index"].replace(5, np.nan), "a gap of 1 h from 2024-03-01 05:00"),
        (FRAMES["index"].replace(5, np.inf), "row 6, column 'x'"),
    ],
)
def test_faults_of_a_frame_are_named(load, frame, message):
    with pytest.raises(sstplan.InputError, match=message):
        load("", "x", frame=frame)


def test_a_frame_stands_in_for_the_studys_files(tmp_path):
    """By hand: 12 MWh bought at 10 and sold at 60, less 10 a day for each."""
    path, prices = site(tmp_path, {"price": [1, 1]}), pd.DataFrame({"hour": [0, 12], "price": [10, 60]})
    plan = solve(sstplan.load_study(path, profiles=prices))
    assert plan.benefit == approx(480, rel=1e-4)
    assert [each["path"] for each in plan.inputs["files"]] == [str(path)]
    table = sstplan.sweep(path, {"storage.max_energy_mwh": [1]}, profiles=prices, workers=1)
    assert table["benefit"].tolist() == approx([40], rel=1e-3)
