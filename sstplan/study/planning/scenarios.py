"""Scenarios, each a day or a run of linked days in one year of one future, and the demand and supply in them."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from sstplan.arrays import Floats, Ints
from sstplan.finance.growth import Growth, growth_factors
from sstplan.series.days import Days
from sstplan.study.planning.study import Future, Reserve, Study, Supply


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Arrays have one entry per scenario; the methods give arrays of shape (scenario, step, element)."""

    study: Study
    days: Days
    future: Ints
    year: Ints
    day: Ints
    probability: Floats
    """Of the future, times the year's share of the discounted life, times its days' share of the year."""
    length: int = 1
    """How many days each runs for, from its `day` on. Stored energy passes between them, and the last to the first."""
    blend: Floats | None = None
    """If years are taken together in stages: year by year, the share that the latter has in the former's conditions."""
    independent: bool = False
    """Whether each is solved by itself, with nothing that ties it to other days: no bill, open size or yearly limit."""
    elsewhere: Mapping[str, Floats] | None = None
    """A replay's horizon takes each meter to read this on the series' other days. It is by day and step."""

    @classmethod
    def of(cls, study: Study, days: Days | None = None) -> "Scenarios":
        """Return every year of every future, on the days that the study plans on unless others are given."""
        days = days or study.profiles.days
        length = len(days.labels) if study.linked else 1
        shape = len(study.futures), study.life.years, len(days.labels) // length
        future, year, day = np.indices(shape).reshape(3, -1)
        chance = np.array([each.probability for each in study.futures])
        weight = chance[future] * study.finance.discount_factors[year] * days.weights[day]
        return cls(study, days, future, year, day, weight / weight.sum(), length)

    def in_stages(self, ends: Sequence[int]) -> "Scenarios":
        """The years before each of `ends` as one, their discounted mean. It goes by the number of the last."""
        last = np.array(ends)[np.searchsorted(ends, np.arange(self.study.life.years), side="right")] - 1
        together = last[:, None] == last
        blend = together * (shares := self.study.year_shares)
        scaled = self.probability * (together @ shares / shares)[self.year]
        staged = replace(self, probability=scaled, blend=blend / blend.sum(axis=1, keepdims=True))
        return staged.take(np.flatnonzero(last[self.year] == self.year))

    def blended(self, by_year: Floats) -> Floats:
        """Values whose last axis is the year, as each year's scenarios have them."""
        return by_year if self.blend is None else by_year @ self.blend.T

    def __len__(self) -> int:
        return len(self.day)

    @property
    def steps(self) -> int:
        return self.length * self.days.steps

    @property
    def weight(self) -> Floats:
        """Hours per average day that one step of each stands for."""
        return self.probability * self.days.step_hours / self.length

    def take(self, rows: Ints | slice) -> "Scenarios":
        chosen = {name: getattr(self, name)[rows] for name in ("future", "year", "day", "probability")}
        return replace(self, **chosen)

    def daily(self) -> "Scenarios":
        """Return the same days, each as a scenario of its own."""
        days = self.take(np.arange(len(self)).repeat(self.length))
        day = (days.day + np.tile(np.arange(self.length), len(self))) % len(self.days.labels)
        return replace(days, day=day, probability=days.probability / self.length, length=1)

    def years(self) -> list[Ints]:
        """Return the rows of each year of each future, in order."""
        changes = (np.diff(self.year) != 0) | (np.diff(self.future) != 0)
        return np.split(np.arange(len(self)), np.flatnonzero(changes) + 1)

    def conditions(self) -> Floats:
        """Return a row of figures for each scenario. Where two rows are equal, so are the same days without storage."""
        futures, rates = self.study.futures, self._availability_rates().values()
        grown = [self._compound(each) for each in ([future.demand_growth for future in futures], *set(rates))]
        columns = [future.columns for future in futures]
        same_columns = np.array([columns.index(each) for each in columns])
        return np.hstack([*grown, self.cost_factor()[:, 0], same_columns[self.future, None]])

    def column(self, name: str) -> Floats:
        """Return a column of the series by scenario and step, as each scenario's future reads it."""
        if not any(name in future.columns for future in self.study.futures):
            return self.laid_out(self.days.columns[name])
        values = np.empty((len(self), self.steps))
        for future in np.unique(self.future).tolist():
            rows = np.flatnonzero(self.future == future)
            values[rows] = self.take(rows).laid_out(self.days.columns[self.study.futures[future].column(name)])
        return values

    @property
    def own_days(self) -> Days:
        """The whole series, as the future of the first scenario reads it."""
        return self.study.futures[self.future[0]].own_days(self.days)

    def laid_out(self, by_day: np.ndarray) -> np.ndarray:
        """From an array by day and step to one by scenario and step. After the last day comes the first."""
        days = (self.day[:, None] + np.arange(self.length)) % len(by_day)
        return by_day[days].reshape(len(self), self.steps, *by_day.shape[2:])

    def describe(self, scenario: int) -> str:
        parts = [f"year {self.year[scenario] + 1}"]
        if len(self.days.labels) > 1:
            parts.append(f"day {self.days.labels[self.day[scenario]]}")
        if len(self.study.futures) > 1:
            parts.append(f"future '{self.study.futures[self.future[scenario]].name}'")
        return ", ".join(parts)

    def demand_mw(self) -> Floats:
        """Per bus, without its constant load."""
        network = self.study.network
        demand = np.zeros((len(network.buses), len(self), self.steps))
        columns = self._columns(each.column for each in self.study.demands)
        for each in self.study.demands:
            demand[network.index[each.bus]] += each.mw * columns[each.column]
        demand *= self._compound([future.demand_growth for future in self.study.futures])
        return np.ascontiguousarray(np.moveaxis(demand, 0, 2))

    def output_range_mw(self) -> tuple[Floats, Floats]:
        """The least and greatest output of each supply."""
        supplies, grown = self.study.supplies, cache(self._compound)
        upper, sold = np.empty((len(supplies), len(self), self.steps)), dict[int, Floats]()
        columns = self._columns(each.availability for each in supplies)
        upper[:] = np.reshape([supply.max_mw for supply in supplies], (-1, 1, 1))
        for index, rates in self._availability_rates().items():
            upper[index] *= (available := columns[supplies[index].availability] * grown(rates))
            if supplies[index].kind == "feed_in":
                sold[index] = supplies[index].min_mw * available
        upper = np.ascontiguousarray(np.moveaxis(upper, 0, 2))
        lower = np.minimum([supply.min_mw for supply in supplies], upper)
        for index, most in sold.items():
            lower[:, :, index] = most
        return lower, upper

    def given_renewables_mw(self) -> Floats:
        """Return what the renewable plants whose size is given could supply together, by scenario and step."""
        new = [each.supply for each in self.study.plants if not each.min_mw]
        rows = [row for row, each in enumerate(self.study.supplies) if each.kind == "renewable" and row not in new]
        return self.output_range_mw()[1][:, :, rows].sum(axis=2)

    def net_demand_per_unit(self) -> dict[str | None, float]:
        """Return the MW of demand less renewables in the first scenario, per unit of each column. None stands for 1."""
        study, found = self.study, defaultdict[str | None, float](float)
        growth = float(self._compound([future.demand_growth for future in study.futures])[0, 0])
        for demand in study.demands:
            found[demand.column] += demand.mw * growth
        for index, rates in self._availability_rates().items():
            supply = study.supplies[index]
            found[supply.availability] -= supply.max_mw * float(self._compound(rates)[0, 0])
        return dict(found)

    def unmet_demand_mw(self) -> Floats:
        """Return the demand less what those plants could supply, in the first scenario's year, by day and step."""
        series = replace(self.take(slice(1)), day=np.zeros(1, dtype=np.intp), length=len(self.days.labels))
        return (series.demand_mw().sum(axis=2) - series.given_renewables_mw()).reshape(-1, self.days.steps)

    def cost_factor(self) -> Floats:
        """What fuel or market prices have grown by, per supply; of shape (scenario, 1, supply)."""
        years, supplies = self.study.life.years, self.study.supplies
        factors = cache(lambda growth: growth_factors(growth, years))
        grown = np.array([[factors(_price_growth(each, future)) for each in supplies] for future in self.study.futures])
        return self.blended(grown)[self.future, None, :, self.year]

    def series_price(self) -> Floats:
        """The part of each supply's cost per MWh that comes from a column, before growth."""
        price = np.zeros((len(self), self.steps, len(self.study.supplies)))
        for index, supply in enumerate(self.study.supplies):
            if supply.price is not None:
                price[:, :, index] = self.column(supply.price)
        return price

    def reserve_price(self, reserve: Reserve) -> Floats:
        """Return it per MW and hour, by scenario and step."""
        price = self.column(reserve.price) if isinstance(reserve.price, str) else reserve.price
        return np.broadcast_to(price / reserve.paid_hours * self.reserve_factor(reserve), (len(self), self.steps))

    def reserve_factor(self, reserve: Reserve) -> Floats:
        """Return what the reserve's price has grown by, with a row for each scenario."""
        return self._compound([_either(future.reserve_price_growth, reserve.growth) for future in self.study.futures])

    def _availability_rates(self) -> dict[int, tuple[Growth, ...]]:
        """Return the growth in each future of the supplies that follow a column, by their positions."""
        return {
            index: tuple(_either(future.renewable_growth, supply.growth) for future in self.study.futures)
            for index, supply in enumerate(self.study.supplies)
            if supply.availability is not None
        }

    def _columns(self, names: Iterable[str | None]) -> dict[str | None, Floats | float]:
        """Return each of these columns by scenario and step. None stands for 1."""
        return {name: 1.0 if name is None else self.column(name) for name in set(names)}

    def _compound(self, growth_by_future: Sequence[Growth]) -> Floats:
        grown = np.array([growth_factors(each, self.study.life.years) for each in growth_by_future])
        return self.blended(grown)[self.future, self.year, None]


def _either(growth: Growth | None, default: Growth) -> Growth:
    return default if growth is None else growth


def _price_growth(supply: Supply, future: Future) -> Growth:
    if supply.kind == "feed_in":
        return 0.0
    return _either(future.market_price_growth, supply.growth) if supply.kind == "market" else future.fuel_price_growth
