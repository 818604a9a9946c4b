"""A good first schedule for a problem that is not convex, by dynamic programming."""

from collections.abc import Callable

import numpy as np

from sstplan.arrays import Floats
from sstplan.battery.installation import Battery
from sstplan.battery.surface import Surface
from sstplan.operation.schedule import Schedule

_STATES, _EVEN_POWERS, _MOST_CORNERS = 241, 81, 60
_FORBIDDEN = 1e4
"""Times the price of a full charge: the cost of leaving the model, which is finite so that it can be interpolated."""


class Pathfinder:
    """The cheapest path of one battery over a grid of states, for a cost of its power at each step."""

    def __init__(self, battery: Battery, relaxed: Schedule, step_hours: float) -> None:
        """The power of the `relaxed` schedule is among the choices at each step, as it may be the only feasible one."""
        self.battery, self.relaxed, self.step_hours = battery, relaxed, step_hours
        most_in, most_out = battery.ratings
        sampled = battery.model.points.power if isinstance(battery.model, Surface) else np.zeros(1)
        corners = np.unique(sampled.clip(-most_in, most_out).round(9))
        common = np.union1d(
            np.linspace(-most_in, most_out, _EVEN_POWERS), [0, *corners[:: 1 + len(corners) // _MOST_CORNERS]]
        )
        self.states = np.linspace(battery.min_soc, battery.max_soc, _STATES)
        self.powers = np.column_stack(
            [np.tile(common, (len(relaxed.terminal), 1)), relaxed.terminal / battery.energy_mwh]
        )
        """By step and choice, in MW per MWh."""
        distinct, self._rows = np.unique(self.powers.round(9), return_inverse=True)
        self._reached, self._outside = map(
            np.array, zip(*(self._outcomes(each, self.states) for each in distinct), strict=True)
        )

    def path(self, cost: Callable[[Floats], Floats], price: float) -> tuple[Floats, Floats]:
        """The power and the states. `cost` takes changes of the grid's MW by step and choice; `price` is a high one."""
        battery, relaxed, states = self.battery, self.relaxed, self.states
        terminal = battery.energy_mwh * self.powers
        running = cost((terminal.T - battery.auxiliary_mw(terminal.T) - relaxed.power).T)
        rows, dear = self._rows.reshape(self.powers.shape), price * battery.energy_mwh
        last = -battery.end_value(states) + (battery.final_soc != "free") * dear * np.abs(states - relaxed.soc[-1])
        to_go = [last]
        for step in reversed(range(len(rows))):
            later = (
                np.interp(self._reached[rows[step]], states, to_go[-1]) + _FORBIDDEN * dear * self._outside[rows[step]]
            )
            to_go.append((running[step][:, None] + later).min(axis=0))
        power, soc = [], [relaxed.soc[0]]
        for step, later in enumerate(to_go[-2::-1]):
            position = np.interp(soc[-1], states, np.arange(_STATES))
            below = min(int(position), _STATES - 2)
            shares = np.array([below + 1 - position, position - below])
            reached, outside = (each[rows[step], below : below + 2] @ shares for each in (self._reached, self._outside))
            best = (running[step] + np.interp(reached, states, later) + _FORBIDDEN * dear * outside).argmin()
            power.append(self.powers[step, best])
            soc.append(self._outcomes(power[-1], np.array(soc[-1:]))[0][0].clip(states[0], states[-1]))
        return np.array(power), np.array(soc)

    def _outcomes(self, power: float, states: Floats) -> tuple[Floats, Floats]:
        """From each state: the state that this power leads to, and how far that is outside the model."""
        battery, model, powers = self.battery, self.battery.model, np.full_like(states, power)
        soc = states
        for _ in range(1 + 2 * bool(model.evaluated_at)):
            reached = states - self.step_hours * model.drain(powers, soc)
            soc = reached.clip(0, 1) if model.evaluated_at else soc
        outside = model.excess(powers, soc) + np.abs(reached - reached.clip(battery.min_soc, battery.max_soc))
        if battery.capability:
            most_in, most_out = battery.capability.limits(soc)
            outside += np.abs(powers - powers.clip(-most_in, most_out))
        return reached, outside
