"""The units of a subproblem and the rules on their sizes, as a staged program in the market's units."""

from collections.abc import Sequence

import numpy as np

from sstplan.arrays import Floats
from sstplan.planning.model.problem import Column, Problem
from sstplan.planning.model.rules import ENERGY, POWER, Rules
from sstplan.planning.model.unit import evaluate
from sstplan.planning.subproblem.market import Market
from sstplan.planning.subproblem.solution import Sizing
from sstplan.solvers.staged.program import Joint, StagedSolution


class Fleet:
    """The joint variables are each unit's energy and power. Each device's port is its bus."""

    def __init__(
        self, problem: Problem, market: Market, columns: Sequence[Column], rules: Rules, throughput_price: float = 0.0
    ) -> None:
        self.problem, self.market, self.columns, self.rules = problem, market, tuple(columns), rules
        self.candidate = [column.candidate for column in columns]
        self.bus, self.units = problem.bus[self.candidate], [problem.unit(each) for each in self.candidate]
        self.strategies = [problem.grid(each).features[row] for each, row in columns]
        weight, self.devices = market.weight[:, None] / market.price_unit, []
        for number, (unit, strategy) in enumerate(zip(self.units, self.strategies, strict=True)):
            cost = unit.hourly_cost + (throughput_price and throughput_price * unit.spread(unit.equations.throughput))
            self.devices.append(unit.device(strategy, cost * weight, number, int(self.bus[number])))
        self.joint = self._size_rows()

    def _size_rows(self) -> Joint:
        """The rules that touch these columns, then each column's least and greatest power."""
        count, market = len(self.columns), self.market
        self.used_rules = [row for row, rule in enumerate(self.rules.rows) if rule.weights[self.candidate].any()]
        rules = [self.rules.rows[row] for row in self.used_rules]
        rows = [(rule.weights[self.candidate], rule.bound / market.power_unit, rule.exact) for rule in rules]
        self.ratio_rows: list[tuple[int, int]] = []
        for unit, (low, high) in enumerate(self.problem.ratio[self.candidate]):
            for side, sign, ratio in ((0, -1, low), (1, 1, high)):
                if side or 0 < low < high:
                    weights = np.zeros((count, 2))
                    weights[unit, ENERGY], weights[unit, POWER] = -sign * ratio, sign
                    rows.append((weights, 0.0, low == high))
                    self.ratio_rows.append((unit, side))
        matrix, right, exact = map(np.array, zip(*rows, strict=True))
        self.row_scale = np.abs(matrix).max(axis=(1, 2))
        cost = self.rules.daily_cost[self.candidate].ravel() * market.power_unit / market.money_unit
        return Joint(cost, matrix.reshape(len(rows), -1) / self.row_scale[:, None], right / self.row_scale, exact)

    def sizing(self, solution: StagedSolution, offers: Floats, island_price: Floats, shadow_price: Floats) -> Sizing:
        """Back in MW and money. The last three are as `Market.clearing` takes them."""
        market, system = self.market, self.problem.system
        sizes, fed, running = (
            np.maximum(solution.joint, 0).reshape(-1, 2) * market.power_unit,
            0 * system.withdrawal,
            0.0,
        )
        values = [
            unit.named(device.values * market.power_unit, strategy[:-1])
            for unit, device, strategy in zip(self.units, solution.devices, self.strategies, strict=True)
        ]
        for unit, bus, own in zip(self.units, self.bus, values, strict=True):
            fed[:, :, bus] += evaluate(unit.equations.injection, own)
            running += float(system.weight @ evaluate(unit.equations.cost, own).sum(axis=1))
        clearing = market.clearing(offers, fed, island_price, shadow_price)

        saved = solution.joint_prices / self.row_scale * market.money_unit / market.power_unit
        rule_prices, ratio_prices = np.zeros(len(self.rules.rows)), np.zeros((len(self.columns), 2))
        rule_prices[self.used_rules] = saved[: len(self.used_rules)]
        rule_prices = np.where([rule.exact for rule in self.rules.rows], rule_prices, np.maximum(rule_prices, 0))
        for (number, side), value in zip(self.ratio_rows, saved[len(self.used_rules) :], strict=True):
            ratio_prices[number, side if value >= 0 else 1 - side] += abs(value)

        running += float(sum(system.costs(clearing.output, clearing.level).values()) @ system.scenarios.probability)
        cost = float(running + (self.rules.daily_cost[self.candidate] * sizes).sum() + self.rules.constant)
        return Sizing(clearing, self.columns, sizes, tuple(values), rule_prices, ratio_prices, cost)
