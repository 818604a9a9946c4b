"""Time-of-use prices and demand charges on the local clock: their keys, and what they come to in each step."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from sstplan.arrays import Flags, Floats, Ints
from sstplan.errors import InputError
from sstplan.series.days import Days
from sstplan.series.whole_years import WHOLE_YEAR_DAYS
from sstplan.study.billing import Billing
from sstplan.study.section import Amount, Hour, Months, Positive, Price, Section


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


class DemandTierSection(Section):
    above_kw: Positive
    price_per_kw: Amount


class DemandChargeSection(_When):
    price_per_kw: Amount
    tiers: Annotated[list[DemandTierSection], Field(max_length=12)] = Field(default_factory=list)
    per: Literal["month", "year"] = "month"
    ratchet: RatchetSection | None = None

    @model_validator(mode="after")
    def _monthly_ratchet(self) -> Self:
        if self.ratchet and self.per == "year":
            raise ValueError('a ratchet joins months. Remove it, or per = "year".')
        if any(one.above_kw >= other.above_kw for one, other in pairwise(self.tiers)):
            raise ValueError("each tier's above_kw must be higher than that of the one before. Put them in order.")
        return self


class DemandTier(NamedTuple):
    """A step in a demand charge's price, for the part of a billed peak beyond a threshold."""

    above_mw: float
    rise: Floats
    """What it adds per MW to the tier before, in each period. It is negative for a falling tier."""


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
    tiers: tuple[DemandTier, ...] = ()

    @property
    def priced(self) -> Flags:
        """Whether each period has a price in any tier."""
        return np.any([self.price_per_mw, *(each.rise for each in self.tiers)], axis=0)

    @property
    def highest_price_per_mw(self) -> Floats:
        return self.price_per_mw + sum(np.maximum(each.rise, 0) for each in self.tiers)

    def scaled(self, factor: Floats) -> "DemandCharge":
        """Return the charge with all the prices of each period multiplied by its factor."""
        tiers = tuple(each._replace(rise=each.rise * factor) for each in self.tiers)
        return replace(self, price_per_mw=self.price_per_mw * factor, tiers=tiers)

    def take(self, days: Ints) -> "DemandCharge":
        """Return the charge on a series that has only these days."""
        present = np.isin(np.arange(len(self.month)), self.period[days])
        return replace(self.scaled(present.astype(float)), period=self.period[days])

    @property
    def floors(self) -> Floats:
        return 0 * self.price_per_mw if self.floor_mw is None else self.floor_mw

    def peaks(self, imported: Floats) -> Floats:
        """Return the highest import in each period, and at least 0, for each of several runs of the whole series."""
        peaks = np.zeros((len(imported), len(self.month) + 1))
        np.maximum.at(peaks.T, self.period.ravel(), imported.reshape(len(imported), -1).T)
        return peaks[:, :-1]

    def billed_mw(self, peaks: Floats) -> Floats:
        """Return what each period is billed for, given the metered peaks along the last axis."""
        return np.maximum(peaks, (self.ratchet * peaks[..., None, :]).max(axis=-1))

    def billed(self, peaks: Floats) -> Floats:
        """Return what each period costs, given the same."""
        billed = self.billed_mw(peaks)
        return self.price_per_mw * billed + sum(rise * np.maximum(billed - above, 0) for above, rise in self.tiers)


