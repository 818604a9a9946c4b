"""Running a plan through one year: the days in order if they are dated, else each repeating, by its weight."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sstplan.arrays import Flags, Floats, Ints
from sstplan.assessment.replay.bidding import Bid, Record
from sstplan.assessment.replay.dispatching import Dispatching
from sstplan.assessment.replay.horizon import ANY_CYCLES, Decided, Order, opening_day
from sstplan.assessment.replay.practice import Practice, days_in_year
from sstplan.assessment.replay.real_time import RealTimeDay
from sstplan.assessment.replay.setting import Setting
from sstplan.assessment.replay.stress import most_stressed, stressed_hours
from sstplan.assessment.replay.survival import outage_hours, survived
from sstplan.assessment.replay.totals import totals
from sstplan.assessment.replay.usage import Usage, usage_of
from sstplan.assessment.replay.year import DEPTH_BINS, REAL, BaselineYear, Carry, Start, Year
from sstplan.battery.strategy import DAYS_PER_YEAR, window_of_step
from sstplan.battery.technology import Wear
from sstplan.planning.model.features import meters_of, paid_services
from sstplan.planning.model.system import System
from sstplan.planning.model.unit import CHARGE, DISCHARGE, STORED
from sstplan.planning.schedule import Schedule, charging_cost, schedule_from, traded_supplies
from sstplan.planning.subproblem.solution import Operation

RUN_IN_DAYS = 2
RATIONING_PASSES, SETTLED_RATION = 4, 1e-3
"""A rationed year is run again with the wear that it showed, until its ration changes by less than this share."""
FADE_PER_STAGE = 0.01
FADE_AHEAD = 1.2
"""Within a horizon the capacity is taken to fall this many times as fast as it has."""
HOLDING_BACK = (0.95, 0.85, 0.7, 0.5, 0.25, 0.1, 0.0)
"""Shares of its last attempt's throughput and charge that a unit tries, if it would else not last."""
TRIMMING = (0.999, 0.997, 0.99, 0.98)
"""Those that are tried first where units are rationed, and so miss by very little."""
LEAST_DEPTH = 1e-4
ROUNDING = 1e-6
"""A unit retires when it is this far below its end of life."""


class Run(NamedTuple):
    """A horizon as it was dispatched, with an entry for each battery in service."""

    system: System
    operation: Operation
    orders: list[Order]
    usages: list[Usage]


def _same_ration(one: Order, other: Order) -> bool:
    same_start = math.isclose(one.stored or 0.0, other.stored or 0.0, abs_tol=SETTLED_RATION)
    return same_start and (not other.bid.rationed or math.isclose(one.cycles, other.cycles, rel_tol=SETTLED_RATION))


def _held_back(order: Order, usage: Usage, spans: Floats, share: float) -> Order:
    soc, cycles = (share * np.average(each, weights=spans) for each in (usage.soc, usage.throughput / 2))
    return replace(order, cycles=max(cycles, usage.start / spans.size / 2 + 1e-6), soc=max(soc, 0.01))


def _record(bid: Bid, usage: Usage, spans: Floats) -> Record:
    days, (idle, cycling) = float(spans.sum()), spans @ usage.wear[:, REAL]
    return Record(days, float(spans @ usage.throughput) / 2, days * bid.cycles, cycling, idle, float(spans @ usage.soc))


