"""Planning on every day: stops and resumption, blocks of time, and what the tables hold."""

import weakref
from dataclasses import replace

import numpy as np
import psutil
import pytest
from plain_programme import DAYS, STEPS, Site
from pytest import approx
from random_studies import aggregating
from replay.support import dated, one_unit
from studies import ANY_CYCLES, matpower, quadratic, solve, write_study

import sstplan
from sstplan.imports import no_collection
from sstplan.parallel.threads import ThreadTeam
from sstplan.planning import estimate, search
from sstplan.planning.aggregation import sequence
from sstplan.planning.evaluation import evaluate, shown_days
from sstplan.planning.model import problem
from sstplan.planning.subproblem.active_set import ActiveSet
from sstplan.planning.tree import exploration
from sstplan.solvers.staged import blocks
from sstplan.study.planning import basis
from sstplan.study.planning.basis import on_basis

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


def dispatched_years(monkeypatch):
    """Return a list that gains, for each year that is run with storage, whether it started from the one before."""
    starts, dispatch = [], evaluate._dispatch

    def noting(context, task, system, earlier, team):
        starts.append(earlier is not None)
        return dispatch(context, task, system, earlier, team)

    monkeypatch.setattr(evaluate, "_dispatch", noting)
    monkeypatch.setattr(sequence, "AGGREGATED_FROM", 0)
    return starts


def test_years_that_are_alike_are_solved_once(tmp_path, monkeypatch):
    """Nothing grows or wears, so the search on single years must find the same benefit."""
    study, no_wear = two_buses(tmp_path, growth=0, years=6), {"idle": [0, 0, 0], "cycle": [0, 0]}
    overrides = {f"technologies.LFP.{key}": value for key, value in no_wear.items()}
    on_single_years = solve(study, overrides, gap=1e-4)
    starts = dispatched_years(monkeypatch)
    plan = solve(study, overrides, gap=0.01)
    assert starts == [False]
    assert plan.benefit == approx(on_single_years.benefit, rel=0.01)
    assert plan.tables["system"].year.nunique() == 6


def test_a_year_that_starts_from_the_one_before_costs_what_it_does_from_cold(tmp_path, monkeypatch):
    """The unit enters service in the fourth year, which therefore starts cold."""
    study = two_buses(tmp_path, growth=0.1, years=5)
    overrides = {"storage.build_years": [1, 4], "storage.buses": [2], "technologies.LFP.cost_growth": -0.2}
    starts = dispatched_years(monkeypatch)
    warm = solve(study, overrides, gap=0.1)
    assert [each.build_year for each in warm.units] == [4]
    assert starts[-5:] == [False, True, True, False, True]
    monkeypatch.setattr(evaluate, "MOST_YEARS_IN_A_RUN", 1)
    cold = solve(study, overrides, gap=0.1)
    savings = [each.tables["cash_flow"].savings.tolist() for each in (warm, cold)]
    assert savings[0] == approx(savings[1], rel=1e-4, abs=1)


def test_a_tree_that_overlooks_overloads_cannot_spoil_the_cost_or_the_bound(tmp_path, monkeypatch):
    """Its first solve watches no line, and any overload is let pass. The search on single years gives the optimum."""
    study, first = two_buses(tmp_path, years=4), ActiveSet.first
    best = solve(study, gap=1e-4)
    monkeypatch.setattr(sequence, "AGGREGATED_FROM", 0)
    monkeypatch.setattr(exploration, "OVERLOAD_SHARE", np.inf)
    monkeypatch.setattr(
        ActiveSet, "first", lambda *given: replace(own := first(*given), watched=np.zeros_like(own.watched))
    )
    plan = solve(on_basis(sstplan.load_study(study), best.windows, best.details), gap=0.01)
    assert plan.status == "optimal"
    assert plan.lower_bound <= best.cost and best.lower_bound <= plan.cost


def test_margins_from_earlier_trees_are_near_those_of_the_last(tmp_path, monkeypatch):
    """The expected break-even is that of the same study when no pricing counts as dear."""
    reserve = {"name": "fast", "direction": "both", "price": 3, "backing_hours": 0.5, "growth": -0.1}
    study = two_buses(tmp_path, years=4, reserves=[reserve])
    overrides = {"storage.technologies": ["LFP", "NMC"], "storage.buses": [2], "storage.max_energy_mwh": 200}
    with aggregating():
        cheap = solve(study, overrides, gap=0.01)
        monkeypatch.setattr(problem, "DEAR_STEPS", 0)
        dear = solve(study, overrides, gap=0.01)
    assert dear.status == "optimal" and dear.benefit == approx(cheap.benefit, rel=0.01)
    assert dear.lower_bound <= cheap.cost
    break_even = [each.tables["candidates"].break_even_cost_per_kwh.tolist() for each in (dear, cheap)]
    assert break_even[0] == approx(break_even[1], abs=0.1 * dear.tables["candidates"].energy_cost_per_kwh.max())


def test_a_search_takes_no_stages_that_do_not_fit_and_goes_on_where_they_do(tmp_path, monkeypatch):
    study, file = Site.drawn(1, 0.07, 0.1).study(tmp_path), tmp_path / "checkpoint.json"
    with aggregating():
        with monkeypatch.context() as small_machine:
            small_machine.setattr(estimate, "BYTES_A_DEVICE", psutil.virtual_memory().total / (5 * DAYS * STEPS))
            short = solve(study, gap=1e-4, checkpoint=file)
        resumed = solve(study, gap=1e-4, checkpoint=file, resume=True)
    assert (short.status, short.details["search"]["stages"]) == ("stalled", 3), "each takes a fifth of the memory"
    assert "more memory" in " ".join(short.warnings)
    assert resumed.status == "optimal" and short.lower_bound <= resumed.cost <= short.cost + 1e-4 * short.benefit


def test_a_searchs_trees_are_freed_without_a_collection(tmp_path, monkeypatch):
    trees, make = [], search.Tree

    def noted(*arguments):
        trees.append(weakref.ref(tree := make(*arguments)))
        return tree

    monkeypatch.setattr(search, "Tree", noted)
    with no_collection():
        solve(two_buses(tmp_path), gap=0.02)
        assert trees and not any(each() for each in trees)


def test_the_estimate_grows_with_the_futures_and_warns_of_a_tight_gap(tmp_path, monkeypatch):
    monkeypatch.setattr(sequence, "AGGREGATED_FROM", 0)
    monkeypatch.setattr(estimate, "BYTES_A_DEVICE", 5e6)
    futures = [{"name": name, "probability": 0.5} for name in "ab"]
    one, two = (
        estimate.describe_effort(sstplan.load_study(two_buses(tmp_path, years=10, **keys)))
        for keys in ({}, {"futures": futures})
    )
    # By hand: 0.3 GB when idle, and 0.64 GB for two units in the 64 steps of each of three stages, or of ten years.
    assert "about 2.2 GB, or up to 6.7 GB" in one
    assert "about 4.1 GB, or up to 13.1 GB" in two


def test_the_estimate_says_how_many_sites_it_assumes_only_where_more_are_possible(tmp_path, monkeypatch):
    study = sstplan.load_study(two_buses(tmp_path, years=10))
    assert "far longer" not in estimate.describe_effort(study)
    monkeypatch.setattr(estimate, "USUAL_UNITS", 1)
    assert "far longer if storage pays at over 1 " in estimate.describe_effort(study)
