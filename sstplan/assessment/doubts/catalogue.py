"""The usual doubts: the range of each, the studies that it concerns, and how it changes a study."""

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from sstplan.arrays import Floats
from sstplan.assessment.replay.forecast import Forecast
from sstplan.study.billing import Billing
from sstplan.study.planning.markets import price_of
from sstplan.study.planning.study import Study
from sstplan.study.planning.supply_and_demand import scaled_cost

CAPITAL_COST, FORECAST = "capital_cost", "forecast"
RECENT_DAYS = 14
"""The doubt on the forecast takes the mean of so many days, unless the replay has a forecast of its own."""


@dataclass(frozen=True)
class Doubt:
    """Its values multiply the study's figures, except that the forecast's are its error."""

    name: str
    change: Callable[[Study, float], Study]
    adverse: float
    favourable: float
    worst: float
    best: float
    """A break-even is looked for as far as these two."""
    as_studied: float = 1.0


def doubts_of(study: Study, forecast: Forecast, built: Collection[str], has_capital: bool) -> Iterator[Doubt]:
    """Yield the doubts that concern a plan whose units are of the `built` technologies."""
    technologies = [study.technologies[name] for name in built]
    if any(np.ptp(study.profiles.all_days.columns[each], axis=1).any() for each in _read(study, _market_prices(study))):
        yield Doubt("spreads", _with_spreads, 0.75, 1.25, 0.0, 4.0)
    if study.demands or any(each.kind != "market" for each in study.supplies):
        yield Doubt("energy_prices", _with_energy_prices, 0.8, 1.2, 0.1, 4.0)
    if study.demand_charges:
        yield Doubt("demand_charges", _with_demand_charges, 0.8, 1.2, 0.0, 4.0)
    if study.reserves and technologies:
        yield Doubt("reserve_prices", _with_reserve_prices, 0.5, 1.25, 0.0, 4.0)
    if has_capital:
        yield Doubt(CAPITAL_COST, _with_capital_costs, 1.2, 0.8, 20.0, 0.0)
    if any(any(each.idle) or any(each.cycle) for each in technologies):
        yield Doubt("ageing", _with_ageing, 1.25, 0.75, 4.0, 0.0)
    if technologies:
        whole = 1 / max(each.availability for each in technologies)
        yield Doubt("availability", _with_availability, 0.95, whole, 0.1, whole)
    if technologies and study.profiles.dated and len(study.profiles.all_days.labels) > 1:
        yield Doubt(FORECAST, lambda same, _: same, 1.0, 0.0, 1.0, 0.0, forecast.error)


def forecast_with_error(study: Study, own: Forecast, error: float) -> Forecast:
    """Return the replay's own forecast with this error, or else the mean of recent days."""
    recent_days = own.recent_days if own.error else min(RECENT_DAYS, len(study.profiles.all_days.labels) - 1)
    return replace(own, error=error, recent_days=recent_days)


def _market_prices(study: Study) -> list[str]:
    return [each.price for each in study.supplies if each.kind == "market" and each.price]


def _read(study: Study, names: Iterable[str]) -> set[str]:
    """Return the columns that any future reads for these names."""
    return {future.column(name) for name in names for future in study.futures}


def _with_columns(study: Study, columns: dict[str, Floats], change: str) -> Study:
    """Return the study with other prices. Its fingerprint changes, since its days without storage do."""
    days = replace(study.profiles.all_days, columns={**study.profiles.all_days.columns, **columns})
    planned, rows = study.profiles.days, {label: row for row, label in enumerate(days.labels)}
    whole = planned is study.profiles.all_days
    planned = days if whole else days.take(np.array([rows[each] for each in planned.labels]), planned.weights)
    profiles = replace(study.profiles, days=planned, all_days=days)
    return replace(study, profiles=profiles, fingerprint=f"{study.fingerprint}, {change}")


def _with_spreads(study: Study, factor: float) -> Study:
    """Move each market's prices from their daily mean. A tariff's move from its whole mean, which keeps its periods."""
    days, fixed, columns = study.profiles.all_days, _read(study, study.known_columns), {}
    for name in _read(study, _market_prices(study)):
        mean = days.columns[name].mean(axis=None if name in fixed else 1, keepdims=True)
        columns[name] = mean + factor * (days.columns[name] - mean)
    for future in study.futures:
        for market in (each for each in study.connections if each.import_limit_mw > 0):
            own = future.own_days(replace(days, columns={**days.columns, **columns}))
            buying, selling = (study.supplies[each] for each in (market.purchase, market.sale))
            if selling.price:
                columns[future.column(selling.price)] = np.minimum(price_of(selling, own), price_of(buying, own))
            elif buying.price and market.export_limit_mw > 0:
                columns[future.column(buying.price)] = np.maximum(price_of(selling, own), price_of(buying, own))
    return _with_columns(study, columns, f"spreads {factor}")


def _with_energy_prices(study: Study, factor: float) -> Study:
    """Multiply every market's price and generator's cost. A feed-in price is a contract, and stays."""

    def billed(billing: Billing) -> Billing:
        netting = billing.net_metering
        return replace(
            billing,
            tiers=tuple(each._replace(rise=factor * each.rise) for each in billing.tiers),
            net_metering=netting and netting.model_copy(update={"surplus_price": factor * netting.surplus_price}),
        )

    supplies = [
        each if each.kind == "feed_in" else replace(each, cost=scaled_cost(each.cost, factor))
        for each in study.supplies
    ]
    names = _read(study, [each.price for each in supplies if each.price])
    columns = {name: factor * study.profiles.all_days.columns[name] for name in names}
    study = replace(study, supplies=tuple(supplies), billings=tuple(map(billed, study.billings)))
    return _with_columns(study, columns, f"energy prices {factor}")


def _with_demand_charges(study: Study, factor: float) -> Study:
    charges = tuple(each.scaled(np.full(len(each.month), factor)) for each in study.demand_charges)
    return _with_columns(replace(study, demand_charges=charges), {}, f"demand charges {factor}")


def _with_reserve_prices(study: Study, factor: float) -> Study:
    return replace(
        study,
        reserves=tuple(
            replace(each, paid_hours=each.paid_hours / factor if factor else np.inf) for each in study.reserves
        ),
    )


def _with_capital_costs(study: Study, factor: float) -> Study:
    """Multiply the cost of all that is built: units, sites, plants and upgrades."""
    study = study.with_technologies(
        lambda each: replace(
            each,
            energy_cost_per_kwh=factor * each.energy_cost_per_kwh,
            power_cost_per_kw=factor * each.power_cost_per_kw,
        )
    )
    sites = {bus: replace(site, cost=factor * site.cost) for bus, site in study.limits.sites.items()}
    return replace(
        study,
        limits=replace(study.limits, sites=sites),
        plants=tuple(replace(each, cost_per_mw=factor * each.cost_per_mw) for each in study.plants),
        upgrades=tuple(replace(each, cost_per_mw=factor * each.cost_per_mw) for each in study.upgrades),
    )


def _with_ageing(study: Study, factor: float) -> Study:
    return study.with_technologies(lambda each: each.ageing_faster(factor))


def _with_availability(study: Study, factor: float) -> Study:
    return study.with_technologies(lambda each: replace(each, availability=min(factor * each.availability, 1.0)))
