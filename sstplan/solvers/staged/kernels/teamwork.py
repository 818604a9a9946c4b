"""What blocks of scenarios tell each other: the joint system and a few totals."""

from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

from sstplan.arrays import Floats
from sstplan.solvers.compiled import inner
from sstplan.solvers.staged.kernels.arrays import Newton

SCRATCH, TOP_FRONT = range(2)


@intrinsic
def _call(_context: Any, *_types: Any) -> Any:
    def call(_context: Any, builder: Any, _signature: Any, packed: Any) -> None:
        address, *values = (builder.extract_value(packed[0], number) for number in range(4))
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(address, kind.as_pointer()), values)

    return numba.void(numba.types.StarArgTuple.from_types([numba.int64] * 4)), call


@inner
def combine(newton: Newton, which: int, count: int, greatest: int) -> None:
    """Of the first `count` numbers, each block gets the greatest of the first `greatest`, and the others' sums."""
    if newton.team.combine:
        _call(newton.team.combine, which, count, greatest)


@inner
def totals(
    newton: Newton, one: float, two: float, three: float, four: float, five: float
) -> tuple[float, float, float, float, float]:
    """The greatest of the first two, and the sums of the others."""
    v = newton.factor.scratch
    v[0], v[1], v[2], v[3], v[4] = one, two, three, four, five
    combine(newton, SCRATCH, 5, 2)
    return v[0], v[1], v[2], v[3], v[4]


@inner
def sum_joint(newton: Newton, values: Floats) -> None:
    unknown, v = newton.top.unknown, newton.factor.scratch
    for i in range(len(unknown)):
        v[i] = values[unknown[i]]
    combine(newton, SCRATCH, len(unknown), 0)
    for i in range(len(unknown)):
        values[unknown[i]] = v[i]
