"""Finding the table in a file, among titles, comments, footers and empty rows."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sstplan.arrays import Flags, Ints
from sstplan.errors import InputError, listing, suggest
from sstplan.series.cells import is_blank, is_clock, is_date, is_value
from sstplan.series.formats import as_table
from sstplan.series.names import Headings, key
from sstplan.series.rows import MAX_CELLS, Row, Rows, frame_rows, read_rows
from sstplan.series.settings import Log, Reading, count

_MOST_LINES_ABOVE = 500
_MOST_TOTALS = 6
_TOTALS = ("total", "totals", "grandtotal", "sum", "summe")
_COMMENT = re.compile(r"\s*(//|#(?!N/A|REF!|VALUE!|DIV/0!|NUM!|NAME\?|#{3,}$))")
_TIME_NAME = re.compile(r"time|dat[eu]|zeit|hour|start|mtu", re.IGNORECASE)
_UNIT = r"[kMG]?Wh?|p\.?u\.?|[-%€$£]|EUR|USD|GBP|°C|m/s|W/m[2²]|\S{1,5}/[kM]Wh"
_NUMBERED = re.compile(r"(?:[km]wh?|hh|he|hr?|hour|sp|period|interval)[ _-]?(\d\d?)", re.IGNORECASE)
_PERIODS_A_DAY = (24, 48, 96)


@dataclass(frozen=True, eq=False)
class Table:
    path: Path
    names: tuple[str, ...]
    units: tuple[str, ...]
    """The cells of a row of units under the names; empty where there is none."""
    cells: NDArray[np.object_]
    """Text of shape (row, column)."""
    lines: Ints
    preamble: str
    """Titles and comments above the names."""
    workbook: bool
    plain_csv: bool
    reading: Reading
    facts: Mapping[str, str] = field(default_factory=dict)
    """From a row of names over a row of values above the table, by `key`."""
    yearless: bool = False
    """Its dates are in a nominal year."""
    zone: str | None = None

    def __len__(self) -> int:
        return len(self.lines)

    @cached_property
    def headings(self) -> Headings:
        return Headings(self.names)

    def texts(self, column: int) -> list[str]:
        return list(map(str.strip, self.cells[:, column]))

    def sample(self, column: int) -> list[str]:
        """Cells from all over a column, without the blank ones."""
        cells = (cell.strip() for cell in self.cells[:: (len(self) // 200) | 1, column])
        return [cell for cell in cells if not is_blank(cell)]

    def find(self, name: str) -> int | None:
        """The position of the column of this name."""
        found = self.headings.find(name)
        if len(found) > 1:
            alike = listing(f"'{self.names[column]}' (column {column + 1})" for column in found)
            raise InputError(f"{self.path}: '{name}' could be {alike}. Give the full name, or rename one in the file.")
        return found[0] if found else None

    def require(self, name: str) -> int:
        column = self.find(name)
        if column is None:
            raise InputError(f"{self.path}: there is no column '{name}'. {suggest(name, filter(None, self.names))}")
        return column

    def place(self, row: int | np.integer, column: int | None = None) -> str:
        """The file, line and column, to begin a message with."""
        line = f"{self.path}, {'row' if self.workbook else 'line'} {self.lines[row]}"
        return line if column is None else f"{line}, column {self.title(column)}"

    def title(self, column: int) -> str:
        return f"'{self.names[column]}'" if self.names[column] else str(column + 1)

    def quote(self, row: int | np.integer, column: int) -> str:
        return _quote(self.cells[row, column].strip())

    def take(self, rows: Flags | Ints) -> "Table":
        return replace(self, cells=self.cells[rows], lines=self.lines[rows])


def read_table(path: Path, reading: Reading, log: Log, frame: object = None) -> Table:
    """The named columns of a file, or of a pandas frame that `path` names, as text. Every line left out is noted."""
    for rows in read_rows(path, reading) if frame is None else [frame_rows(frame, path)]:
        rows = rows if rows.bare else as_table(rows, path, log)
        if table := (_whole if rows.bare else _find_table)(path, rows, reading, log):
            return _unfold(_lift_zones(_select(table, log)), log)
    advice = " If its cells are formulas, open and save it in a spreadsheet program." if rows.workbook else ""
    raise InputError(f"{path}: no table found. It needs a row of column names, then rows of numbers.{advice}")


def _whole(path: Path, rows: Rows, reading: Reading, log: Log) -> Table:
    if len(rows.cells) < 2:
        raise InputError(f"{path}: the table is empty. It needs named columns with rows of values.")
    names, lines = tuple(" ".join(cell.split()) for cell in rows.cells[0]), np.array(rows.lines[1:])
    log.note(f"{path.name}: read as {rows.form}, with {count(len(lines), 'row')}.")
    cells = _rectangle(path, rows, list(range(1, len(rows.cells))), len(names), _Body([0], 0, dated=False))
    return Table(
        path, names, ("",) * len(names), cells, lines, "", rows.workbook, rows.plain_csv, reading, zone=rows.zone
    )


@dataclass(frozen=True)
class _Body:
    """What the rows of values look like."""

    valued: list[int]
    """The columns that mostly hold numbers, dates or times."""
    lead: int
    """The one of those that tells values from other rows: the first with dates, else with times, else the first."""
    dated: bool

    def holds(self, row: Row) -> bool:
        return (is_date if self.dated else is_value)(_cell(row, self.lead))

    def could_head(self, row: Row) -> bool:
        named = sum(bool(_cell(row, column)) for column in self.valued)
        return len(row) > self.valued[-1] - 1 and len(row) > self.lead and named >= len(self.valued) / 2

    def values_in(self, row: Row) -> int:
        return sum(is_value(_cell(row, column)) for column in self.valued)


def _find_table(path: Path, rows: Rows, reading: Reading, log: Log) -> Table | None:
    filled = [index for index, row in enumerate(rows.cells) if row and (row[0].strip() or "".join(row).strip())]
    comments = {index for index in filled if _COMMENT.match(rows.cells[index][0])}
    kept = [index for index in filled if index not in comments] if comments else filled
    body = _describe_body([rows.cells[index] for index in kept[:: (len(kept) // 200) | 1]], rows.cells[:50])
    found = _find_names(rows, kept, sorted(comments), body) if body else None
    if body is None or found is None:
        return None
    header, units, first = found
    last = next(index for index in reversed(kept) if body.holds(rows.cells[index]))
    if last > first and any(key(cell) in _TOTALS for cell in rows.cells[last][: body.lead]):
        above = kept[kept.index(last) - 1]
        last = last if any(key(cell) in _TOTALS for cell in rows.cells[above]) else above
    below = kept[kept.index(last) + 1 :]
    numbered = [index for index in below if body.values_in(rows.cells[index]) >= max(len(body.valued) - 1, 1)]
    if len(numbered) > _MOST_TOTALS:
        last = numbered[-1]
    names = [" ".join(cell.split()) for cell in rows.cells[header]]
    if header in comments:
        names[0] = names[0].lstrip("#/ ") or names[0]
    data = [index for index in kept if first <= index <= last and rows.cells[index] != rows.cells[header]]
    if len(names) == 1 and body.valued[-1] > 0:
        return None
    cells = _rectangle(path, rows, data, len(names), body)

    log.note(
        f"{path.name}: read as {rows.form}, with names on line {rows.lines[header]} and {count(len(data), 'row')}."
    )
    if skipped := sorted(set(filled).difference(data, (header, units))):
        shown = (f"{rows.lines[index]} ({_quote(' '.join(rows.cells[index]).strip(), 30)})" for index in skipped)
        log.note(f"{path.name}: left out as titles, comments or footers: line {listing(shown, 4)}.")
    if numbered and numbered[0] > last:
        text = _quote(" ".join(rows.cells[numbered[0]]).strip())
        log.warn(f"{path.name}: line {rows.lines[numbered[0]]} ({text}) holds numbers but was left out as a footer.")
    return Table(
        path=path,
        names=tuple(names),
        units=tuple("" if units is None else _cell(rows.cells[units], column) for column in range(len(names))),
        cells=cells,
        lines=np.array(rows.lines)[data],
        preamble="\n".join(" ".join(row) for row in rows.cells[:header]),
        workbook=rows.workbook,
        plain_csv=rows.plain_csv,
        reading=reading,
        facts=dict(zip(map(key, rows.cells[0]), rows.cells[1], strict=False)) if header > 1 else {},
    )


def _describe_body(sample: list[Row], top: list[Row]) -> _Body | None:
    counts = Counter(column for row in sample for column, cell in enumerate(row) if is_value(cell.strip()))
    if not counts:
        return None
    most = max(counts.values())
    valued = sorted(column for column, number in counts.items() if number > most / 2)
    for names in (list(map(key, row)) for row in top):
        # The labels of prepared days may be any mix of numbers, dates and words.
        if "day" in names and "hour" in names and "month" not in names and names.index("hour") in valued:
            return _Body(valued, names.index("hour"), dated=False)
    for test in (is_date, is_clock):
        for column in valued:
            if sum(test(_cell(row, column)) for row in sample) > most / 2:
                return _Body(valued, column, dated=test is is_date)
    return _Body(valued, next(column for column in valued if counts[column] >= max(most - 4, 0.75 * most)), dated=False)


def _find_names(rows: Rows, kept: list[int], comments: list[int], body: _Body) -> tuple[int, int | None, int] | None:
    """The rows of the names, of the units if any, and of the first values."""
    top = [index for index in kept[:_MOST_LINES_ABOVE] if not re.fullmatch(r"[-=:+\s]{3,}", "".join(rows.cells[index]))]
    for position, first in enumerate(top):
        row = rows.cells[first]
        if not body.holds(row):
            continue
        if position > 1 and _is_units(rows.cells[top[position - 1]], rows.cells[top[position - 2]], body):
            return top[position - 2], top[position - 1], first
        if position and body.could_head(above := rows.cells[top[position - 1]]) and not body.holds(above):
            header = top[position - 1]
            if damaged := _damaged_rows([rows.cells[index] for index in top[:position]], len(row), body):
                return top[position - damaged - 1], None, top[position - damaged]
            return header, None, first
        commented = [index for index in comments if index < first and len(rows.cells[index]) == len(row)]
        if commented and commented[-1] == first - 1:
            return commented[-1], None, first
        if body.values_in(row) == len(body.valued) > 1:
            return None
    return None


def _is_units(row: Row, above: Row, body: _Body) -> bool:
    if not body.could_head(above) or body.holds(above) or body.holds(row):
        return False
    if _TIME_NAME.search(_cell(row, body.lead)) and not _TIME_NAME.search(_cell(above, body.lead)):
        return False
    cells = [_cell(row, column) for column in body.valued]
    if sum(map(bool, cells)) < len(cells) / 2 and not body.values_in(row):
        return True
    if any(re.fullmatch(rf"[\[(]?({_UNIT})[\])]?", cell, re.IGNORECASE) for cell in cells):
        return all(len(cell) <= 20 and not is_value(cell) for cell in cells)
    return not _cell(row, body.lead) and any(re.search(rf"[\[(]({_UNIT})", cell) for cell in cells)


def _damaged_rows(above: list[Row], width: int, body: _Body) -> int:
    """How many of the last of these rows are values with a bad leading cell, with the names above them."""
    for number, row in enumerate(reversed(above)):
        if len(row) != width or body.values_in(row) < max(len(body.valued) - 1, 1):
            named = len(row) == width and all(_cell(row, column) for column in body.valued)
            return number if named and (number > 1 or not body.values_in(row)) else 0
    return 0


def _rectangle(path: Path, rows: Rows, data: list[int], width: int, body: _Body) -> NDArray[np.object_]:
    """The rows at one width. A row whose cells may have slipped into other columns is refused."""
    if len(data) * width > 2 * MAX_CELLS:
        raise InputError(f"{path}: the table is over the limit of {MAX_CELLS:,} cells. Remove unused columns.")
    table = []
    for index in data:
        row = rows.cells[index]
        if len(row) != width:
            too_many = "".join(row[width:]).strip()
            too_few = body.lead + 1 < len(row) <= body.valued[-1]
            if (too_many or too_few) and not rows.workbook:
                advice = "Quote numbers that hold the separator." if too_many else "Add the missing cells."
                found = f"{count(len(row), 'cell')} under {count(width, 'name')}"
                raise InputError(f"{path}, line {rows.lines[index]}: {found}. {advice}")
            row = row[:width] + ("",) * (width - len(row))
        table.append(row)
    return np.fromiter(chain.from_iterable(table), dtype=object, count=len(table) * width).reshape(-1, width)


def _select(table: Table, log: Log) -> Table:
    for name, value in table.reading.where.items():
        column = table.require(name)
        texts = table.texts(column)
        present = dict.fromkeys(texts)
        matching = {text for text in present if key(text) == key(value)}
        if not matching:
            raise InputError(f"{table.path}: `where` finds no row with {name} = '{value}'. {suggest(value, present)}")
        table = table.take(np.array([text in matching for text in texts]))
        log.note(f"{table.path.name}: kept the {count(len(table), 'row')} where {table.title(column)} is '{value}'.")
    return table


def _lift_zones(table: Table) -> Table:
    """A pair of zones such as "(CET/CEST)" after every stamp belongs with the heading."""
    for column in range(len(table.names) if len(table) else 0):
        zones = re.search(r"\([A-Z]{3,4}/[A-Z]{3,4}\)$", first := table.cells[0, column].strip())
        if zones and is_date(first):
            cells, units = table.cells.copy(), list(table.units)
            cells[:, column], units[column] = [text.removesuffix(zones[0]) for text in table.texts(column)], zones[0]
            table = replace(table, cells=cells, units=tuple(units))
    return table


def _times_of_day(table: Table) -> tuple[dict[int, str], str]:
    """The columns headed by times of day or by numbered periods, what each stands for, and a name for that."""
    bare = [name.strip("[]() ") for name in table.names]
    clocks = {column: name for column, name in enumerate(bare) if ":" in name and is_clock(name)}
    numbered = {column: found[1] for column, name in enumerate(bare) if (found := _NUMBERED.fullmatch(name))}
    if len(clocks) >= 24 or [int(each) for each in numbered.values()] != list(range(1, len(numbered) + 1)):
        return clocks, "time"
    others = (
        [table.texts(column) for column in range(len(bare)) if column not in numbered] if len(numbered) >= 24 else []
    )
    dates = [texts for texts in others if is_date(texts[0])]
    daily = dates and len({text[:10] for text in dates[0]}) > len(table) / 12 and len(numbered) in _PERIODS_A_DAY
    return numbered if daily else {}, "period"


def _unfold(table: Table, log: Log) -> Table:
    """Give a row to each interval where the file has a row for each day and a column for each time."""
    headed, role = _times_of_day(table)
    if len(clocks := list(headed)) < 24:
        return table
    labels = {text for name in ("unit", "units", "uom") for c in table.headings.find(name) for text in table.texts(c)}
    in_heading = re.match(r"(?i)[km]wh?", table.names[clocks[0]])
    unit = table.units[clocks[0]] or (in_heading[0] if in_heading else labels.pop() if len(labels) == 1 else "")
    others = [column for column in range(len(table.names)) if column not in clocks]
    times = np.tile(np.array(list(headed.values()), dtype=object), len(table))
    cells = np.column_stack([table.cells[:, others].repeat(len(clocks), axis=0), times, table.cells[:, clocks].ravel()])
    log.note(f"{table.path.name}: the {len(clocks)} columns headed by times of day were read as one series, 'value'.")
    return replace(
        table,
        names=(*(table.names[column] for column in others), role, "value"),
        units=(*(table.units[column] for column in others), "", unit),
        cells=cells,
        lines=table.lines.repeat(len(clocks)),
    )


def _cell(row: Row, column: int) -> str:
    return row[column].strip() if column < len(row) else ""


def _quote(text: str, most: int = 50) -> str:
    return repr(text if len(text) <= most else text[:most] + "...")
