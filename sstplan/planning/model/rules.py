"""A node of the search tree as a set of choices, and the linear rules that these and the limits put on sizes."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sstplan.arrays import Flags, Floats, Ints
from sstplan.planning.model.problem import Column, Problem

ENERGY, POWER = 0, 1


class Split(NamedTuple):
    """Keeps the strategies whose limit `axis` (0 for soc, then each dod) is above `level`, or those where it is not."""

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

    def strategies(self, problem: Problem, candidate: int) -> Ints:
        limits = problem.grid(candidate).limits
        if candidate not in self.splits:
            return np.arange(len(limits))
        keep = np.ones(len(limits), dtype=bool)
        for split in self.splits.get(candidate, ()):
            keep &= (limits[:, split.axis] > split.level) == split.above
        return np.flatnonzero(keep)

    def allows(self, problem: Problem, column: Column) -> bool:
        limits = problem.grid(column.candidate).limits[column.strategy]
        return all((limits[split.axis] > split.level) == split.above for split in self.splits.get(column.candidate, ()))


class Rule(NamedTuple):
    """`sum of weights * sizes <= bound`. A rule with a negative bound forces something to be built."""

    key: str
    bus: int | None
    weights: Floats
    """Per candidate, for its energy and its power."""
    bound: float
    exact: bool = False

    @property
    def name(self) -> tuple[str, int | None, int]:
        """The same for this rule in every node."""
        return self.key, self.bus, int(self.weights.argmin()) if is_forcing(self) else -1


@dataclass(frozen=True, eq=False)
class Rules:
    active: Flags
    """The candidates that may be built."""
    least: Floats
    """The energy and power that each candidate must have at least."""
    daily_cost: Floats
    """Per MWh and per MW, with the share of a site's cost that its cap proves."""
    constant: float
    rows: tuple[Rule, ...]

    @property
    def feasible(self) -> bool:
        """Every cap grows with size, and an idle unit suits any network: so the least sizes decide."""
        caps = [row for row in self.rows if not is_forcing(row)]
        within = all((row.weights * self.least).sum() <= row.bound + 1e-9 * abs(row.bound) for row in caps)
        return within and not self.least[~self.active].any()


def is_forcing(rule: Rule) -> bool:
    return bool((rule.weights < 0).any())


def root_choices(problem: Problem) -> Choices:
    return Choices(
        opened=frozenset(int(problem.bus[index]) for index, each in enumerate(problem.candidates) if each.fixed)
    )


def plan_choices(problem: Problem, candidates: Iterable[int]) -> Choices:
    """The node in which exactly these candidates are built."""
    built = frozenset(candidates)
    others = frozenset(range(len(problem.candidates))) - built
    return Choices(built=built, unbuilt=others, opened=frozenset(problem.bus[list(built)].tolist()))


def site_costs(problem: Problem) -> dict[int, float]:
    """The capital cost of opening each candidate bus."""
    return {
        int(bus): problem.study.limits.sites[each.bus].cost
        for bus, each in zip(problem.bus, problem.candidates, strict=True)
    }


def rules_for(problem: Problem, choices: Choices) -> Rules:
    limits, count = problem.study.limits, len(problem.candidates)
    sites = [limits.sites[each.bus] for each in problem.candidates]
    paid = np.array([each.paid for each in problem.candidates], dtype=bool)
    least, rows = _least_sizes(problem, choices)
    opening = site_costs(problem)
    committed = sum(opening[bus] for bus in choices.opened)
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
    extent = np.zeros((count, 2))
    counted = undecided & active
    by_power = np.isinf(caps[:, ENERGY]) * POWER
    extent[counted, by_power[counted]] = 1 / caps[counted, by_power[counted]]
    site_share = extent * np.array([site.cost for site in sites])[:, None]
    if choices.one_more:
        committed += min((opening[bus] for bus in problem.bus[counted].tolist()), default=0.0)
        site_share[:] = 0

    for size, key, total in ((ENERGY, "energy_mwh", limits.max_energy_mwh), (POWER, "power_mw", limits.max_power_mw)):
        rows.append(Rule(f"max_{key}", None, _weights(np.ones(count), size), total))
        for first in np.unique(problem.bus, return_index=True)[1]:
            if math.isfinite(cap := bus_caps[first, size]):
                at_bus = _weights(problem.bus == problem.bus[first], size)
                rows.append(Rule(f"max_bus_{key}", problem.candidates[first].bus, at_bus, cap))
    rows.append(Rule("budget", None, problem.capital * ~paid[:, None] + site_share, limits.budget - committed))
    rows.append(Rule("max_sites", None, extent, spare_sites))
    rows = [row for row in rows if math.isfinite(row.bound) and (row.bound < 0 or row.weights[active].any())]
    sunk = float((problem.capital * least)[paid].sum())
    per_day = problem.study.capital_per_day
    return Rules(active, least, problem.daily_cost + site_share * per_day, (committed - sunk) * per_day, tuple(rows))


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
    weights = np.zeros((len(values), 2))
    weights[:, size] = values
    return weights
