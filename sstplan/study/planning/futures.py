"""Resolving a study's futures: their probabilities, their growth, and the columns and years that each reads."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np

from sstplan.errors import listing, suggest
from sstplan.finance.growth import Growth, as_growth
from sstplan.series.days import Days
from sstplan.series.whole_years import WholeYear, rows_on_calendar, spare_days
from sstplan.study.context import Context
from sstplan.study.planning.schema import FutureSection, StudyFile
from sstplan.study.planning.study import Future
from sstplan.study.profiles import Profiles

COMMON_YEAR_DAYS = 365
MOST_PLAUSIBLE_RATIO = 20
"""A column that is so many times as large or as small as the one that it replaces is probably in another unit."""


def resolve_futures(file: StudyFile, optional: Collection[str], context: Context) -> tuple[Future, ...]:
    """Return the futures as they are written. The context must already have all other columns but `optional` ones."""
    if not file.futures:
        return (Future("base", 1.0, as_growth(file.demand.growth)),)
    names = [future.name for future in file.futures]
    if twice := {name for name in names if names.count(name) > 1}:
        raise context.error("futures", f"the name '{min(twice)}' is used twice. Give each future its own.")
    total = sum(future.probability for future in file.futures)
    if abs(total - 1) > 1.5e-3:
        raise context.error("futures", f"the values of probability sum to {total:g}. Make them sum to 1.")
    if abs(total - 1) > 1e-9:
        context.notes.append(f"The futures' probabilities sum to {total:g} and are scaled to 1.")
    used = [*context.columns, *optional]
    for number, future in enumerate(file.futures, 1):
        for name, column in (future.columns or {}).items():
            place = f"futures[{number}].columns.{name}"
            if name not in used:
                raise context.error(place, f"the study names no column '{name}' to replace. {suggest(name, used)}")
            context.column(name, place)
            context.column(column, place)
    _warn_of_untouched_reserves(file, context)
    return tuple(_future(each, total, file) for each in file.futures)


def _future(section: FutureSection, total_probability: float, file: StudyFile) -> Future:
    def optional(given: float | list[float] | None) -> Growth | None:
        return None if given is None else as_growth(given)

    return Future(
        name=section.name,
        probability=section.probability / total_probability,
        demand_growth=as_growth(file.demand.growth if section.demand_growth is None else section.demand_growth),
        renewable_growth=optional(section.renewable_growth),
        fuel_price_growth=as_growth(section.fuel_price_growth),
        market_price_growth=optional(section.market_price_growth),
        reserve_price_growth=optional(section.reserve_price_growth),
        columns={name: column for name, column in (section.columns or {}).items() if name != column},
    )


def _warn_of_untouched_reserves(file: StudyFile, context: Context) -> None:
    energy = {price for each in file.markets for price in (each.price, each.sell_price)}
    reserves = {each.price for each in file.reserves}
    untouched = [
        each.name
        for each in file.futures
        if (each.market_price_growth is not None or not energy.isdisjoint(each.columns or ()))
        and each.reserve_price_growth is None
        and reserves.isdisjoint(each.columns or ())
    ]
    if not reserves and any(each.reserve_price_growth is not None for each in file.futures):
        context.warnings.append("A future's reserve_price_growth changes nothing, as the study has no [[reserves]].")
    if reserves and untouched:
        context.warnings.append(
            f"The futures {listing(untouched)} change the market's prices, but leave those of the reserves as they "
            "are. That may understate the risk. Give each a reserve_price_growth, or its own column for the reserves."
        )


def takes_years(file: StudyFile) -> bool:
    """Return whether the futures are single years of the series."""
    return bool(file.profiles.years_as_futures) or any(each.year for each in file.futures)


def on_one_calendar(
    futures: Sequence[Future], profiles: Profiles, file: StudyFile, context: Context
) -> tuple[tuple[Future, ...], Profiles]:
    """Return the futures with their years of the series as columns of their own, and profiles that have one year.

    All futures are planned on the same days, so each year is laid on the calendar of one of them.
    """
    if not takes_years(file):
        return tuple(futures), profiles
    series, by_weekday = profiles.all_days, any(each.by_the_clock for each in file.markets)
    whole = profiles.years
    chosen = _with_years(futures, whole, file, context)
    if file.profiles.years_as_futures:
        _warn_of_few_years(whole, series, context)
    years = {year.label: year for _, year in chosen}
    calendar = max(years.values(), key=lambda year: (len(year.rows) == COMMON_YEAR_DAYS, year.start))
    rows = {label: rows_on_calendar(series, year, calendar, by_weekday) for label, year in years.items()}
    days = series.take(calendar.rows, series.weights[calendar.rows])
    columns, laid = dict(days.columns), []
    for future, year in chosen:
        if year.label != calendar.label:
            own = {name: f"{future.column(name)} in {year.label}" for name in series.columns}
            columns |= {own[name]: series.columns[future.column(name)][rows[year.label]] for name in own}
            future = replace(future, columns=own)
        laid.append(replace(future, series_year=year.label))
    if len(years) > 1:
        lost = [series.labels[row] for label in sorted(years) for row in np.setdiff1d(years[label].rows, rows[label])]
        context.notes.append(
            f"Every year is laid on the calendar of {calendar.label}, whose dates the results show"
            + ", and is moved by up to 3 days so that its weekdays suit the tariff" * by_weekday
            + f". That leaves out {listing(lost, 12)}" * bool(lost)
            + "."
        )
    assert series.summer_time is not None
    days = replace(days, columns=columns, summer_time=series.summer_time[calendar.rows], per_mw=series.per_mw)
    return tuple(laid), replace(profiles, days=days, all_days=days)


def _with_years(
    futures: Sequence[Future], years: Sequence[WholeYear], file: StudyFile, context: Context
) -> list[tuple[Future, WholeYear]]:
    """Return each future with its year. One that names none is split into one for each year."""
    if not years:
        place = "profiles.years_as_futures" if file.profiles.years_as_futures else "futures"
        raise context.error(place, "the series has no whole year to take. Give a dated series of several years.")
    found, labels = [], listing(each.label for each in years)
    for number, future in enumerate(futures, 1):
        wanted = file.futures[number - 1].year if file.futures else None
        if wanted is None and not file.profiles.years_as_futures:
            raise context.error(
                f"futures[{number}].year", f"other futures take one year, so this one must too. Choose from: {labels}."
            )
        if wanted is None:
            prefix, share = f"{future.name}, " * (len(futures) > 1), future.probability / len(years)
            found += [(replace(future, name=prefix + year.label, probability=share), year) for year in years]
        elif year := next((each for each in years if each.number == wanted), None):
            found.append((future, year))
        else:
            raise context.error(
                f"futures[{number}].year", f"no whole year of the series begins in {wanted}. Choose from: {labels}."
            )
    if len({future.name for future, _ in found}) < len(found):
        raise context.error("futures", "a future has the name that another gets from its year. Rename it.")
    return found


def _warn_of_few_years(years: Sequence[WholeYear], series: Days, context: Context) -> None:
    if spare := spare_days(series, years):
        context.warnings.append(
            f"profiles.years_as_futures: {spare} days of the series lie outside its whole years, "
            f"{listing(each.label for each in years)}, and are left out."
        )
    if len(years) == 1:
        context.warnings.append("profiles.years_as_futures: the series has only one whole year, so it shows no risk.")


def doubt_units(file: StudyFile, days: Days, context: Context) -> None:
    """Warn of a future's column that is far larger or smaller than the one that it replaces."""
    for number, future in enumerate(file.futures, 1):
        for name, column in (future.columns or {}).items():
            small, large = sorted(sizes := [float(np.abs(days.columns[each]).mean()) for each in (column, name)])
            if large > MOST_PLAUSIBLE_RATIO * small > 0:
                context.warnings.append(
                    f"futures[{number}].columns: '{column}' averages {sizes[0]:.4g}, and '{name}' {sizes[1]:.4g}. If "
                    "they are in different units, give each its `unit` or `scale_to_peak` under [profiles.columns]."
                )


def check_each(futures: Sequence[Future], days: Days, context: Context, check: Callable[[Days, Context], None]) -> None:
    """Check the days as each future reads them. Only the first future that has warnings gives them."""
    warned = False
    for future in {tuple(each.columns.items()): each for each in futures}.values():
        which = f"future '{future.name}': " * any(each.columns for each in futures)
        own = replace(context, source=f"{context.source}: {which}".removesuffix(": "), warnings=[])
        check(future.own_days(days), own)
        context.warnings += [f"In the {which}{each}" if which else each for each in own.warnings if not warned]
        warned |= bool(own.warnings)
