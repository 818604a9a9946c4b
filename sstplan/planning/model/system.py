"""The power system in every scenario, as arrays: who offers power where, at what cost, and what the lines carry.

Everything controllable is an *offer*: a range of MW with a convex quadratic cost, injected at a *port*. A port is a
pattern of injections at nodes: one node, the two ends of a controllable link, a market with its meter, or a demand
with its reactive power. The first ports are the nodes, in their order.
Arrays are by scenario, step, then element; units are MW and hours.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from sstplan.arrays import Flags, Floats, Ints
from sstplan.grid.flows import flow_range_mw, flows_of
from sstplan.grid.network import BusId, Piecewise, Polynomial
from sstplan.grid.radial import reactive_demand
from sstplan.parallel.threads import in_parts
from sstplan.planning.model.constraints import METER, REACTIVE, UPGRADE, Constraints, Node
from sstplan.planning.model.peaks import Peaks, peaks_of
from sstplan.planning.model.stores import Stores
from sstplan.study.planning.scenarios import Scenarios
from sstplan.study.planning.study import Study

UNLIMITED_FACTOR = 20
"""What has no limit is given one of this many times everything finite in the study; reaching it is an error."""


class Kind(IntEnum):
    GENERATION = 0
    MARKET = 1
    LOST_LOAD = 2
    DC_LINE = 3
    FREE_BRANCH = 4
    UPGRADE = 5
    STORE = 6


@dataclass(frozen=True, eq=False)
class Offers:
    kind: Ints
    owner: Ints
    """The position of the supply, bus, DC line or branch that makes the offer; of the first, if several share it."""
    port: Ints
    lower: Floats
    upper: Floats
    price: Floats
    curvature: Floats
    """An hour at `x` MW costs `price * x + curvature * x²`."""

    def cost(self, output: Floats) -> Floats:
        return output * (self.price + self.curvature * output)


@dataclass(frozen=True, eq=False)
class _Parts:
    """The offers before merging."""

    kind: Ints
    owner: Ints
    offer: Ints
    lower: Floats
    span: Floats
    segments: Ints
    """Those that are one of several of a supply's cost, in order."""


