"""The report and the workbook of a whole project."""

import re

import numpy as np
import openpyxl
from planning.test_backup import backed
from planning.test_emissions import coal_and_gas
from planning.test_finance import TERMS
from planning.test_plants import farm
from pytest import approx
from replay.support import dated, one_unit, replayed
from report.test_claims import figures, page_of, sections
from studies import solve

import sstplan


def saved(file, **options):
    plan = solve(file, **options)
    plan.save(file.parent / "out")
    (replay := replayed(file, plan)).save(file.parent / "out")
    return file.parent / "out", replay


def value(sheet, name):
    """What a spreadsheet would show, for the few kinds of formula that the sheet has."""
    if not str(content := sheet[name].value).startswith("="):
        return content

    def npv(rate, cash):
        return sum(each / (1 + rate) ** year for year, each in enumerate(cash, 1))

    def irr(cash, guess):
        return min(np.roots(cash).real - 1, key=lambda rate: abs(rate - guess))

    formula = re.sub(
        r"([A-Z]\d+):([A-Z]\d+)", lambda m: str([value(sheet, c.coordinate) for (c,) in sheet[m[0]]]), content
    )
    formula = re.sub(r"\$?([A-Z])\$?(\d+)", lambda m: f"({value(sheet, m[1] + m[2])})", formula)
    return eval(formula[1:], {"NPV": npv, "IRR": lambda *a: float(irr(*a)), "IFERROR": lambda found, _: found})


def test_the_first_screen_has_the_whole_project_and_the_workbook_works_its_returns_out(tmp_path):
    file = farm(tmp_path, finance=TERMS, storage={"life_years": 3, "discount_rate": 0.08})
    folder, replay = saved(file)
    page, project, storage = page_of(folder), replay.details["project"], replay.details["finance"]
    assert re.match(r"Build 5.96 MW of renewable plant, with 26.7 MWh", page.headline)
    assert list(figures(page))[:6] == [
        "project-capital",
        "project-npv",
        "downside",
        "project-irr",
        "project-cover",
        "npv",
    ]
    assert "real (11.24" in page.figures[1].detail and "nominal" in page.figures[3].detail
    book = openpyxl.load_workbook(sstplan.write_workbook(folder))
    for sheet, expected in ((book["project returns"], project), (book["returns"], storage)):
        found = [value(sheet, name) for name in ("B4", "B5", "B6")]
        assert found == approx([expected[key] for key in ("npv", "irr", "irr_before_tax")], rel=1e-9)
    before = value(sheet, "B4")
    sheet["B10"] = sheet["B10"].value + 1000
    assert value(sheet, "B4") - before == approx(1000 * 0.7 / 1.1124)


def test_a_plant_without_storage_is_the_answer_too(tmp_path):
    solve(farm(tmp_path, technology={"energy_cost_per_kwh": 900})).save(tmp_path / "out")
    page = page_of(tmp_path / "out")
    assert page.headline == "Build 2.00 MW of renewable plant, and no storage"
    assert figures(page)["project-npv"] == "167,900"  # By hand: 460 a day.


def test_backup_shows_its_cost_and_the_outages_survived(tmp_path, opened):
    folder, _ = saved(backed(tmp_path, {"hours": 6, "demand_share": 0.5}))
    page = page_of(folder)
    assert figures(page)["backup"] in ("64,787", "64,788")  # By hand: 177.5 a day.
    assert ("12", "50.00\N{NO-BREAK SPACE}%") in [row[:2] for row in sections(page)["backup"][-1].rows]
    assert "Outages survived" in opened(folder).inner_text("body")


def test_a_month_of_prices_confirms_nothing(tmp_path):
    folder, replay = saved(
        dated(one_unit(tmp_path, [1, 2]), price=np.tile([10, 10, 110, 110], (31, 1))), against_optimum=False
    )
    page = page_of(folder)
    assert abs(replay.difference) < 0.01 and figures(page)["replay"] == "Not confirmed"
    assert page.headline.startswith("Planned, but not confirmed") and "far short of a year" in page.figures[-1].detail


def test_emissions_are_shown_by_year_and_by_supply(tmp_path):
    """By hand: the plan burns 60 MWh of coal a day, and the baseline 20."""
    chart, table = sections(page_of(saved(coal_and_gas(tmp_path, 60))[0]))["emissions"]
    assert [each["y"][0] for each in chart.traces] == approx([21_900] * 3, rel=2e-3)
    assert next(row for row in table.rows if row[0].startswith("gen 1"))[1] == "7,300"
