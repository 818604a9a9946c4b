"""The units of the Pyomo model, and the services that they sell."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import pyomo.environ as pyo

from sstplan.battery.strategy import DAYS_PER_YEAR
from sstplan.battery.technology import Technology
from sstplan.grid.network import BusId
from sstplan.planning.checks.fade import capacities
from sstplan.planning.checks.outage import outage_needs
from sstplan.planning.plan import Unit
from sstplan.study.planning.scenarios import Scenarios
from sstplan.study.planning.study import Study


def _usable(technology: Technology) -> float:
    return technology.availability * (technology.max_soc - technology.min_soc)


def add_storage(model: Any, study: Study, scenarios: Scenarios, units: Sequence[Unit]) -> None:
    hours, steps = scenarios.days.step_hours, scenarios.steps
    technology = [study.technologies[unit.technology] for unit in units]
    model.units = pyo.Set(initialize=range(len(units)))
    model.windows = pyo.Set(initialize=range(len(study.windows)))
    model.energy = pyo.Var(model.units, within=pyo.NonNegativeReals, initialize=lambda _, u: units[u].energy_mwh)
    model.power = pyo.Var(model.units, within=pyo.NonNegativeReals, initialize=lambda _, u: units[u].power_mw)
    model.charge = pyo.Var(model.periods, model.units, within=pyo.NonNegativeReals)
    model.discharge = pyo.Var(model.periods, model.units, within=pyo.NonNegativeReals)
    model.stored = pyo.Var(model.periods, model.units, within=pyo.NonNegativeReals)
    envelopes = {u: each.envelope for u, each in enumerate(technology) if each.envelope}
    model.loss = pyo.Var(model.periods, list(envelopes), within=pyo.NonNegativeReals)
    model.products = pyo.Set(initialize=range(len(study.reserves)))
    model.reserve = pyo.Var(model.periods, model.units, model.products, within=pyo.NonNegativeReals)
    courses = [capacities(study, unit) for unit in units]
    years: dict[tuple[int, int], list[int]] = {}
    for s in model.scenarios:
        years.setdefault((int(scenarios.future[s]), int(scenarios.year[s])), []).append(s)
    groups = list(years.values()) if study.yearly else [[s] for s in model.scenarios]

    @model.Expression(model.periods, model.units)
    def activation(m: Any, s: int, t: int, u: int) -> Any:
        return sum(each.activation * m.reserve[s, t, u, k] for k, each in enumerate(study.reserves))

    @model.Expression(model.scenarios, model.units)
    def power_in_service(m: Any, s: int, u: int) -> Any:
        return m.power[u] * technology[u].availability * float(courses[u][2][scenarios.year[s]])

    @model.Expression(model.scenarios, model.units)
    def capacity_left(m: Any, s: int, u: int) -> Any:
        return m.energy[u] * _usable(technology[u]) * float((courses[u][0] * courses[u][2])[scenarios.year[s]])

    def daily(group: list[int], hourly: Callable[[int, int], Any], covered: Sequence[bool]) -> Any:
        """The sum over some steps of a day, as a mean over the group's days."""
        shares = scenarios.probability[group] / scenarios.probability[group].sum() * hours / scenarios.length
        chosen = [t for t in model.steps if covered[t % len(covered)]]
        return pyo.quicksum(float(share) * hourly(s, t) for s, share in zip(group, shares, strict=True) for t in chosen)

    def throughput(u: int, at_cells: bool) -> Callable[[int, int], Any]:
        eta = technology[u].efficiency if at_cells else 1.0
        return lambda s, t: (
            eta * (model.charge[s, t, u] + model.activation[s, t, u])
            + (model.discharge[s, t, u] + model.activation[s, t, u]) / eta
        )

    @model.Constraint(model.units)
    def one_c(m: Any, u: int) -> Any:
        return m.power[u] <= m.energy[u]

    @model.Constraint(model.periods, model.units)
    def charge_limit(m: Any, s: int, t: int, u: int) -> Any:  # (13)
        return m.charge[s, t, u] <= m.power_in_service[s, u]

    @model.Constraint(model.periods, model.units)
    def discharge_limit(m: Any, s: int, t: int, u: int) -> Any:  # (14)
        return m.discharge[s, t, u] <= m.power_in_service[s, u]

    @model.Constraint(model.periods, model.units)
    def energy_balance(m: Any, s: int, t: int, u: int) -> Any:  # (15), (16)
        eta, before = technology[u].efficiency, m.stored[s, (t - 1) % steps, u]
        into, out = m.charge[s, t, u] + m.activation[s, t, u], m.discharge[s, t, u] + m.activation[s, t, u]
        gained = (eta * into - out / eta - (m.loss[s, t, u] if u in envelopes else 0)) * hours
        return m.stored[s, t, u] == technology[u].keep(hours) * before + gained

    @model.Constraint(model.periods, model.units)
    def capacity(m: Any, s: int, t: int, u: int) -> Any:  # (17)
        return m.stored[s, t, u] <= m.capacity_left[s, u]

    @model.Constraint(range(len(groups)), model.units)
    def mean_soc(m: Any, g: int, u: int) -> Any:  # (20)
        return daily(groups[g], lambda s, t: m.stored[s, t, u], [True]) / 24 <= units[u].soc * m.energy[u]

    @model.Constraint(range(len(groups)), model.windows, model.units)
    def depth(m: Any, g: int, n: int, u: int) -> Any:  # (21)
        moved = daily(groups[g], throughput(u, study.yearly), study.windows[n].covers(scenarios.days.steps).tolist())
        pace = units[u].taper ** max(int(scenarios.year[groups[g][0]]) + 1 - units[u].build_year, 0)
        return moved <= 2 * study.windows[n].cycles * units[u].dod[n] * pace * m.energy[u]

    @model.Constraint(list(years), [u for u in model.units if technology[u].warranty_cycles_per_year])
    def warranty(m: Any, future: int, year: int, u: int) -> Any:
        moved = DAYS_PER_YEAR * daily(years[future, year], throughput(u, True), [True])
        return moved <= 2 * (technology[u].warranty_cycles_per_year or 0) * m.energy[u]

    def weighed(row: Sequence[float], s: int, t: int, u: int) -> Any:
        state = (model.energy[u], model.stored[s, (t - 1) % steps, u], model.charge[s, t, u], model.discharge[s, t, u])
        return sum(weight * value for weight, value in zip(row, state, strict=True))

    @model.Constraint(model.periods, [(u, k) for u, each in envelopes.items() for k in range(len(each.losses))])
    def least_loss(m: Any, s: int, t: int, u: int, k: int) -> Any:
        return m.loss[s, t, u] >= weighed(envelopes[u].losses[k], s, t, u)

    @model.Constraint(model.periods, list(envelopes))
    def greatest_loss(m: Any, s: int, t: int, u: int) -> Any:
        return m.loss[s, t, u] <= envelopes[u].steepest * (m.charge[s, t, u] + m.discharge[s, t, u])

    @model.Constraint(model.periods, [(u, k) for u, each in envelopes.items() for k in range(len(each.limits))])
    def hull_power(_: Any, s: int, t: int, u: int, k: int) -> Any:
        return weighed(envelopes[u].limits[k], s, t, u) <= 0


