"""Reading a cell's voltage curves and a converter's efficiency curve, and fitting their splines."""

from collections.abc import Iterator

import numpy as np
from scipy.interpolate import NdBSpline

from sstplan.arrays import Floats, Ints
from sstplan.battery.cell import Cell, Curve, fit_error, fit_voltage, smooth_voltage
from sstplan.battery.converter import fit_losses, measured_losses
from sstplan.errors import InputError
from sstplan.series.settings import Log
from sstplan.series.table import Table
from sstplan.study.operation.columns import column, refuse, repeats
from sstplan.study.operation.schema import CellSection

_SAME_CURRENT = 0.03
"""Rows whose currents are within this share of each other belong to one curve."""
_FEWEST_ROWS = 5
_LARGEST_FALL = 0.02
"""Noise may lower the voltage by this share from one row to the next with more charge."""
_POOR_FIT = 0.01


def read_cell(table: Table, section: CellSection, place: str, log: Log) -> Cell:
    """Columns `current_a` (positive when charging), `charge_ah` and `voltage_v`."""
    amps, charge, volts = (
        column(table, name, log, unit) for name, unit in (("current", "a"), ("charge", "ah"), ("voltage", "v"))
    )
    refuse(table, volts <= 0, "the voltage is {}, but must be above 0. Correct or remove the row.", volts)
    capacity = section.capacity_ah or float(charge.max())
    if capacity <= 0 or not -0.1 <= charge.min() / capacity <= 0.05 or charge.max() < 0.98 * capacity:
        raise InputError(
            f"{table.path}: the charge runs from {charge.min():g} to {charge.max():g} Ah, but the curves must cover an "
            f"empty cell at 0 to a full one at {capacity:g} Ah. Count the charge from empty, or lower capacity_ah."
        )
    runs = list(_runs(table, amps, charge, volts))
    if len(runs) < 2:
        raise InputError(f"{table.path}: all rows have one current, so losses cannot be told. Add a curve at another.")
    measured = [float(amps[rows].mean()) for rows in runs]
    most_in = section.max_charge_current_a or max(measured)
    most_out = section.max_discharge_current_a or -min(measured)
    for word, most, seen in (("charge", most_in, max(measured)), ("discharge", most_out, -min(measured))):
        if most <= 0:
            raise InputError(f"{place}: {table.path.name} has no {word} curve. Add one, or set max_{word}_current_a.")
        if most > 1.02 * seen:
            log.warn(
                f"{place}: the voltage is extrapolated from a {word} current of {max(seen, 0):.4g} A to {most:g} A."
            )
    middle = [np.interp(capacity / 2, charge[rows], volts[rows]) for rows in runs]
    nominal = section.nominal_voltage or float(np.interp(0, measured, middle))
    curves = [
        Curve(-level / capacity, *_merged(charge[rows] / capacity, volts[rows] / nominal))
        for level, rows in zip(measured, runs, strict=True)
    ]
    currents = -most_in / capacity, most_out / capacity
    spline = fit_voltage(curves, currents)
    if spline is None:
        raise InputError(
            f"{table.path}: at equal charge the voltage does not rise with the charging current, so the cell would "
            "create energy. Make the current positive when charging, and count every curve's charge from empty."
        )
    if section.smoothing and (spline := smooth_voltage(curves, currents, section.smoothing / nominal**2)) is None:
        raise InputError(
            f"{place}.smoothing: with {section.smoothing:g}, no spline through {table.path.name} has a voltage that "
            "rises with the charging current everywhere, so the cell would create energy. Raise it, or remove the key."
        )
    typical, worst = fit_error(spline, curves)
    (log.warn if typical > _POOR_FIT else log.note)(
        f"{table.path.name}: the spline through {len(curves)} curves is off by {1000 * nominal * typical:.1f} mV "
        f"(root mean square) and {1000 * nominal * worst:.0f} mV at most. The cell holds {capacity:g} Ah at a nominal "
        f"{nominal:.4g} V."
    )
    lowest, highest = section.min_voltage or float(volts.min()), section.max_voltage or float(volts.max())
    cell = Cell(spline, capacity, nominal, currents, (lowest / nominal, highest / nominal), section.integration)
    _check_ranges(cell, place)
    return cell


