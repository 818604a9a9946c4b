"""A whole search: the baseline, the windows, the tree, and what the final prices tell."""

import math
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from sstplan.errors import InputError, SolverError
from sstplan.parallel.workers import Workers
from sstplan.planning.aggregation import counted_wear, stages
from sstplan.planning.machine_code import load_kernels
from sstplan.planning.margins import break_even, shadow_prices
from sstplan.planning.margins.shadow_prices import ShadowPrice
from sstplan.planning.model.problem import Problem
from sstplan.planning.model.system import System
from sstplan.planning.model.unit import CHARGE, DISCHARGE
from sstplan.planning.options import Options
from sstplan.planning.subproblem.active_set import ActiveSet
from sstplan.planning.subproblem.contingencies import Pairs, broken_pairs, secure_baseline, widened_baseline
from sstplan.planning.subproblem.diagnosis import refuse_unlimited_profit
from sstplan.planning.subproblem.dispatcher import TIE_BREAK, SolverName
from sstplan.planning.subproblem.solution import Sizing
from sstplan.planning.subproblem.solve import Subproblem
from sstplan.planning.tree import checkpoint
from sstplan.planning.tree.branching import holdings_of
from sstplan.planning.tree.exploration import NEGLIGIBLE_COST, SOLVER_GAP, leverage
from sstplan.planning.tree.node import Incumbent, plan_rules
from sstplan.planning.tree.tree import Progress, Tree, relative_gap
from sstplan.planning.windows import derive_windows
from sstplan.progress import gap_bar
from sstplan.stopping import checking
from sstplan.study.planning.scenarios import Scenarios
from sstplan.study.planning.study import Study

Status = Literal["optimal", "time_limit", "interrupted", "stalled"]
Phase = Callable[[str], object]

CHECKPOINT_SECONDS = 5.0
STAGED_FROM, LONG_STAGES_FROM = 30_000, 200_000
"""Steps in all scenarios times build years, from which a search starts with years taken together, and with more."""
STAGE_YEARS = (4, 2)
STAGE_GAP = 0.4
"""Of the gap asked for. The rest is for what single years add."""
ROUGH_GAP, SETTLED_WEAR, MOST_COUNTS = 0.01, 0.02, 3
ROUGH_SHARE, LONGEST_STAGE = 0.5, 5
"""A first search within this share of the gap, on stages of at most so many years, may need no finer one."""


@dataclass(eq=False)
class Found:
    subproblem: Subproblem
    status: Status
    sizing: Sizing
    lower_bound: float
    tree: Tree
    workers: int
    entries: list[break_even.Entry] = field(default_factory=list)
    shadow_prices: list[ShadowPrice] = field(default_factory=list)
    property_gains: dict[str, dict[str, float]] = field(default_factory=dict)
    checkpoint_fault: str | None = None
    surface: list[tuple[float, float, float]] = field(default_factory=list)


class _TimeUp(Exception):
    pass


def search(
    study: Study, options: Options, show: Callable[[Progress], None] = lambda _: None, phase: Phase = str
) -> Found:
    """`phase` is told in words what starts, where there is no `Progress` to show."""
    saved = None
    if options.resume and options.checkpoint is not None:
        saved = checkpoint.read_checkpoint(options.checkpoint, study.fingerprint, options.gap)
        study = checkpoint.as_searched(study, saved)
    warm_up = load_kernels if study.candidates else int
    warm_up()  # Before the clock starts, and before any worker would compile too.
    with Workers(options.workers, options.scheduler, warm_up) as workers:
        return _Search(options, workers, show, phase).run(study, saved)


def prepare(study: Study, solver: SolverName, workers: Workers, scenarios: Scenarios | None = None) -> Subproblem:
    workers.phase("Solving without storage")
    system, baseline = secure_baseline(System(scenarios or Scenarios.of(study)), solver, workers)
    study = study.watching(system.scenarios.study.security.watched)
    refuse_unlimited_profit(system, baseline)
    if not study.windows:
        workers.phase("Choosing the hours in which to cycle")
    windows = study.windows or derive_windows(system, study, baseline.price)
    return Subproblem(Problem(system, replace(study, windows=windows)), baseline, solver)