def add_reserves(model: Any, study: Study, scenarios: Scenarios, units: Sequence[Unit]) -> None:
    products, steps = study.reserves, scenarios.steps
    sides = [side for side in ("up", "down") if any(getattr(each, side) for each in products)]

    shared = [i for i, each in enumerate(study.supplies) if each.shares_export_limit]

    def called(s: int, t: int, u: int, side: str, backed: bool = False) -> Any:
        hours = [(each.backing_hours if backed else 1.0) * getattr(each, side) for each in products]
        return sum(hours[k] * model.reserve[s, t, u, k] for k in model.products)

    @model.Constraint(model.periods, model.units, model.products)
    def reserve_block(m: Any, s: int, t: int, u: int, k: int) -> Any:
        return (
            m.reserve[s, t, u, k] == m.reserve[s, t - 1, u, k] if t % products[k].block_steps else pyo.Constraint.Skip
        )

    @model.Constraint(model.periods, model.units, sides)
    def headroom(m: Any, s: int, t: int, u: int, side: str) -> Any:
        net = (m.discharge[s, t, u] - m.charge[s, t, u]) * (1 if side == "up" else -1)
        return net + called(s, t, u, side) <= m.power_in_service[s, u]

    @model.Constraint(model.periods, model.units, sides, [0, 1])
    def backing(m: Any, s: int, t: int, u: int, side: str, before: int) -> Any:
        eta, stored = study.technologies[units[u].technology].efficiency, m.stored[s, (t - before) % steps, u]
        needed = called(s, t, u, side, backed=True)
        return stored >= needed / eta if side == "up" else stored + needed * eta <= m.capacity_left[s, u]

    @model.Constraint(model.periods, [k for k, each in enumerate(products) if units and math.isfinite(each.limit_mw)])
    def market_depth(m: Any, s: int, t: int, k: int) -> Any:
        return sum(m.reserve[s, t, u, k] for u in m.units) <= products[k].limit_mw

    @model.Constraint(
        model.periods, sorted({each.bus for each in study.connections}), ["up", "down"] if shared else sides
    )
    def connection(m: Any, s: int, t: int, bus: BusId, side: str) -> Any:
        markets = [each for each in study.connections if each.bus == bus]
        limit = sum(each.export_limit_mw if side == "up" else each.import_limit_mw for each in markets)
        passing = [i for each in markets for i in (each.purchase, each.sale)]
        passing += [i for i in shared if study.supplies[i].bus == bus]
        net = sum(m.output[s, t, i] for i in passing) * (-1 if side == "up" else 1)
        held = sum(called(s, t, u, side) for u in m.units if units[u].bus == bus)
        return net + held <= limit if math.isfinite(limit) else pyo.Constraint.Skip


