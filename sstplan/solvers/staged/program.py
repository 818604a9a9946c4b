"""A convex program in stages: devices that act in every step of every scenario, and the little that ties them.

Three things tie steps together. *Links* join a device's step to the one before, around the cycle of its scenario.
*Sums* run over steps. *Joint* variables and rows belong to all scenarios. Within a step, devices meet in a network.
Arrays are by scenario and step, last; a *period* numbers those pairs in order.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from sstplan.arrays import Flags, Floats, Ints


class Term(NamedTuple):
    """`scale` times one of the device's profiles times a column: a variable of the step, or after those a size."""

    row: int
    column: int
    scale: float
    profile: int | None = None


@dataclass(frozen=True)
class Stencil:
    """The rows of a device in one step."""

    variables: int
    limits: tuple[Term, ...]
    """Each row is at most 0. Together they must bound every variable."""
    links: tuple[Term, ...]
    onward: tuple[Term, ...]
    """Each row of `links`, plus the same row of `onward` in the step before, is 0."""
    sums: tuple[Term, ...]
    """What the step adds to each sum."""
    injection: tuple[Term, ...]
    """One row: what the device feeds into its port."""


def row_count(terms: Sequence[Term]) -> int:
    return max((term.row for term in terms), default=-1) + 1


class Place(NamedTuple):
    """What a device's sum or size stands for in each step: one of several rows or variables."""

    by_step: Ints
    joint: Ints | None = None
    """By scenario, their numbers among the joint rows or variables. None for a scenario's own sums, at most 0 each."""


@dataclass(frozen=True, eq=False)
class Device:
    stencil: Stencil
    profiles: Floats
    cost: Floats
    """Of each variable."""
    sizes: Sequence[Place]
    sums: Sequence[Place]
    port: int = 0
    joins: tuple[int, int] | None = None
    """An earlier device and one of its links. This one's only link is then that same row, and it adds to it."""
    seams: Ints | None = None
    """In a block that has only some steps of each scenario: the joint rows that stand for its links to the steps before
    and to those after. They are by scenario, by those two sides, and by link."""


@dataclass(frozen=True, eq=False)
class Joint:
    """`rows @ variables`, plus what devices add to these rows, is at most `right`, or equal to it where `exact`."""

    cost: Floats
    rows: Floats
    right: Floats
    exact: Flags


class Joining:
    """Collects joint variables and rows. Each method returns the numbers that it has given out."""

    def __init__(self) -> None:
        self.cost: list[float] = []
        self.start: list[float] = []
        self.rows: list[tuple[Mapping[int, float], float, bool]] = []
        self.prices: dict[int, float] = {}
        """The multipliers to start from, for rows whose own are known to be large."""

    def variables(self, cost: Iterable[float], start: Iterable[float]) -> Ints:
        first = len(self.cost)
        self.cost += list(cost)
        self.start += list(start)
        return np.arange(first, len(self.cost))

    def row(self, terms: Mapping[int, float], right: float = 0.0, exact: bool = False) -> int:
        self.rows.append((terms, right, exact))
        return len(self.rows) - 1

    def sums(self, count: int) -> Ints:
        """Rows for devices to add to."""
        return np.array([self.row({}) for _ in range(count)], dtype=np.intp)

    def joint(self) -> Joint:
        matrix = np.zeros((len(self.rows), len(self.cost)))
        for row, (terms, _, _) in enumerate(self.rows):
            matrix[row, list(terms)] = list(terms.values())
        right, exact = (np.array([row[k] for row in self.rows], kind) for k, kind in ((1, float), (2, bool)))
        return Joint(np.array(self.cost, float), matrix, right, exact)


class Ranges(NamedTuple):
    """Quantities between bounds, in the order of their periods. Each is at a port, or is a row."""

    period: Ints
    at: Ints
    lower: Floats
    upper: Floats


@dataclass(frozen=True, eq=False)
class Network:
    """Offers and devices inject at ports. In each period, some linear functions of the injections are watched."""

    offers: Ranges
    cost: Floats
    curvature: Floats
    """An offer costs `cost * x + curvature * x²`."""
    watched: Ranges
    effect: Floats
    """Port by row."""
    losses: Floats
    weight: Floats
    port_cost: Floats
    """In a period, injections `q` cost `weight[scenario] * q @ losses @ q + port_cost[period] @ q`."""


@dataclass(frozen=True, eq=False)
class StagedProgram:
    """Minimise the costs of devices, joint variables and network."""

    devices: Sequence[Device]
    joint: Joint
    network: Network | None = None
    pivoted: Ints | None = None
    """A block of a larger program keeps the whole one's `pivoted_rows`, so that all blocks eliminate in one order."""

    @property
    def pivoted_rows(self) -> Ints:
        """The joint rows that have a pivot of their own: those with a slack, and those that devices add to."""
        if self.pivoted is not None:
            return self.pivoted
        added_to = [place.joint.ravel() for each in self.devices for place in each.sums if place.joint is not None]
        return np.concatenate([np.flatnonzero(~self.joint.exact), *added_to])

    @property
    def shape(self) -> tuple[int, int]:
        _, scenarios, steps = self.devices[0].cost.shape
        return scenarios, steps


_nothing = partial(np.zeros, 0)


@dataclass(frozen=True, eq=False)
class Guess:
    """A point to start near. It need not be feasible."""

    values: Sequence[Floats]
    links: Sequence[Floats | float]
    """Their multipliers. Like the values, they are by device and need only broadcast."""
    scales: Sequence[float]
    """The size of each device's values."""
    joint: Floats
    centre: float
    """The product of each limit's slack and multiplier."""
    offers: Floats = field(default_factory=_nothing)
    watched: Floats = field(default_factory=_nothing)
    watched_prices: Floats = field(default_factory=_nothing)
    port_prices: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    """By period and port."""
    joint_prices: Mapping[int, float] = field(default_factory=dict)
    """The multipliers of some joint rows. They must be positive unless the row is exact."""
    earlier: "StagedSolution | None" = None
    """For a warm start: a solution with the same devices and joint rows, on any network. It keeps the program whole."""


class DeviceSolution(NamedTuple):
    """The variables, and the multipliers of the device's rows: raising a row's 0 by 1 saves that much."""

    values: Floats
    limits: Floats
    links: Floats
    sums: list[Floats]
    """Each by scenario and then by the rows of its place."""


@dataclass(frozen=True, eq=False)
class StagedSolution:
    devices: Sequence[DeviceSolution]
    joint: Floats
    joint_prices: Floats
    """The multipliers of the joint rows."""


def coefficients(device: Device, term: Term) -> Floats:
    """By scenario and step."""
    return term.scale * (np.ones(device.cost.shape[1:]) if term.profile is None else device.profiles[term.profile])
