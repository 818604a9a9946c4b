"""A node of the search tree as a set of choices, and the linear rules that these and the limits put on sizes."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import numpy as np

from sstplan.arrays import Flags, Floats, Ints
from sstplan.battery.strategy import DAYS_PER_YEAR
from sstplan.grid.network import BusId
from sstplan.planning.model.backup import BACKUP
from sstplan.planning.model.problem import Column, Problem

ENERGY, POWER, FIRM = range(3)
UNLIMITED_FIRM = "firm"
"""The key of the stand-in for a limit on firm power."""


class Split(NamedTuple):
    """Keeps the strategies whose entry `axis` of `StrategyGrid.levels` is above `level`, or the others."""

    axis: int
    level: float
    above: bool


@dataclass(frozen=True)
class Choices:
    """What has been decided on the way to a node. Buses are positions in the network."""

    splits: Mapping[int, tuple[Split, ...]] = field(default_factory=dict)
    built: frozenset[int] = frozenset()
    """Candidates that have at least the minimum size."""
    unbuilt: frozenset[int] = frozenset()
    opened: frozenset[int] = frozenset()
    """Buses that count as sites and bear their cost."""
    closed: frozenset[int] = frozenset()
    one_more: bool = False
    """At least one undecided bus becomes a site."""
    opened_by: Mapping[int, int] = field(default_factory=dict)
    """A year, counted from 0, in or before which an opened bus gets its first unit."""

    def strategies(self, problem: Problem, candidate: int) -> Ints:
        limits = problem.grid(candidate).levels
        if candidate not in self.splits:
            return np.arange(len(limits))
        keep = np.ones(len(limits), dtype=bool)
        for split in self.splits.get(candidate, ()):
            keep &= (limits[:, split.axis] > split.level) == split.above
        return np.flatnonzero(keep)

    def allows(self, problem: Problem, column: Column) -> bool:
        limits = problem.grid(column.candidate).levels[column.strategy]
        return all((limits[split.axis] > split.level) == split.above for split in self.splits.get(column.candidate, ()))


class Rule(NamedTuple):
    """`sum of weights * sizes <= bound`. A rule with a negative bound forces something to be built."""

    key: str
    bus: BusId | None
    weights: Floats
    """Per candidate, for its energy, its power and its firm power."""
    bound: float
    exact: bool = False
    year: int | None = None
    """If given, only the units that serve in it count."""
    soft: bool = False
    """Some lists of units cannot meet it. A subproblem may then break it, at a high price."""

    @property
    def name(self) -> tuple[str, BusId | None, int, int | None]:
        """The same for this rule in every node."""
        return self.key, self.bus, int(self.weights.argmin()) if is_forcing(self) else -1, self.year


class Charges(NamedTuple):
    """By candidate, for a day: what its sizes cost, as in `Problem.size_cost`; what firm MW earn in each year."""

    size: Floats
    firm: Floats


@dataclass(frozen=True, eq=False)
class Rules:
    active: Flags
    """The candidates that may be built."""
    least: Floats
    """The energy and power that each candidate must have at least."""
    charges: Charges
    """With the share of a site's cost that its cap proves."""
    constant: float
    rows: tuple[Rule, ...]
    certain: Flags
    """By candidate and year: whether it serves then with any strategy."""

    @property
    def feasible(self) -> bool:
        """Every cap grows with size, and an idle unit suits any network: so the least sizes decide."""
        for row in self.rows:
            used = (row.weights[:, :FIRM] * self.least).sum(axis=1) * (row.year is None or self.certain[:, row.year])
            if not is_forcing(row) and used.sum() > row.bound + 1e-9 * abs(row.bound):
                return False
            if is_forcing(row) and not row.weights[self.active].any():
                return False
        return not self.least[~self.active].any()

    @property
    def needs_units(self) -> bool:
        return any(map(is_forcing, self.rows))

    def priced(self, problem: Problem, prices: Floats) -> Charges:
        """With what each candidate uses of the rules."""
        size, firm = self.charges.size.copy(), self.charges.firm.copy()
        for price, rule in zip(prices, self.rows, strict=True):
            serves = 1 if rule.year is None else problem.serves[:, :, rule.year, None]
            size += price * rule.weights[:, None, :FIRM] * serves
            firm[:, rule.year or 0] -= price * rule.weights[:, FIRM]
        return Charges(size, np.maximum(firm, 0))


