"""The monthly bill as a utility would work it out. Its rules are those of SAM's Utilityrate5."""

import numpy as np
import pandas as pd

from sstplan.arrays import Floats
from sstplan.planning.model.bill import BILLING, DEMAND_CHARGES
from sstplan.planning.schedule import traded_supplies
from sstplan.study.billing import Billing
from sstplan.study.planning.markets import price_of
from sstplan.study.planning.scenarios import Scenarios
from sstplan.study.planning.study import Study
from sstplan.study.tariff import Clock


def has_bills(study: Study) -> bool:
    return study.linked and bool(study.connections and (study.demands or study.billed_by_month))


def bill_parts(study: Study) -> list[str]:
    """Return the parts of the cost that only a whole bill can give."""
    return [DEMAND_CHARGES] * bool(study.demand_charges) + [BILLING] * bool(study.billings)


def monthly_bills(scenarios: Scenarios, traded: Floats) -> dict[str, Floats]:
    """Return the columns of all markets' bills together, by scenario and month.

    Each scenario is the whole series. `traded` is the output of `traded_supplies`, with that supply last.
    """
    study, days, clock = scenarios.study, scenarios.days, Clock.of(scenarios.days)
    months, starts = [str(each) for each in clock.months], np.flatnonzero(np.diff(clock.month.ravel(), prepend=-1))
    traded, rows = traded.reshape(len(scenarios), scenarios.steps, -1), traded_supplies(study)
    energy, demand, beyond, imported = *np.zeros((3, len(scenarios), len(months))), traded.sum(axis=2)
    for market in study.connections:
        net = traded[:, :, rows.index(market.purchase)] + traded[:, :, rows.index(market.sale)]
        buying, selling = (_prices(scenarios, each) for each in (market.purchase, market.sale))
        own_energy = np.add.reduceat(net * np.where(net > 0, buying, selling), starts, axis=1) * days.step_hours
        own_demand, growth = np.zeros(own_energy.shape), scenarios.cost_factor()[:, :, market.purchase]
        for charge in (each for each in study.demand_charges if each.supply == market.purchase):
            np.add.at(own_demand.T, [months.index(each) for each in charge.month], charge.billed(charge.peaks(net)).T)
        for billing in (each for each in study.billings if each.purchase == market.purchase):
            runs = zip(buying, net * days.step_hours, own_energy, own_demand, strict=True)
            beyond += growth * ([_bill(billing, *each) for each in runs] - own_energy - own_demand)
        energy += growth * own_energy
        demand += growth * own_demand
    return {
        "energy_cost": energy,
        DEMAND_CHARGES: demand,
        **({BILLING: beyond} if study.billings else {}),
        "bill": energy + demand + beyond,
        "peak_mw": np.maximum.reduceat(np.maximum(imported, 0), starts, axis=1),
    }


def bills_by_day(scenarios: Scenarios, traded: Floats) -> Floats:
    """Return the parts of `bill_parts` by scenario and day, with each month's spread evenly over its days."""
    if not (parts := bill_parts(scenarios.study) if scenarios.study.linked else []):
        return np.zeros((len(scenarios.years()), len(scenarios.days.labels)))
    bills, month = monthly_bills(scenarios, traded), Clock.of(scenarios.days).month[:, 0]
    return np.asarray(sum(bills[part] for part in parts))[:, month] / np.bincount(month)[month]


def _prices(scenarios: Scenarios, supply: int) -> Floats:
    """Return a market supply's price before growth, by scenario and step."""
    study = scenarios.study
    by_future = [price_of(study.supplies[supply], each.own_days(scenarios.days)).ravel() for each in study.futures]
    return np.array(by_future)[scenarios.future]


def _bill(billing: Billing, price: Floats, net_mwh: Floats, energy: Floats, demand: Floats) -> Floats:
    """Return each month's bill, given each step's net import and each month's charges at the first tier's prices."""
    netting, shape = billing.net_metering, (len(billing.months), billing.period.max() + 1)
    place = np.ravel_multi_index((billing.month.ravel(), billing.period.ravel()), shape)

    def summed(by_step: Floats) -> Floats:
        return np.bincount(place, by_step.ravel(), shape[0] * shape[1]).reshape(shape).astype(float)

    def mean(by_step: Floats) -> Floats:
        return summed(by_step) / np.maximum(summed(np.ones(len(place))), 1)

    used, refund = summed(net_mwh if netting else np.maximum(net_mwh, 0)), np.zeros(shape[0])
    if netting and netting.credits == "kwh":
        used, lapsed = _after_kwh_credits(billing, used, place)
        energy, refund = (used * mean(price)).sum(axis=1), lapsed * netting.surplus_price
    used = np.maximum(used, 0)
    total = used.sum(axis=1)
    for above, rise in billing.tiers:  # Each period has its share of the month's energy in every tier.
        energy = energy + np.maximum(total - above, 0) * (used * mean(rise)).sum(axis=1) / np.where(total, total, 1)
    bill = energy + demand - refund
    for months in billing.years:
        credit = 0.0
        for month in months:
            if netting:
                paid, credit = max(energy[month] - credit, 0), max(credit - energy[month], 0)
                bill[month] += paid - energy[month]
            if billing.minimum_per_month is not None:
                bill[month] = max(bill[month], billing.minimum_per_month * billing.covered[month])
        if billing.minimum_per_year is not None:
            minimum = billing.minimum_per_year * billing.covered[months].sum() / 12
            bill[months[-1]] += max(minimum - bill[months].sum(), 0)
    return bill


def _after_kwh_credits(billing: Billing, net_mwh: Floats, place: np.ndarray) -> tuple[Floats, Floats]:
    """Return the MWh that are left to pay for in each month and period, and those that lapse after each month."""
    left, places, lapsed = net_mwh.ravel().copy(), np.unique(place), np.zeros(len(billing.months))
    for month in (each for year in billing.years for each in year):
        for account in billing.accounts_of(month):
            surplus = max(-left[places[account]], 0)
            if account in billing.carried_to:
                left[places[billing.carried_to[account]]] -= surplus
            else:
                lapsed[month] += surplus
    return np.maximum(left, 0).reshape(net_mwh.shape), lapsed


def bills_table(scenarios: Scenarios, traded: Floats, baseline: Floats) -> pd.DataFrame:
    """Return the bills with the plan and without storage, given what each trades."""
    names, months = [each.name for each in scenarios.study.futures], list(map(str, Clock.of(scenarios.days).months))
    table: dict[str, object] = {
        "future": np.array(names, dtype=object)[scenarios.future].repeat(len(months)),
        "year": (scenarios.year + 1).repeat(len(months)),
        "month": np.tile(np.array(months, dtype=object), len(scenarios)),
    }
    for prefix, each in (("", traded), ("baseline_", baseline)):
        table |= {prefix + name: values.ravel() for name, values in monthly_bills(scenarios, each).items()}
    return pd.DataFrame(table)
