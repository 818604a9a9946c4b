"""Replaying plans of one study."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from sstplan.assessment.replay.ac_check import ac_warnings, check_ac
from sstplan.assessment.replay.accounts import Accounts
from sstplan.assessment.replay.baseline import Baseline, solve_baseline
from sstplan.assessment.replay.inputs import study_changes
from sstplan.assessment.replay.ledger import running_cost
from sstplan.assessment.replay.life import live
from sstplan.assessment.replay.record import Replay, ReplayedUnit
from sstplan.assessment.replay.setting import Setting, batteries_of
from sstplan.assessment.replay.stress import Hour, most_stressed
from sstplan.battery.strategy import DAYS_PER_YEAR
from sstplan.parallel.workers import Workers
from sstplan.planning.plan import Plan
from sstplan.planning.search import Options
from sstplan.study.planning.study import Study

AGREEMENT = 0.05
NOTABLE_LOSS = 1e-3
"""Of a unit's energy, per day."""

Show = Callable[[str], None]


class Replayer:
    """Keeps the days without storage from one plan to the next. Of `options`, it takes the workers."""

    def __init__(self, study: Study, options: Options) -> None:
        self.study, self.options, self.setting = study, options, Setting.of(study)
        self.baseline: Baseline | None = None
        self._stressed: dict[Replay, list[Hour]] = {}

    def replay(self, plan: Plan, show: Show = lambda _: None) -> Replay:
        began, study, batteries = time.monotonic(), self.study, batteries_of(self.study, plan)
        with Workers(self.options.workers, self.options.scheduler) as workers:
            self.baseline = self.baseline or solve_baseline(self.setting, workers, show)
            lives = live(self.setting, batteries, self.baseline, workers, show)
        accounts = Accounts(study, plan, batteries, self.baseline, lives)
        years, changes = [year for life in lives for year in life.years], study_changes(study, plan)
        run = {
            "mode": "calendar" if study.profiles.dated else "weighted",
            "days": len(self.setting.days.labels),
            "years": study.life.years,
            "solves": sum(life.solves for life in lives),
            "capacity_error": max(life.capacity_error for life in lives),
            "seconds": time.monotonic() - began,
        }
        details = {"fingerprint": study.fingerprint, "study_changes": changes, **accounts.details(), "run": run}
        result = Replay(
            plan_id=plan.id,
            name=study.name,
            currency=study.currency,
            benefit=accounts.expected(accounts.net) + 0.0,
            planned_benefit=plan.benefit,
            baseline_cost=accounts.expected(running_cost(accounts.baseline)),
            units=accounts.units(),
            warnings=(),
            details=details | {"ac": None},
            tables=accounts.tables(),
            input_files=tuple(study.files),
        )
        result = replace(result, warnings=tuple(_warnings(study, result, sum(year.loosened_days for year in years))))
        self._stressed[result] = most_stressed(hour for year in years for hour in year.stressed)
        return result

    def with_ac(self, replay: Replay, show: Show = lambda _: None) -> Replay:
        """One of this object's replays, with the AC power flow of its stressed hours."""
        if not self._stressed[replay]:
            return replay
        check = check_ac(self.setting, self._stressed[replay], show)
        return replace(
            replay,
            details={**replay.details, "ac": check.summary},
            tables={**replay.tables, **check.tables},
            warnings=(*replay.warnings, *ac_warnings(check.summary)),
        )


def _warnings(study: Study, replay: Replay, loosened_days: int) -> Iterator[str]:
    if changes := replay.details["study_changes"]:
        yield f"This is not the study that was planned, so the planned figures do not apply. {' '.join(changes)}"
    elif replay.difference is None or abs(replay.difference) > AGREEMENT:
        verb = "overstates" if replay.planned_benefit > replay.benefit else "understates"
        by = "" if replay.difference is None else f" by {100 * abs(replay.difference):.1f} %"
        yield f"The plan {verb} its benefit{by}. Rely on the replayed figure."
    if replay.benefit < -replay.rounding:
        yield "Replayed, the plan does not pay back its investment."
    yield from _retirements(replay.retired, len(study.futures) > 1)
    lost = replay.details["lost_load_mwh_per_day"]
    if lost["replayed"] > 0 or (replay.units and lost["baseline"] > 0):
        saved = replay.details["baseline_costs"]["lost_load"] - replay.details["costs"]["lost_load"]
        yield (
            f"Lost load: {lost['replayed']:,.4g} MWh a day, against {lost['baseline']:,.4g} without storage. That "
            f"accounts for {round(saved, 2) + 0.0:,.2f} a day of the savings."
        )
    for unit in replay.units:
        if unit.excess_loss_mwh_per_day > NOTABLE_LOSS * unit.energy_mwh:
            yield (
                f"{unit.technology} at bus {unit.bus} loses {unit.excess_loss_mwh_per_day:,.4g} MWh a day more than "
                "its loss model, where energy is worth less than nothing. That overstates the benefit."
            )
    if loosened_days:
        yield (
            f"On {loosened_days} days no dispatch was found within the strategy's mean state of charge, so that limit "
            "was lifted. The wear of those days is counted."
        )
    if study.profiles.dated and (days := len(study.profiles.all_days.labels)) < DAYS_PER_YEAR - 5:
        yield f"The series has only {days} days, which stand for the whole of every year."


def _retirements(units: Sequence[ReplayedUnit], several_futures: bool) -> Iterator[str]:
    for unit in units:
        day = unit.retired_on_day or 1
        yield (
            f"{unit.technology} at bus {unit.bus} reaches its end of life on day {day:,}, in year "
            f"{(day - 1) // DAYS_PER_YEAR + 1}{' of its worst future' * several_futures}, and stops. Run on, it would "
            f"end near {100 * unit.run_on_capacity:.1f} %."
        )
