"""Compiled elimination in a symmetric matrix that is block tridiagonal but for a border, without pivoting.

One block and a border are a period's network, or what joins a scenario to the others. Many blocks are the steps of a
scenario, whose cost is therefore linear in their number. Pivots may be negative, as long as their signs are known.
"""

from typing import Any, NamedTuple

from numpy import uint64 as at  # An unsigned index spares the check for a negative one, so that loops vectorise.

from sstplan.arrays import Floats
from sstplan.solvers.compiled import inner, separate
from sstplan.solvers.staged.kernels.arrays import PACKED_ROWS, Factor
from sstplan.solvers.staged.kernels.lanes import first, load, plus, prefetch, repeat, store, take_from, times, total

TINY = 1e-30
ROWS_AT_ONCE = 4
AHEAD = 1024
"""Solving waits for memory, so it asks for the numbers this far ahead."""


class Front(NamedTuple):
    """Where a matrix lies in a flat array, by rows, of which only the upper triangle counts.

    A row has `band` columns for its own block and the next, then those of the border. The border's own rows come last.
    """

    start: int
    stride: int
    first_pivot: int
    size: int
    blocks: int
    band: int
    border: int


@inner
def corner_of(front: Front) -> int:
    """Where the border's square starts."""
    return front.start + front.blocks * front.size * front.stride + front.band


@inner
def _subtract(
    factor: Factor, stride: int, target: int, rows: int, columns: int, left: int, right: int, pivot: int, count: int
) -> None:
    """`target -= left' * inverses * right`, where those two have `count` rows. It goes in tiles of 4 by 8."""
    a, packed = factor.fronts, factor.packed
    for chunk in range(0, count, PACKED_ROWS):
        depth, top = min(PACKED_ROWS, count - chunk), chunk * stride
        for k in range(depth):
            inverse, row = repeat(factor.inverses[at(pivot + chunk + k)]), right + top + k * stride
            for j in range(0, columns, 8):
                store(packed, j * depth + 8 * k, times(inverse, load(a, row + j)))
                store(packed, j * depth + 8 * k + 4, times(inverse, load(a, row + j + 4)))
        for i in range(0, rows, 4):
            skipped = 0
            while skipped < depth and not _any_of_four(a, left + top + skipped * stride + i, rows - i):
                skipped += 1
            for j in range(i - (i & 7) if left == right else 0, columns if skipped < depth else 0, 8):
                p0 = p1 = p2 = p3 = q0 = q1 = q2 = q3 = repeat(0.0)
                for k in range(skipped, depth):
                    x, p, q = (
                        left + top + k * stride + i,
                        load(packed, j * depth + 8 * k),
                        load(packed, j * depth + 8 * k + 4),
                    )
                    m0, m1, m2, m3 = repeat(a[at(x)]), repeat(a[at(x + 1)]), repeat(a[at(x + 2)]), repeat(a[at(x + 3)])
                    p0, q0, p1, q1 = plus(p0, m0, p), plus(q0, m0, q), plus(p1, m1, p), plus(q1, m1, q)
                    p2, q2, p3, q3 = plus(p2, m2, p), plus(q2, m2, q), plus(p3, m3, p), plus(q3, m3, q)
                tile = target + i * stride + j
                _take_eight(a, tile, columns - j, p0, q0)
                if i + 1 < rows:
                    _take_eight(a, tile + stride, columns - j, p1, q1)
                if i + 2 < rows:
                    _take_eight(a, tile + 2 * stride, columns - j, p2, q2)
                if i + 3 < rows:
                    _take_eight(a, tile + 3 * stride, columns - j, p3, q3)


@inner
def _any_of_four(a: Floats, start: int, count: int) -> bool:
    values = load(a, start)
    return total(first(count, times(values, values))) != 0


@inner
def _take_eight(a: Floats, start: int, count: int, low: Any, high: Any) -> None:
    take_from(a, start, first(count, low))
    take_from(a, start + 4, first(count - 4, high))


@inner
def _take_multiple(target: Floats, start: int, share: float, source: Floats, row: int, count: int) -> None:
    """The odd elements come first, so that successive rows of a triangle store and load the same vectors."""
    factor, odd = repeat(share), count & 3
    if odd:
        target[at(start)] -= share * source[at(row)]
        if odd > 1:
            target[at(start + 1)] -= share * source[at(row + 1)]
            if odd > 2:
                target[at(start + 2)] -= share * source[at(row + 2)]
    for j in range(odd, count, 4):
        take_from(target, start + j, times(factor, load(source, row + j)))


