"""Collecting the columns that a study names from its files, as days in the right units."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, tzinfo
from pathlib import Path

import numpy as np

from sstplan.errors import InputError, listing, suggest
from sstplan.series.align import align, between, join, resample
from sstplan.series.dated import DatedFile, Series, dated_layout, read_dated
from sstplan.series.days import Days
from sstplan.series.emphasis import Emphasis
from sstplan.series.layout import Layout, find_layout
from sstplan.series.names import key
from sstplan.series.prepared import PreparedFile, read_prepared
from sstplan.series.settings import Log, Reading
from sstplan.series.table import Table, read_table
from sstplan.series.units import Scaling, Unit, choose_unit, convert, is_per_mw, scale_to_peak
from sstplan.series.years import in_every_year, on_common_period, standard_offset, with_dates
from sstplan.series.zones import find_zone


@dataclass(frozen=True)
class Alias:
    """A study's name for a column, with that column's own settings."""

    name: str
    column: str
    unit: Unit | None = None
    to_peak: bool | None = None


@dataclass(frozen=True, eq=False)
class Source:
    path: Path
    reading: Reading
    unit: Unit | None = None
    to_peak: bool = False
    aliases: tuple[Alias, ...] = ()
    frame: object = None
    """Read in place of the file."""

    def read(self, log: Log) -> Table:
        return read_table(self.path, self.reading, log, self.frame)


@dataclass(frozen=True)
class Grid:
    """The days to produce."""

    timezone: str | None = None
    step_minutes: int | None = None
    fill_gaps_hours: float = 0
    first_day: date | None = None
    last_day: date | None = None
    repeat_single_years: bool = False
    """Whether a series of about one year is repeated in every year of the longest."""

    def refuse_range(self, undated: object) -> None:
        if self.first_day or self.last_day:
            raise InputError(
                f"{undated}: this is not a dated series to take days from. Remove `first_day` and `last_day`."
            )


@dataclass(frozen=True, eq=False)
class Pick:
    table: Table
    column: int
    scaling: Scaling

    @property
    def title(self) -> str:
        return f"{self.table.path.name}, column {self.table.title(self.column)}"


def gather(
    sources: Sequence[Source],
    aliases: Sequence[Alias],
    wanted: Mapping[str, str],
    optional: Collection[str],
    grid: Grid,
    weigh: Callable[[Days], Emphasis],
    log: Log,
) -> tuple[Days, bool, Emphasis]:
    """All the days, whether they are dated, and what `weigh` makes of them. `aliases` apply to every source."""
    tables = {source: with_dates(source.read(log)) for source in sources}
    picks = pick_all(tables, aliases, wanted, optional)
    used = [t for t in tables.values() if any(pick.table is t for found in picks.values() for pick in found)]
    for table in tables.values():
        if used and table not in used:
            log.warn(f"{table.path.name}: the study uses none of its columns.")
    used = used or [tables[sources[0]]]
    prepared, dated = None, {}
    if len(sources) == 1 and dated_layout(used[0]) is None:
        grid.refuse_range(used[0].path)
        prepared = read_prepared(used[0], log)
    else:
        dated = {table: read_dated(table, require_layout(table), log) for table in used}
    time_columns = {file.table: file.time_columns for file in ([prepared] if prepared else dated.values())}
    for name, found in list(picks.items()):
        if clash := next((pick for pick in found if pick.column in time_columns[pick.table]), None):
            if name in wanted:
                raise InputError(f"{wanted[name]}: {clash.title} tells the time, and is not a series. Name another.")
            del picks[name]

    def build(prices: Collection[str]) -> tuple[Days, Log]:
        own = Log()
        units = {
            p: choose_unit(p.table, p.column, p.scaling, name in prices, own) for name in picks for p in picks[name]
        }
        plain = {pick: unit for pick, (unit, _) in units.items()}
        days = (
            _prepared_days(prepared, picks, plain, grid, own)
            if prepared
            else _dated_days(dated, picks, plain, grid, own)
        )
        columns = dict(days.columns)
        for name, found in picks.items():
            if any(units[pick][1] for pick in found):
                columns[name] = scale_to_peak(columns[name], found[0].title, own)
        return replace(days, columns=columns), own

    # Only `weigh` knows which columns are prices, and those must be spared the settings meant for power.
    days, account = build(())
    emphasis = weigh(days)
    priced = [pick for name in emphasis.prices for pick in picks.get(name, ())]
    if any(
        len({choose_unit(p.table, p.column, p.scaling, price, Log()) for price in (False, True)}) > 1 for p in priced
    ):
        days, account = build(emphasis.prices)
        emphasis = weigh(days)
    for pick in priced:
        choose_unit(pick.table, pick.column, pick.scaling, True, account)  # For the warnings that only a price gets.
    for name in (name for name, mw_per_unit in emphasis.mw_per_unit.items() if dated and mw_per_unit == 1):
        for pick in picks.get(name, ()):
            _doubt_demand(pick, days.columns[name].max(), account)
    log.notes += account.notes
    log.warnings += account.warnings
    per_mw = frozenset(name for name, own in picks.items() if any(is_per_mw(each.table, each.column) for each in own))
    return replace(days, per_mw=per_mw), prepared is None, emphasis


def _doubt_demand(pick: Pick, peak: float, log: Log) -> None:
    """For a column that is taken as MW of demand, and not as a shape."""
    own = Log()
    if choose_unit(pick.table, pick.column, pick.scaling, False, own) == (None, False) and not own.warnings:
        log.warn(
            f"{pick.title} states no unit, so this demand is taken to peak at {peak:,.4g} MW. Set `unit` to "
            '"MW" to confirm that, or to "kW" or "kWh".'
        )


def require_layout(table: Table) -> Layout:
    if layout := find_layout(table):
        return layout
    raise InputError(
        f"{table.path}: no column holds dates, so it cannot be aligned with other files. Add dates, set `time_column`, "
        "or put all series in one file of prepared days and give that as `file`."
    )


def pick_all(
    tables: Mapping[Source, Table], shared: Sequence[Alias], wanted: Mapping[str, str], optional: Collection[str]
) -> dict[str, list[Pick]]:
    for source, table in tables.items():
        for alias in source.aliases:
            table.require(alias.column)
    known = [alias.name for alias in shared] + [alias.name for source in tables for alias in source.aliases]
    known += [name for table in tables.values() for name in table.names if name]
    files = listing(dict.fromkeys(source.path.name for source in tables))
    for alias in shared:
        if not _pick(tables, shared, alias.name):
            headings = [name for table in tables.values() for name in table.names if name]
            raise InputError(
                f"profiles.columns.{alias.name}: there is no column '{alias.column}' in {files}. "
                f"{suggest(alias.column, headings)}"
            )
    picks = {name: found for name in (*wanted, *optional) if (found := _pick(tables, shared, name))}
    for name, place in wanted.items():
        if name not in picks:
            raise InputError(f"{place}: there is no column '{name}' in {files}. {suggest(name, known)}")
    return picks


def _pick(tables: Mapping[Source, Table], shared: Sequence[Alias], name: str) -> list[Pick]:
    """Where a name is found. Files that define it as a short name hide those that merely have such a heading."""
    common = next((alias for alias in shared if key(alias.name) == key(name)), Alias(name, name))
    own = {source: alias for source in tables for alias in source.aliases if key(alias.name) == key(name)}
    renamed = any(key(alias.column) != key(name) for alias in own.values())
    picks = []
    for source, table in tables.items():
        alias = own.get(source, common)
        if (source in own or not renamed) and (column := table.find(alias.column)) is not None:
            # Settings given under a column's heading hold too when it is called by another spelling.
            same = [
                a for a in (*source.aliases, *shared) if a.name == a.column and table.headings.find(a.name) == [column]
            ]
            settings = [alias, common, *same]
            unit = next((a.unit for a in settings if a.unit), None)
            to_peak = next((a.to_peak for a in settings if a.to_peak is not None), None)
            picks.append(Pick(table, column, Scaling(unit, to_peak, source.unit, source.to_peak)))
    return picks


def _prepared_days(
    file: PreparedFile, picks: Mapping[str, list[Pick]], units: Mapping[Pick, str | None], grid: Grid, log: Log
) -> Days:
    step = grid.step_minutes or file.step_minutes
    if step != file.step_minutes:
        change = "averaged" if file.step_minutes < step else "repeated"
        log.note(f"Steps of {file.step_minutes} minutes were {change} to give {step}.")
    edges = np.arange(0, 1440 * len(file.labels) + 1, step)
    columns = {}
    for name, (pick,) in picks.items():
        values = convert(file.values(pick.column, log), units[pick], file.step_minutes / 60, pick.title, log)
        columns[name] = resample(values.ravel(), file.step_minutes, edges).reshape(len(file.labels), -1)
    return Days(file.labels, file.weights, 1440 // step, columns)


def dated_series(
    files: Mapping[Table, DatedFile],
    picks: Mapping[str, list[Pick]],
    units: Mapping[Pick, str | None],
    grid: Grid,
    log: Log,
) -> tuple[dict[str, Series], tzinfo]:
    """Converted, joined, laid on a common period and cut to the range of dates; and the zone of their days."""
    zones = [file.timeline.zone for file in files.values() if file.timeline.zone]
    for table, file in files.items():
        if zones and file.timeline.zone is None and not file.yearless:
            raise InputError(f"{table.path}: its times have no zone, but those of other files do. Set `timezone`.")
    zone = find_zone(grid.timezone) if grid.timezone else next(iter(zones), UTC)

    def placed(file: DatedFile, part: Series) -> Series:
        if not part.yearless or file.timeline.zone:
            return part
        own = find_zone(file.table.reading.timezone) if file.table.reading.timezone else zone
        return replace(part, start=part.start - standard_offset(own, part.start))  # It keeps standard time all year.

    def read(pick: Pick) -> Series:
        file = files[pick.table]
        values = convert(file.values(pick.column, log, units[pick]), units[pick], file.hours, pick.title, log)
        return placed(file, file.series(pick.column, values, log))

    series = {name: join(list(map(read, found)), name, log) for name, found in picks.items()}
    if not series:
        file = next(iter(files.values()))
        period = placed(file, file.series(min(file.time_columns), np.zeros(len(file.hours)), log))
        series = {"": replace(period, values=np.zeros(len(period.values)))}
    if grid.repeat_single_years:
        series = in_every_year(series, zone, log)
    series = on_common_period(series, zone, grid.first_day, grid.last_day, log)
    return {name: between(one, grid.first_day, grid.last_day, zone, log) for name, one in series.items()}, zone


def _dated_days(
    files: Mapping[Table, DatedFile],
    picks: Mapping[str, list[Pick]],
    units: Mapping[Pick, str | None],
    grid: Grid,
    log: Log,
) -> Days:
    series, zone = dated_series(files, picks, units, grid, log)
    days = align(series, zone, grid.step_minutes, grid.fill_gaps_hours, log)
    return days if picks else replace(days, columns={})
