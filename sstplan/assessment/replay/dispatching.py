"""Dispatching the horizons of one year, each within the limits after outages that the year has needed so far."""

from collections.abc import Sequence

from sstplan.assessment.replay.horizon import Decided, Horizon, Order
from sstplan.assessment.replay.setting import Setting
from sstplan.assessment.replay.year import BaselineYear
from sstplan.planning.model.system import System
from sstplan.planning.subproblem.contingencies import Pairs, broken_pairs
from sstplan.planning.subproblem.solution import Operation


class Dispatching:
    def __init__(self, setting: Setting, baseline: BaselineYear) -> None:
        self.setting = setting
        self.baseline = baseline
        self.outages: Pairs = []
        """The limits after outages that this year has needed beyond the plan's."""
        self.solves = 0
        self.loosened = False
        """Whether the latest horizon had to exceed a strategy's mean state of charge."""

    def watching(self, system: System) -> System:
        return system.watching(self.outages) if self.outages else system

    def beside_units(self, system: System) -> System:
        """Return the system as units meet it: on a dated series, the network's own storage runs as without them."""
        if len(system.stores) and self.setting.study.profiles.dated:
            return system.with_stores_at(self.baseline.clearing.in_system(system).output)
        return system

    def dispatch(
        self, system: System, orders: Sequence[Order], kept: int, decided: Decided | None = None
    ) -> tuple[System, Operation]:
        """Return the system with all the limits that matter, and the dispatch of which `kept` days will be used."""
        while True:
            system = self.watching(system)
            met = self.beside_units(system) if orders else system
            met = met.without_needs() if decided and decided.steps == system.steps else met
            horizon = Horizon(self.setting, met, self.baseline.clearing.in_system(system), kept)
            operation = horizon.solve(orders, decided)
            self.solves += horizon.dispatcher.solves
            self.loosened = horizon.loosened
            if not (pairs := broken_pairs(system, operation.clearing)):
                return system, operation
            self.outages += pairs
