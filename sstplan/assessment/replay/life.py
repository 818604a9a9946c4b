"""The years of every future, run side by side where there are workers to spare.

A year that does not wait for the one before starts from estimated capacities. It is accepted once the true ones prove
to be close and no unit retires in it; its fade is then taken from the true start. Otherwise it is run again.
"""

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sstplan.arrays import Floats
from sstplan.assessment.replay.baseline import Baseline
from sstplan.assessment.replay.setting import Battery, Setting
from sstplan.assessment.replay.year import CAUTIOUS, Operator, Start, Year
from sstplan.battery.strategy import DAYS_PER_YEAR
from sstplan.parallel.workers import Workers

CAPACITY_TOLERANCE = 0.003
"""Of the nameplate energy."""
LEAST_PARALLEL_DAYS = 100
"""With fewer, a year is quick, and the days around New Year weigh too much to be estimated."""
SAMPLE_DAYS = 24
WORKER_START_SECONDS = 10


class Life:
    """The accepted years of one future."""

    def __init__(self, batteries: Sequence[Battery], years: int, fade_per_day: Floats) -> None:
        self.length, self.end_of_life = years, np.array([each.technology.end_of_life for each in batteries])
        self.years: list[Year] = []
        self.start = Start(np.ones(len(batteries)), np.ones(len(batteries), dtype=bool), fade_per_day)
        self.capacity_error = 0.0
        self.solves = 0
        self._rejected: dict[int, Floats] = {}

    def upcoming(self, most: int) -> list[tuple[int, Start]]:
        """The next year with its true start, and later ones with estimates, up to the first retirement."""
        found, start = list[tuple[int, Start]](), self.start
        for year in range(len(self.years), min(len(self.years) + most, self.length)):
            rate = self._rejected.get(year, start.fade_per_day) * start.in_service
            capacity = start.capacity - DAYS_PER_YEAR * rate
            retires = self._retires(capacity)
            if not (found and retires):
                found.append((year, start))
            if retires:
                break
            start = Start(capacity, start.in_service, rate)
        return found

    def offer(self, number: int, year: Year) -> None:
        self.solves += year.solves
        rate = year.fade / np.maximum(year.days_in_service, 1e-9)
        error = float(np.abs(year.start.capacity - self.start.capacity).max(initial=0))
        capacity = self.start.capacity - year.fade
        same_units = (year.in_service == self.start.in_service).all() and not self._retires(capacity)
        exact = year.start.carried is self.start.carried and error == 0
        if number == len(self.years) and (exact or (error <= CAPACITY_TOLERANCE and same_units)):
            self.years.append(year)
            self.start = Start(capacity, year.in_service, rate, year.carried)
            self.capacity_error = max(self.capacity_error, error)
        else:
            self._rejected[number] = rate

    def _retires(self, capacity: Floats) -> bool:
        return bool((self.start.in_service & (capacity < self.end_of_life)).any())


def live(
    setting: Setting, batteries: Sequence[Battery], baseline: Baseline, workers: Workers, show: Callable[[str], None]
) -> list[Life]:
    """The life of the batteries in each future."""
    study = setting.study
    workers.share(setting)
    parallel = bool(batteries) and workers.count > 1 and len(setting.days.labels) >= LEAST_PARALLEL_DAYS
    rate = np.array([each.planned_fade for each in batteries])
    if parallel:
        rate = _sampled_fade(setting, batteries, baseline, Life(batteries, 1, rate).start)
        deadline = time.monotonic() + WORKER_START_SECONDS
        while not workers.pool.ready() and time.monotonic() < deadline:  # Else a whole year would be run here.
            time.sleep(0.05)
    lives = [Life(batteries, study.life.years, rate) for _ in study.futures]

    def report() -> None:
        show(f"with storage, {sum(len(life.years) for life in lives)} of {len(lives) * study.life.years} years")

    report()
    while unfinished := [(future, life) for future, life in enumerate(lives) if len(life.years) < life.length]:
        share = max(workers.count // len(unfinished), 1) if parallel else 1
        tasks = [
            (batteries, future, year, baseline.totals[future, year], baseline.price_range[future, year], start)
            for future, life in unfinished
            for year, start in life.upcoming(share)
        ]
        for (_, future, number, _, _, start), year in zip(tasks, workers.map(_run_year, tasks), strict=True):
            year.start = start  # A worker returns a copy.
            lives[future].offer(number, year)
            report()
    return lives


def _run_year(setting: Setting, *arguments: Any) -> Year:
    return Operator(setting, *arguments).run()


def _sampled_fade(setting: Setting, batteries: Sequence[Battery], baseline: Baseline, start: Start) -> Floats:
    days = np.linspace(0, len(setting.days.labels), SAMPLE_DAYS, endpoint=False).astype(np.intp)
    operator = Operator(setting, batteries, 0, 0, baseline.totals[0, 0], baseline.price_range[0, 0], start)
    return np.mean([fade[:, :CAUTIOUS].sum(axis=1) for _, _, fade in operator.repeat(days, start.capacity)], axis=0)
