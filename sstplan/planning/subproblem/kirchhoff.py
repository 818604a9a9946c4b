"""The subproblem for a general solver: a flow on every line and an angle at every bus, tied by Kirchhoff's laws."""

import numpy as np
from scipy import sparse

from sstplan.arrays import Floats
from sstplan.planning.model.system import System
from sstplan.planning.subproblem.fleet import Fleet
from sstplan.planning.subproblem.market import Market
from sstplan.planning.subproblem.solution import Clearing, Operation
from sstplan.solvers.program import Program, Solution
from sstplan.solvers.staged.program import StagedProgram, StagedSolution
from sstplan.solvers.staged.sparse import SparseForm


class Kirchhoff:
    """Variables: offers, the constraints' levels, angles and further nodes' injections, the fleet's.

    Rows: each node's balance (7), each line's flow (11) and each further constraint's level, the fleet's.
    """

    def __init__(self, market: Market, fleet: Fleet | None = None) -> None:
        self.market, self.fleet, system = market, fleet, market.system
        self.periods = periods = len(system.weight) * system.steps
        constraints, every_period = system.constraints, sparse.eye_array(periods)
        self.laws, shift = _laws(system, market.power_unit)
        blocks = [[sparse.kron(every_period, each, format="coo") for each in row] for row in self.laws]
        blocks = [[-market.injection, *blocks[0]], [None, *blocks[1]]]
        free = np.full(blocks[0][2].shape[1], np.inf)
        nothing = np.zeros(len(free))
        right = [market.fixed_injection.ravel(), np.tile(shift, periods)]
        lower = [market.lower, np.tile(constraints.lower / market.power_unit, periods), -free]
        upper = [market.upper, np.tile(constraints.upper / market.power_unit, periods), free]
        cost = [market.cost, np.zeros(len(lower[1])), nothing]
        curvature = [market.curvature, np.repeat(market.loss, system.steps, axis=1).ravel(), nothing]
        self.variables, self.rows = sum(map(len, cost)), sum(map(len, right))
        inequalities = sparse.csc_array((0, self.variables))
        if fleet is not None:
            self.form = SparseForm(StagedProgram(fleet.devices, fleet.joint))
            own, at_nodes = self.form.program, system.ports[:, [each.port for each in fleet.devices]]
            fed = sparse.kron(every_period, at_nodes, format="csr") @ self.form.injection
            blocks = [[*blocks[0], -fed], [*blocks[1], None], [None, None, None, own.equalities]]
            for parts, part in zip((right, lower, upper), (own.right, own.lower, own.upper), strict=True):
                parts.append(part)
            cost, curvature = [*cost, own.cost], [*curvature, own.curvature]
            padding = sparse.csc_array((own.inequalities.shape[0], self.variables))
            inequalities = sparse.hstack([padding, own.inequalities], format="csc")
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
        return self.market.clearing(solution.x[: len(self.market.offer)], *self._prices(solution))

    def operation(self, solution: Solution) -> tuple[Operation, StagedSolution]:
        assert self.fleet is not None
        units = self.form.solution(solution.x[self.variables :], solution.y[self.rows :], solution.z)
        return self.fleet.operation(units, solution.x[: len(self.market.offer)], *self._prices(solution)), units

    def _prices(self, solution: Solution) -> tuple[Floats, Floats]:
        """Each island's, and the shadow price of each constraint's range."""
        market, system = self.market, self.market.system
        nodal, laws = (
            each.reshape(self.periods, -1) for each in np.split(solution.y[: self.rows], [system.withdrawal.size])
        )
        days, count = system.demand.shape[:2], len(system.constraints.lower)
        marginal = -(nodal @ self.laws[0][0] + laws @ self.laws[1][0]).reshape(*days, count)
        level = solution.x[len(market.offer) :][: marginal.size].reshape(marginal.shape)
        return nodal[:, system.flows.references].reshape(*days, -1), marginal - 2 * market.loss * level


def _laws(system: System, power_unit: float) -> tuple[list[list[sparse.csr_array]], Floats]:
    """One period's balances and other rows, over its levels and its other variables; and the latter rows' constants."""
    flows, constraints, laws = system.flows, system.constraints, system.flows.laws
    reactance, further = laws.reactance * power_unit, constraints.nodes - constraints.buses
    angle_unit = float(np.median(np.abs(reactance[reactance != 0]))) if reactance.any() else 1.0
    scale = 1 / np.maximum(np.abs(reactance), angle_unit)
    angles = sparse.diags_array(-scale * angle_unit, shape=2 * scale.shape) @ laws.incidence[:, flows.others]
    matrix = sparse.block_array(
        [
            [laws.incidence.T, None, None, None],
            [None, None, None, _identity(further)],
            [sparse.diags_array(reactance * scale, shape=2 * scale.shape), None, angles, None],
            [constraints.on_flows, -_identity(constraints.further), None, constraints.on_nodes],
        ],
        format="csr",
    )
    nodes, levels = constraints.nodes, len(constraints.lower)
    parts = [[rows[:, :levels], rows[:, levels:]] for rows in (matrix[:nodes], matrix[nodes:])]
    return parts, np.pad(-laws.shift * scale, (0, constraints.further))


def _identity(size: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(size), np.arange(size), np.arange(size + 1)), shape=(size, size))
