"""The dispatch without storage. Only open sizes, rows over a period and the network's own storage join its steps."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from sstplan.arrays import Flags, Ints
from sstplan.errors import SolverError
from sstplan.parallel.threads import in_order
from sstplan.parallel.workers import Workers
from sstplan.planning.model.offers import Kind
from sstplan.planning.model.system import System
from sstplan.planning.subproblem.active_set import ActiveSet, near_limit, overloads
from sstplan.planning.subproblem.diagnosis import explain_infeasibility, refuse_empty_ranges
from sstplan.planning.subproblem.dispatcher import CHAINS, NEGLECTED, Dispatcher, SolverName
from sstplan.planning.subproblem.fleet import fixed_fleet
from sstplan.planning.subproblem.kirchhoff import Kirchhoff
from sstplan.planning.subproblem.market import Market, typical_price
from sstplan.planning.subproblem.solution import Clearing
from sstplan.progress import counter
from sstplan.solvers import chain
from sstplan.solvers.program import Failure

PART_ELEMENTS, BUILT_IN_PART_ELEMENTS = 15_000, 200_000
BUILT_IN_FROM = 60_000
"""Steps times nodes and offers. Below this the general solvers are done before the built-in method has loaded."""
BUILT_IN_GAP = 30
"""Times the least gap. The last digits take a third of the time."""
SAMPLED_DAYS = 3
MOST_PORTS = 600
"""With more, freeing lost load at every bus makes the built-in method slower than the general solvers."""
RELATIVE_GAP = 1e-10


def solve_baseline(
    system: System, solver: SolverName, workers: Workers | None = None, around: Sequence[Clearing] = ()
) -> Clearing:
    """Raises `InputError`, naming the cause, if the study is infeasible.

    `around` may have the same scenarios in an earlier and a later year, as `solve_between` takes them.
    """
    refuse_empty_ranges(system)
    distinct, same = _distinct(system)
    whole = system.built() if isinstance(same, slice) else system.built().merged(distinct, same)
    clearing = _merit_order(whole) or _by_days(whole, solver, workers, [each.take(distinct) for each in around])
    if whole.periods.offers or len(whole.stores):
        tasks = [partial(_joined_in_time, whole, clearing, rows, solver) for rows in _joined_scenarios(whole)]
        solved = in_order(tasks, workers.threads) if workers else (task() for task in tasks)
        clearing = Clearing.joined(list(solved))
    return clearing.take(same)


def _joined_scenarios(system: System) -> Sequence[Ints]:
    """Return the scenarios in the smallest groups that can be solved apart."""
    every = np.arange(len(system.weight))
    if system.periods.sizes:
        return [every]
    return system.scenarios.years() if system.periods.offers else list(every[:, None])


def solve_between(system: System, one: Clearing, other: Clearing) -> Clearing | None:
    """Quickly, given the same days of an earlier and a later year. Nothing may join the system's steps."""
    return _by_active_set(system, one, ActiveSet.between(system, one, other), typical_price(system, one))


def _distinct(system: System) -> tuple[Ints | slice, Ints | slice]:
    """The scenarios that differ, and the position among those of each one's like."""
    scenarios = system.scenarios
    keys = np.column_stack([scenarios.day, scenarios.conditions()])
    _, distinct, same = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    if len(distinct) == len(scenarios):
        return slice(None), slice(None)
    order = np.argsort(distinct)
    return distinct[order], np.argsort(order)[same.ravel()]


def _merit_order(system: System) -> Clearing | None:
    """Return the dispatch of one bus with linear costs, unless it cannot balance or breaks a further limit.

    Between two offers, the price is midway.
    """
    offers, constraints = system.offers, system.constraints
    if constraints.buses > 1 or offers.curvature.any() or (offers.kind > Kind.LOST_LOAD).any():
        return None
    # Of offers at one price, those that run backwards give way first: nothing is bought only to be sold.
    order = np.lexsort((offers.lower >= 0, offers.price), axis=2)
    span, price = (np.take_along_axis(each, order, 2) for each in (offers.upper - offers.lower, offers.price))
    needed, noise = system.demand - offers.lower.sum(axis=2, keepdims=True), 1e-11 * system.unlimited_mw
    if (needed < -noise).any() or (needed > span.sum(axis=2, keepdims=True) + noise).any():
        return None
    taken, output = np.clip(needed - (span.cumsum(axis=2) - span), 0, span), np.empty_like(span)
    np.put_along_axis(output, order, taken, 2)
    output += offers.lower
    below = np.where(taken > noise, price, -np.inf).max(axis=2, keepdims=True)
    above = np.where(taken < span - noise, price, np.inf).min(axis=2, keepdims=True)
    below, above = np.where(np.isinf(below), above, below), np.where(np.isinf(above), below, above)
    marginal = np.nan_to_num(below, posinf=0, neginf=0) / 2 + np.nan_to_num(above, posinf=0, neginf=0) / 2
    level = constraints.level(system.injection(output))
    return None if overloads(system, level).any() else Clearing.without_units(system, output, marginal, 0 * level)


