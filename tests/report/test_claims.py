"""What the report claims, and what it holds back. The single site's figures are worked by hand in conftest.py."""

import json
from dataclasses import replace

import numpy as np
import pytest
from studies import site

import sstplan
from sstplan.report import days, wording
from sstplan.report.ageing import ageing_section
from sstplan.report.answer import summary
from sstplan.report.plan_page import plan_page
from sstplan.report.positions import bus_positions
from sstplan.report.saved import PlanFolder, read_result


def page_of(folder):
    sstplan.write_report(folder)
    return plan_page(PlanFolder.read(read_result(folder)))


def figures(page):
    return {figure.id: figure.value.replace("\N{NO-BREAK SPACE}", " ") for figure in page.figures}


def sections(page):
    return {section.id: section.blocks for section in page.sections}


def distance(page):
    return sections(page)["risk"][-1].text


def change(path, edit):
    saved = json.loads(path.read_text())
    edit(saved)
    path.write_text(json.dumps(saved))


def test_the_answer_of_a_single_site(site_plan):
    page = page_of(site_plan())
    assert page.headline.startswith("Build 12.0 MWh and ") and "earns 1,080 a day" in page.lead
    shown = figures(page)
    assert (shown["capital"], shown["npv"], shown["payback"], shown["replay"]) == (
        "43,800",
        "394,200",
        "Year 1",
        "Not run",
    )
    assert [warning.tone for warning in page.warnings if "No discount rate" in warning.text] == ["caution"]


def test_a_merchant_has_income_and_no_costs_to_compare(site_plan):
    shown = sections(page_of(site_plan()))
    table = next(block for block in shown["money"] if block.kind == "table" and block.id == "costs")
    assert table.headers == ("Part", "Income") and [row[1] for row in table.rows] == [
        "1,200",
        "\N{MINUS SIGN}120",
        "1,080",
    ]
    assert [chart.id for chart in shown["operation"]] == ["dispatch"] and "selection" not in shown


def test_a_small_battery_is_quoted_in_kilowatts(site_plan):
    page = page_of(site_plan({"storage.max_energy_mwh": 0.5}))
    assert page.headline.startswith("Build 500 kWh and ") and page.summary[0].headers[2:4] == ("kWh", "kW")


def test_upgrades_that_the_plan_avoids_are_named_beside_its_capital(site_plan):
    def edit(saved):
        saved["upgrades"] = [{"branch": "branch 1", "cost_per_kw": 10, "mw": 0.0, "baseline_mw": 2.0}]
        saved["finance"]["capital_cost"] -= 20_000

    change((folder := site_plan()) / "result.json", edit)
    page = page_of(folder)
    assert page.figures[0].detail == "Paid at the start, less 20,000 of line upgrades avoided"
    assert page.summary[0].note == "With the plan, branch 1 gets no upgrade; without storage, an upgrade of 2.00 MW."


def test_a_voltage_collapse_stands_first_and_cured_lost_load_is_no_alarm(ring_copy):
    def edit(saved):
        saved["benefit"] = 0.5 * saved["planned_benefit"]
        saved["lost_load_mwh_per_day"] = {"planned": 0, "replayed": 0, "baseline": 1.2345}
        saved["baseline_costs"]["lost_load"] = saved["costs"]["lost_load"] + 12_345.6
        saved["warnings"] = ["Lost load: 0 MWh a day", "The plan overstates its benefit", "A voltage collapse."]

    change(ring_copy / "replay.json", edit)
    first, second, *others = page_of(ring_copy).warnings
    assert first.text == "A voltage collapse." and second.text.startswith("The plan overstates its net benefit")
    (lost,) = [each for each in others if "lost load" in each.text.lower() or "overstates its" in each.text]
    assert lost.tone == "caution" and "1.2 MWh of demand a day would go unmet. 12,346 EUR" in lost.text


def test_builds_and_retirements_are_charted(site_plan):
    page = page_of(site_plan({"storage.life_years": 2, "storage.build_years": [2]}))
    (trace,) = next(block for block in sections(page)["ageing"] if block.kind == "chart" and block.id == "fleet").traces
    assert (trace["name"], trace["x"], trace["y"]) == ("X, built for year 2", [2], [pytest.approx(12, rel=1e-3)])


