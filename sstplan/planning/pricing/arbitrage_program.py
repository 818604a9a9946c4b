"""One pricing problem as a sparse program for a general solver."""

import numpy as np
from scipy import sparse

from sstplan.arrays import Floats
from sstplan.planning.model.problem import Column, Problem
from sstplan.planning.model.units import unit_blocks
from sstplan.planning.pricing.arbitrage import Calendar, Trades, cuts_from_duals
from sstplan.solvers import chain
from sstplan.solvers.program import Program, Solution


def solve_trade(problem: Problem, calendar: Calendar, column: Column, trade: Trades) -> tuple[float, Floats]:
    """The profit and a cut. If every solver fails, the profit is minus infinity and the cut is merely weak."""
    units, (days, steps) = unit_blocks(problem, [column]), trade.price.shape[1:]
    (height, width), further = units.rows.shape[1:], units.envelopes.shape[0]
    cost = np.zeros((days, width + further))
    cost[:, :width] = trade.price[0] @ units.draw[0]
    cost[:, steps : 2 * steps] += trade.discharge_cost[0] * units.running[0]
    scale = float(np.abs(cost).max()) or 1.0
    cost = np.append(cost, [trade.energy_cost[0], trade.power_cost[0]])

    # The envelope's rows get slacks, so that their duals come back with those of the equalities.
    one_day = sparse.block_array(
        [
            [sparse.coo_array(units.rows[0]), None],
            [units.envelopes[:, :width], sparse.diags_array(np.ones(further), shape=(further, further))],
        ]
    )
    sized = sparse.csr_array(np.tile(np.vstack([units.size_rows[0], units.envelopes[:, width:].toarray()]), (days, 1)))
    capped = sparse.kron(sparse.eye_array(days), sparse.eye_array(3 * steps, width + further), format="csr")
    caps = (units.cap[:, 0, :, None] * np.eye(2)[units.capped_by]).reshape(-1, 2)
    program = Program(
        cost / scale,
        np.zeros(len(cost)),
        sparse.hstack([sparse.kron(sparse.eye_array(days), one_day, format="csr"), sized], format="csc"),
        np.zeros(sized.shape[0]),
        sparse.hstack([capped, sparse.csr_array(-caps)], format="csc"),
        np.append(np.zeros(len(cost) - 2), [1, trade.ratio[0, 0]]),
        np.append(np.full(len(cost) - 2, np.inf), [1, trade.ratio[0, 1]]),
    )
    outcome = chain.solve(program, ("highs", "clarabel"), 1e-10)
    profit, duals = -np.inf, np.zeros((1, days, height + further))
    if isinstance(outcome, Solution):
        profit, duals = -float(cost @ outcome.x), outcome.y.reshape(duals.shape) * scale
    worth, side = duals[:, :, :steps], duals[:, :, steps:height]
    if (envelope := problem.candidates[column.candidate].technology.envelope) is None:
        return profit, cuts_from_duals(calendar, trade, worth, side)[0]

    toll = np.maximum(duals[0, :, height:], 0) @ units.envelopes
    charge, discharge, stored, loss = (toll[:, start : start + steps] for start in (0, steps, 2 * steps, width - steps))
    # If losing energy would still pay, it can only do so in proportion to the power.
    waste = envelope.steepest * np.maximum(-loss - worth * calendar.step_hours, 0)
    return profit, cuts_from_duals(
        calendar, trade, worth, side, (charge - waste, discharge - waste, stored, toll[:, width].sum())
    )[0]