def _by_days(whole: System, solver: SolverName, workers: Workers | None, around: Sequence[Clearing]) -> Clearing:
    """Return the dispatch of each day by itself, with all that may be built and with the stores idle."""
    scenarios, system = whole.scenarios, whole.daily()
    count, elements = len(system.weight), system.withdrawal.size + system.offers.price.size
    built_in = solver == "auto" and elements >= BUILT_IN_FROM
    size = BUILT_IN_PART_ELEMENTS if built_in else PART_ELEMENTS
    parts = np.array_split(np.arange(count), min(count, -(-elements // size)))
    watched, around = _likely_limits(system) if built_in else None, [each.in_runs(count) for each in around if built_in]
    tasks = [(rows, solver, watched, [each.take(slice(rows[0], rows[-1] + 1)) for each in around]) for rows in parts]
    if workers is None:
        outcomes = [_solve_part(system, *task) for task in tasks]
    else:
        workers.share(system)
        outcomes, done = [], counter(workers.phase, "Solving without storage", count, "days")
        for rows, each in zip(parts, (workers.map_light if built_in else workers.map)(_solve_part, tasks), strict=True):
            outcomes.append(each)
            done(int(rows[-1]) + 1)
    failures = [(rows, outcome) for rows, outcome in zip(parts, outcomes, strict=True) if isinstance(outcome, Failure)]
    if failures:
        explain_infeasibility(system, [rows for rows, _ in failures])
        raise SolverError(f"No solver could dispatch the study without storage ({failures[0][1].detail}).")
    joined = Clearing.joined([each for each in outcomes if isinstance(each, Clearing)])
    unpriced = np.zeros((*joined.price.shape[:2], len(whole.periods.priced)))
    return replace(joined, period_price=unpriced).in_runs(len(scenarios))


def _likely_limits(system: System) -> Flags:
    """The constraints that bind on the days of least, middling and most demand beyond what is on offer."""
    supply = system.offers.upper[:, :, system.offers.kind < Kind.LOST_LOAD].sum(axis=2)
    order = np.argsort((system.demand.sum(axis=2) - supply).max(axis=1), kind="stable")
    count = min(SAMPLED_DAYS, 1 + len(order) // 20)
    sample = system.take(order[np.unique(np.linspace(len(order) - 1, 0, count).astype(np.intp))])
    found = _from_nothing(sample, system.constraints.always)
    return system.constraints.always | (found is not None and near_limit(sample, found.level).any(axis=(0, 1)))


def _from_nothing(system: System, watched: Flags) -> Clearing | None:
    """With all offers free but lost load."""
    offers, price = system.offers, typical_price(system)
    island = np.full((*offers.price.shape[:2], len(system.flows.references)), price)
    start = Clearing.without_units(system, offers.lower, island, island[:, :, :0])
    free = np.broadcast_to(offers.kind != Kind.LOST_LOAD, offers.price.shape)
    active_set = ActiveSet(free, np.broadcast_to(watched, start.level.shape))
    return _by_active_set(system, replace(start, level=0 * start.level), active_set, price)


def _by_active_set(system: System, near: Clearing, active_set: ActiveSet, price: float) -> Clearing | None:
    """By the built-in method. The days for which the set turns out to lack something are solved again, with more."""
    dispatcher = Dispatcher(system, near, "auto", price)
    fleet, gap = (
        fixed_fleet(dispatcher.market(active_set), (), np.zeros((0, 2)), near),
        BUILT_IN_GAP * dispatcher.least_gap,
    )
    if (solved := dispatcher.built_in(fleet, active_set, gap)) is None:
        if active_set.free.all() or system.ports.shape[1] > MOST_PORTS:
            return None
        return _by_active_set(system, near, replace(active_set, free=np.ones_like(active_set.free)), price)
    clearing = solved[0].clearing
    broken = overloads(system, clearing.level)
    again = broken.any(axis=(1, 2)) | (active_set.neglected(system, clearing) > NEGLECTED * gap / len(broken))
    if not again.any():
        return clearing
    rows = np.flatnonzero(again)
    part, near, narrow = system.take(rows), near.take(rows), active_set.take(rows)
    wider = ActiveSet(narrow.widened(part, near, clearing.take(rows)).free, narrow.watched | broken.any(axis=(0, 1)))
    if wider.count() == narrow.count() or (redone := _by_active_set(part, near, wider, price)) is None:
        return None
    return Clearing.joined([clearing, redone]).take(np.where(again, len(again) + again.cumsum() - 1, range(len(again))))


def _solve_part(
    whole: System, rows: Ints, solver: SolverName, watched: Flags | None, around: Sequence[Clearing]
) -> Clearing | Failure:
    system = whole.take(rows)
    if around and (clearing := solve_between(system, *around)):
        return clearing
    if watched is not None and (clearing := _from_nothing(system, watched)):
        return clearing
    model = Kirchhoff(Market(system, typical_price(system)))
    outcome = chain.solve(model.program, CHAINS[solver], RELATIVE_GAP * 10 * len(rows) * system.steps)
    return outcome if isinstance(outcome, Failure) else model.clearing(outcome)


def _joined_in_time(whole: System, by_days: Clearing, rows: Ints, solver: SolverName) -> Clearing:
    """Return the dispatch of these scenarios with all that joins their steps, starting from that of separate days."""
    system, near = whole.take(rows), by_days.take(rows)
    solved = Dispatcher(system, near, solver).dispatch((), np.zeros((0, 2)), 0.0)[0]
    if solved is None:
        raise SolverError("No solver could dispatch the study without storage, with all that joins its days.")
    # Where nothing at all can give more, as at a solar farm by night, any price is high enough. The solver's is huge.
    clearing, supplies = solved[0].clearing, system.offers.kind != Kind.METER
    dark = (system.offers.upper <= near.output)[:, :, supplies].all(axis=2, keepdims=True)
    prices = ("island_price", "constraint_price", "price")
    return replace(clearing, **{key: np.where(dark, getattr(near, key), getattr(clearing, key)) for key in prices})
