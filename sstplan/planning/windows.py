"""Deriving cycle windows from prices, for a study that gives none.

The mean day's valleys and peaks suggest a few layouts. Each is priced at the bus with the widest daily spread, on every
scenario, and a later layout wins only if it earns clearly more.
"""

from dataclasses import replace

import numpy as np

from sstplan.arrays import Floats
from sstplan.battery.strategy import WHOLE_DAY, Window
from sstplan.battery.strategy_grid import MAX_STRATEGIES, strategy_count
from sstplan.planning.margins.break_even import best_profits
from sstplan.planning.model.problem import Problem
from sstplan.planning.model.system import System
from sstplan.study.planning.study import Study

SECOND_SWING = 0.1
"""A second swing in prices counts if it is this share of the first."""
CLEARLY_MORE = 0.002
"""As a share of a unit's daily cost."""


def derive_windows(system: System, study: Study, price: Floats) -> tuple[Window, ...]:
    """`price` is nodal, by scenario and step."""
    if not study.candidates:
        return WHOLE_DAY
    spread = system.scenarios.probability @ np.ptp(price, axis=1)
    bus = max(study.candidates, key=lambda each: (each.fixed is not None, spread[study.network.index[each.bus]])).bus
    local = tuple(each for each in study.candidates if each.bus == bus)
    best, best_return = WHOLE_DAY, -np.inf
    for windows in layouts(system.scenarios.probability @ price[:, :, study.network.index[bus]]):
        if strategy_count(study.levels or 1, len(windows)) <= MAX_STRATEGIES:
            problem = Problem(system, replace(study, windows=windows, candidates=local))
            earned = best_profits(problem, price, CLEARLY_MORE / 2) / problem.daily_cost[:, 0]
            if earned.max(initial=-np.inf) > best_return + CLEARLY_MORE:
                best, best_return = windows, earned.max()
    return best


def layouts(shape: Floats) -> list[tuple[Window, ...]]:
    """For a day of these prices: a half cycle each way; one cycle at any time; and two ways to hold a second swing."""
    steps, valley = len(shape), int(shape.argmin())
    day = np.append(np.roll(shape, -valley), shape[valley])
    peak = int(day.argmax())
    if day[peak] - day[0] <= 1e-6 * np.abs(day).max():
        return [WHOLE_DAY]

    def crossing(start: int, end: int) -> int:
        """The first step of a leg that is past the middle of its two ends."""
        leg = (day[start : end + 1] - (day[start] + day[end]) / 2) * np.sign(day[end] - day[start])
        return start + int((leg > 0).argmax())

    def layout(*starts: tuple[int, float]) -> tuple[Window, ...]:
        hours = sorted(((step + valley) % steps * 24 / steps, cycles) for step, cycles in starts)
        following = hours[1:] + hours[:1]
        return tuple(
            Window(start, end or 24.0, cycles) for (start, cycles), (end, _) in zip(hours, following, strict=True)
        )

    found = [layout((crossing(0, peak), 0.5), (crossing(peak, steps), 0.5)), WHOLE_DAY]
    falls = np.maximum.accumulate(day[: peak + 1]) - day[: peak + 1]
    rallies = day[peak:] - np.minimum.accumulate(day[peak:])
    if max(falls.max(), rallies.max()) >= SECOND_SWING * (day[peak] - day[0]):
        if falls.max() >= rallies.max():
            dip = int(falls.argmax())
            first, second = int(day[:dip].argmax()), peak
        else:
            second = peak + int(rallies.argmax())
            first, dip = peak, peak + int(day[peak:second].argmin())
        empty = crossing(second, steps)
        found.append(layout((crossing(first, dip), 1.0), (empty, 1.0)))
        found.append(layout((crossing(0, first), 1.0), (crossing(dip, second), 0.5), (empty, 0.5)))
    return found
