"""A replay that is stopped goes on from its finished parts. The expected figures are an undisturbed replay's."""

from dataclasses import replace

import numpy as np
import pytest
from replay.support import dated, planned, replayed
from studies import random_study

import sstplan
from sstplan.assessment.replay import cache, life
from sstplan.planning.evaluation import baselines


@pytest.fixture
def stopped(tmp_path, monkeypatch):
    """A study, its plan, a folder with its first year of two, and the years that are run from now on."""
    rng = np.random.default_rng(0)
    file = random_study(tmp_path, 9, discount_rate=0.07)
    columns = {"load": rng.uniform(0.7, 1.1, (5, 6)) * [0.3, 0.35, 0.7, 0.55, 1, 0.6], "wind": rng.random((5, 6))}
    study = sstplan.load_study(dated(file, **columns), overrides={"strategy.limits": "yearly"})
    plan, folder, years, run_year = replace(planned(study), known_baseline=None), tmp_path / "cache", [], life._run_year
    monkeypatch.setattr(cache, "KEEP_AFTER_SECONDS", 0)

    def stop(text):
        if text.startswith("with storage") and "1 of 2" in text:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        replayed(study, plan, cache=folder, progress=stop, trace=True)
    monkeypatch.setattr(life, "_run_year", lambda *given: years.append(given[3]) or run_year(*given))
    return study, plan, folder, years


def test_a_stopped_replay_goes_on_to_the_same_result(stopped, monkeypatch):
    study, plan, folder, years = stopped
    with monkeypatch.context() as patch:
        patch.setattr(baselines, "_solve_run", None)
        resumed = replayed(study, plan, cache=folder, trace=True, ac=True)
    assert (years, folder.exists()) == ([1], False)
    whole = replayed(study, plan, trace=True, ac=True)
    assert (resumed.benefit, resumed.units) == (whole.benefit, whole.units)
    assert all(resumed.tables[name].equals(table) for name, table in whole.tables.items())


def test_damaged_parts_are_worked_out_again(stopped):
    study, plan, folder, years = stopped
    for number, path in enumerate(sorted(folder.iterdir())):
        path.write_bytes(path.read_bytes()[: 200 * number])
    assert replayed(study, plan, cache=folder, trace=True).benefit == replayed(study, plan).benefit
    assert years[:2] == [0, 1]


def test_parts_of_another_study_are_not_used(stopped):
    study, plan, folder, years = stopped
    other = sstplan.load_study(study.source, overrides={"strategy.limits": "yearly", "demand.scale": 1.1})
    assert replayed(other, plan, cache=folder, trace=True).benefit == replayed(other, plan).benefit
    assert years[:2] == [0, 1]
