"""Finding the columns that tell the time, and reading what they say."""

import re
from dataclasses import dataclass, replace

import numpy as np

from sstplan.arrays import Floats, Ints
from sstplan.errors import InputError
from sstplan.series.cells import is_clock, is_date
from sstplan.series.names import words
from sstplan.series.numbers import read_all_numbers
from sstplan.series.settings import Log
from sstplan.series.stamps import Stamps, days_since_1970, read_clock, read_stamps
from sstplan.series.table import Table
from sstplan.series.zones import ABBREVIATIONS

_START = {"start", "starting", "begin", "beginning", "from", "von", "beginn", "anfang", "début", "hb"}
_END = {"end", "ending", "ended", "to", "until", "bis", "ende", "fin", "he"}
_NOT_THE_TIME = {"publish", "published", "created", "updated", "issued", "modified", "lastchanged", "run", "update"}
_TIME = re.compile(
    r"time|date|datum|zeit|stamp|epoch|unix|utc|fecha|^(day|ts|mtu|start|end|from|to|von|bis)$"
    r"|^(hour|interval|period).?(begin|start|end)",
    re.IGNORECASE,
)
_PARTS = {
    "year": r"year|yr|yyyy|jahr|année|año",
    "month": r"month|mo|mon|monat|mois|mes",
    "day": r"day|dy|dd|tag|jour|día|dia",
    "hour": r"(delivery|opr|trade|trading|market)?(hours?|hr|he|hb|stunde|heures?|hora|ora|time)"
    r"(ending|end|beginning|starting|start|ofday)?([a-z][sp]t|utc)?",
    "minute": r"minutes?|min",
    "period": r"(settlement|delivery|trading|opr)?(period[eo]?|interval|sp|halfhour|quarterhour)(id|no|number)?",
}


@dataclass(frozen=True)
class Layout:
    date: tuple[int, ...]
    """One column of dates or stamps, or the year, month and day."""
    clock: int | None = None
    hour: int | None = None
    minute: int | None = None
    period: int | None = None
    end: int | None = None
    """The ends of the intervals, where `date` or `clock` holds their starts."""
    zone: int | None = None
    others: tuple[int, ...] = ()
    """Further columns of dates and times, which are not series."""

    @property
    def used(self) -> list[int]:
        return [c for c in (*self.date, self.clock, self.hour, self.minute, self.period) if c is not None]


@dataclass(frozen=True, eq=False)
class Times:
    """What the rows say, before any time zone is applied."""

    days: Ints
    minutes: Ints
    offsets: Floats
    lengths: Floats
    period_minutes: int | None = None
    """Set where rows are numbered within the day; `minutes` then counts whole periods before the row."""


def find_layout(table: Table) -> Layout | None:
    """None if the table has no dates."""
    samples = [table.sample(column) for column in range(len(table.names))]
    dates = [c for c, cells in enumerate(samples) if _mostly([_dated(cell, table.names[c]) for cell in cells])]
    clocks = [c for c, cells in enumerate(samples) if c not in dates and _mostly(list(map(is_clock, cells)))]
    parts: dict[str, int] = {}
    for column, name in enumerate(table.names):
        role = next((role for role, form in _PARTS.items() if re.fullmatch(form, "".join(words(name)))), None)
        if role and column not in dates + clocks and _mostly([cell[0].isdigit() for cell in samples[column]]):
            parts.setdefault(role, column)
    others = (*dates, *clocks, *parts.values())
    zone = next((c for c, cells in enumerate(samples) if _names_zones(cells, table.names[c])), None)
    if table.reading.time_column is not None:
        chosen = table.require(table.reading.time_column)
        if chosen in clocks:
            dates, clocks = [c for c in dates if not _has_times(samples[c])], [chosen]
        else:
            dates, others = [chosen], (*others, chosen)
    dates = [c for c in dates if not _NOT_THE_TIME & set(words(table.names[c]))] or dates

    if stamped := [column for column in dates if _has_times(samples[column])]:
        best, end = _best(table, stamped, samples)
        if len(dates) == len(stamped) or len(set(samples[best])) >= max(len(set(samples[c])) for c in dates):
            return Layout((best,), end=end, zone=zone, others=others)
        dates = [column for column in dates if column not in stamped]
    if dates:
        date: tuple[int, ...] = (_best(table, dates, samples)[0],)
    elif {"year", "month", "day"} <= parts.keys():
        date = (parts["year"], parts["month"], parts["day"])
    else:
        return None
    if clocks:
        best, end = _best(table, clocks, samples)
        return Layout(date, clock=best, end=end, zone=zone, others=others)
    hour, minute, period = (parts.get(role) for role in ("hour", "minute", "period"))
    return Layout(date, hour=hour, minute=minute, period=period, zone=zone, others=others)


