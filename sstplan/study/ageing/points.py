"""Reading datasheet lives and measured capacities as trials: capacity lost against age, at one SoC or DoD."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sstplan.arrays import Flags, Floats
from sstplan.battery.fit import Trial
from sstplan.errors import InputError, listing
from sstplan.series.settings import Log, Reading, count
from sstplan.series.table import Table, read_table
from sstplan.study.ageing.columns import Column, columns_by_role

ROOM_CELSIUS = 25
SAME_CELSIUS = 1
"""Temperatures this close to the chosen one count as it."""
LEAST_END_OF_LIFE = 0.4

_NEAR_ROOM_CELSIUS = 5
_SHORTEST_LIFE = 50
_LEAST_CAPACITY, _MOST_CAPACITY = 0.2, 1.2


@dataclass(frozen=True)
class Kind:
    key: str
    """The key of the curve in a technology entry."""
    level: str
    age: str
    unit: str


IDLE = Kind("idle", "SoC", "time", "days")
CYCLE = Kind("cycle", "DoD", "cycles", "cycles")


@dataclass(frozen=True)
class Points:
    """The trials of one curve, from all files."""

    kind: Kind
    trials: tuple[Trial, ...]
    celsius: float | None
    end_of_life: float | None
    """The least capacity that a datasheet's lives run to."""


def read_points(
    paths: Sequence[Path], reading: Reading, celsius: float | None, end_of_life: float | None, log: Log
) -> dict[Kind, Points]:
    """The points of each curve at one temperature. `end_of_life` serves the lives whose file states none."""
    tables: dict[Kind, list[Table]] = {IDLE: [], CYCLE: []}
    for path in paths:
        table = read_table(path, reading, log)
        tables[_kind(table, columns_by_role(table, log))].append(table)
    points = {}
    for kind in filter(tables.__getitem__, tables):
        kept, chosen = _at_one_temperature(tables[kind], kind, celsius, log)
        read = [_read_trials(table, kind, end_of_life, log) for table in kept]
        levels = [level for trials, _ in read for level in {trial.level for trial in trials}]
        if len(levels) > len(set(levels)):
            log.warn(f"Several files give the same {kind.level}. They are pooled, as tests under the same conditions.")
        trials = sorted((trial for trials, _ in read for trial in trials), key=lambda trial: trial.level)
        points[kind] = Points(kind, tuple(trials), chosen, min((end for _, end in read if end), default=None))
    return points


def _kind(table: Table, columns: Mapping[str, Column]) -> Kind:
    idle, cycle = ({kind.level, kind.age} <= columns.keys() for kind in (IDLE, CYCLE))
    if idle and cycle:
        measured = "capacity" in columns or "loss" in columns
        if not measured or not all(all(table.texts(columns[role].index)) for role in ("SoC", "time")):
            raise InputError(f"{table.path}: this mixes cycle life and calendar life. Put each in a file of its own.")
    if cycle:
        return CYCLE
    if idle and not {"DoD", "cycles"} & columns.keys():
        return IDLE
    raise InputError(
        f"{table.path}: the columns are {listing(map(table.title, range(len(table.names))))}, but the fit needs either "
        "DoD and cycles, or SoC and time. Name them like 'dod_percent' and 'cycles', or 'soc_percent' and 'years'."
    )


def _at_one_temperature(
    tables: Sequence[Table], kind: Kind, wanted: float | None, log: Log
) -> tuple[list[Table], float | None]:
    columns = [columns_by_role(table, log).get("temperature") for table in tables]
    stated = {column.table: column.celsius() for column in columns if column}
    if (stated or wanted is not None) and (silent := [table.path.name for table in tables if table not in stated]):
        log.warn(
            f"{listing(silent)}: there is no temperature column, so all rows are used, whatever their temperature."
        )
    if not stated:
        return list(tables), None
    present = np.unique(np.concatenate(list(stated.values())))
    files = listing(table.path for table in stated)
    held = f"the {kind.key} data are at {listing(f'{each:g}' for each in present)} °C"
    if wanted is not None:
        chosen = wanted
    elif np.ptp(present) <= 2 * SAME_CELSIUS:
        chosen = float(present[0] + present[-1]) / 2
    else:
        chosen = float(min(present[::-1], key=lambda each: abs(each - ROOM_CELSIUS)))
        if abs(chosen - ROOM_CELSIUS) > _NEAR_ROOM_CELSIUS:
            raise InputError(f"{files}: {held}, and a curve holds for one temperature. Choose it with --temperature.")
        log.warn(
            f"Only the rows at {chosen:g} °C, the nearest to room temperature, are fitted; {held}. "
            "Choose with --temperature."
        )
    rows = {table: np.abs(values - chosen) <= SAME_CELSIUS + 1e-9 for table, values in stated.items()}
    if not any(near.any() for near in rows.values()):
        raise InputError(f"{files}: no row is at {chosen:g} °C; {held}. Give one of those to --temperature.")
    for table, near in rows.items():
        if not near.all() or np.ptp(stated[table]):
            log.note(
                f"{table.path.name}: kept the {count(near.sum(), 'row')} within {SAME_CELSIUS} °C of {chosen:g} °C."
            )
    kept = [table.take(rows[table]) if table in rows else table for table in tables]
    return [table for table in kept if len(table)], chosen


