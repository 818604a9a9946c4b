"""The least-cost dispatch of some days with given batteries, none of which charges and discharges at once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sstplan.arrays import Flags, Floats, Ints
from sstplan.assessment.replay.bidding import Bid
from sstplan.assessment.replay.setting import Battery, Setting
from sstplan.battery.strategy import WHOLE_DAY, window_of_step
from sstplan.errors import SolverError
from sstplan.planning.model.calendar import Calendar
from sstplan.planning.model.devices import Duty, UnitModel
from sstplan.planning.model.system import System
from sstplan.planning.model.unit import CAPACITY, CHARGE, DISCHARGE, RATING, STORED
from sstplan.planning.subproblem.active_set import ActiveSet
from sstplan.planning.subproblem.baseline import solve_baseline
from sstplan.planning.subproblem.dispatcher import MOST_GAP, TIE_BREAK, Dispatcher
from sstplan.planning.subproblem.fleet import Member
from sstplan.planning.subproblem.solution import Clearing, Operation

ROUNDING = 1e-7
NO_BID = Bid(0.0, 0.0, 0.0)
ANY_CYCLES = 30.0
"""In a day: more than a unit can make."""
WEAR_GAP = 1e-3
"""A solve's gap is this share of what the batteries' energy is worth at the least price of throughput."""
OVERLAP = 1e-5
"""Of a unit's power: charging and discharging at once below this is the solver's rounding."""
SELECTIVE_ROUNDS = 2
"""Times that only the steps which overlap get a direction, before all the unit's steps do."""
PAST_REWARD, FOLLOWING_REWARD, SERVICE_REWARD = 2.0, 0.9, 0.01
"""What a MWh that has been decided is worth to a solve, as a share of the value of lost load. A new schedule cannot
undo the past. Following a day beats any price, but sheds no load. A service gives way if its backing is lacking."""


@dataclass(frozen=True, eq=False)
class Order:
    """What a battery is told for a horizon. Energies are per MWh of its nameplate."""

    battery: Battery
    capacity: Floats
    """By step, or for all."""
    stored: float | None = None
    """At the start. None if each day ends as it starts."""
    spent: Floats | None = None
    """With daily limits: the throughput of each window since it last opened, which may have been yesterday."""
    bid: Bid = NO_BID
    soc: float = 1.0
    cycles: float = ANY_CYCLES
    """The most on an average day, of those that will be kept."""
    readiness: Floats | float = 0.0
    """What an hour of holding a MWh is worth against a peak that nobody foresees, by step."""


class Decided(NamedTuple):
    """What the units have done on the first day of a horizon, and the services that they have sold for all of it."""

    values: Sequence[Mapping[str, Floats]]
    """Each unit's variables by step of that day."""
    steps: int
    """How many of its steps are past."""


