"""Where a relaxed solution is not a plan: how to split its node, and which plan lies nearest."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from sstplan.arrays import Floats
from sstplan.planning.model.problem import Column, Problem
from sstplan.planning.model.rules import Choices, Rules, Split, plan_choices, rules_for, site_costs
from sstplan.planning.subproblem.solution import Sizing

FAR_APART_SOC, FAR_APART_CYCLES = 0.11, 0.5
"""The spreads from which a pool is split at its mean. That of the cycles is a share of their mean."""

Holdings = Mapping[Column, Floats]
"""The energy and power of the columns in use."""


def holdings_of(problem: Problem, sizing: Sizing, negligible: float) -> dict[Column, Floats]:
    """The columns that cost more than `negligible` a day, and the largest of each fixed unit; largest first."""
    held: dict[Column, Floats] = {}
    for row in np.argsort(-sizing.sizes[:, 0], kind="stable"):
        column, size = sizing.columns[row], sizing.sizes[row]
        needed = problem.candidates[column.candidate].fixed and all(each.candidate != column.candidate for each in held)
        if needed or problem.daily_cost[column.candidate] @ size > negligible:
            held[column] = size
    return held


def branch(problem: Problem, choices: Choices, held: Holdings) -> list[Choices]:
    """Nodes that together hold every plan of this one but not this solution; none if the solution is a plan."""
    ways = (_by_site, _by_site_year, _by_size, _by_life, _by_pool_mean, _by_strategy)
    return next(filter(None, (way(problem, choices, held) for way in ways)), [])


def _by_site(problem: Problem, choices: Choices, held: Holdings) -> list[Choices]:
    cost = site_costs(problem, choices)
    energy = {bus: size for bus, size in _energy_by_bus(problem, held).items() if bus not in choices.opened}
    if len(energy) + len(choices.opened) <= problem.study.limits.max_sites:
        energy = {bus: size for bus, size in energy.items() if cost[bus]}
    undecided = frozenset(cost) - choices.opened - choices.closed
    if not energy and choices.one_more and undecided:
        energy = dict.fromkeys(sorted(undecided), 0.0)
    if not energy:
        return []
    if not choices.one_more and all(cost[bus] for bus in undecided):
        return [replace(choices, closed=choices.closed | undecided), replace(choices, one_more=True)]
    bus = max(energy, key=energy.__getitem__)
    return [
        replace(choices, opened=choices.opened | {bus}, one_more=False),
        replace(choices, closed=choices.closed | {bus}),
    ]


def _by_site_year(problem: Problem, choices: Choices, held: Holdings) -> list[Choices]:
    """A site costs more if its first unit comes sooner."""
    cost = site_costs(problem, choices)
    for column in held:
        bus, year = int(problem.bus[column.candidate]), int(problem.first[column.candidate])
        sooner = replace(choices, opened_by={**choices.opened_by, bus: min(year, choices.opened_by.get(bus, year))})
        if site_costs(problem, sooner)[bus] > cost[bus]:
            early = np.flatnonzero((problem.bus == bus) & (problem.first <= year)).tolist()
            return [sooner, replace(choices, unbuilt=choices.unbuilt | {*early})]
    return []


def _by_size(problem: Problem, choices: Choices, held: Holdings) -> list[Choices]:
    share = {
        candidate: value
        for candidate, value in _share_of_minimum(problem, held).items()
        if value < 1 - 1e-7 and candidate not in choices.built
    }
    if not share:
        return []
    candidate = min(share, key=lambda each: abs(share[each] - 0.5))
    bus = int(problem.bus[candidate])
    one_more = choices.one_more and bus in choices.opened
    built = replace(choices, built=choices.built | {candidate}, opened=choices.opened | {bus}, one_more=one_more)
    return [built, replace(choices, unbuilt=choices.unbuilt | {candidate})]


def _by_life(problem: Problem, choices: Choices, held: Holdings) -> list[Choices]:
    """A mix of lives gains most, since it lets a unit retire by parts."""
    for candidate, one, other in _mixed_strategies(problem, held):
        if one[-1] != other[-1]:
            return _split(choices, candidate, len(one) - 1, float(one[-1] + other[-1]) / 2)
    return []


def _by_pool_mean(problem: Problem, choices: Choices, held: Holdings) -> list[Choices]:
    """Split a pool that mixes strategies far apart at their mean, which is about what one unit would need.

    Where ageing is concave, a resting part and a hard-worked one age less than their mean. Backup rewards that.
    """
    for candidate in dict.fromkeys(column.candidate for column in held) if problem.pools else ():
        own = [column for column in held if column.candidate == candidate]
        limits = problem.grid(candidate).limits[[column.strategy for column in own]]
        mean = np.average(limits, axis=0, weights=[held[column][0] for column in own])
        for axis in np.flatnonzero(np.ptp(limits, axis=0) > [FAR_APART_SOC, FAR_APART_CYCLES * mean[1]]).tolist():
            return _split(choices, candidate, axis, min(float(mean[axis]), limits[:, axis].max() - 1e-6))
    return []


def _by_strategy(problem: Problem, choices: Choices, held: Holdings) -> list[Choices]:
    for candidate, one, other in _mixed_strategies(problem, held):
        apart, taper = np.abs(one - other), len(one) - 2
        axis = taper if apart[taper] else int(apart.argmax())
        return _split(choices, candidate, axis, float(one[axis] + other[axis]) / 2)
    return []


def _mixed_strategies(problem: Problem, held: Holdings) -> Iterator[tuple[int, Floats, Floats]]:
    """Yield each candidate with the levels of its largest column and of another that it holds, largest first."""
    largest: dict[int, int] = {}
    for candidate, row in held:
        if (first := largest.setdefault(candidate, row)) != row:
            yield candidate, problem.grid(candidate).levels[first], problem.grid(candidate).levels[row]


def _split(choices: Choices, candidate: int, axis: int, level: float) -> list[Choices]:
    before = choices.splits.get(candidate, ())
    sides = [(*before, Split(axis, level + 1e-9, above)) for above in (False, True)]
    return [replace(choices, splits={**choices.splits, candidate: side}) for side in sides]


def nearest_plan(problem: Problem, choices: Choices, held: Holdings) -> tuple[Column, ...]:
    """Each candidate's largest unit, or a pool's mean, at as many of the largest sites as the limits allow."""
    limits, cost = problem.study.limits, site_costs(problem, choices)
    largest = {column.candidate: column for column in reversed(list(held))}
    for candidate in largest if problem.pools else ():
        own = {column.strategy: size[0] for column, size in held.items() if column.candidate == candidate}
        rows, energies = np.array(list(own)), np.array(list(own.values()))
        mean = problem.grid(candidate).nearest_mean(rows, energies, choices.strategies(problem, candidate))
        largest[candidate] = Column(candidate, mean)
    kept = [candidate for candidate in largest if problem.candidates[candidate].fixed]
    energy, share = _energy_by_bus(problem, held), _share_of_minimum(problem, held)
    buses = sorted(energy, key=lambda bus: (bus not in choices.opened, -energy[bus]))
    new_sites = [bus for bus in buses if bus not in choices.opened]
    for candidate in sorted(share, key=lambda each: (buses.index(int(problem.bus[each])), -share[each], each)):
        bus, sites = int(problem.bus[candidate]), set(problem.bus[kept].tolist())
        first_new = all(problem.candidates[each].fixed for each in kept)
        worth_its_site = not cost[bus] or bus in choices.opened or bus == new_sites[0]
        if (
            worth_its_site
            and (share[candidate] >= 0.5 or first_new)
            and len(sites | {bus}) <= limits.max_sites
            and rules_for(problem, plan_choices(problem, [*kept, candidate])).feasible
        ):
            kept.append(candidate)
    return tuple(sorted(largest[candidate] for candidate in kept))


def merged_pools(problem: Problem, choices: Choices, rules: Rules, sizing: Sizing, held: Holdings) -> Sizing | None:
    """Return the solution with each pool as one unit of its mean strategy, or None if more than that is undecided.

    That is nearly a plan, at no further solve. It keeps the pool's dispatch and cost, so it must be run again.
    """
    if problem.study.firm or problem.study.backup or choices.one_more or not held:
        return None
    if any(way(problem, choices, held) for way in (_by_site, _by_site_year, _by_size)):
        return None
    lives = {(candidate, problem.grid(candidate).short[row]) for candidate, row in held}
    columns = nearest_plan(problem, choices, held)
    if len(columns) != (len(lives) if problem.pools else len(held)):
        return None
    owner = [(candidate, problem.grid(candidate).short[row]) for candidate, row in sizing.columns]
    pools = [[row for row, each in enumerate(owner) if each == life] for life in sorted(lives)]
    sizes = np.reshape([sizing.sizes[rows].sum(axis=0) for rows in pools], (-1, 2))
    sizes = np.reshape(
        [problem.candidates[c].fixed or own for (c, _), own in zip(columns, sizes, strict=True)], (-1, 2)
    )
    fixed_cost = float((problem.of_columns(rules.charges.size, columns) * sizes).sum()) + rules.constant
    firsts = [rows[0] for rows in pools]
    return replace(
        sizing,
        columns=columns,
        sizes=sizes,
        values=tuple(
            {name: np.sum([sizing.values[row][name] for row in rows], axis=0) for name in sizing.values[rows[0]]}
            for rows in pools
        ),
        running_cost=sizing.cost - fixed_cost,
        firm=sizing.firm[firsts],
        ratio_prices=sizing.ratio_prices[firsts],
        wear_price=sizing.wear_price[:, firsts],
        capacity_worth=sizing.capacity_worth[:, firsts],
    )


def _energy_by_bus(problem: Problem, held: Holdings) -> dict[int, float]:
    energy: dict[int, float] = defaultdict(float)
    for column, size in held.items():
        energy[int(problem.bus[column.candidate])] += float(size[0])
    return energy


def _share_of_minimum(problem: Problem, held: Holdings) -> dict[int, float]:
    """Of each new unit in use. Without a minimum size it is infinite."""
    limits = problem.study.limits
    total: dict[int, Floats] = defaultdict(lambda: np.zeros(2))
    for column, size in held.items():
        if not problem.candidates[column.candidate].fixed:
            total[column.candidate] = total[column.candidate] + size
    minima = (limits.min_energy_mwh, limits.min_power_mw)
    return {
        candidate: min(value / least if least else np.inf for value, least in zip(size, minima, strict=True))
        for candidate, size in total.items()
    }
