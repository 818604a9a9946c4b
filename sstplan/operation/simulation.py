"""Running a schedule forwards on a battery's model, in steps of a second and without a solver."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sstplan.arrays import Floats
from sstplan.battery.installation import Battery
from sstplan.operation.schedule import Schedule

MOST_SUBSTEPS = 700_000
"""Spans of over eight days get substeps longer than a second, to stay below this."""
_CHUNK = 600
_SETTLED = 1e-11

_Response = Callable[[Floats], tuple[Floats, Floats]]


def simulate(
    battery: Battery,
    planned: Schedule,
    step_hours: float,
    *,
    limited: bool = True,
    dc_range: tuple[Floats, Floats] | None = None,
) -> Schedule:
    """What the battery does when asked for the planned power at its terminals, by the forward Euler method.

    It gives no more than its limits allow, and stops when full or empty. Without `limited` it does as it is asked,
    and its state of charge may leave the range. Production on the DC side moves within `dc_range` to keep the AC power.
    """
    energy, steps = battery.energy_mwh, len(planned.terminal)
    substeps = max(min(round(3600 * step_hours), MOST_SUBSTEPS // steps), 1)
    floor, ceiling = (battery.min_soc, battery.max_soc) if limited else (-math.inf, math.inf)
    soc, given = [float(planned.soc[0])], np.zeros(steps)
    for step, asked in enumerate((planned.terminal / energy).tolist()):
        respond, state = _response(battery, asked, limited), soc[-1]
        for done in range(0, substeps, _CHUNK):
            state, power = _advance(respond, state, min(_CHUNK, substeps - done), step_hours / substeps, floor, ceiling)
            given[step] += power / substeps
        soc.append(state)
    terminal = energy * given
    ac, dc_input = terminal, planned.dc_input
    if converter := battery.converter:
        low, high = dc_range or (dc_input, dc_input)
        dc_input = (planned.power + converter.loss_mw(planned.power) - terminal).clip(low, high)
        ac = converter.ac_mw(terminal + dc_input)
    drain = -energy * np.diff(soc) / step_hours
    return Schedule(np.array(soc), terminal, drain, dc_input, ac - battery.auxiliary_mw(terminal))


def _response(battery: Battery, asked: float, limited: bool) -> _Response:
    """The power and the drain at any states of charge."""

    def respond(soc: Floats) -> tuple[Floats, Floats]:
        soc = soc.clip(0, 1)
        power = np.full_like(soc, asked)
        if limited and asked:
            most_in, most_out = battery.limits(soc)
            power = power.clip(-most_in, most_out)
        return power, battery.model.drain(power, soc)

    return respond


def _advance(
    respond: _Response, start: float, count: int, hours: float, floor: float, ceiling: float
) -> tuple[float, float]:
    """The state after `count` substeps, and the sum of their powers.

    The whole path is improved at once until it no longer changes. That gives what a loop over the substeps would, as
    each pass settles at least one more of them, but takes only a few passes.
    """
    path = np.full(count + 1, start)
    for _ in range(count + 1):
        power, drain = respond(path[:-1])
        before, path = path, np.append(start, start - hours * np.cumsum(drain))
        if np.abs(path - before).max() < _SETTLED:
            break
    held = path.clip(min(floor, start), max(ceiling, start))
    if (held == path).all():
        return float(path[-1]), float(power.sum())
    last = int((held != path).argmax()) - 1
    if power[last] * drain[last] <= 0:
        # Self-discharge, not the power, takes it below its floor.
        return max(float(path[-1]), 0.0), float(power.sum())
    share = (held[last + 1] - path[last]) / (path[last + 1] - path[last])
    return float(held[last + 1]), float(power[:last].sum() + share * power[last])


@dataclass(frozen=True)
class Accuracy:
    """Bovera's measures (4a) to (4c), as fractions."""

    efficiency_error: float
    """The mean absolute difference over the steps in which both run."""
    soc_error: float
    """The mean absolute difference."""
    relative_soc_error: float
    """The largest difference in stored energy, as a share of the energy cycled."""


def accuracy(planned: Schedule, simulated: Schedule, energy_mwh: float, step_hours: float) -> Accuracy:
    def efficiency(schedule: Schedule) -> Floats:
        pair = np.abs([schedule.terminal[running], schedule.drain[running]])
        return pair.min(axis=0) / pair.max(axis=0)

    running = np.minimum(np.abs(planned.terminal), np.abs(simulated.terminal)) > 1e-4 * energy_mwh
    apart, cycled = np.abs(planned.soc - simulated.soc)[1:], float(np.abs(simulated.terminal).sum()) * step_hours
    if not running.any():
        return Accuracy(0.0, float(apart.mean()), math.nan)
    efficiencies = float(np.abs(efficiency(planned) - efficiency(simulated)).mean())
    return Accuracy(efficiencies, float(apart.mean()), float(apart.max()) * energy_mwh / cycled)


def energy_imbalance(battery: Battery, planned: Schedule, step_hours: float) -> float:
    """Gonzalez-Castellanos's (25), as a share of the scheduled energy summed over the steps.

    Power is cut to the limit at the scheduled state, and the energy recomputed with the true losses, unbounded.
    """
    soc = battery.evaluated_soc(planned.soc).clip(0, 1)
    most_in, most_out = battery.limits(soc)
    drain = battery.model.drain((planned.terminal / battery.energy_mwh).clip(-most_in, most_out), soc)
    scheduled = float(planned.soc[1:].sum())
    return (
        float((planned.soc[0] - step_hours * np.cumsum(drain)).sum()) / scheduled - 1 if scheduled > 1e-9 else math.nan
    )
