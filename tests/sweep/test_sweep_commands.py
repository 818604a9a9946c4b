"""`sweep`, `plan --each-technology` and the example scripts. Expected values are worked by hand in conftest.py."""

import json
import runpy
import signal

import pytest
from studies import ROOT
from typer.main import get_command
from typer.testing import CliRunner

import sstplan
from sstplan.assessment.alternatives import each_technology
from sstplan.cli.main import app
from sstplan.cli.sweep import parse_axes
from sstplan.errors import InputError


def run(*arguments):
    return CliRunner().invoke(app, [*map(str, arguments), "--workers", "1"], catch_exceptions=False).output


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1, 2.5,text", [1, 2.5, "text"]),
        ("100:200:50,400", [100, 150, 200, 400]),
        ("0.1:0.3:0.1", [0.1, 0.2, 0.3]),
        ("3:1:-1", [3, 2, 1]),
        ("[LFP],[LFP,NMC]", [["LFP"], ["LFP", "NMC"]]),
        ('"a,b",{x = 1, y = 2}', ["a,b", {"x": 1, "y": 2}]),
        ("1,", [1, None]),
    ],
)
def test_values_are_read_as_lists_and_ranges(text, values):
    assert parse_axes("--vary", [f"key={text}"]) == {"key": values}


@pytest.mark.parametrize("given", [["key"], ["key=1", "key=2"], ["key=1:2:0"], ["key=150:50:300"], ["key=0:1e9:1"]])
def test_malformed_values_are_refused(given):
    with pytest.raises(InputError, match="--vary key"):
        parse_axes("--vary", given)


def test_the_command_prints_the_points_and_adds_them_to_the_report_of_the_plan(study, tmp_path):
    run("plan", study, "--out", tmp_path)
    output = run("sweep", study, "--vary", "technologies.X.energy_cost_per_kwh=0,3.65,40", "--out", tmp_path)
    assert "1,080" in output and "960.0" in output and "1 of 3 points failed" in output
    assert "X wins at 1 of 3 points, Y at 1" in (tmp_path / "sweeps/X.energy_cost_per_kwh/report.html").read_text(
        "utf-8"
    )
    assert 'id="chart-sweep-1"' in (tmp_path / "report.html").read_text("utf-8")


def test_every_command_that_reads_a_study_takes_set_and_every_command_has_an_example():
    for name, command in get_command(app).commands.items():
        options = {each.name: each.opts for each in command.params}
        assert "study" not in options or ["--set"] in options.values(), name
        assert f"Example: sstplan {name}" in command.help.replace("`", ""), name


def test_each_technology_is_planned_alone(study, tmp_path):
    assert "960.0" in run("plan", study, "--out", tmp_path, "--each-technology", "--gap", "1e-5", "--no-report")
    rows = json.loads((tmp_path / "result.json").read_text())["each_technology"]
    assert {row["technology"]: row["benefit"] for row in rows} == pytest.approx({"X": 1080, "Y": 960}, abs=0.02)
    assert [row["winner"] for row in rows] == ["X", "Y"]


def test_fixed_units_stay_when_a_technology_is_alone(study):
    fixed = {"storage.fixed": [{"technology": "Z", "energy_mwh": 2, "power_mw": 1}], "technologies.Z.based_on": "Y"}
    plan = sstplan.plan(sstplan.load_study(study, overrides=fixed), gap=1e-5, workers=1, each_technology=True)
    benefits = {row["technology"]: row["benefit"] for row in plan.details["each_technology"]}
    assert benefits == pytest.approx({"X": 2 * 80 + 10 * 90, "Y": 12 * 80}, abs=0.02)


def test_ctrl_c_among_the_extra_searches_keeps_the_plan(study, monkeypatch):
    monkeypatch.setattr(each_technology, "search", lambda *_: signal.raise_signal(signal.SIGINT))
    plan = sstplan.plan(study, gap=1e-5, workers=1, each_technology=True)
    assert plan.benefit == pytest.approx(1080, abs=0.02)
    assert [row["status"] for row in plan.details["each_technology"]] == ["optimal", "not_run"]


@pytest.mark.parametrize(
    ("script", "report", "said"),
    [
        ("siting_study", "sites-1/report.html", "At most 3 site(s): 1,080"),
        ("technology_study", "report.html", "Y alone: 960"),
    ],
)
def test_the_example_scripts_run(study, tmp_path, capsys, monkeypatch, script, report, said):
    monkeypatch.setattr("sstplan.parallel.workers.available_cores", lambda: 1)
    study.write_text(study.read_text().replace('["X", "Y"]', '["X", "Y", "LFP", "NMC"]'))
    runpy.run_path(str(ROOT / "scripts" / f"{script}.py"))["main"](study, tmp_path / "out")
    assert said in capsys.readouterr().out and (tmp_path / "out" / report).exists()
