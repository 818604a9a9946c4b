"""The `[profiles]` of a dispatch study: one unbroken series of any length, with no cutting into days."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import UTC
from pathlib import Path

import numpy as np
import pandas as pd

from sstplan.arrays import Floats
from sstplan.errors import InputError
from sstplan.series.align import MAX_VALUES, fill_gaps, resample
from sstplan.series.dated import dated_layout, read_dated
from sstplan.series.gather import Pick, dated_series, pick_all, require_layout
from sstplan.series.numbers import read_all_numbers
from sstplan.series.prepared import find_role, read_hours, read_prepared
from sstplan.series.settings import Log, count
from sstplan.series.table import Table
from sstplan.series.units import choose_unit, convert, scale_to_peak
from sstplan.series.years import with_dates
from sstplan.series.zones import show
from sstplan.study.profiles import ProfilesSection, aliases_of, files_of, sources_of

_Units = Mapping[Pick, str | None]


@dataclass(frozen=True, eq=False)
class Span:
    steps: int
    step_minutes: int
    columns: Mapping[str, Floats]
    stamps: pd.DatetimeIndex | None = None
    """The start of each step, if the series are dated."""

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60

    def part(self, start: int, stop: int) -> "Span":
        stamps = None if self.stamps is None else self.stamps[start:stop]
        return Span(
            stop - start, self.step_minutes, {name: each[start:stop] for name, each in self.columns.items()}, stamps
        )

    def when(self, step: int | np.integer) -> str:
        """Words for a step, to go into a message."""
        return f"in step {step + 1}" if self.stamps is None else f"at {self.stamps[step]:%Y-%m-%d %H:%M}"

    def series(self, given: str | float) -> Floats:
        """A column, or a number for every step."""
        return self.columns[given] if isinstance(given, str) else np.full(self.steps, float(given))


@dataclass(frozen=True)
class Wanted:
    places: Mapping[str, str]
    """Each column, and the place in the study that uses it."""
    prices: Collection[str] = ()
    plain: Collection[str] = ()
    """Columns that are neither power nor price, and are never converted."""
    optional: Collection[str] = ()


def load_span(
    section: ProfilesSection, folder: Path, wanted: Wanted, source: str, currency: str, frame: object, log: Log
) -> tuple[Span, list[Path]]:
    """The columns in MW or per MWh over the period that they share, and the files read."""
    sources = sources_of(section, folder, source, wanted.places, currency, frame)
    if section.representative_days is not None:
        raise InputError(f"{source}: profiles.representative_days: dispatch runs the whole series. Remove this key.")
    tables = {each: each.read(log) for each in sources}
    first = tables[sources[0]]
    plain = not first.headings.find("month") and (section.step_minutes or find_role(first, "hour") is not None)
    if len(tables) > 1 or section.first_day or section.last_day or not plain:
        tables = {each: with_dates(table) for each, table in tables.items()}
    picks = pick_all(tables, aliases_of(section), wanted.places, wanted.optional)
    if not picks:
        raise InputError(
            f"{source}: profiles: the study names none of its columns. Name one, such as a price or a load."
        )
    used = list(dict.fromkeys(pick.table for found in picks.values() for pick in found))
    for table in set(tables.values()).difference(used):
        log.warn(f"{table.path.name}: the study uses none of its columns.")
    chosen = {
        pick: (None, False)
        if name in wanted.plain
        else choose_unit(pick.table, pick.column, pick.scaling, name in wanted.prices, log)
        for name, found in picks.items()
        for pick in found
    }
    units = {pick: unit for pick, (unit, _) in chosen.items()}
    if len(used) == 1 and dated_layout(used[0]) is None:
        section.grid.refuse_range(used[0].path)
        span = _undated(used[0], picks, units, section.step_minutes, log)
    else:
        span = _dated(used, picks, units, section, log)
    columns = {
        name: scale_to_peak(values, picks[name][0].title, log)
        if any(chosen[pick][1] for pick in picks[name])
        else values
        for name, values in span.columns.items()
    }
    return Span(span.steps, span.step_minutes, columns, span.stamps), list(files_of(sources))


def _undated(table: Table, picks: Mapping[str, list[Pick]], units: _Units, step: int | None, log: Log) -> Span:
    """Rows of `step` minutes in the order of the file; or, with an `hour` column, whatever that column says."""
    hour, day = find_role(table, "hour"), find_role(table, "day")
    rows, own = np.arange(len(table)), step
    if hour is None and step is None:
        raise InputError(
            f"{table.path}: no column holds dates or hours, so the length of a row is unknown. Set `step_minutes` "
            "under [profiles]."
        )
    if hour is None:
        _check_no_gaps(table, log)
    else:
        gaps = 60 * np.diff(read_hours(table, hour, log))
        mean = round(float(gaps.mean())) if gaps.size else 0
        if day is None and mean > 0 and np.abs(gaps - mean).max() < 0.7:
            own = mean
        else:
            prepared = read_prepared(table, log)
            rows, own = prepared.rows.ravel(), prepared.step_minutes
            if len(set(prepared.weights.tolist())) > 1 or prepared.weights[0] != 1:
                log.warn(f"{table.path.name}: each day is run once, in the order of the file, whatever its weight.")
    assert own is not None
    step = step or own
    steps = _whole_steps(len(rows) * own, step, len(picks), table.path, log)
    # The user may have meant `step_minutes` as the length of a row.
    (log.note if own == step else log.warn)(
        f"{table.path.name}: {count(len(rows), 'row')} of {own} minutes give {count(steps, 'step')} of {step} minutes."
    )
    columns = {}
    for name, (pick, *_) in picks.items():
        values = convert(read_all_numbers(table, pick.column, log)[rows], units[pick], own / 60, pick.title, log)
        columns[name] = resample(values, own, step * np.arange(steps + 1))
    return Span(steps, step, columns)


def _check_no_gaps(table: Table, log: Log) -> None:
    """Where only its position tells a row's time, an empty line may be a missing value, which would shift the rest."""
    names = (table.preamble.count("\n") + 2 if table.preamble else 1) + any(table.units)
    apart = np.diff(table.lines, prepend=names)
    if (after := np.flatnonzero(apart > apart.min())).size:
        if len(table.names) == 1 and after[-1] > 0:
            raise InputError(f"{table.place(after[-1])}: the line above has no value. Enter one, or remove that line.")
        log.warn(f"{table.place(after[0])}: the line above has no values, and was not counted as a step.")


