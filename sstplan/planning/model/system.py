"""The power system in every scenario, as arrays: its demand, its offers and what the lines carry.

Arrays are by scenario, step, then element; units are MW and hours.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sstplan.arrays import Flags, Floats, Ints
from sstplan.finance.growth import growth_factors
from sstplan.grid.flows import flows_of
from sstplan.grid.network import Network
from sstplan.grid.radial import reactive_demand
from sstplan.parallel.threads import in_parts
from sstplan.planning.model.constraints import Constraints
from sstplan.planning.model.features import POLICIES, meters_of
from sstplan.planning.model.offers import Kind, Offered, Offers, Parts, offered
from sstplan.planning.model.period_rows import MeteredOffer, periods_of
from sstplan.planning.model.periods import Periods
from sstplan.planning.model.rows import REACTIVE
from sstplan.planning.model.stores import Stores
from sstplan.study.planning.scenarios import Scenarios
from sstplan.study.planning.study import Study

UNLIMITED_FACTOR = 20
"""What has no limit is given one of this many times everything finite in the study; reaching it is an error."""


Rearrange = Callable[[Floats], Any]


class _Tables(NamedTuple):
    demand: Floats
    withdrawal: Floats
    offered: Offered
    stores: Stores


class System:
    """Its arrays by step are built when they are first used. So a system of many years costs little to `take` from."""

    threads = 1
    """So many may share the arithmetic on its arrays."""

    def __init__(self, scenarios: Scenarios, scale: tuple[float, float] | None = None) -> None:
        """A part of the scenarios takes the `scale` of the whole."""
        study, network = scenarios.study, scenarios.study.network
        self.scenarios = scenarios
        self.flows = flows_of(network)
        self.steps, self.step_hours = scenarios.steps, scenarios.days.step_hours
        self.weight = scenarios.weight
        self._branch_loss = np.array(
            [study.loss_price * max(each.r, 0) / network.base_mva for each in network.branches]
        )
        self.line_loss: Floats = self._branch_loss[self.flows.lines]
        self.size_mw, self.unlimited_mw = self.scale = scale or _scale(scenarios)
        """The order of magnitude of the powers that matter, and the stand-in for no limit."""
        self.constraints = Constraints(study, self.flows, self.unlimited_mw)
        self.loss: Floats = np.pad(self.line_loss, (0, self.constraints.further))
        """An hour at a level of `x` costs `loss * x²`, for each constraint."""
        self._built: _Tables | None = None

    @property
    def _tables(self) -> _Tables:
        if self._built is None:
            self._built = self._build()
        return self._built

    def _build(self) -> _Tables:
        scenarios, constraints, network = self.scenarios, self.constraints, self.scenarios.study.network
        sheddable = scenarios.demand_mw()
        withdrawal = demand = sheddable + _constant_mw(network)
        if constraints.node:
            per_mw, constant = reactive_demand(network)
            withdrawal = np.pad(demand, ((0, 0), (0, 0), (0, len(constraints.node))))
            for at, bus in enumerate(network.buses):
                if node := constraints.node.get((REACTIVE, bus.id)):
                    withdrawal[:, :, node] = sheddable[:, :, at] * per_mw[at] + constant[at]
        ranges = scenarios.output_range_mw()
        found = offered(scenarios, constraints, sheddable, ranges, self._branch_loss, self.unlimited_mw)
        stores = Stores(network.stores, np.flatnonzero(found.offers.kind == Kind.STORE), self.step_hours)
        return _Tables(demand, withdrawal, found, stores)

    @property
    def demand(self) -> Floats:
        """MW at each bus, with its constant load."""
        return self._tables.demand

    @property
    def withdrawal(self) -> Floats:
        """The same at each node."""
        return self._tables.withdrawal

    @property
    def offers(self) -> Offers:
        return self._tables.offered.offers

    @property
    def _parts(self) -> Parts:
        return self._tables.offered.parts

    @property
    def ports(self) -> sparse.csc_array:
        return self._tables.offered.ports

    @property
    def unlimited(self) -> Flags:
        return self._tables.offered.unlimited

    @property
    def constant(self) -> Floats:
        return self._tables.offered.constant

    @property
    def stores(self) -> Stores:
        return self._tables.stores

    def built(self) -> "System":
        """Return this system with its arrays built, so that its parts can share them."""
        self._built = self._tables
        return self

    def release(self) -> None:
        """Free the arrays by step. They are built again if they are needed."""
        self._built = None

    def pieces(self) -> Iterator[tuple[Ints | slice, "System"]]:
        """Yield rows of scenarios with their system: all at once if the arrays exist, or else a year at a time."""
        if self._built is not None:
            yield slice(None), self
        else:
            yield from ((rows, self.take(rows)) for rows in self.scenarios.years())

    def of_study(self, study: Study) -> "System":
        """Return the same scenarios of a study that differs in its limits, upgrades or charges."""
        return System(replace(self.scenarios, study=study), self.scale)

    def watching(self, pairs: Iterable[tuple[int, int]]) -> "System":
        """With these limits after outages as well."""
        return self.of_study(self.scenarios.study.watching(pairs))

    def with_stores_at(self, output: Floats) -> "System":
        """With the network's own storage held to what it does in this dispatch."""
        held, own = self.take(np.arange(len(self.weight))), self.stores.offers.ravel()
        held.offers.lower[:, :, own] = held.offers.upper[:, :, own] = output[:, :, own]
        held._built = held._tables._replace(stores=Stores((), own[:0], self.step_hours))
        return held

    def with_offers(self, offers: Offers) -> "System":
        """Return a system that clears these offers, the first of which stand for its own. It can give no costs."""
        other, own = self._rearranged(self.scenarios, np.asarray, np.asarray), self._tables.offered
        unlimited = np.pad(own.unlimited, (0, len(offers.kind) - len(own.unlimited)))
        other._built = self._tables._replace(offered=own._replace(offers=offers, unlimited=unlimited))
        vars(other).pop("offer_injection", None)
        return other

    def without_needs(self) -> "System":
        """Return the system with no service required of the units."""
        other = self._rearranged(self.scenarios, np.asarray, np.asarray)
        other.needs = {}
        return other

    def __reduce__(self) -> tuple[Any, ...]:
        return System, (self.scenarios, self.scale)

    def take(self, rows: Ints | slice) -> "System":
        """Return some of the scenarios."""
        return self._rearranged(self.scenarios.take(rows), lambda table: table[rows], lambda values: values[rows])

    def merged(self, kept: Ints | slice, like: Ints) -> "System":
        """Return some scenarios, each with the probability of all whose entry of `like` is its new position."""
        scenarios = replace(
            self.scenarios.take(kept), probability=np.bincount(like, self.scenarios.probability).astype(float)
        )
        return self._rearranged(scenarios, lambda table: table[kept], lambda values: values[kept])

    def daily(self) -> "System":
        """Return the same days, each as an independent scenario. They share this system's arrays."""
        days = replace(self.scenarios.daily(), independent=True)
        return self._rearranged(days, self.by_day, lambda values: values.repeat(self.scenarios.length))

    def _rearranged(self, scenarios: Scenarios, by_step: Rearrange, by_scenario: Rearrange) -> "System":
        other = object.__new__(System)
        vars(other).update({name: value for name, value in vars(self).items() if name not in ("periods", "needs")})
        other.scenarios, other.steps, other.weight = scenarios, scenarios.steps, scenarios.weight
        if self._built is not None:
            demand, withdrawal, whole, stores = self._built
            offers = {name: by_step(getattr(whole.offers, name)) for name in ("lower", "upper", "price", "curvature")}
            parts = {name: by_step(getattr(whole.parts, name)) for name in ("lower", "share", "span")}
            own = whole._replace(
                offers=replace(whole.offers, **offers),
                parts=replace(whole.parts, **parts),
                constant=by_scenario(whole.constant),
            )
            other._built = _Tables(by_step(demand), by_step(withdrawal), own, stores)
        return other

    def offer_of(self, kind: Kind, owner: int) -> int:
        """Return the offer of an owner that shares none with others."""
        return int(np.flatnonzero((self.offers.kind == kind) & (self.offers.owner == owner))[0])

    @property
    def expansion_offers(self) -> list[int]:
        """The offer whose range each of the study's expansions sets."""
        study = self.scenarios.study
        upgrades = [self.offer_of(Kind.UPGRADE, number) for number in range(len(study.upgrades))]
        return [*upgrades, *(self.offer_of(Kind.GENERATION, each.supply) for each in study.plants)]

    @cached_property
    def periods(self) -> Periods:
        """The sizes that are open, and the rows over periods."""
        study, offers = self.scenarios.study, self.offers

        def metered(offer: int, scale: float = 1.0) -> MeteredOffer:
            return MeteredOffer(offer, scale, float(offers.lower[0, 0, offer]), float(offers.upper[0, 0, offer]))

        markets = [row for row, each in enumerate(study.supplies) if each.kind == "market"]
        supplies, meters = {row: metered(self.offer_of(Kind.MARKET, row)) for row in markets}, {}
        for number, meter in enumerate(meters_of(study)):
            own = meter.own_supply(study)
            offer = self.offer_of(Kind.METER, number) if own is None else supplies[own].offer
            meters[meter.name] = metered(offer, meter.scale)
        sized = [
            (offer, None if each.built else offers.upper[:, :, offer] / each.max_mw)
            for each, offer in zip(study.expansions, self.expansion_offers, strict=True)
        ]
        return periods_of(self.scenarios, sized, supplies, meters, [each.add_rows for each in POLICIES])

    @cached_property
    def needs(self) -> dict[int, Floats]:
        """What the units together must provide at the node of each required service, by scenario and step."""
        nodes, services = self.constraints.nodes_of(0)[1:], self.constraints.services
        return {node: each.need(self.scenarios) for node, each in zip(nodes, services, strict=True) if each.need}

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

    def net_trades(self, output: Floats) -> None:
        """Change this output so that no market buys and sells at once. An interior point does, where that is free."""
        meters = np.flatnonzero(self.offers.kind == Kind.METER)
        for market in self.scenarios.study.connections:
            pair = [self.offer_of(Kind.MARKET, each) for each in (market.purchase, market.sale)]
            change = np.minimum(output[:, :, pair[0]], -output[:, :, pair[1]])[:, :, None] * [-1, 1]
            output[:, :, pair] += change
            if len(meters):
                output[:, :, meters] -= change @ (self.offer_injection[pair] @ self.offer_injection[meters].T).toarray()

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
        """Return the cost of each day of each scenario, by part, without that of open sizes and rows over a period."""
        hourly, kind = self.offers.cost(output), self.offers.kind
        part = {each: hourly[:, :, kind == each].sum(axis=2) for each in Kind}
        parts = {
            "generation": part[Kind.GENERATION]
            + part[Kind.STORE]
            + self.constant[:, None]
            - self.in_parts(partial(self._parts.overstated, self.offers, output)),
            "market": part[Kind.MARKET],
            "losses": level**2 @ self.loss + part[Kind.FREE_BRANCH],
            "lost_load": part[Kind.LOST_LOAD],
        }
        days = len(output), self.scenarios.length, -1
        return {name: values.reshape(days).sum(axis=2) * self.step_hours for name, values in parts.items()}

    def cost(self, output: Floats, level: Floats) -> float:
        """Return the cost of an average day, with that of open sizes and rows over a period."""
        running = sum(self.costs(output, level).values()) @ np.ones(self.scenarios.length) / self.scenarios.length
        return float(running @ self.scenarios.probability + self.periods.cost_of(output))

    def by_owner(self, output: Floats, kinds: tuple[Kind, ...], owners: int) -> Floats:
        """Output summed over each owner's offers."""
        rows = np.flatnonzero(np.isin(self._parts.kind, kinds))
        return self.in_parts(partial(self._parts.by_owner, self.offers, output, rows, owners))

    def added_mw(self, output: Floats) -> Floats:
        """Return the size of each expansion: as it is built, or else the least that allows this dispatch."""
        expansions = self.scenarios.study.expansions
        sizes = np.array([each.max_mw for each in expansions], dtype=float)
        if undecided := [number for number, each in enumerate(expansions) if not each.built]:
            sizes[undecided] = np.minimum(self.periods.values(output)[: len(undecided)], sizes[undecided])
        return sizes

    def branch_flows(self, output: Floats, level: Floats) -> Floats:
        """The flow on every branch of the network, in its order."""
        every = self.by_owner(output, (Kind.FREE_BRANCH,), len(self.scenarios.study.network.branches))
        every[:, :, self.flows.lines] = level[:, :, : len(self.flows.lines)]
        return every


