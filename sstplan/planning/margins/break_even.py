"""What the final prices say about the choices not taken: unbuilt candidates and other strategies."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sstplan.arrays import Floats
from sstplan.battery.technology import Technology
from sstplan.grid.network import BusId
from sstplan.planning.model.problem import Column, Problem
from sstplan.planning.model.rules import Choices, Rules, root_choices, rules_for
from sstplan.planning.pricing.kernels.arrays import FAR, Goal
from sstplan.planning.pricing.pricer import Memory, Pricer
from sstplan.planning.pricing.strategy_search import Job, arbitrage_for, best_strategies
from sstplan.planning.subproblem.solution import Sizing
from sstplan.planning.subproblem.solve import Subproblem
from sstplan.planning.tree.exploration import PriceJobs
from sstplan.planning.tree.node import Incumbent, plan_rules
from sstplan.stopping import pulse
from sstplan.study.planning.study import Candidate

ABSOLUTE, RELATIVE = 0.005, 0.1
"""A candidate's shortfall is found to within this share of its cost, plus this share of itself."""
BEST_OF_TECHNOLOGY = 1e-4
"""The same for the best bus of each technology, as a share of its cost, unless pricing is dear."""
MOST_SURFACE_LEVELS, FEW_SURFACE_LEVELS = 11, 3
SURFACE_CYCLES = np.array([0.25, 0.5, 0.75, 1, 1.25, 1.5])
"""As multiples of the chosen strategy's."""


@dataclass(frozen=True)
class Entry:
    """An unbuilt candidate. At no energy cost above `break_even_cost_per_kwh` would a small unit of it pay."""

    bus: BusId
    technology: str
    energy_cost_per_kwh: float
    break_even_cost_per_kwh: float
    reduction: float
    """The share by which its energy cost must fall at least; 0 if only the limits or the gap keep it out."""
    build_year: int = 1


def best_profits(problem: Problem, price: Floats, tolerance: float) -> Floats:
    """Each candidate's best daily profit for 1 MWh at these nodal prices, to within a share of its daily cost."""
    weighted, charges = _weighted(problem, price), rules_for(problem, root_choices(problem)).charges
    jobs = [
        Job(each, weighted[problem.nodes[each]], cost, charges.firm[each], tolerance * cost[0, 0], 0.0)
        for each, cost in enumerate(problem.size_cost)
    ]
    return np.array([verdict.profit for verdict in best_strategies(problem, Choices(), jobs)])


def _weighted(problem: Problem, price: Floats) -> Floats:
    return np.moveaxis(price * problem.system.weight[:, None, None], 2, 0)


def entry_costs(
    subproblem: Subproblem, incumbent: Incumbent, cap_prices: Floats, memory: Memory, price: PriceJobs
) -> tuple[list[Entry], Memory]:
    """Nearest first. `cap_prices` is what using each of the plan's rules costs."""
    problem, sizing = subproblem.problem, incumbent.sizing
    rules = plan_rules(subproblem, sizing.columns)
    unbuilt = np.setdiff1d(np.arange(len(problem.candidates)), [column.candidate for column in sizing.columns])
    pricer = Pricer(problem, Choices(), sizing.clearing.price, rules.priced(problem, cap_prices), memory)
    pricer.tighten(unbuilt, ABSOLUTE * problem.daily_cost[:, 0], RELATIVE, partial(price, Choices()))
    by_technology = [
        [each for each in unbuilt.tolist() if problem.candidates[each].technology.name == name]
        for name in problem.study.technologies
    ]
    if not problem.pricing_is_dear:
        groups = [group for group in by_technology if group]
        pricer.find_best(groups, BEST_OF_TECHNOLOGY * problem.daily_cost[:, 0], partial(price, Choices()))
    scarcity = sum(value for rule, value in zip(rules.rows, cap_prices, strict=True) if rule.key == "budget")
    entries = []
    for each in unbuilt.tolist():
        candidate = problem.candidates[each]
        cost = candidate.technology.energy_cost_per_kwh
        break_even = cost + cost * float(
            pricer.upper[each] / (problem.investment[each, 0] + problem.capital[each, 0] * scarcity)
        )
        entries.append(
            Entry(
                candidate.bus,
                candidate.technology.name,
                cost,
                break_even,
                max(1 - break_even / cost, 0.0),
                candidate.build_year,
            )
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
        "fade": ("idle", "cycle", "idle_exponent", "cycle_exponent", "wear_per_cycle", "warranty_cycles_per_year"),
        "end of life": ("end_of_life",),
        "efficiency": ("efficiency", "self_discharge_per_month", "envelope"),
        "usable share": ("min_soc", "max_soc", "availability"),
    }
    variants = tuple(
        Candidate(
            entry.bus,
            replace(own, name=f"{number} {reason}", **{key: getattr(winner, key) for key in keys}),
            build_year=entry.build_year,
        )
        for number, entry in enumerate(losers)
        for own in [problem.study.technologies[entry.technology]]
        for reason, keys in swaps.items()
        if reason != "usable share" or own.usable_share != winner.usable_share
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


def profit_surface(problem: Problem, sizing: Sizing, column: Column, rules: Rules) -> list[tuple[float, float, float]]:
    """(soc, dod, daily profit per MWh) for one unit, with the same depth in every window that it cycles in."""
    limits, own = problem.grid(column.candidate).limits, problem.grid(column.candidate).limits[column.strategy]
    depth = limits[:, 1:].max(axis=1)
    alike = (limits[:, 1:] == depth[:, None] * (own[1:] > 0)).all(axis=1)
    alike &= (tapers := problem.grid(column.candidate).taper) == tapers[column.strategy]
    socs, counts = np.unique(limits[:, 0]), np.unique(depth[alike], return_counts=True)
    depths = counts[0]
    if problem.study.counted:  # Its levels are too close to tell apart, and some are one soc's alone.
        shared = depths[(counts[1] > 1) | (depths == own[1:].max())]
        depths = np.unique(shared[np.abs(shared[:, None] - own[1:].max() * SURFACE_CYCLES).argmin(axis=0)])
    most = FEW_SURFACE_LEVELS if problem.pricing_is_dear else MOST_SURFACE_LEVELS
    shown = np.isin(limits[:, 0], _thinned(socs, own[0], most)) & np.isin(depth, _thinned(depths, own[1:].max(), most))
    arbitrage, cost = arbitrage_for(problem, column.candidate), problem.size_cost[column.candidate]
    firm = rules.priced(problem, sizing.rule_prices).firm[column.candidate]
    arbitrage.at(_weighted(problem, sizing.clearing.price)[problem.nodes[column.candidate]], cost, firm)
    surface = []
    for row in np.flatnonzero(shown & alike).tolist():
        pulse()
        profit, _ = arbitrage.solve(row, Goal(2e-3 * cost[0, 0], 0.01, -FAR))
        surface.append((float(limits[row, 0]), float(depth[row]), profit))
    return surface


def _thinned(levels: Floats, own: float, most: int) -> Floats:
    """Evenly, so that `own` stays."""
    stride = max(-(-len(levels) // most), 1)
    return levels[levels.searchsorted(own) % stride :: stride]
