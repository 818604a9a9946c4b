"""Who offers power where, and at what cost.

Everything controllable is an *offer*: a range of MW with a convex quadratic cost, injected at a *port*. A port is a
pattern of injections at nodes: one node, the two ends of a controllable link, a market with its connection, or a demand
with its reactive power. The first ports are the nodes, in their order.

A *part* is what one owner offers at one cost. Linear parts at one bus and one price make one offer, and share its
output in proportion to their ranges.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sstplan.arrays import Flags, Floats, Ints
from sstplan.grid.flows import flow_range_mw
from sstplan.grid.network import BusId, Piecewise, Polynomial
from sstplan.grid.radial import reactive_demand
from sstplan.planning.model.constraints import Constraints
from sstplan.planning.model.features import meters_of
from sstplan.planning.model.rows import CONNECTION, FEED_IN, METER, REACTIVE, UPGRADE, Node
from sstplan.study.planning.scenarios import Scenarios
from sstplan.study.planning.study import Study


class Kind(IntEnum):
    GENERATION = 0
    MARKET = 1
    LOST_LOAD = 2
    DC_LINE = 3
    FREE_BRANCH = 4
    UPGRADE = 5
    STORE = 6
    METER = 7


@dataclass(frozen=True, eq=False)
class Offers:
    kind: Ints
    owner: Ints
    """The position of the supply, bus, line, branch or meter that makes it; of the first, if several share it."""
    port: Ints
    lower: Floats
    upper: Floats
    price: Floats
    curvature: Floats
    """An hour at `x` MW costs `price * x + curvature * x²`."""

    def cost(self, output: Floats) -> Floats:
        return output * (self.price + self.curvature * output)

    def extended(self, port: int, lower: Floats, upper: Floats, price: Floats) -> "Offers":
        """Return these offers and further ones at a port. Their arrays are by step and offer, for one scenario."""
        count = price.shape[1]
        kind, owner, ports = (
            np.append(own, [new] * count)
            for own, new in ((self.kind, Kind.GENERATION), (self.owner, -1), (self.port, port))
        )
        pairs = (self.lower, lower), (self.upper, upper), (self.price, price), (self.curvature, 0 * price)
        return Offers(kind, owner, ports, *(np.concatenate([own, more[None]], axis=2) for own, more in pairs))


@dataclass(frozen=True, eq=False)
class Parts:
    kind: Ints
    owner: Ints
    offer: Ints
    lower: Floats
    share: Floats
    """Of its offer's range."""
    span: Floats
    segments: tuple[Ints, ...]
    """Of the supplies that have several: the first of each, then the second, and so on. Those with most come first."""

    def filled(self, offers: Offers, output: Floats, parts: Ints, scenarios: slice) -> Floats:
        """The output of each of these above its least."""
        above = (output[scenarios] - offers.lower[scenarios]).take(self.offer[parts], axis=2)
        return above * self.share[scenarios].take(parts, axis=2)

    def by_owner(self, offers: Offers, output: Floats, parts: Ints, owners: int, scenarios: slice) -> Floats:
        own = self.lower[scenarios].take(parts, axis=2) + self.filled(offers, output, parts, scenarios)
        return _summed(own, self.owner[parts], owners)

    def overstated(self, offers: Offers, output: Floats, scenarios: slice) -> Floats:
        """An interior point uses a little of a dearer segment before a cheaper is full. A real plant does not."""
        excess, price = np.zeros(output[scenarios].shape[:2]), offers.price[scenarios]
        if not self.segments:
            return excess
        filled = [self.filled(offers, output, each, scenarios) for each in self.segments]
        left = filled[0].copy()
        for each in filled[1:]:
            left[:, :, : each.shape[2]] += each
        for parts, used in zip(self.segments, filled, strict=True):
            in_order = np.clip(left := left[:, :, : len(parts)], 0, self.span[scenarios].take(parts, axis=2))
            excess += np.einsum("stj,stj->st", used - in_order, price.take(self.offer[parts], axis=2))
            left = left - in_order
        return excess


class Offered(NamedTuple):
    offers: Offers
    parts: Parts
    ports: sparse.csc_array
    """Node by port: what one MW of an offer injects."""
    unlimited: Flags
    """The offers with a stand-in for a limit."""
    constant: Floats
    """The cost of an hour at no output, by scenario."""


class _Group(NamedTuple):
    """Parts of one sort. The values need only broadcast to scenario, step and part."""

    kind: Sequence[Kind]
    owner: Sequence[int]
    port: Sequence[int]
    lower: Floats | float
    upper: Floats | float
    price: Floats | float = 0.0
    curvature: Floats | float = 0.0
    alike: Sequence[Hashable] = ()
    """For the first so many: a key that parts share if they can be merged, or None."""


