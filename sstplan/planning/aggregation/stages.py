"""Taking years together in stages, each as the discounted mean of its years.

Years differ little, so a few stages find nearly the right plan at a fraction of the cost. A list of stages is given by
their ends: the number of years that have passed at each.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from sstplan.arrays import Ints
from sstplan.finance.growth import growth_factors
from sstplan.planning.model.bill import tiers_follow_demand
from sstplan.planning.model.features import service_growth
from sstplan.planning.model.system import System
from sstplan.planning.pricing.bound import Prices
from sstplan.study.planning.scenarios import Scenarios
from sstplan.study.planning.study import Study

Ends = tuple[int, ...]

STEEP_RATE = 0.15
MOST_STAGES = 0.6
"""With more stages than this share of the years, single years cost less than stages and their evaluation."""


def single_years(study: Study) -> Ends:
    return tuple(range(1, study.life.years + 1))


def stage_ends(study: Study, longest: int, breaks: Iterable[int] = ()) -> Ends:
    """Return stages of at most so many years. A new one starts in every build year, and after each of `breaks`."""
    edges = sorted({0, study.life.years, *breaks, *(each.build_year - 1 for each in study.candidates)})
    if study.backup:  # A plan must suit its hardest years, which a mean of years would hide.
        hardest = _hardest_years(study, edges)
        edges = sorted({*edges, *hardest, *(year + 1 for year in hardest)})
    parts = (np.linspace(start, end, -(-(end - start) // longest) + 1)[1:] for start, end in pairwise(edges))
    return tuple(round(end) for part in parts for end in part.tolist())


def _hardest_years(study: Study, edges: Sequence[int]) -> set[int]:
    """Return the last year between each two edges, when units are most worn, and the last of most demand there."""
    demands = [growth_factors(each.demand_growth, study.life.years) for each in study.futures]
    found = {end - 1 for end in edges[1:]}
    return found | {end - 1 - int(each[start:end][::-1].argmax()) for start, end in pairwise(edges) for each in demands}


def fewest_stages(study: Study) -> Ends:
    """Return one stage for each build year, or enough to show how cycles should taper and when units should retire."""
    wears = study.levels is None and any(any(each.cycle) for each in study.technologies.values())
    count = 4 if study.life.retire_early else 2 if wears and study.discount_rate else 1
    return stage_ends(study, -(-study.life.years // count))


def finer_stages(study: Study, ends: Ends, excess: float, breaks: Sequence[int] = ()) -> Ends:
    """Return the fewest stages whose error should be that of `ends` divided by `excess`.

    That error grows with the variance of the years within a stage, since costs are smooth in the year.
    """
    if excess <= 1:
        return ends
    for longest in range(study.life.years, 1, -1):
        finer = stage_ends(study, longest, [*breaks, *_steep_years(study)])
        if len(finer) > MOST_STAGES * study.life.years:
            break
        if len(finer) > len(ends) and excess * _variance(study, finer) <= _variance(study, ends):
            return finer
    return single_years(study)


def _steep_years(study: Study) -> set[int]:
    """Return the years after which a curve of growth departs far from its last rate. A stage across one errs most."""
    curves = [each.growth for each in study.supplies] + [each.growth for each in study.reserves]
    for each in study.futures:
        curves += [
            each.demand_growth,
            each.fuel_price_growth,
            each.market_price_growth or 0.0,
            each.reserve_price_growth or 0.0,
        ]
    return {
        year
        for curve in curves
        if isinstance(curve, tuple)
        for year, rate in enumerate(curve[: study.life.years - 1], 1)
        if abs(rate - curve[-1]) > STEEP_RATE
    }


def finest_stages(study: Study, ends: Ends, most: int, breaks: Sequence[int] = ()) -> Ends:
    """Return the finest stages that number at most so many, or `ends` if those are no finer."""
    choices = (stage_ends(study, longest, breaks) for longest in range(1, study.life.years + 1))
    return next((each for each in choices if len(ends) < len(each) <= most), ends)


def _variance(study: Study, ends: Ends) -> float:
    years, shares = np.arange(study.life.years), study.year_shares
    stage = np.searchsorted(ends, years, side="right")
    mean = np.bincount(stage, shares * years) / np.bincount(stage, shares)
    return float(shares @ (years - mean[stage]) ** 2)


def only_relaxes(study: Study) -> bool:
    """Return whether a bound on the study in stages is a bound on its single years too.

    It is if years differ only in their limits, and linearly. The mean of a plan's dispatches in a stage's years is then
    a dispatch of that stage, and costs no more, since costs are convex (Jensen's inequality). That fails where prices
    grow, where a unit may retire within a stage, where a least output is cut short by a growing availability, and where
    each year has its own stand-in for a tier.
    """
    scenarios = Scenarios.of(study)
    prices_grow = any((each != 1).any() for each in (scenarios.cost_factor(), *service_growth(scenarios)))
    must_run = any(each.availability and each.min_mw > 0 for each in study.supplies)
    return not (prices_grow or must_run or study.life.retire_early or tiers_follow_demand(study))


def stage_rows(staged: Scenarios, years: Scenarios) -> Ints | None:
    """Return, for each scenario of finer stages or single years, the staged one that stands for it.

    There is none if their days differ.
    """
    if staged.days.labels != years.days.labels:
        return None
    lasts = np.unique(staged.year)
    rows = {key: row for row, key in enumerate(zip(staged.future, staged.year, staged.day, strict=True))}
    return np.array(
        [rows[key] for key in zip(years.future, lasts[lasts.searchsorted(years.year)], years.day, strict=True)]
    )


def in_every_year(prices: Prices, staged: System, system: System) -> Prices:
    """Return each stage's prices for each of its years, grown as the markets' prices are, or else as fuel is."""
    coarse, fine = staged.scenarios, system.scenarios
    rows = stage_rows(coarse, fine)
    assert rows is not None
    supply = max(range(len(fine.study.supplies)), key=lambda row: fine.study.supplies[row].kind == "market")
    growth = (fine.cost_factor() / coarse.cost_factor()[rows])[:, :, supply, None]
    island, constraint, period = (each[rows] * growth for each in prices[:3])
    for row, service in enumerate(system.constraints.services, system.constraints.service_limits.start):
        if service.price is not None:
            paid = service.price(coarse)[rows]
            constraint[:, :, row] = prices.constraint[rows, :, row] * service.price(fine) / np.where(paid, paid, 1)
    unwatched = len(system.constraints.lower) - constraint.shape[2]
    return Prices(island, np.pad(constraint, ((0, 0), (0, 0), (0, unwatched))), period, prices.rule)
