"""Branch and bound on the peaks of a site's import: the lower a peak is known to be, the more can be clipped."""

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from sstplan.arrays import Floats
from sstplan.operation.clipping import ClippedRelaxation
from sstplan.solvers.program import Failure

_WORTH_SPLITTING = 0.03
"""The search ends when splitting can close no more than this share of the gap."""
_MOST_BOXES = 40
"""Small problems are left soon to the search over binaries, which solves them exactly."""
_WIDEST = 3
"""Times the gap: the most that the peaks of a lower part may cost beyond the solution's."""


@dataclass(frozen=True, eq=False)
class _Box:
    """An interval for each peak, in MW."""

    low: Floats
    high: Floats
    bound: float
    x: Floats | None = None
    """The relaxation's solution. Until there is one, the bound is that of the box it was split from."""


class PeakSearch:
    def __init__(self, relaxation: ClippedRelaxation, bound: float) -> None:
        self.relaxation = relaxation
        self._boxes = [_Box(0 * relaxation.highest_mw, relaxation.highest_mw, bound)]

    @property
    def bound(self) -> float:
        """The boxes cover every feasible schedule, so none is below the lowest."""
        return min(box.bound for box in self._boxes)

    @property
    def solution(self) -> Floats | None:
        """The relaxed solution of the most promising box that has one."""
        return next((box.x for box in self._boxes if box.x is not None and math.isfinite(box.bound)), None)

    def advance(self, best: float, deadline: float) -> bool:
        """Solve or split the box with the lowest bound, given the best objective known. False if that cannot help."""
        box, seconds = self._boxes[0], deadline - time.monotonic()
        if seconds <= 0 or box.bound >= best:
            return False
        new = self._solved(box, seconds) if box.x is None else self._halves(box, box.x, best)
        if new:
            self._boxes = sorted([*new, *self._boxes[1:]], key=lambda each: each.bound)
        return bool(new)

    def _solved(self, box: _Box, seconds: float) -> list[_Box]:
        answer = self.relaxation.solve(box.low, box.high, seconds)
        if isinstance(answer, Failure):
            return [replace(box, bound=math.inf)] if answer.kind == "infeasible" else []
        return [replace(box, bound=max(box.bound, answer.objective), x=answer.x)]

    def _halves(self, box: _Box, x: Floats, best: float) -> list[_Box]:
        """The solution's powers were clipped for the top of each interval, but it pays only for the peak it has.

        Splitting can add no more to the bound than that difference.
        """
        connection = self.relaxation.connection
        reached = connection.unit_mw * x[self.relaxation.peaks]
        unpaid = connection.cost_per_mw * (box.high - reached)
        if unpaid.sum() <= _WORTH_SPLITTING * (best - box.bound) or len(self._boxes) >= _MOST_BOXES:
            return []
        # A peak that costs far more than the gap is unlikely to be best, so wide intervals are split low.
        share = min(0.5, _WIDEST * (best - box.bound) / unpaid.max())
        chosen, middle = np.arange(len(unpaid)) == unpaid.argmax(), reached + share * (box.high - reached)
        return [
            _Box(box.low, np.where(chosen, middle, box.high), box.bound),
            _Box(np.where(chosen, middle, box.low), box.high, box.bound),
        ]
