"""The network's constraints: linear functions of the injections, each kept within a range.

The first are the lines' flows. Every other is stated on those flows, which are linear in the active injections, and on
the injections at further nodes. The search treats all alike, and watches most only in the steps where they may bind.

Injections and prices are by *node*: the active power of each bus, and then whatever else a constraint names. That can
be a bus's reactive power, a reserve sold there, what passes a market's meter, or the use of a branch's upgrade.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sstplan.arrays import Flags, Floats
from sstplan.grid.flows import Flows, flow_range_mw
from sstplan.study.planning.study import Study

Node = tuple[object, ...]
REACTIVE, RESERVE, METER, UPGRADE = "reactive", "reserve", "meter", "upgrade"


class Row(NamedTuple):
    """`lower <= on_flows . flows + on_nodes . injections <= upper`. Flows are numbered as in `Flows.lines`."""

    label: str
    on_flows: Mapping[int, float]
    on_nodes: Mapping[Node, float]
    lower: float
    upper: float
    always: bool = False
    """Unwatched, it could leave a subproblem without an optimum."""


def further_rows(study: Study, flows: Flows, unlimited_mw: float) -> Iterator[Row]:
    """What a study asks beyond the lines' own limits. A new kind of constraint is added here."""
    yield from _reserve_rows(study, unlimited_mw)


def _reserve_node(study: Study, product: int, bus: int | None) -> Node:
    """Reserves that share no connection need not be told apart."""
    return RESERVE, product, bus if any(each.bus == bus for each in study.connections) else None


def _reserve_rows(study: Study, unlimited_mw: float) -> Iterator[Row]:
    """First each product's depth, in order; then the connections, which reserves share with trading."""
    buses = sorted({each.bus for each in study.connections}) if study.reserves else []
    places = [*buses, *[None] * (len(study.network.buses) > len(buses))]
    for number, reserve in enumerate(study.reserves):
        sold = {_reserve_node(study, number, bus): 1.0 for bus in places}
        yield Row(f"reserves[{number + 1}]", {}, sold, -np.inf, min(reserve.limit_mw, unlimited_mw), True)
    for bus in buses:
        here = [each for each in study.connections if each.bus == bus]
        for side, sign, key in (("up", -1.0, "export_limit_mw"), ("down", 1.0, "import_limit_mw")):
            called = {_reserve_node(study, n, bus): 1.0 for n, each in enumerate(study.reserves) if getattr(each, side)}
            if called and np.isfinite(limit := sum(getattr(each, key) for each in here)):
                yield Row(f"{key} at bus {bus}", {}, {**called, (METER, bus): sign}, -np.inf, limit, True)


class Constraints:
    def __init__(self, study: Study, flows: Flows, unlimited_mw: float) -> None:
        self.study, self.flows, self.buses, self.lines = study, flows, len(flows.island), len(flows.lines)
        rows = list(further_rows(study, flows, unlimited_mw))
        self.labels, self.further = [row.label for row in rows], len(rows)
        """Of those beyond the lines."""
        self.fixed = self.lines + len(rows)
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

    def nodes_of(self, bus: int) -> list[int]:
        """Where a unit at this position injects its energy, and then each reserve."""
        name, products = self.study.network.buses[bus].id, range(len(self.study.reserves))
        return [bus, *(self.node[_reserve_node(self.study, number, name)] for number in products)]

    @property
    def depths(self) -> slice:
        """The constraints on how much of each reserve is sold."""
        return slice(self.lines, self.lines + len(self.study.reserves))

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
