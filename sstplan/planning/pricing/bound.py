"""The lower bound, by plain arithmetic on a solution's prices. It holds however inaccurate the solver was.

Any prices split the problem: each offer, each constraint and each unit does the best it can alone, and the sum is a
lower bound (weak duality). A unit that makes a profit would grow without end, so the prices are first blended with ones
at which storage earns next to nothing, just far enough that no unit does.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sstplan.arrays import Floats, Ints
from sstplan.planning.model.features import has_period_rows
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
    period: Floats
    rule: Floats

    @classmethod
    def of(cls, clearing: Clearing, rule_prices: Floats) -> "Prices":
        return cls(clearing.island_price, clearing.constraint_price, clearing.period_price, rule_prices)

    def take(self, rows: Ints | slice) -> "Prices":
        return Prices(self.island[rows], self.constraint[rows].astype(float, copy=False), self.period[rows], self.rule)


class _Blend(NamedTuple):
    """A move from some prices towards ones at which storage earns next to nothing."""

    calm: Prices
    """These are the same in all steps of a scenario, but for the periods'."""
    share: float


def _network_value(system: System, prices: Prices) -> tuple[float, Floats]:
    """Return the least cost of the network if it could trade freely at these prices, without its open sizes.

    Also return what one MW of each of those could earn. Both are for an average day.
    """
    constraints, offers, periods, needs = system.constraints, system.offers, system.periods, system.needs
    tolls, paid = periods.relaxed(prices.period, system.weight)

    def by_scenario(rows: slice) -> Floats:
        on_level = prices.constraint[rows]
        price = constraints.prices(prices.island[rows], on_level)
        slope = offers.price[rows] - system.offer_prices(price)
        for offer, toll in tolls.items():
            slope[:, :, offer] += toll[rows]
        if len(system.stores):
            slope[:, :, system.stores.offers] += system.stores.tolls(slope, offers.upper[rows])
        earned = []
        for offer, _, _, share in periods.sizes:
            earned.append(np.maximum(-slope[:, :, offer], 0) * (1 if share is None else share[rows]))
            slope[:, :, offer] = 0
        offered = _least(slope, offers.curvature[rows], offers.lower[rows], offers.upper[rows]).sum(axis=2)
        carried = _least(-on_level, system.loss, constraints.lower, constraints.upper).sum(axis=2)
        hourly = offered + carried + on_level @ constraints.unloaded + (price * system.withdrawal[rows]).sum(axis=2)
        hourly += sum(price[:, :, node] * need[rows] for node, need in needs.items())
        return np.sum([hourly, *earned], axis=2).T

    cost, *earned = system.weight @ system.in_parts(by_scenario)
    return float(cost + system.steps * system.weight @ system.constant) + paid, np.array(earned)


def _least(slope: Floats, curvature: Floats, lower: Floats, upper: Floats) -> Floats:
    """The minimum of `slope * x + curvature * x²` between the bounds."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        x = np.clip(np.where(slope == 0, 0, -slope / (2 * curvature)), lower, upper)
        return np.where(np.isinf(x), -np.inf, x * (slope + curvature * x))


def _values(problem: Problem, rules: Rules, prices: Prices, blends: Sequence[_Blend]) -> list[float]:
    """Return the bound that each blend of the prices would give if no unit made a profit at it."""
    study, limits = problem.study, [rule.bound for rule in rules.rows]
    undecided = [each for each in study.expansions if not each.built]
    values, net_cost = np.zeros(len(blends)), np.zeros((len(blends), len(undecided)))
    for rows, system in problem.system.pieces():
        for number, (calm, share) in enumerate(blends):
            own = prices.take(rows)
            if share:
                pairs = zip(own, _without_services(system, calm.take(rows)), strict=True)
                own = Prices(*((1 - share) * now + share * then for now, then in pairs))
            value, earned = _network_value(system, own)
            values[number] += value
            net_cost[number] -= earned
    net_cost += [each.daily_cost_per_mw(study.finance) for each in undecided]
    sizes = np.where(net_cost < 0, [each.max_mw for each in undecided], [each.min_mw for each in undecided])
    values += (net_cost * sizes).sum(axis=1)
    values -= [((1 - share) * prices.rule + share * calm.rule) @ limits for calm, share in blends]
    return (values + rules.constant).tolist()


def _calm(rules: Rules, prices: Prices) -> Prices:
    """Return each scenario's mean prices, with limits that take away all that firm power is paid."""
    island, constraint = (each.mean(axis=1, keepdims=True, dtype=float) for each in prices[:2])
    paid = [rules.charges.firm[:, rule.year].max() if rule.weights[:, FIRM].any() else 0.0 for rule in rules.rows]
    caps_only = np.maximum(prices.rule, paid) * [not is_forcing(rule) for rule in rules.rows]
    return Prices(island, constraint, prices.period, caps_only)


