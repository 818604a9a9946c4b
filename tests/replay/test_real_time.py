"""Operation without foresight. Expected values are worked by hand, or are a replay's with perfect foresight."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from replay.support import dated, one_unit, planned, replayed
from studies import matpower, quadratic, site, write_study

import sstplan
from sstplan.assessment.replay import peak_risk, practice
from sstplan.assessment.replay.forecast import Forecast
from sstplan.study.planning.scenarios import Scenarios

YEARLY = {"step": 1, "limits": "yearly", "windows": [{"hours": [0, 24], "cycles": 12}]}
LOSSY = {"efficiency": 0.9, "self_discharge_per_month": 0.05}
UNIT = {"technology": "X", "energy_mwh": 4, "power_mw": 1, "paid": True}
PEAKS = {"price": "price", "sell_price": 1, "export_limit_mw": 0.2, "demand_charges": [{"price_per_kw": 5}]}
SHAPE = np.array([0.5, 0.6, 1.0, 1.6, 1.1, 0.7])


@pytest.fixture(autouse=True)
def each_day_once(monkeypatch):
    monkeypatch.setattr(practice, "LEAST_DAYS", 1)


def meter(folder, load, price=None, market=PEAKS, technology=LOSSY, sun=None, **keys):
    keys = {"demand": {"profile": "load"}, "markets": [market], "strategy": YEARLY, **keys}
    file = site(folder, {"load": [1, 2]}, technology, {"technologies": [], "fixed": [UNIT]}, **keys)
    sun = np.tile([0, 0.2, 0.9, 1, 0.1, 0], (len(load), 1)) if sun is None else sun
    return dated(
        file, '"all"', "2023-01-03", load=load, price=50 + 0 * np.array(load) if price is None else price, sun=sun
    )


def net_mw(replay):
    trace = replay.tables["replay_trace"]
    return (trace["discharge_mw"] - trace["charge_mw"]).to_numpy()


def test_a_unit_holds_the_peak_against_a_spike_that_nothing_foretold(tmp_path):
    """Demand of 2 MW for 16 hours is shaved by 3.6 MWh, to 1.775. Then one step asks for 2.5, and gets 0.725."""
    load = np.tile([0.5, 2, 2, 2, 2, 0.5], (20, 1))
    load[17, 1] = 2.5
    replay = replayed(meter(tmp_path, load, technology={"efficiency": 0.9}), forecast_error=1, trace=True)
    bills = replay.tables["replay_bills"]
    assert net_mw(replay)[17 * 6 + 1] == approx(0.725, abs=0.01)
    assert bills["baseline_peak_mw"][0] == approx(2.5) and bills["peak_mw"][0] < 2.1


def test_the_months_peak_is_not_known(tmp_path):
    """The last day's 9 MW is beyond the unit, so with foresight no earlier peak is worth shaving. Without, each is."""
    load = np.tile(SHAPE, (20, 1))
    load[18] = 9
    study = meter(tmp_path, load)
    plan = planned(study)
    assert np.abs(net_mw(replayed(study, plan, trace=True))[:24]).max() < 1e-3
    assert net_mw(replayed(study, plan, trace=True, foresight_days=2))[9] > 0.4


def test_a_surplus_that_was_not_forecast_is_stored_and_not_lost(tmp_path):
    """On day 4 alone, the sun gives 0.5 MW too much for 4 hours. 1.8 MWh are stored, and 1.62 spare a price of 50."""
    sun = np.zeros((6, 6))
    sun[3, 2] = 1.5
    keys = {"renewables": [{"profile": "sun", "capacity_mw": 1}], "technology": {"efficiency": 0.9}}
    study = meter(tmp_path, np.ones((6, 6)), market={"price": 50, "export_limit_mw": 0}, sun=sun, **keys)
    assert replayed(study, forecast_days=3).benefit == approx(1.62 * 50 / 6, rel=1e-3)


def test_a_unit_spares_an_overload_that_was_not_forecast(tmp_path):
    """It charges by night for the dear evening. On day 4 the line lacks 0.5 MW in the morning, and it gives those."""
    case = matpower({1: 0, 2: 1}, [(1, 0, 0, quadratic(0, 1))], [(1, 2, 0.01, 0.1, 3)])
    keys = {"demand": {"profile": "load"}, "markets": [{"bus": 1, "price": "price"}], "strategy": YEARLY}
    storage = {"technologies": [], "life_years": 1, "fixed": [UNIT | {"bus": 2, "technology": "LFP"}]}
    load, price = np.ones((6, 6)), np.tile([10, 20, 50, 50, 50, 200], (6, 1))
    load[3, 2] = 3.5
    study = dated(
        write_study(tmp_path, {"load": [1, 1]}, case, storage=storage, **keys), '"all"', load=load, price=price
    )
    lost = replayed(study, forecast_error=1).details["lost_load_mwh_per_day"]
    assert lost["baseline"] == approx(2 / 6) and lost["replayed"] < 1e-4


