"""Resolving a study's markets with their tariffs, and its reserves."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sstplan.arrays import Floats
from sstplan.errors import listing
from sstplan.finance.growth import as_growth
from sstplan.grid.network import Generator, Polynomial
from sstplan.series.days import Days
from sstplan.series.settings import Log
from sstplan.study.billing import Billing
from sstplan.study.context import Context, or_unlimited
from sstplan.study.planning.billing import resolve_billing
from sstplan.study.planning.schema import MarketSection, NetworkSection, ReserveSection
from sstplan.study.planning.study import Future, Reserve, Supply
from sstplan.study.tariff import Clock, DemandCharge, Tariff
from sstplan.study.urdb import resolve_tariff


def resolve_markets(markets: Sequence[MarketSection], context: Context) -> tuple[list[Supply], list[Generator]]:
    """Each market as a purchase and a sale, and the generators that no market replaces."""
    supplies: list[Supply] = []
    generators = list(context.network.generators)
    for number, market in enumerate(markets, 1):
        place = f"markets[{number}]"
        bus = context.bus(market.bus, f"{place}.bus")
        market.require_one_price(f"{context.source}: {place}")
        replaced = [g for g in generators if g.bus == bus and (g.external_grid or market.replace_generators)]
        generators = [g for g in generators if g not in replaced]
        buy, sell = or_unlimited(market.import_limit_mw), or_unlimited(market.export_limit_mw)
        if replaced := [g for g in replaced if g.in_service]:
            buy = max(sum(g.max_mw for g in replaced), 0) if math.isinf(buy) else buy
            sell = max(-sum(g.min_mw for g in replaced), 0) if math.isinf(sell) else sell
            context.notes.append(
                f"{place} replaces {listing(g.label for g in replaced)}, and may import {buy:g} and export {sell:g} MW."
            )
        elif beside := [g.label for g in generators if g.bus == bus and g.in_service]:
            context.notes.append(f"{place} shares its bus with {listing(beside)}; see replace_generators.")
        sell_price = market.price if market.sell_price is None else market.sell_price
        for word, key, price, lower, upper in (
            ("import", "price", market.price, 0.0, buy),
            ("export", "sell_price", sell_price, -sell, 0.0),
        ):
            supply = Supply(f"{place} {word}", "market", bus, lower, upper, growth=as_growth(market.growth))
            if isinstance(price, str):
                supplies.append(replace(supply, price=context.column(price, f"{place}.{key}")))
            else:
                supplies.append(replace(supply, cost=Polynomial(linear=price or 0.0)))
    return supplies, generators


def with_tariffs(
    markets: Sequence[MarketSection], supplies: Sequence[Supply], days: Days, context: Context
) -> tuple[list[Supply], dict[str, Floats], list[DemandCharge], list[Billing]]:
    """Return the markets' supplies again, the columns that their tariffs need, their demand charges and billings."""
    supplies, columns, charges, billings = list(supplies), {}, list[DemandCharge](), list[Billing]()
    for number, market in enumerate(markets):
        place, rows = f"{context.source}: markets[{number + 1}]", (2 * number, 2 * number + 1)
        if not (market.by_the_clock or market.billed_by_month):
            continue
        given, log = (
            Tariff(price_of(supplies[rows[0]], days), price_of(supplies[rows[1]], days)),
            Log(context.notes, context.warnings),
        )
        clock, exports = Clock.of(days, market.holidays), supplies[rows[1]].min_mw < 0
        tariff = resolve_tariff(market, given, clock, context.folder, place, log)
        tariff = resolve_billing(market, tariff, clock, exports, f"markets[{number + 1}]", context)
        billings += [replace(tariff.billing, purchase=rows[0])] if tariff.billing and tariff.billing.matters else []
        context.files += [context.folder / market.tariff] if market.tariff else []
        for row, values in zip(rows, (tariff.price, tariff.sell_price), strict=True):
            columns[name := f"{supplies[row].label} price"] = values
            supplies[row] = replace(supplies[row], cost=Polynomial(), price=name)
        charges += [replace(each, supply=rows[0]) for each in tariff.demand_charges]
        if outside := [each for each in market.holidays if each.isoformat() not in days.labels]:
            context.warnings.append(f"markets[{number + 1}].holidays: the series does not cover {listing(outside)}.")
    return supplies, columns, charges, billings


