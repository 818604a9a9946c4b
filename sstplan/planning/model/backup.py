"""Backup: whenever an outage starts, the units alone must be able to serve the critical load until it ends."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sstplan.arrays import Floats
from sstplan.battery.technology import Technology
from sstplan.planning.model.rows import Row, Service
from sstplan.planning.model.unit import STORED, Equations
from sstplan.study.planning.scenarios import Scenarios
from sstplan.study.planning.study import Study

BACKUP = "backup"


def services(study: Study, unlimited_mw: float) -> Iterator[Service]:
    if study.backup:
        limit = Row(BACKUP, {}, {(BACKUP,): 1.0}, 0.0, np.inf, True)
        yield Service(BACKUP, dict.fromkeys(study.network.index, (BACKUP,)), limit, need=needed_mwh)


def with_services(equations: Equations, technology: Technology, scenarios: Scenarios) -> Equations:
    """Return the equations of a unit that provides what it could deliver of its stored energy."""
    if not scenarios.study.backup:
        return equations
    return replace(equations, sold={**equations.sold, BACKUP: {STORED: technology.efficiency}})


def critical_mw(scenarios: Scenarios, steps_beyond: int = 0) -> Floats:
    """Return the load that the units must serve in an outage, in each scenario's steps and in so many after them.

    A day that stands by itself is followed by itself, and any other run of days by the next days of the series.
    """
    backup, steps = scenarios.study.backup, scenarios.steps + steps_beyond
    assert backup is not None
    if scenarios.study.linked or scenarios.length > 1:
        scenarios = replace(scenarios, length=math.ceil(steps / scenarios.days.steps))
    load = backup.demand_share * scenarios.demand_mw().sum(axis=2)
    if backup.generation_share:
        load -= backup.generation_share * scenarios.given_renewables_mw()
    return np.maximum(load, 0).take(np.arange(steps), axis=1, mode="wrap")


def outage_mwh(load_mw: Floats, hours: float, step_hours: float, starts: int) -> Floats:
    """Return the energy of an outage of so many hours that starts with each of the first steps of this load."""
    whole, part = divmod(round(hours / step_hours, 9), 1)
    served, end = np.pad(load_mw.cumsum(axis=1), ((0, 0), (1, 0))), slice(int(whole), int(whole) + starts)
    return (served[:, end] - served[:, :starts] + part * load_mw[:, end]) * step_hours


def needed_mwh(scenarios: Scenarios) -> Floats:
    """Return what the units must be able to deliver as each step ends, for an outage that starts with the next."""
    assert scenarios.study.backup is not None
    hours, step_hours = scenarios.study.backup.hours, scenarios.days.step_hours
    load = critical_mw(scenarios, math.ceil(hours / step_hours) + 2)
    return outage_mwh(load[:, 1:], hours, step_hours, scenarios.steps)


def needed_mw(study: Study) -> Floats:
    """Return the power that the units must have in each year, in whichever future asks most. It is 0 without backup."""
    peaks = np.zeros(study.life.years)
    if study.backup:
        scenarios = Scenarios.of(study)
        np.maximum.at(peaks, scenarios.year, critical_mw(scenarios).max(axis=1))
    return peaks
