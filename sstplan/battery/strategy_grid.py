"""The strategies that a plan may choose from, and the capacity that each leaves in every year."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from sstplan.arrays import Flags, Floats, Ints
from sstplan.battery.strategy import DAYS_PER_YEAR, Life, Strategy, Window, tapered_days, window_wear
from sstplan.battery.technology import NEW, Technology, Wear

MAX_STRATEGIES = 2_000_000
MOST_CYCLES = 12.0
"""A day's cycles at 1C."""
FINE_LEVELS = 50
FEWEST_CYCLES, CYCLES_APART = 0.01, 1.03
"""The daily cycles of a fine grid start at the first, and rise by that factor."""
TAPERS = tuple(round(1 - 0.005 * step, 3) for step in range(21))
"""Of a fine grid's strategies that wear a unit out, where money is discounted. Early cycles are then worth more."""
NEAR_SOC, NEAR_WEAR, NEAR_TAPERS = 0.05, (1.0, 0.97, 1.03), (-3, -1, 0, 1, 3)
ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class StrategyGrid:
    """The strategies of one kind of unit that a plan could need, one per row."""

    limits: Floats
    """Columns: soc, then each window's dod."""
    taper: Floats
    paces: Floats
    """For each taper from the least up, by year: the share of its depths that a strategy is allowed."""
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
        depths = self.limits[:, None, 1:] * np.eye(len(self.paces))[self._tapers, :, None]
        return np.column_stack([self.limits[:, 0], depths.reshape(len(self), -1), self.fade])

    @cached_property
    def _tapers(self) -> Ints:
        return np.unique(self.taper, return_inverse=True)[1]

    @cached_property
    def levels(self) -> Floats:
        """What tells strategies apart: their limits, the taper, and the years by which they stop short."""
        return np.column_stack([self.limits, self.taper, self.short])

    def pace(self, row: int) -> Floats:
        return self.paces[self._tapers[row]]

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
        return int((depth - 3 * np.abs(limits[:, 0] - 0.5) - 100 * self.short[rows] + self.taper[rows]).argmax())

    def neighbours(self, row: int) -> list[int]:
        """On a fine grid: for each soc and taper nearby, those that serve as long and wear as much, more, or less."""
        near = (
            (self.short == self.short[row])
            & (np.isin(self._tapers - self._tapers[row], NEAR_TAPERS))
            & (self.limits[:, 1] > 0)
        )
        near = np.flatnonzero(near & (np.abs(self.limits[:, 0] - self.limits[row, 0]) < NEAR_SOC))
        worn = self.fade[near] @ self.checked[:, -1 - self.short[row]]
        ratio, found = worn / max(float(worn[near == row].sum()), 1e-12), []
        for soc, taper in np.unique(self.levels[near][:, ::2], axis=0):
            own = np.flatnonzero((self.limits[near, 0] == soc) & (self.taper[near] == taper))
            wanted = NEAR_WEAR if taper == self.taper[row] else NEAR_WEAR[:1]
            found += [int(near[own[np.abs(ratio[own] - each).argmin()]]) for each in wanted]
        return list(dict.fromkeys(found))

    def nearest_mean(self, rows: Ints, weights: Floats, allowed: Ints) -> int:
        """On a fine grid: of those that serve as long as the first of `rows`, the one most like their mixture."""
        alike, allowed = self.short[rows] == self.short[rows[0]], allowed[self.short[allowed] == self.short[rows[0]]]
        cycles, weights = self.limits[:, 1:2] * self.paces[self._tapers], weights * alike / (weights @ alike)
        apart = np.abs(cycles[allowed] - weights @ cycles[rows]).mean(axis=1)
        return int(allowed[(apart + np.abs(self.limits[allowed, 0] - weights @ self.limits[rows, 0])).argmin()])

    def nearest(self, levels: Floats, among: Ints | slice = slice(None)) -> int:
        """Return the row, `among` these, that is most like those `levels`. Their last two may be left out."""
        weights = np.append(np.ones(self.limits.shape[1]), [100, 10])[: len(levels)]
        apart = np.abs(self.levels[among, : len(levels)] - levels) @ weights
        return int(np.arange(len(self))[among][apart.argmin()])

    def __len__(self) -> int:
        return len(self.fade)

    def __getitem__(self, row: int) -> Strategy:
        soc, *dod = self.limits[row].tolist()
        return Strategy(soc, tuple(dod), float(self.taper[row]))


