"""Solving one problem: its relaxation first, then, if that leaves the batteries' models, the exact problem."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Literal

import numpy as np
import pyomo.environ as pyo

from sstplan.arrays import Flags, Floats
from sstplan.battery.installation import Battery
from sstplan.battery.losses import Linear, Monomial
from sstplan.battery.surface import Surface
from sstplan.operation.clipping import ClippedRelaxation
from sstplan.operation.pathfinding import Pathfinder
from sstplan.operation.peak_search import PeakSearch
from sstplan.operation.problem import Operation, Problem
from sstplan.operation.rounding import Choices
from sstplan.operation.schedule import loose_steps, misfits
from sstplan.solvers.program import Failure
from sstplan.solvers.pyomo_continuous import solve_continuous
from sstplan.solvers.pyomo_form import Answer, Form, compile_model
from sstplan.solvers.pyomo_highs import search

Optimum = Literal["global", "local", "unproven"]

_NOISE = 1e-6
"""A difference in the scaled objective below this, for each step, counts as none."""
_MOST_NUDGES = 12
_LEEWAYS = (0.002, 0.01, 0.03, 0.08)
"""Shares of a battery's rating by which a first schedule may stray from the relaxed one, or raise its peak."""
_PEAK_SHARE = 0.75
"""Of the time limit, the most that goes to the search over peaks."""
_LEAST_SECONDS = 600.0
"""A solve that gives nothing if it is stopped gets this long whatever the time limit."""


@dataclass(frozen=True)
class Effort:
    gap: float
    """As a share of the batteries' benefit."""
    seconds: float
    """For branch and bound."""
    report: Callable[[str], None]


@dataclass(frozen=True, eq=False)
class Solved:
    operation: Operation
    optimum: Optimum
    shortfall: float
    """The most by which the objective can be above the best; infinite if nothing is known."""
    slack_mwh: float = 0.0
    slack_steps: int = 0
    """The energy that the convex relaxation wasted, and in how many steps."""


def is_convex(battery: Battery) -> bool:
    """Whether its block is, without `exact`."""
    model = battery.model
    cells = model.convex if isinstance(model, Surface) else isinstance(model, Linear | Monomial)
    return cells and (battery.converter is None or battery.converter.quadratic)


def has_pieces(battery: Battery) -> bool:
    """Whether its block has binary variables, without `exact`."""
    return isinstance(battery.model, Surface) and not battery.model.convex


def optimise(problem: Problem, reference: float | None, effort: Effort) -> Solved | Failure:
    """`reference` is the objective without storage, if there is one: the gap is measured against the benefit."""
    convex = all(is_convex(each) or (has_pieces(each) and not each.converter) for each in problem.batteries)
    stage = _Stage(problem, False, reference, effort)
    relaxed = solve_continuous(stage.lean, stage.patience)
    if isinstance(relaxed, Failure):
        return relaxed
    bound = relaxed.objective if convex else -math.inf
    operation, loose = stage.inspect(relaxed.x)
    if not loose.any():
        return Solved(operation, "global" if convex else "local", 0.0 if convex else math.inf)

    relaxing = [not has_pieces(each) for each in problem.batteries]
    wasted = np.array([sum(misfits(*pair)) for pair in zip(problem.batteries, operation.schedules, strict=True)])
    slack = problem.span.step_hours * float((wasted * loose)[relaxing].sum()), int(loose[relaxing].any(axis=0).sum())
    if any(not has_pieces(each) or each.converter for each in problem.batteries):
        effort.report("the relaxation wastes energy; solving the exact problem")
        stage = stage.made_exact()
    best = stage.solve_exactly(loose, bound)
    if isinstance(best, Failure):
        return best
    shortfall = max(best.objective - stage.bound, 0)
    optimum: Optimum = "global" if stage.proves(best) else "local" if stage.form.nonlinear else "unproven"
    return Solved(stage.inspect(best.x)[0], optimum, shortfall * problem.unit_cost, *slack)


