"""The planning problem for given units, equation by equation, as a Pyomo model to read, extend or export.

Numbers in brackets are the equations of Sayfutdinov et al.; docs/model.md states them. Units are MW, MWh, hours,
radians and money per average day. Nothing is shared with the search's matrices, which the tests hold to this model.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from sstplan.battery.strategy import DAYS_PER_YEAR
from sstplan.grid.network import Piecewise
from sstplan.grid.topology import islands
from sstplan.planning.checks.bill import planned_bill
from sstplan.planning.checks.fade import capacities
from sstplan.planning.checks.money import owners_daily_cost, running_share, site_years
from sstplan.planning.checks.pyomo_security import add_ratings, add_voltages
from sstplan.planning.checks.pyomo_storage import add_backup, add_firm_power, add_reserves, add_storage
from sstplan.planning.plan import Unit
from sstplan.study.planning.scenarios import Scenarios
from sstplan.study.planning.study import Limits, Site, Study


def build_model(study: Study, units: Sequence[Unit]) -> Any:
    """Each unit keeps its bus, technology and strategy. Its size is a variable that starts at the unit's."""
    scenarios = Scenarios.of(study)
    model = pyo.ConcreteModel(name="sstplan")
    model.scenarios = pyo.Set(initialize=range(len(scenarios)))
    model.steps = pyo.Set(initialize=range(scenarios.steps))
    model.periods = pyo.Set(initialize=model.scenarios * model.steps)
    _add_supply(model, study, scenarios)
    add_storage(model, study, scenarios, units)
    add_reserves(model, study, scenarios, units)
    add_firm_power(model, study, units)
    add_backup(model, study, scenarios, units)
    _add_plants(model, study, scenarios)
    _add_bills(model, study, scenarios)
    _add_emissions(model, study, scenarios)
    _add_stores(model, study, scenarios)
    _add_network(model, study, scenarios, units)
    add_ratings(model, study)
    add_voltages(model, study, scenarios)
    _add_limits(model, study, units)
    _add_cost(model, study, scenarios, units)
    return model


def _bounds(lower: Any, upper: Any) -> tuple[float | None, float | None]:
    return None if math.isinf(lower) else float(lower), None if math.isinf(upper) else float(upper)


def _add_supply(model: Any, study: Study, scenarios: Scenarios) -> None:
    lower, upper = scenarios.output_range_mw()
    model.supplies = pyo.Set(initialize=range(len(study.supplies)))
    # (4) to (6)
    model.output = pyo.Var(
        model.periods, model.supplies, bounds=lambda _, s, t, i: _bounds(lower[s, t, i], upper[s, t, i])
    )
    lines = {i: each.cost.lines for i, each in enumerate(study.supplies) if isinstance(each.cost, Piecewise)}
    model.piecewise_cost = pyo.Var(model.periods, list(lines))

    @model.Constraint(model.periods, [(i, k) for i in lines for k in range(len(lines[i]))])
    def cost_segment(m: Any, s: int, t: int, i: int, k: int) -> Any:
        slope, at_zero = lines[i][k]
        return m.piecewise_cost[s, t, i] >= at_zero + slope * m.output[s, t, i]


def _add_plants(model: Any, study: Study, scenarios: Scenarios) -> None:
    plants, upper = {each.supply: each for each in study.plants}, scenarios.output_range_mw()[1]
    model.plant = pyo.Var(list(plants), bounds=lambda _, i: (plants[i].min_mw, plants[i].max_mw))

    @model.Constraint(model.periods, list(plants))
    def plant_output(m: Any, s: int, t: int, i: int) -> Any:
        return m.output[s, t, i] <= float(upper[s, t, i]) / plants[i].max_mw * m.plant[i]

    @model.Constraint(model.periods, [each.feed_in_meter for each in study.supplies if each.kind == "feed_in"])
    def feed_in(m: Any, s: int, t: int, meter: str) -> Any:
        return sum(m.output[s, t, i] for i in m.supplies if study.supplies[i].feed_in_meter == meter) >= 0


def _add_bills(model: Any, study: Study, scenarios: Scenarios) -> None:
    """Add the demand charges, and what tiers, minimum bills and net metering add to the price of each step."""
    model.billed, model.billed_at_least = pyo.VarList(), pyo.ConstraintList()

    def greatest(amounts: Sequence[Any]) -> Any:
        variable = model.billed.add()
        for amount in amounts:
            model.billed_at_least.add(variable >= amount)
        return variable

    def output(s: int, i: int) -> np.ndarray:
        return np.fromiter((model.output[s, t, i] for t in model.steps), dtype=object)

    billed = model.scenarios if study.billed_by_month else ()
    bills = {s: planned_bill(scenarios.take(slice(s, s + 1)), partial(output, s), greatest) for s in billed}
    model.demand_charges, model.billing = (
        pyo.Expression(expr=sum(float(scenarios.probability[s]) * each[part] for s, each in bills.items()))
        for part in range(2)
    )


