"""Units, gaps and alignment. Expected values follow by hand from energy = power x time."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from sstplan.errors import InputError
from sstplan.series.emphasis import Emphasis

FILE = 'file = "series.csv"\n'


def dated(header, values, start="2024-01-10T00:00Z", minutes=60, zone="UTC"):
    first = datetime.fromisoformat(start).astimezone(UTC)
    moments = ((first + timedelta(minutes=minutes * row)).astimezone(ZoneInfo(zone)) for row in range(len(values)))
    return [f"time,{header}", *(f"{t:%F %R},{x}" for t, x in zip(moments, values, strict=True) if x is not None)]


@pytest.mark.parametrize(
    ("heading", "setting", "expected"),
    [
        ("x", "", 500),
        ("x", 'unit = "kW"', 0.5),
        ("x", 'unit = "MWh"', 2000),
        ("x", 'columns.x.unit = "kWh"', 2),
        ("x", "scale_to_peak = true", 1),
        ("x [MWh]", "", 2000),
        ("x (kW)", "", 0.5),
        ("x_kwh", "", 2),
        ("x [%]", "", 5),
        ("x [MWh/h]", "", 500),
        ("x [kW]", 'columns.x.unit = "per_unit"', 500),
        ("x 5 kW roof", "", 500),
        ("x [W/m2]", "", 500),
        ("x [EUR/MWh]", 'unit = "MWh"\nscale_to_peak = true', 500),
        ("price_eur_mwh", "", 500),
        ("price_per_mwh", "", 500),
        ("x [ct/kWh]", "", 5000),
        ("x [EUR/kWh]", "", 500000),
    ],
)
def test_units(write, load, heading, setting, expected):
    write(dated(heading, [500] * 96, minutes=15))
    profiles = load(f'{FILE}columns.x.column = "{heading}"\n{setting}', "x")
    assert profiles.days.columns["x"] == pytest.approx(np.full((1, 96), expected))
    assert any("converted" in note or "divided" in note for note in profiles.notes) == (expected != 500)


def test_a_files_settings_spare_what_the_study_uses_as_a_price(write, load):
    write(dated("x,spot", ["2,-50"] * 48, minutes=30))
    columns = load(FILE + 'unit = "kWh"', "x", "spot", emphasis=Emphasis({"x": 1}, ("spot",))).days.columns
    assert (columns["x"][0, 0], columns["spot"][0, 0]) == (0.004, -50)


def test_a_unit_that_contradicts_the_heading(write, load):
    write(dated("x [MWh]", [1] * 24))
    with pytest.raises(InputError, match="heading says MWh, but `unit` says kW"):
        load(FILE + 'unit = "kW"', "x")


def test_suspect_values_and_units_in_comments_are_pointed_out(write, load):
    write(["# x in kW", *dated("x", [1] * 23 + [-9999])])
    assert [("in kW" in text, "-9999" in text) for text in load(FILE, "x").warnings] == [(True, False), (False, True)]


@pytest.mark.parametrize("hole", ["", "n/e", None])
def test_gaps_are_filled_only_up_to_the_stated_length(write, load, hole):
    write(dated("x", [hole if hour in (5, 6) else hour for hour in range(24)]))
    with pytest.raises(InputError, match=r"gap of 2 h from 2024-01-10 05:00.*`fill_gaps_hours` to 2"):
        load(FILE + "fill_gaps_hours = 1", "x")
    profiles = load(FILE + "fill_gaps_hours = 2", "x")
    assert profiles.days.columns["x"].tolist() == [list(range(24))]
    assert "filled a gap of 2 h" in profiles.warnings[0]


def test_zones_are_aligned_and_only_the_overlap_is_used(write, load):
    write(dated("a", range(96)), "a.csv")
    write(dated("b", range(24, 72), "2024-01-11T00:00Z", zone="Asia/Tokyo"), "b.csv")
    profiles = load('timezone = "UTC"\nfiles = ["a.csv", { file = "b.csv", timezone = "Asia/Tokyo" }]', "a", "b")
    assert profiles.days.labels == ("2024-01-11", "2024-01-12")
    assert profiles.days.columns["a"].tolist() == profiles.days.columns["b"].tolist()
    assert "different periods" in profiles.warnings[0]


@pytest.mark.parametrize(
    ("second", "settings", "message"),
    [
        (dated("b", [1] * 24, "2023-01-10T00:00Z"), "", "share no period"),
        (dated("b", [1] * 24, "2024-01-10T06:00Z"), "", "no whole day"),
        (dated("a,b", ["1,1"] * 24), "", "'a' is in both"),
        (dated("b", [1] * 24), ', timezone = "UTC"', "a.csv: its times have no zone"),
        (dated("b", [1] * 24), ', columns = { b = "bb" }', "no column 'bb'"),
        (["hour,b", "0,1"], "", "no column holds dates"),
    ],
)
def test_files_that_do_not_fit_together(write, load, second, settings, message):
    write(dated("a", [1] * 24), "a.csv")
    write(second, "b.csv")
    with pytest.raises(InputError, match=message):
        load(f'files = ["a.csv", {{ file = "b.csv"{settings} }}]', "a", "b")


def test_files_that_follow_one_another_are_joined(write, load):
    write(dated("x [MWh]", [1] * 24), "a.csv")
    write(dated("x [MWh]", [1] * 48, "2024-01-11T00:00Z", 30), "b.csv")
    assert load('files = ["b.csv", "a.csv"]', "x").days.columns["x"].tolist() == [[1] * 48, [2] * 48]


def test_short_names_tell_files_with_one_heading_apart(write, load):
    write(dated("power", [1] * 24), "a.csv")
    write(dated("power", [2] * 24), "b.csv")
    toml = 'files = [{ file = "a.csv", columns.sun = "power" }, { file = "b.csv", columns.wind = "power" }]'
    assert [values.max() for values in load(toml, "sun", "wind").days.columns.values()] == [1, 2]


def test_a_year_of_local_time_gives_equal_days_with_nothing_lost(write, load):
    write(dated("x", range(8760), "2023-01-01T00:00+01:00", zone="Europe/Berlin"))
    profiles = load(FILE + 'timezone = "Europe/Berlin"\nrepresentative_days = 365', "x")
    assert profiles.dated
    assert profiles.all_days.columns["x"].ravel().tolist() == list(range(8760))
    assert profiles.all_days.labels[::364] == ("2023-01-01", "2023-12-31")


def test_a_summer_week_keeps_its_own_midnights(write, load):
    write(dated("x", range(168), "2023-07-03T00:00+02:00", zone="Europe/Berlin"))
    assert load(FILE + 'timezone = "Europe/Berlin"', "x").days.columns["x"].shape == (7, 24)


@pytest.mark.parametrize("seed", range(15))
def test_any_change_of_step_keeps_each_days_energy(write, load, seed):
    random = np.random.default_rng(seed)
    own, wanted = (int(step) for step in random.choice([10, 15, 20, 30, 60, 120], 2))
    energy = random.integers(0, 100, (2, 1440 // own))
    write(dated("x", energy.ravel(), minutes=own))
    days = load(f'{FILE}unit = "MWh"\nstep_minutes = {wanted}', "x").days
    assert days.steps == 1440 // wanted
    assert days.columns["x"].sum(axis=1) * days.step_hours == pytest.approx(energy.sum(axis=1))


def test_no_column_wanted_from_a_dated_file(write, load):
    write(dated("x", ["text"] * 24 * 20))
    profiles = load(FILE)
    assert (len(profiles.all_days.labels), profiles.days.weights.sum(), profiles.days.columns) == (20, 20, {})
