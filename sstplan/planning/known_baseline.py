"""The dispatch without storage that a search found, kept so that a replay of the same days need not solve it again."""

from dataclasses import dataclass

import numpy as np

from sstplan.arrays import Floats
from sstplan.planning.model.system import System
from sstplan.planning.subproblem.solution import Clearing
from sstplan.study.planning.study import Study


@dataclass(frozen=True, eq=False)
class KnownBaseline:
    conditions: tuple[object, ...]
    tables: tuple[Floats, ...]
    """Outputs, and the prices of islands and of constraints; by future, year, day, step and element."""

    @classmethod
    def of(cls, system: System, clearing: Clearing) -> "KnownBaseline | None":
        """None if the search had only some of the days, or chose upgrades as well."""
        study, days = system.scenarios.study, system.scenarios.days
        if days is not study.profiles.all_days or study.upgrades:
            return None
        shape = len(study.futures), study.life.years, len(days.labels), days.steps
        kept = clearing.output, clearing.island_price, clearing.constraint_price[:, :, : system.constraints.fixed]
        return cls(_conditions(study), tuple(each.reshape(*shape, each.shape[2]) for each in kept))

    def suits(self, study: Study) -> bool:
        return self.conditions == _conditions(study)

    def clearing(self, system: System) -> Clearing:
        """Of a system whose scenarios are all of one year and future."""
        scenarios = system.scenarios
        (future,), (year,) = np.unique(scenarios.future), np.unique(scenarios.year)
        return Clearing.without_units(system, *(scenarios.laid_out(each[future, year]) for each in self.tables))


def _conditions(study: Study) -> tuple[object, ...]:
    """The files, and what refining or comparing can change in a baseline without changing them."""
    return study.fingerprint, study.security.voltage_margins, bool(study.network.stores) and study.linked
