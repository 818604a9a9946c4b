"""The elements that join buses: lines, transformers, impedances, switches and DC lines."""

import math
from collections.abc import Iterator

from sstplan.grid.network import Branch, DcLine
from sstplan.grid.notes import OUT_OF_SERVICE, SELF_LOOP
from sstplan.grid.pandapower.ac import impedance_shunts, line_shunts
from sstplan.grid.pandapower.context import DEAD_BUS, Context
from sstplan.grid.pandapower.tables import Row
from sstplan.grid.pandapower.transformers import SIDES, three_winding, two_winding

_SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}
_SWITCH_R_OVER_X = 2.0
"""The default of pandapower's power flow, for a switch that has an impedance."""
_OPENED = "Left out behind an open switch"


class Branches:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._notes = context.notes
        self._open_at = self._open_switches()
        self.star_points: dict[int, Row] = {}
        """The transformer of each bus that `alternating` added."""

    def alternating(self) -> list[Branch]:
        return [*self._lines(), *self._trafos(), *self._trafos3w(), *self._impedances(), *self._bus_switches()]

    def direct(self) -> Iterator[DcLine]:
        for row, label, start, end in self._links("dcline", "from_bus", "to_bus"):
            flow = row.number("p_mw")
            if flow < 0:
                start, end = end, start
                self._notes.tally("DC lines with negative p_mw run from to_bus to from_bus", label)
            if row.has("max_p_mw"):
                low, high = 0.0, row.number("max_p_mw", math.inf)
                if high < 0:
                    raise row.error(f"max_p_mw is {high:g}. Give 0 or more.")
            else:
                low = high = abs(flow)
                self._notes.tally("DC lines without max_p_mw carry p_mw at all times", label)
            yield DcLine(label, start, end, low, high, row.number("loss_mw", 0), row.number("loss_percent", 0) / 100)

    def _lines(self) -> Iterator[Branch]:
        context = self._context
        for row, label, start, end in self._links("line", "from_bus", "to_bus"):
            parallel = row.positive("parallel", 1)
            if (length := row.number("length_km")) < 0:
                raise row.error(f"length_km is {length:g}. Give 0 or more.")
            r, x = (context.per_unit(row.number(f"{part}_ohm_per_km") * length / parallel, start) for part in "rx")
            rating = math.sqrt(3) * context.kv(start) * row.number("max_i_ka", math.inf) * parallel
            shunts = line_shunts(row, context, length * parallel, start)
            yield Branch(label, start, end, r, x, rate_mw=self._limit(row, label, rating), shunts=shunts)

    def _trafos(self) -> Iterator[Branch]:
        context = self._context
        for row, label, high, low in self._links("trafo", "hv_bus", "lv_bus"):
            winding = two_winding(row, context)
            limit = self._limit(row, label, winding.sn_mva)
            yield winding.branch(label, (high, low), (context.kv(high), context.kv(low)), context.base_mva, limit)

    def _trafos3w(self) -> Iterator[Branch]:
        context = self._context
        highest = max(context.bus_rows)
        for row in context.tables["trafo3w"]:
            if not row.in_service:
                self._notes.tally(OUT_OF_SERVICE, row.label)
                continue
            buses = {side: context.bus(row, f"{side}_bus") for side in SIDES}
            star = highest + len(self.star_points) + 1
            for side, arm in three_winding(row, context).items():
                bus = buses[side]
                label = f"{row.label} {side} (bus {bus})"
                if bus not in context.live:
                    self._notes.tally(DEAD_BUS, label)
                elif bus in self._open_at.get(row.label, ()):
                    self._notes.tally(_OPENED, label)
                else:
                    self.star_points[star] = row
                    ends = (bus, star) if side == "hv" else (star, bus)
                    voltages = (context.kv(buses["hv"]), context.kv(bus))
                    yield arm.branch(label, ends, voltages, context.base_mva, self._limit(row, label, arm.sn_mva))

    def _impedances(self) -> Iterator[Branch]:
        for row, label, start, end in self._links("impedance", "from_bus", "to_bus"):
            rating, r, x = row.positive("sn_mva"), row.number("rft_pu"), row.number("xft_pu")
            if (row.number("rtf_pu", r), row.number("xtf_pu", x)) != (r, x):
                self._notes.tally("Asymmetric impedances have their from-to values in both directions", label)
            scale = self._context.base_mva / rating
            yield Branch(label, start, end, r * scale, x * scale, rate_mw=rating, shunts=impedance_shunts(row, scale))

    def _bus_switches(self) -> Iterator[Branch]:
        context = self._context
        for row in context.tables["switch"]:
            if row.text("et") != "b":
                continue
            start, end = context.bus(row), context.bus(row, "element")
            label = f"{row.label} ({start}-{end})"
            if not row.flag("closed"):
                self._notes.tally("Open switches between buses", label)
            elif not context.live.issuperset((start, end)):
                self._notes.tally(DEAD_BUS, label)
            elif start == end:
                self._notes.tally(SELF_LOOP, label)
            else:
                x = context.per_unit(max(row.number("z_ohm", 0), 0), start) / math.hypot(1, _SWITCH_R_OVER_X)
                yield Branch(label, start, end, x * _SWITCH_R_OVER_X, x)

    def _links(self, table: str, *ends: str) -> Iterator[tuple[Row, str, int, int]]:
        """The row, label and end buses of each element that can carry power."""
        for row, (start, end) in self._context.connected(table, *ends):
            label = f"{row.label} ({start}-{end})"
            if row.label in self._open_at:
                self._notes.tally(_OPENED, label)
            elif start == end:
                self._notes.tally(SELF_LOOP, label)
            else:
                yield row, label, start, end

    def _limit(self, row: Row, label: str, rating_mva: float) -> float:
        limit = row.number("max_loading_percent", math.inf) / 100 * rating_mva * row.positive("df", 1)
        if limit < 0:
            raise row.error("the rating or max_loading_percent is negative. Give a positive value.")
        if 0 < limit < math.inf:
            return limit
        self._notes.tally("No flow limit, for want of max_loading_percent or a rating", label)
        return math.inf

    def _open_switches(self) -> dict[str, set[int]]:
        """The buses at which each line or transformer is switched off, by its label."""
        tables = self._context.tables
        elements = {row.label: row for table in _SWITCHED.values() for row in tables[table]}
        opened: dict[str, set[int]] = {}
        for row in tables["switch"]:
            if (kind := row.text("et")) != "b" and kind not in _SWITCHED:
                raise row.error(f"et is '{kind}'. Give b, l, t or t3.")
            if kind == "b" or row.flag("closed"):
                continue
            label, bus = f"{_SWITCHED[kind]} {row.whole('element')}", self._context.bus(row)
            element = elements.get(label)
            ends = ("from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
            if element is None or bus not in (element.whole(end) for end in ends if element.has(end)):
                raise row.error(f"there is no {label} at bus {bus}. Correct the switch, or remove it.")
            opened.setdefault(label, set()).add(bus)
        return opened
