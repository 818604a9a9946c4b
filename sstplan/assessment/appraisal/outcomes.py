"""What a design returns in each future and in each year of a long series, and the downside of those."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from sstplan.arrays import Floats
from sstplan.assessment.appraisal.investment import Investment, YearlyFigures
from sstplan.battery.strategy import DAYS_PER_YEAR
from sstplan.errors import listing
from sstplan.series.whole_years import MOST_SPARE_DAYS, WholeYear, spare_days
from sstplan.study.planning.study import Study

FUTURES_FOR_P90 = 10
"""A P90 needs so many equally likely outcomes, or unequal ones whose squared probabilities sum to as little."""
LEAST_LOSS = 1e-9
"""An NPV that is negative by less than this share of the largest is rounding, and no loss."""


class Savings(NamedTuple):
    """The first two axes of each array are the future and the year of the life."""

    storage: Floats
    """The fall in running costs from those of the baseline."""
    baseline: Floats | None
    """What the baseline saves against building nothing, if that is known."""


def years_of_series(study: Study) -> list[WholeYear]:
    """Return the whole years of a dated series that has several, unless a bill ties one to the next."""
    years = study.profiles.years
    return years if len(years) > 1 and not _billed_together(study, years) else []


def _billed_together(study: Study, years: Sequence[WholeYear]) -> bool:
    """Return whether a ratchet or a billing year reaches from one of these years into another."""
    if any(np.tril(charge.ratchet, -1).any() for charge in study.demand_charges):
        return True
    starts = [year.rows[0] for year in years[1:]]
    carried = (each for each in study.billings if each.net_metering or each.minimum_per_year is not None)
    return any(
        {int(billing.month[start - 1, 0]), int(billing.month[start, 0])} <= set(months)
        for billing in carried
        for months in billing.years
        for start in starts
    )


def series_warnings(study: Study) -> Iterator[str]:
    """Say what the figures by year leave out of a series that is longer than one."""
    years = study.profiles.years
    if len(years) > 1 and not years_of_series(study):
        yield (
            f"The figures blend {len(years)} years, which cannot be told apart since each year's bills depend on the "
            "year before. Set profiles.years_as_futures = true to see what each would earn."
        )
    if years and (spare := spare_days(study.profiles.all_days, years)) > MOST_SPARE_DAYS:
        yield (
            f"{spare:,} days of the series lie outside its whole years, {listing(each.label for each in years)}. They "
            "count in the NPV, which so weighs some seasons more than others, but in no year's figures and not in the "
            "downside. Set first_day and last_day under [profiles] to take whole years."
        )


def outcomes(
    investment: Investment, savings: Savings, maintenance: Floats, by_day: Callable[[], Savings] | None
) -> dict[str, Any]:
    """Return the `futures`, `series_years`, `downside` and `project_downside` of a result.

    `savings` and `maintenance` are those of a whole year. `by_day` gives the savings on each day of the series, apart
    from any that are the same on all. It is None if not every day was run.
    """
    study = investment.study
    futures = [
        {"name": future.name, "probability": future.probability} | _outcome(investment, savings, maintenance, only)
        for future, only in zip(study.futures, np.eye(len(study.futures)), strict=True)
    ]
    series_years = []
    if by_day and (years := years_of_series(study)):
        daily, chance = by_day(), np.array([each.probability for each in study.futures])
        for year in years:
            own = _outcome(investment, _if_every_year_were(year, savings, daily), maintenance, chance)
            series_years.append({"name": year.label, "days": len(year.rows)} | own)
    of, rows = ("futures", futures) if len(futures) > 1 else ("series_years", series_years)
    return {
        "futures": futures,
        "series_years": series_years,
        **{f"{prefix}downside": downside(of, rows, prefix) for prefix in ("", "project_")},
    }


def _if_every_year_were(year: WholeYear, savings: Savings, daily: Savings) -> Savings:
    def moved(mean: Floats, by_day: Floats) -> Floats:
        return np.asarray(mean + DAYS_PER_YEAR * (by_day[:, :, year.rows].mean(axis=2) - by_day.mean(axis=2)))

    baseline = None if savings.baseline is None or daily.baseline is None else moved(savings.baseline, daily.baseline)
    return Savings(moved(savings.storage, daily.storage), baseline)


def _outcome(investment: Investment, savings: Savings, maintenance: Floats, chance: Floats) -> dict[str, float | None]:
    """Return the figures that are expected if the futures have these probabilities."""
    study, unused = investment.study, np.zeros(investment.study.life.years)
    yearly = YearlyFigures(chance @ savings.storage, chance @ maintenance, unused, unused)
    cash = investment.cash_flow(yearly)
    project = None if savings.baseline is None else investment.project_flow(yearly, chance @ savings.baseline)
    return {
        "benefit": study.finance.per_day(cash.npv),
        "first_year_savings": float(yearly.savings[0]),
        "npv": cash.npv,
        "irr": cash.irr,
        "least_debt_cover": cash.least_debt_cover,
        "project_least_debt_cover": project.least_debt_cover if project else None,
        "project_npv": project.npv if project else None,
        "project_irr": project.irr if project else None,
    }


def downside(of: str, rows: Sequence[dict[str, Any]], prefix: str = "") -> dict[str, Any] | None:
    """Return the worst of several outcomes, the chance of a loss and any P90. Rows with no probability count alike."""
    if len(rows) < 2 or rows[0][f"{prefix}npv"] is None:
        return None
    ranked = sorted(rows, key=lambda row: row[f"{prefix}npv"])
    npv = np.array([row[f"{prefix}npv"] for row in ranked])
    chance = np.array([row.get("probability", 1 / len(rows)) for row in ranked])
    enough = FUTURES_FOR_P90 * (chance @ chance) <= 1 + 1e-6
    return {
        "of": of,
        "worst": ranked[0]["name"],
        "npv": float(npv[0]),
        "irr": ranked[0][f"{prefix}irr"],
        "chance_of_loss": round(float(chance @ (npv < -LEAST_LOSS * np.abs(npv).max())), 12),
        "p90_npv": float(np.interp(0.1, chance.cumsum() - chance / 2, npv)) if enough else None,
    }
