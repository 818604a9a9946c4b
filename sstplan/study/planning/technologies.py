"""Resolving a study's technologies from the built-in ones and its own tables."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sstplan.battery.catalogue import BUILT_IN, SOURCES, at_temperature
from sstplan.battery.envelope import Envelope, hull_envelope, quadratic_envelope
from sstplan.battery.large_cells import CELLS
from sstplan.battery.technology import Technology
from sstplan.errors import listing, suggest
from sstplan.series.settings import Log, Reading
from sstplan.series.table import read_table
from sstplan.study.context import Context
from sstplan.study.planning.schema import TechnologySection

LEAST_WINDOW = 0.05
_GROUPS = {"costs": {"energy_cost_per_kwh", "power_cost_per_kw"}, "ageing curves": {"idle", "cycle"}}
_REQUIRED = ("energy_cost_per_kwh", "power_cost_per_kw", "efficiency", "end_of_life", "idle", "cycle")


def resolve_technologies(sections: Mapping[str, TechnologySection], context: Context) -> dict[str, Technology]:
    known = dict(BUILT_IN)
    for name, section in sections.items():
        place = f"technologies.{name}"
        given: dict[str, Any] = section.model_dump(
            exclude_none=True, exclude={"based_on", "quadratic", "hull", "cell_temperature_c"}
        )
        if (round_trip := given.pop("round_trip_efficiency", None)) is not None:
            if "efficiency" in given:
                raise context.error(place, "both efficiency and round_trip_efficiency are given. Keep one of them.")
            given["efficiency"] = round_trip**0.5
        if (envelope := _envelope(section, place, context)) is not None:
            given = {"efficiency": 1.0, **given, "envelope": envelope}
        given |= {key: tuple(value) for key, value in given.items() if isinstance(value, list)}
        if section.based_on is not None or name in known:
            base = named(section.based_on or name, known, f"{place}.based_on", context)
            base = (
                base
                if section.cell_temperature_c is None
                else _warmed(base, section.cell_temperature_c, place, context)
            )
            for curve in ("idle", "cycle"):
                if (f"{curve}_exponent" in given) != (curve in given) and (
                    power := getattr(base, f"{curve}_exponent")
                ) != given.get(f"{curve}_exponent", 1):
                    context.warnings.append(
                        f"{place}: {curve} and {curve}_exponent belong together, but one is that of {base.name}, "
                        f"whose exponent is {power:g}. Give both."
                    )
            left = tuple(group for group in base.built_in if not _GROUPS[group] <= given.keys())
            known[name] = replace(base, name=name, built_in=left, **given)
        elif section.cell_temperature_c is not None:
            raise context.error(
                f"{place}.cell_temperature_c", f"only {listing(CELLS)} have one. Set based_on, or remove it."
            )
        elif missing := [key for key in _REQUIRED if key not in given]:
            raise context.error(
                place, f"a new technology needs {listing(missing)}, or based_on. {suggest(name, BUILT_IN)}"
            )
        else:
            known[name] = Technology(name=name, **{"self_discharge_per_month": 0.0, **given})
        if known[name].max_soc - known[name].min_soc < LEAST_WINDOW:
            raise context.error(
                place, f"max_soc must be at least {LEAST_WINDOW:g} above min_soc. Give both as fractions, like 0.1."
            )
        levels = np.linspace(0, 1, 101)
        for key, fade in (("idle", known[name].idle_fade(levels)), ("cycle", known[name].cycle_fade(levels))):
            if fade.min() < -1e-15:
                raise context.error(
                    f"{place}.{key}",
                    f"the curve is negative at {levels[fade.argmin()]:g}, so capacity would grow. Check the signs.",
                )
    return {
        name: replace(each, envelope=each.envelope.above(each.min_soc)) if each.envelope else each
        for name, each in known.items()
    }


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


def named(name: str, known: Mapping[str, Technology], place: str, context: Context) -> Technology:
    if name not in known:
        raise context.error(place, f"there is no technology '{name}'. {suggest(name, known)}")
    return known[name]


def _warmed(base: Technology, celsius: float, place: str, context: Context) -> Technology:
    if base.origin not in CELLS or "ageing curves" not in base.built_in:
        raise context.error(
            f"{place}.cell_temperature_c", f"only the built-in curves of {listing(CELLS)} have one. Remove it."
        )
    if not 10 <= celsius <= 45:
        raise context.error(
            f"{place}.cell_temperature_c", f"the cells were tested from 10 to 45 °C, not at {celsius:g}. Keep to that."
        )
    return at_temperature(base, celsius)


def check_currencies(technologies: Sequence[Technology], currency: str, context: Context) -> None:
    """Nothing is converted, so built-in costs compare only with those of the same currency."""
    priced = {each.name: SOURCES[each.origin] for each in technologies if "costs" in each.built_in}
    found = {source.currency for source in priced.values()}
    own = {"£": "GBP", "$": "USD", "US$": "USD"}.get(currency, currency.upper())
    if len(found) > 1 or (found and own and found != {own}):
        costs = listing(f"{name} in {source.currency} of {source.cost_year}" for name, source in priced.items())
        context.warnings.append(
            f"Built-in costs are not converted between currencies: {costs}"
            f"{f', and the study in {currency}' * bool(currency)}. "
            "Give energy_cost_per_kwh and power_cost_per_kw under [technologies]."
        )
