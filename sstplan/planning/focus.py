"""The offers and line limits that a subproblem needs; the rest are held at a bound or left unwatched.

Nothing rests on the focus being right. Holding offers only restricts a plan, a plan that overloads a line is never
accepted, and the bound counts every offer and line. A wrong focus costs a round, in which it is widened.
"""

from dataclasses import dataclass

import numpy as np

from sstplan.arrays import Flags, Floats
from sstplan.planning.operation import Dispatch
from sstplan.planning.system import Kind, System

WATCHED_LOADING = 0.9
PRICE_MARGIN = 0.05
OVERLOAD = 1e-7
"""The share of the system's size by which a flow may pass its limit through rounding."""


@dataclass(frozen=True, eq=False)
class Focus:
    free: Flags
    """Scenario by offer."""
    watched: Flags
    """Scenario by line."""

    @classmethod
    def everything(cls, system: System) -> "Focus":
        scenarios = len(system.weight)
        limited = np.isfinite(system.flows.lower_mw) | np.isfinite(system.flows.upper_mw)
        return cls(np.ones((scenarios, len(system.offers.kind)), dtype=bool), np.tile(limited, (scenarios, 1)))

    @classmethod
    def around(cls, system: System, dispatch: Dispatch) -> "Focus":
        """The offers whose marginal cost comes within a day's range of prices, and the lines near their limit."""
        offers, earned = system.offers, system.offer_prices(dispatch.price)
        low, high = earned.min(axis=1, keepdims=True), earned.max(axis=1, keepdims=True)
        margin = PRICE_MARGIN * np.abs(earned).mean(axis=1, keepdims=True) + 1e-6 * np.abs(earned).mean()
        reached = offers.price + 2 * offers.curvature * offers.lower <= high + margin
        unspent = offers.price + 2 * offers.curvature * offers.upper >= low - margin
        free = (reached & unspent & (offers.lower < offers.upper)).any(axis=1) | (offers.kind >= Kind.DC_LINE)
        lower, upper = system.flows.lower_mw, system.flows.upper_mw
        near = (1 - WATCHED_LOADING) * np.minimum(np.abs(lower), np.abs(upper))
        near[np.isinf(near)] = 0
        return cls(free, ((dispatch.flow >= upper - near) | (dispatch.flow <= lower + near)).any(axis=1))

    def __or__(self, other: "Focus") -> "Focus":
        return Focus(self.free | other.free, self.watched | other.watched)

    def count(self) -> int:
        return int(self.free.sum() + self.watched.sum())

    def widened(self, system: System, dispatch: Dispatch) -> "Focus":
        """With the lines near their limit, and the held offers that these prices would move."""
        around = Focus.around(system, dispatch)
        offers = system.offers
        gain = system.offer_prices(dispatch.price) - offers.price - 2 * offers.curvature * dispatch.output
        room = np.where(gain > 0, offers.upper - dispatch.output, dispatch.output - offers.lower)
        moved = (room > 1e-6 * system.size_mw).any(axis=1) & ~self.free
        # Prices beyond the range of the free offers overstate what is needed, so only lost load waits to be called.
        free = np.where(offers.kind == Kind.LOST_LOAD, moved, moved | (around.free & moved.any(axis=1, keepdims=True)))
        return self | Focus(free, around.watched)


def overloaded(system: System, flow: Floats) -> bool:
    excess = np.maximum(flow - system.flows.upper_mw, system.flows.lower_mw - flow)
    return bool(excess.max(initial=0) > OVERLOAD * system.size_mw)
