"""Solving a staged program with the compiled method: its start, when to stop, and reading the solution.

Importing this module loads the machine code, or compiles it if this is the first time.
"""

import ctypes
import time
from collections.abc import Callable

import numpy as np

from sstplan.arrays import Floats
from sstplan.solvers.staged.blocks import Exchange, Seat
from sstplan.solvers.staged.kernels import arrays
from sstplan.solvers.staged.kernels.interior import PRIMAL_TOLERANCE, Goal, advance, summed
from sstplan.solvers.staged.layout import Layout
from sstplan.solvers.staged.program import DeviceSolution, Guess, StagedProgram, StagedSolution

MOST_ITERATIONS = 300
PATIENCE, PROGRESS = 20, 0.8
"""The method gives up after this many iterations in which neither the error nor the gap has fallen to that share."""
NEAR_ENOUGH = 50
"""A point within this many times the tolerances is returned when no better one can be had."""
MANY_LIMITS = 1_000_000
"""A program with at least this many limits would take a general solver very long, so a rougher point is accepted."""
LENIENCY = 20
"""The multipliers of such a program may have this many times the usual error. Its primal error and gap may not."""
LEAST_SLACK = 0.05
SUM_SLACK = 0.3
"""At the start, as shares of a device's scale."""
COLD_SHARE, WARM_CENTRE = 0.1, 0.02
"""What a warm start keeps of the guess's values and of its centre. With less, its first steps are cut short."""
PAUSE_SECONDS = 5e-5
"""A block that has waited long leaves its core to others."""


