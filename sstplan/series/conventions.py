"""What a file leaves unsaid about its stamps: their time zone, and which end of the interval they mark."""

import re
from datetime import UTC, tzinfo

import numpy as np

from sstplan.errors import InputError
from sstplan.series.layout import Layout, Times, side_named
from sstplan.series.names import key, words
from sstplan.series.settings import Log
from sstplan.series.table import Table
from sstplan.series.zones import find_zone, fixed_zone, offsets_at

_REGIONS = {
    "cet": "Europe/Brussels", "cest": "Europe/Brussels", "mez": "Europe/Berlin", "eet": "Europe/Athens",
    "wet": "Europe/Lisbon", "bst": "Europe/London", "ept": "America/New_York", "cpt": "America/Chicago",
    "ppt": "America/Los_Angeles", "est": "UTC-05:00", "cst": "UTC-06:00", "mst": "UTC-07:00", "pst": "UTC-08:00",
    "aest": "UTC+10:00",
}  # fmt: skip


def stamp_zone(table: Table, layout: Layout, times: Times, log: Log) -> tzinfo | None:
    """The zone that the stamps carry, else the one that the file names, else the setting.

    Headings say CET both for the clock that changes and for the one that does not, so a setting with the same
    standard time stands.
    """
    if not np.isnan(times.offsets).any():
        return find_zone(table.zone) if table.zone else fixed_zone(int(times.offsets.min()))
    stated = find_zone(table.reading.timezone) if table.reading.timezone else None
    named = _zone_named(table, layout)
    if named is None:
        return stated
    span = 1440 * (times.days[0] + np.array([0, 182]))
    certain = named is UTC or "timezone" in table.facts or _is_australian_market(table, layout)
    if stated is not None and not certain and offsets_at(span, stated).min() == offsets_at(span, named).min():
        return stated
    if stated is not named:
        log.note(f"{table.path.name}: the file says that its times are in {named}.")
    return named


def _zone_named(table: Table, layout: Layout) -> tzinfo | None:
    heading = " ".join(f"{table.names[column]} {table.units[column]}" for column in layout.used)
    if region := next((word for word in words(heading) if word in _REGIONS), None):
        return find_zone(_REGIONS[region])
    if offset := re.search(r"(?:utc|gmt) ?([-+]\d\d?(:\d\d)?)", heading, re.IGNORECASE):
        return find_zone(offset[1])
    if {"utc", "gmt"} & set(words(heading)):
        return UTC
    if "Radiation database" in table.preamble:  # PVGIS writes UTC without saying so.
        return UTC
    if (
        re.fullmatch(r"[-+]?\d\d?(\.\d+)?", hours := table.facts.get("timezone", "").strip())
        and abs(float(hours)) <= 14
    ):
        return fixed_zone(round(60 * float(hours)))
    if _is_australian_market(table, layout) and (table.reading.timezone or "australia/").lower().startswith(
        "australia/"
    ):
        return find_zone(_REGIONS["aest"])
    name = re.escape(table.names[layout.used[-1]] or "time")
    remark = re.search(rf"\b(?:{name}|times|timestamps) (?:is |are )?in (UTC|[A-Z]\w+/\w+)(?![-+\w/])", table.preamble)
    return find_zone(remark[1]) if remark else None


def _is_australian_market(table: Table, layout: Layout) -> bool:
    """AEMO heads its stamps SETTLEMENTDATE. They mark the ends of intervals, in UTC+10 all year."""
    return [key(table.names[column]) for column in layout.used] == ["settlementdate"]


def marks_ends(table: Table, layout: Layout, times: Times, step: int, zone: tzinfo | None, log: Log) -> bool:
    """Whether stamps mark the ends of their intervals: by the setting, else the heading, else the times themselves."""
    name = table.names[layout.used[-1] if layout.minute is None else layout.used[-2]]
    if not np.isnan(times.lengths).all():
        return False
    if side := table.reading.stamps_at or side_named(name):
        return side == "end"
    if (times.minutes == 1440).any():
        if (times.minutes == 0).any():
            raise _unsettled(table, "the times include both 00:00 and 24:00")
        return True
    if _is_australian_market(table, layout):
        return True
    clock = 1440 * times.days + times.minutes
    if clock.min() % 1440 != step or clock.max() % 1440 != 0:
        return False
    evidence = f"the times run from {step // 60:02}:{step % 60:02} on the first day to 00:00 after the last"
    if (times.offsets == step).any():
        return False  # Whole days of UTC, shown on a clock that is one step ahead.
    if step in (60, 120, 180) and (zone is None or offsets_at(clock.min(keepdims=True), zone)[0] == step):
        raise _unsettled(table, evidence)
    log.warn(f"{table.path.name}: {evidence}, so they were taken as ends of intervals. Set `stamps_at` to confirm.")
    return True


def _unsettled(table: Table, evidence: str) -> InputError:
    return InputError(
        f'{table.path}: {evidence}, so they may mark the ends of their intervals. Set `stamps_at` to "end" or "start".'
    )
