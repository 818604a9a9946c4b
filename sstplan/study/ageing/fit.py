"""From files of ageing data to a technology entry."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from sstplan.battery.catalogue import BUILT_IN, SOURCES
from sstplan.battery.fit import Curve, Trial, ageing_exponent, fit_cycle, fit_idle
from sstplan.battery.technology import Technology
from sstplan.errors import InputError, listing, suggest
from sstplan.series.settings import DecimalMark, Log, Reading
from sstplan.study.ageing.cautions import caution, far_from_linear
from sstplan.study.ageing.points import CYCLE, IDLE, LEAST_END_OF_LIFE, SAME_CELSIUS, Kind, Points, read_points
from sstplan.study.ageing.record import CurveFit, PointFit, TechnologyFit, TrialFit
from sstplan.study.ageing.text import format_entry

_DEFAULT_BASE = "NMC"
_CYCLING_SOC = 0.5
_KEYS = (
    "energy_cost_per_kwh",
    "power_cost_per_kw",
    "efficiency",
    "self_discharge_per_month",
    "end_of_life",
    "idle",
    "cycle",
)


def fit_technology(
    *files: str | PathLike[str],
    name: str = "fitted",
    based_on: str | None = None,
    end_of_life: float | None = None,
    temperature_c: float | None = None,
    c_rate: float | None = None,
    cycles_per_day: float | None = None,
    where: Mapping[str, str] | None = None,
    sheet: str | None = None,
    decimal_mark: DecimalMark | None = None,
    powers: bool = False,
) -> TechnologyFit:
    """Fit the idle curve, the cycle curve or both to datasheet lives or measured capacities.

    What is not fitted comes from the built-in technology `based_on`: by default `name` if that is built in, else NMC.
    `end_of_life` is the entry's, and that of the lives whose file states none. `c_rate` or `cycles_per_day` says how
    long the cycle tests took, so that their calendar fade is taken out. With `powers`, fade grows with the power of
    time or cycles that the data show, if they show one. docs/technologies.md describes the files.
    """
    log = Log()
    paths = list(dict.fromkeys(map(Path, files)))
    _check_settings(paths, name, end_of_life, c_rate, cycles_per_day)
    base = _base(name, based_on, log)
    reading = Reading(decimal_mark=decimal_mark, sheet=sheet, where=where or {})
    points = read_points(paths, reading, temperature_c, end_of_life, log)
    _compare_temperatures(points, log)

    values: dict[str, Any] = {}
    if end := end_of_life or max((each.end_of_life or 0 for each in points.values()), default=0):
        values["end_of_life"] = round(end, 9)
    curves: dict[Kind, Curve] = {}
    net = dict(points)
    if IDLE in points:
        curves[IDLE] = _fit(points[IDLE], fit_idle, powers, base.idle_exponent, values, log)
    if CYCLE in points:
        net[CYCLE] = _net_of_idling(points[CYCLE], replace(base, **values), c_rate, cycles_per_day, log)
        curves[CYCLE] = _fit(net[CYCLE], fit_cycle, powers, base.cycle_exponent, values, log)
    elif c_rate or cycles_per_day:
        raise InputError("--c-rate and --cycles-per-day describe cycle tests, but no file has any. Remove the option.")
    built_in = ("costs",) if len(curves) == 2 else base.built_in
    technology = replace(base, name=name, built_in=built_in, **values)

    sources = listing(path.name for path in paths)
    fits = {}
    for kind, curve in curves.items():
        if not any(curve.coefficients):
            raise InputError(
                f"{sources}: the {kind.key} data show no loss of capacity to fit. Check the columns"
                f"{', and the calendar fade taken out' if kind is CYCLE and (c_rate or cycles_per_day) else ''}."
            )
        fits[kind] = _measure(net[kind], curve, technology)
        caution(points[kind], curve, fits[kind], technology, log)
    inherited = tuple(key for key in _KEYS if key not in values)
    dated = f"{base.name} of {SOURCES[base.name].cost_year}"
    inheritance = f"Not fitted, so inherited from the built-in {dated}: {listing(inherited)}."
    log.note(inheritance)
    comments = [*(_origin(kind, fit) for kind, fit in fits.items()), f"Data: {sources}.", inheritance]
    return TechnologyFit(
        technology=technology,
        based_on=base.name,
        inherited=inherited,
        idle=fits.get(IDLE),
        cycle=fits.get(CYCLE),
        calendar_fade_removed=bool(c_rate or cycles_per_day),
        notes=tuple(log.notes),
        warnings=tuple(log.warnings),
        entry=format_entry(name, {"based_on": base.name, **values}, comments),
    )


def _fit(
    points: Points,
    method: Callable[[Sequence[Trial]], Curve],
    powers: bool,
    inherited: float,
    values: dict[str, Any],
    log: Log,
) -> Curve:
    """Adds the curve to `values`, with its exponent unless both that and the inherited one are 1."""
    key, shown = points.kind.key, ageing_exponent(points.trials)
    if powers and shown is None:
        log.warn(f"No {key} test has three ages, so the data show no power of {points.kind.age}. The curve is linear.")
    power = (shown or 1.0) if powers else 1.0
    curve = method([replace(trial, age=trial.age**power) for trial in points.trials])
    values[key] = curve.coefficients
    if (power, inherited) != (1, 1):
        values[f"{key}_exponent"] = power
    return curve


def _check_settings(
    paths: Sequence[Path], name: str, end_of_life: float | None, c_rate: float | None, cycles_per_day: float | None
) -> None:
    if not paths:
        raise InputError("There is no file to fit. Give at least one table of lives or capacities.")
    if not name.strip() or not name.isprintable():
        raise InputError(f"--name {name!r}: this cannot name a technology. Use letters and digits.")
    if end_of_life is not None and not LEAST_END_OF_LIFE <= end_of_life < 1:
        raise InputError(
            f"--end-of-life {end_of_life:g}: this must be at least {LEAST_END_OF_LIFE} and below 1. "
            "Give the capacity left as a fraction, such as 0.8."
        )
    for option, value in (("--c-rate", c_rate), ("--cycles-per-day", cycles_per_day)):
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{option} {value:g}: this must be above 0. Give the pace of the cycle tests.")
    if c_rate and cycles_per_day:
        raise InputError("--c-rate and --cycles-per-day both say how long the cycle tests took. Give one of them.")


def _base(name: str, based_on: str | None, log: Log) -> Technology:
    by_key = {key.casefold(): technology for key, technology in BUILT_IN.items()}
    if based_on is None and name.casefold() not in by_key:
        log.warn(f"What is not fitted is {_DEFAULT_BASE}'s by default. For another chemistry, give --based-on.")
        return BUILT_IN[_DEFAULT_BASE]
    wanted = name if based_on is None else based_on
    if wanted.casefold() not in by_key:
        raise InputError(f"--based-on: there is no built-in technology {wanted!r}. {suggest(wanted, BUILT_IN)}")
    return by_key[wanted.casefold()]


def _compare_temperatures(points: Mapping[Kind, Points], log: Log) -> None:
    idle, cycle = (points[kind].celsius if kind in points else None for kind in (IDLE, CYCLE))
    if idle is not None and cycle is not None and abs(idle - cycle) > SAME_CELSIUS:
        log.warn(f"The idle curve is for {idle:g} °C but the cycle curve for {cycle:g} °C, and the planner adds them.")


def _net_of_idling(
    points: Points, technology: Technology, c_rate: float | None, cycles_per_day: float | None, log: Log
) -> Points:
    """The cycle tests less the idle fade of their duration, which the planner adds itself."""
    if c_rate:
        days_per_cycle = [2 * trial.level / c_rate / 24 for trial in points.trials]
    elif cycles_per_day:
        days_per_cycle = [1 / cycles_per_day] * len(points.trials)
    else:
        log.note(
            "Calendar fade during the cycle tests is not taken out, so the planner counts it twice, which errs towards "
            "more wear. To take it out, give the tests' --c-rate or --cycles-per-day."
        )
        return points
    fade = technology.idle_fade(_CYCLING_SOC)
    trials = tuple(
        replace(trial, loss=trial.loss - fade * (days * trial.age) ** technology.idle_exponent)
        for trial, days in zip(points.trials, days_per_cycle, strict=True)
    )
    log.note(
        f"Calendar fade during the cycle tests is taken out of the losses shown, with this entry's idle curve at "
        f"{_CYCLING_SOC:.0%} SoC."
    )
    if spent := [f"{100 * trial.level:g}%" for trial in trials if trial.loss[-1] <= 0]:
        log.warn(f"Calendar fade alone exceeds the loss at {listing(spent)} DoD. Check the pace and the idle curve.")
    return replace(points, trials=trials)


def _measure(points: Points, curve: Curve, technology: Technology) -> CurveFit:
    idle = points.kind is IDLE
    fade = technology.idle_fade if idle else technology.cycle_fade
    power = technology.idle_exponent if idle else technology.cycle_exponent
    trials = tuple(_measure_trial(trial, fade(trial.level), power) for trial in points.trials)
    errors = np.array([point.fitted_loss - point.loss for trial in trials for point in trial.points])
    return CurveFit(
        coefficients=curve.coefficients,
        temperature_c=points.celsius,
        rms_error=float(np.sqrt(np.mean(errors**2))),
        worst_error=float(np.abs(errors).max()),
        exponent=ageing_exponent(points.trials),
        trials=trials,
        written_exponent=power,
    )


def _measure_trial(trial: Trial, fade: float, power: float) -> TrialFit:
    points = tuple(map(PointFit, trial.age.tolist(), trial.loss.tolist(), (fade * trial.age**power).tolist()))
    last = points[-1].loss
    return TrialFit(trial.level, points, (last / fade) ** (1 / power) if last > 0 and fade > 1e-12 else None)


def _origin(kind: Kind, fit: CurveFit) -> str:
    temperature = "" if fit.temperature_c is None else f" at {fit.temperature_c:g} C"
    text = f"{kind.key}: fitted{temperature}, with an error of {fit.rms_error:.2%} of the capacity (root mean square)."
    if far_from_linear(fit):
        text += f" Caution: this is linear in {kind.age}, but the data grow like {kind.age}^{fit.exponent:g}."
    return text
