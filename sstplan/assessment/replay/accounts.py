"""The replayed years added up as money, in the way that the plan defines it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sstplan.arrays import Floats
from sstplan.assessment.appraisal.finance import CashFlow
from sstplan.assessment.appraisal.income import bills_table, has_bills, income_table
from sstplan.assessment.replay.baseline import Baseline
from sstplan.assessment.replay.life import Life
from sstplan.assessment.replay.totals import COSTS, TOTALS, running_cost
from sstplan.assessment.replay.year import Year
from sstplan.battery.strategy import DAYS_PER_YEAR
from sstplan.planning.model.unit import reserve_name
from sstplan.planning.plan import Plan
from sstplan.planning.schedule import capital_by_year, traded_supplies, within_connections
from sstplan.study.planning.scenarios import Scenarios
from sstplan.study.planning.study import Study


class Accounts:
    """Arrays are by future and year, per average day of that year."""

    def __init__(self, study: Study, plan: Plan, baseline: Baseline, lives: Sequence[Life]) -> None:
        self.study, self.plan, self.lives, units = study, plan, lives, plan.units
        weights, energy = study.profiles.all_days.weights, np.array([each.energy_mwh for each in units])
        self.day_share = weights / weights.sum()
        self.chance = np.array([future.probability for future in study.futures])
        self.share = np.outer(self.chance, study.year_shares)
        self.baseline = np.array([[self.day_share @ year.totals for year in years] for years in baseline])
        self.change_by_day = self.daily(lambda year: year.change)
        self.change = self.change_by_day.sum(axis=2)
        self.before = {part: self.baseline[..., TOTALS.index(part)] for part in COSTS}
        self.after = {part: self.before[part] + self.change[..., TOTALS.index(part)] for part in COSTS}
        """Each part of the running costs, without the plan and with it."""
        self.bills = self._bills(baseline) if has_bills(self._on_all_days) else None
        self.firm = self._firm_power() if study.firm else None
        self._add_services()
        upkeep = [
            study.technologies[each.technology].fixed_om_per_year(each.energy_mwh, each.power_mw) for each in units
        ]
        self.maintenance = self.daily(lambda year: year.days_in_service @ upkeep / DAYS_PER_YEAR + year.variable_om)
        self.discharged = self.daily(lambda year: year.discharged @ energy)
        self.savings = np.sum([self.before[part] - self.after[part] for part in self.after], axis=0)
        self.upgrades = [
            study.upgrade_cost(np.array(planned_upgrades(study, plan, key))) for key in ("baseline_mw", "mw")
        ]
        """Their capital, without storage and with it."""
        self.capital = capital_by_year(study, units)
        self.investment = (
            float(self.capital @ study.discount_factors) * (1 + study.discount_rate) * study.capital_per_day
        )
        self.capital[0] += (upgrades := self.upgrades[1] - self.upgrades[0])
        self.net = self.savings - self.maintenance - self.investment - upgrades * study.capital_per_day

    def daily(self, total: Callable[[Year], Any]) -> Floats:
        return np.array([[total(year) for year in life.years] for life in self.lives], dtype=float) / DAYS_PER_YEAR

    def expected(self, values: Floats) -> Any:
        return np.tensordot(self.share, values, 2).tolist()

    @property
    def baseline_cost(self) -> float:
        return float(sum(map(self.expected, self.before.values())) + self.upgrades[0] * self.study.capital_per_day)

    @property
    def _on_all_days(self) -> Study:
        profiles = self.study.profiles
        return replace(self.study, yearly=True, profiles=replace(profiles, days=profiles.all_days))

    def _bills(self, baseline: Baseline) -> pd.DataFrame:
        scenarios, traded = Scenarios.of(self._on_all_days), len(traded_supplies(self.study))
        with_plan = [year.traded for life in self.lives for year in life.years]
        without = [year.traded for years in baseline for year in years]
        return bills_table(
            scenarios, *(np.reshape(each, (len(scenarios), -1, traded)) for each in (with_plan, without))
        )

    def _firm_power(self) -> Floats:
        """Of the units that serve a whole year, at its end."""
        assert self.study.firm is not None
        units, hours, found = self.plan.units, self.study.firm.duration_hours, []
        reach = np.array(
            [each.energy_mwh * self.study.technologies[each.technology].efficiency / hours for each in units]
        )
        for life in self.lives:
            whole = [year.days_in_service >= DAYS_PER_YEAR - 1e-6 for year in life.years]
            most = np.minimum(
                [reach * life.capacity(year.wear) for year in life.years], [each.power_mw for each in units]
            )
            found.append(within_connections(self.study, units, (most * whole).T).sum(axis=0))
        return np.array(found)

    def _add_services(self) -> None:
        study, nothing = self.study, np.zeros(self.share.shape)
        incomes = {
            reserve_name(each): self.daily(lambda y: y.reserve_income)[..., n] for n, each in enumerate(study.reserves)
        }
        if study.firm and study.firm.price_per_kw_year and self.firm is not None:
            incomes["capacity"] = 1000 * study.firm.price_per_kw_year * self.firm / DAYS_PER_YEAR
        self.before |= dict.fromkeys(incomes, nothing)
        self.after |= {part: -income for part, income in incomes.items()}
        if study.demand_charges and self.bills is not None:
            for costs, column in ((self.before, "baseline_demand_charges"), (self.after, "demand_charges")):
                costs["demand_charges"] = self.bills[column].to_numpy().reshape(*nothing.shape, -1).sum(axis=2) / len(
                    self.day_share
                )

    @property
    def cash_flow(self) -> CashFlow:
        flows = (self.savings, self.maintenance, self.daily(lambda year: year.charging_cost), self.discharged)
        savings, maintenance, charging, discharged = (DAYS_PER_YEAR * self.chance @ each for each in flows)
        return CashFlow(self.capital, savings, maintenance, charging, discharged, self.study.discount_rate)

    def details(self) -> dict[str, Any]:
        before, after = (dict(zip(TOTALS, self.expected(each), strict=True)) for each in self._without_and_with())
        planned = {each["name"]: each["benefit"] for each in self.plan.details["futures"]}
        upgrades = [
            {"upgrades": each * self.study.capital_per_day} if self.study.upgrades else {} for each in self.upgrades
        ]
        return {
            "baseline_costs": {part: self.expected(each) for part, each in self.before.items()}
            | {"maintenance": 0.0}
            | upgrades[0],
            "costs": {part: self.expected(each) for part, each in self.after.items()}
            | {"maintenance": self.expected(self.maintenance), "investment": self.investment}
            | upgrades[1],
            "finance": self.cash_flow.summary(),
            **{
                f"{key}_per_day": {"planned": figure, "replayed": max(after[key], 0.0), "baseline": before[key]}
                for key, figure in (
                    ("lost_load_mwh", self.plan.details["lost_load_mwh_per_day"]),
                    ("curtailed_mwh", float(planned_daily(self.plan, "system", "curtailed_mw", True).sum())),
                )
            },
            "futures": [
                {
                    "name": future.name,
                    "probability": future.probability,
                    "planned_benefit": planned.get(future.name),
                    "benefit": float(self.study.year_shares @ net),
                }
                for future, net in zip(self.study.futures, self.net, strict=True)
            ],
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
        saved = {part: DAYS_PER_YEAR * self.chance @ (self.before[part] - each) for part, each in self.after.items()}
        return {
            "replay_years": pd.DataFrame(years),
            "replay_days": pd.DataFrame(by_day),
            "replay_cash_flow": pd.DataFrame(self.cash_flow.table()),
            "replay_income": income_table(saved),
            **({} if self.bills is None else {"replay_bills": self.bills}),
        }


def planned_upgrades(study: Study, plan: Plan, key: str) -> list[float]:
    """The MW of each of the study's upgrades, under `key` of the plan's."""
    planned = {each["branch"]: each[key] for each in plan.details.get("upgrades", ())}
    return [planned.get(study.network.branches[each.branch].label, 0.0) for each in study.upgrades]


def planned_daily(plan: Plan, table: str, column: str, discounted: bool) -> pd.Series:
    """What each row of one of the plan's tables adds to the MWh of the plan's own average day."""
    rows, days = plan.tables[table], plan.tables["days"].set_index("day")["weight"]
    chance = {each["name"]: each["probability"] for each in plan.details["futures"]}
    rate = plan.details["finance"]["discount_rate"] * discounted
    year = (1 + rate) ** -rows["year"].astype(float)
    weight = rows["future"].map(chance) * rows["day"].map(days / days.sum()) * year
    scale = ((1 + rate) ** -rows["year"].unique().astype(float)).sum() * rows["hour"].nunique() / 24
    return weight * rows[column] / scale
