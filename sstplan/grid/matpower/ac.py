"""The columns of a MATPOWER case that only the AC check uses. They are not validated, so they cannot stop a plan."""

import math
from dataclasses import replace

from sstplan.grid.matpower.case import COLUMNS, Case
from sstplan.grid.network import AcBus, BusId

_LOAD, _REFERENCE = 1, 3


def raw_column(case: Case, table: str, name: str) -> list[float]:
    values, position = case.matrices[table].values, COLUMNS[table].index(name)
    return values[:, position].tolist() if len(values) and position < values.shape[1] else [math.nan] * len(values)


def ac_buses(case: Case) -> dict[BusId, AcBus]:
    """As in MATPOWER, a generator at a load bus holds no voltage and injects its `QG`."""

    def rows(table: str, names: str) -> list[tuple[float, ...]]:
        return list(zip(*(raw_column(case, table, name) for name in names.split()), strict=True))

    buses, kinds = dict[BusId, AcBus](), {}
    for number, kind, mvar, conductance, susceptance, low, high in rows("bus", "BUS_I BUS_TYPE QD GS BS VMIN VMAX"):
        bus = AcBus(mvar, shunt_mva=complex(conductance, -susceptance), reference=kind == _REFERENCE)
        buses[int(number)], kinds[number] = replace(bus, voltage_range=(low, high)) if low < high else bus, kind
    for number, status, mvar, voltage, least, most in rows("gen", "GEN_BUS GEN_STATUS QG VG QMIN QMAX"):
        bus = buses[int(number)]
        if status > 0 and kinds[number] == _LOAD:
            buses[int(number)] = replace(bus, constant_mvar=bus.constant_mvar - mvar)
        elif status > 0:
            buses[int(number)] = bus.regulated(voltage, least, most)
    return buses
