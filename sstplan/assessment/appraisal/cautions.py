"""What a reader of a plan must be warned of."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from sstplan.assessment.appraisal.network import voltage_warnings
from sstplan.assessment.appraisal.tables import real_shedding
from sstplan.battery.catalogue import PAPER
from sstplan.battery.strategy import DAYS_PER_YEAR
from sstplan.errors import listing
from sstplan.planning.schedule import Schedule
from sstplan.planning.search import Found, overlap_mwh
from sstplan.planning.subproblem.diagnosis import describe_hours
from sstplan.study.planning.scenarios import Scenarios
from sstplan.study.planning.study import Study

MOST_BUSES_SHOWN = 3
NEAR_END_OF_LIFE = 0.02
RISING_SAVINGS = 1.25

_STOPPED = {
    "time_limit": "The time limit stopped the search",
    "interrupted": "The search was interrupted",
    "stalled": "The solvers could not reach the gap asked for",
}


def plan_warnings(found: Found, schedule: Schedule, baseline: Schedule) -> Iterator[str]:
    problem, cost = found.subproblem.problem, found.sizing.cost
    study, scenarios = problem.study, problem.system.scenarios
    if found.status != "optimal":
        yield (
            f"{_STOPPED[found.status]}. This plan is feasible, but another may save up to "
            f"{_money(study, cost - found.lower_bound, math.ceil)} a day more."
        )
    yield from voltage_warnings(scenarios, schedule, baseline)
    if found.checkpoint_fault:
        yield f"The search's latest progress is in no checkpoint. {found.checkpoint_fault}"
    if left := _lost_load(scenarios, schedule):
        yield f"Lost load: {left}"
    if schedule.units and (before := _lost_load(scenarios, baseline, 1)):
        saved = float(
            scenarios.probability
            @ (baseline.running_costs["lost_load"] - schedule.running_costs["lost_load"]).mean(axis=1)
        )
        yield (
            f"Lost load without storage: {before} Avoiding it accounts for {_money(study, saved)} a day of the "
            f"savings, at a value of {study.value_of_lost_load:,.12g} per MWh."
        )
    if both := overlap_mwh(found.subproblem, found.sizing):
        yield (
            f"Simultaneous charging and discharging: {both:,.4g} MWh a day. The model permits it. At negative prices "
            "that overstates the benefit; a replay forbids it."
        )
    yield from _wasted(study, scenarios, schedule)
    for name in problem.left_out:
        years = "a year" if study.life.retire_early else f"{study.life.years} years"
        yield f"{name} is left out: no strategy lets it cycle for {years} above its end_of_life."
    yield from _held_back(study, scenarios, schedule, baseline)
    for groups in (("costs", "ageing curves"), ("costs",), ("ageing curves",)):
        if names := [
            name for name, each in study.technologies.items() if each.built_in == groups and each.origin in PAPER
        ]:
            yield (
                f"The {' and '.join(groups)} of {listing(names)} are built-in figures from 2019. Give your own under "
                "[technologies], or see `sstplan technologies` for newer cells."
            )
    if names := [
        name for name, each in study.technologies.items() if "costs" in each.built_in and each.origin not in PAPER
    ]:
        yield f"The costs of {listing(names)} are built-in survey figures. Give your own quotes under [technologies]."
    if any(candidate.paid for candidate in study.candidates):
        yield "The baseline has no storage at all, so the benefit, NPV and IRR include what the paid units earn."
    yield from study.warnings


def _rounded(value: float, rounding: Callable[[float], int] = round) -> str:
    """To three significant digits."""
    if not (value and math.isfinite(value)):
        return f"{value:g}"
    step = 10.0 ** (math.floor(math.log10(abs(value))) - 2)
    return f"{rounding(value / step) * step:,.12g}"


def _money(study: Study, value: float, rounding: Callable[[float], int] = round) -> str:
    return f"{_rounded(value, rounding)} {study.currency}".rstrip()


def _held_back(study: Study, scenarios: Scenarios, schedule: Schedule, baseline: Schedule) -> Iterator[str]:
    """Where the study's own rules may cost more than the planner knows."""
    years, technologies, new = study.life.years, study.technologies, [c for c in study.candidates if not c.fixed]
    if years == 1 or not new:
        return
    days, built = DAYS_PER_YEAR * years, [unit for unit in schedule.units if not unit.fixed]
    left = [(unit.technology, unit.remaining_capacity - NEAR_END_OF_LIFE) for unit in built] or [
        (name, float(each.capacity_left(days * each.idle_wear(0.5), days * each.cycle_wear(0.8))))
        for name, each in technologies.items()
    ]
    worn = sorted({name for name, capacity in left if capacity <= technologies[name].end_of_life})
    if worn and not study.life.retire_early:
        yield (
            f"Having to last all {years} years limits how hard {listing(worn)} can be run. Try "
            "storage.retire_early = true, which lets a unit wear out sooner where that pays."
        )
    saved = sum(baseline.running_costs[name] - own for name, own in schedule.running_costs.items())
    by_year = np.bincount(scenarios.year, scenarios.probability * np.mean(saved, axis=1)) / study.year_shares
    reasons = {
        "its costs fall": any(each.technology.cost_growth < 0 for each in new),
        "it saves more in later years": bool(built) and by_year[-1] > RISING_SAVINGS * max(by_year[0], 0),
        "it is oversized to keep its firm power": bool(built and study.firm and study.firm.min_power_mw),
        "some of it retires early": any(unit.last_year for unit in built),
    }
    if any(reasons.values()) and all(each.build_year == 1 for each in new):
        yield (
            f"All storage must be built at the start, though {listing(k for k, holds in reasons.items() if holds)}. "
            f"Try storage.build_years = [1, {years // 2 + 1}], which allows building in stages."
        )


