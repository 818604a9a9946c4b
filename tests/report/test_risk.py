"""The first screen's downside, prices and income. The figures are worked by hand."""

import re

import numpy as np
from planning.test_futures import future, years_of_prices
from pytest import approx
from replay.support import one_unit, planned, replayed
from report.test_claims import figures, page_of, sections

import sstplan

BOUGHT = {"fixed": [{"technology": "X", "energy_mwh": 1, "power_mw": 0.5}]}


def saved(study, overrides=None, **options):
    loaded, folder = sstplan.load_study(study, overrides=overrides), study.parent / "out"
    (plan := planned(loaded)).save(folder)
    replayed(loaded, plan, **options).save(folder)
    return page_of(folder)


def detail(page, name):
    return next(each.detail for each in page.figures if each.id == name).replace("\N{NO-BREAK SPACE}", " ")


def test_one_course_of_prices_has_a_margin_and_no_command_or_gap(tmp_path):
    """The unit earns 80 a day on 0.5 MW and costs 10, so its income may fall by 87.5 %."""
    market = {"price": "price", "import_limit_mw": 9, "export_limit_mw": 9}
    page = saved(
        one_unit(tmp_path, [10, 90], storage=BOUGHT, markets=[market]),
        {"storage.technologies": ["LFP"], "storage.buses": []},
    )
    assert list(figures(page)) == ["capital", "npv", "downside", "irr", "payback", "income", "prices", "replay"]
    assert [figures(page)[key] for key in ("downside", "income", "prices")] == ["87 % margin", "58,400", "As in 1 day"]
    assert "A mean of 50.0 per MWh, with a daily spread of 80.0" in detail(page, "prices")
    assert figures(page)["replay"] == "Only wear checked" and "Distance from optimal" in sections(page)["risk"][-1].text


def test_a_warning_keeps_its_command_off_the_first_screen(site_plan):
    page = page_of(site_plan({"storage.technologies": ["LFP"]}))
    assert any("built-in figures" in each.text for each in page.warnings)
    assert not any(re.search("sstplan | --", each.text) for each in page.warnings)
    assert any("`sstplan technologies`" in each for each in sections(page)["absent"][-1].points)


def test_years_are_told_apart_and_confirmed_says_of_what(tmp_path):
    page = saved(years_of_prices(tmp_path, [6, 30], paid=False))
    assert float(figures(page)["downside"].replace("\N{MINUS SIGN}", "-").replace(",", "")) == approx(-1460, abs=5)
    assert "if every year were 2021" in detail(page, "downside") and figures(page)["prices"] == "As in 2021 to 2022"
    assert figures(page)["replay"] == "Confirmed" and "Prices are not checked" in detail(page, "replay")
    assert page.warnings[0].text == "The plan loses money in years like these: 2021."
    assert [row[0] for row in sections(page)["risk"][2].rows] == ["2021", "2022"]


def test_futures_and_doubts_share_the_downside_and_the_tornado_is_drawn(tmp_path):
    """Over two years the unit costs 3,650, and earns 80 a day, or 80 and then 40."""
    futures = [future("flat"), future("<b>half", market_price_growth=-0.5)]
    page = saved(one_unit(tmp_path, [10, 90], storage=BOUGHT | {"life_years": 2}, futures=futures), doubts=True)
    assert figures(page)["downside"] == "34,675" and "NPV with price spreads 25 % lower" in detail(page, "downside")
    assert "40,150 in <b>half, the worst of 2 futures" in detail(page, "downside")
    assert "25 % lower by year 2" in detail(page, "prices")
    adverse = next(each for each in sections(page)["risk"] if each.kind == "chart" and each.id == "doubts").traces[0]
    assert adverse["base"] + np.array(adverse["x"]) == approx([34_675, 44_895, 46_720], rel=1e-4)


def test_mild_futures_hide_no_bad_year_and_growth_goes_by_each_futures_prices(tmp_path):
    """Means of 13 and 25 are expected at 19. If only the former grows by half, they are at 22.25 in year 2."""
    file = years_of_prices(tmp_path, [6, 30], paid=False, futures=[future("a"), future("b", market_price_growth=0.5)])
    assert "NPV if every year were 2021" in detail(saved(file), "downside")
    plan = planned(file, {"futures[1].year": 2022, "futures[2].year": 2021, "storage.life_years": 2})
    assert plan.details["prices"]["last_year_factor"] == approx(22.25 / 19)


def test_only_futures_that_take_a_year_are_said_to_repeat_it(tmp_path):
    file = years_of_prices(tmp_path, [6, 30], futures=[future("a"), future("b", market_price_growth=0.5)])
    for overrides, repeats in (
        ({"profiles.representative_days": 4}, False),
        ({"profiles.years_as_futures": True}, True),
    ):
        planned(file, overrides).save(tmp_path / "out")
        assert ("repeats its one year" in sections(page_of(tmp_path / "out"))["risk"][0].text) == repeats
