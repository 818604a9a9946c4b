"""The batteries of a dispatch study: those that it describes, and those of a saved plan."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sstplan.battery.converter import BUILT_IN_EFFICIENCY, BUILT_IN_POWER, Converter, fit_losses, measured_losses
from sstplan.battery.installation import Battery
from sstplan.battery.losses import Linear
from sstplan.errors import InputError
from sstplan.files import read_saved
from sstplan.grid.network import BusId
from sstplan.series.settings import Log
from sstplan.study.document import validate
from sstplan.study.operation.curves import read_converter
from sstplan.study.operation.models import Inputs, named_models, resolve_family
from sstplan.study.operation.schema import MAX_BATTERIES, BatterySection, PlanSection

_PLAN_FORMAT = 1


def described_battery(keys: Mapping[str, Any], series: Mapping[str, ArrayLike]) -> tuple[Battery, Log]:
    """A battery from the keys of a `[battery]` table, and the account of reading its files."""
    inputs = Inputs(Path(), {name: np.asarray(values, dtype=float) for name, values in series.items()}, Log())
    section = validate(BatterySection, keys, "battery")
    bare = bare_battery(section, section.name or "battery", section.bus, "battery", inputs)
    return resolve_family(section, bare, "battery", inputs).chosen, inputs.log


def bare_battery(section: BatterySection, name: str, bus: BusId | None, place: str, inputs: Inputs) -> Battery:
    """Everything but the model."""
    final = section.final_soc
    if final is None:
        final = "free" if section.end_value_per_mwh and section.initial_soc != "free" else "cyclic"
    if section.min_soc >= section.max_soc:
        raise InputError(
            f"{place}.min_soc: {section.min_soc:g} leaves no room below max_soc = {section.max_soc:g}. Lower it."
        )
    for key, soc in (("initial_soc", section.initial_soc), ("final_soc", final)):
        if not isinstance(soc, str) and not section.min_soc <= soc <= section.max_soc:
            raise InputError(
                f"{place}.{key}: {soc:g} is outside min_soc to max_soc, {section.min_soc:g} to "
                f"{section.max_soc:g}. Set it between them."
            )
    if section.initial_soc == "free" and final != "cyclic":
        raise InputError(
            f'{place}.initial_soc: "free" would give the battery its first charge for nothing. Give a fraction, or set '
            'final_soc = "cyclic".'
        )
    power = section.power_mw or math.inf
    return Battery(
        energy_mwh=section.energy_mwh,
        charge_mw=section.charge_power_mw or power,
        discharge_mw=power,
        model=Linear(),
        initial_soc=section.initial_soc,
        final_soc=final,
        min_soc=section.min_soc,
        max_soc=section.max_soc,
        end_value_per_mwh=section.end_value_per_mwh,
        converter=_converter(section, place, inputs),
        name=name,
        bus=bus,
    )


def _converter(battery: BatterySection, place: str, inputs: Inputs) -> Converter | None:
    section = battery.converter
    if section is None:
        return None
    rating = section.power_mw or battery.power_mw
    if rating is None:
        raise InputError(f"{place}.converter.power_mw: this key is required where the battery has no power_mw. Add it.")
    if section.file is None:
        inputs.log.note(f"{place}.converter: no file is given, so the curve is that of a 3.8 kW home inverter, scaled.")
        spline = fit_losses(*measured_losses(BUILT_IN_POWER, BUILT_IN_EFFICIENCY, BUILT_IN_EFFICIENCY))
    else:
        spline = read_converter(inputs.table(section), inputs.log)
    return Converter(rating, spline, section.formulation == "quadratic")


def planned_batteries(section: PlanSection, place: str, inputs: Inputs) -> Iterator[BatterySection]:
    """Each unit of a saved plan, with its technology's efficiency unless the section gives a model."""
    path = inputs.folder / section.folder / "result.json"
    inputs.files.append(path)
    saved = read_saved(path, _PLAN_FORMAT)
    units = saved.get("units")
    if saved.get("kind", "plan") != "plan" or not isinstance(units, list):
        raise InputError(f"{path}: this is not a plan. Give the output folder of `sstplan plan`.")
    if not 0 < len(units) <= MAX_BATTERIES:
        raise InputError(
            f"{place}: {path} has {len(units)} units, but dispatch takes 1 to {MAX_BATTERIES}. Use another plan."
        )
    shared = section.model_dump(exclude={"folder", "aged"}, exclude_unset=True)
    for number, unit in enumerate(units, 1):
        envelope = None
        try:
            keys = {
                "name": f"{unit['technology']} at bus {unit['bus']}",
                "bus": unit["bus"],
                "energy_mwh": float(unit["energy_mwh"]) * (float(unit["remaining_capacity"]) if section.aged else 1),
                "power_mw": unit["power_mw"],
            }
            if not named_models(section):
                technology = saved["technologies"][unit["technology"]]
                envelope = technology.get("envelope")
                keys["constant_efficiency"] = {
                    "charge_efficiency": technology["efficiency"],
                    "discharge_efficiency": technology["efficiency"],
                    "self_discharge_per_month": technology["self_discharge_per_month"],
                }
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise InputError(f"{path}: unit {number} is incomplete ({error}). Run `sstplan plan` again.") from None
        if envelope:
            raise InputError(
                f"{place}: the losses of '{unit['technology']}' in {path} are not a constant efficiency, and dispatch "
                "cannot take them from the plan. Give its model in a table such as [plan.quadratic], [plan.circuit] "
                "or [plan.measured_points]."
            )
        yield validate(BatterySection, shared | keys, f"{path}, unit {number}")
    inputs.log.warn(
        f"{place}: dispatch counts no ageing or running costs and does not keep to the plan's strategies, so its "
        "benefit is not the plan's. `sstplan replay` counts them."
    )
