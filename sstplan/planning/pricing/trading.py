"""Pricing a unit that only charges, discharges and stores, by dynamic programming.

Once the mean, the windows and the cycle of a scenario have prices, its best schedule takes one pass over the steps. A
few such schedules, mixed, meet the limits. They stay useful for other strategies at the same prices.
"""

import math

import numpy as np

from sstplan.arrays import Floats
from sstplan.planning.model.devices import UnitModel
from sstplan.planning.model.unit import CAPACITY, CHARGE, DISCHARGE, RATING, STORED
from sstplan.planning.pricing.kernels.arrays import FIRST_ROW, POOL, Goal, Master, Pieces, Store
from sstplan.planning.pricing.kernels.power import Sizes, best_power

MOST_WINDOWS = 6
"""Each is one more price to find by trial."""
START_POWER = 0.3
"""Of the way from the least to the greatest."""
LEAST_START = 0.05
"""Of the greatest power. The next solve starts from the last one's, but could hardly climb from none."""


def only_trades(unit: UnitModel) -> bool:
    """Whether its equations have the shape that the programme solves. Their coefficients may be any."""
    equations, (now, before) = unit.equations, unit.equations.links[0]
    caps = [(CHARGE, {RATING: 1}), (DISCHARGE, {RATING: 1}), (STORED, {CAPACITY: 1})]
    forms = (now, before, equations.throughput, *equations.caps.values())
    return (
        len(equations.links) == 1
        and not equations.limits
        and not any(np.ndim(value) for terms in forms for value in terms.values())
        and list(equations.caps.items()) == caps
        and (now[STORED], set(before), set(equations.throughput)) == (1, {STORED}, {CHARGE, DISCHARGE})
        and STORED not in {*equations.cost, *equations.injection}
        and len(unit.calendar.cycles) <= MOST_WINDOWS
    )


class Trading:
    def __init__(self, unit: UnitModel, ratio: Floats) -> None:
        calendar, (balance, before), throughput = unit.calendar, unit.equations.links[0], unit.equations.throughput
        self.calendar, self.ratio, (scenarios, steps), rows = calendar, ratio, calendar.shape, len(calendar.cycles) + 2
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
            calendar.age_days,
            np.zeros((scenarios * steps, 2)),
            np.zeros(scenarios),
        )
        room = 2 * steps + 4
        self.pieces = Pieces(
            np.zeros(room), np.zeros(room), np.zeros(room, int), np.zeros((steps + 1, 2)), np.zeros((2, 2 * steps))
        )
        self.master = Master(
            np.zeros((scenarios * POOL, FIRST_ROW + rows)),
            np.zeros(scenarios, int),
            np.zeros((rows + 2, rows + 2 + POOL)),
            np.zeros(rows + 1, int),
            np.zeros(rows),
            np.zeros(rows),
            np.zeros((scenarios, rows)),
            np.zeros((3, rows + 2)),
        )
        self.power = float(ratio[0] + START_POWER * (ratio[1] - ratio[0]))
        self.level = np.zeros(scenarios)

    def at(self, cost: Floats, size_cost: Floats) -> None:
        """Take each variable's cost, with the prices in it, and the daily cost of 1 MWh and of 1 MW."""
        self.store.cost[:], self.size_cost, self.master.counts[:] = cost[:2].reshape(2, -1).T, size_cost, 0
        price = cost[0] / self.calendar.step_hours
        level, noise = price.mean(axis=1), 1e-3 * np.abs(price).mean() + 1e-6 * np.abs(size_cost).sum() / len(price)
        self.store.spread[:] = np.ptp(price, axis=1) + noise
        self.master.prices[:, -1] += level - self.level
        self.level = level

    def solve(self, strategy: Floats, goal: Goal) -> tuple[float, Floats] | None:
        """The profit and a cut of these limits and this fade, or None if the goal was not met."""
        sizes = Sizes(self.size_cost[0], self.size_cost[1], self.ratio[0], self.ratio[1], self.power)
        profit, power, met = best_power(self.store, self.pieces, self.master, strategy, sizes, goal)
        self.power = max(power, LEAST_START * self.ratio[1])
        cut = self.master.cuts[0].copy()
        return (profit, cut) if met and math.isfinite(profit + cut.sum()) else None
