"""The equations of storage units over one day, as one small dense block per unit.

A unit's variables for a day are charge, discharge and stored energy in each step, then one slack for the mean state of
charge and one per window, then each step's loss if any unit has an envelope.
Its rows are the energy balance of each step (15, 16), the mean (20) and the windows (21).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sstplan.arrays import Floats, Ints
from sstplan.battery.envelope import Envelope
from sstplan.planning.model.problem import Column, Problem
from sstplan.planning.model.rules import ENERGY, POWER


@dataclass(frozen=True, eq=False)
class Units:
    """For each unit, `rows @ variables + size_rows @ (energy, power) = 0`, with all variables at least 0."""

    bus: Ints
    rows: Floats
    size_rows: Floats
    draw: Floats
    """Unit, step, variable: the power taken from the bus."""
    cap: Floats
    """Scenario, unit, variable: each of the first variables is at most this times its size (13, 14, 17)."""
    capped_by: Ints
    """Which size that is."""
    running: Floats
    """Unit, step: 0 in a window of no depth, where the powers are cut out of every row to keep an interior."""
    discharge_cost: Floats
    envelopes: sparse.csr_array
    """Rows that are at most 0, over one day's variables of all units and then their sizes."""


def unit_blocks(problem: Problem, columns: Sequence[Column]) -> Units:
    steps, hours, windows = problem.system.steps, problem.system.step_hours, len(problem.cycles)
    count, step = len(columns), np.arange(steps)
    charge, discharge, stored = step, steps + step, 2 * steps + step
    mean_row, window_rows = steps, steps + 1 + np.arange(windows)
    envelopes = [problem.candidates[column.candidate].technology.envelope for column in columns]
    first_loss = 3 * steps + 1 + windows
    rows = np.zeros((count, steps + 1 + windows, first_loss + steps * any(envelopes)))
    size_rows = np.zeros((count, steps + 1 + windows, 2))
    draw = np.zeros((count, steps, rows.shape[2]))
    cap = np.ones((len(problem.age_days), count, 3 * steps))
    running, discharge_cost = np.zeros((count, steps)), np.zeros(count)
    for unit, column in enumerate(columns):
        technology, grid = problem.candidates[column.candidate].technology, problem.grid(column.candidate)
        soc, dod = grid.limits[column.strategy, 0], grid.limits[column.strategy, 1:]
        running[unit] = on = dod[problem.window] > 0
        block = rows[unit]
        block[step, stored] = 1
        block[step, np.roll(stored, 1)] -= technology.keep(hours)
        block[step, charge] = -technology.efficiency * hours * on
        block[step, discharge] = hours / technology.efficiency * on
        block[mean_row, stored] = 1 / steps
        size_rows[unit, mean_row, ENERGY] = -soc
        block[window_rows[problem.window], charge] = block[window_rows[problem.window], discharge] = hours * on
        size_rows[unit, window_rows, ENERGY] = -np.where(dod > 0, 2 * problem.cycles * dod, 1)
        block[steps:, 3 * steps : first_loss] = np.eye(1 + windows)
        if any(envelopes):
            block[step, first_loss + step] = hours * on
        draw[unit, step, charge], draw[unit, step, discharge] = running[unit], -running[unit]
        cap[:, unit, stored] = np.maximum(1 - grid.fade[column.strategy] * problem.age_days, 1e-9)[:, None]
        discharge_cost[unit] = technology.variable_om_per_mwh
    bus = problem.bus[[column.candidate for column in columns]]
    capped_by = np.repeat([POWER, POWER, ENERGY], steps)
    further = sparse.csr_array((0, count * (rows.shape[2] + 2)))
    if any(envelopes):
        daily, sized = zip(
            *(_envelope_rows(each or Envelope("none", ()), steps, windows) for each in envelopes), strict=True
        )
        further = sparse.hstack([sparse.block_diag(daily), sparse.block_diag(sized)], format="csr")
    return Units(bus, rows, size_rows, draw, cap, capped_by, running, discharge_cost, further)


def _envelope_rows(envelope: Envelope, steps: int, windows: int) -> tuple[sparse.coo_array, sparse.coo_array]:
    """One row per step for each loss plane, each power limit and the greatest loss: over variables, and over sizes."""
    steepest = envelope.steepest
    table = (
        [(*row, -1) for row in envelope.losses]
        + [(*row, 0) for row in envelope.limits]
        + [(0, 0, -steepest, -steepest, 1)]
    )
    energy, stored, charge, discharge, loss = np.array(table, dtype=float).T[:, :, None]
    now, before = np.eye(steps), np.roll(np.eye(steps), -1, axis=1)
    slacks = np.zeros((len(table) * steps, 1 + windows))
    daily = np.hstack(
        [np.kron(charge, now), np.kron(discharge, now), np.kron(stored, before), slacks, np.kron(loss, now)]
    )
    return sparse.coo_array(daily), sparse.coo_array(np.repeat(energy * [1, 0], steps, axis=0))
