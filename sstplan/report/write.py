"""From a result folder to its report and its workbook."""

from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from sstplan.assessment.sweeps.files import SWEEPS, load_sweep
from sstplan.report.dispatch_page import dispatch_page
from sstplan.report.outputs import PAGE, WORKBOOK
from sstplan.report.plan_page import plan_page
from sstplan.report.render import render
from sstplan.report.saved import PlanFolder, Saved, read_result, reading
from sstplan.report.sweeps import sweep_page
from sstplan.saving import write_atomic


def write_report(folder: str | PathLike[str]) -> Path:
    """Write `report.html` in the folder of a saved plan, dispatch or sweep. Gives its path. Raises `InputError`."""
    folder = Path(folder)
    result = read_result(folder)
    with reading(folder):
        if result.facts["kind"] == "plan":
            page = plan_page(PlanFolder.read(result))
        else:
            page = sweep_page(load_sweep(folder)) if result.facts["kind"] == "sweep" else dispatch_page(result)
        content = render(page).encode(errors="replace")
    write_atomic(folder / PAGE, content)
    return folder / PAGE


def write_workbook(folder: str | PathLike[str]) -> Path:
    """Write that folder's tables into `report.xlsx`. Gives its path. Raises `InputError`."""
    from sstplan.report.workbook import workbook_bytes

    folder = Path(folder)
    result = read_result(folder)
    with reading(folder):
        plan = PlanFolder.read(result) if result.facts["kind"] == "plan" else None
        content = workbook_bytes(_tables(result, plan), _live_sheets(plan) if plan else {})
    write_atomic(folder / WORKBOOK, content)
    return folder / WORKBOOK


def _live_sheets(folder: PlanFolder) -> dict[str, list[list[Any]]]:
    """Return the rows of the whole project's cash flow and of the storage's, as far as the plan has either."""
    from sstplan.report.live_returns import live_rows

    flows = {
        "project returns": ("The whole project", "project_cash_flow", folder.project),
        "returns": ("What storage adds", "cash_flow", folder.finance if folder.plan.units else None),
    }
    sheets = {}
    for sheet, (title, name, finance) in flows.items():
        cash, how = folder.leading(name)
        if finance and cash is not None:
            sheets[sheet] = list(live_rows(f"{title}, as {how}, in nominal money", cash, finance))
    return sheets


def _tables(result: Saved, folder: PlanFolder | None) -> dict[str, pd.DataFrame]:
    from sstplan.report.workbook import fields

    def with_tables(saved: Saved) -> dict[str, pd.DataFrame]:
        return {saved.path.name: fields(saved.facts), **{f"{name}.csv": each for name, each in saved.tables().items()}}

    if result.facts["kind"] == "dispatch":
        return with_tables(result)
    if folder is None:
        sweep = load_sweep(result.path.parent)
        return {"sweep.csv": sweep.table(), "result.json": fields(sweep.inputs)}
    tables = {"result.json": fields(result.facts), **{f"{name}.csv": each for name, each in folder.plan.tables.items()}}
    if folder.replay:
        tables |= with_tables(folder.replay)
    if folder.comparison:
        tables["compare.csv"] = folder.comparison.table("compare")
    tables |= {f"{SWEEPS}/{path.name}/sweep.csv": sweep.table() for path, sweep in folder.sweeps.items()}
    return tables | {"inputs.json": fields(folder.plan.inputs)}
