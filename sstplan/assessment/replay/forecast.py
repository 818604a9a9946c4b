"""What the operator of a replay knows of the hours to come."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from sstplan.arrays import Floats, Ints
from sstplan.battery.strategy import DAYS_PER_YEAR
from sstplan.errors import InputError
from sstplan.series.days import Days
from sstplan.study.planning.scenarios import Scenarios
from sstplan.study.planning.study import Study

PUBLICATION_HOUR = 13
"""Tomorrow's published prices are known from this hour of the series' own clock."""
ERROR_PERSISTS_HOURS = 1.5
"""The latest error in demand or weather is expected to fade with this time constant."""


@dataclass(frozen=True)
class Forecast:
    foresight_days: int | None = None
    """How many days each schedule covers, today included. None leaves that to the units' duration."""
    error: float = 0.0
    """The share by which the coming values are moved towards the mean of recent days."""
    recent_days: int = 1
    published_prices: bool = False

    @classmethod
    def checked(
        cls,
        study: Study,
        foresight_days: int | None,
        error: float | None,
        recent_days: int | None,
        published_prices: bool,
    ) -> "Forecast":
        """Return the forecast that a user asks for. With no `error`, either of the last two implies 1."""
        error = float(recent_days is not None or published_prices) if error is None else error
        if not 0 <= error <= 1:
            raise InputError(f"forecast error: {error:g} must be from 0 to 1. At 1, yesterday is the forecast.")
        if foresight_days is not None and not 1 <= foresight_days <= DAYS_PER_YEAR:
            raise InputError(
                f"foresight: {foresight_days} must be from 1 to {DAYS_PER_YEAR} days. 2 sees today and tomorrow."
            )
        forecast = cls(foresight_days, error, 1 if recent_days is None else recent_days, published_prices)
        if forecast.imperfect and not study.profiles.dated:
            raise InputError(
                f"{study.source}: prepared days have no order, so nothing can be forecast. Give a dated series."
            )
        days = len(study.profiles.all_days.labels)
        if recent_days is not None and not 1 <= recent_days < days:
            raise InputError(
                f"forecast days: {recent_days} must be at least 1, and fewer than the {days} of the series. "
                "1 takes yesterday, and 14 the mean of a fortnight."
            )
        return forecast

    @property
    def imperfect(self) -> bool:
        return bool(self.foresight_days or self.error)

    def publication_step(self, days: Days) -> int | None:
        """Return the first step of a day in which tomorrow's prices are known, if they are published at all."""
        return int(np.ceil(PUBLICATION_HOUR / days.step_hours)) if self.published_prices else None

    def as_seen(self, horizon: Scenarios, now: int, feared: Mapping[str, Floats]) -> Days:
        """Return the series as it is known and expected before step `now` of the first day of one scenario.

        `feared` has values for the coming steps that take the place of the expected ones, except where they are NaN.
        """
        study, days, actual = horizon.study, horizon.days, horizon.own_days.columns
        publication = self.publication_step(days)
        published_days = 0 if publication is None else 1 + (now >= publication)
        coming, unpublished = (coming_steps(horizon, known) for known in (now, max(now, published_days * days.steps)))
        seen = {}
        for name in price_columns(study):
            expected = _as_on_recent_days(actual[name], unpublished, self.recent_days).mean(axis=0)
            seen[name] = self._moved(actual[name], unpublished, expected)
        for name, recent in metered_as_on_recent_days(horizon, coming, self.recent_days).items():
            own = feared.get(name, np.nan)
            seen[name] = self._moved(actual[name], coming, np.where(np.isnan(own), recent.mean(axis=0), own))
        for market in study.connections:  # Forecast apart, a sale could seem to pay more than a purchase costs.
            buying, selling = (study.supplies[each].price for each in (market.purchase, market.sale))
            if buying and selling and market.import_limit_mw > 0:
                seen[selling] = np.minimum(*(seen.get(each, actual[each]) for each in (buying, selling)))
        future = study.futures[horizon.future[0]]
        return replace(days, columns={**days.columns, **{future.column(name): each for name, each in seen.items()}})

    def _moved(self, actual: Floats, coming: Ints, expected: Floats) -> Floats:
        """Return a column whose coming values are moved towards the expected ones, by the forecast's error."""
        seen = actual.copy()
        seen.put(coming, (1 - self.error) * actual.take(coming, mode="wrap") + self.error * expected, mode="wrap")
        return seen


def coming_steps(horizon: Scenarios, known: int) -> Ints:
    """Return where in the series the horizon's steps lie, but for so many first ones. They may pass its end."""
    days = horizon.days
    return int(horizon.day[0]) * days.steps + np.arange(known, min(horizon.length, len(days.labels)) * days.steps)


def _as_on_recent_days(actual: Floats, coming: Ints, count: int) -> Floats:
    """Return, for each of so many recent days and each coming step, the known value at that time of day."""
    steps = actual.shape[1]
    return actual.take(np.resize(coming[:steps], len(coming)) - steps * np.arange(1, count + 1)[:, None], mode="wrap")


def metered_as_on_recent_days(horizon: Scenarios, coming: Ints, count: int) -> dict[str, Floats]:
    """Return the same for demand and weather, each day moved by a fading share of what it missed the latest step by."""
    days, latest, found = horizon.own_days, coming[:1] - 1, {}
    fading = np.exp(-(coming - latest) * days.step_hours / ERROR_PERSISTS_HOURS)
    for name in metered_columns(horizon.study):
        recent, then = (_as_on_recent_days(days.columns[name], each, count) for each in (coming, latest))
        # An error shrinks with the value itself, so that a dull afternoon leaves the night as it is.
        scale = np.minimum(np.abs(recent), np.abs(then)) / np.where(then, np.abs(then), 1)
        found[name] = recent + (days.columns[name].take(latest, mode="wrap") - then) * scale * fading
    return found


PERFECT = Forecast()


def metered_columns(study: Study) -> set[str]:
    """Return the columns of demand and weather, whose values show on the meter as each step passes."""
    names = [*(each.column for each in study.demands), *(each.availability for each in study.supplies)]
    return {name for name in names if name}


def price_columns(study: Study) -> set[str]:
    """Return the columns of prices that no tariff fixes beforehand."""
    names = [*(each.price for each in study.supplies), *(each.price for each in study.reserves)]
    return {name for name in names if isinstance(name, str) and name not in study.known_columns}
