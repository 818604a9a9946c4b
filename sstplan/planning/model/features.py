"""The services and policies that the model knows. Each is one module, and is listed here and nowhere else."""

import math
from collections.abc import Iterator
from typing import Protocol

from sstplan.arrays import Floats
from sstplan.battery.technology import Technology
from sstplan.planning.model import backup, bill, emissions, reserves
from sstplan.planning.model.period_rows import YearRows
from sstplan.planning.model.rows import Meter, Service
from sstplan.planning.model.unit import Equations, describe
from sstplan.study.planning.scenarios import Scenarios
from sstplan.study.planning.study import Study


class ServiceModule(Protocol):
    def services(self, study: Study, unlimited_mw: float) -> Iterator[Service]:
        """Yield those that the study has."""

    def with_services(self, equations: Equations, technology: Technology, scenarios: Scenarios) -> Equations:
        """Return a unit's equations with an entry in `sold` for each, in the same order."""


class PolicyModule(Protocol):
    def meters(self, study: Study) -> Iterator[Meter]:
        """Yield what its rows total."""

    def joins_days(self, study: Study) -> bool:
        """Return whether it has any rows in this study."""

    def add_rows(self, year: YearRows) -> None:
        """State its rows over the periods of one year."""


SERVICES: tuple[ServiceModule, ...] = (reserves, backup)
POLICIES: tuple[PolicyModule, ...] = (bill, emissions)


def services_of(study: Study, unlimited_mw: float = math.inf) -> list[Service]:
    return [each for module in SERVICES for each in module.services(study, unlimited_mw)]


def paid_services(study: Study) -> list[str]:
    """Return the names of the services that have an income."""
    return [each.name for each in services_of(study) if each.price]


def service_growth(scenarios: Scenarios) -> list[Floats]:
    """Return what the price of each paid service has grown by, with a row for each scenario."""
    return [each.growth(scenarios) for each in services_of(scenarios.study) if each.growth]


def unit_equations(technology: Technology, scenarios: Scenarios, at_cells: bool) -> Equations:
    """Return the equations of a unit that provides all the study's services."""
    equations = describe(technology, scenarios.days.step_hours, at_cells)
    for module in SERVICES:
        equations = module.with_services(equations, technology, scenarios)
    return equations


def meters_of(study: Study) -> list[Meter]:
    return [each for module in POLICIES for each in module.meters(study)]


def has_period_rows(study: Study) -> bool:
    """Return whether some policy ties the days of a year together, so that a year must be solved whole."""
    return any(module.joins_days(study) for module in POLICIES)
