"""The replayed years added up as money, in the way that the plan defines it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sstplan.arrays import Floats
from sstplan.assessment.appraisal.bills import bill_parts, bills_by_day, bills_table, has_bills, monthly_bills
from sstplan.assessment.appraisal.income import income_table, supplies_table
from sstplan.assessment.appraisal.investment import Investment, YearlyFigures
from sstplan.assessment.appraisal.outcomes import Savings, outcomes
from sstplan.assessment.replay.baseline import Baseline
from sstplan.assessment.replay.life import Life
from sstplan.assessment.replay.survival import outage_hours
from sstplan.assessment.replay.totals import COSTS, TOTALS, running_cost
from sstplan.assessment.replay.year import BaselineYear, Year
from sstplan.battery.strategy import DAYS_PER_YEAR
from sstplan.planning.model.features import paid_services
from sstplan.planning.plan import Plan
from sstplan.planning.schedule import within_connections
from sstplan.study.planning.scenarios import Scenarios
from sstplan.study.planning.study import Study


class Accounts:
    """Arrays are by future and year, per average day of that year. Their money is real and before tax."""

    def __init__(
        self, study: Study, plan: Plan, baseline: Baseline, lives: Sequence[Life], unexpanded: Baseline | None = None
    ) -> None:
        """`unexpanded` is the study with nothing new at all, against which the whole project is valued."""
        self.study = study
        self.plan = plan
        self.lives = lives
        self.investment = Investment.saved(study, plan.units, plan.details)
        self.without_storage = baseline
        self._unexpanded = unexpanded
        weights, units = study.profiles.all_days.weights, plan.units
        self.day_share = weights / weights.sum()
        self.chance = np.array([future.probability for future in study.futures])
        self.share = np.outer(self.chance, study.year_shares)
        self.baseline = self._daily_without(baseline, lambda year: year.totals)
        self.change_by_day = self.daily(lambda year: year.change)
        self.change = self.change_by_day.sum(axis=2)
        self.firm = self._firm_power() if study.firm else None
        incomes = self._incomes()
        self.before = self._running_costs(self.baseline, baseline) | {part: 0 * each for part, each in incomes.items()}
        self.after = self._running_costs(self.baseline + self.change, [life.years for life in lives])
        self.after |= {part: -each for part, each in incomes.items()}
        """Each part of the running costs, without the plan and with it."""
        upkeep = [
            study.technologies[each.technology].fixed_om_per_year(each.energy_mwh, each.power_mw) for each in units
        ]
        self.maintenance = self.daily(lambda year: year.days_in_service @ upkeep / DAYS_PER_YEAR + year.variable_om)
        self.discharged = self.daily(lambda year: year.discharged @ [each.energy_mwh for each in units])
        self.savings = np.sum([self.before[part] - self.after[part] for part in self.after], axis=0)
        fixed = sum(self.investment.fixed_costs().values())
        fixed -= sum(study.expansion_costs(self.investment.baseline_mw).values())
        self.net = (self.savings - self.maintenance - fixed) * study.finance.after_tax(1.0)
        """The owner's benefit, after tax."""

    @property
    def benefit(self) -> float:
        return float(self.expected(self.net)) + 0.0

    @property
    def earnings(self) -> float:
        """The expected savings of an average day, less maintenance."""
        return float(self.expected(self.savings - self.maintenance))

    def at_costs_of(self, study: Study) -> "Accounts":
        """Return the accounts of the same years, in a study that differs only in what it costs to build."""
        return Accounts(study, self.plan, self.without_storage, self.lives, self._unexpanded)

    def daily(self, total: Callable[[Year], Any]) -> Floats:
        return np.array([[total(year) for year in life.years] for life in self.lives], dtype=float) / DAYS_PER_YEAR

    def expected(self, values: Floats) -> Any:
        return np.tensordot(self.share, values, 2).tolist()

    def _daily_without(self, baseline: Baseline, by_day: Callable[[BaselineYear], Floats]) -> Floats:
        return np.array([[self.day_share @ by_day(year) for year in years] for years in baseline])

    def _yearly(self, daily: Floats) -> Floats:
        """Return each year's expected total."""
        return DAYS_PER_YEAR * np.tensordot(self.chance, daily, 1)

    @property
    def baseline_costs(self) -> dict[str, float]:
        running = {part: self.expected(each) for part, each in self.before.items()}
        return self.investment.baseline_costs(running | {"maintenance": 0.0})

    @cached_property
    def _on_all_days(self) -> Scenarios:
        profiles = self.study.profiles
        return Scenarios.of(replace(self.study, yearly=True, profiles=replace(profiles, days=profiles.all_days)))

    def _running_costs(self, totals: Floats, years: Sequence[Sequence[Year | BaselineYear]]) -> dict[str, Floats]:
        """Return each part of the running costs of these years, but for services. A bill is the true one."""
        costs = {part: totals[..., TOTALS.index(part)] for part in COSTS}
        if parts := bill_parts(self.study):
            bills = monthly_bills(self._on_all_days, _traded(years))
            costs |= {part: bills[part].sum(axis=1).reshape(self.share.shape) / len(self.day_share) for part in parts}
        return costs

    def _firm_power(self) -> Floats:
        """Of the units that serve a whole year, at its end."""
        assert self.study.firm is not None
        units, hours, found = self.plan.units, self.study.firm.duration_hours, []
        reach = np.array(
            [each.energy_mwh * self.study.technologies[each.technology].deliverable_share / hours for each in units]
        )
        power = [each.power_mw * self.study.technologies[each.technology].availability for each in units]
        for life in self.lives:
            whole = [year.days_in_service >= DAYS_PER_YEAR - 1e-6 for year in life.years]
            most = np.minimum([reach * life.capacity(year.wear) for year in life.years], power)
            found.append(within_connections(self.study, units, (most * whole).T).sum(axis=0))
        return np.array(found)

    def _incomes(self) -> dict[str, Floats]:
        study, earned = self.study, self.daily(lambda year: year.income.sum(axis=0))
        incomes = {name: earned[..., number] for number, name in enumerate(paid_services(study))}
        if study.firm and study.firm.price_per_kw_year and self.firm is not None:
            incomes["capacity"] = 1000 * study.firm.price_per_kw_year * self.firm / DAYS_PER_YEAR
        return incomes

    @cached_property
    def _money(self) -> tuple[YearlyFigures, Floats | None]:
        """The plan's yearly figures, and what its baseline saves each year against building nothing, if known."""
        flows = (self.savings, self.maintenance, self.daily(lambda year: year.charging_cost), self.discharged)
        yearly = YearlyFigures(*map(self._yearly, flows))
        return yearly, None if self._baseline_savings is None else self._yearly(self._baseline_savings)

    @cached_property
    def _baseline_savings(self) -> Floats | None:
        if self._unexpanded is None:
            return None
        nothing = self._running_costs(self._daily_without(self._unexpanded, lambda year: year.totals), self._unexpanded)
        return np.sum([each - self.before[part] for part, each in nothing.items()], axis=0)

    def _savings_by_day(self) -> Savings:
        """Return the savings on each day of a dated series, but for those that are the same on all."""

        def bills(years: Sequence[Sequence[Year | BaselineYear]]) -> Floats:
            return bills_by_day(self._on_all_days, _traded(years)).reshape(*self.share.shape, -1)

        def costs(baseline: Baseline) -> Floats:
            return running_cost(np.array([[year.totals for year in years] for years in baseline])) + bills(baseline)

        earned = self.daily(lambda year: year.income.sum(axis=1)) - running_cost(self.change_by_day)
        storage = earned / self.day_share + bills(self.without_storage) - bills([life.years for life in self.lives])
        return Savings(storage, costs(self._unexpanded) - costs(self.without_storage) if self._unexpanded else None)

    def _outcomes(self) -> dict[str, Any]:
        baseline = None if self._baseline_savings is None else DAYS_PER_YEAR * self._baseline_savings
        savings = Savings(DAYS_PER_YEAR * self.savings, baseline)
        found = outcomes(self.investment, savings, DAYS_PER_YEAR * self.maintenance, self._savings_by_day)
        planned = {each["name"]: each["benefit"] for each in self.plan.details["futures"]}
        return found | {"futures": [each | {"planned_benefit": planned.get(each["name"])} for each in found["futures"]]}

    @property
    def returns(self) -> dict[str, Any]:
        """The `finance` and the `project` of a result."""
        return self.investment.details(*self._money)

    def details(self) -> dict[str, Any]:
        before, after = (dict(zip(TOTALS, self.expected(each), strict=True)) for each in self._without_and_with())
        running = {part: self.expected(each) for part, each in (self.after | {"maintenance": self.maintenance}).items()}
        return {
            "baseline_costs": self.baseline_costs,
            "costs": self.investment.costs(running),
            **self.returns,
            **{
                f"{key}_per_day": {
                    "planned": figure,
                    "replayed": _beyond_rounding(after[key], before[key]),
                    "baseline": before[key],
                }
                for key, figure in (
                    ("lost_load_mwh", self.plan.details["lost_load_mwh_per_day"]),
                    ("curtailed_mwh", float(planned_daily(self.plan, "system", "curtailed_mw", True).sum())),
                )
            },
            **self._outcomes(),
        }

    def _without_and_with(self) -> tuple[Floats, Floats]:
        return self.baseline, self.baseline + self.change

    def tables(self) -> dict[str, pd.DataFrame]:
        study, days = self.study, self.study.profiles.all_days
        before, after = (
            {key: np.maximum(each[..., TOTALS.index(key)], 0).ravel() for key in TOTALS[len(COSTS) :]}
            for each in self._without_and_with()
        )
        years = {
            "future": np.repeat([future.name for future in study.futures], study.life.years),
            "year": np.tile(np.arange(1, study.life.years + 1), len(study.futures)),
            "savings": self.savings.ravel() + 0.0,
            "maintenance": self.maintenance.ravel(),
            "benefit": self.net.ravel() + 0.0,
            "discharged_mwh": self.discharged.ravel(),
            **{name: each[key] for key in after for name, each in ((key, after), (f"baseline_{key}", before))},
            **({} if self.firm is None else {"firm_mw": self.firm.ravel()}),
        }
        planned = self.plan.tables["days"].set_index("day")["weight"]
        by_day = {
            "day": days.labels,
            "weight": self.day_share,
            "planned_weight": (planned / planned.sum()).reindex(days.labels, fill_value=0.0).to_numpy(),
            "savings": 0.0 - np.array(self.expected(running_cost(self.change_by_day))) / self.day_share,
        }
        saved = {part: self._yearly(self.before[part] - each) for part, each in self.after.items()}
        supplied = DAYS_PER_YEAR * self._daily_without(self.without_storage, lambda year: year.supplied_mwh)
        change = DAYS_PER_YEAR * self.daily(lambda year: year.supplied_change)
        tables = {
            "years": pd.DataFrame(years),
            "days": pd.DataFrame(by_day),
            **{name: pd.DataFrame(each) for name, each in self.investment.tables(*self._money).items()},
            "income": income_table(saved),
            "supplies": supplies_table(study, supplied + change, supplied),
        }
        if has_bills(self._on_all_days.study):
            with_plan = _traded([life.years for life in self.lives])
            tables["bills"] = bills_table(self._on_all_days, with_plan, _traded(self.without_storage))
        if study.backup:
            shares = self.daily(lambda year: year.survived).round(9)
            columns = outage_hours(study), (self.chance @ shares.mean(axis=1)), shares.min(axis=(0, 1))
            tables["outages"] = pd.DataFrame(np.column_stack(columns), columns=["hours", "survived", "in_worst_year"])
        return {f"replay_{name}": table for name, table in tables.items()}


def _traded(years: Sequence[Sequence[Year | BaselineYear]]) -> Floats:
    return np.array([year.traded for future in years for year in future])


def _beyond_rounding(value: float, baseline: float) -> float:
    """Return a figure that was found as a change from the baseline's, or 0 if only their rounding is left of it."""
    return value if value > 1e-9 * baseline else 0.0


def planned_daily(plan: Plan, table: str, column: str, discounted: bool) -> pd.Series:
    """What each row of one of the plan's tables adds to the MWh of the plan's own average day."""
    rows, days = plan.tables[table], plan.tables["days"].set_index("day")["weight"]
    chance = {each["name"]: each["probability"] for each in plan.details["futures"]}
    rate = plan.details["finance"]["discount_rate"] * discounted
    year = (1 + rate) ** -rows["year"].astype(float)
    weight = rows["future"].map(chance) * rows["day"].map(days / days.sum()) * year
    scale = ((1 + rate) ** -rows["year"].unique().astype(float)).sum() * rows["hour"].nunique() / 24
    return weight * rows[column] / scale
