"""The flows after the loss of one branch, with the injections unchanged."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sstplan.arrays import Floats, Ints
from sstplan.grid.flows import flows_of
from sstplan.grid.network import Network


@lru_cache(maxsize=2)
def outage_factors(network: Network, lost: tuple[int, ...]) -> Floats:
    """Lost branch by branch: the share of the former's flow that moves to the latter. None may split an island."""
    flows, every = flows_of(network), np.arange(len(lost))
    factors = np.zeros((len(lost), len(network.branches)))
    factors[:, flows.lines] = flows.change(flows.laws.incidence[flows.lines.searchsorted(lost)].toarray())
    factors /= 1 - factors[every, lost][:, None]
    factors[every, lost] = -1
    return factors


class Worst(NamedTuple):
    """For one loaded branch, in each period."""

    loaded: int
    lost: Ints
    mw: Floats


def worst_flows(network: Network, lost: Sequence[int], flow: Floats, above: Floats) -> Iterator[Worst]:
    """`flow` is by period and branch. Branches that no outage could take above these MW are passed over."""
    factors, peak, outages = outage_factors(network, tuple(lost)), np.abs(flow).max(axis=0), np.array(lost)
    suspect = (peak + np.abs(factors) * peak[outages, None] > above) & (np.abs(factors) > 0)
    for loaded in np.flatnonzero(np.isfinite(above)).tolist():
        rows = np.flatnonzero(suspect[:, loaded] & (outages != loaded))
        if len(rows):
            after = np.abs(flow[:, [loaded]] + flow[:, outages[rows]] * factors[rows, loaded])
            yield Worst(loaded, outages[rows][after.argmax(axis=1)], after.max(axis=1))