def is_forcing(rule: Rule) -> bool:
    return rule.bound < 0 and (rule.key in ("firm.min_power_mw", BACKUP) or bool((rule.weights < 0).any()))


def root_choices(problem: Problem) -> Choices:
    fixed = plan_choices(problem, [index for index, each in enumerate(problem.candidates) if each.fixed])
    return Choices(opened=fixed.opened, opened_by=fixed.opened_by)


def plan_choices(problem: Problem, candidates: Iterable[int]) -> Choices:
    """The node in which exactly these candidates are built."""
    built = frozenset(candidates)
    others = frozenset(range(len(problem.candidates))) - built
    firsts = {
        int(problem.bus[each]): int(problem.first[each]) for each in sorted(built, key=lambda c: -problem.first[c])
    }
    return Choices(built=built, unbuilt=others, opened=frozenset(firsts), opened_by=firsts)


def _site_payments(problem: Problem, choices: Choices) -> dict[int, tuple[float, int]]:
    """Return each candidate bus's site cost, and the latest year in which these choices let it be paid."""
    study, buses, paid_in = problem.study, problem.study.network.buses, cache(problem.study.site_year)
    return {
        bus: (study.limits.sites[buses[bus].id].cost, paid_in(min(last, choices.opened_by.get(bus, last) + 1)))
        for bus, last in problem.last_build_years.items()
    }


def site_costs(problem: Problem, choices: Choices) -> dict[int, float]:
    """Return the least that opening each candidate bus costs a day."""
    return {bus: problem.study.finance.daily_cost(*each) for bus, each in _site_payments(problem, choices).items()}


