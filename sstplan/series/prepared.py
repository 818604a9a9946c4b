"""Prepared days: a table with optional `day`, `weight` and `hour` columns, then the series."""

import re
from dataclasses import dataclass

import numpy as np

from sstplan.arrays import Floats, Ints
from sstplan.errors import InputError, listing
from sstplan.series.cells import is_clock
from sstplan.series.names import key
from sstplan.series.numbers import read_all_numbers, read_numbers
from sstplan.series.settings import Log, count
from sstplan.series.table import Table

_ALIASES = {"day": ("day", "days"), "weight": ("weight", "weights"), "hour": ("hour", "hours", "hour ending", "time")}
_HOUR_TOLERANCE = 0.006
"""Lets a third of an hour be written as 0.33."""


@dataclass(frozen=True, eq=False)
class PreparedFile:
    table: Table
    labels: tuple[str, ...]
    weights: Floats
    rows: Ints
    """The row of the table for each (day, step)."""
    time_columns: frozenset[int]

    @property
    def step_minutes(self) -> int:
        return 1440 // self.rows.shape[1]

    def values(self, column: int, log: Log) -> Floats:
        """A column in the shape (day, step)."""
        return read_all_numbers(self.table, column, log)[self.rows]


def find_role(table: Table, role: str) -> int | None:
    """The `day`, `weight` or `hour` column."""
    return next((column for name in _ALIASES[role] if (column := table.find(name)) is not None), None)


def read_prepared(table: Table, log: Log) -> PreparedFile:
    day, weight, hour = (find_role(table, role) for role in _ALIASES)
    hours = None if hour is None else read_hours(table, hour, log)
    if day is not None:
        groups = _group_by_label(table, day, log)
    elif hours is not None:
        groups, hours = _group_by_hours(hours)
    else:
        groups = {"1": np.arange(len(table))}
    if hours is not None:
        groups = {label: rows[np.argsort(hours[rows], kind="stable")] for label, rows in groups.items()}
        _check_hours(table, groups, hours, log)
    rows = _stack(table, groups)
    if hours is None:
        _check_length(table, rows.shape[1], log)
    labels = tuple(groups)
    weights = np.ones(len(labels)) if weight is None else _read_weights(table, weight, labels, rows, log)
    equal = ", of equal weight as there is no `weight` column" if weight is None and len(labels) > 1 else ""
    log.note(
        f"{table.path.name}: {count(len(labels), 'prepared day')} in steps of {1440 // rows.shape[1]} minutes{equal}."
    )
    return PreparedFile(table, labels, weights, rows, frozenset(c for c in (day, weight, hour) if c is not None))


def read_hours(table: Table, column: int, log: Log) -> Floats:
    texts = table.texts(column)
    if not is_clock(texts[0]):
        return read_all_numbers(table, column, log)
    hours = []
    for row, text in enumerate(texts):
        clock = re.fullmatch(r"(\d\d?)(?::([0-5]\d))?(?::00)?\s?(?:([ap])m)?(?:\s?[-\u2013]\s?[\d:]+)?", text.lower())
        if not clock:
            raise InputError(
                f"{table.place(row, column)}: {table.quote(row, column)} is not an hour like 6.5 or 06:30."
            )
        whole = int(clock[1]) % 12 + 12 * (clock[3] == "p") if clock[3] else int(clock[1])
        hours.append(whole + int(clock[2] or 0) / 60)
    return np.array(hours)


def _group_by_label(table: Table, column: int, log: Log) -> dict[str, Ints]:
    groups: dict[str, list[int]] = {}
    spellings: dict[str, str] = {}
    label = ""
    for row, text in enumerate(table.texts(column)):
        if not text:
            if not label:
                raise InputError(f"{table.place(row, column)}: the day has no name. Enter one.")
            log.note(f"{table.path.name}: rows with an empty `day` belong to the day named above them.")
        label = spellings.setdefault(key(text), text) if text else label
        groups.setdefault(label, []).append(row)
    return {label: np.array(rows) for label, rows in groups.items()}


