"""Layouts that are not a table with a row for each interval, rewritten as one."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from sstplan.errors import InputError
from sstplan.series.cells import is_blank, is_date, is_value
from sstplan.series.rows import Row, Rows
from sstplan.series.settings import Log

YEAR_ROWS = {days * 1440 // step: step for days in (365, 366) for step in (60, 30, 15, 10, 5)}
"""How many rows make a year, and their minutes."""

Lines = list[tuple[int, Row]]


def as_table(rows: Rows, path: Path, log: Log) -> Rows:
    if len(rows.cells) > 2 * max(YEAR_ROWS):
        return rows
    filled = [(line, row) for line, row in zip(rows.lines, rows.cells, strict=True) if "".join(row).strip()]
    for name, rewrite in _FORMATS.items():
        if filled and (table := rewrite(filled, path)):
            log.note(f"{path.name}: read as {name}.")
            return replace(rows, lines=[line for line, _ in table], cells=[row for _, row in table], bare=True)
    return rows


def _bare_column(rows: Lines, path: Path) -> Lines | None:
    """Only its place tells a value's time, so an empty line among them is a gap."""
    cells = [row[0].strip() for _, row in rows[:50] if len(row) == 1]
    if len(cells) < 50 or not (is_value(cells[0]) or is_blank(cells[0])) or sum(map(is_value, cells)) < 45:
        return None
    given, lines = dict(rows), range(rows[0][0], rows[-1][0] + 1)
    if len(rows) in YEAR_ROWS:
        return [(0, ("value",)), *rows]
    if len(lines) in YEAR_ROWS:
        return [(0, ("value",)), *((line, given.get(line, ("-",))) for line in lines)]
    raise InputError(
        f"{path}: it has no headings, and its {len(rows):,} rows are not a year like 8,760 or 35,040. Add a row of "
        "column names, or the missing values."
    )


def _nem12(rows: Lines, path: Path) -> Lines | None:
    """A record 200 opens a channel, and each record 300 is one of its days, followed by the day's quality."""
    if not any(len(row) > 1 and row[1].strip() == "NEM12" for _, row in rows[:5]):
        return None
    rows = [(line, tuple(cell if cell == cell.strip() else cell.strip() for cell in row)) for line, row in rows]
    channels = [row for _, row in rows if row[0] == "200" and len(row) > 8]
    if len(steps := {row[8] for row in channels}) != 1 or min(steps) not in ("5", "10", "15", "30"):
        raise InputError(f"{path}: the records 200 must all state one interval of 5 to 30 minutes. Split the file.")
    step, one_meter = int(min(steps)), len({row[1] for row in channels}) == 1
    units: dict[str, str] = {}
    days: dict[str, tuple[int, dict[str, Row]]] = {}
    name, count = "", 1440 // step
    for line, row in rows:
        if row[0] == "200" and len(row) > 8:
            name = row[4] if one_meter else f"{row[1]} {row[4]}"
            units[name] = row[7]
        elif row[0] == "300":
            if not name or len(row) < count + 3 or not re.match(r"[A-Z]", row[count + 2]):
                raise InputError(
                    f"{path}, line {line}: this record 300 does not hold {count} values. Get the file again."
                )
            if name in (day := days.setdefault(row[1], (line, {}))[1]):
                raise InputError(f"{path}, line {line}: {name} has this day twice. Remove the record that is outdated.")
            day[name] = ("",) * count if row[count + 2].startswith("N") else row[2:]
    table: Lines = [(rows[0][0], ("time (AEST)", *(f"{name} ({unit})" for name, unit in units.items())))]
    for date, (line, day) in sorted(days.items()):
        for slot in range(count):
            stamp = f"{date[:4]}-{date[4:6]}-{date[6:]} {slot * step // 60:02}:{slot * step % 60:02}"
            table.append((line, (stamp, *(day[name][slot] if name in day else "" for name in units))))
    return table


def _row_per_series(rows: Lines, _path: Path) -> Lines | None:
    """A title with the date, a row that numbers the day's periods, and then a labelled row for each series."""
    for position, (line, row) in enumerate(rows[:10]):
        numbers = [cell.strip() for cell in row[1:] if cell.strip()]
        if len(numbers) < 23 or numbers != [str(number + 1) for number in range(len(numbers))]:
            continue
        dates = {
            cell for _, above in rows[:position] for cell in map(str.strip, above) if is_date(cell) and len(cell) <= 10
        }
        series = [each for _, each in rows[position + 1 :] if len(each) > len(numbers)]
        if len(dates) == 1 and series and not any(is_value(each[0]) for each in series):
            periods = [(*dates, number, *(each[int(number)] for each in series)) for number in numbers]
            return [(line, each) for each in (("date", "period", *(each[0] for each in series)), *periods)]
    return None


_FORMATS: dict[str, Callable[[Lines, Path], Lines | None]] = {
    "a year of numbers without a heading, which is called 'value'": _bare_column,
    "NEM12, with a column for each channel": _nem12,
    "one day with a row for each series": _row_per_series,
}
