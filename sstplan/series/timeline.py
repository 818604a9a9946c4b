"""Placing each row of a dated table on an even grid of UTC time, through clock changes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo

import numpy as np

from sstplan.arrays import Flags, Ints
from sstplan.errors import InputError, listing
from sstplan.series.cells import is_value
from sstplan.series.conventions import marks_ends, stamp_zone
from sstplan.series.layout import Layout, Times
from sstplan.series.settings import Log, count
from sstplan.series.stamps import days_since_1970
from sstplan.series.table import Table
from sstplan.series.zones import show, to_utc

MAX_YEARS = 30
MAX_STEPS = 4_000_000
_LONG_RUN = 12
_WANDERING, _MOST_WANDER = 6, 0.4
"""How many uneven gaps show a logger and not a slip, and the share of a step by which its stamps may be off."""
_MOST_EXTRA = 0.05
"""The share of such a logger's rows that may lie between its steps."""
_FIXED = 'a fixed offset such as "UTC" or "UTC+01:00"'


@dataclass(frozen=True, eq=False)
class Timeline:
    rows: Ints
    """Rows of the table, in order of time."""
    starts: Ints
    """Of those rows, in minutes since 1970 in UTC."""
    spans: Ints
    """How many steps each covers: one, except where a file states longer intervals for part of its period."""
    step: int
    zone: tzinfo | None
    """None if neither the file nor the settings name one; the clock is then treated as UTC."""
    skipped: Ints
    """Rows at times that the clock skips in spring."""
    extra: Ints
    """Pairs of a row between the steps and the place in `rows` of the step that it falls in."""


def build_timeline(table: Table, layout: Layout, times: Times, log: Log) -> Timeline:
    name = table.path.name
    zoned = ~np.isnan(times.offsets)
    zone = stamp_zone(table, layout, times, log)
    if zone is None and zoned.any():
        raise InputError(
            f"{table.place(np.argmin(zoned))}: this stamp has no UTC offset but others do. Set `timezone`."
        )
    rows = np.arange(len(table))
    if np.sign(np.diff(1440 * times.days + times.minutes)).sum() < 0:
        rows = rows[::-1]
        log.note(f"{name}: the newest row comes first.")
    times = _on_the_step(table, _close_days(times, rows), log)
    clock = 1440 * times.days + times.minutes
    step = times.period_minutes or _find_step(table, clock, times)
    ends = times.period_minutes is None and marks_ends(table, layout, times, step, zone, log)
    options = list(_interpretations(times, rows, step, ends, zone or UTC))
    starts, skipped = min(options, key=lambda option: _defects(option[0][~option[1]], step) + option[1].sum())
    if times.period_minutes is not None:
        _check_periods(table, times, rows, starts, zone)
    rows, starts, left_out = rows[~skipped], starts[~skipped], rows[skipped]
    if not rows.size:
        raise InputError(f"{table.place(0)}: this time does not exist in {zone}. Set `timezone` to {_FIXED}.")
    rows, starts = _without_copies(table, rows, starts, zone, log)
    if (np.diff(starts) < 0).any():
        order = np.argsort(starts, kind="stable")
        _check_repeats(table, layout, rows[order], starts[order], zone)
        _check_swapped_dates(table, times, rows, starts)
        if not zoned.all() and times.period_minutes is None and (np.diff(np.sort(clock[rows])) == 0).any():
            log.warn(f"{name}: the rows are out of order, so the two passes of the repeated hour may be swapped.")
        rows, starts = rows[order], starts[order]
        log.note(f"{name}: the rows were not in order of time, and were sorted.")
    _check_repeats(table, layout, rows, starts, zone)
    rows, starts, extra = _without_extras(rows, starts, step, ends)
    timeline = Timeline(rows, starts, np.ones_like(rows), step, zone, left_out, extra)
    timeline = replace(timeline, spans=_spans(table, timeline, times))
    _check_grid(table, timeline)

    if table.yearless:
        log.note(f"{name}: its rows are the steps of {step} minutes in a year, from 1 January.")
        return timeline
    where = "with their own UTC offsets" if zoned.all() else f"in {zone}" if zone else "on a clock that never changes"
    log.note(
        f"{name}: times from {listing(map(table.title, layout.used))}, {where}"
        f"{', marking the end of each interval' if ends else ''}; steps of {step} minutes from "
        f"{show(starts[0], zone or UTC)} to {show(starts[-1] + step * timeline.spans[-1], zone or UTC)}."
    )
    return timeline


def _close_days(times: Times, rows: Ints) -> Times:
    """Where each date's rows end with 00:00 instead of beginning with it, that is 24:00."""
    days, minutes = times.days[rows], times.minutes[rows]
    closing = (minutes[1:] == 0) & (days[1:] == days[:-1]) & (minutes[:-1] >= 18 * 60)
    if times.period_minutes is None and closing.sum() == (minutes == 0).sum():
        return replace(times, minutes=np.where(times.minutes == 0, 1440, times.minutes))
    return times


