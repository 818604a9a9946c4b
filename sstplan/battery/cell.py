"""A cell in terms of voltage, current and charge, with a spline fitted to its curves (Aaslid et al., 2020).

The state of charge is the share of the capacity in Ah, and the stored energy is that charge at the nominal voltage.
In per unit, with current in C and voltage in nominal voltages, the drain is therefore the current itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.interpolate import BSpline, NdBSpline, bisplrep

from sstplan.arrays import Floats
from sstplan.battery.model import Model

Integration = Literal["forward", "trapezoidal", "backward"]

_KNOTS = np.array([0.02, 0.05, 0.1, 0.16, 0.25, 0.4, 0.55, 0.7, 0.85, 0.95])
"""Shares of the measured range of charge, closer where the voltage bends."""
_SAMPLES = 120
_SMOOTHED_SAMPLES = 20
"""Of each curve. A smoothing factor is a sum over the samples, so its meaning depends on their number."""
_STIFFNESS = (0.3, 1.0, 3.0, 10.0, 100.0)
_MARGIN = 0.01


@dataclass(frozen=True, eq=False)
class Curve:
    """A run at constant current, in per unit, by rising state of charge. Discharging current is positive."""

    current: float
    soc: Floats
    voltage: Floats


@dataclass(frozen=True, eq=False)
class Cell(Model):
    spline: NdBSpline
    """Voltage from (soc, current)."""
    capacity_ah: float
    nominal_volts: float
    current_range: tuple[float, float]
    voltage_range: tuple[float, float]
    integration: Integration = "trapezoidal"

    @property
    def evaluated_at(self) -> float:
        """(27) to (29). With one current per step, the trapezoidal rule reads the voltage halfway through it."""
        return {"forward": 0.0, "trapezoidal": 0.5, "backward": 1.0}[self.integration]

    def voltage(self, current: Floats, soc: Floats) -> Floats:
        return self.spline(np.stack([soc, current], axis=-1))

    def drain(self, power: Floats, soc: Floats) -> Floats:
        """The current that gives this power, by Newton's method."""
        current = np.array(power, dtype=float)
        for _ in range(30):
            at = np.stack([soc, current], axis=-1)
            voltage = self.spline(at)
            step = (voltage * current - power) / np.maximum(voltage + current * self.spline(at, nu=(0, 1)), 0.1)
            current = np.clip(current - step, 1.5 * self.current_range[0], 1.5 * self.current_range[1])
            if np.abs(step).max(initial=0) < 1e-6:
                break
        return current

    def limits(self, soc: Floats) -> tuple[Floats, Floats]:
        levels, charge, discharge = self._limit_table
        return np.interp(soc, levels, charge), np.interp(soc, levels, discharge)

    def excess(self, power: Floats, soc: Floats) -> Floats:
        """How far current or voltage is out of its range, in per unit."""
        current = self.drain(power, soc)
        pairs = (current, self.current_range), (self.voltage(current, soc), self.voltage_range)
        return np.max([np.abs(values - np.clip(values, *ends)) for values, ends in pairs], axis=0)

    def mean_efficiencies(self, charge: float, discharge: float) -> tuple[float, float]:
        """The root of the mean round trip each way, because the nominal voltage divides it arbitrarily."""
        soc, share = np.meshgrid(*2 * [(np.arange(50) + 0.5) / 50])
        most_in, most_out = map(np.minimum, self.limits(soc), (charge, discharge))
        up, down = (self.voltage(self.drain(share * most, soc), soc).mean() for most in (-most_in, most_out))
        return float(np.sqrt(down / up)), float(np.sqrt(down / up))

    @cached_property
    def _limit_table(self) -> tuple[Floats, Floats, Floats]:
        soc = np.linspace(0, 1, 2001)
        lowest, highest = self.voltage_range
        powers = []
        for limit in self.current_range:
            allowed, refused = np.zeros_like(soc), np.full_like(soc, limit)
            for _ in range(30):
                middle = (allowed + refused) / 2
                voltage = self.voltage(middle, soc)
                fits = voltage >= lowest if limit > 0 else voltage <= highest
                allowed, refused = np.where(fits, middle, allowed), np.where(fits, refused, middle)
            powers.append(np.abs(allowed) * self.voltage(allowed, soc))
        return soc, powers[0], powers[1]