@inner
def _dot(a: Floats, row: int, v: Floats, start: int, count: int) -> float:
    whole, low, high = count - (count & 7), repeat(0.0), repeat(0.0)
    for j in range(0, whole, 8):
        low = plus(low, load(a, row + j), load(v, start + j))
        high = plus(high, load(a, row + j + 4), load(v, start + j + 4))
    low = plus(low, first(count - whole, times(load(a, row + whole), load(v, start + whole))), repeat(1.0))
    last = first(count - whole - 4, times(load(a, row + whole + 4), load(v, start + whole + 4)))
    return total(plus(plus(low, high, repeat(1.0)), last, repeat(1.0)))


@separate
def eliminate(factor: Factor, front: Front) -> None:
    """Leave the blocks' factor in their rows and the Schur complement in the corner.

    The `inverses` come with each pivot's sign, and leave with its inverse.
    """
    a, inverses = factor.fronts, factor.inverses
    start, stride, first_pivot, size, blocks, band, border = front
    for block in range(blocks):
        top, pivot = start + block * size * stride, first_pivot + block * size
        for k in range(size):
            row, width, done = top + k * stride + k, band + border - k, k - (k & 7)
            if k == done > 0:
                _subtract(factor, stride, row, min(8, size - k), width, top + k, top + k, pivot, k)
            for earlier in range(done, k):
                source = top + earlier * stride + k
                if a[at(source)] != 0:
                    _take_multiple(a, row, a[at(source)] * inverses[at(pivot + earlier)], a, source, width)
            inverses[at(pivot + k)] /= max(abs(a[at(row)]), TINY)  # A pivot of the wrong sign is only rounding.
        below, beside = top + size * stride, top + size
        if block + 1 < blocks and size == 1:
            share = a[at(beside)] * inverses[at(pivot)]
            a[at(below)] -= share * a[at(beside)]
            _take_multiple(a, below + band, share, a, top + band, border)
        elif block + 1 < blocks:
            _subtract(factor, stride, below, size, size, beside, beside, pivot, size)
            _subtract(factor, stride, below + band, size, border, beside, top + band, pivot, size)
    edge = start + band
    _subtract(factor, stride, corner_of(front), border, border, edge, edge, first_pivot, blocks * size)


@inner
def _fetch(a: Floats, start: int, count: int) -> None:
    for k in range(start, start + count, 8):
        prefetch(a, k)


@separate
def forward(a: Floats, inverses: Floats, front: Front, v: Floats) -> None:
    """Eliminate the blocks from a right-hand side, which leaves that of the Schur complement in its border."""
    start, stride, first_pivot, size, blocks, band, border = front
    edge = blocks * size
    if size == 1:  # A single unit's steps, of which there can be many.
        carried = v[0]
        for k in range(1, blocks):
            v[at(k)] = carried = v[at(k)] - carried * (
                a[at(start + (k - 1) * stride + 1)] * inverses[at(first_pivot + k - 1)]
            )
    for chunk in range(0, edge, ROWS_AT_ONCE):
        end = min(chunk + ROWS_AT_ONCE, edge)
        _fetch(a, start + chunk * stride + AHEAD, (end - chunk) * stride)
        for k in range(chunk, end if size > 1 else 0):
            own = k % size
            width = (band if k + size < edge else size) - own - 1
            _take_multiple(v, k + 1, v[at(k)] * inverses[at(first_pivot + k)], a, start + k * stride + own + 1, width)
        for j in range(0, border, 8):
            low = high = repeat(0.0)
            for k in range(chunk, end):
                lanes, row = repeat(v[at(k)] * inverses[at(first_pivot + k)]), start + k * stride + band + j
                low, high = plus(low, lanes, load(a, row)), plus(high, lanes, load(a, row + 4))
            _take_eight(v, edge + j, border - j, low, high)


@separate
def backward(a: Floats, inverses: Floats, front: Front, v: Floats) -> None:
    """Given what `forward` left in the blocks and the solution in the border, solve for the blocks."""
    start, stride, first_pivot, size, blocks, band, border = front
    edge = blocks * size
    for block in range(blocks - 1, -1, -1):
        base, width = block * size, band if block + 1 < blocks else size
        for k in range(size - 1, -1, -1):
            row, near = start + (base + k) * stride, min(k + 5, width)
            _fetch(a, row - AHEAD, stride)
            known = _dot(a, row + band, v, edge, border)
            known += _dot(a, row + near, v, base + near, width - near) if near < width else 0.0
            for j in range(near - 1, k, -1):  # These were stored just now, one by one.
                known += a[at(row + j)] * v[at(base + j)]
            v[at(base + k)] = (v[at(base + k)] - known) * inverses[at(first_pivot + base + k)]
