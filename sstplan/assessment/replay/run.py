"""Replaying plans of one study."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

import numpy as np

from sstplan.arrays import Floats
from sstplan.assessment.appraisal.income import yearly_tonnes
from sstplan.assessment.appraisal.investment import Investment
from sstplan.assessment.replay.ac_check import AcCheck, Stress, ac_warnings, check_ac, prepare_worker
from sstplan.assessment.replay.accounts import Accounts
from sstplan.assessment.replay.baseline import Baseline, baseline_of
from sstplan.assessment.replay.cache import Cache
from sstplan.assessment.replay.forecast import PERFECT, Forecast
from sstplan.assessment.replay.inputs import study_changes
from sstplan.assessment.replay.life import live
from sstplan.assessment.replay.practice import Practice
from sstplan.assessment.replay.record import Replay, ReplayedUnit
from sstplan.assessment.replay.setting import Setting, batteries_of
from sstplan.assessment.replay.stress import most_stressed
from sstplan.assessment.replay.units import replayed_units, trace_table, unit_tables
from sstplan.battery.strategy import DAYS_PER_YEAR
from sstplan.errors import InputError, SolverError
from sstplan.parallel.workers import Workers
from sstplan.planning.machine_code import load_kernels
from sstplan.planning.model.features import meters_of
from sstplan.planning.options import Options
from sstplan.planning.plan import Plan
from sstplan.study.planning.study import Study

AGREEMENT = 0.05
CAP_ACCURACY = 0.005
SURVIVED = 0.99
"""A replay warns if the units outlast less than this share of a year's outages."""
NOTABLE_LOSS = 1e-3
"""Of a unit's energy, per day."""

Show = Callable[[str], None]


class Replayer:
    """Keeps the days without storage from one plan to the next. Of `options`, it takes the workers."""

    def __init__(self, study: Study, options: Options) -> None:
        self.study, self.options, self.setting = study, options, Setting.of(study)
        self._baselines: dict[tuple[float, ...], Baseline] = {}
        self._stressed: dict[Replay, Stress] = {}
        self.latest: Accounts | None = None
        """The accounts of the latest whole replay."""

    def _baseline(self, added_mw: Floats, plan: Plan, workers: Workers, cache: Cache) -> Baseline:
        """Return every day without storage, with these expansions."""
        if (key := tuple(added_mw.tolist())) not in self._baselines:
            setting = self.setting.with_expansions(added_mw)
            self._baselines[key] = baseline_of(setting, workers, cache.within(key), plan.known_baseline or ())
        return self._baselines[key]

    def _unexpanded(self, plan: Plan, workers: Workers, cache: Cache) -> Baseline | None:
        """Return every day with nothing new at all, or None if the study is infeasible so."""
        try:
            return self._baseline(np.zeros(len(self.study.expansions)), plan, workers, cache)
        except (InputError, SolverError):
            return None

    def of_study(self, study: Study) -> "Replayer":
        """Return a replayer of a variant of the study, which shares the baselines if it has the same fingerprint."""
        other = Replayer(study, self.options)
        if study.fingerprint == self.study.fingerprint:
            other._baselines = self._baselines
        return other

    def accounts(self, plan: Plan, forecast: Forecast, show: Show) -> Accounts:
        """Return the money of a replay, without its tables and checks."""
        with self._workers(plan, show) as workers:
            return self._run(plan, self._practice(plan, forecast), workers, show, Cache())

    def _workers(self, plan: Plan, show: Show) -> Workers:
        warm_up = load_kernels if plan.units else int
        warm_up()
        workers = Workers(self.options.workers, self.options.scheduler, warm_up)
        workers.phase = lambda text: show(text.removeprefix("Solving "))
        return workers

    def _practice(self, plan: Plan, forecast: Forecast, trace: bool = False) -> Practice:
        peaks = {} if forecast.imperfect else _planned_peaks(self.study, plan)
        return Practice(batteries_of(self.study, plan), peaks, _planned_readings(self.study, plan), forecast, trace)

    def _run(
        self, plan: Plan, practice: Practice, workers: Workers, show: Show, cache: Cache, ac: bool = False
    ) -> Accounts:
        sizes = Investment.saved(self.study, plan.units, plan.details)
        baseline = self._baseline(sizes.baseline_mw, plan, workers, cache)
        unexpanded = self._unexpanded(plan, workers, cache)
        spare = partial(prepare_worker, self.study, workers) if ac else lambda: None
        lives = live(self.setting.with_expansions(sizes.added_mw), practice, baseline, workers, show, cache, spare)
        return Accounts(self.study, plan, baseline, lives, unexpanded)

    def replay(
        self,
        plan: Plan,
        show: Show = lambda _: None,
        forecast: Forecast = PERFECT,
        trace: bool = False,
        folder: Path | None = None,
        ac: bool = False,
    ) -> Replay:
        """`folder` is for the finished parts, until all are."""
        study, practice = self.study, self._practice(plan, forecast, trace)
        sizes, batteries = Investment.saved(study, plan.units, plan.details), practice.batteries
        setting = self.setting.with_expansions(sizes.added_mw)
        with self._workers(plan, show) as workers:
            began, compared = time.monotonic(), None
            cache = Cache(
                folder, study.fingerprint, study.security, sizes.added_mw.tolist(), sizes.baseline_mw.tolist(), practice
            )
            accounts = self.latest = self._run(plan, practice, workers, show, cache, ac)
            lives, baseline = accounts.lives, accounts.without_storage
            if forecast.imperfect:
                foreseen = self._practice(plan, PERFECT)
                perfect = self._run(
                    plan, foreseen, workers, lambda text: show(f"with perfect foresight: {text}"), cache
                )
                compared = {
                    **asdict(forecast),
                    "perfect_benefit": perfect.benefit,
                    "cost_per_day": perfect.benefit - accounts.benefit,
                    "share_kept": accounts.earnings / perfect.earnings if perfect.earnings > 0 else None,
                }
            years, seconds = [year for life in lives for year in life.years], time.monotonic() - began
            hours = most_stressed(hour for year in years for hour in year.stressed)
            stress = Stress(hours, self.setting.with_expansions(sizes.baseline_mw), baseline, setting.study)
            check = check_ac(stress, workers, show) if ac and hours else None
        cache.clear()
        changes, (kept, ahead) = study_changes(study, plan), practice.days_at_once(setting)
        run = {
            "mode": "calendar" if study.profiles.dated else "weighted",
            "days": len(self.setting.days.labels),
            "years": study.life.years,
            "days_at_once": kept if study.profiles.dated else None,
            "days_ahead": ahead if study.profiles.dated else None,
            "solves": sum(life.solves for life in lives),
            "capacity_error": max(life.capacity_error for life in lives),
            "seconds": seconds,
        }
        details = {
            "fingerprint": study.fingerprint,
            "study_changes": changes,
            **accounts.details(),
            "forecast": compared,
            "run": run,
        }
        result = Replay(
            plan_id=plan.id,
            name=study.name,
            currency=study.currency,
            benefit=accounts.benefit,
            planned_benefit=plan.benefit,
            baseline_cost=sum(accounts.baseline_costs.values()),
            units=replayed_units(accounts, batteries),
            warnings=(),
            details=details | {"ac": None, "doubts": None},
            tables={
                **unit_tables(accounts, batteries),
                **accounts.tables(),
                **({"replay_trace": trace_table(accounts, batteries)} if trace else {}),
            },
            input_files=tuple(study.files),
        )
        result = replace(result, warnings=tuple(_warnings(study, result, sum(year.loosened_days for year in years))))
        result = _checked(result, check) if check else result
        self._stressed[result] = stress
        return result

    def with_ac(self, replay: Replay, show: Show = lambda _: None) -> Replay:
        """One of this object's replays, with the AC power flow of its stressed hours."""
        if replay.details["ac"] or not self._stressed[replay].hours:
            return replay
        with Workers(1) as workers:  # Processes would take as long to start as they would save.
            return _checked(replay, check_ac(self._stressed[replay], workers, show))


