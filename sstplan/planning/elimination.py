"""Eliminating some scenarios from a Newton system, down to the units' sizes.

Each step's network reduces to a small matrix: how much more it supplies at the storage buses when their prices rise.
Each unit's day reduces to how much less it draws. Their sum is one dense matrix per scenario, over storage buses and
steps, whose Cholesky factor leaves a system in the sizes alone.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from sstplan.arrays import Floats, Ints
from sstplan.planning.units import Units

REGULARISATION = 1e-8
ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class Layout:
    """What all scenarios share."""

    units: Units
    rows: Floats
    """Each unit's rows, then its draw."""
    site: Ints
    """Each unit's position among the storage buses."""
    gather: Floats
    """Storage bus by unit: 1 where the unit stands."""


class Group:
    """Scenarios that are eliminated together.

    `network` is each one's symmetric matrix over ports, then constraint rows, then storage buses, without its diagonal
    of flexibilities. Shorter lists of ports and rows are padded with zeros.
    """

    def __init__(self, layout: Layout, scenarios: Ints, network: Floats) -> None:
        self.layout, self.scenarios, self.network = layout, scenarios, network
        self.sites = len(layout.gather)
        self.steps, self.unit_rows = layout.units.draw.shape[1], layout.units.rows.shape[1]

    def factorise(self, diagonal: Floats, flexibility: Floats, shift: Floats) -> Floats:
        """Returns these scenarios' part of the matrix over sizes.

        `flexibility` is the inverse curvature of the units' variables, and `shift` how each follows its unit's sizes.
        """
        layout, rows = self.layout, self.unit_rows
        self.flexibility = flexibility
        matrix = np.repeat(self.network[:, None], self.steps, axis=1)
        _diagonals(matrix)[..., : -self.sites] += diagonal
        _diagonals(matrix)[..., -self.sites :] += REGULARISATION
        self.inverse = np.linalg.inv(matrix)

        normal = (layout.rows * flexibility[:, :, None, :]) @ layout.rows.transpose(0, 2, 1)
        _diagonals(normal)[...] *= 1 + ROUNDING * normal.shape[-1]
        sized = layout.rows @ shift
        sized[:, :, :rows] += layout.units.size_rows
        self.whiten = np.linalg.inv(np.linalg.cholesky(normal[:, :, :rows, :rows]))
        self.by_price, self.by_size = self.whiten @ normal[:, :, :rows, rows:], self.whiten @ sized[:, :, :rows]
        response = normal[:, :, rows:, rows:] - _transposed(self.by_price) @ self.by_price
        growth = sized[:, :, rows:] - _transposed(self.by_price) @ self.by_size

        count, unit = len(layout.site), np.arange(len(layout.site))
        sizes = np.zeros((count, 2, count, 2))
        sizes[unit, :, unit] = (_transposed(self.by_size) @ self.by_size).sum(axis=0)
        over_sizes = sizes.reshape(2 * count, 2 * count)
        at_sites = (layout.gather @ response.reshape(len(response), count, -1)).reshape(
            -1, self.sites, self.steps, self.steps
        )
        self.factors, self.coupling = [], []
        for supply, draw, grown in zip(self.inverse[:, :, -self.sites :, -self.sites :], at_sites, growth, strict=True):
            self.factors.append(_cholesky(supply, draw))
            right = np.zeros((count, 2, self.sites, self.steps))
            right[unit, :, layout.site] = _transposed(grown)
            self.coupling.append(_forward(self.factors[-1], right.reshape(2 * count, -1).T))
            over_sizes += self.coupling[-1].T @ self.coupling[-1]
        return over_sizes

    def reduce(self, network: Floats, dual: Floats, primal: Floats) -> Floats:
        """Take the right-hand sides of the network, the units' variables and their rows. Returns what the sizes feel."""
        layout, rows = self.layout, self.unit_rows
        self.unpriced = _times(self.inverse[..., : -self.sites], network)
        self.dual = dual
        moved = _times(layout.rows, self.flexibility * dual)
        self.white = _times(self.whiten, moved[..., :rows] - primal)
        draw = layout.gather @ (moved[..., rows:] - _times(_transposed(self.by_price), self.white))
        excess = (draw + _transposed(self.unpriced[..., -self.sites :])).reshape(len(draw), -1)
        self.excess = [_forward(factor, row) for factor, row in zip(self.factors, excess, strict=True)]
        felt = _times(_transposed(self.by_size), self.white).sum(axis=0).ravel()
        return felt + sum(row @ coupling for row, coupling in zip(self.excess, self.coupling, strict=True))

    def expand(self, sizes: Floats) -> tuple[Floats, Floats, Floats]:
        """Given the sizes' step: that of the ports and constraint rows, the units' shifted variables, and their rows."""
        layout, parts = self.layout, zip(self.factors, self.excess, self.coupling, strict=True)
        price = np.array([_forward(factor, row + coupling @ sizes, transposed=True) for factor, row, coupling in parts])
        price = price.reshape(-1, self.sites, self.steps)
        network = self.unpriced - _times(self.inverse[..., -self.sites :], _transposed(price))
        at_units = price[:, layout.site]
        white = self.white + _times(self.by_size, sizes.reshape(-1, 2)) - _times(self.by_price, at_units)
        multipliers = _times(_transposed(self.whiten), white)
        felt = _times(_transposed(layout.rows), np.concatenate([multipliers, at_units], axis=2))
        return network[..., : -self.sites], self.flexibility * (self.dual - felt), multipliers


def _cholesky(supply: Floats, draw: Floats) -> Floats:
    """The factor of the matrix with `supply[step]` between buses and `draw[bus]` between steps."""
    steps, sites = len(supply), len(draw)
    step, site = np.arange(steps), np.arange(sites)
    for nudge in (ROUNDING, 1e-12, 1e-10, 1e-8):
        matrix = np.zeros((sites, steps, sites, steps))
        matrix[:, step, :, step] = (supply + _transposed(supply)) / 2
        matrix[site, :, site, :] += draw
        matrix = matrix.reshape(sites * steps, -1)
        _diagonals(matrix)[...] += nudge * (np.abs(_diagonals(matrix)) + 1)
        factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)
        if not failed:
            return factor
    raise np.linalg.LinAlgError("the reduced matrix is not positive definite")


def _forward(factor: Floats, right: Floats, transposed: bool = False) -> Floats:
    return lapack.dtrtrs(factor, right, lower=True, trans=transposed)[0]


def _diagonals(matrices: Floats) -> Floats:
    """A view that can be written to."""
    return np.einsum("...ii->...i", matrices)


def _transposed(matrices: Floats) -> Floats:
    return matrices.swapaxes(-1, -2)


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[..., None])[..., 0]