def _add_emissions(model: Any, study: Study, scenarios: Scenarios) -> None:
    years = scenarios.years() if study.max_tonnes_per_year is not None else []
    rates = {i: each.tonnes_per_mwh for i, each in enumerate(study.supplies) if each.tonnes_per_mwh}

    @model.Constraint(range(len(years)))
    def emissions_cap(m: Any, y: int) -> Any:
        hours = 24 * DAYS_PER_YEAR * scenarios.probability / scenarios.probability[years[y]].sum() / scenarios.steps
        emitted = (
            float(hours[s]) * rates[i] * m.output[s, t, i] for s in years[y].tolist() for t in m.steps for i in rates
        )
        return pyo.quicksum(emitted) <= study.max_tonnes_per_year


def _add_stores(model: Any, study: Study, scenarios: Scenarios) -> None:
    stores, hours = study.network.stores, scenarios.days.step_hours
    model.stores = pyo.Set(initialize=range(len(stores)))
    model.store_discharge = pyo.Var(model.periods, model.stores, bounds=lambda _, s, t, n: (0, stores[n].discharge_mw))
    model.store_charge = pyo.Var(model.periods, model.stores, bounds=lambda _, s, t, n: (0, stores[n].charge_mw))
    model.store_content = pyo.Var(model.periods, model.stores, bounds=lambda _, s, t, n: (0, stores[n].energy_mwh))

    @model.Constraint(model.periods, model.stores)
    def store_balance(m: Any, s: int, t: int, n: int) -> Any:
        own, before = stores[n], m.store_content[s, (t - 1) % scenarios.steps, n]
        gained = own.charge_efficiency * m.store_charge[s, t, n] - m.store_discharge[s, t, n] / own.discharge_efficiency
        return m.store_content[s, t, n] == (1 - own.loss_per_hour) ** hours * before + hours * gained


def _add_network(model: Any, study: Study, scenarios: Scenarios, units: Sequence[Unit]) -> None:
    network, demand = study.network, scenarios.demand_mw()
    branches, lines, index = network.branches, network.dc_lines, network.index
    model.buses = pyo.Set(initialize=list(index))
    model.branches = pyo.Set(initialize=range(len(branches)))
    model.dc_lines = pyo.Set(initialize=range(len(lines)))
    references = {part[0] for part in islands(network)}
    model.angle = pyo.Var(
        model.periods, model.buses, bounds=lambda _, s, t, k: (0, 0) if k in references else (None, None)
    )
    most = [each.rate_mw for each in branches]
    for upgrade in study.upgrades:
        most[upgrade.branch] += upgrade.max_mw
    # (12)
    model.flow = pyo.Var(model.periods, model.branches, bounds=lambda _, s, t, b: _bounds(-most[b], most[b]))
    model.dc_flow = pyo.Var(
        model.periods, model.dc_lines, bounds=lambda _, s, t, d: _bounds(lines[d].min_mw, lines[d].max_mw)
    )
    model.shed = pyo.Var(
        model.periods, model.buses, bounds=lambda _, s, t, k: (0, max(float(demand[s, t, index[k]]), 0))
    )

    def across(s: int, t: int, b: int) -> Any:
        return model.angle[s, t, branches[b].from_bus] - model.angle[s, t, branches[b].to_bus]

    @model.Constraint(model.periods, model.branches)
    def flow_law(m: Any, s: int, t: int, b: int) -> Any:  # (11)
        return branches[b].x * branches[b].tap * m.flow[s, t, b] == network.base_mva * (
            across(s, t, b) - branches[b].shift
        )

    @model.Constraint(model.periods, model.branches)
    def angle_limit(_: Any, s: int, t: int, b: int) -> Any:
        lower, upper = _bounds(branches[b].angle_min, branches[b].angle_max)
        return pyo.Constraint.Skip if lower is None and upper is None else (lower, across(s, t, b), upper)

    terms: dict[Any, list[tuple[Any, int, float]]] = {bus: [] for bus in index}
    for i, supply in enumerate(study.supplies):
        terms[supply.bus].append((model.output, i, 1))
    for u, unit in enumerate(units):
        terms[unit.bus] += [(model.discharge, u, 1), (model.charge, u, -1)]
    for n, store in enumerate(network.stores):
        terms[store.bus] += [(model.store_discharge, n, 1), (model.store_charge, n, -1)]
    for b, branch in enumerate(branches):
        terms[branch.from_bus].append((model.flow, b, -1))
        terms[branch.to_bus].append((model.flow, b, 1))
    for d, line in enumerate(lines):
        terms[line.from_bus].append((model.dc_flow, d, -1))
        terms[line.to_bus].append((model.dc_flow, d, 1 - line.loss_share))

    @model.Constraint(model.periods, model.buses)
    def balance(m: Any, s: int, t: int, k: int) -> Any:  # (7) to (10)
        constant = network.buses[index[k]].constant_mw + sum(line.loss_mw for line in lines if line.to_bus == k)
        arriving = sum(share * variable[s, t, element] for variable, element, share in terms[k])
        return arriving + m.shed[s, t, k] == float(demand[s, t, index[k]]) + constant


