"""Prepared days. Expected values are the numbers written into each file."""

import subprocess
import sys

import pytest
from pydantic import ValidationError

from sstplan.errors import InputError

FILE = 'file = "series.csv"\n'
TWO_DAYS = [
    "Day,Weight,Hour,Home A,note",
    *(f"{day},{weight},{hour},{weight + hour},text" for day, weight in (("wet", 3), ("dry", 1)) for hour in (0, 12)),
]


def test_days_weights_and_the_callers_spelling(write, load):
    path = write(TWO_DAYS)
    profiles = load(FILE, "home_a", optional=["HOME A", "absent", "hour"])
    assert profiles.days is profiles.all_days
    assert (profiles.dated, profiles.reduction, profiles.files) == (False, None, (path,))
    assert (profiles.days.labels, profiles.days.weights.tolist()) == (("wet", "dry"), [3, 1])
    assert {name: values.tolist() for name, values in profiles.days.columns.items()} == {
        "home_a": [[3, 15], [1, 13]],
        "HOME A": [[3, 15], [1, 13]],
    }


def test_no_column_wanted(write, load):
    write(TWO_DAYS)
    assert (load(FILE).days.steps, load(FILE).days.columns) == (2, {})


@pytest.mark.parametrize(
    "hours",
    [range(24), range(1, 25), [f"{hour:02}:00" for hour in range(24)], [round(third / 3, 2) for third in range(72)]],
)
def test_ways_to_write_hours(write, load, hours):
    write(["hour,x", *reversed([f"{hour},{row}" for row, hour in enumerate(hours)])])
    assert load(FILE, "x").days.columns["x"].tolist() == [list(range(len(hours)))]


@pytest.mark.parametrize("hours", [[*range(24), *range(24)], range(48), range(1, 49)])
def test_days_without_a_day_column(write, load, hours):
    write(["hour,x", *(f"{hour},{row}" for row, hour in enumerate(hours))])
    assert load(FILE, "x").days.columns["x"][:, 0].tolist() == [0, 24]


@pytest.mark.parametrize("labels", [[*"1234567", "peak"], ["peak", *"1234567"], ["2024-01-05", "2024-07-05", "peak"]])
def test_labels_of_mixed_kinds(write, load, labels):
    write(["day,hour,x", *(f"{label},{hour},1" for label in labels for hour in range(0, 24, 6))])
    assert load(FILE, "x").days.labels == tuple(labels)


def test_a_row_of_totals_is_not_a_day(write, load):
    write([*TWO_DAYS, "Total,8,24,32,"])
    assert load(FILE, "home a").days.labels == ("wet", "dry")


def test_merged_day_and_weight_cells(write, load):
    write(["day,weight,hour,x", "a,2,0,1", ",,12,2", "b,5,0,3", ",,12,4"])
    assert load(FILE, "x").days.weights.tolist() == [2, 5]


def test_48_rows_without_hours_come_with_a_warning(write, load):
    write(["x", *["1"] * 48])
    assert "steps of 30 minutes" in load(FILE, "x").warnings[0]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["hour,x", *(f"{hour},1" for hour in range(24) if hour != 7)], "series.csv: the day has no row for hour 7"),
        (["hour,x", *(f"{hour},1" for hour in range(12))], "no row for hour 12, 13"),
        (["hour,x", *(f"{hour},1" for hour in [*range(24), 7])], "line 26: the day has hour 7 twice"),
        (["hour,x", *(f"{hour},1" for hour in range(25))], "line 26: hour 24 does not fit"),
        (["x", *["1"] * 23], "23 rows do not make a day"),
        (["day,x", "a,1", "a,1", "b,1"], "day 'b' has 1 row"),
        (["weight,x", "1,1", "2,1"], "weights 1 and 2"),
        (["weight,x", "0,1", "0,1"], "weight above 0"),
        (["hour,xx", "0,1"], r"demand.profile: there is no column 'x' in series.csv. Did you mean 'xx'\?"),
    ],
)
def test_refusals(write, load, lines, message):
    write(lines)
    with pytest.raises(InputError, match=message):
        load(FILE, "x")


def test_weighted_days_are_not_reduced_again(write, load):
    write(TWO_DAYS)
    with pytest.raises(InputError, match="already have weights"):
        load(FILE + "representative_days = 1", "home a")


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        ("", "either file"),
        (FILE + 'files = ["a.csv"]', "either file"),
        (FILE + "step_minutes = 7", "divide a day"),
        (FILE + 'timezone = "Berlin"', "Europe/Berlin"),
        (FILE + 'timezone = "../etc"', "not a time zone"),
    ],
)
def test_bad_settings(load, toml, message):
    with pytest.raises(ValidationError if toml else InputError, match=message):
        load(toml)


def test_loading_needs_no_heavy_import():
    code = "import sys, sstplan.study.profiles; assert not {'pandas', 'scipy', 'openpyxl'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
