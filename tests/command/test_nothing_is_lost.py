"""Saving, stopping and failing. The site earns 480 a day by hand, and 40 with a cap of 1 MWh."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from pytest import approx
from studies import site, solve

import sstplan
import sstplan.api
from sstplan import saving
from sstplan.assessment.refinement import refine
from sstplan.planning import checkpoint, search

PRICES = {"price": [10] * 12 + [60] * 12}
QUICK = ("--workers", 1, "--no-report")
NAMES = ("a.csv", "b.csv", "c.json")
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_file_that_is_held_open_leaves_the_old_result_and_the_new_beside_it(run, tmp_path, monkeypatch):
    study, out, move = site(tmp_path / "in", PRICES), tmp_path / "out", Path.replace
    run("plan", study, "--out", out, *QUICK)
    before = contents(out)

    def held_open(path, target):
        if out / "prices.csv" in (path, target):
            raise PermissionError(13, "in use")
        return move(path, target)

    monkeypatch.setattr(Path, "replace", held_open)
    status, said, _ = run("plan", study, "--out", out, *QUICK, "--set", "storage.max_energy_mwh=1")
    assert (status, "Benefit: 40.0" in said, "prices.csv: cannot be written" in said) == (0, True, True)
    assert contents(out) == before
    assert sstplan.load_plan(tmp_path / "out-2").benefit == approx(40, rel=1e-3)


def test_two_writers_never_mix(tmp_path):
    def write(mark):
        for _ in range(20):
            saving.write_together(tmp_path, dict.fromkeys(NAMES, mark))

    with ThreadPoolExecutor(3) as threads:
        list(threads.map(write, "xyz"))
    assert (sorted(contents(tmp_path)), len(set(contents(tmp_path).values()))) == (list(NAMES), 1)


@pytest.mark.parametrize("moves", range(6))
def test_a_save_whose_writer_is_killed_is_finished_by_the_next_reader(tmp_path, monkeypatch, moves):
    saving.write_together(tmp_path, dict.fromkeys(NAMES, "old"))
    code = f"""
import os, pathlib, itertools, sstplan.saving
move, count = pathlib.Path.replace, itertools.count()
pathlib.Path.replace = lambda *given: os._exit(9) if next(count) == {moves} else move(*given)
sstplan.saving.write_together(pathlib.Path({str(tmp_path)!r}), dict.fromkeys({NAMES}, "new"))
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 9
    monkeypatch.setattr(saving, "PATIENCE_SECONDS", 0)
    saving.settle(tmp_path)
    assert contents(tmp_path) == dict.fromkeys(NAMES, b"new")


def test_a_fresh_search_keeps_an_earlier_checkpoint(run, tmp_path):
    study = site(tmp_path / "in", PRICES)
    run("plan", study, "--out", "out", "--time-limit", 0, *QUICK)
    earlier = Path("out/checkpoint.json").read_bytes()
    assert "kept as checkpoint.1.json" in run("plan", study, "--out", "out", *QUICK)[1]
    assert Path("out/checkpoint.1.json").read_bytes() == earlier


def test_a_checkpoint_that_cannot_be_written_does_not_end_the_search(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "CHECKPOINT_SECONDS", 0)
    (tmp_path / "taken").mkdir()
    plan = solve(site(tmp_path, PRICES), checkpoint=tmp_path / "taken")
    assert (plan.status, plan.benefit) == ("optimal", approx(480, rel=1e-4))
    assert any("in no checkpoint" in each and "taken" in each for each in plan.warnings)


@posix
def test_sigterm_saves_the_best_plan_so_far(run, tmp_path, monkeypatch):
    save, sent = checkpoint.save_checkpoint, []

    def save_and_stop(path, described):
        save(path, described)
        if not sent:
            sent.append(True)
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(checkpoint, "CHECKPOINT_SECONDS", 0)
    monkeypatch.setattr(checkpoint, "save_checkpoint", save_and_stop)
    assert run("plan", site(tmp_path, PRICES), "--out", "out", *QUICK)[0] == 0
    assert sstplan.load_plan("out").status == "interrupted"


@posix
@pytest.mark.parametrize(("owner", "step"), [(sstplan.api, "appraise"), (sstplan.Plan, "save")])
def test_sigterm_just_as_the_search_ends_still_saves_its_plan(run, tmp_path, monkeypatch, owner, step):
    own = getattr(owner, step)
    monkeypatch.setattr(owner, step, lambda *given: signal.raise_signal(signal.SIGTERM) or own(*given))
    assert run("plan", site(tmp_path, PRICES), "--out", "out", *QUICK)[0] == 0
    assert sstplan.load_plan("out").benefit == approx(480, rel=1e-3)


@posix
def test_workers_stop_where_there_is_no_pgrep(tmp_path):
    code = """
from sstplan.parallel import pools, workers
pools.START_AFTER_SECONDS = 0
with workers.Workers(2) as running:
    running.share(2)
    assert running.submit(pow, 3).result() == 8
"""
    subprocess.run([sys.executable, "-c", code], env=os.environ | {"PATH": str(tmp_path)}, check=True, timeout=60)


def test_a_price_above_the_value_of_lost_load_names_that_key(tmp_path):
    study = site(tmp_path, {"price": [7000, 25_000], "load": [0.5, 0.5]}, demand={"profile": "load"})
    assert "network.value_of_lost_load" in sstplan.load_study(study).warnings[0]


def test_a_round_trip_efficiency_is_split_evenly(run, tmp_path):
    """12 MWh bought at 10 store 10.8 and sell 9.72 at 60."""
    study, keys = (
        site(tmp_path, PRICES),
        {"technologies.X.efficiency": None, "technologies.X.round_trip_efficiency": 0.81},
    )
    assert solve(study, keys).benefit == approx(9.72 * 60 - 120 - 108, rel=1e-4)
    shown = run("check", study, "--set", "technologies.X.efficiency=0.8")[1].split()
    assert {"Each", "Round", "0.8", "0.64"} <= set(shown)
    assert "Keep one" in run("check", study, "--set", "technologies.X.round_trip_efficiency=0.81")[2]


def test_refining_is_resumed_by_the_command(run, tmp_path, monkeypatch):
    technology = {"idle": [0, 0, 1e-3], "end_of_life": 0.7}
    study = site(tmp_path, PRICES, technology, strategy={"ageing": "start_of_year", "limits": "daily"})
    command, search_once = ("plan", study, "--out", "out", "--refine", *QUICK), refine.plan_with_progress

    def stop_in_round_two(study, *others):
        if study.life.ageing == "mid_year":
            raise KeyboardInterrupt
        return search_once(study, *others)

    monkeypatch.setattr(refine, "plan_with_progress", stop_in_round_two)
    assert "Add --resume" in run(*command)[1]
    assert "kept as checkpoint-rounds.1" in " ".join(run(*command)[1].split())
    monkeypatch.setattr(refine, "plan_with_progress", search_once)
    assert run(*command, "--resume")[0] == 0
    assert len(sstplan.load_plan("out").details["refinement"]["rounds"]) == 2
    assert not Path("out/checkpoint-rounds").exists()


def test_ctrl_c_before_any_plan_ends_with_130_and_leaves_the_earlier_result(run, tmp_path, monkeypatch):
    study = site(tmp_path / "in", PRICES)
    run("plan", study, "--out", "out", *QUICK)
    before = contents(Path("out"))
    monkeypatch.setattr(search.Timeline, "subproblem", lambda *_: signal.raise_signal(signal.SIGINT))
    assert run("plan", study, "--out", "out", *QUICK)[0] == 130
    assert contents(Path("out")) == before
