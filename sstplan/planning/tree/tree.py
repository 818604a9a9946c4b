"""The branch-and-bound tree: open nodes go to the workers best bound first, and are pruned against the incumbent.

Results are taken in the order in which nodes were sent, so a search with the same number of workers repeats exactly.
"""

import heapq
import itertools
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sstplan.arrays import Floats
from sstplan.parallel.threads import even_runs
from sstplan.parallel.workers import Task, Workers
from sstplan.planning.model.problem import Column
from sstplan.planning.model.rules import Choices, root_choices, rules_for
from sstplan.planning.pricing.bound import first_bound
from sstplan.planning.pricing.pricer import Memory
from sstplan.planning.pricing.strategy_search import Job, Verdict
from sstplan.planning.subproblem.active_set import ActiveSet
from sstplan.planning.subproblem.solve import Subproblem, members_of
from sstplan.planning.tree.exploration import explore, price_jobs
from sstplan.planning.tree.node import (
    Findings,
    Incumbent,
    Node,
    Proof,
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


@dataclass
class Effort:
    """What all trees of a search have done."""

    nodes: int = 0
    solves: int = 0
    failures: int = 0


def price_on_workers(workers: Workers, choices: Choices, jobs: Sequence[Job]) -> list[Verdict]:
    """Return the jobs' verdicts. The workers' context must have the problem."""
    steps, kind = jobs[0].price[0].size, workers.context.problem.kind
    ordered = sorted(jobs, key=lambda job: kind[job.candidate])
    wanted = max(-(-len(jobs) * steps // PRICING_TASK_STEPS), 2 * (steps >= SHARED_STEPS))
    tasks = [(choices, ordered[rows]) for rows in even_runs(len(jobs), wanted)]
    light = len(tasks) < FEWEST_PROCESS_TASKS or steps >= min(LONG_JOB_STEPS, SHARED_STEPS * workers.threads)
    parts = (workers.map_light if light else workers.map)(price_jobs, tasks)
    return [verdict for part in parts for verdict in part]


class Tree:
    def __init__(
        self,
        subproblem: Subproblem,
        gap: float,
        workers: Workers,
        show: Callable[["Tree"], None],
        effort: Effort,
        keeps_proofs: bool = False,
    ) -> None:
        """`show` is called whenever the tree has changed. If it `keeps_proofs`, its bound can be carried elsewhere."""
        self.subproblem = subproblem
        self.gap = gap
        self.workers = workers
        self.show = show
        self.effort = effort
        self.keeps_proofs = keeps_proofs
        problem, system = subproblem.problem, subproblem.problem.system
        subproblem.team, system.threads = workers.team, workers.threads
        self.incumbent: Incumbent | None = None
        self.settled = np.inf
        """The least bound of the nodes that are done with."""
        self.nodes = 0
        """How many of its own have been explored."""
        self.tried: frozenset[tuple[Column, ...]] = frozenset()
        self.waiting: list[tuple[float, int, Node]] = []
        self.running: deque[tuple[Node, Task[Findings]]] = deque()
        self.here: Node | None = None
        self.settled_proofs: list[Proof | None] = []
        """Those of the nodes that are done with. None stands for one that is not known."""
        self.root_proof: Proof | None = None
        self.root_bound = -np.inf
        self.root_memory: Memory = {}
        """The last pricing of a node that allowed every strategy."""
        self._order = itertools.count()

        choices, active_set = root_choices(problem), ActiveSet.first(system, subproblem.baseline)
        rules = rules_for(problem, choices)
        if not rules.needs_units:
            self.incumbent = Incumbent(subproblem.without_storage(plan_rules(subproblem, ())), active_set)
        if problem.candidates:
            self.push(Node(choices, first_bound(problem, rules), (), active_set))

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

    @property
    def nodes_to_do(self) -> int:
        cutoff = self.target.cutoff
        return sum(node.bound < cutoff for node in self.open_nodes)

    @property
    def proofs(self) -> list[Proof] | None:
        """Proofs whose choices together hold every plan, or None if some are not known."""
        found = [*self.settled_proofs, *(node.proof for node in self.open_nodes)]
        return list({id(each): each for each in found if each}.values()) if all(found) else None

    def start_from(self, earlier: "Tree", guide: ActiveSet | None) -> None:
        """Let the root begin with another tree's best plan, or with the strategies nearest to it.

        `guide` is that tree's active set, if it is on the same days. Prices from too narrow a set would make many
        candidates seem to pay, so without a guide the set is tried with a rough dispatch of that plan.
        """
        if earlier.incumbent is None or not self.waiting:
            return
        sizing, before, problem = earlier.incumbent.sizing, earlier.subproblem.problem, self.subproblem.problem
        numbers, sizes = {each.place: number for number, each in enumerate(problem.candidates)}, dict[Column, Floats]()
        for (candidate, row), size in zip(sizing.columns, sizing.sizes, strict=True):
            if (number := numbers.get(before.candidates[candidate].place)) is not None:
                sizes[Column(number, problem.grid(number).nearest(before.grid(candidate).levels[row]))] = size
        promise = max(earlier.subproblem.baseline_cost - sizing.cost, 0) / 2
        root, table = self.waiting[0][2], np.reshape(list(sizes.values()), (-1, 2))
        if guide is None:
            active_set = self.subproblem.roughly(members_of(problem, list(sizes)), table, 0.0, root.active_set)[1]
        else:
            active_set = root.active_set.with_those_of(guide)
        energies = {column: float(size[0]) for column, size in sizes.items()}
        self.waiting.clear()
        self.push(replace(root, columns=tuple(sizes), active_set=active_set, sizes=energies, promise=promise))

    def push(self, node: Node) -> None:
        heapq.heappush(self.waiting, (node.bound, -next(self._order), node))

    def search(self, first_plan_only: bool = False) -> None:
        """Run until the gap is proven or no node is left, or only until a node has been explored and there is a plan.

        An interruption at any point leaves the bound valid.
        """
        self.workers.share(self.subproblem)
        self.show(self)
        while self.running or (self.waiting and self.waiting[0][0] < self.target.cutoff):
            if first_plan_only and self.nodes and self.incumbent and not self.running:
                return
            if not self.running and (len(self.waiting) == 1 or first_plan_only or self._one_at_a_time):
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
            self.show(self)

    @property
    def _one_at_a_time(self) -> bool:
        """If a node has work for all workers. They then share its memory, and explore no node in vain."""
        (scenarios, steps), count = self.subproblem.problem.calendar.shape, self.workers.count
        work = scenarios * steps * max(self.subproblem.system.constraints.buses / SHARED_BUSES, 1)
        large = work >= SHARED_STEPS * count and self.subproblem.solver == "auto"
        return count == 1 or (large and self.subproblem.team.size >= count)

    def _explore_here(self) -> None:
        """The node keeps the workers busy with its subproblems and pricing, and shows its progress as it goes."""
        self.here = node = self.waiting[0][2]
        heapq.heappop(self.waiting)
        self._absorb(node, explore(self.subproblem, node, self.target, self.tried, self.price, self._glimpse))
        self.here = None

    def price(self, choices: Choices, jobs: Sequence[Job]) -> list[Verdict]:
        return price_on_workers(self.workers, choices, jobs)

    def _glimpse(self, findings: Findings) -> None:
        self._consider(findings.incumbent)
        assert self.here is not None
        self.here = replace(self.here, bound=findings.bound, columns=findings.columns)
        self.show(self)

    def _consider(self, incumbent: Incumbent | None) -> None:
        if incumbent is not None and incumbent.sizing.cost < self.target.cost:
            self.incumbent = incumbent

    def _absorb(self, node: Node, findings: Findings) -> None:
        self._consider(findings.incumbent)
        for child in findings.children:
            self.push(child if self.keeps_proofs else replace(child, proof=None))
        if not findings.children:
            self.settled = min(self.settled, findings.bound)
            if self.keeps_proofs and findings.bound < np.inf:
                self.settled_proofs.append(findings.proof)
        if not self.nodes:
            self.root_memory, self.root_proof, self.root_bound = findings.memory, findings.proof, findings.bound
        self.tried |= findings.tried
        self.nodes += 1
        self.effort.nodes += 1
        self.effort.solves += findings.solves
        self.effort.failures += findings.failures