class System:
    threads = 1
    """That may share the arithmetic on its arrays."""

    def __init__(self, scenarios: Scenarios, scale: tuple[float, float] | None = None) -> None:
        """A part of the scenarios takes as `scale` the `size_mw` and `unlimited_mw` of the whole."""
        study, network = scenarios.study, scenarios.study.network
        self.scenarios = scenarios
        self.flows = flows_of(network)
        self.steps, self.step_hours = scenarios.steps, scenarios.days.step_hours
        self.weight = scenarios.weight
        loss = np.array([study.loss_price * max(branch.r, 0) / network.base_mva for branch in network.branches])
        self.line_loss: Floats = loss[self.flows.lines]
        demand = scenarios.demand_mw()
        self.demand: Floats = demand + [bus.constant_mw for bus in network.buses]
        for line in network.dc_lines:
            self.demand[:, :, network.index[line.to_bus]] += line.loss_mw
        lower, upper = scenarios.output_range_mw()
        self.size_mw, self.unlimited_mw = scale or _scale(study, self.demand, np.maximum(-lower, upper))
        """The order of magnitude of the powers that matter, and the stand-in for no limit."""
        self.constraints = constraints = Constraints(study, self.flows, self.unlimited_mw)
        self.loss: Floats = np.pad(self.line_loss, (0, constraints.further))
        """An hour at a level of `x` costs `loss * x²`, for each constraint."""
        ports, self.withdrawal = _Ports(constraints), self.demand
        per_mw, constant = reactive_demand(network)
        if constraints.node:
            self.withdrawal = np.pad(self.demand, ((0, 0), (0, 0), (0, len(constraints.node))))
            for at, bus in enumerate(network.buses):
                if node := constraints.node.get((REACTIVE, bus.id)):
                    self.withdrawal[:, :, node] = demand[:, :, at] * per_mw[at] + constant[at]
        supplied, self.constant = _supply_offers(scenarios, lower, upper, ports)
        """The cost of an hour at no output, by scenario."""
        parts = [
            *supplied,
            *_lost_load_offers(study, demand, per_mw, ports),
            *_link_offers(study, self.flows.free_branches, loss, ports),
            *_upgrade_offers(study, constraints),
            *_store_offers(study, ports),
        ]
        self.ports = ports.matrix()
        """Node by port: what one MW of an offer injects."""
        kind, owner, port, *values, alike = zip(*parts, strict=True)
        low, high, price, curvature = (_stacked(each, self.demand.shape[:2]) for each in values)
        unlimited = np.flatnonzero((np.isinf(low) | np.isinf(high)).any(axis=(0, 1)))
        low, high = np.maximum(low, -self.unlimited_mw), np.minimum(high, self.unlimited_mw)

        # Linear offers at one bus and one price become one, and share its output in proportion to their ranges.
        firsts: dict[Hashable, int] = {}
        leader = [
            row if key is None or row in unlimited else firsts.setdefault(key, row) for row, key in enumerate(alike)
        ]
        kept, merged = np.unique(leader, return_inverse=True)
        counts = np.bincount(np.array(owner[: len(supplied)], dtype=int))
        segments = np.flatnonzero(counts[list(owner[: len(supplied)])] > 1)
        self._parts = _Parts(np.array(kind), np.array(owner), merged, low, high - low, segments)
        self.unlimited: Flags = np.isin(kept, unlimited)
        low, high = (_summed(each, merged, len(kept)) for each in (low, high))
        price, curvature = (np.ascontiguousarray(each[:, :, kept]) for each in (price, curvature))
        self.offers = Offers(
            np.array(kind)[kept], np.array(owner)[kept], np.array(port)[kept], low, high, price, curvature
        )

        self.stores = Stores(network.stores, np.flatnonzero(self.offers.kind == Kind.STORE), self.step_hours)

    def watching(self, pairs: Iterable[tuple[int, int]]) -> "System":
        """With these limits after outages as well."""
        scenarios = replace(self.scenarios, study=self.scenarios.study.watching(pairs))
        return System(scenarios, (self.size_mw, self.unlimited_mw))

    def with_stores_at(self, output: Floats) -> "System":
        """With the network's own storage held to what it does in this dispatch."""
        held, own = self.take(np.arange(len(self.weight))), self.stores.offers.ravel()
        held.offers.lower[:, :, own] = held.offers.upper[:, :, own] = output[:, :, own]
        held.stores = Stores((), own[:0], self.step_hours)
        return held

    def __reduce__(self) -> tuple[Any, ...]:
        return System, (self.scenarios, (self.size_mw, self.unlimited_mw))

    def take(self, rows: Ints) -> "System":
        """Some of the scenarios."""
        part = object.__new__(System)
        vars(part).update(vars(self), scenarios=self.scenarios.take(rows))
        for name in ("peaks", "feed_in"):
            vars(part).pop(name, None)
        for name in ("weight", "demand", "withdrawal", "constant"):
            setattr(part, name, getattr(self, name)[rows])
        varying = {name: getattr(self.offers, name)[rows] for name in ("lower", "upper", "price", "curvature")}
        part.offers = replace(self.offers, **varying)
        part._parts = replace(self._parts, lower=self._parts.lower[rows], span=self._parts.span[rows])
        return part

    @cached_property
    def peaks(self) -> Peaks:
        offers, upgrades = self.offers, self.scenarios.study.upgrades
        purchases, uses = (
            {int(offers.owner[offer]): offer for offer in np.flatnonzero(offers.kind == kind).tolist()}
            for kind in (Kind.MARKET, Kind.UPGRADE)
        )
        open_uses = {number: offer for number, offer in uses.items() if not upgrades[number].built}
        return peaks_of(self.scenarios, purchases, open_uses, offers.upper.max(axis=(0, 1)))

    @cached_property
    def feed_in(self) -> tuple[Ints, Floats]:
        """The offers of plants with a feed-in tariff, and by step what all their output would earn in an hour."""
        offers, supplies = self.offers, self.scenarios.study.supplies
        generation = np.flatnonzero(offers.kind == Kind.GENERATION)
        rows = (
            generation[[supplies[owner].feed_in for owner in offers.owner[generation]]]
            if len(generation)
            else generation
        )
        return rows, (offers.price[:, :, rows] * offers.upper[:, :, rows]).sum(axis=2)

    @cached_property
    def offer_injection(self) -> sparse.csr_array:
        """Offer by node."""
        return sparse.csr_array(self.ports[:, self.offers.port].T)

    def by_day(self, values: np.ndarray) -> np.ndarray:
        """From scenarios and their steps to days and theirs."""
        return values.reshape(len(values) * self.scenarios.length, self.scenarios.days.steps, *values.shape[2:])

    def injection(self, output: Floats) -> Floats:
        """Net injection at each node, before storage."""
        offered = output.reshape(-1, output.shape[2]) @ self.offer_injection
        return offered.reshape(self.withdrawal.shape) - self.withdrawal

    def by_scenario(self, function: Callable[..., Floats], *tables: Floats) -> Floats:
        """A function that takes each scenario of the tables by itself."""
        return self.in_parts(lambda rows: function(*(each[rows] for each in tables)))

    def in_parts(self, function: Callable[[slice], np.ndarray]) -> np.ndarray:
        """Of runs of scenarios, shared between threads."""
        return in_parts(function, len(self.weight), self.withdrawal[0].size + self.offers.price[0].size, self.threads)

    def offer_prices(self, nodal: Floats) -> Floats:
        """What one MW of each offer earns."""
        return (nodal.reshape(-1, nodal.shape[2]) @ self.offer_injection.T).reshape(*nodal.shape[:2], -1)

    def costs(self, output: Floats, level: Floats) -> dict[str, Floats]:
        """The cost of each day of each scenario, by part, without what peaks cost."""
        hourly, kind, (fed_in, most) = self.offers.cost(output), self.offers.kind, self.feed_in
        part = {each: hourly[:, :, kind == each].sum(axis=2) for each in Kind}
        forgone = hourly[:, :, fed_in].sum(axis=2)
        parts = {
            "generation": part[Kind.GENERATION]
            + part[Kind.STORE]
            - forgone
            + self.constant[:, None]
            - self._overstated(output),
            "market": part[Kind.MARKET] + forgone - most,
            "losses": level**2 @ self.loss + part[Kind.FREE_BRANCH],
            "lost_load": part[Kind.LOST_LOAD],
        }
        days = len(output), self.scenarios.length, -1
        return {name: values.reshape(days).sum(axis=2) * self.step_hours for name, values in parts.items()}

    def cost(self, output: Floats, level: Floats) -> float:
        """Of an average day, with the peaks."""
        running = sum(self.costs(output, level).values()) @ np.ones(self.scenarios.length) / self.scenarios.length
        return float(running @ self.scenarios.probability + self.peaks.cost @ self.peaks.sizes(output))

    def _overstated(self, output: Floats) -> Floats:
        """An interior point uses a little of a dearer segment before a cheaper is full. A real plant does not."""
        parts, rows = self._parts, self._parts.segments
        owner = np.unique(parts.owner[rows], return_inverse=True)[1]

        def excess(some: slice) -> Floats:
            filled, spans = self._by_part(output, rows, some) - parts.lower[some, :, rows], parts.span[some, :, rows]
            below = spans.cumsum(axis=2) - spans
            below -= below[:, :, owner.searchsorted(owner)]
            in_order = np.clip(_summed(filled, owner, len(rows))[:, :, owner] - below, 0, spans)
            return np.einsum("stj,stj->st", filled - in_order, self.offers.price[some, :, parts.offer[rows]])

        return in_parts(excess, len(output), 4 * self.steps * len(rows), self.threads)

    def by_owner(self, output: Floats, kinds: tuple[Kind, ...], owners: int) -> Floats:
        """Output summed over each owner's offers."""
        rows = np.flatnonzero(np.isin(self._parts.kind, kinds))
        return self.in_parts(lambda some: _summed(self._by_part(output, rows, some), self._parts.owner[rows], owners))

    def _by_part(self, output: Floats, rows: Ints, scenarios: slice) -> Floats:
        parts, offer = self._parts, self._parts.offer[rows]
        lower, upper = self.offers.lower[scenarios, :, offer], self.offers.upper[scenarios, :, offer]
        share = (output[scenarios, :, offer] - lower) / np.where(upper > lower, upper - lower, 1)
        return parts.lower[scenarios, :, rows] + parts.span[scenarios, :, rows] * share

    def branch_flows(self, output: Floats, level: Floats) -> Floats:
        """The flow on every branch of the network, in its order."""
        every = self.by_owner(output, (Kind.FREE_BRANCH,), len(self.scenarios.study.network.branches))
        every[:, :, self.flows.lines] = level[:, :, : len(self.flows.lines)]
        return every


