"""A sample of a study's days, as a shorter study. It gives a first plan quickly, and shows how the years differ."""

from dataclasses import replace

import numpy as np

from sstplan.arrays import Floats, Ints
from sstplan.planning.subproblem.solve import Subproblem
from sstplan.study.planning.study import Study

FEWEST_DAYS, MOST_DAYS = 6, 30
MOST_STEPS, MOST_CELLS = 15_000, 2_500_000
"""The size of a sample in all years and futures. Running a plan through so much takes a few seconds at most."""
MONTHS = 2
"""Under monthly bills the sample is of whole months, and of so many."""
LEAST_SAVING = 4
"""A sample is worth having if the series is so many times as long."""


def sample_size(study: Study) -> int:
    """Return about how many days a sample has, or 0 if the study is better off without one."""
    days, years = study.profiles.days, len(study.futures) * study.life.years
    most = min(MOST_STEPS // days.steps, MOST_CELLS // study.cells_per_day) // years
    count = 30 * MONTHS if study.billed_by_month else int(np.clip(most, FEWEST_DAYS, MOST_DAYS))
    whole_series = study.profiles.dated and days is study.profiles.all_days
    return count if whole_series and study.candidates and len(days.labels) >= LEAST_SAVING * count else 0


def price_spreads(subproblem: Subproblem) -> Floats:
    """Return each day's spread in the baseline's prices at the candidate buses: roughly what storage could earn."""
    system, buses = subproblem.system, np.unique(subproblem.problem.bus) if subproblem.problem.candidates else [0]
    spread, days = np.ptp(system.by_day(subproblem.baseline.price[:, :, buses]), axis=1), system.scenarios.daily()
    return np.bincount(days.day, days.probability * spread.mean(axis=1)).astype(float)


def sample_days(study: Study, score: Floats | None = None) -> Ints:
    """Return days of equal weight, in order: for each band of the score, the day or month nearest the band's mean.

    Without a score they are spread evenly through the series.
    """
    labels = study.profiles.days.labels
    score = np.arange(len(labels), dtype=float) if score is None else score
    runs = np.unique([each[:7] for each in labels] if study.billed_by_month else labels, return_inverse=True)[1]
    mean = np.bincount(runs, score) / np.bincount(runs)
    bands = np.array_split(np.argsort(mean, kind="stable"), MONTHS if study.billed_by_month else sample_size(study))
    chosen = [band[np.abs(mean[band] - mean[band].mean()).argmin()] for band in bands]
    return np.flatnonzero(np.isin(runs, chosen))


def on_days(study: Study, rows: Ints) -> Study:
    """Return the study as if its series had only these days."""
    days = study.profiles.days.take(rows, np.ones(len(rows)))
    return replace(
        study,
        profiles=replace(study.profiles, days=days, all_days=days),
        demand_charges=tuple(each.take(rows) for each in study.demand_charges),
        billings=tuple(each.take(rows) for each in study.billings),
    )
