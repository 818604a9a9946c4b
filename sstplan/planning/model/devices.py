"""A unit's equations and its duty, laid over the scenarios as a device of a staged program."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from functools import cached_property
from threading import Lock
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from sstplan.arrays import Flags, Floats, Ints
from sstplan.battery.strategy import DAYS_PER_YEAR
from sstplan.battery.technology import Technology
from sstplan.planning.model.calendar import Calendar, Groups
from sstplan.planning.model.features import unit_equations
from sstplan.planning.model.unit import BEFORE, CAPACITY, NAMEPLATE, RATING, STORED, Terms
from sstplan.solvers.staged.program import Device, DeviceSolution, Joining, Place, Stencil, Term
from sstplan.study.planning.scenarios import Scenarios

LEAST_CAPACITY = 1e-9
_SOC, _DEPTH, _START, _FADING, _CYCLING, _SERVING = "soc", "depth", "start", "fading", "cycling", "serving"
"""What a coefficient can be multiplied by. A variable's name stands for the steps in which it is not barred."""
POOLED = (_SOC, _DEPTH, CAPACITY)
"""The MWh that the mean, the throughput and the stored energy are held to. In a pool they are sizes of their own."""
_BUILDING_STENCIL = Lock()
"""Threads that run different years share a `UnitModel`, and building a stencil changes its columns and profiles."""


class Duty(NamedTuple):
    """What a unit may do. Arrays broadcast over scenarios and steps, and are per MWh of nameplate energy."""

    limits: Floats
    """The soc, then each window's depth."""
    capacity: Floats
    serving: Flags | bool = True
    start: float = 0.0
    """What it holds as an open scenario begins."""
    pace: Floats | float = 1.0
    """Multiplies the depths."""
    barred: Mapping[str, Flags] = MappingProxyType({})
    scheduled: Mapping[str, Floats] = MappingProxyType({})
    """In a directed model: the steps in which a variable is 0, and the share of its cap that it may use in others."""
    limited: bool = True
    """False if the unit cannot reach its `limits`. It then has no sums, which makes a solve much quicker."""


class Form(NamedTuple):
    """`Terms`, with the variables by their positions."""

    variables: list[tuple[int, Floats | float]]
    sizes: list[tuple[str, Floats | float]]


class Forms(NamedTuple):
    """A unit's rows in one step, as they are: no window is shut."""

    caps: list[Form]
    limits: list[Form]
    links: list[Form]
    onward: list[Form]
    mean: Form
    throughput: Form


class Multipliers(NamedTuple):
    """The multipliers of a unit's rows: the first two by scenario, the others by group. Any values give a valid cut."""

    links: Floats
    limits: Floats
    mean: Floats
    windows: Floats
    warranty: Floats


