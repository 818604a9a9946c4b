"""A staged program split into blocks of scenarios, which solve it in step and exchange only what is joint."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from sstplan.arrays import Floats, FloatTable, IntTable
from sstplan.solvers.staged.program import DeviceSolution, Guess, Joint, Place, Ranges, StagedProgram, StagedSolution

Exchange = Callable[[Floats, int], Floats]
"""Gives the blocks' greatest of so many first numbers, and the sums of the rest. A broken team gives NaN."""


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
    """Into at most so many blocks, as even as whole scenarios allow."""
    (scenarios, steps), network, joint = program.shape, program.network, program.joint
    if (count := min(count, scenarios)) == 1 or network is None or guess.earlier is not None:
        return [Block(program, guess, True)]
    places = [place.joint.ravel() for each in program.devices for place in each.sums if place.joint is not None]
    summed, nothing = (
        np.concatenate([np.zeros(0, dtype=np.intp), *places]),
        Joint(0 * joint.cost, 0 * joint.rows, 0 * joint.right, joint.exact | True),
    )
    edges, blocks = np.linspace(0, scenarios, count + 1).round().astype(int).tolist(), []
    for first, end in pairwise(edges):
        rows, periods = slice(first, end), slice(first * steps, end * steps)
        (offers, own_offers), (watched, own_rows) = (
            _ranges(each, periods) for each in (network.offers, network.watched)
        )
        devices = [
            replace(
                each,
                profiles=each.profiles[:, rows],
                cost=each.cost[:, rows],
                sizes=_places(each.sizes, rows),
                sums=_places(each.sums, rows),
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
            [each[:, rows] if np.ndim(each) == 3 else each for each in map(np.asarray, given)]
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
        blocks.append(Block(StagedProgram(devices, nothing if first else joint, part, summed), start, not first))
    return blocks


def _places(places: Sequence[Place], rows: slice) -> list[Place]:
    return [each if each.joint is None else Place(each.by_step, each.joint[rows]) for each in places]


def _ranges(ranges: Ranges, periods: slice) -> tuple[Ranges, slice]:
    own = slice(*ranges.period.searchsorted([periods.start, periods.stop]))
    return Ranges(ranges.period[own] - periods.start, ranges.at[own], ranges.lower[own], ranges.upper[own]), own


def joined(parts: Sequence[Outcome]) -> Outcome:
    if len(parts) == 1:
        return parts[0]
    devices = [
        DeviceSolution(
            np.concatenate([each.values for each in own], axis=1),
            np.concatenate([each.limits for each in own], axis=1),
            np.concatenate([each.links for each in own], axis=1),
            [np.concatenate(sums) for sums in zip(*(each.sums for each in own), strict=True)],
        )
        for own in zip(*(part.solution.devices for part in parts), strict=True)
    ]
    offers, prices = (
        np.concatenate([part.offers for part in parts]),
        np.concatenate([part.watched_prices for part in parts]),
    )
    return Outcome(replace(parts[0].solution, devices=devices), offers, prices)
