"""The best schedule of a store when its rows have prices, by an exact dynamic programme.

The cost of ending a step with `x` MWh is convex and piecewise linear: a short list of pieces in the order of their
slopes. A step adds one piece for charging and one for not discharging. What then lies below empty is used for good, and
what lies above full is dropped.
"""

from numpy import uint64 as at

from sstplan.arrays import Floats
from sstplan.planning.pricing.kernels.arrays import (
    CAPACITY,
    FAR,
    FIRST_ROW,
    POWER,
    POWER_WORTH,
    REVENUE,
    ROOM,
    Pieces,
    Store,
)
from sstplan.solvers.compiled import inner


@inner
def best_schedule(
    store: Store, pieces: Pieces, scenario: int, limits: Floats, prices: Floats, table: int, schedule: Floats
) -> None:
    """`schedule` comes with its power and capacity. The ranges of worth go into `table`, for `add_tangent`."""
    slope, length, origin, taken, ranges = pieces
    steps, power, capacity = len(store.window), schedule[POWER], schedule[CAPACITY]
    head, holding, ends = steps + 1, prices[0], store.keep * prices[len(prices) - 1]
    tail, total, first = head + 1, capacity, scenario * steps
    slope[head], length[head], origin[head] = ends + holding * store.held[0] + store.holding[first], capacity, 2 * steps
    for step in range(steps + 1):
        taken[step, 0] = taken[step, 1] = 0
    for step in range(steps):
        window, least, greatest = at(1 + store.window[step]), -FAR, FAR
        if limits[window] > 0:
            filled, drained, held = (
                store.energy[step, 0],
                store.energy[step, 1],
                holding * store.held[step] + store.holding[at(first + step)],
            )
            buy = (store.cost[at(first + step), 0] + prices[window] * store.throughput[0]) / filled + held
            sell = held - (store.cost[at(first + step), 1] + prices[window] * store.throughput[1]) / drained
            k = tail
            while k > head and slope[at(k - 1)] > buy:
                slope[at(k)], length[at(k)], origin[at(k)] = slope[at(k - 1)], length[at(k - 1)], origin[at(k - 1)]
                k -= 1
            slope[at(k)], length[at(k)], origin[at(k)] = buy, power * filled, 2 * step
            tail, total, below = tail + 1, total + power * filled, power * drained
            if sell <= slope[at(head)]:
                taken[step, 1], least = below, sell
            else:
                head = k = head - 1
                while k + 1 < tail and slope[at(k + 1)] < sell:
                    slope[at(k)], length[at(k)], origin[at(k)] = slope[at(k + 1)], length[at(k + 1)], origin[at(k + 1)]
                    k += 1
                slope[at(k)], length[at(k)], origin[at(k)] = sell, below, 2 * step + 1
                while length[at(head)] < below and head + 1 < tail:
                    taken[at(origin[at(head)] >> 1), at(origin[at(head)] & 1)] += length[at(head)]
                    below, head = below - length[at(head)], head + 1
                taken[at(origin[at(head)] >> 1), at(origin[at(head)] & 1)] += below
                length[at(head)], least = length[at(head)] - below, slope[at(head)]
        above = total - capacity / store.kept[step]
        if above > 0:
            total -= above
            while length[at(tail - 1)] < above and head + 1 < tail:
                above, tail = above - length[at(tail - 1)], tail - 1
            length[at(tail - 1)], greatest = length[at(tail - 1)] - above, slope[at(tail - 1)]
        ranges[table, at(2 * step)], ranges[table, at(2 * step + 1)] = least, greatest
    left = 0.0
    while head < tail and slope[head] < ends * store.kept[steps - 1]:
        taken[origin[head] >> 1, origin[head] & 1] += length[head]
        left, head = left + length[head], head + 1

    start, rows = taken[steps, 0], len(prices)
    revenue, mean, through, window = -start * store.holding[first], start * store.held[0], 0.0, store.window[0]
    for row in range(rows):
        schedule[FIRST_ROW + row] = 0
    for step in range(steps):
        if store.window[step] != window:
            schedule[FIRST_ROW + 1 + window] += through
            through, window = 0.0, store.window[step]
        if limits[at(1 + window)] > 0:
            charge, discharge = taken[step, 0] / store.energy[step, 0], power - taken[step, 1] / store.energy[step, 1]
            revenue -= charge * store.cost[at(first + step), 0] + discharge * store.cost[at(first + step), 1]
            added = taken[step, 0] - discharge * store.energy[step, 1]
            revenue -= added * store.holding[at(first + step)]
            mean += added * store.held[step]
            through += charge * store.throughput[0] + discharge * store.throughput[1]
    schedule[FIRST_ROW + 1 + window] += through
    schedule[REVENUE], schedule[FIRST_ROW] = revenue, mean
    schedule[FIRST_ROW + rows - 1] = store.keep * (start - left * store.kept[steps - 1])


@inner
def add_tangent(store: Store, ranges: Floats, scenario: int, limits: Floats, tolls: Floats, tangent: Floats) -> None:
    """Add a scenario's share of its year's tangent, which holds for any `ranges` and rows' prices, `tolls`.

    Given a worth of stored energy in each step, each variable that gains runs at its cap (weak duality). A shut window
    is priced so that none gains in it.
    """
    steps, windows, ends = len(store.window), len(limits) - 2, store.keep * tolls[len(limits) - 1]
    worth, room, earned = ends * store.kept[steps - 1], 0.0, 0.0
    for row in range(1 + windows):
        tolls[row] = max(tolls[row], 0.0) if limits[row] > 0 else 0.0
    for step in range(steps - 1, -1, -1):
        later, worth = worth, min(max(worth, ranges[at(2 * step)]), ranges[at(2 * step + 1)])
        window, period = at(1 + store.window[step]), at(scenario * steps + step)
        net = worth - tolls[0] * store.held[step] - store.holding[period]
        charging, discharging = (
            net * store.energy[step, 0] - store.cost[period, 0],
            -net * store.energy[step, 1] - store.cost[period, 1],
        )
        room += max(later - worth, 0.0) / store.kept[step]
        if limits[window] > 0:
            earned += max(charging - tolls[window] * store.throughput[0], 0.0)
            earned += max(discharging - tolls[window] * store.throughput[1], 0.0)
        else:
            tolls[window] = max(tolls[window], charging / store.throughput[0], discharging / store.throughput[1])
    room += max(worth - ends - tolls[0] * store.held[0] - store.holding[scenario * steps], 0.0)
    for row in range(1 + windows):
        tangent[row] += tolls[row] * store.allowed[row]
    tangent[len(tangent) + ROOM] += room
    tangent[len(tangent) + POWER_WORTH] += earned
