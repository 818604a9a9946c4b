"""One year of one future with storage: the days in order if they are dated, else each repeating, by its weight."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from sstplan.arrays import Flags, Floats, Ints
from sstplan.assessment.replay.block import State
from sstplan.assessment.replay.ledger import running_cost, schedule_of_days, totals
from sstplan.assessment.replay.lookahead import Lookahead, Solved
from sstplan.assessment.replay.setting import Battery, Setting
from sstplan.assessment.replay.stress import Hour, most_stressed, stressed_hours
from sstplan.battery.strategy import DAYS_PER_YEAR
from sstplan.battery.wear import Cycles, Residue, calendar_fade, count_repeating
from sstplan.planning.model.system import System

LEAST_DAYS = 28
"""A shorter dated series is repeated within the year, so that the capacity falls in small steps."""
RUN_IN_DAYS = 2
FADE_PER_STAGE = 0.01
DEPTH_BINS = 10
LEAST_DEPTH = 1e-4
CALENDAR, CYCLING, CAUTIOUS = range(3)
ROUNDING = 1e-6
"""A unit retires when it is this far below its end of life."""


@dataclass(frozen=True, eq=False)
class Carry:
    """What a battery takes over midnight."""

    state: State | None = None
    residue: Residue = field(default_factory=Residue)
    cautious_residue: Residue = field(default_factory=Residue)


@dataclass(frozen=True, eq=False)
class Start:
    """The batteries as a year begins."""

    capacity: Floats
    in_service: Flags
    fade_per_day: Floats
    """An estimate."""
    carried: tuple[Carry, ...] | None = None
    """None if the year before is not known; a few days are then run in first."""


class Year:
    """What a year came to. Sums are over its 365 days, and the batteries' figures are per MWh of nameplate energy."""

    def __init__(self, start: Start, baseline: Floats) -> None:
        count = len(start.capacity)
        self.start, self.carried = start, start.carried
        self.change = np.zeros(baseline.shape)
        """What storage adds to the totals of each day of the series, times the days for which it stands."""
        self.ages, self.fades = [0.0], [np.zeros((count, 3))]
        """The days gone by, and the fade by then for each battery: calendar, cycling, and the cautious total."""
        self.retired_at = np.full(count, np.inf)
        self.discharged, self.excess_loss, self.cycles = np.zeros((3, count))
        self.depths = np.zeros((count, DEPTH_BINS))
        self.charging_cost, self.solves, self.loosened_days = 0.0, 0, 0
        self.stressed: list[Hour] = []

    @property
    def fade(self) -> Floats:
        return self.fades[-1][:, :CAUTIOUS].sum(axis=1)

    @property
    def in_service(self) -> Flags:
        return self.start.in_service & np.isinf(self.retired_at)

    @property
    def days_in_service(self) -> Floats:
        return np.minimum(self.retired_at, DAYS_PER_YEAR) * self.start.in_service


