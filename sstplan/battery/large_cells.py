"""The ageing of three large cells, after NREL's BLAST-Lite (Gasper et al. 2023, doi:10.1016/j.est.2023.109042).

Each has a calendar loss `k(soc) * days^z` and a cycling loss `k(depth, rate) * equivalent cycles^p`. The planner's
curves are the quadratics nearest to those, at one temperature.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sstplan.arrays import Floats

SOCS, DEPTHS = np.linspace(0.1, 0.9, 9), np.linspace(0.4, 1, 7)
"""Where the curves are fitted."""
CYCLES_A_DAY = 1.5
"""The source's C-rate is a mean over rests too. This is between the duties that it is checked on."""
MEAN_CAPACITY = 0.87
"""The source's depth is of the capacity left, and the planner's of the nameplate."""


@dataclass(frozen=True)
class Cell:
    calendar: Callable[[Floats, float], Floats]
    """From the anode's potential and kelvin."""
    cycling: Callable[[Floats, Floats, float], Floats]
    """From depth, C-rate and kelvin."""
    idle_exponent: float
    cycle_exponent: float

    def curves(self, celsius: float) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """As `Technology.idle` and `Technology.cycle`."""
        kelvin, seen = celsius + 273.15, np.minimum(DEPTHS / MEAN_CAPACITY, 1)
        idle = self.calendar(_anode_volts(SOCS), kelvin)
        cycle = self.cycling(seen, seen * CYCLES_A_DAY / 12, kelvin) * DEPTHS**self.cycle_exponent
        a, b, c = np.polyfit(SOCS, idle, 2)
        c -= min(np.polyval([a, b, c], np.linspace(0, 1, 101)).min(), 0) * 1.01
        square, linear = np.linalg.lstsq(np.column_stack([DEPTHS**2, DEPTHS]), cycle)[0]
        if linear < 0:
            square, linear = cycle @ DEPTHS**2 / (DEPTHS**4).sum(), 0.0
        return tuple(float(f"{each:.5g}") for each in (a, b, c)), (float(f"{square:.5g}"), float(f"{linear:.5g}"))


def _anode_volts(soc: Floats) -> Floats:
    x = 0.0085 + 0.7715 * soc
    steps = ((0.044, 0.1958, 0.1088), (0.1978, 1.0571, 0.0854), (0.6875, -0.0117, 0.0529), (0.0175, 0.5692, 0.0875))
    return 0.6379 + 0.5416 * np.exp(-305.5309 * x) - sum(high * np.tanh((x - at) / wide) for high, at, wide in steps)


def _nmc_75_cycling(depth: Floats, rate: Floats, kelvin: float) -> Floats:
    t = kelvin / 308.15
    stress = (
        1.64 * t**3 * np.sqrt(depth) + 0.011 * np.exp(rate**2 / t**0.5) - 0.44 * np.exp(t**2 * np.sqrt(depth * rate))
    )
    return np.abs(0.0267 + stress) / 1e4**1.11


CELLS = {
    "LFP-250Ah": Cell(
        lambda volts, kelvin: 83700 * np.exp(-(5210 + 3560 * volts) / kelvin),
        lambda depth, rate, kelvin: (4.38e-8 + 1.55e-8 * depth + 1.68e-7 * rate) * np.exp(2190 / kelvin),
        0.526,
        0.828,
    ),
    "NMC-75Ah": Cell(
        lambda volts, kelvin: 8.71e-7 * np.exp(10 * (kelvin / 308.15) ** 3 / np.cbrt(volts / 0.123)) / 1e3**0.578,
        _nmc_75_cycling,
        0.578,
        1.11,
    ),
    "NMC-50Ah": Cell(
        lambda volts, kelvin: 36.2 * np.exp(-4.4 * np.cbrt(volts / 0.123) / (kelvin / 308.15) ** 3) / 1e4**0.708,
        lambda depth, rate, kelvin: 0.844 * (depth**2 * (kelvin / 308.15) ** 3 * np.sqrt(rate)) ** 0.458 / 1e5**0.467,
        0.708,
        0.467,
    ),
}
