"""What blocks of scenarios tell each other: the joint system and a few totals."""

from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

from sstplan.arrays import Floats
from sstplan.solvers.compiled import inner, separate
from sstplan.solvers.staged.kernels.arrays import TOTALS, Newton, Team

SCRATCH, TOP_FRONT = range(2)
LOOKS = 1_000_000
"""At another block's turn, before pausing: half a millisecond or so. A sleeping core takes 0.2 ms to wake."""


@intrinsic
def _call(_context: Any, *_types: Any) -> Any:
    def call(_context: Any, builder: Any, _signature: Any, packed: Any) -> None:
        address, *values = (builder.extract_value(packed[0], number) for number in range(4))
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(address, kind.as_pointer()), values)

    return numba.void(numba.types.StarArgTuple.from_types([numba.int64] * 4)), call


@intrinsic
def _read(_context: Any, *_types: Any) -> Any:
    def read(_context: Any, builder: Any, _signature: Any, packed: Any) -> Any:
        address = builder.inttoptr(builder.extract_value(packed[0], 0), ir.IntType(64).as_pointer())
        return builder.load_atomic(address, "acquire", 8)

    return numba.int64(numba.types.StarArgTuple.from_types([numba.int64])), read


@intrinsic
def _publish(_context: Any, *_types: Any) -> Any:
    def publish(_context: Any, builder: Any, _signature: Any, packed: Any) -> None:
        address, value = (builder.extract_value(packed[0], number) for number in range(2))
        builder.store_atomic(value, builder.inttoptr(address, value.type.as_pointer()), "release", 8)

    return numba.void(numba.types.StarArgTuple.from_types([numba.int64] * 2)), publish


@inner
def _turn_of(team: Team, rank: int) -> Any:
    return numba.int64(team.turns[rank].ctypes.data)


@separate
def _meet(team: Team, values: Floats, greatest: int) -> None:
    """Turns use the board's halves by turns, since no block can be two ahead. In a broken team nothing changes."""
    members, turn = len(team.board), team.turns[team.rank, 0] + 1
    first = turn % 2 * (team.board.shape[1] // 2)
    for k in range(len(values)):
        team.board[team.rank, first + k] = values[k]
    _publish(_turn_of(team, team.rank), turn)
    for member in range(members):
        looks = 0
        while _read(_turn_of(team, member)) < turn:
            if _read(_turn_of(team, members)):
                return
            looks += 1
            if looks > LOOKS:
                _call(team.callback, 0, 0, 0)
    for k in range(len(values)):
        values[k] = team.board[0, first + k]
    for member in range(1, members):
        for k in range(greatest):
            values[k] = max(values[k], team.board[member, first + k])
        for k in range(greatest, len(values)):
            values[k] += team.board[member, first + k]


@inner
def combine(newton: Newton, which: int, count: int, greatest: int) -> None:
    """Of the first `count` numbers, each block gets the greatest of the first `greatest`, and the others' sums."""
    if len(newton.team.board):
        values = newton.factor.scratch if which == SCRATCH else newton.factor.fronts[newton.top.first_front :]
        _meet(newton.team, values[:count], greatest)
    elif newton.team.callback:
        _call(newton.team.callback, which, count, greatest)


@inner
def totals(
    newton: Newton, one: float, two: float, three: float, four: float, five: float
) -> tuple[float, float, float, float, float]:
    """The greatest of the first two, and the sums of the others."""
    v = newton.factor.scratch
    v[0], v[1], v[2], v[3], v[4] = one, two, three, four, five
    combine(newton, SCRATCH, TOTALS, 2)
    return v[0], v[1], v[2], v[3], v[4]


@inner
def sum_joint(newton: Newton, values: Floats) -> None:
    unknown, v = newton.top.unknown, newton.factor.scratch
    for i in range(len(unknown)):
        v[i] = values[unknown[i]]
    combine(newton, SCRATCH, len(unknown), 0)
    for i in range(len(unknown)):
        values[unknown[i]] = v[i]