class Solver:
    """Holds the arrays of one program."""

    def __init__(
        self, program: StagedProgram, device_share: float = 1.0, link: Exchange | Seat | None = None, leads: bool = True
    ) -> None:
        """`device_share` is the weight of the devices' limits in the barrier, where the others have 1.

        A block of a larger program has a `link` to the others, and the first of them `leads`.
        """
        self.layout = layout = Layout(program)
        self.newton, network, joint = layout.newton, layout.network, program.joint
        unknowns, limits = layout.joint_rows.stop, layout.upper_limits.stop
        constant, offsets, shares = np.zeros(unknowns), np.zeros(limits), np.ones(limits)
        for device, ranges in zip(program.devices, layout.devices, strict=True):
            constant[ranges.variables] = device.cost.ravel()
            self.newton.steps.table[ranges.profiles] = device.profiles.ravel()
        constant[layout.offers], constant[layout.injections] = (
            network.cost,
            network.port_cost[layout.port_period, layout.port],
        )
        constant[layout.joint], constant[layout.joint_rows] = joint.cost, -joint.right
        constant[layout.watched] = np.where(layout.ranged, 0, -network.watched.lower)

        # A watched row's slack is minus its value.
        self._lower = np.append(network.offers.lower, -network.watched.upper[layout.ranged])
        self._upper = np.append(network.offers.upper, -network.watched.lower[layout.ranged])
        self._boxed, first = slice(layout.offers.start, layout.watched_slacks.stop), layout.lower_limits.start
        self._floors = slice(first, first + len(self._lower))
        offsets[self._floors], offsets[layout.upper_limits] = -self._lower, self._upper
        sums = layout.sum_slacks.stop - layout.sum_slacks.start
        shares[:first] = shares[self._floors.stop :][:sums] = device_share
        work = np.zeros((arrays.UNKNOWN_ROWS, unknowns)), np.zeros((arrays.LIMIT_ROWS, limits))
        total = float(shares.sum()) if link is None else self._join(link, leads, float(shares.sum()))
        self.iterate = arrays.Iterate(constant, offsets, shares / total, *work, np.zeros(arrays.STATUS_SIZE))
        self.point, self.multipliers = work[0][arrays.POINT], work[1][arrays.MULTIPLIER]

    def _join(self, link: Exchange | Seat, leads: bool, shares: float) -> float:
        """Returns the sum of all blocks' `shares`."""
        factor, top, team = self.newton.factor, self.newton.top, self.newton.team
        buffers = factor.scratch, factor.fronts[top.first_front :]

        def callback(which: int, count: int, greatest: int) -> None:
            if callable(link):
                buffers[which][:count] = link(buffers[which][:count].copy(), greatest)
            else:
                time.sleep(PAUSE_SECONDS)

        self._callback = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 3)(callback)
        # `ctypes.cast` would make a cycle, which keeps the factorisation until the garbage is next collected.
        team = team._replace(leads=leads, callback=ctypes.c_void_p.from_buffer_copy(self._callback).value or 0)
        if not callable(link):
            board = link.board(2 * max(len(top.unknown) ** 2, arrays.TOTALS))
            team = team._replace(rank=link.rank, turns=link.turns, board=board)
        shares, limits = summed(self.newton._replace(team=team), shares, float(team.limits))
        self.newton = self.newton._replace(team=team._replace(limits=int(np.nan_to_num(limits, nan=1))))
        return shares

    def start(self, guess: Guess) -> None:
        layout, point, joint = self.layout, self.point, self.layout.program.joint
        slack = self.iterate.limits[arrays.SLACK]
        point[:] = slack[:] = self.multipliers[:] = 0
        spare = np.zeros(len(point))
        for number, (device, scale) in enumerate(zip(layout.devices, guess.scales, strict=True)):
            layout.by_period(point[device.variables])[:] = guess.values[number]
            point[layout.link_unknowns(number)], slack[device.limits] = guess.links[number], LEAST_SLACK * scale
            for rows in device.sums:
                spare[rows] = SUM_SLACK * scale
        point[layout.joint], least = guess.joint, spare[layout.joint_rows]
        least[least == 0] = SUM_SLACK * np.mean(guess.scales)
        spare[layout.joint_rows] = np.maximum(joint.right - joint.rows @ guess.joint, least)
        priced = layout.joint_rows.start + np.fromiter(guess.joint_prices, np.intp)
        point[priced] = list(guess.joint_prices.values())
        priced = priced[~joint.exact[priced - layout.joint_rows.start]]
        spare[priced] = np.minimum(spare[priced], guess.centre / point[priced])
        nodes = self.newton.singles.node
        self.multipliers[self._floors.stop : layout.lower_limits.stop] = point[nodes[len(self._lower) :]]
        point[layout.sum_slacks.start : layout.joint_slacks.stop] = spare[nodes[len(self._lower) :]]
        self._centre = float(guess.centre)
        if guess.earlier is not None:
            self._warm(guess.earlier)

        margin = np.minimum(0.3 * (self._upper - self._lower), 3 * self._centre**0.5)
        boxed = np.append(guess.offers, -guess.watched[layout.ranged])
        point[self._boxed] = boxed = np.clip(boxed, self._lower + margin, self._upper - margin)
        point[layout.injections] = np.bincount(layout.offer_port, point[layout.offers], len(layout.port))
        point[layout.prices], point[layout.watched] = (
            -guess.port_prices[layout.port_period, layout.port],
            guess.watched_prices,
        )
        marginal = self.iterate.constant[self._boxed] + self.newton.singles.curvature[: len(boxed)] * boxed
        reduced = marginal + point[nodes[: len(boxed)]]
        self.multipliers[self._floors], self.multipliers[layout.upper_limits] = np.maximum([reduced, -reduced], 0)

    def _warm(self, earlier: StagedSolution) -> None:
        """Move the devices most of the way to that solution, and take its multipliers."""
        layout, point = self.layout, self.point
        for number, (device, solved) in enumerate(zip(layout.devices, earlier.devices, strict=True)):
            point[device.variables] += (1 - COLD_SHARE) * (solved.values.ravel() - point[device.variables])
            point[layout.link_unknowns(number)], self.multipliers[device.limits] = solved.links, solved.limits.ravel()
            for rows, prices in zip(device.sums, solved.sums, strict=True):
                point[rows] = prices
        point[layout.joint] += (1 - COLD_SHARE) * (earlier.joint - point[layout.joint])
        point[layout.joint_rows], slacked = earlier.joint_prices, self.newton.singles.node[len(self._lower) :]
        self.multipliers[self._floors.stop : layout.lower_limits.stop] = np.maximum(point[slacked], 0)
        point[layout.sum_slacks.start : layout.joint_slacks.stop] *= COLD_SHARE
        self.iterate.limits[arrays.SLACK] *= COLD_SHARE
        self._centre *= WARM_CENTRE

    def advance(self, iterations: int, gap: float, relative: float = 0.0, leeway: float = 0.0) -> float:
        """Iterate up to a `Goal`. Returns the error as a multiple of it."""
        goal = Goal(float(gap), float(relative), float(leeway))
        error, self._centre = advance(self.newton, self.iterate, goal, iterations, self._centre), -1.0
        return error if np.isfinite(self.iterate.status).all() else np.inf

    def solve(self, guess: Guess, gap: float, pulse: Callable[[], None] = lambda: None) -> bool:
        """Whether a duality gap near `gap` was reached. Calls `pulse` every iteration."""
        self.start(guess)
        best, least_error, milestones, idle = (self.point, self.multipliers), np.inf, np.full(2, np.inf), 0
        for _ in range(MOST_ITERATIONS):
            pulse()
            error = self.advance(1, gap)
            if error <= 1:
                return True
            measures = np.array([error, max(self.iterate.status[arrays.COMPLEMENTARITY], gap)])
            passed = measures < PROGRESS * milestones
            milestones, idle = np.where(passed, measures, milestones), 0 if passed.any() else idle + 1
            if (bearable := self._bearable(error, gap)) < min(least_error, NEAR_ENOUGH):
                del best  # Or both would be held at once.
                best, least_error = (self.point.copy(), self.multipliers.copy()), bearable
            if not np.isfinite(error) or idle > (1 if least_error < NEAR_ENOUGH else PATIENCE):
                break
        self.point[:], self.multipliers[:] = best
        return least_error < NEAR_ENOUGH

    def _bearable(self, error: float, gap: float) -> float:
        """Return the error as it counts if no better point is found. Rough multipliers only loosen a bound."""
        if self.newton.team.limits < MANY_LIMITS:
            return error
        status = self.iterate.status
        primal = status[arrays.PRIMAL_ERROR] / PRIMAL_TOLERANCE
        return float(np.max([error / LENIENCY, primal, status[arrays.COMPLEMENTARITY] / gap]))

    @property
    def linear_cost(self) -> float:
        return float(self.iterate.status[arrays.LINEAR_COST])

    def solution(self) -> StagedSolution:
        """Return the present point. Most of its arrays are the solver's own, and change with it."""
        layout, point = self.layout, self.point
        devices = [
            DeviceSolution(
                layout.by_period(point[each.variables]),
                layout.by_period(self.multipliers[each.limits]),
                point[layout.link_unknowns(number)],
                [point[rows] for rows in each.sums],
            )
            for number, each in enumerate(layout.devices)
        ]
        return StagedSolution(devices, point[layout.joint], point[layout.joint_rows])

    def network_solution(self) -> tuple[Floats, Floats]:
        """The offers, and the multipliers of the watched rows."""
        return self.point[self.layout.offers], self.point[self.layout.watched]
