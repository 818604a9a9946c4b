"""`first_day` and `last_day`. Each value is its own day and hour, so the expected ones are known."""

from datetime import date

import pandas as pd
import pytest
from studies import site

import sstplan
from sstplan import InputError


def lines(start, hours, zone=None):
    return [
        "time,x",
        *(f"{t:%F %R},{100 * t.day + t.hour}" for t in pd.date_range(start, periods=hours, freq="h", tz=zone)),
    ]


def test_only_the_range_is_used_and_a_gap_outside_it_does_not_count(write, load):
    rows = lines("2024-07-01", 120, "Europe/Berlin")
    write(rows[:5] + rows[12:])
    profiles = load(
        'file = "series.csv"\ntimezone = "Europe/Berlin"\nfirst_day = 2024-07-02\nlast_day = "2024-07-03"', "x"
    )
    assert profiles.days.labels == ("2024-07-02", "2024-07-03")
    assert profiles.days.columns["x"][:, [0, 23]].tolist() == [[200, 223], [300, 323]]
    assert "Only the days from 2024-07-02 to 2024-07-03 are used." in profiles.notes
    assert not profiles.warnings


@pytest.mark.parametrize(
    ("first", "last"), [("03-30", "04-01"), ("04-01", "10-27"), ("10-26", "10-26"), ("10-27", "10-28")]
)
def test_no_day_is_lost_to_a_clock_change(write, load, first, last):
    write(lines("2024-03-25", 24 * 220, "Europe/Berlin"))
    keys = f'file = "series.csv"\ntimezone = "Europe/Berlin"\nfirst_day = 2024-{first}\nlast_day = 2024-{last}'
    labels = load(keys, "x").all_days.labels
    assert (labels[0], labels[-1]) == (f"2024-{first}", f"2024-{last}")


def test_a_range_beyond_the_series(write, load):
    write(lines("2024-07-01", 48))
    assert "only part of" in load('file = "series.csv"\nlast_day = 2024-07-03', "x").warnings[0]
    for key in ("first_day = 2024-07-03", "last_day = 2024-06-30"):
        with pytest.raises(InputError, match=r"covers 2024-07-01 00:00.*has no value on"):
            load(f'file = "series.csv"\n{key}', "x")


def test_a_range_gives_its_year_to_a_series_that_has_none(write, load):
    write([str(hour // 24) for hour in range(8760)])
    days = load('file = "series.csv"\nfirst_day = 2025-12-31\nlast_day = 2026-01-02', "value").days
    assert (days.labels[0], days.columns["value"][:, 0].tolist()) == ("2025-12-31", [364, 0, 1])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"profiles.first_day": "1.7.2024"}, "profiles.first_day: '1.7.2024' is not a date"),
        ({"profiles.first_day": "2024-07-02", "profiles.last_day": "2024-07-01"}, "last_day must be first_day or"),
        ({"profiles.last_day": "2024-07-01"}, "days.csv: this is not a dated series"),
        ({"profiles.file": None}, "study.toml: profiles: a file is required for the column price"),
    ],
)
def test_refusals(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        sstplan.load_study(site(tmp_path, {"price": [1, 2]}), overrides=keys)


def test_a_sweep_over_dates(tmp_path):
    """By hand: 1 MWh at 10 a day earns the day's spread."""
    prices = pd.DataFrame({"price": [0, 0, 30, 30, 0, 0, 50, 50]}, pd.date_range("2024-07-01", periods=8, freq="6h"))
    days, study = [date(2024, 7, 1), date(2024, 7, 2)], site(tmp_path, {"price": [1, 2]}, storage={"max_energy_mwh": 1})
    vary = {"profiles.first_day": days, "profiles.last_day": days}
    table = sstplan.sweep(study, vary, paired=True, profiles=prices, workers=1)
    assert table["benefit"].tolist() == pytest.approx([20, 40], rel=1e-3)
