"""Ruling out strategies by a cut."""

from sstplan.arrays import Floats, FloatTable, Ints
from sstplan.planning.pricing.kernels.arrays import FAR
from sstplan.solvers.compiled import kernel


@kernel
def narrow(
    features: FloatTable,
    short: Ints,
    alive: Ints,
    bounds: Floats,
    cuts: FloatTable,
    constants: FloatTable,
    enough: float,
    solved: int,
) -> tuple[int, int, float]:
    """Lower the bounds of the strategies `alive`, and move to the front those still above `enough` but for `solved`.

    `cuts` has the rows of each cut in turn. Returns how many those are, the most promising of them, and the
    highest bound of the others.
    """
    count, best, highest, settled = 0, -1, -FAR, -FAR
    for k in range(len(alive)):
        strategy, bound = alive[k], bounds[k]
        for cut in range(len(constants)):
            value, row = constants[cut, short[strategy]], cut * constants.shape[1] + short[strategy]
            for axis in range(features.shape[1]):
                value += cuts[row, axis] * features[strategy, axis]
            bound = min(bound, value)
            if bound <= min(enough, settled):
                break
        if bound <= enough or strategy == solved:
            settled = max(settled, bound)
        else:
            best, highest = (strategy, bound) if bound > highest else (best, highest)
            alive[count], bounds[count], count = strategy, bound, count + 1
    return count, best, settled
