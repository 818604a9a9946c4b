"""Piecewise linear models: the battery runs at a weighted mean of sampled points that all belong to one piece.

The convex hull and the triangle model of Gonzalez-Castellanos et al. (2020) and the three formulations of Bovera et al.
(2023) differ only in their points and pieces.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import ConvexHull, Delaunay

from sstplan.arrays import Floats, Ints
from sstplan.battery.hull import Points, convex_hull, lower_facets
from sstplan.battery.model import Model

_NEAR = 1e-6

Split = tuple[Ints, Ints]


@dataclass(frozen=True, eq=False)
class Surface(Model):
    points: Points
    pieces: tuple[Ints, ...]
    """The points of each."""
    triangles: Ints
    """Rows of three points. Together they bound the pieces from below and above."""
    owners: Ints
    """The piece of each triangle."""
    outline: tuple[Floats, Floats, Floats]
    """Rising states of charge, and the greatest charging and discharging power at each."""
    splits: tuple[Split, ...] = ()
    """Pairs of sets of points. If given, giving up one set of each pair is what confines the battery to a piece."""
    convex: bool = False
    """Whether a mean of any points loses at least as much as the pieces do, so that no piece need be chosen."""
    idle_piece: int | None = None
    at_end: bool = False
    thick: bool = False
    """Whether a piece allows any drain between a lower and an upper side, and so can waste energy."""

    @property
    def evaluated_at(self) -> float:
        return float(self.at_end)

    def limits(self, soc: Floats) -> tuple[Floats, Floats]:
        levels, charge, discharge = self.outline
        return np.interp(soc, levels, charge), np.interp(soc, levels, discharge)

    def drain(self, power: Floats, soc: Floats) -> Floats:
        return self._range(power, soc)[0]

    def misfit(self, power: Floats, soc: Floats, drain: Floats) -> Floats:
        return drain - np.clip(drain, *self._range(power, soc))

    def excess(self, power: Floats, soc: Floats) -> Floats:
        return np.clip(self._survey(power, soc)[0].min(axis=-1), 0, np.abs(power))

    def locate(self, power: float, soc: float) -> int:
        """The piece nearest to an operating point; of several, the one with the least drain there."""
        outside, heights = self._survey(np.array(power), np.array(soc))
        if self.idle_piece is not None and abs(power) <= outside.min() + _NEAR:
            return self.idle_piece
        best = np.where(outside <= max(outside.min(), 0) + 1e-9, heights, np.inf).argmin()
        return int(self.owners[self._faces[0][best]])

    def _range(self, power: Floats, soc: Floats) -> tuple[Floats, Floats]:
        outside, heights = self._survey(power, soc)
        holds = outside <= np.maximum(outside.min(axis=-1, keepdims=True), 0) + _NEAR
        low, high = np.where(holds, heights, np.inf).min(axis=-1), np.where(holds, heights, -np.inf).max(axis=-1)
        running = np.abs(power) > _NEAR
        return np.where(running, low, power), np.where(running, high, power)

    def _survey(self, power: Floats, soc: Floats) -> tuple[Floats, Floats]:
        """For each point and triangle: how far outside it the point lies, and the drain on its plane."""
        _, edges, planes = self._faces
        place = np.stack([np.ones_like(soc), soc, power], axis=-1)
        return np.maximum(np.maximum(place @ edges[0], place @ edges[1]), place @ edges[2]), place @ planes

    @cached_property
    def _faces(self) -> tuple[Ints, Floats, Floats]:
        """The triangles with an area; the distance beyond each edge, and the drain, as weights of (1, soc, power)."""
        corners = np.column_stack([np.ones_like(self.points.soc), self.points.soc, self.points.power])[self.triangles]
        kept = np.flatnonzero(np.abs(np.linalg.det(corners)) > 1e-12)
        inverse = np.linalg.inv(corners[kept])
        planes = np.einsum("tij,tj->it", inverse, self.points.drain[self.triangles[kept]])
        edges = -inverse / np.linalg.norm(inverse[:, 1:], axis=1, keepdims=True)
        return kept, np.ascontiguousarray(edges.transpose(2, 1, 0)), planes


def hull_surface(points: Points) -> Surface:
    """The lower side of the convex hull of scattered points."""
    rows, triangles = np.empty((0, 3)), []
    for sign in (-1, 1):
        side = points.side(sign)
        triangles.append(lower_facets(side)[0] + len(rows))
        rows = np.vstack([rows, side * [1, sign, 1]])
    # Points above the lower side could only waste energy.
    used, corners = np.unique(rows[np.vstack(triangles).ravel()] + 0.0, axis=0, return_inverse=True)
    soc, power, loss = used.T
    hull, levels, faces = convex_hull(points), np.unique(soc), corners.reshape(-1, 3)
    outline = levels, hull.charge.limit(levels).clip(0), hull.discharge.limit(levels).clip(0)
    return Surface(Points(soc, power, power + loss), tuple(faces), faces, np.arange(len(faces)), outline, convex=True)


def triangle_surface(grid: Points, idle_column: int, at_end: bool = False) -> Surface:
    """A grid of shape (soc, power), each of its cells cut along the diagonal on which state and power both grow."""
    row, column = np.indices(grid.power.shape)
    number = np.arange(row.size).reshape(row.shape)
    faces = np.vstack([_halves(number[:, idle_column:]), _halves(number[:, idle_column::-1])])
    # The two corners off a cell's diagonal lie two diagonals apart.
    diagonal = (np.abs(column - idle_column) - row).ravel() % 4
    splits = [*_adjacent(row.ravel()), *_adjacent(column.ravel())]
    splits += [(np.flatnonzero(diagonal == odd), np.flatnonzero(diagonal == odd + 2)) for odd in (0, 1)]
    flat = Points(grid.soc.ravel(), grid.power.ravel(), grid.drain.ravel())
    return Surface(flat, tuple(faces), faces, np.arange(len(faces)), _outline(grid), tuple(splits), at_end=at_end)


def stepwise_surface(grid: Points, idle_column: int) -> Surface:
    """Each point's efficiency holds halfway to its neighbours in state of charge and in power."""
    power, drain = (np.delete(each, idle_column, axis=1) for each in (grid.power, grid.drain))
    power_edges = np.array([_halfway(each) for each in power])
    power_edges[:, idle_column] = 0
    row, column, up, right = np.indices((*power.shape, 2, 2)).reshape(4, -1)
    corner = power_edges[row, column + right]
    points = Points(_halfway(grid.soc[:, 0])[row + up], corner, corner * (drain / power)[row, column])
    cells = np.arange(len(row)).reshape(-1, 4)
    faces = np.vstack([cells[:, [0, 1, 3]], cells[:, [0, 2, 3]]])
    splits = [(np.flatnonzero(bit), np.flatnonzero(~bit)) for index in (row, column) for bit in _gray_bits(index)]
    return Surface(points, tuple(cells), faces, faces[:, 0] // 4, _outline(grid), tuple(splits), at_end=True)


def fast_surface(points: Points) -> Surface:
    """Three pieces: the hulls of the charging and of the discharging points, each without zero power, and idling."""
    every = np.column_stack([points.soc.ravel(), points.power.ravel(), points.drain.ravel()])
    sides = every[every[:, 1] < 0], every[every[:, 1] > 0]
    rows = np.vstack([*sides, [0, 0, 0], [1, 0, 0]])
    parts = np.split(np.arange(len(rows)), np.cumsum([len(side) for side in sides]))
    faces = [part[lower_facets(rows[part] * [1, 1, up])[0]] for part in parts[:2] for up in (1, -1)]
    owners = np.repeat([0, 0, 1, 1], [len(each) for each in faces])
    outline = _reach(Points(*rows.T))
    return Surface(
        Points(*rows.T), tuple(parts), np.vstack(faces), owners, outline, idle_piece=2, at_end=True, thick=True
    )


def scattered_surface(points: Points) -> Surface:
    """Delaunay's triangles of each direction's points, which reach down to idling."""
    rows, triangles = np.empty((0, 3)), []
    for sign in (-1, 1):
        side = _with_idling(points, sign)
        triangles.append(Delaunay(side[:, :2] / np.ptp(side[:, :2], axis=0)).simplices + len(rows))
        rows = np.vstack([rows, side])
    faces = np.vstack(triangles)
    return Surface(Points(*rows.T), tuple(faces), faces, np.arange(len(faces)), _reach(points), at_end=True)


def _with_idling(points: Points, sign: int) -> Floats:
    """One direction's rows of (soc, power, drain), and idling at the lowest and the highest of their states."""
    side = np.column_stack([points.soc, points.power, points.drain])[sign * points.power > 0]
    return np.vstack([side, [side[:, 0].min(), 0, 0], [side[:, 0].max(), 0, 0]])


def _reach(points: Points) -> tuple[Floats, Floats, Floats]:
    """The outline of the hull of scattered points."""
    levels, limits = np.unique(points.soc), []
    for sign in (-1, 1):
        side = np.abs(_with_idling(points, sign)[:, :2])
        top = side[ConvexHull(side).vertices]
        top = np.unique(top[top[:, 1] > 0], axis=0)
        limits.append(np.interp(levels, *top.T))
    return levels, limits[0], limits[1]


def _outline(grid: Points) -> tuple[Floats, Floats, Floats]:
    return grid.soc[:, 0], -grid.power[:, 0], grid.power[:, -1]


def _halves(number: Ints) -> Ints:
    first, last = number[:-1, :-1].ravel(), number[1:, 1:].ravel()
    return np.vstack([np.column_stack([first, off.ravel(), last]) for off in (number[1:, :-1], number[:-1, 1:])])


def _halfway(levels: Floats) -> Floats:
    return np.concatenate([levels[:1], (levels[1:] + levels[:-1]) / 2, levels[-1:]])


def _gray_bits(index: Ints) -> list[np.ndarray]:
    """Each bit of a code in which neighbouring numbers differ in one bit."""
    code = index ^ (index >> 1)
    return [(code >> bit) & 1 == 1 for bit in range(int(index.max()).bit_length())]


def _adjacent(level: Ints) -> Iterator[Split]:
    """Splits that leave two neighbouring levels, with one per bit of the gap's number (Vielma and Nemhauser)."""
    gaps = np.clip([level - 1, level], 0, level.max() - 1)
    for bit in _gray_bits(gaps):
        yield np.flatnonzero(bit.all(axis=0)), np.flatnonzero(~bit.any(axis=0))
