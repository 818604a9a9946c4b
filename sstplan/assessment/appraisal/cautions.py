"""What a reader of a plan must be warned of."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pandas as pd

from sstplan.arrays import Floats
from sstplan.assessment.appraisal.bills import bill_parts
from sstplan.assessment.appraisal.network import voltage_warnings
from sstplan.assessment.appraisal.outcomes import series_warnings
from sstplan.battery.catalogue import PAPER
from sstplan.battery.strategy import DAYS_PER_YEAR
from sstplan.errors import listing
from sstplan.planning.evaluation.evaluate import Evaluation
from sstplan.planning.evaluation.ledger import Ledger
from sstplan.planning.plan import Unit
from sstplan.planning.search import Found
from sstplan.planning.subproblem.diagnosis import describe_hours
from sstplan.planning.tree.parting import overlap_mwh
from sstplan.study.planning.scenarios import Scenarios
from sstplan.study.planning.study import Study

MOST_BUSES_SHOWN, MOST_DAYS_NAMED = 3, 31
NEAR_END_OF_LIFE = 0.02
RISING_SAVINGS = 1.25
AT_LIMIT = 0.999
BILL_ACCURACY = 1e-3

_STOPPED = {
    "time_limit": "The time limit stopped the search",
    "interrupted": "The search was interrupted",
    "stalled": "The solvers could not reach the gap asked for",
}


def overlap_of(evaluation: Evaluation) -> float:
    """Return the MWh a day that the plan charges and discharges at once."""
    ledger, weight = evaluation.audit.ledger, evaluation.problem.scenarios.daily().weight
    return overlap_mwh(weight, ledger.charge, ledger.discharge, evaluation.design.sizes[:, 0].sum())


def _scope(found: Found) -> Iterator[str]:
    """Say how far the search got, and which days its figures hold for if not for all."""
    study = found.best.problem.study
    labels, every = study.profiles.days.labels, study.profiles.all_days.labels
    if found.sampled:
        yield (
            f"{_STOPPED[found.status]} before it had run any plan on every day. These figures hold only for a sample "
            f"of {len(labels)} days, and nothing is proven."
        )
    elif found.status != "optimal":
        yield (
            f"{_STOPPED[found.status]}. This plan is feasible, but another may save up to "
            f"{_money(study, study.finance.after_tax(found.best.cost - found.lower_bound), math.ceil)} a day more."
        )
    if found.short_of_memory:
        yield (
            "A closer proof would need more memory than this machine has. Shortlist storage.buses, or add --resume on "
            "a larger machine or with --scheduler."
        )
    if found.wear_is_guessed:
        yield "The wear of a cycle is still a guess, so the finished search may choose a very different size."
    if len(labels) < len(every):
        yield (
            f"The plan, its benefit and its gap hold only for {len(labels)} representative days of {len(every):,}: "
            f"{listing(labels, MOST_DAYS_NAMED)}. The best plan for all days may differ much."
        )


def plan_warnings(found: Found, baseline: Ledger, bills: pd.DataFrame | None) -> Iterator[str]:
    problem, units, ledger = found.best.problem, found.best.design.units, found.best.audit.ledger
    study, days = problem.study, problem.scenarios.daily()
    yield from _scope(found)
    yield from voltage_warnings(study.network, ledger, baseline) if units else ()
    if found.checkpoint_fault:
        yield f"The search's latest progress is in no checkpoint. {found.checkpoint_fault}"
    if left := _lost_load(days, ledger):
        yield f"Lost load: {left}"
    if units and (before := _lost_load(days, baseline, 1)):
        avoided = baseline.costs["lost_load"] - ledger.costs["lost_load"]
        saved = study.finance.after_tax(float(days.probability @ avoided))
        yield (
            f"Lost load without storage: {before} Avoiding it accounts for {_money(study, saved)} a day of the "
            f"savings, at a value of {study.value_of_lost_load:,.12g} per MWh."
        )
    if study.max_tonnes_per_year and (left or _lost_load(days, baseline)):
        yield "Demand may be shed to keep to emissions.max_tonnes_per_year. If so, raise it or offer cleaner plants."
    yield from _project(found)
    yield from series_warnings(study)
    yield from _bill_errors(problem.scenarios, bills, ledger, baseline) if bills is not None else ()
    if both := overlap_of(found.best):
        yield (
            f"Simultaneous charging and discharging: {both:,.4g} MWh a day. The model permits it. At negative prices "
            "that overstates the benefit; a replay forbids it."
        )
    yield from _wasted(study, problem.scenarios, units, ledger)
    for name in problem.left_out:
        years = "a year" if study.life.retire_early else f"{study.life.years} years"
        yield f"{name} is left out: no strategy lets it cycle for {years} above its end_of_life."
    yield from _held_back(study, days, units, baseline.daily_cost - ledger.daily_cost)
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


def _project(found: Found) -> Iterator[str]:
    """Warn of plants that their `max_mw` holds back, and of a project's value that is unknown or is not cash."""
    study, days = found.best.problem.study, found.best.problem.scenarios.daily()
    for plant, mw in zip(study.plants, found.best.design.added_mw[len(study.upgrades) :], strict=True):
        if mw >= AT_LIMIT * plant.max_mw > plant.min_mw:
            yield f"{plant.label} is built to its max_mw of {plant.max_mw:g}. A larger plant may pay more."
    if not study.expansions:
        return
    if found.unexpanded is None and found.status == "optimal":
        yield "The study is infeasible if nothing is built, so the whole project has no NPV."
    elif found.unexpanded and study.plants and (lost := _lost_load(days, found.unexpanded.ledger, 1)):
        yield f"Lost load if nothing is built: {lost} The whole project's NPV counts the value of avoiding it."


