"""The report in headless Chromium, offline. Expected values are read from the saved files, not through the report."""

import json
import re

import pandas as pd
import pytest
from studies import IDEAL, matpower, quadratic, solve, write_study

import sstplan
from sstplan.operation import api as operation

pytestmark = pytest.mark.usefixtures("opened")

HOSTILE = "=1+1</script><script>alert(1)</script><a href='x.html'><b>%{x}</b></a>&amp;"


def value_of(text):
    """The first number in a text, and half a unit of its last digit."""
    digits, word = re.search(r"(-?[\d,]*\.?\d+)\s*(million|billion)?", text.replace("\N{MINUS SIGN}", "-")).groups()
    size = {"million": 1e6, "billion": 1e9, None: 1}[word]
    return pytest.approx(float(digits.replace(",", "")) * size, abs=0.5001 * size / 10 ** len(digits.partition(".")[2]))


def figure(page, name):
    return page.inner_text(f"#figure-{name} strong")


def rows(page, table):
    return page.eval_on_selector_all(
        f"#table-{table} tbody tr", "all => all.map(r => [...r.cells].map(c => c.textContent))"
    )


def traces(page, chart):
    return page.eval_on_selector(f"#chart-{chart} .plot", "plot => plot.data")


def choose(page, chart, **options):
    for name, option in options.items():
        page.select_option(f'#chart-{chart} select[name^="{name}"]', label=str(option))


def drawn(page):
    """The charts that hold marks."""
    marks = ".plot :is(.point, .js-line, .hm image)"
    found = page.eval_on_selector_all(
        "[data-chart]", f"all => all.map(f => [f.dataset.chart, !!f.querySelector('{marks}')])"
    )
    assert all(has_marks for _, has_marks in found), found
    return {name for name, _ in found}


def test_every_chart_is_drawn_and_the_figures_are_those_of_the_files(ring, ring_page):
    page = ring_page
    result, replay, compare = (
        json.loads((ring / f"{name}.json").read_text()) for name in ("result", "replay", "compare")
    )
    assert drawn(page) >= {
        *("map", "each-technology", "dispatch", "balance", "capacity", "costs", "cash-flow", "futures"),
        *("convergence", "replay", "comparison", "sweep-1"),
    }
    units = sorted(result["units"], key=lambda unit: -unit["energy_mwh"])
    assert sum(unit["energy_mwh"] for unit in units) == value_of(page.inner_text("h1"))
    assert replay["benefit"] == value_of(page.inner_text(".lead"))
    for name, key in (("capital", "capital_cost"), ("npv", "npv"), ("payback", "payback_year")):
        assert replay["finance"][key] == value_of(figure(page, name))
    assert "Replayed" in page.inner_text("#figure-npv .detail")
    for unit, row in zip(units, rows(page, "build"), strict=False):
        assert row[:2] == [f"Bus {unit['bus']}", unit["technology"]]
        assert [unit["energy_mwh"], unit["power_mw"]] == list(map(value_of, row[2:4]))
    assert [replay[key] for key in ("baseline_cost", "cost", "benefit")] == list(
        map(value_of, rows(page, "costs")[-1][1:])
    )
    assert [each["npv"] for each in replay["futures"]] == [value_of(row[4]) for row in rows(page, "futures")]
    assert [each["benefit"] for each in compare["approaches"]] == [value_of(row[4]) for row in rows(page, "comparison")]
    assert traces(page, "replay")[1]["y"] == pytest.approx(_replayed_savings(ring), rel=1e-4)
    for name in ("#figure-replay", "#table-build", "#warnings li"):
        assert page.locator(name).first.bounding_box()["y"] < 600, "the answer belongs on the first screen"


def _replayed_savings(folder):
    years = pd.read_csv(folder / "replay_years.csv").set_index(["future", "year"])["savings"]
    return (0.4 * years["slow"] + 0.6 * years["fast"]).tolist()


def test_selectors_show_the_chosen_rows_of_the_tables(ring, ring_page):
    page, dispatch, buses = ring_page, pd.read_csv(ring / "dispatch.csv"), pd.read_csv(ring / "buses.csv")
    bus, technology = dispatch[["bus", "technology"]].iloc[-1]
    unit = f"{technology} at bus {bus}"
    for future, year, day in (("fast", 1, "d2"), ("slow", 2, "d1")):
        choose(page, "dispatch", Unit=unit, Future=future, Year=year, Day=day)
        when = "future == @future and year == @year and day == @day"
        own = dispatch.query(f"{when} and bus == @bus and technology == @technology")
        price, power, soc, _ = (trace["y"] for trace in traces(page, "dispatch"))
        assert price[:-1] == pytest.approx(
            pd.read_csv(ring / "prices.csv").query(when)[f"bus {bus}"].tolist(), abs=0.01
        )
        assert power == pytest.approx((own["discharge_mw"] - own["charge_mw"]).tolist(), abs=0.01)
        assert soc[1:] == pytest.approx((100 * own["soc"]).tolist(), abs=0.06) and soc[0] == soc[-1]
    bands = page.eval_on_selector("#chart-dispatch .plot", "plot => plot.layout.shapes.map(s => [s.x0, s.x1])")
    assert bands == [[20, 24], [0, 8], [8, 20]]  # The study's first window wraps past midnight.

    assert traces(page, "map")[4]["marker"]["color"] == pytest.approx(buses["baseline_daily_spread"].tolist(), abs=0.01)
    choose(page, "map", Prices="With the plan", Colour="Mean price")
    assert traces(page, "map")[4]["marker"]["color"] == pytest.approx(buses["mean_price"].tolist(), abs=0.01)

    choose(page, "capacity", Unit=unit)
    planned = pd.read_csv(ring / "capacity.csv").query("bus == @bus and technology == @technology")
    assert traces(page, "capacity")[0]["y"][1:] == pytest.approx(
        (100 * planned["capacity_at_year_end"]).tolist(), abs=0.01
    )

    assert traces(page, "sweep-1")[0]["text"] == [["Nothing built", "Nothing built"], ["Failed", "Failed"]]
    choose(page, "sweep-1", storage=1)
    assert traces(page, "sweep-1")[0]["text"] == [["A", "Nothing built"], ["Failed", "Failed"]]


