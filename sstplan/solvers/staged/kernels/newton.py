"""The compiled linear algebra of a Newton step.

Unknowns are eliminated from the inside out: each device's variables, each period's network, each scenario's steps in
the order of time, and last the joint variables and rows. Time and memory are linear in the periods.
"""

from numpy import uint64 as at

from sstplan.arrays import Floats, Indices
from sstplan.solvers.compiled import inner, separate
from sstplan.solvers.staged.kernels import periods
from sstplan.solvers.staged.kernels.arrays import (
    ADD,
    BACKWARD,
    CACHED_PERIODS,
    DIVIDE,
    FACTORISE,
    FORWARD,
    GATHER,
    INVERT,
    MULTIPLY,
    PUSH,
    REGULARISATION,
    SCATTER,
    SLACKS,
    Coupling,
    Factor,
    Newton,
    Scenarios,
    Singles,
    Steps,
    Top,
)
from sstplan.solvers.staged.kernels.fronts import TINY, Front, backward, corner_of, eliminate, forward
from sstplan.solvers.staged.kernels.teamwork import TOP_FRONT, combine, sum_joint

ROW_REGULARISATION = 1e-11
NO_FACTOR = ~0
"""The first row of the scratch, which holds ones."""


@inner
def _located(steps: Steps, array: Floats, offset: int, first: int) -> tuple[Floats, int]:
    """Return the array that holds an operand, and where the periods from `first` on start in it."""
    return (steps.scratch, ~offset) if offset < 0 else (array, offset + first)


@inner
def _scatter(unknown: Indices, values: Floats, target: Floats) -> None:
    """Add each value to its unknown. Those of a size or a sum repeat, so each run of them is totalled first."""
    own, total = unknown[0], 0.0
    for p in range(len(unknown)):
        if unknown[p] != own:
            target[own] += total
            own, total = unknown[p], 0.0
        total += values[p]
    target[own] += total


@separate
def run(steps: Steps, routine: int, target: Floats, source: Floats) -> None:
    """Run one routine of the devices' recordings."""
    operations = steps.operations
    for first in range(0, steps.periods, CACHED_PERIODS):
        count = min(CACHED_PERIODS, steps.periods - first)
        for k in range(steps.routines[routine], steps.routines[routine + 1]):
            kind, scale = operations[k, 0], steps.scales[k]
            written, out = _located(steps, target, operations[k, 1], first)
            read, a = _located(steps, source, operations[k, 2], first)
            one, b = _located(steps, steps.table, operations[k, 3], first)
            other, c = _located(steps, steps.table, operations[k, 4], first)
            if kind == GATHER:
                for p in range(count):
                    written[at(out + p)] = read[steps.unknown[at(a + p)]]
            elif kind == SCATTER:
                _scatter(steps.unknown[out : out + count], read[a:], written)
            elif kind == INVERT:
                for p in range(count):
                    written[at(out + p)] = 1 / max(abs(written[at(out + p)]), TINY)
            elif kind == ADD and operations[k, 3] == NO_FACTOR:
                for p in range(count):
                    written[at(out + p)] += scale * read[at(a + p)]
            elif kind == ADD:
                for p in range(count):
                    written[at(out + p)] += scale * read[at(a + p)] * one[at(b + p)] * other[at(c + p)]
            else:
                for p in range(count):
                    written[at(out + p)] = scale * read[at(a + p)] * one[at(b + p)] * other[at(c + p)]


@inner
def slacks(steps: Steps, singles: Singles, v: Floats, out: Floats) -> None:
    """Put the limits' slacks at `v`, without their constants, into `out`."""
    run(steps, SLACKS, out, v)
    for k in range(len(singles.node)):
        out[at(singles.first_limit + k)] = v[at(singles.first + k)]
    for k in range(singles.capped):
        out[at(singles.first_limit + len(singles.node) + k)] = -v[at(singles.first + k)]


@inner
def push(steps: Steps, singles: Singles, force: Floats, out: Floats) -> None:
    """Add the transpose of `slacks`."""
    run(steps, PUSH, out, force)
    for k in range(len(singles.node)):
        out[at(singles.first + k)] += force[at(singles.first_limit + k)]
    for k in range(singles.capped):
        out[at(singles.first + k)] -= force[at(singles.first_limit + len(singles.node) + k)]


