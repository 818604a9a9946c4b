"""One unit in the steps of a day: how much of what it is asked for it can do."""

from collections.abc import Mapping

import numpy as np

from sstplan.arrays import Floats
from sstplan.assessment.replay.horizon import Order
from sstplan.planning.model.features import unit_equations
from sstplan.planning.model.system import System
from sstplan.planning.model.unit import BEFORE, CAPACITY, CHARGE, DISCHARGE, LOSS, NAMEPLATE, RATING, STORED, evaluate

ROUNDING = 1e-7
"""A limit may be passed by this share of the unit's energy."""
TRIALS = np.linspace(0, 1, 129)
NARROWINGS = 3
"""The power nearest to a limit is found by so many rounds of trials."""


class RunningUnit:
    """It keeps to the same `Equations` as a schedule does, and to the services that the day's first schedule sold."""

    def __init__(self, order: Order, scheduled: Mapping[str, Floats], system: System) -> None:
        battery, steps = order.battery, system.scenarios.days.steps
        self.order = order
        self.hours = system.step_hours
        self.equations = unit_equations(battery.technology, system.scenarios, battery.outlook is not None)
        self.values = {name: each[0, :steps].copy() for name, each in scheduled.items()}
        """Each variable by step of the day: as it was run, or else as it was first scheduled."""
        self.energy_mwh = battery.unit.energy_mwh
        self.power_mw = battery.unit.power_mw * battery.technology.availability
        capacity = float(order.capacity.flat[0]) * self.energy_mwh
        self._sizes = {NAMEPLATE: self.energy_mwh, RATING: battery.unit.power_mw, CAPACITY: capacity}
        self._room = capacity * battery.technology.usable_share
        self._stored = min((order.stored or 0.0) * self.energy_mwh, self._room)
        cycles = sum(each.cycles * depth for each, depth in zip(battery.windows, battery.unit.dod, strict=True))
        allowed = 2 * self.energy_mwh * (order.cycles if battery.outlook else min(order.cycles, cycles))
        self._throughput_left = max(allowed, self.hours * float(evaluate(self.equations.throughput, self.values).sum()))

    def deliverable(self, scheduled: Mapping[str, Floats]) -> Floats:
        """Return the MWh that a schedule's stored energy would give at the terminals, by step."""
        return scheduled[STORED][0] * self.order.battery.technology.efficiency

    def strayed(self, step: int, scheduled: Mapping[str, Floats]) -> float:
        """Return by what share of its energy the unit ended this step away from a schedule."""
        return float(abs(self.values[STORED][step] - scheduled[STORED][0, step])) / self.energy_mwh

    def run_step(self, step: int, wanted_mw: float, scheduled: Mapping[str, Floats], kept_share: float) -> None:
        """Inject as nearly what is wanted as the limits allow, keeping that share of the scheduled stored energy."""
        floor, mw = kept_share * float(scheduled[STORED][0, step]), np.array([wanted_mw])
        if self._excess(step, mw, floor)[0] > 0:
            planned = scheduled[DISCHARGE][0, step] - scheduled[CHARGE][0, step]
            trials = np.append(self.power_mw * (2 * TRIALS - 1), planned)
            for _ in range(1 + NARROWINGS):
                excess = np.maximum(self._excess(step, trials, floor), 0)
                mw = trials[np.lexsort((np.abs(trials - wanted_mw), excess))[:1]]
                reach = np.ptp(trials) / (len(TRIALS) - 1)
                trials = mw + TRIALS * np.clip(wanted_mw - mw, -reach, reach)
        done = self._variables(step, mw)
        for name in {CHARGE, DISCHARGE, STORED, LOSS} & self.values.keys():
            self.values[name][step] = done[name][0]
        self._stored = float(np.clip(done[STORED][0], 0, self._room))
        self._throughput_left -= self.hours * float(evaluate(self.equations.throughput, done)[0])

    def _variables(self, step: int, injection_mw: Floats) -> dict[str, Floats]:
        """Return the sizes and the variables of a step, for each of these injections."""
        known = {**self._sizes, BEFORE: self._stored, **{name: each[step] for name, each in self.values.items()}}
        values = {name: np.array([value]) for name, value in known.items()}
        values |= {CHARGE: np.maximum(-injection_mw, 0), DISCHARGE: np.maximum(injection_mw, 0)}
        if envelope := self.order.battery.technology.envelope:
            values[LOSS] = envelope.loss_mw(self.energy_mwh, values[BEFORE], values[CHARGE], values[DISCHARGE])
        now, before = self.equations.links[0]
        values[STORED] = -before[STORED] * self._stored - evaluate(now, values | {STORED: np.zeros(1)})
        return values

    def _excess(self, step: int, injection_mw: Floats, floor_mwh: float) -> Floats:
        """Return the most by which each of these injections breaks a limit. It is negative if none is broken."""
        values, limits = self._variables(step, injection_mw), self.equations.limits
        excess = [floor_mwh - values[STORED], values[STORED] - self._room, np.abs(injection_mw) - self.power_mw]
        excess += [evaluate(row, values) for row in limits]
        moved = self.hours * evaluate(self.equations.throughput, values)
        excess += [np.where(injection_mw, moved - max(self._throughput_left, 0), 0)]
        if (following := step + 1) < len(self.values[STORED]):  # Its services must be backed as it starts.
            sold = {
                name: self.values[name][following : following + 1]
                for name in self.equations.sold
                if name in self.values
            }
            onward = values | sold | {BEFORE: values[STORED]}
            excess += [evaluate(row, onward) for row in limits if BEFORE in row and row.keys() & sold.keys()]
        return np.max(np.broadcast_arrays(*excess), axis=0) - ROUNDING * self.energy_mwh
