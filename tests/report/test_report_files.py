"""The commands, the workbook and damaged folders. Expected values are those of the saved files."""

import csv
import json

import openpyxl
import pandas as pd
import pytest
from studies import IDEAL, site
from typer.testing import CliRunner

import sstplan
from sstplan.cli.main import app
from sstplan.errors import InputError
from sstplan.report import workbook


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def plan(tmp_path):
    study = site(tmp_path / "study", {"price": [10, 110]})
    return lambda *more: run("plan", study, "--out", tmp_path, "--workers", 1, *more)


def test_a_new_plan_leaves_no_report_of_the_old_one(plan, tmp_path):
    assert "report.html" in plan().output and "report.xlsx" in run("report", tmp_path, "--workbook").output
    plan("--set", "name=Second")
    assert "<title>Second" in (tmp_path / "report.html").read_text("utf-8") and not (tmp_path / "report.xlsx").exists()
    plan("--no-report")
    assert not (tmp_path / "report.html").exists()


def test_a_report_that_fails_does_not_hide_the_plan(plan, tmp_path):
    plan()
    (tmp_path / "replay.json").write_text("{")
    outcome = plan()
    assert outcome.exit_code == 0 and "Benefit: 1,080" in outcome.output
    assert "could not be written" in outcome.output and "replay.json" in outcome.output
    assert sstplan.load_plan(tmp_path).units and not (tmp_path / "report.html").exists()


def test_dispatch_writes_its_report_unless_told_not_to(tmp_path):
    (tmp_path / "day.csv").write_text("hour,price\n0,10\n12,110\n")
    (study := tmp_path / "site.toml").write_text(
        'profiles.file = "day.csv"\nsite.price = "price"\n'
        "battery = {energy_mwh = 2, power_mw = 1, initial_soc = 0, final_soc = 0, "
        "constant_efficiency = {charge_efficiency = 1, discharge_efficiency = 1}}\n"
    )
    run("dispatch", study, "--out", tmp_path / "out")
    assert "The battery gains 200 over 24 hours" in (tmp_path / "out/report.html").read_text("utf-8")  # 2 MWh at 100.
    assert "schedule" in openpyxl.load_workbook(sstplan.write_workbook(tmp_path / "out")).sheetnames
    run("dispatch", study, "--out", tmp_path / "out", "--no-report")
    assert not list(tmp_path.glob("out/report.*"))


def test_the_workbook_holds_the_tables_and_names_those_that_are_too_large(ring_copy, monkeypatch):
    monkeypatch.setattr(workbook, "MOST_CELLS", pd.read_csv(ring_copy / "system.csv").size - 1)
    sheets = pd.read_excel(sstplan.write_workbook(ring_copy), sheet_name=None)
    for name in ("units", "cash_flow", "prices", "replay_years", "compare"):
        saved = pd.read_csv(ring_copy / f"{name}.csv").select_dtypes("number")
        pd.testing.assert_frame_equal(sheets[name][saved.columns], saved, check_dtype=False)
    npv = json.loads((ring_copy / "result.json").read_text())["finance"]["npv"]
    assert sheets["result"].set_index("field")["value"]["finance.npv"] == pytest.approx(npv)
    assert len(sheets["sweeps grid"]) == 8 and "system" not in sheets
    assert "Too large" in sheets["contents"].set_index("from")["note"]["system.csv"]


@pytest.mark.parametrize("name", ["=1+1", "#N/A", "<script>", "007"])
def test_a_name_stays_text_in_the_workbook_and_the_csv_files(site_plan, tmp_path, name):
    overrides = {"name": name + "\x07", "technologies": {name: IDEAL}, "storage.technologies": [name]}
    folder = site_plan(overrides)
    sstplan.sweep(tmp_path / "study/study.toml", {"currency": [name]}, overrides=overrides, out=folder, workers=1)
    book = openpyxl.load_workbook(sstplan.write_workbook(folder))
    cells = [cell for sheet in book for row in sheet for cell in row]
    formulas = [cell for cell in cells if cell.data_type in ("f", "e")]  # With errors. Only the returns have any.
    assert {cell.parent.title for cell in formulas} == {"returns"} and not any(name in cell.value for cell in formulas)
    assert (
        book["units"]["B2"].value == book["sweeps currency"]["A2"].value == book["sweeps currency"]["C2"].value == name
    )
    cells = {
        cell for path in folder.rglob("*.csv") for row in csv.reader(path.read_text().splitlines()) for cell in row
    }
    assert not any(cell.startswith("=") for cell in cells) and {name, f"'{name}"} & cells


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("result.json", '"format": 3', '"format": 9', "result.json: format 9 is from a later sstplan"),
        ("result.json", '"kind": "plan"', '"kind": "other"', "result.json: kind"),
        ("result.json", '"finance"', '"other"', "missing or malformed.*finance"),
        ("result.json", '"energy_mwh": ', '"energy_mwh": 1', "changed after the plan was saved"),
        ("inputs.json", '"fingerprint": "', '"fingerprint": "0', "changed after the plan was saved"),
        ("buses.csv", "mean_price", "other", "missing or malformed.*mean_price"),
        ("dispatch.csv", "\n", "\nslow,1,d1,0,2,A,text,0,0,0\n", "missing or malformed"),
        ("replay.json", '"run"', '"other"', "replay.json: a saved field"),
        ("compare.json", '"approaches"', '"other"', "compare.json: a saved field"),
        ("sweeps/grid/result.json", '"axes"', '"other"', "result.json: this is not a whole result"),
    ],
)
def test_a_damaged_folder_is_refused_with_the_place(ring_copy, file, old, new, message):
    (ring_copy / file).write_text((ring_copy / file).read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=message):
        sstplan.write_report(ring_copy)


def test_a_folder_without_a_plan_is_refused_with_a_remedy(ring_copy):
    (ring_copy / "prices.csv").unlink()
    with pytest.raises(InputError, match=r"prices\.csv: no such file"):
        sstplan.write_report(ring_copy)
    (ring_copy / "result.json").unlink()
    with pytest.raises(InputError, match=r"only sweeps.*grid"):
        sstplan.write_report(ring_copy)
    with pytest.raises(InputError, match="no such folder"):
        sstplan.write_report(ring_copy / "absent")
