"""Files saved in each released format still open. The folders beside this file are never regenerated.

The study earns 12 MWh * (60 - 10) a day, less 10 per MWh and 10 for the site: 470, by hand.
"""

import json
import shutil
from pathlib import Path

import pytest
from pytest import approx

import sstplan


@pytest.fixture(params=["1", "2"])
def saved(request, tmp_path):
    return Path(shutil.copytree(Path(__file__).with_name(request.param), tmp_path / "saved"))


def test_result_opens_whole_and_is_reported_with_its_replay(saved):
    plan = sstplan.load_plan(saved / "plan")
    assert (plan.benefit, plan.units[0].energy_mwh) == approx((470, 12), rel=1e-3)
    assert plan.tables["dispatch"].discharge_mw.sum() * 6 == approx(12, rel=1e-3)
    assert plan.id in (saved / "plan" / "replay.json").read_text(encoding="utf-8")
    sstplan.write_report(saved / "plan")
    assert "Format " in (saved / "plan" / "report.html").read_text(encoding="utf-8")


def test_study_keeps_its_fingerprint_and_its_checkpoint_resumes(saved):
    study = sstplan.load_study(saved / "study.toml")
    assert study.fingerprint == sstplan.load_plan(saved / "plan").inputs["fingerprint"]
    plan = sstplan.plan(study, workers=1, checkpoint=saved / "checkpoint.json", resume=True)
    assert (plan.status, plan.benefit, plan.tables["trace"].nodes[0]) == ("optimal", approx(470, rel=1e-3), 1)


def test_a_dated_study_without_windows_keeps_the_days_and_limits_of_format_1(tmp_path):
    """Today it would be planned on all 14 days, linked. The figures are those that format 1's release saved."""
    saved = Path(shutil.copytree(Path(__file__).with_name("1-dated"), tmp_path / "saved"))
    study, before = sstplan.load_study(saved / "study.toml"), sstplan.load_plan(saved / "plan")
    plan = sstplan.plan(study, workers=1, checkpoint=saved / "checkpoint.json", resume=True)
    assert (plan.details["strategy"]["limits"], plan.windows) == ("daily", before.windows)
    assert plan.tables["days"].values.tolist() == before.tables["days"].values.tolist()
    assert plan.benefit == approx(before.benefit, rel=2e-3)
    replayed = json.loads((saved / "plan" / "replay.json").read_text(encoding="utf-8"))
    assert sstplan.replay(study, before, workers=1).benefit == approx(replayed["benefit"], rel=5e-3)
    assert sstplan.plan(study, workers=1).benefit > 1.05 * before.benefit


@pytest.mark.parametrize(("folder", "days"), [("2-network", 12), ("3", 20)])
def test_a_dated_network_resumes_and_replays_on_the_days_that_it_was_made_with(tmp_path, folder, days):
    """The series has 20 days, which is today's default. The figures are those that each format's release saved."""
    saved = Path(shutil.copytree(Path(__file__).with_name(folder), tmp_path / "saved"))
    study, before = sstplan.load_study(saved / "study.toml"), sstplan.load_plan(saved / "plan")
    assert study.fingerprint == before.inputs["fingerprint"]
    plan = sstplan.plan(study, workers=1, checkpoint=saved / "checkpoint.json", resume=True)
    assert plan.tables["days"].values.tolist() == before.tables["days"].values.tolist()
    assert (plan.status, len(plan.tables["days"]), plan.benefit) == ("optimal", days, approx(before.benefit, rel=2e-3))
    replayed = json.loads((saved / "plan" / "replay.json").read_text(encoding="utf-8"))
    replay = sstplan.replay(study, before, workers=1, ac=False)
    assert replay.benefit == approx(replayed["benefit"], rel=0.01)
    assert (replay.tables["replay_days"].planned_weight > 0).sum() == days
    sstplan.write_report(saved / "plan")
    assert "Format " in (saved / "plan" / "report.html").read_text(encoding="utf-8")
