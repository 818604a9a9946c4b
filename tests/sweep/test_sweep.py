"""Sweeps of a study whose answers are worked by hand in conftest.py."""

import json
import signal
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

import sstplan
from sstplan.assessment.sweeps import run as module
from sstplan.errors import InputError
from sstplan.parallel import pools

X, Y = "technologies.X.energy_cost_per_kwh", "technologies.Y.energy_cost_per_kwh"
COSTS, BENEFITS = [1.825, 3.65, 5.475, 10.95], [1140, 1080, 1020, 960]


def sweep(study, vary=None, **options):
    return sstplan.sweep(study, vary, **{"gap": 1e-5, "workers": 1, "name": "s", **options})


@pytest.fixture
def solved(monkeypatch):
    """The cost of X at each point that is searched."""
    costs, search = [], module.search

    def counting(study, options):
        costs.append(study.technologies["X"].energy_cost_per_kwh)
        return search(study, options)

    monkeypatch.setattr(module, "search", counting)
    return costs


def test_a_grid_gives_the_winner_and_benefit_of_every_combination(study, tmp_path):
    table = sweep(study, {X: np.array([3.65, 10.95, 40])}, scale={Y: [1, 6]}, out=tmp_path)
    assert table[[X, f"{Y} (factor)"]].to_numpy().tolist() == [[x, y] for x in (3.65, 10.95, 40) for y in (1, 6)]
    assert table["winner"].fillna("").tolist() == ["X", "X", "Y", "X", "Y", ""]
    assert table["benefit"].tolist() == pytest.approx([1080, 1080, 960, 840, 960, 0], abs=0.02)
    assert table["energy_mwh.Y"].tolist() == pytest.approx([0, 0, 12, 0, 12, 0], abs=1e-3)
    saved = pd.read_csv(tmp_path / "sweeps/s/sweep.csv")
    assert list(saved) == list(table) and saved["npv"].tolist() == pytest.approx(365 * table["benefit"], abs=1e-3)


def test_any_key_can_vary_and_paired_keys_move_together(study):
    vary = {"storage.life_years": [1, 2], "markets[1].price": ["price", "other"]}
    table = sweep(study, vary, paired=True, overrides={"storage.max_energy_mwh": 6})
    assert table["benefit"].tolist() == pytest.approx([6 * (100 - 10), 6 * (50 - 5)], abs=0.02)


def test_a_factor_scales_a_built_in_curve(study, monkeypatch):
    seen = []
    monkeypatch.setattr(module, "search", lambda study, _: seen.append(study.technologies["NMC"].cycle))
    sweep(study, scale={"technologies.NMC.cycle": [0.5]}, overrides={"storage.technologies": ["NMC"]})
    assert seen == [(-4.05e-5 / 2, 1.01e-4 / 2)]  # Half of the paper's Table II.


def test_workers_give_the_same_table(study):
    assert sweep(study, {X: COSTS}, workers=2)["benefit"].tolist() == pytest.approx(BENEFITS, abs=0.02)


def test_failed_points_are_recorded_and_tried_again(study, tmp_path, monkeypatch):
    search = module.search

    def fragile(study, options):
        if study.technologies["X"].energy_cost_per_kwh == 1.825:
            raise sstplan.SolverError("No solver could.")
        return search(study, options)

    with monkeypatch.context() as patch:
        patch.setattr(module, "search", fragile)
        table = sweep(study, {X: [-1, 1.825, 3.65]}, out=tmp_path)
    assert table["status"].tolist() == ["failed", "failed", "optimal"]
    assert "must be above 0" in table["error"][0] and table["error"][1] == "No solver could."
    assert table["benefit"].isna().tolist() == table["energy_mwh.X"].isna().tolist() == [True, True, False]
    assert sweep(study, {X: [-1, 1.825, 3.65]}, out=tmp_path)["status"].tolist() == ["failed", "optimal", "optimal"]


def test_ctrl_c_keeps_finished_points_and_the_same_call_goes_on(study, tmp_path, solved):
    first = sweep(
        study, {X: COSTS}, out=tmp_path, progress=lambda done, _: done == 2 and signal.raise_signal(signal.SIGINT)
    )
    assert first["status"].tolist() == ["optimal", "optimal", "not_run", "not_run"]
    assert sweep(study, {X: COSTS}, out=tmp_path)["benefit"].tolist() == pytest.approx(BENEFITS, abs=0.02)
    assert solved == COSTS


def test_ctrl_c_stops_the_sweep_even_if_a_search_absorbs_it(study, monkeypatch):
    search = module.search

    def absorbing(study, options):
        found = search(study, options)
        with suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        return found

    monkeypatch.setattr(module, "search", absorbing)
    assert sweep(study, {X: COSTS})["status"].tolist() == ["optimal", "not_run", "not_run", "not_run"]


