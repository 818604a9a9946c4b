"""One battery as operation sees it: its size, its model, and the equipment around it."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from sstplan.arrays import Floats
from sstplan.battery.converter import Converter
from sstplan.battery.maps import Auxiliaries, Capability
from sstplan.battery.model import Model


@dataclass(frozen=True, eq=False)
class Battery:
    energy_mwh: float
    charge_mw: float
    discharge_mw: float
    """Ratings at the terminals. The model may allow less."""
    model: Model
    initial_soc: float | Literal["free"] = 0.5
    final_soc: float | Literal["free", "cyclic"] = "cyclic"
    min_soc: float = 0.0
    max_soc: float = 1.0
    end_value_per_mwh: float = 0.0
    converter: Converter | None = None
    capability: Capability | None = None
    auxiliaries: Auxiliaries | None = None
    name: str = "battery"
    model_name: str = ""
    bus: int | str | None = None

    @property
    def ratings(self) -> tuple[float, float]:
        """For charging and discharging, in MW per MWh."""
        return self.charge_mw / self.energy_mwh, self.discharge_mw / self.energy_mwh

    def limits(self, soc: Floats) -> tuple[Floats, Floats]:
        """The least of all limits on charging and on discharging, in MW per MWh."""
        charge, discharge = map(np.minimum, self.model.limits(soc), self.ratings)
        if self.capability:
            charge, discharge = map(np.minimum, self.capability.limits(soc), (charge, discharge))
        return charge, discharge

    def evaluated_soc(self, soc: Floats) -> Floats:
        """The state at which the model reads each step, from the states between the steps."""
        return soc[:-1] + self.model.evaluated_at * np.diff(soc)

    def auxiliary_mw(self, terminal_mw: Floats) -> Floats:
        if self.auxiliaries is None:
            return np.zeros_like(terminal_mw)
        return self.energy_mwh * self.auxiliaries.idle + self.auxiliaries.slope * np.abs(terminal_mw)

    def end_value(self, soc: Any) -> Any:
        """Aaslid's (37) and (39): a MWh is worth `end_value_per_mwh` in an empty battery, and nothing in a full one."""
        return self.end_value_per_mwh * self.energy_mwh * (soc - soc**2 / 2) if self.end_value_per_mwh else 0.0

    def part(self, start: int, stop: int) -> "Battery":
        """The battery during some of the steps."""
        return replace(self, auxiliaries=self.auxiliaries and self.auxiliaries.part(start, stop))
