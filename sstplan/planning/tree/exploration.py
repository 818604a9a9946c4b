"""Exploring one node: solve with a few units, price all others, add those that pay, and repeat; then prune or split.

The *allowance* is how far a bound may stay below the best plan. The *slack* is how far this node's is below its own
latest solution. None of the factors here bears on what is proven, only on how soon.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from sstplan.arrays import Floats
from sstplan.planning.model.problem import Column, Problem
from sstplan.planning.model.rules import Choices, Rules, rules_for
from sstplan.planning.pricing.bound import Bound, Prices, lower_bound
from sstplan.planning.pricing.flattening import flattened
from sstplan.planning.pricing.pricer import Pricer, Pricing
from sstplan.planning.pricing.strategy_search import Job, Verdict, best_strategies
from sstplan.planning.subproblem.active_set import overload_mwh, overloaded
from sstplan.planning.subproblem.solution import Clearing, Sizing
from sstplan.planning.subproblem.solve import Subproblem
from sstplan.planning.tree.branching import Holdings, branch, holdings_of, merged_pools, nearest_plan
from sstplan.planning.tree.node import Findings, Incumbent, Node, Proof, Target, plan_rules

MOST_ROUNDS = 200
TIGHTENING, FINEST_TOLERANCE_SCALE = 100, 1e-4
"""A node that can neither be closed nor split is tried again with tolerances this much finer, down to that share."""

SOLVER_GAP = 1e-2
"""A subproblem's duality gap, as a share of the allowance."""
ROUGH_GAP = 1e-3
"""The same as a share of the slack, while columns are being added and another solve is certain."""
ROUGH_FROM = 10
"""A solve with this many times the final gap cannot show that nothing more is to be had."""
NEGLIGIBLE_COST = 0.5
"""Of the allowance: a unit that costs less is dropped, since it cannot save much more than it costs."""
MOST_LEVERAGE = 1000
TRACE_PER_GAP, TRACE_PER_LEAST_GAP = 30, 100
"""An interior point leaves an unused unit a size that costs up to these multiples of the gap."""

FEWEST_NEW_BUSES = 6
"""A subproblem's time grows with the cube of its units, so a round adds this many buses, or half as many as it has."""
MOST_DROPS = 2
"""An unused column can still hold the prices in place: one that keeps coming back stays."""
INHERITED_NEW_COLUMNS = 3

OVERLOAD_SHARE = 0.1
"""An approximate plan's overloads may be worth this share of the allowance, at a typical price."""

PRICING_SHARE, DEAR_PRICING_SHARE = 0.1, 0.5
"""The pricing's tolerance may cost the bound this share of the allowance. A looser one needs fewer solves."""
LEAST_TOLERANCE, MOST_TOLERANCE, FIRST_TOLERANCE = 1e-9, 1e-3, 1e-6
"""Of pricing, as shares of a unit's cost. The last holds while nothing is built, when the bound must be exact."""
ACCURACY, FINE_ACCURACY = 0.3, 0.06
"""Of profits. Flattening costs the bound as much as they are overstated, so it gets the finer."""
FLATTEN_FROM, FLATTEN_POOLS_FROM = 20, 5
"""With this many units, or pools of them, another subproblem costs much more than another pricing."""
FLATTEN_SLACK, FLATTEN_LOSS = 0.3, 1.2
"""In allowances: flattening is tried above this slack, and priced if it is expected to leave less than that."""

ROUNDING_LEAD = 3
"""Rounding costs a solve. While the slack is over this many allowances, the incumbent must be as many slacks behind."""
SPLIT_SHARE, SPLIT_SLACK = 0.5, 0.1
"""A node below the cutoff is split once its slack is this share of its distance, or that share of the allowance."""

PriceJobs = Callable[[Choices, Sequence[Job]], list[Verdict]]


def leverage(subproblem: Subproblem, sizing: Sizing) -> float:
    """The benefit as a multiple of the units' cost, or 1. Where it avoids lost load, a cheap unit can save much."""
    cost = subproblem.problem.daily_cost[[each.candidate for each in sizing.columns]] * sizing.sizes
    return float(np.clip((subproblem.baseline_cost - sizing.cost) / max(cost.sum(), 1e-300), 1, MOST_LEVERAGE))


class HasProblem(Protocol):
    @property
    def problem(self) -> Problem: ...


def price_jobs(context: HasProblem, choices: Choices, jobs: Sequence[Job]) -> list[Verdict]:
    return best_strategies(context.problem, choices, jobs)


