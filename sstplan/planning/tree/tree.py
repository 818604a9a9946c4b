"""The branch-and-bound tree: open nodes go to the workers best bound first, and are pruned against the incumbent.

Results are taken in the order in which nodes were sent, so a search with the same number of workers repeats exactly.
"""

import heapq
import itertools
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sstplan.parallel.threads import even_runs
from sstplan.parallel.workers import Task, Workers
from sstplan.planning.model.problem import Column
from sstplan.planning.model.rules import Choices, root_choices, rules_for
from sstplan.planning.pricing.bound import first_bound
from sstplan.planning.pricing.pricer import Memory
from sstplan.planning.pricing.strategy_search import Job, Verdict
from sstplan.planning.subproblem.active_set import ActiveSet
from sstplan.planning.subproblem.solve import Subproblem
from sstplan.planning.tree.exploration import explore, price_jobs
from sstplan.planning.tree.node import (
    Findings,
    Incumbent,
    Node,
    Target,
    negligible_difference,
    plan_rules,
)

PRICING_TASK_STEPS = 24_000
"""Enough to be worth sending to a worker. Jobs start from each other's prices, so tasks must not vary with workers."""
SHARED_STEPS, SHARED_BUSES = 1_000, 100
"""For each worker, on a network of up to so many buses. A larger one needs fewer steps."""
FEWEST_PROCESS_TASKS = 150
"""Fewer are done before processes would have loaded the subproblem."""
LONG_JOB_STEPS = 8_000
"""From here on a job is so much compiled code that any number of threads can share the interpreter."""


@dataclass(frozen=True)
class Progress:
    """The state of a search. Costs are per day."""

    seconds: float
    lower_bound: float
    cost: float
    """Of the best plan so far."""
    gap: float
    nodes: int
    open_nodes: int


def relative_gap(cost: float, lower_bound: float, baseline_cost: float) -> float:
    """The share of the benefit that a better plan could still add; infinite while there is no benefit to share."""
    if cost - lower_bound < negligible_difference(baseline_cost):
        return 0.0
    return (cost - lower_bound) / abs(baseline_cost - cost) if np.isfinite(cost) and cost != baseline_cost else np.inf


