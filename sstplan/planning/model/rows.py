"""The words in which a feature tells the model what it needs in each step: nodes, rows, meters and services."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from sstplan.arrays import Floats
from sstplan.grid.network import BusId
from sstplan.study.planning.scenarios import Scenarios
from sstplan.study.planning.study import Study

Node = tuple[object, ...]
"""The name of a node beyond the buses' active power. It starts with its sort."""
REACTIVE, CONNECTION, UPGRADE, FEED_IN, METER = "reactive", "connection", "upgrade", "feed-in", "meter"


class Row(NamedTuple):
    """`lower <= on_flows . flows + on_nodes . injections <= upper`. Flows are numbered as in `Flows.lines`."""

    label: str
    on_flows: Mapping[int, float]
    on_nodes: Mapping[Node, float]
    lower: float
    upper: float
    always: bool = False
    """Unwatched, it could leave a subproblem without an optimum."""


class Meter(NamedTuple):
    """A weighted sum of supplies' output, which a policy can total over a period. Results give it by its name."""

    name: str
    weights: Mapping[int, float]
    """The weight of each supply, by its position."""

    @property
    def scale(self) -> float:
        return max(map(abs, self.weights.values()))

    def own_supply(self, study: Study) -> int | None:
        """Return the market's supply if it reads only that. Any other meter needs a node and an offer of its own."""
        (supply, weight), *others = self.weights.items()
        return supply if not others and weight > 0 and study.supplies[supply].kind == "market" else None

    def reading(self, output: Floats) -> Floats:
        """Return what it reads, given the supplies' output along the last axis."""
        return output[..., list(self.weights)] @ list(self.weights.values())


class Service(NamedTuple):
    """Something that units provide beside energy. Its entry in `Equations.sold` and its income have its name."""

    name: str
    nodes: Mapping[BusId, Node]
    """Where a unit at each bus provides it."""
    limit: Row
    """The range for all units together."""
    price: Callable[[Scenarios], Floats] | None = None
    """If it is paid for: what an hour of it earns, by scenario and step."""
    growth: Callable[[Scenarios], Floats] | None = None
    """If it is paid for: what that price has grown by, with a row for each scenario."""
    need: Callable[[Scenarios], Floats] | None = None
    """If it is required: how much, by scenario and step. It then has one node, and the baseline ignores it."""
