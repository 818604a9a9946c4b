"""Better days to plan on, chosen by what a replay showed."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq
from scipy.spatial.distance import cdist

from sstplan.arrays import Flags, Floats, Ints
from sstplan.assessment.replay.baseline import BaselineYear
from sstplan.assessment.replay.operator import Operator, Practice
from sstplan.assessment.replay.record import Replay
from sstplan.assessment.replay.run import Replayer
from sstplan.assessment.replay.setting import Battery, Setting, batteries_of
from sstplan.assessment.replay.year import Start
from sstplan.battery.strategy import DAYS_PER_YEAR
from sstplan.parallel.workers import Workers
from sstplan.planning.machine_code import load_kernels
from sstplan.planning.plan import Plan
from sstplan.planning.schedule import fixed_om_by_year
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
    setting, study = replayer.with_plan(plan), replayer.study
    days, batteries = setting.days, batteries_of(planned, plan)
    share = np.outer([future.probability for future in study.futures], study.discount_factors)
    with Workers(replayer.options.workers, replayer.options.scheduler, load_kernels) as workers:
        baseline = replayer.baseline(plan, workers)
        workers.share(setting)

        def savings(years: Sequence[Sequence[int]], rows: Ints) -> Floats:
            tasks = [(chunk, batteries, f, y, baseline[f][y]) for f, y in years for chunk in setting.chunks(rows)]
            return np.concatenate(list(workers.map(_savings_alone, tasks))).reshape(len(years), len(rows))

        middle = (int(share[:, 0].argmax()), study.life.years // 2)
        value = savings([middle], np.arange(len(days.labels)))[0]
        typical = baseline[middle[0]][middle[1]]
        mean_price = [
            typical.clearing(setting.system(*middle, chunk)).price[:, :, : len(study.network.buses)].mean(axis=2)
            for chunk in setting.chunks(np.arange(len(days.labels)))
        ]
        price = np.clip(price := np.concatenate(mean_price), *np.quantile(price, [0.01, 0.99]))
        features = np.column_stack([_standard(price) / np.sqrt(days.steps), _standard(value)])
        known = [days.labels.index(label) for label in planned.profiles.days.labels]
        chosen, weights = add_days(features, days.weights, known, max(round(ADDED_SHARE * len(known)), LEAST_ADDED))
        if (whole := _whole_years(replay, share.shape)).any():
            estimate = np.average(savings(np.argwhere(whole).tolist(), chosen), axis=0, weights=share[whole])
            earned = _replayed_savings(study, plan, replay)
            weights = tilt(weights, estimate, float(np.average(earned[whole], weights=share[whole])))
    return days.take(chosen, weights)


def _savings_alone(
    setting: Setting, days: Ints, batteries: tuple[Battery, ...], future: int, year: int, baseline: BaselineYear
) -> Floats:
    """With the units as the plan has them in that year, and on its prices for wear."""
    ages = [setting.study.life.planned_days(each.unit.build_year - 1)[year] for each in batteries]
    wear = np.reshape(
        [
            np.tile(np.add(each.worn, np.multiply(each.planned_wear, age)), 2)
            for each, age in zip(batteries, ages, strict=True)
        ],
        (-1, 4),
    )
    serving = np.array([each.unit.build_year <= year + 1 <= (each.unit.last_year or year + 1) for each in batteries])
    start = Start(wear, serving, 0 * wear, ((),) * len(batteries))
    return Operator(setting, Practice(batteries, {}), future, year, baseline, start).savings_alone(days)


def _replayed_savings(study: Study, plan: Plan, replay: Replay) -> Floats:
    """By future and year, on the terms of `savings_alone`: net of variable O&M and of the planned price of wear."""
    years, shape = replay.tables["replay_years"], (len(study.futures), study.life.years)
    earned = (years["savings"] - years["maintenance"]).to_numpy().reshape(shape) + fixed_om_by_year(
        study, plan.units
    ) / DAYS_PER_YEAR
    earned -= (
        years["firm_mw"].to_numpy().reshape(shape) * 1000 * study.firm.price_per_kw_year / DAYS_PER_YEAR
        if study.firm
        else 0
    )
    for unit in plan.units if plan.yearly else ():
        price = unit.rows_of(plan.tables["capacity"]).set_index("year")["wear_price_per_mwh"]
        for row in unit.rows_of(replay.tables["replay_operation"]).itertuples():
            future = [each.name for each in study.futures].index(row.future)
            earned[future, row.year - 1] -= price.get(row.year, 0.0) * row.discharged_mwh / DAYS_PER_YEAR
    return earned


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
