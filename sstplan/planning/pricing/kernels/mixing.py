"""The best mix of a group's schedules within its rows, and the prices of those rows (Dantzig and Wolfe).

The tableau has the group's rows, one that keeps the shares to 1, and the objective. Its columns are the right-hand
side, each row's slack, and the schedules.
"""

from sstplan.arrays import Floats, FloatTable, Ints
from sstplan.planning.pricing.kernels.arrays import (
    CAPACITY,
    FAR,
    FIRST_ROW,
    POOL,
    POWER,
    REVENUE,
    ROOM,
    Master,
    Pieces,
    Store,
)
from sstplan.planning.pricing.kernels.programme import add_tangent, best_schedule
from sstplan.planning.pricing.kernels.repeating import add_tangents, repeating_schedule
from sstplan.solvers.compiled import inner, separate

MOST_RUNS = 60
MOST_PIVOTS = 50
LOWEST_END_PRICE = 20
"""Energy left over at the end is worth this many spreads below the best price so far, and never more than it cost."""


@inner
def _enter(tableau: FloatTable, column: int, schedule: Floats, limits: Floats, scale: float, floor: float) -> None:
    """Write a scaled schedule into the tableau, whose slack columns hold the inverse of its basis."""
    rows = len(limits)
    for row in range(rows):
        scale = 0.0 if 0 < row < rows - 1 and limits[row] == 0 and schedule[FIRST_ROW + row] > 0 else scale
    for i in range(rows + 2):
        total = tableau[i, 1 + rows]
        for row in range(rows):
            total += tableau[i, 1 + row] * scale * schedule[FIRST_ROW + row]
        tableau[i, column] = total
    tableau[rows + 1, column] -= scale * (schedule[REVENUE] - floor * schedule[FIRST_ROW + rows - 1])


@inner
def _pivot_to_optimum(tableau: FloatTable, basis: Ints, width: int, noise: float) -> None:
    objective = len(basis)
    for _ in range(MOST_PIVOTS):
        column, steepest = 0, -noise
        for j in range(1, width):
            if tableau[objective, j] < steepest:
                column, steepest = j, tableau[objective, j]
        if column == 0:
            return
        row, least = -1, FAR
        for i in range(objective):
            if tableau[i, column] > 1e-9 and tableau[i, 0] + 1e-12 < least * tableau[i, column]:
                row, least = i, (tableau[i, 0] + 1e-12) / tableau[i, column]
        if row < 0:
            return
        inverse, basis[row] = 1 / tableau[row, column], column
        for i in range(objective + 1):
            share = (tableau[i, column] - (i == row)) * inverse
            if i != row and share != 0:
                for j in range(width):
                    tableau[i, j] -= share * tableau[row, j]
        for j in range(width):
            tableau[row, j] *= inverse


@inner
def _spare_place(master: Master, group: int) -> int:
    """In turn, but never one that the mix uses."""
    while True:
        place, used = master.counts[group] % POOL, False
        master.counts[group] += 1
        for i in range(len(master.basis)):
            used |= master.basis[i] == 1 + len(master.basis) + place
        if not used:
            return place


@separate
def solve_group(
    store: Store, pieces: Pieces, master: Master, group: int, power: float, capacity: float, gap: float
) -> tuple[float, float]:
    """A revenue that can be had, and a bound within `gap` of it if all goes well. That goes into the last tangents."""
    limits = master.limits
    tableau, basis, query, best = master.tableau, master.basis, master.query, master.prices[group]
    rows, spread = len(limits), store.spread[group]
    first, floor = rows + 2, min(best[rows - 1] - LOWEST_END_PRICE * spread, store.cheapest[store.starts[group]])
    for i in range(rows + 2):
        for j in range(first):
            tableau[i, j] = j == 1 + i
    for i in range(rows + 1):
        tableau[i, 0], basis[i] = limits[i] if i < rows else 1.0, 1 + i
    for place in range(min(master.counts[group], POOL)):
        schedule = master.schedules[group * POOL + place]
        _enter(
            tableau, first + place, schedule, limits, min(power / schedule[POWER], capacity / schedule[CAPACITY]), floor
        )

    bound, table, scenario, width = FAR, 0, store.starts[group], rows - 1 - ROOM
    alone, tangent = store.starts[group + 1] == scenario + 1, master.tangents[2][store.year[group] * width :][:width]
    for run in range(MOST_RUNS):
        for row in range(rows):
            query[row] = tableau[rows + 1, 1 + row] + floor * (row == rows - 1) if run else best[row]
        place = _spare_place(master, group)
        schedule = master.schedules[group * POOL + place]
        schedule[POWER], schedule[CAPACITY] = power, capacity
        value = 0.0
        if alone:
            best_schedule(store, pieces, scenario, limits, query, table, schedule)
        else:
            value = repeating_schedule(store, pieces, master, group, gap / 4, schedule)
        value += schedule[REVENUE]
        for row in range(rows):
            value += query[row] * (limits[row] - schedule[FIRST_ROW + row])
        if value < bound:
            bound, table = value, 1 - table
            for row in range(rows):
                best[row] = query[row]
            for k in range(scenario, store.starts[group + 1]):
                master.ends[1, k] = master.ends[0, k]
        _enter(tableau, first + place, schedule, limits, 1.0, floor)
        _pivot_to_optimum(tableau, basis, first + min(master.counts[group], POOL), 1e-12 * spread)
        if bound - tableau[rows + 1, 0] <= gap:
            break
    for row in range(rows):
        query[row] = best[row]
    if alone:
        add_tangent(store, pieces.ranges[1 - table], scenario, limits, query, tangent)
    else:
        add_tangents(store, pieces, master, group, tangent)
    return tableau[rows + 1, 0], bound
