"""How the units answer the meter: each step is cleared by itself, with the units as bids around their schedule.

A unit's bids come from what its schedule says stored energy is worth. If the forecast comes true, the schedule clears.
If not, a unit departs from it where that pays: to hold a peak, to spare an overload, or to take up a surplus.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sstplan.arrays import Flags, Floats
from sstplan.assessment.replay.running_unit import RunningUnit
from sstplan.planning.model.offers import Kind, Offers
from sstplan.planning.model.system import System
from sstplan.planning.model.unit import CHARGE, DISCHARGE
from sstplan.planning.subproblem.baseline import solve_baseline
from sstplan.planning.subproblem.market import typical_price
from sstplan.planning.subproblem.solution import Operation

DEAD_BAND = 0.05
"""A unit departs from its schedule only for a gain of this share of a typical price."""
CHARGING_SHARE = 0.8
"""A peak that is only forecast may never come. So charging passes the peak so far only up to this share of it."""
NOTABLE_PEAK = 1e-3
"""An import that passes the peak aimed at by this share of the system's size sets a new one."""


class Reaction(NamedTuple):
    """Each array has an entry for each step of the day."""

    injection_mw: Floats
    """What each unit is asked for, whether or not it has the energy."""
    new_peak: Flags
    """Whether the import passes a peak that the schedule aims at, even so."""

    @classmethod
    def as_scheduled(cls, schedule: Operation, steps: int) -> "Reaction":
        injection = (schedule.variable(DISCHARGE) - schedule.variable(CHARGE))[0, :steps]
        return cls(injection, np.zeros(steps, dtype=bool))


class _Peak(NamedTuple):
    """A demand charge in each step of the day. Outside its hours both peaks are infinite."""

    so_far_mw: Floats
    aim_mw: Floats
    """The peak that the schedule expects to pay for."""
    price: Floats
    """What a MWh beyond that adds to the charge."""


def react(today: System, units: Sequence[RunningUnit], expected: System, schedule: Operation, now: int) -> Reaction:
    """Return the reaction to the independent steps of `today`, of units scheduled on `expected` at step `now`."""
    offers, peaks_by_supply = _with_tolls(today.offers, expected, schedule), _peaks(expected, schedule, now)
    for supply, peaks in peaks_by_supply.items():
        offers = _dearer_beyond(peaks, offers, today.offer_of(Kind.MARKET, supply))
    beyond_peaks, margin = slice(len(today.offers.kind), len(offers.kind)), DEAD_BAND * typical_price(today)
    scheduled = Reaction.as_scheduled(schedule, today.steps).injection_mw
    for unit, mw, worth in zip(units, scheduled.T, schedule.energy_worth, strict=True):
        bus = unit.order.battery.bus
        price = schedule.clearing.price[0, : today.steps, bus]
        offers = offers.extended(bus, *_bids(unit, mw, worth[0, : today.steps], price, margin))
    output = solve_baseline(today.with_offers(offers), "auto").output[0]
    injection = output[:, beyond_peaks.stop :].reshape(today.steps, len(units), -1).sum(axis=2)
    for supply, peaks in peaks_by_supply.items():
        at_meter = offers.port == offers.port[offer := today.offer_of(Kind.MARKET, supply)]
        imported = output[:, offer] + output[:, beyond_peaks] @ at_meter[beyond_peaks]
        injection = _held_below_peaks(injection, imported, peaks)
    return Reaction(injection, output[:, beyond_peaks].sum(axis=1) > NOTABLE_PEAK * today.size_mw)


def _bids(
    unit: RunningUnit, scheduled_mw: Floats, worth: Floats, price: Floats, margin: float
) -> tuple[Floats, Floats, Floats]:
    """Return the ranges and prices of three offers: to charge more, the schedule itself, and to discharge more."""
    equations, wear, eta = unit.equations, unit.order.bid.throughput, unit.order.battery.technology.efficiency
    buying = worth * eta - wear * equations.throughput[CHARGE]
    selling = worth / eta + wear * equations.throughput[DISCHARGE] + equations.cost[DISCHARGE]
    charging, discharging = np.minimum(scheduled_mw, 0), np.maximum(scheduled_mw, 0)
    own = np.where(scheduled_mw > 0, np.minimum(selling, price) - margin, np.maximum(buying, price) + margin)
    return (
        np.column_stack([np.minimum(-unit.power_mw - charging, 0), charging, 0 * price]),
        np.column_stack([0 * price, discharging, np.maximum(unit.power_mw - discharging, 0)]),
        np.column_stack([np.minimum(buying, price) - margin, own, np.maximum(selling, price) + margin]),
    )


def _with_tolls(offers: Offers, expected: System, schedule: Operation) -> Offers:
    """Return the offers with what tiers, credits and caps add to their prices in the schedule."""
    periods, price = expected.periods, offers.price.copy()
    of_totals = schedule.clearing.period_price * (np.arange(len(periods.priced)) >= len(periods.peaks))
    for offer, toll in periods.tolls(of_totals, expected.weight)[0].items():
        price[:, :, offer] += toll[:, : price.shape[1]]
    return replace(offers, price=price)


def _peaks(expected: System, schedule: Operation, now: int) -> dict[int, list[_Peak]]:
    """Return the demand charges on each market's import, as a schedule that was made before step `now` has them."""
    scenarios, found = expected.scenarios, defaultdict[int, list[_Peak]](list)
    for charge in scenarios.study.demand_charges:
        imported = schedule.clearing.output[0, :, expected.offer_of(Kind.MARKET, charge.supply)]
        period, billed = scenarios.laid_out(charge.period)[0], []
        today = period[: scenarios.days.steps]
        for steps in (slice(now), slice(None)):
            peaks = np.append(charge.floors, 0.0)
            np.maximum.at(peaks, period[steps], imported[steps])
            billed.append(np.append(charge.billed_mw(peaks[:-1]), np.inf)[today])
        price = scenarios.cost_factor()[0, 0, charge.supply] * charge.highest_price_per_mw / expected.step_hours
        found[charge.supply].append(_Peak(billed[0], billed[1], np.append(price, 0.0)[today]))
    return found


def _dearer_beyond(peaks: Sequence[_Peak], offers: Offers, offer: int) -> Offers:
    """Return the offers with an import cut at the lowest of these aims, and offered again beyond each at its price."""
    aims, rises = (np.column_stack([getattr(each, key) for each in peaks]) for key in ("aim_mw", "price"))
    most, order, upper = offers.upper[0, :, offer, None], np.argsort(aims, axis=1), offers.upper.copy()
    edges = np.minimum(np.take_along_axis(aims, order, 1), most)
    upper[0, :, offer] = edges[:, 0]
    widths = np.diff(edges, append=most, axis=1)
    prices = offers.price[0, :, offer, None] + np.take_along_axis(rises, order, 1).cumsum(axis=1)
    return replace(offers, upper=upper).extended(int(offers.port[offer]), 0 * widths, widths, prices)


def _held_below_peaks(injection: Floats, imported: Floats, peaks: Sequence[_Peak]) -> Floats:
    """Return the units' injections, with their charging cut where it would set a peak that may not be needed."""
    safe = np.min([np.maximum(each.so_far_mw, CHARGING_SHARE * each.aim_mw) for each in peaks], axis=0)
    charging = np.maximum(-injection, 0)
    cut = np.clip((imported - safe) / np.maximum(charging.sum(axis=1), 1e-12), 0, 1)
    return np.asarray(injection + charging * cut[:, None])
