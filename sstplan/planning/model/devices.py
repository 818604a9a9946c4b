"""A unit's equations and a strategy, laid over the scenarios as a device of a staged program."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sstplan.arrays import Flags, Floats, Ints
from sstplan.planning.model.unit import BEFORE, CAPACITY, NAMEPLATE, RATING, STORED, Equations, Terms
from sstplan.solvers.staged.program import Device, Place, Stencil, Term

_SOC, _DEPTH = range(2)
"""The first profiles. The others are coefficients that vary."""


@dataclass(frozen=True, eq=False)
class Calendar:
    """When a strategy's limits apply. They hold as means over a scenario's days."""

    step_hours: float
    days: int
    """In each scenario."""
    window: Ints
    """Of each step."""
    cycles: Floats
    """Of each window."""
    age_days: Floats
    """Of each scenario."""

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.age_days), len(self.window)

    @cached_property
    def allowance(self) -> Floats:
        """Each step's share of the MWh of throughput that a depth of 1 allows its window."""
        return (2 * self.cycles * self.days / np.bincount(self.window))[self.window]

    @property
    def day_share(self) -> float:
        return self.step_hours / 24

    def capacity(self, fade: float) -> Floats:
        """What a daily fade leaves of 1 MWh, by scenario; as a column."""
        return np.maximum(1 - fade * self.age_days, 1e-9)[:, None]


class _Varying(NamedTuple):
    """A coefficient: its own values, whether it vanishes in a window of no depth, and whether it fades."""

    values: Floats | float
    cycling: bool
    fading: bool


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


