"""From a model's table in a study to the battery in each of that model's formulations."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import get_args

import numpy as np

from sstplan.arrays import Floats
from sstplan.battery.cell import Integration
from sstplan.battery.circuit import Circuit
from sstplan.battery.hull import Hull, convex_hull, hull_sample, sample
from sstplan.battery.installation import Battery
from sstplan.battery.losses import Linear, Monomial, Term
from sstplan.battery.maps import Auxiliaries, Capability, PartialMap
from sstplan.battery.model import Model
from sstplan.battery.surface import fast_surface, hull_surface, stepwise_surface, triangle_surface
from sstplan.battery.technology import HOURS_PER_MONTH
from sstplan.errors import InputError, listing, suggest
from sstplan.series.settings import Log
from sstplan.series.table import Table
from sstplan.study.operation import schema
from sstplan.study.operation.columns import open_table
from sstplan.study.operation.curves import read_cell
from sstplan.study.operation.maps import read_map, read_partial_map, read_points

MODELS = tuple(schema.ModelTables.model_fields)


@dataclass
class Inputs:
    """Where the models' files and series are, and the account of reading them."""

    folder: Path
    columns: Mapping[str, Floats]
    log: Log
    files: list[Path] = field(default_factory=list)

    def table(self, section: schema.DataFile) -> Table:
        self.files.append(self.folder / section.file)
        return open_table(section, self.folder, self.log)


@dataclass(frozen=True, eq=False)
class Family:
    """One battery in every formulation that its data allow."""

    chosen: Battery
    reference: Battery
    """The data themselves, for simulating schedules on."""
    others: tuple[Battery, ...]
    detail: int
    """Higher for a reference that is nearer to a real battery."""


def named_models(tables: schema.ModelTables) -> list[str]:
    return [name for name in MODELS if getattr(tables, name) is not None]


def monthly_to_hourly(share: float) -> float:
    return -math.log1p(-share) / HOURS_PER_MONTH


def resolve_family(tables: schema.ModelTables, bare: Battery, place: str, inputs: Inputs) -> Family:
    """`bare` has everything but the model. An infinite rating stands for what the model allows."""
    names = named_models(tables)
    if len(names) != 1:
        found = f"{listing(names)} are all given" if names else "no model is given"
        raise InputError(f"{place}: {found}. Give one of these tables under it: {listing(MODELS)}.")
    name, section = names[0], getattr(tables, names[0])
    if math.isinf(bare.discharge_mw) and name not in ("measured_points", "circuit", "cell_curves"):
        raise InputError(f"{place}.power_mw: this key is required with {name}. Add it.")
    place = f"{place}.{name}"
    if name == "circuit":
        reference, variants, chosen = _circuit(section, bare, place, inputs.log)
    elif name == "cell_curves":
        reference, variants, chosen = _cell(section, bare, place, inputs)
    elif name == "performance_map":
        reference, variants, chosen = _map(section, bare, place, inputs)
    else:
        reference = _rated(bare, _single_model(section, place, inputs), name)
        plain = isinstance(reference.model, Linear)
        simpler = _as(reference, Linear(), "lossless") if plain else _constant(reference, "constant_efficiency")
        variants, chosen = [reference, simpler], name
    picked = next(each for each in variants if each.model_name == chosen)
    return Family(picked, reference, tuple(each for each in variants if each is not picked), MODELS.index(name))


def _single_model(section: object, place: str, inputs: Inputs) -> Model:
    match section:
        case schema.ConstantEfficiencySection():
            rate = monthly_to_hourly(section.self_discharge_per_month)
            return Linear(section.charge_efficiency, section.discharge_efficiency, rate)
        case schema.SelfDischargeSection():
            return Linear(self_discharge_per_hour=section.rate_per_hour, constant_per_hour=section.constant_per_hour)
        case schema.QuadraticSection():
            return _monomial(Term(section.rho), Term(section.rho), place)
        case schema.MonomialSection():
            return _monomial(_term(section, "charge", place), _term(section, "discharge", place), place)
    assert isinstance(section, schema.DataFile)
    points = read_points(inputs.table(section), inputs.log)
    _note_error(convex_hull(points), "the points", place, inputs.log)
    return hull_surface(points)


def _term(section: schema.MonomialSection, side: str, place: str) -> Term:
    own = getattr(section, side).model_dump(exclude_none=True)
    keys = {"b": 0.0} | section.model_dump(exclude_none=True, include={"c", "a", "b", "e"}) | own
    place = f"{place}.{side}" if own else place
    if missing := [name for name in ("c", "a", "e")[: 2 + bool(keys["b"])] if name not in keys]:
        raise InputError(f"{place}.{missing[0]}: this key is required. Add it.")
    term = Term(**keys)
    if term.b > term.a - 1 + 1e-12:
        raise InputError(
            f"{place}: with a = {term.a:g} and b = {term.b:g} the loss is not convex. Keep b at or below "
            f"a - 1 = {term.a - 1:g}."
        )
    if term.b and 0 <= term.e <= 1:
        raise InputError(
            f"{place}.e: the loss would be infinite at a state of charge of {term.e:g}. Set e below 0 or above 1."
        )
    return term


