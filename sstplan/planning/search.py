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
from sstplan.planning.margins import break_even as margins
from sstplan.planning.margins import shadow_prices as worths
from sstplan.planning.margins.shadow_prices import Worth
from sstplan.planning.model.problem import Problem
from sstplan.planning.model.system import System
from sstplan.planning.subproblem.baseline import solve_baseline
from sstplan.planning.subproblem.diagnosis import refuse_unlimited_profit
from sstplan.planning.subproblem.solution import Operation
from sstplan.planning.subproblem.solve import CHAINS, Master, SolverName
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
    master: Master
    status: Status
    operation: Operation
    lower_bound: float
    tree: Tree
    workers: int
    entries: list[margins.Entry] = field(default_factory=list)
    worths: list[Worth] = field(default_factory=list)
    handicaps: dict[str, dict[str, float]] = field(default_factory=dict)
    surface: list[tuple[float, float, float]] = field(default_factory=list)


class _TimeUp(Exception):
    pass


def search(study: Study, options: Options, show: Callable[[Progress], None] = lambda _: None) -> Found:
    began = time.monotonic()
    saved = None
    if options.resume and options.checkpoint is not None:
        saved = checkpoint.read_checkpoint(options.checkpoint, study.fingerprint, options.gap)
        study = replace(study, windows=checkpoint.saved_windows(saved))
    with Workers(options.workers, options.scheduler) as workers:
        master = prepare(study, options.solver, workers)
        tree = Tree(master, options.gap, workers, show, began)
        if saved is not None:
            checkpoint.restore(tree, saved)
        stopped = _run(tree, options, began + (math.inf if options.time_limit is None else options.time_limit))
        if tree.incumbent is None:
            raise SolverError("No solver could dispatch the fixed units. Try another with --solver.")
        found = Found(master, stopped or "stalled", tree.incumbent.operation, tree.lower_bound, tree, workers.count)
        if relative_gap(found.operation.cost, found.lower_bound, master.baseline_cost) <= options.gap:
            found.status = "optimal"
        if options.checkpoint is not None and found.status != "optimal":
            checkpoint.save_checkpoint(options.checkpoint, tree)
        if stopped is None:
            with suppress(KeyboardInterrupt, _TimeUp):
                _part_directions(found, tree.incumbent)
                if options.margins:
                    _add_margins(found, tree.incumbent)
    return found


def prepare(study: Study, solver: SolverName, workers: Workers) -> Master:
    system = System(Scenarios.of(study))
    baseline = solve_baseline(system, CHAINS[solver], workers)
    refuse_unlimited_profit(system, baseline)
    windows = study.windows or derive_windows(system, study, baseline.price)
    master = Master(Problem(system, replace(study, windows=windows)), baseline, solver)
    master.mapper = workers.threads
    return master


def _run(tree: Tree, options: Options, deadline: float) -> Status | None:
    """Search, saving as it goes. Returns why it was stopped, if it was."""
    show, last_saved = tree.show, time.monotonic()

    def pulse() -> None:
        if tree.incumbent is not None and time.monotonic() >= deadline:
            raise _TimeUp

    def show_and_save(progress: Progress) -> None:
        nonlocal last_saved
        if options.checkpoint is not None and time.monotonic() - last_saved >= CHECKPOINT_SECONDS:
            checkpoint.save_checkpoint(options.checkpoint, tree)
            last_saved = time.monotonic()
        show(progress)

    tree.show, tree.master.pulse, tree.workers.pulse = show_and_save, pulse, pulse
    try:
        tree.search()
    except _TimeUp:
        return "time_limit"
    except KeyboardInterrupt:
        if tree.incumbent is None:
            raise
        return "interrupted"
    return None


def overlap_mwh(master: Master, operation: Operation) -> float:
    """The energy per day that is charged and discharged at once; 0 if that is only rounding."""
    weight = master.problem.system.weight
    both = float(weight @ np.minimum(operation.charge, operation.discharge).sum(axis=(1, 2)))
    return both if both > 2e-4 * operation.sizes[:, 0].sum() else 0.0


def _part_directions(found: Found, incumbent: Incumbent) -> None:
    """Where energy is worth nothing, an interior-point method charges and discharges at once for no reason."""
    master, operation, target = found.master, found.operation, found.tree.target
    if not overlap_mwh(master, operation):
        return
    rules = plan_rules(master, operation.columns)
    parted = master.solve_feasibly(
        operation.columns, rules, incumbent.focus, 0.0, throughput_price=TIE_BREAK * master.price_unit
    )[0]
    if parted is not None and parted.cost <= max(
        operation.cost, found.lower_bound + 0.9995 * target.allowance(parted.cost)
    ):
        # Both solve the same problem, so the prices found without the charge on throughput hold for either.
        dispatch = replace(operation.dispatch, output=parted.dispatch.output, flow=parted.dispatch.flow)
        found.operation = replace(
            parted, dispatch=dispatch, rule_prices=operation.rule_prices, ratio_prices=operation.ratio_prices
        )
        found.lower_bound = min(found.lower_bound, parted.cost)


def _add_margins(found: Found, incumbent: Incumbent) -> None:
    master, tree, operation = found.master, found.tree, incumbent.operation
    problem, price = master.problem, operation.dispatch.price
    found.worths = worths.limit_worths(master, incumbent)
    caps = worths.cap_prices(master, incumbent, found.worths)
    found.entries, memory = margins.entry_costs(master, incumbent, caps, tree.root_memory, tree.price)
    found.worths += worths.site_worth(master, incumbent, found.entries, memory)
    if operation.columns:
        largest = operation.columns[int(operation.sizes[:, 0].argmax())]
        found.surface = margins.profit_surface(problem, price, largest)
        built = {problem.candidates[column.candidate].technology.name for column in operation.columns}
        losers = {entry.technology: entry for entry in reversed(found.entries) if entry.technology not in built}
        found.handicaps = margins.handicaps(
            problem, price, problem.candidates[largest.candidate].technology, list(losers.values())
        )
