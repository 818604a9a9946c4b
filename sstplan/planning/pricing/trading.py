"""Pricing a unit that only charges, discharges and stores, by dynamic programming.

Once the mean, the windows and the cycle of a scenario have prices, its best schedule takes one pass over the steps. A
few such schedules, mixed, meet the limits. They stay useful for other strategies at the same prices.
"""

import math

import numpy as np

from sstplan.arrays import Floats
from sstplan.planning.model.devices import UnitModel
from sstplan.planning.model.unit import CAPACITY, CHARGE, DISCHARGE, RATING, STORED
from sstplan.planning.pricing.kernels.arrays import FIRST_ROW, POOL, POWER_WORTH, ROOM, Goal, Master, Pieces, Store
from sstplan.planning.pricing.kernels.power import Service, best_power

MOST_WINDOWS = 6
"""Each is one more price to find by trial."""
START_POWER = 0.3
"""Of the way from the least to the greatest."""
LEAST_START = 0.05
"""Of the greatest power. The next solve starts from the last one's, but could hardly climb from none."""


def only_trades(unit: UnitModel) -> bool:
    """Whether its equations have the shape that the programme solves. Their coefficients may be any."""
    equations, (now, before) = unit.equations, unit.equations.links[0]
    caps = [(CHARGE, {RATING}), (DISCHARGE, {RATING}), (STORED, {CAPACITY})]
    forms = (now, before, equations.throughput, *equations.caps.values())
    return (
        len(equations.links) == 1
        and not (equations.limits or unit.warranty)
        and not any(np.ndim(value) for terms in forms for value in terms.values())
        and [(name, set(cap)) for name, cap in equations.caps.items()] == caps
        and equations.caps[CHARGE] == equations.caps[DISCHARGE]
        and (now[STORED], set(before), set(equations.throughput)) == (1, {STORED}, {CHARGE, DISCHARGE})
        and STORED not in {*equations.cost, *equations.injection}
        and len(unit.calendar.cycles) <= MOST_WINDOWS
    )


class Trading:
    def __init__(self, unit: UnitModel, ratio: Floats, years: int) -> None:
        calendar, (balance, before), throughput = unit.calendar, unit.equations.links[0], unit.equations.throughput
        self.available, self.usable = (
            float(unit.equations.caps[CHARGE][RATING]),
            float(unit.equations.caps[STORED][CAPACITY]),
        )
        """The programme knows only the power and capacity that can be used, which are these shares of a unit's."""
        ratio = ratio * self.available
        self.calendar, self.ratio, (scenarios, steps), rows = calendar, ratio, calendar.shape, len(calendar.cycles) + 2
        groups = calendar.groups
        keep = -float(before[STORED])
        kept = keep ** np.arange(1.0, steps + 1)
        self.store = Store(
            keep,
            kept,
            calendar.day_share * kept[::-1].cumsum()[::-1],
            calendar.window,
            np.column_stack([-balance[CHARGE] / kept, balance[DISCHARGE] / kept]),
            calendar.step_hours * np.array([throughput[CHARGE], throughput[DISCHARGE]]),
            calendar.days * np.append(1, 2 * calendar.cycles),
            groups.starts,
            groups.share,
            calendar.year[groups.starts[:-1]],
            np.zeros((scenarios * steps, 2)),
            np.zeros(scenarios * steps),
            np.zeros(len(groups)),
            np.zeros(scenarios),
        )
        room = 2 * steps + 4
        self.pieces = Pieces(
            np.zeros(room), np.zeros(room), np.zeros(room, int), np.zeros((steps + 1, 2)), np.zeros((2, 2 * steps))
        )
        self.master = Master(
            np.zeros((len(groups) * POOL, FIRST_ROW + rows)),
            np.zeros(len(groups), int),
            np.zeros((rows + 2, rows + 2 + POOL)),
            np.zeros(rows + 1, int),
            np.zeros(rows),
            np.zeros(rows),
            np.zeros((len(groups), rows)),
            np.zeros((2, scenarios)),
            np.zeros((4, FIRST_ROW + rows)),
            np.zeros((3, years * (rows - 1 - ROOM))),
        )
        self.power = float(ratio[0] + START_POWER * (ratio[1] - ratio[0]))
        self.level = np.zeros(scenarios)

    def at(self, cost: Floats, size_cost: Floats) -> None:
        """Take each variable's cost, with the prices in it. `size_cost` only sets the scale."""
        self.store.cost[:], self.master.counts[:] = cost[:2].reshape(2, -1).T, 0
        price, groups = cost[0] / self.calendar.step_hours, self.calendar.groups
        holding = (cost[2] * self.store.kept)[:, ::-1].cumsum(axis=1)[:, ::-1]
        self.store.holding[:] = holding.ravel()
        level, noise = price.mean(axis=1), 1e-3 * np.abs(price).mean() + 1e-6 * np.abs(size_cost).sum() / len(price)
        swings = np.ptp(price.reshape(len(price), self.calendar.days, -1), axis=2).mean(axis=1)
        self.store.spread[:] = np.add.reduceat(
            (np.ptp(price, axis=1) + swings * (self.calendar.days - 1)) + np.abs(holding[:, 0]) + noise,
            groups.starts[:-1],
        )
        self.store.cheapest[:] = (cost[0] / self.store.energy[:, 0] + holding).min(axis=1)
        if groups.pooled:
            self.master.ends[0] += level - self.level
        else:
            self.master.prices[:, -1] += level - self.level
        self.level = level

    def solve(self, service: Service, goal: Goal) -> tuple[float, Floats] | None:
        """The profit and each year's tangent, or None if the goal was not met."""
        usable = service._replace(
            capacity=service.capacity * self.usable,
            power_cost=service.power_cost / self.available,
            least_power=service.least_power * self.available,
            greatest_power=service.greatest_power * self.available,
            power=self.power,
        )
        profit, power, met = best_power(self.store, self.pieces, self.master, usable, goal)
        self.power = max(power, LEAST_START * self.ratio[1])
        tangents = self.master.tangents[0].reshape(len(service.capacity), -1).copy()
        tangents[:, ROOM] *= self.usable
        tangents[:, POWER_WORTH] *= self.available
        return (profit, tangents) if met and math.isfinite(profit + tangents.sum()) else None
