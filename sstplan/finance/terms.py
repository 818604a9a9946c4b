"""The terms on which a project is discounted, taxed and financed. They follow SAM's Single Owner model.

A study's prices and its discount rate are real, in the money of its first year. Tax and debt go by nominal money, which
is that of the day. Time 0 is the start of the first year, and time `y` the end of year `y`.

The search minimises running costs before tax, plus the `daily_cost` of capital. `after_tax` turns any such sum into
what it costs the owner, so both have the same best plan.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sstplan.arrays import Floats
from sstplan.battery.strategy import DAYS_PER_YEAR

MACRS = {
    "macrs5": (0.2, 0.32, 0.192, 0.1152, 0.1152, 0.0576),
    "macrs7": (0.1429, 0.2449, 0.1749, 0.1249, 0.0893, 0.0892, 0.0893, 0.0446),
}
"""The yearly shares of the United States' accelerated depreciation, with the half-year convention."""


@dataclass(frozen=True)
class Debt:
    share: float = 0.0
    interest_rate: float = 0.0
    """It is nominal."""
    years: int | None = None
    """None stands for the years that are left of the project."""

    def level_payment(self, years_left: int) -> float:
        """Return the yearly payment of interest and principal that repays a loan of 1."""
        return 1 / float(np.sum((1 + self.interest_rate) ** -np.arange(1.0, (self.years or years_left) + 1)))


class Payments(NamedTuple):
    """All that follows from investing, in nominal money. Each array has an entry for every time from 0."""

    capital: Floats
    grant: Floats
    tax_credit: Floats
    depreciation: Floats
    borrowed: Floats
    interest: Floats
    repaid: Floats
    level_payments: Floats
    """Interest and repayment, without a balance that is repaid early as the project ends."""
    residual_value: Floats


@dataclass(frozen=True)
class Finance:
    years: int
    discount_rate: float = 0.0
    inflation: float = 0.0
    tax_rate: float = 0.0
    tax_credit: float = 0.0
    grant: float = 0.0
    residual_value: float = 0.0
    """These three are shares of the capital."""
    depreciation: tuple[float, ...] | None = None
    """The share that is written off in each year. None stands for equal shares over the years that are left."""
    debt: Debt = Debt()

    @property
    def nominal_discount_rate(self) -> float:
        return self.discount_rate + self.inflation + self.discount_rate * self.inflation

    @property
    def discount_factors(self) -> Floats:
        """The present value of a real 1 that is paid at the end of each year."""
        return (1 + self.discount_rate) ** -np.arange(1.0, self.years + 1)

    @property
    def year_shares(self) -> Floats:
        """Each year's share of the discounted life."""
        return self.discount_factors / self.discount_factors.sum()

    @property
    def price_levels(self) -> Floats:
        """What a real 1 comes to in the nominal money of each year."""
        return (1 + self.inflation) ** np.arange(self.years, dtype=float)

    def present_value(self, capital: float, build_year: int = 1) -> float:
        """Return the present value of capital that is paid as this year starts, before any tax or financing."""
        return capital * (1 + self.discount_rate) ** (1 - build_year)

    def per_day(self, present_value: float) -> float:
        """Return the level daily amount over the project's life that has this present value."""
        return present_value / (DAYS_PER_YEAR * float(self.discount_factors.sum()))

    def after_tax(self, running_cost: float) -> float:
        """Return what a real running cost comes to for the owner. It is deductible, and paid at its year's end."""
        return running_cost * (1 - self.tax_rate) / (1 + self.inflation)

    def daily_cost(self, capital: float, build_year: int = 1) -> float:
        """Return the daily running cost, before tax, that would cost the owner as much as investing this capital."""
        return capital * self._daily_costs[build_year - 1]

    @cached_property
    def _daily_costs(self) -> list[float]:
        discount = (1 + self.nominal_discount_rate) ** -np.arange(self.years + 1.0)
        cash = (self.owners_cash(self.payments(capital), 0.0) for capital in np.eye(self.years))
        return [self.per_day(-float(each @ discount)) / self.after_tax(1.0) for each in cash]

    def tax(self, payments: Payments, earnings: Floats | float) -> Floats:
        """Return the income tax at each time, given the nominal earnings. A loss is refunded at once."""
        return self.tax_rate * (earnings + payments.residual_value - payments.interest - payments.depreciation)

    def owners_cash(self, payments: Payments, earnings: Floats | float) -> Floats:
        """Return what the owner receives at each time, after tax and debt."""
        received = earnings + payments.grant + payments.tax_credit + payments.residual_value + payments.borrowed
        return received - payments.capital - payments.interest - payments.repaid - self.tax(payments, earnings)

    def payments(self, capital: Floats) -> Payments:
        """Return what follows from investing this real capital as each year starts."""
        total = np.zeros((len(Payments._fields), self.years + 1))
        for start in np.flatnonzero(capital).tolist():
            total[:, start:] += capital[start] * self.price_levels[start] * np.array(self._payments_of_one(start))
        return Payments(*total)

    def _payments_of_one(self, start: int) -> Payments:
        """Return what follows from investing a nominal 1 at this time, from then on."""
        left, own = self.years - start, 1 - self.grant
        one = Payments(*np.zeros((len(Payments._fields), left + 1)))
        one.capital[0] = 1
        one.grant[0] = self.grant
        one.tax_credit[1] = own * self.tax_credit
        one.residual_value[-1] = self.residual_value
        shares = np.full(left, 1 / left) if self.depreciation is None else np.array(self.depreciation[:left])
        one.depreciation[1 : 1 + len(shares)] = own * (1 - self.tax_credit / 2) * shares
        one.borrowed[0] = balance = own * self.debt.share
        payment = balance * self.debt.level_payment(left)
        for time in range(1, min(self.debt.years or left, left) + 1):
            one.level_payments[time] = payment
            one.interest[time] = balance * self.debt.interest_rate
            one.repaid[time] = balance if time == left else payment - one.interest[time]
            balance -= one.repaid[time]
        return one
