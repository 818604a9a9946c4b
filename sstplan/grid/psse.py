"""A PSS/E power flow file, versions 32 to 35, as a MATPOWER case."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sstplan.errors import InputError
from sstplan.files import read_text
from sstplan.grid.matpower.build import build_case
from sstplan.grid.matpower.case import Case, Matrix
from sstplan.grid.network import Network
from sstplan.grid.notes import OUT_OF_SERVICE

_FIELD = re.compile(r"""\s*(?:'([^']*)'|"([^"]*)"|([^\s,/]*))\s*(,?)""")
_SECTIONS = (
    *("bus", "load", "fixed shunt", "generator", "branch", "switching device", "transformer", "area"),
    *("two-terminal DC", "VSC DC", "impedance correction", "multi-terminal DC", "multi-section line", "zone"),
    *("inter-area transfer", "owner", "FACTS", "switched shunt", "GNE", "induction machine"),
)
_REFUSED = ("multi-terminal DC", "GNE", "induction machine")
_WARNED = ("FACTS", "impedance correction")
_PD, _QD, _GS, _BS, _KV = 2, 3, 4, 5, 9


@dataclass(frozen=True)
class _Record:
    place: str
    line: int
    fields: list[str]

    def text(self, position: int, default: str = "") -> str:
        return (self.fields[position].strip() if position < len(self.fields) else "") or default

    def number(self, position: int, default: float = 0.0) -> float:
        try:
            value = float(self.text(position) or default)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.error(
                f"field {position + 1} is '{self.text(position)}', not a number. Correct it, or the version."
            )
        return value

    def error(self, cause_and_remedy: str) -> InputError:
        return InputError(f"{self.place}, line {self.line}: {cause_and_remedy}")


def _records(path: Path) -> Iterator[_Record]:
    """Without comments and the two lines of title."""
    lines = [(n, line) for n, line in enumerate(read_text(path).split("\n"), 1) if not line.lstrip().startswith("@!")]
    for number, line in lines[:1] + lines[3:]:
        fields, at = [], 0
        while at < len(line) and (found := _FIELD.match(line, at)) and found.group().strip():
            fields.append(next(each for each in found.groups() if each is not None))
            at = found.end()
        if fields:
            yield _Record(str(path), number, fields)


def read_raw(path: Path) -> Network:
    return _Reader(path).network()


