"""What a bill has beyond the price of each step and demand charges: energy tiers, minimum bills and net metering."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from sstplan.arrays import Floats, Ints
from sstplan.study.section import Amount, Months, Positive, Price, Section


class EnergyTierSection(Section):
    above_kwh: Positive
    surcharge: Price
    months: Months | None = None


class NetMetering(Section):
    credits: Literal["kwh", "money"] = "kwh"
    lapse_after_month: Annotated[int, Field(ge=1, le=12)] = 12
    surplus_price: Amount = 0


class BillingKeys(Section):
    tiers: Annotated[list[EnergyTierSection], Field(max_length=48)] = Field(default_factory=list)
    minimum_bill_per_month: Amount | None = None
    minimum_bill_per_year: Amount | None = None
    net_metering: NetMetering | None = None

    @property
    def billed_by_month(self) -> bool:
        return any(getattr(self, key) not in (None, []) for key in BillingKeys.model_fields)


class EnergyTier(NamedTuple):
    """A step in the price, for the energy of a month beyond a threshold."""

    above_mwh: Floats
    """The threshold in each month of the series."""
    rise: Floats
    """What it adds per MWh to the tier before, by day and step. It is negative for a falling tier."""


@dataclass(frozen=True, eq=False)
class Billing:
    months: tuple[str, ...]
    """Those of the series, such as "2025-01"."""
    covered: Floats
    """The share of each month that the series has. Thresholds and minimum bills shrink with it."""
    month: Ints
    period: Ints
    """These two are by day and step: a position in `months`, and the number of the time-of-use period."""
    tiers: tuple[EnergyTier, ...] = ()
    minimum_per_month: float | None = None
    minimum_per_year: float | None = None
    """These two are without the fixed charges, which a bill here leaves out."""
    net_metering: NetMetering | None = None
    purchase: int = 0
    """The position of the market's purchase among the study's supplies. Its sale comes next."""

    @property
    def has_minimum(self) -> bool:
        return self.minimum_per_month is not None or self.minimum_per_year is not None

    @property
    def matters(self) -> bool:
        return bool(self.tiers or self.has_minimum or self.net_metering)

    def take(self, days: Ints) -> "Billing":
        """Return the billing of a series that has only these days, which must make whole months."""
        return replace(
            self,
            covered=self.covered * np.isin(np.arange(len(self.months)), self.month[days]),
            month=self.month[days],
            period=self.period[days],
            tiers=tuple(each._replace(rise=each.rise[days]) for each in self.tiers),
        )

    @cached_property
    def years(self) -> list[list[int]]:
        """The months of each billing year in order. A series of a year or more wraps round to end as credits lapse."""
        last = (self.net_metering or NetMetering()).lapse_after_month
        months = np.unique(self.month)
        ends = np.flatnonzero([int(self.months[each][-2:]) == last for each in months]) + 1
        if len(months) >= 12:
            months, ends = np.roll(months, -ends[-1]), ends + len(months) - ends[-1]
        return [each.tolist() for each in np.split(months, ends) if len(each)]

    @cached_property
    def account(self) -> Ints:
        """The account in which each step's energy is netted. A month has one for each period if credits are in kWh."""
        in_kwh = self.net_metering is not None and self.net_metering.credits == "kwh"
        return np.unique(self.month * (self.period.max() + 1) + self.period * in_kwh, return_inverse=True)[1].reshape(
            self.month.shape
        )

    def accounts_of(self, month: int) -> list[int]:
        return self._accounts_by_month[month]

    @cached_property
    def _accounts_by_month(self) -> list[list[int]]:
        return [np.unique(self.account[self.month == each]).tolist() for each in range(len(self.months))]

    @cached_property
    def carried_to(self) -> dict[int, int]:
        """The account of the next month that takes each account's credits. Those of a year's last month have none.

        It is that of the same period. If the season has changed, it is the one that has most of the same hours.
        """
        count, step = self.account.max() + 1, np.indices(self.account.shape)[1]
        hours, period = np.zeros((count, step.shape[1])), np.zeros(count, dtype=np.intp)
        np.add.at(hours, (self.account, step), 1)
        period[self.account] = self.period
        found = {}
        for year in self.years:
            for month, following in pairwise(year):
                later = self.accounts_of(following)
                for account in self.accounts_of(month):
                    same = np.flatnonzero(period[later] == period[account])
                    nearest = (hours[later] / np.linalg.norm(hours[later], axis=1, keepdims=True)) @ hours[account]
                    found[account] = later[same[0] if len(same) else nearest.argmax()]
        return found

    def months_in_tier(self, expected_mwh: np.ndarray) -> list[list[int]]:
        """Return, for each month, those whose net energy sets its tier, if each month's is about as expected.

        That is the month itself. With credits in kWh, one that credits cover passes on to the next.
        """
        found = [[month] for month in range(len(self.months))]
        for year in self.years if self.net_metering and self.net_metering.credits == "kwh" else ():
            for month, following in pairwise(year):
                if expected_mwh[found[month]].sum() < 0:
                    found[month], found[following] = [], [*found[month], following]
        return found

    def monthly_mean(self, values: Floats, weights: Floats) -> Floats:
        """Return the mean of each month's values with these weights, or the plain mean if those are all 0."""
        weights, count = np.maximum(weights, 0).ravel() + 1e-12, len(self.months)
        total = np.bincount(self.month.ravel(), weights, count)
        return np.bincount(self.month.ravel(), weights * values.ravel(), count) / np.where(total, total, 1)