def _on_the_step(table: Table, times: Times, log: Log) -> Times:
    """A logger's stamps wander around its steps. The nearest to each step must be clearly near it."""
    clock = 1440 * times.days + times.minutes
    gaps = np.diff(np.sort(clock))
    usual = gaps[np.abs(gaps - np.median(gaps)) <= np.median(gaps) / 2] if gaps.size >= _LONG_RUN else gaps[:0]
    step = round(usual.mean()) if usual.size else 0
    if step < 5 or 1440 % step or times.period_minutes is not None or not (uneven := (gaps % step != 0).sum()):
        return times
    moved = (step // 2 - clock) % step - step // 2
    off, shared = np.abs(moved), np.diff(clock + moved) == 0
    farther = np.append(shared & (off[:-1] > off[1:]), False) | np.append(False, shared & (off[1:] >= off[:-1]))
    moved[extra := farther & (off > step / 10)] = 0
    most = np.abs(moved).max()
    if not 0 < most <= (_MOST_WANDER * step if uneven >= _WANDERING else 1) or extra.mean() > _MOST_EXTRA:
        return times
    log.note(f"{table.path.name}: stamps were moved by up to {count(most, 'minute')} onto steps of {step}.")
    days, minutes = np.divmod(clock + moved, 1440)
    return replace(times, days=days, minutes=minutes)


def _without_copies(table: Table, rows: Ints, starts: Ints, zone: tzinfo | None, log: Log) -> tuple[Ints, Ints]:
    """Overlapping downloads repeat rows exactly. So can the autumn's hour, in a file whose zone is not known."""
    _, first, which = np.unique(starts, return_index=True, return_inverse=True)
    again = np.flatnonzero(first[which] != np.arange(len(rows)))
    if not again.size or (table.cells[rows[again]] != table.cells[rows[first[which[again]]]]).any():
        return rows, starts
    if zone is None and np.ptp(starts[again]) < 60:
        return rows, starts
    line = table.lines[rows[again[0]]]
    log.note(f"{table.path.name}: left out {count(len(again), 'row')}, from line {line}, repeating others exactly.")
    return np.delete(rows, again), np.delete(starts, again)


def _without_extras(rows: Ints, starts: Ints, step: int, ends: bool) -> tuple[Ints, Ints, Ints]:
    """A logger adds rows at events. Such a row falls in a step that has a row of its own."""
    late = (starts - np.bincount(starts % step).argmax()) % step
    within = starts - late + step * ends
    extra = (late > 0) & np.isin(within, starts)
    kept = starts[~extra]
    return rows[~extra], kept, np.column_stack([rows[extra], np.searchsorted(kept, within[extra])])


def _find_step(table: Table, clock: Ints, times: Times) -> int:
    """The shortest distance between stamps that is common, or the length that intervals state if that is less."""
    gaps = np.diff(np.sort(clock)).astype(np.intp)
    gaps = gaps[gaps > 0]
    stated = times.lengths[~np.isnan(times.lengths)].astype(np.intp)
    if not gaps.size and not stated.size:
        raise InputError(f"{table.path}: all rows have the same time, so there is no series. Give at least one day.")
    step = min(_shortest_common(lengths) for lengths in (gaps, stated) if lengths.size)
    if step > 360 or 1440 % step:
        raise InputError(
            f"{table.path}: the rows are {step:,} minutes apart. Use even steps of 6 hours or less that divide a day."
        )
    return step


def _shortest_common(lengths: Ints) -> int:
    values, counts = np.unique(lengths, return_counts=True)
    return int(values[counts >= min(counts.max(), max(_LONG_RUN, len(lengths) // 500))][0])


def _interpretations(times: Times, rows: Ints, step: int, ends: bool, zone: tzinfo) -> Iterator[tuple[Ints, Flags]]:
    """The starts of the rows, and which are skipped, under each way in which operators count across a clock change."""
    midnight, minutes, offsets = 1440 * times.days[rows], times.minutes[rows], times.offsets[rows]
    zoned = ~np.isnan(offsets)

    def placed(clock: Ints) -> tuple[Ints, Flags]:
        instants, skipped = to_utc(clock, zone)
        return np.where(zoned, clock - np.nan_to_num(offsets).astype(np.intp), instants), skipped & ~zoned

    if times.period_minutes is None:
        instants, skipped = placed(midnight + minutes - step * ends)
        yield instants, skipped
        if skipped.any() and not ends:  # Some keep 02:00 in spring, and leave out 03:00 instead.
            yield instants + 60 * skipped, np.zeros_like(skipped)
        if ends:
            instants, skipped = placed(midnight + minutes)
            yield instants - step, skipped
        return
    # Some number the repeated hour 25 but list it where it falls.
    extra = np.flatnonzero(minutes >= 1440)
    per_hour = max(60 // step, 1)
    in_place = extra[(extra >= per_hour) & (minutes[extra - per_hour] < 300)] if len(rows) > per_hour else extra[:0]
    if not in_place.size and not zoned.any():
        yield _midnights(midnight, zone) + minutes, np.zeros(len(rows), dtype=bool)
    minutes = minutes.copy()
    minutes[in_place] = minutes[in_place - per_hour]
    yield placed(midnight + minutes)


def _midnights(clock: Ints, zone: tzinfo) -> Ints:
    """When each day begins, also where the clock skips or repeats midnight."""
    days, day_of = np.unique(clock, return_inverse=True)
    instants, skipped = to_utc(days, zone)
    return np.where(skipped, to_utc(days - 1, zone)[0] + 1, instants)[day_of]


def _defects(starts: Ints, step: int) -> int:
    gaps = np.diff(np.sort(starts))
    return int((gaps != step).sum() + len(starts) * (gaps == 0).sum())


def _check_periods(table: Table, times: Times, rows: Ints, starts: Ints, zone: tzinfo | None) -> None:
    late = np.flatnonzero(starts >= _midnights(1440 * (times.days[rows] + 1), zone or UTC))
    if late.size and np.isnan(times.offsets).all():
        raise InputError(
            f"{table.place(rows[late[0]])}: this period lies past the end of its day{f' in {zone}' if zone else ''}. "
            'If the clocks went back that day, set `timezone` to the file\'s own, such as "Europe/London".'
        )


def _check_repeats(table: Table, layout: Layout, rows: Ints, starts: Ints, zone: tzinfo | None) -> None:
    repeats = np.flatnonzero(np.diff(starts) == 0)
    if not repeats.size:
        return
    first, second = rows[repeats[0]], rows[repeats[0] + 1]
    problem = f"{table.place(second)}: the interval from {show(starts[repeats[0]], zone or UTC)} is also on line "
    problem += f"{table.lines[first]}."
    if len(repeats) > len(rows) / 3:
        differing = [c for c in range(len(table.names)) if table.cells[first, c] != table.cells[second, c]]
        labels = [c for c in differing if c not in layout.others and len(set(table.texts(c))) <= len(rows) / 2]
        for column in sorted(labels, key=lambda c: is_value(table.cells[first, c]))[:1]:
            raise InputError(
                f"{problem} The file holds a series for each {table.title(column)}. Choose one with "
                f'`where = {{ "{table.names[column]}" = "{table.cells[first, column].strip()}" }}`.'
            )
    raise InputError(
        f'{problem} If the clocks went back then, set `timezone` to the file\'s own, such as "Europe/Berlin". '
        "Otherwise remove one of the rows."
    )


def _check_swapped_dates(table: Table, times: Times, rows: Ints, starts: Ints) -> None:
    """A spreadsheet of another country swaps day and month where it can. Sorting would hide that."""
    dates = times.days[rows].astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    (years, month), day = np.divmod(months.astype(np.intp), 12), (dates - months).astype(np.intp) + 1
    swapped = np.where(day <= 12, days_since_1970(years + 1970, day, month + 1)[0], times.days[rows])
    if (np.diff(swapped) >= 0).all() and (back := np.flatnonzero(np.diff(times.days[rows]) < 0)).size:
        raise InputError(
            f"{table.place(rows[back[0] + 1])}: the date goes back, and would not if day and month were swapped. "
            "Check `date_order`, or use the file as it was before a spreadsheet converted its dates."
        )


def _spans(table: Table, timeline: Timeline, times: Times) -> Ints:
    lengths, step = times.lengths[timeline.rows], timeline.step
    gaps = np.diff(timeline.starts)
    if not np.isnan(lengths).any():
        # An end written across a clock change is an hour out, so a long interval must be borne out by its neighbour.
        lengths = lengths.astype(np.intp)
        neighbours = np.pad(lengths, 2, constant_values=step)
        usual = np.median([neighbours[shift : shift + len(lengths)] for shift in range(5)], axis=0)
        usual[-2:], usual[:2] = lengths[-3:].min(), lengths[:3].min()
        spans = np.minimum(usual, np.append(gaps, usual[-1])).astype(np.intp) // step
        return spans.clip(1)
    changes = np.flatnonzero(np.diff(gaps, prepend=0, append=0))
    for begin, length in zip(changes[:-1].tolist(), np.diff(changes).tolist(), strict=True):
        if length >= _LONG_RUN and gaps[begin] != step and gaps[begin] <= 360:
            raise InputError(
                f"{table.place(timeline.rows[begin])}: from here {count(length, 'row')} are {gaps[begin]} minutes "
                f"apart, but others {step}. Split the file where the step changes, and list both parts in `files`."
            )
    return timeline.spans


def _check_grid(table: Table, timeline: Timeline) -> None:
    starts, step = timeline.starts, timeline.step
    phases = starts % step
    if (off := np.flatnonzero(phases != np.bincount(phases).argmax())).size:
        raise InputError(
            f"{table.place(timeline.rows[off[0]])}: {show(starts[off[0]], timeline.zone or UTC)} falls between the "
            f"file's steps of {step} minutes. Correct the time, or remove the row."
        )
    if starts[-1] - starts[0] > min(MAX_YEARS * 366 * 1440, MAX_STEPS * step):
        raise InputError(
            f"{table.path}: lines {table.lines[timeline.rows[0]]} and {table.lines[timeline.rows[-1]]} are more than "
            f"the limit of {MAX_YEARS} years or {MAX_STEPS:,} steps apart. Check their dates, or shorten the file."
        )