def explore(
    subproblem: Subproblem,
    node: Node,
    target: Target,
    tried: frozenset[tuple[Column, ...]],
    price: PriceJobs | None = None,
    report: Callable[[Findings], None] = lambda _: None,
) -> Findings:
    """`tried` lists plans that need no second solve. `report` sees the findings whenever they improve."""
    return _Exploration(subproblem, node, target, tried, price or partial(price_jobs, subproblem), report).run()


@dataclass(frozen=True, eq=False)
class _Round:
    """A solve and its pricing."""

    sizing: Sizing
    held: Holdings
    children: list[Choices]
    """Empty if the solution is a plan."""
    new: list[Column]
    feasible: bool
    """Whether it keeps to the constraints that were not watched."""
    exhausted: bool
    """Whether another round would be the same."""


class _Exploration:
    def __init__(
        self,
        subproblem: Subproblem,
        node: Node,
        target: Target,
        tried: frozenset[tuple[Column, ...]],
        price: PriceJobs,
        report: Callable[[Findings], None],
    ) -> None:
        self.subproblem, self.problem, self.node = subproblem, subproblem.problem, node
        self.target, self.tried, self.price, self.report = target, tried, partial(price, node.choices), report
        self.rules = rules_for(self.problem, node.choices)
        self.active_set, self.memory, self.sizes = node.active_set, node.memory, node.sizes
        self.findings, self.dropped = Findings(node.bound, columns=node.columns, proof=node.proof), Counter[Column]()
        self.allowance = node.tolerance_scale * target.allowance(min(target.cost, target.baseline_cost - node.promise))
        self.newest: list[Column] = []
        self.leverage = node.leverage
        self.sensitivity = 0.0
        """How much of the bound a blend of 1 would cost, as last seen."""

    def run(self) -> Findings:
        if not self.rules.feasible:
            return replace(self.findings, bound=np.inf)
        columns, gap = self._first_columns(), self._solver_gap
        for _ in range(MOST_ROUNDS):
            if (latest := self._solve_and_price(columns, gap)) is None:
                break
            if self._too_early(latest):
                columns, gap = self._next_columns(latest), self._next_gap(latest)
                continue
            if not self._closed and self._rounding_is_due(latest):
                self._round(latest.held)
            if self._closed:
                return self.findings
            if latest.children and not latest.sizing.broken and (latest.exhausted or self._must_split(latest)):
                return self._split(latest)
            if latest.exhausted:
                break
            columns, gap = self._next_columns(latest), self._next_gap(latest)
        return self._give_up(columns)

    @property
    def _closed(self) -> bool:
        return self.findings.bound >= self.target.cutoff

    @property
    def _solver_gap(self) -> float:
        return SOLVER_GAP * self.allowance / self.leverage

    @property
    def _strictness(self) -> float:
        return float(self.node.tolerance_scale**-0.75)

    @property
    def _negligible(self) -> float:
        trace = TRACE_PER_LEAST_GAP * self.node.tolerance_scale * self.subproblem.least_gap
        needed = self.problem.study.needs_storage  # Then a small unit may matter much.
        return max((SOLVER_GAP * TRACE_PER_GAP if needed else NEGLIGIBLE_COST) * self.allowance / self.leverage, trace)

    @property
    def _solves_are_dear(self) -> bool:
        return len(self.sizes) >= (FLATTEN_POOLS_FROM if self.problem.pools else FLATTEN_FROM)

    def _slack(self, sizing: Sizing) -> float:
        return sizing.cost - self.findings.bound

    def _first_columns(self) -> list[Column]:
        """The inherited columns that this node allows, and one for each candidate that must be built."""
        problem, choices = self.problem, self.node.choices
        columns = [
            each for each in self.node.columns if self.rules.active[each.candidate] and choices.allows(problem, each)
        ]
        for candidate in np.flatnonzero(self.rules.least[:, 0]).tolist():
            if all(column.candidate != candidate for column in columns):
                allowed = choices.strategies(problem, candidate)
                columns.append(Column(candidate, int(allowed[problem.grid(candidate).first_guess(allowed)])))
        return columns

    def _solve_and_price(self, columns: Sequence[Column], gap: float) -> _Round | None:
        system, centres = (
            self.problem.system,
            {column.candidate: column for column in (*reversed(list(self.sizes)), *self.newest)},
        )
        near = [each for centre in centres.values() if centre in columns for each in self.problem.around(centre)]
        columns = list(
            dict.fromkeys([*columns, *(each for each in near if self.node.choices.allows(self.problem, each))])
        )
        sizing = self._count(
            self.subproblem.solve(columns, self.rules, self.active_set, gap, self.sizes, 0.0, self._strictness)
        )
        if sizing is None:
            return None
        self.findings.columns = sizing.columns
        if feasible := not (sizing.broken or overloaded(system, sizing.clearing.level)):
            self.allowance = max(self.allowance, self.node.tolerance_scale * self.target.allowance(sizing.cost))
        self.leverage = leverage(self.subproblem, sizing)
        rough = gap > ROUGH_FROM * self._solver_gap
        held = holdings_of(self.problem, sizing, max(self._negligible, TRACE_PER_GAP * gap))
        children = branch(self.problem, self.node.choices, held)
        if not children and len(held) == len(columns) and not self.node.choices.one_more:
            self._offer(sizing, self.rules)
        elif self.subproblem.approximate and (
            merged := merged_pools(self.problem, self.node.choices, self.rules, sizing, held)
        ):
            self._offer(merged, self.rules)
        before, self.sizes = self.active_set.count(), {column: float(size[0]) for column, size in held.items()}
        self.active_set = self.active_set.widened(system, self.subproblem.baseline, sizing.clearing)
        self.newest = new = [column for column in self._price(sizing) if column not in columns]
        return _Round(sizing, held, children, new, feasible, not (new or rough) and self.active_set.count() == before)

    def _price(self, sizing: Sizing) -> list[Column]:
        """Raise the bound, and return the columns worth adding."""
        pricing, bound = self._bound_at(sizing, sizing.clearing)
        if bound.blend > LEAST_TOLERANCE and bound.value < self.target.cutoff:
            tolerance, self.sensitivity = self._tolerance(sizing), (bound.unblended - bound.value) / bound.blend
            found = set(pricing.columns) - set(sizing.columns)
            if not found and (self._tolerance(sizing) < tolerance / 2).any():  # Pricing again is cheaper than solving.
                self.memory = pricing.memory
                pricing, bound = self._bound_at(sizing, sizing.clearing)
        self.memory, value, clearing = pricing.memory, bound.value, sizing.clearing
        if not self.node.choices.splits:
            self.findings.memory = self.memory
        if self._solves_are_dear and sizing.cost - value > FLATTEN_SLACK * self.allowance:
            flatter = flattened(self.problem, sizing, pricing.upper, FLATTEN_LOSS * self.allowance)
            if flatter is not None and (other := self._bound_at(sizing, flatter)[1].value) > value:
                value, clearing = other, flatter
        if value > self.findings.bound:
            self.findings.bound = value
            self.findings.proof = Proof(self.node.choices, Prices.of(clearing, sizing.rule_prices))
            self.report(self.findings)
        return pricing.columns

    def _bound_at(self, sizing: Sizing, clearing: Clearing) -> tuple[Pricing, Bound]:
        problem, rules, built = self.problem, self.rules, {column.candidate for column in self.sizes}
        pricer = Pricer(
            problem, self.node.choices, clearing.price, rules.priced(problem, sizing.rule_prices), self.memory
        )
        pricer.guesses = sizing.multipliers
        pricer.hints = dict(reversed(list(self.sizes))) if problem.pricing_is_dear else {}
        accuracy = FINE_ACCURACY if self._solves_are_dear else ACCURACY
        pricing = pricer.improving(np.flatnonzero(rules.active), built, self._tolerance(sizing), accuracy, self.price)
        return pricing, lower_bound(problem, rules, Prices.of(clearing, sizing.rule_prices), pricing.upper)

    def _tolerance(self, sizing: Sizing) -> Floats:
        """The profit that each candidate may keep."""
        daily_cost = self.problem.daily_cost
        invested = float((daily_cost[[each.candidate for each in sizing.columns]] * sizing.sizes).sum())
        share = DEAR_PRICING_SHARE if self.problem.pricing_is_dear else PRICING_SHARE
        blend = share * self.allowance / max(self.sensitivity, invested, 1e-300)
        most = MOST_TOLERANCE if invested else FIRST_TOLERANCE * self.node.tolerance_scale
        return np.clip(blend, LEAST_TOLERANCE, most) * daily_cost[:, 0]

    def _too_early(self, latest: _Round) -> bool:
        """Return whether to add columns before rounding or splitting. Linked days make each solve dear."""
        adding = self.problem.pools and bool(latest.new) and not self._closed
        return adding and self._slack(latest.sizing) > self.allowance

    def _rounding_is_due(self, latest: _Round) -> bool:
        """For a first plan that pays, or once the incumbent is more of the gap than the bound is."""
        slack, target, cost = self._slack(latest.sizing), self.target, latest.sizing.cost
        behind = target.cost - cost > (ROUNDING_LEAD if slack > ROUNDING_LEAD * self.allowance else 1) * slack
        return (latest.exhausted and not latest.sizing.broken) or (
            latest.feasible and (behind or target.cost >= target.baseline_cost > cost)
        )

    def _round(self, held: Holdings) -> None:
        """Solve the nearest plan, again without the units that it turns out not to use."""
        columns = nearest_plan(self.problem, self.node.choices, held)
        while self.node.tolerance_scale < 1 or not (columns in self.tried or columns in self.findings.tried):
            self.findings.tried.add(columns)
            rules = plan_rules(self.subproblem, columns)
            sizing, self.active_set = self.subproblem.solve_feasibly(
                columns, rules, self.active_set, self._solver_gap, self.sizes, 0.0, self._strictness
            )
            if self._count(sizing) is None or sizing is None:
                return
            used = holdings_of(self.problem, sizing, self._negligible)
            columns = tuple(each for each in columns if each in used or rules.least[each.candidate, 0])
            if columns == sizing.columns:
                self._offer(sizing, rules)
                return
            if sizing.cost - rules.constant + plan_rules(self.subproblem, columns).constant >= self.target.cost:
                return

    def _offer(self, sizing: Sizing, rules: Rules) -> None:
        """Make a solution the incumbent if it is better, costed with exactly the sites that it uses."""
        own = plan_rules(self.subproblem, sizing.columns)
        cost = sizing.cost + own.constant - rules.constant
        if cost < self.target.cost and self._keeps_limits(sizing):
            self.target = replace(self.target, cost=cost)
            named = {rule.name: price for rule, price in zip(rules.rows, sizing.rule_prices, strict=True)}
            prices = np.array([named.get(rule.name, 0.0) for rule in own.rows])
            self.findings.incumbent = Incumbent(replace(sizing, cost=cost, rule_prices=prices), self.active_set)
            self.report(self.findings)

    def _keeps_limits(self, sizing: Sizing) -> bool:
        """Return whether a solution may stand as a plan. One that will be run again may overload a little."""
        system, level = self.problem.system, sizing.clearing.level
        if sizing.broken:
            return False
        if not overloaded(system, level):
            return True
        worth = overload_mwh(system, level) * self.subproblem.price_unit
        return self.subproblem.approximate and worth <= OVERLOAD_SHARE * self.allowance

    def _must_split(self, latest: _Round) -> bool:
        """Below the cutoff the node has to be split in any case, however far its bound would still rise."""
        distance = self.target.cutoff - latest.sizing.cost
        return latest.feasible and self._slack(latest.sizing) <= max(
            SPLIT_SHARE * distance, SPLIT_SLACK * self.allowance
        )

    def _split(self, latest: _Round) -> Findings:
        bound, columns = self.findings.bound, (*latest.held, *latest.new[:INHERITED_NEW_COLUMNS])
        self.findings.children = [
            Node(
                choices,
                bound,
                columns,
                self.active_set,
                self.memory,
                self.sizes,
                1.0,
                self.findings.proof,
                self.leverage,
            )
            for choices in latest.children
        ]
        return self.findings

    def _next_columns(self, latest: _Round) -> list[Column]:
        columns, bus = latest.sizing.columns, self.problem.bus
        firsts = {column.candidate: column for column in reversed(columns)}
        forced = [column for candidate, column in firsts.items() if self.rules.least[candidate, 0] > 0]
        unused = [each for each in columns if each not in [*latest.held, *forced] and self.dropped[each] < MOST_DROPS]
        self.dropped.update(unused)
        buses = {bus[column.candidate] for column in latest.held}
        elsewhere = [column for column in latest.new if bus[column.candidate] not in buses]
        left_out = {*unused, *elsewhere[max(FEWEST_NEW_BUSES, len(buses) // 2) :]}
        return [column for column in (*columns, *latest.new) if column not in left_out]

    def _next_gap(self, latest: _Round) -> float:
        slack, benefit = self._slack(latest.sizing), abs(self.target.baseline_cost - latest.sizing.cost)
        scale = min(slack, benefit) if latest.held else self.node.tolerance_scale * self.target.gap * slack
        return (
            max(self._solver_gap, ROUGH_GAP * scale / self.leverage)
            if latest.new and np.isfinite(scale)
            else self._solver_gap
        )

    def _count(self, sizing: Sizing | None) -> Sizing | None:
        self.findings.solves += 1
        self.findings.failures += sizing is None
        return sizing

    def _give_up(self, columns: Sequence[Column]) -> Findings:
        """Nothing is proven by failing: the node is tried again, or keeps the bound that it has."""
        node, bound = self.node, self.findings.bound
        if node.tolerance_scale > FINEST_TOLERANCE_SCALE:
            finer = node.tolerance_scale / TIGHTENING
            self.findings.children = [
                Node(
                    node.choices,
                    bound,
                    tuple(columns),
                    self.active_set,
                    tolerance_scale=finer,
                    proof=self.findings.proof,
                )
            ]
        return self.findings