def _checked(replay: Replay, check: AcCheck) -> Replay:
    return replace(
        replay,
        details={**replay.details, "ac": check.summary},
        tables={**replay.tables, **check.tables},
        warnings=(*replay.warnings, *ac_warnings(check.summary)),
    )


def _planned_peaks(study: Study, plan: Plan) -> dict[tuple[int, int], list[Floats]]:
    """Empty if the plan is of other demand charges."""
    planned, futures = plan.details.get("peaks_mw", ()), range(len(study.futures))
    shapes = [(len(futures) * study.life.years, len(each.month)) for each in study.demand_charges]
    if not shapes or [np.shape(each) for each in planned] != shapes:
        return {}
    years = [(future, year) for future in futures for year in range(study.life.years)]
    return {key: [np.array(each[row]) for each in planned] for row, key in enumerate(years)}


def _planned_readings(study: Study, plan: Plan) -> dict[tuple[int, int], dict[str, Floats]]:
    """Return what the plan has each meter read in each future and year. It is empty unless the plan has every day."""
    table, days, names = plan.tables["system"], study.profiles.all_days, [each.name for each in meters_of(study)]
    shape = len(study.futures), study.life.years, len(days.labels), days.steps
    if not names or len(table) != np.prod(shape) or not set(names) <= set(table.columns):
        return {}
    readings = {name: table[name].to_numpy(float).reshape(shape) for name in names}
    years = np.ndindex(shape[:2])
    return {(future, year): {name: each[future, year] for name, each in readings.items()} for future, year in years}


def _warnings(study: Study, replay: Replay, loosened_days: int) -> Iterator[str]:
    if changes := replay.details["study_changes"]:
        yield f"This is not the study that was planned, so the planned figures do not apply. {' '.join(changes)}"
    elif not replay.details["forecast"] and (replay.difference is None or abs(replay.difference) > AGREEMENT):
        verb = "overstates" if replay.planned_benefit > replay.benefit else "understates"
        by = "" if replay.difference is None else f" by {100 * abs(replay.difference):.1f} %"
        yield f"The plan {verb} its benefit{by}. Rely on the replayed figure."
    if replay.benefit < -replay.rounding:
        yield "Replayed, the plan does not pay back its investment."
    yield from _retirements(replay.retired, len(study.futures) > 1)
    if study.firm and (firm := replay.tables["replay_years"]["firm_mw"].min()) < 0.995 * study.firm.min_power_mw:
        yield f"Firm power falls to {firm:,.4g} MW, below the {study.firm.min_power_mw:g} MW that the study asks for."
    if cap := study.max_tonnes_per_year:
        most = float(yearly_tonnes(replay.tables["replay_supplies"])["tonnes"].max())
        if most > (1 + CAP_ACCURACY) * cap:
            yield f"Emissions reach {most:,.6g} t in a year, above the cap of {cap:,.6g} t."
    if study.backup:
        outages = replay.tables["replay_outages"].set_index("hours").loc[study.backup.hours]
        if outages["in_worst_year"] < SURVIVED:
            cause = "their real wear" + " and the forecast's errors" * bool(replay.details["forecast"])
            yield (
                f"Backup falls short: with {cause}, the units outlast {100 * outages['survived']:.2f} % of "
                f"outages of {study.backup.hours:g} h, and {100 * outages['in_worst_year']:.2f} % in the worst year."
            )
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
