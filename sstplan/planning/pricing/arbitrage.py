"""The pricing problem: what 1 MWh of storage earns at given prices with one strategy, and its best power."""

from collections.abc import Sequence

import numpy as np

from sstplan.arrays import Floats, Ints
from sstplan.planning.model.devices import LEAST_CAPACITY, Duty, Multipliers
from sstplan.planning.model.problem import Column, Problem
from sstplan.planning.pricing.cuts import cut_constants, cut_from, tangents_from
from sstplan.planning.pricing.kernels.arrays import FIRM, Goal
from sstplan.planning.pricing.kernels.narrowing import narrow
from sstplan.planning.pricing.kernels.power import Service
from sstplan.planning.pricing.trading import START_POWER, Trading, only_trades
from sstplan.solvers import chain
from sstplan.solvers.program import Solution
from sstplan.solvers.staged.program import Guess, Joining, StagedProgram, StagedSolution
from sstplan.solvers.staged.solve import Solver
from sstplan.solvers.staged.sparse import SparseForm
from sstplan.stopping import pulse

MOST_ITERATIONS = 60
LONG_STEPS, FEW_ITERATIONS = 5_000, 3
"""From so many steps on, the cut is worked out after every few iterations, and may end the solve early."""
CLEAR_LOSS = 0.2
"""It does so if it is below the cutoff by this share of a unit's cost, or by half as much as the profit seems to be.
It will then rule out other strategies too."""
MOST_SIMPLEX_VARIABLES = 10_000
"""The simplex method's time grows with the square of the steps, and is minutes for a linked year."""
GAP_SHARES = (2, 0.4, 0.08)
"""Of the accuracy asked for, in turn. A cut is closer to the profit than the duality gap is."""
START_GAP = 0.3
"""Of each limit in a day, as a share of what is at stake in that day."""
LEEWAY = 0.15
"""A row may be broken by this many MWh times the duality gap, as a share of what is at stake."""


