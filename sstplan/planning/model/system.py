"""The power system in every scenario, as arrays: who offers power where, at what cost, and what the lines carry.

Everything controllable is an *offer*: a range of MW with a convex quadratic cost, injected at a *port*. A port is a
bus, or the two ends of a controllable link. Arrays are by scenario, step, then element; units are MW and hours.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
from scipy import sparse

from sstplan.arrays import Flags, Floats, Ints
from sstplan.grid.flows import Flows, flow_range_mw
from sstplan.grid.network import Piecewise, Polynomial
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


class System:
    def __init__(self, scenarios: Scenarios, scale: tuple[float, float] | None = None) -> None:
        """A part of the scenarios takes as `scale` the `size_mw` and `unlimited_mw` of the whole."""
        study, network = scenarios.study, scenarios.study.network
        self.scenarios = scenarios
        self.flows = Flows(network)
        self.steps, self.step_hours = scenarios.days.steps, scenarios.days.step_hours
        self.weight: Floats = scenarios.probability * self.step_hours
        """Hours per average day that one step of each scenario stands for."""
        loss = np.array([study.loss_price * max(branch.r, 0) / network.base_mva for branch in network.branches])
        self.line_loss: Floats = loss[self.flows.lines]
        demand = scenarios.demand_mw()
        self.demand: Floats = demand + [bus.constant_mw for bus in network.buses]
        for line in network.dc_lines:
            self.demand[:, :, network.index[line.to_bus]] += line.loss_mw
        lower, upper = scenarios.output_range_mw()
        self.size_mw, self.unlimited_mw = scale or _scale(study, self.demand, np.maximum(-lower, upper))
        """The order of magnitude of the powers that matter, and the stand-in for no limit."""
        self.ports = _ports(study, self.flows.free_branches)
        """Bus by port: what one MW of an offer injects."""
        supplied, self.constant = _supply_offers(scenarios, lower, upper)
        parts = [*supplied, *_lost_load_offers(study, demand), *_link_offers(study, self.flows.free_branches, loss)]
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
        self._parts = _Parts(np.array(kind), np.array(owner), merged, low, high - low)
        self.unlimited: Flags = np.isin(kept, unlimited)
        low, high = (_summed(each, merged, len(kept)) for each in (low, high))
        price, curvature = (np.ascontiguousarray(each[:, :, kept]) for each in (price, curvature))
        self.offers = Offers(
            np.array(kind)[kept], np.array(owner)[kept], np.array(port)[kept], low, high, price, curvature
        )

    @cached_property
    def offer_injection(self) -> sparse.csr_array:
        """Offer by bus."""
        return sparse.csr_array(self.ports[:, self.offers.port].T)

    def injection(self, output: Floats) -> Floats:
        """Net injection at each bus, before storage."""
        return (output.reshape(-1, output.shape[2]) @ self.offer_injection).reshape(self.demand.shape) - self.demand

    def offer_prices(self, nodal: Floats) -> Floats:
        """What one MW of each offer earns."""
        return (nodal.reshape(-1, nodal.shape[2]) @ self.offer_injection.T).reshape(self.offers.price.shape)

    def costs(self, output: Floats, flow: Floats) -> dict[str, Floats]:
        """The cost of a day in each scenario, by part."""
        by_offer = self.offers.cost(output).sum(axis=1) * self.step_hours
        part = {kind: by_offer[:, self.offers.kind == kind].sum(axis=1) for kind in Kind}
        return {
            "generation": part[Kind.GENERATION] + 24 * self.constant,
            "market": part[Kind.MARKET],
            "losses": (flow**2 @ self.line_loss).sum(axis=1) * self.step_hours + part[Kind.FREE_BRANCH],
            "lost_load": part[Kind.LOST_LOAD],
        }

    def by_owner(self, output: Floats, kinds: tuple[Kind, ...], owners: int) -> Floats:
        """Output summed over each owner's offers."""
        parts, span = self._parts, self.offers.upper - self.offers.lower
        chosen = np.isin(parts.kind, kinds)
        share = (output - self.offers.lower) / np.where(span > 0, span, 1)
        own = parts.lower[:, :, chosen] + parts.span[:, :, chosen] * share[:, :, parts.offer[chosen]]
        return _summed(own, parts.owner[chosen], owners)

    def branch_flows(self, output: Floats, flow: Floats) -> Floats:
        """The flow on every branch of the network, in its order."""
        every = self.by_owner(output, (Kind.FREE_BRANCH,), len(self.scenarios.study.network.branches))
        every[:, :, self.flows.lines] = flow
        return every


