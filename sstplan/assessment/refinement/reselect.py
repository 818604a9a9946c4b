"""Better days to plan on, chosen by what a replay showed."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.spatial.distance import cdist

from sstplan.arrays import Flags, Floats, Ints
from sstplan.assessment.replay.baseline import select_days
from sstplan.assessment.replay.record import Replay
from sstplan.assessment.replay.run import Replayer
from sstplan.assessment.replay.setting import Battery, Setting, batteries_of
from sstplan.assessment.replay.year import Operator, Start
from sstplan.battery.strategy import DAYS_PER_YEAR
from sstplan.parallel.workers import Workers
from sstplan.planning.plan import Plan
from sstplan.series.days import Days
from sstplan.study.planning.study import Study

ADDED_SHARE = 0.25
LEAST_ADDED = 2
MOST_TILT = 3.0
"""No weight is multiplied or divided by more than about this."""


def better_days(replayer: Replayer, planned: Study, plan: Plan, replay: Replay) -> Days:
    """The days of `planned` and those that they represent worst, weighted so that they save what the replay saved.

    Days are alike if their prices are, and if this plan saves as much on them.
    """
    setting, study, baseline = replayer.setting, replayer.study, replayer.baseline
    assert baseline is not None
    days, batteries = setting.days, batteries_of(planned, plan)
    share = np.outer([future.probability for future in study.futures], study.discount_factors)
    capacity = 1 - np.outer(planned.life.age_days, [each.planned_fade for each in batteries])
    with Workers(replayer.options.workers, replayer.options.scheduler) as workers:
        workers.share(setting)

        def savings(years: Sequence[Sequence[int]], rows: Ints) -> Floats:
            tasks = [
                (chunk, capacity[y], batteries, f, y, baseline.totals[f, y], baseline.price_range[f, y])
                for f, y in years
                for chunk in setting.chunks(rows)
            ]
            return np.concatenate(list(workers.map(_savings_alone, tasks))).reshape(len(years), len(rows))

        middle = (int(share[:, 0].argmax()), study.life.years // 2)
        value = savings([middle], np.arange(len(days.labels)))[0]
        price = np.clip(baseline.mean_price[middle], *np.quantile(baseline.mean_price[middle], [0.01, 0.99]))
        features = np.column_stack([_standard(price) / np.sqrt(days.steps), _standard(value)])
        known = [days.labels.index(label) for label in planned.profiles.days.labels]
        chosen, weights = add_days(features, days.weights, known, max(round(ADDED_SHARE * len(known)), LEAST_ADDED))
        if (whole := _whole_years(replay, share.shape)).any():
            estimate = np.average(savings(np.argwhere(whole).tolist(), chosen), axis=0, weights=share[whole])
            years = replay.tables["replay_years"]
            upkeep = sum(
                each.technology.fixed_om_per_year(each.unit.energy_mwh, each.unit.power_mw) for each in batteries
            )
            earned = (years["savings"] - years["maintenance"]).to_numpy() + upkeep / DAYS_PER_YEAR
            weights = tilt(weights, estimate, float(np.average(earned[whole.ravel()], weights=share[whole])))
    return select_days(days, chosen, weights)


def _savings_alone(setting: Setting, days: Ints, capacity: Floats, batteries: Sequence[Battery], *year: Any) -> Floats:
    future, number, totals, price_range = year
    start = Start(capacity, np.ones(len(capacity), dtype=bool), np.zeros(len(capacity)))
    return Operator(setting, batteries, future, number, totals, price_range, start).savings_alone(days)


def _standard(values: Floats) -> Floats:
    return values / max(float(values.std()), 1e-6 * float(np.abs(values).max()), 1e-12)


def _whole_years(replay: Replay, shape: tuple[int, ...]) -> Flags:
    """By future and year: whether it ends before any unit retires. What a retirement costs is no fault of the days."""
    first = min((unit.retired_on_day or 0 for unit in replay.retired), default=np.inf)
    return np.broadcast_to(DAYS_PER_YEAR * np.arange(1, shape[1] + 1) < first, shape)


def add_days(features: Floats, weights: Floats, known: Sequence[int], count: int) -> tuple[Ints, Floats]:
    """Add in turn the day that brings all days closest to a chosen one. Each weighs as much as those nearest to it."""
    distance, chosen = cdist(features, features, "sqeuclidean"), list(known)
    for _ in range(count):
        gain = weights @ np.maximum(distance[:, chosen].min(axis=1, keepdims=True) - distance, 0)
        if gain.max() > 1e-9:
            chosen.append(int(gain.argmax()))
    rows = np.sort(chosen)
    nearest = distance[:, rows].argmin(axis=1)
    nearest[rows] = np.arange(len(rows))
    return rows, np.bincount(nearest, weights).astype(float)


def tilt(weights: Floats, values: Floats, target: float) -> Floats:
    """The weights of the same sum, and closest in relative entropy, that bring the mean of `values` to `target`."""
    lead = values - np.average(values, weights=weights)
    if np.abs(lead).max() <= 1e-9 * np.abs(values).max():
        return weights

    def tilted(strength: float) -> Floats:
        result = weights * MOST_TILT ** (strength * lead / np.abs(lead).max())
        return result * weights.sum() / result.sum()

    def excess(strength: float) -> float:
        return float(np.average(values, weights=tilted(strength))) - target

    return tilted(-1.0 if excess(-1) >= 0 else 1.0 if excess(1) <= 0 else brentq(excess, -1, 1))
