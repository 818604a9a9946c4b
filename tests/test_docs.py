"""The docs are held to the product: their walk-throughs run, their links lead somewhere, and they list what exists."""

import html
import json
import re
import shlex
import shutil
import subprocess
import sys

import pytest
from pydantic import BaseModel
from studies import ROOT

import sstplan
from sstplan.study.planning import schema

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def replace_tables(path, block):
    """As a reader would: each table of the block in place of the study's table of that name."""
    study = path.read_text(encoding="utf-8")
    for table in re.split(r"(?m)^(?=\[)", block)[1:]:
        (old,) = re.findall(rf"(?ms)^{re.escape(table.split()[0])}.*?(?=^\[|\Z)", study)
        study = study.replace(old, table)
    path.write_text(study, encoding="utf-8")


@pytest.mark.parametrize("kind", ["merchant", "meter", "solar", "feeder", "network"])
def test_worked_page_runs_from_downloads_to_a_plan_that_its_replay_bears_out(tmp_path, kind):
    """The imitated downloads hold the starter's own year, so this is the starter's plan too."""
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    page, programs = (ROOT / "docs" / f"{kind}.md").read_text("utf-8"), {"python": [], "sstplan": ["-m", "sstplan"]}
    for language, block in re.findall(r"(?s)```(sh|toml)\n(.*?)```", page):
        if language == "toml":
            replace_tables(tmp_path / kind / "study.toml", block)
            (tmp_path / kind / "year.csv").unlink()
            continue
        for program, *arguments in map(shlex.split, block.splitlines()):
            subprocess.run([sys.executable, *programs[program], *arguments], cwd=tmp_path, check=True)
    folder = tmp_path / kind / "plan"
    plan, replay = sstplan.load_plan(folder), json.loads((folder / "replay.json").read_text("utf-8"))
    assert (plan.status, len(plan.units)) == ("optimal", 1)
    assert replay["benefit"] == pytest.approx(plan.benefit, rel=0.15) and plan.benefit > 0
    report = html.unescape((folder / "report.html").read_text("utf-8").partition("<script")[0])
    assert "<h1>Build " in report and "(invented data)" in report


def test_python_page_runs(tmp_path):
    for folder in ("scenarios", "networks"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    blocks = re.findall(r"(?s)```python\n(.*?)```", (ROOT / "docs" / "python.md").read_text(encoding="utf-8"))
    subprocess.run([sys.executable, "-c", "\n".join(blocks)], cwd=tmp_path, check=True)
    assert (tmp_path / "plan.lp").stat().st_size > 0


def test_every_public_name_is_listed_and_exists():
    page = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    assert [name for name in sstplan.__all__ if not re.search(rf"`{name}[`(]", page)] == []
    assert all(callable(getattr(sstplan, name)) for name in sstplan.__all__)


def test_every_study_key_is_in_the_reference():
    page = (ROOT / "docs" / "study.md").read_text(encoding="utf-8")
    tables = [each for each in vars(schema).values() if isinstance(each, type) and issubclass(each, BaseModel)]
    keys = {key for table in tables if table.__module__ == schema.__name__ for key in table.model_fields}
    assert [key for key in keys if not re.search(rf"[`\[. ]{key}[`\]. ]", page)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", path.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]
