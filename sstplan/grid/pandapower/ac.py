"""The values of a pandapower net that only the AC check uses. They are not validated, so they cannot stop a plan."""

import math
from collections.abc import Iterator
from dataclasses import replace

from sstplan.grid.network import AcBus, BusId
from sstplan.grid.pandapower.characteristics import step_row
from sstplan.grid.pandapower.context import Context
from sstplan.grid.pandapower.tables import Row

_NO_LIMITS = (0.0, 2.0)
"""The voltage range that pandapower writes for a bus that was given none."""


def line_shunts(row: Row, context: Context, circuit_km: float, bus: int) -> tuple[complex, complex]:
    hertz = Row(row.source, "net", "parameters", context.tables.parameters).unchecked("f_hz", 50)
    siemens = complex(row.unchecked("g_us_per_km", 0) * 1e-6, math.tau * hertz * row.unchecked("c_nf_per_km", 0) * 1e-9)
    half = siemens * circuit_km / 2 / context.per_unit(1, bus)
    return half, half


def impedance_shunts(row: Row, rebase: float) -> tuple[complex, complex]:
    start, end = (complex(row.unchecked(f"g{side}_pu", 0), row.unchecked(f"b{side}_pu", 0)) / rebase for side in "ft")
    return start, end


def ac_buses(context: Context) -> dict[BusId, AcBus]:
    buses: dict[BusId, AcBus] = {
        index: AcBus(voltage_range=_voltage_range(context.bus_rows[index])) for index in context.live
    }

    def connected(*tables: str) -> Iterator[tuple[Row, int]]:
        rows = (row for table in tables for row in context.tables[table] if row.in_service)
        return ((row, context.bus(row)) for row in rows if context.bus(row) in buses)

    def add(bus: int, **amounts: complex) -> None:
        buses[bus] = replace(buses[bus], **{key: getattr(buses[bus], key) + value for key, value in amounts.items()})

    for row, bus in connected("load", "asymmetric_load", "motor"):
        add(bus, demand_mvar=_set_mvar(row))
    for row, bus in connected("sgen", "asymmetric_sgen", "storage"):
        add(bus, constant_mvar=_set_mvar(row) * (1 if row.table == "storage" else -1))
    for row, bus in connected("ward", "xward"):
        drawn = complex(row.unchecked("pz_mw", 0), row.unchecked("qz_mvar", 0))
        add(bus, constant_mvar=row.unchecked("qs_mvar", 0), shunt_mva=drawn)
    for row, bus in connected("shunt"):
        tabled = row.flag("step_dependency_table", False)
        rated, steps = (step_row(row, "step", context), 1.0) if tabled else (row, row.number("step", 1))
        scale = steps * (context.kv(bus) / row.positive("vn_kv", context.kv(bus))) ** 2
        add(bus, shunt_mva=complex(rated.number("p_mw"), rated.unchecked("q_mvar", 0)) * scale)
    for row, bus in connected("gen", "ext_grid"):
        limits = row.unchecked("min_q_mvar", -math.inf), row.unchecked("max_q_mvar", math.inf)
        reference = buses[bus].reference or row.table == "ext_grid" or row.flag("slack", False)
        buses[bus] = replace(buses[bus].regulated(row.unchecked("vm_pu", 1), *limits), reference=reference)
    return buses


def _voltage_range(row: Row) -> tuple[float, float]:
    given = row.unchecked("min_vm_pu", 0), row.unchecked("max_vm_pu", 2)
    low, high = (
        usual if limit == none else limit
        for limit, none, usual in zip(given, _NO_LIMITS, AcBus.voltage_range, strict=True)
    )
    return (low, high) if low < high else AcBus.voltage_range


def _set_mvar(row: Row) -> float:
    if row.table == "motor":
        shaft_mw = row.number("pn_mech_mw") * row.number("loading_percent", 100) / 100
        factor = row.unchecked("cos_phi", 1)
        tangent = math.tan(math.acos(factor)) if 0 < factor <= 1 else math.nan
        mvar = shaft_mw / (row.positive("efficiency_percent", 100) / 100) * tangent
    else:
        columns = ("q_a_mvar", "q_b_mvar", "q_c_mvar") if row.table.startswith("asymmetric") else ("q_mvar",)
        mvar = sum(row.unchecked(column, 0) for column in columns)
    return mvar * row.unchecked("scaling", 1)
