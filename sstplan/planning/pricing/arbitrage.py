"""The pricing problem: what 1 MWh of storage earns at given prices with one strategy, and its best power."""

import numpy as np

from sstplan.arrays import Floats, Ints
from sstplan.planning.model.problem import Problem
from sstplan.planning.pricing.cuts import Multipliers, cut_constants, cut_from
from sstplan.planning.pricing.kernels.arrays import Goal
from sstplan.planning.pricing.kernels.narrowing import narrow
from sstplan.planning.pricing.trading import START_POWER, Trading, only_trades
from sstplan.solvers import chain
from sstplan.solvers.program import Solution
from sstplan.solvers.staged.program import Guess, Joint, StagedProgram, StagedSolution
from sstplan.solvers.staged.solve import Solver
from sstplan.solvers.staged.sparse import SparseForm

MOST_ITERATIONS = 60
GAP_SHARES = (2, 0.4, 0.08)
"""Of the accuracy asked for, in turn. A cut is closer to the profit than the duality gap is."""
START_GAP = 0.3
"""Of each limit in a day, as a share of what is at stake in that day."""
LEEWAY = 0.15
"""A row may be broken by this many MWh times the duality gap, as a share of what is at stake."""


class Arbitrage:
    """For all candidates of one's technology and range of power. It keeps the solvers' arrays between solves."""

    def __init__(self, problem: Problem, candidate: int) -> None:
        self.unit, self.grid, self.ratio = problem.unit(candidate), problem.grid(candidate), problem.ratio[candidate]
        self.running_cost = self.unit.hourly_cost * problem.system.weight[:, None]
        self.trading = Trading(self.unit, self.ratio) if only_trades(self.unit) else None

    def at(self, price: Floats, size_cost: Floats) -> None:
        """Take weighted prices by scenario and step, and the daily cost of 1 MWh and of 1 MW."""
        self.price, self.cost, self.size_cost = price, self.running_cost - price * self.unit.injection, size_cost
        if self.trading is not None:
            self.trading.at(self.cost, size_cost)

    def solve(self, strategy: int, goal: Goal) -> tuple[float, Floats]:
        """A profit that can be had, or minus infinity if every solver fails; and a cut, which is valid in any case."""
        features = self.grid.features[strategy]
        found = self.trading.solve(features, goal) if self.trading else None
        return found or self.by_interior_point(features, goal) or self.by_simplex(features)

    def narrow(self, alive: Ints, bounds: Floats, cuts: Floats, enough: float, solved: int) -> tuple[int, int, float]:
        constants = cut_constants(cuts, self.size_cost[0], self.size_cost[1], self.ratio)
        return narrow(self.grid.features, alive, bounds, cuts, constants, enough, solved)

    def by_interior_point(self, strategy: Floats, goal: Goal) -> tuple[float, Floats] | None:
        unit, money, calendar, limits = self.unit, self._money(), self.unit.calendar, strategy[:-1]
        solver = Solver(self._program(strategy, money))
        power = self.ratio[0] + START_POWER * (self.ratio[1] - self.ratio[0])
        links = unit.link_prices(self.price / (calendar.step_hours * money))
        solver.start(
            Guess(
                [unit.inside(1, power, strategy[-1])],
                [links],
                [1],
                np.array([1, power]),
                START_GAP * calendar.day_share,
            )
        )
        leeway = LEEWAY / (len(self.price) * calendar.days)
        for share in GAP_SHARES:
            if solver.advance(MOST_ITERATIONS, share * goal.absolute / money, share * goal.relative, leeway) > 1:
                break
            profit, cut = -solver.linear_cost * money, self._cut(solver.solution(), money, limits)
            bound = cut[:-2] @ strategy + cut_constants(cut, self.size_cost[0], self.size_cost[1], self.ratio)
            if bound <= max(profit + goal.absolute + goal.relative * abs(profit), goal.cutoff):
                return profit, cut
        return None

    def by_simplex(self, strategy: Floats) -> tuple[float, Floats]:
        money = self._money()
        form = SparseForm(self._program(strategy, money))
        program = form.program
        outcome = chain.solve(program, ("highs", "clarabel"), 1e-10)
        if isinstance(outcome, Solution):
            profit, found = -float(program.cost @ outcome.x) * money, (outcome.x, outcome.y, outcome.z)
        else:
            profit, found = -np.inf, (program.cost, 0 * program.right, np.zeros(program.inequalities.shape[0]))
        return profit, self._cut(form.solution(*found), money, strategy[:-1])

    def _program(self, strategy: Floats, money: float) -> StagedProgram:
        """The energy is 1, and the power within its range."""
        low, high = self.ratio
        rows, right, exact = [[1.0, 0], [-high, 1], [low, -1]], [1.0, 0, 0], [True, low == high, False]
        joint = Joint(
            self.size_cost / money, *(np.array(each)[: 2 + (0 < low < high)] for each in (rows, right, exact))
        )
        return StagedProgram([self.unit.device(strategy, self.cost / money)], joint)

    def _money(self) -> float:
        """What is at stake in a day, which is the solvers' unit."""
        calendar = self.unit.calendar
        by_day = self.price.reshape(len(self.price) * calendar.days, -1)
        spread = np.ptp(by_day, axis=1).sum() / calendar.step_hours
        return float(spread + 1e-3 * np.abs(by_day).sum() + np.abs(self.size_cost).sum()) / len(by_day)

    def _cut(self, solution: StagedSolution, money: float, limits: Floats) -> Floats:
        solved, windows = solution.devices[0], np.zeros((len(self.price), len(limits) - 1))
        windows[:, limits[1:] > 0] = solved.sums[1]
        rows = (solved.links, solved.limits[2 * len(self.unit.names) :], solved.sums[0], windows)
        return cut_from(self.unit, self.cost, Multipliers(*(each * money for each in rows)), limits[1:] == 0)