@inner
def multiply(newton: Newton, v: Floats, out: Floats) -> None:
    """Add the product of the Lagrangian's second derivative and `v`."""
    singles, top = newton.singles, newton.top
    run(newton.steps, MULTIPLY, out, v)
    for k in range(len(singles.node)):
        single = at(singles.first + k)
        out[single] += singles.curvature[k] * v[single] + v[singles.node[k]]
        out[singles.node[k]] += v[single]
    periods.multiply(newton.periods, v, out)
    for i in range(len(top.unknown)):
        total = 0.0
        for j in range(len(top.unknown)):
            total += top.matrix[i, j] * v[at(top.unknown[j])]
        out[top.unknown[i]] += total


@inner
def _fronts(scenarios: Scenarios, scenario: int) -> tuple[Front, Front]:
    """A scenario's steps, and then its other rows."""
    links, blocks, joint = scenarios.links, scenarios.steps - 1, scenarios.joint.shape[1]
    others = scenarios.rows - links * blocks
    stride, pivot = 2 * links + others + joint, scenarios.first_pivot + scenario * scenarios.rows
    start = scenarios.first_front + scenario * stride * (scenarios.rows + joint)
    steps = Front(start, stride, pivot, links, blocks, 2 * links, others + joint)
    return steps, Front(corner_of(steps), stride, pivot + links * blocks, others, 1, others, joint)


@inner
def _top_front(top: Top) -> Front:
    count = len(top.unknown)
    return Front(top.first_front, count, top.first_pivot, count, 1, count, 0)


@inner
def _fill_diagonal(
    steps: Steps, singles: Singles, coupling: Coupling, factor: Factor, primal: int, weights: Floats
) -> None:
    diagonal, count = factor.diagonal, len(singles.node)
    for k in range(primal, len(diagonal)):
        diagonal[at(k)] = -ROW_REGULARISATION
    for k in range(count):
        upper = weights[at(singles.first_limit + count + k)] if k < singles.capped else 0.0
        singles.flexibility[k] = 1 / (
            singles.curvature[k] + weights[at(singles.first_limit + k)] + upper + REGULARISATION
        )
        diagonal[singles.node[k]] -= singles.flexibility[k]
    for device in range(len(coupling.own)):
        slot, value = coupling.own[device, 0] * steps.periods, coupling.own[device, 1]
        for p in range(steps.periods):
            diagonal[steps.unknown[at(slot + p)]] += steps.table[at(value + p)]


@inner
def _assemble(table: Floats, scenarios: Scenarios, factor: Factor, scenario: int, chain: Front) -> None:
    """A scenario's front as it would be at fixed prices."""
    a, first, edge = factor.fronts, scenario * scenarios.steps, chain.blocks * chain.size
    for k in range(chain.stride * (edge + chain.border)):
        a[at(chain.start + k)] = 0
    for step in range(scenarios.steps):
        for pair in range(len(scenarios.pair_value)):
            target = scenarios.pair_target[step, pair]
            if target >= 0:
                a[at(chain.start + target)] += table[at(scenarios.pair_value[pair] + first + step)]
    column, unknown = 0, scenarios.first_row + scenario * scenarios.rows
    for row in range(scenarios.rows):
        own = column if row < edge else chain.band + row - edge
        a[at(chain.start + row * chain.stride + own)] += factor.diagonal[at(unknown + row)]
        factor.inverses[at(chain.first_pivot + row)] = -1
        column = column + 1 if column + 1 < chain.size else 0


@inner
def _couple(
    table: Floats, coupling: Coupling, factor: Factor, chain: Front, response: Front, period: int, step: int
) -> None:
    """Add how the slots of one step act on each other through the prices at their sites."""
    a, order, place, strength = factor.fronts, coupling.order[step], coupling.place[step], factor.scratch
    edge, corner, count = chain.blocks * chain.size, corner_of(response), len(order)
    inside = equal = 0
    for i in range(count):
        strength[i] = table[coupling.strength[order[i]] + period]
        inside += place[i] < edge
    for i in range(count):
        equal = equal if place[equal] == place[i] else i
        row, prices = chain.start + place[i] * chain.stride, corner + coupling.site[order[i]] * response.stride
        near, far, own = row - place[i] + place[i] % max(chain.size, 1), row + chain.band - edge, strength[i]
        for j in range(equal, count if own else 0):
            site = coupling.site[at(order[at(j)])]
            a[at((near if j < inside else far) + place[at(j)])] += own * strength[at(j)] * a[at(prices + site)]


