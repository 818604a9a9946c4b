"""Planning on every day: stops and resumption, blocks of time, and what the tables hold."""

import numpy as np
import pytest
from plain_programme import DAYS, Site
from pytest import approx
from random_studies import aggregating
from replay.support import dated, one_unit
from studies import ANY_CYCLES, matpower, quadratic, solve, write_study

import sstplan
from sstplan.parallel.threads import ThreadTeam
from sstplan.planning import search
from sstplan.planning.evaluation import shown_days
from sstplan.solvers.staged import blocks
from sstplan.study.planning import basis

SERIES_DAYS = 16


def two_buses(folder, days=None, growth=0.03, years=2, **keys):
    """A congested line with a dear generator behind it, on a dated series whose days are left to the default."""
    rng = np.random.default_rng(4)
    columns = {"load": np.array([0.35, 0.7, 1, 0.55]) * rng.uniform(0.7, 1.1, (SERIES_DAYS, 4))}
    generators = [(1, 0, 200, quadratic(0.1, 15)), (2, 0, 200, quadratic(0.5, 70))]
    file = write_study(
        folder,
        columns,
        matpower({1: 0, 2: 80}, generators, [(1, 2, 0.02, 0.1, 45)]),
        demand={"profile": "load", "growth": growth},
        storage={"technologies": ["LFP"], "life_years": years, "discount_rate": 0.05},
        technologies={"LFP": {"energy_cost_per_kwh": 20, "power_cost_per_kw": 6, "end_of_life": 0.95}},
        **keys,
    )
    dated(file, days or 999, **columns)
    file.write_text(file.read_text().replace(", representative_days = 999", ""))
    return file


def test_a_network_is_planned_on_every_day_unless_it_asks_for_fewer_or_is_too_large(tmp_path, monkeypatch):
    assert len(solve(two_buses(tmp_path), gap=0.02).tables["days"]) == SERIES_DAYS
    assert len(solve(two_buses(tmp_path, days=3), gap=0.02).tables["days"]) == 3
    monkeypatch.setattr(basis, "MOST_DEFAULT_STEPS", 100)
    plan = solve(two_buses(tmp_path), gap=0.02)
    assert len(plan.tables["days"]) == 12
    assert "12 representative days" in plan.warnings[0]


def test_thinned_tables_hold_the_same_figures_on_fewer_days(tmp_path, monkeypatch):
    monkeypatch.setattr(shown_days, "MOST_NUMBERS", 1)
    thinned, full = (solve(two_buses(tmp_path), gap=0.01, full_tables=each) for each in (False, True))
    assert (thinned.benefit, thinned.units) == (full.benefit, full.units)
    for name in ("prices", "flows"):
        own, whole = thinned.tables[name], full.tables[name]
        assert (own.day.nunique(), whole.day.nunique()) == (shown_days.FEWEST_DAYS, SERIES_DAYS)
        assert own.values.tolist() == whole[whole.day.isin(own.day)].values.tolist()
    for name in ("system", "buses", "branches"):
        assert thinned.tables[name].equals(full.tables[name])
    thinned.save(tmp_path / "plan")
    sstplan.write_report(tmp_path / "plan")
    assert "<h1>Build " in (tmp_path / "plan" / "report.html").read_text(encoding="utf-8")


def test_a_run_that_is_stopped_on_its_sample_says_so_and_resumes_to_the_unstopped_plan(tmp_path):
    study, file = Site.drawn(3, 0.05).study(tmp_path), tmp_path / "checkpoint.json"
    with aggregating():
        unstopped = solve(study, gap=0.005)
        stopped = solve(study, gap=0.005, time_limit=1e-9, checkpoint=file)
        resumed = solve(study, gap=0.005, checkpoint=file, resume=True)
    assert (stopped.status, stopped.details["search"]["sampled"]) == ("time_limit", True)
    assert len(stopped.tables["days"]) < DAYS
    assert all(word in " ".join(stopped.warnings) for word in ("sample", "guess"))
    assert (resumed.status, resumed.benefit) == ("optimal", approx(unstopped.benefit, rel=0.005))
    wears = [each.details["strategy"]["wear_per_cycle"]["X"] for each in (resumed, unstopped)]
    assert wears[0] == approx(wears[1], rel=0.02)


@pytest.mark.parametrize("stop_at", [2, 5, 9, 14])
def test_a_run_that_is_interrupted_anywhere_resumes_to_the_unstopped_plan(tmp_path, monkeypatch, stop_at):
    study, file = Site.drawn(3, 0.05, 0.06).study(tmp_path), tmp_path / "checkpoint.json"
    watch, looks = search._Search._watch, iter(range(1000))

    def interrupting(searching, tree):
        watch(searching, tree)
        if searching.tree is not None and next(looks) == stop_at:
            raise KeyboardInterrupt

    with aggregating():
        unstopped = solve(study, gap=0.002)
        monkeypatch.setattr(search._Search, "_watch", interrupting)
        stopped = solve(study, gap=0.002, checkpoint=file)
        resumed = solve(study, gap=0.002, checkpoint=file, resume=True)
    assert stopped.status == "interrupted"
    assert (resumed.status, resumed.benefit) == ("optimal", approx(unstopped.benefit, rel=0.004))


def test_the_best_plan_and_the_bound_only_improve(tmp_path):
    with aggregating():
        trace = solve(Site.drawn(1, 0.07, 0.1).study(tmp_path), gap=0.001).tables["trace"]
    assert len(trace) > 2
    assert (np.diff(trace.cost) <= 1e-9).all() and (np.diff(trace.lower_bound.clip(lower=-1e300)) >= -1e-9).all()


def test_a_year_cut_in_time_gives_the_plan_of_one_block(tmp_path, monkeypatch):
    """There are two workers for one year, so every block ends at a seam. The reserve is sold in blocks of steps."""
    reserve = {"name": "fast", "direction": "both", "price": 3, "backing_hours": 0.5, "block_hours": 12}
    study, cuts, seamed = two_buses(tmp_path, years=1, reserves=[reserve]), [], blocks._seamed
    whole = solve(study, gap=1e-4)
    monkeypatch.setattr(blocks, "FEWEST_STEPS", 5)
    monkeypatch.setattr(ThreadTeam, "least_work", 1)
    monkeypatch.setattr(blocks, "_seamed", lambda *given: cuts.append(len(given[2])) or seamed(*given))
    cut = solve(study, gap=1e-4, workers=2)
    assert set(cuts) == {2} and cut.details["search"]["failed_solves"] == 0
    assert cut.benefit == approx(whole.benefit, rel=2e-4) and whole.benefit > 0


def test_the_plans_price_for_wear_is_per_mwh_whatever_the_step(tmp_path):
    """By hand: the warranty allows half a cycle a day, and one more MWh would earn the spread of 80."""
    technology = {"warranty_cycles_per_year": 365 / 2}
    study = one_unit(tmp_path, [10, 90], technology, strategy={"limits": "yearly", "windows": ANY_CYCLES["windows"]})
    assert solve(study, against_optimum=False).tables["capacity"].wear_price_per_mwh.tolist() == approx([80], rel=1e-3)