def side_named(name: str) -> str | None:
    """Whether a heading says that its stamps mark the start or the end of their intervals."""
    found = set(words(name))
    joined = "".join(words(name))
    if found & _START or re.search(r"(interval|period|hour)(start|begin)|^start(time|date)", joined):
        return "start"
    return "end" if found & _END or re.search(r"(interval|period|hour)end|^end(time|date)", joined) else None


def read_times(table: Table, layout: Layout, log: Log) -> Times:
    unknown = np.full(len(table), np.nan)
    if len(layout.date) == 3:
        days, valid = days_since_1970(*(_whole(table, column, log) for column in layout.date))
        if not valid.all():
            raise InputError(f"{table.place(np.argmin(valid))}: this year, month and day are not a date. Correct them.")
        stamps = Stamps(days, np.zeros_like(days), False, unknown, unknown)
    else:
        stamps = _read_dates(table, layout, log)
    times = Times(stamps.days, stamps.minutes, stamps.offsets, stamps.lengths)
    if layout.clock is not None:
        clock = read_clock(table, layout.clock)
        times = Times(stamps.days, clock.minutes, clock.offsets, clock.lengths)
    elif layout.hour is not None or layout.period is not None:
        times = _numbered(table, layout, Times(stamps.days, stamps.minutes, unknown, unknown), log)
    elif not stamps.timed:
        raise InputError(
            f"{table.path}: the rows have dates but no time of day. Give one row per interval, with a column of times "
            "or one named 'hour' or 'period'."
        )
    if layout.end is not None:
        ends = read_clock(table, layout.end)
        times = replace(times, lengths=(ends.minutes - times.minutes - 1) % 1440 + 1.0)
    if (times.lengths % 5 == 4).all():  # Ends such as 00:14 name the last minute of the interval.
        times = replace(times, lengths=times.lengths + 1)
    if layout.zone is not None and np.isnan(times.offsets).all():
        hours = [ABBREVIATIONS.get(text.lower(), np.nan) for text in table.texts(layout.zone)]
        times = replace(times, offsets=60.0 * np.array(hours))
    return times


def _mostly(flags: list[bool]) -> bool:
    return sum(flags) > len(flags) / 2


def _dated(cell: str, name: str) -> bool:
    return is_date(cell) or (_TIME.search(name) is not None and _counted(cell) is not None)


def _counted(cell: str) -> str | None:
    """The kind of a date that is written as one number."""
    if re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d\d){0,3}", cell):
        return "digits"
    if re.fullmatch(r"[3-6]\d{4}([.,]\d+)?", cell):
        return "spreadsheet"
    return "unix" if re.fullmatch(r"1\d{9}(000){0,3}(\.0)?", cell) else None


def _has_times(cells: list[str]) -> bool:
    """Whether dates come with times that differ. Those of a plain date column differ at most with the season."""
    clocks = {
        found[0] for cell in cells if (found := re.search(r"(?<=[ T:_])\d\d?([:.h]?\d\d(?!\d)| ?[AaPp][Mm])", cell[6:]))
    }
    numbers = (cell for cell in cells if _counted(cell))
    return len(clocks) > 1 or any(len(cell) > 8 or not cell.isdigit() for cell in numbers)


def _names_zones(cells: list[str], name: str) -> bool:
    about_time = re.fullmatch(r"time ?zone|tz|zeitzone", " ".join(words(name)))
    return bool(about_time and cells) and all(cell.lower() in ABBREVIATIONS for cell in cells)


def _best(table: Table, columns: list[int], samples: list[list[str]]) -> tuple[int, int | None]:
    """The column to trust, and that of the matching ends.

    Stamps that differ from row to row come first, then starts before ends, then those that settle their own zone.
    """
    wants_local = (table.reading.timezone or "UTC").upper() != "UTC"

    def rank(column: int) -> tuple[bool, ...]:
        named = set(words(table.names[column]))
        zoned = bool(named & {"utc", "gmt"} or re.search(r":\d\d ?(Z|[-+]\d\d:?\d\d)$", samples[column][0]))
        zoned |= re.search(rf"\b{re.escape(table.names[column])} in UTC\b", table.preamble) is not None
        varied = len(set(samples[column])) > most / 2
        return varied, side_named(table.names[column]) != "end", zoned, ("local" in named) == wants_local

    most = max(len(set(samples[column])) for column in columns)
    if not most:
        raise InputError(f"{table.path}: column {table.title(columns[0])} is empty. Set `time_column` to the dates.")
    best = max(columns, key=rank)
    if side_named(table.names[best]) == "end":
        return best, None
    rest = set(words(table.names[best])) - _START
    ends = (c for c in columns if side_named(table.names[c]) == "end" and set(words(table.names[c])) - _END == rest)
    return best, next(ends, None)