class Tree:
    def __init__(
        self, subproblem: Subproblem, gap: float, workers: Workers, show: Callable[[Progress], None], began: float
    ) -> None:
        self.subproblem, self.gap, self.workers, self.show, self.began = subproblem, gap, workers, show, began
        problem, system = subproblem.problem, subproblem.problem.system
        subproblem.team, system.threads = workers.team, workers.threads
        self.incumbent: Incumbent | None = None
        self.settled = np.inf
        """The least bound of the nodes that are done with."""
        self.nodes = self.solves = self.failures = 0
        self.tried: frozenset[tuple[Column, ...]] = frozenset()
        self.trace: list[Progress] = []
        self.waiting: list[tuple[float, int, Node]] = []
        self.running: deque[tuple[Node, Task[Findings]]] = deque()
        self.here: Node | None = None
        self.leaves: list[Node] = []
        """The nodes that are done with, where their proofs are kept."""
        self.root_memory: Memory = {}
        """The last pricing of a node that allowed every strategy."""
        self._order = itertools.count()

        choices, active_set = root_choices(problem), ActiveSet.first(system, subproblem.baseline)
        rules = rules_for(problem, choices)
        if not rules.needs_units:
            self.incumbent = Incumbent(subproblem.without_storage(plan_rules(subproblem, ())), active_set)
        if problem.candidates:
            self.push(Node(choices, first_bound(problem, rules, subproblem.baseline), (), active_set))

    @property
    def target(self) -> Target:
        return Target(self.subproblem.baseline_cost, self.incumbent.sizing.cost if self.incumbent else np.inf, self.gap)

    @property
    def lower_bound(self) -> float:
        return float(min(self.settled, self.target.cost, *(node.bound for node in self.open_nodes)))

    @property
    def open_nodes(self) -> list[Node]:
        return [
            *([self.here] if self.here else []),
            *(node for node, _ in self.running),
            *(each[2] for each in self.waiting),
        ]

    def push(self, node: Node) -> None:
        heapq.heappush(self.waiting, (node.bound, -next(self._order), node))

    def search(self) -> None:
        """Run until the gap is proven or no node is left. An interruption at any point leaves the bound valid."""
        self.workers.share(self.subproblem)
        self.record()
        while self.running or (self.waiting and self.waiting[0][0] < self.target.cutoff):
            if not self.running and (len(self.waiting) == 1 or self._one_at_a_time):
                self._explore_here()
            else:
                while (
                    self.waiting and len(self.running) < self.workers.count and self.waiting[0][0] < self.target.cutoff
                ):
                    node = self.waiting[0][2]
                    self.running.append((node, self.workers.submit(explore, node, self.target, self.tried)))
                    heapq.heappop(self.waiting)
                node, task = self.running[0]
                self._absorb(
                    node, task.result() if node.bound < self.target.cutoff else Findings(node.bound, proof=node.proof)
                )
                self.running.popleft()
            self.record()

    @property
    def _one_at_a_time(self) -> bool:
        """If a node has work for all workers. They then share its memory, and explore no node in vain."""
        (scenarios, steps), count = self.subproblem.problem.calendar.shape, self.workers.count
        work = scenarios * steps * max(self.subproblem.system.constraints.buses / SHARED_BUSES, 1)
        large = scenarios >= count and work >= SHARED_STEPS * count and self.subproblem.solver == "auto"
        return count == 1 or (large and self.subproblem.team.size >= count)

    def _explore_here(self) -> None:
        """The node keeps the workers busy with its subproblems and pricing, and shows its progress as it goes."""
        self.here = node = self.waiting[0][2]
        heapq.heappop(self.waiting)
        self._absorb(node, explore(self.subproblem, node, self.target, self.tried, self.price, self._glimpse))
        self.here = None

    def price(self, choices: Choices, jobs: Sequence[Job]) -> list[Verdict]:
        steps, ordered = (
            jobs[0].price[0].size,
            sorted(jobs, key=lambda job: self.subproblem.problem.kind[job.candidate]),
        )
        wanted = max(-(-len(jobs) * steps // PRICING_TASK_STEPS), 2 * (steps >= SHARED_STEPS))
        tasks = [(choices, ordered[rows]) for rows in even_runs(len(jobs), wanted)]
        light = len(tasks) < FEWEST_PROCESS_TASKS or steps >= min(LONG_JOB_STEPS, SHARED_STEPS * self.workers.threads)
        parts = (self.workers.map_light if light else self.workers.map)(price_jobs, tasks)
        return [verdict for part in parts for verdict in part]

    def _glimpse(self, findings: Findings) -> None:
        self._consider(findings.incumbent)
        assert self.here is not None
        self.here = replace(self.here, bound=findings.bound, columns=findings.columns)
        self.record()

    def _consider(self, incumbent: Incumbent | None) -> None:
        if incumbent is not None and incumbent.sizing.cost < self.target.cost:
            self.incumbent = incumbent

    def _absorb(self, node: Node, findings: Findings) -> None:
        self._consider(findings.incumbent)
        for child in findings.children:
            self.push(child)
        if not findings.children:
            self.settled = min(self.settled, findings.bound)
            if self.subproblem.system.scenarios.blend is not None and findings.bound < np.inf:
                self.leaves.append(replace(node, bound=findings.bound, columns=findings.columns, proof=findings.proof))
        if not self.nodes:
            self.root_memory = findings.memory
        self.tried |= findings.tried
        self.nodes += 1
        self.solves += findings.solves
        self.failures += findings.failures

    def record(self) -> None:
        cost, bound = self.target.cost, self.lower_bound
        cutoff = self.target.cutoff
        open_nodes = sum(node.bound < cutoff for node in self.open_nodes)
        gap = relative_gap(cost, bound, self.subproblem.baseline_cost)
        self.trace.append(Progress(time.monotonic() - self.began, bound, cost, gap, self.nodes, open_nodes))
        self.show(self.trace[-1])
