"""The offers and constraints that a subproblem needs; the rest are held at a bound or left unwatched.

Nothing rests on the active set being right. Holding offers only restricts a plan, a plan that breaks a constraint is
never accepted, and the bound counts all of them. A wrong set costs a round, in which it is widened.
"""

from dataclasses import dataclass

import numpy as np

from sstplan.arrays import Flags, Floats, Ints
from sstplan.planning.model.offers import Kind
from sstplan.planning.model.system import System
from sstplan.planning.subproblem.solution import Clearing

WATCHED_LOADING = 0.9
PRICE_MARGIN = 0.03
FLATTENING = 0.8
FEW_OFFERS = 4
"""Holding some of so few saves less than a second solve would cost."""
OVERLOAD = 1e-7
"""The share of the system's size by which a flow may pass its limit through rounding."""


@dataclass(frozen=True, eq=False)
class ActiveSet:
    free: Flags
    """By scenario, step and offer."""
    watched: Flags
    """By scenario, step and constraint."""

    @classmethod
    def first(cls, system: System, baseline: Clearing) -> "ActiveSet":
        """For storage that takes each day's prices part of the way to their mean."""
        earned = system.offer_prices(baseline.price)
        mean = system.by_day(earned).mean(axis=1).repeat(system.scenarios.days.steps, axis=0).reshape(earned.shape)
        flatter = earned + FLATTENING * (mean - earned)
        offers = system.offers
        inside = np.minimum(baseline.output - offers.lower, offers.upper - baseline.output) > 1e-7 * system.size_mw
        few = (offers.kind != Kind.LOST_LOAD) & ((offers.kind != Kind.LOST_LOAD).sum() <= FEW_OFFERS)
        free = inside | few | _marginal_between(system, earned, flatter)
        free[:, :, [*system.periods.offers, *system.expansion_offers]] = True
        return cls(free, near_limit(system, baseline.level) | system.constraints.always)

    @classmethod
    def between(cls, system: System, one: Clearing, other: Clearing) -> "ActiveSet":
        """For a system that lies between two solved ones. A mix of their outputs then suits it, or nearly."""
        offers, noise = system.offers, 1e-7 * system.size_mw
        free = np.abs(one.output - other.output) > noise
        free |= (one.output < offers.lower - noise) | (one.output > offers.upper + noise)
        free |= _marginal_between(system, system.offer_prices(one.price), system.offer_prices(other.price))
        return cls(free, near_limit(system, one.level) | near_limit(system, other.level) | system.constraints.always)

    def with_those_of(self, other: "ActiveSet") -> "ActiveSet":
        """Return this set with all that is in another on the same days. That one may know fewer constraints."""
        watched = self.watched.copy()
        watched[:, :, : other.watched.shape[2]] |= other.watched
        return ActiveSet(self.free | other.free, watched)

    def take(self, rows: Ints | slice) -> "ActiveSet":
        return ActiveSet(self.free[rows], self.watched[rows])

    def neglected(self, system: System, clearing: Clearing) -> Floats:
        """By scenario: the most that freeing the held offers could save on an average day."""

        def most(rows: slice) -> Floats:
            gain, room = _incentive(system, clearing, rows)
            return np.einsum("stj,stj->s", np.abs(gain), room * ~self.free[rows])

        return system.weight * system.in_parts(most)

    def count(self) -> int:
        return int(self.free.sum() + self.watched.sum())

    def widened(self, system: System, baseline: Clearing, clearing: Clearing) -> "ActiveSet":
        """With more of each day on which these prices would move a held offer, or a line is overloaded."""
        before, earned = (system.by_scenario(system.offer_prices, each.price) for each in (baseline, clearing))
        moved = system.in_parts(lambda rows: _incentive(system, clearing, rows)[1] > 1e-9 * system.size_mw) & ~self.free
        between = _marginal_between(system, before, earned)
        days = system.by_day(between) & system.by_day(moved).any(axis=(1, 2), keepdims=True)
        watched = near_limit(system, clearing.level) if overloaded(system, clearing.level) else False
        return ActiveSet(self.free | moved | days.reshape(moved.shape), self.watched | watched)


def _incentive(system: System, clearing: Clearing, rows: slice) -> tuple[Floats, Floats]:
    """What one more MW of each offer would gain at these prices, and how far it can move the way that pays."""
    offers, output = system.offers, clearing.output[rows]
    gain = system.offer_prices(clearing.price[rows]) - offers.price[rows] - 2 * offers.curvature[rows] * output
    return gain, np.where(gain > 0, offers.upper[rows] - output, output - offers.lower[rows])


def _marginal_between(system: System, one: Floats, other: Floats) -> Flags:
    """The offers whose marginal cost comes near the range between two prices, and all links."""
    offers = system.offers
    margin = PRICE_MARGIN * np.abs(one).mean(axis=1, keepdims=True) + 1e-6 * np.abs(one).mean()

    def marginal(rows: slice) -> Flags:
        price, slope = offers.price[rows], 2 * offers.curvature[rows]
        reached = price + slope * offers.lower[rows] <= np.maximum(one[rows], other[rows]) + margin[rows]
        return reached & (price + slope * offers.upper[rows] >= np.minimum(one[rows], other[rows]) - margin[rows])

    return system.in_parts(marginal) | (offers.kind >= Kind.DC_LINE)


def near_limit(system: System, level: Floats) -> Flags:
    """At any time of the day: an overload wastes a solve, and storage moves flows between hours."""
    room = (1 - WATCHED_LOADING) * np.minimum(np.abs(system.constraints.lower), np.abs(system.constraints.upper))
    near = _excess(system, level) >= -np.where(np.isinf(room), 0, room)
    return np.broadcast_to(system.by_day(near).any(axis=1, keepdims=True), system.by_day(near).shape).reshape(
        near.shape
    )


def _excess(system: System, level: Floats) -> Floats:
    return np.maximum(level - system.constraints.upper, system.constraints.lower - level)


def overloads(system: System, level: Floats) -> Flags:
    return _excess(system, level) > OVERLOAD * system.size_mw


def overload_mwh(system: System, level: Floats) -> float:
    """Return the energy by which all limits together are exceeded on a mean day."""
    return float(system.weight @ np.maximum(_excess(system, level), 0).sum(axis=(1, 2)))


def overloaded(system: System, level: Floats) -> bool:
    return bool(overloads(system, level).any())
