"""Time-of-use prices and demand charges on the local clock: their keys, and what they come to in each step."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from sstplan.arrays import Flags, Floats, Ints
from sstplan.errors import InputError
from sstplan.series.days import Days
from sstplan.study.section import Amount, Hour, Price, Section

Months = Annotated[list[Annotated[int, Field(ge=1, le=12)]], Field(min_length=1)]
WHOLE_YEAR_DAYS = 360


def _as_date(value: object) -> object:
    try:
        return date.fromisoformat(value) if isinstance(value, str) else value
    except ValueError:
        raise ValueError(f"{value!r} is not a date. Write it like 2025-12-25.") from None


Holiday = Annotated[date, BeforeValidator(_as_date)]


class _When(Section):
    months: Months | None = None
    days: Literal["all", "weekdays", "weekends"] = "all"
    hours: Annotated[list[Hour], Field(min_length=2, max_length=2)] | None = None


class PeriodSection(_When):
    price: Price | None = None
    sell_price: Price | None = None

    @model_validator(mode="after")
    def _priced(self) -> Self:
        if self.price is None and self.sell_price is None:
            raise ValueError("a period needs a price, a sell_price or both. Add one.")
        return self


class RatchetSection(Section):
    share: Annotated[float, Field(gt=0, le=1)]
    months_back: Annotated[int, Field(ge=1, le=60)] | None = None
    months: Months | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.months_back is None) == (self.months is None):
            raise ValueError("give either months_back = 11 or months = [6, 7, 8].")
        return self


class DemandChargeSection(_When):
    price_per_kw: Amount
    per: Literal["month", "year"] = "month"
    ratchet: RatchetSection | None = None

    @model_validator(mode="after")
    def _monthly_ratchet(self) -> Self:
        if self.ratchet and self.per == "year":
            raise ValueError('a ratchet joins months. Remove it, or per = "year".')
        return self


@dataclass(frozen=True, eq=False)
class DemandCharge:
    """A price on the highest import in each of several billing periods."""

    period: Ints
    """By day and step of the series; -1 outside its hours."""
    price_per_mw: Floats
    """Of each period."""
    month: tuple[str, ...]
    """The one in which each period is billed."""
    ratchet: Floats
    """Period by period: the share of the latter's peak that the former is billed for at least."""
    supply: int = 0
    floor_mw: Floats | None = None
    """In a replay: the peak of each period that is as good as paid for."""

    @property
    def floors(self) -> Floats:
        return 0 * self.price_per_mw if self.floor_mw is None else self.floor_mw

    def billed(self, peaks: Floats) -> Floats:
        """What each period costs, given the metered peaks along the last axis."""
        return self.price_per_mw * np.maximum(peaks, (self.ratchet * peaks[..., None, :]).max(axis=-1))


class Clock:
    """The local time at the start of each step, by day and step. Prepared days have only hours."""

    def __init__(self, days: Days, holidays: Sequence[date] = ()) -> None:
        minutes = np.arange(days.steps) * (1440 // days.steps) + np.zeros((len(days.labels), 1), dtype=int)
        self.dated, self.steps, self.hour = days.summer_time is not None, days.steps, minutes / 60
        if days.summer_time is not None:
            shifted = minutes + days.summer_time
            day = np.array(days.labels, dtype="datetime64[D]")[:, None] + shifted // 1440
            self.hour, self.weekday = shifted % 1440 / 60, np.is_busday(day, holidays=list(holidays))
            self.months, month = np.unique(day.astype("datetime64[M]"), return_inverse=True)
            self.month: Ints = month.reshape(day.shape)
            """A position in `months`."""
            self.of_year: Ints = self.months.astype(int) % 12 + 1

    def within(self, when: _When, place: str) -> Flags:
        chosen = np.ones(self.hour.shape, dtype=bool)
        if when.hours:
            chosen = (self.hour - when.hours[0] + 1e-9) % 24 < ((when.hours[1] - when.hours[0]) % 24 or 24)
        if when.months or when.days != "all":
            self.require_dates(place)
            chosen &= np.isin(self.of_year, when.months or self.of_year)[self.month]
            chosen &= when.days == "all" or self.weekday == (when.days == "weekdays")
        return chosen

    def require_dates(self, place: str) -> None:
        if not self.dated:
            raise InputError(f"{place}: this goes by the calendar, but the days have no dates. Give a dated series.")

    def charge(self, section: DemandChargeSection, place: str) -> DemandCharge:
        self.require_dates(place)
        inside, price = self.within(section, place), 1000 * section.price_per_kw
        if section.per == "month":
            return self.monthly(inside, np.full(12, price), section.ratchet)
        year = (
            np.arange(len(self.month))
            * len(parts := np.array_split(self.month, max(round(len(self.month) / 365), 1)))
            // len(self.month)
        )
        share = np.array([1.0 if WHOLE_YEAR_DAYS <= len(part) <= 370 else len(part) / 365 for part in parts])
        billed = tuple(str(self.months[part[-1, 0]]) for part in parts)
        return DemandCharge(np.where(inside, year[:, None], -1), price * share, billed, np.zeros((len(parts),) * 2))

    def monthly(self, inside: Flags, price_per_mw: Floats, ratchet: RatchetSection | None = None) -> DemandCharge:
        """`price_per_mw` is by month of the year. A month that the series covers in part costs that part."""
        count = len(self.months)
        length = ((self.months + 1).astype("datetime64[D]") - self.months.astype("datetime64[D]")).astype(int)
        covered = np.round(np.bincount(self.month.ravel()) / self.steps) / length
        looks_back: Floats = np.zeros((count, count))
        now, then = np.indices((count, count))
        if ratchet and ratchet.months_back:
            looks_back += ratchet.share * ((now - then) % max(count, 12) <= ratchet.months_back)
        elif ratchet and ratchet.months:
            looks_back += ratchet.share * (np.isin(self.of_year, ratchet.months) & (now // 12 == then // 12))
        has_hours = np.isin(np.arange(count), self.month[inside])
        prices = price_per_mw[self.of_year - 1] * covered * has_hours
        return DemandCharge(
            np.where(inside, self.month, -1), prices, tuple(map(str, self.months)), looks_back * has_hours
        )


@dataclass(frozen=True, eq=False)
class Tariff:
    """Prices are per MWh, by day and step."""

    price: Floats
    sell_price: Floats
    demand_charges: tuple[DemandCharge, ...] = ()


def with_periods(
    price: Floats, sell_price: Floats | None, periods: Sequence[PeriodSection], clock: Clock, place: str
) -> tuple[Floats, Floats]:
    """Later periods overrule earlier ones. Where no selling price is given, it is the buying price."""
    price, selling = price.copy(), np.full(price.shape, np.nan) if sell_price is None else sell_price.copy()
    for number, period in enumerate(periods, 1):
        inside = clock.within(period, f"{place}.periods[{number}]")
        for values, own in ((price, period.price), (selling, period.sell_price)):
            if own is not None:
                values[inside] = own
    return price, np.where(np.isnan(selling), price, selling)
