"""What stays the same throughout a replay: the study with all its days, and the plan's batteries."""

from dataclasses import dataclass

import numpy as np

from sstplan.arrays import Ints
from sstplan.battery.strategy import Strategy, Window
from sstplan.battery.technology import Technology
from sstplan.planning.model.system import System
from sstplan.planning.plan import Plan, Unit
from sstplan.planning.subproblem.market import typical_price
from sstplan.series.days import Days
from sstplan.study.planning.scenarios import Scenarios
from sstplan.study.planning.study import Study

CHUNK_CELLS = 400_000
"""Days times steps times elements in the arrays that are held at once."""


@dataclass(frozen=True, eq=False)
class Setting:
    study: Study
    scale: tuple[float, float]
    """The planning system's, so that what has no limit gets the same stand-in."""
    price_unit: float
    cells_per_day: int

    @classmethod
    def of(cls, study: Study) -> "Setting":
        system = System(Scenarios.of(study))
        cells = system.demand[0].size + system.offers.price[0].size
        return cls(study, (system.size_mw, system.unlimited_mw), typical_price(system), cells)

    @property
    def days(self) -> Days:
        return self.study.profiles.all_days

    def system(self, future: int, year: Ints | int, day: Ints) -> System:
        """These days, all of the same weight."""
        scenarios = Scenarios(
            self.study, self.days, np.full(len(day), future), np.broadcast_to(year, len(day)), day, np.ones(len(day))
        )
        return System(scenarios, self.scale)

    def chunks(self, rows: Ints, cells: int = CHUNK_CELLS) -> list[Ints]:
        return np.array_split(rows, min(len(rows), -(-len(rows) * self.cells_per_day // cells)))


@dataclass(frozen=True)
class Battery:
    unit: Unit
    technology: Technology
    windows: tuple[Window, ...]
    bus: int
    """Its position in the network."""

    @property
    def label(self) -> str:
        return f"{self.unit.technology} at bus {self.unit.bus}"

    @property
    def planned_fade(self) -> float:
        """Per day, if it used all that its strategy allows."""
        return Strategy(self.unit.soc, self.unit.dod).fade_per_day(self.technology, self.windows)


def batteries_of(study: Study, plan: Plan) -> tuple[Battery, ...]:
    """The plan's units with the study's technologies, whatever the plan assumed about those."""
    return tuple(
        Battery(unit, study.technologies[unit.technology], plan.windows, study.network.index[unit.bus])
        for unit in plan.units
    )
