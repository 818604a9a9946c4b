"""The equations of a storage unit, stated once. The subproblem, pricing, the bound and the replay derive from them.

Numbers in brackets are the equations of Sayfutdinov et al. No row has a constant, so a unit's feasible set is a cone.
Anything that a unit can also do or lose is a function from `Equations` to `Equations`, as `with_envelope` is.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sstplan.arrays import Floats
from sstplan.battery.envelope import Envelope
from sstplan.battery.technology import Technology

Terms = Mapping[str, float | Floats]
"""A linear form, by the names of variables and sizes. A coefficient may vary by scenario and step."""

CHARGE, DISCHARGE, STORED, LOSS = "charge", "discharge", "stored", "loss"
"""Variables of each step: MW at the terminals, MWh at the step's end, and MW lost beyond the constant efficiency."""
BEFORE = "stored before"
"""In a limit: the MWh at the step's start."""
NAMEPLATE, CAPACITY, RATING = "nameplate", "capacity", "rating"
"""Sizes: the MWh when new, what fade has left of them, and the MW."""


class Link(NamedTuple):
    """The terms of this step and those of the one before sum to 0."""

    now: Terms
    before: Terms

    @property
    def onward(self) -> Terms:
        """`before`, with its coefficients at the steps of its own variables."""
        return {name: np.roll(value, -1, -1) if np.ndim(value) else value for name, value in self.before.items()}


@dataclass(frozen=True, eq=False)
class Equations:
    caps: Mapping[str, Terms]
    """The variables. Each is at least 0, and at most a form in the sizes or in earlier variables."""
    links: tuple[Link, ...]
    """The first is the energy balance."""
    limits: tuple[Terms, ...]
    """Each is at most 0."""
    injection: Terms
    """MW into the bus."""
    throughput: Terms
    """The MW that count against a strategy's depth."""
    cost: Terms
    """Per hour. Income is negative."""
    sold: Mapping[str, Terms] = field(default_factory=dict)
    """What it provides of each service, by name. Each enters the limits that units share, at a node of its own."""

    @cached_property
    def before(self) -> Terms:
        """`BEFORE` in this step's variables, by the energy balance."""
        now, before = self.links[0]
        return {name: -value / before[STORED] for name, value in now.items()}

    @cached_property
    def step_limits(self) -> tuple[Terms, ...]:
        """The limits in this step's variables alone."""
        return tuple(substituted(row, BEFORE, self.before) for row in self.limits)

    @cached_property
    def dependent(self) -> tuple[str, ...]:
        """The variables whose caps name other variables, last first."""
        return tuple(name for name, cap in reversed(list(self.caps.items())) if cap.keys() & self.caps.keys())

    @cached_property
    def cycling(self) -> frozenset[str]:
        """The variables that are 0 where no throughput is allowed."""
        names = set(self.throughput)
        for name in reversed(self.dependent):
            names |= {name} if self.caps[name].keys() <= names else set()
        return frozenset(names)

    def at_caps(self, terms: Terms, names: Iterable[str] | None = None) -> Terms:
        """A form with these variables at their caps, or with all of them."""
        for name in reversed(list(self.caps)) if names is None else names:
            terms = substituted(terms, name, self.caps[name])
        return terms


def describe(technology: Technology, hours: float, at_cells: bool = False) -> Equations:
    """Return a unit in steps of `hours`. Its strategy limits the means of `STORED` (20) and of the throughput (21)."""
    eta, power = technology.efficiency, {RATING: technology.availability}
    equations = Equations(
        caps={CHARGE: power, DISCHARGE: power, STORED: {CAPACITY: technology.usable_share}},  # (13), (14), (17)
        links=(Link({STORED: 1.0, CHARGE: -eta * hours, DISCHARGE: hours / eta}, {STORED: -technology.keep(hours)}),),
        limits=(),
        injection={DISCHARGE: 1.0, CHARGE: -1.0},
        throughput={CHARGE: eta, DISCHARGE: 1 / eta} if at_cells else {CHARGE: 1.0, DISCHARGE: 1.0},
        cost={DISCHARGE: technology.variable_om_per_mwh},
    )
    return with_envelope(equations, technology.envelope, hours) if technology.envelope else equations


def with_envelope(equations: Equations, envelope: Envelope, hours: float) -> Equations:
    """Convex losses, and power limits that depend on the state of charge."""

    def form(row: tuple[float, ...]) -> Terms:
        return {name: value for name, value in zip((NAMEPLATE, BEFORE, CHARGE, DISCHARGE), row, strict=True) if value}

    equations = replace(equations, limits=(*equations.limits, *map(form, envelope.limits)))
    if not envelope.steepest:
        return equations
    balance, *others = equations.links
    return replace(
        equations,
        caps={**equations.caps, LOSS: {CHARGE: envelope.steepest, DISCHARGE: envelope.steepest}},
        links=(Link({**balance.now, LOSS: hours}, balance.before), *others),
        limits=(*equations.limits, *({**form(row), LOSS: -1.0} for row in envelope.losses)),
    )


def substituted(terms: Terms, name: str, form: Terms) -> Terms:
    result = {key: value for key, value in terms.items() if key != name}
    for key, value in form.items() if name in terms else ():
        result[key] = result.get(key, 0.0) + terms[name] * value
    return result


def evaluate(terms: Terms, values: Mapping[str, Floats]) -> Floats:
    return np.asarray(sum(value * values[name] for name, value in terms.items()))
