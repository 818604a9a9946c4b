"""A day without foresight: units are scheduled on a forecast, answer the meter in each step, and are rescheduled."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from sstplan.arrays import Floats
from sstplan.assessment.replay.dispatching import Dispatching
from sstplan.assessment.replay.forecast import Forecast, metered_columns
from sstplan.assessment.replay.horizon import Decided, Order
from sstplan.assessment.replay.peak_risk import PeakRisk, without_later_periods
from sstplan.assessment.replay.reaction import Reaction, react
from sstplan.assessment.replay.running_unit import RunningUnit
from sstplan.errors import SolverError
from sstplan.planning.model.system import System
from sstplan.planning.subproblem.solution import Operation

STRAYED_ENERGY = 0.2
"""The units are rescheduled once one holds this share of its energy more or less than its schedule has."""
LEAST_HOURS = 1
"""A schedule stands for at least so long."""


class RealTimeDay:
    def __init__(self, horizon: System, orders: Sequence[Order], forecast: Forecast, dispatching: Dispatching) -> None:
        """`horizon` has the true series, from the day that is run to the last that a schedule covers."""
        self.horizon = horizon
        self.orders = orders
        self.forecast = forecast
        self.dispatching = dispatching
        self.scenarios = horizon.scenarios
        self.future = self.scenarios.study.futures[self.scenarios.future[0]]
        self.steps = self.scenarios.days.steps

    def run(self) -> Decided:
        """Return what the units do in the day. Each step depends only on what is known by its end."""
        expected, schedule = self._schedule(0, None)
        units = [RunningUnit(*each, expected) for each in zip(self.orders, schedule.values, strict=True)]
        now = 0
        while (now := self._run_until_reschedule(now, units, expected, schedule)) < self.steps:
            with suppress(SolverError):  # A forecast can be one that no dispatch meets. The last schedule then stands.
                expected, schedule = self._schedule(now, Decided([each.values for each in units], now))
        return Decided([each.values for each in units], self.steps)

    def _schedule(self, now: int, decided: Decided | None) -> tuple[System, Operation]:
        # Backup must cover an outage that starts as the horizon ends, so the days after it are forecast too.
        backup, length = self.scenarios.study.backup, self.scenarios.length
        in_view = replace(self.scenarios, length=length + (math.ceil(backup.hours / 24) + 1 if backup else 0))
        risk = PeakRisk.of(in_view, now)
        seen = replace(self.scenarios, days=self.forecast.as_seen(in_view, now, risk.feared))
        readiness = self.forecast.error * risk.readiness[: seen.steps]
        orders = [replace(each, readiness=readiness) for each in self.orders]
        return self.dispatching.dispatch(System(without_later_periods(seen), self.horizon.scale), orders, 1, decided)

    def _run_until_reschedule(
        self, now: int, units: Sequence[RunningUnit], expected: System, schedule: Operation
    ) -> int:
        """Run the units from this step on, and return the first step that needs a new schedule, or the day's end."""
        reaction = self._reaction(now, units, expected, schedule)
        kept_share = _share_needed(units, expected, schedule)
        earliest = now + np.ceil(LEAST_HOURS / expected.step_hours)
        outdated = False
        for step in range(now, self.steps):
            for unit, wanted, scheduled in zip(units, reaction.injection_mw[step], schedule.values, strict=True):
                unit.run_step(step, wanted, scheduled, kept_share[step])
                outdated |= unit.strayed(step, scheduled) > STRAYED_ENERGY
            outdated |= reaction.new_peak[step]
            if (outdated and step + 1 >= earliest) or step + 1 == self.forecast.publication_step(self.scenarios.days):
                return step + 1
        return self.steps

    def _reaction(self, now: int, units: Sequence[RunningUnit], expected: System, schedule: Operation) -> Reaction:
        """Return how the units answer today's true demand and weather, at the prices that the schedule expects."""
        columns = [self.future.column(name) for name in metered_columns(self.scenarios.study)]
        if not columns:
            return Reaction.as_scheduled(schedule, self.steps)
        seen = expected.scenarios.days
        days = replace(seen, columns={**seen.columns, **{name: self.scenarios.days.columns[name] for name in columns}})
        today = replace(expected.scenarios, days=days, length=1, independent=True, elsewhere=None)
        return react(self.dispatching.beside_units(System(today, expected.scale)), units, expected, schedule, now)


def _share_needed(units: Sequence[RunningUnit], expected: System, schedule: Operation) -> Floats:
    """Return the share of the scheduled stored energy that backup is expected to need, by step."""
    if not expected.needs:
        return np.zeros(expected.steps)
    (need,) = expected.needs.values()
    held = sum(each.deliverable(scheduled) for each, scheduled in zip(units, schedule.values, strict=True))
    return np.minimum(need[0] / np.maximum(held, 1e-12), 1)
