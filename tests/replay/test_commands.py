"""The commands, their files, and the documentation of those files."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from replay.support import dated, one_unit
from studies import ROOT, random_study, site
from typer.testing import CliRunner

from sstplan import InputError
from sstplan.cli.main import app


def run(*arguments):
    return CliRunner().invoke(app, [*map(str, arguments), "--workers", "1"], catch_exceptions=False).output


def saved(folder, name):
    return json.loads((folder / f"{name}.json").read_text())


@pytest.fixture
def study(tmp_path):
    """By hand: 12 MWh earn a spread of 80 and cost 10 a day each."""
    return site(tmp_path, {"price": [10, 90]})


def test_overrides_given_to_plan_apply_to_its_replay(study, tmp_path):
    out = tmp_path / "out"
    run("plan", study, "--out", out, "--no-report", "--set", "technologies.X.energy_cost_per_kwh=7.3")
    assert "As in the plan, technologies.X.energy_cost_per_kwh is 7.3." in run("replay", study, "--plan", out)
    replay = saved(out, "replay")
    assert (replay["plan_id"], replay["study_changes"]) == (saved(out, "result")["id"], [])
    assert replay["benefit"] == approx(12 * 60, rel=1e-3)

    output = run("replay", study, "--plan", out, "--set", "technologies.X.energy_cost_per_kwh=3.65")
    assert "technologies.X.energy_cost_per_kwh is 3.65, but was 7.3." in output
    assert saved(out, "replay")["benefit"] == approx(12 * 70, rel=1e-3)


def test_changed_inputs_are_named_and_a_foreign_plan_is_refused(study, tmp_path):
    out = tmp_path / "out"
    run("plan", study, "--out", out, "--no-report")
    site(tmp_path, {"price": [10, 50]}, storage={"life_years": 2})
    run("replay", study, "--plan", out)
    changes = saved(out, "replay")["study_changes"]
    assert changes == ["storage.life_years is 2, but was 1.", f"{tmp_path / 'days.csv'} is not as it was."]
    assert saved(out, "replay")["benefit"] == approx(12 * (40 - 5), rel=1e-3)
    with pytest.raises(InputError, match="which this study does not allow"):
        run("replay", study, "--plan", out, "--set", "storage.technologies=[LFP]")
    with pytest.raises(InputError, match=r"result\.json: no such file"):
        run("replay", study, "--plan", tmp_path)
    with pytest.raises(InputError, match="--refine cannot be combined"):
        run("plan", study, "--refine", "--each-technology")


def keys_of(value):
    if isinstance(value, dict):
        return set(value).union(*map(keys_of, value.values()))
    return set().union(*map(keys_of, value)) if isinstance(value, list) else set()


def documented(page):
    return set(re.findall(r"`(\w+)`", (ROOT / "docs" / page).read_text()))


def test_a_refined_plan_leaves_its_replay_and_every_field_is_documented(tmp_path):
    study, out = random_study(tmp_path, 0, buses=(3,)), tmp_path / "out"
    output = run("plan", study, "--out", out, "--no-report", "--refine", "--gap", "0.01", "--set", "strategy.step=0.25")
    assert "planning model only" in output
    result, replay = saved(out, "result"), saved(out, "replay")
    assert replay["plan_id"] == result["id"]
    run("replay", study, "--plan", out, "--no-ac")
    again = saved(out, "replay")  # This one solves the baseline itself.
    assert (again["benefit"], again["study_changes"]) == (approx(replay["benefit"], rel=1e-7), [])

    assert replay.pop("costs").keys() == result["costs"].keys()
    assert replay.pop("baseline_costs").keys() == result["baseline_costs"].keys()
    columns = {name for table in replay["tables"] for name in pd.read_csv(out / f"{table}.csv")}
    assert len(replay["tables"]) == 10
    described = documented("replay.md") | documented("finance.md") | documented("risk.md")
    assert keys_of(replay) | keys_of(result["refinement"]) | columns <= described


def test_compare_leaves_a_saved_plan_alone_and_every_field_is_documented(study, tmp_path):
    out = tmp_path / "out"
    run("plan", study, "--out", out, "--no-report")
    before = {path: path.read_bytes() for path in out.iterdir()}
    assert "Linear in throughput" in run("compare", study, "--out", out)
    assert all(path.read_bytes() == content for path, content in before.items())
    comparison = saved(out, "compare")
    assert comparison["fingerprint"] == saved(out, "inputs")["fingerprint"]
    assert [each["benefit"] for each in comparison["approaches"]] == approx([0, *[12 * 70] * 5], rel=2e-3)
    assert keys_of(comparison) | set(pd.read_csv(out / "compare.csv")) <= documented("compare.md")
    with pytest.raises(InputError, match="no candidates to compare"):
        run("compare", study, "--out", out, "--set", "storage.technologies=[]")


def test_rounding_is_not_lost_load_and_no_warning_is_printed_twice(tmp_path):
    """The connection lacks 6 MWh each afternoon. Storage supplies them, or half if it is held to 3 MWh."""
    keys = {"demand": {"profile": "load"}, "markets": [{"price": 10, "import_limit_mw": 1}]}
    study = dated(site(tmp_path, {"load": [1, 1]}, **keys), load=np.tile([0.2, 0.2, 1.5, 1.5], (3, 1)))
    for limit in (99, 3):
        output = run(
            "plan", study, "--out", tmp_path / str(limit), "--no-report", "--set", f"storage.max_energy_mwh={limit}"
        )
        assert (output.count("Warning: Lost load"), "e-1" in output) == (1, False)


def test_the_command_shows_futures_doubts_and_what_a_forecast_keeps(tmp_path):
    """The unit costs 3,650 and earns 80 a day, or 5 when calm. Every day is alike, so any forecast is right."""
    calm = {"name": "calm", "probability": 0.5, "columns": {"price": "calm"}}
    keys = {"futures": [{"name": "now", "probability": 0.5}, calm]}
    storage = {"fixed": [{"technology": "X", "energy_mwh": 1, "power_mw": 1}]}
    study = one_unit(tmp_path, [10, 90], storage=storage, strategy={"step": 1}, **keys)
    dated(study, '"all"', price=[[10, 90]] * 3, calm=[[10, 15]] * 3)
    result = run("plan", study, "--out", tmp_path / "out", "--no-against-optimum", "--doubts")
    out = " ".join(result.split())
    assert "worst NPV, as replayed, is -1,825, in calm. The chance of a loss is 50 %." in out
    assert "Capital cost 20 % higher: 11,13" in out and "325 % higher" in out
    out = run("replay", study, "--plan", tmp_path / "out", "--forecast-days", 2)
    assert "keeps 100 % of the earnings" in " ".join(out.split()) and "doubts stay in replay_doubts.csv" in out