def offered(
    scenarios: Scenarios,
    constraints: Constraints,
    demand: Floats,
    output_range: tuple[Floats, Floats],
    loss: Floats,
    unlimited_mw: float,
) -> Offered:
    """`demand` is what can be shed at each bus, and `loss` the cost of an hour's squared flow on each branch."""
    ports = _Ports(constraints)
    supplied, constant = _supplies(scenarios, *output_range, ports)
    groups = [supplied, _lost_load(demand, ports), *_links(loss, ports), *_upgrades(constraints), *_stores(ports)]
    groups += _meters(ports)
    kinds, owners, own_ports, *values, _ = zip(*groups, strict=True)
    kind, owner, port = (np.fromiter(chain(*each), np.intp) for each in (kinds, owners, own_ports))
    shapes = [(*demand.shape[:2], len(each)) for each in kinds]
    low, high, price, curvature = (
        np.concatenate(list(map(np.broadcast_to, each, shapes)), axis=2, dtype=np.float64) for each in values
    )
    unlimited = np.isinf(low.min(axis=(0, 1))) | np.isinf(high.max(axis=(0, 1)))
    low, high = np.maximum(low, -unlimited_mw, out=low), np.minimum(high, unlimited_mw, out=high)

    leader, firsts = np.arange(len(kind)), dict[Hashable, int]()
    for row, key in enumerate(supplied.alike):
        leader[row] = row if key is None or unlimited[row] else firsts.setdefault(key, row)
    kept, merged = np.unique(leader, return_inverse=True)
    lower, upper = (_summed(each, merged, len(kept)) for each in (low, high))
    offers = Offers(kind[kept], owner[kept], port[kept], lower, upper, price.take(kept, 2), curvature.take(kept, 2))
    span, whole = high - low, upper - lower
    share = span / np.where(whole > 0, whole, 1).take(merged, axis=2)
    parts = Parts(kind, owner, merged, low, share, span, _by_rank(owner[: len(supplied.kind)]))
    return Offered(offers, parts, ports.matrix(), unlimited[kept], constant)


def _by_rank(owner: Ints) -> tuple[Ints, ...]:
    """`Parts.segments`, from the supplies' parts."""
    _, first, count = np.unique(owner, return_index=True, return_counts=True)
    order = np.argsort(-count, kind="stable")[: np.count_nonzero(count > 1)]
    return tuple(first[order][count[order] > rank] + rank for rank in range(count[order].max(initial=0)))


def _summed(values: Floats, group: Ints, groups: int) -> Floats:
    members = sparse.csr_array((np.ones(len(group)), (np.arange(len(group)), group)), shape=(len(group), groups))
    periods = values.shape[0] * values.shape[1]
    return np.ascontiguousarray(values.reshape(periods, len(group)) @ members).reshape(*values.shape[:2], groups)


class _Ports:
    def __init__(self, constraints: Constraints) -> None:
        self.constraints, self.patterns = constraints, [{node: 1.0} for node in range(constraints.nodes)]

    def add(self, pattern: dict[int, float]) -> int:
        self.patterns.append(pattern)
        return len(self.patterns) - 1

    def at(self, bus: BusId, also: Mapping[Node, float]) -> int:
        """Return the port of the bus, with a share at each of those further nodes that a constraint names."""
        position, known = self.constraints.study.network.index[bus], self.constraints.node
        further = {known[name]: share for name, share in also.items() if name in known}
        return self.add({position: 1.0, **further}) if further else position

    def matrix(self) -> sparse.csc_array:
        entries = [(value, node, port) for port, each in enumerate(self.patterns) for node, value in each.items()]
        values, *places = zip(*entries, strict=True)
        return sparse.csc_array((values, tuple(places)), shape=(self.constraints.nodes, len(self.patterns)))


def _supplies(scenarios: Scenarios, lower: Floats, upper: Floats, ports: _Ports) -> tuple[_Group, Floats]:
    """One part per cost segment, each measured from its point nearest zero; and the hourly cost at zero output."""
    supplies, factor = scenarios.study.supplies, scenarios.cost_factor()
    costs = [_segments(each.cost) for each in supplies]
    owner = [number for number, (_, segments) in enumerate(costs) for _ in segments]
    start, end, slope, curvature = np.reshape([each for _, segments in costs for each in segments], (-1, 4)).T
    kinds = [Kind.MARKET if each.kind in ("market", "feed_in") else Kind.GENERATION for each in supplies]
    own_ports = [
        ports.at(each.bus, nodes) for each, nodes in zip(supplies, _further_nodes(scenarios.study), strict=True)
    ]
    plain = [not each.price and kind == Kind.GENERATION for each, kind in zip(supplies, kinds, strict=True)]
    for plant in scenarios.study.plants:
        plain[plant.supply] = False
    low, high = (each.take(owner, axis=2).clip(start, end) - np.clip(0, start, end) for each in (lower, upper))
    series = scenarios.series_price().take(owner, axis=2) if any(each.price for each in supplies) else 0.0
    group = _Group(
        [kinds[each] for each in owner],
        owner,
        [own_ports[each] for each in owner],
        low,
        high,
        (slope + series) * factor[:, :, owner],
        curvature * factor[:, :, owner],
        [
            (own_ports[each], price) if plain[each] and not curved else None
            for each, price, curved in zip(owner, slope.tolist(), curvature.tolist(), strict=True)
        ],
    )
    return group, factor[:, 0] @ [at_zero for at_zero, _ in costs]