def test_a_killed_sweep_resumes(study, tmp_path, solved):
    code = (
        "import os, sys, sstplan\n"
        f"sstplan.sweep(sys.argv[1], {{{X!r}: {COSTS}}}, out=sys.argv[2], name='s', gap=1e-5, workers=1,\n"
        "              progress=lambda done, _: done == 2 and os.kill(os.getpid(), 9))"
    )
    assert subprocess.run([sys.executable, "-c", code, study, tmp_path], check=False).returncode != 0
    assert sweep(study, {X: COSTS}, out=tmp_path)["benefit"].tolist() == pytest.approx(BENEFITS, abs=0.02)
    assert solved == COSTS[2:]
    saved = [json.loads(path.read_text()) for path in tmp_path.glob("sweeps/s/**/*.json")]
    assert [each["format"] for each in saved] == [1] * 5


def test_a_longer_list_reuses_points_but_a_stopped_search_is_not_passed_off_as_proven(study, tmp_path, solved):
    assert sweep(study, {X: COSTS[:1]}, out=tmp_path, time_limit=0)["status"].tolist() == ["time_limit"]
    sweep(study, {X: COSTS[:2]}, out=tmp_path)
    table = sweep(study, {X: COSTS[::-1]}, out=tmp_path)
    assert table["benefit"].tolist() == pytest.approx(BENEFITS[::-1], abs=0.02)
    assert solved == [COSTS[0], *COSTS[:2], *COSTS[:1:-1]]


@pytest.mark.parametrize("price", ["110.0", "60.0"], ids=["used by the study", "used only by a point"])
def test_results_of_other_inputs_are_not_mixed_in(study, tmp_path, price):
    vary, days = {"markets[1].price": ["other"]}, study.with_name("days.csv")
    sweep(study, vary, out=tmp_path)
    days.write_text(days.read_text().replace(price, "210.0"))
    with pytest.raises(InputError, match=r"changed since this sweep began.*--restart"):
        sweep(study, vary, out=tmp_path)
    expected = 12 * (200 - 10 if price == "60.0" else 50 - 10)
    assert sweep(study, vary, out=tmp_path, restart=True)["benefit"][0] == pytest.approx(expected, abs=0.05)


def test_a_file_that_is_edited_during_the_sweep_stops_it(study):
    def edit(done, _):
        if done:
            study.write_text(study.read_text().replace("7.3", "1.0"))

    with pytest.raises(InputError, match="changed while the sweep ran"):
        sweep(study, {X: COSTS}, progress=edit)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "no key is varied"),
        ({"vary": {"storage.max_site": [1, 2]}}, "Did you mean 'max_sites'"),
        ({"vary": {X: []}}, "no list of values"),
        ({"vary": {X: 3}}, "no list of values"),
        ({"vary": {X: [float("nan")]}}, "finite numbers"),
        ({"vary": {X: [1, 1]}}, "listed twice"),
        ({"vary": {X: range(1, 200), Y: range(1, 200)}}, "over the limit"),
        ({"vary": {X: [1, 2], Y: [1]}, "paired": True}, "equally many"),
        ({"vary": {X: [1]}, "scale": {X: [1]}}, "both varied and scaled"),
        ({"scale": {X: ["much"]}}, "must be a number"),
        ({"scale": {"storage.budget": [2]}}, "cannot scale storage.budget"),
        ({"vary": {X: [1]}, "name": "../elsewhere"}, "cannot name a folder"),
    ],
)
def test_a_wrong_sweep_is_refused_before_anything_is_written(study, tmp_path, arguments, message):
    with pytest.raises(InputError, match=message):
        sweep(study, **arguments, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_damaged_point_is_named(study, tmp_path):
    sweep(study, {X: [1]}, out=tmp_path)
    (point,) = tmp_path.glob("sweeps/s/points/*.json")
    point.write_text('{"format": 1}')
    with pytest.raises(InputError, match=f"{point.name}: a field is missing"):
        sweep(study, {X: [1]}, out=tmp_path)


def test_a_sweep_whose_scheduler_is_gone_goes_on_here_without_waiting(study, monkeypatch):
    class Gone(pools.ProcessPool):
        def __init__(self, address):
            super().__init__(2, int)

        def ready(self):
            return False

    monkeypatch.setattr("sstplan.parallel.cluster.ClusterPool", Gone)
    monkeypatch.setattr("sstplan.assessment.sweeps.run._await_start", lambda _: pytest.fail("it waits for a worker"))
    table = sstplan.sweep(study, {"storage.max_energy_mwh": [1, 2]}, scheduler="a stand-in")
    assert table["benefit"].tolist() == pytest.approx([90, 180], rel=1e-3)
