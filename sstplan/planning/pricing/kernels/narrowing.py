"""Ruling out strategies by a cut."""

from sstplan.arrays import Floats, FloatTable, Ints
from sstplan.planning.pricing.kernels.arrays import FAR
from sstplan.solvers.compiled import kernel


@kernel
def narrow(
    features: FloatTable, alive: Ints, bounds: Floats, cuts: FloatTable, constants: Floats, enough: float, solved: int
) -> tuple[int, int, float]:
    """Lower the bounds of the strategies `alive`, and move to the front those still above `enough` but for `solved`.

    Returns how many those are, the most promising of them, and the highest bound of the others.
    """
    count, best, highest, settled = 0, -1, -FAR, -FAR
    for k in range(len(alive)):
        strategy, bound = alive[k], bounds[k]
        for cut in range(len(cuts)):
            value = constants[cut]
            for axis in range(features.shape[1]):
                value += cuts[cut, axis] * features[strategy, axis]
            bound = min(bound, value)
            if bound <= min(enough, settled):
                break
        if bound <= enough or strategy == solved:
            settled = max(settled, bound)
        else:
            best, highest = (strategy, bound) if bound > highest else (best, highest)
            alive[count], bounds[count], count = strategy, bound, count + 1
    return count, best, settled
