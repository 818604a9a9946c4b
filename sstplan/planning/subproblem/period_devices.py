"""The offers that have an open size or a row over a period, as devices of a staged program in the market's units."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from sstplan.arrays import Floats
from sstplan.planning.model.periods import Cap
from sstplan.planning.subproblem.market import UNITS_PER_SYSTEM, Market
from sstplan.planning.subproblem.solution import Clearing
from sstplan.solvers.staged.program import Device, DeviceSolution, Joining, Place, Stencil, Term

START_ROOM = 0.2 * UNITS_PER_SYSTEM
"""A cap starts within this many units of power above the output that it is started from."""


class PeriodDevices:
    """Each device has one variable, which is its offer's output. Under a cap with a share, it is that over the share.

    So a solar plant's variable keeps an interior at night, when its output has none.
    """

    def __init__(self, market: Market, joining: Joining, near: Clearing) -> None:
        self.market = market
        self.periods = periods = market.system.periods
        self.near = near
        least, most = periods.least / market.power_unit, periods.most / market.power_unit
        capping = np.unique([each for cap in periods.caps for each in cap.variable.ravel().tolist()]).astype(np.intp)
        room = np.minimum(most - least, START_ROOM)[capping]
        self.start = periods.values(near.output) / market.power_unit
        self.start[capping] = np.clip(
            self.start[capping] + room / 2, least[capping] + room / 2, most[capping] - room / 4
        )
        self.variables = joining.variables(periods.cost * market.power_unit / market.money_unit, self.start)
        for variable, low, high in zip(self.variables[capping].tolist(), least[capping], most[capping], strict=True):
            joining.row({variable: 1.0}, high, exact=low >= high)
            if 0 < low < high:
                joining.row({variable: -1.0}, -low)
        multipliers, marginal = (each * market.power_unit / market.money_unit for each in periods.even_multipliers())
        for row, multiplier in zip(periods.rows, multipliers.tolist(), strict=True):
            terms = {int(self.variables[each]): value for each, value in row.terms.items()}
            number = joining.row(terms, -row.form.constant / market.power_unit)
            joining.prices |= {number: multiplier} if multiplier else {}
        self.row_of = np.zeros(len(self.variables), dtype=np.intp)
        """The joint row that makes each total's variable equal its sum."""
        for each in (each for total in periods.totals for each in np.unique(total.variable).tolist()):
            self.row_of[each] = joining.row({int(self.variables[each]): -1.0}, exact=True)
            joining.prices[int(self.row_of[each])] = marginal[each]

    def _caps(self, offer: int) -> list[Cap]:
        return [cap for cap in self.periods.caps if cap.offer == offer]

    def _share(self, offer: int) -> Floats | None:
        return next((cap.share for cap in self._caps(offer)), None)

    def devices(self, one: Callable[[], Place]) -> Iterator[tuple[Device, Floats, float]]:
        """Yield each offer's device, its values to start from, and their scale. `one` gives a size of 1."""
        market, offers = self.market, self.market.system.offers
        for offer in self.periods.offers:
            caps, share = self._caps(offer), self._share(offer)
            totals = [each for each in self.periods.totals if offer in each.weights]
            cost = offers.price[:, :, offer] * market.weight[:, None] / market.price_unit
            near = self.near.output[:, :, offer] / market.power_unit
            if caps:
                limits = [Term(0, 0, -1.0)]
                limits += [
                    term for row in range(1, len(caps) + 1) for term in (Term(row, 0, 1.0), Term(row, row, -1.0))
                ]
                sizes = [Place(cap.by_step, self.variables[cap.variable]) for cap in caps]
                reach = np.min([self.start[cap.of_step] for cap in caps], axis=0)
                start, scale = np.clip(near if share is None else reach, 0.1 * reach, 0.9 * reach), float(reach.mean())
            else:
                low, high = (float(each[0, 0, offer]) / market.power_unit for each in (offers.lower, offers.upper))
                limits = [Term(0, 0, -1.0), Term(0, 1, low), Term(1, 0, 1.0), Term(1, 1, -high)]
                sizes, scale = [one()], min(high - low, UNITS_PER_SYSTEM)
                start = np.clip(near, low + 0.1 * scale, high - 0.1 * scale)
            profiles = [each.weights[offer] for each in totals] + ([] if share is None else [share])
            injection = Term(0, 0, 1.0, None if share is None else len(totals))
            sums = tuple(Term(row, 0, 1.0, row) for row in range(len(totals)))
            device = Device(
                Stencil(1, tuple(limits), (), (), sums, (injection,)),
                np.reshape(profiles, (-1, *cost.shape)),
                (cost if share is None else cost * share)[None],
                sizes,
                [Place(each.by_step, self.row_of[each.variable]) for each in totals],
                int(offers.port[offer]),
            )
            yield device, start[None], scale

    def output(self, solved: Sequence[DeviceSolution]) -> list[Floats]:
        """Return each offer's output by scenario and step, given its device's solution."""
        shares = map(self._share, self.periods.offers)
        return [each.values[0] * (1 if share is None else share) for each, share in zip(solved, shares, strict=True)]

    def prices(self, solved: Sequence[DeviceSolution], joint_prices: Floats) -> Floats:
        """Return the multiplier of each peak in each step, and then that of each total, spread over its steps."""
        periods, weight = self.periods, self.market.weight[:, None]
        prices = np.zeros((len(weight), self.market.system.steps, len(periods.priced)))
        for column, each in enumerate(periods.priced):
            if isinstance(each, Cap):
                row = 1 + [cap is each for cap in self._caps(each.offer)].index(True)
                prices[:, :, column] = np.maximum(solved[periods.offers.index(each.offer)].limits[row], 0)
            else:
                hours = np.bincount(each.of_step.ravel(), np.broadcast_to(weight, each.of_step.shape).ravel())
                prices[:, :, column] = joint_prices[self.row_of[each.of_step]] * weight / hours[each.of_step]
        return prices
