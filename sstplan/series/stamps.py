"""Parsing a column of dates, times or both. Cells of one shape are parsed together, as arrays of digits."""

import re
from dataclasses import dataclass, replace

import numpy as np

from sstplan.arrays import Flags, Floats, Ints
from sstplan.errors import InputError
from sstplan.series.cells import shapes
from sstplan.series.settings import Log
from sstplan.series.table import Table
from sstplan.series.zones import ABBREVIATIONS

FIRST_YEAR, LAST_YEAR = 1900, 2200

_MONTH_NAMES = (
    "jan ene gen jän", "feb fév", "mar mär mrz mrt", "apr avr abr", "may mai mei mag", "jun juin giu",
    "jul juil lug", "aug aoû ago", "sep set", "oct okt ott out", "nov", "dec dez déc dic",
)  # fmt: skip
_MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_ORDERS = {"dmy": "cba", "mdy": "cab", "ymd": "abc"}
"""Which of the three numbers of a date are its year, month and day."""

_NAME = r"(?P<name>[^\W\d]{3,9})\.?"
_DATES = (
    r"(?P<year>9999)[-/.] ?(?P<month>99?)[-/.] ?(?P<day>99?)\.?",
    r"(?P<a>99?)[-/.] ?(?P<b>99?)[-/.] ?(?P<c>9999|99)\.?",
    r"(?P<year>9999)(?P<month>99)(?P<day>99)",
    rf"(?P<day>99?)[-/. ]{{0,2}}{_NAME}[-/, ]{{0,2}}(?P<year>9999|99)",
    rf"{_NAME}[- ](?P<day>99?),?[- ](?P<year>9999|99)",
    rf"(?P<year>9999)[-/ ]{_NAME}[-/ ](?P<day>99?)",
)
_CLOCK = (
    r"(?P<hour>99?)(?:[:.h]?(?P<minute>99)(?:[:.]?(?P<second>99)(?:[.,]9+)?)?)?"
    r"(?: ?(?P<half>[ap])\.? ?m\.?| ?h| uhr)?"
)
_ZONE = (
    r"(?: ?(?:utc|gmt)?(?P<sign>[-+])(?P<zone_hour>99?)(?::?(?P<zone_minute>99))?(?:\[[\w/]+\])?"
    r"| ?\(?(?P<zone>[a-z]{1,4}|\*)\)?)?"
)
_STAMPS = [
    re.compile(rf"(?:[^\W\d]{{2,10}}\.?,? )??{date}(?:(?:[t_:]|,? +|(?<=9{{8}})){_CLOCK})?{_ZONE}") for date in _DATES
]
_TIME = re.compile(_CLOCK + _ZONE)
_DASH = re.compile(r" +(?:[-\u2013\u2014]|to|bis) +|\u2013|(?<=[9z])/(?=9999-)|(?<=:99)-(?=99?[./]99?[./]|9999-)")
_REPEAT_MARKS = ("dst", "*", "a", "b")
_FIELDS = ("year", "month", "day", "a", "b", "c", "hour", "minute", "second", "zone_hour", "zone_minute")


@dataclass(frozen=True, eq=False)
class Stamps:
    days: Ints
    """Since 1970."""
    minutes: Ints
    """Since midnight, up to 1440."""
    timed: bool
    offsets: Floats
    """Minutes ahead of UTC; NaN where the cell does not say."""
    lengths: Floats
    """Minutes on the clock to the end of the interval; NaN where the cell does not say."""


def read_stamps(table: Table, column: int, texts: list[str], log: Log) -> Stamps:
    """The dates in the cells `texts` of a column, with their times if they have any."""
    stamps, fields = _parse(table, column, texts)
    _require((fields["year"] >= 0) | (fields["a"] >= 0), table, column)
    if (fields["second"] > 0).any():
        log.note(f"{table.path.name}: the seconds of its stamps were rounded away.")
    return replace(stamps, days=_settle_days(fields, table, column, log))


def read_clock(table: Table, column: int) -> Stamps:
    """The times of day in a column, whatever dates come with them."""
    return _parse(table, column, table.texts(column))[0]


