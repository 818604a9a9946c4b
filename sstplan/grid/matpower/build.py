"""Checking a MATPOWER case and turning it into a network."""

import math
from collections.abc import Iterator

import numpy as np

from sstplan.errors import InputError, listing
from sstplan.grid.costs import piecewise, polynomial
from sstplan.grid.matpower.ac import ac_buses, raw_column
from sstplan.grid.matpower.case import COLUMNS, USED_COLUMNS, Case
from sstplan.grid.network import Branch, Bus, DcLine, Generator, Network, Piecewise, Polynomial
from sstplan.grid.notes import DROPPED_COST, IDLE_GENERATOR, OUT_OF_SERVICE, SELF_LOOP

_ISOLATED = 4
_MAY_BE_INFINITE = {"PMAX": (1,), "PMIN": (-1,), "RATE_A": (1,), "ANGMIN": (-1,), "ANGMAX": (1,)}
_ANGLE_LIMITS = ("ANGMIN", "ANGMAX")
_FORMAT_1_RESULT_WIDTHS = (15, 17)

Row = dict[str, float]


def build_case(case: Case) -> Network:
    """The network of a case, with a note for every row left out."""
    return _Builder(case).network()


class _Builder:
    def __init__(self, case: Case) -> None:
        self._case = case
        self._notes = case.notes
        self._bus_rows: dict[float, int] = {}
        self._isolated: set[int] = set()

    def network(self) -> Network:
        case = self._case
        if case.version not in (None, "1", "2"):
            raise InputError(f"{case.source}: case format '{case.version}' is not known. Save it in format 2.")
        for table in ("bus", "gen", "branch"):
            if table not in case.matrices:
                raise InputError(f"{case.source}: there is no {table} matrix. Give a complete MATPOWER case.")
        if case.base_mva is None or not 0 < case.base_mva < math.inf:
            raise InputError(f"{case.source}: baseMVA is missing or not a positive number. Set it, usually to 100.")
        buses = tuple(self._buses())
        if not buses:
            raise InputError(f"{case.source}: no bus is in service. Give at least one bus of type 1, 2 or 3.")
        branches, generators, dc_lines = tuple(self._branches()), tuple(self._generators()), tuple(self._dc_lines())
        if case.unused_fields:
            self._notes.add(f"Not used: {listing(dict.fromkeys(case.unused_fields), 20)}.")
        notes = self._notes.sentences()
        return Network(case.source, case.base_mva, buses, branches, generators, dc_lines, notes, ac_buses(case))

    def _buses(self) -> Iterator[Bus]:
        names = self._names("bus")
        for at, row in self._rows("bus"):
            number = row["BUS_I"]
            if not number.is_integer() or number < 0:
                raise self._error("bus", at, f"the bus number is {number:g}. Give a positive whole number.")
            if (first := self._bus_rows.setdefault(number, at)) != at:
                raise self._error("bus", at, f"bus {number:.0f} is also in row {first + 1}. Number each bus once.")
            if row["BUS_TYPE"] not in (1, 2, 3, _ISOLATED):
                raise self._error("bus", at, f"BUS_TYPE is {row['BUS_TYPE']:g}. Give 1, 2, 3 or 4.")
            if row["BUS_TYPE"] == _ISOLATED:
                self._isolated.add(int(number))
                demand = f" with {row['PD']:g} MW of demand" if row["PD"] else ""
                self._notes.tally("Left out as isolated, type 4", f"bus {number:.0f}{demand}")
            else:
                yield Bus(int(number), row["PD"], row["GS"], f"{row['BUS_AREA']:.15g}", names[at], row["BASE_KV"])

    def _branches(self) -> Iterator[Branch]:
        charging = raw_column(self._case, "branch", "BR_B")
        for at, row, label, start, end in self._links("branch"):
            for name in ("RATE_A", "TAP"):
                if row[name] < 0:
                    raise self._error("branch", at, f"{name} is {row[name]:g}. Give a positive value, or 0 for none.")
            low, high = (row.get(name, 0.0) for name in _ANGLE_LIMITS)
            if low > high:
                raise self._error("branch", at, f"ANGMIN {low:g} is above ANGMAX {high:g}. Swap or correct them.")
            unlimited = low == high == 0
            yield Branch(
                label,
                start,
                end,
                r=row["BR_R"],
                x=row["BR_X"],
                tap=row["TAP"] or 1.0,
                shift=math.radians(row["SHIFT"]),
                rate_mw=row["RATE_A"] or math.inf,
                angle_min=-math.inf if unlimited or low <= -360 else math.radians(low),
                angle_max=math.inf if unlimited or high >= 360 else math.radians(high),
                shunts=(complex(0, charging[at] / 2),) * 2,
            )

    def _dc_lines(self) -> Iterator[DcLine]:
        costs = self._case.matrices.get("dclinecost")
        for at, row, label, start, end in self._links("dcline"):
            self._check_range("dcline", at, row)
            if costs is not None and at < len(costs.values):
                data = costs.values[at, 4:]
                if np.any(data[1::2] if costs.values[at, :1].tolist() == [1] else data):
                    raise self._error("dclinecost", at, "costs of DC lines are not modelled. Remove dclinecost.")
            yield DcLine(label, start, end, row["PMIN"], row["PMAX"], row["LOSS0"], row["LOSS1"])

    def _links(self, table: str) -> Iterator[tuple[int, Row, str, int, int]]:
        """The position, values, label and end buses of each branch or DC line in service."""
        for at, row in self._rows(table):
            start, end = self._bus(table, at, row["F_BUS"]), self._bus(table, at, row["T_BUS"])
            label = f"{table} {at + 1} ({start}-{end})"
            if row["BR_STATUS"] <= 0:
                self._notes.tally(OUT_OF_SERVICE, label)
            elif start in self._isolated or end in self._isolated:
                self._notes.tally("Left out with an isolated bus", label)
            elif start == end:
                self._notes.tally(SELF_LOOP, label)
            else:
                yield at, row, label, start, end

    def _generators(self) -> Iterator[Generator]:
        names = self._names("gen")
        has_costs = self._check_cost_rows()
        for at, row in self._rows("gen"):
            bus = self._bus("gen", at, row["GEN_BUS"])
            label = f"gen {at + 1} (bus {bus})"
            if bus in self._isolated:
                self._notes.tally("Left out with an isolated bus", label)
                continue
            in_service = row["GEN_STATUS"] > 0
            if in_service:
                self._check_range("gen", at, row)
            else:
                self._notes.tally(IDLE_GENERATOR, label)
            try:
                cost = self._cost(at) if has_costs else None
            except InputError:
                if in_service:
                    raise
                cost = None
                self._notes.tally(DROPPED_COST, label)
            yield Generator(label, bus, row["PMIN"], row["PMAX"], cost, names[at], in_service)

    def _check_cost_rows(self) -> bool:
        """Whether the generators have costs."""
        count = len(self._case.matrices["gen"].values)
        costs = self._case.matrices.get("gencost")
        if costs is None or not len(costs.values):
            self._notes.add("There is no gencost, so the generators have no costs.")
            return False
        if len(costs.values) == 2 * count:
            self._notes.add(f"The last {count} rows of gencost price reactive power, and are not used.")
        elif len(costs.values) != count:
            raise self._error(
                "gencost", 0, f"gencost has {len(costs.values)} rows for {count} generators. Give one row for each."
            )
        return True

    def _cost(self, at: int) -> Polynomial | Piecewise:
        row = self._case.matrices["gencost"].values[at].tolist()
        if len(row) < 4 or row[0] not in (1, 2) or not row[3].is_integer() or row[3] < 0:
            raise self._error(
                "gencost", at, "this is not a cost. Give MODEL (1 or 2), STARTUP, SHUTDOWN, NCOST, then the data."
            )
        needed = int(row[3]) * (2 if row[0] == 1 else 1)
        data = row[4 : 4 + needed]
        if len(data) < needed:
            raise self._error(
                "gencost", at, f"NCOST calls for {needed} values, but {len(data)} follow. Correct NCOST or the data."
            )
        if any(value and not math.isnan(value) for value in row[4 + needed :]):
            self._notes.tally("Cost values beyond NCOST are not used", f"gencost row {at + 1}")
        place = self._case.place("gencost", at)
        return piecewise(data[::2], data[1::2], place) if row[0] == 1 else polynomial(data[::-1], place)

    def _rows(self, table: str) -> Iterator[tuple[int, Row]]:
        """The position of each row, and its values in the columns that are used."""
        matrix = self._case.matrices.get(table)
        if matrix is None or not len(matrix.values):
            return
        width = matrix.values.shape[1]
        names = list(USED_COLUMNS[table])
        if table == "branch" and (width < 13 or (self._case.version == "1" and width in _FORMAT_1_RESULT_WIDTHS)):
            names = [name for name in names if name not in _ANGLE_LIMITS]
        positions = [COLUMNS[table].index(name) for name in names]
        if width <= max(positions):
            raise self._error(
                table, 0, f"there are {width} columns. Give at least {max(positions) + 1}, up to {names[-1]}."
            )
        values = matrix.values[:, positions]
        for at, column in np.argwhere(~np.isfinite(values)).tolist():
            if np.sign(values[at, column]) not in _MAY_BE_INFINITE.get(names[column], ()):
                raise self._error(table, at, f"{names[column]} is {values[at, column]}. Give a finite number.")
        for at, row in enumerate(values.tolist()):
            yield at, dict(zip(names, row, strict=True))

    def _names(self, table: str) -> list[str]:
        count = len(self._case.matrices[table].values)
        names = self._case.names.get(f"{table}_name") or [""] * count
        if len(names) != count:
            raise InputError(
                f"{self._case.source}: {table}_name has {len(names)} names for {count} rows of {table}. Give one each."
            )
        return names

    def _bus(self, table: str, at: int, number: float) -> int:
        if number not in self._bus_rows:
            raise self._error(table, at, f"bus {number:.15g} is not in the bus matrix. Correct it, or add the bus.")
        return int(number)

    def _check_range(self, table: str, at: int, row: Row) -> None:
        if row["PMIN"] > row["PMAX"]:
            raise self._error(table, at, f"PMIN {row['PMIN']:g} is above PMAX {row['PMAX']:g}. Swap or correct them.")

    def _error(self, table: str, at: int, message: str) -> InputError:
        return InputError(f"{self._case.place(table, at)}: {message}")
