"""A battery as a Pyomo block, with one interface for every model."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from sstplan.battery.converter import Converter
from sstplan.battery.installation import Battery
from sstplan.battery.maps import Capability
from sstplan.errors import InputError
from sstplan.operation.equations import add_equations
from sstplan.solvers.pyomo_spline import spline_function


def battery_block(battery: Battery, steps: int, step_hours: float, *, exact: bool = False) -> Any:
    """A block to attach to a `ConcreteModel`.

    It offers, for `t` from 0 to `steps - 1`: `power[t]`, the MW given to the grid; `terminal[t]`, the MW at the
    battery's terminals, before converter and auxiliaries; `drain[t]`, the MW by which its stored energy falls; and
    `soc[t]`, the state of charge before step `t`, up to `soc[steps]`. `end_value` is the worth of what is left,
    or 0 for a cyclic battery that chooses its start.

    Convex models only bound their losses from below, and so can waste energy where that pays. `exact` forbids it,
    with binary variables and, for curved losses, nonlinear equalities.
    """
    if steps < 1 or not step_hours > 0:
        raise InputError(f"battery_block: {steps} steps of {step_hours} hours make no period. Give positive numbers.")
    block = pyo.Block(concrete=True)
    block.steps = pyo.RangeSet(0, steps - 1)
    _add_state(block, battery, steps)
    at, energy = battery.model.evaluated_at, battery.energy_mwh
    soc = [
        block.soc[t + int(at)] if at in (0, 1) else (1 - at) * block.soc[t] + at * block.soc[t + 1] for t in block.steps
    ]
    rates = add_equations(battery.model, block, battery, soc, exact)

    block.terminal = pyo.Expression(block.steps, rule=lambda _, t: energy * rates.power[t])
    block.drain = pyo.Expression(block.steps, rule=lambda _, t: energy * rates.drain[t])
    block.storage = pyo.Constraint(
        block.steps, rule=lambda b, t: b.soc[t + 1] == b.soc[t] - step_hours * rates.drain[t]
    )
    if battery.capability:
        _add_capability(block, battery.capability, soc, rates.power)
    if battery.converter:
        _add_converter(block, battery.converter, exact)
    given = block.ac if battery.converter else block.terminal
    drawn: list[Any] = [0.0] * steps
    if battery.auxiliaries:
        if len(battery.auxiliaries.idle) not in (1, steps):
            raise InputError(
                f"battery_block: {len(battery.auxiliaries.idle)} temperatures for {steps} steps. Give one each."
            )
        idle, slope = (
            np.broadcast_to(each, steps).tolist() for each in (battery.auxiliaries.idle, battery.auxiliaries.slope)
        )
        drawn = [energy * (idle[t] + slope[t] * (block.charge[t] + block.discharge[t])) for t in block.steps]
    block.power = pyo.Expression(block.steps, rule=lambda _, t: given[t] - drawn[t])
    # A battery that chooses its start must return to it, so the worth of its start cancels that of its end.
    cancels = battery.initial_soc == "free" and battery.final_soc == "cyclic"
    block.end_value = pyo.Expression(expr=0.0 if cancels else battery.end_value(block.soc[steps]))
    return block


def _add_state(block: Any, battery: Battery, steps: int) -> None:
    start = (battery.min_soc + battery.max_soc) / 2 if battery.initial_soc == "free" else battery.initial_soc
    block.soc = pyo.Var(range(steps + 1), bounds=(battery.min_soc, battery.max_soc), initialize=start)
    final = battery.initial_soc if battery.final_soc == "cyclic" else battery.final_soc
    for step, level in ((0, battery.initial_soc), (steps, final)):
        if not isinstance(level, str):
            block.soc[step].bounds = level, level
    if battery.final_soc == "cyclic" and battery.initial_soc == "free":
        block.cyclic = pyo.Constraint(expr=block.soc[steps] == block.soc[0])


def _add_capability(block: Any, capability: Capability, soc: list[Any], power: list[Any]) -> None:
    """Bovera's (B.1), with one band chosen at each step."""
    bands = range(len(capability.charge))
    block.band = pyo.Var(block.steps, bands, domain=pyo.Binary)

    def chosen(values: np.ndarray, t: int) -> Any:
        return sum(value * block.band[t, band] for band, value in zip(bands, values.tolist(), strict=True))

    block.one_band = pyo.Constraint(block.steps, rule=lambda b, t: sum(b.band[t, band] for band in bands) == 1)
    block.band_from = pyo.Constraint(block.steps, rule=lambda _, t: soc[t] >= chosen(capability.edges[:-1], t))
    block.band_to = pyo.Constraint(block.steps, rule=lambda _, t: soc[t] <= chosen(capability.edges[1:], t))
    block.band_charge = pyo.Constraint(block.steps, rule=lambda _, t: -power[t] <= chosen(capability.charge, t))
    block.band_discharge = pyo.Constraint(block.steps, rule=lambda _, t: power[t] <= chosen(capability.discharge, t))


def _add_converter(block: Any, converter: Converter, exact: bool) -> None:
    """Aaslid's (13) to (15) and (18). `dc_input` is what else feeds the DC side, as a share of the rating."""
    block.loading = pyo.Var(block.steps, bounds=(-1, 1), initialize=0)
    block.dc_input = pyo.Var(block.steps, initialize=0)
    block.dc_input.fix()
    block.ac = pyo.Expression(block.steps, rule=lambda b, t: converter.power_mw * b.loading[t])
    constant, factor = converter.parabola
    if not converter.quadratic:
        block.converter_curve = spline_function(converter.spline)

    def losses(b: Any, t: int) -> Any:
        lost = b.terminal[t] / converter.power_mw + b.dc_input[t] - b.loading[t]
        curve = constant + factor * b.loading[t] ** 2 if converter.quadratic else b.converter_curve(b.loading[t])
        return lost >= curve if converter.quadratic and not exact else lost == curve

    block.converter_losses = pyo.Constraint(block.steps, rule=losses)