class UnitModel:
    """A technology's units, for any duty.

    Holding a variable at 0 would leave an interior-point method no interior. So where a window has no depth, the
    cycling variables leave all rows but their caps. Out of service, a unit runs on but feeds nothing and costs nothing.
    """

    def __init__(
        self, technology: Technology, scenarios: Scenarios, calendar: Calendar, at_cells: bool, directed: bool = False
    ) -> None:
        """`directed` lets a duty bar variables."""
        self.equations = equations = unit_equations(technology, scenarios, at_cells)
        self.calendar, self.names, self.directed = calendar, tuple(equations.caps), directed
        self.flows = (*equations.injection, *(name for name in equations.sold if name in equations.caps))
        """The variables that a schedule sets."""
        counted = technology.wear_per_cycle is not None  # Then no strategy exceeds the warranty.
        warranty = None if counted or calendar.open else technology.warranty_cycles_per_year
        self.warranty = warranty and 2 * warranty / DAYS_PER_YEAR
        """MWh of throughput at the cells on an average day."""
        self.at_cells = unit_equations(technology, scenarios, True).throughput
        self._column = {name: column for column, name in enumerate((*self.names, NAMEPLATE, RATING))}
        self._profiles: dict[Hashable, tuple[Floats | float, tuple[str, ...]]] = {}
        self._stencils: dict[tuple[bool, ...], Stencil] = {}
        self.hourly_cost, self.injection = self.spread(equations.cost), self.spread(equations.injection)

    def _stencil(self, tied: bool, gated: bool, pooled: bool, limited: bool) -> Stencil:
        for column, name in enumerate(POOLED, len(self.names) + 2):
            self._column[name] = column if pooled else self._column[NAMEPLATE]
        equations, calendar, count, cycling = self.equations, self.calendar, len(self.names), self.equations.cycling
        limits = [Term(row, row, -1.0) for row in range(count)]
        for row, (name, cap) in enumerate(equations.caps.items(), count):
            limits += [
                *self._terms(row, {name: 1.0}),
                *self._terms(row, cap, -1.0, by=(f"cap of {name}",) * (self.directed and name in self.flows)),
            ]
        for row, terms in enumerate(equations.limits, 2 * count):
            limits += self._terms(row, {key: terms[key] for key in terms if key != BEFORE}, 1.0, equations.throughput)
            limits += self._terms(row, equations.before, terms[BEFORE], cycling) if BEFORE in terms else []
        links, onward = [], []
        for row, link in enumerate(equations.links):
            links += self._terms(row, link.now, 1.0, cycling)
            onward += self._terms(row, link.onward, self._not_last if calendar.open else 1.0, cycling)
        if calendar.open:
            links += self._terms(0, {NAMEPLATE: equations.links[0].before[STORED]}, by=(_START,))
        gate = (_SERVING,) * gated
        for row, sold in enumerate(equations.sold.values() if tied else (), len(equations.links)):
            links += self._terms(row, sold, 1.0, cycling, gate)
        scale, yearly = (each.scale if each.pooled else 1.0 for each in (calendar.groups, calendar.years))
        sums = [  # (20), (21)
            *self._terms(0, {STORED: calendar.day_share}, scale),
            *self._terms(0, {_SOC: -calendar.day_share}, scale, by=(_SOC,)),
            *self._terms(
                1, {name: calendar.step_hours * each for name, each in equations.throughput.items()}, scale, cycling
            ),
            *self._terms(1, {_DEPTH: -1.0}, scale, by=(_DEPTH,)),
        ]
        if self.warranty:
            sums += self._terms(
                2, {name: calendar.step_hours * each for name, each in self.at_cells.items()}, yearly, cycling
            )
            sums += self._terms(2, {NAMEPLATE: -self.warranty * calendar.day_share}, yearly)
        injection = self._terms(0, equations.injection, 1.0, cycling, gate)
        return Stencil(count, *map(tuple, (limits, links, onward, sums if limited else [], injection)))

    @cached_property
    def _not_last(self) -> Floats:
        return np.append(np.ones(self.calendar.shape[1] - 1), 0.0)

    def _terms(
        self,
        row: int,
        terms: Terms,
        factor: Floats | float = 1.0,
        cycling: Collection[str] = (),
        by: tuple[str, ...] = (),
    ) -> list[Term]:
        found = []
        for name, coefficient in terms.items():
            if np.ndim(coefficient):
                scale, values = 1.0, coefficient * factor
            else:
                scale, values = (float(coefficient), factor) if np.ndim(factor) else (float(coefficient * factor), 1.0)
            masks = (*by, *[_FADING] * (name == CAPACITY), *[name if self.directed else _CYCLING] * (name in cycling))
            profile = None
            if np.ndim(values) or masks:
                self._profiles.setdefault(
                    key := (np.shape(values), np.asarray(values).tobytes(), masks), (values, masks)
                )
                profile = list(self._profiles).index(key)
            found.append(Term(row, self._column[name], scale, profile))
        return found

    def spread(self, terms: Terms) -> Floats:
        """The coefficient of each variable, as an array that broadcasts over scenarios and steps."""
        shape = np.broadcast_shapes((1, 1), *map(np.shape, terms.values()))
        return np.array([np.broadcast_to(terms.get(name, 0.0), shape) for name in self.names])

    @cached_property
    def forms(self) -> Forms:
        equations = self.equations
        return Forms(
            [self.form(cap) for cap in equations.caps.values()],
            [self.form(row) for row in equations.step_limits],
            [self.form(link.now) for link in equations.links],
            [self.form(link.onward) for link in equations.links],
            self.form({STORED: self.calendar.day_share}),
            self.form(equations.throughput, self.calendar.step_hours),
        )

    def form(self, terms: Terms, factor: float = 1.0) -> Form:
        variables = [(self._column[name], factor * terms[name]) for name in terms if name in self.names]
        return Form(variables, [(name, factor * terms[name]) for name in terms if name not in self.names])

    @cached_property
    def leakage(self) -> tuple[float, float, float]:
        """The share of stored energy that a step keeps; the most MW lost per MW of throughput, and per MWh of size."""
        equations, (now, before) = self.equations, self.equations.links[0]
        lost = {
            name: now.get(name, 0.0) / self.calendar.step_hours - equations.injection.get(name, 0.0) for name in now
        }
        most = {name: value for name, value in equations.at_caps(lost, equations.dependent).items() if name != STORED}
        per_throughput = max(np.max(value / equations.throughput[name]) for name, value in most.items())
        return -float(before[STORED]), float(per_throughput), float(np.max(sum(equations.at_caps(most).values())))

    @cached_property
    def most_sold(self) -> Floats:
        """The most that 1 MWh can provide of each service."""
        return np.array([sum(self.equations.at_caps(each).values()) for each in self.equations.sold.values()])

    @cached_property
    def most_income(self) -> Floats:
        """Of 1 MWh, by scenario: the hourly income from anything but the price of energy, summed over the steps."""
        income = {name: np.maximum(-np.asarray(value), 0) for name, value in self.equations.cost.items()}
        return np.broadcast_to(sum(self.equations.at_caps(income).values()), self.calendar.shape).sum(axis=1)

    def most_cycles(self, power_per_mwh: float) -> float:
        """In a day, with every variable at its cap."""
        most = self.equations.at_caps(self.equations.throughput)
        return 12 * float(sum(np.max(value) * (power_per_mwh if name == RATING else 1) for name, value in most.items()))

    def _running(self, duty: Duty) -> dict[str, Flags]:
        """By variable: the steps in which it is in the unit's own rows."""
        cycles = (duty.limits[1:] > 0)[self.calendar.window]
        return {
            name: (cycles | (name not in self.equations.cycling)) & ~duty.barred.get(name, np.False_)
            for name in self.names
        }

    def _as_run(self, duty: Duty) -> Duty:
        """A unit that may not cycle and has nothing else to sell is as good as out of service."""
        if self.calendar.open or duty.limits[1:].any() or not {*self.equations.sold} <= self.equations.cycling:
            return duty
        return Duty(np.ones_like(duty.limits), duty.capacity, False)

    def device(
        self, duty: Duty, cost: Floats, sizes: Sequence[Ints | int], joining: Joining, port: int | None = None
    ) -> Device:
        """`sizes` are its joint variables: energy, power, and for a pool those of `POOLED` by scenario.

        With a `port`, its services get a link each.
        """
        calendar, (scenarios, steps), duty = self.calendar, self.calendar.shape, self._as_run(duty)
        key = (port is not None, not np.all(duty.serving), len(sizes) > 2, duty.limited)
        with _BUILDING_STENCIL:
            if key not in self._stencils:
                self._stencils[key] = self._stencil(*key)
            known = list(self._profiles.values())
        if len(sizes) > 2:
            duty = Duty(np.ones(2), np.ones((1, 1)), duty.serving)
        running, depth = self._running(duty), duty.limits[1:][calendar.window]
        masks = {
            **running,
            **{f"cap of {name}": duty.scheduled.get(name, 1.0) for name in self.flows},
            _SOC: duty.limits[0],
            _DEPTH: depth * calendar.allowance * duty.pace,
            _START: duty.start * (np.arange(steps) == 0),
            _FADING: np.where(duty.serving, np.maximum(duty.capacity, LEAST_CAPACITY), 1.0),
            _CYCLING: depth > 0,
            _SERVING: duty.serving,
        }
        profiles = np.empty((len(known), scenarios, steps))
        for profile, (values, names) in zip(profiles, known, strict=True):
            profile[:] = values
            for name in names:
                profile *= masks[name]
        always, opened = np.zeros(steps, dtype=np.intp), np.maximum(np.cumsum(duty.limits[1:] > 0) - 1, 0)

        def place(by_step: Ints, groups: Groups) -> Place:
            count = by_step.max() + 1
            return Place(
                by_step, joining.sums(len(groups) * count).reshape(-1, count)[groups.of] if groups.pooled else None
            )

        sums = [place(calendar.mean, calendar.groups), place(opened[calendar.window], calendar.groups)]
        sums += [place(always, calendar.years)] if self.warranty else []
        cost = np.broadcast_to(
            cost * np.array(np.broadcast_arrays(*map(np.atleast_2d, running.values()))) * duty.serving,
            (len(running), scenarios, steps),
        )
        places = [Place(always, np.broadcast_to(size, scenarios)[:, None]) for size in sizes]
        return Device(self._stencils[key], profiles, cost, places, sums if duty.limited else [], port or 0)

    def inside(self, energy: float, power: float, duty: Duty) -> Floats:
        """Values to start from: half full, and otherwise a quarter of each cap."""
        left = np.where(duty.serving, np.maximum(duty.capacity, LEAST_CAPACITY), 1.0)
        values: dict[str, Floats | float] = {NAMEPLATE: energy, RATING: power, CAPACITY: energy * left}
        out = np.empty((len(self.names), *self.calendar.shape))
        for row, (name, cap) in enumerate(self.equations.caps.items()):
            share = 0.5 if name == STORED or name in self.equations.dependent else 0.25
            share *= 0.2 if name in self.equations.sold else 1
            out[row] = values[name] = (
                duty.scheduled.get(name, 1.0) * share * sum(value * values[key] for key, value in cap.items())
            )
        return out

    def link_prices(self, per_mwh: Floats, count: int) -> Floats:
        """Multipliers to start from: stored energy is worth the scenario's mean price."""
        return np.eye(count)[0, :, None, None] * per_mwh.mean(axis=1, keepdims=True)

    def named(self, values: Floats, duty: Duty) -> Mapping[str, Floats]:
        """A solution's variables, without those that took no part."""
        duty = self._as_run(duty)
        running = self._running(duty)
        return {
            name: np.maximum(own, 0) * (running[name] & duty.serving)
            for name, own in zip(self.names, values, strict=True)
        }

    def multipliers(self, solved: DeviceSolution, duty: Duty, money: float) -> Multipliers:
        """Return those of the unit's own rows, given what the solver's unit of cost is worth on an average day."""
        links, limits = solved.links[: len(self.equations.links)], solved.limits[2 * len(self.names) :]
        return Multipliers(*(each * money for each in (links, limits, *self.sum_prices(solved.sums, duty))))

    def sum_prices(self, sums: Sequence[Floats], duty: Duty) -> list[Floats]:
        """The multipliers of the mean, each window and the warranty by group, for rows that are a group's means."""
        calendar, found = self.calendar, []
        sums = sums or [np.zeros((len(calendar.year), len(calendar.cycles)))] * 3
        for prices, groups in zip(sums, (calendar.groups, calendar.groups, calendar.years), strict=False):
            found.append(prices[groups.starts[:-1]] * np.diff(groups.starts)[:, None])
        windows, opened = np.zeros((len(calendar.groups), len(calendar.cycles))), duty.limits[1:] > 0
        windows[:, opened] = found[1][:, : opened.sum()]
        return [found[0], windows, found[2] if self.warranty else np.zeros((len(calendar.years), 1))]