def _runs(table: Table, amps: Floats, charge: Floats, volts: Floats) -> Iterator[Ints]:
    """The rows of each curve by rising charge, from the strongest discharge to the strongest charge."""
    order = np.argsort(amps, kind="stable")
    apart = np.diff(amps[order]) > _SAME_CURRENT * np.maximum(np.abs(amps[order][1:]), 0.01 * np.abs(amps).max())
    for rows in np.split(order, np.flatnonzero(apart) + 1):
        steady = np.ptp(amps[rows]) <= 3 * _SAME_CURRENT * max(np.abs(amps[rows]).max(), 0.01 * np.abs(amps).max())
        if len(rows) < _FEWEST_ROWS or np.ptp(charge[rows]) < np.ptp(charge) / 4 or not steady:
            row = rows[np.abs(amps[rows] - np.median(amps[rows])).argmax()]
            raise InputError(
                f"{table.place(row)}: a current of {amps[row]:g} A is on no curve, which needs {_FEWEST_ROWS} or more "
                "rows at one current over a quarter of the charge. Correct it, or leave out rests and constant-voltage "
                'rows, for instance with where = { phase = "CC" }.'
            )
        rows = rows[np.lexsort((volts[rows], charge[rows]))]
        if (falls := np.flatnonzero(np.diff(volts[rows]) < -_LARGEST_FALL * volts[rows][:-1])).size:
            low, high = rows[falls[0]], rows[falls[0] + 1]
            raise InputError(
                f"{table.place(high)}: {volts[high]:g} V at {charge[high]:g} Ah is below the {volts[low]:g} V at "
                f"{charge[low]:g} Ah on line {table.lines[low]}. Correct one, or count the charge from empty."
            )
        yield rows


def _merged(soc: Floats, voltage: Floats) -> tuple[Floats, Floats]:
    """With the mean voltage where rounding gives several rows one charge."""
    levels, group, size = np.unique(soc, return_inverse=True, return_counts=True)
    return levels, np.bincount(group, voltage) / size


def _check_ranges(cell: Cell, place: str) -> None:
    lowest, highest = cell.voltage_range
    rest = float(cell.voltage(np.array(0.0), np.array(0.5)))
    if not (lowest < rest < highest and 0.7 < rest < 1.4):
        raise InputError(
            f"{place}: the half-full cell rests at {rest * cell.nominal_volts:.3f} V. Set min_voltage below that, "
            "max_voltage above it and nominal_voltage near it."
        )
    soc = np.linspace(0, 1, 101)
    at = np.column_stack([soc, np.full_like(soc, cell.current_range[1])])
    voltage = cell.spline(at)
    if ((voltage > lowest) & (voltage + at[:, 1] * cell.spline(at, nu=(0, 1)) < 0.1)).any():
        raise InputError(f"{place}: near the limits, more current gives less power. Lower max_discharge_current_a.")


def read_converter(table: Table, log: Log) -> NdBSpline:
    """Column `power`, the output as a share of the rating, with `efficiency` or with `charging` and `discharging`."""
    both_ways = table.find("efficiency") is None and table.find("charging") is not None
    charging, discharging = (
        column(table, name if both_ways else "efficiency", log) for name in ("charging", "discharging")
    )
    if table.find("power") is None and charging[0] == 0 == discharging[0] and len(table.names) == 1 + both_ways:
        log.warn(f"{table.path.name}: there is no column 'power', so the rows were taken as even steps from 0 to 1.")
        power = np.linspace(0, 1, len(table))
    else:
        power = column(table, "power", log)
    refuse(
        table, (power < 0) | (power > 1.5), "power is {}, but must be a share of the rating, from 0 to about 1.", power
    )
    refuse(table, repeats([power]), "power {} is on an earlier row too. Keep one.", power)
    for each in (charging, discharging):
        refuse(
            table,
            (power > 0) & ((each <= 0) | (each > 1)),
            "the efficiency is {}, but must be a fraction above 0 and up to 1.",
            each,
        )
    rows = np.argsort(power)[int(power.min() == 0) :]
    if len(rows) < 3 or power.max() < 0.95:
        raise InputError(
            f"{table.path}: the curve needs three or more powers above 0, up to the rating at 1. Add rows."
        )
    falling = np.zeros(len(power), dtype=bool)
    falling[rows[1:]] = np.diff(power[rows] / charging[rows]) <= 0
    refuse(table, falling, "a power of {} takes no more input than the next lower one. Check both efficiencies.", power)
    ac, loss = measured_losses(power[rows], charging[rows], discharging[rows])
    spline = fit_losses(ac, loss)
    probes = np.linspace(-1, 1, 401)[:, None]
    if (odd := (spline(probes) < -1e-6) | (np.abs(spline(probes, nu=(1,))) > 0.9)).any():
        row = rows[np.abs(power[rows] - abs(probes[odd.argmax(), 0])).argmin()]
        raise InputError(
            f"{table.place(row)}: near this row the curve through the points gives a negative loss, or one that "
            "changes as fast as the power. Check the efficiencies there, or add a row at a lower power."
        )
    worst = np.abs(spline(ac[:, None]) - loss).max()
    log.note(f"{table.path.name}: the converter's spline is off by at most {100 * worst:.3f} % of its rating.")
    return spline
