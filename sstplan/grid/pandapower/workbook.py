"""Reading pandapower's Excel layout as plain data: a sheet for each table, with the index in its first column."""

import io
import warnings
import zipfile
from pathlib import Path
from typing import Any

from sstplan.errors import InputError
from sstplan.files import MAX_FILE_MB, read_bytes
from sstplan.grid.pandapower.tables import MODELLED, Tables, is_input

Sheets = dict[str, list[tuple[Any, ...]]]

_REMEDY = "Save the net with pandapower.to_excel."


def read_workbook(path: Path) -> Tables:
    """The tables of a file written by `pandapower.to_excel`."""
    tables = Tables(str(path))
    for name, cells in _sheets(path).items():
        rows = [row for row in cells if any(cell is not None for cell in row)]
        if not rows:
            continue
        width = max(map(len, rows))
        header, *body = ([*row, *[None] * (width - len(row))] for row in rows)
        columns = ["_".join(str(cell or "").lower().split()) for cell in header[1:]]
        if name in MODELLED and str(header[0] or "").strip() not in ("", "index", "id", name):
            raise InputError(
                f"{path}, sheet {name}: the first cell is '{header[0]}'. Leave it empty, with the column names to its "
                "right and the index below it."
            )
        if name != "parameters":
            tables.add(name, columns, ((row[0], row[1:]) for row in body))
        elif columns == ["parameter"]:
            tables.parameters = {str(row[0]): row[1] for row in body}
        elif body:
            tables.parameters = dict(zip(columns, body[0][1:], strict=True))
    if "bus" not in tables.rows:
        raise InputError(f"{path}: this is not a pandapower net, as it has no sheet named bus. {_REMEDY}")
    return tables


def _sheets(path: Path) -> Sheets:
    """The values in the sheets that may hold input, with each formula's saved result."""
    data = read_bytes(path)
    written = _load(data, path, results=False)
    formulas = [
        (name, row, column)
        for name, rows in written.items()
        for row, cells in enumerate(rows)
        for column, cell in enumerate(cells)
        if (isinstance(cell, str) and cell.startswith("=")) or hasattr(cell, "ref")
    ]
    if not formulas:
        return written
    computed = _load(data, path, results=True)
    for name, row, column in formulas:
        if name in MODELLED and computed[name][row][column] is None:
            raise InputError(
                f"{path}, sheet {name}, row {row + 1}, column {column + 1}: the formula has no saved result. Open the "
                "file in a spreadsheet program and save it, or enter the value."
            )
    return computed


def _load(data: bytes, path: Path, results: bool) -> Sheets:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if size <= MAX_FILE_MB * 1e6:
            with warnings.catch_warnings(action="ignore"):
                book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=results, keep_links=False)
                sheets = {sheet.title.strip().lower(): sheet for sheet in book.worksheets}
                return {name: _values(sheet) for name, sheet in sheets.items() if is_input(name)}
    except Exception:  # openpyxl reports damage with many types of exception.
        raise InputError(f"{path}: this is not an Excel workbook, or it is damaged. {_REMEDY}") from None
    raise InputError(f"{path}: unpacked, the workbook is over the limit of {MAX_FILE_MB} MB. Remove unused sheets.")


def _values(sheet: Any) -> list[tuple[Any, ...]]:
    sheet.reset_dimensions()  # Some programs record a wrong size, which would cut rows off.
    return list(sheet.iter_rows(values_only=True))