def _dated(
    tables: list[Table], picks: Mapping[str, list[Pick]], units: _Units, section: ProfilesSection, log: Log
) -> Span:
    files = {table: read_dated(table, require_layout(table), log) for table in tables}
    for pick in (pick for found in picks.values() for pick in found):
        if pick.column in files[pick.table].time_columns:
            raise InputError(f"{pick.title} tells the time, and is not a series. Name another.")
    series, zone = dated_series(files, picks, units, section.grid, log)
    zoned = section.timezone or any(file.timeline.zone for file in files.values())
    begin, end = max(one.start for one in series.values()), min(one.end for one in series.values())
    if begin >= end:
        periods = "; ".join(
            f"{one.source} covers {show(one.start, zone)} to {show(one.end, zone)}" for one in series.values()
        )
        raise InputError(f"The series share no period: {periods}. Use files for the same dates.")
    if any((one.start, one.end) != (begin, end) for one in series.values()):
        log.warn(f"The series cover different periods, so only {show(begin, zone)} to {show(end, zone)} is used.")
    step = section.step_minutes or min(one.step for one in series.values())
    edges = begin + step * np.arange(_whole_steps(end - begin, step, len(series), tables[0].path, log) + 1)
    columns = {}
    for name, one in series.items():
        if one.step != step:
            log.note(
                f"Steps of {one.step} minutes were {'averaged' if one.step < step else 'repeated'} to give {step}."
            )
        filled = fill_gaps(one, begin, int(edges[-1]), section.fill_gaps_hours, log)
        columns[name] = resample(filled.values, one.step, edges - one.start)
    stamps = pd.DatetimeIndex(pd.to_datetime(edges[:-1], unit="m"))
    log.note(f"The series give {count(len(stamps), 'step')} of {step} minutes from {show(begin, zone)}.")
    return Span(len(stamps), step, columns, stamps.tz_localize(UTC).tz_convert(zone) if zoned else stamps)


def _whole_steps(minutes: int, step: int, columns: int, path: Path, log: Log) -> int:
    steps, spare = divmod(minutes, step)
    if not steps:
        raise InputError(
            f"{path}: the series last {minutes} minutes, less than one step. Set a shorter `step_minutes`."
        )
    if steps * columns > MAX_VALUES:
        raise InputError(
            f"{path}: the series come to over the limit of {MAX_VALUES:,} values. Set a longer `step_minutes`."
        )
    if spare:
        log.warn(f"Left out the last {spare} minutes, which make no whole step of {step} minutes.")
    return steps
