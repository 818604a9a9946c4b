"""One battery's equations over a horizon of whole days, with every variable per MWh of its nameplate energy."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sstplan.arrays import Floats, Ints
from sstplan.assessment.replay.setting import Battery
from sstplan.battery.strategy import window_of_step

TIE_BREAK = 1e-4
"""The share of a typical price that is put on throughput, losses and a day of holding, so that none is idle waste."""
ROUNDING = 1e-7


@dataclass(frozen=True, eq=False)
class State:
    """A battery at midnight."""

    stored: float
    spent: Floats
    """The throughput of each window since it last opened. It counts on in a window that wraps past midnight."""


class Block:
    """Variables: charge, discharge, stored energy and further loss by step; each day's mean; the throughput of each
    opening of a window; the energy at the start; and the constant 1. A cyclic day ends as it starts.
    """

    def __init__(self, battery: Battery, days: int, steps: int, cyclic: bool, price_unit: float) -> None:
        self.battery, self.steps, self.hours = battery, steps, 24 / steps
        technology, windows, periods = battery.technology, battery.windows, days * steps
        step = np.arange(periods)
        self.window = np.tile(window_of_step(windows, steps), days)
        opens = np.array([window.start % 24 for window in windows])[self.window]
        self.opened = np.zeros(periods) if cyclic else (step * self.hours - opens + 1e-6) // 24
        """The day on which each step's window opened: -1 for yesterday."""
        self._opened_today = (step * self.hours - opens + 1e-6) // 24 == 0
        _, self._first, self.opening = np.unique(
            self.opened * len(windows) + self.window, return_index=True, return_inverse=True
        )
        sizes = [periods] * 4 + [days, len(self._first), 1, 1]
        self.size = sum(sizes)
        self.charge, self.discharge, self.stored, self.loss, self.mean, self.throughput, start, one = np.split(
            np.arange(self.size), np.cumsum(sizes)[:-1]
        )
        before = np.append(start, self.stored[:-1])
        window_row, last = periods + days + self.opening, periods + days + len(self._first)
        self.equalities = self._matrix(
            last + 2,
            (step, self.stored, 1.0),
            (step, before, -technology.keep(self.hours)),
            (step, self.charge, -technology.efficiency * self.hours),
            (step, self.discharge, self.hours / technology.efficiency),
            (step, self.loss, self.hours),
            (periods + step // steps, self.stored, 1 / steps),
            (periods + np.arange(days), self.mean, -1.0),
            (window_row, self.charge, self.hours),
            (window_row, self.discharge, self.hours),
            (window_row[self._first], self.throughput, -1.0),
            (last, start, 1.0),
            (last, self.stored[-1:], -float(cyclic)),
            (last + 1, one, 1.0),
        )
        table: list[tuple[float, ...]] = []
        if envelope := technology.envelope:
            table += [(*row, -1) for row in envelope.losses] + [(*row, 0) for row in envelope.limits]
            table += [(0, 0, -envelope.steepest, -envelope.steepest, 1)]
        weighed = np.broadcast_arrays(one, before, self.charge, self.discharge, self.loss)
        self.inequalities = sparse.kron(np.reshape(table, (-1, 5)), sparse.eye_array(periods), "csc") @ self._matrix(
            5 * periods, (np.arange(5 * periods), np.concatenate(weighed), 1.0)
        )
        self.cost = np.zeros(self.size)
        """In typical prices, for each hour of a step."""
        self.cost[np.concatenate([self.charge, self.discharge, self.loss])] = TIE_BREAK
        self.cost[self.stored] = TIE_BREAK / 24
        self.cost[self.discharge] += technology.variable_om_per_mwh / price_unit
        self.lower = np.where(np.arange(self.size) < 4 * periods, 0.0, -np.inf)

    def _matrix(self, height: int, *entries: tuple[Ints | int, Ints, float]) -> sparse.csc_array:
        rows, columns, values = np.hstack([np.broadcast_arrays(*entry) for entry in entries])
        return sparse.csc_array((values, (rows.astype(int), columns.astype(int))), shape=(height, self.size))

    def right(self, capacity: float, state: State | None) -> Floats:
        """Energy that the faded capacity can no longer hold is lost."""
        right = np.zeros(self.equalities.shape[0])
        right[-2:] = min(state.stored, capacity) if state else 0.0, 1.0
        return right

    def upper(self, capacity: float, state: State | None) -> Floats:
        unit, windows = self.battery.unit, self.battery.windows
        allowed = np.array([2 * window.cycles * dod for window, dod in zip(windows, unit.dod, strict=True)])
        left = allowed[self.window] - (state.spent[self.window] * (self.opened < 0) if state else 0.0)
        running = left > ROUNDING
        upper = np.full(self.size, np.inf)
        upper[self.charge] = upper[self.discharge] = running * unit.power_mw / unit.energy_mwh
        upper[self.loss] = np.where(running & (self.battery.technology.envelope is not None), np.inf, 0.0)
        upper[self.stored], upper[self.mean] = max(capacity, ROUNDING), unit.soc + ROUNDING
        upper[self.throughput] = np.where(running, left, np.inf)[self._first]
        return upper

    def state_after_first_day(self, x: Floats) -> State:
        moved = (x[self.charge] + x[self.discharge]) * self.hours * self._opened_today
        spent = np.bincount(self.window[: self.steps], moved[: self.steps], len(self.battery.windows))
        return State(float(x[self.stored[self.steps - 1]]), spent.astype(float))

    def excess_loss(self, x: Floats) -> float:
        """What the first day loses beyond the technology's envelope."""
        if (envelope := self.battery.technology.envelope) is None:
            return 0.0
        before = np.append(x[-2], x[self.stored[:-1]])
        slack = x[self.loss] - envelope.loss_mw(1.0, before, x[self.charge], x[self.discharge])
        return float(slack[: self.steps][slack[: self.steps] > 100 * ROUNDING].sum() * self.hours)