class UnitModel:
    """A technology's units, for any strategy.

    Where a window has no depth, the cycling variables leave all rows but their caps. Holding them at 0 instead would
    leave an interior-point method no interior.
    """

    def __init__(self, equations: Equations, calendar: Calendar) -> None:
        self.equations, self.calendar, self.names = equations, calendar, tuple(equations.caps)
        count, cycling, hours = len(self.names), equations.cycling, calendar.step_hours
        self._column = {name: column for column, name in enumerate((*self.names, NAMEPLATE, RATING))}
        self._column[CAPACITY] = self._column[NAMEPLATE]
        self._varying: list[_Varying] = []
        limits = [Term(row, row, -1.0) for row in range(count)]
        for row, (name, cap) in enumerate(equations.caps.items(), count):
            limits += [*self._terms(row, {name: 1.0}), *self._terms(row, cap, -1.0)]
        for row, terms in enumerate(equations.limits, 2 * count):
            limits += self._terms(row, {key: terms[key] for key in terms if key != BEFORE}, 1.0, equations.throughput)
            limits += self._terms(row, equations.before, terms[BEFORE], cycling) if BEFORE in terms else []
        links, onward = [], []
        for row, link in enumerate(equations.links):
            links += self._terms(row, link.now, 1.0, cycling)
            onward += self._terms(row, link.onward, 1.0, cycling)
        sums = [  # (20), (21)
            *self._terms(0, {STORED: calendar.day_share}),
            Term(0, self._column[NAMEPLATE], -calendar.day_share, _SOC),
            *self._terms(1, equations.throughput, hours, cycling),
            Term(1, self._column[NAMEPLATE], -1.0, _DEPTH),
        ]
        injection = self._terms(0, equations.injection, 1.0, cycling)
        self.stencil = Stencil(count, *map(tuple, (limits, links, onward, sums, injection)))
        self.hourly_cost, self.injection = self.spread(equations.cost), self.spread(equations.injection)
        self._cycling = np.array([name in cycling for name in self.names])[:, None, None]

    def _terms(self, row: int, terms: Terms, factor: Floats | float = 1.0, cycling: Collection[str] = ()) -> list[Term]:
        found = []
        for name, coefficient in terms.items():
            value = coefficient * factor
            scale, values = (1.0, value) if np.ndim(value) else (float(value), 1.0)
            wanted, profile = _Varying(values, name in cycling, name == CAPACITY), None
            if np.ndim(values) or any(wanted[1:]):
                same = [each.values is values and each[1:] == wanted[1:] for each in self._varying]
                self._varying += [] if any(same) else [wanted]
                profile = _DEPTH + 1 + [*same, True].index(True)
            found.append(Term(row, self._column[name], scale, profile))
        return found

    def spread(self, terms: Terms) -> Floats:
        """The coefficient of each variable, as an array that broadcasts over scenarios and steps."""
        shape = np.broadcast_shapes((1, 1), *map(np.shape, terms.values()))
        return np.array([np.broadcast_to(terms.get(name, 0.0), shape) for name in self.names])

    @cached_property
    def forms(self) -> Forms:
        def form(terms: Terms, factor: float = 1.0) -> Form:
            variables = [(self._column[name], factor * terms[name]) for name in terms if name in self.names]
            return Form(variables, [(name, factor * terms[name]) for name in terms if name not in self.names])

        equations = self.equations
        return Forms(
            [form(cap) for cap in equations.caps.values()],
            [form(row) for row in equations.step_limits],
            [form(link.now) for link in equations.links],
            [form(link.onward) for link in equations.links],
            form({STORED: self.calendar.day_share}),
            form(equations.throughput, self.calendar.step_hours),
        )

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
    def most_income(self) -> Floats:
        """Of 1 MWh, by scenario: the hourly income from anything but the price of energy, summed over the steps."""
        income = {name: np.maximum(-np.asarray(value), 0) for name, value in self.equations.cost.items()}
        return np.broadcast_to(sum(self.equations.at_caps(income).values()), self.calendar.shape).sum(axis=1)

    def running(self, limits: Floats) -> Flags:
        """By variable and step: whether it takes part."""
        return ~self._cycling | (limits[1:] > 0)[self.calendar.window]

    def device(self, strategy: Floats, cost: Floats, number: int = 0, port: int = 0) -> Device:
        """As unit `number` of a program whose joint variables are each unit's energy and power in turn.

        `strategy` is the soc, each window's depth and the daily fade. Windows of no depth get no row.
        """
        calendar, (scenarios, steps), limits = self.calendar, self.calendar.shape, strategy[:-1]
        depth, profiles = limits[1:][calendar.window], np.empty((_DEPTH + 1 + len(self._varying), scenarios, steps))
        profiles[_SOC], profiles[_DEPTH] = limits[0], depth * calendar.allowance
        for row, (values, cycling, fading) in enumerate(self._varying, _DEPTH + 1):
            profiles[row] = values * (depth > 0 if cycling else calendar.capacity(strategy[-1]) if fading else 1)
        always = np.zeros(steps, dtype=np.intp)
        sizes = [Place(always, np.full((scenarios, 1), 2 * number + size)) for size in range(2)]
        sums = [Place(always), Place(np.maximum(np.cumsum(limits[1:] > 0) - 1, 0)[calendar.window])]
        cost = np.broadcast_to(cost * self.running(limits), (len(self.names), scenarios, steps))
        return Device(self.stencil, profiles, cost, sizes, sums, port)

    def inside(self, energy: float, power: float, fade: float) -> Floats:
        """Values to start from: half full, and otherwise a quarter of each cap."""
        left = self.calendar.capacity(fade)
        values: dict[str, Floats | float] = {NAMEPLATE: energy, RATING: power, CAPACITY: energy * left}
        out = np.empty((len(self.names), *self.calendar.shape))
        for row, (name, cap) in enumerate(self.equations.caps.items()):
            share = 0.5 if name == STORED or name in self.equations.dependent else 0.25
            out[row] = values[name] = share * sum(value * values[key] for key, value in cap.items())
        return out

    def link_prices(self, per_mwh: Floats) -> Floats:
        """Multipliers to start from: stored energy is worth the scenario's mean price."""
        return np.eye(len(self.equations.links))[0, :, None, None] * per_mwh.mean(axis=1, keepdims=True)

    def named(self, values: Floats, limits: Floats) -> Mapping[str, Floats]:
        """A solution's variables, without those that took no part."""
        return dict(zip(self.names, np.maximum(values, 0) * self.running(limits), strict=True))
