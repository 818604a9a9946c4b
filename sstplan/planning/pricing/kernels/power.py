"""The best power for one strategy, by tangents: profit is concave in it, and it is all that joins the groups."""

from typing import NamedTuple

from sstplan.arrays import Floats
from sstplan.planning.pricing.kernels.arrays import FAR, FIRM, POWER_WORTH, ROOM, Goal, Master, Pieces, Store
from sstplan.planning.pricing.kernels.mixing import solve_group
from sstplan.solvers.compiled import inner, kernel

MOST_ROUNDS = 40
FIRST_GAP, CLOSING = 0.006, 0.1
"""What the groups together may leave open: at first this share of their spreads, then that share of what is open."""
FIRST_STRIDE = 1.06
"""The factor by which the power moves until the best is bracketed. It is squared each time."""


class Service(NamedTuple):
    """A strategy, and what its unit costs."""

    limits: Floats
    pace: Floats
    capacity: Floats
    firm_mw: Floats
    firm_price: Floats
    """These four are by year: the allowed share of the depths, the capacity, the firm power that it allows."""
    first: int
    end: int
    """The years of service. Later ones get tangents too, for strategies that last longer."""
    energy_cost: float
    power_cost: float
    least_power: float
    greatest_power: float
    power: float
    """To start from."""


@inner
def _earnings(
    store: Store, pieces: Pieces, master: Master, service: Service, years: tuple[int, int], power: float, gap: float
) -> float:
    """Of these years, whose tangents replace the last set."""
    tangents, spreads, earned = master.tangents[2], 0.0, 0.0
    for k in range(len(tangents)):
        tangents[k] = 0
    for group in range(len(store.year)):
        spreads += store.spread[group] * (years[0] <= store.year[group] < years[1])
    left = spreads
    for group in range(len(store.year)):
        if years[0] <= store.year[group] < years[1]:
            for row in range(len(service.limits)):
                pace = service.pace[store.year[group]] if row else 1.0
                master.limits[row] = service.limits[row] * store.allowed[row] * pace
            share = gap * store.spread[group] / left
            revenue, most = solve_group(store, pieces, master, group, power, service.capacity[store.year[group]], share)
            earned, gap = earned + revenue, gap - min(most - revenue, share)
            left = max(left - store.spread[group], 1e-9 * spreads)
    width = len(service.limits) - ROOM
    for year in range(years[0], years[1]):
        earned += service.firm_price[year] * min(power, service.firm_mw[year])
        tangents[(year + 1) * width + FIRM] = service.firm_price[year] * (power < service.firm_mw[year])
    return earned


@inner
def _line(tangents: Floats, service: Service) -> tuple[float, float]:
    """The bound on profit at no power, and its slope."""
    value, slope, width = -service.energy_cost, -service.power_cost, len(service.limits) - ROOM
    for year in range(service.first, service.end):
        end = (year + 1) * width
        for k in range(len(service.limits)):
            value += tangents[end - width + k] * service.limits[k] * (service.pace[year] if k else 1.0)
        value += tangents[end + ROOM] * service.capacity[year]
        value += (service.firm_price[year] - tangents[end + FIRM]) * service.firm_mw[year]
        slope += tangents[end + POWER_WORTH] + tangents[end + FIRM]
    return value, slope


@kernel
def best_power(store: Store, pieces: Pieces, master: Master, service: Service, goal: Goal) -> tuple[float, float, bool]:
    """A profit, its power, and whether the goal was met."""
    tangents, spreads = master.tangents, 0.0
    for group in range(len(store.spread)):
        spreads += store.spread[group]
    power = best = service.power
    rise = fall = 0.0
    low = high = FAR  # The values at no power of a rising and of a falling tangent.
    profit, gap, stride, least, most = (
        -FAR,
        FIRST_GAP * spreads,
        FIRST_STRIDE,
        service.least_power,
        service.greatest_power,
    )
    for _ in range(MOST_ROUNDS):
        earned = _earnings(store, pieces, master, service, (service.first, service.end), power, gap)
        earned -= service.energy_cost + service.power_cost * power
        if earned > profit:
            profit, best = earned, power
        value, slope = _line(tangents[2], service)
        for k in range(tangents.shape[1]):
            tangents[int(slope <= 0), k] = tangents[2, k]
        low, rise, high, fall = (value, slope, high, fall) if slope > 0 else (low, rise, value, slope)
        peak = min(max(most if high == FAR else least if low == FAR else (high - low) / (rise - fall), least), most)
        bound, allowed = min(low + rise * peak, high + fall * peak), goal.absolute + goal.relative * abs(profit)
        if bound - profit <= allowed or bound <= goal.cutoff:
            share = rise / (rise - fall) if least < peak < most else 1.0 * (high + fall * least < low + rise * most)
            _earnings(store, pieces, master, service, (service.end, len(service.capacity)), best, gap)
            for k in range(tangents.shape[1]):
                tangents[0, k] = (1 - share) * tangents[0, k] + share * tangents[1, k] + tangents[2, k]
            return profit, best, True
        if low == FAR or high == FAR:
            peak, stride = min(max(peak, power / stride), power * stride), stride * stride
        power, gap = max(peak, 1e-9), max(allowed / 2, min(gap, CLOSING * (bound - profit)))
    return profit, best, False
