"""The years of every future, run side by side where there are workers to spare.

A year that does not wait for the one before starts from estimated wear. It is accepted once the true capacities prove
to be close and no unit retires in it; its wear is then added to the true start. Otherwise it is run again.
"""

import time
from collections.abc import Callable
from copy import copy
from dataclasses import astuple, replace
from functools import partial
from typing import Any

import numpy as np

from sstplan.arrays import Floats
from sstplan.assessment.replay.baseline import Baseline
from sstplan.assessment.replay.cache import Cache
from sstplan.assessment.replay.operator import Operator
from sstplan.assessment.replay.practice import Practice
from sstplan.assessment.replay.setting import Battery, Setting
from sstplan.assessment.replay.year import REAL, Start, Year
from sstplan.battery.strategy import DAYS_PER_YEAR
from sstplan.parallel.workers import Workers
from sstplan.planning.model.features import service_growth
from sstplan.progress import counter
from sstplan.study.planning.scenarios import Scenarios

CAPACITY_TOLERANCE = 0.003
"""Of the nameplate energy."""
LEAST_PARALLEL_DAYS = 100
"""With fewer, a year is quick, and the days around New Year weigh too much to be estimated."""
LEAST_HEAVY_CELLS = 500_000
"""In a year that is not dispatched day by day. A smaller one is over before a process has started."""
SAMPLE_DAYS = 24
WORKER_START_SECONDS = 10


class Life:
    """The accepted years of one future."""

    def __init__(self, batteries: tuple[Battery, ...], years: int, daily_wear: Floats) -> None:
        self.batteries, self.length = batteries, years
        self.end_of_life = np.array([each.technology.end_of_life for each in batteries])
        self.first = np.array([each.unit.build_year - 1 for each in batteries], dtype=int)
        self.years: list[Year] = []
        worn = np.reshape([2 * each.worn for each in batteries], (-1, 4)).astype(float)
        self.start = Start(worn, self.first == 0, daily_wear, ((),) * len(batteries))
        self.capacity_error = 0.0
        self.solves = 0
        self._rejected: dict[int, Floats] = {}

    def capacity(self, wear: Floats) -> Floats:
        return np.array(
            [each.technology.capacity_left(*own[REAL]) for each, own in zip(self.batteries, wear, strict=True)]
        )

    def upcoming(self, most: int) -> list[tuple[int, Start]]:
        """The next year with its true start, and later ones with estimates, up to the first in which a unit may end."""
        found, start = list[tuple[int, Start]](), self.start
        for year in range(len(self.years), min(len(self.years) + most, self.length)):
            rate = self._rejected.get(year, start.daily_wear)
            wear = start.wear + DAYS_PER_YEAR * rate * start.in_service[:, None]
            ends = self._retires(wear) or any(
                each.outlook and each.outlook.last_year == year + 1 for each in self.batteries
            )
            if not (found and ends):
                found.append((year, start))
            if ends:
                break
            start = Start(wear, start.in_service | (self.first == year + 1), rate, start.records)
        return found

    def offer(self, number: int, year: Year) -> None:
        self.solves += year.solves
        served = year.days_in_service[:, None]
        rate = np.where(served > 0, year.wears[-1] / np.maximum(served, 1e-9), year.start.daily_wear)
        error = float(np.abs(self.capacity(year.start.wear) - self.capacity(self.start.wear)).max(initial=0))
        wear = self.start.wear + year.wears[-1]
        same_units = (year.in_service == self.start.in_service).all() and not self._retires(wear)
        exact = year.start.carried is self.start.carried and error == 0
        if number == len(self.years) and (exact or (error <= CAPACITY_TOLERANCE and same_units)):
            year.start = replace(year.start, wear=self.start.wear)
            self.years.append(year)
            self.start = Start(
                wear, year.in_service | (self.first == number + 1), rate, tuple(year.records), year.carried
            )
            self.capacity_error = max(self.capacity_error, error)
        else:
            self._rejected[number] = rate

    def repeat_alike_years(self, is_like_last: Callable[[int], bool]) -> None:
        """Accept the last year again for each that follows, while no unit wears and nothing else changes."""
        while 0 < len(self.years) < self.length and is_like_last(len(self.years)):
            last = self.years[-1]
            if last.wears[-1].any() or (last.in_service != self.start.in_service).any():
                return
            again = copy(last)
            again.start, again.solves = self.start, 0
            self.offer(len(self.years), again)

    def _retires(self, wear: Floats) -> bool:
        return bool((self.start.in_service & (self.capacity(wear) < self.end_of_life)).any())


