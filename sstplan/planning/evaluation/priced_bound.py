"""A lower bound for all years, from prices for each of them. It holds wherever those prices came from."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from sstplan.arrays import Floats
from sstplan.parallel.workers import Workers
from sstplan.planning.evaluation.audit import StoredClearing
from sstplan.planning.model.problem import Column, Problem
from sstplan.planning.model.rules import rules_for
from sstplan.planning.pricing.bound import Prices, lower_bound
from sstplan.planning.pricing.pricer import Pricer
from sstplan.planning.tree.exploration import ACCURACY, LEAST_TOLERANCE, MOST_TOLERANCE
from sstplan.planning.tree.node import Proof
from sstplan.planning.tree.tree import price_on_workers

PRICING_SHARE = 0.25
"""The share of the allowance that the pricing's tolerance may cost the bound."""


class _Context(NamedTuple):
    problem: Problem


def pricing_tolerance(problem: Problem, proof: Proof, allowance: float) -> float:
    """Return the share of its cost that a unit may seem to earn, judged by what that would cost this proof's bound."""
    trial = lower_bound(problem, rules_for(problem, proof.choices), proof.prices, 0.01 * problem.daily_cost[:, 0])
    sensitivity = max((trial.unblended - trial.value) / trial.blend, 1e-300)
    return float(np.clip(PRICING_SHARE * allowance / sensitivity, LEAST_TOLERANCE, MOST_TOLERANCE))


def priced_bound(problem: Problem, proof: Proof, tolerance: float, hints: Sequence[Column], workers: Workers) -> float:
    """Return the least that any plan within the proof's choices can cost. `hints` are strategies to try first."""
    rules, prices, constraints = rules_for(problem, proof.choices), proof.prices, problem.system.constraints
    nodal = np.concatenate([constraints.prices(*prices.take(rows)[:2]) for rows in problem.scenarios.years()])
    pricer = Pricer(problem, proof.choices, nodal, rules.priced(problem, prices.rule), {})
    pricer.hints = dict(hints)
    workers.share(_Context(problem))
    solve = partial(price_on_workers, workers, proof.choices)
    found = pricer.improving(np.flatnonzero(rules.active), (), tolerance * problem.daily_cost[:, 0], ACCURACY, solve)
    return lower_bound(problem, rules, prices, found.upper).value


def prices_of_years(problem: Problem, years: Sequence[StoredClearing], rule_prices: Floats) -> Prices:
    """Return the prices at which each year cleared. Limits that have been watched only since have none."""
    shape, constraints = problem.calendar.shape, len(problem.system.constraints.lower)
    island, known, period = (
        np.concatenate([getattr(year, name) for year in years]).reshape(*shape, getattr(years[0], name).shape[2])
        for name in ("island_price", "constraint_price", "period_price")
    )
    constraint = (
        known if known.shape[2] == constraints else np.pad(known, ((0, 0), (0, 0), (0, constraints - known.shape[2])))
    )
    return Prices(island, constraint, period, rule_prices)
