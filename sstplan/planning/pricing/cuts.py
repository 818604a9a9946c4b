"""Bounds on what 1 MWh of storage can earn at given prices. They come from a unit's equations by plain arithmetic.

Prices here are weighted: money per average day for 1 MW in one step of one scenario.

A *cut* bounds the profit of every strategy at once. It is a row of: the slopes in soc and in each dod, the slope in
fade, a constant, and what 1 MW of power earns.
"""

from typing import NamedTuple

import numpy as np

from sstplan.arrays import Flags, Floats
from sstplan.planning.model.devices import Calendar, Form, UnitModel
from sstplan.planning.model.unit import CAPACITY, NAMEPLATE, RATING


class Multipliers(NamedTuple):
    """Of a unit's rows, by scenario. Any values give a valid cut."""

    links: Floats
    limits: Floats
    mean: Floats
    windows: Floats


def cut_from(unit: UnitModel, cost: Floats, multipliers: Multipliers, shut: Flags) -> Floats:
    """With the rows priced, each variable that still gains runs at its cap (weak duality).

    `cost` is each variable's, with the prices in it. Throughput in a `shut` window is priced so that none gains.
    """
    equations, calendar, forms = unit.equations, unit.calendar, unit.forms
    reduced, sizes = cost.copy(), dict.fromkeys((NAMEPLATE, CAPACITY, RATING), np.zeros(len(calendar.age_days)))

    def charge(form: Form, price: Floats) -> None:
        for column, value in form.variables:
            reduced[column] += value * price
        for name, value in form.sizes:
            sizes[name] = sizes[name] + (value * price).sum(axis=1)

    for now, onward, price in zip(forms.links, forms.onward, multipliers.links, strict=True):
        charge(now, price)
        charge(onward, following(price))
    for form, price in zip(forms.limits, multipliers.limits, strict=True):
        charge(form, np.maximum(price, 0))
    mean, windows = np.maximum(multipliers.mean, 0), np.maximum(multipliers.windows, 0) * ~shut
    charge(forms.mean, mean)
    charge(forms.throughput, windows[:, calendar.window])
    for column in map(unit.names.index, equations.dependent):
        charge(forms.caps[column], np.minimum(reduced[column], 0))
    for window in shut.nonzero()[0]:
        steps, price = calendar.window == window, windows[:, window]
        for column, value in forms.throughput.variables:
            np.maximum(price, (reduced[column] / -value)[:, steps].max(axis=1), out=price)
        charge(forms.throughput, price[:, None] * steps)
    for name, cap, gain in zip(unit.names, forms.caps, np.minimum(reduced, 0), strict=True):
        if name not in equations.dependent:
            charge(cap, gain)
    depths, room = 2 * calendar.days * calendar.cycles * windows.sum(axis=0), -sizes[CAPACITY]
    ends = -room @ calendar.age_days, (room - sizes[NAMEPLATE]).sum(), -sizes[RATING].sum()
    return np.array([calendar.days * mean.sum(), *depths, *ends])


def cut_constants(cuts: Floats, energy_cost: Floats | float, power_cost: Floats | float, ratio: Floats) -> Floats:
    """The part of each cut's bound on profit that is the same for all strategies."""
    margin = cuts[..., -1] - power_cost
    return cuts[..., -2] + np.maximum(margin * ratio[0], margin * ratio[1]) - energy_cost


def most_revenue(calendar: Calendar, price: Floats, leakages: Floats) -> Floats:
    """A bound on what any strategy earns by trading: every rise in price, and all that losses earn at negative prices.

    There is one for each row of `price` and of `leakages`. Revenue is linear in prices, so applied to a difference of
    prices this bounds the difference of the best profits.
    """
    keep, per_throughput, per_rating = leakages.T[:, :, None]
    rises = np.maximum(keep[:, None] * following(price) - price, 0).sum(axis=(1, 2))
    negative = np.maximum(-price, 0)
    by_throughput = per_throughput * negative.max(axis=2) * 2 * calendar.cycles.sum() * calendar.days
    by_power = per_rating * negative.sum(axis=2) * calendar.step_hours
    return (rises + np.minimum(by_throughput, by_power).sum(axis=1)) / calendar.step_hours


def following(values: Floats) -> Floats:
    """Each step's successor in a cyclic scenario: `np.roll`, without its overhead."""
    return np.concatenate([values[..., 1:], values[..., :1]], axis=-1)