class Arbitrage:
    """For all candidates of one's kind and range of power. It keeps the solvers' arrays between solves."""

    def __init__(self, problem: Problem, candidate: int) -> None:
        self.problem, self.candidate, self.years = problem, candidate, problem.study.life.years
        self.unit, self.grid, self.ratio = problem.unit(candidate), problem.grid(candidate), problem.ratio[candidate]
        self.running_cost = self.unit.hourly_cost * problem.scenarios.weight[:, None]
        self.trading = Trading(self.unit, self.ratio, self.years) if only_trades(self.unit) else None

    def at(self, price: Floats, size_cost: Floats, firm_price: Floats) -> None:
        """Take the weighted prices at the unit's nodes, and its `Charges`."""
        self.price, self.size_cost, self.firm_price = price[0], size_cost, np.ascontiguousarray(firm_price)
        self.cost = self.running_cost - price[0] * self.unit.injection
        for sold, own in zip(self.unit.equations.sold.values(), price[1:], strict=True):
            for name, coefficient in sold.items():
                self.cost[self.unit.names.index(name)] -= coefficient * own
        if self.trading is not None:
            self.trading.at(self.cost, size_cost[0])

    def solve(self, strategy: int, goal: Goal) -> tuple[float, Floats]:
        """A profit that can be had, or minus infinity if every solver fails; and a cut, which is valid in any case."""
        return (
            self.by_programme(strategy, goal)
            or self.by_interior_point(strategy, goal)
            or self.by_general_solver(strategy)
        )

    def narrow(self, alive: Ints, bounds: Floats, cuts: Floats, enough: float, solved: int) -> tuple[int, int, float]:
        constants, rows = cut_constants(cuts, self.size_cost, self.ratio), cuts.reshape(-1, cuts.shape[2])
        return narrow(self.grid.features, self.grid.short, alive, bounds, rows, constants, enough, solved)

    def bounds(self, cut: Floats, strategies: Ints | int) -> Floats:
        short = self.grid.short[strategies]
        constant = cut_constants(cut, self.size_cost, self.ratio)[short]
        return (cut[short, :-2] * self.grid.features[strategies]).sum(axis=-1) + constant

    def cut(self, tangents: Floats) -> Floats:
        problem, candidate = self.problem, self.candidate
        per_size = problem.firm[candidate], problem.available[candidate]
        return cut_from(tangents, self.grid, problem.serves[candidate], self.firm_price, *per_size)

    def cuts_from(self, guesses: Sequence[Multipliers]) -> list[Floats]:
        """Return a cut from the multipliers of each other unit that has as many rows. They need no solve."""
        equations, none_shut = self.unit.equations, np.zeros(len(self.unit.calendar.cycles), dtype=bool)
        return [
            self.cut(tangents_from(self.unit, self.cost, each, none_shut, self.years))
            for each in guesses
            if (len(each.links), len(each.limits)) == (len(equations.links), len(equations.limits))
        ]

    def by_programme(self, strategy: int, goal: Goal) -> tuple[float, Floats] | None:
        grid, short, end_of_life = (
            self.grid,
            int(self.grid.short[strategy]),
            self.problem.candidates[self.candidate].technology.end_of_life,
        )
        if self.trading is None:
            return None
        capacity = np.maximum(grid.capacity(strategy), max(end_of_life, LEAST_CAPACITY))
        firm_mw = self.problem.firm[self.candidate] * (1 - grid.fade[strategy] @ grid.checked)
        (energy_cost, power_cost), (least, greatest) = self.size_cost[short], self.ratio
        sizes, years = (energy_cost, power_cost, least, greatest, 0.0), (grid.first, self.years - short)
        service = Service(
            grid.limits[strategy], grid.pace(strategy), capacity, firm_mw, self.firm_price, *years, *sizes
        )
        found = self.trading.solve(service, goal)
        return found and (found[0], self.cut(found[1]))

    def by_interior_point(self, strategy: int, goal: Goal) -> tuple[float, Floats] | None:
        unit, money, calendar = self.unit, self._money(), self.unit.calendar
        program, joining, duty, on_power = self._program(strategy, money)
        solver, links = (
            Solver(program),
            unit.link_prices(self.price / (calendar.step_hours * money), len(unit.equations.links)),
        )
        solver.start(
            Guess(
                [unit.inside(1, joining.start[1], duty)],
                [links],
                [1],
                np.array(joining.start),
                START_GAP * calendar.day_share,
            )
        )
        leeway = LEEWAY / (len(self.price) * calendar.days)
        at_once, shares, latest = (FEW_ITERATIONS if self._long else MOST_ITERATIONS), list(GAP_SHARES), None
        for _ in range(len(shares) + MOST_ITERATIONS // at_once):
            pulse()
            error = solver.advance(at_once, shares[0] * goal.absolute / money, shares[0] * goal.relative, leeway)
            if not np.isfinite(error) or (error > 1 and not self._long):
                break
            profit, cut = -solver.linear_cost * money, self._cut(solver.solution(), money, duty, on_power)
            bound, latest = self.bounds(cut, strategy), (profit if error <= 1 else -np.inf, cut)
            clear = min(CLEAR_LOSS * self.size_cost[0, 0], max(goal.cutoff - profit, 0) / 2)
            if error > 1 and clear > 0 and bound <= goal.cutoff - clear:
                return latest
            if error <= 1 and bound <= max(profit + goal.absolute + goal.relative * abs(profit), goal.cutoff):
                return latest
            if error <= 1 and not (shares := shares[1:]):
                break
        return latest if self._long else None  # A loose cut is better than minutes in another solver.

    @property
    def _long(self) -> bool:
        return self.price.size >= LONG_STEPS

    def by_general_solver(self, strategy: int) -> tuple[float, Floats]:
        money = self._money()
        staged, _, duty, on_power = self._program(strategy, money)
        form = SparseForm(staged)
        program = form.program
        solvers = ("highs", "clarabel") if len(program.cost) <= MOST_SIMPLEX_VARIABLES else ("clarabel", "piqp")
        outcome = chain.solve(program, solvers, 1e-10)
        if isinstance(outcome, Solution):
            profit, found = -float(program.cost @ outcome.x) * money, (outcome.x, outcome.y, outcome.z)
        else:
            profit, found = -np.inf, (program.cost, 0 * program.right, np.zeros(program.inequalities.shape[0]))
        return profit, self._cut(form.solution(*found), money, duty, on_power)

    def _program(self, strategy: int, money: float) -> tuple[StagedProgram, Joining, Duty, dict[int, int]]:
        """The energy is 1, and the power within its range. Also the row in which each year's firm power meets that."""
        (low, high), joining, column = self.ratio, Joining(), Column(self.candidate, strategy)
        start, duty, on_power = low + START_POWER * (high - low), self.problem.duty(column), {}
        sizes = joining.variables(self.size_cost[self.grid.short[strategy]] / money, [1.0, start])
        joining.row({0: 1.0}, 1.0, exact=True)
        joining.row({0: -high, 1: 1.0}, exact=low == high)
        if 0 < low < high:
            joining.row({0: low, 1: -1.0})
        most = self.problem.firm_per_mwh(column)
        for year in np.flatnonzero(most * self.firm_price > 0).tolist():
            firm = int(joining.variables([-self.firm_price[year] / money], [min(most[year], start) / 2])[0])
            joining.row({firm: -1.0})
            joining.row({firm: 1.0, 0: -most[year]})
            on_power[year] = joining.row({firm: 1.0, 1: -self.problem.available[self.candidate]})
        device = self.unit.device(duty, self.cost / money, sizes.tolist(), joining)
        return StagedProgram([device], joining.joint()), joining, duty, on_power

    def _money(self) -> float:
        """What is at stake in a day, which is the solvers' unit."""
        calendar = self.unit.calendar
        by_day = self.price.reshape(len(self.price) * calendar.days, -1)
        spread = np.ptp(by_day, axis=1).sum() / calendar.step_hours
        return float(spread + 1e-3 * np.abs(by_day).sum() + np.abs(self.size_cost[0]).sum()) / len(by_day)

    def _cut(self, solution: StagedSolution, money: float, duty: Duty, on_power: dict[int, int]) -> Floats:
        unit, solved = self.unit, solution.devices[0]
        tangents = tangents_from(
            unit, self.cost, unit.multipliers(solved, duty, money), duty.limits[1:] == 0, self.years
        )
        tangents[list(on_power), FIRM] = solution.joint_prices[list(on_power.values())] * money
        return self.cut(tangents)
