"""Dispatch over the whole span: at once, or as a rolling horizon if it is long."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sstplan.battery.installation import Battery
from sstplan.battery.losses import Linear
from sstplan.battery.surface import Surface
from sstplan.errors import InputError, SolverError
from sstplan.operation.optimise import Effort, Solved, optimise
from sstplan.operation.problem import Operation, Problem
from sstplan.operation.schedule import TOLERANCE, Schedule, faults
from sstplan.solvers.program import Failure
from sstplan.solvers.pyomo_continuous import solve_continuous
from sstplan.solvers.pyomo_form import Answer, compile_model
from sstplan.study.operation.schema import SolverSection

GAP = 1e-5
_SAMPLED_GAPS = {"hull": 1e-3, "pieces": 1e-2}
SECONDS = 60.0
_MOST_STEPS = {"linear": 9000, "nonlinear": 2500, "hull": 1000, "pieces": 300}
_MOST_VARIABLES = 60_000
"""Of the surroundings, in one solve."""

Report = Callable[[int, str], None]
"""Takes the number of steps that are settled, and what is being done."""


class Infeasible(InputError):
    """No schedule meets the constraints."""


@dataclass(frozen=True, eq=False)
class Run:
    operation: Operation
    windows: tuple[Solved, ...]
    window_steps: int
    lookahead_steps: int

    @property
    def optimum(self) -> str:
        worst = max((each.optimum for each in self.windows), key=("global", "local", "unproven").index)
        return worst if len(self.windows) == 1 else f"{worst}_per_window"

    @property
    def shortfall(self) -> float:
        return self.windows[0].shortfall if len(self.windows) == 1 else math.inf


def run(problem: Problem, baseline: Operation | None, solver: SolverSection, source: str, report: Report) -> Run:
    """The checked operation. Raises `Infeasible`."""
    steps, (length, lookahead) = problem.span.steps, _lengths(problem, solver, source)
    cuts = list(_windows(problem, length, lookahead))
    sampled = [_SAMPLED_GAPS[kind] for kind in map(_kind, problem.batteries) if kind in _SAMPLED_GAPS]
    gap = max(sampled, default=GAP) if solver.gap is None else solver.gap
    # Sampled models can use any time they are given, so by default their windows share it.
    seconds = solver.time_limit_seconds or SECONDS / (len(cuts) if sampled else 1)
    batteries, done, windows = list(problem.batteries), list[Operation](), []
    for start, keep, stop in cuts:
        parts = [_during(each, start, stop, steps) for each in batteries]
        window = problem if stop - start == steps else problem.window(start, stop, parts, [each.flows for each in done])
        reference = window.cost(baseline.part(start, stop).flows) - _worth(window.batteries) if baseline else None
        report(start, "solving")
        effort = Effort(gap, seconds, partial(report, start))
        solved = optimise(window, reference, effort)
        if isinstance(solved, Failure):
            raise _explained(solved, window, problem, start, source)
        windows.append(solved)
        done.append(solved.operation.part(0, keep - start))
        batteries = list(map(_after, batteries, done[-1].schedules))
    operation = Operation.joined(done)
    verify(problem, operation)
    report(steps, "checked")
    return Run(operation, tuple(windows), length, lookahead)


def verify(problem: Problem, operation: Operation) -> None:
    """Check every rule by plain arithmetic, apart from the model that was solved."""
    broken = list(problem.faults(operation))
    for battery, schedule in zip(problem.batteries, operation.schedules, strict=True):
        broken += [
            (f"{rule} of '{battery.name}'", error) for rule, error in faults(battery, schedule, problem.span.step_hours)
        ]
    for rule, error in broken:
        if not (np.abs(error) <= TOLERANCE).all():
            step = np.abs(error).argmax()
            raise SolverError(
                f"The solver's schedule breaks {rule} by {abs(error[step]):.2g} per unit {problem.span.when(step)}, "
                "so it is not reported. Try another formulation, or a shorter solver.window_hours."
            )


def _lengths(problem: Problem, solver: SolverSection, source: str) -> tuple[int, int]:
    """The steps that each window settles, and those that it looks at beyond them."""
    hours, steps = problem.span.step_hours, problem.span.steps
    work = sum(1 / _MOST_STEPS[_kind(each)] for each in problem.batteries) / max(len(problem.batteries), 1) ** 0.5
    most = round(1 / max(work, problem.size / _MOST_VARIABLES))
    if solver.window_hours is None and solver.lookahead_hours is None and steps <= most:
        return steps, 0
    if solver.window_hours is not None and solver.window_hours < hours:
        raise InputError(f"{source}: solver.window_hours: {solver.window_hours:g} is less than one step. Raise it.")
    if not problem.batteries:
        return max(most, 1), 0
    day = math.ceil(24 / hours)
    lookahead = max(day, most // 10) if solver.lookahead_hours is None else round(solver.lookahead_hours / hours)
    length = max(most // 2 // day, 1) * day if solver.window_hours is None else round(solver.window_hours / hours)
    return length, lookahead


def _kind(battery: Battery) -> str:
    if isinstance(battery.model, Surface):
        return "hull" if battery.model.convex else "pieces"
    return "linear" if isinstance(battery.model, Linear) and not battery.converter else "nonlinear"


def _windows(problem: Problem, length: int, lookahead: int) -> Iterator[tuple[int, int, int]]:
    """The first step of each window, the end of what it settles, and the end of what it sees."""
    steps, start = problem.span.steps, 0

    def cut(step: int) -> int:
        return next((each for each in range(step, steps) if problem.may_cut(each)), steps)

    while start < steps:
        keep = cut(start + length)
        stop = cut(keep + lookahead)
        yield start, (keep := steps if stop == steps else keep), stop
        start = keep


def _during(battery: Battery, start: int, stop: int, steps: int) -> Battery:
    """Only the last window has to end at `final_soc`. One that chooses its own start must return to it."""
    part = battery.part(start, stop)
    return part if stop == steps or part.initial_soc == "free" else replace(part, final_soc="free")


def _after(battery: Battery, schedule: Schedule) -> Battery:
    """The battery for the remaining steps. Once its first state is known, a cyclic battery has to end at that."""
    final = float(schedule.soc[0]) if battery.final_soc == "cyclic" else battery.final_soc
    return replace(battery, initial_soc=float(schedule.soc[-1]), final_soc=final)


def _worth(batteries: Sequence[Battery]) -> float:
    return sum(each.end_value(each.initial_soc) for each in batteries if each.initial_soc != "free")


def _explained(failure: Failure, window: Problem, whole: Problem, start: int, source: str) -> Exception:
    """Find where the constraints cannot be met, by letting the power balance give."""
    model = window.build(elastic=True)
    form = compile_model(model)
    answer = solve_continuous(form, 120)
    verdict = f"{source}: {'Ipopt finds no feasible schedule' if form.nonlinear else 'no schedule is feasible'}"
    myopic = " Or raise solver.lookahead_hours, as earlier windows did not see this." if start else ""
    if isinstance(answer, Answer):
        form.load(answer.x)
        gaps = {key: model.missing[key].value - model.spare[key].value for key in model.missing}
        if found := {key: size * window.unit_mw for key, size in gaps.items() if abs(size) > 1e-5}:
            (step, node), size = next(iter(found.items()))
            where, remedy = window.describe(node, size > 0)
            total = sum(map(abs, found.values())) * window.span.step_hours
            return Infeasible(
                f"{verdict}: {where} {'lacks' if size > 0 else 'has a surplus of'} {abs(size):.4g} MW "
                f"{whole.span.when(start + step)}, and {total:.4g} MWh cannot be balanced in all. {remedy}{myopic}"
            )
    if failure.kind == "error":
        return SolverError(
            f"{source}: the solver failed ({failure.detail}). Raise solver.time_limit_seconds, shorten "
            "solver.window_hours, or choose another formulation."
        )
    if isinstance(answer, Answer):
        return Infeasible(
            f"{verdict} unless a battery does what its model forbids, such as charging and "
            f"discharging at once. Ease the limits, curtailment or final_soc.{myopic}"
        )
    if any(each.converter for each in window.batteries):
        myopic = f" Or the converter cannot pass production that may not be curtailed: raise its power_mw.{myopic}"
    return Infeasible(
        f"{verdict}: within its power limits and losses, a battery cannot reach final_soc or "
        f'stay above min_soc. Ease them, or set final_soc = "free".{myopic}'
    )
