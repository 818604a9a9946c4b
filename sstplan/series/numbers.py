"""Reading a column of numbers, whatever its decimal mark, without guessing it."""

import re
from itertools import compress
from weakref import WeakKeyDictionary

import numpy as np

from sstplan.arrays import Floats, Ints
from sstplan.errors import InputError
from sstplan.series.cells import is_blank, shapes
from sstplan.series.rows import Typed
from sstplan.series.settings import Log
from sstplan.series.table import Table

MAX_SIZE = 1e15

_SPACES = " '\u2019\u00a0\u202f\u2009"
_NUMBER = {
    mark: re.compile(
        rf"[-+\u2212]?((9+|9{{1,3}}([{other}{_SPACES}]999)+|99?(,99)+,999(?=\.))([{mark}]9*)?|[{mark}]9+)([eE][-+]?9+)?"
    )
    for mark, other in (".,", ",.")
}
_MARKS_SEEN: WeakKeyDictionary[Table, set[str]] = WeakKeyDictionary()
_NAMES = {".": "point", ",": "comma"}


def read_numbers(table: Table, column: int, log: Log) -> Floats:
    """The numbers of a column, with NaN for blank cells."""
    values = np.full(len(table), np.nan)
    rows = np.arange(len(table))
    texts = table.texts(column)
    if table.workbook:
        typed = np.array([isinstance(cell, Typed) for cell in table.cells[:, column]])
        values[typed] = [float(text) for text in compress(texts, typed)]
        rows, texts = rows[~typed], list(compress(texts, ~typed))
    forms = shapes(texts) if texts else []
    if blanks := {form for form in set(forms) if is_blank(form)}:
        present = [form not in blanks for form in forms]
        rows, texts, forms = rows[present], list(compress(texts, present)), list(compress(forms, present))
    if texts:
        mark = _decimal_mark(table, column, rows, texts, forms)
        if mark == ",":
            log.note(f"{table.path.name}: numbers have a decimal comma.")
        joined = "\0".join(texts).replace("\u2212", "-")
        for grouping in _SPACES + ("," if mark == "." else "."):
            joined = joined.replace(grouping, "")
        values[rows] = np.array(joined.replace(",", ".").split("\0"), dtype=float)
    if (huge := np.flatnonzero(np.abs(values) > MAX_SIZE)).size:
        raise InputError(
            f"{table.place(huge[0], column)}: {table.quote(huge[0], column)} is over the limit of {MAX_SIZE:g}. "
            "If it marks a missing value, leave the cell empty."
        )
    return values


def read_all_numbers(table: Table, column: int, log: Log) -> Floats:
    """The numbers of a column that may have no blank cell."""
    values = read_numbers(table, column, log)
    if (blank := np.flatnonzero(np.isnan(values))).size:
        raise InputError(f"{table.place(blank[0], column)}: the value is missing. Enter a number.")
    return values


def _decimal_mark(table: Table, column: int, rows: Ints, texts: list[str], forms: list[str]) -> str:
    """The setting decides, then the column, then the other columns, then the separator."""
    distinct = list(dict.fromkeys(forms))
    stated = table.reading.decimal_mark
    misfits = {mark: [form for form in distinct if not _NUMBER[mark].fullmatch(form)] for mark in _NUMBER}
    if junk := next(filter(set(misfits[","]).__contains__, misfits["."]), None):
        row = rows[forms.index(junk)]
        raise InputError(
            f"{table.place(row, column)}: {table.quote(row, column)} is not a number. "
            "Enter a plain number, without a unit or other text."
        )
    first = {mark: forms.index(wrong[0]) if wrong else _zero_grouped(texts, mark) for mark, wrong in misfits.items()}
    against = {mark: None if index is None else rows[index] for mark, index in first.items()}
    if stated:
        if (row_against := against[stated]) is not None:
            raise InputError(
                f"{table.place(row_against, column)}: {table.quote(row_against, column)} is not a number with a "
                f"decimal {_NAMES[stated]}. Correct it, or change `decimal_mark`."
            )
        return stated
    comma, point = against["."], against[","]
    if comma is not None and point is not None:
        raise InputError(
            f"{table.place(comma, column)}: {table.quote(comma, column)} has a decimal comma, but "
            f"{table.quote(point, column)} on line {table.lines[point]} has a decimal point. Use one mark throughout."
        )
    if comma is not None or point is not None:
        return "." if comma is None else ","
    doubtful = next((form for form in distinct if "." in form or "," in form), None)
    if doubtful is None or ("." in doubtful and table.plain_csv and "," not in _marks_elsewhere(table)):
        return "."
    if len(marks := _marks_elsewhere(table)) == 1:
        return next(iter(marks))
    row = rows[forms.index(doubtful)]
    small = table.cells[row, column].strip().replace(",", ".")
    raise InputError(
        f"{table.place(row, column)}: {table.quote(row, column)} could mean {small} or {small.replace('.', '')}, and "
        'nothing in the file settles it. Set `decimal_mark` to "." or ",".'
    )


def _zero_grouped(texts: list[str], mark: str) -> int | None:
    """The first row such as 0.123, in which what `mark` would take for a thousands separator cannot be one."""
    joined = "\0" + "\0".join(texts)
    found = re.search(rf"\x00[-+\u2212]?0\d*[{',' if mark == '.' else '.'}]", joined)
    return joined.count("\0", 0, found.start()) if found else None


def _marks_elsewhere(table: Table) -> set[str]:
    """The decimal marks that cells anywhere in the table show beyond doubt."""
    if table in _MARKS_SEEN:
        return _MARKS_SEEN[table]
    marks = _MARKS_SEEN[table] = set()
    for column, name in enumerate(table.names):
        if re.search(r"time|date|zeit|heure|hora", name, re.IGNORECASE):
            continue
        texts = [cell.strip() for cell in table.cells[:: (len(table) // 2000) | 1, column] if type(cell) is str]
        for form in set(shapes(texts)):
            fitting = [mark for mark in _NUMBER if _NUMBER[mark].fullmatch(form)]
            marks.update(fitting if len(fitting) == 1 else ())
        marks.update(text[1] for text in texts if re.fullmatch(r"0[.,]\d+", text))
    return marks
