"""The network's constraints: linear functions of the active and reactive injections, each kept within a range.

The first are the lines' flows. Every other is stated on those flows, which are linear in the active injections, and on
the reactive injections. The search treats all alike, and watches each only in the steps where it may bind.

Injections and prices are by *node*: the active power of each bus and then, if any constraint needs it, the reactive.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sstplan.arrays import Floats
from sstplan.grid.flows import Flows
from sstplan.study.planning.study import Study


@dataclass(frozen=True, eq=False)
class Rows:
    """`lower <= on_flows @ flows + on_reactive @ reactive injections <= upper`, in MW and Mvar."""

    labels: Sequence[str]
    on_flows: sparse.csr_array
    on_reactive: sparse.csr_array
    lower: Floats
    upper: Floats


def further_rows(study: Study, flows: Flows) -> list[Rows]:
    """What a study asks beyond the lines' own limits. A new kind of constraint is added here."""
    return []


class Constraints:
    def __init__(self, study: Study, flows: Flows) -> None:
        self.flows, self.buses, self.lines = flows, len(flows.island), len(flows.lines)
        parts = further_rows(study, flows)
        self.labels = [label for rows in parts for label in rows.labels]
        """Of those beyond the lines."""
        self.on_flows, self.on_reactive = sparse.csr_array((0, self.lines)), sparse.csr_array((0, self.buses))
        self.lower, self.upper = flows.lower_mw, flows.upper_mw
        for rows in parts:  # Scaled to be like flows, so that one tolerance serves all.
            largest = abs(sparse.hstack([rows.on_flows, rows.on_reactive])).max(axis=1).toarray().ravel()
            scale = sparse.diags_array(1 / largest)
            self.on_flows = sparse.vstack([self.on_flows, scale @ rows.on_flows], format="csr")
            self.on_reactive = sparse.vstack([self.on_reactive, scale @ rows.on_reactive], format="csr")
            self.lower, self.upper = (
                np.append(self.lower, scale @ rows.lower),
                np.append(self.upper, scale @ rows.upper),
            )
        self.further, self.reactive = self.on_flows.shape[0], bool(self.on_reactive.nnz)
        self.nodes = self.buses * (1 + self.reactive)
        self.unloaded: Floats = np.append(flows.unloaded_mw, self.on_flows @ flows.unloaded_mw)

    def change(self, injection: Floats) -> Floats:
        """How injections move each constraint's level, with each island's reference bus taking the balance."""
        flow = self.flows.change(injection[..., : self.buses])
        if not self.further:
            return flow
        further = _times(flow, self.on_flows.T)
        if self.reactive:
            further += _times(injection[..., self.buses :], self.on_reactive.T)
        return np.concatenate([flow, further], axis=-1)

    def level(self, injection: Floats) -> Floats:
        return self.change(injection) + self.unloaded

    def prices(self, island_price: Floats, constraint_price: Floats) -> Floats:
        """Nodal prices, from each island's price at its reference and the marginal cost of each constraint's level."""
        line_price, further = constraint_price[..., : self.lines], constraint_price[..., self.lines :]
        if not self.further:
            return self.flows.prices(island_price, line_price)
        active = self.flows.prices(island_price, line_price + _times(further, self.on_flows))
        return np.concatenate([active, -_times(further, self.on_reactive)], axis=-1) if self.reactive else active


def _times(values: Floats, matrix: sparse.sparray) -> Floats:
    rows = int(np.prod(values.shape[:-1]))
    return np.asarray(values.reshape(rows, matrix.shape[0]) @ matrix).reshape(*values.shape[:-1], matrix.shape[1])
