"""Series with no year of their own, or of another year, and laying them on the period of the others."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date, tzinfo

import numpy as np

from sstplan.arrays import Ints
from sstplan.series.dated import NOMINAL_YEARS, Series
from sstplan.series.formats import YEAR_ROWS
from sstplan.series.layout import find_layout
from sstplan.series.names import words
from sstplan.series.prepared import find_role
from sstplan.series.settings import Log
from sstplan.series.table import Table
from sstplan.series.zones import offsets_at, show

DAY, WEEK = 1440, 7 * 1440
WHOLE_WEEKS, YEAR, SEVERAL_YEARS = 52 * WEEK, 365.25 * DAY, 720 * DAY


def with_dates(table: Table) -> Table:
    """Give a nominal year to a whole year of rows that has months and days, or nothing at all, to tell the time."""
    if len(table) not in YEAR_ROWS or find_layout(table) is not None or find_role(table, "weight") is not None:
        return table
    step = YEAR_ROWS[len(table)]
    year = NOMINAL_YEARS[len(table) * step > 365 * DAY]

    def added(name: str, cells: np.ndarray) -> Table:
        column = np.broadcast_to(cells, len(table)).astype(object)
        names, units = (name, *table.names), ("", *table.units)
        return replace(table, names=names, units=units, cells=np.column_stack([column, table.cells]), yearless=True)

    if find_layout(by_month := added("Year", np.array(str(year)))) is not None:
        return by_month
    hour = find_role(table, "hour")
    counted_through = hour is None or len(set(table.texts(hour))) == len(table)
    if not counted_through or any({"day", "month"} & set(words(name)) for name in table.names):
        return table
    return added("row's start", (np.datetime64(f"{year}-01-01T00:00") + step * np.arange(len(table))).astype(str))


def on_common_period(
    series: Mapping[str, Series], zone: tzinfo, first_day: date | None, last_day: date | None, log: Log
) -> dict[str, Series]:
    """Dated series that share a period stay as they are. The others are laid on that of the latest.

    If none is dated, they are laid on the years of the first and last day, or else on the nominal year.
    """
    dated = [one for one in series.values() if not one.yearless]
    if dated:
        latest = max(dated, key=lambda one: one.start)
        begin, end = latest.start, min(one.end for one in dated if one.end > latest.start + DAY or one is latest)
    else:
        first = next(iter(series.values()))
        year = _dates(np.array([(first.start + first.end) // 2]))[0].astype("datetime64[Y]")
        years = [np.datetime64(day, "Y") for day in (first_day, last_day) if day] or [year]
        edges = np.array([years[0], years[-1] + 1]).astype("datetime64[m]").astype(np.intp)
        begin, end = (edges - standard_offset(zone, int(edges[0]))).tolist()
    laid = dict(series)
    for name, one in series.items():
        start = begin - (begin - one.start) % one.step
        if one.yearless:
            laid[name] = _by_date(one, np.arange(start, end, one.step), standard_offset(zone, begin))
            log.note(
                f"{one.source} has no year of its own, and is laid on {show(begin, zone)} to {show(end, zone)} by "
                "date, in standard time. Its weekdays are not matched, and a missing 29 February repeats the 28th."
            )
        elif one.end <= begin + DAY and one.end - one.start >= WHOLE_WEEKS and one.start < begin:
            weeks = round(max(round((begin - one.start) / YEAR), 1) * YEAR / WEEK)
            instants = np.arange(start, end, one.step)
            laid[name] = replace(one, start=start, values=one.values[_wrapped(one, instants - weeks * WEEK)])
            log.warn(
                f"{one.source} is of an earlier year than the other series. It is moved {weeks} weeks on, which keeps "
                "its weekdays, and days that it then lacks come from 52 weeks away. Its weather is not theirs."
            )
    return laid


def in_every_year(series: Mapping[str, Series], zone: tzinfo, log: Log) -> dict[str, Series]:
    """Return the series with each dated one of a single year repeated over the period of the longest."""
    dated, laid = {name: one for name, one in series.items() if not one.yearless}, dict(series)
    longest = max(dated.values(), key=lambda one: one.end - one.start, default=None)
    for name, one in dated.items():
        if longest and WHOLE_WEEKS <= one.end - one.start < SEVERAL_YEARS <= longest.end - longest.start:
            start = longest.start - (longest.start - one.start) % one.step
            instants = np.arange(start, longest.end, one.step)
            years_away = np.round((instants - (one.start + one.end) / 2) / YEAR)
            weeks = np.round(years_away * YEAR / WEEK).astype(np.intp)
            laid[name] = replace(one, start=start, values=one.values[_wrapped(one, instants - weeks * WEEK)])
            log.warn(
                f"{one.source} has one year, and is repeated from {show(longest.start, zone)} to "
                f"{show(longest.end, zone)}. It is moved by whole weeks, which keeps its weekdays. Its weather is not "
                "that of the other years."
            )
    return laid


def standard_offset(zone: tzinfo, instant: int) -> int:
    return int(offsets_at(instant + DAY * np.array([0, 182]), zone).min())


def _dates(minutes: Ints) -> np.ndarray:
    return (minutes // DAY).astype("datetime64[D]")


def _by_date(one: Series, instants: Ints, offset: int) -> Series:
    year = _dates(np.array([(one.start + one.end) // 2]))[0].astype("datetime64[Y]")
    dates = _dates(instants + offset)
    months = dates.astype("datetime64[M]")
    own_month = year.astype("datetime64[M]") + months.astype(np.intp) % 12
    own = np.minimum(own_month.astype("datetime64[D]") + (dates - months), (own_month + 1).astype("datetime64[D]") - 1)
    length = int(((year + 1).astype("datetime64[m]") - year).astype(np.intp))
    rows = (instants + DAY * (own - dates).astype(np.intp) - one.start) % length // one.step
    values = np.pad(one.values, (0, max(length // one.step - len(one.values), 0)), constant_values=np.nan)
    return replace(one, start=int(instants[0]), values=values[rows], yearless=False)


def _wrapped(one: Series, instants: Ints) -> Ints:
    inside = (instants >= one.start) & (instants < one.end)
    return np.where(inside, instants - one.start, (instants - one.start) % WHOLE_WEEKS) // one.step
