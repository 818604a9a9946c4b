"""An interior-point method for many pricing problems at once.

Each problem is a linear program whose days are tied only by the unit's power, and each day's normal equations are
tridiagonal but for a thin border. All days of all problems are therefore solved by one tridiagonal factorisation.
"""

import numpy as np
from scipy.linalg import lapack

from sstplan.arrays import Floats
from sstplan.planning.arbitrage import Calendar, Trades, cuts_from_duals, own_bounds

MOST_ITERATIONS = 60
REGULARISATION = 1e-9
ROUNDING = 1e-14
BATCH_STEPS = 12_000
"""Steps solved together: enough to hide Python's overhead, few enough to stay in cache."""


def solve_trades(calendar: Calendar, trades: Trades, absolute: Floats, relative: float) -> tuple[Floats, Floats]:
    """Each unit's profit, and a cut that exceeds it by at most `absolute + relative * |profit|` if all went well.

    The cuts are valid in any case. The profit is NaN where the method did not converge.
    """
    size = max(BATCH_STEPS // trades.price[0].size, 1)
    parts = [slice(start, start + size) for start in range(0, len(absolute), size)]
    with np.errstate(all="ignore"):
        profits, cuts = zip(
            *(_solve(calendar, trades.take(part), absolute[part], relative) for part in parts), strict=True
        )
    return np.concatenate(profits), np.concatenate(cuts)


def _solve(calendar: Calendar, trades: Trades, absolute: Floats, relative: float) -> tuple[Floats, Floats]:
    batch = _Batch(calendar, trades)
    profit, cuts = np.full(len(absolute), np.nan), batch.cuts()
    left = np.arange(len(absolute))
    for _ in range(MOST_ITERATIONS):
        try:
            batch.iterate()
        except np.linalg.LinAlgError:
            break
        value = batch.profit()
        allowed = absolute[left] + relative * np.abs(value)
        done = (batch.complementarity() * batch.scale <= allowed) & (batch.infeasible * batch.scale <= allowed)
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
        self.calendar, self.trades, self.members = calendar, trades, calendar.members
        count, self.days, self.steps = trades.price.shape
        spread = (trades.price.max(axis=2) - trades.price.min(axis=2)).sum(axis=1) / calendar.step_hours
        self.scale = (
            spread
            + np.abs(trades.energy_cost)
            + np.abs(trades.power_cost)
            + 1e-3 * np.abs(trades.price).sum(axis=(1, 2))
        )
        self.unit = (self.scale / self.days)[:, None, None]
        on = (trades.limits[:, 1:] > 0)[:, None, calendar.window] * np.ones((self.days, 1))
        self.through = calendar.step_hours * on
        self.filled, self.drained = (
            self.through * trades.efficiency[:, None, None],
            self.through / trades.efficiency[:, None, None],
        )
        self.keep = trades.keep[:, None, None]
        self.cost = (
            np.stack([trades.price * on, (trades.discharge_cost - trades.price) * on, 0 * on], axis=1)
            / self.unit[:, None]
        )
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
        room[:, :2], room[:, 2] = 4 * x[:, :2], x[:, 2]
        side[:] = 0.5 * self.right
        ends[:] = np.where(self.free[:, None], np.column_stack([self.power - low, high - self.power]), 1)
        self.z = 0.02 / self.s
        self.worth = (
            np.repeat(trades.price.mean(axis=2, keepdims=True), self.steps, axis=2) / calendar.step_hours / self.unit
        )
        self.side = np.zeros(side.shape)
        self.infeasible = np.ones(count)

    def keep_only(self, chosen: np.ndarray) -> None:
        self.trades = self.trades.take(chosen)
        for name in _PER_UNIT:
            setattr(self, name, getattr(self, name)[chosen])

    def _split(self, rows: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        count, size = len(rows), 3 * self.days * self.steps
        x, room = (rows[:, start : start + size].reshape(count, 3, self.days, self.steps) for start in (0, size))
        return x, room, rows[:, 2 * size : -2].reshape(count, self.days, -1), rows[:, -2:]

    def complementarity(self) -> Floats:
        return np.einsum("ij,ij->i", self.s, self.z) / self.days

    def profit(self) -> Floats:
        paid = np.einsum("ijkl,ijkl->i", self.cost, self._split(self.s)[0]) + self.power_cost * self.power
        return -paid * self.unit[:, 0, 0] - self.trades.energy_cost

    def cuts(self) -> Floats:
        return cuts_from_duals(self.calendar, self.trades, self.worth * self.unit, self.side * self.unit)

    def _rows(self, x: Floats, slack: Floats) -> tuple[Floats, Floats]:
        charge, discharge, stored = x[:, 0], x[:, 1], x[:, 2]
        energy = stored - self.keep * np.roll(stored, 1, axis=2) - self.filled * charge + self.drained * discharge
        return energy, self._sides(stored / self.steps, self.through * (charge + discharge)) + slack

    def _sides(self, over_day: Floats, by_window: Floats) -> Floats:
        windows = (by_window.reshape(-1, self.steps) @ self.members).reshape(*by_window.shape[:2], -1)
        return np.concatenate([np.einsum("ijk->ij", over_day)[:, :, None], windows], axis=2)

    def _felt(self, worth: Floats, side: Floats) -> Floats:
        felt = np.empty((len(worth), 3, self.days, self.steps))
        toll = self.through * side[:, :, 1 + self.calendar.window]
        felt[:, 0], felt[:, 1] = toll - self.filled * worth, toll + self.drained * worth
        felt[:, 2] = worth - self.keep * np.roll(worth, -1, axis=2) + side[:, :, :1] / self.steps
        return felt

    def iterate(self) -> None:
        s, z = self.s, self.z
        weights = z / s
        self._factorise(weights)
        x, _, slack, _ = self._split(s)
        energy, sides = self._rows(x, slack)
        shortfall = (-energy, self.right - sides)
        gradient = self.cost + self._felt(self.worth, self.side)

        ds, _, _, _ = self._direction(-gradient, -self.side, -self.power_cost, shortfall)
        growth = ds / s
        primal, dual = 1 / np.maximum(-growth.min(axis=1), 1), 1 / np.maximum(1 + growth.max(axis=1), 1)
        product = ds * z * (-1 - growth)
        total, moved, second = np.einsum("ij,ij->i", s, z), np.einsum("ij,ij->i", ds, z), product.sum(axis=1)
        reached = total + primal * moved - dual * (total + moved) + primal * dual * second
        push = ((total * np.maximum(reached / total, 0.01) ** 3 / s.shape[1])[:, None] - product) / s
        up, down, side_push, ends = self._split(push)
        power_push = down[:, :2].sum(axis=(1, 2, 3)) + ends[:, 0] - ends[:, 1] - self.power_cost
        ds, power, worth, side = self._direction(up - down - gradient, side_push - self.side, power_push, shortfall)
        dz = push - z - weights * ds
        primal, dual = (0.99 / np.maximum(-(change / value).min(axis=1), 0.99) for change, value in ((ds, s), (dz, z)))
        s += primal[:, None] * ds
        z += dual[:, None] * dz
        self.power = self.power + primal * power
        self.worth += dual[:, None, None] * worth
        self.side += dual[:, None, None] * side
        self.infeasible = self.infeasible * (1 - primal)

    def _factorise(self, weights: Floats) -> None:
        below, above, side, ends = self._split(weights)
        self.flexible, self.side_flexible = 1 / (below + above + REGULARISATION), 1 / (side + REGULARISATION)
        charge, discharge, stored = self.flexible[:, 0], self.flexible[:, 1], self.flexible[:, 2]
        before = self.keep * np.roll(stored, 1, axis=2)
        filling, draining = self.filled * charge, self.drained * discharge
        diagonal = (self.filled * filling + self.drained * draining + stored + self.keep * before) * (1 + ROUNDING)
        beside = -self.keep * stored

        # The border is the day's last step, which closes the cycle, then the mean and the windows.
        width = 1 + side.shape[2]
        border = np.zeros((width, *stored.shape))
        if self.steps > 1:
            border[0, :, :, 0] = beside[:, :, -1]
            border[0, :, :, -2] += beside[:, :, -2]
        else:
            diagonal += 2 * beside
        border[1] = (stored - before) / self.steps
        border[2:] = self.through * (draining - filling) * self.members.T[:, None, None, :]
        corner = np.zeros((*stored.shape[:2], width, width))
        corner[:, :, 0, :] = corner[:, :, :, 0] = np.moveaxis(border[..., -1], 0, 2)
        own = self._sides(stored / self.steps**2, self.through**2 * (charge + discharge)) + self.side_flexible
        corner[:, :, np.arange(width), np.arange(width)] = np.concatenate([diagonal[:, :, -1:], own], axis=2) * (
            1 + ROUNDING
        )
        border[..., -1], diagonal[:, :, -1], beside[:, :, -2:] = 0, 1, 0
        *self.tridiagonal, failed = lapack.dpttrf(np.append(diagonal, 1), beside.ravel())
        if failed:
            raise np.linalg.LinAlgError("a day's matrix is not positive definite")
        self.tridiagonal = [self.tridiagonal[0][:-1], self.tridiagonal[1][: max(diagonal.size - 1, 1)]]
        solved = lapack.dpttrs(*self.tridiagonal, border.reshape(width, -1).T)[0].T.reshape(border.shape)
        self.solved = solved
        self.corner = np.linalg.inv(corner - border.transpose(1, 2, 0, 3) @ solved.transpose(1, 2, 3, 0))

        self.shift = above * self.flexible
        self.shift[:, 2] = 0
        self.by_power = self._rows(self.shift, 0 * side)
        self.power_duals = self._normal(*self.by_power)
        curvature = (
            np.einsum("ijkl,ijkl->i", self.shift, below) + ends.sum(axis=1) + _dot(self.by_power, self.power_duals)
        )
        self.power_flexible = self.free / curvature

    def _normal(self, energy: Floats, sides: Floats) -> tuple[Floats, Floats]:
        edge = np.concatenate([energy[:, :, -1:], sides], axis=2) - np.einsum("wijk,ijk->ijw", self.solved, energy)
        edge = np.einsum("ijvw,ijw->ijv", self.corner, edge)
        worth = lapack.dpttrs(*self.tridiagonal, energy.ravel())[0].reshape(energy.shape)
        worth -= np.einsum("wijk,ijw->ijk", self.solved, edge)
        worth[:, :, -1] = edge[:, :, 0]
        return worth, edge[:, :, 1:]

    def _direction(
        self, push: Floats, side_push: Floats, power_push: Floats, shortfall: tuple[Floats, Floats]
    ) -> tuple[Floats, Floats, Floats, Floats]:
        energy, sides = self._rows(self.flexible * push, self.side_flexible * side_push)
        worth, side = self._normal(energy - shortfall[0], sides - shortfall[1])
        power = power_push + np.einsum("ijkl,ijkl->i", self.shift, push) - _dot(self.by_power, (worth, side))
        power *= self.power_flexible
        worth += power[:, None, None] * self.power_duals[0]
        side += power[:, None, None] * self.power_duals[1]
        ds = np.empty_like(self.s)
        x, room, slack, ends = self._split(ds)
        x[:] = self.flexible * (push - self._felt(worth, side)) + self.shift * power[:, None, None, None]
        room[:, :2], room[:, 2] = power[:, None, None, None] - x[:, :2], -x[:, 2]
        slack[:] = self.side_flexible * (side_push - side)
        ends[:, 0], ends[:, 1] = power, -power
        return ds, power, worth, side


_PER_UNIT = (
    *("scale", "unit", "through", "filled", "drained", "keep", "cost", "power_cost", "right", "free"),
    *("power", "s", "z", "worth", "side", "infeasible"),
)


def _dot(left: tuple[Floats, Floats], right: tuple[Floats, Floats]) -> Floats:
    return np.einsum("ijk,ijk->i", left[0], right[0]) + np.einsum("ijk,ijk->i", left[1], right[1])
