"""Aggregated time, pooled strategies and counted wear, held to the one programme of `plain_programme`."""

import numpy as np
import pytest
import rainflow
from plain_programme import CYCLE, Site
from pytest import approx
from studies import solve

from sstplan.planning.aggregation import sequence

GROWTH = {"demand": (0.07, 0.0), "prices": (0.0, 0.12), "both": (0.05, 0.08)}


@pytest.fixture(autouse=True)
def aggregated(monkeypatch):
    monkeypatch.setattr(sequence, "AGGREGATED_FROM", 0)


def wear_of(plan):
    return plan.details["strategy"]["wear_per_cycle"]["X"]


@pytest.mark.parametrize("gap", [0.2, 0.02])
@pytest.mark.parametrize("growing", GROWTH)
def test_the_cost_is_the_plans_own_and_the_bound_is_below_any_plan(tmp_path, growing, gap):
    site = Site.drawn(1, *GROWTH[growing])
    plan = solve(site.study(tmp_path), gap=gap)
    (unit,), noise = plan.units, 1e-5 * plan.benefit
    assert plan.status == "optimal" and plan.gap <= gap
    run_at_best = site.least_cost(unit, wear_of(plan), sized=True)
    assert run_at_best - noise <= plan.cost <= run_at_best + 0.3 * gap * plan.benefit
    assert plan.lower_bound <= site.least_cost(unit, wear_of(plan)) + noise


def test_the_wear_of_a_cycle_is_what_rainflow_counts_in_the_plans_dispatch(tmp_path):
    plan = solve(Site.drawn(2, 0.05).study(tmp_path), gap=0.002)
    worn = cycles = 0.0
    for _, year in plan.tables["dispatch"].groupby("year"):
        trace = np.roll(year["soc"], -year["soc"].to_numpy().argmax())
        depth, number = np.array(rainflow.count_cycles([*trace, trace[0]])).T
        worn, cycles = worn + number @ (CYCLE[0] * depth**2 + CYCLE[1] * depth), cycles + number @ depth
    assert wear_of(plan) == approx(worn / cycles, rel=0.025)
    assert wear_of(plan) != approx(CYCLE[0] * 0.6 + CYCLE[1], rel=0.025)  # The first guess.
