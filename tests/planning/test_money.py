"""Discounting, O&M, the investor's figures and the margins. Expected values are worked out by hand."""

import numpy as np
import pytest
from pytest import approx
from studies import IDEAL, random_study, site, solve

import sstplan
from sstplan.finance.cash_flow import CashFlow
from sstplan.finance.terms import Finance

PRICES = {"price": [10] * 12 + [60] * 12}


def cash(capital, savings, rate=0.1, maintenance=0, charging=0, discharged=0):
    ones = np.ones(len(savings))
    return CashFlow(
        Finance(len(savings), rate),
        capital * np.eye(len(ones))[0],
        np.array(savings, float),
        maintenance * ones,
        charging * ones,
        discharged * ones,
    )


def test_npv_irr_payback_and_levelised_cost():
    flow = cash(1000, [700, 820], maintenance=100, charging=50, discharged=10)
    assert flow.npv == approx(-1000 + 600 / 1.1 + 720 / 1.21)
    assert flow.irr == approx(0.2)  # 600 / 1.2 + 720 / 1.44 = 1000
    assert flow.payback_year == 2
    assert flow.levelised_cost_per_mwh == approx(1000 / (10 / 1.1 + 10 / 1.21) + 15)


def test_figures_that_do_not_exist_are_none():
    assert (cash(1000, [400, 400]).payback_year, cash(1000, [-5, -5]).irr, cash(0, [5]).irr) == (None, None, None)
    assert cash(1000, [400, 400]).irr == approx(-0.136675, abs=1e-6)  # 400 / g + 400 / g² = 1000
    assert cash(100, [230, -132]).irr is None  # Both 10 % and 20 % give an NPV of zero.
    assert cash(100, [5]).levelised_cost_per_mwh is None


def test_a_planned_battery_has_the_hand_worked_figures(tmp_path):
    technology = {"energy_cost_per_kwh": 20, "fixed_om_per_kwh_year": 1, "variable_om_per_mwh": 2}
    markets = [{"price": "price", "import_limit_mw": 1, "export_limit_mw": 1, "growth": 0.2}]
    plan = solve(site(tmp_path, PRICES, technology, {"life_years": 2, "discount_rate": 0.1}, markets=markets))
    capital, discharged, annuity = 12 * 20_000, 12 * 365, 1 / 1.1 + 1 / 1.21
    upkeep = 12 * 1000 + 2 * discharged
    net = [discharged * 50 - upkeep, discharged * 60 - upkeep]
    npv = -capital + net[0] / 1.1 + net[1] / 1.21
    finance = plan.details["finance"]
    assert (finance["capital_cost"], finance["npv"], finance["payback_year"]) == approx((capital, npv, 2), rel=1e-4)
    assert finance["irr"] == approx(
        (net[0] + (net[0] ** 2 + 4 * capital * net[1]) ** 0.5) / (2 * capital) - 1, rel=1e-4
    )
    charging = discharged * (10 / 1.1 + 12 / 1.21)
    assert finance["levelised_cost_per_mwh"] == approx(
        (capital + upkeep * annuity + charging) / (discharged * annuity), rel=1e-4
    )
    assert plan.benefit == approx(npv / annuity / 365, rel=1e-4)
    assert plan.costs["maintenance"] == approx(upkeep / 365, rel=1e-4)
    assert plan.tables["cash_flow"].net.tolist() == approx([-capital, *net], rel=1e-4)


@pytest.mark.parametrize(
    ("limits", "key", "worth"),
    [
        ({"max_energy_mwh": 5}, "max_energy_mwh", 40),
        ({"max_bus_power_mw": 0.5}, "max_bus_power_mw", 12 * 40),
        ({"budget": 10_000}, "budget", 40 / 3650),
        ({"min_energy_mwh": 20}, "min_energy_mwh", 10),
        ({"min_duration_hours": 16}, "min_duration_hours", 10),
    ],
)
def test_worth_of_a_binding_limit(tmp_path, limits, key, worth):
    plan = solve(site(tmp_path, PRICES, storage=limits))
    assert [(each["limit"], each["saving_per_day"]) for each in plan.details["limits"]] == [
        (key, approx(worth, rel=1e-3))
    ]


