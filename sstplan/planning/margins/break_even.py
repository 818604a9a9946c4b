"""What the final prices say about the choices not taken: unbuilt candidates and other strategies."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sstplan.arrays import Floats
from sstplan.battery.technology import Technology
from sstplan.planning.model.problem import Column, Problem
from sstplan.planning.model.rules import Choices
from sstplan.planning.pricing.bound import unit_costs
from sstplan.planning.pricing.kernels.arrays import FAR, Goal
from sstplan.planning.pricing.pricer import Memory, Pricer
from sstplan.planning.pricing.strategy_search import Job, arbitrage_for, best_strategies
from sstplan.planning.subproblem.solve import Subproblem
from sstplan.planning.tree.exploration import PriceJobs
from sstplan.planning.tree.node import Incumbent, plan_rules
from sstplan.study.planning.study import Candidate

ABSOLUTE, RELATIVE = 0.005, 0.1
"""A candidate's shortfall is found to within this share of its cost, plus this share of itself."""
BEST_OF_TECHNOLOGY = 1e-4
"""The same for the best bus of each technology, as a share of its cost."""
MOST_SURFACE_LEVELS = 10


@dataclass(frozen=True)
class Entry:
    """An unbuilt candidate. At no energy cost above `break_even_cost_per_kwh` would a small unit of it pay."""

    bus: int
    technology: str
    energy_cost_per_kwh: float
    break_even_cost_per_kwh: float
    reduction: float
    """The share by which its energy cost must fall at least; 0 if only the limits or the gap keep it out."""


def best_profits(problem: Problem, price: Floats, tolerance: float) -> Floats:
    """Each candidate's best daily profit for 1 MWh at these nodal prices, to within a share of its daily cost."""
    weighted, nothing = price * problem.system.weight[:, None, None], np.empty((0, len(problem.calendar.cycles) + 4))
    jobs = [
        Job(each, weighted[:, :, bus], cost, nothing, None, tolerance * cost[0], 0.0)
        for each, (bus, cost) in enumerate(zip(problem.bus, problem.daily_cost, strict=True))
    ]
    return np.array([verdict.profit for verdict in best_strategies(problem, Choices(), jobs)])


def entry_costs(
    subproblem: Subproblem, incumbent: Incumbent, cap_prices: Floats, memory: Memory, price: PriceJobs
) -> tuple[list[Entry], Memory]:
    """Nearest first. `cap_prices` is what using each of the plan's rules costs."""
    problem, sizing = subproblem.problem, incumbent.sizing
    rules = plan_rules(subproblem, sizing.columns)
    unbuilt = np.setdiff1d(np.arange(len(problem.candidates)), [column.candidate for column in sizing.columns])
    pricer = Pricer(problem, Choices(), sizing.clearing.price, unit_costs(rules, cap_prices), memory)
    pricer.tighten(unbuilt, ABSOLUTE * problem.daily_cost[:, 0], RELATIVE, partial(price, Choices()))
    by_technology = [
        [each for each in unbuilt.tolist() if problem.candidates[each].technology.name == name]
        for name in problem.grids
    ]
    pricer.find_best(
        [group for group in by_technology if group],
        BEST_OF_TECHNOLOGY * problem.daily_cost[:, 0],
        partial(price, Choices()),
    )
    scarcity = sum(value for rule, value in zip(rules.rows, cap_prices, strict=True) if rule.key == "budget")
    entries = []
    for each in unbuilt.tolist():
        candidate = problem.candidates[each]
        cost = candidate.technology.energy_cost_per_kwh
        break_even = cost + float(pricer.upper[each] / (1000 * (problem.study.capital_per_day + scarcity)))
        entries.append(
            Entry(candidate.bus, candidate.technology.name, cost, break_even, max(1 - break_even / cost, 0.0))
        )
    return sorted(entries, key=lambda entry: -entry.break_even_cost_per_kwh / entry.energy_cost_per_kwh), pricer.memory


def property_gains(
    problem: Problem, price: Floats, winner: Technology, losers: list[Entry]
) -> dict[str, dict[str, float]]:
    """For each loser, the daily profit per MWh that it would gain at its bus from one of the winner's properties."""
    swaps: dict[str, tuple[str, ...]] = {
        "": (),
        "cost": (
            "energy_cost_per_kwh",
            "power_cost_per_kw",
            "fixed_om_per_kwh_year",
            "fixed_om_per_kw_year",
            "variable_om_per_mwh",
        ),
        "fade": ("idle", "cycle"),
        "end of life": ("end_of_life",),
        "efficiency": ("efficiency", "self_discharge_per_month", "envelope"),
    }
    variants = tuple(
        Candidate(entry.bus, replace(own, name=f"{number} {reason}", **{key: getattr(winner, key) for key in keys}))
        for number, entry in enumerate(losers)
        for own in [problem.study.technologies[entry.technology]]
        for reason, keys in swaps.items()
    )
    swapped = Problem(problem.system, replace(problem.study, candidates=variants))
    profit = dict(
        zip((each.technology.name for each in swapped.candidates), best_profits(swapped, price, 0.02), strict=True)
    )
    return {
        entry.technology: {
            reason: float(profit[name] - profit[f"{number} "])
            for reason in swaps
            if reason and (name := f"{number} {reason}") in profit
        }
        for number, entry in enumerate(losers)
    }


def profit_surface(problem: Problem, price: Floats, column: Column) -> list[tuple[float, float, float]]:
    """(soc, dod, daily profit per MWh) for one unit, with the same depth in every window that it cycles in."""
    limits, own = problem.grid(column.candidate).limits, problem.grid(column.candidate).limits[column.strategy]
    depth = limits[:, 1:].max(axis=1)
    stride = -(-problem.study.levels // MOST_SURFACE_LEVELS)
    shown = (np.rint(np.array([limits[:, 0], depth]) * problem.study.levels) % stride == 0).all(axis=0)
    rows = np.flatnonzero(shown & (limits[:, 1:] == depth[:, None] * (own[1:] > 0)).all(axis=1))
    if not len(rows):
        return []
    weighted = price[:, :, problem.bus[column.candidate]] * problem.system.weight[:, None]
    cost, arbitrage = problem.daily_cost[column.candidate], arbitrage_for(problem, column.candidate)
    arbitrage.at(weighted, cost)
    return [
        (float(limits[row, 0]), float(depth[row]), arbitrage.solve(row, Goal(1e-3 * cost[0], 0.01, -FAR))[0])
        for row in rows.tolist()
    ]