def _add_limits(model: Any, study: Study, units: Sequence[Unit]) -> None:
    limits, buses = study.limits, {unit.bus for unit in units}

    def capital(worth: Callable[[int], float]) -> Any:
        return sum(limits.sites[bus].cost * worth(year) for bus, year in site_years(study, units).items()) + sum(
            worth(unit.build_year) * candidate.capital_cost(model.energy[u], model.power[u])
            for u, unit in enumerate(units)
            if not (candidate := study.candidate(unit.place)).paid
        )

    model.capital = pyo.Expression(expr=capital(lambda year: (1 + study.discount_rate) ** (1 - year)))
    model.storage_investment = pyo.Expression(expr=capital(partial(owners_daily_cost, study)))
    serves = [capacities(study, unit)[2] for unit in units]
    model.limits = pyo.ConstraintList()
    caps = [(model.capital.expr, limits.budget)]
    groups: list[tuple[list[int], Limits | Site]] = [
        (list(model.units), limits),
        *(([u for u in model.units if units[u].bus == bus], limits.sites[bus]) for bus in buses),
    ]
    for members, cap in groups:
        for serving in sorted({tuple(u for u in members if serves[u][year]) for year in range(study.life.years)}):
            caps.append((sum(model.energy[u] for u in serving), cap.max_energy_mwh))
            caps.append((sum(model.power[u] for u in serving), cap.max_power_mw))
    for total, most in caps:
        if math.isfinite(most) and pyo.is_potentially_variable(total):
            model.limits.add(total <= most)
    for u, unit in enumerate(units):
        if unit.fixed:
            model.limits.add(model.energy[u] == unit.energy_mwh)
            model.limits.add(model.power[u] == unit.power_mw)
        else:
            model.energy[u].setlb(limits.min_energy_mwh)
            model.power[u].setlb(limits.min_power_mw)
            model.limits.add(model.energy[u] >= limits.min_duration_hours * model.power[u])
            if math.isfinite(limits.max_duration_hours):
                model.limits.add(model.energy[u] <= limits.max_duration_hours * model.power[u])


def _add_cost(model: Any, study: Study, scenarios: Scenarios, units: Sequence[Unit]) -> None:
    network, factor, series = study.network, scenarios.cost_factor(), scenarios.series_price()
    technology = [study.technologies[unit.technology] for unit in units]

    def per_day(hourly: Any) -> Any:
        weight = scenarios.probability * scenarios.days.step_hours / scenarios.length
        return pyo.Expression(expr=pyo.quicksum(float(weight[s]) * hourly(s, t) for s, t in model.periods))

    def supplied(s: int, t: int, i: int) -> Any:
        cost, mw = study.supplies[i].cost, model.output[s, t, i]
        if isinstance(cost, Piecewise):
            return float(factor[s, 0, i]) * model.piecewise_cost[s, t, i]
        curved = cost.quadratic * mw**2 if cost.quadratic else 0
        return float(factor[s, 0, i]) * (cost.constant + (cost.linear + float(series[s, t, i])) * mw + curved)

    markets = [i for i, each in enumerate(study.supplies) if each.kind in ("market", "feed_in")]
    lossy = {
        b: study.loss_price * each.r / network.base_mva
        for b, each in enumerate(network.branches)
        if study.loss_price * each.r > 0
    }
    model.generation = per_day(
        lambda s, t: (
            sum(supplied(s, t, i) for i in model.supplies if i not in markets)
            + sum(each.cost_per_mwh * model.store_discharge[s, t, n] for n, each in enumerate(network.stores))
        )
    )
    model.market = per_day(lambda s, t: sum(supplied(s, t, i) for i in markets))
    model.losses = per_day(lambda s, t: sum(price * model.flow[s, t, b] ** 2 for b, price in lossy.items()))
    model.lost_load = per_day(lambda s, t: study.value_of_lost_load * sum(model.shed[s, t, k] for k in model.buses))
    model.variable_om = per_day(
        lambda s, t: sum(
            technology[u].variable_om_per_mwh * (model.discharge[s, t, u] + model.activation[s, t, u])
            for u in model.units
        )
    )
    served = [float(study.year_shares @ capacities(study, unit)[2]) / DAYS_PER_YEAR for unit in units]
    fixed_om = sum(technology[u].fixed_om_per_year(model.energy[u], model.power[u]) * served[u] for u in model.units)
    prices = [scenarios.reserve_price(each) for each in study.reserves]
    model.reserve_income = per_day(
        lambda s, t: sum(
            float(prices[k][s, t]) * model.reserve[s, t, u, k] for u in model.units for k in model.products
        )
    )
    plant_om = sum(each.fixed_om_per_mw_year * model.plant[each.supply] for each in study.plants) / DAYS_PER_YEAR
    expansions = model.upgrade_cost + sum(each.cost_per_mw * model.plant[each.supply] for each in study.plants)
    model.maintenance = pyo.Expression(expr=model.variable_om + fixed_om + plant_om)
    model.investment = pyo.Expression(expr=model.storage_investment + expansions * owners_daily_cost(study, 1))
    # (3)
    running = model.generation + model.market + model.demand_charges + model.billing + model.losses + model.lost_load
    running += model.maintenance - model.reserve_income - model.capacity_income
    model.cost = pyo.Objective(expr=running_share(study) * running + model.investment)
