"""The network's constraints: linear functions of the injections, each kept within a range.

The first are the lines' flows. Every other is stated on those flows, which are linear in the active injections, and on
the injections at further nodes. The search treats all alike, and watches most only in the steps where they may bind.

Injections and prices are by *node*: the active power of each bus, and then whatever else a constraint names. That can
be a bus's reactive power, a service, what passes a connection or a meter, or the use of a branch's upgrade.
"""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy import sparse

from sstplan.arrays import Flags, Floats
from sstplan.grid.flows import Flows, flow_range_mw
from sstplan.grid.outages import outage_factors
from sstplan.grid.radial import Feeder, reactive_demand
from sstplan.planning.model.features import meters_of, services_of
from sstplan.planning.model.reserves import connection_rows
from sstplan.planning.model.rows import CONNECTION, FEED_IN, METER, REACTIVE, UPGRADE, Node, Row
from sstplan.study.planning.study import Study


def _further_rows(study: Study, flows: Flows) -> Iterator[Row]:
    """Yield what a study asks in each step beyond the lines' and the services' own limits."""
    yield from connection_rows(study)
    yield from _feed_in_rows(study)
    for meter in meters_of(study):
        if meter.own_supply(study) is None:  # Its own offer takes up what the supplies inject.
            yield Row(meter.name, {}, {(METER, meter.name): 1.0}, 0.0, 0.0, True)
    yield from _voltage_rows(study)
    for upgrade in study.upgrades:
        yield from _rating_rows(study, flows, upgrade.branch, {upgrade.branch: 1.0}, 1.0, "")
    security = study.security
    for lost, loaded in security.watched:
        moved = float(outage_factors(study.network, security.outages)[security.outages.index(lost), loaded])
        after = f" after the loss of {study.network.branches[lost].label}"
        yield from _rating_rows(study, flows, loaded, {loaded: 1.0, lost: moved}, security.emergency_rating, after)


def _feed_in_rows(study: Study) -> Iterator[Row]:
    """Yield that no plant feeds in more than it gives, and that a connection which it shares keeps to its limit."""
    sales = [each for each in study.supplies if each.kind == "feed_in"]
    for sale in sales:
        yield Row(sale.label, {}, {(FEED_IN, sale.feed_in_meter): 1.0}, 0.0, np.inf, True)
    for bus in dict.fromkeys(each.bus for each in sales if each.shares_export_limit):
        limit = sum(each.export_limit_mw for each in study.connections if each.bus == bus)
        yield Row(f"export_limit_mw at bus {bus}", {}, {(CONNECTION, bus): 1.0}, -limit, np.inf, True)


def _rating_rows(
    study: Study, flows: Flows, branch: int, terms: Mapping[int, float], share: float, when: str
) -> Iterator[Row]:
    """These flows together keep to a share of the branch's rating, with whatever it uses of its upgrade."""
    own, on_flows = study.network.branches[branch], {int(flows.lines.searchsorted(k)): v for k, v in terms.items()}
    label, limit = own.label + when, share * own.rate_mw
    upgrade = next(((UPGRADE, number) for number, each in enumerate(study.upgrades) if each.branch == branch), None)
    if upgrade is None:
        yield Row(label, on_flows, {}, -limit, limit)
    else:
        yield Row(label, on_flows, {upgrade: -share}, -np.inf, limit, not when)
        yield Row(label, on_flows, {upgrade: share}, -limit, np.inf, not when)


def _voltage_rows(study: Study) -> Iterator[Row]:
    """On the squared voltages, which are linear. Reactive power that is injected is not drawn."""
    if study.security.voltage_limits is None:
        return
    feeder, buses, (low, high) = Feeder(study.network), study.network.buses, study.security.voltage_range
    count = len(study.network.branches)
    probes = feeder.squared_voltages(*np.split(np.eye(count + len(buses) + 1)[:, :-1], [count], axis=1))
    unloaded, effect = probes[-1], probes[:-1] - probes[-1]
    reactive = np.flatnonzero(reactive_demand(study.network).any(axis=0)).tolist()
    for at, bus in enumerate(buses):
        on_flows = {row: effect[row, at] for row in np.flatnonzero(effect[:count, at]).tolist()}
        on_nodes: dict[Node, float] = {(REACTIVE, buses[k].id): -v for k in reactive if (v := effect[count + k, at])}
        if (on_flows or on_nodes) and not bus.internal:
            yield Row(f"the voltage at bus {bus.id}", on_flows, on_nodes, low**2 - unloaded[at], high**2 - unloaded[at])


