"""The network's side of a subproblem, in units that suit a solver.

Values are per unit of a typical power and price, so that a feeder of a few kW and a national grid look alike.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sstplan.arrays import Flags, Floats
from sstplan.planning.model.offers import Kind
from sstplan.planning.model.system import System
from sstplan.planning.subproblem.solution import Clearing

UNITS_PER_SYSTEM = 20
LEAST_OF_MEAN = 0.02
"""Where most offers cost next to nothing, their median would make the others too large for a solver."""


def typical_price(system: System, clearing: Clearing | None = None) -> float:
    """The median of the offers' marginal costs or of a dispatch's prices, without those that are as good as zero."""
    offers = system.offers
    if clearing is None:
        middle = np.clip((offers.lower + offers.upper) / 2, -system.size_mw, system.size_mw)
        prices = np.abs(offers.price + 2 * offers.curvature * middle)[:, :, offers.kind < Kind.LOST_LOAD]
        noise, default = 0.0, system.scenarios.study.value_of_lost_load / 100
    else:
        prices, default = np.abs(clearing.price[:, :, : system.constraints.buses]), typical_price(system)
        noise = 1e-4 * default
    prices = prices[prices > noise]
    return float(max(np.median(prices), LEAST_OF_MEAN * prices.mean())) if prices.size else default


class Fed(NamedTuple):
    """What a fleet adds to a clearing, in the solver's units."""

    injection: Floats | float
    """By its units, at each node."""
    output: Floats
    """Of the offers that are apart."""
    period_price: Floats


class Market:
    """The free offers as variables, in the order of scenario, step and offer; the others stay at a bound.

    `free` is by scenario and offer, or by step too. The bound is the one nearest to `held`, or else the lower. Offers
    that are `apart` are neither free nor held: a fleet stands in for them, and for the network's own storage.
    """

    def __init__(
        self,
        system: System,
        price_unit: float,
        free: Flags | None = None,
        held: Floats | None = None,
        apart: Sequence[int] = (),
    ) -> None:
        self.system, offers = system, system.offers
        self.power_unit, self.price_unit = system.size_mw / UNITS_PER_SYSTEM, price_unit
        self.weight: Floats = system.weight / system.weight.mean()
        self.money_unit = self.power_unit * price_unit * float(system.weight.mean())
        self.variable: Flags = offers.upper - offers.lower > 1e-10 * self.power_unit
        if free is not None:
            self.variable &= free.reshape(len(free), -1, free.shape[-1])
        at_bound = (
            offers.lower
            if held is None
            else np.where(2 * held > offers.lower + offers.upper, offers.upper, offers.lower)
        )
        self.held: Floats = np.where(self.variable, 0.0, at_bound)
        self.apart = [*apart, *system.stores.offers.ravel().tolist()]
        self.variable[:, :, self.apart], self.held[:, :, self.apart] = False, 0.0
        self.fixed_injection: Floats = system.injection(self.held) / self.power_unit
        self.scenario, self.step, self.offer = np.nonzero(self.variable)

        weight = self.weight[self.scenario] / price_unit
        self.lower, self.upper = (each[self.variable] / self.power_unit for each in (offers.lower, offers.upper))
        self.cost = offers.price[self.variable] * weight
        self.curvature = offers.curvature[self.variable] * weight * self.power_unit
        self.loss: Floats = self.weight[:, None, None] * system.loss * (self.power_unit / price_unit)

    @cached_property
    def injection(self) -> sparse.csc_array:
        """Of the free offers, by scenario, step and node."""
        system, pattern = self.system, self.system.offer_injection[self.offer]
        first = (self.scenario * system.steps + self.step) * system.constraints.nodes
        rows = pattern.indices + np.repeat(first, np.diff(pattern.indptr))
        return sparse.csc_array((pattern.data, rows, pattern.indptr), shape=(system.withdrawal.size, len(self.offer)))

    def clearing(self, offers: Floats, island_price: Floats, shadow_price: Floats, fed: Fed | None = None) -> Clearing:
        """From the solver's units back to MW and money."""
        system, constraints = self.system, self.system.constraints
        output, per_mwh = self.held.copy(), self.price_unit / self.weight[:, None, None]
        output[self.variable] = np.clip(offers, self.lower, self.upper) * self.power_unit
        fed = fed or Fed(0.0, output[:, :, self.apart], np.zeros((*output.shape[:2], len(system.periods.priced))))
        ends = system.offers.lower, system.offers.upper
        output[:, :, self.apart] = np.clip(fed.output * self.power_unit, *(each[:, :, self.apart] for each in ends))
        system.net_trades(output)
        level = system.by_scenario(constraints.level, system.injection(output) + fed.injection * self.power_unit)
        # An open end has no price: rounding must not give it one.
        lowest, highest = (np.where(np.isfinite(end), np.inf, 0) for end in (constraints.lower, constraints.upper))
        island_price = island_price * per_mwh
        constraint_price = np.clip(shadow_price * per_mwh, -lowest, highest) + 2 * system.loss * level
        price = system.by_scenario(constraints.prices, island_price, constraint_price)
        return Clearing(output, level, island_price, constraint_price, price, fed.period_price * per_mwh)
