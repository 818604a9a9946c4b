"""A staged program split by scenarios or in time into blocks, which solve it together and exchange what is joint."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from sstplan.arrays import Floats, FloatTable, Ints, IntTable
from sstplan.solvers.staged.program import (
    DeviceSolution,
    Guess,
    Joint,
    Place,
    Ranges,
    StagedProgram,
    StagedSolution,
    row_count,
)

Exchange = Callable[[Floats, int], Floats]
"""Gives the blocks' greatest of so many first numbers, and the sums of the rest. A broken team gives NaN."""

FEWEST_STEPS, MOST_SEAMS = 168, 800
"""Scenarios are cut in time only into blocks of so many steps, and while so few links join the blocks."""


class Seat(Protocol):
    """A block's place among blocks that share memory. They exchange in compiled code."""

    rank: int
    turns: IntTable
    """A row for each block, which starts with its count of exchanges; and a last one, not 0 if the team is broken."""

    def board(self, width: int) -> FloatTable:
        """A row for each block. All get the same table."""


class Outcome(NamedTuple):
    solution: StagedSolution
    offers: Floats
    watched_prices: Floats


class Block(NamedTuple):
    program: StagedProgram
    guess: Guess
    leads: bool
    offers: Ints | slice = slice(None)
    watched: Ints | slice = slice(None)
    """These two say which of the whole program's it has."""


def solve_block(
    link: Exchange | Seat | None,
    pulse: Callable[[], None],
    block: Block,
    device_share: float,
    gap: float,
) -> Outcome | None:
    from sstplan.solvers.staged.solve import Solver

    solver = Solver(block.program, device_share, link, block.leads)
    if not solver.solve(block.guess, gap, pulse):
        return None
    return Outcome(solver.solution(), *solver.network_solution())


