"""What each column means to a planning study, for the choice of representative days."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from sstplan.arrays import Floats
from sstplan.grid.network import BusId, Generator, Network
from sstplan.series.days import Days
from sstplan.series.emphasis import Emphasis
from sstplan.study.planning.schema import NetworkSection
from sstplan.study.planning.study import Demand, Future, Supply


def emphasis(
    demands: Sequence[Demand],
    supplies: Sequence[Supply],
    generators: Sequence[Generator],
    section: NetworkSection,
    prices: Sequence[str],
    days: Days,
) -> Emphasis:
    net_load: dict[str, float] = defaultdict(float)
    for _, column, mw in _loads(demands, supplies):
        net_load[column] += mw
    for generator in generators:
        if section.availability and generator.name in days.columns:
            net_load[generator.name] -= section.availability_scale
        elif generator.availability:
            net_load[generator.availability] -= generator.max_mw
    return Emphasis(dict(net_load), tuple(dict.fromkeys([*(each.price for each in supplies if each.price), *prices])))


def over_futures(meaning: Emphasis, futures: Sequence[Future]) -> Emphasis:
    """Return what the columns mean if futures read their own: every price counts, and the net load is the expected."""
    if not any(future.columns for future in futures):
        return meaning
    net_load: dict[str, float] = defaultdict(float)
    for future in futures:
        for name, mw in meaning.mw_per_unit.items():
            net_load[future.column(name)] += future.probability * mw
    own_prices = (future.column(name) for name in meaning.prices for future in futures)
    return Emphasis(dict(net_load), tuple(dict.fromkeys([*meaning.prices, *own_prices])))


def _loads(demands: Sequence[Demand], supplies: Sequence[Supply]) -> Iterator[tuple[BusId, str, float]]:
    yield from ((each.bus, each.column, each.mw) for each in demands if each.column is not None)
    yield from ((each.bus, each.availability, -each.max_mw) for each in supplies if each.availability is not None)


def congestion(network: Network, demands: Sequence[Demand], supplies: Sequence[Supply], days: Days) -> Floats | None:
    """By day: the MWh by which lines would be overloaded with no curtailment, if other plant shared the rest."""
    if not network.branches:
        return None
    from sstplan.grid.flows import flows_of

    flows, names, share = flows_of(network), list(days.columns), np.zeros(len(network.buses))
    for each in supplies:
        share[network.index[each.bus]] += 0 if each.availability else min(each.max_mw, 1e9)
    pattern = np.zeros((len(names), len(share)))
    for bus, column, mw in _loads(demands, supplies):
        pattern[names.index(column), network.index[bus]] -= mw
    moved = flows.change(pattern - np.outer(pattern.sum(axis=1), share / (share.sum() or 1)))
    by_day = np.stack([days.columns[name] for name in names], axis=2) if names else np.zeros((len(days.labels), 1, 0))
    return np.array(
        [
            np.maximum(np.maximum((flow := day @ moved) - flows.upper_mw, flows.lower_mw - flow), 0).sum()
            for day in by_day
        ]
    )
