"""What ties an offer's steps together: sizes that are open, and rows over a period such as a month or a year.

All of it is stated on *joint variables*, of three sorts. Each is in MW, or is scaled to be like MW.

- One that *caps* an offer in some steps, times a share: the size of a plant or an upgrade, or a month's peak.
- A *total*, which is a weighted sum of offers over some steps: a month's energy, or a year's emissions.
- The *greatest* of some linear forms in earlier variables: a peak with its ratchet, or a bill with its minimum.

Costs are linear in them, and never fall if a cap or a greatest value is raised. So the best values follow from the
offers' output by plain arithmetic.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sstplan.arrays import Floats, Ints
from sstplan.planning.model.forms import Form


class Cap(NamedTuple):
    """A joint variable limits an offer in each step. It is `variable[scenario, by_step]`, times any `share`."""

    offer: int
    by_step: Ints
    variable: Ints
    share: Floats | None = None

    @property
    def of_step(self) -> Ints:
        return self.variable[:, self.by_step]


class Total(NamedTuple):
    """Each step adds these offers' output, times their weights in it, to the variable `variable[scenario, by_step]`."""

    weights: Mapping[int, Floats]
    by_step: Ints
    variable: Ints

    @property
    def of_step(self) -> Ints:
        return self.variable[:, self.by_step]


class PeriodRow(NamedTuple):
    """The form is at most the variable `greatest`, or at most 0 if there is none."""

    form: Form
    greatest: int | None

    @property
    def terms(self) -> Mapping[int, float]:
        return self.form.terms if self.greatest is None else {**self.form.terms, self.greatest: -1.0}


class Payment(NamedTuple):
    """A cost on each day of these scenarios, under the name of its part."""

    part: str
    scenarios: Ints
    form: Form


@dataclass(frozen=True, eq=False)
class Periods:
    sizes: tuple[Cap, ...]
    """The caps of the expansions that are still to be decided. Their variables are the first, in the same order."""
    peaks: tuple[Cap, ...]
    totals: tuple[Total, ...]
    rows: tuple[PeriodRow, ...]
    payments: tuple[Payment, ...]
    cost: Floats
    constant: float
    """These two give the cost of an average day: per unit of each variable, and beside them."""
    base: Floats
    """Each variable's value if the offers give nothing."""
    least: Floats
    most: Floats

    @property
    def caps(self) -> tuple[Cap, ...]:
        return *self.sizes, *self.peaks

    @property
    def priced(self) -> tuple[Cap | Total, ...]:
        """What each column of a clearing's `period_price` belongs to."""
        return *self.peaks, *self.totals

    @cached_property
    def offers(self) -> list[int]:
        """The offers that a cap or a total concerns."""
        return sorted({*(each.offer for each in self.caps), *(offer for each in self.totals for offer in each.weights)})

    def values(self, output: Floats) -> Floats:
        """Return the cheapest values of the variables that allow this output."""
        values = self.base.copy()
        for cap in self.caps:
            used = output[:, :, cap.offer]
            if cap.share is not None:
                used = np.divide(used, cap.share, out=np.zeros(used.shape), where=cap.share > 0)
            np.maximum.at(values, cap.of_step, used)
        for total in self.totals:
            added = np.sum([weight * output[:, :, offer] for offer, weight in total.weights.items()], axis=0)
            values += np.bincount(total.of_step.ravel(), added.ravel(), len(values))
        found = values.tolist()
        for form, greatest in self.rows:
            if greatest is not None:
                found[greatest] = max(found[greatest], form.value(found))
        return np.array(found)

    def even_multipliers(self) -> tuple[Floats, Floats]:
        """Return the rows' multipliers and the variables' marginal costs, if all forms of a greatest value tied."""
        marginal, multipliers = self.cost.copy(), np.zeros(len(self.rows))
        forms = Counter(row.greatest for row in self.rows)
        for number, (form, greatest) in reversed(list(enumerate(self.rows))):
            if greatest is not None:
                multipliers[number] = max(marginal[greatest], 0) / forms[greatest]
                marginal[list(form.terms)] += multipliers[number] * np.array(list(form.terms.values()))
        return multipliers, marginal

    def cost_of(self, output: Floats) -> float:
        """Return what the sizes and payments cost on an average day."""
        return float(self.cost @ self.values(output)) + self.constant

    def paid(self, output: Floats) -> dict[str, Floats]:
        """Return each part of the payments, on a day of each scenario."""
        values, parts = self.values(output).tolist(), dict[str, Floats]()
        for part, scenarios, form in self.payments:
            parts.setdefault(part, np.zeros(len(output)))[scenarios] += form.value(values)
        return parts

    def relaxed(self, price: Floats, weight: Floats) -> tuple[dict[int, Floats], float]:
        """Return what stands in for the peaks and totals at any prices: a toll on each offer's MWh, and a daily cost.

        With those, no dispatch costs more than it really does (weak duality). Sizes are left out. They serve other
        scenarios too, so the caller must count them once for all.
        """
        tolls, cost = self.tolls(price, weight)
        return tolls, self.constant + self._least_cost(cost)

    def tolls(self, price: Floats, weight: Floats) -> tuple[dict[int, Floats], Floats]:
        """Return what these prices add to each offer's MWh, and what they leave of each variable's cost."""
        cost, tolls = self.cost.copy(), dict[int, Floats]()
        for column, each in enumerate(self.priced):
            own = np.broadcast_to(price[:, :, column], each.of_step.shape)
            multiplier = np.bincount(each.of_step.ravel(), (own * weight[:, None]).ravel(), len(cost))
            cost -= multiplier
            if isinstance(each, Cap):
                tolls[each.offer] = tolls.get(each.offer, 0) + own
                continue
            for offer, weights in each.weights.items():
                tolls[offer] = tolls.get(offer, 0) + multiplier[each.of_step] * weights / weight[:, None]
        return tolls, cost

    def _least_cost(self, cost: Floats) -> float:
        """Return a lower bound on this cost of the variables but the sizes. A solver only finds good multipliers."""
        constant = 0.0
        if self.rows:
            from scipy.optimize import linprog

            (rows, constants), scale = (
                self._matrix,
                np.abs(self.cost[len(self.sizes) :]).max() or np.abs(cost).max() or 1,
            )
            solved = linprog(cost / scale, rows, -constants, bounds=np.column_stack([self.least, self.most]))
            multipliers = np.maximum(-scale * solved.ineqlin.marginals, 0) if solved.success else 0 * constants
            cost, constant = cost + rows.T @ multipliers, float(multipliers @ constants)
        return constant + float(np.minimum(cost * self.least, cost * self.most)[len(self.sizes) :].sum())

    @cached_property
    def _matrix(self) -> tuple[sparse.csr_array, Floats]:
        """The rows' coefficients and their constants."""
        entries = [
            (value, row, variable) for row, each in enumerate(self.rows) for variable, value in each.terms.items()
        ]
        values, *places = zip(*entries, strict=True)
        matrix = sparse.csr_array((values, tuple(places)), shape=(len(self.rows), len(self.cost)))
        return matrix, np.array([each.form.constant for each in self.rows])
