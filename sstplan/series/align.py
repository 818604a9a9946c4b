"""Bringing dated series onto the same whole days and steps, with their energy kept."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date, tzinfo
from itertools import compress, pairwise

import numpy as np

from sstplan.arrays import Floats
from sstplan.errors import InputError
from sstplan.series.dated import Series
from sstplan.series.days import Days
from sstplan.series.settings import Log, count
from sstplan.series.timeline import MAX_STEPS, MAX_YEARS
from sstplan.series.zones import fixed_zone, minute_of, offsets_at, show

MAX_VALUES = 50_000_000


def join(parts: Sequence[Series], name: str, log: Log) -> Series:
    """One series from files that cover different periods, such as one for each year."""
    first, *later = parts = sorted(parts, key=lambda part: part.start)
    if not later:
        return first
    for before, after in pairwise(parts):
        if after.start < before.end:
            raise InputError(
                f"'{name}' is in both {before.source} and {after.source} from {show(after.start, after.zone)}. "
                "Give each its own name under that file's `columns`, or remove the overlap."
            )
    step = math.gcd(*(part.step for part in parts), *(part.start - first.start for part in later))
    if parts[-1].end - first.start > min(MAX_YEARS * 366 * 1440, MAX_STEPS * step):
        raise InputError(f"'{name}' spans over the limit of {MAX_YEARS} years or {MAX_STEPS:,} steps. Use fewer files.")
    values = np.full((parts[-1].end - first.start) // step, np.nan)
    for part in parts:
        values[(part.start - first.start) // step : (part.end - first.start) // step] = part.values.repeat(
            part.step // step
        )
    log.note(f"'{name}' was joined from {len(parts)} files that follow one another.")
    return replace(first, source=f"{first.source} and the files that continue it", step=step, values=values)


def between(one: Series, first: date | None, last: date | None, zone: tzinfo, log: Log) -> Series:
    """The part of a series from the start of the first day to the end of the last."""
    if first is None and last is None:
        return one
    wanted = f"the days from {first or 'the first'} to {last or 'the last'}"
    begin, end = one.start if first is None else minute_of(first), one.end if last is None else minute_of(last) + 1440
    offset = int(offsets_at(np.append(np.arange(begin, end, 1440), end - 1).clip(one.start, one.end), zone).min())
    begin, end = begin - offset * bool(first), end - offset * bool(last)
    low, high = max((begin - one.start) // one.step, 0), max(-((one.start - end) // one.step), 0)
    covers = f"{one.source} covers {show(one.start, zone)} to {show(one.end, zone)}"
    if np.isnan(one.values[low:high]).all():
        raise InputError(f"{covers}, and has no value on {wanted}. Change `first_day` or `last_day`.")
    if begin <= one.start - 1440 or end >= one.end + 1440:
        log.warn(f"{covers}, which is only part of {wanted}.")
    log.note(f"Only {wanted} are used.")
    return replace(one, start=one.start + low * one.step, values=one.values[low:high])


def align(series: Mapping[str, Series], zone: tzinfo, step: int | None, fill_gaps_hours: float, log: Log) -> Days:
    """The whole days that all series cover, each of 24 hours, on the zone's standard time."""
    latest, earliest = max(series.values(), key=lambda s: s.start), min(series.values(), key=lambda s: s.end)
    begin, end = latest.start, earliest.end
    if begin >= end:
        raise InputError(
            f"The series share no period: {earliest.source} ends at {show(end, zone)}, and {latest.source} starts "
            f"at {show(begin, zone)}. Use files for the same dates."
        )
    if step is None:
        steps = {one.step for one in series.values()}
        step = max(steps)
        if len(steps) > 1:
            log.note(f"The files have different steps, so the longest is used: {step} minutes. See `step_minutes`.")
    offsets = offsets_at(np.append(np.arange(begin, end, 1440), end - 1), zone)
    offset = int(offsets.min())
    first, last = -(-(begin + offset) // 1440), (end + offset) // 1440
    if last <= first:
        raise InputError(
            f"{latest.source}: the period from {show(begin, zone)} to {show(end, zone)} that the series share holds "
            "no whole day from midnight to midnight. Give a longer period, or check `timezone`."
        )
    if (last - first) * (1440 // step) * len(series) > MAX_VALUES:
        raise InputError(f"The series come to over the limit of {MAX_VALUES:,} values. Set a longer `step_minutes`.")
    edges = np.arange(1440 * first, 1440 * last + 1, step) - offset
    labels = tuple(np.arange(first, last).astype("datetime64[D]").astype(str).tolist())

    clock = f"{fixed_zone(offset)}" + (f", the standard time of {zone}" if offsets.max() > offset else "")
    log.note(
        f"The series give {count(len(labels), 'whole day')}, {labels[0]} to {labels[-1]}, cut at midnight {clock}."
    )
    if spare := (end - begin) - (edges[-1] - edges[0]):
        log.note(f"Left out {spare / 60:g} h at the start and end that make no whole day.")
    widest = max(series.values(), key=lambda s: s.end - s.start)
    if outside := (widest.end - widest.start) - (end - begin):
        (log.warn if outside >= 1440 else log.note)(
            f"The series cover different periods, so only {show(begin, zone)} to {show(end, zone)} is used. That "
            f"leaves out {outside / 60:,g} h of {widest.source}."
        )
    columns, kept = {}, np.ones(len(labels), dtype=bool)
    for day in (day for day, label in enumerate(labels) if label.endswith("-02-29") and fill_gaps_hours < 24):
        if (closed := _without_day(series, int(edges[0]) + 1440 * day)) is not None:
            series, kept[day] = closed, False
            log.note(f"No series has {labels[day]}, so it is left out. Weekdays follow the dates.")
    for name, one in series.items():
        one = fill_gaps(one, int(edges[0]), int(edges[-1]), fill_gaps_hours, log)
        if (edges[0] - one.start) % min(step, one.step):
            log.warn(
                f"{one.source}: its intervals begin {(one.start - edges[0]) % one.step} minutes after those of the "
                "days, so each value is shared between two steps, which smooths the series a little."
            )
        if one.step != step:
            log.note(
                f"Steps of {one.step} minutes were {'averaged' if one.step < step else 'repeated'} to give {step}."
            )
        columns[name] = resample(one.values, one.step, edges - one.start).reshape(len(labels), -1)[kept]
    ahead = (offsets_at(edges[:-1], zone) - offset).reshape(len(labels), -1)
    return Days(tuple(compress(labels, kept)), np.ones(kept.sum()), 1440 // step, columns, summer_time=ahead[kept])


def _without_day(series: Mapping[str, Series], midnight: int) -> dict[str, Series] | None:
    """Return the series with zeros for the day from this minute, so that it is no gap; None unless all lack it."""
    closed = {}
    for name, one in series.items():
        steps = slice((midnight - one.start) // one.step, (midnight + 1440 - one.start) // one.step)
        if not np.isnan(one.values[steps]).all():
            return None
        closed[name] = replace(one, values=one.values.copy())
        closed[name].values[steps] = 0
    return closed


def resample(values: Floats, step: int, edges: np.ndarray) -> Floats:
    """The mean between evenly spaced `edges` of values that each hold for `step` minutes from minute 0."""
    new_step = int(edges[1] - edges[0])
    fine = math.gcd(step, new_step, int(edges[0]))
    return values[np.arange(edges[0], edges[-1], fine) // step].reshape(-1, new_step // fine).mean(axis=1)


def fill_gaps(series: Series, begin: int, end: int, most_hours: float, log: Log) -> Series:
    """Draw straight lines across the gaps between `begin` and `end`, if none is too long."""
    firsts, lengths = series.gaps()
    starts, hours = series.start + firsts * series.step, lengths * series.step / 60
    inside = (starts < end) & (starts + lengths * series.step > begin)
    starts, hours = starts[inside], hours[inside]
    if not starts.size:
        return series
    longest = int(hours.argmax())
    account = f"{hours[longest]:g} h from {show(starts[longest], series.zone)}"
    account = f"{len(hours):,} gaps, the longest {account}" if len(hours) > 1 else f"a gap of {account}"
    if hours[longest] > most_hours + 1e-4:
        before, after = offsets_at(starts[longest] + np.array([-120, 120]), series.zone)
        cause = ""
        if before > after:
            cause = " The clocks went back then; if the file ignores clock changes, set `timezone` to a fixed offset."
        elif hours[longest] == 1 and before == after and str(series.zone).startswith("UTC"):
            cause = " If the clocks went forward then, set `timezone` to the file's own."
        raise InputError(
            f"{series.source}: there {'are' if len(hours) > 1 else 'is'} {account}.{cause} Supply the values, or set "
            f"`fill_gaps_hours` to {hours[longest]:g} or more to fill with straight lines."
        )
    log.warn(f"{series.source}: filled {account} with straight lines, {hours.sum():g} h in all.")
    known = np.flatnonzero(~np.isnan(series.values))
    return replace(series, values=np.interp(np.arange(len(series.values)), known, series.values[known]))