def rules_for(problem: Problem, choices: Choices) -> Rules:
    limits, count = problem.study.limits, len(problem.candidates)
    sites = [limits.sites[each.bus] for each in problem.candidates]
    paid = np.array([each.paid for each in problem.candidates], dtype=bool)
    least, rows = _least_sizes(problem, choices)
    study = problem.study
    years = sorted(set(problem.first.tolist())) if study.life.retire_early else []
    # Only in these years can more units serve than before. If none retires early, the last year has them all.
    spare_sites = limits.max_sites - len(choices.opened)

    undecided = ~np.isin(problem.bus, list(choices.opened))
    active = ~np.isin(problem.bus, list(choices.closed)) & ~np.isin(np.arange(count), list(choices.unbuilt))
    active &= ~undecided | (spare_sites > 0)
    bus_caps = np.array([(site.max_energy_mwh, site.max_power_mw) for site in sites]).reshape(-1, 2)
    caps = np.minimum(bus_caps, (limits.max_energy_mwh, limits.max_power_mw))
    active &= (caps > 0).all(axis=1) & (caps >= np.array(limits.least_unit) * (1 - 1e-9)).all(axis=1) | least.any(
        axis=1
    )

    # A bus that holds the share s of its cap is a site to the extent s: in cost and in number.
    extent = np.zeros((count, 3))
    counted = undecided & active
    by_power = np.isinf(caps[:, ENERGY]) * POWER
    extent[counted, by_power[counted]] = 1 / caps[counted, by_power[counted]] / max(len(years), 1)

    def of_sites(cost_of: Callable[[float, int], float]) -> tuple[float, Floats]:
        """Return what the sites cost for certain, and what each candidate's MWh and MW add to that."""
        cost = {bus: cost_of(*each) for bus, each in _site_payments(problem, choices).items()}
        committed, own = sum(cost[bus] for bus in choices.opened), np.array([cost[bus] for bus in problem.bus.tolist()])
        if choices.one_more:
            return committed + min(own[counted], default=0.0), np.zeros((count, 2))
        return committed, extent[:, :FIRM] * own[:, None]

    sized = []
    for size, key, total in ((ENERGY, "energy_mwh", limits.max_energy_mwh), (POWER, "power_mw", limits.max_power_mw)):
        sized.append(Rule(f"max_{key}", None, _weights(np.ones(count), size), total))
        for first in np.unique(problem.bus, return_index=True)[1]:
            if math.isfinite(cap := bus_caps[first, size]):
                at_bus = _weights(problem.bus == problem.bus[first], size)
                sized.append(Rule(f"max_bus_{key}", problem.candidates[first].bus, at_bus, cap))
    rows += [row._replace(year=year, soft=bool(least.any())) for row in sized for year in years] if years[1:] else sized
    committed, site_share = of_sites(study.finance.present_value)
    spent = np.pad(problem.capital * ~paid[:, None] + site_share, ((0, 0), (0, 1)))
    rows += [Rule("budget", None, spent, limits.budget - committed), Rule("max_sites", None, extent, spare_sites)]
    rows += _firm_rules(problem)
    for year in np.flatnonzero(problem.backup_mw).tolist():
        rows.append(
            Rule(BACKUP, None, -_weights(problem.available, POWER), -problem.backup_mw[year], year=year, soft=True)
        )
    rows = [row for row in rows if row.bound < 0 or (math.isfinite(row.bound) and row.weights[active].any())]
    committed, site_share = of_sites(study.finance.daily_cost)
    sunk = float((problem.investment * least)[paid].sum())
    income = 1000 * study.firm.price_per_kw_year / DAYS_PER_YEAR if study.firm else 0.0
    charges = Charges(problem.size_cost + site_share[:, None], np.tile(income * study.year_shares, (count, 1)))
    certain = np.arange(study.life.years) == problem.first[:, None] if study.life.retire_early else problem.serves[:, 0]
    return Rules(active, least, charges, committed - sunk, tuple(rows), certain)


def _firm_rules(problem: Problem) -> Iterator[Rule]:
    study, buses = problem.study, np.array([each.bus for each in problem.candidates])
    limits: dict[BusId, float] = defaultdict(float)
    for each in study.connections:
        limits[each.bus] += each.export_limit_mw
    elsewhere = ~np.isin(buses, [bus for bus, limit in limits.items() if math.isfinite(limit)])
    for year in range(study.life.years if study.firm else 0):
        for bus, limit in limits.items():
            yield Rule("export_limit_mw", bus, _weights(buses == bus, FIRM), limit, year=year)
        if study.firm and study.firm.price_per_kw_year:
            yield Rule(UNLIMITED_FIRM, None, _weights(elsewhere, FIRM), problem.system.unlimited_mw, year=year)
        if study.firm and (least := study.firm.min_power_mw):
            yield Rule("firm.min_power_mw", None, -_weights(np.ones(len(buses)), FIRM), -least, year=year, soft=True)


def _least_sizes(problem: Problem, choices: Choices) -> tuple[Floats, list[Rule]]:
    limits, count = problem.study.limits, len(problem.candidates)
    least, rows = np.zeros((count, 2)), []
    for index, candidate in enumerate(problem.candidates):
        if candidate.fixed:
            least[index] = candidate.fixed
            own = np.arange(count) == index
            rows.append(Rule("fixed", candidate.bus, -_weights(own, ENERGY), -candidate.fixed[ENERGY], exact=True))
        elif index in choices.built:
            least[index] = limits.least_unit
            own = np.arange(count) == index
            minima = ((ENERGY, "min_energy_mwh", limits.min_energy_mwh), (POWER, "min_power_mw", limits.min_power_mw))
            rows += [Rule(key, candidate.bus, -_weights(own, size), -value) for size, key, value in minima if value]
    return least, rows


def _weights(values: Floats | Flags, size: int) -> Floats:
    weights = np.zeros((len(values), 3))
    weights[:, size] = values
    return weights