def _further_nodes(study: Study) -> list[dict[Node, float]]:
    """Return what one MW of each supply injects beside its bus: at a connection, and at the meters that read it."""
    found: list[dict[Node, float]] = [{(FEED_IN, each.feed_in_meter): 1.0} for each in study.supplies]
    for nodes, supply in zip(found, study.supplies, strict=True):
        if supply.kind == "market" or supply.shares_export_limit:
            nodes[CONNECTION, supply.bus] = 1.0
    for meter in meters_of(study):
        for row, weight in meter.weights.items():
            found[row][METER, meter.name] = weight / meter.scale
    return found


@lru_cache(maxsize=4096)
def _segments(cost: Polynomial | Piecewise) -> tuple[float, list[tuple[float, float, float, float]]]:
    """The cost at zero, and (start, end, slope, curvature) of each segment. A piecewise cost is its highest line."""
    if isinstance(cost, Polynomial):
        return cost.constant, [(-np.inf, np.inf, cost.linear, cost.quadratic)]
    highest: list[tuple[float, float, float]] = []
    for slope, intercept in sorted(cost.lines):
        start = -np.inf
        while highest:
            last_start, last_slope, last_intercept = highest[-1]
            if slope > last_slope and (start := (last_intercept - intercept) / (slope - last_slope)) > last_start:
                break
            highest.pop()
            start = -np.inf
        highest.append((start, slope, intercept))
    ends = [start for start, _, _ in highest[1:]] + [np.inf]
    segments = [(start, end, slope, 0.0) for (start, slope, _), end in zip(highest, ends, strict=True)]
    return max(intercept for _, intercept in cost.lines), segments


def _lost_load(demand: Floats, ports: _Ports) -> _Group:
    study = ports.constraints.study
    buses, mvar_per_mw = [study.network.index[each.bus] for each in study.demands], reactive_demand(study.network)[0]
    own = [ports.at(each.bus, {(REACTIVE, each.bus): mvar_per_mw[buses[k]]}) for k, each in enumerate(study.demands)]
    most = np.maximum(demand.take(buses, axis=2), 0)
    return _Group([Kind.LOST_LOAD] * len(buses), buses, own, 0.0, most, study.value_of_lost_load)


def _links(loss: Floats, ports: _Ports) -> Iterator[_Group]:
    network = ports.constraints.study.network

    def port(start: BusId, end: BusId, received: float) -> int:
        pattern = {network.index[start]: -1.0}
        return ports.add(pattern | {network.index[end]: pattern.get(network.index[end], 0.0) + received})

    for row, line in enumerate(network.dc_lines):
        own = port(line.from_bus, line.to_bus, 1 - line.loss_share)
        yield _Group([Kind.DC_LINE], [row], [own], line.min_mw, line.max_mw)
    for row in ports.constraints.flows.free_branches.tolist():
        branch = network.branches[row]
        own = port(branch.from_bus, branch.to_bus, 1.0)
        yield _Group([Kind.FREE_BRANCH], [row], [own], *flow_range_mw(branch, network.base_mva), 0.0, loss[row])


def _upgrades(constraints: Constraints) -> Iterator[_Group]:
    """The use of each in a step."""
    for number, each in enumerate(constraints.study.upgrades):
        node = constraints.node[UPGRADE, number]
        yield _Group([Kind.UPGRADE], [number], [node], each.max_mw * each.built, each.max_mw)


def _stores(ports: _Ports) -> Iterator[_Group]:
    """The discharge, the charge and the content of each."""
    network = ports.constraints.study.network
    for number, store in enumerate(network.stores):
        bus, most = network.index[store.bus], np.array([store.discharge_mw, store.charge_mw, store.energy_mwh])
        own = [bus, ports.add({bus: -1.0}), ports.add({})]
        yield _Group([Kind.STORE] * 3, [number] * 3, own, 0.0, most, np.array([store.cost_per_mwh, 0.0, 0.0]))


def _meters(ports: _Ports) -> Iterator[_Group]:
    """Yield an offer for each meter that has a node. Its output is what that meter reads, over the meter's scale."""
    for number, meter in enumerate(meters_of(ports.constraints.study)):
        if (node := ports.constraints.node.get((METER, meter.name))) is not None:
            yield _Group([Kind.METER], [number], [ports.add({node: -1.0})], -np.inf, np.inf)