def _parse(table: Table, column: int, texts: list[str]) -> tuple[Stamps, "_Fields"]:
    groups: dict[str, list[int]] = {}
    for row, shape in enumerate(shapes(texts)):
        groups.setdefault(shape, []).append(row)
    start, end = _Fields(len(texts)), _Fields(len(texts))
    for shape, rows in groups.items():
        form = re.sub(r"\s", " ", shape).lower()
        first, *second = _match(form) if len(form) == len(shape) < 100 else [None]
        if first is None or None in second:
            raise _not_a_time(table, column, rows[0])
        digits = np.array([texts[row] for row in rows]).view(np.int32).reshape(len(rows), -1).astype(np.intp) - ord("0")
        for fields, match in zip((start, end), (first, *second), strict=False):
            if match is None or not fields.fill(match, np.array(rows), digits):
                raise _not_a_time(table, column, rows[0])

    minutes, valid = start.minutes()
    _require(valid, table, column)
    offsets = start.offsets()
    lengths = np.where(end["hour"] >= 0, (end.minutes()[0] - minutes - 1) % 1440 + 1, np.nan)
    if (start.sign < 0).all() and (((-offsets - minutes) % 1440 - 1) // 120 == 0).all() and len(set(offsets)) > 2:
        # In "2024-01-01 06:00-07:00" what looks like an offset is the end of the interval.
        lengths, offsets = (-offsets - minutes) % 1440, np.full(len(texts), np.nan)
    _require(~(np.abs(offsets) > 14 * 60), table, column)
    return Stamps(np.zeros_like(minutes), minutes, bool((start["hour"] >= 0).any()), offsets, lengths), start


def days_since_1970(year: Ints, month: Ints, day: Ints) -> tuple[Ints, Flags]:
    """The day numbers, and which of the dates exist."""
    months = ((year.clip(FIRST_YEAR, LAST_YEAR) - 1970) * 12 + month.clip(1, 12) - 1).astype("datetime64[M]")
    first, following = (part.astype("datetime64[D]").astype(np.intp) for part in (months, months + 1))
    valid = (year >= FIRST_YEAR) & (year <= LAST_YEAR) & (month >= 1) & (month <= 12)
    return first + day - 1, valid & (day >= 1) & (day <= following - first)


def _match(form: str) -> list[re.Match[str] | None]:
    """The match of a stamp, or the two of an interval."""
    dash = re.fullmatch(r"[9:]+(-)[9:]+", form) or _DASH.search(form)
    if dash is None:
        spans = [(0, len(form))]
    else:
        left, right = dash.span(dash.lastindex or 0)
        spans = [(0, left), (right, len(form))]
    patterns = (_TIME, *_STAMPS)
    return [next(filter(None, (pattern.fullmatch(form, *span) for pattern in patterns)), None) for span in spans]


class _Fields(dict[str, Ints]):
    """The numbers in each row's stamp; -1 where it has none."""

    def __init__(self, size: int) -> None:
        super().__init__({name: np.full(size, -1) for name in _FIELDS})
        self.half = np.full(size, -1)
        self.sign = np.zeros(size)
        self.named_offset = np.full(size, np.nan)

    def fill(self, match: re.Match[str], rows: Ints, digits: Ints) -> bool:
        """Take the numbers of the rows that share a shape. False if a word in it is unknown."""
        parts = match.groupdict()
        for name in _FIELDS:
            if parts.get(name):
                left, right = match.span(name)
                self[name][rows] = digits[:, left:right] @ 10 ** np.arange(right - left)[::-1]
        if parts["half"]:
            self.half[rows] = parts["half"] == "p"
        if parts["sign"]:
            self.sign[rows] = 1 if parts["sign"] == "+" else -1
        if (zone := parts["zone"]) and zone not in _REPEAT_MARKS:
            if zone not in ABBREVIATIONS:
                return False
            self.named_offset[rows] = 60 * ABBREVIATIONS[zone]
        if word := parts.get("name"):
            self["month"][rows] = _MONTHS.get(word[:4], _MONTHS.get(word[:3], 0))
        return True

    def minutes(self) -> tuple[Ints, Flags]:
        """Minutes since midnight, and which times exist. Stray seconds are rounded away."""
        hour, minute, second = (self[name].clip(0) for name in ("hour", "minute", "second"))
        minutes = 60 * np.where(self.half < 0, hour, hour % 12 + 12 * self.half) + minute + (second == 59)
        finer = ((np.diff(minutes) == 0) & (np.diff(second) != 0)).sum() > len(minutes) / 10  # Steps under a minute.
        valid = (minute < 60) & (second == 0 if finer else second < 60) & ((self.half < 0) | (hour <= 12))
        return minutes, valid & (minutes <= 1440)

    def offsets(self) -> Floats:
        written = self.sign * (60 * self["zone_hour"] + self["zone_minute"].clip(0))
        return np.where(self.sign == 0, self.named_offset, written)

    def days(self, order: str) -> tuple[Ints, Flags]:
        year, month, day = (
            np.where(self["a"] < 0, self[name], self[letter])
            for name, letter in zip(("year", "month", "day"), _ORDERS[order], strict=True)
        )
        return days_since_1970(year + np.select([year < 70, year < 100], [2000, 1900]), month, day)


def _settle_days(fields: _Fields, table: Table, column: int, log: Log) -> Ints:
    """Of the orders under which all dates exist, take the one under which most days follow one another."""
    stated = table.reading.date_order
    doubtful = np.flatnonzero(fields["a"] >= 0)
    orders = [stated or "dmy"] if stated or not doubtful.size else list(_ORDERS)
    readings = {order: fields.days(order) for order in orders}
    possible = {order: days for order, (days, valid) in readings.items() if valid.all()}
    if not possible:
        row = int(np.argmin(max((valid for _, valid in readings.values()), key=np.sum)))
        advice = "Correct it, or change `date_order`." if stated else "Correct it, and write all dates the same way."
        raise InputError(
            f"{table.place(row, column)}: {table.quote(row, column)} is not a date from {FIRST_YEAR} to {LAST_YEAR} "
            f"in the order of the other rows. {advice}"
        )
    runs = {order: int((np.diff(np.unique(days)) == 1).sum()) for order, days in possible.items()}
    best, *rivals = (order for order in possible if runs[order] == max(runs.values()))
    if rival := next((order for order in rivals if not np.array_equal(possible[order], possible[best])), None):
        row = int(np.argmax(possible[rival] != possible[best]))
        one, other = (np.datetime64(int(possible[order][row]), "D") for order in (best, rival))
        raise InputError(
            f"{table.place(row, column)}: {table.quote(row, column)} could be {one} or {other}, and the sequence does "
            f'not settle it. Set `date_order` to "{best}" or "{rival}".'
        )
    if doubtful.size:
        spelt = "/".join({"d": "day", "m": "month", "y": "year"}[letter] for letter in best)
        log.note(f"{table.path.name}: dates are in the order {spelt}.")
    return possible[best]


def _require(valid: Flags, table: Table, column: int) -> None:
    if not valid.all():
        raise _not_a_time(table, column, int(np.argmin(valid)))


def _not_a_time(table: Table, column: int, row: int) -> InputError:
    return InputError(
        f"{table.place(row, column)}: {table.quote(row, column)} is not a date or a time in whole minutes. "
        "Write it like 2024-03-31 14:30, or remove the line."
    )
