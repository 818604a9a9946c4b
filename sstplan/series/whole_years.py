"""The whole years within a dated series, and laying one of them on the calendar of another."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sstplan.arrays import Ints
from sstplan.series.days import Days

WHOLE_YEAR_DAYS = 360
"""So many days count as a year, since a series often lacks a day at either end."""
WHOLE_WEEKS_DAYS = 364
MOST_SPARE_DAYS = 14
"""A series with no more days than this beside its whole years is taken to be those years."""


class WholeYear(NamedTuple):
    start: np.datetime64
    """The day on which it begins, whether or not the series has that day."""
    rows: Ints
    """Its days' positions in the series."""

    @property
    def number(self) -> int:
        """The calendar year in which it begins."""
        return int(str(self.start)[:4])

    @property
    def label(self) -> str:
        """Its name in results: "2023", or "2023/24" if it does not begin on 1 January."""
        return str(self.number) + f"/{(self.number + 1) % 100:02}" * (not str(self.start).endswith("-01-01"))


def whole_years(days: Days) -> list[WholeYear]:
    """Return the calendar years that a dated series covers, or those from its first day on if that gives more."""
    dates = _dates(days)
    years = np.arange(dates[0].astype("datetime64[Y]"), dates[-1].astype("datetime64[Y]") + 2)
    month = dates[0].astype("datetime64[M]")
    anniversaries = (month + 12 * np.arange(len(years))).astype("datetime64[D]") + (dates[0] - month)

    def between(starts: np.ndarray) -> list[WholeYear]:
        edges = dates.searchsorted(starts)
        found = map(WholeYear, starts, map(np.arange, edges[:-1], edges[1:]))
        return [each for each in found if len(each.rows) >= WHOLE_YEAR_DAYS]

    return max(between(years.astype("datetime64[D]")), between(anniversaries), key=len)


def spare_days(days: Days, years: Sequence[WholeYear]) -> int:
    """Return how many days of the series are in none of these years."""
    return len(days.labels) - sum(len(each.rows) for each in years)


def rows_on_calendar(days: Days, year: WholeYear, calendar: WholeYear, by_weekday: bool) -> Ints:
    """Return the row of `year` that stands for each day of `calendar`: the one that is as far into its year.

    With `by_weekday` it is the nearest of the same weekday. A day that the year lacks comes from 52 weeks away.
    """
    dates = _dates(days)
    own, distance = dates[year.rows], int((year.start - calendar.start).astype(int))
    wanted = dates[calendar.rows] + (7 * round(distance / 7) if by_weekday else distance)
    wanted += WHOLE_WEEKS_DAYS * ((wanted < own[0]).astype(int) - (wanted > own[-1]))
    wanted += 7 * ((wanted < own[0]).astype(int) - (wanted > own[-1]))  # A year of under 52 weeks may lack that too.
    return year.rows[np.minimum(own.searchsorted(wanted), len(own) - 1)]


def _dates(days: Days) -> np.ndarray:
    return np.array(days.labels, dtype="datetime64[D]")
