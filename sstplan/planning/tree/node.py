"""Exploring one node: solve with a few units, price all others, add those that pay, and repeat; then prune or split."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from sstplan.planning.model.problem import Column
from sstplan.planning.model.rules import Choices, Rules, plan_choices, rules_for
from sstplan.planning.pricing.bound import Bound, lower_bound, unit_costs
from sstplan.planning.pricing.flattening import flattened
from sstplan.planning.pricing.pricer import Memory, Pricer, Pricing
from sstplan.planning.pricing.strategy_search import Job, Verdict, best_strategies
from sstplan.planning.subproblem.active_set import ActiveSet, overloaded
from sstplan.planning.subproblem.solution import Clearing, Sizing
from sstplan.planning.subproblem.solve import Subproblem
from sstplan.planning.tree.branching import Holdings, branch, holdings_of, nearest_plan

MOST_ROUNDS = 200
FINEST_TOLERANCE_SCALE = 1e-4
"""A node that can neither be closed nor split is tried again with finer tolerances, down to this share of them."""
FEWEST_NEW_COLUMNS = 6
SOLVER_GAP = 2e-3
"""Of a subproblem, as a share of what the search may leave open."""
ROUGH_GAP = 3e-4
"""The same as a share of what the node still has open, while columns are being added."""
PLENTY = 100
FLATTEN_FROM = 20
"""With this many units, another subproblem costs much more than another pricing."""


@dataclass(frozen=True, eq=False)
class Node:
    choices: Choices
    bound: float
    columns: tuple[Column, ...]
    """The units to start from."""
    active_set: ActiveSet
    memory: Memory = field(default_factory=dict)
    sizes: Mapping[Column, float] = field(default_factory=dict)
    """The energy that they had."""
    tolerance_scale: float = 1.0


@dataclass(frozen=True, eq=False)
class Incumbent:
    sizing: Sizing
    active_set: ActiveSet


@dataclass(frozen=True)
class Target:
    """What a node has to beat."""

    baseline_cost: float
    cost: float
    gap: float

    def allowance(self, cost: float) -> float:
        """How far below a plan of this cost the bound may stay."""
        return max(self.gap * abs(self.baseline_cost - cost), negligible_difference(self.baseline_cost))

    @property
    def cutoff(self) -> float:
        """A node bounded at or above this holds no plan that matters. The margin keeps rounding out of the gap."""
        return self.cost - 0.999 * self.allowance(self.cost) if np.isfinite(self.cost) else np.inf


def negligible_difference(baseline_cost: float) -> float:
    return max(1e-7 * abs(baseline_cost), 1e-6)


@dataclass(eq=False)
class Findings:
    bound: float
    """Proven for every plan in the node."""
    children: list[Node] = field(default_factory=list)
    incumbent: Incumbent | None = None
    columns: tuple[Column, ...] = ()
    """Those of the latest solve, from which the node could be taken up again."""
    memory: Memory = field(default_factory=dict)
    tried: set[tuple[Column, ...]] = field(default_factory=set)
    solves: int = 0
    failures: int = 0


PriceJobs = Callable[[Choices, Sequence[Job]], list[Verdict]]


def price_jobs(subproblem: Subproblem, choices: Choices, jobs: Sequence[Job]) -> list[Verdict]:
    return best_strategies(subproblem.problem, choices, jobs)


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
        self.subproblem, self.problem, self.node, self.target, self.tried = (
            subproblem,
            subproblem.problem,
            node,
            target,
            tried,
        )
        self.price, self.report = partial(price, node.choices), report
        self.rules = rules_for(self.problem, node.choices)
        self.active_set, self.memory, self.sizes = node.active_set, node.memory, node.sizes
        self.findings = Findings(node.bound, columns=node.columns)
        self.allowance = node.tolerance_scale * target.allowance(min(target.cost, target.baseline_cost))
        self.sensitivity = 0.0
        """How much of the bound a blend of 1 would cost, as last seen."""

    def run(self) -> Findings:
        findings, system = self.findings, self.problem.system
        if not self.rules.feasible:
            return replace(findings, bound=np.inf)
        columns, dropped = self._first_columns(), Counter[Column]()
        gap = self._solver_gap
        for _ in range(MOST_ROUNDS):
            sizing = self._count(self.subproblem.solve(columns, self.rules, self.active_set, gap, self.sizes))
            if sizing is None:
                return self._give_up(columns)
            findings.columns, rough = sizing.columns, gap > 10 * self._solver_gap
            if sound := not overloaded(system, sizing.clearing.flow):
                self.allowance = max(self.allowance, self.node.tolerance_scale * self.target.allowance(sizing.cost))
            held = holdings_of(self.problem, sizing, max(self._negligible, 30 * gap))
            children = branch(self.problem, self.node.choices, held)
            if not children and len(held) == len(columns) and not self.node.choices.one_more:
                self._offer(sizing, self.rules)
            before, self.active_set = (
                self.active_set,
                self.active_set.widened(system, self.subproblem.baseline, sizing.clearing),
            )
            self.sizes = {column: float(size[0]) for column, size in held.items()}
            new = [column for column in self._price(sizing) if column not in columns]
            stuck = not (new or rough) and self.active_set.count() == before.count()

            # Rounding costs a solve, so it waits until the incumbent is clearly more of the gap than the bound is.
            slack = sizing.cost - findings.bound
            due = sound and self.target.cost - sizing.cost > (3 if slack > 3 * self.allowance else 1) * slack
            first = sound and self.target.cost >= self.target.baseline_cost > sizing.cost
            if findings.bound < self.target.cutoff and (stuck or due or first):
                self._round(held)
            if findings.bound >= self.target.cutoff:
                return findings

            # Below the cutoff the node has to be split in any case, however far its bound would still rise.
            reachable = self.target.cutoff - sizing.cost
            if stuck or (sound and children and slack <= max(0.5 * reachable, 0.1 * self.allowance)):
                return self._split(children, (*held, *new[:3])) if children else self._give_up(columns)

            unused = [each for each in columns if each not in held and self._may_drop(each, columns, dropped)]
            dropped.update(unused)
            columns = [each for each in columns if each not in unused] + self._affordable(new)
            benefit = abs(self.target.baseline_cost - sizing.cost)
            gap = max(self._solver_gap, ROUGH_GAP * min(slack, benefit) * bool(new))
        return self._give_up(columns)

    @property
    def _solver_gap(self) -> float:
        return SOLVER_GAP * self.allowance

    @property
    def _negligible(self) -> float:
        return max(0.5 * self.allowance, 100 * self.node.tolerance_scale * self.subproblem.least_gap)

    def _affordable(self, new: Sequence[Column]) -> list[Column]:
        """A subproblem's time grows with the cube of its buses, so only some of the columns at new ones are taken."""
        buses = {self.problem.bus[column.candidate] for column in self.sizes}
        elsewhere = [column for column in new if self.problem.bus[column.candidate] not in buses]
        left_out = elsewhere[max(FEWEST_NEW_COLUMNS, len(buses) // 2) :]
        return [column for column in new if column not in left_out]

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

    def _may_drop(self, column: Column, columns: Sequence[Column], dropped: Counter[Column]) -> bool:
        """An unused column can still hold the prices in place: one that keeps coming back stays."""
        forced = self.rules.least[column.candidate, 0] > 0 and column == next(
            c for c in columns if c.candidate == column.candidate
        )
        return dropped[column] < 2 and not forced

    def _price(self, sizing: Sizing) -> list[Column]:
        """Raise the bound, and return the columns worth adding."""
        problem, rules = self.problem, self.rules
        invested = float((problem.daily_cost[[each.candidate for each in sizing.columns]] * sizing.sizes).sum())
        blend = 0.1 * self.allowance / max(self.sensitivity, invested, 1e-300)
        tolerance = (
            np.clip(blend, 1e-9, 1e-3 if invested else 1e-6 * self.node.tolerance_scale) * problem.daily_cost[:, 0]
        )
        costs, active = unit_costs(rules, sizing.rule_prices), np.flatnonzero(rules.active)

        def certify(clearing: Clearing, memory: Memory) -> tuple[Pricing, Bound]:
            pricer = Pricer(problem, self.node.choices, clearing.price, costs, memory)
            pricing = pricer.improving(
                active, {column.candidate for column in self.sizes}, tolerance, PLENTY, self.price
            )
            return pricing, lower_bound(problem, rules, clearing, sizing.rule_prices, pricing.upper)

        pricing, bound = certify(sizing.clearing, self.memory)
        if bound.blend > 1e-9:
            self.sensitivity = (bound.unblended - bound.value) / bound.blend
        self.memory = pricing.memory
        if not self.node.choices.splits:
            self.findings.memory = self.memory
        value = bound.value
        if len(self.sizes) >= FLATTEN_FROM and sizing.cost - value > 0.3 * self.allowance:
            # Worth a second pricing only if it could leave little enough open.
            flatter = flattened(problem, sizing, pricing.upper, 1.2 * self.allowance)
            value = value if flatter is None else max(value, certify(flatter, self.memory)[1].value)
        if value > self.findings.bound:
            self.findings.bound = value
            self.report(self.findings)
        return pricing.columns

    def _round(self, held: Holdings) -> None:
        """Solve the nearest plan, again without the units that it turns out not to use."""
        columns = nearest_plan(self.problem, self.node.choices, held)
        while self.node.tolerance_scale < 1 or not (columns in self.tried or columns in self.findings.tried):
            self.findings.tried.add(columns)
            rules = plan_rules(self.subproblem, columns)
            sizing, self.active_set = self.subproblem.solve_feasibly(
                columns, rules, self.active_set, self._solver_gap, self.sizes
            )
            if self._count(sizing) is None or sizing is None:
                return
            used = holdings_of(self.problem, sizing, self._negligible)
            columns = tuple(each for each in columns if each in used or rules.least[each.candidate, 0])
            if columns == sizing.columns:
                self._offer(sizing, rules)
            if (
                columns == sizing.columns
                or sizing.cost - rules.constant + plan_rules(self.subproblem, columns).constant >= self.target.cost
            ):
                return

    def _offer(self, sizing: Sizing, rules: Rules) -> None:
        """Make a solution the incumbent if it is better, costed with exactly the sites that it uses."""
        own = plan_rules(self.subproblem, sizing.columns)
        cost = sizing.cost + own.constant - rules.constant
        if cost < self.target.cost and not overloaded(self.problem.system, sizing.clearing.flow):
            self.target = replace(self.target, cost=cost)
            named = {rule.name: price for rule, price in zip(rules.rows, sizing.rule_prices, strict=True)}
            prices = np.array([named.get(rule.name, 0.0) for rule in own.rows])
            self.findings.incumbent = Incumbent(replace(sizing, cost=cost, rule_prices=prices), self.active_set)
            self.report(self.findings)

    def _count(self, sizing: Sizing | None) -> Sizing | None:
        self.findings.solves += 1
        self.findings.failures += sizing is None
        return sizing

    def _split(self, children: Sequence[Choices], columns: tuple[Column, ...]) -> Findings:
        bound = self.findings.bound
        self.findings.children = [
            Node(choices, bound, columns, self.active_set, self.memory, self.sizes) for choices in children
        ]
        return self.findings

    def _give_up(self, columns: Sequence[Column]) -> Findings:
        """Nothing is proven by failing: the node is tried again, or keeps the bound that it has."""
        if self.node.tolerance_scale > FINEST_TOLERANCE_SCALE:
            again = Node(
                self.node.choices,
                self.findings.bound,
                tuple(columns),
                self.active_set,
                tolerance_scale=self.node.tolerance_scale / 100,
            )
            self.findings.children = [again]
        return self.findings


def plan_rules(subproblem: Subproblem, columns: Sequence[Column]) -> Rules:
    return rules_for(subproblem.problem, plan_choices(subproblem.problem, [column.candidate for column in columns]))
