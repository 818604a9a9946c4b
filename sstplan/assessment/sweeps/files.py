"""A sweep as a plain record, and its folder: one file for each finished point, a summary and a table."""

import hashlib
import json
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from sstplan.assessment.sweeps.points import Axis, Point
from sstplan.errors import InputError
from sstplan.files import csv_parts, json_text, read_saved
from sstplan.grid.network import BusId
from sstplan.saving import write_atomic, write_together

SWEEP_FORMAT = 1
SWEEPS = "sweeps"
MOST_WARNINGS = 8
_FIGURE = re.compile(r"-?\d[\d,.]*(e[-+]\d+)?")
MEASURES = (
    "status",
    "winner",
    "winner_share",
    "benefit",
    "gap",
    "capital_cost",
    "npv",
    "payback_year",
    "energy_mwh",
    "power_mw",
    "sites",
    "lost_load_mwh_per_day",
    "project_npv",
    "plants_mw",
)
_AFRESH = "Add --restart to discard the saved points, or choose another --name."


@dataclass(frozen=True)
class Sweep:
    name: str
    """The study's."""
    currency: str
    axes: Sequence[Axis]
    paired: bool
    points: Sequence[dict[str, Any]]
    """Each has its `values`, its `status` and, once solved, its outcome."""
    inputs: Mapping[str, Any]
    """Of the study before any key is varied."""

    @property
    def technologies(self) -> list[str]:
        """Those that are built at any point."""
        return list(dict.fromkeys(name for each in self.points for name in each.get("energy_mwh_by_technology", ())))

    def table(self) -> pd.DataFrame:
        """One row for each point. docs/sweep.md describes the columns."""
        rows, technologies = [], self.technologies
        for point in self.points:
            built = point.get("energy_mwh_by_technology")
            rows.append(
                {
                    **{axis.label: _cell(value) for axis, value in zip(self.axes, point["values"], strict=True)},
                    **{key: point.get(key) for key in MEASURES},
                    "buses": ", ".join(map(str, buses_of(point))) or None,
                    **{f"energy_mwh.{name}": None if built is None else built.get(name, 0.0) for name in technologies},
                    "error": point.get("error"),
                }
            )
        return pd.DataFrame(rows).astype({"payback_year": "Int64", "sites": "Int64"})

    def warnings(self) -> list[str]:
        """Return the points' commonest warnings. The first stands for all that differ only in their figures."""
        kinds = defaultdict[str, list[str]](list)
        for point in self.points:
            for kind, text in {_FIGURE.sub("", text): text for text in point.get("warnings", ())}.items():
                kinds[kind].append(text)
        commonest = sorted(kinds.values(), key=len, reverse=True)[:MOST_WARNINGS]
        return [
            texts[0]
            if texts.count(texts[0]) == len(self.points)
            else f"At {len(texts)} of {len(self.points)} points, the first of which says: {texts[0]}"
            for texts in commonest
        ]

    def save(self, folder: Path) -> None:
        result = {"format": SWEEP_FORMAT, "kind": "sweep", **asdict(self)}
        write_together(folder, {"sweep.csv": csv_parts(self.table()), "result.json": json_text(result)})


def buses_of(point: Mapping[str, Any]) -> list[BusId]:
    """Return the buses at which the search chose to build storage at this point, the largest unit's first."""
    chosen = sorted(
        (unit for unit in point.get("units", ()) if not unit["fixed"]), key=lambda unit: -unit["energy_mwh"]
    )
    return list(dict.fromkeys(unit["bus"] for unit in chosen))


def free_capacity_warning(keys: Iterable[str]) -> str | None:
    """Return what to tell a user who varies a plant that exists, as if to size it."""
    if varied := [key for key in keys if re.match(r"renewables\[\d+\]\.capacity_mw", key)]:
        return (
            f"{varied[0]} exists already, so no NPV here counts what it costs or earns. To size the plant, give it a "
            "cost_per_kw and a max_mw, or sweep its new_mw and compare project_npv."
        )
    return None


def _cell(value: Any) -> Any:
    return json.dumps(value, ensure_ascii=False) if isinstance(value, list | dict) else value


def load_sweep(folder: Path) -> Sweep:
    path = folder / "result.json"
    saved = read_saved(path, SWEEP_FORMAT)
    try:
        if saved["kind"] == "sweep" and isinstance(saved["inputs"]["fingerprint"], str):
            axes = [Axis(each["key"], each["values"], each["scaled"]) for each in saved["axes"]]
            return Sweep(saved["name"], saved["currency"], axes, saved["paired"], saved["points"], saved["inputs"])
    except (KeyError, TypeError):
        pass
    raise InputError(f"{path}: this is not a whole result of `sstplan sweep`. Remove it and run the sweep again.")


def sweep_folder(out: Path, name: str | None, keys: Sequence[str]) -> Path:
    """Unless it is named, a sweep is called after its keys, so that different sweeps lie side by side."""
    if name is None:
        short = "+".join(key.removeprefix("technologies.").removeprefix("storage.") for key in keys)
        name = re.sub(r"[^\w.+-]+", "-", short)[:100].strip(".-") or "sweep"
    elif not re.fullmatch(r"\w[\w.+-]{0,99}", name):
        raise InputError(f"sweep: '{name}' cannot name a folder. Use up to 100 letters, digits and hyphens.")
    return out / SWEEPS / name


class PointFiles:
    """The finished points in a sweep's folder. Each carries the fingerprint of the study that it solved."""

    def __init__(self, folder: Path, axes: Sequence[Axis]) -> None:
        self.folder, self.labels = folder, [axis.label for axis in axes]

    def _path(self, point: Point) -> Path:
        text = json.dumps(dict(zip(self.labels, point, strict=True)), sort_keys=True)
        return self.folder / "points" / f"{hashlib.sha256(text.encode()).hexdigest()[:16]}.point.json"

    def clear(self) -> None:
        for path in self.folder.glob("points/*.point.json"):
            path.unlink()

    def refuse_other_study(self, fingerprint: str) -> None:
        begun = (self.folder / "result.json").exists() and any(self.folder.glob("points/*.point.json"))
        if begun and load_sweep(self.folder).inputs["fingerprint"] != fingerprint:
            raise self.changed()

    def changed(self) -> InputError:
        return InputError(f"{self.folder}: the study or its data changed since this sweep began. {_AFRESH}")

    def read(self, point: Point) -> dict[str, Any] | None:
        if not (path := self._path(point)).exists():
            return None
        saved = read_saved(path, SWEEP_FORMAT)
        if not {"values", "fingerprint", "search", *MEASURES} <= saved.keys():
            raise InputError(f"{path}: a field is missing. Remove this file, and its point is solved again.")
        return {key: value for key, value in saved.items() if key != "format"}

    def write(self, point: Point, record: Mapping[str, Any]) -> None:
        write_atomic(self._path(point), json_text({"format": SWEEP_FORMAT, **record}))
