"""Tax, debt and inflation: the cash flow against SAM's, and the search against the MILP."""

import numpy as np
import pytest
from pytest import approx
from replay.support import replayed
from studies import site, solve

import sstplan
from sstplan.finance.cash_flow import CashFlow, internal_rate
from sstplan.finance.terms import MACRS, Debt, Finance
from sstplan.planning.checks.money import owners_daily_cost

CREDIT = {"inflation": 0.02, "tax_rate": 0.21, "tax_credit": 0.3, "depreciation": MACRS["macrs5"]}
TERMS = {"inflation": 0.03, "tax_rate": 0.3, "tax_credit": 0.1, "residual_value": 0.2, "depreciation": 2}
TERMS["debt"] = {"share": 0.5, "interest_rate": 0.08, "years": 2}
PRICES = {"price": [10] * 12 + [60] * 12}


def flow(finance, capital, earnings):
    years = np.ones(finance.years)
    return CashFlow(finance, np.array(capital, float), earnings * years, 0 * years, 0 * years, 0 * years)


@pytest.mark.parametrize(
    ("terms", "npv", "irr", "cover"),
    [
        ({}, 262_592.37, 0.098032, None),
        ({"tax_rate": 0.25, "depreciation": (0.1, 0.2, 0.2, 0.2, 0.2, 0.1)}, 151_601.57, 0.084812, None),
        (CREDIT, 399_757.97, 0.161737, None),
        (CREDIT | {"residual_value": 0.1, "debt": Debt(0.6, 0.05, 10)}, 533_069.74, 0.37503, 1.673),
    ],
)
def test_cash_flows_are_those_of_sam(terms, npv, irr, cover):
    """The figures are from SAM's Single Owner model, for 1,000,000 that earn 130,000 a year over 15 years."""
    cash = flow(Finance(15, 0.06, **terms), [1e6] + [0] * 14, 130_000)
    assert (cash.npv, cash.irr) == approx((npv, irr), rel=1e-5)
    assert cash.least_debt_cover == (cover and approx(cover, abs=5e-4))


def test_a_later_build_is_inflated_and_loses_what_is_left_at_the_end():
    """By hand: 110 are paid at time 1, and 22 of them granted. Half the rest is borrowed, and all repaid at time 2."""
    finance = Finance(2, 0.0, 0.1, 0.25, grant=0.2, depreciation=(0.5, 0.5), debt=Debt(0.5, 0.1, 5))
    tax = 0.25 * (0 - 4.4 - 44)
    assert flow(finance, [0, 100], 0).net == approx([0, -110 + 22 + 44, -4.4 - 44 - tax])


@pytest.mark.parametrize("seed", range(20))
def test_the_objective_is_the_cash_flow_and_the_checks_own_formula(tmp_path, seed):
    rng, study = np.random.default_rng(seed), sstplan.load_study(site(tmp_path, PRICES, storage={"life_years": 7}))
    shares = tuple(rng.dirichlet(np.ones(rng.integers(1, 11))).tolist()) if seed % 3 else None
    debt = Debt(rng.uniform(0, 1), rng.uniform(0, 0.1), int(rng.integers(1, 12)) if seed % 2 else None)
    finance = Finance(7, *rng.uniform(0, 0.3, 6).tolist(), shares, debt)
    capital, earnings = rng.uniform(0, 1000, 7), rng.uniform(0, 900)
    daily = earnings / 365 - sum(finance.daily_cost(each, year) for year, each in enumerate(capital, 1))
    assert finance.per_day(flow(finance, capital, earnings).npv) == approx(finance.after_tax(daily))
    object.__setattr__(study, "finance", finance)
    own = [finance.after_tax(finance.daily_cost(1.0, year)) for year in range(1, 8)]
    assert own == approx([owners_daily_cost(study, year) for year in range(1, 8)])


def test_a_loss_in_the_last_year_leaves_the_rate_of_return():
    """By hand: at 10 %, 600 / 1.1 + 600 / 1.21 - 55 / 1.331 = 1000. There is another root near -91 %."""
    assert internal_rate(np.array([-1000, 600, 600, -55.0])) == approx(0.1)
    assert internal_rate(np.array([100, -110.0])) is None


def test_a_unit_that_never_discharges_has_no_levelised_cost(tmp_path):
    storage = {"technologies": [], "fixed": [{"technology": "X", "energy_mwh": 2, "power_mw": 1}]}
    plan = solve(site(tmp_path, {"price": [50] * 4}, {"efficiency": 0.9}, storage), against_optimum=False)
    assert plan.details["finance"]["levelised_cost_per_mwh"] is None


def test_a_plan_and_its_replay_are_after_tax_and_its_prices_are_not(tmp_path):
    """By hand: 12 MWh cost 240,000 and earn 219,000 a year. Half is borrowed at 8 %, for two payments of 67,292.31."""
    storage = {"life_years": 2, "discount_rate": 0.1}
    file = site(tmp_path, PRICES, {"energy_cost_per_kwh": 20}, storage, finance=TERMS)
    plan, earnings, interest = solve(file), [219_000, 225_570], [9600, 0.08 * (129_600 - 67_292.31)]
    tax = [0.3 * (earnings[0] - interest[0] - 114_000), 0.3 * (earnings[1] + 48_000 - interest[1] - 114_000)]
    net = [-120_000, earnings[0] + 24_000 - 67_292.31 - tax[0], earnings[1] + 48_000 - 67_292.31 - tax[1]]
    npv = net[0] + net[1] / 1.133 + net[2] / 1.133**2
    assert plan.tables["cash_flow"].net.tolist() == approx(net, rel=1e-4)
    assert plan.benefit * 365 * (1 / 1.1 + 1 / 1.21) == approx(npv, rel=1e-4)
    assert sum(plan.costs.values()) == approx(plan.cost) == plan.tables["trace"].cost.iloc[-1]
    assert plan.tables["income"].groupby("year").income.sum().tolist() == approx([219_000] * 2, rel=1e-4)
    for result in (plan, replay := replayed(file, plan)):
        finance = result.details["finance"]
        assert (finance["npv"], finance["least_debt_cover"]) == approx((npv, 219_000 / 67_292.31), rel=1e-3)
        assert np.polyval([-240_000, 219_000, 273_570], 1 + finance["irr_before_tax"]) == approx(0, abs=300)
    assert replay.benefit == approx(plan.benefit, rel=1e-3)


@pytest.mark.parametrize(
    ("terms", "named"),
    [
        ({"tax_credit": 0.6, "residual_value": 0.6}, "would cost its owner nothing"),
        ({"depreciation": [0.6, 0.6]}, "finance.depreciation"),
        ({"depreciation": "macrs9"}, "finance.depreciation"),
        ({"tax_rate": 21}, "finance.tax_rate"),
    ],
)
def test_impossible_terms_are_refused_by_name(tmp_path, terms, named):
    with pytest.raises(sstplan.InputError, match=named):
        sstplan.load_study(site(tmp_path, PRICES, finance=terms))
