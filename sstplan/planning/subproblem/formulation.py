"""The convex subproblem as sparse matrices: a stochastic DC-OPF with a given list of units of free size.

This module holds all but the network's laws, which `kirchhoff` and `newton` each add in their own way. Values are per
unit of a typical power and price, so that a feeder of a few kW and a national grid look alike to a solver.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sstplan.arrays import Flags, Floats
from sstplan.planning.model.problem import Column, Problem
from sstplan.planning.model.rules import ENERGY, POWER, Rules
from sstplan.planning.model.system import Kind, System
from sstplan.planning.model.units import unit_blocks
from sstplan.planning.subproblem.solution import Clearing, Sizing

UNITS_PER_SYSTEM = 20


def typical_price(system: System, clearing: Clearing | None = None) -> float:
    """The median of the offers' marginal costs or of a dispatch's prices, without those that are as good as zero."""
    offers = system.offers
    if clearing is None:
        middle = np.clip((offers.lower + offers.upper) / 2, -system.size_mw, system.size_mw)
        prices = np.abs(offers.price + 2 * offers.curvature * middle)[:, :, offers.kind < Kind.LOST_LOAD]
        noise, default = 0.0, system.scenarios.study.value_of_lost_load / 100
    else:
        prices, default = np.abs(clearing.price), typical_price(system)
        noise = 1e-4 * default
    prices = prices[prices > noise]
    return float(np.median(prices)) if prices.size else default


@dataclass(frozen=True, eq=False)
class Part:
    """Some variables with their bounds, their costs, and their injection by scenario, step and bus."""

    lower: Floats
    upper: Floats
    cost: Floats
    curvature: Floats
    injection: sparse.csc_array


class Market:
    """The free offers as variables, in the order of scenario, step and offer; the others stay at a bound.

    `free` is by scenario and offer, or by step too. The bound is the one nearest to `held`, or else the lower.
    """

    def __init__(
        self, system: System, price_unit: float, free: Flags | None = None, held: Floats | None = None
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
        self.fixed_injection: Floats = system.injection(self.held) / self.power_unit
        self.scenario, self.step, self.offer = np.nonzero(self.variable)

        buses = system.demand.shape[2]
        pattern = system.offer_injection[self.offer]
        rows = pattern.indices + np.repeat((self.scenario * system.steps + self.step) * buses, np.diff(pattern.indptr))
        weight = self.weight[self.scenario] / price_unit
        self.part = Part(
            offers.lower[self.variable] / self.power_unit,
            offers.upper[self.variable] / self.power_unit,
            offers.price[self.variable] * weight,
            offers.curvature[self.variable] * weight * self.power_unit,
            sparse.csc_array((pattern.data, rows, pattern.indptr), shape=(system.demand.size, len(self.offer))),
        )
        self.line_loss: Floats = self.weight[:, None, None] * system.line_loss * (self.power_unit / price_unit)

    def clearing(self, x: Floats, draw: Floats | float, island_price: Floats, line_price: Floats) -> Clearing:
        """Back in MW and money. `draw` is what storage takes at each bus; the prices are in the solver's units."""
        system, flows = self.system, self.system.flows
        output = self.held.copy()
        output[self.variable] = np.clip(x, self.part.lower, self.part.upper) * self.power_unit
        per_mwh = self.price_unit / self.weight[:, None, None]
        # A line with neither losses nor a limit has no price: rounding must not give it one.
        lossy = system.line_loss > 0
        lowest, highest = (
            np.where(lossy | np.isfinite(limit), np.inf, 0) for limit in (flows.lower_mw, flows.upper_mw)
        )
        island_price, line_price = island_price * per_mwh, np.clip(line_price * per_mwh, -lowest, highest)
        flow = flows.flow(system.injection(output) - draw)
        return Clearing(output, flow, island_price, line_price, flows.prices(island_price, line_price))


