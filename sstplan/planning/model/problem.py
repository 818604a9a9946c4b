"""The planning problem: the power system, and the units that may be built in it."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sstplan.arrays import Flags, Floats, Ints
from sstplan.battery.strategy import DAYS_PER_YEAR, Strategy
from sstplan.battery.strategy_grid import StrategyGrid, strategy_grid
from sstplan.errors import InputError
from sstplan.planning.model.backup import needed_mw
from sstplan.planning.model.calendar import Calendar
from sstplan.planning.model.devices import Duty, UnitModel
from sstplan.planning.model.features import services_of
from sstplan.planning.model.system import System
from sstplan.study.planning.study import Candidate, Study

DEAR_STEPS = 10_000
"""Pricing counts as dear above this many steps in all scenarios.
The interior point then takes half a second or more for each strategy, so the search tries fewer of them."""


class Column(NamedTuple):
    """A unit of any size: a candidate with one strategy, given by its row in the candidate's grid."""

    candidate: int
    strategy: int


class Problem:
    """Candidates are numbered in the order of `candidates`, which leaves out those with no allowed strategy."""

    def __init__(self, system: System, study: Study | None = None) -> None:
        """`study` may differ from the system's own in what concerns storage."""
        self.system, self.scenarios, self._scale = system, system.scenarios, system.scale
        self.study = study = study or system.scenarios.study
        kinds = {_kind(each): each for each in study.candidates}
        self._grids = {kind: self._grid(each) for kind, each in kinds.items()}
        for candidate in study.candidates:
            if candidate.fixed and not len(self._grids[_kind(candidate)]):
                long = "a year" if study.life.retire_early else f"{study.life.years} years"
                raise InputError(
                    f"{study.source}: storage.fixed: no strategy lets {candidate.technology.name} cycle for {long} "
                    "above its end_of_life. Shorten life_years, lower end_of_life, or set storage.retire_early."
                )
        self.candidates = tuple(each for each in study.candidates if len(self._grids[_kind(each)]))
        self.left_out = [name for name in study.technologies if all(c.technology.name != name for c in self.candidates)]
        """The technologies that have none."""
        self.kind: Ints = np.array([list(kinds).index(_kind(each)) for each in self.candidates], dtype=np.intp)
        """Candidates of one kind have the same equations and strategies."""
        self.bus: Ints = np.array([study.network.index[each.bus] for each in self.candidates], dtype=np.intp)
        self.first: Ints = np.array([each.build_year - 1 for each in self.candidates], dtype=np.intp)
        self._units: dict[str, UnitModel] = {}
        self.pools = study.pooled
        """Whether a candidate's columns share a device."""
        sizes = np.eye(2).tolist()
        paid = [(each.capital_cost(*size), each.build_year) for each in self.candidates for size in sizes]
        self.capital: Floats = np.reshape([study.finance.present_value(*each) for each in paid], (-1, 2))
        """What each candidate takes of the budget, per MWh and per MW."""
        self.investment: Floats = np.reshape([study.finance.daily_cost(*each) for each in paid], (-1, 2))
        """What each candidate's capital costs a day, per MWh and per MW."""
        upkeep = np.reshape(
            [c.technology.fixed_om_per_year(*size) for c in self.candidates for size in sizes], (-1, 1, 2)
        )
        years = np.arange(study.life.years)
        before_stop = years < study.life.years - np.arange(study.life.years if study.life.retire_early else 1)[:, None]
        self.serves: Flags = before_stop & (years >= self.first[:, None, None])
        """By candidate, the years by which it stops short, and year."""
        self.size_cost: Floats = (
            self.investment[:, None] + upkeep * (self.serves @ study.year_shares)[..., None] / DAYS_PER_YEAR
        )
        """A day, by candidate and the years by which it stops short, per MWh and per MW."""
        self.daily_cost: Floats = self.size_cost[:, 0]
        self.ratio: Floats = np.array([self._ratio(each) for each in self.candidates]).reshape(-1, 2)
        """The least and greatest power per energy."""
        hours = study.firm.duration_hours if study.firm else np.inf
        self.firm: Floats = np.array([each.technology.deliverable_share / hours for each in self.candidates])
        """The most MW of firm power per MWh of capacity."""
        self.available: Floats = np.array([each.technology.availability for each in self.candidates])
        """The share of each candidate's power that can be counted on."""
        self.backup_mw: Floats = needed_mw(study)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "system"} | {"_units": {}}

    @cached_property
    def system(self) -> System:
        """A worker makes its own, which is less to send."""
        return System(self.scenarios, self._scale)

    def on(self, system: System) -> "Problem":
        """The same candidates, in some of the scenarios."""
        part = object.__new__(Problem)
        by_scenario = ("calendar", "income", "pricing_is_dear")
        vars(part).update({key: value for key, value in vars(self).items() if key not in by_scenario})
        part.system, part.scenarios, part._units = system, system.scenarios, {}
        return part

    def _grid(self, candidate: Candidate) -> StrategyGrid:
        study, may_idle = self.study, bool(self.study.firm or services_of(self.study))
        grid = strategy_grid(
            candidate.technology,
            study.windows,
            study.levels,
            study.life,
            candidate.build_year - 1,
            candidate.worn,
            may_idle,
            study.discount_rate > 0,
        )
        if (scenarios := self.scenarios).blend is None:
            return grid
        return replace(grid, planned=scenarios.blended(grid.planned), paces=scenarios.blended(grid.paces))

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar.of(self.scenarios, self.study.windows, self.study.yearly)

    def unit(self, candidate: int) -> UnitModel:
        technology = self.candidates[candidate].technology
        if technology.name not in self._units:
            self._units[technology.name] = UnitModel(technology, self.scenarios, self.calendar, self.study.yearly)
        return self._units[technology.name]

    @cached_property
    def nodes(self) -> Ints:
        """By candidate: its bus, and then the node of each service."""
        found = [self.system.constraints.nodes_of(bus) for bus in self.bus.tolist()]
        return np.array(found, dtype=np.intp).reshape(-1, 1 + len(self.system.constraints.services))

    @cached_property
    def leakage(self) -> Floats:
        """By candidate, as `UnitModel.leakage` gives it, but with the second for a day's greatest throughput."""
        most = [2 * (grid.limits[:, 1:] @ self.calendar.cycles).max(initial=0) for grid in self._grids.values()]
        found = np.array([self.unit(each).leakage for each in range(len(self.candidates))]).reshape(-1, 3)
        found[:, 1] *= np.array(most)[self.kind]
        return found

    @cached_property
    def most_sold(self) -> Floats:
        """The most that 1 MWh of each candidate can provide of each service."""
        return np.array([self.unit(each).most_sold for each in range(len(self.candidates))])

    @cached_property
    def income(self) -> Floats:
        """The most that 1 MWh of each candidate can earn in a day from reserves."""
        hourly = [self.unit(each).most_income for each in range(len(self.candidates))]
        return np.array(hourly).reshape(-1, len(self.system.weight)) @ self.system.weight

    @cached_property
    def pricing_is_dear(self) -> bool:
        """Whether the scenarios are long, and units have limits that the dynamic programme cannot price."""
        one_of_each_kind = np.unique(self.kind, return_index=True)[1].tolist()
        limited = any(self.unit(each).equations.limits for each in one_of_each_kind)
        return limited and len(self.scenarios) * self.scenarios.steps > DEAR_STEPS

    @cached_property
    def last_build_years(self) -> dict[int, int]:
        """The latest year in which each candidate bus can get its first unit."""
        return {int(self.bus[each]): int(self.first[each]) + 1 for each in np.argsort(self.first, kind="stable")}

    def grid(self, candidate: int) -> StrategyGrid:
        return self._grids[_kind(self.candidates[candidate])]

    def strategy(self, column: Column) -> Strategy:
        return self.grid(column.candidate)[column.strategy]

    def around(self, column: Column) -> list[Column]:
        """It, and if that costs nothing, the strategies near it."""
        rows = self.grid(column.candidate).neighbours(column.strategy) if self.pools else []
        return [column, *(Column(column.candidate, row) for row in rows if row != column.strategy)]

    def duty(self, column: Column) -> Duty:
        grid, year = self.grid(column.candidate), self.calendar.year[:, None]
        row = column.strategy
        return Duty(grid.limits[row], grid.capacity(row)[year], grid.serves(row)[year], pace=grid.pace(row)[year])

    def firm_per_mwh(self, column: Column) -> Floats:
        """By year: the most firm power that its energy allows."""
        grid = self.grid(column.candidate)
        return (
            self.firm[column.candidate] * (1 - grid.fade[column.strategy] @ grid.checked) * grid.serves(column.strategy)
        )

    def of_columns(self, table: np.ndarray, columns: Iterable[Column]) -> np.ndarray:
        """The rows of a table by candidate and by the years that it stops short."""
        pairs = [(candidate, self.grid(candidate).short[row]) for candidate, row in columns]
        return table[tuple(np.array(pairs, dtype=np.intp).reshape(-1, 2).T)]

    def _ratio(self, candidate: Candidate) -> tuple[float, float]:
        if candidate.fixed:
            energy, power = candidate.fixed
            return power / energy, power / energy
        return 1 / self.study.limits.max_duration_hours, 1 / self.study.limits.min_duration_hours


def _kind(candidate: Candidate) -> tuple[object, ...]:
    return candidate.technology.name, candidate.build_year, candidate.worn
