"""`init`, `check` and `plan` as a user meets them. Expected values are worked out by hand."""

import codecs
import json
import sys
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx
from studies import IDEAL, ROOT, site, solve

import sstplan
from sstplan.cli.main import app
from sstplan.planning.plan import TABLES
from sstplan.study.starter import write_starter

PRICES = {"price": [10] * 12 + [60] * 12}
QUICK = ("--workers", 1, "--no-report")


def test_plan_writes_its_result_and_tables(run, tmp_path):
    status, out, err = run("plan", site(tmp_path / "in", PRICES, name="Yard", currency="EUR"), *QUICK)
    assert status == 0
    assert "Benefit: 480.0 EUR a day" in out
    assert all(word in err for word in ("bound", "best plan", "gap", "nodes"))
    assert "\x1b" not in out + err
    folder = tmp_path / "results" / "study"
    result = json.loads((folder / "result.json").read_text())
    assert (result["format"], result["status"], result["benefit"]) == (3, "optimal", approx(480, rel=1e-3))
    assert sum(result["costs"].values()) == approx(result["cost"])
    assert {path.name for path in folder.iterdir()} == {
        "result.json",
        "inputs.json",
        *(f"{name}.csv" for name in result["tables"]),
    }
    assert (
        set(result["tables"])
        == set(TABLES) - {"bills", "project_cash_flow"}
        >= {"units", "dispatch", "prices", "flows", "capacity", "trace"}
    )
    inputs = json.loads((folder / "inputs.json").read_text())
    assert inputs["study"]["network"]["value_of_lost_load"] == 10_000
    assert {"sstplan", "numpy", "python"} <= set(inputs["versions"])


def test_nothing_pays_names_the_closest_candidate(run, tmp_path):
    _, out, _ = run("plan", site(tmp_path, PRICES, {"energy_cost_per_kwh": 30}), *QUICK)
    assert "Nothing pays" in out
    assert "X at bus 1. It would pay at an energy cost below 18.25 per kWh, against 30 now." in out  # 50 * 365 / 1000


def test_set_overrides_a_key(run, tmp_path):
    _, out, _ = run(
        "plan", site(tmp_path, PRICES), *QUICK, "--set", "markets[1].import_limit_mw=0.5", "--set", "name=Half"
    )
    assert out.startswith("Half")
    assert "Benefit: 240.0 a day" in out


def test_init_writes_a_valid_study_and_overwrites_nothing(run, tmp_path):
    assert run("init", "first")[0] == 0
    status, out, _ = run("check", "first/study.toml")
    assert (status, "peak 488.25 MW in the first year" in out) == (0, True)  # (90 + 100 + 125) * 1.55
    (tmp_path / "first" / "study.toml").write_text("mine")
    status, _, err = run("init", "first")
    assert (status, "exists already" in err) == (2, True)
    assert (tmp_path / "first" / "study.toml").read_text() == "mine"


def test_starter_data_are_the_ready_studys():
    starter = ROOT / "sstplan" / "study" / "starter"
    for original in (ROOT / "networks" / "ieee9.m", ROOT / "scenarios" / "winter_day.csv"):
        assert (starter / original.name).read_bytes() == original.read_bytes()


@pytest.mark.parametrize("buses", [14, 24, 39])
def test_ready_studies_find_storage_that_pays(buses):
    plan = solve(ROOT / "scenarios" / f"ieee{buses}.toml", gap=0.5)
    assert (plan.status, {unit.technology for unit in plan.units}) == ("optimal", {"NMC"})  # The paper's Table VI


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("network.los_price=1", "network.los_price: unknown key. Did you mean 'loss_price'?"),
        ("demand.max_sites=1", "It belongs under [storage]."),
        ("storage.technologies=[NCM]", "Did you mean 'NMC'?"),
        ("renewables[1].profile=wnd", "Did you mean 'wind'?"),
        ("renewables[1].bus=33", "has no bus 33"),
        ("renewables[1].bus=", "renewables[1].bus: the network has 9 buses"),
        ("renewables[2].bus=1", "Count from 1 to 1"),
        ("renewables[1].capacity_mw=", "renewables[1].capacity_mw: this key is required"),
        ("technologies.NMC.efficiency=99", "write 0.99 for 99 %"),
        ("technologies.NMC.cycle=[-1e-4,0]", "capacity would grow"),
        ("technologies.NCA.efficiency=0.9", "a new technology needs"),
        ("demand.scale=nan", "demand.scale: nan must be a finite number"),
        ('demand.scale="2"', "must be a number, without quotes"),
        ("demand.buses={4='homes'}", "bus 4 has no demand"),
        ("demand.areas={north='homes'}", "no bus is in this area"),
        ("storage.buses=some", "must be 'all', or a list"),
        ("storage.buses=[5,x]", "storage.buses"),
        ("strategy.step=0.3", "does not divide 1"),
        ("strategy.step=1e-6", "more than 2,000,000 strategies"),
        ("strategy.windows[1].hours=[0,6]", "window [0, 6] leaves a gap before window [7, 16]"),
        ("strategy.windows[1].hours=[23,7]", "window [16, 24] overlaps window [23, 7]"),
        ("network.availability=by_name", "no generator's name is a profile column"),
        ("network.case=case9", "both file and case"),
        ("network.file=ieee_9.m", "no such file"),
        ("format=2", "Upgrade sstplan"),
        ("name", "this is not KEY=VALUE"),
    ],
)
def test_wrong_input_exits_with_2_and_says_what_to_do(run, setting, message):
    status, _, err = run("check", ROOT / "scenarios" / "ieee9.toml", "--set", setting)
    assert status == 2
    assert message in err


