"""The elements at a single bus, as demand, constant power or generators."""

import math
from collections import defaultdict

from sstplan.errors import InputError
from sstplan.grid.network import Generator, Piecewise, Polynomial
from sstplan.grid.notes import DROPPED_COST, IDLE_GENERATOR, OUT_OF_SERVICE
from sstplan.grid.pandapower.characteristics import step_row
from sstplan.grid.pandapower.context import DEAD_BUS, Context
from sstplan.grid.pandapower.costs import cost_rows, output_cost
from sstplan.grid.pandapower.tables import Row

_FIXED = "Not dispatchable, so offered at their set output, and curtailable unless minimum_generation is set"


class Injections:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._notes = context.notes
        self._costs = cost_rows(context)
        self._priced = bool(self._costs)
        self.demand_mw: dict[int, float] = defaultdict(float)
        self.constant_mw: dict[int, float] = defaultdict(float)
        self.generators: list[Generator] = []
        if not self._priced:
            self._notes.add("There are no costs in poly_cost or pwl_cost.")
        for table in ("ext_grid", "gen", "sgen", "asymmetric_sgen"):
            for row in context.tables[table]:
                self._add_source(row)
        self._add_demand()
        self._add_constants()
        for row in self._costs.values():
            self._notes.tally("Costs of elements that are not dispatched are not used", row.label)

    def _add_source(self, row: Row) -> None:
        bus = self._context.bus(row)
        label = f"{row.label} (bus {bus})"
        if bus not in self._context.live:
            self._notes.tally(DEAD_BUS, label)
            return
        balancing = row.table == "ext_grid" or row.flag("slack", False)
        # pandapower marks a plain generator controllable. With no limit and no cost it would supply everything.
        bounded = row.has("max_p_mw") or row.label in self._costs
        dispatched = balancing or (bounded and row.flag("controllable", row.table == "gen"))
        try:
            low, high = self._range(row, -math.inf if balancing else 0.0) if dispatched else (_set_power(row),) * 2
        except InputError:
            if row.in_service:
                raise
            self._notes.tally(OUT_OF_SERVICE, label)
            return
        if not row.in_service:
            self._notes.tally(IDLE_GENERATOR, label)
        elif not dispatched and high < 0:
            self.constant_mw[bus] -= high
            self._notes.tally("Not dispatchable and with negative output, so a constant load", label)
            return
        elif not dispatched:
            self._notes.tally(_FIXED, label)
        elif high == math.inf:
            self._notes.tally("No upper limit, for want of max_p_mw", label)
        cost = self._source_cost(row, label, dispatched, balancing)
        external = row.table == "ext_grid" or (balancing and high == math.inf)
        self.generators.append(Generator(label, bus, low, high, cost, row.text("name"), row.in_service, external))

    def _source_cost(self, row: Row, label: str, dispatched: bool, balancing: bool) -> Polynomial | Piecewise | None:
        if row.label in self._costs and (dispatched or row.table == "gen"):
            try:
                return output_cost(self._costs.pop(row.label), 1)
            except InputError:
                if row.in_service:
                    raise
                self._notes.tally(DROPPED_COST, label)
                return None
        if balancing or (dispatched and row.table == "gen" and not self._priced):
            return None
        if dispatched:
            self._notes.tally("Free, for want of a cost", label)
        return Polynomial()

    def _add_demand(self) -> None:
        connected = self._context.connected
        for row, (bus,) in connected("load", "bus"):
            if row.flag("controllable", False):
                self._add_flexible_load(row, bus)
            else:
                self.demand_mw[bus] += _set_power(row)
        for row, (bus,) in connected("asymmetric_load", "bus"):
            self.demand_mw[bus] += _set_power(row)
        for row, (bus,) in connected("motor", "bus"):
            shaft_mw = row.number("pn_mech_mw") * row.number("loading_percent", 100) / 100 * row.number("scaling", 1)
            self.demand_mw[bus] += shaft_mw / (row.positive("efficiency_percent", 100) / 100)

    def _add_flexible_load(self, row: Row, bus: int) -> None:
        label = f"{row.label} (bus {bus})"
        if not row.has("max_p_mw"):
            raise row.error("the load is controllable but has no max_p_mw. Give one, or set controllable to false.")
        low, high = self._range(row, 0.0)
        self._notes.tally("Controllable loads are dispatched by their cost and do not follow the demand profile", label)
        if row.label in self._costs:
            cost = output_cost(self._costs.pop(row.label), -1)
        else:
            cost = Polynomial()
            self._notes.tally("Free, for want of a cost", label)
        self.generators.append(Generator(label, bus, -high, 0.0 - low, cost, row.text("name")))

    def _add_constants(self) -> None:
        context = self._context
        for row, (bus,) in context.connected("shunt", "bus"):
            if row.flag("step_dependency_table", False):
                rated_mw = step_row(row, "step", context).number("p_mw")
            else:
                rated_mw = row.number("p_mw") * row.number("step", 1)
            self.constant_mw[bus] += rated_mw * (context.kv(bus) / row.positive("vn_kv", context.kv(bus))) ** 2
        for table in ("ward", "xward"):
            for row, (bus,) in context.connected(table, "bus"):
                self.constant_mw[bus] += row.number("ps_mw") + row.number("pz_mw")
                self._notes.tally("Ward equivalents draw ps_mw + pz_mw at all times", row.label)
        for row, (bus,) in context.connected("storage", "bus"):
            if row.flag("controllable", False):
                raise row.error(
                    "existing storage cannot be dispatched. Set controllable to false to hold it at p_mw, or take it "
                    "out of service."
                )
            self.constant_mw[bus] += _set_power(row)
            self._notes.tally("Existing storage is held at p_mw at all times, whatever its charge", row.label)

    @staticmethod
    def _range(row: Row, lowest: float) -> tuple[float, float]:
        high = row.number("max_p_mw", math.inf)
        low = row.number("min_p_mw", -math.inf) if row.has("min_p_mw") else min(lowest, high)
        if low > high:
            raise row.error(f"min_p_mw {low:g} is above max_p_mw {high:g}. Swap or correct them.")
        return low, high


def _set_power(row: Row) -> float:
    columns = ("p_a_mw", "p_b_mw", "p_c_mw") if row.table.startswith("asymmetric") else ("p_mw",)
    return sum(row.number(column) for column in columns) * row.number("scaling", 1)