def _read_dates(table: Table, layout: Layout, log: Log) -> Stamps:
    column = layout.date[0]
    texts = table.texts(column)
    kind = _counted(texts[0])
    if kind in ("spreadsheet", "unix"):
        if wrong := [row for row, text in enumerate(texts) if _counted(text) != kind][:1]:
            raise InputError(
                f"{table.place(wrong[0], column)}: {table.quote(wrong[0], column)} is not a date like those above it. "
                "Write all dates the same way."
            )
        if kind == "unix":
            minutes = np.array([int(text[:10]) for text in texts]) / 60
        else:
            minutes = (np.array([float(text.replace(",", ".")) for text in texts]) - 25569) * 1440
        origin = "seconds since 1970 in UTC" if kind == "unix" else "days since 1900, as in a spreadsheet"
        log.note(f"{table.path.name}: column {table.title(column)} counts {origin}.")
        days, within = np.divmod(np.rint(minutes).astype(np.intp), 1440)
        unknown = np.full(len(texts), np.nan)
        return Stamps(days, within, bool(within.any()), np.zeros(len(texts)) if kind == "unix" else unknown, unknown)
    if len(layout.used) > 1 and "" in texts:
        log.note(f"{table.path.name}: rows with an empty {table.title(column)} belong to the date above them.")
        for row in range(1, len(texts)):
            texts[row] = texts[row] or texts[row - 1]
    return read_stamps(table, column, texts, log)


def _whole(table: Table, column: int, log: Log) -> Ints:
    if any(text.endswith(("*", "X", "x", "A", "B")) for text in set(table.texts(column))):
        cells = table.cells.copy()
        cells[:, column] = [text.rstrip("*XxAB") for text in table.texts(column)]
        table = replace(table, cells=cells)
    values = read_all_numbers(table, column, log)
    if (wrong := np.flatnonzero((values % 1 != 0) | (values < 0))).size:
        raise InputError(f"{table.place(wrong[0], column)}: {table.quote(wrong[0], column)} must be a whole number.")
    return values.astype(np.intp)


def _numbered(table: Table, layout: Layout, times: Times, log: Log) -> Times:
    """Times from hours with minutes, hours with periods within them, or numbered periods of the day."""
    column = layout.period if layout.hour is None else layout.hour
    assert column is not None
    if layout.hour is not None and any(re.search(r"[.,]0*[1-9]", cell) for cell in table.sample(column)):
        return _on_the_clock(table, column, times, _fractional_minutes(read_all_numbers(table, column, log)))
    numbers = _whole(table, column, log)
    if layout.hour is not None and layout.minute is not None:
        return _on_the_clock(table, column, times, 60 * numbers + _whole(table, layout.minute, log))
    if layout.hour is not None and numbers.max() >= 2300 and (numbers % 100 < 60).all():
        return _on_the_clock(table, column, times, 60 * (numbers // 100) + numbers % 100)
    side = table.reading.stamps_at or side_named(table.names[column])
    first = 0 if numbers.min() == 0 or (side == "start" and layout.hour is not None and numbers.max() < 24) else 1
    if first == 0 and side == "end":
        return _on_the_clock(table, column, times, 60 * numbers)
    numbers = numbers - first
    if layout.hour is not None and layout.period is not None:
        within = _whole(table, layout.period, log)
        within -= within.min()
        numbers = within if within.max() > 12 else numbers * (within.max() + 1) + within
    per_day = next((n for n in (24, 48, 96, 144, 288, 1440) if 23 * n <= 24 * (numbers.max() + 1) <= 25 * n), None)
    if per_day is None:
        row = np.argmax(numbers)
        raise InputError(
            f"{table.place(row, column)}: the highest number of the day is {table.quote(row, column)}, where 24, 48, "
            "96 or 288 periods are expected. Correct it, or give a column of times."
        )
    log.note(f"{table.path.name}: {table.title(column)} counts from {first}, and a day has {per_day} periods.")
    return replace(times, minutes=numbers * (1440 // per_day), period_minutes=1440 // per_day)


def _fractional_minutes(numbers: Floats) -> Ints:
    """Half past six may be 6.5, or 6.30, or 0.2708 of a day."""
    hours, hundredths = np.divmod(np.rint(100 * numbers), 100)
    if numbers.max() <= 1:
        minutes = 1440 * numbers
    elif (hundredths == 30).any() and hundredths.max() < 60:
        minutes = 60 * hours + hundredths
    else:
        minutes = 60 * numbers
    return np.rint(minutes).astype(np.intp)


def _on_the_clock(table: Table, column: int, times: Times, minutes: Ints) -> Times:
    if (wrong := np.flatnonzero((minutes > 1440) | (minutes < 0))).size:
        raise InputError(f"{table.place(wrong[0], column)}: this is not a time from 00:00 to 24:00. Correct it.")
    return replace(times, minutes=minutes)
