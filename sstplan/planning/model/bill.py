"""A market's bill beyond the price of each step: demand charges, tiers, minimum bills and net metering.

A real bill is not always convex. Where it is not, these rows stand in for it. They expect an import of the demand
less the plants whose size is given.

- A falling tier applies to all of a month or none of it, as is expected.
- A tier that adds more in some periods than in others adds their mean, weighted by the expected import.
- Credits in kWh gain nothing when the price rises. They lower the tier of the month expected to use them up.
- With credits, what is paid to reach a month's minimum counts towards later months.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from sstplan.arrays import Floats
from sstplan.planning.model.forms import Form, sum_of
from sstplan.planning.model.period_rows import YearRows
from sstplan.planning.model.rows import Meter
from sstplan.study.billing import Billing
from sstplan.study.planning.markets import price_of
from sstplan.study.planning.study import Study
from sstplan.study.tariff import DemandCharge, DemandTier

DEMAND_CHARGES, BILLING = "demand_charges", "billing"
"""The names of the two parts of the cost. The second is what all other rules add to the price of each step."""


def meters(study: Study) -> Iterator[Meter]:
    for billing in _billings(study):
        yield from (Meter(_name(study, supply), {supply: 1.0}) for supply in (billing.purchase, billing.purchase + 1))


def joins_days(study: Study) -> bool:
    return study.billed_by_month


def tiers_follow_demand(study: Study) -> bool:
    """Return whether some tier falls, differs between periods or meets credits, so that its rows go by the year."""
    uneven = (
        billing.net_metering
        or (rise < 0).any()
        or not np.allclose(rise, billing.monthly_mean(rise, 0 * rise)[billing.month])
        for billing in _billings(study)
        for _, rise in billing.tiers
    )
    return any(uneven) or any((rise < 0).any() for charge in study.demand_charges for _, rise in charge.tiers)


def _billings(study: Study) -> tuple[Billing, ...]:
    return study.billings if study.linked else ()


def _name(study: Study, supply: int) -> str:
    return f"{study.supplies[supply].label}_mw"


def add_rows(year: YearRows) -> None:
    if not joins_days(year.study):
        return
    growth, demand = year.scenarios.cost_factor()[0, 0], defaultdict[tuple[int, str], Form](Form)
    for charge in _packed(year.study.demand_charges):
        costs = _demand_charges(year, charge)
        year.pay(DEMAND_CHARGES, sum_of(costs) * growth[charge.supply])
        for month, cost in zip(charge.month, costs, strict=True):
            demand[charge.supply, month] += cost
    for billing in _billings(year.study):
        by_month = [demand[billing.purchase, month] for month in billing.months]
        year.pay(BILLING, _beyond_prices(year, billing, by_month) * growth[billing.purchase])


def _tier(year: YearRows, amount: Form, threshold: float, rise: float, expected: float) -> Form:
    """Return what a step in the price adds to an amount's cost. A fall counts if the `expected` amount is beyond it."""
    if rise > 0:
        return year.greatest(amount - threshold, Form()) * rise
    return (amount - threshold) * (rise * (expected > threshold))


def _demand_charges(year: YearRows, charge: DemandCharge) -> list[Form]:
    """Return what the charge costs in each of its periods."""
    peaks, expected, costs = year.peaks(charge.supply, charge.period, charge.floors), 0 * charge.floors, []
    if any((each.rise < 0).any() for each in charge.tiers):
        expected = charge.billed_mw(charge.peaks(year.scenarios.unmet_demand_mw()[None])[0])
    for period, shares in enumerate(charge.ratchet * charge.priced[:, None]):
        earlier = (peaks[each] * shares[each] for each in np.flatnonzero(shares).tolist() if each != period)
        billed = year.greatest(peaks[period], *earlier)
        tiers = [_tier(year, billed, above, rise[period], expected[period]) for above, rise in charge.tiers]
        costs.append(sum_of([billed * charge.price_per_mw[period], *tiers]))
    return costs


def _packed(charges: Sequence[DemandCharge]) -> list[DemandCharge]:
    """Return the charges with those whose hours never meet as one, since each costs the solver a row in every step."""
    packed: list[DemandCharge] = []
    for charge in charges:
        for row, other in enumerate(packed):
            if other.supply == charge.supply and not ((other.period >= 0) & (charge.period >= 0)).any():
                before, after = len(other.month), len(charge.month)
                packed[row] = replace(
                    other,
                    period=np.where(charge.period >= 0, charge.period + before, other.period),
                    price_per_mw=np.append(other.price_per_mw, charge.price_per_mw),
                    month=other.month + charge.month,
                    ratchet=sparse.block_diag([other.ratchet, charge.ratchet]).toarray(),
                    floor_mw=np.append(other.floors, charge.floors),
                    tiers=(
                        *(DemandTier(above, np.pad(rise, (0, after))) for above, rise in other.tiers),
                        *(DemandTier(above, np.pad(rise, (before, 0))) for above, rise in charge.tiers),
                    ),
                )
                break
        else:
            packed.append(charge)
    return packed


