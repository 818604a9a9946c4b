"""Time zones, and moving between their clocks and UTC. Times are whole minutes since 1970."""

import re
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from sstplan.arrays import Flags, Ints
from sstplan.errors import InputError, suggest

ABBREVIATIONS = {
    "z": 0, "utc": 0, "gmt": 0, "bst": 1, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2,
    "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "aest": 10,
    "aedt": 11, "jst": 9, "nzst": 12, "nzdt": 13,
}  # fmt: skip
"""Hours ahead of UTC. CST is the North American one."""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def find_zone(name: str) -> tzinfo:
    """The zone of a name such as Europe/Berlin, UTC or UTC+01:00."""
    fixed = re.fullmatch(r"(?:UTC|GMT)?(?:([-+])(1[0-4]|0?\d)(?::?([0-5]\d))?)?", name.replace(" ", "").upper())
    if fixed and name.strip():
        offset = timedelta(hours=int(fixed[2] or 0), minutes=int(fixed[3] or 0))
        return timezone(-offset if fixed[1] == "-" else offset)
    if re.fullmatch(r"[A-Z][\w+-]*(/[A-Z][\w+-]*)*", name):
        try:
            return ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            pass
    known = sorted(available_timezones())
    if same := [zone for zone in known if zone.casefold() == name.strip().replace(" ", "_").casefold()]:
        return ZoneInfo(same[0])
    city = [zone for zone in known if zone.casefold().endswith("/" + name.casefold())]
    hint = suggest(city[0] if city else name, known)
    raise InputError(
        f"'{name}' is not a time zone. {hint + ' ' if hint.endswith('?') else ''}"
        'Set `timezone` to a name like "Europe/Berlin", or an offset like "UTC+01:00".'
    )


def fixed_zone(minutes: int) -> tzinfo:
    return timezone(timedelta(minutes=minutes))


def offsets_at(instants: Ints, zone: tzinfo) -> Ints:
    """Minutes by which the zone is ahead of UTC. The zone is asked once a day, and in detail where it changes."""
    days, day_of = np.unique(instants // 1440, return_inverse=True)
    first, last = (np.array([_offset(1440 * day + shift, zone) for day in days.tolist()]) for shift in (0, 1439))
    offsets = first[day_of]
    changing = np.flatnonzero((first != last)[day_of])
    offsets[changing] = [_offset(instant, zone) for instant in instants[changing].tolist()]
    return offsets


def to_utc(clock: Ints, zone: tzinfo) -> tuple[Ints, Flags]:
    """The instants of clock times in file order, and which of the times the zone skips.

    Of a time that the clock shows twice, the first row is the earlier and the next the later.
    """
    before, after = (clock - offsets_at(clock + shift, zone) for shift in (-1440, 1440))
    fits_before, fits_after = (guess + offsets_at(guess, zone) == clock for guess in (before, after))
    instants = np.where(fits_before, before, after)
    twice = np.flatnonzero(fits_before & fits_after & (before != after))
    again = np.delete(twice, np.unique(clock[twice], return_index=True)[1])
    instants[again] = after[again]
    return instants, ~(fits_before | fits_after)


def minute_of(day: date) -> int:
    """Its midnight, on any clock."""
    return 1440 * (day - _EPOCH.date()).days


def moment(instant: int | np.integer, zone: tzinfo) -> datetime:
    return (_EPOCH + timedelta(minutes=int(instant))).astimezone(zone)


def show(instant: int | np.integer, zone: tzinfo) -> str:
    """An instant on the zone's clock, for a message."""
    return moment(instant, zone).isoformat(" ", "minutes")


def _offset(instant: int, zone: tzinfo) -> int:
    return (moment(instant, zone).utcoffset() or timedelta(0)) // timedelta(minutes=1)