class Operator:
    """Runs one year. `baseline` and `price_range` are that year's, by day."""

    def __init__(
        self,
        setting: Setting,
        batteries: Sequence[Battery],
        future: int,
        year: int,
        baseline: Floats,
        price_range: Floats,
        start: Start,
    ) -> None:
        self.setting, self.batteries, self.future, self.year = setting, batteries, future, year
        self.baseline, self.price_range, self.result = baseline, price_range, Year(start, baseline)
        self.end_of_life = np.array([each.technology.end_of_life for each in batteries]) - ROUNDING
        self._lookaheads: dict[tuple[int, bytes], Lookahead] = {}

    @property
    def capacity(self) -> Floats:
        return self.result.start.capacity - self.result.fade

    def run(self) -> Year:
        if self.result.in_service.any():
            self._in_order() if self.setting.study.profiles.dated else self._by_weight()
        return self.result

    def _in_order(self) -> None:
        result, count, last_year = self.result, len(self.baseline), self.setting.study.life.years - 1
        days = np.tile(np.arange(count), math.ceil(LEAST_DAYS / count))
        span, carried = DAYS_PER_YEAR / len(days), list(result.carried or self._run_in())
        for chunk in self.setting.chunks(np.arange(len(days))):
            ahead = np.append(chunk, chunk[-1] + 1)
            years = np.minimum(self.year + ahead // len(days), last_year)
            system = self.setting.system(self.future, years, days[ahead % len(days)])
            solved: list[Solved] = []
            for row in range(len(chunk)):
                if not result.in_service.any():
                    break
                capacity = self.capacity
                solved.append(self._dispatch(system, np.array([row, row + 1]), capacity, carried))
                cycles, fade = self._follow(solved[-1], capacity, carried)
                self._count(cycles, span)
                self._advance(span, fade)
            self._book(days[chunk[: len(solved)]], solved, np.full(len(solved), span))
        result.carried = tuple(carried)

    def _run_in(self) -> list[Carry]:
        """The state in which the last days of the year before would leave the batteries."""
        days, capacity = np.arange(-RUN_IN_DAYS, 1) % len(self.baseline), self.capacity
        system = self.setting.system(self.future, np.maximum(self.year - (np.arange(len(days)) < RUN_IN_DAYS), 0), days)
        carried = [Carry(state) for state in self._dispatch(system, np.array([0]), capacity).states]
        for row in range(RUN_IN_DAYS):
            self._follow(self._dispatch(system, np.array([row, row + 1]), capacity, carried), capacity, carried)
        return carried

    def _follow(self, day: Solved, capacity: Floats, carried: list[Carry]) -> tuple[dict[int, Cycles], Floats]:
        """Carry each battery through the day. Returns its new cycles and its fade."""
        cycles, fade = {}, np.zeros((len(self.batteries), 3))
        for row in np.flatnonzero(self.result.in_service).tolist():
            trace, relative = day.stored[:, row], _relative(day.stored[:, row], capacity[row])
            cycles[row], residue = carried[row].residue.extended(trace)
            cautious, cautious_residue = carried[row].cautious_residue.extended(relative)
            carried[row] = Carry(day.states[row], residue, cautious_residue)
            fade[row] = self._fade(row, trace, cycles[row], relative, cautious)
        return cycles, fade

    def _by_weight(self) -> None:
        """In stages, each solved at the capacity expected for its middle and cut short if a unit retires."""
        result, weights = self.result, self.setting.days.weights
        days, rate = np.arange(len(weights)), result.start.fade_per_day
        while result.in_service.any() and (left := DAYS_PER_YEAR - result.ages[-1]) > 1e-9:
            length = self._stage(left, rate)
            stage = self.repeat(days, self.capacity - rate * length / 2)
            fade = np.average([fade for _, _, fade in stage], axis=0, weights=weights)
            rate = fade[:, :CAUTIOUS].sum(axis=1)
            length = self._stage(left, rate)
            spans = length * weights / weights.sum()
            for (_, cycles, _), span in zip(stage, spans, strict=True):
                self._count(cycles, span)
            for chunk in self.setting.chunks(days):
                self._book(chunk, [stage[day][0] for day in chunk], spans[chunk])
            self._advance(length, fade)

    def _stage(self, left: float, rate: Floats) -> float:
        wearing = self.result.in_service & (rate > 0)
        stages = max(math.ceil(left * rate[wearing].max(initial=0) / FADE_PER_STAGE), 1)
        return float(((self.capacity - self.end_of_life)[wearing] / rate[wearing]).min(initial=left / stages))

    def repeat(self, days: Ints, capacity: Floats) -> list[tuple[Solved, dict[int, Cycles], Floats]]:
        """Each day as if it were followed by itself: its dispatch, and each battery's cycles and fade."""
        found = []
        for chunk in self.setting.chunks(days):
            system = self.setting.system(self.future, self.year, chunk)
            for row in range(len(chunk)):
                day = self._dispatch(system, np.array([row]), capacity)
                cycles, fade = {}, np.zeros((len(self.batteries), 3))
                for unit in np.flatnonzero(self.result.in_service).tolist():
                    trace, relative = day.stored[:, unit], _relative(day.stored[:, unit], capacity[unit])
                    cycles[unit] = count_repeating(trace)
                    fade[unit] = self._fade(unit, trace, cycles[unit], relative, count_repeating(relative))
                found.append((day, cycles, fade))
        return found

    def savings_alone(self, days: Ints) -> Floats:
        """What each of these days saves, net of variable O&M, as the planner would have it: repeating, and unworn."""
        solved = [day for day, _, _ in self.repeat(days, self.capacity)]
        self._book(days, solved, np.ones(len(days)))
        per_mwh = [each.technology.variable_om_per_mwh * each.unit.energy_mwh for each in self.batteries]
        upkeep = np.array([day.discharge.sum(axis=0) @ per_mwh for day in solved]) * self.setting.days.step_hours
        return -running_cost(self.result.change[days]) - upkeep

    def _dispatch(self, system: System, rows: Ints, capacity: Floats, carried: Sequence[Carry] = ()) -> Solved:
        """The first of these days, with a column for every battery. A day alone is cyclic."""
        serving = self.result.in_service
        if (key := (len(rows), serving.tobytes())) not in self._lookaheads:
            batteries = list(compress(self.batteries, serving))
            self._lookaheads[key] = Lookahead(self.setting, len(rows), batteries, cyclic=len(rows) == 1)
        ranges = self.price_range[system.scenarios.day[rows]]
        expected = np.stack([ranges[:, 0].min(axis=0), ranges[:, 1].max(axis=0)])
        states = [each.state for each in compress(carried or [Carry()] * len(serving), serving)]
        day = self._lookaheads[key].with_storage(system, rows, expected, capacity[serving], states)
        self.result.solves += day.solves
        spread, column = np.eye(len(serving))[serving], np.maximum(np.cumsum(serving) - 1, 0)
        return replace(
            day,
            output=day.output[:1],
            level=day.level[:1],
            price=day.price[:1],
            charge=day.charge @ spread,
            discharge=day.discharge @ spread,
            stored=day.stored @ spread,
            excess_loss=day.excess_loss @ spread,
            states=tuple(day.states[each] for each in column),
        )

    def _fade(self, row: int, trace: Floats, cycles: Cycles, relative: Floats, cautious: Cycles) -> tuple[float, ...]:
        technology = self.batteries[row].technology
        worst = calendar_fade(technology, relative) + cautious.fade(technology)
        return calendar_fade(technology, trace), cycles.fade(technology), worst

    def _count(self, cycles: dict[int, Cycles], span: float) -> None:
        for row, each in cycles.items():
            bins = np.clip(np.ceil((each.depth - LEAST_DEPTH) * DEPTH_BINS), 0, DEPTH_BINS).astype(int)
            self.result.depths[row] += span * np.bincount(bins, each.number, DEPTH_BINS + 1)[1:]
            self.result.cycles[row] += span * each.equivalent

    def _advance(self, span: float, fade_per_day: Floats) -> None:
        result = self.result
        result.ages.append(result.ages[-1] + span)
        result.fades.append(result.fades[-1] + span * fade_per_day)
        result.retired_at[result.in_service & (self.capacity <= self.end_of_life + 1e-12)] = result.ages[-1]

    def _book(self, days: Ints, solved: Sequence[Solved], spans: Floats) -> None:
        if not solved:
            return
        result, system = self.result, self.setting.system(self.future, self.year, days)
        schedule = schedule_of_days(system, solved, tuple(each.unit for each in self.batteries))
        np.add.at(result.change, days, spans[:, None] * (totals(system, schedule) - self.baseline[days]))
        paid = schedule.price[:, :, [each.bus for each in self.batteries]] * schedule.charge
        result.charging_cost += float(spans @ paid.sum(axis=(1, 2))) * system.step_hours
        result.discharged += spans @ [day.discharge.sum(axis=0) * system.step_hours for day in solved]
        result.excess_loss += spans @ [day.excess_loss for day in solved]
        result.loosened_days += sum(day.loosened for day in solved)
        result.stressed = most_stressed([*result.stressed, *stressed_hours(system, schedule)])


def _relative(trace: Floats, capacity: float) -> Floats:
    return np.minimum(trace / max(capacity, ROUNDING), 1.0)
