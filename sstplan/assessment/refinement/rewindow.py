"""Cycle windows that follow what a unit does: a half cycle for each of its daily charges and discharges."""

import numpy as np

from sstplan.battery.strategy import Window
from sstplan.battery.strategy_grid import MAX_STRATEGIES, strategy_count
from sstplan.grid.network import BusId
from sstplan.planning.plan import Plan

IDLE = 0.05
"""Of the mean day's greatest power."""
REGULARITY = 0.8
"""The share of a unit's throughput that its mean day must show, for that day's legs to describe the others."""


def windows_of_dispatch(plan: Plan, bus: BusId, technology: str, levels: int) -> tuple[Window, ...]:
    """Empty if the unit's days differ too much, or have more legs than the search can take."""
    rows = plan.tables["dispatch"]
    rows = rows[(rows["bus"] == bus) & (rows["technology"] == technology)]
    steps, weight = rows["hour"].nunique(), rows["day"].map(plan.tables["days"].set_index("day")["weight"])
    power = ((rows["charge_mw"] - rows["discharge_mw"]) * weight).to_numpy().reshape(-1, steps)
    mean_day = power.sum(axis=0)
    if np.abs(mean_day).sum() <= REGULARITY * np.abs(power).sum():
        return ()
    busy = np.flatnonzero(np.abs(mean_day) > IDLE * np.abs(mean_day).max())
    turns = np.flatnonzero(np.sign(mean_day[busy]) != np.sign(mean_day[np.roll(busy, 1)]))
    if strategy_count(levels, len(turns)) > MAX_STRATEGIES:
        return ()
    pause = (busy[turns] - busy[turns - 1] - 1) % steps
    starts = np.sort((busy[turns] - pause // 2) % steps * 24 / steps).tolist()
    return tuple(Window(start, end or 24.0, 0.5) for start, end in zip(starts, starts[1:] + starts[:1], strict=True))