@pytest.mark.parametrize(
    ("limits", "expected"),
    [
        ({"max_energy_mwh": 5, "fixed": [{"technology": "X", "energy_mwh": 5, "power_mw": 1}]}, {}),
        ({"max_energy_mwh": 5, "max_bus_energy_mwh": 5}, {}),
        ({"min_energy_mwh": 14, "max_energy_mwh": 14}, {"min_energy_mwh": 10}),
    ],
)
def test_limits_that_depend_on_each_other_have_their_true_worth(tmp_path, limits, expected):
    plan = solve(site(tmp_path, PRICES, storage=limits), against_optimum=False)
    assert {each["limit"]: each["saving_per_day"] for each in plan.details["limits"]} == approx(expected, rel=1e-3)


def test_worth_of_a_site_is_what_a_second_search_finds_at_most(tmp_path):
    one, two = (solve(random_study(tmp_path, 1, max_sites=sites, max_bus_energy_mwh=30)) for sites in (1, 2))
    (worth,) = [each["saving_per_day"] for each in one.details["limits"] if each["limit"] == "max_sites"]
    assert 0.8 * (one.cost - two.cost) <= worth <= one.cost - two.lower_bound + 1e-6


def test_unbuilt_candidate_enters_just_below_its_break_even_cost(tmp_path):
    study = random_study(tmp_path, 2, buses=[3], technologies=("A", "B"))
    dearer = {"technologies.B.energy_cost_per_kwh": 40}
    plan = solve(study, dearer)
    (loser,) = [row for row in plan.details["selection"] if not row["energy_mwh"]]
    assert (loser["technology"], loser["reason"]) == ("B", "cost")
    for factor, enters in ((1.02, False), (0.95, True)):
        cheaper = solve(study, {"technologies.B.energy_cost_per_kwh": factor * loser["break_even_cost_per_kwh"]})
        assert any(unit.technology == "B" for unit in cheaper.units) == enters


def test_a_proposal_is_valued_and_set_against_the_optimum(tmp_path):
    proposal = {"buses": [], "fixed": [{"technology": "X", "energy_mwh": 3, "power_mw": 1}]}
    plan = solve(site(tmp_path, PRICES, storage=proposal))
    assert [(unit.energy_mwh, unit.power_mw, unit.fixed) for unit in plan.units] == [(3, 1, True)]
    assert (plan.benefit, plan.details["optimum"]["forgone_per_day"]) == approx((3 * 40, 9 * 40), rel=1e-4)


def test_a_proposal_that_loses_money_says_so(tmp_path):
    proposal = {"technologies": [], "fixed": [{"technology": "X", "energy_mwh": 100, "power_mw": 1}]}
    plan = solve(site(tmp_path, PRICES, storage=proposal), against_optimum=False)
    assert (plan.status, plan.benefit) == ("optimal", approx(12 * 50 - 100 * 10, rel=1e-4))
    assert plan.details["finance"]["payback_year"] is None


FIXED = [{"technology": "X", "energy_mwh": 8, "power_mw": 2}]


@pytest.mark.parametrize(
    ("limits", "named"),
    [
        ({"min_energy_mwh": 10, "max_energy_mwh": 5}, "min_energy_mwh.*max_energy_mwh is 5"),
        ({"min_power_mw": 3, "min_duration_hours": 4, "max_bus_energy_mwh": 10}, "12 MWh.*max_bus_energy_mwh is 10"),
        ({"min_energy_mwh": 10, "budget": 1000}, "needs 36,500, but budget is 1,000"),
        ({"max_duration_hours": 0.5}, "max_duration_hours.*1C"),
        ({"fixed": FIXED, "max_sites": 0}, "storage.fixed.*max_sites is 0"),
        ({"fixed": FIXED, "max_power_mw": 1}, "storage.fixed.*max_power_mw is 1"),
        ({"fixed": FIXED, "budget": 100}, "storage.fixed.*budget is 100"),
        ({"fixed": FIXED * 2}, r"fixed\[2\].*already"),
    ],
)
def test_contradictory_limits_are_refused_by_name(tmp_path, limits, named):
    with pytest.raises(sstplan.InputError, match=named):
        sstplan.load_study(site(tmp_path, PRICES, IDEAL, limits))
