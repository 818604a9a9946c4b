"""One battery's equations over a horizon of whole days, with every variable per MWh of its nameplate energy."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sstplan.arrays import Floats, Ints
from sstplan.assessment.replay.setting import Battery
from sstplan.battery.strategy import window_of_step
from sstplan.planning.model import unit
from sstplan.planning.model.unit import BEFORE, CAPACITY, CHARGE, DISCHARGE, LOSS, NAMEPLATE, RATING, STORED, Terms

TIE_BREAK = 1e-4
"""The share of a typical price that is put on throughput, losses and a day of holding, so that none is idle waste."""
ROUNDING = 1e-7

Entry = tuple[Ints | int, Ints | int, Floats | float]


@dataclass(frozen=True, eq=False)
class State:
    """A battery at midnight."""

    stored: float
    spent: Floats
    """The throughput of each window since it last opened. It counts on in a window that wraps past midnight."""


class Block:
    """Variables: the unit's own by step; each day's mean; the throughput of each opening of a window; the energy at the
    start; and the sizes. A cyclic day ends as it starts.
    """

    def __init__(self, battery: Battery, days: int, steps: int, cyclic: bool, price_unit: float) -> None:
        self.battery, self.shape, self.steps, self.hours = battery, (days, steps), steps, 24 / steps
        self.equations = equations = unit.describe(battery.technology, self.hours)
        windows, periods = battery.windows, days * steps
        step = np.arange(periods)
        self.window = np.tile(window_of_step(windows, steps), days)
        opens = np.array([window.start % 24 for window in windows])[self.window]
        self.opened = np.zeros(periods) if cyclic else (step * self.hours - opens + 1e-6) // 24
        """The day on which each step's window opened: -1 for yesterday."""
        self._opened_today = (step * self.hours - opens + 1e-6) // 24 == 0
        _, self._first, opening = np.unique(
            self.opened * len(windows) + self.window, return_index=True, return_inverse=True
        )
        sizes = [periods] * len(equations.caps) + [days, len(self._first), 1, 3]
        self.size = sum(sizes)
        *own, self.mean, self.throughput, start, self._sizes = np.split(np.arange(self.size), np.cumsum(sizes)[:-1])
        self.columns = dict(zip((*equations.caps, NAMEPLATE, CAPACITY, RATING), (*own, *self._sizes), strict=True))
        self.charge, self.discharge, self.stored = (self.columns[name] for name in (CHARGE, DISCHARGE, STORED))
        self.columns[BEFORE] = np.append(start, self.stored[:-1])
        earlier = {name: np.roll(self.columns[name], 1) for name in equations.caps} | {STORED: self.columns[BEFORE]}

        entries: list[Entry] = []
        for number, (now, before) in enumerate(equations.links):
            entries += self._entries(number * periods + step, now)
            entries += [(number * periods + step, earlier[name], self._flat(value)) for name, value in before.items()]
        means = len(equations.links) * periods
        last = means + days + len(self._first)
        self.equalities = self._matrix(
            last + 4,
            *entries,
            (means + step // steps, self.stored, 1 / steps),
            (means + np.arange(days), self.mean, -1.0),
            *self._entries(means + days + opening, equations.throughput, self.hours),
            (means + days + np.arange(len(self._first)), self.throughput, -1.0),
            (last, start, 1.0),
            (last, self.stored[-1:], -float(cyclic)),
            (last + 1 + np.arange(3), self._sizes, 1.0),
        )
        rows = [*equations.limits]
        rows += [
            {name: 1.0} | {key: -value for key, value in equations.caps[name].items()} for name in equations.dependent
        ]
        limits = [entry for number, terms in enumerate(rows) for entry in self._entries(number * periods + step, terms)]
        self.inequalities = self._matrix(len(rows) * periods, *limits)
        self.injection = self._matrix(periods, *self._entries(step, equations.injection))
        """By period."""
        self._throughput = self._matrix(periods, *self._entries(step, equations.throughput, self.hours))
        self.cost: Floats = self._matrix(1, *self._entries(0, equations.cost, 1 / price_unit)).toarray()[0]
        """In typical prices, for each hour of a step."""
        self.cost[np.concatenate([self.columns[name] for name in equations.cycling])] += TIE_BREAK
        self.cost[self.stored] += TIE_BREAK / 24
        self.lower = np.where(np.arange(self.size) < self.mean[0], 0.0, -np.inf)

    def _flat(self, value: Floats | float) -> Floats:
        return np.broadcast_to(value, self.shape).ravel()

    def _entries(self, rows: Ints | int, terms: Terms, factor: float = 1.0) -> list[Entry]:
        return [(rows, self.columns[name], factor * self._flat(value)) for name, value in terms.items()]

    def _matrix(self, height: int, *entries: Entry) -> sparse.csc_array:
        rows, columns, values = np.hstack([np.zeros((3, 0)), *(np.broadcast_arrays(*entry) for entry in entries)])
        return sparse.csc_array((values, (rows.astype(int), columns.astype(int))), shape=(height, self.size))

    def _size_values(self, capacity: float) -> dict[str, float]:
        rating = self.battery.unit.power_mw / self.battery.unit.energy_mwh
        return {NAMEPLATE: 1.0, CAPACITY: max(capacity, ROUNDING), RATING: rating}

    def right(self, capacity: float, state: State | None) -> Floats:
        """Energy that the faded capacity can no longer hold is lost."""
        right = np.zeros(self.equalities.shape[0])
        right[-4:] = min(state.stored, capacity) if state else 0.0, *self._size_values(capacity).values()
        return right

    def upper(self, capacity: float, state: State | None) -> Floats:
        planned, windows, equations = self.battery.unit, self.battery.windows, self.equations
        allowed = np.array([2 * window.cycles * dod for window, dod in zip(windows, planned.dod, strict=True)])
        left = allowed[self.window] - (state.spent[self.window] * (self.opened < 0) if state else 0.0)
        running, sizes = left > ROUNDING, self._size_values(capacity)
        upper = np.full(self.size, np.inf)
        for name, cap in equations.caps.items():
            most = np.inf if name in equations.dependent else sum(value * sizes[key] for key, value in cap.items())
            upper[self.columns[name]] = np.where(running | (name not in equations.cycling), self._flat(most), 0.0)
        upper[self.mean] = planned.soc + ROUNDING
        upper[self.throughput] = np.where(running, left, np.inf)[self._first]
        return upper

    def state_after_first_day(self, x: Floats) -> State:
        moved = self._throughput @ x * self._opened_today
        spent = np.bincount(self.window[: self.steps], moved[: self.steps], len(self.battery.windows))
        return State(float(x[self.stored[self.steps - 1]]), spent.astype(float))

    def excess_loss(self, x: Floats) -> float:
        """What the first day loses beyond the technology's envelope."""
        if (envelope := self.battery.technology.envelope) is None or LOSS not in self.columns:
            return 0.0
        slack = x[self.columns[LOSS]] - envelope.loss_mw(
            1.0, x[self.columns[BEFORE]], x[self.charge], x[self.discharge]
        )
        return float(slack[: self.steps][slack[: self.steps] > 100 * ROUNDING].sum() * self.hours)
