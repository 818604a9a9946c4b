"""Units of given duties, and all else that runs through time, as a staged program in the market's units."""

from collections.abc import Sequence
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from sstplan.arrays import Floats, Ints
from sstplan.planning.model.devices import Duty, UnitModel
from sstplan.planning.model.unit import CAPACITY, STORED, Terms, evaluate
from sstplan.planning.subproblem.market import Fed, Market
from sstplan.planning.subproblem.period_devices import PeriodDevices
from sstplan.planning.subproblem.solution import Clearing, Operation
from sstplan.solvers.staged.program import (
    Device,
    DeviceSolution,
    Joining,
    Place,
    StagedSolution,
    Stencil,
    Term,
    row_count,
)

_CARRIER = Stencil(
    1,
    (Term(0, 0, -1.0), Term(0, 1, -1.0), Term(1, 0, 1.0), Term(1, 1, -3.0)),
    (Term(0, 0, -1.0),),
    (),
    (),
    (Term(0, 0, 1.0),),
)
"""A device has one port. This one takes a unit's service to another, through a link. Its own limits never bind."""
_IDLE = Stencil(1, (Term(0, 0, -1.0), Term(1, 0, 1.0), Term(1, 1, -1.0)), (), (), (), (Term(0, 0, 0.0),))
"""It stands in an empty fleet, since a staged program needs a device."""
NEED_PRICE = 2
"""Each MWh that a step lacks of a required service costs this many times the value of lost load."""


class Member(NamedTuple):
    model: UnitModel
    duty: Duty
    nodes: Sequence[int]
    """Its bus, then the node of each service."""
    throughput_price: float = 0.0
    holding_price: float = 0.0
    """These two are per MWh of throughput and per MWh held for a day. They steer it, and are no costs."""
    rewards: Terms = MappingProxyType({})
    """What steers each variable to its scheduled value, per MW and hour."""