class Fleet:
    """The units' variables by scenario and unit, then a slack for each size row that needs one, then the sizes."""

    def __init__(
        self, problem: Problem, market: Market, columns: Sequence[Column], rules: Rules, throughput_price: float = 0.0
    ) -> None:
        self.problem, self.market, self.columns, self.rules = problem, market, tuple(columns), rules
        self.units = units = unit_blocks(problem, columns)
        scenarios, steps, buses = problem.system.demand.shape
        self.candidate = [column.candidate for column in columns]
        self.shape = (scenarios, len(columns), units.rows.shape[2])
        self.daily_count = int(np.prod(self.shape))
        self._size_rows()
        slacks = self.size_slack.shape[1]
        self.count = self.daily_count + slacks + 2 * len(columns)

        cost = np.zeros(self.shape)
        cost[:, :, :steps] = throughput_price * units.running
        cost[:, :, steps : 2 * steps] = (throughput_price + units.discharge_cost[:, None]) * units.running
        cost *= market.weight[:, None, None] / market.price_unit
        size_cost = rules.daily_cost[self.candidate] * market.power_unit / market.money_unit
        unit, step, variable = np.nonzero(units.draw)
        one_day = sparse.coo_array(
            (-units.draw[unit, step, variable], (step * buses + units.bus[unit], unit * self.shape[2] + variable)),
            shape=(steps * buses, len(columns) * self.shape[2]),
        )
        days = sparse.eye_array(scenarios)
        injection = sparse.kron(days, one_day, format="csc")
        injection.resize((injection.shape[0], self.count))
        costs = np.concatenate([cost.ravel(), np.zeros(slacks), size_cost.ravel()])
        self.part = Part(np.zeros(self.count), np.full(self.count, np.inf), costs, np.zeros(self.count), injection)

        daily = sparse.kron(days, _diagonal(units.rows), format="coo")
        sized = sparse.kron(np.ones((scenarios, 1)), _diagonal(units.size_rows), format="coo")
        below = [None, sparse.coo_array(self.size_slack), sparse.coo_array(self.size_rows)]
        self.equalities = sparse.block_array([[daily, None, sized], below], format="csr")
        self.right = np.concatenate([np.zeros(daily.shape[0]), self.size_right])

        capped = np.arange(self.daily_count).reshape(self.shape)[:, :, : 3 * steps].ravel()
        size = self.count - 2 * len(columns) + 2 * np.arange(len(columns))[:, None] + units.capped_by
        entries = np.column_stack([capped, np.broadcast_to(size, units.cap.shape).ravel()]).ravel()
        values = np.column_stack([-np.ones(len(capped)), units.cap.ravel()]).ravel()
        self.headroom = sparse.csr_array(
            (values, entries, 2 * np.arange(len(capped) + 1)), shape=(len(capped), self.count)
        )
        """Rows that are at least 0: what each variable has left below its cap, then the units' envelopes."""
        if rows := units.envelopes.shape[0]:
            daily, sized = units.envelopes[:, : -2 * len(columns)], units.envelopes[:, -2 * len(columns) :]
            parts = [
                sparse.kron(days, daily, format="csr"),
                sparse.csr_array((rows * scenarios, slacks)),
                sparse.vstack([sized] * scenarios),
            ]
            self.headroom = sparse.vstack([self.headroom, -sparse.hstack(parts)], format="csr")

    def _size_rows(self) -> None:
        """The rules that touch these columns, then each column's least and greatest power."""
        count = len(self.columns)
        self.used_rules = [row for row, rule in enumerate(self.rules.rows) if rule.weights[self.candidate].any()]
        rules = [self.rules.rows[row] for row in self.used_rules]
        rows = [(rule.weights[self.candidate], rule.bound / self.market.power_unit, rule.exact) for rule in rules]
        self.ratio_rows: list[tuple[int, int]] = []
        for unit, (low, high) in enumerate(self.problem.ratio[self.candidate]):
            for side, sign, ratio in ((0, -1, low), (1, 1, high)):
                if side or 0 < low < high:
                    weights = np.zeros((count, 2))
                    weights[unit, ENERGY], weights[unit, POWER] = -sign * ratio, sign
                    rows.append((weights, 0.0, low == high))
                    self.ratio_rows.append((unit, side))
        self.row_scale = np.array([np.abs(weights).max() for weights, _, _ in rows])
        self.size_rows = np.array([weights.ravel() for weights, _, _ in rows]) / self.row_scale[:, None]
        self.size_right = np.array([bound for _, bound, _ in rows]) / self.row_scale
        self.size_slack = np.eye(len(rows))[:, [not exact for _, _, exact in rows]]

    def sizing(self, x: Floats, fleet_x: Floats, fleet_y: Floats, island_price: Floats, line_price: Floats) -> Sizing:
        market, system, steps = self.market, self.problem.system, self.problem.system.steps
        values = np.maximum(fleet_x, 0) * market.power_unit
        daily, sizes = values[: self.daily_count].reshape(self.shape), values[-2 * len(self.columns) :].reshape(-1, 2)
        charge, discharge = (daily[:, :, start : start + steps] * self.units.running for start in (0, steps))
        draw = -(self.part.injection @ values).reshape(system.demand.shape)
        clearing = market.clearing(x, draw, island_price, line_price)

        saved = fleet_y[-len(self.size_right) :] / self.row_scale * market.money_unit / market.power_unit
        rule_prices, ratio_prices = np.zeros(len(self.rules.rows)), np.zeros((len(self.columns), 2))
        rule_prices[self.used_rules] = saved[: len(self.used_rules)]
        rule_prices = np.where([rule.exact for rule in self.rules.rows], rule_prices, np.maximum(rule_prices, 0))
        for (unit, side), value in zip(self.ratio_rows, saved[len(self.used_rules) :], strict=True):
            ratio_prices[unit, side if value >= 0 else 1 - side] += abs(value)

        running = sum(system.costs(clearing.output, clearing.flow).values()) @ system.scenarios.probability
        running += system.weight @ discharge.sum(axis=2) @ self.units.discharge_cost
        cost = float(running + (self.rules.daily_cost[self.candidate] * sizes).sum() + self.rules.constant)
        stored = daily[:, :, 2 * steps : 3 * steps].copy()
        return Sizing(clearing, self.columns, sizes, charge, discharge, stored, rule_prices, ratio_prices, cost)


def _diagonal(blocks: Floats) -> sparse.coo_array:
    count, height, width = blocks.shape
    block, row, column = np.nonzero(blocks)
    places = (block * height + row, block * width + column)
    return sparse.coo_array((blocks[block, row, column], places), shape=(count * height, count * width))