class _Search:
    def __init__(self, options: Options, workers: Workers, show: Callable[[Progress], None], phase: Phase) -> None:
        self.phase = workers.phase = phase
        self.options, self.workers, self.show, self.began = options, workers, show, time.monotonic()
        self.deadline = self.began + (math.inf if options.time_limit is None else options.time_limit)
        self.stopped: Status | None = None
        self.staged: Tree | None = None
        """The latest search with years taken together."""

    def run(self, study: Study, saved: Mapping[str, Any] | None) -> Found:
        options = self.options
        if study.yearly and not study.windows:
            study = self._with_counted_wear(study)
        tree = Tree(prepare(study, options.solver, self.workers), options.gap, self.workers, self.show, self.began)
        saver = checkpoint.Saver(options.checkpoint, tree)
        if saved is not None:
            checkpoint.restore(tree, saved)
        elif tree.waiting:
            self._start_in_stages(tree)
        self._explore(tree, saver)
        while tree.incumbent and (pairs := broken_pairs(tree.subproblem.system, tree.incumbent.sizing.clearing)):
            self.phase("Adding the outages that the best plan would not survive")
            saver.tree = tree = self._secured(tree, pairs)
            self._explore(tree, saver)
        subproblem = tree.subproblem
        if tree.incumbent is None:
            raise _no_plan(study, tree)
        found = Found(
            subproblem, self.stopped or "stalled", tree.incumbent.sizing, tree.lower_bound, tree, self.workers.count
        )
        if relative_gap(found.sizing.cost, found.lower_bound, subproblem.baseline_cost) <= options.gap:
            found.status = "optimal"
        if found.status != "optimal":
            saver.save()
        found.checkpoint_fault = saver.fault
        if self.stopped is None:
            with suppress(KeyboardInterrupt, _TimeUp):
                self.phase("Working out what the limits and the other candidates are worth")
                _part_directions(found, tree.incumbent)
                if options.margins:
                    carried = tree.incumbent.parted or not tree.incumbent.sizing.columns
                    _add_margins(found, self.staged if carried and self.staged else tree)
        return found

    def _secured(self, before: Tree, pairs: Pairs) -> Tree:
        """A tree that watches every outage that the best plan's units can break. The bound holds with more limits."""
        assert before.incumbent is not None
        subproblem, plan = before.subproblem, before.incumbent.sizing
        sizes, allowance = (
            dict(zip(plan.columns, plan.sizes[:, 0].tolist(), strict=True)),
            before.target.allowance(plan.cost) / leverage(subproblem, plan),
        )
        columns, active_set, sizing = plan.columns, before.incumbent.active_set, None
        while pairs or (sizing and sizing.columns != columns):
            system, study = subproblem.system.watching(pairs), subproblem.problem.study.watching(pairs)
            subproblem = Subproblem(
                Problem(system, study), widened_baseline(system, subproblem.baseline), subproblem.solver
            )
            subproblem.team, rules = self.workers.team, plan_rules(subproblem, columns)
            added = ((0, 0), (0, 0), (0, len(system.constraints.lower) - active_set.watched.shape[2]))
            active_set = ActiveSet(active_set.free, np.pad(active_set.watched, added, constant_values=True))
            sizing, active_set = subproblem.solve_feasibly(columns, rules, active_set, SOLVER_GAP * allowance, sizes)
            pairs = broken_pairs(system, sizing.clearing) if sizing else []
            if sizing and not pairs:
                used = holdings_of(subproblem.problem, sizing, NEGLIGIBLE_COST * allowance)
                columns = tuple(each for each in columns if each in used or rules.least[each.candidate, 0])
        tree = Tree(subproblem, before.gap, self.workers, self.show, self.began)
        tree.nodes, tree.solves, tree.failures, tree.trace = before.nodes, before.solves, before.failures, before.trace
        tree.root_memory, root = before.root_memory, tree.waiting.pop()[2]
        tree.push(replace(root, bound=before.lower_bound, columns=plan.columns, sizes=sizes, active_set=active_set))
        if sizing and not sizing.broken and sizing.cost < tree.target.cost:
            tree.incumbent = Incumbent(sizing, active_set)
        return tree

    def _with_counted_wear(self, study: Study) -> Study:
        """Plan on a few mean years, count the cycles, and repeat until the count is that which was planned with."""
        study, subproblem = counted_wear.with_first_guess(study), None
        for _ in range(MOST_COUNTS if any(map(counted_wear.depends_on_depth, study.technologies.values())) else 0):
            if subproblem is None:
                subproblem = self._in_stages(study, _few(study))
            subproblem = Subproblem(Problem(subproblem.system, study), subproblem.baseline, subproblem.solver)
            tree = self._search_staged(
                subproblem, max(self.options.gap, ROUGH_GAP), "Counting how the batteries would cycle"
            )
            if tree.incumbent is None or self.stopped:
                break
            counted, change = counted_wear.with_counted_wear(study, subproblem.problem, tree.incumbent.sizing)
            if change >= SETTLED_WEAR or not self._may_suffice(tree):
                study = counted
            if change < SETTLED_WEAR:
                break
        return study

    def _may_suffice(self, rough: Tree) -> bool:
        """Whether a search on a few stages is near enough to the gap asked for to be carried over as it is."""
        gap = self.options.gap
        short = _few(rough.subproblem.problem.study) <= LONGEST_STAGE
        return short and gap >= ROUGH_GAP and rough.trace[-1].gap <= ROUGH_SHARE * gap

    def _in_stages(self, study: Study, longest: int) -> Subproblem:
        scenarios = Scenarios.of(study).in_stages(stages.stage_ends(study, longest))
        return prepare(study, self.options.solver, self.workers, scenarios)

    def _search_staged(self, subproblem: Subproblem, gap: float, label: str) -> Tree:
        def show(state: Progress) -> None:
            self.phase(f"{label} {gap_bar(state.gap, gap)} {state.seconds:.0f} s")

        tree = Tree(subproblem, gap, self.workers, show, self.began)
        if self.staged is not None:
            stages.start_from(tree, self.staged)
        self._explore(tree, checkpoint.Saver(None, tree))
        if self.stopped and self.staged is not None:
            stages.adopt_plan(tree, self.staged)
        self.staged = tree
        return tree

    def _start_in_stages(self, tree: Tree) -> None:
        """A large search often ends here. A small one only takes its first columns from the count of wear."""
        study, system = tree.subproblem.problem.study, tree.subproblem.system
        lengths = [each for each in STAGE_YEARS if len(stages.stage_ends(study, each)) <= 0.6 * study.life.years]
        work = len(system.weight) * system.steps * len(stages.stage_ends(study, study.life.years))
        lengths = lengths[-1:] if work < LONG_STAGES_FROM else lengths
        if study.security.outages or not (lengths and study.linked and work >= STAGED_FROM):
            if self.staged is not None:
                stages.start_from(tree, self.staged)
            self.staged = None
            return
        if self.staged is None:
            self._search_staged(
                self._in_stages(study, _few(study)), max(tree.gap, ROUGH_GAP), "Sizing for an average year"
            )
        assert self.staged is not None
        current = self.staged.subproblem.problem.study.technologies == study.technologies
        if current and self._may_suffice(self.staged) and self._carry(self.staged, tree):
            return
        for length in lengths:
            label = f"Sizing with up to {length} years taken together"
            before, staged = (
                self.staged,
                self._search_staged(self._in_stages(study, length), STAGE_GAP * tree.gap, label),
            )
            hopeless = (
                before and staged.incumbent and stages.blur(before, staged) > tree.target.allowance(staged.target.cost)
            )
            if hopeless and length != lengths[-1] and not self.stopped:
                continue
            if self._carry(staged, tree):
                return

    def _carry(self, staged: Tree, tree: Tree) -> bool:
        """Whether that ends the search."""
        try:
            stages.carry_plan(staged, tree)
            if not self.stopped:
                self.phase("Proving that no other plan is better")
                stages.carry_bounds(staged, tree)
        except KeyboardInterrupt:
            self.stopped = "interrupted"
        tree.nodes, tree.solves = staged.nodes, tree.solves + staged.solves
        return bool(self.stopped) or tree.lower_bound >= tree.target.cutoff

    def _explore(self, tree: Tree, saver: checkpoint.Saver) -> None:
        """Search, saving as it goes, until it is done or stopped."""
        show, last_saved = tree.show, time.monotonic()

        def pulse() -> None:
            if tree.incumbent is not None and time.monotonic() >= self.deadline:
                raise _TimeUp

        def show_and_save(progress: Progress) -> None:
            nonlocal last_saved
            if time.monotonic() - last_saved >= CHECKPOINT_SECONDS:
                saver.save()
                last_saved = time.monotonic()
            show(progress)

        if self.stopped and tree.incumbent is not None:
            tree.record()
            return
        tree.show = show_and_save
        try:
            with checking(pulse):
                tree.search()
        except _TimeUp:
            self.stopped = "time_limit"
        except KeyboardInterrupt:
            if tree.incumbent is None:
                raise
            self.stopped = "interrupted"


