"""A dated file, and its columns as series in even steps of UTC time."""

import re
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo

import numpy as np

from sstplan.arrays import Floats, Ints
from sstplan.errors import InputError
from sstplan.series.layout import Layout, find_layout, read_times
from sstplan.series.numbers import read_numbers
from sstplan.series.prepared import find_role
from sstplan.series.settings import Log, count
from sstplan.series.stamps import days_since_1970
from sstplan.series.table import Table
from sstplan.series.timeline import Timeline, build_timeline
from sstplan.series.units import ENERGIES

NOMINAL_YEARS = (2001, 2004)
"""Stand in for a year that a file does not have: without a leap day, and with one."""


@dataclass(frozen=True, eq=False)
class Series:
    source: str
    """The file and column, to begin a message with."""
    start: int
    """In minutes since 1970 in UTC."""
    step: int
    values: Floats
    """NaN in gaps."""
    zone: tzinfo
    yearless: bool = False

    @property
    def end(self) -> int:
        return self.start + self.step * len(self.values)

    def gaps(self) -> tuple[Ints, Ints]:
        """The first step and the length of each run of missing values."""
        edges = np.flatnonzero(np.diff(np.isnan(self.values), prepend=False, append=False))
        return edges[::2], edges[1::2] - edges[::2]


@dataclass(frozen=True, eq=False)
class DatedFile:
    table: Table
    timeline: Timeline
    time_columns: frozenset[int]
    yearless: bool

    @property
    def hours(self) -> Floats:
        """The length of each row's interval, in order of time."""
        return self.timeline.spans * self.timeline.step / 60

    def values(self, column: int, log: Log, unit: str | None = None) -> Floats:
        """The numbers of a column in order of time, with NaN for blank cells. They stay in their `unit`."""
        numbers = read_numbers(self.table, column, log)
        if self.timeline.skipped.size:
            self._check_skipped(numbers, column, log)
        values = numbers[self.timeline.rows]
        if self.timeline.extra.size:
            values = self._with_extras(numbers, unit in ENERGIES, log)
        if np.isnan(values).all():
            raise InputError(f"{self.table.path}, column {self.table.title(column)}: every cell is blank. Use another.")
        return values

    def series(self, column: int, values: Floats, log: Log) -> Series:
        """Put one value per row on the even grid."""
        line = self.timeline
        present = np.flatnonzero(~np.isnan(values))
        if outer := len(values) - (present[-1] - present[0] + 1):
            log.warn(
                f"{self.table.path.name}: left out {count(outer, 'blank row')} at the start or end of "
                f"{self.table.title(column)}."
            )
        starts, spans = line.starts[present], line.spans[present]
        slots = np.repeat((starts - starts[0]) // line.step - (np.cumsum(spans) - spans), spans) + np.arange(
            spans.sum()
        )
        grid = np.full(slots[-1] + 1, np.nan)
        grid[slots] = np.repeat(values[present], spans)
        source = f"{self.table.path}, column {self.table.title(column)}"
        return Series(source, int(starts[0]), line.step, grid, line.zone or UTC, self.yearless)

    def _with_extras(self, numbers: Floats, energy: bool, log: Log) -> Floats:
        rows, (extra, steps) = self.timeline.rows, self.timeline.extra.T
        log.note(
            f"{self.table.path.name}: {count(len(extra), 'row')} between the steps, from line "
            f"{self.table.lines[extra[0]]}: each was {'added to' if energy else 'averaged with'} the row of its step."
        )
        steps, every = np.append(np.arange(len(rows)), steps), numbers[np.append(rows, extra)]
        total, known = np.bincount(steps, np.nan_to_num(every)), np.bincount(steps, ~np.isnan(every))
        return total / np.where(known, 1 if energy else known, np.nan)

    def _check_skipped(self, numbers: Floats, column: int, log: Log) -> None:
        """Rows for the hour that spring skips may be blank, zero, copies or means. Others show a wrong zone."""
        table, line = self.table, self.timeline
        rows = np.sort(line.skipped)
        hour = max(60 // line.step, 1)
        remedy = 'If the file ignores clock changes, set `timezone` to a fixed offset such as "UTC" or "UTC+01:00".'
        for block in np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1):
            own = numbers[block]
            if np.isnan(own).all():
                log.note(f"{table.path.name}: left out the blank rows of the hour that the clocks skip in spring.")
                continue
            sources = (block - hour, block + hour, block[:1] - 1, block[-1:] + 1)
            copies = [numbers[near] for near in sources if near.min() >= 0 and near.max() < len(numbers)]
            means = []
            if len(copies) == len(sources):
                line_between = np.linspace(copies[2][0], copies[3][0], len(block) + 2)[1:-1]
                means = [(copies[0] + copies[1]) / 2, (copies[2] + copies[3]) / 2, line_between]
            decimals = max(len(re.sub(r"^.*[.,]|^[^.,]*$", "", table.cells[row, column].strip())) for row in block)
            filled = any(
                not (np.abs(own - mean) > 0.51 * 0.1 ** min(decimals, 9)).any()
                for mean in means
                if np.isfinite(mean).all()
            )
            if not filled and not any(((own == copy) | np.isnan(own)).all() for copy in (*copies, 0)):
                raise InputError(
                    f"{table.place(block[0], column)}: this time does not exist in {line.zone}, where the clocks go "
                    f"forward, yet it has a value of its own. {remedy}"
                )
            log.warn(
                f"{table.path.name}: left out {count(len(block), 'row')} from line {table.lines[block[0]]}, holding "
                f"copies, means or zeros for the hour that the clocks skip in {line.zone}. {remedy}"
            )


def dated_layout(table: Table) -> Layout | None:
    """The time columns of a table that may hold either kind of series; None for prepared days.

    Days with weights are prepared, and so are those with dates under `day`, unless a time zone is given.
    """
    layout = find_layout(table)
    if layout is None or table.reading.time_column is not None:
        return layout
    labelled = len(layout.used) > 1 and layout.date == (find_role(table, "day"),) and table.reading.timezone is None
    return None if labelled or (find_role(table, "weight") is not None and len(layout.used) > 1) else layout


def read_dated(table: Table, layout: Layout, log: Log) -> DatedFile:
    times, yearless = read_times(table, layout, log), table.yearless
    if (days := _typical_year(times.days)) is not None:
        log.note(f"{table.path.name}: its months come from different years, and are read as one typical year.")
        times, yearless = replace(times, days=days), True
    clock = replace(table, reading=replace(table.reading, timezone=None)) if yearless else table
    timeline = build_timeline(clock, layout, times, log)
    if (timeline.spans > 1).any():
        log.note(f"{table.path.name}: {count(int((timeline.spans > 1).sum()), 'row')} cover more than one step each.")
    return DatedFile(table, timeline, frozenset((*layout.used, *layout.others)), yearless)


def _typical_year(days: Ints) -> Ints | None:
    """The same dates in a nominal year, if they run from January to December through months of several years."""
    months = days.astype("datetime64[D]").astype("datetime64[M]")
    (year, month), day = np.divmod(months.astype(np.intp), 12), (days.astype("datetime64[D]") - months).astype(np.intp)
    if len(set(year)) < 2 or (np.diff(31 * month + day) < 0).any() or len(set(month)) != 12 or len(set(months)) != 12:
        return None
    nominal = NOMINAL_YEARS[bool(((month == 1) & (day == 28)).any())]
    return days_since_1970(np.full(len(days), nominal), month + 1, day + 1)[0]
