"""What a search settles beyond the study's own keys, and putting a study back on that basis later."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sstplan.battery.strategy import Window
from sstplan.study.planning.study import Study
from sstplan.study.profiles import DEFAULT_DAYS

MAX_SCENARIOS = 100_000
MAX_CELLS = 200_000_000
"""Days times `Study.cells_per_day`, in all years and futures."""
MOST_DEFAULT_STEPS, MOST_DEFAULT_CELLS_A_YEAR = 2_200_000, 15_000_000
"""A study that does not say which days it wants gets all, unless that passes one of these limits or those above."""


def describe_basis(study: Study) -> dict[str, Any]:
    wear = {name: each.wear_per_cycle for name, each in study.technologies.items() if each.wear_per_cycle is not None}
    return {
        "strategy": {
            "limits": "yearly" if study.yearly else "daily",
            "levels": study.levels,
            "every_day": study.profiles.days is study.profiles.all_days,
            "days_linked": study.linked,
            "wear_per_cycle": wear,
        },
        "watched_outages": study.security.watched,
        "voltage_margins": study.security.voltage_margins,
    }


def on_basis(study: Study, windows: tuple[Window, ...], saved: Mapping[str, Any]) -> Study:
    """`saved` holds what `describe_basis` gave. Format 1 has none of it, and knew only daily limits."""
    strategy = saved.get("strategy")
    study = on_saved_days(with_limits(study, strategy is not None and strategy["limits"] == "yearly"), saved)
    wear = strategy["wear_per_cycle"] if strategy else {}
    study = study.with_technologies(lambda each: replace(each, wear_per_cycle=wear.get(each.name)))
    return with_security(
        replace(study, windows=windows, levels=strategy["levels"] if strategy else study.levels), saved
    )


def with_security(study: Study, saved: Mapping[str, Any]) -> Study:
    """With the outages that were found to matter, as far as the study has them, and the margins on its voltages."""
    own, count = study.security, len(study.network.branches)
    pairs = [
        (lost, loaded) for lost, loaded in saved.get("watched_outages", ()) if lost in own.outages and loaded < count
    ]
    low, high = saved.get("voltage_margins", (0.0, 0.0))
    return replace(study, security=replace(own, voltage_margins=(low, high))).watching(pairs)


def with_limits(study: Study, yearly: bool) -> Study:
    """Return the study as if its file had asked for these limits. Representative days depend on them."""
    if yearly == study.yearly:
        return study
    profiles, levels = study.profiles, study.levels or round(1 / study.settings["strategy"]["step"])
    if profiles.dated and profiles.days is not profiles.all_days:
        profiles = profiles.reduced(len(profiles.days.labels), extremes=yearly)
    return replace(study, yearly=yearly, levels=levels, profiles=profiles)


def on_saved_days(study: Study, saved: Mapping[str, Any]) -> Study:
    """Return the study on all days or on representative ones, as the saved search had it.

    Before format 3 a network took representative days by default, and so did a site unless its days were linked.
    """
    given, profiles, strategy = (
        study.settings["profiles"].get("representative_days"),
        study.profiles,
        saved.get("strategy", {}),
    )
    every = strategy.get("every_day", strategy.get("days_linked") or given == "all" or not (given or profiles.dated))
    if every == (profiles.days is profiles.all_days) or study.demand_charges or not (every or given or profiles.dated):
        return study
    number = None if every else given if isinstance(given, int) else DEFAULT_DAYS
    return replace(study, profiles=profiles.reduced(number, study.yearly))


def every_day_is_affordable(study: Study) -> bool:
    """Return whether the study is small enough to be planned on all its days by default."""
    days = study.profiles.all_days
    count = len(days.labels) * study.life.years * len(study.futures)
    return (
        count <= MAX_SCENARIOS
        and count * days.steps <= MOST_DEFAULT_STEPS
        and count * study.cells_per_day <= MAX_CELLS
        and len(days.labels) * study.cells_per_day <= MOST_DEFAULT_CELLS_A_YEAR
    )