def with_tariffs_of_futures(
    markets: Sequence[MarketSection],
    supplies: Sequence[Supply],
    futures: Sequence[Future],
    days: Days,
    context: Context,
) -> tuple[tuple[Future, ...], Days]:
    """Return the futures and the days with a tariff's columns for each future whose own prices change those.

    `supplies` are the markets' before their tariffs apply, and `days` already has the study's own tariffs.
    """
    columns, found = dict(days.columns), []
    for future in futures:
        own = {}
        if any(each.price in future.columns for each in supplies):
            unheard = Context(f"{context.source}: future '{future.name}'", context.network, context.folder)
            for name, values in with_tariffs(markets, supplies, future.own_days(days), unheard)[1].items():
                own[name] = f"{name} in {future.name}"
                columns[own[name]] = values
        found.append(replace(future, columns={**future.columns, **own}))
    return tuple(found), replace(days, columns=columns)


def value_of_lost_load(section: NetworkSection, charges: Sequence[DemandCharge], days: Days, context: Context) -> float:
    """By default so high that no demand is shed only to lower a peak."""
    most = sum(
        float((each.highest_price_per_mw @ np.maximum(each.ratchet, np.eye(len(each.month)))).max()) for each in charges
    )
    if "value_of_lost_load" not in section.model_fields_set:
        return section.value_of_lost_load + 2 * most / days.step_hours
    if most / days.step_hours > section.value_of_lost_load:
        context.warnings.append(
            "At this network.value_of_lost_load it pays to shed demand to lower the demand charges, with storage and "
            "without. Remove the key to rule that out."
        )
    return section.value_of_lost_load


def resolve_reserves(sections: Sequence[ReserveSection], days: Days, context: Context) -> tuple[Reserve, ...]:
    reserves: list[Reserve] = []
    for number, each in enumerate(sections, 1):
        place, steps = f"reserves[{number}]", (each.block_hours or days.step_hours) / days.step_hours
        if any(other.name == each.name for other in reserves):
            raise context.error(place, f"the name '{each.name}' is used twice. Give each reserve its own.")
        if abs(steps - round(steps)) > 1e-3 or round(steps) < 1 or days.steps % round(steps):
            raise context.error(
                f"{place}.block_hours",
                f"blocks must fill the day with whole steps of {days.step_hours:g} h. Change it or step_minutes.",
            )
        up, down, limit = each.direction != "down", each.direction != "up", or_unlimited(each.limit_mw)
        block_hours = round(steps) * days.step_hours
        if each.price_per is None and block_hours != 1 and each.price in days.per_mw:
            context.warnings.append(
                f"{place}: the heading of '{each.price}' says per MW, with no hour, but it is taken as per MW and "
                f"hour. If it is for a whole block, that is {block_hours:g} times the income. Set price_per to "
                '"block" or "hour".'
            )
        growth = as_growth(each.growth)
        reserve = Reserve(
            each.name, up, down, each.price, round(steps), each.backing_hours, each.activation, limit, growth
        )
        reserves.append(replace(reserve, paid_hours=block_hours) if each.price_per == "block" else reserve)
    return tuple(reserves)


def check_prices(supplies: Sequence[Supply], lost_load: float, days: Days, context: Context) -> None:
    markets = [supply for supply in supplies if supply.kind == "market"]
    for buy, sell in zip(markets[::2], markets[1::2], strict=True):
        name, price = buy.label.removesuffix(" import"), price_of(buy, days)
        if (margin := price_of(sell, days) - price).max() > 0 and buy.max_mw > 0 > sell.min_mw:
            raise context.error(
                name,
                f"sell_price is above price {days.describe(int(margin.argmax()))}, so the connection would buy and "
                "sell at once. Keep sell_price at or below price; a plant metered apart takes a feed_in_price.",
            )
        if buy.max_mw > 0 and price.max() > lost_load:
            context.warnings.append(
                f"{name}: the price is above network.value_of_lost_load ({lost_load:,.6g}) in "
                f"{(price > lost_load).mean():.2%} of the steps and reaches {price.max():,.6g}, so demand is shed "
                "there instead of bought. Raise that key."
            )


def price_of(supply: Supply, days: Days) -> Floats:
    assert isinstance(supply.cost, Polynomial)
    return (
        days.columns[supply.price]
        if supply.price
        else np.full((len(days.labels), days.steps), float(supply.cost.linear))
    )
