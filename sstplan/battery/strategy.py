"""Strategies: how full a battery is kept, how deeply it cycles in each window of the day, and what that wears."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from sstplan.arrays import Flags, Floats, Ints
from sstplan.battery.technology import Technology

DAYS_PER_YEAR = 365
MAX_STRATEGIES = 2_000_000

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


@dataclass(frozen=True)
class Strategy:
    """Limits on the daily mean state of charge and on each window's depth, as fractions of the nameplate energy."""

    soc: float
    dod: tuple[float, ...]

    def fade_per_day(self, technology: Technology, windows: Sequence[Window]) -> float:
        cycling = sum(window.cycles * technology.cycle_fade(dod) for window, dod in zip(windows, self.dod, strict=True))
        return technology.idle_fade(self.soc) + cycling


@dataclass(frozen=True)
class Life:
    """The service life, and the day of each year on which its capacity is taken."""

    years: int
    ageing: Ageing = "mid_year"
    used_up: bool = False
    """Allow only the strategies that end it at end of life, as nearly as the grid can: no level can be raised."""

    @property
    def age_days(self) -> Floats:
        return DAYS_PER_YEAR * (np.arange(self.years) + (0.5 if self.ageing == "mid_year" else 0.0))

    @property
    def end_days(self) -> float:
        return DAYS_PER_YEAR * (self.years if self.ageing == "mid_year" else self.years - 1)

    def lasts(self, technology: Technology, fade_per_day: Floats | float) -> Flags:
        """Equation (19), to within rounding."""
        return np.asarray(1 - fade_per_day * self.end_days >= technology.end_of_life - 1e-12)


@dataclass(frozen=True, eq=False)
class StrategyGrid:
    """The strategies of one technology that a plan could need, one per row."""

    limits: Floats
    """Columns: soc, then each window's dod."""
    fade: Floats

    @cached_property
    def features(self) -> Floats:
        """The limits and then the fade, one strategy per row."""
        return np.column_stack([self.limits, self.fade])

    def first_guess(self, rows: Ints) -> int:
        """The position among `rows` of a strategy that cycles deeply around half charge, to start a search from."""
        limits = self.limits[rows]
        return int((limits[:, 1:].sum(axis=1) - 3 * np.abs(limits[:, 0] - 0.5)).argmax())

    def __len__(self) -> int:
        return len(self.fade)

    def __getitem__(self, row: int) -> Strategy:
        soc, *dod = self.limits[row].tolist()
        return Strategy(soc, tuple(dod))


def strategy_count(levels: int, windows: int) -> int:
    return int(levels * (levels + 1) ** windows)


def window_of_step(windows: Sequence[Window], steps: int) -> Ints:
    return np.argmax([window.covers(steps) for window in windows], axis=0)


def strategy_grid(technology: Technology, windows: Sequence[Window], levels: int, life: Life) -> StrategyGrid:
    """Every strategy that lasts the life, except those that never cycle and those that a looser one wears no faster."""
    depths = np.arange(levels + 1) / levels
    axes = [(depths[1:], technology.idle_fade(depths[1:]))]
    axes += [(depths, window.cycles * technology.cycle_fade(depths)) for window in windows]
    if life.end_days == 0:  # No capacity is ever lost, so nothing is gained by holding back.
        axes = [(level[-1:], fade[-1:]) for level, fade in axes]
    useful = [_beats_looser_levels(fade) for _, fade in axes]
    limits = np.meshgrid(*[level[keep] for (level, _), keep in zip(axes, useful, strict=True)], indexing="ij")
    fades = np.meshgrid(*[fade[keep] for (_, fade), keep in zip(axes, useful, strict=True)], indexing="ij")
    table, fade = np.stack([axis.ravel() for axis in limits], axis=1), np.sum(fades, axis=0).ravel()
    keep = life.lasts(technology, fade) & table[:, 1:].any(axis=1)
    if life.used_up:
        keep &= _cannot_be_raised(keep.reshape(limits[0].shape)).ravel()
    return StrategyGrid(table[keep], fade[keep])


def _cannot_be_raised(allowed: Flags) -> Flags:
    highest = np.ones_like(allowed)
    for axis in range(allowed.ndim):
        np.moveaxis(highest, axis, 0)[:-1] &= ~np.moveaxis(allowed, axis, 0)[1:]
    return highest


def _beats_looser_levels(fade: Floats) -> Flags:
    least_from_here = np.minimum.accumulate(fade[::-1])[::-1]
    return fade < np.append(least_from_here[1:], np.inf)
