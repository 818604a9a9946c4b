"""A device's share of a Newton step, recorded as a list of operations that are the same in every period.

The sparse algebra of a stencil is done once here, on symbols. One compiled loop then runs the record over all periods,
so a new kind of row needs no new kernel, and costs only the products that it really has.

A device's *nodes* are its variables, then its *slots*: its sizes, links, onward links, sums and port. A slot stands for
an unknown that other steps or devices share. Its *rows* are the constant 1, each limit's weight, each profile, and
each result of `FACTORISE`.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from sstplan.arrays import Floats, Ints
from sstplan.solvers.staged.kernels.arrays import (
    ADD,
    BACKWARD,
    DIVIDE,
    FACTORISE,
    FORWARD,
    INVERT,
    MULTIPLY,
    PUSH,
    REGULARISATION,
    ROUTINES,
    SET,
    SLACKS,
)
from sstplan.solvers.staged.operations import (
    LIMITS,
    ONES,
    SCRATCH,
    SLOTS,
    TABLE,
    VARIABLES,
    Operand,
    Operation,
    through_scratch,
)
from sstplan.solvers.staged.program import Stencil, Term, row_count

ONE = 0
NUDGE = 1 + 1e-14
"""Keeps a diagonal above the rounding of what elimination takes from it."""


class Product(NamedTuple):
    scale: float
    rows: tuple[int, ...] = ()

    def times(self, *others: "Product") -> "Product":
        scale, rows = self
        for other in others:
            scale, rows = scale * other.scale, rows + other.rows
        return Product(scale, rows)


MINUS = Product(-1.0)
Matrix = dict[tuple[int, int], list[Product]]


@dataclass(frozen=True, eq=False)
class Recording:
    routines: Ints
    kinds: Ints
    operands: Ints
    """Each operation has four operands: its target, its source and two factors. Each of those is a space and a row."""
    scales: Floats
    table_rows: int
    """How many rows of the table the device needs. Its profiles come first."""
    scratch_rows: int
    pairs: Ints
    """What is left of the matrix once the variables are eliminated: two slots in order, and a row of the table."""


@lru_cache(maxsize=64)
def record(stencil: Stencil, sizes: int, profiles: int) -> Recording:
    return _Recorder(stencil, sizes, profiles).recording()


class _Recorder:
    def __init__(self, stencil: Stencil, sizes: int, profiles: int) -> None:
        self.stencil, self.variables, self.columns = stencil, stencil.variables, stencil.variables + sizes
        self.first_profile = 1 + row_count(stencil.limits)
        self.profiles, self.rows = profiles, self.first_profile + profiles
        self.operations: list[Operation] = []
        self.limits: list[list[tuple[int, Product]]] = [[] for _ in range(row_count(stencil.limits))]
        for term in stencil.limits:
            self.limits[term.row].append((term.column, self._coefficient(term)))

    def recording(self) -> Recording:
        matrix: Matrix = defaultdict(list)
        self._add_limits(matrix)
        self._add_rows(matrix)
        multipliers = [self._eliminate(matrix, variable) for variable in range(self.variables)]
        for variable, row in reversed(list(enumerate(multipliers))):
            for node, multiplier in row.items():
                self._emit(BACKWARD, ADD, variable, node, MINUS.times(multiplier))
        self._add_size_curvature(matrix, multipliers)
        pairs = [
            (first - self.variables, second - self.variables, self._stored(products, NUDGE if first == second else 1))
            for (first, second), products in matrix.items()
        ]
        return self._as_arrays(pairs)

    def _as_arrays(self, pairs: list[tuple[int, int, int]]) -> Recording:
        """Return the recording, whose table keeps only the profiles and what is read after `FACTORISE`."""
        routines = [[each for each in self.operations if each.routine == number] for number in range(ROUTINES)]
        read = {factor for each in self.operations if each.routine != FACTORISE for factor in each.factors}
        read |= {self._row(row) for *_, row in pairs}
        rows = sorted({*range(self.profiles), *(each.row for each in read if each.space == TABLE)})
        kept = {row: number for number, row in enumerate(rows)}
        operations = [each for routine in routines for each in through_scratch(routine, kept)]
        return Recording(
            routines=np.array([each.routine for each in operations]),
            kinds=np.array([each.kind for each in operations]),
            operands=np.array([(each.target, each.source, *each.factors) for each in operations]),
            scales=np.array([each.scale for each in operations]),
            table_rows=len(kept),
            scratch_rows=1 + max((each.target.row for each in operations if each.target.space == SCRATCH), default=0),
            pairs=np.array([(*slots, kept[self._row(row).row]) for *slots, row in pairs], int).reshape(-1, 3),
        )

    def _add_limits(self, matrix: Matrix) -> None:
        for row, terms in enumerate(self.limits):
            for number, (column, coefficient) in enumerate(terms):
                self._emit(SLACKS, ADD if number else SET, row, column, MINUS.times(coefficient))
                self._emit(PUSH, ADD, column, row, MINUS.times(coefficient))
            for (first, one), (second, other) in product(terms, terms):
                if first <= second and first < self.variables:
                    matrix[first, second].append(Product(1.0, (1 + row,)).times(one, other))

    def _add_rows(self, matrix: Matrix) -> None:
        stencil, slot, links = self.stencil, self.columns, row_count(self.stencil.links)
        groups = (stencil.links, stencil.onward, stencil.sums, stencil.injection)
        for terms, count in zip(groups, (links, links, row_count(stencil.sums), 1), strict=True):
            for term in terms:
                matrix[term.column, slot + term.row].append(coefficient := self._coefficient(term))
                self._emit(MULTIPLY, ADD, slot + term.row, term.column, coefficient)
                self._emit(MULTIPLY, ADD, term.column, slot + term.row, coefficient)
            slot += count

    def _eliminate(self, matrix: Matrix, variable: int) -> dict[int, Product]:
        """Returns the multiple of its row that is taken from each later node's."""
        pivot = self._stored([*matrix.pop((variable, variable)), Product(REGULARISATION)], NUDGE)
        self._emit(FACTORISE, INVERT, pivot, pivot, Product(1.0))
        self._emit(DIVIDE, SET, variable, variable, inverse := Product(1.0, (pivot,)))
        row = {key[1]: self._sum(matrix.pop(key)) for key in sorted(matrix) if key[0] == variable}
        multipliers = {node: self._sum([entry.times(inverse)]) for node, entry in row.items()}
        for first, multiplier in multipliers.items():
            self._emit(FORWARD, ADD, first, variable, MINUS.times(multiplier))
            for second, entry in row.items():
                if first <= second and not self.variables <= first <= second < self.columns:
                    matrix[first, second].append(MINUS.times(multiplier, entry))
        return multipliers

    def _add_size_curvature(self, matrix: Matrix, multipliers: list[dict[int, Product]]) -> None:
        """As a sum of squares, of how each limit moves when a size grows and the variables follow it.

        Elimination would give the same as a difference of huge numbers.
        """
        moves: dict[int, dict[int, Product]] = {}
        for size in range(self.variables, self.columns):
            follows = {size: Product(1.0)}
            for variable, row in reversed(list(enumerate(multipliers))):
                if parts := [MINUS.times(row[node], follows[node]) for node in row if node in follows]:
                    follows[variable] = self._sum(parts)
            moves[size] = {
                row: self._sum(parts)
                for row, terms in enumerate(self.limits)
                if (parts := [coefficient.times(follows[node]) for node, coefficient in terms if node in follows])
            }
        for first, second in product(moves, moves):
            for limit in sorted(moves[first].keys() & moves[second].keys()) if first <= second else ():
                weight = Product(1.0, (1 + limit,))
                matrix[first, second].append(weight.times(moves[first][limit], moves[second][limit]))

    def _coefficient(self, term: Term) -> Product:
        return Product(term.scale, () if term.profile is None else (self.first_profile + term.profile,))

    def _sum(self, products: list[Product]) -> Product:
        """As a product of at most two rows, which any operation can take."""
        if len(products) == 1 and len(products[0].rows) <= 2:
            return products[0]
        return Product(1.0, (self._stored(products),))

    def _stored(self, products: Iterable[Product], factor: float = 1.0) -> int:
        """Return a new row that holds their sum."""
        alike: dict[tuple[int, ...], float] = defaultdict(float)
        for scale, rows in products:
            while len(rows) > 3:
                rows = (self._stored([Product(1.0, rows[:3])]), *rows[3:])
            alike[tuple(sorted(rows))] += factor * scale
        target, self.rows = self.rows, self.rows + 1
        for number, (rows, scale) in enumerate(alike.items()):
            self._emit(FACTORISE, ADD if number else SET, target, rows[0] if rows else ONE, Product(scale, rows[1:]))
        return target

    def _emit(self, routine: int, kind: int, target: int, source: int, factor: Product) -> None:
        """Record an operation.

        `FACTORISE` works on rows, `SLACKS` writes limits and `PUSH` reads them; all else is nodes.
        """
        operand = self._row if routine == FACTORISE else self._node
        written = Operand(LIMITS, target) if routine == SLACKS else operand(target)
        read = Operand(LIMITS, source) if routine == PUSH else operand(source)
        factors = tuple(map(self._row, (*factor.rows, ONE, ONE)[:2]))
        self.operations.append(Operation(routine, kind, written, read, factor.scale, factors))

    def _node(self, node: int) -> Operand:
        return Operand(VARIABLES, node) if node < self.variables else Operand(SLOTS, node - self.variables)

    def _row(self, row: int) -> Operand:
        if row == ONE:
            return ONES
        return Operand(LIMITS, row - 1) if row < self.first_profile else Operand(TABLE, row - self.first_profile)
