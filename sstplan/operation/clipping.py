"""A tighter relaxation of sampled models: each step's pieces, cut to the powers that the connection allows.

The plain relaxation gives a small power as a mean of idling and an efficient large one, even where the large one would
break a limit or raise the peak. Cutting the pieces first rules that out, and loses no true schedule.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import ConvexHull, QhullError

from sstplan.arrays import Floats, Ints
from sstplan.battery.installation import Battery
from sstplan.battery.surface import Surface
from sstplan.operation.problem import Connection
from sstplan.solvers.program import Failure
from sstplan.solvers.pyomo_continuous import solve_continuous
from sstplan.solvers.pyomo_form import Answer, Form

_MARGIN = 1e-6
"""MW per MWh by which the range is widened, so that rounding cuts off no schedule."""
_FEW = 12


class ClippedRelaxation:
    def __init__(self, form: Form, connection: Connection, batteries: Sequence[Battery], blocks: Sequence[Any]) -> None:
        """`form` is linear, so no battery has a converter, and has no rows that select a piece."""
        self.form, self.connection, steps = form, connection, len(connection.least_mw)
        self.peaks = form.find(connection.peaks)
        reach = np.array([_grid_mw(each, np.array([-each.charge_mw, each.discharge_mw]), steps) for each in batteries])
        self.highest_mw = np.maximum(
            connection.unit_mw * form.lower[self.peaks],
            (connection.metered * (connection.most_mw - reach[..., 0].sum(axis=0))).max(axis=1),
        )
        """What each peak cannot exceed."""
        self._surfaces = [
            _Cutter(battery, battery.model, form.find(block.weight.values()).reshape(steps, -1), reach.sum(0) - own)
            for battery, block, own in zip(batteries, blocks, reach, strict=True)
            if isinstance(battery.model, Surface)
        ]

    def solve(self, low_mw: Floats, high_mw: Floats, seconds: float) -> Answer | Failure:
        """With each peak between these. No schedule with such peaks has a lower objective."""
        form, connection = self.form, self.connection
        cap = np.where(connection.metered, high_mw[:, None], np.inf).min(axis=0, initial=connection.import_limit_mw)
        allowed = connection.least_mw - cap, connection.most_mw + connection.export_limit_mw
        corners = sparse.hstack([each.corners(*allowed, len(form.cost)) for each in self._surfaces], format="csc")
        lower, upper = form.lower.copy(), form.upper.copy()
        lower[self.peaks] = np.maximum(lower[self.peaks], low_mw / connection.unit_mw)
        upper[self.peaks] = np.maximum(lower[self.peaks], high_mw / connection.unit_mw)
        upper[np.concatenate([each.weights.ravel() for each in self._surfaces])] = 0
        none = np.zeros(corners.shape[1])
        widened = replace(
            form,
            lower=np.append(lower, none),
            upper=np.append(upper, none + np.inf),
            integer=np.append(form.integer, none > 0),
            matrix=sparse.hstack([form.matrix, form.matrix @ corners], format="csr"),
            cost=np.append(form.cost, none),
            curvature=np.append(form.curvature, none),
        )
        answer = solve_continuous(widened, seconds)
        if isinstance(answer, Failure):
            return answer
        old, new = np.split(answer.x, [len(form.cost)])
        return Answer(old + corners @ new, answer.objective)


class _Cutter:
    """One battery's points. Arrays have a row per step."""

    def __init__(self, battery: Battery, surface: Surface, weights: Ints, others_mw: Floats) -> None:
        """`weights` are the points' columns; `others_mw` is the least and the most that other batteries give."""
        self.weights, self.others_mw, self.margin = weights, others_mw, _MARGIN * battery.energy_mwh
        self._points = np.column_stack([surface.points.soc, surface.points.power, surface.points.drain])
        self._power = _grid_mw(battery, battery.energy_mwh * surface.points.power, len(weights))
        self._edges = np.unique(np.sort(surface.triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)), axis=0)

    def corners(self, least_mw: Floats, most_mw: Floats, columns: int) -> sparse.csc_array:
        """Those that are left within a range of all batteries' power, each as a column of weights."""
        low = least_mw - self.others_mw[:, 1] - self.margin
        high = most_mw - self.others_mw[:, 0] + self.margin
        cuts = list(map(self._cut, self._power, low, high))
        rows = np.vstack([weights[ends] for weights, (ends, _) in zip(self.weights, cuts, strict=True)])
        shares = np.vstack([shares for _, shares in cuts])
        places = rows.ravel(), np.arange(len(rows)).repeat(2)
        return sparse.csc_array((shares.ravel(), places), shape=(columns, len(rows)))

    def _cut(self, power: Floats, low: float, high: float) -> tuple[Ints, Floats]:
        """The points in the range and those where an edge leaves it, each as two points and their shares."""
        inside = np.flatnonzero((low <= power) & (power <= high))
        pairs, along = [np.column_stack([inside, inside])], [np.zeros(len(inside))]
        first, second = power[self._edges.T]
        for level in (low, high):
            crossing = (first < level) != (second < level)
            pairs.append(self._edges[crossing])
            along.append((level - first[crossing]) / (second - first)[crossing])
        ends, share = np.vstack(pairs), np.concatenate(along)
        shares = np.column_stack([1 - share, share])
        places = np.einsum("ce,cek->ck", shares, self._points[ends])
        # Each direction has its own hull, because the auxiliaries tell them apart.
        sides = np.flatnonzero(places[:, 1] < 0), np.flatnonzero(places[:, 1] >= 0)
        kept = np.concatenate([side[_outermost(places[side])] for side in sides])
        return ends[kept], shares[kept]


def _outermost(places: Floats) -> Ints:
    """The others are means of these, and would only slow the solver."""
    if len(places) > _FEW:
        with suppress(QhullError):  # They lie in one plane.
            return ConvexHull(places).vertices
    return np.arange(len(places))


def _grid_mw(battery: Battery, terminal_mw: Floats, steps: int) -> Floats:
    """What each of these powers gives the grid, by step."""
    terminal = np.repeat(terminal_mw[:, None], steps, axis=1)
    return (terminal - battery.auxiliary_mw(terminal)).T
