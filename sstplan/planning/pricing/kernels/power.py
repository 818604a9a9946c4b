"""The best power for one strategy, by tangents: profit is concave in it, and it is all that joins the scenarios."""

from typing import NamedTuple

from sstplan.arrays import Floats
from sstplan.planning.pricing.kernels.arrays import FAR, Goal, Master, Pieces, Store
from sstplan.planning.pricing.kernels.mixing import solve_scenario
from sstplan.solvers.compiled import kernel

MOST_ROUNDS = 40
FIRST_GAP, CLOSING = 0.006, 0.1
"""What the scenarios together may leave open: at first this share of their spreads, then that share of what is open."""
FIRST_STRIDE = 1.06
"""The factor by which the power moves until the best is bracketed. It is squared each time."""


class Sizes(NamedTuple):
    energy_cost: float
    power_cost: float
    least_power: float
    greatest_power: float
    power: float
    """To start from."""


@kernel
def best_power(
    store: Store, pieces: Pieces, master: Master, strategy: Floats, sizes: Sizes, goal: Goal
) -> tuple[float, float, bool]:
    """A profit, its power, and whether the goal was met. `strategy` is its limits and then its fade."""
    cuts, last, spreads = master.cuts, len(strategy) - 1, 0.0
    for row in range(last):
        master.limits[row] = strategy[row] * store.allowed[row]
    for scenario in range(len(store.spread)):
        spreads += store.spread[scenario]
    power = best = sizes.power
    rise = fall = 0.0
    low = high = FAR  # The values at no power of a rising and of a falling tangent.
    profit, gap, stride = -FAR, FIRST_GAP * spreads, FIRST_STRIDE
    for _ in range(MOST_ROUNDS):
        earned, spare, left = -sizes.energy_cost - sizes.power_cost * power, gap, spreads
        for k in range(last + 3):
            cuts[2, k] = 0
        for scenario in range(len(store.spread)):
            capacity, share = (
                max(1 - strategy[last] * store.age_days[scenario], 1e-9),
                spare * store.spread[scenario] / left,
            )
            revenue, most = solve_scenario(store, pieces, master, scenario, power, capacity, share)
            earned, spare = earned + revenue, spare - min(most - revenue, share)
            left = max(left - store.spread[scenario], 1e-9 * spreads)
        if earned > profit:
            profit, best = earned, power
        value, slope = cuts[2, last + 1] - sizes.energy_cost, cuts[2, last + 2] - sizes.power_cost
        for k in range(last + 3):
            value += cuts[2, k] * strategy[k] if k <= last else 0.0
            cuts[int(slope <= 0), k] = cuts[2, k]
        low, rise, high, fall = (value, slope, high, fall) if slope > 0 else (low, rise, value, slope)
        peak = (
            sizes.greatest_power if high == FAR else sizes.least_power if low == FAR else (high - low) / (rise - fall)
        )
        peak = min(max(peak, sizes.least_power), sizes.greatest_power)
        bound, allowed = min(low + rise * peak, high + fall * peak), goal.absolute + goal.relative * abs(profit)
        if bound - profit <= allowed or bound <= goal.cutoff:
            inside = sizes.least_power < peak < sizes.greatest_power
            share = rise / (rise - fall) if inside else 1.0 * (high + fall * peak < low + rise * peak)
            for k in range(last + 3):
                cuts[0, k] = (1 - share) * cuts[0, k] + share * cuts[1, k]
            return profit, best, True
        if low == FAR or high == FAR:
            peak, stride = min(max(peak, power / stride), power * stride), stride * stride
        power, gap = max(peak, 1e-9), max(allowed / 2, min(gap, CLOSING * (bound - profit)))
    return profit, best, False
