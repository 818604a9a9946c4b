"""What each round of refining came to, which round is kept, and the verdict on it."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from sstplan.assessment.replay.ac_check import excess
from sstplan.assessment.replay.record import Replay
from sstplan.planning.plan import Plan
from sstplan.study.planning.study import Study

VOLTAGE_TOLERANCE, COLLAPSE = 0.003, 0.03
"""Per unit: what the AC check may find, and what it is taken to have found where it does not converge."""


@dataclass(frozen=True)
class Outcome:
    round: int
    corrections: list[str]
    days: int
    status: str
    gap: float | None
    energy_mwh: float
    planned_benefit: float
    benefit: float
    difference: float | None
    retired_units: int
    voltage_excess: list[float]
    """Below and above the study's limits, in the AC check."""

    @classmethod
    def of(cls, number: int, corrections: list[str], study: Study, plan: Plan, replay: Replay) -> "Outcome":
        broken, voltages = replay.tables.get("replay_ac_violations"), [0.0, 0.0]
        if broken is not None and study.security.voltage_limits:
            collapsed = COLLAPSE * bool(replay.details["ac"]["plan"]["not_converged"])
            voltages = [max(excess(broken, "plan", "low voltage"), collapsed), excess(broken, "plan", "high voltage")]
        return cls(
            round=number,
            corrections=corrections,
            days=len(plan.tables["days"]),
            status=plan.status,
            gap=plan.gap,
            energy_mwh=sum(unit.energy_mwh for unit in plan.units),
            planned_benefit=plan.benefit,
            benefit=replay.benefit,
            difference=replay.difference,
            retired_units=len(replay.retired),
            voltage_excess=voltages,
        )

    def close(self, tolerance: float) -> bool:
        return self.difference is not None and abs(self.difference) <= tolerance

    def agrees(self, tolerance: float) -> bool:
        return self.close(tolerance) and not self.retired_units and self.keeps_voltages

    @property
    def keeps_voltages(self) -> bool:
        return max(self.voltage_excess) <= VOLTAGE_TOLERANCE

    def describe(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if key != "voltage_excess"}


def best_round(rounds: Sequence[Outcome], tolerance: float, gap: float) -> Outcome:
    """The best replayed plan among those that keep the voltages and last. One that agrees wins a tie within the gap."""
    safe = [each for each in rounds if each.keeps_voltages] or [min(rounds, key=lambda each: max(each.voltage_excess))]
    lasting = [each for each in safe if not each.retired_units] or safe
    best = max(lasting, key=lambda each: each.benefit)
    tied = rounds[-1].benefit >= best.benefit - gap * abs(best.benefit)
    return rounds[-1] if rounds[-1].agrees(tolerance) and tied else best


def verdict_on(rounds: Sequence[Outcome], kept: Outcome, tolerance: float, stopped: str) -> str:
    within, number = f"within {100 * tolerance:g} %", kept.round
    figures = f"{kept.benefit:,.2f} a day, against {kept.planned_benefit:,.2f} planned"
    if kept.agrees(tolerance):
        sentences = [f"Planned and replayed benefit agree {within}, and no unit retires early."]
    elif not stopped:
        sentences = [
            f"The kept plan's estimate is not {within} of its replay. That of round {len(rounds)} is, but round "
            f"{number} replays better, so it is kept: rely on its replayed {figures}."
        ]
    else:
        fault = f"never agreed {within}" if not kept.close(tolerance) else f"agree {within}"
        early = ", but it has a unit that retires early" * bool(kept.retired_units)
        sentences = [
            f"Planned and replayed benefit {fault}{' with every unit lasting' * (not kept.close(tolerance))}.",
            f"Round {number} is kept, which replays at {figures}{early}.",
            stopped,
        ]
    if not kept.keeps_voltages:
        sentences.append(f"Its voltages still leave their limits by {max(kept.voltage_excess):.3f} in the AC check.")
    richest = max(rounds, key=lambda each: each.benefit)
    if richest.retired_units and not kept.retired_units and richest.benefit > kept.benefit:
        sentences.append(
            f"Round {richest.round} replays higher, at {richest.benefit:,.2f} a day, but its units "
            "do not all last the life."
        )
    return " ".join(sentences)
