"""A whole search: the baseline, the windows, the tree, and what the final prices tell."""

import math
import time
import typing
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np

from sstplan.errors import InputError, SolverError, suggest
from sstplan.parallel.workers import Workers
from sstplan.planning.machine_code import load_kernels
from sstplan.planning.margins import break_even, shadow_prices
from sstplan.planning.margins.shadow_prices import ShadowPrice
from sstplan.planning.model.problem import Problem
from sstplan.planning.model.system import System
from sstplan.planning.model.unit import CHARGE, DISCHARGE
from sstplan.planning.subproblem.baseline import solve_baseline
from sstplan.planning.subproblem.diagnosis import refuse_unlimited_profit
from sstplan.planning.subproblem.solution import Sizing
from sstplan.planning.subproblem.solve import CHAINS, SolverName, Subproblem
from sstplan.planning.tree import checkpoint
from sstplan.planning.tree.node import Incumbent, plan_rules
from sstplan.planning.tree.tree import Progress, Tree, relative_gap
from sstplan.planning.windows import derive_windows
from sstplan.solvers import ipopt
from sstplan.study.planning.scenarios import Scenarios
from sstplan.study.planning.study import Study

Status = Literal["optimal", "time_limit", "interrupted", "stalled"]

CHECKPOINT_SECONDS = 5.0
MOST_WORKERS = 1024
TIE_BREAK = 1e-4
"""The share of a typical price that is put on throughput, to part charging from discharging where that is free."""


@dataclass(frozen=True)
class Options:
    gap: float = 1e-3
    workers: int | None = None
    time_limit: float | None = None
    solver: SolverName = "auto"
    scheduler: str | None = None
    checkpoint: Path | None = None
    resume: bool = False
    margins: bool = True
    """Whether to work out break-even costs and the worth of limits."""

    def __post_init__(self) -> None:
        if not 0 <= self.gap < 1:
            raise InputError(f"gap: {self.gap:g} must be at least 0 and below 1. It is a fraction: 0.01 is 1 %.")
        if self.workers is not None and not 1 <= self.workers <= MOST_WORKERS:
            raise InputError(
                f"workers: {self.workers} must be from 1 to {MOST_WORKERS}. Leave it out to use every core."
            )
        if self.time_limit is not None and not self.time_limit >= 0:
            raise InputError(f"time limit: {self.time_limit:g} is not a number of seconds. Give 0 or more.")
        if self.solver not in CHAINS:
            raise InputError(
                f"solver: there is no '{self.solver}'. {suggest(self.solver, typing.get_args(SolverName))}"
            )
        if self.resume and self.checkpoint is None:
            raise InputError("resume: there is no checkpoint to resume from. Give its path.")
        if self.solver == "ipopt":
            ipopt.require()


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


def search(study: Study, options: Options, show: Callable[[Progress], None] = lambda _: None) -> Found:
    saved = None
    if options.resume and options.checkpoint is not None:
        saved = checkpoint.read_checkpoint(options.checkpoint, study.fingerprint, options.gap)
        study = replace(study, windows=checkpoint.saved_windows(saved))
    warm_up = load_kernels if study.candidates else int
    warm_up()  # Before the clock starts, and before any worker would compile too.
    began = time.monotonic()
    with Workers(options.workers, options.scheduler, warm_up) as workers:
        subproblem = prepare(study, options.solver, workers)
        tree = Tree(subproblem, options.gap, workers, show, began)
        if saved is not None:
            checkpoint.restore(tree, saved)
        saver = checkpoint.Saver(options.checkpoint, tree)
        stopped = _run(tree, saver, began + (math.inf if options.time_limit is None else options.time_limit))
        if tree.incumbent is None:
            raise SolverError("No solver could dispatch the fixed units. Try another with --solver.")
        found = Found(subproblem, stopped or "stalled", tree.incumbent.sizing, tree.lower_bound, tree, workers.count)
        if relative_gap(found.sizing.cost, found.lower_bound, subproblem.baseline_cost) <= options.gap:
            found.status = "optimal"
        if found.status != "optimal":
            saver.save()
        found.checkpoint_fault = saver.fault
        if stopped is None:
            with suppress(KeyboardInterrupt, _TimeUp):
                _part_directions(found, tree.incumbent)
                if options.margins:
                    _add_margins(found, tree.incumbent)
    return found


