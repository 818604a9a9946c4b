"""An interior-point method for many pricing problems at once.

Each is a linear program whose days are tied only by the unit's power, which one more Schur complement takes care of.
"""

import numpy as np

from sstplan.arrays import Flags, Floats
from sstplan.planning.pricing.arbitrage import Calendar, Trades, cuts_from_duals, own_bounds
from sstplan.planning.subproblem.day_equations import DayNormal, DayRows

MOST_ITERATIONS = 60
REGULARISATION = 1e-9
BATCH_STEPS = 12_000
"""Steps solved together: enough to hide Python's overhead, few enough to stay in cache."""


def solve_trades(calendar: Calendar, trades: Trades, absolute: Floats, relative: float) -> tuple[Floats, Floats]:
    """Each unit's profit, and a cut that exceeds it by at most `absolute + relative * |profit|` if all went well.

    The cuts are valid in any case. The profit is NaN where the method did not converge.
    """
    parts = np.array_split(np.arange(len(absolute)), min(-(-trades.price.size // BATCH_STEPS), len(absolute)))
    with np.errstate(all="ignore"):
        solved = [_solve(calendar, trades.take(part), absolute[part], relative) for part in parts]
    return np.concatenate([profits for profits, _ in solved]), np.concatenate([cuts for _, cuts in solved])


def _solve(calendar: Calendar, trades: Trades, absolute: Floats, relative: float) -> tuple[Floats, Floats]:
    batch = _Batch(calendar, trades)
    profit, cuts = np.full(len(absolute), np.nan), np.zeros((len(absolute), len(calendar.cycles) + 4))
    left = np.arange(len(absolute))
    for _ in range(MOST_ITERATIONS):
        try:
            batch.iterate()
        except np.linalg.LinAlgError:
            break
        value = batch.profit()
        allowed = absolute[left] + relative * np.abs(value)
        done = np.maximum(batch.complementarity() / 2, batch.infeasible) * batch.scale <= allowed
        if done.any():
            found = batch.cuts()
            done &= own_bounds(found, batch.trades) - value <= allowed
            profit[left[done]], cuts[left[done]] = value[done], found[done]
        going = ~done & np.isfinite(value)
        if not going.any():
            break
        if not going.all():
            left = left[going]
            batch.keep_only(going)
    return profit, cuts


class _Batch:
    """Slacks `s` and their multipliers `z` have one row per unit.

    A row holds charge, discharge and stored energy; what each has left below its cap; the slacks of the mean and the
    windows; and the power's distance from its least and greatest value.
    """

    def __init__(self, calendar: Calendar, trades: Trades) -> None:
        self.calendar, self.trades = calendar, trades
        count, self.days, self.steps = trades.price.shape
        spread = np.ptp(trades.price, axis=2).sum(axis=1) / calendar.step_hours
        level = np.abs(trades.price).sum(axis=(1, 2))
        self.scale = spread + 1e-3 * level + np.abs(trades.energy_cost) + np.abs(trades.power_cost)
        self.unit = (self.scale / self.days)[:, None, None]
        self.on = (trades.limits[:, 1:] > 0)[:, None, calendar.window] * np.ones((self.days, 1))
        self._set_rows()
        self.cost = np.stack([trades.price, trades.discharge_cost - trades.price, 0 * self.on], axis=1)
        self.cost *= (self.on / self.unit)[:, None]
        self.power_cost = trades.power_cost / self.unit[:, 0, 0]
        throughput = np.where(trades.limits[:, 1:] > 0, 2 * calendar.cycles * trades.limits[:, 1:], 1)
        self.right = np.column_stack([trades.limits[:, 0], throughput])[:, None, :]

        low, high = trades.ratio.T
        self.free = high > low
        self.power = low + 0.3 * (high - low)
        self.s = np.empty((count, self.days * (6 * self.steps + self.right.shape[2]) + 2))
        x, room, side, ends = self._split(self.s)
        cap = np.maximum(1 - trades.fade[:, None] * calendar.age_days, 1e-9)[:, :, None]
        x[:, :2], x[:, 2] = 0.2 * self.power[:, None, None, None], 0.5 * cap
        room[:, :2], room[:, 2] = self.power[:, None, None, None] - x[:, :2], x[:, 2]
        side[:] = 0.5 * self.right
        ends[:] = np.where(self.free[:, None], np.column_stack([self.power - low, high - self.power]), 1)
        self.z = 0.3 / self.steps / self.s
        self.worth = trades.price.mean(axis=2, keepdims=True) / calendar.step_hours / self.unit + 0 * self.on
        self.side = np.zeros(side.shape)
        self.infeasible = np.ones(count)
        """The share of the starting point's infeasibility that is left."""

    def _set_rows(self) -> None:
        efficiency, keep = self.trades.efficiency[:, None, None], self.trades.keep[:, None, None]
        self.day = DayRows.of(self.calendar.step_hours * self.on, efficiency, keep, self.calendar.members)

    def keep_only(self, chosen: Flags) -> None:
        self.trades = self.trades.take(chosen)
        for name in _PER_UNIT:
            setattr(self, name, getattr(self, name)[chosen])
        self._set_rows()

    def _split(self, rows: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        size, shape = 3 * self.days * self.steps, (len(rows), 3, self.days, self.steps)
        sides = rows[:, 2 * size : -2].reshape(len(rows), self.days, -1)
        return rows[:, :size].reshape(shape), rows[:, size : 2 * size].reshape(shape), sides, rows[:, -2:]

    def complementarity(self) -> Floats:
        return np.vecdot(self.s, self.z) / self.days

    def profit(self) -> Floats:
        paid = _dot(self.cost, self._split(self.s)[0]) + self.power_cost * self.power
        return -paid * self.unit[:, 0, 0] - self.trades.energy_cost

    def cuts(self) -> Floats:
        return cuts_from_duals(self.calendar, self.trades, self.worth * self.unit, self.side * self.unit)

    def _felt(self, worth: Floats, side: Floats) -> Floats:
        felt = np.empty_like(self.cost)
        self.day.felt(worth, side, felt.swapaxes(0, 1))
        return felt

    def iterate(self) -> None:
        """One step of Mehrotra's predictor and corrector, with its own length for each unit."""
        s, z = self.s, self.z
        inverse = 1 / s
        weights = z * inverse
        self._factorise(weights)
        x, _, slack, _ = self._split(s)
        energy, sides = self.day.rows(x.swapaxes(0, 1))
        excess = (energy, sides + slack - self.right)
        descent = -self.cost - self._felt(self.worth, self.side)

        ds, _, _, _ = self._direction(descent, -self.side, -self.power_cost, excess)
        growth = ds * inverse
        primal, dual = 1 / np.maximum(-growth.min(axis=1), 1), 1 / np.maximum(1 + growth.max(axis=1), 1)
        product = ds * z * (1 + growth)
        total, moved = np.vecdot(s, z), np.vecdot(ds, z)
        reached = total + primal * moved - dual * (total + moved) - primal * dual * product.sum(axis=1)
        push = ((total * np.maximum(reached / total, 0.01) ** 3 / s.shape[1])[:, None] + product) * inverse

        up, down, side_push, ends = self._split(push)
        power_push = down[:, :2].sum(axis=(1, 2, 3)) + ends[:, 0] - ends[:, 1] - self.power_cost
        ds, power, worth, side = self._direction(up - down + descent, side_push - self.side, power_push, excess)
        dz = push - z - weights * ds
        primal, dual = (0.995 / np.maximum(-change.min(axis=1), 0.995) for change in (ds * inverse, dz / z))
        s += primal[:, None] * ds
        z += dual[:, None] * dz
        self.power = self.power + primal * power
        self.worth += dual[:, None, None] * worth
        self.side += dual[:, None, None] * side
        self.infeasible = self.infeasible * (1 - primal)

    def _factorise(self, weights: Floats) -> None:
        below, above, side, ends = self._split(weights)
        self.flexible, self.side_flexible = 1 / (below + above + REGULARISATION), 1 / (side + REGULARISATION)
        self.normal = DayNormal(self.day, self.flexible.swapaxes(0, 1), self.side_flexible)
        self.shift = above * self.flexible
        self.shift[:, 2] = 0
        self.by_power = self.day.rows(self.shift.swapaxes(0, 1))
        self.power_duals = self.normal.solve(*self.by_power)
        curvature = _dot(self.shift, below) + ends.sum(axis=1) + sum(map(_dot, self.by_power, self.power_duals))
        self.power_flexible = self.free / curvature

    def _direction(
        self, push: Floats, side_push: Floats, power_push: Floats, excess: tuple[Floats, Floats]
    ) -> tuple[Floats, Floats, Floats, Floats]:
        energy, sides = self.day.rows((self.flexible * push).swapaxes(0, 1))
        worth, side = self.normal.solve(energy + excess[0], sides + self.side_flexible * side_push + excess[1])
        felt = sum(map(_dot, self.by_power, (worth, side)))
        power = self.power_flexible * (power_push + _dot(self.shift, push) - felt)
        worth += power[:, None, None] * self.power_duals[0]
        side = side + power[:, None, None] * self.power_duals[1]
        ds, grown = np.empty_like(self.s), power[:, None, None, None]
        x, room, slack, ends = self._split(ds)
        np.multiply(self.flexible, push - self._felt(worth, side), out=x)
        x[:, :2] += self.shift[:, :2] * grown
        np.negative(x, out=room)
        room[:, :2] += grown
        np.multiply(self.side_flexible, side_push - side, out=slack)
        ends[:, 0], ends[:, 1] = power, -power
        return ds, power, worth, side


_PER_UNIT = (
    "scale",
    "unit",
    "on",
    "cost",
    "power_cost",
    "right",
    "free",
    "power",
    "s",
    "z",
    "worth",
    "side",
    "infeasible",
)


def _dot(left: Floats, right: Floats) -> Floats:
    return np.vecdot(left.reshape(len(left), -1), right.reshape(len(right), -1))
