"""The replayed years added up: money as the plan defines it, and each unit's wear."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sstplan.arrays import Floats
from sstplan.assessment.appraisal.finance import CashFlow
from sstplan.assessment.replay.baseline import Baseline
from sstplan.assessment.replay.ledger import COSTS, TOTALS, running_cost
from sstplan.assessment.replay.life import Life
from sstplan.assessment.replay.record import ReplayedUnit
from sstplan.assessment.replay.setting import Battery
from sstplan.assessment.replay.year import CALENDAR, CAUTIOUS, CYCLING, DEPTH_BINS, Year
from sstplan.battery.strategy import DAYS_PER_YEAR
from sstplan.planning.plan import Plan
from sstplan.study.planning.study import Study

POINTS_PER_YEAR = 12


class Accounts:
    """Arrays are by future and year, per average day of that year."""

    def __init__(
        self, study: Study, plan: Plan, batteries: Sequence[Battery], baseline: Baseline, lives: Sequence[Life]
    ) -> None:
        self.study, self.plan, self.batteries, self.lives = study, plan, batteries, lives
        weights, self.energy = study.profiles.all_days.weights, np.array([each.unit.energy_mwh for each in batteries])
        self.day_share = weights / weights.sum()
        self.chance = np.array([future.probability for future in study.futures])
        self.share = np.outer(self.chance, study.discount_factors / study.discount_factors.sum())
        self.baseline = self.day_share @ baseline.totals
        self.change_by_day = self._daily(lambda year: year.change)
        self.change = self.change_by_day.sum(axis=2)
        discharged = self._daily(lambda year: year.discharged * self.energy)
        upkeep = [each.technology.fixed_om_per_year(each.unit.energy_mwh, each.unit.power_mw) for each in batteries]
        self.maintenance = self._daily(lambda year: year.days_in_service @ upkeep / DAYS_PER_YEAR)
        self.maintenance += discharged @ [each.technology.variable_om_per_mwh for each in batteries]
        self.discharged, self.savings = discharged.sum(axis=2), -running_cost(self.change)
        paid = {(each.bus, each.technology.name) for each in study.candidates if each.paid}
        self.capital_cost = sum(study.limits.sites[bus].cost for bus in {each.unit.bus for each in batteries}) + sum(
            each.technology.capital_cost(each.unit.energy_mwh, each.unit.power_mw)
            for each in batteries
            if (each.unit.bus, each.unit.technology) not in paid
        )
        self.investment = self.capital_cost * study.capital_per_day
        self.net = self.savings - self.maintenance - self.investment

    def _daily(self, total: Callable[[Year], Any]) -> Floats:
        return np.array([[total(year) for year in life.years] for life in self.lives], dtype=float) / DAYS_PER_YEAR

    def expected(self, values: Floats) -> Any:
        return np.tensordot(self.share, values, 2).tolist()

    def _over_life(self, total: Callable[[Year], Any]) -> Floats:
        return self.chance @ self._daily(total).sum(axis=1).reshape(len(self.chance), -1) * DAYS_PER_YEAR

    def details(self) -> dict[str, Any]:
        before, after = (dict(zip(TOTALS, self.expected(each), strict=True)) for each in self._without_and_with())
        flows = (self.savings, self.maintenance, self._daily(lambda year: year.charging_cost), self.discharged)
        savings, maintenance, charging, discharged = (DAYS_PER_YEAR * self.chance @ each for each in flows)
        cash = CashFlow(self.capital_cost, savings, maintenance, charging, discharged, self.study.discount_rate)
        planned = {each["name"]: each["benefit"] for each in self.plan.details["futures"]}
        return {
            "baseline_costs": {part: before[part] for part in COSTS} | {"maintenance": 0.0},
            "costs": {part: after[part] for part in COSTS}
            | {"maintenance": self.expected(self.maintenance), "investment": self.investment},
            "finance": cash.summary(),
            **{
                f"{key}_per_day": {"planned": figure, "replayed": max(after[key], 0.0), "baseline": before[key]}
                for key, figure in (
                    ("lost_load_mwh", self.plan.details["lost_load_mwh_per_day"]),
                    ("curtailed_mwh", float(self._planned_daily("system", "curtailed_mw", True).sum())),
                )
            },
            "futures": [
                {
                    "name": future.name,
                    "probability": future.probability,
                    "planned_benefit": planned.get(future.name),
                    "benefit": float(np.average(net, weights=self.study.discount_factors)),
                }
                for future, net in zip(self.study.futures, self.net, strict=True)
            ],
        }

    def _without_and_with(self) -> tuple[Floats, Floats]:
        return self.baseline, self.baseline + self.change

    def _planned_daily(self, table: str, column: str, discounted: bool) -> pd.Series:
        """What each row of one of the plan's tables adds to the MWh of the plan's own average day."""
        rows, days = self.plan.tables[table], self.plan.tables["days"].set_index("day")["weight"]
        chance = {each["name"]: each["probability"] for each in self.plan.details["futures"]}
        rate = self.plan.details["finance"]["discount_rate"] * discounted
        year = (1 + rate) ** -rows["year"].astype(float)
        weight = rows["future"].map(chance) * rows["day"].map(days / days.sum()) * year
        scale = ((1 + rate) ** -rows["year"].unique().astype(float)).sum() * rows["hour"].nunique() / 24
        return weight * rows[column] / scale

    def units(self) -> tuple[ReplayedUnit, ...]:
        if not self.batteries:
            return ()
        cycles, excess = self._over_life(lambda year: year.cycles), self.expected(self._daily(lambda y: y.excess_loss))
        dispatch, found = self.plan.tables["dispatch"], []
        charge, discharge = (self._planned_daily("dispatch", key, False) for key in ("charge_mw", "discharge_mw"))
        for row, battery in enumerate(self.batteries):
            unit, efficiency = battery.unit, battery.technology.efficiency
            fades = np.array([sum(year.fades[-1][row] for year in life.years) for life in self.lives])
            worst = fades[fades[:, :CAUTIOUS].sum(axis=1).argmax()]
            retired = min(self._retired_at(life, row) for life in self.lives)
            own = (dispatch["bus"] == unit.bus) & (dispatch["technology"] == unit.technology)
            moved = (efficiency * charge[own].sum() + discharge[own].sum() / efficiency) / 2 / unit.energy_mwh
            found.append(
                ReplayedUnit(
                    unit.bus,
                    unit.technology,
                    unit.energy_mwh,
                    unit.power_mw,
                    battery.technology.end_of_life,
                    remaining_capacity=float(1 - worst[CALENDAR] - worst[CYCLING]),
                    retired_on_day=None if math.isinf(retired) else math.ceil(retired - 1e-9),
                    planned_remaining_capacity=unit.remaining_capacity,
                    run_on_capacity=min(self._run_on(life, row) for life in self.lives),
                    cautious_capacity=float(1 - fades[:, CAUTIOUS].max()),
                    calendar_fade=float(worst[CALENDAR]),
                    cycle_fade=float(worst[CYCLING]),
                    cycles=float(cycles[row]),
                    planned_cycles=float(moved * DAYS_PER_YEAR * dispatch["year"].max()),
                    excess_loss_mwh_per_day=excess[row] * unit.energy_mwh,
                )
            )
        return tuple(found)

    def _retired_at(self, life: Life, row: int) -> float:
        """In days; infinite for a unit that serves to the end."""
        age = min(DAYS_PER_YEAR * number + float(year.retired_at[row]) for number, year in enumerate(life.years))
        return age if age < DAYS_PER_YEAR * len(life.years) - 1e-6 else math.inf

    def _run_on(self, life: Life, row: int) -> float:
        ages, capacity = _capacity(life, row)
        retired = min(self._retired_at(life, row), ages[-1])
        since = max(retired - DAYS_PER_YEAR, 0)
        before, last = np.interp([since, retired], ages, capacity)
        return max(float(last - (before - last) * (ages[-1] - retired) / max(retired - since, 1e-9)), 0.0)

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
        }
        planned = self.plan.tables["days"].set_index("day")["weight"]
        by_day = {
            "day": days.labels,
            "weight": self.day_share,
            "planned_weight": (planned / planned.sum()).reindex(days.labels, fill_value=0.0).to_numpy(),
            "savings": 0.0 - np.array(self.expected(running_cost(self.change_by_day))) / self.day_share,
        }
        depths = np.maximum(self._over_life(lambda year: year.depths), 0).reshape(-1, DEPTH_BINS)
        cycles = [
            (battery.unit.bus, battery.unit.technology, (number + 1) / DEPTH_BINS, round(count, 6))
            for battery, counts in zip(self.batteries, depths, strict=True)
            for number, count in enumerate(counts)
        ]
        return {
            "replay_capacity": self._capacity_table(),
            "replay_years": pd.DataFrame(years),
            "replay_days": pd.DataFrame(by_day),
            "replay_cycles": pd.DataFrame(cycles, columns=["bus", "technology", "depth", "cycles"]),
        }

    def _capacity_table(self) -> pd.DataFrame:
        rows, years = [], self.study.life.years
        regular = np.linspace(0, DAYS_PER_YEAR * years, POINTS_PER_YEAR * years + 1)
        promised = self.plan.tables["capacity"]
        for future, life in zip(self.study.futures, self.lives, strict=True):
            for row, battery in enumerate(self.batteries):
                unit, retired = battery.unit, self._retired_at(life, row)
                first = promised[(promised["bus"] == unit.bus) & (promised["technology"] == unit.technology)].iloc[0]
                rate = (1 - first["capacity_at_year_end"]) / DAYS_PER_YEAR
                end_of_life = battery.technology.end_of_life
                ages = np.union1d(regular, [retired] if math.isfinite(retired) else [])
                rows += [
                    (future.name, unit.bus, unit.technology, age, left, 1 - rate * age, end_of_life, age < retired)
                    for age, left in zip(ages, np.interp(ages, *_capacity(life, row)), strict=True)
                ]
        names = ["future", "bus", "technology", "age_days", "capacity", "planned_capacity", "end_of_life", "in_service"]
        return pd.DataFrame(rows, columns=names)


def _capacity(life: Life, row: int) -> tuple[Floats, Floats]:
    """The ages at which a unit's capacity is known, up to the end of the life, and that capacity."""
    ages, capacity = [0.0], [1.0]
    for number, year in enumerate(life.years):
        start = capacity[-1]
        ages += [DAYS_PER_YEAR * number + age for age in year.ages[1:]]
        capacity += [start - fade[row, :CAUTIOUS].sum() for fade in year.fades[1:]]
    return np.append(ages, max(DAYS_PER_YEAR * len(life.years), ages[-1])), np.append(capacity, capacity[-1])
