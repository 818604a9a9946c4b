"""Stating rows over a period. A policy writes those of one year, and they are laid over all scenarios here."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sstplan.arrays import Floats, Ints
from sstplan.planning.model.forms import Form, sum_of
from sstplan.planning.model.periods import Cap, Payment, PeriodRow, Periods, Total
from sstplan.study.planning.scenarios import Scenarios


class MeteredOffer(NamedTuple):
    """The offer whose output, times `scale`, is what a meter reads; and the range of that output."""

    offer: int
    scale: float
    lower: float
    upper: float


class _Variables:
    """The joint variables of all years, and the rows on them."""

    def __init__(self) -> None:
        self.base: list[float] = []
        self.least: list[float] = []
        self.most: list[float] = []
        self.rows: list[PeriodRow] = []
        self.payments: list[Payment] = []

    def add(self, base: float, least: float, most: float) -> int:
        self.base.append(base)
        self.least.append(least)
        self.most.append(most)
        return len(self.base) - 1


class YearRows:
    """What a policy can say of one year of one future. Its arrays are by day and step of the whole series.

    The scenarios may be only a few days of that year, as in a replay. What the other days add is then a constant.
    """

    def __init__(
        self,
        scenarios: Scenarios,
        rows: Ints,
        supplies: Mapping[int, MeteredOffer],
        meters: Mapping[str, MeteredOffer],
        variables: _Variables,
    ) -> None:
        self.scenarios = scenarios.take(rows)
        self.study = scenarios.study
        self.caps: list[Cap] = []
        self.sums: list[Total] = []
        self._rows = rows
        self._supplies = supplies
        self._meters = meters
        self._variables = variables

    def peaks(self, supply: int, period: Ints, floors: Floats) -> list[Form]:
        """Return a market supply's highest output in each period, which is at least that period's floor.

        Steps of period -1 count in none.
        """
        offer, _, _, upper = self._supplies[supply]
        present, by_step = np.unique(self.scenarios.laid_out(period)[0], return_inverse=True)
        lowest = np.minimum(np.append(floors, 0.0), upper).tolist()
        variables = {each: self._variables.add(lowest[each], lowest[each], upper) for each in present.tolist()}
        self.caps.append(Cap(offer, by_step, np.tile(list(variables.values()), (len(self._rows), 1))))
        return [
            Form(0.0, {variables[each]: 1.0}) if each in variables else Form(lowest[each])
            for each in range(len(floors))
        ]

    def totals(self, weights: Mapping[str, Floats], period: Ints, count: int) -> list[Form]:
        """Return, for each of so many periods, the sum over its steps of these meters' readings times their weights.

        Unless the days are linked, each must run through the same periods.
        """
        scenarios, days = self.scenarios, len(period)
        day = scenarios.day[:, None] + np.arange(scenarios.length)
        once = (day < days).repeat(scenarios.days.steps, axis=1)  # A look ahead past the series' end is next year.
        own = scenarios.laid_out(period)
        outside, reach, least, most = np.zeros((4, count))
        terms = {}
        for name, weight in weights.items():
            offer, scale, lower, upper = self._meters[name]
            if scenarios.elsewhere is not None:
                read = weight * scenarios.elsewhere[name] * ~np.isin(np.arange(days), day)[:, None]
                outside += np.bincount(period.ravel(), read.ravel(), count)
            if lower < upper:
                terms[offer] = laid = scale * scenarios.laid_out(weight) * once
                ends = np.abs(laid), np.minimum(laid * lower, laid * upper), np.maximum(laid * lower, laid * upper)
                for total, values in zip((reach, least, most), ends, strict=True):
                    total += np.bincount(own.ravel(), values.ravel(), count)
        forms, live = list(map(Form, outside.tolist())), np.flatnonzero(reach)
        if len(live):
            variables = [self._variables.add(0.0, least[each] / reach[each], most[each] / reach[each]) for each in live]
            for each, variable in zip(live, variables, strict=True):
                forms[each] += Form(0.0, {variable: float(reach[each])})
            scaled = {offer: laid / np.where(reach, reach, 1)[own] for offer, laid in terms.items()}
            by_step = np.minimum(live.searchsorted(own[0]), len(live) - 1)
            self.sums.append(Total(scaled, by_step, np.tile(variables, (len(self._rows), 1))))
        return forms

    def greatest(self, *forms: Form) -> Form:
        """Return the greatest of these forms. Whatever is paid must not fall as it rises."""
        constants = [each.constant for each in forms if not each.terms]
        forms = (*(each for each in forms if each.terms), *([Form(max(constants))] if constants else []))
        if len(forms) == 1:
            return forms[0]
        variables, unit = self._variables, max(abs(value) for each in forms for value in each.terms.values())
        scaled = [each * (1 / unit) for each in forms]
        least, most = np.max([each.extremes(variables.least, variables.most) for each in scaled], axis=0).tolist()
        variable = variables.add(least, least, most)
        variables.rows += [PeriodRow(each, variable) for each in scaled]
        return Form(0.0, {variable: unit})

    def at_most(self, form: Form, limit: float) -> None:
        if form.terms:
            self._variables.rows.append(PeriodRow((form - limit) * (1 / max(map(abs, form.terms.values()))), None))

    def pay(self, part: str, amount: Form) -> None:
        """Add a cost of the whole series to the part of this name. The year must be one scenario."""
        self._variables.payments.append(Payment(part, self._rows, amount * (1 / self.scenarios.length)))


def periods_of(
    scenarios: Scenarios,
    sized: Sequence[tuple[int, Floats | None]],
    supplies: Mapping[int, MeteredOffer],
    meters: Mapping[str, MeteredOffer],
    policies: Sequence[Callable[[YearRows], None]],
) -> Periods:
    """Return the open sizes and the policies' rows. `sized` has each expansion's offer, and its output per MW."""
    study, variables, sizes, costs = scenarios.study, _Variables(), list[Cap](), list[Form]()
    for expansion, (offer, share) in zip(study.expansions, sized, strict=True):
        if not (expansion.built or scenarios.independent):
            size = variables.add(expansion.min_mw, expansion.min_mw, expansion.max_mw)
            sizes.append(
                Cap(offer, np.zeros(scenarios.steps, dtype=np.intp), np.full((len(scenarios), 1), size), share)
            )
            costs.append(Form(0.0, {size: expansion.daily_cost_per_mw(study.finance)}))
    years = [] if scenarios.independent else scenarios.years()
    stated = [YearRows(scenarios, rows, supplies, meters, variables) for rows in years]
    for year in stated:
        for add_rows in policies:
            add_rows(year)
    total = sum_of([*costs, *(form * scenarios.probability[rows].sum() for _, rows, form in variables.payments)])
    return Periods(
        tuple(sizes),
        tuple(map(_joined_caps, zip(*(year.caps for year in stated), strict=True))),
        tuple(map(_joined_totals, zip(*(year.sums for year in stated), strict=True))),
        tuple(variables.rows),
        tuple(variables.payments),
        np.array([total.terms.get(each, 0.0) for each in range(len(variables.base))]),
        total.constant,
        *map(np.array, (variables.base, variables.least, variables.most)),
    )


def _joined_caps(years: Sequence[Cap]) -> Cap:
    return years[0]._replace(variable=np.vstack([each.variable for each in years]))


def _joined_totals(years: Sequence[Total]) -> Total:
    weights = {offer: np.vstack([each.weights[offer] for each in years]) for offer in years[0].weights}
    return Total(weights, years[0].by_step, np.vstack([each.variable for each in years]))
