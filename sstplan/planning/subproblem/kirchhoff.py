"""The subproblem for a general solver: a flow on every line and an angle at every bus, tied by Kirchhoff's laws."""

import numpy as np
from scipy import sparse

from sstplan.arrays import Floats
from sstplan.planning.subproblem.formulation import Fleet, Market
from sstplan.planning.subproblem.solution import Clearing, Sizing
from sstplan.solvers.program import Program, Solution


class Kirchhoff:
    """Variables: offers, flows, angles, fleet. Rows: each bus's balance (7), each line's flow (11), the fleet's."""

    def __init__(self, market: Market, fleet: Fleet | None = None) -> None:
        self.market, self.fleet = market, fleet
        system, flows, laws = market.system, market.system.flows, market.system.flows.laws
        self.periods = periods = len(system.weight) * system.steps
        every_period = sparse.eye_array(periods)
        reactance = laws.reactance * market.power_unit
        angle_unit = float(np.median(np.abs(reactance[reactance != 0]))) if reactance.any() else 1.0
        self.row_scale = np.maximum(np.abs(reactance) / angle_unit, 1)
        self.reactance = reactance / angle_unit
        angle_rows = sparse.diags_array(1 / self.row_scale) @ laws.incidence[:, flows.others]
        blocks = [
            [-market.part.injection, sparse.kron(every_period, laws.incidence.T, format="coo"), None],
            [
                None,
                sparse.diags_array(np.tile(self.reactance / self.row_scale, periods)),
                sparse.kron(every_period, -angle_rows, format="coo"),
            ],
        ]
        right = [market.fixed_injection.ravel(), np.tile(-laws.shift / angle_unit / self.row_scale, periods)]
        angles, lines = periods * len(flows.others), periods * len(flows.lines)
        lower = [market.part.lower, np.tile(flows.lower_mw / market.power_unit, periods), np.full(angles, -np.inf)]
        upper = [market.part.upper, np.tile(flows.upper_mw / market.power_unit, periods), np.full(angles, np.inf)]
        cost = [market.part.cost, np.zeros(lines + angles)]
        curvature = [market.part.curvature, np.repeat(market.line_loss, system.steps, axis=1).ravel(), np.zeros(angles)]
        self.network_count = len(market.offer) + lines + angles
        inequalities = sparse.csc_array((0, self.network_count))
        if fleet is not None:
            blocks = [[*blocks[0], -fleet.part.injection], [*blocks[1], None], [None, None, None, fleet.equalities]]
            right.append(fleet.right)
            lower.append(fleet.part.lower)
            upper.append(fleet.part.upper)
            cost.append(fleet.part.cost)
            curvature.append(fleet.part.curvature)
            padding = sparse.csc_array((fleet.headroom.shape[0], self.network_count))
            inequalities = sparse.hstack([padding, -fleet.headroom], format="csc")
        self.program = Program(
            np.concatenate(cost),
            np.concatenate(curvature),
            sparse.block_array(blocks, format="csc"),
            np.concatenate(right),
            inequalities,
            np.concatenate(lower),
            np.concatenate(upper),
        )

    def clearing(self, solution: Solution) -> Clearing:
        return self.market.clearing(solution.x[: len(self.market.offer)], 0.0, *self._prices(solution.y))

    def sizing(self, solution: Solution) -> Sizing:
        assert self.fleet is not None
        offers, fleet_y = solution.x[: len(self.market.offer)], solution.y[-len(self.fleet.right) :]
        return self.fleet.sizing(offers, solution.x[self.network_count :], fleet_y, *self._prices(solution.y))

    def _prices(self, y: Floats) -> tuple[Floats, Floats]:
        system, flows = self.market.system, self.market.system.flows
        nodal = y[: system.demand.size].reshape(self.periods, -1)
        loop = y[system.demand.size :][: self.periods * len(flows.lines)].reshape(self.periods, len(flows.lines))
        line = -(nodal @ flows.laws.incidence.T) - loop * self.reactance / self.row_scale
        days = system.demand.shape[:2]
        return nodal[:, flows.references].reshape(*days, -1), line.reshape(*days, len(flows.lines))