def _without_services(system: System, calm: Prices) -> Prices:
    """Return these prices, with limits that take away all that services are paid, and no price for those needed."""
    constraints = system.constraints
    constraint = calm.constraint.repeat(system.steps if constraints.services else 1, axis=1)
    for number, service in enumerate(constraints.services):
        if service.price is None:
            constraint[:, :, constraints.service_limits.start + number] = 0
        else:
            rows, paid = constraints.service_caps(number), service.price(system.scenarios)[:, :, None]
            constraint[:, :, rows] = np.maximum(constraint[:, :, rows], np.maximum(paid, 0))
    return calm._replace(constraint=constraint)


def first_bound(problem: Problem, rules: Rules) -> float:
    """Return the bound that holds even if all power were free."""
    system = problem.system
    priced = len(system.take(problem.scenarios.years()[0]).periods.priced) if has_period_rows(problem.study) else 0
    widths = len(system.flows.references), len(system.constraints.lower), priced
    island, constraint, period = (np.broadcast_to(0.0, (*problem.calendar.shape, each)) for each in widths)
    nothing = Prices(island, constraint, period, np.zeros(len(rules.rows)))
    return _values(problem, rules, nothing, [_Blend(_calm(rules, nothing), 1.0)])[0]


def lower_bound(problem: Problem, rules: Rules, prices: Prices, upper: Floats) -> Bound:
    """`upper` bounds each candidate's profit for 1 MWh at these prices."""
    blends = [_Blend(prices, 0.0)]
    if (upper > 0).any():
        # A scenario's mean prices are the nearest that pay storage nothing. But a supply with no limit would sell
        # without end in its cheap hours at those, which it does not at the lowest.
        calm = _calm(rules, prices)
        blends.append(_least_blend(problem, rules, upper, calm))
        if any(math.isinf(each.max_mw - each.min_mw) for each in problem.study.supplies):
            lowest = Prices(prices.island.min(axis=1, keepdims=True), 0 * calm.constraint, 0 * calm.period, calm.rule)
            blends.append(_least_blend(problem, rules, upper, lowest))
    unblended, *values = _values(problem, rules, prices, blends)
    value, share = max(zip(values, (each.share for each in blends[1:]), strict=True), default=(unblended, 0.0))
    return Bound(value, unblended, share)


def _least_blend(problem: Problem, rules: Rules, upper: Floats, calm: Prices) -> _Blend:
    """Return the blend at which no unit pays. Calm prices that are negative enough to pay are taken nearer to zero."""
    system, paying = problem.system, np.flatnonzero(upper > 0)
    cost = rules.priced(problem, calm.rule).size
    least_cost = (cost[:, :, 0] + cost[:, :, 1] * problem.ratio[:, :1]).min(axis=1)
    mean = system.constraints.prices(calm.island[:, 0], calm.constraint[:, 0]) * system.weight[:, None]
    flat = np.broadcast_to(mean.T[problem.bus, :, None], (len(problem.bus), *problem.calendar.shape))
    revenue = most_revenue(problem.calendar, flat, problem.leakage) if flat[:, :, 0].min() < 0 else 0 * least_cost
    kept = min(1.0, 0.5 / max(float((revenue / least_cost)[rules.active].max(initial=0)), 1e-300))
    share = float((upper[paying] / (upper + least_cost - kept * revenue)[paying]).max())
    return _Blend(calm._replace(island=kept * calm.island, constraint=kept * calm.constraint), share)