@separate
def factorise(newton: Newton, weights: Floats) -> None:
    """Prepare to invert `multiply` with the limits' `weights` added as curvature."""
    steps, scenarios, top, factor = newton.steps, newton.scenarios, newton.top, newton.factor
    a, count = factor.fronts, len(top.unknown)
    run(steps, FACTORISE, steps.table, steps.table)
    _fill_diagonal(steps, newton.singles, newton.coupling, factor, newton.primal, weights)
    for i in range(count):
        for j in range(count):
            a[top.first_front + i * count + j] = top.matrix[i, j]
        primal = top.unknown[i] < newton.primal
        a[top.first_front + i * count + i] += REGULARISATION if primal else factor.diagonal[top.unknown[i]]
        factor.inverses[top.first_pivot + i] = 1 if primal else -1
    for scenario in range(len(scenarios.joint)):
        chain, rest = _fronts(scenarios, scenario)
        _assemble(steps.table, scenarios, factor, scenario, chain)
        for step in range(scenarios.steps if newton.periods.sites else 0):
            period = scenario * scenarios.steps + step
            response = periods.factorise(newton.periods, factor, period)
            _couple(steps.table, newton.coupling, factor, chain, response, period, step)
        eliminate(factor, chain)
        eliminate(factor, rest)
        corner, joint = corner_of(rest), scenarios.joint[scenario]
        for i in range(len(joint)):
            for j in range(i, len(joint)):
                target = top.first_front + min(joint[i], joint[j]) * count + max(joint[i], joint[j])
                a[target] += a[corner + i * rest.stride + j] * (2 if joint[i] == joint[j] and i != j else 1)
    combine(newton, TOP_FRONT, count * count, 0)
    eliminate(factor, _top_front(top))


@inner
def _reduce_scenarios(scenarios: Scenarios, top: Top, factor: Factor, right: Floats) -> None:
    v, rows = factor.scratch, scenarios.rows
    for scenario in range(len(scenarios.joint)):
        (chain, rest), first, joint = (
            _fronts(scenarios, scenario),
            scenarios.first_row + scenario * rows,
            scenarios.joint[scenario],
        )
        for k in range(rows + len(joint)):
            v[k] = right[at(first + k)] if k < rows else 0.0
        forward(factor.fronts, factor.inverses, chain, v)
        forward(factor.fronts, factor.inverses, rest, v[rows - rest.size :])
        for k in range(rows):
            right[at(first + k)] = v[k]
        for k in range(len(joint)):
            right[top.unknown[joint[k]]] += v[rows + k]


@inner
def _expand_scenarios(scenarios: Scenarios, top: Top, factor: Factor, right: Floats, out: Floats) -> None:
    v, rows = factor.scratch, scenarios.rows
    for scenario in range(len(scenarios.joint) - 1, -1, -1):
        (chain, rest), first, joint = (
            _fronts(scenarios, scenario),
            scenarios.first_row + scenario * rows,
            scenarios.joint[scenario],
        )
        for k in range(rows):
            v[k] = right[at(first + k)]
        for k in range(len(joint)):
            v[rows + k] = out[top.unknown[joint[k]]]
        backward(factor.fronts, factor.inverses, rest, v[rows - rest.size :])
        backward(factor.fronts, factor.inverses, chain, v)
        for k in range(rows):
            out[at(first + k)] = v[k]


@separate
def invert(newton: Newton, right: Floats, out: Floats) -> None:
    """Solve with the last factorisation. `right` is used up."""
    steps, singles, top, factor = newton.steps, newton.singles, newton.top, newton.factor
    run(steps, FORWARD, right, right)
    for k in range(len(singles.node)):
        right[singles.node[k]] -= singles.flexibility[k] * right[at(singles.first + k)]
    periods.reduce(newton.periods, newton.coupling, steps, factor, right)
    _reduce_scenarios(newton.scenarios, top, factor, right)
    v = factor.scratch
    sum_joint(newton, right)
    for i in range(len(top.unknown)):
        v[i] = right[top.unknown[i]]
    forward(factor.fronts, factor.inverses, _top_front(top), v)
    backward(factor.fronts, factor.inverses, _top_front(top), v)
    for i in range(len(top.unknown)):
        out[top.unknown[i]] = v[i]
    _expand_scenarios(newton.scenarios, top, factor, right, out)
    periods.expand(newton.periods, newton.coupling, steps, factor, right, out)
    for k in range(len(singles.node)):
        out[at(singles.first + k)] = singles.flexibility[k] * (right[at(singles.first + k)] - out[singles.node[k]])
    run(steps, DIVIDE, out, right)
    run(steps, BACKWARD, out, out)
