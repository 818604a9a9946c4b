"""Values that depend on the present step of a tap changer or a shunt."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from sstplan.grid.pandapower.context import Context
from sstplan.grid.pandapower.tables import Row


def step_row(owner: Row, step_column: str, context: Context) -> Row:
    """The row of a characteristic table that holds the values of a transformer or shunt at its present step."""
    table = f"{owner.table.removesuffix('3w')}_characteristic_table"
    key, step = owner.number("id_characteristic_table"), owner.number(step_column)
    for row in context.tables[table]:
        if row.number("id_characteristic") == key and row.number("step") == step:
            return row
    raise owner.error(f"{table} has no step {step:g} for characteristic {key:g}. Add that row.")


def short_circuit_row(trafo: Row, context: Context) -> Row:
    """A row with the short-circuit voltages of a transformer at its present tap."""
    if trafo.flag("tap_dependency_table", False):
        return step_row(trafo, "tap_pos", context)
    if not trafo.flag("tap_dependent_impedance", False):
        return trafo
    curves = [column for column in trafo.cells if column.endswith("_percent_characteristic") and trafo.has(column)]
    values = {column.removesuffix("_characteristic"): _on_curve(trafo, column, context) for column in curves}
    return replace(trafo, cells=trafo.cells | values)


def _on_curve(trafo: Row, column: str, context: Context) -> float:
    """The value at the present tap on one of the curves that pandapower 2 keeps as objects."""
    key, tap = trafo.whole(column), trafo.number("tap_pos")
    try:
        (curve,) = (_attributes(row.cells["object"]) for row in context.tables["characteristic"] if row.index == key)
        points = zip(_attributes(curve["x_vals"]), _attributes(curve["y_vals"]), strict=True)
        taps, values = zip(*sorted((float(x), float(y)) for x, y in points), strict=True)
    except (ValueError, TypeError, KeyError, RecursionError):
        taps = values = ()
    if not taps or not taps[0] <= tap <= taps[-1]:
        raise trafo.error(
            f"characteristic {key} has no value at tap {tap:g}. Add it, or set tap_dependent_impedance to false."
        )
    if tap not in taps:
        context.notes.tally("Tap-dependent impedances are interpolated on a straight line", f"{trafo.label} {column}")
    return float(np.interp(tap, taps, values))


def _attributes(value: Any) -> Any:
    """The plain content of an object, whether it is in memory or serialised."""
    if isinstance(value, str):
        return _attributes(json.loads(value))
    if isinstance(value, dict):
        return _attributes(value["_object"]) if "_object" in value else value
    return getattr(value, "__dict__", value)