def _read_trials(table: Table, kind: Kind, end_of_life: float | None, log: Log) -> tuple[list[Trial], float | None]:
    """The trials of a table and, for a datasheet, the least capacity that its lives run to."""
    columns = columns_by_role(table, log)
    level = columns[kind.level].fractions().round(9)
    ages = columns[kind.age]
    age = ages.days() if kind is IDLE else ages.ages()
    if kind is CYCLE:
        columns["DoD"].require(level > 0, "is no cycle. Move tests without cycling to a file of SoC and time.")
        if ages.counts_equivalent_cycles:
            age = age / level
            log.note(f"{table.path.name}: {ages.title} counts equivalent full cycles, so it is divided by the DoD.")
    outcome = next((role for role in ("capacity", "loss", "end of life") if role in columns), "")
    cells = table.texts(columns["cell"].index) if "cell" in columns else [""] * len(table)
    groups = [
        (level == each) & (np.array(cells) == cell) for each, cell in dict.fromkeys(zip(level, cells, strict=True))
    ]
    end = None
    if outcome == "capacity":
        age, loss = _from_capacities(columns[outcome], kind, age, groups)
    elif outcome == "loss":
        loss = _losses(columns[outcome])
    else:
        ages.require(
            age >= _SHORTEST_LIFE,
            f"is a life of under {_SHORTEST_LIFE} {kind.unit}. Check the unit and any thousands separator; "
            "measurements need a column named 'capacity'.",
        )
        ends = _ends_of_life(columns.get(outcome), ages, end_of_life)
        loss, end = 1 - ends, float(ends.min())
    used = [columns[role] for role in (kind.level, kind.age, outcome, "temperature", "cell") if role in columns]
    _report_unused(table, used, log)
    trials = []
    for group in groups:
        rows = np.flatnonzero(group & (age > 0))
        if not rows.size:
            raise InputError(
                f"{table.place(group.argmax())}: this test has no point after its start. Add one, or remove the row."
            )
        rows = rows[np.lexsort((loss[rows], age[rows]))]
        trials.append(Trial(float(level[rows[0]]), age[rows], loss[rows]))
    return trials, end


def _from_capacities(column: Column, kind: Kind, age: Floats, groups: Sequence[Flags]) -> tuple[Floats, Floats]:
    """Ages and losses, both counted from each test's own start if the table has it, and otherwise from 100 %."""
    table, capacity, age = column.table, column.numbers(), age.copy()
    for group in groups:
        first = age[group].min()
        if first <= (1 if kind is CYCLE else 0):
            start = group & (age == first)
            column.require(~start | (capacity > 0), "is not a capacity. Enter the capacity at the start of the test.")
            capacity[group] /= capacity[start].mean()
            age[group] -= first
            column.log.note(f"{table.path.name}: losses are shares of each test's own first capacity.")
        elif column.is_relative:
            capacity[group] = column.fractions(_MOST_CAPACITY)[group]
        else:
            raise InputError(
                f"{table.place(group.argmax(), column.index)}: this test has no capacity at 0 {kind.unit} to compare "
                "with. Add that row or, for shares of the new capacity, add '%' or 'fraction' to the heading."
            )
    column.require(
        (capacity > _LEAST_CAPACITY) & (capacity <= _MOST_CAPACITY),
        f"is not within {_LEAST_CAPACITY:g} to {_MOST_CAPACITY:g} times the new capacity. Check it and its unit.",
    )
    return age, 1 - capacity


def _losses(column: Column) -> Floats:
    if column.whole is None:
        raise column.error("a loss must be a share of the new capacity. Add '%' or 'fraction' to the heading.")
    loss = column.numbers() / column.whole
    if column.whole == 100 and column.table.workbook and loss.max() < 0.01:
        column.log.warn(
            f"{column.title} is read as under 1 %. If its cells are formatted as percent, name it 'fraction'."
        )
    column.require(
        (loss > 1 - _MOST_CAPACITY) & (loss < 1 - _LEAST_CAPACITY), "is not a plausible loss. Check it and its unit."
    )
    return loss


def _ends_of_life(column: Column | None, ages: Column, given: float | None) -> Floats:
    if column:
        ends = column.fractions()
        column.require(
            (ends >= LEAST_END_OF_LIFE) & (ends < 1), "is not an end of life. Give the capacity left, such as 80 %."
        )
        return ends
    end = ages.stated_end_of_life or given
    if end is None:
        raise ages.error(
            "nothing says how much capacity is left at the end of these lives. Add --end-of-life 0.8, for example, "
            "or a column named 'end_of_life' or 'capacity'."
        )
    if end < LEAST_END_OF_LIFE:
        raise ages.error(f"{100 * end:g} % is not an end of life. Name the capacity left, such as 80 %.")
    ages.log.note(f"{ages.table.path.name}: each life ends at {100 * end:g} % of the new capacity.")
    return np.full(len(ages.table), end)


def _report_unused(table: Table, used: Sequence[Column], log: Log) -> None:
    """An unused column that varies may be a test condition, across which the fit would average."""
    for index in sorted(set(range(len(table.names))) - {column.index for column in used}):
        column, values = Column(table, index, log), dict.fromkeys(filter(None, table.texts(index)))
        if len(values) > 1 and not column.is_spread and column.role not in ("time", "loss", "capacity"):
            log.warn(
                f"{table.path.name}: {column.title} is not used, but varies ({listing(values, 3)}). If it is a test "
                "condition, the fit mixes conditions: choose one with --where COLUMN=VALUE."
            )
        elif values:
            log.note(f"{table.path.name}: {column.title} is not used.")