class Fleet:
    """The devices are the units, the offers that periods concern, the network's own storage and those of services."""

    def __init__(
        self,
        market: Market,
        members: Sequence[Member],
        joining: Joining,
        sizes: Sequence[Sequence[Ints | int]],
        near: Clearing,
        shortfall: int | None = None,
    ) -> None:
        """`sizes` has each member's, as `UnitModel.device` takes them. `near` is a clearing to start from.

        A required service may fall short by the joint variable `shortfall`, or else in any step at a high price.
        """
        self.market, self.members, self.joining, self.sizes = (
            market,
            members,
            joining,
            np.array([own[:2] for own in sizes], dtype=np.intp).reshape(-1, 2),
        )
        weight, self.devices = market.weight[:, None] / market.price_unit, list[Device]()
        self.start_values, self.scales = list[Floats](), list[float]()
        for (model, duty, nodes, on_throughput, on_holding, rewards), own, pair in zip(
            members, sizes, self.sizes, strict=True
        ):
            steering = model.spread({**model.equations.throughput}) * on_throughput + model.spread(
                {STORED: on_holding / 24}
            )
            steering = steering - model.spread(rewards)
            energy, power = (joining.start[size] for size in pair)
            device = model.device(duty, (model.hourly_cost + steering) * weight, own, joining, nodes[0])
            self._add(device, model.inside(energy, power, duty), energy)
        self._unit_size: Place | None = None
        self._periods = PeriodDevices(market, joining, near)
        for each in self._periods.devices(self._one):
            self._add(*each)
        self._add_stores(weight)
        for number, (model, _, nodes, *_) in enumerate(members):
            start = dict(zip(model.names, self.start_values[number], strict=True))
            services = zip(model.equations.sold.values(), nodes[1:], strict=True)
            for link, (sold, node) in enumerate(services, len(model.equations.links)):
                unit = self.devices[number]
                carrier = Device(
                    _CARRIER, unit.profiles[:0], 0 * unit.cost[:1], unit.sizes[:1], [], node, (number, link)
                )
                self._add(carrier, evaluate(sold, start)[None], self.scales[number])
        for node, need in market.system.needs.items() if members else ():
            self._add_need(node, need / market.power_unit, shortfall, weight)
        if not self.devices:
            nothing = np.zeros((1, len(weight), market.system.steps))
            self._add(Device(_IDLE, nothing[:0], nothing, [self._one()], []), nothing + 0.5, 1.0)
        self.joint = joining.joint()

    def _add(self, device: Device, start: Floats, scale: float) -> None:
        self.devices.append(device)
        self.start_values.append(start)
        self.scales.append(scale)

    def _add_need(self, node: int, need: Floats, shortfall: int | None, weight: Floats) -> None:
        """Add a device that draws what is needed from a service's node, where the units must then provide it."""
        system, one, scale = self.market.system, self._one(), float(need.max()) or 1.0
        limits, sizes = [Term(0, 0, -1.0), Term(0, 1, 1.0, 0), Term(1, 0, 1.0), Term(1, 1, -1.0, 1)], [one]
        if shortfall is None:
            reward = NEED_PRICE * system.scenarios.study.value_of_lost_load / system.step_hours
            bounds, cost = np.array([need - 2 * scale, need]), -reward * weight + 0 * need
        else:
            bounds, cost = np.array([need, need + scale]), 0 * need
            limits.append(Term(0, 2, -1.0))
            sizes.append(Place(one.by_step, np.full((len(weight), 1), shortfall)))
        device = Device(Stencil(1, tuple(limits), (), (), (), (Term(0, 0, -1.0),)), bounds, cost[None], sizes, [], node)
        self._add(device, bounds.mean(axis=0)[None], scale)

    def _add_stores(self, weight: Floats) -> None:
        offers, stores = self.market.system.offers, self.market.system.stores
        if not len(stores):
            return
        size = self._one()
        for own, link, keep in zip(stores.offers, stores.link.tolist(), stores.keep.tolist(), strict=True):
            most = offers.upper[0, 0, own] / self.market.power_unit
            limits = [Term(k, k, -1.0) for k in range(3)]
            limits += [term for k in range(3) for term in (Term(3 + k, k, 1.0), Term(3 + k, 3, -float(most[k])))]
            links = tuple(Term(0, k, link[k]) for k in range(3))
            stencil = Stencil(3, tuple(limits), links, (Term(0, 2, -keep),), (), (Term(0, 0, 1.0), Term(0, 1, -1.0)))
            cost = np.moveaxis(offers.price[:, :, own], 2, 0) * weight
            device = Device(stencil, cost[:0], cost, [size], [], int(offers.port[own[0]]))
            self._add(device, (most * [0.25, 0.25, 0.5])[:, None, None] + 0 * cost, float(most[2]))

    def _one(self) -> Place:
        """Return a size that is held at 1."""
        if self._unit_size is None:
            (one,) = self.joining.variables([0.0], [1.0]).tolist()
            self.joining.row({one: 1.0}, 1.0, exact=True)
            always = np.zeros(self.market.system.steps, np.intp)
            self._unit_size = Place(always, np.full((len(self.market.weight), 1), one))
        return self._unit_size

    def link_prices(self, near: Clearing) -> list[Floats | float]:
        """By device, to start from."""
        per_mwh = self.market.weight[:, None] / (self.market.price_unit * self.market.system.step_hours)
        own = [
            each.model.link_prices(near.price[:, :, each.nodes[0]] * per_mwh, row_count(device.stencil.links))
            for each, device in zip(self.members, self.devices, strict=False)
        ]
        return [*own, *[0.0] * (len(self.devices) - len(own))]

    def operation(
        self, solution: StagedSolution, offers: Floats, island_price: Floats, shadow_price: Floats
    ) -> Operation:
        """Back in MW and money. The last three are as `Market.clearing` takes them."""
        market, system, count = self.market, self.market.system, len(self.members)
        values, injection, upkeep = [], np.zeros(system.withdrawal.shape), 0.0
        for (model, duty, nodes, *_), solved in zip(self.members, solution.devices, strict=False):
            values.append(own := model.named(solved.values * market.power_unit, duty))
            fed = [evaluate(each, own) for each in (model.equations.injection, *model.equations.sold.values())]
            for node, mw in zip(nodes, fed, strict=True):
                injection[:, :, node] += mw / market.power_unit
            upkeep += float(system.weight @ evaluate(model.equations.cost, own).sum(axis=1))
        timed = solution.devices[count:][: len(system.periods.offers)]
        stores = solution.devices[count + len(timed) :][: len(system.stores)]
        apart = [*self._periods.output(timed), *(values for each in stores for values in each.values)]
        output = np.moveaxis(np.reshape(apart, (-1, *injection.shape[:2])), 0, 2)
        fed_in = Fed(injection, output, self._periods.prices(timed, solution.joint_prices))
        clearing = market.clearing(offers, island_price, shadow_price, fed_in)
        lacking = [(need - injection[:, :, node] * market.power_unit).max() for node, need in system.needs.items()]
        worths = np.zeros((2, len(system.weight), count))
        for number, (member, solved) in enumerate(zip(self.members, solution.devices, strict=False)):
            worths[:, :, number] = self._worths(member, solved)
        money = market.money_unit / market.power_unit
        multipliers = tuple(
            (nodes[0], model.multipliers(solved, duty, money))
            for (model, duty, nodes, *_), solved in zip(self.members, solution.devices, strict=False)
            if model.equations.limits and not model.calendar.open
        )
        per_mwh = market.price_unit * system.step_hours / market.weight[:, None]
        running = (
            solved for each, solved in zip(self.members, solution.devices, strict=False) if each.model.calendar.open
        )
        return Operation(
            clearing,
            tuple(values),
            worths[0],
            worths[1],
            upkeep,
            multipliers=multipliers,
            energy_worth=tuple(solved.links[0] * per_mwh for solved in running),
            shortfall=float(max([0.0, *lacking])),
        )

    def _worths(self, member: Member, solved: DeviceSolution) -> tuple[Floats, Floats]:
        """Return what one more MWh of throughput saves, and one more of capacity in a day, by scenario."""
        model, calendar = member.model, member.model.calendar
        per_mwh = self.market.price_unit * calendar.step_hours / self.market.weight
        _, windows, warranty = model.sum_prices(solved.sums, member.duty)
        allowed = member.duty.limits[1:] * calendar.cycles
        if calendar.open:  # Its later windows are only a look ahead.
            allowed[1:] = 0
        throughput = (windows @ allowed / (allowed.sum() or 1.0))[calendar.groups.of] * calendar.groups.share
        throughput += warranty[calendar.years.of, 0] * calendar.years.share
        equations = model.equations
        eased = [cap.get(CAPACITY, 0.0) for cap in equations.caps.values()]
        eased += [-row.get(CAPACITY, 0.0) for row in equations.limits]  # Such as the room that backs a reserve.
        full = np.array(eased) @ solved.limits[len(model.names) :].sum(axis=2)
        return throughput * per_mwh, full * per_mwh / self.market.system.scenarios.length


def fixed_fleet(market: Market, members: Sequence[Member], sizes_mw: Floats, near: Clearing) -> Fleet:
    """`sizes_mw` has each member's energy and power."""
    joining, sizes = Joining(), np.ravel(sizes_mw) / market.power_unit
    variables = joining.variables(0 * sizes, sizes)
    for variable, size in zip(variables.tolist(), sizes, strict=True):
        joining.row({variable: 1.0}, size, exact=True)
    return Fleet(market, members, joining, variables.reshape(-1, 2).tolist(), near)
