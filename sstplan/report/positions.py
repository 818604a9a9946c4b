"""Where to draw each bus."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from sstplan.arrays import Floats, Ints

LEAST_PLACED = 0.8
"""The share of buses that need coordinates for the file's own to be used."""
MOST_REFINED = 700
"""Kamada and Kawai's method takes time and memory in the square of the number of buses."""
PIVOTS = 60


def bus_positions(given: Floats, ends: Ints) -> tuple[Floats, bool]:
    """A row of (x, y) for each bus, and whether they are the file's. `ends` holds each link's two rows of `given`."""
    count, placed = len(given), np.isfinite(given).all(axis=1)
    links = sparse.coo_matrix((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(count, count)).tocsr()
    links = (links + links.T).sign()
    if placed.mean() >= LEAST_PLACED and len(np.unique(given[placed], axis=0)) > count / 10 + 1:
        return _completed(given, placed, links), True
    start = _scaled(_hops(links, np.unique(np.linspace(0, count - 1, PIVOTS).astype(int))))
    return _lying_flat(start if count > MOST_REFINED else _refined(start, _hops(links, np.arange(count)))), False


def _completed(given: Floats, placed: Any, links: Any) -> Floats:
    """A bus without coordinates goes amid its neighbours."""
    positions, placed = np.where(placed[:, None], given, 0.0), placed.copy()
    while (ready := ~placed & ((neighbours := links @ placed.astype(float)) > 0)).any():
        positions[ready] = (links @ positions)[ready] / neighbours[ready, None]
        placed |= ready
    positions[~placed] = positions[placed].min(axis=0)
    return positions


def _hops(links: Any, sources: Ints) -> Floats:
    """Islands count as a little farther apart than any two joined buses."""
    hops = csgraph.shortest_path(links, unweighted=True, indices=sources)
    return np.where(np.isfinite(hops), hops, hops[np.isfinite(hops)].max() + 2)


def _scaled(hops: Floats) -> Floats:
    """Classical scaling of the distances from a few buses, shaken a little so that no two coincide."""
    squares = hops.T**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    vectors, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    positions = vectors[:, :2] * np.sqrt(sizes[:2])
    positions *= hops.max() / np.ptp(positions, axis=0).max()
    return np.asarray(positions + np.random.default_rng(0).normal(0, 0.15, positions.shape))


def _refined(start: Floats, hops: Floats) -> Floats:
    import networkx

    distances = {bus: dict(enumerate(row)) for bus, row in enumerate(hops.tolist())}
    layout = networkx.kamada_kawai_layout(networkx.empty_graph(len(start)), distances, dict(enumerate(start)))
    return np.array([layout[bus] for bus in range(len(start))])


def _lying_flat(positions: Floats) -> Floats:
    centred = positions - positions.mean(axis=0)
    return np.asarray(centred @ np.linalg.svd(centred, full_matrices=False)[2].T)