def _monomial(charge: Term, discharge: Term, place: str) -> Model:
    if charge.a == 1 and charge.c >= 1:
        raise InputError(f"{place}: with a = 1 and c = {charge.c:g}, charging stores nothing. Set c below 1.")
    if all(term.a == 1 or not term.c for term in (charge, discharge)):
        return Linear(1 - charge.c, 1 / (1 + discharge.c))
    return Monomial(charge, discharge)


def _as(battery: Battery, model: Model, name: str) -> Battery:
    return replace(battery, model=model, model_name=name)


def _rated(bare: Battery, model: Model, name: str) -> Battery:
    """With ratings no higher than the model allows at any state of charge."""
    most = (bare.energy_mwh * float(limit.max()) for limit in model.limits(np.linspace(0, 1, 2001)))
    charge, discharge = map(min, most, (bare.charge_mw, bare.discharge_mw))
    return replace(bare, model=model, model_name=name, charge_mw=charge, discharge_mw=discharge)


def _constant(reference: Battery, name: str, most: tuple[float, float] = (math.inf, math.inf)) -> Battery:
    """The usual model of the same battery: its mean efficiencies, and up to `most` MW per MWh at any charge."""
    charge, discharge = (reference.energy_mwh * min(pair) for pair in zip(reference.ratings, most, strict=True))
    plain = _as(reference, Linear(*reference.model.mean_efficiencies(*reference.ratings)), name)
    return replace(plain, charge_mw=charge, discharge_mw=discharge, capability=None, auxiliaries=None)


def _note_error(hull: Hull, against: str, place: str, log: Log) -> None:
    for word, error in (("discharging", hull.discharge.error), ("charging", hull.charge.error)):
        log.note(
            f"{place}: when {word}, the hull's cell power is off {against} by {100 * error.mean:.2f} % on average and "
            f"{100 * error.largest:.2f} % at most, and its power limit by up to {100 * abs(error.limit):.1f} %."
        )


def _circuit(section: schema.CircuitSection, bare: Battery, place: str, log: Log) -> tuple[Battery, list[Battery], str]:
    circuit = Circuit(section.max_charge_c_rate, section.max_discharge_c_rate, section.charge_transfer)
    exact = _rated(bare, circuit, "exact")
    grid, points = (
        each(circuit, section.soc_points, section.power_points, *exact.ratings) for each in (sample, hull_sample)
    )
    if section.formulation == "hull":
        _note_error(
            convex_hull(points, check=sample(circuit, 101, 41, *exact.ratings, spacing=1)), "the circuit", place, log
        )
    variants = [
        exact,
        _as(exact, triangle_surface(grid, section.power_points - 1), "triangle"),
        _as(exact, hull_surface(points), "hull"),
        _constant(exact, "ideal", (section.max_charge_c_rate, section.max_discharge_c_rate)),
    ]
    return exact, variants, section.formulation


def _cell(section: schema.CellSection, bare: Battery, place: str, inputs: Inputs) -> tuple[Battery, list[Battery], str]:
    cell = read_cell(inputs.table(section), section, place, inputs.log)
    reference = _rated(bare, cell, "spline")
    for name in ("initial_soc", "final_soc"):
        soc = getattr(bare, name)
        if not isinstance(soc, str) and cell.excess(np.array(0.0), np.array(soc)) > 0:
            rest = cell.nominal_volts * cell.voltage(np.array(0.0), np.array(soc))
            raise InputError(
                f"{place}: at {name} = {soc:g} the cell rests at {rest:.3f} V, outside min_voltage to max_voltage. "
                "Change that state of charge, or widen the limits."
            )
    variants = [_as(reference, replace(cell, integration=rule), f"spline_{rule}") for rule in get_args(Integration)]
    simple = _constant(reference, "power_energy", (-cell.current_range[0], cell.current_range[1]))
    variants.append(replace(simple, converter=simple.converter and replace(simple.converter, quadratic=True)))
    return (
        reference,
        variants,
        "power_energy" if section.formulation == "power_energy" else f"spline_{section.integration}",
    )


