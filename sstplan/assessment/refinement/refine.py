"""Planning, replaying and correcting the planning model, until it tells the truth about its own plan."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from sstplan.assessment.alternatives.variants import plan_with_progress
from sstplan.assessment.refinement.reselect import better_days
from sstplan.assessment.refinement.rewindow import windows_of_dispatch
from sstplan.assessment.replay.ac_check import excess
from sstplan.assessment.replay.record import Replay, ReplayedUnit
from sstplan.assessment.replay.run import Replayer, Show
from sstplan.battery.strategy import Strategy
from sstplan.battery.technology import Technology
from sstplan.errors import InputError, SolverError, listing
from sstplan.planning.options import Options
from sstplan.planning.plan import Plan
from sstplan.study.planning.basis import on_basis, with_security
from sstplan.study.planning.study import Study

LEAST_MARGIN = 0.005
"""Each early retirement adds at least this share to the planned wear."""
MISPLACED_WINDOWS = 0.05
"""Wear that exceeds the plan's by this share means that the windows do not describe the cycles."""
NOTABLE_WEAR = 0.02
VOLTAGE_TOLERANCE, COLLAPSE = 0.003, 0.03
"""Per unit: what the AC check may find, and what it is taken to have found where it does not converge."""


@dataclass(frozen=True, eq=False)
class Round:
    study: Study
    """As corrected."""
    corrections: tuple[str, ...]
    plan: Plan
    replay: Replay
    replayer: Replayer

    def close(self, tolerance: float) -> bool:
        return self.replay.difference is not None and abs(self.replay.difference) <= tolerance

    def agrees(self, tolerance: float) -> bool:
        return self.close(tolerance) and not self.replay.retired and self.keeps_voltages

    @property
    def voltage_excess(self) -> list[float]:
        """Below and above the study's limits, in the AC check."""
        broken = self.replay.tables.get("replay_ac_violations")
        if broken is None or not self.study.security.voltage_limits:
            return [0.0, 0.0]
        collapsed = COLLAPSE * bool(self.replay.details["ac"]["plan"]["not_converged"])
        return [max(excess(broken, "plan", "low voltage"), collapsed), excess(broken, "plan", "high voltage")]

    @property
    def keeps_voltages(self) -> bool:
        return max(self.voltage_excess) <= VOLTAGE_TOLERANCE


def refine_plan(
    study: Study, options: Options, tolerance: float, most_rounds: int, ac: bool, show: Show
) -> tuple[Plan, Replay]:
    if not 0 < tolerance < 1:
        raise InputError(f"tolerance: {tolerance:g} must be above 0 and below 1. It is a fraction: 0.05 is 5 %.")
    if most_rounds < 1:
        raise InputError(f"rounds: {most_rounds} is too few. Give 1 or more.")
    replayer, rounds = Replayer(study, options), list[Round]()
    try:
        stopped = _repeat(replayer, rounds, tolerance, most_rounds, show)
    except (KeyboardInterrupt, InputError, SolverError) as error:
        if not rounds:
            raise
        stopped = f"Round {len(rounds) + 1} failed: {error}" if str(error) else "Refining was interrupted."
    kept = best_round(rounds, tolerance, options.gap)
    verdict = " ".join(_verdict(rounds, kept, tolerance, stopped))
    record = {
        "tolerance": tolerance,
        "agreed": kept.agrees(tolerance),
        "kept_round": rounds.index(kept) + 1,
        "verdict": verdict,
        "rounds": [_describe(number, each) for number, each in enumerate(rounds, 1)],
    }
    warnings = kept.plan.warnings + (verdict,) * (not kept.agrees(tolerance))
    derived = kept.study.windows != study.windows and not kept.plan.counted
    details = {**kept.plan.details, "refinement": record, "windows_derived": derived}
    plan = replace(kept.plan, details=details, warnings=warnings)
    return plan, kept.replayer.with_ac(kept.replay, show) if ac else kept.replay


