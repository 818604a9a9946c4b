"""The active-power costs in `poly_cost` and `pwl_cost`."""

import json
import re
from itertools import accumulate, pairwise

from sstplan.grid.costs import piecewise, polynomial
from sstplan.grid.network import Piecewise, Polynomial
from sstplan.grid.pandapower.context import Context
from sstplan.grid.pandapower.tables import Row

_OWNERS = ("gen", "sgen", "ext_grid", "load", "storage", "dcline")
_COEFFICIENTS = ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2")
_REACTIVE = ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2")


def cost_rows(context: Context) -> dict[str, Row]:
    """The row that prices each element, by the element's label."""
    owners = {row.label: row for table in _OWNERS for row in context.tables[table]}
    rows: dict[str, Row] = {}
    for row in (*context.tables["poly_cost"], *context.tables["pwl_cost"]):
        if row.text("et") not in _OWNERS:
            raise row.error(f"et is '{row.text('et')}'. Give one of {', '.join(_OWNERS)}.")
        label = f"{row.text('et')} {row.whole('element')}"
        if row.text("power_type") == "q" or any(row.number(column, 0) for column in _REACTIVE):
            context.notes.tally("Costs of reactive power are not used", row.label)
        if row.text("power_type") == "q":
            continue
        if label not in owners:
            context.notes.tally("Costs of elements that do not exist are not used", row.label)
        elif label in rows:
            raise row.error(f"{label} already has a cost in {rows[label].label}. Keep one of them.")
        elif owners[label].table == "dcline":
            if owners[label].in_service and not _is_zero(output_cost(row, 1)):
                raise row.error(f"costs of DC lines are not modelled. Remove the cost of {label}.")
        else:
            rows[label] = row
    return rows


def output_cost(row: Row, sign: int) -> Polynomial | Piecewise:
    """The cost by MW injected. `sign` is -1 for an element whose power counts as drawn."""
    if row.table == "poly_cost":
        constant, quadratic = (row.number(column, 0) for column in _COEFFICIENTS[::2])
        return polynomial([constant, sign * row.number(_COEFFICIENTS[1]), quadratic], row.place)
    segments = _segments(row)
    if any(left[1] != right[0] for left, right in pairwise(segments)):
        raise row.error("the segments in points do not join. Start each where the one before it ends.")
    start, _, first_slope = segments[0]
    mw = [sign * point for point in (start, *(end for _, end, _ in segments))]
    cost = list(accumulate(((high - low) * slope for low, high, slope in segments), initial=start * first_slope))
    return piecewise(mw[::sign], cost[::sign], row.place)


def _segments(row: Row) -> list[tuple[float, float, float]]:
    points = row.cells.get("points")
    try:
        if isinstance(points, str):  # A workbook holds the list as Python prints it.
            points = json.loads(re.sub(r"np\.\w+\((.*?)\)", r"\1", points).replace("(", "[").replace(")", "]"))
        segments = [(float(low), float(high), float(slope)) for low, high, slope in ([] if points is None else points)]
    except (ValueError, TypeError, OverflowError, RecursionError):
        segments = []
    if not segments:
        raise row.error("points is not a list of segments. Give [[from MW, to MW, cost per MWh], ...].")
    return segments


def _is_zero(cost: Polynomial | Piecewise) -> bool:
    return not any(cost.cost) if isinstance(cost, Piecewise) else cost == Polynomial()
