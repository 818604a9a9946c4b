"""Values for a block's binary variables that suit a schedule found with them relaxed."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sstplan.arrays import Floats
from sstplan.battery.surface import Surface
from sstplan.battery.system import Battery
from sstplan.operation.schedule import Schedule, values

_BINARIES = ("discharging", "choice", "band")
_NUDGE = 1e-4
_SMALL = 1e-7


@dataclass(frozen=True)
class Style:
    """The ways of rounding. None is best everywhere, so several are tried."""

    alternate: bool = False
    """Where the schedule does several things in one step, do each in turn. Otherwise follow its net power."""
    follow_soc: bool = False
    """Recompute the state of charge from the powers, with the model's true losses."""
    nudge: np.random.Generator | None = None
    """Settles on which side of an edge a point lies."""


def binaries(block: Any) -> Iterator[tuple[int, Any]]:
    """Each binary variable with its step."""
    for name in _BINARIES:
        for index, variable in getattr(block, name, {}).items():
            yield index[0] if isinstance(index, tuple) else index, variable


def round_block(block: Any, battery: Battery, step_hours: float, style: Style) -> None:
    schedule = Schedule.read(block, battery)
    power, soc = schedule.terminal / battery.energy_mwh, battery.evaluated_soc(schedule.soc)
    if hasattr(block, "discharging"):
        _assign(block.discharging, _directions(block, battery, power, style))
    if not (isinstance(battery.model, Surface) and hasattr(block, "choice")):
        return
    surface = battery.model
    if style.alternate:
        power = _in_turn(block, surface)
    if style.follow_soc or style.alternate:
        soc = battery.evaluated_soc(_followed(surface, battery, power, schedule.soc[0], step_hours))
    if style.nudge:
        power, soc = (each + _NUDGE * style.nudge.uniform(-1, 1, len(soc)) for each in (power, soc))
        power, soc = power * (np.abs(power) > _NUDGE) if surface.idle_piece else power, soc.clip(0, 1)
    pieces = [surface.locate(*point)[0] for point in zip(power, soc, strict=True)]
    if surface.splits:
        codes = {k: [np.isin(surface.pieces[k], first).any() for first, _ in surface.splits] for k in set(pieces)}
        _assign(block.choice, np.array([codes[piece] for piece in pieces]))
    else:
        _assign(block.choice, np.equal.outer(pieces, np.arange(len(surface.pieces))))
    if bands := battery.capability:
        away = np.maximum(bands.edges[:-1] - soc[:, None], soc[:, None] - bands.edges[1:]).clip(0)
        short = np.maximum(-power[:, None] - bands.charge, power[:, None] - bands.discharge).clip(0)
        _assign(block.band, np.equal.outer((away + 1e-3 * short).argmin(axis=1), np.arange(len(bands.charge))))


def _assign(variable: Any, chosen: np.ndarray) -> None:
    for each, value in zip(variable.values(), chosen.ravel().tolist(), strict=True):
        each.set_value(int(value))


def _directions(block: Any, battery: Battery, power: Floats, style: Style) -> np.ndarray:
    if not style.alternate:
        return power > 0
    charge, discharge = values(block.charge) / battery.ratings[0], values(block.discharge) / battery.ratings[1]
    both = np.minimum(charge, discharge) > _SMALL
    turns = np.diff(np.round(np.cumsum(both * discharge / (charge + discharge + _SMALL))), prepend=0) > 0
    return np.where(both, turns, power > 0)


def _in_turn(block: Any, surface: Surface) -> Floats:
    """At each step, the power of one of the points that it mixes, keeping the running total near the schedule's."""
    powers, owed, chosen = surface.points.power, 0.0, []
    for weights in values(block.weight).reshape(len(block.steps), -1):
        owed += float(weights @ powers)
        options = powers[weights > 1e-5]
        chosen.append(options[np.abs(options - owed).argmin()])
        owed -= chosen[-1]
    return np.array(chosen)


def _followed(surface: Surface, battery: Battery, power: Floats, start: float, step_hours: float) -> Floats:
    soc = [start]
    for each in power:
        reached = soc[-1]
        for _ in range(1 + 2 * surface.at_end):
            drain = surface.locate(each, reached)[1]
            reached = min(max(soc[-1] - step_hours * drain, battery.min_soc), battery.max_soc)
        soc.append(reached)
    return np.array(soc)