def _constant_mw(network: Network) -> Floats:
    """Return each bus's load that cannot be shed: its shunts, and the standing losses of DC lines."""
    constant = np.array([bus.constant_mw for bus in network.buses], dtype=float)
    for line in network.dc_lines:
        constant[network.index[line.to_bus]] += line.loss_mw
    return constant


def peak_demand_mw(scenarios: Scenarios) -> float:
    """Return the highest total demand, with the constant loads."""
    return float(scenarios.demand_mw().sum(axis=2).max() + _constant_mw(scenarios.study.network).sum())


def _scale(scenarios: Scenarios) -> tuple[float, float]:
    """Return `System.scale`. Its extremes lie in the first year, the last, or one in which a curve is highest."""
    study, peak, reach = scenarios.study, 0.0, np.zeros(len(scenarios.study.supplies))
    growths = {each.growth for each in study.supplies if each.availability}
    growths |= {growth or 0.0 for each in study.futures for growth in (each.demand_growth, each.renewable_growth)}
    years = np.unique(scenarios.year)
    extreme = {
        years[0],
        years[-1],
        *(years[growth_factors(each, study.life.years)[years].argmax()] for each in growths),
    }
    for year in map(scenarios.take, scenarios.years()):
        if year.year[0] in extreme:
            peak = max(peak, float(np.abs(year.demand_mw() + _constant_mw(study.network)).sum(axis=2).max()))
            lower, upper = year.output_range_mw()
            reach = np.max([reach, -lower.min(axis=(0, 1)), upper.max(axis=(0, 1))], axis=0)
    storage = _storage_reach(study)
    supply = float(reach[np.isfinite(reach)].sum()) + sum(each.charge_mw for each in study.network.stores)
    unbuilt = sum(reach[each.supply] for each in study.plants)  # A generous max_mw says nothing of what matters.
    size = peak or (supply - unbuilt if supply > 1.001 * unbuilt else supply) or storage or 1.0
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