@pytest.mark.parametrize(
    "flags", [("--gap", 5), ("--workers", 0), ("--time-limit", -1), ("--solver", "piqq"), ("--resume",)]
)
def test_wrong_flags_exit_with_2(run, tmp_path, flags):
    status, _, err = run("plan", site(tmp_path, PRICES), *flags)
    assert (status, flags[0].strip("-").replace("-", " ") in err) == (2, True)


def test_too_many_scenarios_and_too_large_files_are_refused(run, tmp_path):
    futures = [{"name": str(number), "probability": 1 / 1200} for number in range(1200)]
    study = site(tmp_path, PRICES, storage={"life_years": 100}, futures=futures)
    assert "120,000 scenarios" in run("check", study)[2]
    study.write_text("#" * 6_000_000)
    assert "over the limit of 5 MB" in run("check", study)[2]


def test_without_ipopt_planning_works_and_asking_for_it_says_what_to_install(run, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    study = site(tmp_path, PRICES)
    assert run("plan", study, *QUICK)[0] == 0
    status, _, err = run("plan", study, "--solver", "ipopt")
    assert (status, "coinor-libipopt-dev" in err, ".[ipopt]" in err) == (2, True, True)


@pytest.mark.parametrize(("mark", "encoding"), [(codecs.BOM_UTF8, "utf-8"), (b"", "utf-16"), (b"", "cp1252")])
def test_study_saved_on_windows_reads_the_same(tmp_path, mark, encoding):
    study = site(tmp_path, PRICES)
    clean = sstplan.load_study(study).fingerprint
    study.write_bytes(mark + ('name = "Köln"\n' + study.read_text()).replace("\n", "\r\n").encode(encoding))
    loaded = sstplan.load_study(study)
    assert (loaded.name, loaded.fingerprint) == ("Köln", clean)
    assert any("as Windows-1252 it reads 'Köln'" in each for each in loaded.warnings) == (encoding == "cp1252")


@pytest.mark.parametrize(("name", "encoding"), [("Проект", "cp1251"), ("储能", "gbk"), ("蓄電池の表", "shift_jis")])
def test_study_in_another_code_page_is_refused_unless_only_its_comments_show_it(tmp_path, name, encoding):
    study = site(tmp_path, PRICES)
    text = study.read_text()
    study.write_bytes(f"# {name}\n{text}".encode(encoding))
    assert not sstplan.load_study(study).warnings
    study.write_bytes(f'name = "{name}"\n{text}'.encode(encoding))
    with pytest.raises(sstplan.InputError, match="file is not UTF-8"):
        sstplan.load_study(study)


def test_a_pasted_no_break_space_is_named(run, tmp_path):
    (tmp_path / "study.toml").write_text('name = "a\u00a0b"\ncurrency =\u00a0"EUR"\n', encoding="utf-8")
    assert "Line 2 has a no-break" in run("check", "study.toml")[2]


def test_names_stay_text_and_a_saved_plan_opens_whole(run, tmp_path):
    name = "=1+1[red]"
    study = site(tmp_path, PRICES, futures=[{"name": "007", "probability": 1}])
    plan = solve(study, {"technologies": {name: IDEAL}, "storage.technologies": [name]})
    plan.save("out")
    assert f",'{name}," in Path("out/units.csv").read_text()
    opened = sstplan.load_plan("out")
    assert (opened.units, opened.windows, opened.cost, opened.id) == (plan.units, plan.windows, plan.cost, plan.id)
    for key in ("units", "dispatch", "prices", "capacity", "cash_flow"):
        pd.testing.assert_frame_equal(opened.tables[key], plan.tables[key], check_dtype=False)


def test_failed_write_leaves_the_earlier_result(tmp_path, monkeypatch):
    study, out = site(tmp_path, PRICES), tmp_path / "out"
    solve(study).save(out)
    before = {path.name: path.read_bytes() for path in out.iterdir()}
    other, written = solve(study, {"storage.max_energy_mwh": 1}), []

    def fill_up(_):
        written.append(1)
        if len(written) > 5:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", fill_up)
    with pytest.raises(sstplan.InputError, match="No space left"):
        other.save(out)
    assert {path.name: path.read_bytes() for path in out.iterdir()} == before


def test_results_never_overwrite_the_studys_inputs(run, tmp_path):
    study = site(tmp_path, PRICES)
    days = (tmp_path / "days.csv").read_text()
    status, _, err = run("plan", study, "--out", tmp_path, *QUICK)
    assert (status, "would be overwritten" in err, (tmp_path / "days.csv").read_text()) == (2, True, days)


@pytest.mark.parametrize("command", [each.callback.__name__ for each in app.registered_commands])
def test_help_has_an_example(run, command):
    status, out, _ = run(command, "--help")
    assert (status, f"Example: sstplan {command}" in " ".join(out.split())) == (0, True)
    assert "<bool>" not in out + run("--help")[1]


@pytest.mark.parametrize("kind", ["merchant", "meter", "feeder", "network"])
def test_each_kind_of_starter_is_a_valid_study_of_a_year(tmp_path, kind):
    study = sstplan.load_study(write_starter(tmp_path, kind))
    assert (len(study.profiles.all_days.labels), list(study.technologies)) == (365, ["LFP-250Ah"])
    assert study.discount_rate > 0
