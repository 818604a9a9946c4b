"""The result of a dispatch, and its files."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, fields
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from sstplan.errors import InputError
from sstplan.files import csv_parts, json_text, read_saved
from sstplan.saving import prepare_folder, write_together

RESULT_FORMAT = 1
TABLES = ("schedule", "site", "generation", "flows", "demand", "comparison", "simulation")


@dataclass(frozen=True, eq=False)
class Dispatch:
    """docs/dispatch.md describes each field and table. Money is over the whole span."""

    name: str
    currency: str
    model: str
    cost: float
    costs: Mapping[str, float]
    """Sums to `cost`."""
    baseline_cost: float | None
    """Without storage; None if that is infeasible."""
    stored_value_gain: float
    benefit: float | None
    """`baseline_cost - cost + stored_value_gain`."""
    optimum: str
    """"global", "local" or "unproven"; with "_per_window" appended for a rolling horizon."""
    max_improvement: float | None
    """No schedule is better by more than this; None if nothing is proven."""
    relaxation: Mapping[str, Any]
    horizon: Mapping[str, Any]
    batteries: tuple[Mapping[str, Any], ...]
    seconds: float
    warnings: tuple[str, ...]
    inputs: Mapping[str, Any]
    tables: Mapping[str, pd.DataFrame]

    def save(self, folder: str | PathLike[str]) -> None:
        """Write `result.json` and a CSV file for each table, in place of an earlier dispatch in that folder."""
        folder = Path(folder)
        stale = set(claim_folder(folder)).intersection(TABLES).difference(self.tables)
        facts = {each.name: getattr(self, each.name) for each in fields(self)} | {"tables": list(self.tables)}
        contents = {f"{name}.csv": csv_parts(table) for name, table in self.tables.items()}
        write_together(
            folder, contents | {"result.json": json_text({"format": RESULT_FORMAT, "kind": "dispatch", **facts})}
        )
        for name in stale:
            with suppress(OSError):
                (folder / f"{name}.csv").unlink()


def claim_folder(folder: Path) -> list[str]:
    """Make sure that saving here destroys no plan. Gives the tables of an earlier dispatch."""
    prepare_folder(folder)
    try:
        saved = read_saved(folder / "result.json", RESULT_FORMAT)
    except InputError:
        return []
    if saved.get("kind") != "dispatch":
        raise InputError(
            f"{folder}: this folder holds a plan or other result, which would be overwritten. Choose another."
        )
    tables = saved.get("tables")
    return [name for name in TABLES if isinstance(tables, list) and name in tables]
