"""A pandapower net as plain tables, with checked access to their cells."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from sstplan.errors import InputError

MODELLED = frozenset(
    {"bus", "bus_geodata", "switch", "line", "trafo", "trafo3w", "impedance", "dcline"}
    | {"load", "asymmetric_load", "motor", "storage", "shunt", "ward", "xward"}
    | {"ext_grid", "gen", "sgen", "asymmetric_sgen", "poly_cost", "pwl_cost"}
    | {"trafo_characteristic_table", "shunt_characteristic_table", "characteristic"}
)
UNSUPPORTED = frozenset(
    {"tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc", "bus_dc", "line_dc", "load_dc", "source_dc"}
)
_FLAGS = {"true": True, "1": True, "1.0": True, "false": False, "0": False, "0.0": False}


@dataclass(frozen=True)
class Row:
    source: str
    table: str
    index: Any
    cells: dict[str, Any]

    @property
    def label(self) -> str:
        return f"{self.table} {self.index}"

    @property
    def place(self) -> str:
        return f"{self.source}, {self.label}"

    @property
    def in_service(self) -> bool:
        return "in_service" not in self.cells or self.flag("in_service")

    def error(self, message: str) -> InputError:
        return InputError(f"{self.place}: {message}")

    def has(self, column: str) -> bool:
        value = self.cells.get(column)
        if isinstance(value, str):
            return value.strip().lower() not in ("", "nan")
        return value is not None and not (isinstance(value, float) and math.isnan(value))

    def text(self, column: str) -> str:
        value = self.cells[column] if self.has(column) else ""
        return f"{value:.15g}" if isinstance(value, float) else str(value).strip()

    def number(self, column: str, default: float | None = None) -> float:
        """A finite number. An infinite default also allows that same infinity in the cell."""
        if not self.has(column):
            if default is None:
                raise self._missing(column)
            return default
        try:
            value = float(self.cells[column])
        except (TypeError, ValueError, OverflowError):
            value = math.nan
        if not math.isfinite(value) and value != default:
            raise self.error(f"{column} is '{self.text(column)[:40]}'. Give a finite number.")
        return value

    def unchecked(self, column: str, default: float) -> float:
        """For a value that planning does not use, so that it cannot stop a study: NaN if it is not a number."""
        try:
            return float(self.cells[column]) if self.has(column) else default
        except (TypeError, ValueError, OverflowError):
            return math.nan

    def positive(self, column: str, default: float | None = None) -> float:
        if (value := self.number(column, default)) <= 0:
            raise self.error(f"{column} is {value:g}. Give a number above 0.")
        return value

    def whole(self, column: str) -> int:
        if not (value := self.number(column)).is_integer():
            raise self.error(f"{column} is {value:g}. Give a whole number.")
        return int(value)

    def flag(self, column: str, default: bool | None = None) -> bool:
        if not self.has(column):
            if default is None:
                raise self._missing(column)
            return default
        if (flag := _FLAGS.get(self.text(column).lower())) is None:
            raise self.error(f"{column} is '{self.text(column)[:40]}'. Give true or false.")
        return flag

    def _missing(self, column: str) -> InputError:
        if column in self.cells:
            return self.error(f"{column} is empty. Give it a value.")
        return self.error(
            f"there is no column {column}. Add it, or load the net in a current pandapower and save it again."
        )


@dataclass
class Tables:
    source: str
    parameters: dict[str, Any] = field(default_factory=dict)
    rows: dict[str, list[Row]] = field(default_factory=dict)
    unread: list[str] = field(default_factory=list)
    """Entries that are neither tables nor plain values."""

    def __getitem__(self, table: str) -> list[Row]:
        return self.rows.get(table, [])

    def add(self, table: str, columns: Sequence[Any], indexed: Iterable[tuple[Any, Sequence[Any]]]) -> None:
        """Add a table from its column names and its pairs of index and values."""
        names = [str(column).strip() for column in columns]
        rows = [Row(self.source, table, index, dict(zip(names, values, strict=True))) for index, values in indexed]
        if table in MODELLED:
            if repeated := next((name for name in names if name and names.count(name) > 1), None):
                raise InputError(f"{self.source}, {table}: there are two columns named {repeated}. Remove one.")
            rows = _with_whole_indices(rows)
        self.rows[table] = rows


def is_input(table: str) -> bool:
    """Whether a table may hold input, and not results, types or pandapower's own bookkeeping."""
    return not table.startswith(("_", "res_")) and not table.endswith("std_types") and table != "dtypes"


def _with_whole_indices(rows: list[Row]) -> list[Row]:
    by_index: dict[int, Row] = {}
    for row in rows:
        index = Row(row.source, row.table, row.index, {"the index": row.index}).whole("the index")
        if index in by_index:
            raise row.error("this index is used twice. Give each row its own.")
        by_index[index] = Row(row.source, row.table, index, row.cells)
    return list(by_index.values())
