"""Saying where a fitted curve goes beyond what its data support."""

from sstplan.battery.fit import Curve, projected_loss
from sstplan.battery.strategy import DAYS_PER_YEAR
from sstplan.battery.technology import Technology
from sstplan.series.settings import Log, count
from sstplan.study.ageing.points import CYCLE, IDLE, Points
from sstplan.study.ageing.record import CurveFit

TEN_YEARS = 10 * DAYS_PER_YEAR
"""The default service life, in days or in cycles at one a day."""
TYPICAL_LEVEL = {IDLE: 0.5, CYCLE: 0.8}

_LOWEST_LEVEL = 0.1
_NEARLY_LINEAR = (0.8, 1.25)
_POOR_FIT = 0.25
_REDUCED = {
    (IDLE, 1): "the same at every SoC",
    (IDLE, 2): "a straight line",
    (CYCLE, 1): "proportional to the DoD",
}


def caution(points: Points, curve: Curve, fit: CurveFit, technology: Technology, log: Log) -> None:
    """Warn about one curve. `points` are as read, with any calendar fade still in them."""
    _on_shape(points, curve, log)
    _on_error(points, fit, log)
    _on_range(points, technology.end_of_life, log)
    if fit.exponent and far_from_linear(fit):
        _on_linearity(points, fit.exponent, log)
    if points.kind is IDLE:
        _on_service_life(technology, log)


def far_from_linear(fit: CurveFit) -> bool:
    return (
        fit.exponent is not None and not _NEARLY_LINEAR[0] <= fit.exponent / fit.written_exponent <= _NEARLY_LINEAR[1]
    )


def _on_service_life(technology: Technology, log: Log) -> None:
    soc = TYPICAL_LEVEL[IDLE]
    fade, allowed = technology.idle_wear(soc), (1 - technology.end_of_life) ** (1 / technology.idle_exponent)
    if fade * TEN_YEARS > allowed:
        log.warn(
            f"With this curve, idling at {soc:.0%} SoC alone ends the life after {allowed / fade / DAYS_PER_YEAR:.1f} "
            "years. A study whose life_years is longer may build none of this technology, unless it may retire_early."
        )


def _on_shape(points: Points, curve: Curve, log: Log) -> None:
    kind = points.kind
    if shape := _REDUCED.get((kind, curve.terms)):
        log.warn(
            f"The {kind.key} data have only {count(curve.terms, f'{kind.level} level')}, so the curve is {shape}. "
            f"A quadratic needs {len(curve.coefficients)}."
        )
    if curve.held and kind is IDLE:
        log.warn("The closest idle curve goes negative, so it is held at zero there, where idling then costs nothing.")
    elif curve.held:
        log.warn("The closest cycle curve goes negative or falls with depth, so the closest that does not is used.")
    elif sum(len(trial.age) for trial in points.trials) == curve.terms:
        log.warn(f"The {kind.key} curve has a coefficient for each point, so its error of zero proves nothing.")


def _on_error(points: Points, fit: CurveFit, log: Log) -> None:
    kind = points.kind
    ends = [(trial.level, trial.points[-1]) for trial in fit.trials]
    if missed := [(level, end) for level, end in ends if abs(end.fitted_loss - end.loss) > _POOR_FIT * end.loss]:
        level, end = max(missed, key=lambda each: abs(each[1].fitted_loss - each[1].loss))
        log.warn(
            f"The {kind.key} curve misses the final loss by over {_POOR_FIT:.0%} of it in {len(missed)} of "
            f"{count(len(ends), 'test')}. At {100 * level:g}% {kind.level} it gives {end.fitted_loss:.1%} for "
            f"{end.loss:.1%}."
        )


def _on_range(points: Points, end_of_life: float, log: Log) -> None:
    kind, trials = points.kind, points.trials
    low, high = trials[0].level, trials[-1].level
    if low > _LOWEST_LEVEL or high < 1:
        covered = f"{100 * low:g}" if low == high else f"{100 * low:g} to {100 * high:g}"
        log.warn(
            f"The {kind.key} data cover only {covered}% {kind.level}. The planner chooses from "
            f"{100 * _LOWEST_LEVEL:g} to 100% by default, so it extrapolates."
        )
    longest, most = max(trial.age[-1] for trial in trials), max(trial.loss.max() for trial in trials)
    if most < 1 - end_of_life - 1e-9 and (kind is CYCLE or longest < TEN_YEARS):
        log.warn(
            f"The {kind.key} data reach at most {longest:,.0f} {kind.unit} and a loss of {most:.1%}. The planner "
            f"extrapolates them as far as a loss of {1 - end_of_life:.1%}."
        )


def _on_linearity(points: Points, exponent: float, log: Log) -> None:
    kind = points.kind
    trial = min(points.trials, key=lambda each: (abs(each.level - TYPICAL_LEVEL[kind]), -len(each.age)))
    straight, bent = (min(projected_loss(trial, power, TEN_YEARS), 1) for power in (1, exponent))
    early, late = ("understates", "overstates") if exponent < 1 else ("overstates", "understates")
    log.warn(
        f"The {kind.key} loss grows like {kind.age}^{exponent:g} (a square root is 0.5), but the entry's is linear: "
        f"it {early} early loss and {late} loss beyond the tests. After {TEN_YEARS:,} {kind.unit}, the test at "
        f"{100 * trial.level:g}% {kind.level} alone gives {straight:.1%} as a straight line and {bent:.1%} with "
        "that power. To write it, give --powers."
    )
