"""The search's one loop: solve on aggregated time, evaluate on all of it, bound, and refine."""

import math
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Literal

from sstplan.errors import InputError, SolverError
from sstplan.parallel.workers import Workers
from sstplan.planning import checkpoint
from sstplan.planning.aggregation import counted_wear
from sstplan.planning.aggregation.bound import bounds_on_years
from sstplan.planning.aggregation.sequence import Aggregation
from sstplan.planning.design import Design
from sstplan.planning.estimate import most_stages
from sstplan.planning.evaluation.baselines import Baselines
from sstplan.planning.evaluation.evaluate import Evaluation
from sstplan.planning.machine_code import load_kernels
from sstplan.planning.margins.summary import Margins, margins_of
from sstplan.planning.model.backup import needed_mw
from sstplan.planning.options import Options
from sstplan.planning.timeline import Timeline
from sstplan.planning.tree.node import Target
from sstplan.planning.tree.parting import parted
from sstplan.planning.tree.securing import secured, unwatched_outages
from sstplan.planning.tree.tree import Effort, Progress, Tree, relative_gap
from sstplan.progress import gap_bar
from sstplan.stopping import checking, noting_interrupts
from sstplan.study.planning.study import Study

Status = Literal["optimal", "time_limit", "interrupted", "stalled"]
Phase = Callable[[str], object]

GUIDE_GAP = 0.01
"""A tree that only guides the next one is searched no closer than this."""
TREE_SHARE, STAGES_SHARE, DISPATCH_SHARE = 0.4, 0.55, 0.05
"""The shares of the gap that are allowed to a tree on stages, to the stages' own error and to each year's solver."""
ROUNDED_TREE_SHARE = 0.7
"""That of a tree on single years, which leaves room only for the rounding of its pools."""


@dataclass(frozen=True, eq=False)
class Found:
    best: Evaluation
    status: Status
    lower_bound: float
    sampled: bool
    """Whether the search was stopped before it had run any plan on more than a sample of the days."""
    wear_is_guessed: bool
    """Whether it was stopped before the wear of a cycle was settled."""
    short_of_memory: bool
    """Whether it ended above its gap because finer stages would not fit the machine."""
    stages: int
    """Into how many the years were taken for the last sizing."""
    margins: Margins
    unexpanded: Baselines | None
    """The study with nothing new at all. A study with expansions lacks it if that is infeasible, or after a stop."""
    trace: list[Progress]
    effort: Effort
    workers: int
    checkpoint_fault: str | None


class _TimeUp(Exception):
    pass


def search(
    study: Study, options: Options, show: Callable[[Progress], None] = lambda _: None, phase: Phase = str
) -> Found:
    """Return the best plan and its bound. `phase` is told in words what starts, where there is no `Progress`."""
    saved: Mapping[str, Any] | None = None
    if options.resume and options.checkpoint is not None:
        saved = checkpoint.read_checkpoint(options.checkpoint, study.fingerprint, options.gap)
    study, aggregation, saved = checkpoint.starting_point(study, saved, options.gap)
    warm_up = load_kernels if study.candidates else int
    with noting_interrupts():
        warm_up()  # Before the clock starts, and before any worker would compile too.
    with Workers(options.workers, options.scheduler, warm_up) as workers:
        workers.phase = phase
        searching = _Search(study, aggregation, options, workers, show)
        found = searching.run(saved)
    vars(searching).clear()  # Its trees refer back to it, and would be kept until the garbage is next collected.
    return found


