"""Checking a folder of PyPSA's CSV files, in which PyPSA itself takes a default for whatever it does not find."""

import csv
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from sstplan.errors import InputError
from sstplan.files import decode, read_bytes
from sstplan.grid.notes import Notes

_MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "none")
_WEIGHTINGS = ("objective", "stores", "generators", "weightings")

Rows = list[tuple[int, list[str]]]


def check_folder(folder: Path, attributes: Mapping[str, Any], cautions: Notes) -> None:
    """`attributes` holds PyPSA's table of defaults for each kind of component."""
    if (path := folder / "snapshots.csv").is_file():
        header, rows = _table(path)
        _check_spelling(path, header, (*_WEIGHTINGS, "snapshot"))
        list(_missing_numbers(path, header, rows, _WEIGHTINGS))
    for kind, defaults in attributes.items():
        inputs = defaults[defaults["status"] != "Output"]
        names = _check_components(path, inputs, cautions) if (path := folder / f"{kind}.csv").is_file() else set()
        for key in inputs.index:
            if (path := folder / f"{kind}-{key}.csv").is_file():
                _check_series(path, names, cautions)


def _check_components(path: Path, inputs: Any, cautions: Notes) -> set[str]:
    header, rows = _table(path)
    numeric = [key for key, kind in inputs["type"].items() if re.search("float|series", kind)]
    if header[0] != "name" and ("name" in header or header[0] in inputs.index):
        raise InputError(f"{path}, line 1: PyPSA takes the first column as the names. Move 'name' there.")
    _check_spelling(path, header[1:], [*numeric, *(key for key in inputs.index if key.startswith(("bus", "active")))])
    lines: dict[str, int] = {}
    for line, (name, *_) in rows:
        if not name or name in lines or name == "name":
            problem = f"'{name}' is also on line {lines[name]}" if name in lines else "this row names no component"
            raise InputError(f"{path}, line {line}: {problem}. Keep a row of headings, then a row for each name.")
        lines[name] = line
    defaults = {key: str(inputs.at[key, "default"]).lower() for key in numeric}
    for line, key in _missing_numbers(path, header, rows, numeric):
        if defaults[key] not in _MISSING:
            cautions.tally(f"Empty cells of {key} in {path.name} are taken as {defaults[key]}", f"line {line}")
    return set(lines)


def _check_series(path: Path, names: Collection[str], cautions: Notes) -> None:
    header, rows = _table(path)
    if header[0] in names and "" in header:
        raise InputError(f"{path}, line 1: PyPSA takes the first column as the snapshots. Move them there.")
    _check_spelling(path, header[1:], names)
    list(_missing_numbers(path, header, rows, header[1:]))
    for name in header[1:]:
        if name and name not in names:
            cautions.tally(f"Columns of {path.name} that name no component are left out", name)


def _table(path: Path) -> tuple[list[str], Rows]:
    text, encoding = decode(read_bytes(path), path)
    remedy = "Save it as UTF-8 CSV, with commas between cells and decimal points."
    if not encoding.startswith("utf-8"):
        raise InputError(f"{path}: PyPSA reads only UTF-8. {remedy}")
    reader, limit = csv.reader(text.split("\n")), csv.field_size_limit(len(text) + 1)  # A geometry can be long.
    try:
        rows = [(reader.line_num, row) for row in reader if len(row) > 1 or "".join(row).strip()]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: this is not CSV ({error}). {remedy}") from None
    finally:
        csv.field_size_limit(limit)
    if not rows:
        raise InputError(f"{path}: the file is empty. Remove it, or save the network again with PyPSA.")
    (first, header), *rows = rows
    if len(header) == 1 and re.search("[;\t]", header[0]):
        raise InputError(f"{path}, line {first}: the cells are not separated by commas. {remedy}")
    for line, row in rows:
        if len(row) > len(header):
            raise InputError(f"{path}, line {line}: there are more cells than headings on line {first}. {remedy}")
        if not "".join(row).strip():
            raise InputError(f"{path}, line {line}: PyPSA takes this row of empty cells for data. Remove it.")
    return header, rows


def _check_spelling(path: Path, header: Sequence[str], known: Collection[str]) -> None:
    def plain(name: str) -> str:
        return re.sub(r"[\s_]", "", name).casefold()

    absent = {plain(name): name for name in set(known).difference(header)}
    for name in header:
        if name not in known and plain(name) in absent:
            raise InputError(f"{path}: PyPSA would pass over the column '{name}'. Head it '{absent[plain(name)]}'.")


def _missing_numbers(path: Path, header: Sequence[str], rows: Rows, keys: Collection[str]) -> Iterator[tuple[int, str]]:
    """The line and column of each empty cell under these keys. Text there is refused."""
    wanted = set(keys)
    columns = [(position, key) for position, key in enumerate(header) if position and key in wanted]
    for line, row in rows:
        for position, key in columns:
            cell = row[position].strip() if position < len(row) else ""
            if cell.lower() in _MISSING:
                yield line, key
                continue
            try:
                float(cell.encode())
            except ValueError:
                raise InputError(
                    f"{path}, line {line}, column '{key}': {cell!r} is not a number. Enter one with a decimal point."
                ) from None
