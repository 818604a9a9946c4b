"""The planned bill, month by month, for both checks. Its amounts may be numbers or Pyomo expressions."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sstplan.arrays import Floats
from sstplan.study.billing import Billing
from sstplan.study.planning.markets import price_of
from sstplan.study.planning.scenarios import Scenarios
from sstplan.study.tariff import DemandCharge

Greatest = Callable[[Sequence[Any]], Any]
"""It returns the greatest of some amounts, or a variable that is at least each of them."""


def planned_bill(year: Scenarios, output: Callable[[int], np.ndarray], greatest: Greatest) -> tuple[Any, Any]:
    """Return a mean day's demand charges, and what tiers, minimum bills and net metering add to its bill.

    `year` is one scenario that runs through the whole series, and `output` gives a supply's output in each step.
    """
    study, unmet, growth = year.study, year.unmet_demand_mw().ravel(), year.cost_factor()[0, 0] / year.length
    charges, beyond, by_month = 0.0, 0.0, dict[tuple[int, str], Any]()
    for charge in study.demand_charges:
        for month, cost in zip(
            charge.month, _demand_charge(charge, output(charge.supply), unmet, greatest), strict=True
        ):
            by_month[charge.supply, month] = by_month.get((charge.supply, month), 0.0) + cost
            charges = charges + float(growth[charge.supply]) * cost
    for billing in study.billings if study.linked else ():
        demand = [by_month.get((billing.purchase, month), 0.0) for month in billing.months]
        bill = _Bill(billing, year, output, unmet, greatest)
        total = sum(bill.of_year(months, demand) for months in billing.years)
        beyond = beyond + float(growth[billing.purchase]) * (total - bill.at_step_prices.sum() - sum(demand))
    return charges, beyond


def _stepped(amount: Any, threshold: float, rise: float, expected: float, greatest: Greatest) -> Any:
    """Return what a tier adds. One that falls applies in full if the expected amount is beyond it, or not at all."""
    if rise > 0:
        return float(rise) * greatest([amount - float(threshold), 0.0])
    return float(rise) * (amount - float(threshold)) if expected > threshold else 0.0


def _demand_charge(charge: DemandCharge, imported: np.ndarray, unmet: Floats, greatest: Greatest) -> list[Any]:
    inside = [charge.period.ravel() == period for period in range(len(charge.month))]
    peaks, expected = (
        [greatest([0.0, *imported[each]]) for each in inside],
        [unmet[each].max(initial=0) for each in inside],
    )
    costs = []
    for period, shares in enumerate(np.maximum(charge.ratchet, np.eye(len(inside)))):
        billed = greatest([float(share) * peak for share, peak in zip(shares, peaks, strict=True) if share])
        tiers = (
            _stepped(billed, above, rise[period], max(shares * expected), greatest) for above, rise in charge.tiers
        )
        costs.append(float(charge.price_per_mw[period]) * billed + sum(tiers))
    return costs


class _Bill:
    def __init__(
        self, billing: Billing, year: Scenarios, output: Callable[[int], np.ndarray], unmet: Floats, greatest: Greatest
    ) -> None:
        supplies, hours = (billing.purchase, billing.purchase + 1), year.days.step_hours
        self.billing = billing
        self.greatest = greatest
        self.price, sell_price = (price_of(year.study.supplies[each], year.own_days).ravel() for each in supplies)
        bought, sold = (output(each) * hours for each in supplies)
        self.at_step_prices = bought * self.price + sold * sell_price
        self.counted = bought + sold if billing.net_metering else bought
        self.expected = (unmet if billing.net_metering else np.maximum(unmet, 0)) * hours

    def _tiers(self, month: int) -> Any:
        inside = self.billing.month.ravel() == month
        months = self.billing.months_in_tier(
            np.bincount(self.billing.month.ravel(), self.expected, len(self.billing.months))
        )
        counted = np.isin(self.billing.month.ravel(), months[month])
        mwh, expected = sum(self.counted[counted]), self.expected[counted]
        weights = np.maximum(self.expected[inside], 0) + 1e-12
        return sum(
            _stepped(
                mwh, above[month], np.average(rise.ravel()[inside], weights=weights), expected.sum(), self.greatest
            )
            for above, rise in self.billing.tiers
        )

    def of_year(self, months: Sequence[int], demand: Sequence[Any]) -> Any:
        billing, netting, greatest = self.billing, self.billing.net_metering, self.greatest
        due, owed, credit = 0.0, 0.0, dict[int, Any]()
        for month in months:
            tiers = self._tiers(month)
            if netting is None:
                owed = due + self.at_step_prices[billing.month.ravel() == month].sum() + tiers + demand[month]
            else:
                owed = owed + demand[month] + (tiers if netting.credits == "kwh" else 0.0)
                for account in billing.accounts_of(month):
                    inside = billing.account.ravel() == account
                    net = self.at_step_prices[inside].sum() + (tiers if netting.credits == "money" else 0.0)
                    paid = greatest([net - credit.get(account, 0.0), 0.0])
                    left, owed = paid - net + credit.get(account, 0.0), owed + paid
                    if (following := billing.carried_to.get(account)) is not None:
                        now, then = self.price[inside].mean(), self.price[billing.account.ravel() == following].mean()
                        kept = float(then / now) if netting.credits == "kwh" and then < now else 1.0
                        credit[following] = credit.get(following, 0.0) + kept * left
                    elif netting.surplus_price:
                        owed = owed - netting.surplus_price / float(self.price[inside].mean()) * left
            minimum = billing.minimum_per_month
            due = owed if minimum is None else greatest([owed, due + minimum * float(billing.covered[month])])
        if billing.minimum_per_year is None:
            return due
        return greatest([due, billing.minimum_per_year * float(billing.covered[months].sum()) / 12])