class Constraints:
    def __init__(self, study: Study, flows: Flows, unlimited_mw: float) -> None:
        self.study, self.flows, self.buses, self.lines = study, flows, len(flows.island), len(flows.lines)
        self.services = services_of(study, unlimited_mw)
        rows = [*(each.limit for each in self.services), *_further_rows(study, flows)]
        self.labels, self.further = [row.label for row in rows], len(rows)
        """Of those beyond the lines."""
        upgraded = {each.branch for each in study.upgrades}
        self.fixed = self.lines + len(rows) - sum(1 + (loaded in upgraded) for _, loaded in study.security.watched)
        """How many come before the limits after outages, which are added as they turn out to matter."""
        names = dict.fromkeys(name for row in rows for name in row.on_nodes)
        self.node = {name: number for number, name in enumerate(names, self.buses)}
        self.nodes = self.buses + len(names)
        # Scaled to be like flows, so that one tolerance serves all.
        scale = np.array([1 / max(map(abs, [*row.on_flows.values(), *row.on_nodes.values()])) for row in rows])
        self.on_flows = _matrix([row.on_flows for row in rows], scale, self.lines)
        on_nodes = [{self.node[name] - self.buses: value for name, value in row.on_nodes.items()} for row in rows]
        self.on_nodes = _matrix(on_nodes, scale, len(names))
        self.lower: Floats = np.append(flows.lower_mw, scale * [row.lower for row in rows])
        self.upper: Floats = np.append(flows.upper_mw, scale * [row.upper for row in rows])
        for upgrade in study.upgrades:
            branch, line = study.network.branches[upgrade.branch], flows.lines.searchsorted(upgrade.branch)
            self.lower[line], self.upper[line] = flow_range_mw(branch, study.network.base_mva, upgrade.max_mw)
        self.always: Flags = np.append(np.zeros(self.lines, bool), [row.always for row in rows]).astype(bool)
        self.unloaded: Floats = np.append(flows.unloaded_mw, self.on_flows @ flows.unloaded_mw)

    def label(self, row: int) -> str:
        return (
            self.labels[row - self.lines]
            if row >= self.lines
            else self.study.network.branches[self.flows.lines[row]].label
        )

    def nodes_of(self, bus: int) -> list[int]:
        """Return where a unit at this position injects its energy, and then each service."""
        return [bus, *(self.node[each.nodes[self.study.network.buses[bus].id]] for each in self.services)]

    def service_caps(self, service: int) -> list[int]:
        """Return the tightest constraints that between them limit a paid service wherever it is sold."""
        nodes = {self.node[each] - self.buses for each in self.services[service].nodes.values()}
        touched = self.on_nodes[:, sorted(nodes)].toarray() > 0
        touched[: len(self.services)] = False
        upper, depth = self.upper[self.lines :], self.service_limits.start + service
        if not touched.any(axis=0).all():
            return [depth]
        rows = self.lines + np.where(touched, upper[:, None], np.inf).argmin(axis=0)
        return rows.tolist() if self.upper[rows].sum() < self.upper[depth] else [depth]

    @property
    def service_limits(self) -> slice:
        """The constraints that are the services' own limits, in their order."""
        return slice(self.lines, self.lines + len(self.services))

    def change(self, injection: Floats) -> Floats:
        """How injections move each constraint's level, with each island's reference bus taking the balance."""
        flow = self.flows.change(injection[..., : self.buses])
        if not self.further:
            return flow
        further = _times(flow, self.on_flows.T) + _times(injection[..., self.buses :], self.on_nodes.T)
        return np.concatenate([flow, further], axis=-1)

    def level(self, injection: Floats) -> Floats:
        return self.change(injection) + self.unloaded

    def prices(self, island_price: Floats, constraint_price: Floats) -> Floats:
        """Nodal prices, from each island's price at its reference and the marginal cost of each constraint's level."""
        line_price, further = constraint_price[..., : self.lines], constraint_price[..., self.lines :]
        if not self.further:
            return self.flows.prices(island_price, line_price)
        active = self.flows.prices(island_price, line_price + _times(further, self.on_flows))
        return np.concatenate([active, -_times(further, self.on_nodes)], axis=-1)


def _matrix(rows: list[Mapping[int, float]] | list[dict[int, float]], scale: Floats, width: int) -> sparse.csr_array:
    counts = [len(row) for row in rows]
    values = np.array([value for row in rows for value in row.values()]) * scale.repeat(counts)
    columns = np.array([column for row in rows for column in row], dtype=int)
    return sparse.csr_array((values, columns, np.cumsum([0, *counts])), shape=(len(rows), width))


def _times(values: Floats, matrix: sparse.sparray) -> Floats:
    rows = int(np.prod(values.shape[:-1]))
    return np.asarray(values.reshape(rows, matrix.shape[0]) @ matrix).reshape(*values.shape[:-1], matrix.shape[1])
