"""What backup asks for, by plain counting through each outage."""

import math

import numpy as np

from sstplan.arrays import Floats
from sstplan.study.planning.scenarios import Scenarios


def outage_needs(scenarios: Scenarios) -> tuple[Floats, Floats]:
    """Return the energy of an outage that starts with each step, and the highest load in each scenario."""
    backup, hours = scenarios.study.backup, scenarios.days.step_hours
    assert backup is not None
    load = backup.demand_share * scenarios.demand_mw()[:, :, 0]
    load = np.maximum(load - backup.generation_share * scenarios.given_renewables_mw(), 0)
    energy = np.zeros(load.shape)
    for ahead in range(math.ceil(backup.hours / hours)):
        energy += np.roll(load, -ahead, axis=1) * min(hours, backup.hours - ahead * hours)
    return energy, load.max(axis=1)
