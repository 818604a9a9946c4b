"""Strategies: how full a battery is kept, how deeply it cycles in each window of the day, and what that wears."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sstplan.arrays import Flags, Floats, Ints
from sstplan.battery.technology import NEW, Level, Technology, Wear

DAYS_PER_YEAR = 365

Ageing = Literal["mid_year", "start_of_year"]


@dataclass(frozen=True)
class Window:
    """The steps that start in `[start, end)` hours, wrapping past midnight, counted as `cycles` cycles."""

    start: float
    end: float
    cycles: float

    def __str__(self) -> str:
        return f"{self.start:g}-{self.end:g} h ({self.cycles:g} cycles)"

    @property
    def hours(self) -> float:
        return (self.end - self.start) % 24 or 24

    def covers(self, steps: int) -> Flags:
        return (np.arange(steps) * 24 / steps - self.start + 1e-6) % 24 < self.hours


WHOLE_DAY: tuple[Window, ...] = (Window(0, 24, 1.0),)


def window_of_step(windows: Sequence[Window], steps: int) -> Ints:
    return np.argmax([window.covers(steps) for window in windows], axis=0)


@dataclass(frozen=True)
class Strategy:
    """Limits on the mean state of charge and on each window's depth, as fractions of the nameplate energy.

    Where wear is counted, the one depth is the equivalent full cycles of an average day, and may exceed 1.
    """

    soc: float
    dod: tuple[float, ...]
    taper: float = 1.0
    """Each year allows this share of the cycles of the one before. Below 1 only where wear is counted."""

    def daily_wear(self, technology: Technology, windows: Sequence[Window]) -> Wear:
        """In its first year, if it uses all that it allows."""
        cycling = sum(window_wear(technology, window, dod) for window, dod in zip(windows, self.dod, strict=True))
        return Wear(technology.idle_wear(self.soc), cycling)

    def capacity(self, technology: Technology, windows: Sequence[Window], days: Floats, start: Wear = NEW) -> Floats:
        idle, cycling = self.daily_wear(technology, windows)
        return technology.capacity_left(
            start.idle + idle * days, start.cycling + cycling * tapered_days(self.taper, days)
        )


def tapered_days(taper: float, days: Floats) -> Floats:
    """How many days like the first year's allow as many cycles as these."""
    years, rest = np.divmod(days, DAYS_PER_YEAR)
    return days if taper == 1 else DAYS_PER_YEAR * (1 - taper**years) / (1 - taper) + rest * taper**years


def window_wear(technology: Technology, window: Window, dod: Level) -> Level:
    if technology.wear_per_cycle is None:
        return window.cycles * technology.cycle_wear(dod)
    return window.cycles * technology.wear_per_cycle * dod


@dataclass(frozen=True)
class Life:
    """The project's life, and the days of each year on which a unit's capacity is taken and checked."""

    years: int
    ageing: Ageing = "mid_year"
    used_up: bool = False
    """Allow only the strategies that end it at end of life, as nearly as the grid can: no level can be raised."""
    retire_early: bool = False

    def planned_days(self, first: int = 0) -> Floats:
        """By year: the age at which a unit built for year `first`, counted from 0, is planned."""
        return DAYS_PER_YEAR * np.maximum(np.arange(self.years) - first + 0.5 * (self.ageing == "mid_year"), 0)

    def checked_days(self, first: int = 0) -> Floats:
        """By year: the age at which it must still be above its end of life."""
        return DAYS_PER_YEAR * np.maximum(np.arange(self.years) - first + 1.0 * (self.ageing == "mid_year"), 0)
