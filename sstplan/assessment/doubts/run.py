"""Replaying a plan under each doubt. Every round is a sweep whose points each change one thing."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from sstplan.assessment.doubts.break_even import break_even
from sstplan.assessment.doubts.catalogue import CAPITAL_COST, FORECAST, Doubt, doubts_of, forecast_with_error
from sstplan.assessment.replay.accounts import Accounts
from sstplan.assessment.replay.forecast import Forecast
from sstplan.assessment.replay.record import Replay
from sstplan.assessment.replay.run import Replayer, Show
from sstplan.assessment.sweeps.points import Axis
from sstplan.assessment.sweeps.run import SweepRun
from sstplan.errors import listing
from sstplan.planning.options import Options
from sstplan.study.planning.study import Study

BREAK_EVEN_ROUNDS = 4

Trial = tuple[str, float]
"""A doubt's name and a value of it."""


def with_doubts(replayer: Replayer, replay: Replay, forecast: Forecast, show: Show) -> Replay:
    """Return the replayer's latest replay with its `doubts`. After Ctrl-C it has those that were finished."""
    assert replayer.latest is not None
    if not (replay.units or replayer.study.plants):
        return replace(replay, warnings=(*replay.warnings, "The plan builds nothing, so there is nothing to doubt."))
    run = _Doubting(replayer, replayer.latest, forecast, show)
    trials = [(each.name, value) for each in run.doubts.values() for value in (each.adverse, each.favourable)]
    for _ in range(1 + BREAK_EVEN_ROUNDS):
        if not run.sweep([each for each in dict.fromkeys(trials) if each not in run.results]):
            break
        found = {name: break_even(doubt, run.npv(name)).next_trial for name, doubt in run.doubts.items()}
        trials = [(name, value) for name, value in found.items() if value is not None]
    table = pd.DataFrame(
        [(*trial, *map(run.results[trial].get, ("npv", "irr", "error"))) for trial in sorted(run.results)],
        columns=["doubt", "value", "npv", "irr", "error"],
    )
    return replace(
        replay,
        details={**replay.details, "doubts": run.summary()},
        tables={**replay.tables, "replay_doubts": table.astype({"npv": float, "irr": float})},
        warnings=(*replay.warnings, *run.warnings()),
    )


class _Doubting:
    def __init__(self, replayer: Replayer, accounts: Accounts, forecast: Forecast, show: Show) -> None:
        self.replayer = replayer
        self.accounts = accounts
        self.forecast = forecast
        self.show = show
        self.measure = "project" if replayer.study.plants and accounts.returns["project"] else "finance"
        """The part of a result whose NPV is in doubt: that which a report leads with."""
        built, capital = (
            {unit.technology for unit in accounts.plan.units},
            accounts.returns[self.measure]["capital_cost"],
        )
        self.doubts = {each.name: each for each in doubts_of(replayer.study, forecast, built, capital != 0)}
        self.as_studied = self._figures(accounts)
        self.results: dict[Trial, dict[str, Any]] = {
            (name, doubt.as_studied): self.as_studied for name, doubt in self.doubts.items()
        }

    def sweep(self, trials: Sequence[Trial]) -> bool:
        """Replay these, and return whether there were any and all were run. Each replay has all the workers."""
        if not trials:
            return False
        axes = [Axis(key, values) for key, values in zip(("doubt", "value"), zip(*trials, strict=True), strict=True)]
        run = SweepRun(self._study, axes, True, Options(workers=1), None, self._replay)
        points = run.run(False, lambda *_: None).points
        self.results |= {trial: each for trial, each in zip(trials, points, strict=True) if each["status"] != "not_run"}
        return all(each in self.results for each in trials)

    def _study(self, keys: Mapping[str, Any]) -> Study:
        study = self.replayer.study
        return self.doubts[keys["doubt"]].change(study, keys["value"]) if keys else study

    def _replay(self, study: Study, keys: Mapping[str, Any], _: Options) -> dict[str, Any]:
        name, value, forecast = keys["doubt"], keys["value"], self.forecast
        if name == CAPITAL_COST:
            return self._figures(self.accounts.at_costs_of(study))
        if name == FORECAST:
            forecast = forecast_with_error(study, forecast, value)
        doubted = f"with {name.replace('_', ' ')} at {value:.3g}"
        replayer = self.replayer.of_study(study)
        return self._figures(
            replayer.accounts(self.accounts.plan, forecast, lambda text: self.show(f"{doubted}, {text}"))
        )

    def _figures(self, accounts: Accounts) -> dict[str, Any]:
        returns = accounts.returns[self.measure]
        return {"status": "replayed", "npv": returns["npv"], "irr": returns["irr"]}

    def npv(self, doubt: str) -> dict[float, float]:
        """Return the NPV at each value of this doubt that has been replayed."""
        return {value: each["npv"] for (name, value), each in self.results.items() if name == doubt and "npv" in each}

    def summary(self) -> dict[str, Any]:
        """Return the `doubts` of a result. The doubt that can cost most comes first."""
        cases = [self._case(each) for each in self.doubts.values()]
        cases = [each for each in cases if None not in (each["adverse_npv"], each["favourable_npv"])]
        return {
            "of": self.measure,
            "npv": self.as_studied["npv"],
            "forecast_days": forecast_with_error(self.replayer.study, self.forecast, 1.0).recent_days,
            "published_prices": self.forecast.published_prices,
            "cases": sorted(cases, key=lambda each: min(each["adverse_npv"], each["favourable_npv"])),
        }

    def _case(self, doubt: Doubt) -> dict[str, Any]:
        found = break_even(doubt, npv := self.npv(doubt.name))
        return {
            "doubt": doubt.name,
            "as_studied": doubt.as_studied,
            "adverse": doubt.adverse,
            "adverse_npv": npv.get(doubt.adverse),
            "favourable": doubt.favourable,
            "favourable_npv": npv.get(doubt.favourable),
            "break_even": found.value,
            "pays_at": found.pays_at,
            "loses_at": found.loses_at,
        }

    def warnings(self) -> list[str]:
        shown = {each["doubt"] for each in self.summary()["cases"]}
        errors = [each["error"] for (name, _), each in self.results.items() if name not in shown and "error" in each]
        if missing := [name.replace("_", " ") for name in self.doubts if name not in shown]:
            cause = errors[0] if errors else "The run was interrupted."
            return [f"These doubts were not replayed, so the downside may be worse: {listing(missing)}. {cause}"]
        return []
