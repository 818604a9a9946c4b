"""The numeric columns of a file of battery measurements, and refusing a bad row by its line."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sstplan.arrays import Flags, Floats
from sstplan.errors import InputError
from sstplan.series.names import key
from sstplan.series.numbers import read_all_numbers
from sstplan.series.settings import Log, Reading
from sstplan.series.table import Table, read_table
from sstplan.study.operation.schema import DataFile

MAX_ROWS = 200_000

_FRACTION = {"": 1.0, "-": 1.0, "1": 1.0, "pu": 1.0, "p.u.": 1.0, "perunit": 1.0, "%": 0.01}
_FACTORS = {
    "": _FRACTION,
    "a": {"": 1.0, "a": 1.0, "ma": 1e-3},
    "ah": {"": 1.0, "ah": 1.0, "mah": 1e-3},
    "v": {"": 1.0, "v": 1.0, "mv": 1e-3},
}


def open_table(section: DataFile, folder: Path, log: Log) -> Table:
    where = {name: str(value) for name, value in section.where.items()}
    reading = Reading(decimal_mark=section.decimal_mark, encoding=section.encoding, sheet=section.sheet, where=where)
    table = read_table(folder / section.file, reading, log)
    if len(table) > MAX_ROWS:
        raise InputError(f"{table.path}: {len(table):,} rows are over the limit of {MAX_ROWS:,}. Thin them out.")
    return table


def column(table: Table, name: str, log: Log, unit: str = "") -> Floats:
    """A column as a fraction, or in `unit`, which then ends its name. A unit that the file states is applied."""
    position = table.find(name) if unit and table.find(f"{name}_{unit}") is None else None
    if position is None:
        position = table.require(f"{name}_{unit}" if unit else name)
    bracket = re.search(r"[\[(]([^\])]*)[\])]", table.names[position])
    stated = bracket[1] if bracket else table.units[position].strip("[]() -")
    if key(stated) not in _FACTORS[unit]:
        wanted = unit.capitalize() or "fractions"
        raise InputError(
            f"{table.path}, column {table.title(position)}: '{stated}' is not a unit for this. Give {wanted}."
        )
    return read_all_numbers(table, position, log) * _FACTORS[unit][key(stated)]


def refuse(table: Table, bad: Flags, cause: str, *shown: Floats) -> None:
    """Name the first bad row. Its values in `shown` fill the braces of `cause`."""
    if bad.any():
        row = int(bad.argmax())
        raise InputError(f"{table.place(row)}: {cause.format(*(f'{values[row]:g}' for values in shown))}")


def repeats(columns: Sequence[Floats]) -> Flags:
    """The rows that have the same values as an earlier one."""
    again = np.ones(len(columns[0]), dtype=bool)
    again[np.unique(np.column_stack(columns), axis=0, return_index=True)[1]] = False
    return again
