"""The lower bound, by plain arithmetic on a solution's prices. It holds however inaccurate the solver was.

Any prices split the problem: each offer, each constraint and each unit does the best it can alone, and the sum is a
lower bound (weak duality). A unit that makes a profit would grow without end, so the prices are first blended with ones
at which storage earns next to nothing, just far enough that no unit does.
"""

from dataclasses import dataclass

import numpy as np

from sstplan.arrays import Floats
from sstplan.planning.model.problem import Problem
from sstplan.planning.model.rules import Rules, is_forcing
from sstplan.planning.model.system import System
from sstplan.planning.pricing.cuts import most_revenue
from sstplan.planning.subproblem.solution import Clearing


@dataclass(frozen=True)
class Bound:
    value: float
    unblended: float
    """What it would be if no unit made a profit."""
    blend: float


def network_value(system: System, island_price: Floats, constraint_price: Floats) -> float:
    """The least cost of the network if it could buy and sell freely at the prices that these imply."""
    constraints, offers = system.constraints, system.offers
    price = constraints.prices(island_price, constraint_price)
    offered = _least(offers.price - system.offer_prices(price), offers.curvature, offers.lower, offers.upper)
    carried = (
        _least(-constraint_price, system.loss, constraints.lower, constraints.upper)
        + constraint_price * constraints.unloaded
    )
    by_scenario = offered.sum(axis=(1, 2)) + carried.sum(axis=(1, 2)) + (price * system.withdrawal).sum(axis=(1, 2))
    return float(system.weight @ (by_scenario + system.steps * system.constant))


def _least(slope: Floats, curvature: Floats, lower: Floats, upper: Floats) -> Floats:
    """The minimum of `slope * x + curvature * x²` between the bounds."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        x = np.clip(np.where(slope == 0, 0, -slope / (2 * curvature)), lower, upper)
        return np.where(np.isinf(x), -np.inf, x * (slope + curvature * x))


def unit_costs(rules: Rules, rule_prices: Floats) -> Floats:
    """Each candidate's daily cost of 1 MWh and 1 MW, with what it uses of the limits."""
    return rules.daily_cost + sum(price * rule.weights for price, rule in zip(rule_prices, rules.rows, strict=True))


def lower_bound(problem: Problem, rules: Rules, clearing: Clearing, rule_prices: Floats, upper: Floats) -> Bound:
    """`upper` bounds each candidate's profit for 1 MWh at the clearing's prices and at `unit_costs`."""
    system, bounds = problem.system, np.array([rule.bound for rule in rules.rows])
    prices = (clearing.island_price, clearing.constraint_price, rule_prices)

    def value(island_price: Floats, constraint_price: Floats, limit_price: Floats) -> float:
        return network_value(system, island_price, constraint_price) - float(limit_price @ bounds) + rules.constant

    unblended, paying = value(*prices), np.flatnonzero(upper > 0)
    if not len(paying):
        return Bound(unblended, unblended, 0.0)

    # A scenario's mean prices are the nearest that pay storage nothing. If negative enough to pay, zero serves.
    caps_only = rule_prices * [not is_forcing(rule) for rule in rules.rows]
    cost = unit_costs(rules, caps_only)
    least_cost = cost[:, 0] + cost[:, 1] * problem.ratio[:, 0] - problem.income
    if (least_cost[rules.active] <= 0).any():  # Then no price of energy is known to stop that unit.
        return Bound(-np.inf, unblended, 0.0)
    mean = np.moveaxis(clearing.price.mean(axis=1) * system.weight[:, None], 1, 0)[problem.bus]
    flat = np.broadcast_to(mean[:, :, None], (*mean.shape, system.steps))
    revenue = most_revenue(problem.calendar, flat, problem.leakage) if mean.min() < 0 else 0 * least_cost
    share = min(1.0, 0.5 / max(float((revenue / least_cost)[rules.active].max()), 1e-300))
    loss = least_cost - share * revenue
    blend = float((upper[paying] / (upper[paying] + loss[paying])).max())
    calm = (share * prices[0].mean(axis=1, keepdims=True), share * prices[1].mean(axis=1, keepdims=True), caps_only)
    return Bound(
        value(*((1 - blend) * now + blend * then for now, then in zip(prices, calm, strict=True))), unblended, blend
    )