def _map(section: schema.MapSection, bare: Battery, place: str, inputs: Inputs) -> tuple[Battery, list[Battery], str]:
    if bare.converter:
        raise InputError(f"{place}: a map includes the converter's losses. Remove the converter table.")
    rating = bare.ratings[1]
    if section.partial and section.formulation != "fast_piecewise":
        raise InputError(
            f'{place}.partial: "{section.formulation}" needs the whole map. Set formulation = "fast_piecewise", or '
            "remove this key."
        )
    measured = (read_partial_map if section.partial else read_map)(inputs.table(section), rating, inputs.log)
    if isinstance(measured, PartialMap):
        bare = _within(bare, *measured.soc_range, place, inputs.log)
    equipped = replace(
        bare, capability=_capability(section, rating, place), auxiliaries=_auxiliaries(section, rating, place, inputs)
    )
    reference = _rated(equipped, measured, "map")
    if reference.charge_mw < 0.98 * bare.charge_mw or reference.discharge_mw < 0.98 * bare.discharge_mw:
        inputs.log.warn(
            f"{place}: the map ends at {reference.charge_mw:g} MW charging and {reference.discharge_mw:g} MW "
            "discharging, so the battery runs no higher."
        )
    if isinstance(measured, PartialMap):
        surfaces = {"fast_piecewise": fast_surface(measured.points)}
    else:
        surfaces = {
            "triangle": triangle_surface(measured.grid, measured.idle_column, at_end=True),
            "stepwise": stepwise_surface(measured.grid, measured.idle_column),
            "fast_piecewise": fast_surface(measured.grid),
        }
    variants = [_as(reference, surface, name) for name, surface in surfaces.items()]
    return reference, [*variants, _constant(reference, "constant_efficiency")], section.formulation


def _within(bare: Battery, low: float, high: float, place: str, log: Log) -> Battery:
    """The battery, kept to the states of charge that its map covers."""
    covers = f"{place}: the map covers a state of charge of {low:g} to {high:g}"
    least, most = max(bare.min_soc, low), min(bare.max_soc, high)
    if least >= most:
        raise InputError(f"{covers}, which leaves nothing of min_soc to max_soc. Widen them, or add rows.")
    for name in ("initial_soc", "final_soc"):
        if not isinstance(soc := getattr(bare, name), str) and not low <= soc <= high:
            raise InputError(f"{covers}, but {name} is {soc:g}. Set it in that range, or add rows.")
    if (least, most) != (bare.min_soc, bare.max_soc):
        log.warn(f"{covers}, so the battery stays within that.")
    return replace(bare, min_soc=least, max_soc=most)


def _capability(section: schema.MapSection, rating: float, place: str) -> Capability | None:
    if not section.capability:
        return None
    edges = np.unique([0, 1, *(end for band in section.capability for end in band.soc)])
    limits, taken = np.ones((2, len(edges) - 1)), np.zeros(len(edges) - 1, dtype=bool)
    for number, band in enumerate(section.capability, 1):
        inside = (edges[:-1] >= band.soc[0]) & (edges[1:] <= band.soc[1])
        if not inside.any() or (inside & taken).any():
            raise InputError(
                f"{place}.capability[{number}]: soc must be [low, high], and overlap no other band. Correct it."
            )
        limits[:, inside], taken[inside] = [[band.charge], [band.discharge]], True
    return Capability(edges, rating * limits[0], rating * limits[1])


def _auxiliaries(section: schema.MapSection, rating: float, place: str, inputs: Inputs) -> Auxiliaries | None:
    given = section.temperature_c
    if not section.auxiliaries:
        if given is not None:
            raise InputError(f"{place}.temperature_c: only the auxiliaries depend on it. Add them, or remove this key.")
        return None
    levels, idle, full = np.array(
        sorted((row.temperature_c, row.idle, row.full_power) for row in section.auxiliaries)
    ).T
    if not np.diff(levels).all() or (full < idle).any():
        raise InputError(f"{place}.auxiliaries: each row needs its own temperature_c, and full_power of at least idle.")
    if given is None and len(levels) > 1:
        raise InputError(f"{place}.temperature_c: the auxiliaries depend on it. Give a number or a column.")
    if isinstance(given, str) and given not in inputs.columns:
        raise InputError(f"{place}.temperature_c: there is no series '{given}'. {suggest(given, inputs.columns)}")
    ambient = inputs.columns[given] if isinstance(given, str) else np.array([levels[0] if given is None else given])
    if (outside := ambient[(ambient < levels[0]) | (ambient > levels[-1])]).size:
        raise InputError(
            f"{place}.temperature_c: {outside[0]:g} °C is outside the {levels[0]:g} to {levels[-1]:g} °C of the "
            "auxiliaries. Add a row that covers it."
        )
    return Auxiliaries(rating * np.interp(ambient, levels, idle), np.interp(ambient, levels, full - idle))
