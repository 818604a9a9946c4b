"""Turning the tables of a pandapower net into a network."""

import json
import math
from collections.abc import Iterator
from typing import Any

from sstplan.errors import InputError, listing
from sstplan.grid.network import Bus, Network
from sstplan.grid.notes import OUT_OF_SERVICE
from sstplan.grid.pandapower.ac import ac_buses
from sstplan.grid.pandapower.branches import Branches
from sstplan.grid.pandapower.context import Context
from sstplan.grid.pandapower.injections import Injections
from sstplan.grid.pandapower.tables import MODELLED, UNSUPPORTED, Row, Tables

_WITHOUT_EFFECT = {
    "svc": "Compensators of reactive power have no effect on active power",
    "ssc": "Compensators of reactive power have no effect on active power",
    "controller": "Controllers are not run, so taps and set points stay as saved",
}
_BUS_COLUMNS = {"bus", "from_bus", "hv_bus"}


def build_net(tables: Tables) -> Network:
    """The network of a net, with a note for every element left out or simplified."""
    context = Context(tables)
    if not context.live:
        raise InputError(f"{tables.source}: no bus is in service. Give at least one.")
    _account_for_other_tables(context)
    try:
        links = Branches(context)
        branches, dc_lines = tuple(links.alternating()), tuple(links.direct())
        injections = Injections(context)
    except ArithmeticError:
        raise InputError(f"{tables.source}: a value is too large or small to compute with. Check the units.") from None
    buses = {bus.id: bus for bus in _buses(context, injections)}
    for star, row in links.star_points.items():
        high = context.bus(row, "hv_bus")
        area = buses[high].area if high in buses else next(iter(buses.values())).area
        buses[star] = Bus(star, area=area, name=f"star point of {row.label}", base_kv=context.kv(high), internal=True)
        context.notes.tally("Star points of three-winding transformers are added buses", f"bus {star} for {row.label}")
    if sum(generator.external_grid and generator.in_service for generator in injections.generators) > 1:
        context.notes.add("The external grids are dispatched by cost. Their voltage angles are not held.")
    return Network(
        tables.source,
        context.base_mva,
        tuple(buses.values()),
        branches,
        tuple(injections.generators),
        dc_lines,
        context.notes.sentences(),
        ac_buses(context),
    )


def _account_for_other_tables(context: Context) -> None:
    unused = list(context.tables.unread)
    for table, rows in context.tables.rows.items():
        if table in MODELLED or not rows:
            continue
        columns = rows[0].cells.keys()
        if table in _WITHOUT_EFFECT:
            for row in rows:
                context.notes.tally(_WITHOUT_EFFECT[table], row.label)
        elif table in UNSUPPORTED or ("in_service" in columns and columns & _BUS_COLUMNS):
            for row in rows:
                if row.in_service:
                    raise row.error(
                        f"{table} elements are not modelled. Take it out of service, or replace it with an impedance, "
                        "a dcline, a load or a generator."
                    )
                context.notes.tally(OUT_OF_SERVICE, row.label)
        else:
            unused.append(table)
    if unused:
        context.notes.add(f"Not used: {listing(sorted(unused), 20)}.")


def _buses(context: Context, injections: Injections) -> Iterator[Bus]:
    geodata = {row.index: (row.cells.get("x"), row.cells.get("y")) for row in context.tables["bus_geodata"]}
    no_zone = "none" if any(row.has("zone") for row in context.bus_rows.values()) else "1"
    for index, row in context.bus_rows.items():
        if index not in context.live:
            context.notes.tally(OUT_OF_SERVICE, row.label)
            continue
        yield Bus(
            index,
            injections.demand_mw[index],
            injections.constant_mw[index],
            row.text("zone") or no_zone,
            row.text("name"),
            row.number("vn_kv"),
            _position(row, geodata.get(index)),
        )


def _position(row: Row, fallback: Any) -> tuple[float, float] | None:
    """The point in a bus's GeoJSON, which a workbook quotes twice, or else in the older `bus_geodata`."""
    geo = row.cells.get("geo")
    try:
        while isinstance(geo, str):
            geo = json.loads(geo)
        x, y = map(float, (geo["coordinates"] if isinstance(geo, dict) else fallback)[:2])
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        return None
    return (x, y) if math.isfinite(x) and math.isfinite(y) else None
