"""Reading operating points: a performance map on a grid, or scattered measurements for a convex hull."""

import numpy as np

from sstplan.arrays import Floats
from sstplan.battery.hull import Points
from sstplan.battery.maps import PartialMap, PerformanceMap
from sstplan.errors import InputError
from sstplan.series.settings import Log
from sstplan.series.table import Table
from sstplan.study.operation.columns import column, refuse, repeats

MAX_MAP_POINTS = 2000
MAX_MEASURED_POINTS = 5000
_MOST_PER_RATING = 2.0
_MOST_PER_MWH = 50.0


def read_points(table: Table, log: Log) -> Points:
    """Columns `soc`, `terminal_power` and `cell_power`, in MW per MWh of rated energy."""
    points = _read(table, "terminal_power", "cell_power", MAX_MEASURED_POINTS, log)
    refuse(
        table,
        np.abs(points.drain) > _MOST_PER_MWH,
        "a power of {} is not plausible in MW per MWh. Divide the powers by the rated energy.",
        points.drain,
    )
    for word, sign, rows in (("discharging", "positive", points.power > 0), ("charging", "negative", points.power < 0)):
        if not rows.any():
            raise InputError(f"{table.path}: no row is for {word}. Add rows with {sign} powers.")
    return points


def read_map(table: Table, rating: float, log: Log) -> PerformanceMap:
    """Columns `soc`, `ac_power` and `dc_power`, as shares of the rated power, which is `rating` MW per MWh."""
    points = _map_points(table, log)
    socs = np.unique(points.soc)
    if socs[0] != 0 or socs[-1] != 1:
        raise InputError(
            f"{table.path}: soc runs from {socs[0]:g} to {socs[-1]:g}, but a map must cover 0 to 1. Add rows for the "
            "ends, such as copies of the nearest, or set partial = true."
        )
    drawn, given = _grid(table, points.soc, points.drain, points.power, ("dc_power", "ac_power"), 1)
    if (points.power < 0).any():
        taken, stored = _grid(table, points.soc, points.power, points.drain, ("ac_power", "dc_power"), -1)
    else:
        taken, stored = drawn, given
    idle = np.zeros((len(socs), 1))
    power, drain = (rating * np.hstack([-down[:, ::-1], idle, up]) for down, up in ((taken, given), (stored, drawn)))
    return PerformanceMap(Points(np.broadcast_to(socs[:, None], power.shape), power, drain), taken.shape[1])


def read_partial_map(table: Table, rating: float, log: Log) -> PartialMap:
    """The same columns, in rows that need form no grid."""
    points = _map_points(table, log)
    twice = repeats([points.soc, points.power])
    refuse(table, twice, "soc {} and ac_power {} are on an earlier row too. Keep one.", points.soc, points.power)
    rows = np.column_stack([points.soc, points.power, points.drain])
    if not (points.power < 0).any():
        rows = np.vstack([rows, rows[:, [0, 2, 1]] * [1, -1, -1]])
    for word, sign in (("discharging", 1), ("charging", -1)):
        side = rows[sign * rows[:, 1] > 0, :2]
        if len(side) < 3 or np.linalg.matrix_rank(side - side[0], tol=1e-6) < 2:
            raise InputError(
                f"{table.path}: the rows for {word} cover no area of soc and ac_power. Give three or more that do not "
                "lie on one line."
            )
    measured = PartialMap(Points(*(rows * [1, rating, rating]).T))
    if measured.soc_range[0] >= measured.soc_range[1]:
        raise InputError(f"{table.path}: the rows for charging and for discharging share no range of soc. Add some.")
    return measured


def _map_points(table: Table, log: Log) -> Points:
    points = _read(table, "ac_power", "dc_power", MAX_MAP_POINTS, log)
    refuse(
        table,
        np.abs(points.drain) > _MOST_PER_RATING,
        "a dc_power of {} is not plausible as a share of the rated power. Divide the powers by it.",
        points.drain,
    )
    if not (points.power < 0).any():
        log.note(
            f"{table.path.name}: no row is for charging, so it has the efficiency of discharging at the same input."
        )
    return points


def _read(table: Table, outer: str, inner: str, most: int, log: Log) -> Points:
    if len(table) > most:
        raise InputError(f"{table.path}: {len(table):,} points are over the limit of {most:,}. Thin them out.")
    soc, power, drain = (column(table, name, log) for name in ("soc", outer, inner))
    refuse(table, (soc < 0) | (soc > 1), "soc is {}, but must be a fraction from 0 to 1, such as 0.5 for 50 %.", soc)
    both = f"{outer} is {{}} and {inner} is {{}}"
    refuse(
        table,
        np.sign(power) != np.sign(drain),
        f"{both}. Make both positive for discharging, both negative for charging, or both 0.",
        power,
        drain,
    )
    refuse(
        table,
        drain < power,
        f"{both}, an efficiency above 1. Check the columns, and that charging powers are negative.",
        power,
        drain,
    )
    return Points(soc, power, drain)


def _grid(
    table: Table, soc: Floats, source: Floats, output: Floats, names: tuple[str, str], sign: int
) -> tuple[Floats, Floats]:
    """The input and the output power in one direction, both positive and of shape (soc, input)."""
    ours = sign * source > 0
    twice = ours & repeats([soc, source])
    refuse(table, twice, f"soc {{}} and {names[0]} {{}} are on an earlier row too. Keep one.", soc, source)
    socs, levels = np.unique(soc), np.unique(sign * source[ours])
    if len(levels) < 2:
        word = "discharging" if sign > 0 else "charging"
        raise InputError(f"{table.path}: {word} needs rows for two or more values of {names[0]} besides 0. Add some.")
    rows = np.full((len(socs), len(levels)), -1)
    rows[np.searchsorted(socs, soc[ours]), np.searchsorted(levels, sign * source[ours])] = np.flatnonzero(ours)
    if (rows < 0).any():
        level = int((rows < 0).sum(axis=0).argmax())
        raise InputError(
            f"{table.place(rows[:, level].max())}: {names[0]} {sign * levels[level]:g} has no row for soc "
            f"{socs[rows[:, level].argmin()]:g}. Give a row for every {names[0]} at every soc, or set partial = true."
        )
    falling = np.zeros(len(soc), dtype=bool)
    falling[rows[:, 1:]] = np.diff(sign * output[rows], axis=1) <= 0
    cause = f"{names[1]} is {{}}, which is no more than at the next smaller {names[0]}. Correct one of the two."
    refuse(table, falling, cause, output)
    return sign * source[rows], sign * output[rows]