def prepare(study: Study, solver: SolverName, workers: Workers) -> Subproblem:
    system = System(Scenarios.of(study))
    baseline = solve_baseline(system, CHAINS[solver], workers)
    refuse_unlimited_profit(system, baseline)
    windows = study.windows or derive_windows(system, study, baseline.price)
    return Subproblem(Problem(system, replace(study, windows=windows)), baseline, solver)


def _run(tree: Tree, saver: checkpoint.Saver, deadline: float) -> Status | None:
    """Search, saving as it goes. Returns why it was stopped, if it was."""
    show, last_saved = tree.show, time.monotonic()

    def pulse() -> None:
        if tree.incumbent is not None and time.monotonic() >= deadline:
            raise _TimeUp

    def show_and_save(progress: Progress) -> None:
        nonlocal last_saved
        if time.monotonic() - last_saved >= CHECKPOINT_SECONDS:
            saver.save()
            last_saved = time.monotonic()
        show(progress)

    tree.show, tree.subproblem.pulse, tree.workers.pulse = show_and_save, pulse, pulse
    try:
        tree.search()
    except _TimeUp:
        return "time_limit"
    except KeyboardInterrupt:
        if tree.incumbent is None:
            raise
        return "interrupted"
    return None


def overlap_mwh(subproblem: Subproblem, sizing: Sizing) -> float:
    """The energy per day that is charged and discharged at once; 0 if that is only rounding."""
    weight = subproblem.problem.system.weight
    both = float(weight @ np.minimum(sizing.variable(CHARGE), sizing.variable(DISCHARGE)).sum(axis=(1, 2)))
    return both if both > 2e-4 * sizing.sizes[:, 0].sum() else 0.0


def _part_directions(found: Found, incumbent: Incumbent) -> None:
    """Where energy is worth nothing, an interior-point method charges and discharges at once for no reason."""
    subproblem, sizing, target = found.subproblem, found.sizing, found.tree.target
    if not overlap_mwh(subproblem, sizing):
        return
    rules = plan_rules(subproblem, sizing.columns)
    parted = subproblem.solve_feasibly(
        sizing.columns, rules, incumbent.active_set, 0.0, throughput_price=TIE_BREAK * subproblem.price_unit
    )[0]
    if parted is not None and parted.cost <= max(
        sizing.cost, found.lower_bound + 0.9995 * target.allowance(parted.cost)
    ):
        # Both solve the same problem, so the prices found without the charge on throughput hold for either.
        clearing = replace(sizing.clearing, output=parted.clearing.output, level=parted.clearing.level)
        found.sizing = replace(
            parted, clearing=clearing, rule_prices=sizing.rule_prices, ratio_prices=sizing.ratio_prices
        )
        found.lower_bound = min(found.lower_bound, parted.cost)


def _add_margins(found: Found, incumbent: Incumbent) -> None:
    subproblem, tree, sizing = found.subproblem, found.tree, incumbent.sizing
    problem, price = subproblem.problem, sizing.clearing.price
    found.shadow_prices = shadow_prices.limit_prices(subproblem, incumbent)
    caps = shadow_prices.cap_prices(subproblem, incumbent, found.shadow_prices)
    found.entries, memory = break_even.entry_costs(subproblem, incumbent, caps, tree.root_memory, tree.price)
    found.shadow_prices += shadow_prices.site_price(subproblem, incumbent, found.entries, memory)
    if sizing.columns:
        largest = sizing.columns[int(sizing.sizes[:, 0].argmax())]
        found.surface = break_even.profit_surface(problem, price, largest)
        built = {problem.candidates[column.candidate].technology.name for column in sizing.columns}
        losers = {entry.technology: entry for entry in reversed(found.entries) if entry.technology not in built}
        found.property_gains = break_even.property_gains(
            problem, price, problem.candidates[largest.candidate].technology, list(losers.values())
        )