def add_firm_power(model: Any, study: Study, units: Sequence[Unit]) -> None:
    firm, years = study.firm, range(study.life.years if study.firm else 0)
    model.firm, model.firm_limits = pyo.Var(model.units, years, within=pyo.NonNegativeReals), pyo.ConstraintList()
    income = 0.0
    for year in years:
        assert firm is not None
        for u, unit in enumerate(units):
            (_, left, serves), own = capacities(study, unit), study.technologies[unit.technology]
            eta = own.efficiency * _usable(own)
            model.firm_limits.add(model.firm[u, year] <= float(serves[year]) * own.availability * model.power[u])
            model.firm_limits.add(
                model.firm[u, year] * firm.duration_hours <= float(eta * max(left[year], 0)) * model.energy[u]
            )
        for bus in {each.bus for each in study.connections} & {unit.bus for unit in units}:
            if math.isfinite(limit := sum(each.export_limit_mw for each in study.connections if each.bus == bus)):
                model.firm_limits.add(sum(model.firm[u, year] for u in model.units if units[u].bus == bus) <= limit)
        total = sum(model.firm[u, year] for u in model.units)
        if units and firm.min_power_mw:
            model.firm_limits.add(total >= firm.min_power_mw)
        income += 1000 * firm.price_per_kw_year * float(study.year_shares[year]) / DAYS_PER_YEAR * total
    model.capacity_income = pyo.Expression(expr=income)


def add_backup(model: Any, study: Study, scenarios: Scenarios, units: Sequence[Unit]) -> None:
    if study.backup is None or not units:
        return
    energy, power = outage_needs(scenarios)
    efficiency = [study.technologies[unit.technology].efficiency for unit in units]

    @model.Constraint(model.periods)
    def backup_energy(m: Any, s: int, t: int) -> Any:
        return sum(efficiency[u] * m.stored[s, (t - 1) % scenarios.steps, u] for u in m.units) >= float(energy[s, t])

    @model.Constraint(model.scenarios)
    def backup_power(m: Any, s: int) -> Any:
        return sum(m.power_in_service[s, u] for u in m.units) >= float(power[s])