def _repeat(replayer: Replayer, rounds: list[Round], tolerance: float, most_rounds: int, show: Show) -> str:
    """Append to `rounds`, and say why there are no more; nothing if the last one agrees."""
    study, corrections = replayer.study, list[str]()

    def tell(text: str) -> None:
        show(f"Round {len(rounds) + 1}: {text}")

    while True:
        plan, interrupted = plan_with_progress(study, replayer.options, tell)
        if interrupted and rounds:
            raise KeyboardInterrupt
        study = on_basis(study, plan.windows, plan.details)  # Settled afresh, they would undo what a round has learnt.
        if study.security != replayer.study.security:
            replayer = Replayer(with_security(replayer.study, plan.details), replayer.options)
        replay = replayer.replay(plan, tell)
        replay = replayer.with_ac(replay, tell) if study.security.voltage_limits else replay
        rounds.append(Round(study, tuple(corrections), plan, replay, replayer))
        if rounds[-1].agrees(tolerance):
            return ""
        if interrupted:
            return "Refining was interrupted."
        if len(rounds) == most_rounds:
            return "The limit on rounds was reached."
        tell("correcting the planning model")
        study, corrections = _corrected(replayer, rounds, tolerance)
        if not corrections:
            return "No correction of the days, windows or wear is left to try."


def _corrected(replayer: Replayer, rounds: Sequence[Round], tolerance: float) -> tuple[Study, list[str]]:
    last = rounds[-1]
    study, replay, corrections = last.study, last.replay, list[str]()
    before, reduced = study.profiles.days, len(study.profiles.days.labels) < len(study.profiles.all_days.labels)
    if study.life.ageing == "start_of_year":
        study = replace(study, life=replace(study.life, ageing="mid_year"))
        corrections.append("Ageing is counted to the end of the last year (mid_year).")
    elif study.yearly:
        study, corrections = _with_replayed_wear(study, last.plan, replay)
    elif replay.retired or not reduced:
        if study.windows == rounds[0].study.windows:  # They move only once.
            study, corrections = _with_moved_windows(last)
        if not corrections:
            study, corrections = _with_real_wear(study, replay)
    if reduced and not last.close(tolerance):
        days = better_days(replayer, last.study, last.plan, replay)
        study = replace(study, profiles=replace(study.profiles, days=days, reduction=None))
        added = [label for label in days.labels if label not in before.labels]
        corrections.append(f"Added {listing(added) or 'no day'}, and weighted the days by the replay.")
    (low, high), (under, over) = study.security.voltage_range, last.voltage_excess
    if not last.keeps_voltages and low + under < high - over:
        raised, lowered = study.security.voltage_margins
        study = replace(study, security=replace(study.security, voltage_margins=(raised + under, lowered + over)))
        corrections.append(f"Voltages are planned between {low + under:.4f} and {high - over:.4f}, after the AC check.")
    return study, corrections


def _wear_ratio(unit: ReplayedUnit) -> float:
    """Replayed against planned."""
    planned = 1 - unit.planned_remaining_capacity
    ratio = (1 - unit.run_on_capacity) / planned if planned > 1e-9 else 1.0
    return ratio if not unit.early else max(ratio, 1) + LEAST_MARGIN


def _with_moved_windows(last: Round) -> tuple[Study, list[str]]:
    """Windows that follow the most worn unit, if that wears far more than planned."""
    study, unit = last.study, max(last.replay.units, key=_wear_ratio)
    if _wear_ratio(unit) > 1 + MISPLACED_WINDOWS:
        windows = windows_of_dispatch(last.plan, unit.bus, unit.technology, study.levels or 1)
        if windows and set(windows) != set(last.plan.windows):
            moved = f"The windows moved to where {unit.technology} at bus {unit.bus} cycles: {listing(windows, 24)}."
            return replace(study, windows=windows), [moved]
    return study, []


def _with_real_wear(study: Study, replay: Replay) -> tuple[Study, list[str]]:
    """Each technology's curves scaled to its most worn unit: only of those that retire early, if any does."""
    ratios = {unit.technology: _wear_ratio(unit) for unit in sorted(replay.units, key=_wear_ratio)}
    dying = {unit.technology for unit in replay.retired}
    ratios = {
        name: each for name, each in ratios.items() if name in dying or (not dying and abs(each - 1) > NOTABLE_WEAR)
    }

    def scaled(technology: Technology) -> Technology:
        ratio = ratios.get(technology.name, 1.0)
        idle, cycle = (tuple(ratio * value for value in curve) for curve in (technology.idle, technology.cycle))
        return replace(technology, idle=idle, cycle=cycle)

    sentences = [
        f"The planned wear of {name} is changed by {100 * (each - 1):+.1f} %." for name, each in ratios.items()
    ]
    return study.with_technologies(scaled), sentences


