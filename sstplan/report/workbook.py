"""Tables as one Excel workbook, in which a user's text is never a formula."""

import io
import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from sstplan.report.inputs import flattened
from sstplan.report.live_returns import Formula

MOST_CELLS = 1_000_000
"""Of one sheet. A table of that size takes many seconds to write and to open, and is within Excel's rows."""
MOST_COLUMNS = 16_384
MOST_LETTERS = 32_767
MOST_TITLE_LETTERS = 31


def fields(facts: Mapping[str, Any]) -> pd.DataFrame:
    """The content of a JSON file, a value to a row."""
    rows: list[tuple[str, Any]] = []
    for key, value in flattened(facts):
        rows += (
            [(f"{key}[{at}]", item) for at, item in enumerate(value, 1)] if isinstance(value, list) else [(key, value)]
        )
    return pd.DataFrame(rows, columns=["field", "value"], dtype=object)


def workbook_bytes(tables: Mapping[str, pd.DataFrame], live: Mapping[str, Sequence[Sequence[Any]]]) -> bytes:
    """Return a sheet of contents, the `live` sheets from their rows, and a sheet for each table that is not too large.

    Tables are named by their files.
    """
    book = Workbook(write_only=True)
    contents: list[tuple[str | None, str, int, str | None]] = []
    first = book.create_sheet("contents")
    for title, rows in live.items():
        sheet = book.create_sheet(title)
        for at in range(1, max(map(len, rows)) + 1):
            sheet.column_dimensions[get_column_letter(at)].width = 15 if at > 1 else 34
        for row in rows:
            sheet.append([_cell(sheet, value) for value in row])
        contents.append((title, "formulas", len(rows), "Its NPV and IRR follow any figure that you change in it."))
    for file, table in tables.items():
        if table.size > MOST_CELLS or table.shape[1] > MOST_COLUMNS:
            contents.append((None, file, len(table), "Too large for the workbook: open its file."))
            continue
        sheet = book.create_sheet(_title(file, book.sheetnames))
        _fill(sheet, table)
        contents.append((sheet.title, file, len(table), None))
    _fill(first, pd.DataFrame(contents, columns=["sheet", "from", "rows", "note"]))
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def _title(file: str, taken: list[str]) -> str:
    stem = re.sub(r"[^\w.+ -]", " ", re.sub(r"(/sweep)?\.(csv|json)$", "", file))
    titles = (
        stem[: MOST_TITLE_LETTERS - len(suffix)] + suffix
        for suffix in ("", *(f" {n}" for n in range(2, len(taken) + 2)))
    )
    return next(title for title in titles if title.lower() not in map(str.lower, taken))


def _fill(sheet: Any, table: pd.DataFrame) -> None:
    sheet.freeze_panes = "A2"
    for at, width in enumerate(_widths(table), 1):
        sheet.column_dimensions[get_column_letter(at)].width = width
    headers = [_cell(sheet, str(name)) for name in table.columns]
    for header in headers:
        header.font = Font(bold=True)
    sheet.append(headers)
    for row in table.astype(object).itertuples(index=False, name=None):
        sheet.append([_cell(sheet, value) for value in row])


def _widths(table: pd.DataFrame) -> Iterator[int]:
    for name, values in table.head(200).items():
        texts = [str(name), *(value for value in values if isinstance(value, str))]
        yield min(max(12, *map(len, texts)) + 2, 60)


def _cell(sheet: Any, value: Any) -> Any:
    if isinstance(value, Formula):
        return value.text
    if isinstance(value, list | dict):
        value = json.dumps(value, ensure_ascii=False)
    if isinstance(value, str):
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\N{REPLACEMENT CHARACTER}", value)[:MOST_LETTERS])
        cell.data_type = "s"  # openpyxl would take "=1+1" for a formula, and "#N/A" for an error.
        if value.lstrip().startswith(("=", "+", "-", "@")):
            cell.quotePrefix = True  # So that it stays text when someone edits the cell.
        return cell
    return None if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)) else value
