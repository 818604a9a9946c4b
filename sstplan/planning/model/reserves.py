"""Reserves: what they ask of a unit, and the limits that all units share in selling them."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from sstplan.battery.technology import Technology
from sstplan.grid.network import BusId
from sstplan.planning.model.rows import CONNECTION, Node, Row, Service
from sstplan.planning.model.unit import BEFORE, CAPACITY, CHARGE, DISCHARGE, RATING, STORED, Equations, Link, Terms
from sstplan.study.planning.scenarios import Scenarios
from sstplan.study.planning.study import Reserve, Study


def reserve_name(reserve: Reserve) -> str:
    """Return the name of its service, which is also that of its variable."""
    return f"reserve {reserve.name}"


def services(study: Study, unlimited_mw: float) -> Iterator[Service]:
    """Yield each product, with its market's depth as the limit."""
    connected = {each.bus for each in study.connections}
    for number, reserve in enumerate(study.reserves):
        nodes = {bus: _node(number, bus if bus in connected else None) for bus in study.network.index}
        sold, depth = dict.fromkeys(nodes.values(), 1.0), min(reserve.limit_mw, unlimited_mw)
        limit = Row(f"reserves[{number + 1}]", {}, sold, -np.inf, depth, True)
        price = partial(Scenarios.reserve_price, reserve=reserve)
        yield Service(reserve_name(reserve), nodes, limit, price, partial(Scenarios.reserve_factor, reserve=reserve))


def _node(product: int, bus: BusId | None) -> Node:
    """Return where a product is sold. Buses that have no market need not be told apart, and are given as None."""
    return "reserve", product, bus


def connection_rows(study: Study) -> Iterator[Row]:
    """Yield the limits of the markets' connections, which reserves share with trading."""
    for bus in sorted({each.bus for each in study.connections}):
        here = [each for each in study.connections if each.bus == bus]
        for side, sign, key in (("up", -1.0, "export_limit_mw"), ("down", 1.0, "import_limit_mw")):
            called = {_node(number, bus): 1.0 for number, each in enumerate(study.reserves) if getattr(each, side)}
            if called and np.isfinite(limit := sum(getattr(each, key) for each in here)):
                yield Row(f"{key} at bus {bus}", {}, {**called, (CONNECTION, bus): sign}, -np.inf, limit, True)


def with_services(equations: Equations, technology: Technology, scenarios: Scenarios) -> Equations:
    """Return the equations with headroom and backing energy for each product. Activation is charged and discharged."""
    sold, eta = {reserve_name(each): each for each in scenarios.study.reserves}, technology.efficiency
    if not sold:
        return equations

    def activated(terms: Terms) -> Terms:
        both = terms.get(CHARGE, 0.0) + terms.get(DISCHARGE, 0.0)
        return {**terms, **{name: each.activation * both for name, each in sold.items() if each.activation}}

    limits, power = list(equations.limits), {RATING: -technology.availability}
    for sign, per_mwh, room in ((1.0, 1 / eta, {}), (-1.0, eta, {CAPACITY: -technology.usable_share})):
        called = {name: each for name, each in sold.items() if (each.up if sign > 0 else each.down)}
        backing = {name: each.backing_hours * per_mwh for name, each in called.items() if each.backing_hours}
        limits += [{DISCHARGE: sign, CHARGE: -sign, **dict.fromkeys(called, 1.0), **power}] if called else []
        limits += [{**backing, end: -sign, **room} for end in (STORED, BEFORE) if backing]
    step = np.arange(scenarios.steps) % scenarios.days.steps
    continues = {
        name: (step % each.block_steps > 0).astype(float) for name, each in sold.items() if each.block_steps > 1
    }
    balance, cost = equations.links[0], activated(equations.cost)
    return replace(
        equations,
        caps={**equations.caps, **{name: {RATING: 2.0} for name in sold}},
        links=(
            Link(activated(balance.now), balance.before),
            *equations.links[1:],
            *(Link({name: inside}, {name: -inside}) for name, inside in continues.items()),
        ),
        limits=tuple(limits),
        throughput=activated(equations.throughput),
        cost={**cost, **{name: cost.get(name, 0.0) - scenarios.reserve_price(each) for name, each in sold.items()}},
        sold={**equations.sold, **{name: {name: 1.0} for name in sold}},
    )