def fit_voltage(curves: Sequence[Curve], current_range: tuple[float, float]) -> NdBSpline | None:
    """A bicubic least-squares spline, or None if no fit makes the voltage fall as the discharging current rises.

    Each curve is sampled evenly, so that densely logged stretches do not dominate. Bending along the current is
    penalised, as little as will keep the voltage falling: otherwise the cell could create energy between the curves.
    """
    soc, current, voltage = _sampled(curves, _SAMPLES)
    along_soc = _clamped(np.append(soc, [0, 1]), soc.min() + np.ptp(soc) * _KNOTS)
    along_current = _clamped(np.append(current, current_range))
    by_soc, by_current = (
        BSpline.design_matrix(x, t, 3).toarray() for x, t in ((soc, along_soc), (current, along_current))
    )
    design = (by_soc[:, :, None] * by_current[:, None, :]).reshape(len(soc), -1)
    rows = by_soc.shape[1]
    bending = np.kron(np.eye(rows), np.diff(np.eye(4), 2, axis=0))
    # Where only one curve reaches, the resistance is carried over from beside it.
    twisting = 0.03 * np.kron(np.diff(np.eye(rows), axis=0), np.diff(np.eye(4), axis=0))
    for stiffness in _STIFFNESS:
        matrix = np.vstack([design, stiffness * bending, stiffness * twisting])
        fitted = np.linalg.lstsq(matrix, np.pad(voltage, (0, len(matrix) - len(voltage))))[0]
        spline = NdBSpline((along_soc, along_current), fitted.reshape(rows, 4), 3)
        if _falls(spline, current_range):
            return spline
    return None


def smooth_voltage(curves: Sequence[Curve], current_range: tuple[float, float], smoothing: float) -> NdBSpline | None:
    """The paper's fit (section 2.6): FITPACK's smoothest spline whose squared errors sum to at most `smoothing`.

    None if it cannot come that close, or if the voltage does not fall as the discharging current rises.
    """
    soc, current, voltage = _sampled(curves, _SMOOTHED_SAMPLES)
    ends = [
        end for covered in ([*soc, 0, 1], [*current, *current_range]) for end in _clamped(np.array(covered))[[0, -1]]
    ]
    degree = min(len(curves) - 1, 3)
    knots = {"nxest": _SMOOTHED_SAMPLES + 4, "nyest": len(curves) + 8}
    fit, _, status, _ = bisplrep(soc, current, voltage, None, *ends, ky=degree, s=smoothing, full_output=True, **knots)
    spline = NdBSpline((fit[0], fit[1]), fit[2].reshape(len(fit[0]) - 4, -1), (3, degree))
    return spline if status <= 0 and _falls(spline, current_range) else None


def fit_error(spline: NdBSpline, curves: Sequence[Curve]) -> tuple[float, float]:
    """The root mean square and the largest error in voltage, over evenly spaced states of charge from 0 to 1."""
    errors = []
    for curve in curves:
        soc = np.linspace(max(curve.soc[0], 0), min(curve.soc[-1], 1), 4 * _SAMPLES)
        fitted = spline(np.column_stack([soc, np.full_like(soc, curve.current)]))
        errors.append(fitted - np.interp(soc, curve.soc, curve.voltage))
    return float(np.sqrt(np.mean(np.square(errors)))), float(np.abs(errors).max())


def _sampled(curves: Sequence[Curve], count: int) -> tuple[Floats, Floats, Floats]:
    """State of charge, current and voltage at evenly spaced states of each curve."""
    socs = [np.linspace(curve.soc[0], curve.soc[-1], count) for curve in curves]
    voltages = [np.interp(at, each.soc, each.voltage) for at, each in zip(socs, curves, strict=True)]
    return np.concatenate(socs), np.repeat([curve.current for curve in curves], count), np.concatenate(voltages)


def _falls(spline: NdBSpline, current_range: tuple[float, float]) -> bool:
    probes = np.stack(np.meshgrid(np.linspace(0, 1, 201), np.linspace(*current_range, 21)), axis=-1)
    return bool(spline(probes, nu=(0, 1)).max() < 1e-9)


def _clamped(covered: Floats, inner: Floats | tuple[()] = ()) -> Floats:
    return np.concatenate([np.full(4, covered.min() - _MARGIN), inner, np.full(4, covered.max() + _MARGIN)])
