"""DC power flow as a linear map from injections to branch flows, and its transpose from congestion to prices."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from sstplan.arrays import Floats, Ints
from sstplan.errors import InputError, listing
from sstplan.grid.network import Branch, Network
from sstplan.grid.sparse_solve import Factors
from sstplan.grid.topology import islands

LEAST_PIVOT = 0.01
"""Of a column's largest entry. Keeping to the diagonal makes the factors half as large, and a third as deep."""
MOST_DENSE_ENTRIES = 2_000_000


def flow_range_mw(branch: Branch, base_mva: float, added_mw: float = 0.0) -> tuple[float, float]:
    """The flows that a branch's rating and angle limits allow; empty if the lower end is above the upper."""
    reactance = branch.x * branch.tap / base_mva
    if reactance:
        low, high = sorted((angle - branch.shift) / reactance for angle in (branch.angle_min, branch.angle_max))
    else:
        high = math.inf if branch.angle_min <= branch.shift <= branch.angle_max else -math.inf
        low = -high
    return max(low, -branch.rate_mw - added_mw), min(high, branch.rate_mw + added_mw)


@dataclass(frozen=True, eq=False)
class Laws:
    """Kirchhoff's laws: `incidence.T @ flow = injection` and `reactance * flow = incidence @ angle - shift`."""

    incidence: sparse.csr_array
    reactance: Floats
    """Radians per MW."""
    shift: Floats


class Flows:
    """Flows on the network's lines: the branches whose flow follows from the injections.

    A branch that closes a loop of zero reactance is no such line, because any flow can circulate in that loop. It is
    listed in `free_branches`, to be treated as controllable. Arrays have the bus or line as their last axis.
    """

    def __init__(self, network: Network) -> None:
        self.free_branches = _loop_closers(network)
        self.lines: Ints = np.setdiff1d(np.arange(len(network.branches)), self.free_branches)
        branches = [network.branches[line] for line in self.lines]
        parts = [[network.index[bus] for bus in part] for part in islands(network)]
        self.references: Ints = np.array([part[0] for part in parts])
        self.island: Ints = np.empty(len(network.buses), dtype=np.intp)
        for number, part in enumerate(parts):
            self.island[part] = number
        self.others: Ints = np.setdiff1d(np.arange(len(network.buses)), self.references)
        ends = [network.index[bus] for branch in branches for bus in (branch.from_bus, branch.to_bus)]
        rows, signs = np.arange(len(ends)) // 2, np.tile([1.0, -1.0], len(branches))
        self.laws = Laws(
            sparse.csr_array((signs, (rows, ends)), shape=(len(branches), len(network.buses))),
            np.array([branch.x * branch.tap / network.base_mva for branch in branches]),
            np.array([branch.shift for branch in branches]),
        )
        self.lower_mw, self.upper_mw = np.array([flow_range_mw(b, network.base_mva) for b in branches]).reshape(-1, 2).T
        self._dense: Floats | None = None
        self.unloaded_mw: Floats = np.zeros(len(branches))
        if branches:
            self._factorise(network)
        if len(branches) * len(network.buses) <= MOST_DENSE_ENTRIES:
            self._dense = self.change(np.eye(len(network.buses))) if branches else np.zeros((len(network.buses), 0))

    def _factorise(self, network: Network) -> None:
        scale = float(np.abs(self.laws.reactance).mean()) or 1.0
        reduced = self.laws.incidence[:, self.others]
        system = sparse.block_array([[sparse.diags_array(-self.laws.reactance / scale), reduced], [reduced.T, None]])
        try:
            self._lu = splu(system.tocsc(), "MMD_AT_PLUS_A", LEAST_PIVOT, options={"SymmetricMode": True})
            singular = np.abs(self._lu.U.diagonal()).min() < 1e-12
        except RuntimeError:
            singular = True
        if singular:
            negative = listing(branch.label for branch in network.branches if branch.x * branch.tap < 0)
            raise InputError(
                f"{network.source}: reactances cancel around a loop ({negative}), so the flows are not determined. "
                "Change one of them."
            )
        right = np.concatenate([self.laws.shift / scale, np.zeros(len(self.others))])
        self.unloaded_mw = self._lu.solve(right)[: len(self.lines)]

    @cached_property
    def _factors(self) -> Factors:
        return Factors(self._lu)

    @property
    def _equations(self) -> list[Ints]:
        """Those of the lines, and those of the buses."""
        return np.split(np.arange(len(self.lines) + len(self.others)), [len(self.lines)])

    def change(self, injection: Floats) -> Floats:
        """The flows that injections cause, with each island's reference bus taking the balance."""
        flat = injection.reshape(-1, len(self.island))
        if self._dense is not None:
            flow = flat @ self._dense
        else:
            flow = self._factors.solve(flat[:, self.others], *self._equations[::-1])
        return flow.reshape(*injection.shape[:-1], len(self.lines))

    def flow(self, injection: Floats) -> Floats:
        return self.change(injection) + self.unloaded_mw

    def prices(self, island_price: Floats, line_price: Floats) -> Floats:
        """Nodal prices from each island's price at its reference and the marginal cost of each line's flow."""
        price = island_price[..., self.island]
        if self._dense is not None:
            return price - line_price @ self._dense.T
        flat = line_price.reshape(-1, len(self.lines))
        price[..., self.others] -= self._factors.solve(flat, *self._equations).reshape(*price.shape[:-1], -1)
        return price


@lru_cache(maxsize=2)
def flows_of(network: Network) -> Flows:
    return Flows(network)


def _loop_closers(network: Network) -> Ints:
    shorts = [(row, branch) for row, branch in enumerate(network.branches) if branch.x == 0]
    if not shorts:
        return np.empty(0, dtype=np.intp)
    from networkx.utils import UnionFind

    joined, closers = UnionFind(), []
    for row, branch in shorts:
        if joined[branch.from_bus] == joined[branch.to_bus]:
            closers.append(row)
        joined.union(branch.from_bus, branch.to_bus)
    looped = {joined[network.branches[row].from_bus] for row in closers}
    if shifting := [branch.label for _, branch in shorts if branch.shift and joined[branch.from_bus] in looped]:
        raise InputError(
            f"{network.source}: {listing(shifting)} shifts the phase beside a loop of zero reactance. Give it a "
            "reactance."
        )
    return np.array(closers, dtype=np.intp)
