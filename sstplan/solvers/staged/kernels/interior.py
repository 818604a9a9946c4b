"""Mehrotra's interior-point method, compiled. Neither the rows nor the limits need to hold at the start."""

from typing import NamedTuple

from sstplan.arrays import Floats
from sstplan.solvers.compiled import inner, kernel, separate
from sstplan.solvers.staged.kernels.arrays import (
    CENTRING,
    COMPLEMENTARITY,
    CORRECTION,
    DIRECTION,
    DUAL_ERROR,
    INVERSE,
    ITERATIONS,
    KEPT_CENTRING,
    LINEAR_COST,
    MULTIPLIER,
    MULTIPLIER_STEP,
    OTHER_DIRECTION,
    POINT,
    PRIMAL_ERROR,
    RESIDUAL,
    RIGHT,
    SLACK,
    SLACK_STEP,
    VIOLATION,
    Iterate,
    Newton,
)
from sstplan.solvers.staged.kernels.newton import factorise, invert, multiply, push, slacks
from sstplan.solvers.staged.kernels.teamwork import sum_joint, totals

PRIMAL_TOLERANCE = 1e-8
SUM_STEPS = 24
DUAL_TOLERANCE = 1e-7
DUAL_LEEWAY = 30
"""Errors in the multipliers add up over the steps, and must not make an unused device look profitable."""
TO_THE_BOUNDARY = 0.995
HELD_BACK = 0.2
"""Of a very short step. Going all the way would leave the limit that stops it in the way of the next step too."""
MOST_CENTRING = 0.25
SHORT_STEPS = 1.3
"""Below this sum of the primal and the dual step, one of Gondzio's corrections is tried."""
REFINE_BELOW = 1e-8
"""The mean complementarity from which rounding in the factorisation starts to matter."""
MOST_REFINEMENTS = 4


class Goal(NamedTuple):
    """The duality gap may be `gap + relative * |cost|`, and a row may be broken by `leeway` times that."""

    gap: float
    relative: float
    leeway: float


class Move(NamedTuple):
    """How far the primal and the dual unknowns can go along a direction, and the complementarity there."""

    primal: float
    dual: float
    complementarity: float


@inner
def _largest(values: Floats) -> float:
    largest = 0.0
    for k in range(len(values)):
        largest = max(largest, abs(values[k]))
    return largest


@inner
def _row_error(newton: Newton, residual: Floats) -> float:
    """A sum over a long scenario is that much larger than a row of one step, and so may its error be."""
    scenarios, first = newton.scenarios, newton.scenarios.first_row
    share, error = min(SUM_STEPS / scenarios.steps, 1.0), _largest(residual[newton.primal : first])
    for _ in range(len(scenarios.joint)):
        sums, end = first + scenarios.links * (scenarios.steps - 1), first + scenarios.rows - scenarios.links
        error = max(error, _largest(residual[first:sums]), share * _largest(residual[sums:end]))
        error, first = max(error, _largest(residual[end : first + scenarios.rows])), first + scenarios.rows
    return max(error, _largest(residual[first:]))


@inner
def _descend(newton: Newton, gradient: Floats, right: Floats) -> None:
    """Put minus the gradient into `right`. Only the leading block takes the joint part, as the blocks' are summed."""
    for k in range(len(right)):
        right[k] = -gradient[k]
    for k in range(0 if newton.team.leads else len(newton.top.unknown)):
        right[newton.top.unknown[k]] = 0


@separate
def _residual(newton: Newton, before: Floats, v: Floats, z: Floats, out: Floats) -> tuple[float, float]:
    """Work out the Lagrangian's gradient after a step `v` of the unknowns and `z` of the multipliers from `before`.

    Return the largest error in the rows, and that in the variables' optimality.
    """
    _descend(newton, before, out)
    push(newton.steps, newton.singles, z, out)
    for k in range(len(out)):
        out[k] = -out[k]
    multiply(newton, v, out)
    sum_joint(newton, out)
    errors = totals(newton, _row_error(newton, out), _largest(out[: newton.primal]), 0.0, 0.0, 0.0)
    return errors[0], errors[1]


