"""Checking a plan against its study by plain arithmetic, without any of the matrices that produced it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import astuple
from functools import partial

import numpy as np

from sstplan.arrays import Floats
from sstplan.battery.envelope import Envelope
from sstplan.battery.strategy import DAYS_PER_YEAR
from sstplan.battery.technology import Technology
from sstplan.errors import SolverError, listing
from sstplan.grid.network import BusId, Network, Piecewise
from sstplan.grid.outages import worst_flows
from sstplan.grid.radial import Feeder
from sstplan.planning.checks.bill import planned_bill
from sstplan.planning.checks.fade import capacities
from sstplan.planning.checks.money import owners_daily_cost, running_share, site_years
from sstplan.planning.checks.outage import outage_needs
from sstplan.planning.plan import Unit
from sstplan.planning.schedule import Schedule
from sstplan.study.planning.scenarios import Scenarios
from sstplan.study.planning.study import Limits, Plant, Site, Study

TOLERANCE = 2e-6
"""Of the largest power or energy in the plan."""

Check = tuple[str, Floats | float]
"""A rule, and by how many MW or MWh it is broken."""


def verify(study: Study, scenarios: Scenarios, schedule: Schedule, cost: float, size_mw: float) -> None:
    """Raise `SolverError` unless the schedule is feasible and costs `cost`, as a running cost before tax.

    The scenarios may be some whole years of the study. They then bear their share of what all years pay alike.
    """
    scale = max(size_mw, float(np.abs(schedule.output).max()), *(unit.energy_mwh for unit in schedule.units))
    checks = [
        *_network(study, scenarios, schedule),
        *_plants(study, scenarios, schedule),
        *_emissions(study, scenarios, schedule),
        *_backup(study, scenarios, schedule),
        *_units(study, scenarios, schedule),
        *_limits(study, schedule),
        *_services(study, scenarios, schedule),
    ]
    faults = [f"{rule} by {np.max(excess):.3g}" for rule, excess in checks if not np.all(excess <= TOLERANCE * scale)]
    _withhold_for(faults)
    verify_cost(_costs(study, scenarios, schedule), cost)


def verify_cost(parts: Sequence[float], cost: float) -> None:
    """Raise `SolverError` unless the parts sum to the cost."""
    if not abs(sum(parts) - cost) <= 1e-7 * sum(map(abs, parts)) + 1e-6:
        _withhold_for([f"the costs sum to {sum(parts):.10g}, not {cost:.10g}"])


def _withhold_for(faults: Sequence[str]) -> None:
    if faults:
        raise SolverError(
            f"The plan failed its check and is withheld: {listing(faults)}. Try another solver with --solver."
        )


def _network(study: Study, scenarios: Scenarios, schedule: Schedule) -> Iterator[Check]:
    network, demand = study.network, scenarios.demand_mw()
    lower, upper = scenarios.output_range_mw()
    yield "an output leaves its range", np.maximum(lower - schedule.output, schedule.output - upper)
    yield "shedding exceeds demand", np.maximum(-schedule.shed, schedule.shed - np.maximum(demand, 0))
    surplus = schedule.shed - demand - [bus.constant_mw for bus in network.buses]
    for row, supply in enumerate(study.supplies):
        surplus[:, :, network.index[supply.bus]] += schedule.output[:, :, row]
    for row, unit in enumerate(schedule.units):
        surplus[:, :, network.index[unit.bus]] += schedule.discharge[:, :, row] - schedule.charge[:, :, row]
    for row, branch in enumerate(network.branches):
        surplus[:, :, network.index[branch.from_bus]] -= schedule.flow[:, :, row]
        surplus[:, :, network.index[branch.to_bus]] += schedule.flow[:, :, row]
    for row, line in enumerate(network.dc_lines):
        sent = schedule.dc_flow[:, :, row]
        surplus[:, :, network.index[line.from_bus]] -= sent
        surplus[:, :, network.index[line.to_bus]] += sent * (1 - line.loss_share) - line.loss_mw
        yield f"{line.label} leaves its range", np.maximum(line.min_mw - sent, sent - line.max_mw)
    hours = scenarios.days.step_hours
    for row, store in enumerate(network.stores):
        (given, taken, held), most = np.moveaxis(schedule.stores[:, :, row], 2, 0), astuple(store)[2:5]
        surplus[:, :, network.index[store.bus]] += given - taken
        gained = hours * (taken * store.charge_efficiency - given / store.discharge_efficiency)
        kept = np.roll(held, 1, axis=1) * (1 - store.loss_per_hour) ** hours
        yield f"{store.label} gains or loses energy", np.abs(held - kept - gained)
        yield (
            f"{store.label} leaves its range",
            np.maximum(-schedule.stores[:, :, row], schedule.stores[:, :, row] - most),
        )
    yield "a bus is out of balance", np.abs(surplus)
    ratings = np.array([branch.rate_mw for branch in network.branches])
    for upgrade, mw in zip(study.upgrades, schedule.added_mw, strict=False):
        ratings[upgrade.branch] += mw
    yield "a branch is overloaded", np.abs(schedule.flow) - ratings
    if (security := study.security).outages:
        limits, flow = security.emergency_rating * ratings, schedule.flow.reshape(-1, len(ratings))
        for worst in worst_flows(network, security.outages, flow, limits):
            yield (
                f"{network.branches[worst.loaded].label} is overloaded after an outage",
                worst.mw - limits[worst.loaded],
            )
    if security.voltage_limits:
        feeder, (low, high) = Feeder(network), security.voltage_range
        limited = [not bus.internal and at not in feeder.sources for at, bus in enumerate(network.buses)]
        voltage = feeder.voltages(schedule.flow, demand - schedule.shed)[:, :, limited]
        mw_per_unit = network.base_mva / (sum(abs(each.r) + abs(each.x) for each in network.branches) or 1.0)
        yield "a voltage leaves its range", np.maximum(low - voltage, voltage - high) * mw_per_unit
    if network.branches:
        yield from _angles(network, schedule.flow)


def _plants(study: Study, scenarios: Scenarios, schedule: Schedule) -> Iterator[Check]:
    """Yield the checks of open sizes, and of what is sold at a feed-in price."""
    for each, mw in zip(study.expansions, schedule.added_mw, strict=True):
        yield f"{each.label} is built outside its range", max(mw - each.max_mw, each.min_mw - mw)
        if isinstance(each, Plant) and not each.built:
            most = scenarios.output_range_mw()[1][:, :, each.supply] * mw / each.max_mw
            yield f"{each.label} gives more than is built", schedule.output[:, :, each.supply] - most
    for sale in (each for each in study.supplies if each.kind == "feed_in"):
        own = [each.feed_in_meter == sale.feed_in_meter for each in study.supplies]
        yield f"{sale.label} exceeds the plant's output", -schedule.output[:, :, own].sum(axis=2)


def _emissions(study: Study, scenarios: Scenarios, schedule: Schedule) -> Iterator[Check]:
    if study.max_tonnes_per_year is not None:
        rates = [each.tonnes_per_mwh for each in study.supplies]
        hourly = _limited(True, scenarios, (schedule.output @ rates).mean(axis=1))
        yield "emissions exceed their cap", (hourly - study.max_tonnes_per_year / (24 * DAYS_PER_YEAR)) / max(rates)


def _backup(study: Study, scenarios: Scenarios, schedule: Schedule) -> Iterator[Check]:
    if study.backup is None:
        return
    energy, power = outage_needs(scenarios)
    for row, unit in enumerate(schedule.units):
        technology, serves = study.technologies[unit.technology], capacities(study, unit)[2][scenarios.year]
        energy -= technology.efficiency * np.roll(schedule.stored[:, :, row], 1, axis=1)
        power -= technology.availability * unit.power_mw * serves
    yield "backup lacks energy", energy
    yield "backup lacks power", power


def _angles(network: Network, flow: Floats) -> Iterator[Check]:
    """Walk a spanning forest to find the angles; every other branch must then agree with them."""
    import networkx

    reactance = np.array([branch.x * branch.tap / network.base_mva for branch in network.branches])
    difference = flow * reactance + [branch.shift for branch in network.branches]
    graph = networkx.Graph(
        (branch.from_bus, branch.to_bus, {"row": row}) for row, branch in enumerate(network.branches)
    )
    angle = {bus: np.zeros(flow.shape[:2]) for bus in network.index}
    for start, end in networkx.dfs_edges(graph):
        row = graph[start][end]["row"]
        angle[end] = angle[start] + difference[:, :, row] * (-1 if network.branches[row].from_bus == start else 1)
    walked = np.stack([angle[branch.from_bus] - angle[branch.to_bus] for branch in network.branches], axis=2)
    mw_per_radian = 1 / (np.abs(reactance).max() or 1.0)
    yield "flows break Kirchhoff's voltage law", np.abs(walked - difference) * mw_per_radian
    lowest, highest = np.array([(branch.angle_min, branch.angle_max) for branch in network.branches]).T
    yield "an angle limit is broken", np.maximum(lowest - difference, difference - highest) * mw_per_radian


def _units(study: Study, scenarios: Scenarios, schedule: Schedule) -> Iterator[Check]:
    hours, year = scenarios.days.step_hours, scenarios.year[:, None]
    activation = np.tensordot([each.activation for each in study.reserves], schedule.reserves, 1)
    for row, unit in enumerate(schedule.units):
        name, technology, (planned, _, serves) = (
            unit.label,
            study.technologies[unit.technology],
            capacities(study, unit),
        )
        charge, discharge, stored = (each[:, :, row] for each in (schedule.charge, schedule.discharge, schedule.stored))
        envelope, before, eta = (
            technology.envelope or Envelope("none", ()),
            np.roll(stored, 1, axis=1),
            technology.efficiency,
        )
        state, into, out = (
            (unit.energy_mwh, before, charge, discharge),
            charge + activation[:, :, row],
            discharge + activation[:, :, row],
        )
        loss = technology.unexplained_loss_mw(before, stored, into, out, hours)
        yield (
            f"{name} gains energy from nothing",
            (envelope.loss_mw(*state) - loss) * hours * stored.any(axis=1, keepdims=True),
        )
        yield f"{name} gains energy from nothing", -loss * hours
        yield f"{name} loses energy to nothing", (loss - envelope.steepest * (charge + discharge)) * hours
        yield f"{name} exceeds its hull's power", envelope.excess_mw(*state)
        yield f"{name} goes below zero", -np.minimum(np.minimum(charge, discharge), stored)
        power, usable = _in_service(technology, unit)
        yield f"{name} exceeds its power", np.maximum(charge, discharge) - power * serves[year]
        yield f"{name} exceeds 1C", unit.power_mw - unit.energy_mwh
        yield f"{name} exceeds its capacity", stored - usable * (planned * serves)[year]
        yield (
            f"{name} exceeds its mean state of charge",
            _limited(study.yearly, scenarios, stored.mean(axis=1)) - unit.soc * unit.energy_mwh,
        )
        last = int(np.flatnonzero(serves).max(initial=-1)) + 1
        allowed = last == (unit.last_year or study.life.years) and (study.life.retire_early or unit.last_year is None)
        yield f"{name} passes its end of life", 0.0 if allowed else np.inf
        at_cells = (eta * into + out / eta) * hours / scenarios.length
        for window, dod in zip(study.windows, unit.dod, strict=True):
            covered = np.tile(window.covers(scenarios.days.steps), scenarios.length)
            daily = (at_cells if study.yearly else (into + out) * hours)[:, covered].sum(axis=1)
            daily = daily / unit.taper ** np.maximum(scenarios.year + 1 - unit.build_year, 0)
            yield (
                f"{name} exceeds its depth of discharge",
                _limited(study.yearly, scenarios, daily) - 2 * window.cycles * dod * unit.energy_mwh,
            )
        if cycles := technology.warranty_cycles_per_year:
            yield (
                f"{name} exceeds its warranty",
                _limited(True, scenarios, at_cells.sum(axis=1)) - 2 * cycles * unit.energy_mwh / DAYS_PER_YEAR,
            )


def _in_service(technology: Technology, unit: Unit) -> tuple[float, float]:
    """Return the power that a unit can use, and the energy when it is new."""
    window = technology.max_soc - technology.min_soc
    return technology.availability * unit.power_mw, technology.availability * window * unit.energy_mwh


def _limited(yearly: bool, scenarios: Scenarios, values: Floats) -> Floats:
    """What a limit applies to: each scenario's value, or their mean in each year of each future."""
    year = np.unique(scenarios.future * scenarios.study.life.years + scenarios.year, return_inverse=True)[1]
    return (
        np.bincount(year, scenarios.probability * values) / np.bincount(year, scenarios.probability)
        if yearly
        else values
    )