def _bill_errors(scenarios: Scenarios, bills: pd.DataFrame, ledger: Ledger, baseline: Ledger) -> Iterator[str]:
    """Warn if the true bill is not the one that was planned on, since the model has only a convex stand-in for it."""
    study, days = scenarios.study, scenarios.daily()

    def daily(column: str) -> float:
        return (
            float(scenarios.probability @ bills[column].to_numpy().reshape(len(scenarios), -1).sum(axis=1))
            / scenarios.length
        )

    errors = [
        sum(daily(prefix + part) - float(days.probability @ each.costs[part]) for part in bill_parts(study))
        for prefix, each in (("", ledger), ("baseline_", baseline))
    ]
    size = max(abs(daily("baseline_bill")), abs(daily("baseline_energy_cost")), abs(daily("bill")), 1e-9)
    if max(map(abs, errors)) > BILL_ACCURACY * size:
        rises = [each.rise for billing in study.billings for each in billing.tiers]
        falls = [each.rise < 0 for charge in study.demand_charges for each in charge.tiers] + [
            each < 0 for each in rises
        ]
        causes = {
            "a month ends in another falling tier than its demand suggests": any(map(np.any, falls)),
            "tiers differ between periods": any(len(np.unique(each[each != 0])) > 1 for each in rises),
            "credits pass between prices, tiers or minimum bills": any(each.net_metering for each in study.billings),
        }
        cause = ", or ".join(text for text, holds in causes.items() if holds) or "it is not convex"
        with_plan, without = (each * (abs(each) > BILL_ACCURACY**2 * size) + 0.0 for each in errors)
        yield (
            f"The true bill differs from the planned one by {_money(study, with_plan)} a day with the plan and "
            f"{_money(study, without)} without storage, as {cause}. The sizes, the gap and the planned NPV are for the "
            "planned bill; the monthly bills and a replay have the true one."
            + " Other sizes of the plants may pay more: replay a few, each fixed by new_mw."
            * any(not each.min_mw for each in study.plants)
        )


