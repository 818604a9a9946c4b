"""Bounds on what 1 MWh of storage can earn at given prices. They come from a unit's equations by plain arithmetic.

Prices here are weighted: money per average day for 1 MW in one step of one scenario.

Any multipliers give a *tangent* for each year: the slopes of its income in soc and in each dod, then `ROOM`, `POWER`,
`FIRM` and `OTHER`. Summed over the years of service they give a *cut*, which bounds the profit of every strategy at
once. It has a row for each number of years by which a unit can stop short: the slopes in the strategy's features, a
constant, and what 1 MW of power earns.
"""

import numpy as np

from sstplan.arrays import Flags, Floats
from sstplan.battery.strategy_grid import StrategyGrid
from sstplan.planning.model.calendar import Calendar
from sstplan.planning.model.devices import Form, Multipliers, UnitModel
from sstplan.planning.model.unit import CAPACITY, NAMEPLATE, RATING
from sstplan.planning.pricing.kernels.arrays import FIRM, OTHER, POWER_WORTH, ROOM


def tangents_from(unit: UnitModel, cost: Floats, multipliers: Multipliers, shut: Flags, years: int) -> Floats:
    """With the rows priced, each variable that still gains runs at its cap (weak duality).

    `cost` is each variable's, with the prices in it. Throughput in a `shut` window is priced so that none gains.
    """
    equations, calendar, forms, groups = unit.equations, unit.calendar, unit.forms, unit.calendar.groups
    reduced, sizes = cost.copy(), dict.fromkeys((NAMEPLATE, CAPACITY, RATING), np.zeros(len(calendar.year)))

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
    mean, windows, warranty = (
        np.maximum(prices, 0)[each.of] * each.share[:, None]
        for prices, each in zip(multipliers[2:], (groups, groups, calendar.years), strict=True)
    )
    charge(forms.mean, mean)
    charge(forms.throughput, (windows := windows * ~shut)[:, calendar.window])
    if unit.warranty:
        charge(unit.form(unit.at_cells, calendar.step_hours), warranty)
        sizes[NAMEPLATE] = sizes[NAMEPLATE] - warranty[:, 0] * unit.warranty * calendar.days
    for column in map(unit.names.index, equations.dependent):
        charge(forms.caps[column], np.minimum(reduced[column], 0))
    for window in shut.nonzero()[0]:
        steps = calendar.window == window
        needed = np.max(
            [(reduced[column] / -value)[:, steps].max(axis=1) for column, value in forms.throughput.variables], axis=0
        )
        windows[:, window] = (
            np.maximum.reduceat(needed / groups.share, groups.starts[:-1]).clip(0)[groups.of] * groups.share
        )
        charge(forms.throughput, windows[:, window, None] * steps)
    for name, cap, gain in zip(unit.names, forms.caps, np.minimum(reduced, 0), strict=True):
        if name not in equations.dependent:
            charge(cap, gain)
    rows = np.zeros((len(calendar.year), 1 + len(shut) - ROOM))
    rows[:, :ROOM] = calendar.days * np.hstack([mean, 2 * calendar.cycles * windows])
    rows[:, ROOM], rows[:, POWER_WORTH], rows[:, OTHER] = -sizes[CAPACITY], -sizes[RATING], -sizes[NAMEPLATE]
    return (calendar.year == np.arange(years)[:, None]) @ rows


def cut_from(
    tangents: Floats, grid: StrategyGrid, serves: Flags, firm_price: Floats, firm_per_mwh: float, firm_per_mw: float
) -> Floats:
    """`serves` is by row of the cut and year. Of a year's `firm_price`, what is not on power is on capacity."""
    on_power = np.clip(tangents[:, FIRM], 0, firm_price)
    on_capacity, room = (firm_price - on_power) * firm_per_mwh, tangents[:, ROOM]
    fade = -(grid.planned * room + grid.checked * on_capacity).T
    ends = room + on_capacity + tangents[:, OTHER], tangents[:, POWER_WORTH] + on_power * firm_per_mw
    depths = (grid.paces.T[:, :, None] * tangents[:, None, 1:ROOM]).reshape(len(tangents), -1)
    return serves @ np.column_stack([tangents[:, 0], depths, fade, *ends])


def cut_constants(cuts: Floats, size_cost: Floats, ratio: Floats) -> Floats:
    """The part of each row's bound on profit that is the same for all its strategies."""
    margin = cuts[..., -1] - size_cost[:, 1]
    return cuts[..., -2] + np.maximum(margin * ratio[0], margin * ratio[1]) - size_cost[:, 0]


def most_revenue(calendar: Calendar, price: Floats, leakages: Floats) -> Floats:
    """A bound on what any strategy earns by trading: every rise in price, and all that losses earn at negative prices.

    There is one for each row of `price` and of `leakages`. Revenue is linear in prices, so applied to a difference of
    prices this bounds the difference of the best profits.
    """
    keep, by_day, per_rating = leakages.T[:, :, None]
    rises = following(price)
    rises *= keep[:, None]
    rises -= price
    rises = np.maximum(rises, 0, out=rises).sum(axis=(1, 2))
    negative, groups = np.minimum(price, 0), calendar.groups
    by_throughput = (
        by_day * calendar.days * np.maximum.reduceat(-negative.min(axis=2) / groups.share, groups.starts[:-1], 1)
    )
    by_power = per_rating * np.add.reduceat(-negative.sum(axis=2), groups.starts[:-1], 1) * calendar.step_hours
    return (rises + np.minimum(by_throughput, by_power).sum(axis=1)) / calendar.step_hours


def following(values: Floats) -> Floats:
    """Each step's successor in a cyclic scenario: `np.roll`, without its overhead."""
    return np.concatenate([values[..., 1:], values[..., :1]], axis=-1)