class Horizon:
    """The first `kept` days will be carried out. The others are there so that stored energy has a worth."""

    def __init__(self, setting: Setting, system: System, baseline: Clearing, kept: int) -> None:
        self.system, self.kept_steps = system, kept * system.scenarios.days.steps
        self.dispatcher = Dispatcher(system, baseline, "auto", setting.price_unit)
        self.active_set: ActiveSet | None = None
        self.loosened = False
        """Whether the mean state of charge had to exceed a strategy's."""
        self._models: dict[tuple[object, ...], UnitModel] = {}

    def solve(self, orders: Sequence[Order], decided: Decided | None = None) -> Operation:
        """Return the best dispatch that keeps to whatever is `decided`, as far as the network allows."""
        members = [self._member(order, directed=decided is not None) for order in orders]
        if decided is not None:
            members = [
                self._held_to(*each, decided.steps) for each in zip(orders, members, decided.values, strict=True)
            ]
        for attempt in range(SELECTIVE_ROUNDS + 3):
            found = self._dispatch(orders, members)
            if found is None:
                self.loosened, members = True, [_loosened(each) for each in members]
                found = self._dispatch(orders, members) or self._fail()
            directed = [
                self._directed(order, member, values, attempt >= SELECTIVE_ROUNDS)
                for order, member, values in zip(orders, members, found.values, strict=True)
            ]
            if all(new is old for new, old in zip(directed, members, strict=True)):
                break
            members = directed
        assert found is not None
        return _netted(found)

    def _held_to(self, order: Order, member: Member, values: Mapping[str, Floats], past: int) -> Member:
        """Return the member with its decided variables capped at their values, and rewarded for reaching them."""
        step, whole = np.arange(self.system.steps)[None], past == self.system.steps
        lost_load, duty = self.system.scenarios.study.value_of_lost_load, member.duty
        barred, scheduled, rewards = dict[str, Flags](), dict[str, Floats](), dict(member.rewards)
        for name in member.model.flows:
            is_flow, most = name in (CHARGE, DISCHARGE), member.model.equations.caps[name][RATING]
            held = step < (past if is_flow else len(values[name]))
            share = np.resize(values[name], step.shape) / (most * order.battery.unit.power_mw)
            idle = held & (share < OVERLAP) & is_flow
            barred |= {name: idle} if is_flow else {}
            scheduled[name] = np.where(held & ~idle, np.maximum(share, ROUNDING), 1.0)
            reward = SERVICE_REWARD if not is_flow else FOLLOWING_REWARD if whole else PAST_REWARD
            rewards[name] = np.where(held, reward * lost_load, 0.0)
        if whole:  # The strategy has had its say in the schedules.
            duty = duty._replace(limits=np.ones_like(duty.limits), limited=False)
        return member._replace(duty=duty._replace(barred=barred, scheduled=scheduled), rewards=rewards)

    def _dispatch(self, orders: Sequence[Order], members: Sequence[Member]) -> Operation | None:
        system, dispatcher = self.system, self.dispatcher
        if not (members or system.periods.offers):
            return Operation.without_units(solve_baseline(system, "auto"))
        sizes = np.reshape([(each.battery.unit.energy_mwh, each.battery.unit.power_mw) for each in orders], (-1, 2))
        gap = min([MOST_GAP * dispatcher.price_unit, *(WEAR_GAP * each.throughput_price for each in members)])
        solved, self.active_set = dispatcher.dispatch(members, sizes, gap * sizes[:, 0].sum(), self.active_set)
        return solved[0] if solved else None

    def _fail(self) -> Operation:
        raise SolverError(f"No solver could dispatch the plan in {self.system.scenarios.describe(0)}.")

    def _member(self, order: Order, directed: bool = False) -> Member:
        battery, scenarios, tie = order.battery, self.system.scenarios, TIE_BREAK * self.dispatcher.price_unit
        calendar, limits = self._limits(order)
        if (key := (battery.technology.name, directed)) not in self._models:
            self._models[key] = UnitModel(
                battery.technology, scenarios, calendar, battery.outlook is not None, directed
            )
        capacity = np.maximum(order.capacity, ROUNDING)
        room = battery.technology.usable_share * (capacity.flat[0] if limits[1] > 0 else capacity.min())
        start = min(order.stored or 0.0, room)
        nodes = self.system.constraints.nodes_of(battery.bus)
        model, unit = self._models[key], battery.unit
        free = battery.outlook and order.soc >= 1 and not model.warranty
        limited = not free or order.cycles < model.most_cycles(unit.power_mw / unit.energy_mwh)
        return Member(
            model,
            Duty(limits, capacity, True, start, limited=limited),
            nodes,
            order.bid.throughput + tie,
            order.bid.holding + tie,
            {STORED: order.readiness},
        )

    def _limits(self, order: Order) -> tuple[Calendar, Floats]:
        scenarios, battery, step = self.system.scenarios, order.battery, np.arange(self.system.steps)
        per_day, on_prices = scenarios.days.steps, battery.outlook is not None
        calendar = Calendar.of(scenarios, WHOLE_DAY if on_prices else battery.windows, on_prices)
        if on_prices:
            limits = np.array([order.soc, order.cycles * (order.cycles > ROUNDING), ANY_CYCLES])
            if order.stored is None:
                return calendar, limits[:2]
            window = (step >= self.kept_steps).astype(np.intp)
            calendar = replace(
                calendar, days=1, window=window, cycles=np.bincount(window) / per_day, mean=window, open=True
            )
            return calendar, limits[: 2 + window[-1]]
        depths = np.array(battery.unit.dod)
        if order.stored is None:
            return calendar, np.append(battery.unit.soc + ROUNDING, depths)
        # Each opening of a window has an allowance of its own. What is left of yesterday's counts on.
        day, count = opening_day(battery, step, per_day), len(depths)
        openings, window = np.unique(day * count + calendar.window, return_inverse=True)
        cycles, depths = calendar.cycles[openings % count], depths[openings % count]
        depths *= min(1.0, order.cycles / max(float(calendar.cycles @ battery.unit.dod), ROUNDING))
        left = depths - (0 if order.spent is None else order.spent[openings % count] * (openings < 0) / (2 * cycles))
        calendar = replace(calendar, days=1, window=window, cycles=cycles, mean=step // per_day, open=True)
        return calendar, np.append(battery.unit.soc + ROUNDING, left * (left > 10 * ROUNDING))

    def _directed(self, order: Order, member: Member, values: Mapping[str, Floats], everywhere: bool) -> Member:
        """If the kept days charge and discharge at once, such steps keep only their net direction."""
        charge, discharge = values[CHARGE], values[DISCHARGE]
        both = np.minimum(charge, discharge) > OVERLAP * order.battery.unit.power_mw
        if not both[:, : self.kept_steps].any():
            return member
        barred = {name: member.duty.barred.get(name, both & False) for name in (CHARGE, DISCHARGE)}
        undecided = (both | everywhere) & ~(barred[CHARGE] | barred[DISCHARGE])
        barred = {
            CHARGE: barred[CHARGE] | undecided & (charge <= discharge),
            DISCHARGE: barred[DISCHARGE] | undecided & (charge > discharge),
        }
        return member._replace(model=self._member(order, directed=True).model, duty=member.duty._replace(barred=barred))


def opening_day(battery: Battery, step: Ints, per_day: int) -> Ints:
    """The day on which each step's window opened: -1 for yesterday."""
    opens = np.array([window.start % 24 for window in battery.windows])[window_of_step(battery.windows, per_day)]
    return ((step * 24 / per_day - opens[step % per_day] + 1e-6) // 24).astype(np.intp)


def _loosened(member: Member) -> Member:
    duty, usable = member.duty, member.model.equations.caps[STORED][CAPACITY]
    start = min(duty.start, float(usable * duty.capacity.min()))
    return member._replace(duty=duty._replace(limits=np.append(2.0, duty.limits[1:]), start=start))


def _netted(operation: Operation) -> Operation:
    def net(values: dict[str, Floats]) -> dict[str, Floats]:
        both = np.minimum(values[CHARGE], values[DISCHARGE])
        return {**values, CHARGE: values[CHARGE] - both, DISCHARGE: values[DISCHARGE] - both}

    return replace(operation, values=tuple(net(dict(each)) for each in operation.values))
