"""What a design costs its owner and what it returns. A plan and its replay both state their money through this."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sstplan.arrays import Floats
from sstplan.finance.cash_flow import CashFlow
from sstplan.planning.plan import Unit
from sstplan.study.planning.study import Plant, Study


class YearlyFigures(NamedTuple):
    """What running a design comes to in each year, in real money before tax."""

    savings: Floats
    """The fall in running costs from those of the baseline."""
    maintenance: Floats
    """That of the storage alone."""
    charging_cost: Floats
    discharged_mwh: Floats


@dataclass(frozen=True, eq=False)
class Investment:
    study: Study
    units: Sequence[Unit]
    added_mw: Floats
    baseline_mw: Floats
    """These two are the size of each expansion, with the plan and without storage."""

    @property
    def storage_capital(self) -> Floats:
        """The real capital of the units and their sites, as each year starts."""
        study, total = self.study, np.zeros(self.study.life.years)
        for unit in self.units:
            if not (candidate := study.candidate(unit.place)).paid:
                total[unit.build_year - 1] += candidate.capital_cost(unit.energy_mwh, unit.power_mw)
        for bus in {unit.bus for unit in self.units}:
            first = min(unit.build_year for unit in self.units if unit.bus == bus)
            total[study.site_year(first) - 1] += study.limits.sites[bus].cost
        return total

    def fixed_costs(self) -> dict[str, float]:
        """Return what the storage's capital and the plan's expansions cost a day, as running costs before tax."""
        by_year = enumerate(self.storage_capital.tolist(), 1)
        investment = sum(self.study.finance.daily_cost(capital, year) for year, capital in by_year)
        return self.study.expansion_costs(self.added_mw) | {"investment": investment}

    def costs(self, running: Mapping[str, float]) -> dict[str, float]:
        """Return each part of what an average day with the plan costs its owner, given the running costs."""
        return self._after_tax({**running, **self.fixed_costs()})

    def baseline_costs(self, running: Mapping[str, float]) -> dict[str, float]:
        """Return the same for the baseline."""
        return self._after_tax({**running, **self.study.expansion_costs(self.baseline_mw)})

    def _after_tax(self, costs: Mapping[str, float]) -> dict[str, float]:
        return {part: self.study.finance.after_tax(each) + 0.0 for part, each in costs.items()}

    def cash_flow(self, yearly: YearlyFigures) -> CashFlow:
        """Return the cash flow of what storage adds to the baseline, with any expansions that it adds or spares."""
        return self._flow(yearly, self.added_mw - self.baseline_mw)

    def project_flow(self, yearly: YearlyFigures, baseline_savings: Floats) -> CashFlow:
        """Return the cash flow of all that is new, given what the baseline saves each year against building nothing."""
        return self._flow(yearly._replace(savings=yearly.savings + baseline_savings), self.added_mw)

    def _flow(self, yearly: YearlyFigures, added_mw: Floats) -> CashFlow:
        capital, expansions = self.storage_capital, self.study.expansions
        capital[0] += added_mw @ [each.cost_per_mw for each in expansions]
        maintenance = yearly.maintenance + added_mw @ [each.fixed_om_per_mw_year for each in expansions]
        energy = sum(unit.energy_mwh for unit in self.units)
        return CashFlow(self.study.finance, capital, *yearly._replace(maintenance=maintenance), energy)

    def details(self, yearly: YearlyFigures, baseline_savings: Floats | None) -> dict[str, Any]:
        """Return the `finance` and `project` of a result. The latter is None if the baseline's savings are unknown."""
        # Charging is paid for at its price, so a plant that gives the energy is not part of what a stored MWh costs.
        no_plants = (self.added_mw - self.baseline_mw) * [not isinstance(each, Plant) for each in self.study.expansions]
        levelised = {"levelised_cost_per_mwh": self._flow(yearly, no_plants).levelised_cost_per_mwh}
        project = None if baseline_savings is None else self.project_flow(yearly, baseline_savings).summary()
        return {
            "finance": self.cash_flow(yearly).summary() | levelised,
            "project": project and {key: value for key, value in project.items() if key not in levelised},
        }

    def tables(self, yearly: YearlyFigures, baseline_savings: Floats | None) -> dict[str, dict[str, Floats]]:
        """Return the columns of the storage's cash flow, and of the project's if that has anything else."""
        tables = {"cash_flow": self.cash_flow(yearly).table()}
        if self.study.expansions and baseline_savings is not None:
            tables["project_cash_flow"] = self.project_flow(yearly, baseline_savings).table()
        return tables

    def expansions(self) -> dict[str, list[dict[str, Any]]]:
        """Return the upgrades and the plants as a result lists them."""
        listed: dict[str, list[dict[str, Any]]] = {"upgrades": [], "plants": []}
        for each, mw, before in zip(
            self.study.expansions, self.added_mw.tolist(), self.baseline_mw.tolist(), strict=True
        ):
            row = {each.name_key: each.label, "mw": mw, "baseline_mw": before, "cost_per_kw": each.cost_per_mw / 1000}
            if isinstance(each, Plant):
                row |= {"name": each.name, "bus": self.study.supplies[each.supply].bus, "max_mw": each.max_mw}
            listed[each.part].append(row)
        return listed

    @classmethod
    def saved(cls, study: Study, units: Sequence[Unit], details: Mapping[str, Any]) -> "Investment":
        """Return that of a plan with these details. An expansion that the plan does not know is not built."""
        rows: list[Mapping[str, Any]] = [
            next((row for row in details.get(each.part, ()) if row[each.name_key] == each.label), {})
            for each in study.expansions
        ]
        return cls(study, units, *(np.array([row.get(key, 0.0) for row in rows]) for key in ("mw", "baseline_mw")))
