"""The steady-state equivalent circuit of Gonzalez-Castellanos et al. (2020), for a 40 Ah, 133 V pack at 25 °C.

Numbers in brackets are that paper's equations; docs/battery-models.md gives the source of each value. Everything is per
unit, so the pack scales to any size: current in C, voltage in nominal voltages, power in MW per MWh. Current and power
are positive when discharging. The functions of state and current take arrays or Pyomo expressions.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from sstplan.arrays import Floats
from sstplan.battery.model import Model

CAPACITY_AH = 40.0
NOMINAL_VOLTS = 133.0
MAX_C_RATE = 7.0
"""Not far above this, more current gives less power."""

_CELSIUS = 25.0
_REFERENCE_VOLTS = 108.4
_INTERACTION_VOLTS = (54.96, -9.33, 15.6, -4.732, -7.13, -8.117, 33.19, -20.19)
_THERMAL_VOLTS = 8.314462 * (_CELSIUS + 273.15) / 96485.33
_TOTAL_OHM, _OHM_PER_SOC = 0.189, -2.849e-3
_OHMIC_OHM = 73.58e-3 - 0.1292e-3 * (_CELSIUS + 273.15) + _OHM_PER_SOC * 0.5
_MEMBRANE_OHM = 0.021 * math.exp(19.7 / (_CELSIUS + 13.0))
_TRANSFER_OHM = _TOTAL_OHM - _OHMIC_OHM - _MEMBRANE_OHM
"""(3) in a half-full pack: what (2) and (4) leave of the total."""
_DIFFUSION_PER_C = 1.37e-5 * math.exp(468.2 / (_CELSIUS + 74.9)) * CAPACITY_AH
_COULOMBIC, _COULOMBIC_PER_C = 0.9922 + 2.08e-4 * _CELSIUS, -4.2e-5 * CAPACITY_AH
_MARGIN = 1e-3
"""Keeps the Nernst logarithm finite in an empty and in a full pack."""


def _molar_fractions(soc: Any) -> tuple[Any, Any]:
    """(1a) and (1b): anode, then cathode."""
    return 0.083 + 0.917 * soc, 1 - 0.7 * soc


_INTERACTION: list[Any] = sum(
    (
        volts * ((2 * x - 1) ** (k + 1) - 2 * k * x * (1 - x) * (2 * x - 1) ** max(k - 1, 0))
        for x in _molar_fractions(Polynomial([0, 1]))
        for k, volts in enumerate(_INTERACTION_VOLTS)
    ),
    Polynomial([0]),
).coef.tolist()
"""(1c) and (1d) as a polynomial in the state of charge."""


def open_voltage(soc: Any, log: Callable[[Any], Any] = np.log) -> Any:
    """(1)."""
    anode, cathode = _molar_fractions(_MARGIN + (1 - 2 * _MARGIN) * soc)
    interaction = _INTERACTION[-1]
    for coefficient in _INTERACTION[-2::-1]:
        interaction = interaction * soc + coefficient
    nernst = _THERMAL_VOLTS * log((1 - cathode) * anode / (cathode * (1 - anode)))
    return (_REFERENCE_VOLTS + nernst + interaction) / NOMINAL_VOLTS


def surface_soc(current: Any, soc: Any) -> Any:
    """(8): the state of charge at the electrodes' surface, which must stay between 0 and 1."""
    return soc - _DIFFUSION_PER_C * current * (_COULOMBIC + _COULOMBIC_PER_C * current)


@dataclass(frozen=True)
class Circuit(Model):
    max_charge_c_rate: float = 1.0
    max_discharge_c_rate: float = 5.0
    charge_transfer: bool = False
    """Whether (3) follows the state of charge, or keeps its value in a half-full pack."""

    def resistance(self, soc: Any) -> Any:
        """The sum of (2), (3) and (4)."""
        ohms = _TOTAL_OHM + _OHM_PER_SOC * (soc - 0.5)
        if self.charge_transfer:
            ratio = math.prod(_molar_fractions(soc)) / math.prod(_molar_fractions(0.5))
            ohms = ohms + _TRANSFER_OHM * (ratio**-0.5 - 1)
        return ohms * (CAPACITY_AH / NOMINAL_VOLTS)

    def terminal_power(self, current: Floats, soc: Floats) -> Floats:
        """(15)."""
        return current * (open_voltage(soc) - self.resistance(soc) * current)

    def current_limits(self, soc: Floats) -> tuple[Floats, Floats]:
        """(12) to (14): the greatest charging and discharging current, both positive."""

        def current(drop: Floats) -> Floats:
            drop = drop / _DIFFUSION_PER_C
            return 2 * drop / (_COULOMBIC + np.sqrt(_COULOMBIC**2 + 4 * _COULOMBIC_PER_C * drop))

        charge = np.minimum(-current(soc - 1), self.max_charge_c_rate)
        return charge, np.minimum(current(soc), self.max_discharge_c_rate)

    def limits(self, soc: Floats) -> tuple[Floats, Floats]:
        charge, discharge = self.current_limits(soc)
        return -self.terminal_power(-charge, soc), self.terminal_power(discharge, soc)

    def drain(self, power: Floats, soc: Floats) -> Floats:
        voltage = open_voltage(soc)
        return 2 * power / (1 + np.sqrt(np.maximum(1 - 4 * self.resistance(soc) * power / voltage**2, 0)))

    def mean_efficiencies(self, charge: float, discharge: float) -> tuple[float, float]:
        """The means of (17) and (16) over the area of states of charge and currents that the limits allow.

        The ratings are powers, in MW per MWh. The current that they allow depends on the state of charge.
        """
        soc, share = np.meshgrid(*2 * [(np.arange(100) + 0.5) / 100])
        taken, given = map(np.minimum, self.limits(soc), (charge, discharge))
        most_in, most_out = (np.abs(self.drain(power, soc)) / open_voltage(soc) for power in (-taken, given))
        drop = share * self.resistance(soc) / open_voltage(soc)
        charging = np.average(1 / (1 + most_in * drop), weights=most_in)
        return float(charging), float(np.average(1 - most_out * drop, weights=most_out))
