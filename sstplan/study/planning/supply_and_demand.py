"""Resolving a study's demand, backup, generators and emissions against its network and profiles."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from sstplan.errors import listing, suggest
from sstplan.grid.network import Generator, Piecewise, Polynomial
from sstplan.series.days import Days
from sstplan.study.context import Context
from sstplan.study.planning.branches import short_label
from sstplan.study.planning.schema import DemandSection, EmissionsSection, NetworkSection, StudyFile
from sstplan.study.planning.study import Backup, Demand, Plant, Supply

MOST_TONNES_PER_MWH = 3
LEAST_PEAK_SHARE, MOST_PEAK_SHARE = 0.1, 1.5
"""A plant's profile that peaks outside this range is probably not per MW."""
MOST_PLAUSIBLE_FACTOR = 10


def resolve_demands(section: DemandSection, context: Context) -> tuple[Demand, ...]:
    """A bus follows its own column if it has one, else its area's, else the common profile."""
    buses = context.network.buses
    common = None if section.profile is None else context.column(section.profile, "demand.profile")
    demands = {bus.id: Demand(bus.id, bus.demand_mw, bus.profile or common) for bus in buses if bus.demand_mw}
    for area, column in section.areas.items():
        place = f"demand.areas.{area}"
        members = [bus for bus in buses if bus.area == area]
        if not members:
            raise context.error(place, f"no bus is in this area. {suggest(area, {bus.area: 0 for bus in buses})}")
        total = sum(bus.demand_mw for bus in members)
        if total <= 0:
            raise context.error(place, "the area has no demand in the network file to share the total by. Add some.")
        context.column(column, place)
        demands |= {bus.id: Demand(bus.id, bus.demand_mw / total, column) for bus in members if bus.demand_mw}
    for key, column in section.buses.items():
        place = f"demand.buses.{key}"
        bus = buses[context.network.index[context.bus(key, place)]]
        if not bus.demand_mw:
            raise context.error(
                place, f"bus {key} has no demand in the network file for the profile to multiply. Give it some there."
            )
        if bus.area in section.areas:
            context.notes.append(f"Bus {key} follows '{column}' in place of its share of area {bus.area}.")
        demands[bus.id] = Demand(bus.id, bus.demand_mw, context.column(column, place))
    if flat := [demand.bus for demand in demands.values() if demand.column is None]:
        context.warnings.append(f"Demand is the same all day at bus {listing(flat)}, for want of a demand.profile.")
    return tuple(replace(demand, mw=demand.mw * section.scale) for demand in demands.values())


def resolve_backup(file: StudyFile, demands: Sequence[Demand], context: Context) -> Backup | None:
    if file.backup is None:
        return None
    if len(context.network.buses) > 1:
        raise context.error("backup", "only a single site can have backup. Remove it, or the network.")
    if not any(each.mw > 0 for each in demands):
        raise context.error("backup", "the site has no demand to back up. Give it a demand.profile.")
    if file.backup.generation_share and not any(each.capacity_mw or each.new_mw for each in file.renewables):
        context.warnings.append("backup.generation_share changes nothing, as no plant has a capacity_mw or a new_mw.")
    return Backup(**file.backup.model_dump())


def resolve_generators(
    generators: Sequence[Generator], section: NetworkSection, days: Days, context: Context
) -> Iterator[Supply]:
    named = [g for g in generators if section.availability and g.name in days.columns]
    if section.availability and not named:
        listed = listing(g.name for g in generators if g.name) or "none has a name"
        raise context.error(
            "network.availability", f"no generator's name is a profile column ({listed}). Rename the columns to match."
        )
    if named:
        context.notes.append(f"{len(named)} generators are in service up to the profile column of their name.")
    names = {each.label: each.name for each in generators}
    prices = _by_label(section.generator_prices, names, "network.generator_prices", context)
    for generator in generators:
        if generator in named or generator.in_service:
            lower = generator.min_mw if section.minimum_generation else min(generator.min_mw, 0.0)
            own = Polynomial(linear=prices[generator.label]) if generator.label in prices else None
            cost = own or scaled_cost(generator.cost or _default_cost(generator, section, context), section.cost_scale)
            supply = Supply(
                generator.label, "generator", generator.bus, lower, generator.max_mw, cost, generator.availability
            )
            if generator.price and not own:
                if section.cost_scale != 1:
                    raise context.error("network.cost_scale", f"the cost of {generator.label} is a series. Scale that.")
                supply = replace(supply, price=generator.price)
            if generator in named:
                supply = replace(supply, max_mw=section.availability_scale, availability=generator.name)
            yield supply


