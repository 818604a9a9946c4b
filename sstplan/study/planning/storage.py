"""Resolving a study's candidates, planning limits and cycle windows."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from sstplan.battery.catalogue import BUILT_IN
from sstplan.battery.strategy import DAYS_PER_YEAR, Window
from sstplan.battery.strategy_grid import MAX_STRATEGIES, MOST_CYCLES, strategy_count
from sstplan.battery.technology import NEW, Technology, Wear
from sstplan.errors import listing
from sstplan.grid.network import BusId
from sstplan.study.context import Context, or_unlimited
from sstplan.study.planning.schema import FixedSection, StorageSection, StrategySection, StudyFile
from sstplan.study.planning.study import Candidate, Limits, Site
from sstplan.study.planning.technologies import check_currencies, named, resolve_technologies

FINE_STEPS, FINE_STRATEGIES = (50, 20, 10), 200_000
"""With yearly limits and no step, the first of these numbers of levels that gives no more strategies than that."""


def resolve_candidates(file: StudyFile, context: Context) -> tuple[tuple[Candidate, ...], Limits]:
    section = file.storage
    known = resolve_technologies(file.technologies, context)
    if section.buses == "all":
        buses = [bus.id for bus in context.network.buses if not bus.internal]
    else:
        buses = [context.bus(bus, "storage.buses") for bus in section.buses]
    everywhere = tuple(named(name, known, "storage.technologies", context) for name in section.technologies)
    allowed: dict[BusId, Sequence[Technology]] = dict.fromkeys(buses, everywhere)
    common = Site(or_unlimited(section.max_bus_energy_mwh), or_unlimited(section.max_bus_power_mw), section.site_cost)
    fixed = _fixed_units(section, known, context)
    sites = dict.fromkeys([*buses, *(bus for bus, _ in fixed)], common)
    for number, site in enumerate(section.sites, 1):
        place = f"storage.sites[{number}]"
        if (bus := context.bus(site.bus, f"{place}.bus")) not in sites:
            raise context.error(
                place, f"bus {site.bus} is not among storage.buses. Add it there, or remove this table."
            )
        if bus in [context.bus(earlier.bus, place) for earlier in section.sites[: number - 1]]:
            raise context.error(place, f"bus {site.bus} has two tables. Merge them.")
        if site.technologies is not None:
            allowed[bus] = [named(name, known, f"{place}.technologies", context) for name in site.technologies]
        own = {"max_energy_mwh": site.max_energy_mwh, "max_power_mw": site.max_power_mw, "cost": site.site_cost}
        sites[bus] = replace(common, **{key: value for key, value in own.items() if value is not None})
    sites |= {unit.bus: replace(sites[unit.bus], cost=0.0) for unit in fixed.values() if unit.paid}
    if (late := max(section.build_years)) > section.life_years:
        raise context.error("storage.build_years", f"year {late} is after the last, {section.life_years}. Remove it.")
    years = sorted(set(section.build_years))
    new = [
        Candidate(bus, each, build_year=year) for bus, choice in allowed.items() for each in choice for year in years
    ]
    places = {each.place: each for each in (*new, *fixed.values())}
    check_currencies([each.technology for each in places.values()], file.currency, context)
    used = {name for _, name, _ in places} | {each.based_on for each in file.technologies.values()}
    if unused := [name for name in file.technologies if name not in used and name not in BUILT_IN]:
        context.warnings.append(f"Technology {listing(unused)} is defined, but storage.technologies does not list it.")
    limits = _limits(section, {bus: sites[bus] for bus, *_ in places}, context)
    _check_fixed_units(list(fixed.values()), limits, context)
    _check_least_unit([each for each in places.values() if not each.fixed], limits, section.discount_rate, context)
    return tuple(places.values()), limits


def _fixed_units(
    section: StorageSection, known: Mapping[str, Technology], context: Context
) -> dict[tuple[BusId, str], Candidate]:
    units: dict[tuple[BusId, str], Candidate] = {}
    for number, unit in enumerate(section.fixed, 1):
        place = f"storage.fixed[{number}]"
        bus = context.bus(unit.bus, f"{place}.bus")
        technology = named(unit.technology, known, f"{place}.technology", context)
        if unit.power_mw > unit.energy_mwh:
            raise context.error(place, "power_mw is above energy_mwh, but the ageing data stop at 1C. Lower power_mw.")
        if (bus, technology.name) in units:
            raise context.error(place, f"bus {bus} has a fixed {technology.name} unit already. Add their sizes up.")
        units[bus, technology.name] = Candidate(
            bus, technology, (unit.energy_mwh, unit.power_mw), unit.paid, 1, _worn(unit, technology, place, context)
        )
    return units


def _worn(unit: FixedSection, technology: Technology, place: str, context: Context) -> Wear:
    if unit.capacity is None:
        if unit.age_years:
            raise context.error(place, "age_years needs capacity, the share of energy_mwh that is left today. Add it.")
        return NEW
    if unit.capacity <= technology.end_of_life:
        raise context.error(
            f"{place}.capacity", f"{unit.capacity:g} is not above the end_of_life of {technology.name}. Lower that."
        )
    if not unit.age_years and unit.capacity < 1 and (technology.idle_exponent, technology.cycle_exponent) != (1, 1):
        raise context.error(place, f"the fade of {technology.name} depends on its age. Add age_years.")
    return technology.wear_at(DAYS_PER_YEAR * unit.age_years, unit.capacity)


def _limits(section: StorageSection, sites: Mapping[BusId, Site], context: Context) -> Limits:
    shortest, longest = section.min_duration_hours or 0.0, or_unlimited(section.max_duration_hours)
    if shortest > longest:
        raise context.error(
            "storage", f"min_duration_hours ({shortest:g}) is above max_duration_hours ({longest:g}). Swap them."
        )
    if longest < 1:
        raise context.error("storage.max_duration_hours", "the ageing data stop at 1C. Allow at least 1 hour.")
    return Limits(
        sites,
        or_unlimited(section.max_sites),
        section.min_energy_mwh,
        section.min_power_mw,
        or_unlimited(section.max_energy_mwh),
        or_unlimited(section.max_power_mw),
        or_unlimited(section.budget),
        max(shortest, 1.0),
        longest,
    )


def _check_fixed_units(units: Sequence[Candidate], limits: Limits, context: Context) -> None:
    sizes = [(unit, *unit.fixed) for unit in units if unit.fixed]
    buses = {unit.bus for unit in units}
    capital = sum(unit.technology.capital_cost(energy, power) for unit, energy, power in sizes if not unit.paid)
    needs = [
        ("max_sites", len(buses), limits.max_sites),
        ("max_energy_mwh", sum(energy for _, energy, _ in sizes), limits.max_energy_mwh),
        ("max_power_mw", sum(power for _, _, power in sizes), limits.max_power_mw),
        ("budget", capital + sum(limits.sites[bus].cost for bus in buses), limits.budget),
    ]
    for bus in buses:
        energy, power = np.sum([size for unit, *size in sizes if unit.bus == bus], axis=0)
        needs.append((f"max_energy_mwh or max_bus_energy_mwh at bus {bus}", energy, limits.sites[bus].max_energy_mwh))
        needs.append((f"max_power_mw or max_bus_power_mw at bus {bus}", power, limits.sites[bus].max_power_mw))
    for key, need, limit in needs:
        if need > limit * (1 + 1e-12):
            raise context.error(
                "storage.fixed", f"these units need {need:,.10g}, but {key} is {limit:,.10g}. Raise it, or fix less."
            )


def _check_least_unit(candidates: Sequence[Candidate], limits: Limits, rate: float, context: Context) -> None:
    energy, power = limits.least_unit
    if not (candidates and energy):
        return
    sites = [limits.sites[each.bus] for each in candidates]
    capital = min(
        (each.capital_cost(energy, power) + limits.sites[each.bus].cost) / (1 + rate) ** (each.build_year - 1)
        for each in candidates
    )
    for key, need, limit in (
        ("max_energy_mwh", energy, limits.max_energy_mwh),
        ("max_power_mw", power, limits.max_power_mw),
        ("max_bus_energy_mwh", energy, max(site.max_energy_mwh for site in sites)),
        ("max_bus_power_mw", power, max(site.max_power_mw for site in sites)),
        ("budget", capital, limits.budget),
    ):
        if need > limit * (1 + 1e-12):
            raise context.error(
                "storage",
                f"the least unit that min_energy_mwh, min_power_mw and the durations allow ({energy:g} MWh, "
                f"{power:g} MW) "
                f"needs {need:,.10g}, but {key} is {limit:,.10g}. Raise it, or lower the minimum.",
            )


def resolve_levels(section: StrategySection, yearly: bool, context: Context) -> int | None:
    levels, windows = round(1 / section.step), len(section.windows) if section.windows else 1
    if yearly and "step" not in section.model_fields_set:
        if not section.windows:
            return None
        if fine := [each for each in FINE_STEPS if strategy_count(each, min(windows, 64)) <= FINE_STRATEGIES]:
            return fine[0]
    if (
        strategy_count(levels, min(windows, 64)) * (MOST_CYCLES if yearly and not section.windows else 1)
        > MAX_STRATEGIES
    ):
        raise context.error(
            "strategy.step",
            f"a step of {section.step:g} with {windows} cycle window(s) gives more than {MAX_STRATEGIES:,} strategies. "
            "Use a larger step or fewer windows.",
        )
    if not math.isclose(levels * section.step, 1, abs_tol=1.5e-3):
        raise context.error("strategy.step", f"{section.step:g} does not divide 1. Use {1 / levels:.4g}, for example.")
    return levels


def resolve_windows(section: StrategySection, steps: int, context: Context) -> tuple[Window, ...]:
    windows = tuple(Window(each.hours[0], each.hours[1], each.cycles) for each in section.windows or ())
    in_order = sorted(windows, key=lambda window: window.start % 24)
    for window, following in zip(in_order, in_order[1:] + in_order[:1], strict=True):
        room = (following.start - window.start) % 24 if len(windows) > 1 else 24
        if abs(window.hours - room) > 1e-6:
            fault = "overlaps" if window.hours > room else "leaves a gap before"
            raise context.error(
                "strategy.windows",
                f"window [{window.start:g}, {window.end:g}] {fault} window [{following.start:g}, {following.end:g}]. "
                "Each window must start where another ends, so that they cover the day once.",
            )
        if not window.covers(steps).any():
            raise context.error(
                "strategy.windows", f"no step starts in window [{window.start:g}, {window.end:g}]. Widen or remove it."
            )
    return windows