class Operator:
    def __init__(
        self, setting: Setting, practice: Practice, future: int, year: int, baseline: BaselineYear, start: Start
    ) -> None:
        self.setting, self.practice, self.future, self.year, self.baseline = setting, practice, future, year, baseline
        self.batteries, self.services = practice.batteries, paid_services(setting.study)
        self.result = Year(start, baseline, len(self.services), len(outage_hours(setting.study)))
        self.carried, self.daily_wear = list(start.carried or [Carry()] * len(start.wear)), start.daily_wear.copy()
        planned = practice.peaks.get((future, year), [0 * each.price_per_mw for each in setting.study.demand_charges])
        self.peaks = [each.copy() for each in planned]
        self.metered = {
            name: each.copy() for name, each in practice.metered.get((future, year), baseline.metered).items()
        }
        """What each meter has read on the days gone by, and is expected to on the others."""
        self.dispatching = Dispatching(setting, baseline)

    @property
    def serving(self) -> list[int]:
        return np.flatnonzero(self.result.in_service).tolist()

    def run(self) -> Year:
        self._in_order() if self.setting.study.profiles.dated else self._by_weight()
        self.result.solves = self.dispatching.solves
        return self.result

    def _in_order(self) -> None:
        count, (at_once, ahead) = len(self.baseline.totals), self.practice.days_at_once(self.setting)
        total = days_in_year(self.setting)
        span, done = DAYS_PER_YEAR / total, 0
        self._retire_spent_units(span)
        if self.result.carried is None and self.serving:
            self._run_in(at_once, ahead)
        while done < total:
            if not (self.serving or self.setting.study.expansions):
                self._trace(np.arange(done, total) % count, np.full(total - done, span), None)
                break
            kept = (
                math.ceil((total - done) / math.ceil((total - done) / at_once))
                if self.serving
                else min(total - done, 28)
            )
            run = self._lasting(done % count, kept, ahead, np.full(kept, span))
            if any(map(self._retires, self.serving, run.usages, [span] * len(run.usages))) and kept > 1:
                at_once = max(kept // 4, 1)  # To find the day.
                continue
            before = len(self.serving)
            self._book(run, (done + np.arange(kept)) % count, np.full(kept, span))
            done += kept
            at_once = at_once if len(self.serving) == before else self.practice.days_at_once(self.setting)[0]
        self.result.carried = tuple(self.carried)

    def _retire_spent_units(self, span: float) -> None:
        """A unit past its planned years that would not last the first day gets none: a day may stand for weeks."""
        for row in self.serving:
            battery = self.batteries[row]
            spent = self._capacity(row, span) < battery.technology.end_of_life
            if spent and battery.outlook and self.year >= battery.outlook.last_year:
                self.result.retired_at[row] = 0.0

    def _run_in(self, at_once: int, ahead: int) -> None:
        """The state in which the last days of the year before would leave the batteries."""
        count, days = len(self.baseline.totals), max(RUN_IN_DAYS, ahead)
        alone = self.repeating(np.array([-days % count]))
        for row, values in zip(self.serving, alone.operation.values, strict=True):
            self.carried[row] = Carry(float(values[STORED][0, -1]) / self.batteries[row].unit.energy_mwh)
        for first in range(-days, 0, at_once):
            kept = min(at_once, -first)
            run = self._dispatch(first % count, kept, ahead, self._orders(np.zeros(kept), ahead))
            self._carry(run)

    def _by_weight(self) -> None:
        """In stages, each solved at the capacity expected for its middle and cut short if a unit retires."""
        weights = self.setting.days.weights / self.setting.days.weights.sum()
        while (self.serving or self.setting.study.expansions) and (left := DAYS_PER_YEAR - self.result.ages[-1]) > 1e-9:
            length = self._stage(left)
            run = self._lasting(None, len(weights), 0, length * weights)
            for row, usage in zip(self.serving, run.usages, strict=True):
                self.daily_wear[row] = weights @ usage.wear
            on_prices = any(each.outlook for each in self.batteries)
            length = min(self._stage(left), length) if on_prices else self._stage(left)
            self._book(run, np.arange(len(weights)), length * weights)

    def _stage(self, left: float) -> float:
        fade = max((self._capacity(row, 0.0) - self._capacity(row, left) for row in self.serving), default=0.0)
        ages = np.linspace(0, left / max(math.ceil(fade / FADE_PER_STAGE - 1e-9), 1), 65)
        for row in self.serving:
            if (above := self._capacity(row, ages) - self.batteries[row].technology.end_of_life + ROUNDING)[-1] < 0:
                ages = np.linspace(0, max(np.interp(-1e-12, above[::-1], ages[::-1]), 1e-6), 65)
        return float(ages[-1])

    def _capacity(self, row: int, days: Floats | float) -> Floats:
        """As expected so many days on."""
        wear = self.result.wear[row, REAL]
        return self.batteries[row].technology.capacity_left(
            *(now + rate * days for now, rate in zip(wear, self.daily_wear[row], strict=False))
        )

    def _orders(self, spans: Floats, ahead: int | None, trial: Run | None = None) -> list[Order]:
        """Return the orders for days that stand for `spans`. With no days `ahead`, they repeat.

        A `trial` of the same days shows how they wear.
        """
        orders, result, length = [], self.result, float(spans.sum())
        may_ration = self.practice.rations(self.setting)
        for number, row in enumerate(self.serving):
            records = result.records[row]
            if trial is not None and (outlook := self.batteries[row].outlook):
                if not records:  # A new unit starts as it ends, or it would pay for a filling that stands for weeks.
                    self.carried[row] = Carry(trial.usages[number].carry.stored)
                records += (_record(trial.orders[number].bid, trial.usages[number], spans),)
                seen = outlook.recent(records, self.year)
                self.daily_wear[row, REAL] = seen.idle_wear, seen.cycle_wear
            battery, carry, wear, age = (
                self.batteries[row],
                self.carried[row],
                Wear(*result.wear[row, REAL]),
                result.ages[-1],
            )
            if ahead is None:
                order = Order(battery, self._capacity(row, np.full((1, 1), length / 2)))
            else:
                passed = np.minimum(np.arange(len(spans) + ahead), len(spans) - 1) * spans[0]
                passed *= FADE_AHEAD if trial is None else 1
                order = Order(
                    battery,
                    self._capacity(row, passed.repeat(self.setting.days.steps)[None]),
                    carry.stored,
                    carry.spent,
                )
            most = battery.technology.warranty_cycles_per_year or np.inf
            if battery.outlook is None:
                most *= (age + length) / DAYS_PER_YEAR
            else:
                order = replace(order, bid=battery.outlook.bid(self.year, age, wear, records, may_ration))
            most -= result.cycles[row]
            if battery.outlook and order.bid.rationed:
                order, most = replace(order, soc=battery.outlook.soc), min(most, order.bid.cycles * length)
            elif battery.outlook:
                most = min(most, battery.outlook.cycles_left(self.year, age, wear, records))
            orders.append(replace(order, cycles=min(max(most, 0) / length, ANY_CYCLES) if length else ANY_CYCLES))
        return orders

    def _rationed(self, first: int, kept: int, ahead: int, spans: Floats, orders: list[Order]) -> Run:
        """Return a horizon in which each rationed unit wears as its ration supposes."""
        run = self._dispatch(first, kept, ahead, orders)
        for _ in range(RATIONING_PASSES if any(each.bid.rationed for each in orders) else 0):
            orders = self._orders(spans, ahead, run)
            if all(map(_same_ration, run.orders, orders)) and self._lasts(run, spans).all():
                break
            run = self._dispatch(first, kept, ahead, orders)
        return run

    def _lasts(self, run: Run, spans: Floats) -> Flags:
        """Return, for each unit in service, whether the run leaves it as able to last as it was."""
        age, lasts = self.result.ages[-1], []
        for row, usage in zip(self.serving, run.usages, strict=True):
            outlook, wear = self.batteries[row].outlook, self.result.wear[row, REAL]
            after = Wear(*(wear + spans @ usage.wear[:, REAL]))
            able = outlook and outlook.will_last(self.year, age, Wear(*wear))
            lasts.append(not (outlook and able) or outlook.will_last(self.year, age + spans.sum(), after))
        return np.array(lasts, dtype=bool)

    def _lasting(self, first: int | None, kept: int, ahead: int, spans: Floats) -> Run:
        """A horizon, with any unit held back that it would keep from lasting as planned."""
        orders, days = self._orders(spans, None if first is None else ahead), np.arange(kept)
        run = (
            self.repeating(days, orders, spans) if first is None else self._rationed(first, kept, ahead, spans, orders)
        )
        for share in TRIMMING * any(each.bid.rationed for each in orders) + HOLDING_BACK:
            if (lasts := self._lasts(run, spans)).all():
                break
            orders = [
                order if fine else _held_back(order, usage, spans, share)
                for order, usage, fine in zip(run.orders, run.usages, lasts, strict=True)
            ]
            run = self.repeating(days, orders, spans) if first is None else self._dispatch(first, kept, ahead, orders)
        return run

    def repeating(self, days: Ints, orders: Sequence[Order] | None = None, weights: Floats | None = None) -> Run:
        """Each day as if it were followed by itself."""
        orders = self._orders(np.zeros(len(days)), None) if orders is None else orders
        return self._solved(self.setting.system(self.future, self.year, days, 1, weights), orders, 1)

    def _dispatch(self, first: int, kept: int, ahead: int, orders: Sequence[Order]) -> Run:
        study, start = self.setting.study, np.array([first])
        charges = tuple(replace(each, floor_mw=own) for each, own in zip(study.demand_charges, self.peaks, strict=True))
        setting = replace(self.setting, study=replace(study, demand_charges=charges)) if charges else self.setting
        system = setting.system(self.future, self.year, start, kept + ahead, elsewhere=self.metered)
        if not (self.practice.forecast.error and orders):
            return self._solved(system, orders, kept)
        decided = RealTimeDay(system, orders, self.practice.forecast, self.dispatching).run()
        self._count_loosened_day()
        today = setting.system(self.future, self.year, start, kept, elsewhere=self.metered)
        for_today = [replace(each, capacity=each.capacity[:, : today.steps]) for each in orders]
        return self._solved(today, for_today, kept, decided)._replace(orders=list(orders))

    def _count_loosened_day(self) -> None:
        self.result.loosened_days += self.dispatching.loosened and any(each.outlook is None for each in self.batteries)

    def _solved(self, system: System, orders: Sequence[Order], kept: int, decided: Decided | None = None) -> Run:
        system, operation = self.dispatching.dispatch(system, orders, kept, decided)
        self._count_loosened_day()
        usages = [
            usage_of(order, self.carried[row], values, system, kept)
            for row, order, values in zip(self.serving, orders, operation.values, strict=True)
        ]
        return Run(system, operation, list(orders), usages)

    def _retires(self, row: int, usage: Usage, span: float) -> bool:
        technology, wear = (
            self.batteries[row].technology,
            self.result.wear[row, REAL] + span * usage.wear[:, REAL].sum(axis=0),
        )
        return bool(technology.capacity_left(*wear) <= technology.end_of_life - ROUNDING + 1e-12)

    def _carry(self, run: Run) -> None:
        per_day = self.setting.days.steps
        for row, usage in zip(self.serving, run.usages, strict=True):
            battery, spent = self.batteries[row], None
            if battery.outlook is None:
                today = opening_day(battery, np.arange(per_day), per_day) == 0
                spent = np.bincount(
                    window_of_step(battery.windows, per_day), usage.at_terminals * today, len(battery.windows)
                ).astype(float)
            self.carried[row] = replace(usage.carry, spent=spent)

    def _book(self, run: Run, days: Ints, spans: Floats) -> None:
        result, system, study, kept, serving = self.result, run.system, self.setting.study, len(days), self.serving
        schedule = schedule_from(
            system, run.operation.clearing, [self.batteries[row].unit for row in serving], run.operation.values
        )
        np.add.at(result.change, days, spans[:, None] * (totals(system, schedule)[:kept] - self.baseline.totals[days]))
        output = system.by_day(schedule.output)[:kept]
        result.supplied_change += spans @ (output.sum(axis=1) * system.step_hours - self.baseline.supplied_mwh[days])
        for meter in meters_of(study):
            self.metered[meter.name][days] = meter.reading(output)
        if study.backup:
            result.survived += spans @ survived(system, schedule)[:kept]
        result.traded[days] = output[:, :, traded_supplies(study)]
        for charge, peaks in zip(study.demand_charges, self.peaks, strict=True):
            inside = charge.period[days] >= 0
            np.maximum.at(peaks, charge.period[days][inside], output[:, :, charge.supply][inside])
        result.charging_cost += float(
            spans @ system.by_day(charging_cost(system.scenarios, schedule))[:kept].sum(axis=1)
        )
        result.variable_om += float(spans @ schedule.running_costs["maintenance"].ravel()[:kept])
        for number, name in enumerate(self.services):
            np.subtract.at(result.income[:, number], days, spans * schedule.running_costs[name].ravel()[:kept])
        result.stressed = most_stressed([*result.stressed, *stressed_hours(system, schedule, kept)])
        self._trace(days, spans, (system, schedule))
        wear = result.wears[-1].copy()
        for row, order, usage, last_cycle in zip(
            serving, run.orders, run.usages, run.operation.wear_price[0], strict=True
        ):
            result.wear_bids[row] += spans.sum() * (order.bid.throughput + order.bid.rationed * last_cycle)
            wear[row] += spans @ usage.wear
            self._count(row, order.bid, usage, spans)
        if run.orders and run.orders[0].stored is not None:
            self._carry(run)
        result.ages.append(result.ages[-1] + float(spans.sum()))
        result.wears.append(wear)
        for row in serving:
            technology = self.batteries[row].technology
            if technology.capacity_left(*result.wear[row, REAL]) <= technology.end_of_life - ROUNDING + 1e-11:
                result.retired_at[row] = result.ages[-1]

    def _count(self, row: int, bid: Bid, usage: Usage, spans: Floats) -> None:
        result, cycles = self.result, usage.cycles(spans)
        bins = np.clip(np.ceil((cycles.depth - LEAST_DEPTH) * DEPTH_BINS), 0, DEPTH_BINS).astype(int)
        result.depths[row] += np.bincount(bins, cycles.number, DEPTH_BINS + 1)[1:]
        result.cycles[row] += cycles.equivalent
        result.discharged[row] += spans @ usage.discharged
        result.excess_loss[row] += spans @ usage.excess_loss
        if outlook := self.batteries[row].outlook:
            result.records[row] = (*result.records[row][-DAYS_PER_YEAR:], _record(bid, usage, spans))
            seen = outlook.recent(result.records[row], self.year)
            self.daily_wear[row, REAL] = seen.idle_wear, seen.cycle_wear

    def _trace(self, days: Ints, spans: Floats, run: tuple[System, Schedule] | None) -> None:
        if self.practice.trace:
            steps = np.zeros((3, len(days), self.setting.days.steps, len(self.batteries)))
            if run is not None:
                steps[..., self.serving] = [
                    run[0].by_day(getattr(run[1], name))[: len(days)] for name in (CHARGE, DISCHARGE, STORED)
                ]
            self.result.trace.append((days, spans, steps))