def live(
    setting: Setting,
    practice: Practice,
    baseline: Baseline,
    workers: Workers,
    show: Callable[[str], None],
    cache: Cache,
    spare: Callable[[], None] = lambda: None,
) -> list[Life]:
    """The life of the batteries in each future. `spare` is called for each process that a round leaves idle."""
    study, batteries, days = setting.study, practice.batteries, len(setting.days.labels)
    workers.share(setting)
    light = not practice.daily and days * setting.cells_per_day < LEAST_HEAVY_CELLS and workers.threads > 1
    wearing = any(any(each.planned_wear) for each in batteries) or len(set(baseline[0])) > 1
    parallel = bool(batteries) and wearing and workers.count > 1 and days >= LEAST_PARALLEL_DAYS
    run = workers.map_light if light else workers.map
    rate = np.reshape([2 * each.planned_wear for each in batteries], (-1, 4)).astype(float)
    if parallel and not light:
        rate = _sampled_wear(Operator(setting, practice, 0, 0, baseline[0][0], Life(batteries, 1, rate).start))
        deadline = time.monotonic() + WORKER_START_SECONDS
        while not workers.pool.ready() and time.monotonic() < deadline:  # Else a whole year would be run here.
            time.sleep(0.05)
    lives = [Life(batteries, study.life.years, rate) for _ in study.futures]
    done = counter(show, "with storage", len(lives) * study.life.years, "years")
    how = astuple(practice.forecast), practice.trace
    while unfinished := [(future, life) for future, life in enumerate(lives) if len(life.years) < life.length]:
        share = max(workers.count // len(unfinished), 1) if parallel else 1
        tasks = [
            (practice, future, year, baseline[future][year], start)
            for future, life in unfinished
            for year, start in life.upcoming(share)
        ]
        for _ in range(workers.count - len(tasks) if parallel and not light else 0):
            spare()
        keys = [(how, future, number, start) for _, future, number, _, start in tasks]
        years = cache.results(partial(run, _run_year), tasks, keys)
        for (_, future, number, _, start), year in zip(tasks, years, strict=True):
            year.start = start  # A worker returns a copy.
            lives[future].offer(number, year)
            done(sum(len(life.years) for life in lives))
        for future, life in unfinished:
            life.repeat_alike_years(partial(_is_like_last, setting, baseline, future))
    return lives


def _is_like_last(setting: Setting, baseline: Baseline, future: int, year: int) -> bool:
    both = Scenarios(
        setting.study, setting.days, np.full(2, future), np.array([year - 1, year]), np.zeros(2, int), np.ones(2)
    )
    same_prices = all(each[0] == each[1] for each in service_growth(both))
    return same_prices and baseline[future][year] is baseline[future][year - 1]


def _run_year(setting: Setting, *arguments: Any) -> Year:
    return Operator(setting, *arguments).run()


def _sampled_wear(operator: Operator) -> Floats:
    """Of a day, for units with daily limits. The plan knows that of the others better."""
    rate, days = operator.daily_wear, np.linspace(0, len(operator.setting.days.labels), SAMPLE_DAYS, endpoint=False)
    if operator.serving and operator.batteries[0].outlook is None:
        rate[operator.serving] = [each.wear.mean(axis=0) for each in operator.repeating(days.astype(np.intp)).usages]
    return rate
