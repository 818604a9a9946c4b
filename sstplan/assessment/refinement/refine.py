"""Planning, replaying and correcting the planning model, until it tells the truth about its own plan."""

from dataclasses import replace

from sstplan.assessment.alternatives.variants import plan_with_progress
from sstplan.assessment.refinement.checkpoint import Checkpoint, History
from sstplan.assessment.refinement.outcome import Outcome, best_round, verdict_on
from sstplan.assessment.refinement.rewindow import windows_of_dispatch
from sstplan.assessment.replay.record import Replay, ReplayedUnit
from sstplan.assessment.replay.run import Replayer, Show
from sstplan.battery.strategy import Strategy
from sstplan.battery.technology import Technology
from sstplan.errors import InputError, SolverError, listing
from sstplan.planning.options import Options
from sstplan.planning.plan import Plan
from sstplan.study.planning.basis import every_day_is_affordable, on_basis, on_saved_days, with_security
from sstplan.study.planning.study import Study

LEAST_MARGIN = 0.005
"""Each early retirement adds at least this share to the planned wear."""
MISPLACED_WINDOWS = 0.05
"""Wear that exceeds the plan's by this share means that the windows do not describe the cycles."""
NOTABLE_WEAR = 0.02
INTERRUPTED = "Refining was interrupted."


def refine_plan(
    study: Study, options: Options, tolerance: float, most_rounds: int, ac: bool, show: Show
) -> tuple[Plan, Replay]:
    """`options.checkpoint` is a folder, which is saved to after each round."""
    if not 0 < tolerance < 1:
        raise InputError(f"tolerance: {tolerance:g} must be above 0 and below 1. It is a fraction: 0.05 is 5 %.")
    if most_rounds < 1:
        raise InputError(f"rounds: {most_rounds} is too few. Give 1 or more.")
    checkpoint = Checkpoint(options.checkpoint, study, tolerance, options.gap)
    history = checkpoint.read() if options.resume else History(study)
    replayer = Replayer(study, replace(options, checkpoint=None, resume=False))
    replays: dict[int, tuple[Replayer, Replay]] = {}
    rounds, finished = history.outcomes, False
    try:
        stopped = _repeat(replayer, history, replays, checkpoint, tolerance, most_rounds, show)
        finished = stopped != INTERRUPTED
    except (KeyboardInterrupt, InputError, SolverError) as error:
        if not rounds or (isinstance(error, KeyboardInterrupt) and not replays):
            raise
        stopped = f"Round {len(rounds) + 1} failed: {error}" if str(error) else INTERRUPTED
    kept = best_round(rounds, tolerance, options.gap)
    plan, verdict = history.plans[kept.round - 1], verdict_on(rounds, kept, tolerance, stopped)
    record = {
        "tolerance": tolerance,
        "agreed": kept.agrees(tolerance),
        "finished": finished,
        "kept_round": kept.round,
        "verdict": verdict,
        "rounds": [each.describe() for each in rounds],
    }
    faults = (checkpoint.fault,) if checkpoint.fault else ()
    warnings = plan.warnings + faults + (verdict,) * (not kept.agrees(tolerance))
    derived = plan.windows != study.windows and not plan.counted
    replayer, replay = replays.get(kept.round) or _replayed(
        replayer, plan, lambda text: show(f"Round {kept.round}: {text}")
    )
    plan = replace(plan, details={**plan.details, "refinement": record, "windows_derived": derived}, warnings=warnings)
    return plan, replayer.with_ac(replay, show) if ac else replay


def _repeat(
    replayer: Replayer,
    history: History,
    replays: dict[int, tuple[Replayer, Replay]],
    checkpoint: Checkpoint,
    tolerance: float,
    most_rounds: int,
    show: Show,
) -> str:
    """Add to `history` and `replays`, and say why there are no more rounds; nothing if the last one agrees."""
    rounds = history.outcomes

    def tell(text: str) -> None:
        show(f"Round {len(rounds) + 1}: {text}")

    while len(rounds) < most_rounds:
        checkpoint.save(history)
        plan, interrupted = plan_with_progress(history.study, replayer.options, tell)
        if interrupted and rounds:
            raise KeyboardInterrupt
        study = on_basis(history.study, plan.windows, plan.details)  # Settled afresh, they would undo what was learnt.
        replayer, replay = replays[len(rounds) + 1] = _replayed(replayer, plan, tell)
        history.plans.append(plan)
        rounds.append(Outcome.of(len(rounds) + 1, history.corrections, study, plan, replay))
        if rounds[-1].agrees(tolerance):
            return ""
        if interrupted:
            return INTERRUPTED
        if len(rounds) < most_rounds:
            tell("correcting the planning model")
            history.study, history.corrections = _corrected(history, study, replay, tolerance)
            if not history.corrections:
                return "No correction of the days, windows or wear is left to try."
    return "The limit on rounds was reached."


def _replayed(replayer: Replayer, plan: Plan, show: Show) -> tuple[Replayer, Replay]:
    """Replay the plan with the days, outages and margins on voltages that it was made for."""
    study = on_saved_days(with_security(replayer.study, plan.details), plan.details)
    if (study.security, study.linked) != (replayer.study.security, replayer.study.linked):
        replayer = Replayer(study, replayer.options)
    return replayer, replayer.replay(plan, show, ac=bool(study.security.voltage_limits))


def _corrected(history: History, planned: Study, replay: Replay, tolerance: float) -> tuple[Study, list[str]]:
    study, plan, last, corrections = planned, history.plans[-1], history.outcomes[-1], list[str]()
    reduced = len(study.profiles.days.labels) < len(study.profiles.all_days.labels)
    if study.life.ageing == "start_of_year":
        study = replace(study, life=replace(study.life, ageing="mid_year"))
        corrections.append("Ageing is counted to the end of the last year (mid_year).")
    elif study.yearly:
        study, corrections = _with_replayed_wear(study, plan, replay)
    elif replay.retired or not reduced:
        if study.windows == history.plans[0].windows:  # They move only once.
            study, corrections = _with_moved_windows(study, plan, replay)
        if not corrections:
            study, corrections = _with_real_wear(study, replay)
    if reduced and not last.close(tolerance):
        count = None if every_day_is_affordable(study) else 2 * len(study.profiles.days.labels)
        study = replace(study, profiles=study.profiles.reduced(count, study.yearly))
        days = f"{len(study.profiles.days.labels)} days" if count else "Every day"
        corrections.append(f"{days} of the series {'are' if count else 'is'} planned on.")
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


def _with_moved_windows(study: Study, plan: Plan, replay: Replay) -> tuple[Study, list[str]]:
    """Windows that follow the most worn unit, if that wears far more than planned."""
    unit = max(replay.units, key=_wear_ratio)
    if _wear_ratio(unit) > 1 + MISPLACED_WINDOWS:
        windows = windows_of_dispatch(plan, unit.bus, unit.technology, study.levels or 1)
        if windows and set(windows) != set(plan.windows):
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
        return technology.ageing_faster(ratios.get(technology.name, 1.0))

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