def _rounded(value: float, rounding: Callable[[float], int] = round) -> str:
    """To three significant digits."""
    if not (value and math.isfinite(value)):
        return f"{value:g}"
    step = 10.0 ** (math.floor(math.log10(abs(value))) - 2)
    return f"{rounding(value / step) * step:,.12g}"


def _money(study: Study, value: float, rounding: Callable[[float], int] = round) -> str:
    return f"{_rounded(value, rounding)} {study.currency}".rstrip()


def _held_back(study: Study, scenarios: Scenarios, units: Sequence[Unit], saved: Floats) -> Iterator[str]:
    """Where the study's own rules may cost more than the planner knows."""
    years, technologies, new = study.life.years, study.technologies, [c for c in study.candidates if not c.fixed]
    if years == 1 or not new:
        return
    days, built = DAYS_PER_YEAR * years, [unit for unit in units if not unit.fixed]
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
    by_year = np.bincount(scenarios.year, scenarios.probability * saved) / study.year_shares
    reasons = {
        "its costs fall": any(np.min(each.technology.cost_growth) < 0 for each in new),
        "it saves more in later years": bool(built) and by_year[-1] > RISING_SAVINGS * max(by_year[0], 0),
        "it is oversized to keep its firm power": bool(built and study.firm and study.firm.min_power_mw),
        "some of it retires early": any(unit.last_year for unit in built),
    }
    if any(reasons.values()) and all(each.build_year == 1 for each in new):
        yield (
            f"All storage must be built at the start, though {listing(k for k, holds in reasons.items() if holds)}. "
            f"Try storage.build_years = [1, {years // 2 + 1}], which allows building in stages."
        )


def _wasted(study: Study, scenarios: Scenarios, units: Sequence[Unit], ledger: Ledger) -> Iterator[str]:
    """Warn of losses above a unit's envelope, where the plan is paid for them."""
    hours, activated = scenarios.days.step_hours, ledger.reserves @ [each.activation for each in study.reserves]
    for row, unit in enumerate(units):
        technology = study.technologies[unit.technology]
        if technology.envelope is not None:
            charge, discharge, stored, called = (
                each[:, :, row].reshape(len(scenarios), -1)
                for each in (ledger.charge, ledger.discharge, ledger.stored, activated)
            )
            before = np.roll(stored, 1, axis=1)
            slack = technology.unexplained_loss_mw(before, stored, charge + called, discharge + called, hours)
            slack -= technology.envelope.loss_mw(unit.energy_mwh, before, charge, discharge)
            if (
                wasted := float(scenarios.probability @ np.maximum(slack, 0).mean(axis=1) * 24)
            ) > 1e-3 * unit.energy_mwh:
                yield (
                    f"{unit.technology} at bus {unit.bus} loses {wasted:,.4g} MWh a day more than its "
                    f"{technology.envelope.model} "
                    "model, where energy is worth nothing or less. At negative prices that overstates the benefit."
                )


def _lost_load(days: Scenarios, ledger: Ledger, most: int = MOST_BUSES_SHOWN) -> str:
    by_bus, peaks = days.probability @ ledger.buses["lost_load_mwh"], ledger.buses["peak_lost_load_mw"]
    worst = [bus for bus in np.argsort(-by_bus, kind="stable") if by_bus[bus] > 0]
    places = []
    for bus in worst[:most]:
        day = int(peaks[:, bus].argmax())
        places.append(
            f"bus {days.study.network.buses[bus].id} is short by up to {_rounded(peaks[day, bus])} MW at "
            f"{describe_hours(ledger.short[day, :, bus], days.days.step_hours)} in {days.describe(day)}"
        )
    more = f"; and {len(worst) - len(places)} more" if len(worst) > len(places) else ""
    return f"{_rounded(by_bus.sum())} MWh a day ({'; '.join(places)}{more})." if worst else ""
