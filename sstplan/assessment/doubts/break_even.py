"""Where one doubt takes a plan's NPV to zero, from the values that have been replayed."""

from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sstplan.assessment.doubts.catalogue import Doubt

ACCURACY = 0.02
"""A break-even is settled once a value this near to it has been replayed, or two so near on either side."""


class BreakEven(NamedTuple):
    value: float | None
    """None if there is none within the doubt's range, or if it is not settled."""
    pays_at: float | None
    loses_at: float | None
    """These two are the replayed values that come nearest to it on either side, where there are any."""
    next_trial: float | None
    """The value to replay next, unless nothing more can be learned."""


def break_even(doubt: Doubt, npv: Mapping[float, float]) -> BreakEven:
    """Return what these NPVs by value say, going from the study's own value the way that takes the NPV to zero."""
    start, pays = doubt.as_studied, npv[doubt.as_studied] >= 0
    # Lower energy prices harm most plans, but help one that only loses energy.
    as_expected = npv.get(doubt.adverse, -np.inf) <= npv.get(doubt.favourable, np.inf)
    as_expected |= start in (doubt.worst, doubt.best)  # There is then only one way to go.
    limit, behind = (doubt.worst, doubt.best) if pays == as_expected else (doubt.best, doubt.worst)
    outward = sorted(npv, reverse=limit < behind)
    ahead = outward[outward.index(start) :]
    crossing = next(((a, b) for a, b in pairwise(ahead) if (npv[b] >= 0) != pays), None)
    near, far = crossing or (ahead[-1], None)
    pays_at, loses_at = (near, far) if pays else (far, near)
    if far is None and (near == limit or len(outward) < 2):
        return BreakEven(None, pays_at, loses_at, None)
    one, other = crossing or outward[-2:]
    slope = (npv[other] - npv[one]) / (other - one)
    estimate = other - npv[other] / slope if slope else limit
    if far is None and not (slope and min(near, limit) <= estimate <= max(near, limit)):
        return BreakEven(None, pays_at, loses_at, limit)
    # Across a wide bracket the NPV may bend or jump, so only a short chord is trusted.
    nearest = sorted(npv, key=lambda value: abs(value - estimate))[:2]
    local = (npv[nearest[1]] - npv[nearest[0]]) / (nearest[1] - nearest[0])
    close = abs(nearest[0] - estimate) <= ACCURACY and abs(npv[nearest[0]]) <= ACCURACY * min(abs(local), abs(slope))
    if close or abs(other - one) <= ACCURACY:
        return BreakEven(round(estimate, 4), pays_at, loses_at, None)
    if far is not None and abs(nearest[0] - estimate) <= ACCURACY:
        estimate = (near + far) / 2
    return BreakEven(None, pays_at, loses_at, round(estimate, 4))
