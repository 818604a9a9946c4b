"""Fitting the idle and cycle curves of a technology to capacity losses.

Both fits minimise the squared error in capacity of the planner's own model, `loss = curve(level) * age`. For lives
that all end at one capacity, that is the squared relative error of the fade.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from sstplan.arrays import Floats

_DIGITS = 6
_EXPONENTS = np.arange(10, 301) / 100

# Polynomials, highest power first, whose sums with weights >= 0 are the curves allowed with 1, 2 or 3 terms.
_NEVER_NEGATIVE = {
    1: [(0, 0, 1)],
    2: [(0, 1, 0), (0, -1, 1)],
    3: [(-1, 1, 0), *((1, -2 * root, root**2) for root in np.linspace(0, 1, 201))],
}
_NEVER_FALLING = {1: [(0, 1, 0)], 2: [(1, 0, 0), (-1, 2, 0)]}


@dataclass(frozen=True, eq=False)
class Trial:
    """The capacity lost at one state of charge over days, or at one depth of discharge over cycles."""

    level: float
    age: Floats
    """Positive and ascending."""
    loss: Floats
    """Fractions of the initial capacity."""


@dataclass(frozen=True)
class Curve:
    coefficients: tuple[float, ...]
    """As in `Technology.idle` or `Technology.cycle`."""
    terms: int
    """How many coefficients the data could determine. The others are zero."""
    held: bool
    """Whether the unconstrained fit had a shape that is not allowed."""


def fit_idle(trials: Sequence[Trial]) -> Curve:
    """The best fade per day `a * soc² + b * soc + c` that is nowhere negative on [0, 1]."""
    terms = min(len({trial.level for trial in trials}), 3)
    best = _solve(trials, np.eye(3)[3 - terms :], signed=True)
    held = _least(*best) < -1e-9 * np.abs(best).max()
    if held:
        best = _solve(trials, np.array(_NEVER_NEGATIVE[terms]), signed=False)
    a, b, c = _rounded(best)
    # Rounding can take a curve that touches zero just below it.
    return Curve((a, b, c - min(_least(a, b, c), 0.0)), terms, bool(held))


def fit_cycle(trials: Sequence[Trial]) -> Curve:
    """The best fade per cycle `a * dod² + b * dod`, convex or concave, that never falls on [0, 1].

    The planner would exploit a curve that falls, by cycling deeper to wear less.
    """
    terms = min(len({trial.level for trial in trials}), 2)
    best = _solve(trials, np.eye(3)[2 - terms : 2], signed=True)
    held = min(best[1], 2 * best[0] + best[1]) < -1e-9 * np.abs(best).max()
    if held:
        best = _solve(trials, np.array(_NEVER_FALLING[terms]), signed=False)
    return Curve(_rounded(best)[:2], terms, bool(held))


def ageing_exponent(trials: Sequence[Trial]) -> float | None:
    """The `z` of the best `loss = k * age^z`, with one `k` per trial.

    It is 1 unless another value removes a third of the squared error, and None if no trial has three ages.
    """
    usable = [trial for trial in trials if len(np.unique(trial.age)) >= 3]
    if not usable:
        return None
    errors = np.zeros(len(_EXPONENTS))
    for trial in usable:
        shapes = (trial.age / trial.age[-1]) ** _EXPONENTS[:, None]
        scales = shapes @ trial.loss / (shapes**2).sum(axis=1)
        errors += ((scales[:, None] * shapes - trial.loss) ** 2).sum(axis=1)
    linear = errors[_EXPONENTS == 1].item()
    return float(_EXPONENTS[errors.argmin()]) if errors.min() < linear * 2 / 3 else 1.0


def projected_loss(trial: Trial, exponent: float, age: float) -> float:
    """The loss at `age` on the best `k * age^exponent` through one trial."""
    shape = (trial.age / age) ** exponent
    return float(shape @ trial.loss / (shape @ shape))


def _solve(trials: Sequence[Trial], polynomials: Floats, *, signed: bool) -> Floats:
    """The weighted sum of `polynomials` that fits best, with weights of any sign or none negative."""
    design = np.vstack([np.outer(trial.age, polynomials @ (trial.level**2, trial.level, 1)) for trial in trials])
    loss = np.concatenate([trial.loss for trial in trials])
    scale = max(trial.age[-1] for trial in trials)
    weights = np.linalg.lstsq(design / scale, loss)[0] if signed else nnls(design / scale, loss)[0]
    return weights @ polynomials / scale


def _least(a: float, b: float, c: float) -> float:
    """The minimum of `a * x² + b * x + c` on [0, 1]."""
    return c - b**2 / (4 * a) if 0 < -b < 2 * a else min(c, a + b + c)


def _rounded(values: Floats) -> tuple[float, ...]:
    noise = 1e-9 * np.abs(values).max()
    return tuple(float(f"{value:.{_DIGITS}g}") if abs(value) > noise else 0.0 for value in values)