def test_the_page_fits_a_phone_and_a_sheet_of_paper(ring_page):
    page, widths = ring_page, "all => all.map(each => each.getBoundingClientRect().width)"
    page.set_viewport_size({"width": 380, "height": 700})
    page.wait_for_selector('#chart-map svg.main-svg[width="352"]', state="attached")
    assert page.evaluate("document.documentElement.scrollWidth") == 380
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert set(page.eval_on_selector_all("svg.main-svg", widths)) == {680}
    assert (
        page.locator("details:not([open]):visible").count()
        == page.locator(".appendix details:not([open]):visible, details.appendix:not([open])").count()
    )
    page.set_viewport_size({"width": 1280, "height": 720})
    page.evaluate("dispatchEvent(new Event('afterprint'))")
    assert page.locator("details[open]").count() == 0


def test_a_single_site_where_nothing_pays(site_plan, opened):
    page = opened(site_plan({"technologies.X.energy_cost_per_kwh": 73}))
    assert page.inner_text("h1") == "Nothing pays: build no storage"
    assert figure(page, "break-even") == "36.5"  # 100 a day for 365 days, per 1,000 kWh.
    assert page.locator("#chart-break-even .point").count() == 2 and page.locator("#network, #ageing").count() == 0


def test_names_stay_text_in_the_page_and_its_charts(tmp_path, opened):
    case = matpower({1: 0, 2: 50}, [(1, 0, 200, quadratic(0.5, 10))], [(1, 2, 0, 0.1, 45)])
    case += f"mpc.bus_name = {{'{HOSTILE.replace(chr(39), '')}'; 'b'}};\n"
    path = write_study(
        tmp_path / "study",
        {"load": [0.2, 1]},
        case,
        name=HOSTILE,
        currency=HOSTILE,
        demand={"profile": "load"},
        futures=[{"name": HOSTILE, "probability": 0.5}, {"name": "other", "probability": 0.5}],
        storage={"technologies": [HOSTILE, f"{HOSTILE}2"], "life_years": 1, "buses": [2]},
        technologies={HOSTILE: IDEAL, f"{HOSTILE}2": IDEAL | {"energy_cost_per_kwh": 9}},
        strategy={"step": 0.5, "windows": [{"hours": [0, 24], "cycles": 1}]},
    )
    solve(path, gap=0.01, each_technology=True).save(tmp_path)
    sstplan.sweep(path, {"name": [HOSTILE, "x"], "demand.scale": [1, 0.9]}, out=tmp_path, workers=1, gap=0.01)
    page = opened(tmp_path)
    assert page.inner_text(".masthead strong") == HOSTILE and HOSTILE in page.inner_text("h1")
    for chart in ("map", "break-even", "each-technology", "dispatch", "futures", "sweep-1"):
        assert any(HOSTILE in text for text in page.locator(f"#chart-{chart} svg text").all_text_contents()), chart
    page.evaluate("Plotly.Fx.hover(document.querySelector('#chart-map .plot'), [{curveNumber: 4, pointNumber: 1}])")
    assert HOSTILE in page.locator("#chart-map .hovertext").text_content()
    assert page.locator("svg a, main b, main script").count() == 0


def test_a_dispatch_of_three_weeks_is_shown_a_week_at_once(tmp_path, opened):
    hours = pd.date_range("2024-01-01", periods=21 * 24, freq="h")
    prices = [(10 if hour.hour < 12 else 110) + hour.day for hour in hours]
    pd.DataFrame({"time": hours, "price": prices}).to_csv(tmp_path / "prices.csv", index=False)
    battery = {"energy_mwh": 2, "power_mw": 1, "initial_soc": 0, "final_soc": 0, "quadratic": {"rho": 0.05}}
    profiles = {"file": str(tmp_path / "prices.csv"), "timezone": "UTC"}
    study = operation.load_dispatch({"profiles": profiles, "site": {"price": "price"}, "battery": battery})
    operation.dispatch(study, compare=True).save(folder := tmp_path / "out")
    page, result = opened(folder), json.loads((folder / "result.json").read_text())
    assert drawn(page) == {"dispatch", "simulation", "models"}
    assert [result["cost"], result["benefit"]] == [value_of(figure(page, name)) for name in ("cost", "benefit")]
    choose(page, "dispatch", Period="From 2024-01-15 00:00")
    power, _, price = traces(page, "dispatch")
    assert price["y"][:-1] == prices[14 * 24 :] and price["x0"] == "2024-01-15 00:00"
    assert power["y"][:-1] == pytest.approx(
        pd.read_csv(folder / "schedule.csv")["power_mw"][14 * 24 :].tolist(), abs=1e-3
    )
