"""The least-cost dispatch of a few days with batteries of a given size, none of which charges and discharges at once.

Offers far from the expected prices are held at a bound. The prices that result prove that right, or free them again.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sstplan.arrays import Flags, Floats, Ints
from sstplan.assessment.replay.block import Block, State
from sstplan.assessment.replay.setting import Battery, Setting
from sstplan.errors import SolverError
from sstplan.planning.model.system import System
from sstplan.planning.subproblem.kirchhoff import Kirchhoff
from sstplan.planning.subproblem.market import Market
from sstplan.solvers import chain
from sstplan.solvers.program import Failure, Program

SOLVERS = ("piqp", "clarabel")
GAP_PER_VARIABLE = 1e-10
PRICE_MARGIN = 0.05
"""Of a typical price: how far outside the expected range an offer is still left free."""
NEGLECTED_GAIN = 1e-5
"""What held offers may forgo, in typical prices per MWh of storage."""
OVERLAP = 1e-5
"""Of a unit's power: charging and discharging at once below this is the solver's rounding."""
SELECTIVE_ROUNDS = 2
"""Times that only the steps which overlap get a direction, before all the unit's steps do."""


@dataclass(frozen=True, eq=False)
class Solved:
    """The network's side by day, step and element; the batteries' first day by step and battery, per MWh."""

    output: Floats
    level: Floats
    price: Floats
    charge: Floats
    discharge: Floats
    stored: Floats
    excess_loss: Floats
    states: tuple[State, ...]
    solves: int
    loosened: bool
    """Whether the mean state of charge had to exceed the strategy's."""


class Lookahead:
    """For horizons of one length and one set of batteries. Variables: free offers, flows and angles, the blocks."""

    def __init__(self, setting: Setting, days: int, batteries: Sequence[Battery] = (), cyclic: bool = False) -> None:
        sample = setting.system(0, 0, np.zeros(days, dtype=np.intp))
        market = Market(sample, setting.price_unit, np.zeros((days, len(sample.offers.kind)), dtype=bool))
        network = Kirchhoff(market).program
        self.power_unit, self.price_unit = market.power_unit, setting.price_unit
        self.balances, self.network = sample.withdrawal.size, network
        self.blocks = [Block(each, days, sample.steps, cyclic, setting.price_unit) for each in batteries]
        self.energy_mwh = sum(each.unit.energy_mwh for each in batteries)
        self.edges = np.cumsum([len(network.cost), *(block.size for block in self.blocks)])

        laws = sparse.block_diag([network.equalities, *(block.equalities for block in self.blocks)], "lil")
        costs, nodes = [network.cost], sample.constraints.nodes
        for block, offset in zip(self.blocks, self.edges, strict=False):
            size = block.battery.unit.energy_mwh / self.power_unit
            fed = block.injection.tocoo()
            laws[fed.row * nodes + block.battery.bus, offset + fed.col] = -size * fed.data
            costs.append(block.cost * size)
        self.laws, self.cost = sparse.csc_array(laws), np.concatenate(costs)
        self.limits = sparse.block_diag([network.inequalities, *(block.inequalities for block in self.blocks)], "csc")
        self.curvature = np.pad(network.curvature, (0, len(self.cost) - len(network.cost)))
        self.lower = np.concatenate([network.lower, *(block.lower for block in self.blocks)])

    def without_storage(self, system: System, rows: Ints) -> Solved | Failure:
        offers = _Offers(system, rows)
        outcome = self._solve(offers, self.network.right, self.network.upper)
        return outcome if isinstance(outcome, Failure) else self._solved(offers, *outcome, 1, False)

    def with_storage(
        self, system: System, rows: Ints, expected: Floats, capacity: Floats, states: Sequence[State | None]
    ) -> Solved:
        """`expected` has the least and the greatest price at each bus. A cyclic day has no `states`."""
        offers = _Offers(system, rows)
        offers.hold_outside(expected[0] - PRICE_MARGIN * self.price_unit, expected[1] + PRICE_MARGIN * self.price_unit)
        given = list(zip(self.blocks, capacity.tolist(), states, strict=True))
        right = np.concatenate([self.network.right, *(block.right(left, state) for block, left, state in given)])
        upper = np.concatenate([self.network.upper, *(block.upper(left, state) for block, left, state in given)])
        solves, directed, loosened = 0, 0, False
        while True:
            outcome, solves = self._solve(offers, right, upper), solves + 1
            if not isinstance(outcome, Failure):
                if offers.free_misjudged(outcome[2], NEGLECTED_GAIN * self.price_unit * self.energy_mwh):
                    continue
                if not self._direct(outcome[1], upper, everywhere=directed >= SELECTIVE_ROUNDS):
                    return self._solved(offers, *outcome, solves, loosened)
                directed += 1
            elif not offers.free_all():
                if loosened:
                    day = system.scenarios.describe(int(rows[0]))
                    raise SolverError(f"No solver could dispatch the plan in {day} ({outcome.detail}).")
                loosened = True
                for block, limits in zip(self.blocks, self._by_block(upper), strict=True):
                    limits[block.mean] = np.inf

    def _by_block(self, values: Floats) -> list[Floats]:
        return np.split(values, self.edges)[1:-1]

    def _solve(self, offers: "_Offers", right: Floats, upper: Floats) -> tuple[Floats, Floats, Floats] | Failure:
        """The offers' output, the other variables, and the nodal prices."""
        system, free, unit = offers.system, offers.free, self.power_unit
        period, offer = np.nonzero(free.reshape(-1, free.shape[2]))
        pattern = system.offer_injection[offer]
        rows = pattern.indices + np.repeat(period * system.constraints.nodes, np.diff(pattern.indptr))
        injection = sparse.csc_array((-pattern.data, rows, pattern.indptr), shape=(len(right), len(offer)))
        output = np.where(free, 0.0, offers.held)
        fixed = (output.reshape(-1, free.shape[2]) @ system.offer_injection).ravel() - offers.demand.ravel()
        used = (upper > 0) | (self.lower != 0) | (np.arange(len(upper)) < self.edges[0])
        limits = self.limits[:, used]
        program = Program(
            np.append(offers.price[free] / self.price_unit, self.cost[used]),
            np.append(offers.curvature[free] * unit / self.price_unit, self.curvature[used]),
            sparse.hstack([injection, self.laws[:, used]], format="csc"),
            np.append(fixed / unit, right[self.balances :]),
            sparse.hstack([sparse.csc_array((limits.shape[0], len(offer))), limits], format="csc"),
            np.append(offers.lower[free] / unit, self.lower[used]),
            np.append(offers.upper[free] / unit, upper[used]),
        )
        outcome = chain.solve(program, SOLVERS, GAP_PER_VARIABLE * len(program.cost))
        if isinstance(outcome, Failure):
            return outcome
        values, x = np.clip(outcome.x, program.lower, program.upper), np.zeros(len(upper))
        output[free], x[used] = values[: len(offer)] * unit, values[len(offer) :]
        return output, x, outcome.y[: self.balances].reshape(offers.demand.shape) * self.price_unit

    def _direct(self, x: Floats, upper: Floats, everywhere: bool) -> bool:
        """If the first day charges and discharges at once, leave such steps only their net direction."""
        found = False
        for block, values, limits in zip(self.blocks, self._by_block(x), self._by_block(upper), strict=True):
            charge, discharge, unit = values[block.charge], values[block.discharge], block.battery.unit
            both = np.minimum(charge, discharge) > OVERLAP * unit.power_mw / unit.energy_mwh
            if both[: block.steps].any():
                found = True
                undecided = (limits[block.charge] > 0) & (limits[block.discharge] > 0)
                limits[np.where(charge > discharge, block.discharge, block.charge)[undecided & (both | everywhere)]] = 0
        return found

    def _solved(
        self, offers: "_Offers", output: Floats, x: Floats, price: Floats, solves: int, loosened: bool
    ) -> Solved:
        days, steps, levels = *output.shape[:2], len(offers.system.constraints.lower)
        parts = list(zip(self.blocks, self._by_block(x), strict=True))
        net = np.reshape([(each[block.charge] - each[block.discharge])[:steps] for block, each in parts], (-1, steps)).T
        return Solved(
            output,
            x[: days * steps * levels].reshape(days, steps, levels) * self.power_unit,
            price,
            np.maximum(net, 0),
            np.maximum(-net, 0),
            np.reshape([each[block.stored[:steps]] for block, each in parts], (-1, steps)).T,
            np.array([block.excess_loss(each) for block, each in parts]),
            tuple(block.state_after_first_day(each) for block, each in parts),
            solves,
            loosened,
        )