def _few(study: Study) -> int:
    """The years in each of the fewest stages that can show how cycles should taper."""
    return -(-study.life.years // (2 if study.discount_rate and study.levels is None else 1))


def _no_plan(study: Study, tree: Tree) -> Exception:
    if study.firm and study.firm.min_power_mw and not tree.failures:
        return InputError(
            f"{study.source}: storage.firm.min_power_mw: no plan has {study.firm.min_power_mw:g} MW of firm power in "
            "every year. Lower it, or ease the limits on sizes, the budget or the markets' export_limit_mw."
        )
    return SolverError("No solver could dispatch the fixed units. Try another with --solver.")


def overlap_mwh(subproblem: Subproblem, sizing: Sizing) -> float:
    """The energy per day that is charged and discharged at once; 0 if that is only rounding."""
    weight = subproblem.problem.system.weight
    both = float(weight @ np.minimum(sizing.variable(CHARGE), sizing.variable(DISCHARGE)).sum(axis=(1, 2)))
    return both if both > 2e-4 * sizing.sizes[:, 0].sum() else 0.0


def _part_directions(found: Found, incumbent: Incumbent) -> None:
    """Where energy is worth nothing, an interior-point method charges and discharges at once for no reason."""
    subproblem, sizing, target = found.subproblem, found.sizing, found.tree.target
    if incumbent.parted or not overlap_mwh(subproblem, sizing):
        return
    rules = plan_rules(subproblem, sizing.columns)
    parted = subproblem.solve_feasibly(
        sizing.columns, rules, incumbent.active_set, 0.0, throughput_price=TIE_BREAK * subproblem.price_unit
    )[0]
    if (
        parted is not None
        and not parted.broken
        and parted.cost <= max(sizing.cost, found.lower_bound + 0.9995 * target.allowance(parted.cost))
    ):
        # Both solve the same problem, so the prices found without the charge on throughput hold for either.
        clearing = replace(sizing.clearing, output=parted.clearing.output, level=parted.clearing.level)
        found.sizing = replace(
            sizing,
            clearing=clearing,
            **{key: getattr(parted, key) for key in ("values", "sizes", "firm", "upkeep", "running_cost", "cost")},
        )
        found.lower_bound = min(found.lower_bound, parted.cost)


def _add_margins(found: Found, tree: Tree) -> None:
    """From the tree that found the plan, which may have years in stages."""
    assert tree.incumbent is not None
    subproblem, incumbent, sizing = tree.subproblem, tree.incumbent, tree.incumbent.sizing
    tree.workers.share(subproblem)
    problem, price = subproblem.problem, sizing.clearing.price
    found.shadow_prices = shadow_prices.limit_prices(subproblem, incumbent)
    caps = shadow_prices.cap_prices(subproblem, incumbent, found.shadow_prices)
    found.entries, memory = break_even.entry_costs(subproblem, incumbent, caps, tree.root_memory, tree.price)
    found.shadow_prices += shadow_prices.site_price(subproblem, incumbent, found.entries, memory)
    if sizing.columns:
        largest = sizing.columns[int(sizing.sizes[:, 0].argmax())]
        found.surface = break_even.profit_surface(problem, sizing, largest, plan_rules(subproblem, sizing.columns))
        built = {problem.candidates[column.candidate].technology.name for column in sizing.columns}
        losers = {entry.technology: entry for entry in reversed(found.entries) if entry.technology not in built}
        found.property_gains = break_even.property_gains(
            problem, price, problem.candidates[largest.candidate].technology, list(losers.values())
        )