def _services(study: Study, scenarios: Scenarios, schedule: Schedule) -> Iterator[Check]:
    units, sold, products = schedule.units, schedule.reserves, study.reserves
    up, down, up_hours, down_hours = (
        np.tensordot([getattr(each, side) * (each.backing_hours if backed else 1) for each in products], sold, 1)
        for backed in (False, True)
        for side in ("up", "down")
    )
    for product, mw in zip(products, sold, strict=True):
        blocks = mw.reshape(len(mw), mw.shape[1] // product.block_steps, product.block_steps, len(units))
        yield f"reserve {product.name} varies within a block", np.ptp(blocks, axis=2)
        yield f"reserve {product.name} exceeds its limit", mw.sum(axis=2) - product.limit_mw
    for row, unit in enumerate(units):
        (planned, checked, serves), eta = capacities(study, unit), study.technologies[unit.technology].efficiency
        power, usable = _in_service(study.technologies[unit.technology], unit)
        net, stored, year = (
            schedule.discharge[:, :, row] - schedule.charge[:, :, row],
            schedule.stored[:, :, row],
            scenarios.year[:, None],
        )
        yield (
            f"{unit.label} lacks headroom",
            np.maximum(net + up[:, :, row], down[:, :, row] - net) - power * serves[year],
        )
        for end in (stored, np.roll(stored, 1, axis=1)):
            yield f"{unit.label} lacks backing energy", up_hours[:, :, row] / eta - end
            yield (
                f"{unit.label} lacks backing room",
                end + down_hours[:, :, row] * eta - usable * (planned * serves)[year],
            )
        if study.firm:
            most = np.minimum(power, eta * usable * checked / study.firm.duration_hours) * serves
            yield f"{unit.label} has less firm power", schedule.firm[row] - most
    for bus in {each.bus for each in study.connections}:
        here, markets = (
            np.array([unit.bus == bus for unit in units], bool),
            [each for each in study.connections if each.bus == bus],
        )
        passing = [each.bus == bus and (each.kind == "market" or each.shares_export_limit) for each in study.supplies]
        imported = schedule.output[:, :, passing].sum(axis=2)
        exports, imports = (
            sum(getattr(each, key) for each in markets) for key in ("export_limit_mw", "import_limit_mw")
        )
        yield (
            "a connection is overloaded, with the reserves that are sold",
            np.maximum(
                up[:, :, here].sum(axis=2) - imported - exports, down[:, :, here].sum(axis=2) + imported - imports
            ),
        )
        yield "firm power exceeds a connection", schedule.firm[here].sum(axis=0) - exports
    if study.firm:
        yield "firm power is below its minimum", study.firm.min_power_mw - schedule.firm.sum(axis=0)


def _limits(study: Study, schedule: Schedule) -> Iterator[Check]:
    limits, units = study.limits, schedule.units
    places, buses = [unit.place for unit in units], {unit.bus for unit in units}
    allowed = {each.place: each for each in study.candidates}
    fixed = {place for place, each in allowed.items() if each.fixed}
    placed = len(set(places)) == len(places) and fixed <= set(places) <= allowed.keys()
    yield "the units are not the study's candidates", 0.0 if placed else np.inf
    yield "max_sites is exceeded", 0.0 if len(buses) <= limits.max_sites else np.inf
    yield (
        "the budget is exceeded",
        0.0
        if _capital(study, units, lambda year: (1 + study.discount_rate) ** (1 - year))
        <= limits.budget * (1 + TOLERANCE)
        else np.inf,
    )
    caps: dict[BusId | None, Limits | Site] = {None: limits, **{bus: limits.sites[bus] for bus in buses}}
    for bus, cap in caps.items():
        here, where = (
            [(unit, capacities(study, unit)[2]) for unit in units if bus in (None, unit.bus)],
            f" at bus {bus}" * (bus is not None),
        )
        yield (
            f"there is too much energy{where}",
            sum(unit.energy_mwh * serves for unit, serves in here) - cap.max_energy_mwh,
        )
        yield f"there is too much power{where}", sum(unit.power_mw * serves for unit, serves in here) - cap.max_power_mw
    for unit in units:
        if not unit.fixed:
            yield (
                "a unit is too small",
                max(limits.min_energy_mwh - unit.energy_mwh, limits.min_power_mw - unit.power_mw),
            )
            yield "a duration is too short", unit.power_mw - unit.energy_mwh / limits.min_duration_hours
            yield "a duration is too long", unit.energy_mwh / limits.max_duration_hours - unit.power_mw


def _capital(study: Study, units: Sequence[Unit], worth: Callable[[int], float]) -> float:
    """Return the capital of the units and their sites, where 1 that is paid for a year counts as its `worth`."""
    total = sum(study.limits.sites[bus].cost * worth(year) for bus, year in site_years(study, units).items())
    for unit in units:
        technology, paid = study.technologies[unit.technology], study.candidate(unit.place).paid
        rates = np.atleast_1d(technology.cost_growth).take(range(unit.build_year - 1), mode="clip")
        factor = float(np.prod(1 + rates)) * worth(unit.build_year)
        total += technology.capital_cost(unit.energy_mwh, unit.power_mw) * factor * (not paid)
    return total


def _costs(study: Study, scenarios: Scenarios, schedule: Schedule) -> list[float]:
    network, weight = study.network, scenarios.probability * scenarios.days.step_hours / scenarios.length
    share = scenarios.probability.sum()
    hourly = scenarios.series_price() * schedule.output
    for row, supply in enumerate(study.supplies):
        mw, cost = schedule.output[:, :, row], supply.cost
        if isinstance(cost, Piecewise):
            hourly[:, :, row] += np.max([slope * mw + at_zero for slope, at_zero in cost.lines], axis=0)
        else:
            hourly[:, :, row] += cost.constant + cost.linear * mw + cost.quadratic * mw**2
    resistance, factor = np.array([max(branch.r, 0) for branch in network.branches]), scenarios.cost_factor()
    parts = [
        *weight @ (hourly * factor).sum(axis=1),
        weight @ (schedule.flow**2 @ resistance).sum(axis=1) * study.loss_price / network.base_mva,
        weight @ schedule.stores[..., 0].sum(axis=1) @ [store.cost_per_mwh for store in network.stores],
        weight @ schedule.shed.sum(axis=(1, 2)) * study.value_of_lost_load,
        share * _capital(study, schedule.units, partial(owners_daily_cost, study)) / running_share(study),
    ]
    for each, added in zip(study.expansions, schedule.added_mw, strict=True):
        capital = each.cost_per_mw * owners_daily_cost(study, 1) / running_share(study)
        parts.append(share * added * (capital + each.fixed_om_per_mw_year / DAYS_PER_YEAR))
    for row in range(len(scenarios) if study.billed_by_month else 0):
        bill = planned_bill(scenarios.take(slice(row, row + 1)), schedule.output[row].T.__getitem__, max)
        parts += [scenarios.probability[row] * each for each in bill]
    discharged = schedule.discharge.copy()
    for product, mw in zip(study.reserves, schedule.reserves, strict=True):
        parts.append(-weight @ (mw.sum(axis=2) * scenarios.reserve_price(product)).sum(axis=1))
        discharged += product.activation * mw
    for row, unit in enumerate(schedule.units):
        technology, served = study.technologies[unit.technology], study.year_shares @ capacities(study, unit)[2]
        parts.append(technology.fixed_om_per_year(unit.energy_mwh, unit.power_mw) * served * share / DAYS_PER_YEAR)
        parts.append(weight @ discharged[:, :, row].sum(axis=1) * technology.variable_om_per_mwh)
        if study.firm:
            firm_mw = share * study.year_shares @ schedule.firm[row]
            parts.append(-1000 * study.firm.price_per_kw_year * firm_mw / DAYS_PER_YEAR)
    return [float(part) for part in parts]
