"""Saying why a study has no answer: which buses, branches and hours make it infeasible, or what lacks a limit."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from sstplan.arrays import Flags, Floats, Ints
from sstplan.errors import InputError, listing
from sstplan.grid.flows import flow_range_mw
from sstplan.grid.network import Branch
from sstplan.planning.model.offers import Kind
from sstplan.planning.model.system import System
from sstplan.planning.subproblem.kirchhoff import Kirchhoff
from sstplan.planning.subproblem.market import Market
from sstplan.planning.subproblem.solution import Clearing
from sstplan.solvers import chain
from sstplan.solvers.program import Program, Solution

MOST_SHOWN = 4
OVERLOAD_PENALTY = 1e4


def describe_hours(steps: Flags, step_hours: float) -> str:
    """Such as "17:00-21:00, 23:00-24:00"."""
    edges = np.flatnonzero(np.diff(np.concatenate([[0], steps, [0]]))) * step_hours * 60
    clock = [f"{round(minutes) // 60:02d}:{round(minutes) % 60:02d}" for minutes in edges]
    return ", ".join(f"{start}-{end}" for start, end in zip(clock[::2], clock[1::2], strict=True))


def refuse_empty_ranges(system: System) -> None:
    study = system.scenarios.study
    for branch in study.network.branches:
        lower, upper = flow_range_mw(branch, study.network.base_mva)
        if lower > upper:
            raise InputError(
                f"{study.source}: the study is infeasible: no flow on {branch.label} meets both its rating and "
                "its angle "
                f"limits, given its phase shift. Widen one of them in {study.network.source}."
            )


def explain_infeasibility(whole: System, suspects: Sequence[Ints]) -> None:
    """Raise `InputError` for the first of these scenarios that cannot balance. Returns if all of them can."""
    for scenario in np.concatenate(suspects):
        system = whole.take(np.array([scenario]))
        if causes := _causes(system):
            study = whole.scenarios.study
            forced = study.settings["network"]["minimum_generation"]
            remedy = "Set minimum_generation = false, relax those limits," if forced else "Relax those limits,"
            raise InputError(
                f"{study.source}: the study is infeasible without storage, first in "
                f"{whole.scenarios.describe(scenario)}:\n"
                + "".join(f"  {cause}\n" for cause in causes)
                + (
                    f"{remedy} or add supply or a market there. Demand can be shed, but constant loads and surpluses "
                    "cannot."
                )
            )


def _causes(system: System) -> list[str]:
    """Let each bus be out of balance and, as a last resort, each line overloaded; then ask for the least of both."""
    market = Market(system, 1.0)
    model, network = Kirchhoff(market), system.scenarios.study.network
    program, buses, lines = model.program, system.withdrawal.size, system.steps * len(system.constraints.lower)
    flows = slice(len(market.offer), len(market.offer) + lines)
    imbalance, overload = sparse.eye_array(len(program.right), buses), program.equalities[:, flows]
    penalty = np.repeat([1.0, OVERLOAD_PENALTY], [2 * buses, 2 * lines])
    count = len(program.cost)
    elastic = Program(
        np.append(np.zeros(count), penalty),
        np.zeros(count + len(penalty)),
        sparse.hstack([program.equalities, imbalance, -imbalance, overload, -overload], format="csc"),
        program.right,
        sparse.csc_array((0, count + len(penalty))),
        np.append(program.lower, np.zeros(len(penalty))),
        np.append(program.upper, np.full(len(penalty), np.inf)),
    )
    outcome = chain.solve(elastic, ("highs", "clarabel"), 1e-9)
    if not isinstance(outcome, Solution):
        return []
    extra, noise = outcome.x[count:] * market.power_unit, 1e-8 * system.size_mw
    surplus, shortfall = extra[: 2 * buses].reshape(2, system.steps, -1)[:, :, : len(network.buses)]
    excess = extra[2 * buses :].reshape(2, system.steps, len(system.constraints.lower)).sum(axis=0)
    names = [f"bus {bus.id}" for bus in network.buses]
    branches = [network.branches[line] for line in system.flows.lines]
    labels = [each.label for each in branches] + system.constraints.labels
    causes = [
        *_largest(
            surplus, noise, [f"{name} has more power than can be used or carried away, by" for name in names], system
        ),
        *_largest(shortfall, noise, [f"{name} is short of power by" for name in names], system),
        *_largest(excess, noise, [f"{label} is driven past its limit by" for label in labels], system),
    ]
    binding = np.abs(overload.T @ outcome.y).reshape(excess.shape) > 1e-6
    if causes and binding.any():
        limits = [_limit(each, network.base_mva) for each in branches] + system.constraints.labels
        limiting = [limits[row] for row in np.flatnonzero(binding.any(axis=0))]
        causes.append(f"at their limit: {listing(limiting)}")
    return causes


def _largest(mw: Floats, noise: float, subjects: Sequence[str], system: System) -> list[str]:
    peak = mw.max(axis=0)
    worst = [index for index in np.argsort(-peak, kind="stable") if peak[index] > noise]
    lines = [
        f"{subjects[index]} up to {peak[index]:.4g} MW at {describe_hours(mw[:, index] > noise, system.step_hours)}"
        for index in worst[:MOST_SHOWN]
    ]
    return lines + [f"and {len(worst) - MOST_SHOWN} more like these"] * (len(worst) > MOST_SHOWN)


def _limit(branch: Branch, base_mva: float) -> str:
    tightest = min(map(abs, flow_range_mw(branch, base_mva)))
    return f"{branch.label} ({'rating' if tightest == branch.rate_mw else 'angle limit'}, {tightest:.4g} MW)"


def refuse_unlimited_profit(system: System, clearing: Clearing, firm_mw: Floats | None = None) -> None:
    """Raise `InputError` if a supply with no limit runs at the stand-in for one."""
    offers, study = system.offers, system.scenarios.study
    suspects = np.flatnonzero(system.unlimited & (offers.kind <= Kind.MARKET))
    reach = np.abs(clearing.output[:, :, suspects]).max(axis=(0, 1))
    if firm_mw is not None and firm_mw.sum(axis=0).max() > 0.99 * system.unlimited_mw:
        raise InputError(
            f"{study.source}: storage.firm: profit grows without limit, because any amount of firm power is paid for. "
            "Set the market's export_limit_mw, or storage.max_power_mw."
        )
    for number, reserve in enumerate(study.reserves):
        if clearing.level[:, :, system.constraints.service_limits][:, :, number].max() > 0.99 * system.unlimited_mw:
            raise InputError(
                f"{study.source}: reserves[{number + 1}]: profit grows without limit, because any amount of "
                f"'{reserve.name}' can be sold. Set its limit_mw, a market's limits, or storage.max_power_mw."
            )
    if len(runaway := suspects[reach > 0.99 * system.unlimited_mw]):
        supply = study.supplies[offers.owner[runaway[0]]]
        if supply.kind == "market":
            place, remedy = (
                supply.label.split()[0],
                "Set import_limit_mw and export_limit_mw to those of the connection.",
            )
        else:
            place, remedy = supply.label, f"Give it a least and a greatest output in {study.network.source}."
        raise InputError(
            f"{study.source}: {place}: profit grows without limit, because bus {supply.bus} can trade any power. "
            f"{remedy}"
        )
