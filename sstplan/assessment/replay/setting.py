"""What stays the same throughout a replay: the study with all its days, and the plan's batteries."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from sstplan.arrays import Floats, Ints
from sstplan.assessment.replay.bidding import Outlook
from sstplan.battery.strategy import Strategy, Window
from sstplan.battery.technology import Technology, Wear
from sstplan.planning.model.system import System
from sstplan.planning.plan import Plan, Unit
from sstplan.planning.subproblem.market import typical_price
from sstplan.series.days import Days
from sstplan.study.planning.scenarios import Scenarios
from sstplan.study.planning.study import Study

SAMPLED_DAYS = 46
"""So many days of the first and the last year give the typical price."""


@dataclass(frozen=True, eq=False)
class Setting:
    study: Study
    scale: tuple[float, float]
    """The planning system's, so that what has no limit gets the same stand-in."""
    price_unit: float
    cells_per_day: int

    @classmethod
    def of(cls, study: Study) -> "Setting":
        scenarios = Scenarios.of(study)
        scale, days = System(scenarios).scale, scenarios.daily()
        every = -(-len(study.profiles.days.labels) // SAMPLED_DAYS)
        sampled = np.isin(days.year, (0, study.life.years - 1)) & (days.day % every == 0)
        system = System(days.take(np.flatnonzero(sampled)), scale)
        return cls(study, scale, typical_price(system), system.withdrawal[0].size + system.offers.price[0].size)

    @property
    def days(self) -> Days:
        return self.study.profiles.all_days

    def with_expansions(self, added_mw: Floats) -> "Setting":
        return replace(self, study=self.study.with_expansions(added_mw))

    def system(
        self,
        future: int,
        year: int,
        day: Ints,
        length: int = 1,
        weights: Floats | None = None,
        elsewhere: Mapping[str, Floats] | None = None,
    ) -> System:
        """Return runs of `length` days from each of these on, with weights that sum to 1.

        Days of a dated series are independent of all others, unless the meters' readings on those are given.
        """
        share = np.ones(len(day)) if weights is None else weights
        by_run = np.full(len(day), future), np.full(len(day), year), day, share / share.sum()
        independent = self.study.profiles.dated and elsewhere is None
        return System(Scenarios(self.study, self.days, *by_run, length, None, independent, elsewhere), self.scale)


@dataclass(frozen=True, eq=False)
class Battery:
    unit: Unit
    technology: Technology
    windows: tuple[Window, ...]
    bus: int
    """Its position in the network."""
    worn: Wear
    """What it starts with."""
    outlook: Outlook | None
    """If it has yearly limits. It is then run on a price for wear, and not on its strategy."""

    @property
    def planned_wear(self) -> Wear:
        """Of a day, if it used all that its strategy allows."""
        if self.outlook is not None:
            return Wear(
                self.technology.idle_wear(self.outlook.soc),
                self.outlook.wear_per_cycle
                * float(self.outlook.cycles[self.unit.build_year - 1 : self.outlook.last_year].mean()),
            )
        return Strategy(self.unit.soc, self.unit.dod).daily_wear(self.technology, self.windows)


def batteries_of(study: Study, plan: Plan) -> tuple[Battery, ...]:
    """The plan's units with the study's technologies, whatever the plan assumed about those."""
    found = []
    for unit in plan.units:
        candidate = study.candidate(unit.place)
        outlook = Outlook.of(plan, unit, candidate.technology, study) if plan.yearly else None
        found.append(
            Battery(unit, candidate.technology, plan.windows, study.network.index[unit.bus], candidate.worn, outlook)
        )
    return tuple(found)
