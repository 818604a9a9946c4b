"""What 1 MWh of storage can earn at given prices: the pricing problem, and bounds on it that need no solver.

Prices here are weighted: money per average day for 1 MW in one step of one scenario. Arrays are by unit, scenario
and step.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from sstplan.arrays import Flags, Floats, Ints
from sstplan.planning.subproblem.day_equations import following


@dataclass(frozen=True, eq=False)
class Calendar:
    step_hours: float
    window: Ints
    """Of each step."""
    cycles: Floats
    age_days: Floats
    """Of each scenario."""

    @property
    def members(self) -> Floats:
        """Step by window."""
        return np.eye(len(self.cycles))[self.window]


@dataclass(frozen=True, eq=False)
class Trades:
    """A batch of units of 1 MWh, each with its own prices, technology and strategy, and a power still to be chosen."""

    price: Floats
    discharge_cost: Floats
    efficiency: Floats
    keep: Floats
    limits: Floats
    fade: Floats
    power_cost: Floats
    ratio: Floats
    energy_cost: Floats

    def take(self, chosen: Flags | Ints | slice) -> "Trades":
        return Trades(*(getattr(self, field.name)[chosen] for field in fields(self)))


def cuts_from_duals(
    calendar: Calendar, trades: Trades, worth: Floats, side: Floats, tolls: Sequence[Floats | float] = (0, 0, 0, 0)
) -> Floats:
    """One bound per unit that holds for every strategy at these prices, whatever the accuracy of the duals.

    `worth` prices stored energy in each step; `side` prices the mean state of charge and each window's throughput. A
    cut is a row of: the slopes in soc and in each dod, the slope in fade, a constant, and what 1 MW of power earns.
    `tolls` is what the duals of further rows put on charge, discharge, stored energy and the nameplate energy.
    """
    hours, efficiency = calendar.step_hours, trades.efficiency[:, None, None]
    side = np.maximum(side, 0)
    charging = worth * (efficiency * hours) - trades.price - tolls[0]
    discharging = trades.price - trades.discharge_cost - worth * (hours / efficiency) - tolls[1]
    for window, shut in enumerate((trades.limits[:, 1:] == 0).T):
        if shut.any():  # Throughput in a window of no depth is worth whatever keeps the unit idle there.
            gain = np.maximum(charging[shut], discharging[shut])[:, :, calendar.window == window]
            side[shut, :, 1 + window] = gain.max(axis=2, initial=0) / hours
    toll = hours * side[:, :, 1 + calendar.window]
    power = (np.maximum(charging - toll, 0) + np.maximum(discharging - toll, 0)).sum(axis=(1, 2))
    holding = trades.keep[:, None, None] * following(worth) - worth - side[:, :, :1] / worth.shape[2] - tolls[2]
    room = np.maximum(holding, 0).sum(axis=2)
    slopes = side.sum(axis=1) * np.append(1, 2 * calendar.cycles)
    return np.column_stack([slopes, -room @ calendar.age_days, room.sum(axis=1) - tolls[3], power])


def cut_constants(cuts: Floats, energy_cost: Floats | float, power_cost: Floats | float, ratio: Floats) -> Floats:
    """The part of each cut's bound on profit that is the same for all strategies."""
    margin = cuts[..., -1] - power_cost
    return cuts[..., -2] + margin * np.where(margin > 0, ratio[..., 1], ratio[..., 0]) - energy_cost


def own_bounds(cuts: Floats, trades: Trades) -> Floats:
    """Each unit's bound on its own profit."""
    sloped = (cuts[:, :-3] * trades.limits).sum(axis=1) + cuts[:, -3] * trades.fade
    return sloped + cut_constants(cuts, trades.energy_cost, trades.power_cost, trades.ratio)


def most_revenue(calendar: Calendar, price: Floats, loss_share: Floats, keep: Floats) -> Floats:
    """A bound on what any strategy earns: every rise in price, and all that losses earn at negative prices.

    Revenue is linear in prices, so applied to a difference of prices this bounds the difference of the best profits.
    """
    per_mwh = price / calendar.step_hours
    rises = np.maximum(keep[:, None, None] * following(per_mwh) - per_mwh, 0).sum(axis=(1, 2))
    negative = np.maximum(-per_mwh, 0)
    by_throughput = negative.max(axis=2) * 2 * calendar.cycles.sum()
    by_power = negative.sum(axis=2) * 2 * calendar.step_hours
    return rises + loss_share * np.minimum(by_throughput, by_power).sum(axis=1)