def strategy_count(levels: int, windows: int) -> int:
    return int(levels * (levels + 1) ** windows)


@lru_cache(maxsize=32)
def strategy_grid(
    technology: Technology,
    windows: tuple[Window, ...],
    levels: int | None,
    life: Life,
    first: int = 0,
    start: Wear = NEW,
    may_idle: bool = False,
    discounted: bool = False,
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
    fine, parts = bool(levels is None and technology.wear_per_cycle), []
    for taper in sorted(TAPERS if fine and discounted and checked[-1] > DAYS_PER_YEAR else TAPERS[:1]):
        edge = (
            _worn_out_at(technology, axes[0][0][useful[0]], ends[ends > 0], taper, start, depths[-1])
            if fine
            else limits[:0]
        )
        on_edge = technology.idle_wear(edge[:, 0]), (technology.wear_per_cycle or 0) * edge[:, 1]
        table = np.vstack(
            [np.column_stack([limits, idle, cycling])[: len(limits) * (taper == 1)], np.column_stack([edge, *on_edge])]
        )
        short = np.zeros(len(table))
        for days, cycling_days in zip(ends, tapered_days(taper, ends), strict=True):
            left = technology.capacity_left(
                start.idle + table[:, -2] * days, start.cycling + table[:, -1] * cycling_days
            )
            short += left < technology.end_of_life - ROUNDING
        keep = (short < len(ends)) & ((may_idle and taper == 1) | table[:, 1:-2].any(axis=1))
        if life.used_up:
            keep &= _cannot_be_raised(keep.reshape(mesh[0].shape)).ravel()
        parts.append(np.column_stack([table, short, np.full(len(table), taper)])[keep])
    table = np.vstack(parts)
    idle, cycling, short, tapers = (np.ascontiguousarray(each) for each in table[:, -4:].T)
    fade, effect = _fade(technology, idle, cycling, tapers, start, np.append(life.planned_days(first), checked))
    paces = np.unique(tapers)[:, None] ** np.maximum(np.arange(life.years) - first, 0)
    planned, at_end = np.split(effect, 2, axis=1)
    return StrategyGrid(table[:, :-4].copy(), tapers, paces, fade, planned, at_end, first, short.astype(np.intp))


def _daily_cycles(technology: Technology, levels: int | None) -> Floats:
    most = min(MOST_CYCLES, (technology.warranty_cycles_per_year or np.inf) / DAYS_PER_YEAR)
    if levels is None:
        cycles = np.append(
            0, FEWEST_CYCLES * CYCLES_APART ** np.arange(np.log(most / FEWEST_CYCLES) / np.log(CYCLES_APART))
        )
    else:
        cycles = np.arange(most * levels) / levels
    return np.append(cycles[cycles < most], most)


def _worn_out_at(technology: Technology, socs: Floats, days: Floats, taper: float, start: Wear, most: float) -> Floats:
    """The strategies that reach the end of life exactly at one of these ages."""
    soc, age = (each.ravel() for each in np.meshgrid(socs, days))
    room = technology.capacity_left(start.idle + technology.idle_wear(soc) * age, 0.0) - technology.end_of_life
    wear = np.maximum(room, 0) ** (1 / technology.cycle_exponent) - start.cycling
    cycles = wear / tapered_days(taper, age) / (technology.wear_per_cycle or 1.0)
    return np.column_stack([soc, cycles])[(cycles > 0) & (cycles < most)]


def _fade(
    technology: Technology, idle: Floats, cycling: Floats, taper: Floats, start: Wear, days: Floats
) -> tuple[Floats, Floats]:
    """As few columns as describe the fade on these days, and what each column means for each day."""
    (tapers, kind), z, p = np.unique(taper, return_inverse=True), technology.idle_exponent, technology.cycle_exponent
    cycling_days = np.reshape([tapered_days(each, days) for each in tapers], (-1, len(days)))
    if start != NEW:
        left = technology.capacity_left(
            start.idle + np.outer(idle, days), start.cycling + cycling[:, None] * cycling_days[kind]
        )
        return 1 - left, np.eye(len(days))
    if z == p and (tapers == 1).all():
        return (idle**z + cycling**p)[:, None], days[None] ** z
    return np.column_stack([idle**z, cycling[:, None] ** p * np.eye(len(tapers))[kind]]), np.vstack(
        [days**z, cycling_days**p]
    )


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
