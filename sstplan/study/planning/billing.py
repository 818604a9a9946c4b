"""Resolving a market's energy tiers, minimum bills and net metering, from its keys and from its rate record."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sstplan.study.billing import Billing, EnergyTier
from sstplan.study.context import Context
from sstplan.study.planning.schema import MarketSection
from sstplan.study.tariff import Clock, Tariff


def resolve_billing(
    market: MarketSection, tariff: Tariff, clock: Clock, exports: bool, place: str, context: Context
) -> Tariff:
    """Return the tariff with the market's own keys for these, which overrule a record's.

    `exports` says whether the connection allows any. Without them, net metering changes nothing and is left out.
    """
    if market.billed_by_month:
        clock.require_dates(f"{context.source}: {place}")
    if (billing := tariff.billing) is None:
        return tariff
    own_sell_price = market.sell_price is not None or any(each.sell_price is not None for each in market.periods)
    if market.net_metering and own_sell_price:
        raise context.error(place, "net_metering credits exports at the buying price. Remove it, or the sell_price.")
    if market.net_metering and not exports:
        context.warnings.append(f"{place}.net_metering changes nothing, because export_limit_mw is 0.")
    netting = market.net_metering or (None if own_sell_price else billing.net_metering)
    minima = {"minimum_per_month": market.minimum_bill_per_month, "minimum_per_year": market.minimum_bill_per_year}
    billing = replace(
        billing,
        tiers=tuple(_tiers(market, clock, place, context)) or billing.tiers,
        net_metering=netting if exports else None,
    )
    for key, amount in minima.items():
        billing = billing if amount is None else replace(billing, **{key: amount})  # type: ignore[arg-type]
    tariff = replace(tariff, billing=billing, sell_price=tariff.price if netting else tariff.sell_price)
    if billing.net_metering:
        _check_net_metering(market, tariff, billing, place, context)
    elif exports:
        _check_exports(market, tariff, billing, place, context)
    return tariff


def _tiers(market: MarketSection, clock: Clock, place: str, context: Context) -> Iterator[EnergyTier]:
    """Yield each tier as a step from the one before it in the same months."""
    surcharge, reached = np.zeros((2, len(clock.months)))
    for number, tier in enumerate(market.tiers, 1):
        applies = np.isin(clock.of_year, tier.months or clock.of_year)
        if (reached[applies] >= tier.above_kwh).any():
            raise context.error(
                f"{place}.tiers[{number}]", "above_kwh must be higher than that of the tier before. Put them in order."
            )
        yield EnergyTier(tier.above_kwh / 1000 * clock.covered, ((tier.surcharge - surcharge) * applies)[clock.month])
        surcharge[applies], reached[applies] = tier.surcharge, tier.above_kwh


def _lowest_price(tariff: Tariff, billing: Billing) -> np.ndarray:
    """Return the price of each step in its cheapest tier."""
    tiers = sorted(billing.tiers, key=lambda each: each.above_mwh.max())
    return np.asarray(np.cumsum([tariff.price, *(each.rise for each in tiers)], axis=0).min(axis=0))


def _check_net_metering(market: MarketSection, tariff: Tariff, billing: Billing, place: str, context: Context) -> None:
    assert billing.net_metering is not None
    key, in_kwh, paid = (
        f"{place}.net_metering",
        billing.net_metering.credits == "kwh",
        billing.net_metering.surplus_price,
    )
    if in_kwh and isinstance(market.price, str):
        raise context.error(key, 'credits in kWh need a price for each period, not a series. Set credits = "money".')
    if in_kwh and _lowest_price(tariff, billing).min() < paid:
        raise context.error(
            key, f'credits in kWh need prices of at least surplus_price ({paid:g}). Lower it, or set credits = "money".'
        )
    if paid and not in_kwh:
        raise context.error(key, 'a surplus_price is paid for kWh. Remove it, or set credits = "kwh".')


def _check_exports(market: MarketSection, tariff: Tariff, billing: Billing, place: str, context: Context) -> None:
    if (tariff.sell_price <= tariff.price).all() and (tariff.sell_price > _lowest_price(tariff, billing) + 1e-9).any():
        raise context.error(
            place,
            "exports earn more than the cheapest tier costs, so the connection would buy and sell at once. Lower "
            "sell_price, or set net_metering or export_limit_mw = 0.",
        )
    if market.tariff and market.sell_price is None and not tariff.sell_price.any():
        context.warnings.append(
            f"{place}: {market.tariff} has no net metering and no selling price, so exports earn nothing. Set "
            "net_metering or sell_price if they are paid for, or export_limit_mw = 0 if there are none."
        )