def _by_label(
    given: Mapping[str, float], known: Mapping[str, str | None], place: str, context: Context
) -> dict[str, float]:
    """Return these values by the labels that their keys mean. `known` has each label's name, if it has one.

    A key is a name, a label, or the start of a label such as "gen 3".
    """
    values: dict[str, float] = {}
    for key, value in given.items():
        if not (found := [label for label, name in known.items() if key in (name, label, short_label(label))]):
            names = [name or short_label(label) for label, name in known.items()]
            raise context.error(place, f"there is no generator '{key}'. {suggest(key, names)}")
        values |= dict.fromkeys(found, value)
    return values


def with_emission_rates(
    supplies: Sequence[Supply], generators: Sequence[Generator], section: EmissionsSection, context: Context
) -> tuple[Supply, ...]:
    """Return the supplies with what each emits. A market emits for what it imports."""
    known: dict[str, str | None] = {each.label: each.name for each in generators}
    known |= {each.label: each.label.removesuffix(" import") for each in supplies if each.label.endswith(" import")}
    rates = _by_label(section.tonnes_per_mwh, known, "emissions.tonnes_per_mwh", context)
    if section.max_tonnes_per_year and not any(rates.get(each.label) for each in supplies):
        raise context.error(
            "emissions", "nothing emits, so the cap changes nothing. Give tonnes_per_mwh, or remove it."
        )
    if (highest := max(rates.values(), default=0)) > MOST_TONNES_PER_MWH:
        context.warnings.append(f"emissions.tonnes_per_mwh reaches {highest:g}. If that is in kg, divide it by 1,000.")
    unrated = [each.label for each in supplies if each.label in known.keys() - rates.keys() and each.max_mw > 0]
    if rates and unrated:
        context.warnings.append(f"emissions.tonnes_per_mwh has no rate for {listing(unrated)}, taken to emit nothing.")
    return tuple(replace(each, tonnes_per_mwh=rates.get(each.label, 0.0)) for each in supplies)


def _default_cost(generator: Generator, section: NetworkSection, context: Context) -> Polynomial:
    if section.default_generator_price is not None:
        return Polynomial(linear=section.default_generator_price)
    remedy = (
        f"Add a [[markets]] table with bus = {generator.bus} and a price."
        if generator.external_grid
        else "Give it a cost in that file or in network.generator_prices, or set network.default_generator_price."
    )
    raise context.error(
        "network", f"{generator.label} of {context.network.source} has no cost and needs a price. {remedy}"
    )


def scaled_cost(cost: Polynomial | Piecewise, scale: float) -> Polynomial | Piecewise:
    if isinstance(cost, Piecewise):
        return Piecewise(cost.mw, tuple(value * scale for value in cost.cost))
    return Polynomial(cost.constant * scale, cost.linear * scale, cost.quadratic * scale)


def check_demands(demands: Sequence[Demand], section: DemandSection, days: Days, context: Context) -> None:
    """Warn of a column in MW where one that multiplies the network file's demand is expected."""
    if len(context.network.buses) == 1:
        return
    for column in dict.fromkeys([section.profile, *section.buses.values()]):
        if column is not None and any(demand.column == column for demand in demands):
            peak = float(days.columns[column].max())
            if peak * section.scale > MOST_PLAUSIBLE_FACTOR:
                context.warnings.append(
                    f"Column '{column}' reaches {peak:g} and multiplies the demand in the network file. If it is "
                    "in MW, set scale_to_peak = true for it under [profiles], or use demand.areas."
                )


def check_series(supplies: Sequence[Supply], plants: Sequence[Plant], days: Days, context: Context) -> None:
    """Refuse columns that make no sense for their use, and warn of those that look like the wrong unit."""
    new = {plant.supply: plant for plant in plants}
    for position, supply in enumerate(supplies):
        if supply.availability is None:
            continue
        values = days.columns[supply.availability]
        if values.min() < 0:
            raise context.error(
                supply.label,
                f"column '{supply.availability}' is {values.min():g} {days.describe(int(values.argmin()))}, but "
                "available output cannot be negative. Set such values to 0.",
            )
        if position in new and not LEAST_PEAK_SHARE <= values.max() <= MOST_PEAK_SHARE:
            context.warnings.append(
                f"{new[position].label}: column '{supply.availability}' peaks at {values.max():g}, but cost_per_kw "
                "needs the MW of 1 MW of plant. Give that, or set scale_to_peak = true for it under [profiles]."
            )
        elif supply.kind == "renewable" and values.max() > MOST_PEAK_SHARE and supply.max_mw != 1:
            context.warnings.append(
                f"{supply.label}: column '{supply.availability}' reaches {values.max():g} and multiplies capacity_mw. "
                "If it is in MW already, set capacity_mw = 1."
            )
