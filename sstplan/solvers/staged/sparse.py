"""The devices and joint rows of a staged program as sparse matrices, for a general solver."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from sstplan.arrays import Floats, Ints
from sstplan.solvers.program import Program
from sstplan.solvers.staged.program import (
    DeviceSolution,
    StagedProgram,
    StagedSolution,
    Term,
    coefficients,
    row_count,
)

Entries = list[tuple[Ints, Ints, Floats]]


class SparseForm:
    """Variables: the devices', the joint ones, and the joint rows' slacks. The network is left to the caller."""

    def __init__(self, staged: StagedProgram) -> None:
        self.staged, joint, (scenarios, steps) = staged, staged.joint, staged.shape
        self._periods = np.arange(scenarios * steps).reshape(scenarios, steps)
        self._firsts = np.cumsum([0, *(device.cost.size for device in staged.devices)])
        slacks = sparse.eye_array(len(joint.right), format="csc")[:, ~joint.exact]
        self.count = int(self._firsts[-1]) + len(joint.cost) + slacks.shape[1]
        equal: Entries = []
        below: Entries = []
        injected: Entries = []
        self._rows: list[tuple[Ints, Ints, list[Ints]]] = []
        equalities, inequalities = len(joint.right), 0
        for number, device in enumerate(staged.devices):
            stencil = device.stencil
            links, limits = self._by_period(equalities, stencil.links), self._by_period(inequalities, stencil.limits)
            if device.joins:
                links = self._rows[device.joins[0]][1][[device.joins[1]]]
            else:
                equalities += links.size
            inequalities, sums = inequalities + limits.size, []
            equal += self._entries(number, stencil.links, links)
            equal += self._entries(number, stencil.onward, np.roll(links, -1, axis=2))
            below += self._entries(number, stencil.limits, limits)
            injected += self._entries(number, stencil.injection, [self._periods * len(staged.devices) + number])
            for row, place in enumerate(device.sums):
                own = inequalities + np.arange(scenarios * (place.by_step.max() + 1)).reshape(scenarios, -1)
                sums.append(own if place.joint is None else place.joint)
                terms = [term._replace(row=0) for term in stencil.sums if term.row == row]
                (below if place.joint is None else equal).extend(
                    self._entries(number, terms, [sums[-1][:, place.by_step]])
                )
                inequalities += own.size * (place.joint is None)
            self._rows.append((limits, links, sums))
        rows = sparse.hstack([sparse.coo_array(joint.rows), slacks], format="coo")
        equal.append((rows.row, rows.col + self._firsts[-1], rows.data))
        self.injection = self._matrix(injected, self._periods.size * len(staged.devices))
        """By period and device."""
        lower = np.full(self.count, -np.inf)
        lower[self.count - slacks.shape[1] :] = 0
        self.program = Program(
            np.concatenate([*(each.cost.ravel() for each in staged.devices), joint.cost, np.zeros(slacks.shape[1])]),
            np.zeros(self.count),
            self._matrix(equal, equalities),
            np.pad(joint.right, (0, equalities - len(joint.right))),
            self._matrix(below, inequalities),
            lower,
            np.full(self.count, np.inf),
        )

    def _by_period(self, first: int, terms: Sequence[Term]) -> Ints:
        return first + np.arange(row_count(terms))[:, None, None] * self._periods.size + self._periods

    def _entries(self, number: int, terms: Sequence[Term], rows: Ints | list[Ints]) -> Entries:
        device, first = self.staged.devices[number], self._firsts[number]
        columns = [first + each * self._periods.size + self._periods for each in range(device.stencil.variables)]
        columns += [
            self._firsts[-1] + place.joint[:, place.by_step] for place in device.sizes if place.joint is not None
        ]
        return [
            (rows[term.row].ravel(), columns[term.column].ravel(), coefficients(device, term).ravel()) for term in terms
        ]

    def _matrix(self, entries: Entries, height: int) -> sparse.csc_array:
        rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
        matrix = sparse.csc_array((values, (rows, columns)), shape=(height, self.count))
        matrix.eliminate_zeros()
        return matrix

    def solution(self, x: Floats, y: Floats, z: Floats) -> StagedSolution:
        """From the variables, and the multipliers of the equalities and of the inequalities."""
        devices, joint = self.staged.devices, self.staged.joint
        solved = [
            DeviceSolution(
                x[first : first + device.cost.size].reshape(device.cost.shape),
                z[limits],
                y[links],
                [(z if place.joint is None else y)[rows] for place, rows in zip(device.sums, sums, strict=True)],
            )
            for device, first, (limits, links, sums) in zip(devices, self._firsts, self._rows, strict=False)
        ]
        return StagedSolution(solved, x[self._firsts[-1] :][: len(joint.cost)], y[: len(joint.right)])
