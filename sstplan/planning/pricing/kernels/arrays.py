"""What the compiled pricing works on. A unit has 1 MWh.

A *group* is the scenarios whose weighted mean a strategy limits. Its *rows* are its mean state of charge, each
window's throughput, and the energy that it starts with but does not end with.
A *schedule* is kept only as its revenue and its use of those rows.
"""

from typing import NamedTuple

from sstplan.arrays import Floats, FloatTable, Ints

FAR = 1e200
"""Stands for infinity."""
POOL = 24
"""Schedules kept for each group."""
REVENUE, POWER, CAPACITY, FIRST_ROW = range(4)
"""A schedule's entries. It was made for that power and capacity, and can be scaled to others."""
ROOM, POWER_WORTH, FIRM, OTHER = range(-4, 0)
"""The last entries of a year's tangent: what 1 MWh of capacity earns, and 1 MW; the part of the price of firm power
that is laid on the power; and a constant."""


class Store(NamedTuple):
    """Energy is counted as what it would have been at the scenario's start, which takes self-discharge out."""

    keep: float
    """The share that a step leaves."""
    kept: Floats
    """The share of that energy which is left at the end of each step."""
    held: Floats
    """What one of it adds to the mean's row, from each step on."""
    window: Ints
    energy: FloatTable
    """By step: what 1 MW of charge adds, and what 1 MW of discharge takes."""
    throughput: Floats
    """In a window's row, for 1 MW of each."""
    allowed: Floats
    """The limit of the mean's row for a soc of 1, and of each window's for a depth of 1."""
    starts: Ints
    """Each group's first scenario, and then the end."""
    share: Floats
    """By scenario, its weight in its group."""
    year: Ints
    """By group."""
    cost: FloatTable
    """By period, of 1 MW of each."""
    holding: Floats
    """It is the cost of holding a unit of energy from each step to the scenario's end. Backup makes it negative."""
    spread: Floats
    """By group, about how much the worth of a MWh varies."""
    cheapest: Floats
    """By scenario, the least that charging one can cost."""


class Pieces(NamedTuple):
    """Room for the dynamic programme."""

    slope: Floats
    length: Floats
    origin: Ints
    taken: FloatTable
    """By step, how much of its two pieces is used."""
    ranges: FloatTable
    """Two tables of each step's least and greatest worth of energy: of the latest run, and of the best."""


class Master(NamedTuple):
    """Room for mixing a group's schedules, and what is kept from one solve to the next."""

    schedules: FloatTable
    counts: Ints
    """By group, how many it has been given."""
    tableau: FloatTable
    basis: Ints
    query: Floats
    limits: Floats
    prices: FloatTable
    """By group, the best prices of its rows so far."""
    ends: FloatTable
    """By scenario of a larger group, the price that makes it end as it starts: the latest, and the best."""
    trials: FloatTable
    """Room for three schedules of such a scenario, and for its prices."""
    tangents: FloatTable
    """Room for three sets, each with all years in turn. The answer is left in the first."""


class Goal(NamedTuple):
    """The bound may exceed the profit by `absolute + relative * |profit|`, or by anything if it is below `cutoff`."""

    absolute: float
    relative: float
    cutoff: float
