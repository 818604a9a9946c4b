"""The sizes of a subproblem's columns, and the rules on them, as joint variables and rows in the market's units.

On linked days, a candidate's columns from a fine grid share one device: a *pool*, held to their summed limits. That
is a little freer than the columns apart, so it is no plan. But it costs no more than one of them, and its prices leave
none of them a profit.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sstplan.arrays import Floats, Ints
from sstplan.planning.model.problem import Column, Problem
from sstplan.planning.model.rules import ENERGY, FIRM, POWER, Rules, is_forcing
from sstplan.planning.model.system import System
from sstplan.planning.subproblem.market import Market
from sstplan.planning.subproblem.solution import Operation, Sizing
from sstplan.solvers.staged.program import Joining, StagedSolution

START_POWER = 0.4
"""Per energy."""
BROKEN = 1e-6
"""Of a soft rule's bound."""


def falls_short(system: System, operation: Operation) -> bool:
    """Return whether the units lack some of a required service, beyond the solver's rounding."""
    return operation.shortfall > BROKEN * system.size_mw


class Sizes:
    def __init__(
        self,
        problem: Problem,
        market: Market,
        columns: Sequence[Column],
        rules: Rules,
        start_mwh: Floats,
        penalty: float,
    ) -> None:
        """`penalty` is what breaking a soft rule by one unit costs a day."""
        self.problem, self.market, self.columns, self.rules, self.penalty = (
            problem,
            market,
            tuple(columns),
            rules,
            penalty,
        )
        self.joining, self.candidate = Joining(), [column.candidate for column in columns]
        self._per_mw = market.power_unit / market.money_unit
        self.size_cost, self.serves = (
            problem.of_columns(each, columns) for each in (rules.charges.size, problem.serves)
        )
        start = np.outer(start_mwh / market.power_unit, [1, START_POWER])
        self.variables = self.joining.variables(self.size_cost.ravel() * self._per_mw, start.ravel()).reshape(-1, 2)
        pools: dict[object, list[int]] = {}
        for unit, (candidate, row) in enumerate(columns):
            pooled = problem.pools and problem.grid(candidate).limits[row, 1] > 0
            pools.setdefault((candidate, problem.grid(candidate).short[row]) if pooled else unit, []).append(unit)
        self.pools = list(pools.values())
        """The columns of each device, by position."""
        self._add_firm_power(start[:, ENERGY])
        self._add_rules()
        self._add_durations()
        self.shortfall = self._add_breach() if columns and market.system.needs else None
        """The joint variable by which the units may fall short of a required service."""
        self.of_devices = [
            self._add_pool(each) if each[1:] else self.variables[each[0]].tolist() for each in self.pools
        ]

    def _add_pool(self, units: list[int]) -> list[Ints | int]:
        joining, own, duties = (
            self.joining,
            self.variables[units],
            [self.problem.duty(self.columns[each]) for each in units],
        )

        def total(variables: Ints, weights: Floats) -> int:
            found = int(joining.variables([0.0], [float(np.array(joining.start)[variables] @ weights)])[0])
            joining.row({**dict(zip(variables.tolist(), weights, strict=True)), found: -1.0}, exact=True)
            return found

        for power in own[:, POWER].tolist():
            joining.row({power: -1.0})
        energy, power = (total(own[:, size], np.ones(len(units))) for size in (ENERGY, POWER))
        mean, serving = (
            total(own[:, ENERGY], np.array([each.limits[0] for each in duties])),
            np.ravel(duties[0].serving),
        )
        _, firsts, year = np.unique(self.problem.calendar.year, return_index=True, return_inverse=True)
        by_year = [
            np.array([total(own[:, ENERGY], weights[:, row]) if serving[row] else energy for row in firsts])[year]
            for weights in (
                np.array([each.limits[1] * np.ravel(each.pace) for each in duties]),
                np.array([each.capacity[:, 0] for each in duties]),
            )
        ]
        return [energy, power, mean, *by_year]

    def _by_column(self, operation: Operation, energy: Floats) -> Operation:
        """A pool's columns share what it does by their sizes."""
        if len(self.pools) == len(self.columns):
            return operation
        device = np.repeat(np.arange(len(self.pools)), list(map(len, self.pools)))[
            np.argsort(np.concatenate(self.pools))
        ]
        shares = energy / np.maximum(np.bincount(device, energy), 1e-300)[device]
        values = tuple(
            {name: share * each for name, each in operation.values[own].items()}
            for own, share in zip(device, shares, strict=True)
        )
        return replace(
            operation,
            values=values,
            wear_price=operation.wear_price[:, device],
            capacity_worth=operation.capacity_worth[:, device],
        )

    def _add_firm_power(self, energy: Floats) -> None:
        """One variable for each pool and year, but for those in which a rule allows none. It is its first column's."""
        self._firm: dict[tuple[int, int], int] = {}
        barred = [row for row in self.rules.rows if row.bound == 0 and row.weights[:, FIRM].any()]
        for pool in self.pools if self.problem.study.firm else ():
            candidate, allowed = self.candidate[pool[0]], self.variables[pool].T.tolist()
            most = np.array([self.problem.firm_per_mwh(self.columns[unit]) for unit in pool]).T
            most *= not any(row.weights[candidate, FIRM] for row in barred)
            for year in np.flatnonzero(most.any(axis=1)).tolist():
                income = self.rules.charges.firm[candidate, year] * self._per_mw
                firm = int(
                    self.joining.variables([-income], [energy[pool] @ np.minimum(most[year], START_POWER) / 2])[0]
                )
                self._firm[pool[0], year] = firm
                self.joining.row({firm: -1.0})
                for size, shares in (
                    (ENERGY, most[year]),
                    (POWER, np.full(len(pool), self.problem.available[candidate])),
                ):
                    self.joining.row({firm: 1.0, **dict(zip(allowed[size], -shares, strict=True))})

    def _add_breach(self) -> int:
        """Return a new variable that is at least 0 and costs the penalty."""
        breach = int(self.joining.variables([self.penalty * self._per_mw], [1e-3])[0])
        self.joining.prices[self.joining.row({breach: -1.0})] = self.joining.cost[breach]
        return breach

    def _add_rules(self) -> None:
        self._rule_rows: dict[int, tuple[int, float]] = {}
        self._breaches: dict[int, int] = {}
        for number, rule in enumerate(self.rules.rows):
            weights = rule.weights[self.candidate] * (1 if rule.year is None else self.serves[:, rule.year, None])
            terms = dict(zip(self.variables.ravel().tolist(), weights[:, :FIRM].ravel(), strict=True))
            terms |= {firm: weights[unit, FIRM] for (unit, year), firm in self._firm.items() if year == rule.year}
            if scale := max(map(abs, terms.values()), default=0.0):
                if rule.soft:
                    self._breaches[number] = breach = self._add_breach()
                    terms[breach] = -1.0
                scaled = {variable: value / scale for variable, value in terms.items() if value}
                row = self.joining.row(scaled, rule.bound / self.market.power_unit / scale, rule.exact)
                self._rule_rows[number] = row, scale

    def _add_durations(self) -> None:
        self._ratio_rows: dict[tuple[int, int], int] = {}
        for unit, (low, high) in enumerate(self.problem.ratio[self.candidate]):
            energy, power = self.variables[unit].tolist()
            for side, sign, ratio in ((0, -1, low), (1, 1, high)):
                if side or 0 < low < high:
                    self._ratio_rows[unit, side] = self.joining.row(
                        {energy: -sign * ratio, power: sign}, 0.0, low == high
                    )

    def sizing(self, operation: Operation, solution: StagedSolution | None, running_cost: float) -> Sizing:
        """There is no solution if there are no columns."""
        rows, count = self.rules.rows, len(self.columns)
        joint = np.maximum(solution.joint, 0) * self.market.power_unit if solution else np.zeros(0)
        saved = solution.joint_prices / self._per_mw if solution else np.zeros(0)
        sizes, firm = joint[self.variables], np.zeros((count, self.problem.study.life.years))
        for place, variable in self._firm.items():
            firm[place] = joint[variable]
        rule_prices, ratio_prices, breach = np.zeros(len(rows)), np.zeros((count, 2)), np.zeros(len(rows))
        for number, rule in enumerate(rows):
            if number in self._rule_rows:
                row, scale = self._rule_rows[number]
                rule_prices[number] = saved[row] / scale if rule.exact else max(saved[row] / scale, 0)
                breach[number] = joint[self._breaches[number]] if rule.soft else 0
            elif rule.soft and is_forcing(rule):
                rule_prices[number], breach[number] = self.penalty, -rule.bound
            elif rule.bound == 0 and rule.weights[:, FIRM].any():  # It allows none, at no cost to the bound.
                rule_prices[number] = self.rules.charges.firm.max() + 2 * self.penalty
        for (unit, side), row in self._ratio_rows.items():
            ratio_prices[unit, side if saved[row] >= 0 else 1 - side] += abs(saved[row])
        broken = bool((breach > BROKEN * np.abs([rule.bound for rule in rows])).any())
        broken |= falls_short(self.problem.system, operation)
        cost = running_cost + (self.size_cost * sizes).sum() + self.rules.constant
        cost += (
            broken * self.penalty * (breach.sum() + operation.shortfall)
            - (self.rules.charges.firm[self.candidate] * firm).sum()
        )
        return Sizing(
            **vars(self._by_column(operation, sizes[:, ENERGY])),
            columns=self.columns,
            sizes=sizes,
            firm=firm,
            rule_prices=rule_prices,
            ratio_prices=ratio_prices,
            running_cost=running_cost,
            cost=float(cost),
            broken=broken,
        )
