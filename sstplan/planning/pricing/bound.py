"""The lower bound, by plain arithmetic on a solution's prices. It holds however inaccurate the solver was.

Any prices split the problem: each offer, each constraint and each unit does the best it can alone, and the sum is a
lower bound (weak duality). A unit that makes a profit would grow without end, so the prices are first blended with ones
at which storage earns next to nothing, just far enough that no unit does.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sstplan.arrays import Floats
from sstplan.planning.model.problem import Problem
from sstplan.planning.model.rules import FIRM, Rules, is_forcing
from sstplan.planning.model.system import System
from sstplan.planning.pricing.cuts import most_revenue
from sstplan.planning.subproblem.solution import Clearing


@dataclass(frozen=True)
class Bound:
    value: float
    unblended: float
    """What it would be if no unit made a profit."""
    blend: float


class Prices(NamedTuple):
    """All that a bound is made from."""

    island: Floats
    constraint: Floats
    cap: Floats
    rule: Floats

    @classmethod
    def of(cls, clearing: Clearing, rule_prices: Floats) -> "Prices":
        return cls(clearing.island_price, clearing.constraint_price, clearing.cap_price, rule_prices)


def network_value(system: System, prices: Prices) -> float:
    """The least cost of the network if it could buy and sell freely at these prices."""
    constraints, offers = system.constraints, system.offers

    def hourly(rows: slice) -> Floats:
        on_level = prices.constraint[rows]
        price = constraints.prices(prices.island[rows], on_level)
        slope = offers.price[rows] - system.offer_prices(price)
        for number, cap in enumerate(system.peaks.caps):
            slope[:, :, cap.offer] += prices.cap[rows, :, number]
        if len(system.stores):
            slope[:, :, system.stores.offers] += system.stores.tolls(slope, offers.upper[rows])
        offered = _least(slope, offers.curvature[rows], offers.lower[rows], offers.upper[rows]).sum(axis=2)
        carried = _least(-on_level, system.loss, constraints.lower, constraints.upper).sum(axis=2)
        return offered + carried + on_level @ constraints.unloaded + (price * system.withdrawal[rows]).sum(axis=2)

    cost = system.in_parts(hourly) - system.feed_in[1]
    peaks = system.peaks.least_cost(list(np.moveaxis(prices.cap, 2, 0) * system.weight[:, None]))
    return float(system.weight @ (cost.sum(axis=1) + system.steps * system.constant)) + peaks


def _least(slope: Floats, curvature: Floats, lower: Floats, upper: Floats) -> Floats:
    """The minimum of `slope * x + curvature * x²` between the bounds."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        x = np.clip(np.where(slope == 0, 0, -slope / (2 * curvature)), lower, upper)
        return np.where(np.isinf(x), -np.inf, x * (slope + curvature * x))


def _value(problem: Problem, rules: Rules, prices: Prices) -> float:
    return (
        network_value(problem.system, prices)
        - float(prices.rule @ [rule.bound for rule in rules.rows])
        + rules.constant
    )


def _calm(problem: Problem, rules: Rules, prices: Prices, share: float) -> Prices:
    """That share of each scenario's mean prices. Limits take away all that reserves and firm power are paid."""
    system = problem.system
    island, constraint = (share * each.mean(axis=1, keepdims=True) + 0 * each for each in prices[:2])
    for row, reserve in enumerate(problem.study.reserves, system.constraints.depths.start):
        constraint[:, :, row] = np.maximum(system.scenarios.reserve_price(reserve), 0)
    paid = [rules.charges.firm[:, rule.year].max() if rule.weights[:, FIRM].any() else 0.0 for rule in rules.rows]
    caps_only = np.maximum(prices.rule, paid) * [not is_forcing(rule) for rule in rules.rows]
    return Prices(island, constraint, prices.cap, caps_only)


def first_bound(problem: Problem, rules: Rules, baseline: Clearing) -> float:
    """As if all power were free."""
    nothing = Prices(*(0 * each for each in Prices.of(baseline, np.zeros(len(rules.rows)))))
    return _value(problem, rules, _calm(problem, rules, nothing, 0.0))


def lower_bound(problem: Problem, rules: Rules, prices: Prices, upper: Floats) -> Bound:
    """`upper` bounds each candidate's profit for 1 MWh at these prices."""
    unblended = _value(problem, rules, prices)
    if not (upper > 0).any():
        return Bound(unblended, unblended, 0.0)
    # A scenario's mean prices are the nearest that pay storage nothing. But a supply with no limit would sell without
    # end in its cheap hours at those, which it does not at the lowest.
    towards = [prices]
    if problem.system.unlimited.any():
        lowest = prices.island.min(axis=1, keepdims=True) + 0 * prices.island
        towards.append(Prices(lowest, 0 * prices.constraint, 0 * prices.cap, prices.rule))
    value, blend = max(_blended(problem, rules, prices, upper, each) for each in towards)
    return Bound(value, unblended, blend)


def _blended(problem: Problem, rules: Rules, prices: Prices, upper: Floats, towards: Prices) -> tuple[float, float]:
    """The bound and the blend. If the calm prices are negative enough to pay, they are taken nearer to zero."""
    system, paying, calm = problem.system, np.flatnonzero(upper > 0), _calm(problem, rules, towards, 1.0)
    cost = rules.priced(problem, calm.rule).size
    least_cost = (cost[:, :, 0] + cost[:, :, 1] * problem.ratio[:, :1]).min(axis=1)
    mean = system.constraints.prices(calm.island[:, 0], calm.constraint[:, 0]) * system.weight[:, None]
    flat = np.broadcast_to(mean.T[problem.bus, :, None], (len(problem.bus), *problem.calendar.shape))
    revenue = most_revenue(problem.calendar, flat, problem.leakage) if flat[:, :, 0].min() < 0 else 0 * least_cost
    share = min(1.0, 0.5 / max(float((revenue / least_cost)[rules.active].max()), 1e-300))
    blend = float((upper[paying] / (upper + least_cost - share * revenue)[paying]).max())
    pairs = zip(prices, calm if share == 1 else _calm(problem, rules, towards, share), strict=True)
    return _value(problem, rules, Prices(*((1 - blend) * now + blend * then for now, then in pairs))), blend