def _wasted(study: Study, scenarios: Scenarios, schedule: Schedule) -> Iterator[str]:
    """Losses above a unit's envelope, where the plan is paid for them."""
    hours, called = (
        scenarios.days.step_hours,
        np.tensordot([each.activation for each in study.reserves], schedule.reserves, 1),
    )
    for row, unit in enumerate(schedule.units):
        technology = study.technologies[unit.technology]
        if technology.envelope is not None:
            charge, discharge, stored = (
                each[:, :, row] for each in (schedule.charge, schedule.discharge, schedule.stored)
            )
            before = np.roll(stored, 1, axis=1)
            slack = technology.unexplained_loss_mw(
                before, stored, charge + called[:, :, row], discharge + called[:, :, row], hours
            )
            slack -= technology.envelope.loss_mw(unit.energy_mwh, before, charge, discharge)
            if (
                wasted := float(scenarios.probability @ np.maximum(slack, 0).mean(axis=1) * 24)
            ) > 1e-3 * unit.energy_mwh:
                yield (
                    f"{unit.technology} at bus {unit.bus} loses {wasted:,.4g} MWh a day more than its "
                    f"{technology.envelope.model} "
                    "model, where energy is worth nothing or less. At negative prices that overstates the benefit."
                )


def _lost_load(scenarios: Scenarios, schedule: Schedule, most: int = MOST_BUSES_SHOWN) -> str:
    shed, hours = real_shedding(scenarios, schedule), scenarios.days.step_hours
    by_bus = scenarios.probability @ shed.mean(axis=1) * 24
    worst = [bus for bus in np.argsort(-by_bus, kind="stable") if by_bus[bus] > 0]
    places = []
    for bus in worst[:most]:
        scenario, step = divmod(int(shed[:, :, bus].argmax()), scenarios.steps)
        day = shed[scenario, :, bus].reshape(scenarios.length, -1)[step // scenarios.days.steps]
        places.append(
            f"bus {scenarios.study.network.buses[bus].id} is short by up to {_rounded(day.max())} MW at "
            f"{describe_hours(day > 0, hours)} in {scenarios.describe(scenario, step)}"
        )
    more = f"; and {len(worst) - len(places)} more" if len(worst) > len(places) else ""
    return f"{_rounded(by_bus.sum())} MWh a day ({'; '.join(places)}{more})." if worst else ""