_Value = Floats | float
_Offer = tuple[Kind, int, int, _Value, _Value, _Value, _Value, Hashable]
"""The fields of `Offers`, then a key that offers share if they can be merged, or None."""


def _summed(values: Floats, group: Ints, groups: int) -> Floats:
    members = sparse.csr_array((np.ones(len(group)), (np.arange(len(group)), group)), shape=(len(group), groups))
    periods = values.shape[0] * values.shape[1]
    return np.ascontiguousarray(values.reshape(periods, len(group)) @ members).reshape(*values.shape[:2], groups)


def _stacked(values: tuple[_Value, ...], shape: tuple[int, ...]) -> Floats:
    return np.ascontiguousarray(np.moveaxis(np.array([np.broadcast_to(each, shape) for each in values], float), 0, 2))


def _scale(study: Study, demand: Floats, reach: Floats) -> tuple[float, float]:
    peak, storage = float(np.abs(demand).sum(axis=2).max()), _storage_reach(study)
    reach = reach.max(axis=(0, 1))
    supply = float(reach[np.isfinite(reach)].sum())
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
    return max(cap for cap in caps if np.isfinite(cap)) + fixed + limits.least_unit[0]


def _ports(study: Study, free_branches: Ints) -> sparse.csc_array:
    network = study.network
    links = [(line.from_bus, line.to_bus, 1 - line.loss_share) for line in network.dc_lines]
    links += [(network.branches[row].from_bus, network.branches[row].to_bus, 1.0) for row in free_branches]
    matrix = sparse.eye_array(len(network.buses), len(network.buses) + len(links), format="lil")
    for port, (start, end, received) in enumerate(links, len(network.buses)):
        matrix[network.index[start], port] -= 1
        matrix[network.index[end], port] += received
    return matrix.tocsc()


def _supply_offers(scenarios: Scenarios, lower: Floats, upper: Floats) -> tuple[list[_Offer], Floats]:
    """One offer per cost segment, each measured from its point nearest zero; and the hourly cost at zero output."""
    offers: list[_Offer] = []
    factor, series = scenarios.cost_factor(), scenarios.series_price()
    constant = np.zeros(len(scenarios))
    for index, supply in enumerate(scenarios.study.supplies):
        kind = Kind.MARKET if supply.kind == "market" else Kind.GENERATION
        at_zero, segments = _segments(supply.cost)
        constant += at_zero * factor[:, 0, index]
        for start, end, slope, curvature in segments:
            low, high = (np.clip(bound[:, :, index], start, end) - np.clip(0, start, end) for bound in (lower, upper))
            price, curve = (slope + series[:, :, index]) * factor[:, :, index], curvature * factor[:, :, index]
            alike = None if curvature or kind == Kind.MARKET else (supply.bus, slope)
            offers.append((kind, index, scenarios.study.network.index[supply.bus], low, high, price, curve, alike))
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


def _lost_load_offers(study: Study, demand: Floats) -> list[_Offer]:
    return [
        (Kind.LOST_LOAD, bus, bus, 0.0, np.maximum(demand[:, :, bus], 0), study.value_of_lost_load, 0.0, None)
        for bus in (study.network.index[each.bus] for each in study.demands)
    ]


def _link_offers(study: Study, free_branches: Ints, loss: Floats) -> list[_Offer]:
    network = study.network
    links = [(Kind.DC_LINE, row, line.min_mw, line.max_mw, 0.0) for row, line in enumerate(network.dc_lines)]
    links += [
        (Kind.FREE_BRANCH, row, *flow_range_mw(network.branches[row], network.base_mva), loss[row])
        for row in free_branches.tolist()
    ]
    return [
        (kind, row, port, lower, upper, 0.0, curvature, None)
        for port, (kind, row, lower, upper, curvature) in enumerate(links, len(network.buses))
    ]