_Value = Floats | float
_Offer = tuple[Kind, int, int, _Value, _Value, _Value, _Value, Hashable]
"""The fields of `Offers`, then a key that offers share if they can be merged, or None."""


def _summed(values: Floats, group: Ints, groups: int) -> Floats:
    members = sparse.csr_array((np.ones(len(group)), (np.arange(len(group)), group)), shape=(len(group), groups))
    periods = values.shape[0] * values.shape[1]
    return np.ascontiguousarray(values.reshape(periods, len(group)) @ members).reshape(*values.shape[:2], groups)


def _stacked(values: tuple[_Value, ...], shape: tuple[int, ...]) -> Floats:
    rows = np.empty((len(values), *shape))
    for row, each in enumerate(values):
        rows[row] = each
    return np.ascontiguousarray(np.moveaxis(rows, 0, 2))


def _scale(study: Study, demand: Floats, reach: Floats) -> tuple[float, float]:
    peak, storage = float(np.abs(demand).sum(axis=2).max()), _storage_reach(study)
    reach = reach.max(axis=(0, 1))
    supply = float(reach[np.isfinite(reach)].sum()) + sum(each.charge_mw for each in study.network.stores)
    size = peak or supply or storage or 1.0
    open_ended = {each.bus for each, most in zip(study.supplies, reach, strict=True) if np.isinf(most)}
    ratings = [(each.from_bus, each.to_bus, each.rate_mw) for each in study.network.branches]
    ratings += [(each.from_bus, each.to_bus, max(each.max_mw, -each.min_mw)) for each in study.network.dc_lines]
    carried = sum(mw for *ends, mw in ratings if np.isfinite(mw) and not open_ended.isdisjoint(ends))
    return size, UNLIMITED_FACTOR * (size + supply + storage) + 2 * carried


