"""Representative days. Expected values come from inputs built of known kinds of day, or are recomputed here."""

import json

import numpy as np
import pytest

from sstplan import load_study
from sstplan.series.days import Days
from sstplan.series.emphasis import Emphasis
from sstplan.series.representative import represent
from sstplan.series.settings import Log
from sstplan.study.planning import basis


def days_of(**columns):
    number, steps = next(iter(columns.values())).shape
    return Days(tuple(map(str, range(number))), np.ones(number), steps, columns)


def test_known_kinds_of_day_are_recovered_without_error():
    load = np.array([[1.0, 2]] * 10 + [[5, 3]] * 6 + [[2, 9]])
    days, records = represent(days_of(load=load), 3, Emphasis({"load": 100}), Log())
    assert days.columns["load"].tolist() == [[1, 2], [5, 3], [2, 9]]
    assert days.weights.tolist() == [10, 6, 1]
    assert [record["series"] for record in records] == ["net load", "load"]
    assert [records[0][name]["error"] for name in ("energy", "peak", "spread")] == pytest.approx([0, 0, 0])


def test_large_plants_count_for_more_than_small_ones():
    big, small = np.tile([[0.0, 0], [1, 1]], (10, 1)), np.repeat([[0.0, 0], [1, 1]], 10, axis=0)
    columns = {"big": big, **{f"small {number}": small for number in range(5)}}
    emphasis = Emphasis(dict.fromkeys(columns, -1) | {"big": -100})
    days, _ = represent(days_of(**columns), 3, emphasis, Log())
    assert np.average(days.columns["big"][:, 0], weights=days.weights) == 0.5


@pytest.mark.parametrize(("seed", "number"), [(0, 2), (1, 5), (2, 12), (3, 39)])
def test_exactly_n_real_days_with_the_peak_and_repeatably(seed, number):
    load, wind, price = np.random.default_rng(seed).random((3, 40, 24))
    everything = days_of(load=load, wind=wind, price=price, flat=np.ones((40, 24)))
    emphasis = Emphasis({"load": 10, "wind": -4, "flat": 1}, ("price",))
    days, records = represent(everything, number, emphasis, Log())
    chosen = [int(label) for label in days.labels]
    assert (len(set(chosen)), days.weights.sum()) == (number, 40)
    assert (10 * load - 4 * wind).max(axis=1).argmax() in chosen
    assert np.array_equal(days.columns["price"], price[chosen])
    assert represent(everything, number, emphasis, Log())[0].labels == days.labels
    spread = days.weights @ np.ptp(price[chosen], axis=1) / np.ptp(price, axis=1).sum() - 1
    assert json.loads(json.dumps(records, allow_nan=False))[3]["spread"]["error"] == pytest.approx(spread)


@pytest.mark.parametrize("load", [np.ones((20, 4)), np.tile([1.0, 2], (20, 2)), np.tile([[1.0, 2], [3, 1]], (10, 1))])
def test_fewer_kinds_of_day_than_asked_for(load):
    days, _ = represent(days_of(load=load), 6, Emphasis({"load": 1}), Log())
    assert (len(set(days.labels)), days.weights.sum()) == (6, 20)


def test_a_large_error_is_a_warning():
    log = Log()
    represent(days_of(price=np.array([[0.0, 1]] * 9 + [[0, 100]])), 1, Emphasis(prices=("price",)), log)
    assert any("daily spread of price" in warning for warning in log.warnings)


def test_every_day_by_default_unless_the_study_is_too_large(write, load, monkeypatch):
    values = np.random.default_rng(0).random((20, 24))
    write(["time,x", *(f"2024-01-{day + 1:02} {hour:02}:00,{x}" for (day, hour), x in np.ndenumerate(values))])
    profiles = load('files = ["series.csv"]', "x")
    assert (len(profiles.days.labels), len(profiles.all_days.labels)) == (12, 20)
    assert profiles.reduction[0]["peak"]["error"] == 0
    study = {"profiles": {"file": str(profiles.files[0])}, "markets": [{"price": "x"}], "strategy": {"limits": "daily"}}
    assert len(load_study(study).profiles.days.labels) == 20
    monkeypatch.setattr(basis, "MOST_DEFAULT_STEPS", 20 * 24 * 10 - 1)
    large = load_study(study)
    assert len(large.profiles.days.labels) == 12
    assert any("too large to plan on every day" in each for each in large.warnings)