@separate
def _measure(newton: Newton, iterate: Iterate, weights: Floats, direction: Floats) -> Move:
    """Follow a direction of the unknowns into the slacks and their multipliers."""
    limits = iterate.limits
    s, z, ds, dz = limits[SLACK], limits[MULTIPLIER], limits[SLACK_STEP], limits[MULTIPLIER_STEP]
    violation, inverse, centring = limits[VIOLATION], limits[INVERSE], limits[CENTRING]
    slacks(newton.steps, newton.singles, direction, ds)
    for k in range(len(s)):
        dz[k] = centring[k] - weights[k] * ds[k]
        ds[k] += violation[k]
    primal = dual = TO_THE_BOUNDARY
    by_slack = by_multiplier = by_both = 0.0
    for k in range(len(s)):
        primal, dual = max(primal, -ds[k] * inverse[k]), max(dual, -dz[k] / z[k])
        by_slack += ds[k] * z[k]
        by_multiplier += s[k] * dz[k]
        by_both += ds[k] * dz[k]
    primal, dual, by_slack, by_multiplier, by_both = totals(newton, primal, dual, by_slack, by_multiplier, by_both)
    primal, dual = TO_THE_BOUNDARY / primal, TO_THE_BOUNDARY / dual
    change = primal * by_slack + dual * by_multiplier + primal * dual * by_both
    return Move(primal, dual, iterate.status[COMPLEMENTARITY] + change)


@separate
def _direction(newton: Newton, iterate: Iterate, weights: Floats, direction: Floats, refinements: int) -> Move:
    """Newton's direction for the present centring, corrected for as long as its error matters and shrinks."""
    unknowns, limits = iterate.unknowns, iterate.limits
    right, correction = unknowns[RIGHT], unknowns[CORRECTION]
    _descend(newton, unknowns[RESIDUAL], right)
    push(newton.steps, newton.singles, limits[CENTRING], right)
    invert(newton, right, direction)
    move, least = _measure(newton, iterate, weights, direction), 1e300
    enough = max(0.3, iterate.status[COMPLEMENTARITY] / newton.team.limits / REFINE_BELOW)
    for tried in range(refinements):
        primal, dual = _residual(newton, unknowns[RESIDUAL], direction, limits[MULTIPLIER_STEP], right)
        error, sign = max(primal / PRIMAL_TOLERANCE, dual / DUAL_TOLERANCE), 1.0
        if error > least:
            sign = -1.0
        elif error < enough or error > 0.5 * least or tried + 1 == refinements:
            break
        else:
            _descend(newton, right, right)
            invert(newton, right, correction)
        for k in range(len(direction)):
            direction[k] += sign * correction[k]
        move, least = _measure(newton, iterate, weights, direction), error
        if sign < 0:
            break
    return move


@inner
def _step(newton: Newton, iterate: Iterate, least_complementarity: float) -> None:
    unknowns, limits, shares, now = iterate.unknowns, iterate.limits, iterate.shares, iterate.status[COMPLEMENTARITY]
    s, z, ds, dz = limits[SLACK], limits[MULTIPLIER], limits[SLACK_STEP], limits[MULTIPLIER_STEP]
    violation, inverse, centring = limits[VIOLATION], limits[INVERSE], limits[CENTRING]
    weights, direction = newton.steps.table[: len(s)], unknowns[DIRECTION]
    for k in range(len(s)):
        inverse[k] = 1 / s[k]
        weights[k] = z[k] * inverse[k]
    for k in range(len(s)):
        centring[k] = -z[k] - weights[k] * violation[k]
    factorise(newton, weights)
    refinements = (MOST_REFINEMENTS + 1) * (now < REFINE_BELOW * newton.team.limits)
    move = _direction(newton, iterate, weights, direction, 0)

    target = max(min((move.complementarity / now) ** 3, MOST_CENTRING) * now, least_complementarity)
    trust = min(1.0, 4 * (move.primal * move.dual) ** 0.5)  # A predictor that is cut very short says little.
    for k in range(len(s)):
        centring[k] += (target * shares[k] - trust * ds[k] * dz[k]) * inverse[k]
    move = _direction(newton, iterate, weights, direction, refinements)

    if move.primal + move.dual < SHORT_STEPS:
        primal, dual, kept = min(1.0, 1.5 * move.primal + 0.3), min(1.0, 1.5 * move.dual + 0.3), limits[KEPT_CENTRING]
        for k in range(len(s)):
            product, aim = (s[k] + primal * ds[k]) * (z[k] + dual * dz[k]), target * shares[k]
            kept[k] = centring[k]
            centring[k] += max(min(max(product, aim / 10), 10 * aim) - product, -10 * aim) * inverse[k]
        centred = _direction(newton, iterate, weights, unknowns[OTHER_DIRECTION], refinements)
        if centred.primal + centred.dual > move.primal + move.dual:
            move, direction = centred, unknowns[OTHER_DIRECTION]
        else:
            for k in range(len(s)):
                centring[k] = kept[k]
            _measure(newton, iterate, weights, direction)

    primal, dual = move.primal * (1 - HELD_BACK * (1 - move.primal)), move.dual * (1 - HELD_BACK * (1 - move.dual))
    for k in range(len(direction)):
        unknowns[POINT, k] += (primal if k < newton.primal else dual) * direction[k]
    for k in range(len(s)):
        s[k] += primal * ds[k]
        z[k] += dual * dz[k]
        violation[k] *= 1 - primal