class _Offers:
    """The offers of some days, by day, step and offer: which are free, and where the others are held."""

    def __init__(self, system: System, rows: Ints) -> None:
        self.system, self.demand, offers = system, system.withdrawal[rows], system.offers
        self.lower, self.upper = offers.lower[rows], offers.upper[rows]
        self.price, self.curvature = offers.price[rows], offers.curvature[rows]
        self.movable: Flags = self.upper - self.lower > 1e-11 * system.size_mw
        self.free, self.held = self.movable.copy(), self.lower

    def hold_outside(self, low: Floats, high: Floats) -> None:
        offers = self.system.offers
        at_bus = offers.port < self.system.constraints.buses
        bus = np.where(at_bus, offers.port, 0)
        cheap = self.price + 2 * self.curvature * self.upper < low[bus]
        dear = self.price + 2 * self.curvature * self.lower > high[bus]
        self.free &= ~(at_bus & (cheap | dear))
        self.held = np.where(cheap, self.upper, self.lower)

    def free_misjudged(self, nodal: Floats, tolerance: float) -> bool:
        """Free the held offers that these prices would move, unless all that they could gain is within `tolerance`."""
        earned = (nodal.reshape(-1, nodal.shape[2]) @ self.system.offer_injection.T).reshape(self.price.shape)
        margin = earned - self.price - 2 * self.curvature * self.held
        gain = np.where(
            self.movable & ~self.free, margin * (np.where(margin > 0, self.upper, self.lower) - self.held), 0
        )
        if gain.sum() * self.system.step_hours <= tolerance:
            return False
        self.free |= (gain > 0).any(axis=(0, 1)) & self.movable
        return True

    def free_all(self) -> bool:
        """Whether any was held."""
        held, self.free = bool((self.movable & ~self.free).any()), self.movable.copy()
        return held
