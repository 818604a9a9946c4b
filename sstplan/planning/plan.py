"""A plan as a plain record, and its files."""

import hashlib
import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sstplan.battery.strategy import Window
from sstplan.errors import InputError
from sstplan.files import csv_parts, json_text, read_saved, read_saved_table
from sstplan.grid.network import BusId
from sstplan.saving import Content, write_together

if TYPE_CHECKING:
    import pandas as pd

    from sstplan.planning.evaluation.baselines import Baselines

RESULT_FORMAT = 3
TABLES = (
    *("units", "dispatch", "prices", "flows", "system", "capacity", "buses", "branches"),
    *("days", "candidates", "strategies", "trace", "cash_flow", "project_cash_flow", "income", "supplies", "bills"),
)
"""Known before the search, so that a clash with an input file can be refused before the work is done."""
TEXT_COLUMNS = ("future", "day", "technology", "name", "area", "label", "month", "source")
BUS_COLUMNS = ("bus", "from_bus", "to_bus")
"""They are text too, where buses have names."""
_HEADLINE = ("name", "currency", "status", "baseline_cost", "cost", "lower_bound", "gap", "costs")


@dataclass(frozen=True)
class Unit:
    """A battery and its strategy. `soc`, `dod` and `remaining_capacity` are fractions of the nameplate energy.

    `soc` is counted from the floor of its technology's usable window.
    """

    bus: BusId
    technology: str
    energy_mwh: float
    power_mw: float
    soc: float
    dod: tuple[float, ...]
    remaining_capacity: float
    """At the end of its last year, as planned."""
    fixed: bool = False
    capital_cost: float = 0.0
    build_year: int = 1
    last_year: int | None = None
    """The last in which it serves, if that is not the project's."""
    taper: float = 1.0
    """Each year allows this share of the cycles of the one before."""

    @property
    def place(self) -> tuple[BusId, str, int]:
        return self.bus, self.technology, self.build_year

    @property
    def label(self) -> str:
        return f"{self.technology} at bus {self.bus}" + f" from year {self.build_year}" * (self.build_year > 1)

    def rows_of(self, table: "pd.DataFrame") -> "pd.DataFrame":
        """Of a table of the plan or its replay. Those of format 1 have no build year."""
        own = (table["bus"] == self.bus) & (table["technology"] == self.technology)
        return table[own & (table.get("build_year", 1) == self.build_year)]


@dataclass(frozen=True, eq=False)
class Plan:
    """Costs are per average day. `status` is "optimal" only if `gap` is proven to be within the one asked for."""

    name: str
    currency: str
    status: str
    baseline_cost: float
    cost: float
    lower_bound: float
    gap: float
    costs: Mapping[str, float]
    units: tuple[Unit, ...]
    windows: tuple[Window, ...]
    warnings: tuple[str, ...]
    details: Mapping[str, Any] = field(repr=False)
    """The other fields of `result.json`."""
    inputs: Mapping[str, Any] = field(repr=False)
    """The content of `inputs.json`."""
    tables: Mapping[str, "pd.DataFrame"] = field(repr=False)
    """By the names of their CSV files."""
    known_baseline: "tuple[Baselines, ...] | None" = field(default=None, repr=False)
    """For the replay's own use. It is not saved."""

    @property
    def benefit(self) -> float:
        """Per day, net of investment."""
        return self.baseline_cost - self.cost

    @property
    def yearly(self) -> bool:
        """Whether the strategies' limits hold as yearly means. In format 1 they never do."""
        return bool(self.details.get("strategy", {}).get("limits") == "yearly")

    @property
    def counted(self) -> bool:
        """Whether wear is from rainflow counts. A unit's one `dod` is then its equivalent full cycles a day."""
        return bool(self.details.get("strategy", {}).get("wear_per_cycle"))

    @property
    def id(self) -> str:
        """Tells files that describe this plan from those left by another in the same folder."""
        built = [
            (
                unit.bus,
                unit.technology,
                unit.energy_mwh,
                unit.power_mw,
                unit.soc,
                unit.dod,
                *[unit.build_year] * (unit.build_year > 1),
            )
            for unit in self.units
        ]
        return hashlib.sha256(json.dumps([self.inputs["fingerprint"], built]).encode()).hexdigest()[:16]

    def save(self, folder: str | PathLike[str]) -> None:
        """Write `result.json`, `inputs.json` and the tables. If that fails, the folder stays as it was."""
        result = {
            "format": RESULT_FORMAT,
            "kind": "plan",
            "id": self.id,
            **{key: getattr(self, key) for key in _HEADLINE},
            "benefit": self.benefit,
            "units": [asdict(unit) for unit in self.units],
            "windows": [{"hours": [window.start, window.end], "cycles": window.cycles} for window in self.windows],
            "warnings": self.warnings,
            **self.details,
            "tables": list(self.tables),
        }
        contents: dict[str, Content] = {f"{name}.csv": csv_parts(table) for name, table in self.tables.items()}
        contents |= {
            "inputs.json": json_text({"format": RESULT_FORMAT, **self.inputs}),
            "result.json": json_text(result),
        }
        refuse_overwriting_inputs(Path(folder), contents, [each["path"] for each in self.inputs["files"]])
        write_together(Path(folder), contents)


def mean_soc(plan: Plan, unit: Unit) -> float:
    """Return the limit on a unit's mean state of charge, with the floor of its usable window."""
    return unit.soc + float(plan.details["technologies"][unit.technology].get("min_soc", 0.0))


def warnings_beside_replay(plan: Plan) -> list[str]:
    """Return the plan's warnings, without those that a replay of it gives better figures for."""
    return [each for each in plan.warnings if not each.startswith(("Lost load:", "Lost load without", "Simultaneous"))]


def refuse_overwriting_inputs(folder: Path, names: Iterable[str], inputs: Iterable[str | Path]) -> None:
    used = {Path(path).resolve() for path in inputs}
    if clash := [name for name in names if (folder / name).resolve() in used]:
        raise InputError(
            f"{folder / clash[0]}: this input of the study would be overwritten. Choose another output folder."
        )


def load_plan(folder: str | PathLike[str]) -> Plan:
    """Read a saved plan. Raises `InputError`."""
    path = Path(folder) / "result.json"
    result = read_saved(path, RESULT_FORMAT)
    if result.get("kind") != "plan":
        raise InputError(f"{path}: this is not the result of `sstplan plan`. Give that command's output folder.")
    inputs = read_saved(path.with_name("inputs.json"), RESULT_FORMAT)
    del inputs["format"]
    try:
        headline = {key: result.pop(key) for key in _HEADLINE}
        units = tuple(Unit(**(unit | {"dod": tuple(unit["dod"])})) for unit in result.pop("units"))
        windows = tuple(Window(each["hours"][0], each["hours"][1], each["cycles"]) for each in result.pop("windows"))
        warnings, names = tuple(result.pop("warnings")), [Path(name).name for name in result.pop("tables")]
    except (AttributeError, IndexError, KeyError, TypeError) as error:
        raise InputError(f"{path}: a field is missing or malformed ({error}). Run `sstplan plan` again.") from None
    headline["gap"] = math.inf if headline["gap"] is None else headline["gap"]
    details = {key: value for key, value in result.items() if key not in ("format", "kind", "id", "benefit")}
    text = TEXT_COLUMNS + BUS_COLUMNS * bool(details.get("named_buses"))
    tables = {name: read_saved_table(path.with_name(f"{name}.csv"), text) for name in names}
    return Plan(
        **headline, units=units, windows=windows, warnings=warnings, details=details, inputs=inputs, tables=tables
    )