class _Stage:
    """One model of the problem, with the best solution and bound so far."""

    def __init__(self, problem: Problem, exact: bool, reference: float | None, effort: Effort) -> None:
        self.problem, self.reference, self.effort = problem, reference, effort
        self.model = problem.build(exact)
        self.form = compile_model(self.model)
        self.patience = max(effort.seconds, _LEAST_SECONDS)
        self.best: Answer | None = None
        self.bound = -math.inf

    def made_exact(self) -> "_Stage":
        """The exact model, starting from this one's values."""
        stage = _Stage(self.problem, True, self.reference, self.effort)
        for old in self.model.component_objects(pyo.Var):
            stage.model.find_component(old).set_values(old.get_values(), skip_validation=True)
        return stage

    @cached_property
    def choices(self) -> list[Choices]:
        pairs = zip(self.problem.blocks(self.model), self.problem.batteries, strict=True)
        return [Choices(self.form, *pair, self.problem.span.step_hours) for pair in pairs]

    @property
    def choosing(self) -> list[Choices]:
        return [each for each in self.choices if each.binaries.size]

    @cached_property
    def lean(self) -> Form:
        """Without the rows that select a piece. Relaxed, they restrict nothing and slow the solver."""
        selectors = [each.selectors.ravel() for each in self.choices if each.selectors.size]
        return self.form.without(np.concatenate(selectors)) if selectors else self.form

    def inspect(self, x: Floats) -> tuple[Operation, Flags]:
        """What a solution does, and for each battery and step whether it leaves the model."""
        self.form.load(x)
        problem, schedules = self.problem, self.problem.schedules(self.model)
        loose = np.array(list(map(loose_steps, problem.batteries, schedules)), dtype=bool)
        return Operation(schedules, problem.read(self.model)), loose.reshape(len(schedules), problem.span.steps)

    @property
    def allowed(self) -> float:
        """The gap in the scaled objective at which to stop."""
        return self._allowed_at(self.best.objective if self.best else self.bound)

    def _allowed_at(self, objective: float) -> float:
        benefit = abs(objective - (self.reference or 0) / self.problem.unit_cost)
        return max(self.effort.gap * benefit, _NOISE * self.problem.span.steps**0.5)

    def proves(self, answer: Answer | None) -> bool:
        return answer is not None and answer.objective - self.bound <= self.allowed * (1 + 1e-6)

    def solve_exactly(self, loose: Flags, bound: float) -> Answer | Failure:
        self.bound, relaxed = bound, self.form.values()
        if self.form.nonlinear:
            failure = self._solve_locally(relaxed)
            self._find_paths(relaxed)
            return self.best or failure or Failure("error", "Ipopt found no schedule that wastes no energy")
        self._try(relaxed)
        if any(each.surface for each in self.choosing):
            self._find_paths(relaxed)
            self._improve()
        if self.best is None:
            self._find_any(relaxed)
        seconds = self.effort.seconds - self._search_peaks(_PEAK_SHARE * self.effort.seconds)
        self._branch([relaxed, *([self.best.x] if self.best else [])], loose, seconds)
        if self.best is None and self.bound == math.inf:
            return Failure("infeasible", "HiGHS: infeasible")
        return self.best or Failure("error", f"HiGHS found no schedule in {self.patience:g} s")

    def _solve_locally(self, relaxed: Floats) -> Failure | None:
        """Ipopt with the losses as equalities, whose failure is returned; then with each step's direction fixed too."""
        answer = solve_continuous(self.lean, self.patience)
        if isinstance(answer, Answer) and not self.inspect(answer.x)[1].any():
            self.best = answer
        for start in [answer.x, relaxed] if isinstance(answer, Answer) else [relaxed]:
            for alternate in (False, True)[: 1 + bool(self.choosing)]:
                if not self.proves(self.best):
                    self._try(start, alternate=alternate)
        return answer if isinstance(answer, Failure) else None

    def _try(
        self, x: Floats, kept: Flags | None = None, alternate: bool = False, nudge: np.random.Generator | None = None
    ) -> Answer | None:
        """Round a solution's binaries, but for those `kept`, and solve for the rest. Keeps the result if it is best."""
        rounded = x.copy()
        for each in self.choosing:
            rounded[each.binaries] = each.rounded(x, alternate, nudge)
        if kept is not None:
            rounded[kept] = x[kept].round()
        if self.form.nonlinear:
            self.form.load(rounded)
        answer = solve_continuous(self.form.fixed(self.form.integer, rounded), self.patience)
        if isinstance(answer, Failure):
            return None
        if self.best is None or answer.objective < self.best.objective:
            self.best = answer
        return answer

    def _find_paths(self, relaxed: Floats) -> None:
        """Give each battery its best path while all else stays as in the relaxed solution."""
        if self.proves(self.best):
            return
        self.effort.report("finding a first schedule")
        problem, operation = self.problem, self.inspect(relaxed)[0]
        finders = {
            own: Pathfinder(own.battery, schedule, problem.span.step_hours)
            for own, schedule in zip(self.choices, operation.schedules, strict=True)
            if own.binaries.size and not own.battery.converter
        }
        # Nonlinear solves are slow, and move far from their start by themselves.
        for leeway in _LEEWAYS[: 1 if self.form.nonlinear else None] if finders else ():
            x = relaxed.copy()
            for own, finder in finders.items():
                cost = partial(problem.cost_of_change, operation.flows, leeway * own.battery.discharge_mw)
                own.follow(x, *finder.path(cost, problem.high_price))
            self._try(x)
            if self.proves(self.best):
                return

    def _find_any(self, relaxed: Floats) -> None:
        """Without a schedule there is no result, so this search may outlast the time limit."""
        self.effort.report("searching for any schedule")
        found = search(self.form, None, [relaxed], math.inf, self.patience)
        self.bound = max(self.bound, found.bound)
        if found.x is not None:
            self._try(found.x, self.form.integer)
            self._improve()

    def _improve(self) -> None:
        """Move points that sit on the edge of a piece into the piece beyond it, while that helps."""
        if not any(each.surface for each in self.choosing):
            return
        nudge, fruitless = np.random.default_rng(0), 0
        for _ in range(_MOST_NUDGES):
            if self.best is None or self.proves(self.best) or fruitless == 2:
                return
            before = self.best.objective
            self._try(self.best.x, nudge=nudge)
            fruitless = 0 if before - self.best.objective > 0.02 * (before - self.bound) else fruitless + 1

    def _search_peaks(self, seconds: float) -> float:
        """Raise the bound by clipping, and start again from the solution that gives it. Returns the search's time."""
        problem, began = self.problem, time.monotonic()
        connection = problem.connection(self.model)
        if not (connection and self.best and any(each.surface for each in self.choosing)) or self.proves(self.best):
            return 0.0
        self.effort.report("bounding the cost within the connection's limits and peaks")
        relaxation = ClippedRelaxation(self.lean, connection, problem.batteries, problem.blocks(self.model))
        peaks = PeakSearch(relaxation, self.bound)
        while not self.proves(self.best) and peaks.advance(self.best.objective, began + seconds):
            # The best schedule lies in some box, so a bound above it would be the solver's error.
            if peaks.bound <= self.best.objective + self.allowed:
                self.bound = peaks.bound
        taken, before = time.monotonic() - began, self.best
        if (start := peaks.solution) is not None and not self.proves(self.best):
            self._try(start)
            self._find_paths(start)
        if self.best is not before:
            self._improve()
        return taken

    def _branch(self, tangents: list[Floats], loose: Flags, seconds: float) -> None:
        """Branch and bound, with binaries only at the steps that have needed them so far.

        Each round solves a relaxation of the exact problem, so its bound holds.
        """
        form, integer = self.form, np.zeros_like(self.form.integer)
        loose = loose | np.array([[has_pieces(each)] for each in self.problem.batteries])
        deadline = time.monotonic() + seconds
        while self.best and not self.proves(self.best) and (seconds := deadline - time.monotonic()) > 0:
            needed = integer | self._binaries_at(loose)
            if (needed == integer).all() and not form.curvature.any():
                return
            integer = needed
            self.effort.report(f"branch and bound on {integer.sum():,} binary variables")
            found = search(replace(form, integer=integer), self.best.x, tangents, 0.9 * self.allowed, seconds)
            self.bound = max(self.bound, found.bound)
            if found.x is None:
                return
            loose = self.inspect(found.x)[1]
            answer = self._try(found.x, integer)
            tangents += [found.x, *([answer.x] if answer else [])]

    def _binaries_at(self, loose: Flags) -> Flags:
        """Those of the loose steps and of their neighbours, to which the waste would move next."""
        chosen = np.zeros_like(self.form.integer)
        for own, steps in zip(self.choices, loose, strict=True):
            chosen[own.binaries[np.convolve(steps, np.ones(5))[2:-2] > 0]] = True
        return chosen