def _with_replayed_wear(study: Study, plan: Plan, replay: Replay) -> tuple[Study, list[str]]:
    """Units on a price for wear last in any case. What can differ is how many cycles their wear buys."""
    ratios = {}
    for name, technology in study.technologies.items():
        units = [(a, b) for a, b in zip(plan.units, replay.units, strict=True) if a.technology == name and b.cycles > 0]
        power, worn = 1 / technology.cycle_exponent, [study.candidate(unit.place).worn.cycling for unit, _ in units]
        real = sum(b.energy_mwh * (b.cycle_fade**power - start) for (_, b), start in zip(units, worn, strict=True))
        planned = sum(
            b.energy_mwh
            * b.cycles
            * Strategy(a.soc, a.dod).daily_wear(technology, study.windows).cycling
            / max(sum(window.cycles * dod for window, dod in zip(study.windows, a.dod, strict=True)), 1e-9)
            for a, b in units
        )
        if planned > 0 and abs(real / planned - 1) > NOTABLE_WEAR / 2:
            ratios[name] = real / planned

    def scaled(technology: Technology) -> Technology:
        ratio = ratios.get(technology.name, 1.0)
        if technology.wear_per_cycle is not None:
            return replace(technology, wear_per_cycle=ratio * technology.wear_per_cycle)
        return replace(technology, cycle=tuple(ratio**technology.cycle_exponent * value for value in technology.cycle))

    sentences = [
        f"The wear of a cycle of {name} is changed by {100 * (each - 1):+.1f} %." for name, each in ratios.items()
    ]
    return study.with_technologies(scaled), sentences


def best_round(rounds: Sequence[Round], tolerance: float, gap: float) -> Round:
    """The best replayed plan among those that keep the voltages and last. One that agrees wins a tie within the gap."""
    safe = [each for each in rounds if each.keeps_voltages] or [min(rounds, key=lambda each: max(each.voltage_excess))]
    lasting = [each for each in safe if not each.replay.retired] or safe
    best = max(lasting, key=lambda each: each.replay.benefit)
    tied = rounds[-1].replay.benefit >= best.replay.benefit - gap * abs(best.replay.benefit)
    return rounds[-1] if rounds[-1].agrees(tolerance) and tied else best


def _verdict(rounds: Sequence[Round], kept: Round, tolerance: float, stopped: str) -> list[str]:
    within, number = f"within {100 * tolerance:g} %", rounds.index(kept) + 1
    figures = f"{kept.replay.benefit:,.2f} a day, against {kept.plan.benefit:,.2f} planned"
    if kept.agrees(tolerance):
        sentences = [f"Planned and replayed benefit agree {within}, and no unit retires early."]
    elif not stopped:
        sentences = [
            f"The kept plan's estimate is not {within} of its replay. That of round {len(rounds)} is, but round "
            f"{number} replays better, so it is kept: rely on its replayed {figures}."
        ]
    else:
        fault = f"never agreed {within}" if not kept.close(tolerance) else f"agree {within}"
        early = ", but it has a unit that retires early" * bool(kept.replay.retired)
        sentences = [
            f"Planned and replayed benefit {fault}{' with every unit lasting' * (not kept.close(tolerance))}.",
            f"Round {number} is kept, which replays at {figures}{early}.",
            stopped,
        ]
    if not kept.keeps_voltages:
        sentences.append(f"Its voltages still leave their limits by {max(kept.voltage_excess):.3f} in the AC check.")
    richest = max(rounds, key=lambda each: each.replay.benefit)
    if richest.replay.retired and not kept.replay.retired and richest.replay.benefit > kept.replay.benefit:
        sentences.append(
            f"Round {rounds.index(richest) + 1} replays higher, at {richest.replay.benefit:,.2f} a day, but its units "
            "do not all last the life."
        )
    return sentences


def _describe(number: int, each: Round) -> dict[str, Any]:
    return {
        "round": number,
        "corrections": list(each.corrections),
        "days": len(each.study.profiles.days.labels),
        "status": each.plan.status,
        "gap": each.plan.gap,
        "energy_mwh": sum(unit.energy_mwh for unit in each.plan.units),
        "planned_benefit": each.plan.benefit,
        "benefit": each.replay.benefit,
        "difference": each.replay.difference,
        "retired_units": len(each.replay.retired),
    }
