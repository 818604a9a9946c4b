"""What every operation model of a battery can say: what a power costs the store, and which powers are possible.

Power is measured at the terminals and is positive when discharging. The *drain* is the rate at which the stored energy
falls, so that `drain - power` is the loss in either direction. Both are per MWh of rated energy.
"""

from abc import ABC, abstractmethod

import numpy as np

from sstplan.arrays import Floats


class Model(ABC):
    @property
    def evaluated_at(self) -> float:
        """Where in a step the state of charge is read: 0 at its start, 1 at its end."""
        return 0.0

    @abstractmethod
    def drain(self, power: Floats, soc: Floats) -> Floats:
        """For arrays of one shape, with powers inside the limits."""

    @abstractmethod
    def limits(self, soc: Floats) -> tuple[Floats, Floats]:
        """The greatest charging and discharging power, both positive."""

    def misfit(self, power: Floats, soc: Floats, drain: Floats) -> Floats:
        """By how much each drain exceeds the nearest that the model allows; negative if it falls short."""
        return drain - self.drain(power, soc)

    def excess(self, power: Floats, soc: Floats) -> Floats:
        """By how much each power is beyond its limit."""
        charge, discharge = self.limits(soc)
        return np.maximum(np.maximum(power - discharge, -power - charge), 0)

    def mean_efficiencies(self, charge: float, discharge: float) -> tuple[float, float]:
        """Charging and discharging, over all states of charge and all powers up to these ratings.

        What an idle battery loses is left out.
        """
        soc, share = (each.ravel() for each in np.meshgrid(*2 * [(np.arange(50) + 0.5) / 50]))
        most_in, most_out = self.limits(soc)
        taken, given = share * np.minimum(most_in, charge), share * np.minimum(most_out, discharge)
        idle = self.drain(0 * soc, soc)
        stored, drawn = idle - self.drain(-taken, soc), self.drain(given, soc) - idle
        return _efficiency(stored, taken), _efficiency(given, drawn)


def _efficiency(output: Floats, source: Floats) -> float:
    running = source > 0
    return float(np.clip(output[running] / source[running], 0.01, 1).mean()) if running.any() else 1.0
