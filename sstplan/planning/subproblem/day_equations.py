"""The rows of `units` as array operations over many days at once, and their normal equations.

Those of one day are tridiagonal but for a thin border: the last step, which closes the cycle, the mean and the windows.
Laid end to end, all days are therefore solved by one tridiagonal factorisation. Arrays have two leading axes that
number the days, then the step; `sides` arrays end in the mean and the windows.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from sstplan.arrays import Floats, diagonals

ROUNDING = 1e-14

Triple = Sequence[Floats] | Floats
"""Something for charge, for discharge and for stored energy."""


@dataclass(frozen=True, eq=False)
class DayRows:
    through: Floats
    """The step's hours, or 0 where the unit must idle."""
    filled: Floats
    drained: Floats
    """MWh in or out of store per MW."""
    keep: Floats
    members: Floats
    """Step by side: a column for the mean, which is 0 here, then 1 in the step's window."""

    @classmethod
    def of(cls, through: Floats, efficiency: Floats, keep: Floats, windows: Floats) -> "DayRows":
        members = np.column_stack([np.zeros(len(windows)), windows])
        return cls(through, through * efficiency, through / efficiency, keep, members)

    def rows(self, x: Triple) -> tuple[Floats, Floats]:
        energy = x[2] - self.keep * previous(x[2]) - self.filled * x[0] + self.drained * x[1]
        return energy, self.sides(x[2], self.through * (x[0] + x[1]))

    def sides(self, averaged: Floats, windowed: Floats) -> Floats:
        steps = len(self.members)
        sums = windowed.reshape(-1, steps) @ self.members
        sums[:, 0] = averaged.reshape(-1, steps) @ np.full(steps, 1 / steps)
        return sums.reshape(*windowed.shape[:2], -1)

    def tolls(self, side: Floats) -> Floats:
        """What the windows' multipliers put on each step's power."""
        return self.through * (side.reshape(-1, side.shape[2]) @ self.members.T).reshape(*side.shape[:2], -1)

    def felt(self, worth: Floats, side: Floats, out: Triple) -> None:
        """The transpose of `rows`."""
        toll = self.tolls(side)
        np.subtract(toll, self.filled * worth, out=out[0])
        np.add(toll, self.drained * worth, out=out[1])
        np.add(worth - self.keep * following(worth), side[:, :, :1] / len(self.members), out=out[2])


class DayNormal:
    """`rows * flexibility * felt`, factorised. A variable's flexibility is the inverse of its curvature."""

    def __init__(self, day: DayRows, flexible: Triple, side_flexible: Floats) -> None:
        stored, steps = flexible[2], len(day.members)
        before = day.keep * previous(stored)
        filling, draining = day.filled * flexible[0], day.drained * flexible[1]
        diagonal = (day.filled * filling + day.drained * draining + stored + day.keep * before) * (1 + ROUNDING)
        beside = -day.keep * stored

        border = day.through * (draining - filling) * np.vstack([np.zeros(steps), day.members.T])[:, None, None, :]
        border[0, :, :, 0] = beside[:, :, -1]
        border[0, :, :, max(steps - 2, 0)] += beside[:, :, max(steps - 2, 0)]
        border[0, :, :, -1] += diagonal[:, :, -1]
        border[1] = (stored - before) / steps
        corner = np.zeros((*stored.shape[:2], len(border), len(border)))
        corner[:, :, 0, :] = corner[:, :, :, 0] = border[..., -1].transpose(1, 2, 0)
        own = day.sides(stored / steps, day.through**2 * (flexible[0] + flexible[1])) + side_flexible
        diagonals(corner)[:, :, 1:] = own * (1 + ROUNDING)

        border[..., -1], diagonal[:, :, -1], beside[:, :, -2:] = 0, 1, 0
        self._pivots, self._lower, failed = lapack.dpttrf(diagonal.ravel(), beside.ravel()[: max(beside.size - 1, 1)])
        if failed:
            raise np.linalg.LinAlgError("a day's matrix is not positive definite")
        self.border: Floats = np.ascontiguousarray(self.inner(border).transpose(1, 2, 0, 3))
        """The border, through the inverse of the tridiagonal part."""
        self.whiten = _inverse_factor(corner - self.border @ border.transpose(1, 2, 3, 0), diagonals(corner))
        """`whiten' whiten` is the inverse of what is left of the corner. That inverse itself would lose too much."""

    def inner(self, right: Floats) -> Floats:
        """Solve the tridiagonal part alone, for one array or a stack of them. The last step passes through."""
        stacked = right.reshape(-1, len(self._pivots)).T
        return lapack.dpttrs(self._pivots, self._lower, stacked)[0].T.reshape(right.shape)

    def solve(self, energy: Floats, sides: Floats) -> tuple[Floats, Floats]:
        edge = np.concatenate([energy[:, :, -1:], sides], axis=2) - np.einsum("ijwk,ijk->ijw", self.border, energy)
        edge = np.einsum("ijvw,ijv->ijw", self.whiten, np.einsum("ijvw,ijw->ijv", self.whiten, edge))
        worth = self.inner(energy) - np.einsum("ijwk,ijw->ijk", self.border, edge)
        worth[:, :, -1] = edge[:, :, 0]
        return worth, edge[:, :, 1:]


def _inverse_factor(matrices: Floats, scale: Floats) -> Floats:
    """The inverses of many tiny matrices' Cholesky factors. A pivot lost to rounding is set to a trace of `scale`."""
    size = matrices.shape[-1]
    work = np.zeros((size, 2 * size, *matrices.shape[:2]))
    work[:, :size] = matrices.transpose(2, 3, 0, 1)
    for row in range(size):
        work[row, size + row] = 1
        live = work[row:, row + 1 : size + row + 1]
        live[0] /= np.sqrt(np.maximum(work[row, row], 100 * ROUNDING * scale[..., row]))
        live[1:] -= live[0, : size - row - 1, None] * live[0]
    return np.ascontiguousarray(work[:, size:].transpose(2, 3, 0, 1))


def previous(values: Floats) -> Floats:
    """Each step's predecessor in a cyclic day: `np.roll`, without its overhead."""
    return np.concatenate([values[..., -1:], values[..., :-1]], axis=-1)


def following(values: Floats) -> Floats:
    return np.concatenate([values[..., 1:], values[..., :1]], axis=-1)
