"""The subproblem for the built-in method, with each watched constraint as a dense function of the injections."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sstplan.arrays import Flags, Floats, Ints
from sstplan.parallel.threads import Team
from sstplan.planning.machine_code import load_kernels
from sstplan.planning.subproblem.fleet import Fleet
from sstplan.planning.subproblem.solution import Clearing, Operation
from sstplan.solvers.staged import blocks
from sstplan.solvers.staged.program import Guess, Network, Ranges, StagedProgram, StagedSolution, row_count

START_GAP = 4
"""The units' complementarity at the start, as a multiple of what their energy costs or could earn."""
LEAST_STAKE, NETWORK_STAKE = 1e-3, 1e-2
"""What is taken in its place for each period, if that is more: with units, and without."""
NETWORK_UNIT_SHARE = 0.1
"""The weight of the units' limits in the barrier while they are being sized. At 1 their sheer number inflates the
sizes, and bends the path."""
NO_LIMIT = 100
"""A constraint's open end is closed at this many times the stand-in for an unlimited supply."""


class BuiltIn:
    """The ports are those that have offers or units. The rows are the watched constraints and the islands' balances."""

    def __init__(self, fleet: Fleet, watched: Flags) -> None:
        self.fleet, self.market, self.watched = fleet, fleet.market, watched
        market, system = self.market, self.market.system
        constraints, flows, periods = system.constraints, system.flows, watched.shape[0] * watched.shape[1]
        ports, port = np.unique(
            np.append(system.offers.port[market.offer], [each.port for each in fleet.devices]), return_inverse=True
        )
        self.patterns = system.ports[:, ports].T.toarray()
        moved, members = constraints.change(self.patterns), np.eye(len(flows.references))[flows.island]
        self.watched = watched = watched & ~self._idle(moved, port)
        self.rows = np.flatnonzero(watched.any(axis=(0, 1)))
        self.present = np.hstack(
            [watched[:, :, self.rows].reshape(periods, -1), np.ones((periods, len(members.T)), bool)]
        )

        level = (
            system.by_scenario(constraints.change, market.fixed_injection) + constraints.unloaded / market.power_unit
        )
        self.fixed_level, reach = level[:, :, self.rows], NO_LIMIT * system.unlimited_mw
        balance = market.fixed_injection[:, :, : len(members)] @ members
        lower, upper = (
            self._by_row(np.clip(limit[self.rows], -reach, reach) / market.power_unit - self.fixed_level, balance)
            for limit in (constraints.lower, constraints.upper)
        )
        loss = system.loss * market.power_unit / market.price_unit
        period, row = np.nonzero(self.present)
        network = Network(
            Ranges(market.scenario * system.steps + market.step, port[: len(market.offer)], market.lower, market.upper),
            market.cost,
            market.curvature,
            Ranges(period, row, lower, upper),
            np.hstack([moved[:, self.rows], -self.patterns[:, : len(members)] @ members]),
            (moved * loss) @ moved.T,
            market.weight,
            (2 * market.loss * level).reshape(periods, -1) @ moved.T,
        )
        devices = [
            replace(each, port=int(at)) for each, at in zip(fleet.devices, port[len(market.offer) :], strict=True)
        ]
        self.program = StagedProgram(devices, fleet.joint, network)

    def _idle(self, moved: Floats, port: Ints) -> Flags:
        """Return where nothing free can move a constraint that is always watched, by scenario, step and constraint.

        Such a row may sit on its limit, as a plant's feed-in does at night. Its multiplier would then have no bound.
        """
        market, idle = self.market, np.zeros(self.watched.shape, dtype=bool)
        offers, devices = np.split(port, [len(market.offer)])
        for row in np.flatnonzero(market.system.constraints.always & ~moved[devices].any(axis=0)).tolist():
            moving = moved[offers, row] != 0
            idle[:, :, row] = True
            idle[market.scenario[moving], market.step[moving], row] = False
        return idle

    def _by_row(self, constraints: Floats, islands: Floats) -> Floats:
        return np.concatenate([constraints, islands], axis=2).reshape(self.present.shape)[self.present]

    def solve(
        self, near: Clearing, gap: float, team: Team, pulse: Callable[[], None], earlier: StagedSolution | None = None
    ) -> tuple[Operation, StagedSolution] | None:
        """To a duality gap in the market's units. `near` is the clearing of the `earlier` solution, or the baseline."""
        sized = len(self.market.system.flows.lines) and self.fleet.joint.cost.any()
        share, days = NETWORK_UNIT_SHARE if sized else 1, self.watched.shape[:2]
        work = len(self.present) * (len(self.fleet.devices) + len(self.patterns) / 8)
        guess = replace(self._guess(near), earlier=earlier)
        parts = blocks.split(self.program, guess, int(np.clip(work // team.least_work, 1, team.size)))
        solved = [each for each in team.run(_solve_block, [(part, share, gap) for part in parts], pulse) if each]
        if len(solved) < len(parts):
            return None
        solution, offers, multipliers = blocks.joined(self.program, parts, solved)
        prices, congestion = np.zeros(self.present.shape), np.zeros(self.watched.shape)
        prices[self.present] = multipliers
        congestion[:, :, self.rows], island_price = np.split(prices.reshape(*days, -1), [len(self.rows)], axis=2)
        return self.fleet.operation(solution, offers, island_price, congestion), solution

    def _guess(self, near: Clearing) -> Guess:
        market, fleet, system = self.market, self.fleet, self.market.system
        weight = market.weight[:, None, None] / market.price_unit
        congestion = ((near.constraint_price - 2 * system.loss * near.level) * weight)[:, :, self.rows]
        level = near.level[:, :, self.rows] / market.power_unit - self.fixed_level
        per_mwh = (
            np.moveaxis(near.price[:, :, [each.nodes[0] for each in fleet.members]] * weight, 2, 0) / system.step_hours
        )
        days = per_mwh.reshape(len(per_mwh), len(weight) * system.scenarios.length, system.scenarios.days.steps)
        income = [market.weight @ each.model.most_income / market.price_unit / 8 for each in fleet.members]
        start, cost, energy = np.array(fleet.joining.start), fleet.joint.cost, fleet.sizes[:, 0]
        at_stake = np.maximum(cost[energy], np.ptp(days, axis=2).sum(axis=1) / 2 + income) @ start[energy]
        at_stake += np.delete(np.abs(cost * start), fleet.sizes.ravel()).sum() / 4
        at_stake = max(at_stake, (LEAST_STAKE if fleet.members else NETWORK_STAKE) * len(self.present))
        return Guess(
            fleet.start_values,
            fleet.link_prices(near),
            fleet.scales,
            start,
            START_GAP
            * float(at_stake)
            / sum(row_count(each.stencil.limits) / 2 * each.cost[0].size for each in fleet.devices),
            near.output[market.variable] / market.power_unit,
            self._by_row(level, 0 * near.island_price),
            self._by_row(congestion, near.island_price * weight),
            (near.price * weight).reshape(len(self.present), -1) @ self.patterns.T,
            fleet.joining.prices,
        )


def _solve_block(*arguments: Any) -> blocks.Outcome | None:
    load_kernels()  # This may be a worker's first task.
    return blocks.solve_block(*arguments)


def dense_entries(fleet: Fleet, free: Flags, watched: Flags) -> float:
    """About how many numbers the factorisation holds."""
    system, sites = fleet.market.system, len({each.port for each in fleet.devices})
    widths = np.minimum(free.sum(axis=2), system.ports.shape[1]) + watched.sum(axis=2) + len(system.flows.references)
    links = sum(row_count(each.stencil.links) for each in fleet.devices if not each.joins)
    border = links + sum(place.by_step.max() + 1 for each in fleet.devices for place in (*each.sizes, *each.sums))
    scenarios, steps = widths.shape
    return float(
        ((widths + sites) * (widths + 2 * sites)).sum() + scenarios * (steps * links + border) * (2 * links + border)
    )