def test_the_heat_map_marks_each_depth_of_the_chosen_strategy(ring):
    folder = PlanFolder.read(read_result(ring))
    units = tuple(replace(unit, soc=0.5, dod=(1.0, 0.5)) for unit in folder.plan.units)
    chosen = ageing_section(replace(folder, plan=replace(folder.plan, units=units))).blocks[-1].traces[-1]
    assert (chosen["name"], chosen["x"], chosen["y"]) == ("Chosen", [50, 100], [50, 50])


def test_a_stopped_search_claims_nothing(site_plan):
    page = page_of(site_plan(time_limit=0))
    assert page.headline == "No storage that pays has been found yet" and "not proven" in distance(page)
    assert page.warnings[0].tone == "bad" and "time limit" in page.warnings[0].text


def test_storage_that_only_a_limit_keeps_out_is_not_said_to_lose_money(site_plan):
    page = page_of(site_plan({"storage.site_cost": 1e6}))
    assert page.headline == "Nothing that the study allows pays: build no storage" and "might pay" in page.lead


def test_a_study_without_candidates_is_only_a_baseline(site_plan):
    page = page_of(site_plan({"storage.technologies": []}))
    assert page.headline == "The system without storage" and list(figures(page)) == ["cost", "prices"]


@pytest.mark.parametrize(("compared", "words"), [(True, ": 900 a day short"), (False, "not compared")])
def test_a_proposal_is_not_called_optimal(site_plan, compared, words):
    fixed = {"storage.buses": [], "storage.fixed": [{"technology": "X", "energy_mwh": 2, "power_mw": 1}]}
    page = page_of(site_plan(fixed, against_optimum=compared))
    assert page.headline.startswith("The proposal pays") and words in distance(page)  # 10 more MWh at 90.


def test_lost_load_and_early_end_of_life_stand_first(site_plan):
    short = {"demand.profile": "price", "demand.scale": 0.02, "strategy.ageing": "start_of_year"}
    worn = {"technologies.X.idle": [0, 0, 1e-3], "technologies.X.end_of_life": 0.7}  # 63.5 % is left after the year.
    grave = [warning.text for warning in page_of(site_plan(short | worn)).warnings if warning.tone == "bad"]
    assert any(text.startswith("Lost load") for text in grave) and any(
        text.startswith("Early end of life") for text in grave
    )


@pytest.mark.parametrize(
    ("share", "retired", "changes", "verdict"),
    [
        (0.96, None, [], "Confirmed"),
        (0.94, None, [], "Not confirmed"),
        (1.0, 400, [], "Not confirmed"),
        (1.2, None, [], "Above plan"),
        (1.0, None, ["demand.scale differs."], "Other inputs"),
    ],
)
def test_only_a_replay_that_agrees_confirms(ring_copy, share, retired, changes, verdict):
    def edit(saved):
        saved |= {"benefit": share * saved["planned_benefit"], "study_changes": changes}
        saved["run"]["days"] = 365
        for unit in saved["units"]:
            unit["retired_on_day"] = retired

    change(ring_copy / "replay.json", edit)
    page = page_of(ring_copy)
    assert figures(page)["replay"] == verdict
    assert page.headline.startswith("Planned, but not confirmed" if verdict == "Not confirmed" else "Build")


def test_a_unit_that_retires_in_the_replay_is_drawn_until_that_day(site_plan, tmp_path):
    worn = {"technologies.X.idle": [0, 0, 1e-3], "technologies.X.end_of_life": 0.7, "strategy.ageing": "start_of_year"}
    folder, study = site_plan(worn), sstplan.load_study(tmp_path / "study/study.toml", overrides=worn)
    sstplan.replay(study, sstplan.load_plan(folder), workers=1).save(folder)
    page = page_of(folder)
    assert figures(page)["replay"] == "Not confirmed" and page.warnings[0].tone == "bad"
    replayed = next(block for block in sections(page)["ageing"] if block.kind == "chart").views[0][-1]
    assert (replayed["x"][-1], replayed["y"][-1]) == pytest.approx((300 / 365, 70), rel=0.005)  # 0.1 % a day.


def test_a_refined_plan_shows_its_rounds(tmp_path):
    for result in sstplan.refine(site(tmp_path / "study", {"price": [10, 110]}), workers=1):
        result.save(tmp_path)
    page = page_of(tmp_path)
    assert figures(page)["replay"] == "Only wear checked" and sections(page)["replay"][-1].rows[0][0] == "1 (kept)"


