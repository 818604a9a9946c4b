"""Resolving a study's renewable plants: what exists, what may be built, and what is sold at a feed-in price."""

import math
from collections.abc import Sequence
from dataclasses import replace

from sstplan.finance.growth import as_growth
from sstplan.grid.network import Polynomial
from sstplan.study.context import Context
from sstplan.study.planning.schema import RenewableSection
from sstplan.study.planning.study import Plant, Supply


def resolve_renewables(
    sections: Sequence[RenewableSection], markets: Sequence[Supply], context: Context
) -> tuple[list[Supply], list[Plant]]:
    """Return the plants' supplies, and the plants of open size with their positions among those supplies."""
    supplies, plants = list[Supply](), list[Plant]()
    for number, section in enumerate(sections, 1):
        place = f"renewables[{number}]"
        bus, column = context.bus(section.bus, f"{place}.bus"), context.column(section.profile, f"{place}.profile")
        meter, new_mw = place if section.feed_in_price else None, _most_new_mw(section, place, context)
        existing = Supply(place, "renewable", bus, 0.0, section.capacity_mw or 0.0, availability=column)
        existing = replace(existing, growth=as_growth(section.growth), feed_in_meter=meter)
        if existing.max_mw or not new_mw:
            supplies.append(existing)
        if section.cost_per_kw and new_mw:
            plant = Plant(
                label=place,
                name=section.name or "renewable plant",
                supply=len(supplies),
                cost_per_mw=1000 * section.cost_per_kw,
                max_mw=new_mw,
                min_mw=section.new_mw or 0.0,
                fixed_om_per_mw_year=1000 * section.fixed_om_per_kw_year,
            )
            plants.append(plant)
            supplies.append(replace(existing, label=f"{place} new", max_mw=new_mw))
        shared = _shares_export_limit(section, [each for each in markets if each.bus == bus], place, context)
        if section.feed_in_price:
            sale = replace(existing, label=f"{place} feed-in", kind="feed_in", shares_export_limit=shared)
            price = Polynomial(linear=section.feed_in_price)
            supplies.append(replace(sale, min_mw=-existing.max_mw - new_mw, max_mw=0.0, cost=price))
    return supplies, plants


def _most_new_mw(section: RenewableSection, place: str, context: Context) -> float:
    if section.cost_per_kw is None:
        if given := [key for key in ("max_mw", "new_mw", "fixed_om_per_kw_year") if getattr(section, key)]:
            raise context.error(f"{place}.{given[0]}", "this is for a plant that may be built. Add its cost_per_kw.")
        if section.capacity_mw is None:
            raise context.error(
                f"{place}.capacity_mw", "this key is required, unless cost_per_kw makes the size a decision. Add one."
            )
        return 0.0
    if section.max_mw is None and section.new_mw is None:
        raise context.error(f"{place}.max_mw", "a plant with cost_per_kw needs the most that may be built. Add it.")
    if (section.new_mw or 0.0) > (section.max_mw or math.inf):
        raise context.error(f"{place}.new_mw", f"it is above max_mw, which is {section.max_mw:g}. Change one of them.")
    return section.max_mw or 0.0 if section.new_mw is None else section.new_mw


def _shares_export_limit(section: RenewableSection, markets: Sequence[Supply], place: str, context: Context) -> bool:
    """Return whether the plant's feed-in counts against an export limit of the markets at its bus."""
    limit = -sum(each.min_mw for each in markets) if markets else math.inf
    if section.shares_export_limit and not (section.feed_in_price and math.isfinite(limit)):
        raise context.error(
            f"{place}.shares_export_limit",
            "this needs a feed_in_price, and a market's export_limit_mw at the plant's bus. Add them, or remove it.",
        )
    if section.shares_export_limit is None and section.feed_in_price and math.isfinite(limit):
        context.warnings.append(
            f"{place}: what is sold at its feed_in_price does not count against the export limit of {limit:g} MW. Set "
            "shares_export_limit = true if it passes the same connection, or false if it has its own."
        )
    return bool(section.shares_export_limit)
