"""The strategies that a plan may choose from, and the capacity that each leaves in every year."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sstplan.arrays import Flags, Floats, Ints
from sstplan.battery.strategy import DAYS_PER_YEAR, Life, Strategy, Window, window_wear
from sstplan.battery.technology import NEW, Technology, Wear

MAX_STRATEGIES = 2_000_000
MOST_CYCLES = 12.0
"""A day's cycles at 1C."""
FINE_LEVELS = 50
FEWEST_CYCLES, CYCLES_APART = 0.01, 1.02
"""The daily cycles of a fine grid start at the first, and rise by that factor."""
ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class StrategyGrid:
    """The strategies of one kind of unit that a plan could need, one per row."""

    limits: Floats
    """Columns: soc, then each window's dod."""
    fade: Floats
    planned: Floats
    checked: Floats
    """`1 - fade @ planned` is the capacity with which each year is planned; with `checked`, that at its end."""
    first: int
    short: Ints
    """Each serves from year `first`, counted from 0, and stops this many years before the project does."""

    @cached_property
    def features(self) -> Floats:
        """What a unit's profit is concave in, for given years of service."""
        return np.column_stack([self.limits, self.fade])

    def serves(self, row: int) -> Flags:
        years = np.arange(self.planned.shape[1])
        return (years >= self.first) & (years < len(years) - self.short[row])

    def capacity(self, row: int) -> Floats:
        return 1 - self.fade[row] @ self.planned

    def first_guess(self, rows: Ints) -> int:
        """The position among `rows` of a strategy that cycles deeply around half charge, to start a search from."""
        limits = self.limits[rows]
        depth = limits[:, 1:].sum(axis=1)
        depth -= 2 * np.maximum(limits[:, 1:] - 1.5, 0).sum(axis=1)
        return int((depth - 3 * np.abs(limits[:, 0] - 0.5) - 100 * self.short[rows]).argmax())

    def nearest(self, limits: Floats) -> int:
        return int(np.abs(self.limits - limits).sum(axis=1).argmin())

    def __len__(self) -> int:
        return len(self.fade)

    def __getitem__(self, row: int) -> Strategy:
        soc, *dod = self.limits[row].tolist()
        return Strategy(soc, tuple(dod))


def strategy_count(levels: int, windows: int) -> int:
    return int(levels * (levels + 1) ** windows)


def strategy_grid(
    technology: Technology,
    windows: Sequence[Window],
    levels: int | None,
    life: Life,
    first: int = 0,
    start: Wear = NEW,
    may_idle: bool = False,
) -> StrategyGrid:
    """Every allowed strategy, but for those that a looser one wears no faster. No `levels` asks for a fine grid."""
    checked = life.checked_days(first)
    steps = np.arange((levels or FINE_LEVELS) + 1) / (levels or FINE_LEVELS)
    depths = steps if technology.wear_per_cycle is None else _daily_cycles(technology, levels)
    axes = [(steps[1:], technology.idle_wear(steps[1:]))]
    axes += [(depths, window_wear(technology, window, depths)) for window in windows]
    if not checked[-1]:  # No capacity is ever lost, so nothing is gained by holding back.
        axes = [(level[-1:], wear[-1:]) for level, wear in axes]
    useful = [_beats_looser_levels(wear, life.retire_early) for _, wear in axes]
    mesh = np.meshgrid(*[level[keep] for (level, _), keep in zip(axes, useful, strict=True)], indexing="ij")
    wears = np.meshgrid(*[wear[keep] for (_, wear), keep in zip(axes, useful, strict=True)], indexing="ij")
    limits = np.stack([axis.ravel() for axis in mesh], axis=1)
    idle, cycling = wears[0].ravel(), np.sum(wears[1:], axis=0).ravel()
    ends = checked[first:] if life.retire_early else checked[-1:]
    if levels is None and technology.wear_per_cycle:
        edge = _worn_out_at(technology, axes[0][0][useful[0]], ends[ends > 0], start, depths[-1])
        limits, idle = np.vstack([limits, edge]), np.append(idle, technology.idle_wear(edge[:, 0]))
        cycling = np.append(cycling, technology.wear_per_cycle * edge[:, 1])

    short = np.zeros(len(limits), dtype=np.intp)
    for days in ends:
        left = technology.capacity_left(start.idle + idle * days, start.cycling + cycling * days)
        short += left < technology.end_of_life - ROUNDING
    keep = (short < len(ends)) & (may_idle | limits[:, 1:].any(axis=1))
    if life.used_up:
        keep &= _cannot_be_raised(keep.reshape(mesh[0].shape)).ravel()
    fade, planned, at_end = _fade(technology, idle[keep], cycling[keep], start, life.planned_days(first), checked)
    return StrategyGrid(limits[keep], fade, planned, at_end, first, short[keep])


def _daily_cycles(technology: Technology, levels: int | None) -> Floats:
    most = min(MOST_CYCLES, (technology.warranty_cycles_per_year or np.inf) / DAYS_PER_YEAR)
    if levels is None:
        cycles = np.append(
            0, FEWEST_CYCLES * CYCLES_APART ** np.arange(np.log(most / FEWEST_CYCLES) / np.log(CYCLES_APART))
        )
    else:
        cycles = np.arange(most * levels) / levels
    return np.append(cycles[cycles < most], most)


def _worn_out_at(technology: Technology, socs: Floats, days: Floats, start: Wear, most: float) -> Floats:
    """The strategies that reach the end of life exactly at one of these ages."""
    soc, age = (each.ravel() for each in np.meshgrid(socs, days))
    room = technology.capacity_left(start.idle + technology.idle_wear(soc) * age, 0.0) - technology.end_of_life
    wear = np.maximum(room, 0) ** (1 / technology.cycle_exponent) - start.cycling
    cycles = wear / age / (technology.wear_per_cycle or 1.0)
    return np.column_stack([soc, cycles])[(cycles > 0) & (cycles < most)]


def _fade(
    technology: Technology, idle: Floats, cycling: Floats, start: Wear, planned: Floats, checked: Floats
) -> tuple[Floats, Floats, Floats]:
    """As few columns as describe the fade on these days, and what each column means for the two lists of days."""
    days, powers = np.append(planned, checked), np.array([technology.idle_exponent, technology.cycle_exponent])
    if start != NEW:
        left = technology.capacity_left(start.idle + np.outer(idle, days), start.cycling + np.outer(cycling, days))
        fade, effect = 1 - left, np.eye(len(days))
    else:
        fade, effect = np.column_stack([idle, cycling]) ** powers, days ** powers[:, None]
        if powers[0] == powers[1]:
            fade, effect = fade.sum(axis=1, keepdims=True), effect[:1]
    return fade, effect[:, : len(planned)], effect[:, len(planned) :]


def _cannot_be_raised(allowed: Flags) -> Flags:
    highest = np.ones_like(allowed)
    for axis in range(allowed.ndim):
        np.moveaxis(highest, axis, 0)[:-1] &= ~np.moveaxis(allowed, axis, 0)[1:]
    return highest


def _beats_looser_levels(wear: Floats, retire_early: bool) -> Flags:
    """A unit that wears less may retire later, and that can cost more than it earns."""
    if retire_early:
        return np.array([value not in wear[row + 1 :] for row, value in enumerate(wear)])
    least_from_here = np.minimum.accumulate(wear[::-1])[::-1]
    return wear < np.append(least_from_here[1:], np.inf)
