"""Storage that comes with the network. Each store is three offers, its discharge, its charge and its content.

One link ties them: `content = keep * content before + hours * (charge * efficiency - discharge / efficiency)`.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from sstplan.arrays import Floats, Ints
from sstplan.grid.network import Store


class Stores:
    def __init__(self, stores: Sequence[Store], offers: Ints, hours: float) -> None:
        self.offers = offers.reshape(-1, 3)
        terms = [(hours / each.discharge_efficiency, -hours * each.charge_efficiency, 1.0) for each in stores]
        self.link: Floats = np.reshape(terms, (-1, 3))
        """The coefficient of each offer."""
        self.keep: Floats = np.array([(1 - each.loss_per_hour) ** hours for each in stores])

    def __len__(self) -> int:
        return len(self.offers)

    def tolls(self, slope: Floats, upper: Floats) -> Floats:
        """What to add to the cost of their offers, by scenario, step, store and offer, in place of the links.

        Any multipliers of the links give a bound. The solver only finds good ones.
        """
        from scipy.optimize import linprog

        cost = slope[:, :, self.offers]
        row = np.arange(cost.size // 3).reshape(cost.shape[:3])
        places = (
            np.append(row.ravel().repeat(3), np.roll(row, -1, axis=1)),
            np.append(np.arange(cost.size), 3 * row + 2),
        )
        values = np.append(np.broadcast_to(self.link, cost.shape), np.broadcast_to(-self.keep, row.shape))
        links, most = sparse.csr_array((values, places), (row.size, cost.size)), upper[:, :, self.offers].ravel()
        solved = linprog(cost.ravel(), A_eq=links, b_eq=np.zeros(row.size), bounds=np.column_stack([0 * most, most]))
        return -(links.T @ solved.eqlin.marginals).reshape(cost.shape) if solved.success else 0 * cost