def split(program: StagedProgram, guess: Guess, count: int) -> list[Block]:
    """Return at most so many blocks. Each has whole scenarios if those come out even, or else a run of steps."""
    scenarios, steps = program.shape
    if program.network is None or guess.earlier is not None:
        return [Block(program, guess, True)]
    links = sum(row_count(each.stencil.links) for each in program.devices if not each.joins)
    in_time = min(count, steps // FEWEST_STEPS, MOST_SEAMS // max(scenarios * links, 1))
    whole = slice(0, scenarios), slice(0, steps)
    if in_time > 1 and 1 / in_time < -(-scenarios // count) / scenarios:
        runs = _runs(steps, in_time)
        programs, guess = _seamed(program, guess, runs)
        parts = [(own, whole[0], run) for own, run in zip(programs, runs, strict=True)]
    else:
        parts = [(program, run, whole[1]) for run in _runs(scenarios, min(count, scenarios))]
    if len(parts) == 1:
        return [Block(program, guess, True)]
    return [_block(own, guess, rows, run, leads=number == 0) for number, (own, rows, run) in enumerate(parts)]


def _runs(length: int, count: int) -> list[slice]:
    return [slice(*edges) for edges in pairwise(np.linspace(0, length, count + 1).round().astype(int).tolist())]


def _seamed(program: StagedProgram, guess: Guess, runs: Sequence[slice]) -> tuple[list[StagedProgram], Guess]:
    """Return the program for each run of steps, with joint rows for all that ties one run to the others.

    Those are each scenario's sums, and the links into the first step of each run.
    """
    (scenarios, steps), joint = program.shape, program.joint
    exact, prices = joint.exact.tolist(), dict(guess.joint_prices)

    def new_rows(*shape: int, equal: bool) -> Ints:
        exact.extend([equal] * math.prod(shape))
        return np.arange(len(exact) - math.prod(shape), len(exact)).reshape(shape)

    devices, seams = [], []
    for device, start in zip(program.devices, guess.links, strict=True):
        sums = [
            Place(by_step, new_rows(scenarios, by_step.max() + 1, equal=False) if rows is None else rows)
            for by_step, rows in device.sums
        ]
        devices.append(replace(device, sums=sums))
        links = 0 if device.joins else row_count(device.stencil.links)
        seams.append(new_rows(links, scenarios, len(runs), equal=True))
        at_seams = np.broadcast_to(start, (links, scenarios, steps))[:, :, [run.start for run in runs]]
        prices |= dict(zip(seams[-1].ravel().tolist(), at_seams.ravel().tolist(), strict=True))
    added = len(exact) - len(joint.exact)
    joint = Joint(
        joint.cost, np.pad(joint.rows, ((0, added), (0, 0))), np.pad(joint.right, (0, added)), np.array(exact)
    )
    pivoted = np.concatenate([StagedProgram(devices, joint).pivoted_rows, *(each.ravel() for each in seams)])
    programs = []
    for number in range(len(runs)):
        sides = [each[:, :, [number, (number + 1) % len(runs)]].transpose(1, 2, 0) for each in seams]
        own = [replace(device, seams=each) for device, each in zip(devices, sides, strict=True)]
        programs.append(StagedProgram(own, joint, program.network, pivoted))
    return programs, replace(guess, joint_prices=prices)


def _block(program: StagedProgram, guess: Guess, rows: slice, run: slice, leads: bool) -> Block:
    """Return the block of these scenarios and steps. Only the one that leads has the joint costs and rows."""
    network, joint, shape = program.network, program.joint, program.shape
    assert network is not None
    periods = np.arange(math.prod(shape)).reshape(shape)[rows, run].ravel()
    (offers, own_offers), (watched, own_rows) = (_ranges(each, periods) for each in (network.offers, network.watched))
    devices = [
        replace(
            each,
            profiles=each.profiles[:, rows, run],
            cost=each.cost[:, rows, run],
            sizes=_places(each.sizes, rows, run),
            sums=_places(each.sums, rows, run),
        )
        for each in program.devices
    ]
    part = replace(
        network,
        offers=offers,
        cost=network.cost[own_offers],
        curvature=network.curvature[own_offers],
        watched=watched,
        weight=network.weight[rows],
        port_cost=network.port_cost[periods],
    )
    values, links = (
        [
            np.broadcast_to(each, (len(each), *shape))[:, rows, run] if each.ndim else each
            for each in map(np.asarray, given)
        ]
        for given in (guess.values, guess.links)
    )
    start = replace(
        guess,
        values=values,
        links=links,
        offers=guess.offers[own_offers],
        watched=guess.watched[own_rows],
        watched_prices=guess.watched_prices[own_rows],
        port_prices=guess.port_prices[periods],
    )
    joint = joint if leads else Joint(0 * joint.cost, 0 * joint.rows, 0 * joint.right, joint.exact | True)
    return Block(StagedProgram(devices, joint, part, program.pivoted_rows), start, leads, own_offers, own_rows)


def _places(places: Sequence[Place], rows: slice, run: slice) -> list[Place]:
    return [Place(by_step[run], None if joint is None else joint[rows]) for by_step, joint in places]


def _ranges(ranges: Ranges, periods: Ints) -> tuple[Ranges, Ints]:
    own = np.flatnonzero(np.isin(ranges.period, periods, kind="table"))
    return Ranges(periods.searchsorted(ranges.period[own]), ranges.at[own], ranges.lower[own], ranges.upper[own]), own


def joined(program: StagedProgram, blocks: Sequence[Block], parts: Sequence[Outcome]) -> Outcome:
    """Return the outcome of the whole program, from those of its blocks."""
    if len(parts) == 1:
        return parts[0]
    in_time, devices = blocks[0].program.shape[1] < program.shape[1], []
    for own in zip(*(part.solution.devices for part in parts), strict=True):
        values, limits, links = (np.concatenate([each[k] for each in own], axis=1 + in_time) for k in range(3))
        sums = own[0].sums if in_time else list(map(np.concatenate, zip(*(each.sums for each in own), strict=True)))
        devices.append(DeviceSolution(values, limits, links, sums))
    offers = np.empty(sum(len(part.offers) for part in parts))
    prices = np.empty(sum(len(part.watched_prices) for part in parts))
    for block, part in zip(blocks, parts, strict=True):
        offers[block.offers], prices[block.watched] = part.offers, part.watched_prices
    first = parts[0].solution
    return Outcome(StagedSolution(devices, first.joint, first.joint_prices[: len(program.joint.right)]), offers, prices)
