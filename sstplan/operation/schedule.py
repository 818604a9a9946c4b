"""What a battery does at each step, and checking that against its model by plain arithmetic."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from sstplan.arrays import Flags, Floats
from sstplan.battery.installation import Battery
from sstplan.battery.surface import Surface

TIGHT = 2e-6
"""A relaxation is tight where it wastes less than this many MW per MWh."""
TOLERANCE = 2e-5
"""What the check allows, per unit."""


@dataclass(frozen=True, eq=False)
class Schedule:
    """In MW, positive when discharging. `soc` has one more entry than there are steps."""

    soc: Floats
    terminal: Floats
    drain: Floats
    dc_input: Floats
    """Production on the DC side of the converter."""
    power: Floats
    """What the grid gets, after converter and auxiliaries."""

    @classmethod
    def read(cls, block: Any, battery: Battery) -> "Schedule":
        terminal = values(block.terminal)
        dc_input = battery.converter.power_mw * values(block.dc_input) if battery.converter else 0 * terminal
        return cls(values(block.soc), terminal, values(block.drain), dc_input, values(block.power))

    @classmethod
    def joined(cls, parts: Sequence["Schedule"]) -> "Schedule":
        soc = np.concatenate([parts[0].soc[:1], *(part.soc[1:] for part in parts)])
        return cls(soc, *(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(cls)[1:]))

    def part(self, start: int, stop: int) -> "Schedule":
        return Schedule(
            self.soc[start : stop + 1], *(getattr(self, each.name)[start:stop] for each in fields(self)[1:])
        )


def values(component: Any) -> Floats:
    """Of an indexed variable or expression."""
    return np.array([each() for each in component.values()], dtype=float)


def misfits(battery: Battery, schedule: Schedule) -> tuple[Floats, Floats]:
    """By how many MW the cells, and the equipment around them, lose more than their models say."""
    energy, soc = battery.energy_mwh, battery.evaluated_soc(schedule.soc)
    cells = energy * battery.model.misfit(schedule.terminal / energy, soc, schedule.drain / energy)
    ac = schedule.power + battery.auxiliary_mw(schedule.terminal)
    converter = battery.converter.loss_mw(ac) if battery.converter else 0
    return cells, schedule.terminal + schedule.dc_input - ac - converter


def spare_drain(battery: Battery, schedule: Schedule) -> Floats:
    """The MW drained above the model's least, where the model itself allows a range."""
    model, energy = battery.model, battery.energy_mwh
    if not (isinstance(model, Surface) and model.thick):
        return np.zeros_like(schedule.drain)
    spare = schedule.drain - energy * model.drain(schedule.terminal / energy, battery.evaluated_soc(schedule.soc))
    return np.where(spare > TOLERANCE * energy, spare, 0.0)


def loose_steps(battery: Battery, schedule: Schedule) -> Flags:
    """Where a relaxation has let the schedule leave its model."""
    return np.max([*map(np.abs, _per_unit_misfits(battery, schedule)), _excess(battery, schedule)], axis=0) > TIGHT


def faults(battery: Battery, schedule: Schedule, step_hours: float) -> Iterator[tuple[str, Floats]]:
    """Each rule, and by how much it is broken at each step, per unit."""
    soc = schedule.soc
    cells, around = _per_unit_misfits(battery, schedule)
    yield "the energy balance", np.diff(soc) + step_hours * schedule.drain / battery.energy_mwh
    yield "the range of the state of charge", soc[1:] - soc[1:].clip(battery.min_soc, battery.max_soc)
    yield "the loss model", cells
    yield "the losses of converter and auxiliaries", around
    yield "a power limit", _excess(battery, schedule)
    if battery.converter:
        yield "the converter's rating", (np.abs(schedule.power) / battery.converter.power_mw - 1).clip(0)
    if battery.initial_soc != "free":
        yield "initial_soc", soc[:1] - battery.initial_soc
    if battery.final_soc != "free":
        yield "final_soc", soc[-1:] - (soc[0] if battery.final_soc == "cyclic" else battery.final_soc)


def _per_unit_misfits(battery: Battery, schedule: Schedule) -> tuple[Floats, Floats]:
    cells, around = misfits(battery, schedule)
    return cells / battery.energy_mwh, around / (
        battery.converter.power_mw if battery.converter else battery.energy_mwh
    )


def _excess(battery: Battery, schedule: Schedule) -> Floats:
    power, soc = schedule.terminal / battery.energy_mwh, battery.evaluated_soc(schedule.soc)
    most_in, most_out = battery.ratings
    excess = np.maximum(battery.model.excess(power, soc), np.maximum(-power - most_in, power - most_out))
    if battery.capability:
        band_in, band_out = battery.capability.limits(soc, near=TIGHT)
        excess = np.maximum(excess, np.maximum(-power - band_in, power - band_out))
    return excess
