"""What a schedule promises, against what it delivers on the most detailed model."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from sstplan.battery.cell import Cell
from sstplan.battery.installation import Battery
from sstplan.operation.problem import Operation, Problem
from sstplan.operation.schedule import Schedule
from sstplan.operation.simulation import accuracy, energy_imbalance, simulate
from sstplan.operation.site import SiteProblem

_NOTICEABLE = 0.01
"""A step counts as a violation if it falls short by this share of the battery's rating."""


def stored_gain(batteries: Sequence[Battery], schedules: Sequence[Schedule]) -> float:
    """By how much the end value of the stored energy has grown."""
    return float(sum(b.end_value(s.soc[-1]) - b.end_value(s.soc[0]) for b, s in zip(batteries, schedules, strict=True)))


def deliver(truth: Problem, planned: Operation, baseline_cost: float) -> tuple[dict[str, Any], list[Schedule]]:
    """The measures of one schedule, and what each battery does in simulation. `truth` has the reference batteries."""
    hours, references = truth.span.step_hours, truth.batteries
    dc_range = None
    if isinstance(truth, SiteProblem) and truth.site.dc_production:
        dc_range = truth.site.least_production_mw, truth.site.production_mw
    pairs = list(zip(references, planned.schedules, strict=True))
    delivered = [simulate(battery, own, hours, dc_range=dc_range) for battery, own in pairs]
    settled = truth.settle(planned, delivered)
    promised_cost, delivered_cost = truth.cost(planned.flows), truth.cost(settled[0]) if settled else math.nan

    asked, given = (np.array([each.terminal for each in group]) for group in (planned.schedules, delivered))
    short, ratings = np.abs(asked - given), np.array([[max(each.charge_mw, each.discharge_mw)] for each in references])
    energies = np.array([each.energy_mwh for each in references])
    apart = np.array([real.soc - own.soc for (_, own), real in zip(pairs, delivered, strict=True)])
    errors = [asdict(accuracy(own, real, b.energy_mwh, hours)) for (b, own), real in zip(pairs, delivered, strict=True)]
    for battery, error in zip(references, errors, strict=True):
        if isinstance(battery.model, Cell):
            # A cell's drain is charge at the nominal voltage, so its ratio to the power is no efficiency.
            error["efficiency_error"] = math.nan
    measures = {
        "promised_cost": promised_cost,
        "delivered_cost": delivered_cost,
        "promised_benefit": baseline_cost - promised_cost + stored_gain(references, planned.schedules),
        "delivered_benefit": baseline_cost - delivered_cost + stored_gain(references, delivered),
        "violations": int((short > _NOTICEABLE * ratings).any(axis=0).sum()),
        "undelivered_mwh": float(short.sum()) * hours,
        "limit_breach_mwh": float(settled[1].sum()) * hours if settled else math.nan,
        "final_energy_error_mwh": float(energies @ apart[:, -1]),
        "max_soc_error": float(np.abs(apart).max()),
        **{name: float(np.average([each[name] for each in errors], weights=energies)) for name in errors[0]},
        "energy_imbalance": float(np.average([energy_imbalance(*pair, hours) for pair in pairs], weights=energies)),
    }
    return measures, delivered


def cell_readings(battery: Battery, soc: np.ndarray, terminal_mw: np.ndarray) -> dict[str, np.ndarray]:
    """The voltage and the discharging current of one cell, if the battery's model knows them."""
    cell = battery.model
    if not isinstance(cell, Cell):
        return {}
    current = cell.drain(terminal_mw / battery.energy_mwh, soc)
    return {
        "cell_voltage_v": cell.nominal_volts * cell.voltage(current, soc),
        "cell_current_a": cell.capacity_ah * current,
    }
