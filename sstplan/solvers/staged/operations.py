"""The operations that a device's share of a Newton step is recorded as, and where their operands are kept.

An operand is a row with a number for each period. What outlasts a routine is kept for all periods. The rest goes into
*scratch*, which holds only the periods in hand, and which all devices and routines use in turn.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from sstplan.solvers.staged.kernels.arrays import GATHER, SCATTER, SET

SCRATCH, TABLE, LIMITS, VARIABLES, SLOTS, SPACES = range(6)
"""The spaces of operands. A row of `LIMITS` is a limit's weight where it stands among rows of the table."""


class Operand(NamedTuple):
    space: int
    row: int


ONES = Operand(SCRATCH, 0)
"""No operation writes to this row."""


class Operation(NamedTuple):
    """One statement of a routine. `kernels/arrays.py` says what each kind does."""

    routine: int
    kind: int
    target: Operand
    source: Operand
    scale: float = 1.0
    factors: tuple[Operand, ...] = (ONES, ONES)


def through_scratch(routine: Sequence[Operation], kept: Mapping[int, int]) -> Iterator[Operation]:
    """Yield a routine's operations, with its slots and the rows of the table that are not `kept` moved to scratch.

    A slot is gathered before it is first read. What is added to one is scattered to its unknown at the end.
    `kept` gives the new number of each row that stays in the table.
    """
    in_scratch: dict[Operand, Operand] = {}
    added: dict[Operand, Operand] = {}

    def unused_row() -> Operand:
        return Operand(SCRATCH, 1 + len(in_scratch) + len(added))

    def placed(operand: Operand) -> Operand:
        if operand.space == TABLE and operand.row in kept:
            return Operand(TABLE, kept[operand.row])
        return in_scratch.setdefault(operand, unused_row()) if operand.space in (TABLE, SLOTS) else operand

    for each in routine:
        if each.source.space == SLOTS and each.source not in in_scratch:
            yield Operation(each.routine, GATHER, placed(each.source), each.source)
        if each.target.space == SLOTS:
            kind = each.kind if each.target in added else SET
            target = added.setdefault(each.target, unused_row())
        else:
            kind, target = each.kind, placed(each.target)
        yield Operation(each.routine, kind, target, placed(each.source), each.scale, tuple(map(placed, each.factors)))
    for slot, row in added.items():
        yield Operation(routine[0].routine, SCATTER, slot, row)
