"""Offers that are paid for by their highest output: imports under a demand charge, and the use of a branch's upgrade.

A *peak* is a joint variable that caps one offer in some steps. A ratchet makes one peak at least a share of another.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sstplan.arrays import Floats, Ints
from sstplan.study.planning.scenarios import Scenarios
from sstplan.study.tariff import DemandCharge


class Cap(NamedTuple):
    """In each step an offer is at most the peak `peak[scenario, by_step]`."""

    offer: int
    by_step: Ints
    peak: Ints

    @property
    def of_step(self) -> Ints:
        return self.peak[:, self.by_step]


@dataclass(frozen=True, eq=False)
class Peaks:
    caps: tuple[Cap, ...]
    cost: Floats
    """Per MW, on an average day."""
    least: Floats
    most: Floats
    ratchets: Floats
    """Rows of a billed peak, a share, and the metered peak of which it is at least that share."""
    upgrades: Ints
    """The peak of each upgrade that is still to be decided."""

    @property
    def offers(self) -> list[int]:
        return sorted({cap.offer for cap in self.caps})

    def sizes(self, output: Floats) -> Floats:
        """The least peaks that allow these outputs."""
        sizes = self.least.copy()
        for cap in self.caps:
            np.maximum.at(sizes, cap.of_step, output[:, :, cap.offer])
        billed, share, metered = self.ratchets.T
        np.maximum.at(sizes, billed.astype(int), share * sizes[metered.astype(int)])
        return sizes

    def least_cost(self, earned: Sequence[Floats]) -> float:
        """Return a bound on the billed peaks' cost, less what each cap earns on an average day per MW in each step.

        Upgrades are left out. They serve other scenarios too, so the caller must count them once for all.
        """
        cost = self.cost.copy()
        for cap, price in zip(self.caps, earned, strict=True):
            cost -= np.bincount(cap.of_step.ravel(), price.ravel(), len(cost))
        if len(self.ratchets):  # Any multipliers give a bound. The solver only finds good ones.
            from scipy.optimize import linprog

            (billed, share, metered), row = self.ratchets.T, np.tile(np.arange(len(self.ratchets)), 2)
            columns, scale = np.append(billed, metered).astype(int), np.abs(self.cost).max() or 1.0
            rows = sparse.csr_array((np.append(-np.ones(len(share)), share), (row, columns)), (len(share), len(cost)))
            solved = linprog(cost / scale, rows, 0 * share, bounds=np.column_stack([self.least, self.most]))
            cost += rows.T @ np.maximum(-scale * solved.ineqlin.marginals, 0) if solved.success else 0
        return float(np.delete(np.minimum(cost * self.least, cost * self.most), self.upgrades).sum())


def peaks_of(scenarios: Scenarios, purchases: dict[int, int], upgrades: dict[int, int], upper: Floats) -> Peaks:
    """`purchases` and `upgrades` give the offer of a supply and of an upgrade. `upper` is each offer's most."""
    study, caps, ratchets = scenarios.study, list[Cap](), [np.zeros((0, 3))]
    cost, least, most = list[float](), list[float](), list[float]()

    def add(offer: int, prices: Floats, floors: Floats | float = 0.0) -> Ints:
        cost.extend(prices.ravel())
        least.extend(np.broadcast_to(np.minimum(floors, upper[offer]), prices.shape).ravel())
        most.extend([upper[offer]] * prices.size)
        return np.arange(len(cost) - prices.size, len(cost)).reshape(prices.shape)

    always = np.zeros(scenarios.steps, dtype=np.intp)
    for number, offer in upgrades.items():
        peak = add(offer, np.array([study.upgrades[number].cost_per_mw * study.capital_per_day]))
        caps.append(Cap(offer, always, np.tile(peak, (len(scenarios), 1))))
    decided = np.arange(len(cost))
    for charge in _packed(study.demand_charges):
        offer, period = purchases[charge.supply], scenarios.laid_out(charge.period)[0]
        periods, by_step = np.unique(period, return_inverse=True)
        per_mw = np.append(charge.price_per_mw, 0.0)[periods]
        weight = scenarios.cost_factor()[:, :, charge.supply] * scenarios.probability[:, None] / scenarios.length
        floors = np.append(charge.floors, 0.0)[periods]
        share = np.pad(charge.ratchet, (0, 1))[np.ix_(periods, periods)]
        metered = add(offer, weight * per_mw * (not share.any()), floors)
        caps.append(Cap(offer, by_step, metered))
        if share.any():
            billed = add(offer, weight * per_mw, floors)
            bill, meter = np.nonzero(share := np.maximum(share, np.eye(len(share))))
            columns = np.broadcast_arrays(billed[:, bill], share[bill, meter], metered[:, meter])
            ratchets.append(np.stack(columns, axis=2).reshape(-1, 3))
    return Peaks(tuple(caps), np.array(cost), np.array(least), np.array(most), np.vstack(ratchets), decided)


def _packed(charges: Sequence[DemandCharge]) -> list[DemandCharge]:
    """Charges whose hours never meet become one, since each costs the solver a row in every step."""
    packed: list[DemandCharge] = []
    for charge in charges:
        for row, other in enumerate(packed):
            if other.supply == charge.supply and not ((other.period >= 0) & (charge.period >= 0)).any():
                packed[row] = replace(
                    other,
                    period=np.where(charge.period >= 0, charge.period + len(other.month), other.period),
                    price_per_mw=np.append(other.price_per_mw, charge.price_per_mw),
                    month=other.month + charge.month,
                    ratchet=sparse.block_diag([other.ratchet, charge.ratchet]).toarray(),
                    floor_mw=np.append(other.floors, charge.floors),
                )
                break
        else:
            packed.append(charge)
    return packed


def demand_bills(scenarios: Scenarios, charge: DemandCharge, imported: Floats) -> tuple[Floats, Floats]:
    """By scenario and billing period: the metered peak, and what it costs. `imported` is by scenario and step."""
    period, peaks = scenarios.laid_out(charge.period)[0], np.zeros((len(scenarios), len(charge.month) + 1))
    np.maximum.at(peaks.T, period, imported.T)
    return peaks[:, :-1], charge.billed(peaks[:, :-1]) * scenarios.cost_factor()[:, :, charge.supply]