class _Search:
    def __init__(
        self,
        study: Study,
        aggregation: Aggregation,
        options: Options,
        workers: Workers,
        show: Callable[[Progress], None],
    ) -> None:
        self.options = options
        self.workers = workers
        self.show = show
        self.began = time.monotonic()
        self.timeline = Timeline(study, options, workers)
        self.aggregation = aggregation
        self.saver = checkpoint.Saver(options.checkpoint, options.gap, study, aggregation)
        self.effort = Effort()
        self.trace: list[Progress] = []
        self.tree: Tree | None = None
        """The latest tree that has a plan. It gives way to the next only once that has one with storage, or is done."""
        self.searched = aggregation
        """The aggregation that this tree is on."""
        self.first_trees: dict[bool, Tree] = {}
        """The first on all days and the first on a sample, by whether it is sampled. Margins may come from them."""
        self.best: Evaluation | None = None
        """The best plan that has been run on every day of every year."""
        self.bound = -math.inf
        self.short_of_memory = False
        self.unexpanded: Baselines | None = None

    def run(self, saved: Mapping[str, Any] | None) -> Found:
        stopped: Status | None = None
        margins = Margins()
        try:
            with noting_interrupts(), checking(self._check_time):
                self._loop(saved)
                if self.timeline.study.expansions:
                    self.unexpanded = self.timeline.unexpanded()
                if self.options.margins and self.tree:
                    self.workers.phase("Working out what the limits and the other candidates are worth")
                    margins = margins_of(self.tree, self.first_trees.get(False), self.first_trees.get(True))
        except _TimeUp:
            stopped = "time_limit"
        except KeyboardInterrupt:
            if self.tree is None:
                raise
            stopped = "interrupted"
        return self._found(stopped, margins)

    def _loop(self, saved: Mapping[str, Any] | None) -> None:
        """Go on until the gap is met, the study's own time has been searched, or no finer time fits in memory."""
        while True:
            aggregation = self.aggregation
            tree, saved = self._solve(saved), None
            if aggregation.counts_left and not aggregation.sampled:
                settled = self._count_wear(tree)
                self.aggregation = aggregation.after_count(settled)
                if not (settled and aggregation.may_prove):
                    continue
                self.searched = self.saver.aggregation = self.aggregation
            if aggregation.may_prove:
                tree = self._finish(tree)
            if aggregation.exact:
                return self._keep_own_plan(tree, polish=True)
            excess = self._evaluate_and_bound(tree)
            if self._gap <= self.options.gap:
                return None
            if aggregation.sampled and aggregation.counts_left:
                self._count_wear(tree)
            self.aggregation = self._refined(_design(tree), excess)
            if not (aggregation.sampled or aggregation.single_years) and self.aggregation.ends == aggregation.ends:
                self.short_of_memory = True
                return None

    def _refined(self, design: Design, excess: float) -> Aggregation:
        study, retirements = self.timeline.study, [each.last_year for each in design.units if each.last_year]
        most = study.life.years if self.options.scheduler else most_stages(study, len(design.units))
        return self.aggregation.refined(study, excess, retirements, most)

    def _solve(self, saved: Mapping[str, Any] | None) -> Tree:
        """Return a tree on the present aggregation, searched as far as its first plan."""
        aggregation, gap = self.aggregation, self.options.gap
        if aggregation.sampled:
            with suppress(_TimeUp), checking(self._check_deadline):  # Evenly spread days will do for a stopped search.
                self.timeline.choose_sample(aggregation.ends)
        if not aggregation.may_prove:
            gap = max(gap, GUIDE_GAP)
        elif not aggregation.exact:
            gap *= ROUNDED_TREE_SHARE if aggregation.single_years else TREE_SHARE
        approximate = (aggregation.rounded or not aggregation.may_prove) and not aggregation.sampled
        subproblem = self.timeline.subproblem(aggregation.sampled, aggregation.ends, approximate)
        tree = Tree(subproblem, gap, self.workers, self._watch, self.effort, not aggregation.exact)
        if saved is not None:
            checkpoint.restore(tree, saved)
        elif self.tree is not None:
            self.timeline.start(tree, self.tree)
        self.saver.follow(self.timeline.study, aggregation, tree)
        tree.search(first_plan_only=True)
        if tree.incumbent is None:
            raise _no_plan(self.timeline.study, self.effort)
        self.tree, self.searched = tree, aggregation
        self.first_trees.setdefault(aggregation.sampled, tree)
        return tree

    def _finish(self, tree: Tree) -> Tree:
        """Return the tree, or its successor, once its gap is met by a plan that survives every outage."""
        tree.search()
        while pairs := unwatched_outages(tree):
            self.workers.phase("Adding the outages that the best plan would not survive")
            tree = secured(tree, pairs)
            self.timeline.watch(tree.subproblem.problem.study.security.watched)
            self.saver.follow(self.timeline.study, self.aggregation, tree)
            tree.search()
        if tree.incumbent is None:
            raise _no_plan(self.timeline.study, self.effort)
        self.tree = tree
        return tree

    def _count_wear(self, tree: Tree) -> bool:
        """Return whether the tree's plan wears as was assumed. If not, later trees get the wear that was counted."""
        assert tree.incumbent is not None
        last = self.aggregation.counts_left == 1 and not self.timeline.has_sample
        study, change = counted_wear.with_counted_wear(
            self.timeline.study, tree.subproblem.problem, tree.incumbent.sizing, last
        )
        if not (settled := change < counted_wear.SETTLED):
            self.timeline.study = study
        return settled

    def _evaluate_and_bound(self, tree: Tree) -> float:
        """Run the tree's plan in every year, and return the stages' error as a multiple of what the gap allows them."""
        sampled, target = self.aggregation.sampled, replace(tree.target, gap=self.options.gap)
        allowance = target.allowance(target.cost)
        if sampled and (self.aggregation.single_years or not _design(tree).units):
            return 0.0
        if (evaluated := self.timeline.evaluate(tree, sampled, DISPATCH_SHARE * allowance)) is None:
            return 0.0 if sampled else math.inf
        evaluation, cleared = evaluated
        if not sampled:
            self._offer(evaluation)
        self.workers.phase("Proving that no other plan is better")
        bound, own_slack, excess = -math.inf, target.cost - tree.lower_bound, math.inf
        for found in bounds_on_years(tree, evaluation, cleared, allowance):
            bound = max(bound, found)
            excess = (evaluation.cost - bound - own_slack) / (STAGES_SHARE * allowance)
            if not sampled:
                self._offer(evaluation, bound)
            if (sampled and excess <= 1) or self._gap <= self.options.gap:
                break
        return max(excess, 0.0 if sampled else 2.0)

    def _keep_own_plan(self, tree: Tree, polish: bool) -> None:
        """Take the plan and the bound of a tree on the study's own time, which need no evaluation."""
        assert tree.incumbent is not None
        sizing = parted(tree) if polish else tree.incumbent.sizing
        if self.best is None or sizing.cost < self.best.cost:
            self.best = Evaluation.of(tree.subproblem, sizing, self.timeline.shown(sampled=False))
        self._offer(self.best, tree.lower_bound)

    def _offer(self, evaluation: Evaluation, bound: float = -math.inf) -> None:
        if self.best is None or evaluation.cost < self.best.cost:
            self.best = evaluation
        self.bound = min(max(self.bound, bound), self.best.cost)
        self._record(self.bound, self.best.cost, self.best.baselines.cost, 0)

    @property
    def _gap(self) -> float:
        return relative_gap(self.best.cost, self.bound, self.best.baselines.cost) if self.best else math.inf

    def _watch(self, tree: Tree) -> None:
        """Follow a tree as it is searched: keep its plan in case of a stop, save it, and show how far it is."""
        aggregation, target = self.aggregation, tree.target
        if tree.incumbent and (self.tree is None or tree.incumbent.sizing.columns):
            self.tree, self.searched = tree, aggregation
        self.saver.save_if_due()
        if aggregation.exact and not aggregation.counts_left:
            cost = min(target.cost, self.best.cost) if self.best else target.cost
            self._record(min(max(tree.lower_bound, self.bound), cost), cost, target.baseline_cost, tree.nodes_to_do)
        else:
            bar = gap_bar(relative_gap(target.cost, tree.lower_bound, target.baseline_cost), tree.gap)
            self.workers.phase(f"{aggregation.label} {bar} {time.monotonic() - self.began:.0f} s")

    def _record(self, bound: float, cost: float, baseline_cost: float, open_nodes: int) -> None:
        seconds, gap = time.monotonic() - self.began, relative_gap(cost, bound, baseline_cost)
        after_tax = self.timeline.study.finance.after_tax
        self.trace.append(Progress(seconds, after_tax(bound), after_tax(cost), gap, self.effort.nodes, open_nodes))
        self.show(self.trace[-1])

    def _check_deadline(self) -> None:
        if self.options.time_limit is not None and time.monotonic() - self.began >= self.options.time_limit:
            raise _TimeUp

    def _check_time(self) -> None:
        if self.tree is not None:
            self._check_deadline()

    def _found(self, stopped: Status | None, margins: Margins) -> Found:
        unfinished = stopped is not None or self.best is None
        sampled = self._gap > self.options.gap and unfinished and self._salvage()
        assert self.best is not None
        status: Status = "optimal" if self._gap <= self.options.gap and not sampled else stopped or "stalled"
        if status != "optimal":
            self.saver.save()
        return Found(
            best=self.best,
            status=status,
            lower_bound=self.bound,
            sampled=sampled,
            wear_is_guessed=bool(self.searched.counts_left),
            short_of_memory=self.short_of_memory,
            stages=len(self.searched.ends),
            margins=margins,
            unexpanded=self.unexpanded if self.timeline.study.expansions else self.best.baselines,
            trace=self.trace,
            effort=self.effort,
            workers=self.workers.count,
            checkpoint_fault=self.saver.fault,
        )

    def _salvage(self) -> bool:
        """Make a checked plan of a stopped search's latest tree. Return whether it was run on only a sample of days."""
        assert self.tree is not None
        tree, self.show = self.tree, lambda _: None
        if self.searched.exact and not self.searched.counts_left and not unwatched_outages(tree):
            self._keep_own_plan(tree, polish=False)
        if self.best is not None:
            return False
        self.workers.phase("Checking the best plan so far")
        sampled, target = self.timeline.has_sample, Target(tree.target.baseline_cost, tree.target.cost, GUIDE_GAP)
        if (evaluated := self.timeline.evaluate(tree, sampled, target.allowance(target.cost))) is None:
            raise SolverError("The search was stopped before any solver could run its plan. Add --resume to go on.")
        self._offer(evaluated[0], self.timeline.least_cost(evaluated[0]))
        return sampled


def _design(tree: Tree) -> Design:
    assert tree.incumbent is not None
    return Design.of(tree.subproblem.problem, tree.incumbent.sizing)


def _no_plan(study: Study, effort: Effort) -> Exception:
    if study.backup and not effort.failures:
        return InputError(
            f"{study.source}: backup: no plan can serve {needed_mw(study).max():.4g} MW at its peak, for "
            f"{study.backup.hours:g} h from any moment of every year. Lower hours or demand_share, or allow more "
            "storage: technologies, build year 1, sizes, the budget, and an import limit that lets it recharge."
        )
    if study.firm and study.firm.min_power_mw and not effort.failures:
        return InputError(
            f"{study.source}: storage.firm.min_power_mw: no plan has {study.firm.min_power_mw:g} MW of firm power in "
            "every year. Lower it, or ease the limits on sizes, the budget or the markets' export_limit_mw."
        )
    return SolverError("No solver could dispatch the fixed units. Try another with --solver.")
