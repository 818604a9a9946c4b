"""What a search settles beyond the study's own keys, and putting a study back on that basis later."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sstplan.battery.strategy import Window
from sstplan.study.planning.study import Study
from sstplan.study.profiles import DEFAULT_DAYS

MAX_SCENARIOS = 50_000
MOST_LINKED_STEPS = 1_500_000
"""Of all years and futures. Beyond this a single site is planned on representative days, unless it asks for all."""


def describe_basis(study: Study) -> dict[str, Any]:
    wear = {name: each.wear_per_cycle for name, each in study.technologies.items() if each.wear_per_cycle is not None}
    return {
        "strategy": {
            "limits": "yearly" if study.yearly else "daily",
            "levels": study.levels,
            "days_linked": study.linked,
            "wear_per_cycle": wear,
        },
        "watched_outages": study.security.watched,
        "voltage_margins": study.security.voltage_margins,
    }


def on_basis(study: Study, windows: tuple[Window, ...], saved: Mapping[str, Any]) -> Study:
    """`saved` holds what `describe_basis` gave. Format 1 has none of it, and knew only daily limits."""
    strategy = saved.get("strategy")
    study = with_limits(study, strategy is not None and strategy["limits"] == "yearly")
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
    """As if the file had asked for these limits."""
    if yearly == study.yearly:
        return study
    given, profiles = study.settings["profiles"].get("representative_days"), study.profiles
    if profiles.dated and not study.demand_charges:
        every = given == "all" or (given is None and yearly and not study.windows and links_by_default(study))
        profiles = profiles.reduced(None if every else given or DEFAULT_DAYS, extremes=yearly)
    levels = study.levels or round(1 / study.settings["strategy"]["step"])
    return replace(study, yearly=yearly, levels=levels, profiles=profiles)


def links_by_default(study: Study) -> bool:
    days = study.profiles.all_days
    count = len(days.labels) * study.life.years * len(study.futures)
    return len(study.network.buses) == 1 and count <= MAX_SCENARIOS and count * days.steps <= MOST_LINKED_STEPS