class Clock:
    """The local time at the start of each step. Without dates there are only hours."""

    def __init__(self, minute: Ints, steps: float, dated: bool, holidays: Sequence[date] = ()) -> None:
        """`minute` counts on the wall clock, from 1970 if dated. A day has `steps` steps."""
        self.dated, self.steps, self.hour = dated, steps, minute % 1440 / 60
        if dated:
            day = (minute // 1440).astype("datetime64[D]")
            self.weekday = np.is_busday(day, holidays=list(holidays))
            self.months, month = np.unique(day.astype("datetime64[M]"), return_inverse=True)
            self.month: Ints = month.reshape(day.shape)
            """A position in `months`."""
            self.of_year: Ints = self.months.astype(int) % 12 + 1

    @classmethod
    def of(cls, days: Days, holidays: Sequence[date] = ()) -> Self:
        """By day and step."""
        minute = np.arange(days.steps) * (1440 // days.steps) + np.zeros((len(days.labels), 1), dtype=np.intp)
        if days.summer_time is not None:
            minute += days.summer_time + 1440 * np.array(days.labels, dtype="datetime64[D]").astype(np.intp)[:, None]
        return cls(minute, days.steps, days.summer_time is not None, holidays)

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
        inside, prices = (
            self.within(section, place),
            1000 * np.array([section.price_per_kw, *(each.price_per_kw for each in section.tiers)]),
        )

        def tiers(periods: int) -> tuple[DemandTier, ...]:
            steps = zip(section.tiers, np.diff(prices), strict=True)
            return tuple(DemandTier(each.above_kw / 1000, np.full(periods, rise)) for each, rise in steps)

        if section.per == "month":
            return self.monthly(inside, np.full(12, prices[0]), tiers(12), section.ratchet)
        parts = np.array_split(self.month.ravel(), max(round(self.month.size / self.steps / 365), 1))
        year = np.arange(len(parts)).repeat([len(part) for part in parts]).reshape(inside.shape)
        days = np.array([len(part) for part in parts]) / self.steps
        share = np.where((days >= WHOLE_YEAR_DAYS) & (days <= 370), 1.0, days / 365)
        billed = tuple(str(self.months[part[-1]]) for part in parts)
        period, count = np.where(inside, year, -1), len(parts)
        whole = DemandCharge(period, np.full(count, prices[0]), billed, np.zeros((count, count)), tiers=tiers(count))
        return whole.scaled(share)

    @property
    def days_in_month(self) -> Ints:
        return ((self.months + 1).astype("datetime64[D]") - self.months.astype("datetime64[D]")).astype(np.intp)

    @property
    def covered(self) -> Floats:
        """The share of each month that the series has. February is whole even if its 29th is left out."""
        days = np.bincount(self.month.ravel()) / self.steps
        share = (np.round(days) if days.sum() >= 28 else days) / self.days_in_month  # A clock change is no day.
        share[1:-1][self.of_year[1:-1] == 2] = 1
        return share

    def billing(self, period: Ints) -> Billing:
        """Return a billing on this clock that as yet adds nothing to the prices of these time-of-use periods."""
        return Billing(tuple(map(str, self.months)), self.covered, self.month, period)

    def monthly(
        self,
        inside: Flags,
        price_per_mw: Floats,
        tiers: Sequence[DemandTier] = (),
        ratchet: RatchetSection | None = None,
    ) -> DemandCharge:
        """Return a charge with these prices by month of the year. A month that is covered in part costs that part."""
        count = len(self.months)
        looks_back: Floats = np.zeros((count, count))
        now, then = np.indices((count, count))
        if ratchet and ratchet.months_back:
            looks_back += ratchet.share * ((now - then) % max(count, 12) <= ratchet.months_back)
        elif ratchet and ratchet.months:
            looks_back += ratchet.share * (np.isin(self.of_year, ratchet.months) & (now // 12 == then // 12))
        has_hours = np.isin(np.arange(count), self.month[inside])
        whole = DemandCharge(
            np.where(inside, self.month, -1),
            price_per_mw[self.of_year - 1],
            tuple(map(str, self.months)),
            looks_back * has_hours,
            tiers=tuple(each._replace(rise=each.rise[self.of_year - 1]) for each in tiers),
        )
        return whole.scaled(self.covered * has_hours)


@dataclass(frozen=True, eq=False)
class Tariff:
    """Prices are per MWh, by day and step."""

    price: Floats
    sell_price: Floats
    demand_charges: tuple[DemandCharge, ...] = ()
    billing: Billing | None = None
    """Only a dated series has one."""


class TariffKeys(Section):
    price: str | Price | None = None
    sell_price: str | Price | None = None
    tariff: str | None = None
    periods: list[PeriodSection] = Field(default_factory=list)
    demand_charges: list[DemandChargeSection] = Field(default_factory=list)
    holidays: list[Holiday] = Field(default_factory=list)

    @property
    def by_the_clock(self) -> bool:
        return bool(self.tariff or self.periods or self.demand_charges)

    def require_one_price(self, place: str) -> None:
        if self.price is None and self.tariff is None:
            raise InputError(f"{place}.price: this key is required, unless there is a tariff. Add it.")
        if self.price is not None and self.tariff is not None:
            raise InputError(f"{place}.price: the tariff sets it. Keep one of the two.")

    def on(self, clock: Clock, given: Tariff, place: str) -> Tariff:
        """With these keys' periods and demand charges. Later periods overrule earlier ones."""
        price = given.price.copy()
        follows = self.tariff is None and self.sell_price is None
        selling = np.full(price.shape, np.nan) if follows else given.sell_price.copy()
        time_of_use = given.billing.period.copy() if given.billing else np.zeros(price.shape, dtype=np.intp)
        for number, period in enumerate(self.periods, 1):
            inside = clock.within(period, f"{place}.periods[{number}]")
            time_of_use[inside] = time_of_use.max() + 1
            for values, own in ((price, period.price), (selling, period.sell_price)):
                if own is not None:
                    values[inside] = own
        added = [clock.charge(each, f"{place}.demand_charges[{n}]") for n, each in enumerate(self.demand_charges, 1)]
        charges = tuple(each for each in (*given.demand_charges, *added) if each.priced.any())
        billing = replace(given.billing or clock.billing(time_of_use), period=time_of_use) if clock.dated else None
        return Tariff(price, np.where(np.isnan(selling), price, selling), charges, billing)