def _storage_reach(study: Study) -> float:
    """The most power that the limits let all storage have, counting only what they bound."""
    limits = study.limits
    free = [each for each in study.candidates if not each.fixed]
    caps = [min(limits.max_power_mw, limits.max_energy_mwh)]
    caps += [limits.budget / each.technology.capital_cost(1, 1) for each in free]
    caps += [
        sum(cap for site in limits.sites.values() if np.isfinite(cap := min(site.max_power_mw, site.max_energy_mwh)))
    ]
    fixed = sum(each.fixed[1] for each in study.candidates if each.fixed)
    fixed += study.firm.min_power_mw if study.firm else 0
    fixed += sum(each.limit_mw for each in study.reserves if np.isfinite(each.limit_mw))
    return max(cap for cap in caps if np.isfinite(cap)) + fixed + limits.least_unit[0]


class _Ports:
    def __init__(self, constraints: Constraints) -> None:
        self.constraints, self.patterns = constraints, [{node: 1.0} for node in range(constraints.nodes)]

    def add(self, pattern: dict[int, float]) -> int:
        self.patterns.append(pattern)
        return len(self.patterns) - 1

    def at(self, bus: BusId, also: Node, share: float = 1.0) -> int:
        """The bus, and with it the other node if a constraint names that."""
        position, node = self.constraints.study.network.index[bus], self.constraints.node.get(also)
        return position if node is None else self.add({position: 1.0, node: share})

    def matrix(self) -> sparse.csc_array:
        entries = [(value, node, port) for port, each in enumerate(self.patterns) for node, value in each.items()]
        values, *places = zip(*entries, strict=True)
        return sparse.csc_array((values, tuple(places)), shape=(self.constraints.nodes, len(self.patterns)))