def test_results_of_another_plan_are_named_as_stale_and_not_shown(ring_copy, site_plan):
    assert {"replay", "ac", "comparison", "sweeps"} <= sections(page_of(ring_copy)).keys()
    sstplan.load_plan(site_plan()).save(ring_copy)
    page = page_of(ring_copy)
    assert (
        not {"replay", "ac", "comparison", "sweeps"} & sections(page).keys()
        and figures(page)["replay"] == "Out of date"
    )
    said = " ".join(sections(page)["absent"][0].points)
    assert all(name in said for name in ("replay.json", "compare.json", "sweeps/grid"))


def test_each_loser_has_its_break_even_cost_and_reason(site_plan):
    rivals = {"dear": {"energy_cost_per_kwh": 7.3}, "frail": {"idle": [0, 0, 0.1], "end_of_life": 0.5}}
    overrides = {f"technologies.{name}": {"based_on": "X", **keys} for name, keys in rivals.items()}
    page = page_of(site_plan(overrides | {"storage.technologies": ["X", *rivals]}))
    rows = {row[0]: row for row in sections(page)["selection"][1].rows}
    assert rows["dear"][1] == "Lost on cost" and float(rows["dear"][3]) == pytest.approx(3.65, abs=0.02)  # As X costs.
    assert rows["frail"][1].startswith("Left out")


def test_too_many_days_are_thinned_and_the_chart_says_so(ring, monkeypatch):
    monkeypatch.setattr(days, "MOST_NUMBERS", 100)
    storage, _ = days.day_charts(PlanFolder.read(read_result(ring)))
    assert storage.selectors["Day"] == ["d1"] and len(storage.views) == 4 and "1 of the 2 days" in storage.note


@pytest.mark.parametrize(
    ("shown", "expected"),
    [
        (wording.short(78_154_893), "78.2 million"),
        (wording.short(999_999), "1.00 million"),
        (wording.short(-1.63e9), "\N{MINUS SIGN}1.63 billion"),
        (wording.short(0.012345), "0.0123"),
        (wording.short(99.99999), "100"),
        (wording.short(-1e-12), "0"),
        (wording.at_most(0.000861), "0.087 %"),
        (wording.at_most(0.001), "0.10 %"),
        (wording.at_most(1e-9), "0.001 %"),
        (wording.short(wording.ceiling(59.23)), "59.3"),
    ],
)
def test_numbers_are_rounded_and_bounds_are_rounded_up(shown, expected):
    assert shown.replace("\N{NO-BREAK SPACE}", " ") == expected


def test_the_coordinates_of_the_file_are_used_and_a_missing_one_goes_between_its_neighbours():
    given = np.array([[0, 0], [1, 0], [np.nan, np.nan], [3, 2], [4, 4], [5, 5]])
    positions, own = bus_positions(given, np.array([(bus, bus + 1) for bus in range(5)]))
    assert own and positions.tolist() == [[0, 0], [1, 0], [2, 1], [3, 2], [4, 4], [5, 5]]


@pytest.mark.parametrize("side", [5, 30], ids=["refined", "too large to refine"])
def test_a_layout_keeps_neighbours_close_and_buses_apart(side):
    grid = np.arange(side * side).reshape(side, side)
    ends = np.vstack([np.column_stack([each[:-1].ravel(), each[1:].ravel()]) for each in (grid, grid.T)])
    positions, own = bus_positions(np.full((side * side + 1, 2), np.nan), ends)  # The last bus is an island.
    apart = np.linalg.norm(positions[:, None] - positions, axis=2)
    assert not own and np.median(apart[tuple(ends.T)]) < 2 * apart.max() / side
    assert apart[np.triu_indices(len(apart), 1)].min() > 0


def test_a_plan_of_many_units_sums_the_small_ones_on_the_first_screen(site_plan):
    folder = PlanFolder.read(read_result(site_plan()))
    plan = folder.plan
    units = tuple(replace(plan.units[0], energy_mwh=size) for size in range(1, 10))
    (table,) = summary(replace(folder, plan=replace(plan, units=units)))
    assert [(row[0], row[2]) for row in table.rows[-2:]] == [("4 smaller units", "10.00"), ("Total", "45.00")]