def _beyond_prices(year: YearRows, billing: Billing, demand: Sequence[Form]) -> Form:
    """Return what the bill of the whole series adds to the price of each step and to each month's demand charges."""
    study, days, tiers = year.study, year.scenarios.own_days, _energy_tiers(year, billing)
    if not (billing.net_metering or billing.has_minimum):
        return sum_of(tiers)
    prices = {supply: price_of(study.supplies[supply], days) for supply in (billing.purchase, billing.purchase + 1)}
    weights = {_name(study, supply): price * days.step_hours for supply, price in prices.items()}
    energy, bills = year.totals(weights, billing.account, billing.account.max() + 1), []
    for months in billing.years:
        if billing.net_metering:
            due = _due_with_credits(year, billing, months, energy, tiers, demand, prices[billing.purchase])
        else:
            due = sum_of(
                _at_least(year, energy[billing.accounts_of(month)[0]] + tiers[month] + demand[month], floor)
                for month, floor in zip(months, _monthly_minima(billing, months), strict=True)
            )
        share = billing.covered[months].sum() / 12
        bills.append(
            _at_least(year, due, None if billing.minimum_per_year is None else share * billing.minimum_per_year)
        )
    return sum_of(bills) - sum_of([*energy, *demand])


def _monthly_minima(billing: Billing, months: Sequence[int]) -> list[float | None]:
    minimum = billing.minimum_per_month
    return [None if minimum is None else minimum * billing.covered[month] for month in months]


def _at_least(year: YearRows, amount: Form, floor: float | None) -> Form:
    return amount if floor is None else year.greatest(amount, Form(floor))


def _energy_tiers(year: YearRows, billing: Billing) -> list[Form]:
    """Return what the tiers add in each month. They go by the import, which net metering takes less the export."""
    count, hours = len(billing.months), year.scenarios.days.step_hours
    if not billing.tiers:
        return [Form()] * count
    supplies = range(billing.purchase, billing.purchase + 1 + bool(billing.net_metering))
    weights = {_name(year.study, supply): np.full(billing.month.shape, hours) for supply in supplies}
    mwh, unmet = year.totals(weights, billing.month, count), year.scenarios.unmet_demand_mw()
    imported = unmet if billing.net_metering else np.maximum(unmet, 0)
    expected = np.bincount(billing.month.ravel(), imported.ravel() * hours, count)
    tiers = [(each.above_mwh, billing.monthly_mean(each.rise, unmet)) for each in billing.tiers]
    return [
        sum_of(
            _tier(year, sum_of(mwh[each] for each in months), above[month], rise[month], expected[months].sum())
            for above, rise in tiers
        )
        for month, months in enumerate(billing.months_in_tier(expected))
    ]


def _due_with_credits(
    year: YearRows,
    billing: Billing,
    months: Sequence[int],
    energy: Sequence[Form],
    tiers: Sequence[Form],
    demand: Sequence[Form],
    price: Floats,
) -> Form:
    """Return what is paid in a billing year.

    Nothing is paid back, so what an account has paid by any month is the most that its net charges have ever come to.
    """
    assert billing.net_metering is not None
    in_money, surplus_price = billing.net_metering.credits == "money", billing.net_metering.surplus_price
    charged, paid = defaultdict[int, Form](Form), defaultdict[int, Form](Form)
    uncredited, due = Form(), Form()
    for month, floor in zip(months, _monthly_minima(billing, months), strict=True):
        uncredited += demand[month] + tiers[month] * (not in_money)
        owed = uncredited
        for account in billing.accounts_of(month):
            charged[account] += energy[account] + tiers[month] * in_money
            paid[account] = year.greatest(paid[account], charged[account])
            owed += paid[account]
            if (following := billing.carried_to.get(account)) is not None:
                kept = (
                    1.0 if in_money else _share_kept(*(price[billing.account == each] for each in (account, following)))
                )
                charged[following] += charged[account] * kept + paid[account] * (1 - kept)
                paid[following] += paid[account]
            elif surplus_price:
                owed -= (paid[account] - charged[account]) * (surplus_price / price[billing.account == account].mean())
        due = owed if floor is None else year.greatest(owed, due + floor)
    return due


def _share_kept(before: Floats, after: Floats) -> float:
    """Return the share of their worth that credits in kWh keep as the price changes. Over 1 would not be convex."""
    return float(after.mean() / before.mean()) if after.mean() < before.mean() else 1.0
