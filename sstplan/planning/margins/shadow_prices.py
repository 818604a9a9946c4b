"""What relaxing each binding limit is worth.

Multipliers only say which limits to look at: where limits depend on each other they are not unique, and can be huge.
The worth itself comes from solving the plan again with that one limit eased a little.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sstplan.arrays import Floats
from sstplan.errors import InputError
from sstplan.grid.network import BusId
from sstplan.planning.margins.break_even import Entry
from sstplan.planning.model.backup import BACKUP
from sstplan.planning.model.problem import Column, Problem
from sstplan.planning.model.rules import FIRM
from sstplan.planning.pricing.pricer import Memory
from sstplan.planning.subproblem.solve import Subproblem
from sstplan.planning.tree.node import Incumbent, plan_rules
from sstplan.study.planning.study import Limits

EASED_BY = 0.002
NOISE = 1e-5
"""A limit does not count if easing all of it at this rate would save less than this share of the units' daily cost."""
_UNITS = {"mwh": "MWh", "mw": "MW", "hours": "hour", "budget": "unit of money"}


@dataclass(frozen=True)
class ShadowPrice:
    """What relaxing a binding limit by one `unit` saves per day, with the plan's sites and strategies kept."""

    limit: str
    bus: BusId | None
    unit: str
    saving_per_day: float


def limit_prices(subproblem: Subproblem, incumbent: Incumbent) -> list[ShadowPrice]:
    sizing, limits = incumbent.sizing, subproblem.problem.study.limits
    daily_cost = subproblem.problem.daily_cost[[column.candidate for column in sizing.columns]]
    noise = NOISE * float((daily_cost * sizing.sizes).sum())
    suspects = list(dict.fromkeys(_suspects(subproblem, incumbent, noise)))
    if not suspects or (before := _cost_under(subproblem, incumbent, limits)) is None:
        return []
    shadow_prices = []
    for key, bus in suspects:
        holder, field = (limits, key) if bus is None else (limits.sites[bus], key.replace("_bus", ""))
        step = EASED_BY * getattr(holder, field)
        eased = replace(holder, **{field: getattr(holder, field) + (-step if key.startswith("min") else step)})
        eased = eased if isinstance(eased, Limits) else replace(limits, sites={**limits.sites, bus or 0: eased})
        after = _cost_under(subproblem, incumbent, eased)
        if after is not None and before - after > max(EASED_BY * noise, 100 * subproblem.least_gap):
            shadow_prices.append(ShadowPrice(key, bus, _UNITS[key.rpartition("_")[2]], (before - after) / step))
    return shadow_prices


def _suspects(subproblem: Subproblem, incumbent: Incumbent, noise: float) -> Iterator[tuple[str, BusId | None]]:
    problem, sizing, limits = subproblem.problem, incumbent.sizing, subproblem.problem.study.limits
    for rule, value in zip(plan_rules(subproblem, sizing.columns).rows, sizing.rule_prices, strict=True):
        if (
            rule.key not in ("fixed", "max_sites", BACKUP)
            and not rule.weights[:, FIRM].any()
            and value * abs(rule.bound) > noise
        ):
            yield rule.key, rule.bus if rule.key.startswith("max_bus") else None
    new = [row for row, column in enumerate(sizing.columns) if not problem.candidates[column.candidate].fixed]
    for side, key in enumerate(("max_duration_hours", "min_duration_hours")):
        if getattr(limits, key) > side and sizing.ratio_prices[new, side] @ sizing.sizes[new, 1] > noise:
            yield key, None


def cap_prices(subproblem: Subproblem, incumbent: Incumbent, shadow_prices: Sequence[ShadowPrice]) -> Floats:
    """The shadow prices as prices of the plan's caps, for a new unit to pay."""
    caps = {(each.limit, each.bus): each.saving_per_day for each in shadow_prices if not each.limit.startswith("min")}
    rows = zip(plan_rules(subproblem, incumbent.sizing.columns).rows, incumbent.sizing.rule_prices, strict=True)
    return np.array([caps.get((rule.key, rule.bus), 0.0) if rule.year is None else own for rule, own in rows])


def site_price(
    subproblem: Subproblem, incumbent: Incumbent, entries: Sequence[Entry], memory: Memory
) -> list[ShadowPrice]:
    """If `max_sites` binds: what the most promising candidate at a new bus adds. A new search could find more."""
    problem, sizing, limits = subproblem.problem, incumbent.sizing, subproblem.problem.study.limits
    sites = {problem.candidates[column.candidate].bus for column in sizing.columns}
    waiting = [
        each for each in entries if each.bus not in sites and each.break_even_cost_per_kwh > each.energy_cost_per_kwh
    ]
    if len(sites) < limits.max_sites or not waiting:
        return []
    places = [each.place for each in problem.candidates]
    place = places.index((waiting[0].bus, waiting[0].technology, waiting[0].build_year))
    after = _cost_under(subproblem, incumbent, replace(limits, max_sites=np.inf), Column(place, memory[place].strategy))
    return [] if after is None else [ShadowPrice("max_sites", None, "site", max(sizing.cost - after, 0.0))]


def _cost_under(subproblem: Subproblem, incumbent: Incumbent, limits: Limits, *more: Column) -> float | None:
    """The least cost of the plan's units and `more`, under other limits; None if there is none to be had."""
    problem, sizing = subproblem.problem, incumbent.sizing
    eased = Subproblem(
        Problem(problem.system, replace(problem.study, limits=limits)), subproblem.baseline, subproblem.solver
    )
    eased.team = subproblem.team
    columns, near = (*sizing.columns, *more), dict(zip(sizing.columns, sizing.sizes[:, 0], strict=True))
    rules = plan_rules(eased, columns)
    try:
        solved = eased.solve_feasibly(columns, rules, incumbent.active_set, 0.0, near)[0] if rules.feasible else None
    except InputError:  # That limit was all that kept the profit finite.
        return None
    return solved.cost if solved and not solved.broken else None
