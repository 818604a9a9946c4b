"""Resolving a study's technologies, candidates, planning limits and cycle windows."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sstplan.battery.envelope import Envelope, hull_envelope, quadratic_envelope
from sstplan.battery.strategy import MAX_STRATEGIES, Window, strategy_count
from sstplan.battery.technology import BUILT_IN, Technology
from sstplan.errors import listing, suggest
from sstplan.series.settings import Log, Reading
from sstplan.series.table import read_table
from sstplan.study.context import Context, or_unlimited
from sstplan.study.planning.schema import StorageSection, StrategySection, StudyFile, TechnologySection
from sstplan.study.planning.study import Candidate, Limits, Site

_GROUPS = {"costs": {"energy_cost_per_kwh", "power_cost_per_kw"}, "ageing curves": {"idle", "cycle"}}
_REQUIRED = ("energy_cost_per_kwh", "power_cost_per_kw", "efficiency", "end_of_life", "idle", "cycle")


def resolve_technologies(sections: Mapping[str, TechnologySection], context: Context) -> dict[str, Technology]:
    known = dict(BUILT_IN)
    for name, section in sections.items():
        place = f"technologies.{name}"
        given: dict[str, Any] = section.model_dump(exclude_none=True, exclude={"based_on", "quadratic", "hull"})
        if (round_trip := given.pop("round_trip_efficiency", None)) is not None:
            if "efficiency" in given:
                raise context.error(place, "both efficiency and round_trip_efficiency are given. Keep one of them.")
            given["efficiency"] = round_trip**0.5
        if (envelope := _envelope(section, place, context)) is not None:
            given = {"efficiency": 1.0, **given, "envelope": envelope}
        given |= {key: tuple(given[key]) for key in _GROUPS["ageing curves"] if key in given}
        if section.based_on is not None or name in known:
            base = _named(section.based_on or name, known, f"{place}.based_on", context)
            left = tuple(group for group in base.built_in if not _GROUPS[group] <= given.keys())
            known[name] = replace(base, name=name, built_in=left, **given)
        elif missing := [key for key in _REQUIRED if key not in given]:
            raise context.error(
                place, f"a new technology needs {listing(missing)}, or based_on. {suggest(name, BUILT_IN)}"
            )
        else:
            known[name] = Technology(name=name, **{"self_discharge_per_month": 0.0, **given})
        levels = np.linspace(0, 1, 101)
        for key, fade in (("idle", known[name].idle_fade(levels)), ("cycle", known[name].cycle_fade(levels))):
            if fade.min() < -1e-15:
                raise context.error(
                    f"{place}.{key}",
                    f"the curve is negative at {levels[fade.argmin()]:g}, so capacity would grow. Check the signs.",
                )
    return known


def _envelope(section: TechnologySection, place: str, context: Context) -> Envelope | None:
    if section.quadratic and section.hull:
        raise context.error(place, "both quadratic and hull are given. Keep one model of the losses.")
    if section.hull is None:
        return quadratic_envelope(section.quadratic.rho) if section.quadratic else None
    # The hull needs scipy.spatial, which is too slow an import for every study to pay.
    from sstplan.battery.hull import circuit_hull, convex_hull
    from sstplan.study.operation.maps import read_points

    if section.hull.file is None:
        hull = circuit_hull(1.0, section.hull.planes)
    else:
        log, path = Log(context.notes, context.warnings), context.folder / section.hull.file
        hull = convex_hull(read_points(read_table(path, Reading(), log), log), section.hull.planes)
        context.files.append(path)
    context.notes.append(
        f"{place}: the hull's total losses differ from its points' by {hull.charge.error.loss:+.1%} charging and "
        f"{hull.discharge.error.loss:+.1%} discharging."
    )
    return hull_envelope(hull)


def _named(name: str, known: Mapping[str, Technology], place: str, context: Context) -> Technology:
    if name not in known:
        raise context.error(place, f"there is no technology '{name}'. {suggest(name, known)}")
    return known[name]


def resolve_candidates(file: StudyFile, context: Context) -> tuple[tuple[Candidate, ...], Limits]:
    section = file.storage
    known = resolve_technologies(file.technologies, context)
    if section.buses == "all":
        buses = [bus.id for bus in context.network.buses if not bus.internal]
    else:
        buses = [context.bus(bus, "storage.buses") for bus in section.buses]
    everywhere = tuple(_named(name, known, "storage.technologies", context) for name in section.technologies)
    allowed: dict[int, Sequence[Technology]] = dict.fromkeys(buses, everywhere)
    common = Site(or_unlimited(section.max_bus_energy_mwh), or_unlimited(section.max_bus_power_mw), section.site_cost)
    fixed = _fixed_units(section, known, context)
    sites = dict.fromkeys([*buses, *(bus for bus, _ in fixed)], common)
    for number, site in enumerate(section.sites, 1):
        place = f"storage.sites[{number}]"
        if context.bus(site.bus, f"{place}.bus") not in sites:
            raise context.error(
                place, f"bus {site.bus} is not among storage.buses. Add it there, or remove this table."
            )
        if site.bus in [earlier.bus for earlier in section.sites[: number - 1]]:
            raise context.error(place, f"bus {site.bus} has two tables. Merge them.")
        if site.technologies is not None:
            allowed[site.bus] = [_named(name, known, f"{place}.technologies", context) for name in site.technologies]
        own = {"max_energy_mwh": site.max_energy_mwh, "max_power_mw": site.max_power_mw, "cost": site.site_cost}
        sites[site.bus] = replace(common, **{key: value for key, value in own.items() if value is not None})
    sites |= {unit.bus: replace(sites[unit.bus], cost=0.0) for unit in fixed.values() if unit.paid}
    places = {(bus, each.name): Candidate(bus, each) for bus, choice in allowed.items() for each in choice} | fixed
    used = {name for _, name in places} | {each.based_on for each in file.technologies.values()}
    if unused := [name for name in file.technologies if name not in used and name not in BUILT_IN]:
        context.warnings.append(f"Technology {listing(unused)} is defined, but storage.technologies does not list it.")
    limits = _limits(section, {bus: sites[bus] for bus, _ in places}, context)
    _check_fixed_units(list(fixed.values()), limits, context)
    _check_least_unit([each for each in places.values() if not each.fixed], limits, context)
    return tuple(places.values()), limits


def _fixed_units(
    section: StorageSection, known: Mapping[str, Technology], context: Context
) -> dict[tuple[int, str], Candidate]:
    units: dict[tuple[int, str], Candidate] = {}
    for number, unit in enumerate(section.fixed, 1):
        place = f"storage.fixed[{number}]"
        bus = context.bus(unit.bus, f"{place}.bus")
        technology = _named(unit.technology, known, f"{place}.technology", context)
        if unit.power_mw > unit.energy_mwh:
            raise context.error(place, "power_mw is above energy_mwh, but the ageing data stop at 1C. Lower power_mw.")
        if (bus, technology.name) in units:
            raise context.error(place, f"bus {bus} has a fixed {technology.name} unit already. Add their sizes up.")
        units[bus, technology.name] = Candidate(bus, technology, (unit.energy_mwh, unit.power_mw), unit.paid)
    return units


def _limits(section: StorageSection, sites: Mapping[int, Site], context: Context) -> Limits:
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


def _check_least_unit(candidates: Sequence[Candidate], limits: Limits, context: Context) -> None:
    energy, power = limits.least_unit
    if not (candidates and energy):
        return
    sites = [limits.sites[each.bus] for each in candidates]
    capital = min(each.technology.capital_cost(energy, power) + limits.sites[each.bus].cost for each in candidates)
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


def resolve_levels(section: StrategySection, context: Context) -> int:
    levels = round(1 / section.step)
    windows = len(section.windows) if section.windows else 1
    if strategy_count(levels, min(windows, 64)) > MAX_STRATEGIES:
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