def test_published_prices_are_known_and_recent_days_are_averaged(tmp_path):
    """Every fourth day is upside down. Yesterday then misleads twice, and the mean of three days once."""
    usual, odd = [10, 90, 50, 50], [90, 10, 50, 50]
    study = dated(
        one_unit(tmp_path, [10, 90], {"variable_om_per_mwh": 45}, strategy=YEARLY),
        '"all"',
        price=[usual, usual, usual, odd] * 2,
    )
    plan = planned(study)
    blind = replayed(study, plan, forecast_error=1, foresight_days=1)
    published = replayed(study, plan, published_prices=True)
    assert published.details["forecast"]["share_kept"] == approx(1, abs=1e-3) and published.benefit > blind.benefit + 20
    horizon = Scenarios(loaded := sstplan.load_study(study), loaded.profiles.days, *np.array([[0], [0], [4], [1]]), 2)
    seen = Forecast(error=1.0, recent_days=3).as_seen(horizon, 0, {}).columns["price"]
    assert seen[4:6] == approx(np.tile([110 / 3, 190 / 3, 50, 50], (2, 1)))
    horizon = replace(horizon, day=np.array([2]))
    for now, tomorrow in ((2, usual), (3, odd)):  # Tomorrow's are published at 13:00, so from the step at 18:00.
        assert (
            Forecast(error=1.0, published_prices=True).as_seen(horizon, now, {}).columns["price"][3].tolist()
            == tomorrow
        )


MIXES = {
    "peaks": {},
    "sun and credits": {
        "market": {
            "price": 60,
            "periods": [{"hours": [12, 20], "price": 150}],
            "net_metering": {"credits": "money"},
            "demand_charges": [{"price_per_kw": 2}],
        },
        "renewables": [{"profile": "sun", "capacity_mw": 2}],
    },
    "reserve": {
        "reserves": [
            {
                "name": "r",
                "direction": "both",
                "price": 9,
                "block_hours": 8,
                "backing_hours": 2,
                "activation": 0.05,
                "limit_mw": 0.4,
            }
        ]
    },
    "backup": {"backup": {"hours": 4, "demand_share": 0.2}},
    "losses": {"technology": {"quadratic": {"rho": 0.2}, "min_soc": 0.1, "availability": 0.9}},
    "windows": {
        "market": {"price": "price", "export_limit_mw": 0},
        "strategy": {"step": 0.5, "windows": [{"hours": [0, 24], "cycles": 1}]},
    },
}


@pytest.mark.parametrize("mix", MIXES)
def test_days_that_are_all_alike_are_run_as_with_foresight(tmp_path, mix):
    load, price = np.tile(SHAPE, (5, 1)), np.tile([20, 25, 60, 70, 160, 40], (5, 1))
    replay = replayed(meter(tmp_path, load, price, **MIXES[mix]), forecast_error=1)
    assert replay.details["forecast"]["share_kept"] == approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("mix", "options", "unseen_from"),
    [
        *((mix, {"forecast_error": 1}, 20 + number % 3) for number, mix in enumerate(MIXES)),
        ("peaks", {"forecast_days": 2}, 22),
        ("peaks", {"published_prices": True}, 24),
        ("peaks", {"foresight_days": 2, "forecast_error": 0.5}, 24),
        ("peaks", {"foresight_days": 2}, 24),
    ],
)
def test_nothing_after_the_horizon_changes_a_steps_dispatch(tmp_path, monkeypatch, mix, options, unseen_from):
    """Steps are shuffled from the first that is unseen. The last days stay, as they are the year before's too."""
    monkeypatch.setattr(peak_risk, "RECENT_DAYS", 2)
    rng = np.random.default_rng(unseen_from)
    load, price = SHAPE * rng.uniform(0.7, 1.3, (12, 6)), rng.uniform(20, 200, (12, 6))
    order = np.arange(load.size)
    order[unseen_from:42] = order[unseen_from:42][::-1]
    studies = [
        meter(tmp_path / str(n), load.take(each).reshape(-1, 6), price.take(each).reshape(-1, 6), **MIXES[mix])
        for n, each in enumerate((np.sort(order), order))
    ]
    plan = planned(studies[0])
    one, other = (replayed(each, plan, trace=True, **options) for each in studies)
    known = unseen_from - 6 * ("foresight_days" in options) - 2 * ("published_prices" in options)
    assert net_mw(one)[:known] == approx(net_mw(other)[:known], abs=2e-3)
    assert np.abs(net_mw(one) - net_mw(other))[known:48].max() > 0.05
    stored = one.tables["replay_trace"]["stored_mwh"]
    assert stored.min() > -1e-6 and stored.max() < 4 + 1e-6 and np.abs(net_mw(one)).max() < 1 + 1e-6


def test_a_unit_that_would_not_last_is_held_back_without_foresight_too(tmp_path):
    """A daily cycle would take 36.5 % in the year. Only 10 % may go, which allows about 100 cycles at 80."""
    file = one_unit(
        tmp_path,
        [10, 90],
        {"cycle": [0, 1e-3], "end_of_life": 0.9},
        strategy=YEARLY | {"windows": [{"hours": [0, 24], "cycles": 1}]},
    )
    replay = replayed(
        dated(file, '"all"', price=[[10, 90]] * 3), planned(file, {"technologies.X.end_of_life": 0.5}), forecast_error=1
    )
    assert replay.units[0].retired_on_day is None and replay.benefit == approx(100 * 80 / 365, rel=0.1)


@pytest.mark.parametrize("options", [{"forecast_days": 0}, {"forecast_days": 5}, {"forecast_error": 2}])
def test_a_forecast_that_cannot_be_made_is_refused(tmp_path, options):
    with pytest.raises(sstplan.InputError, match="forecast"):
        replayed(meter(tmp_path, np.tile(SHAPE, (5, 1))), **options)
