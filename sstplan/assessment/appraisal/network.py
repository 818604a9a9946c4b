"""What a plan does for the network: the limits that pay each unit, and the voltages along a feeder."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sstplan.grid.network import Network
from sstplan.grid.radial import Feeder
from sstplan.planning.evaluation.evaluate import Evaluation
from sstplan.planning.evaluation.ledger import Ledger

MOST_DRIVERS, LEAST_SHARE = 3, 0.05
VOLTAGE_TOLERANCE = 0.005


def drivers(evaluation: Evaluation) -> Iterator[dict[str, Any]]:
    """Yield the limits that cause most of each unit's income at nodal prices."""
    income = evaluation.audit.drivers
    for row, unit in enumerate(evaluation.design.units):
        own = [(label, earned) for (owner, label), earned in income.most_common() if owner == row and label]
        for label, earned in own[:MOST_DRIVERS]:
            if earned > LEAST_SHARE * abs(income[row, None]):
                place = {"bus": unit.bus, "technology": unit.technology, "build_year": unit.build_year}
                yield {**place, "constraint": label, "income_per_day": earned}


def voltage_warnings(network: Network, plan: Ledger, baseline: Ledger) -> Iterator[str]:
    if "lowest_voltage" not in plan.buses:
        return
    ranges = np.array([each.voltage_range for each in Feeder(network).ac]).T
    for sign, name, limits in zip((-1, 1), ("lowest_voltage", "highest_voltage"), ranges, strict=True):
        own, other = ((sign * each.buses[name]).max(axis=0) for each in (plan, baseline))
        worse = (own - np.maximum(other, sign * limits)) * [not bus.internal for bus in network.buses]
        if worse[at := int(worse.argmax())] > VOLTAGE_TOLERANCE:
            yield (
                f"This plan makes voltages worse: bus {network.buses[at].id} reaches about {sign * own[at]:.2f} "
                f"per unit, against {sign * other[at]:.2f} without storage and a limit of {limits[at]:g}. "
                "Set network.voltage_limits."
            )