@inner
def _begin(newton: Newton, iterate: Iterate, centre: float) -> None:
    """The slacks come with their least values, and the multipliers with what to add to their central ones."""
    s, z, violation = iterate.limits[SLACK], iterate.limits[MULTIPLIER], iterate.limits[VIOLATION]
    point, residual, singles = iterate.unknowns[POINT], iterate.unknowns[RESIDUAL], newton.singles
    _residual(newton, iterate.constant, point, z, residual)
    for k in range(singles.capped, len(singles.node)):  # A sum's slack is at least what it has to spare, or lacks.
        point[singles.first + k] = max(
            point[singles.first + k], abs(point[singles.first + k] - residual[singles.node[k]])
        )
    slacks(newton.steps, singles, point, violation)
    for k in range(len(s)):
        violation[k] += iterate.offsets[k]
        s[k] = max(s[k], violation[k])
        violation[k] -= s[k]
        z[k] += centre / s[k]


@kernel
def summed(newton: Newton, one: float, other: float) -> tuple[float, float]:
    """Over all blocks."""
    return totals(newton, 0.0, 0.0, one, other, 0.0)[2:4]


@kernel
def advance(newton: Newton, iterate: Iterate, goal: Goal, iterations: int, centre: float) -> float:
    """Iterate up to the goal, and return the error as a multiple of it. A `centre` of 0 or more starts afresh."""
    point, limits, status = iterate.unknowns[POINT], iterate.limits, iterate.status
    s, z, error = limits[SLACK], limits[MULTIPLIER], 0.0
    for iteration in range(0 if centre >= 0 else 1, iterations + 1):
        if iteration:
            _step(newton, iterate, 0.1 * goal.gap)
        else:
            _begin(newton, iterate, centre)
        primal, dual = _residual(newton, iterate.constant, point, z, iterate.unknowns[RESIDUAL])
        complementarity = cost = 0.0
        for k in range(len(s)):
            complementarity += s[k] * z[k]
        for k in range(newton.primal):
            cost += iterate.constant[k] * point[k]
        primal, _, complementarity, cost, _ = totals(
            newton, max(primal, _largest(limits[VIOLATION])), 0.0, complementarity, cost, 0.0
        )
        gap = goal.gap + goal.relative * abs(cost)
        status[COMPLEMENTARITY], status[PRIMAL_ERROR], status[DUAL_ERROR] = complementarity, primal, dual
        status[LINEAR_COST], status[ITERATIONS] = cost, status[ITERATIONS] + 1 if iteration else 0
        error = max(
            complementarity / gap,
            primal / max(PRIMAL_TOLERANCE, goal.leeway * gap),
            dual / max(DUAL_TOLERANCE, DUAL_LEEWAY * gap / newton.team.limits),
        )
        if error <= 1:
            break
    return error