class _Reader:
    def __init__(self, path: Path) -> None:
        self.case, self.records = Case(str(path)), _records(path)
        self.rows: dict[str, list[tuple[int, list[float]]]] = {name: [] for name in ("bus", "gen", "branch", "dcline")}
        self.bus: dict[float, list[float]] = {}
        self.case.names = {"bus_name": [], "gen_name": []}
        self.stars, self.warnings = set[int](), dict[str, str]()
        head = self._next("header")
        self.version, self.base = head.number(2), head.number(1, 100)
        if self.version not in (32, 33, 34, 35) or head.number(0):
            raise head.error("this is no whole case of version 32 to 35. Save it from PSS/E as version 33.")
        if self.base <= 0:
            raise head.error(f"the base is {self.base:g} MVA. Give a positive one, usually 100.")

    def network(self) -> Network:
        sections = [each for each in _SECTIONS if each != "switching device" or self.version >= 34]
        position, preamble = 0, False
        for record in self.records:
            first = record.text(0)
            if first.upper() == "Q" or position == len(sections):
                break
            if first == "0" and len(record.fields) == 1:
                position, preamble = position + (bool(self.bus) and not preamble), False
            elif not self.bus and not first.isdigit():
                preamble = True
            else:
                self._read(sections[position], record)
        if position <= sections.index("transformer"):
            raise InputError(f"{self.case.source}: the file ends within its {sections[position]} data. Save it again.")
        self.case.base_mva = self.base
        for name, rows in self.rows.items():
            self.case.matrices[name] = Matrix(np.array([row for _, row in rows], float), [line for line, _ in rows])
        network = build_case(self.case)
        buses = tuple(replace(bus, internal=bus.id in self.stars) for bus in network.buses)
        notes = [each for each in network.notes if "gencost" not in each]
        return replace(network, buses=buses, notes=tuple(notes), warnings=tuple(self.warnings.values()))

    def _next(self, within: str) -> _Record:
        if (record := next(self.records, None)) is None:
            raise InputError(f"{self.case.source}: the file ends within its {within} data. Save it again.")
        return record

    def _at(self, record: _Record, position: int = 0) -> list[float]:
        if (number := abs(record.number(position))) not in self.bus:
            raise record.error(f"bus {number:.0f} is not in the bus data. Correct it, or add the bus.")
        return self.bus[number]

    def _read(self, section: str, record: _Record) -> None:
        get, new, newest = record.number, self.version >= 34, self.version >= 35
        if section == "bus":
            self._add_bus(record, get(0), get(3, 1), get(4, 1), get(2), (get(9, 1.1), get(10, 0.9)), record.text(1))
        elif section in ("load", "fixed shunt") and not get(2, 1):
            self.case.notes.tally(OUT_OF_SERVICE, f"{section} {record.text(1)} at bus {record.text(0)}")
        elif section == "load":
            embedded = (get(14), get(15)) if new and get(16) else (0, 0)
            self._at(record)[_PD] += get(5) + get(7) + get(9) - embedded[0]
            self._at(record)[_QD] += get(6) + get(8) - get(10) - embedded[1]
        elif section == "fixed shunt":
            self._shunt(self._at(record), complex(get(3), get(4)))
        elif section == "switched shunt":
            self._shunt(self._at(record), 1j * get(9 + 2 * newest) * bool(get(3 + newest, 1)))
        elif section == "generator":
            least, most = get(17 + newest, -9999), get(16 + newest, 9999)
            row = [get(0), get(2), get(3), get(4, 9999), get(5, -9999), get(6, 1), self.base, get(14 + newest, 1)]
            self.rows["gen"].append((record.line, [*row, most, 0 if least == -9999 else least]))
            self.case.names["gen_name"].append(f"{record.text(0)}-{record.text(1, '1')}")
        elif section == "branch":
            at = 19 if new else 9
            self._branch(record, get(0), abs(get(1)), complex(get(3), get(4)), get(6 + new), get(at + 4, 1), get(5))
            for end in (0, 1) if get(at + 4, 1) else ():
                self._shunt(self._at(record, end), self.base * complex(get(at + 2 * end), get(at + 2 * end + 1)))
        elif section == "switching device":
            self._branch(record, get(0), get(1), 1j * get(3, 1e-4), get(4), get(16, 1))
        elif section == "transformer":
            self._transformer(record)
        elif section in ("two-terminal DC", "VSC DC"):
            self._dc_line(section, record, self._next(section), self._next(section))
        elif section in _REFUSED:
            raise record.error(f"{section} data are not modelled. Replace them with loads and generators.")
        elif section in _WARNED:
            self.warnings.setdefault(section, f"{record.place}, line {record.line}: {section} data are left out.")

    def _add_bus(
        self,
        record: _Record,
        number: float,
        kind: float,
        area: float,
        kv: float,
        limits: tuple[float, float],
        name: str,
    ) -> None:
        self.bus[number] = [number, kind, 0, 0, 0, 0, area, 1, 0, kv, 1, *limits]
        self.rows["bus"].append((record.line, self.bus[number]))
        self.case.names["bus_name"].append(name)

    @staticmethod
    def _shunt(bus: list[float], mva: complex) -> None:
        bus[_GS] += mva.real
        bus[_BS] += mva.imag

    def _branch(
        self,
        record: _Record,
        start: float,
        end: float,
        impedance: complex,
        rate: float,
        status: float,
        charging: float = 0.0,
        tap: float = 0.0,
        degrees: float = 0.0,
    ) -> None:
        row = [start, end, impedance.real, impedance.imag, charging, rate, 0, 0, tap, degrees, status]
        self.rows["branch"].append((record.line, row))

    def _transformer(self, head: _Record) -> None:
        count, impedances = 3 if head.number(2) else 2, self._next("transformer")
        windings, buses = [self._next("transformer") for _ in range(count)], [self._at(head, k) for k in range(count)]
        ratios = [self._ratio(head, winding, bus[_KV]) for winding, bus in zip(windings, buses, strict=True)]
        pairs = [self._impedance(head, impedances, 3 * k) for k in range(3 if count == 3 else 1)]
        status, first = head.number(11, 1), windings[0]
        if head.number(6, 1) == 1:
            self._shunt(buses[0], self.base * complex(head.number(7), head.number(8)) * bool(status))
        elif head.number(7) or head.number(8):
            self.case.notes.tally("Magnetising losses in watts are left out", f"line {head.line}")
        if count == 2:
            series, tap = pairs[0] * ratios[1] ** 2, ratios[0] / ratios[1]
            self._branch(head, buses[0][0], buses[1][0], series, first.number(3), status, 0, tap, first.number(2))
            return
        star = max(*self.bus, 999_999) + 1
        self._add_bus(head, star, 1 if status else 4, buses[0][6], 0, (1.5, 0.5), f"star of {head.text(10)}".strip())
        self.stars.add(int(star))
        for k, (winding, bus, open_at) in enumerate(zip(windings, buses, (4, 2, 3), strict=True)):
            own, closed = (pairs[k] + pairs[k - 1] - pairs[k - 2]) / 2, status not in (0, open_at)
            self._branch(head, bus[0], star, own, winding.number(3), closed, 0, ratios[k], winding.number(2))

    @staticmethod
    def _ratio(head: _Record, winding: _Record, bus_kv: float) -> float:
        """Per unit of the bus's voltage. The code says whether it is given so, in kV, or of the winding's own."""
        code, nominal = head.number(4, 1), winding.number(1) or bus_kv
        if code != 1 and bus_kv <= 0:
            raise head.error("the ratio needs its bus's base voltage, which is 0. Give that.")
        ratio = winding.number(0, bus_kv) / bus_kv if code == 2 else winding.number(0, 1)
        if (ratio := ratio * nominal / bus_kv if code == 3 else ratio) <= 0:
            raise winding.error("the winding's ratio is not positive. Correct it.")
        return ratio

    def _impedance(self, head: _Record, record: _Record, at: int) -> complex:
        """On the system's base. The code says whether it is given so, on its own base, or as watts and a magnitude."""
        code, r, x, own = (
            head.number(5, 1),
            record.number(at),
            record.number(at + 1),
            record.number(at + 2) or self.base,
        )
        if code == 3:
            if (r := r / 1e6 / own) > x:
                raise record.error("the load loss is more than the impedance allows. Correct one of them.")
            x = math.sqrt(x**2 - r**2)
        return complex(r, x) * (1 if code == 1 else self.base / own)

    def _dc_line(self, section: str, head: _Record, one: _Record, other: _Record) -> None:
        """Controllable up to its schedule, or a VSC's rating, and without losses."""
        mode, ends = head.number(1), [one.number(0), other.number(0)]
        if section == "VSC DC":
            scheduled = max(abs(each.number(3)) * (each.number(1) == 2) for each in (one, other))
            most = min(one.number(8), other.number(8)) or scheduled
        else:
            most = abs(head.number(3)) * (head.number(4) / 1000 if mode == 2 else 1)
        self.rows["dcline"].append((head.line, [*ends, mode, *[0] * 6, -most * (section == "VSC DC"), most, *[0] * 6]))
        self.case.notes.add("DC lines are taken as lossless, and as controllable up to their schedule or rating.")