def _supply_offers(scenarios: Scenarios, lower: Floats, upper: Floats, ports: _Ports) -> tuple[list[_Offer], Floats]:
    """One offer per cost segment, each measured from its point nearest zero; and the hourly cost at zero output."""
    offers: list[_Offer] = []
    factor, series = scenarios.cost_factor(), scenarios.series_price()
    constant = np.zeros(len(scenarios))
    for index, supply in enumerate(scenarios.study.supplies):
        kind = Kind.MARKET if supply.kind == "market" else Kind.GENERATION
        at_zero, segments = _segments(supply.cost)
        constant += at_zero * factor[:, 0, index]
        port = ports.at(supply.bus, (METER, supply.bus) if kind == Kind.MARKET else ())
        starts, ends = np.array(segments).T[:2, :, None, None]
        lows, highs = (bound[:, :, index].clip(starts, ends) - np.clip(0, starts, ends) for bound in (lower, upper))
        for (_, _, slope, curvature), low, high in zip(segments, lows, highs, strict=True):
            price, curve = (slope + series[:, :, index]) * factor[:, :, index], curvature * factor[:, :, index]
            alike = None if curvature or supply.price or supply.feed_in or kind == Kind.MARKET else (supply.bus, slope)
            offers.append((kind, index, port, low, high, price, curve, alike))
    return offers, constant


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


def _upgrade_offers(study: Study, constraints: Constraints) -> Iterator[_Offer]:
    """The use of each upgrade in a step."""
    for number, each in enumerate(study.upgrades):
        yield Kind.UPGRADE, number, constraints.node[UPGRADE, number], each.max_mw * each.built, each.max_mw, 0, 0, None


def _store_offers(study: Study, ports: _Ports) -> Iterator[_Offer]:
    for number, store in enumerate(study.network.stores):
        bus = study.network.index[store.bus]
        yield Kind.STORE, number, bus, 0, store.discharge_mw, store.cost_per_mwh, 0, None
        yield Kind.STORE, number, ports.add({bus: -1.0}), 0, store.charge_mw, 0, 0, None
        yield Kind.STORE, number, ports.add({}), 0, store.energy_mwh, 0, 0, None


def _lost_load_offers(study: Study, demand: Floats, mvar_per_mw: Floats, ports: _Ports) -> Iterator[_Offer]:
    for each in study.demands:
        bus = study.network.index[each.bus]
        port, most = ports.at(each.bus, (REACTIVE, each.bus), mvar_per_mw[bus]), np.maximum(demand[:, :, bus], 0)
        yield Kind.LOST_LOAD, bus, port, 0.0, most, study.value_of_lost_load, 0.0, None


def _link_offers(study: Study, free_branches: Ints, loss: Floats, ports: _Ports) -> Iterator[_Offer]:
    network = study.network

    def port(start: BusId, end: BusId, received: float) -> int:
        pattern = {network.index[start]: -1.0}
        return ports.add(pattern | {network.index[end]: pattern.get(network.index[end], 0.0) + received})

    for row, line in enumerate(network.dc_lines):
        yield (
            Kind.DC_LINE,
            row,
            port(line.from_bus, line.to_bus, 1 - line.loss_share),
            line.min_mw,
            line.max_mw,
            0,
            0,
            None,
        )
    for row in free_branches.tolist():
        branch = network.branches[row]
        lower, upper = flow_range_mw(branch, network.base_mva)
        yield Kind.FREE_BRANCH, row, port(branch.from_bus, branch.to_bus, 1.0), lower, upper, 0.0, loss[row], None
