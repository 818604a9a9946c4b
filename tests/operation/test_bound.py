"""The bound from clipping and from the search over peaks, without the search over binaries that would follow it."""

import math

import numpy as np
import pandas as pd
import pytest
from operation.cases import AUXILIARIES, CAPABILITY, MAP, battery, write_csv

from sstplan.operation import optimise
from sstplan.operation.api import dispatch, load_dispatch, solve_model
from sstplan.operation.clipping import ClippedRelaxation
from sstplan.operation.dispatch import as_problem
from sstplan.operation.peak_search import PeakSearch
from sstplan.solvers.pyomo_form import compile_model
from sstplan.solvers.pyomo_highs import Search, solve_linear


@pytest.fixture(autouse=True)
def coarse_map(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.read_csv(MAP["file"]).query("soc in (0, 1) and dc_power in (0.05, 0.36, 1.079)").to_csv("map.csv", index=False)


@pytest.fixture(autouse=True)
def no_binaries(monkeypatch):
    monkeypatch.setattr(optimise, "search", lambda *_: Search(None, -math.inf))


def mapped(formulation, **keys):
    table = {
        "file": "map.csv",
        "formulation": formulation,
        "capability": CAPABILITY[2:],
        "auxiliaries": AUXILIARIES[1:],
    }
    return battery({"performance_map": table}, **{"power_mw": 0.5, "initial_soc": 0.3, "final_soc": "cyclic", **keys})


def small_study(folder, seed, batteries, site):
    """Four half hours around the end of a month, with a load whose peak a small power would shave."""
    random = np.random.default_rng(seed)
    series = {
        "time": np.datetime64("2024-01-31T23:00") + np.timedelta64(30, "m") * np.arange(4),
        "load": random.uniform(0.3, 0.5, 4).round(3),
        "sun": random.uniform(0, 0.05, 4).round(3),
        "price": random.uniform(80, 130, 4).round(),
    }
    return load_dispatch(
        {
            "profiles": {"file": write_csv(folder / "series.csv", series)},
            "site": {"load": "load", "production": "sun", "price": "price", **site},
            "batteries": batteries,
            "solver": {"gap": 1e-4},
        }
    )


def plain_bound_and_optimum(study):
    """By HiGHS on the whole model, with its binaries relaxed and as they are."""
    problem = as_problem(study, study.batteries)
    model = problem.build(exact=True)
    plain = solve_linear(compile_model(model), math.inf).objective
    assert solve_model(model) == "global"
    return problem.unit_cost * plain, problem.unit_cost * model.objective()


def searched_bound(study, best):
    """What the search reaches alone. Dispatch would discard a bound above its own schedule."""
    problem = as_problem(study, study.batteries)
    model = problem.build(exact=True)
    relaxation = ClippedRelaxation(
        compile_model(model), problem.connection(model), study.batteries, problem.blocks(model)
    )
    peaks = PeakSearch(relaxation, -1e6)
    while peaks.advance(best / problem.unit_cost, math.inf):
        pass
    return problem.unit_cost * peaks.bound


PEAK = {"peak_charge_per_mw": 300}
RATCHET = {"demand_charges": [{"price_per_kw": 100, "ratchet": {"share": 0.9, "months_back": 1}}]}
SMALL = battery({"self_discharge": {"rate_per_hour": 0.01}}, energy_mwh=0.02, power_mw=0.01)


@pytest.mark.parametrize(
    ("batteries", "site"),
    [
        ([mapped("fast_piecewise")], PEAK),
        ([mapped("triangle")], PEAK | {"peak_period": "month"}),
        ([mapped("stepwise")], PEAK | {"curtail": False}),
        ([mapped("fast_piecewise"), SMALL], RATCHET),
        ([mapped("fast_piecewise")], {"import_limit_mw": 0.42}),
    ],
)
def test_the_bound_lies_between_the_plain_relaxation_and_the_exact_optimum(tmp_path, batteries, site):
    study = small_study(tmp_path, 1, batteries, site)
    plain, exact = plain_bound_and_optimum(study)
    result = dispatch(study)
    assert plain + 0.3 * (exact - plain) < result.cost - result.max_improvement < exact + 1e-4
    assert searched_bound(study, exact + 0.05) < exact + 1e-4


def test_clipping_prices_a_small_export_at_its_own_efficiency(load, tmp_path):
    """By hand: the auxiliaries draw 0.02 MW, so selling the 0.08 MW allowed needs 0.1, the map's least, and drains 0.2.

    The 0.1 MWh stored lasts two quarter hours, and the others buy 0.02 MW. Unclipped, short bursts would last longer.
    """
    rows = {"soc": [0, 0, 1, 1], "dc_power": [0.2, 1.1] * 2, "ac_power": [0.1, 1] * 2}
    table = {"file": write_csv(tmp_path / "small.csv", rows)}
    table["auxiliaries"] = [{"temperature_c": 20, "idle": 0.02, "full_power": 0.02}]
    keys = battery({"performance_map": table}, initial_soc=0.1)
    study = load({"price": [80] * 4}, keys, 15, {"import_limit_mw": 0.02, "export_limit_mw": 0.08})
    result = dispatch(study)
    assert (result.cost, result.optimum) == (pytest.approx(80 * (0.02 - 0.08) * 0.5), "global")
    assert searched_bound(study, 0) == pytest.approx(result.cost, abs=1e-3)