def _group_by_hours(hours: Floats) -> tuple[dict[str, Ints], Floats]:
    """Without a `day` column, a new day begins where the hours start again or pass a multiple of 24."""
    if hours.max() >= 47 and (np.diff(hours) > 0).all():
        day = (hours - hours[0]) // 24
        hours = hours - 24 * day
    else:
        day = np.cumsum(hours == hours[0]) if (hours == hours[-1]).sum() > 1 else np.zeros(len(hours))
    parts = np.split(np.arange(len(hours)), np.flatnonzero(np.diff(day)) + 1)
    return {str(number): rows for number, rows in enumerate(parts, 1)}, hours


def _check_hours(table: Table, groups: dict[str, Ints], hours: Floats, log: Log) -> None:
    """Every day must run from 0 to 24 in equal steps, numbered by their starts or by their ends."""
    gaps = np.concatenate([np.diff(hours[rows]) for rows in groups.values()])
    gaps = np.sort(gaps[gaps > 0])
    if not gaps.size and hours.any():
        raise InputError(f"{table.path}: each day has one hour only. Give the hours of whole days, such as 0 to 23.")
    minutes = round(60 * min(gaps[(len(gaps) - 1) // 2], 48)) if gaps.size else 1440
    if minutes < 1 or 1440 % minutes:
        raise InputError(f"{table.path}: the hours are {minutes} minutes apart. Use steps that divide a day evenly.")
    ending = hours.min() > 0 and hours.max() >= 24
    expected = (np.arange(1440 // minutes) + ending) * minutes / 60
    rule = (
        f"Each day needs one row for each hour from {expected[0]:g} to {expected[-1]:g} in steps of {minutes / 60:g}."
    )
    for label, rows in groups.items():
        day = f"day {label!r}" if len(groups) > 1 else "the day"
        position = np.rint(hours[rows].clip(-48, 48) * 60 / minutes - ending).astype(int).clip(0, len(expected) - 1)
        if (stray := rows[np.abs(hours[rows] - expected[position]) > _HOUR_TOLERANCE]).size:
            raise InputError(f"{table.place(stray[0])}: hour {hours[stray[0]]:g} does not fit {day}. {rule}")
        if (again := rows[1:][np.diff(position) == 0]).size:
            raise InputError(f"{table.place(again[0])}: {day} has hour {hours[again[0]]:g} twice. {rule}")
        if len(rows) < len(expected):
            missing = listing(f"{hour:g}" for hour in np.delete(expected, position))
            raise InputError(f"{table.path}: {day} has no row for hour {missing}. {rule}")
    if ending:
        log.note(f"{table.path.name}: the hours run up to 24, so each marks the end of its step.")


def _stack(table: Table, groups: dict[str, Ints]) -> Ints:
    (first, model), *others = groups.items()
    for label, rows in others:
        if len(rows) != len(model):
            raise InputError(
                f"{table.place(rows[0])}: day {label!r} has {count(len(rows), 'row')} but day {first!r} has "
                f"{len(model)}. Give every day the same number of rows."
            )
    return np.array(list(groups.values()))


def _check_length(table: Table, steps: int, log: Log) -> None:
    if steps not in (1, 2, 3, 4, 6, 8, 12, 24, 48, 72, 96, 144, 288):
        raise InputError(
            f"{table.path}: no column holds dates or hours, and {steps:,} rows do not make a day like 24, 48 or 96 do. "
            "Add an `hour` column, a column of dates and times, or the missing rows."
        )
    if steps != 24:
        log.warn(
            f"{table.path.name}: there is no `hour` column, so {count(steps, 'row')} were taken as one day in steps of "
            f"{1440 // steps} minutes. If they are not, add an `hour` column."
        )


def _read_weights(table: Table, column: int, labels: tuple[str, ...], rows: Ints, log: Log) -> Floats:
    given = read_numbers(table, column, log)
    weights = []
    for label, day in zip(labels, rows, strict=True):
        stated = day[~np.isnan(given[day])]
        if not stated.size or given[stated[0]] <= 0:
            raise InputError(f"{table.place(day[0], column)}: day {label!r} needs a weight above 0. Enter one.")
        if (other := stated[given[stated] != given[stated[0]]]).size:
            raise InputError(
                f"{table.place(other[0], column)}: day {label!r} has the weights {given[stated[0]]:g} and "
                f"{given[other[0]]:g}. Give each day one weight."
            )
        weights.append(given[stated[0]])
    return np.array(weights)
