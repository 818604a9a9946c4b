"""The planning problem: the power system, and the units that may be built in it."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sstplan.arrays import Floats, Ints
from sstplan.battery.strategy import DAYS_PER_YEAR, Strategy, StrategyGrid, strategy_grid, window_of_step
from sstplan.errors import InputError
from sstplan.planning.model import unit
from sstplan.planning.model.devices import Calendar, UnitModel
from sstplan.planning.model.system import System
from sstplan.study.planning.study import Candidate, Study


class Column(NamedTuple):
    """A unit of any size: a candidate with one strategy, given by its row in the technology's grid."""

    candidate: int
    strategy: int


class Problem:
    """Candidates are numbered in the order of `candidates`, which leaves out those with no allowed strategy."""

    def __init__(self, system: System, study: Study | None = None) -> None:
        """`study` may differ from the system's own in what concerns storage."""
        self.system = system
        self.study = study = study or system.scenarios.study
        self.grids: dict[str, StrategyGrid] = {
            name: strategy_grid(technology, study.windows, study.levels, study.life)
            for name, technology in study.technologies.items()
        }
        for candidate in study.candidates:
            if candidate.fixed and not len(self.grids[candidate.technology.name]):
                raise InputError(
                    f"{study.source}: storage.fixed: no strategy lets {candidate.technology.name} cycle for "
                    f"{study.life.years} years above its end_of_life. Shorten life_years, or lower end_of_life."
                )
        self.candidates = tuple(each for each in study.candidates if len(self.grids[each.technology.name]))
        self.bus: Ints = np.array([study.network.index[each.bus] for each in self.candidates], dtype=np.intp)
        self._units: dict[str, UnitModel] = {}
        self.capital: Floats = self._per_size([each.technology.capital_cost for each in self.candidates])
        """Of each candidate, per MWh and per MW."""
        self.upkeep: Floats = (
            self._per_size([each.technology.fixed_om_per_year for each in self.candidates]) / DAYS_PER_YEAR
        )
        self.daily_cost: Floats = self.capital * study.capital_per_day + self.upkeep
        self.ratio: Floats = np.array([self._ratio(each) for each in self.candidates]).reshape(-1, 2)
        """The least and greatest power per energy."""

    @cached_property
    def calendar(self) -> Calendar:
        scenarios, windows = self.system.scenarios, self.study.windows
        return Calendar(
            self.system.step_hours,
            scenarios.length,
            np.tile(window_of_step(windows, scenarios.days.steps), scenarios.length),
            np.array([window.cycles for window in windows]),
            self.study.life.age_days[scenarios.year],
        )

    def unit(self, candidate: int) -> UnitModel:
        technology = self.candidates[candidate].technology
        if technology.name not in self._units:
            self._units[technology.name] = UnitModel(unit.describe(technology, self.system.step_hours), self.calendar)
        return self._units[technology.name]

    @cached_property
    def leakage(self) -> Floats:
        """By candidate, as `UnitModel.leakage` gives it."""
        return np.array([self.unit(each).leakage for each in range(len(self.candidates))]).reshape(-1, 3)

    @cached_property
    def income(self) -> Floats:
        """The most that 1 MWh of each candidate can earn in a day, from anything but the price of energy."""
        hourly = [self.unit(each).most_income for each in range(len(self.candidates))]
        return np.array(hourly).reshape(-1, len(self.system.weight)) @ self.system.weight

    def grid(self, candidate: int) -> StrategyGrid:
        return self.grids[self.candidates[candidate].technology.name]

    def strategy(self, column: Column) -> Strategy:
        return self.grid(column.candidate)[column.strategy]

    @staticmethod
    def _per_size(costs: list[Callable[[float, float], float]]) -> Floats:
        return np.array([(cost(1, 0), cost(0, 1)) for cost in costs], dtype=float).reshape(-1, 2)

    def _ratio(self, candidate: Candidate) -> tuple[float, float]:
        if candidate.fixed:
            energy, power = candidate.fixed
            return power / energy, power / energy
        return 1 / self.study.limits.max_duration_hours, 1 / self.study.limits.min_duration_hours
