"""Loading a dispatch study: from a file or a mapping to a frozen, validated `DispatchStudy`."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

from sstplan.battery.installation import Battery
from sstplan.battery.losses import Linear
from sstplan.errors import InputError
from sstplan.files import read_bytes
from sstplan.series.settings import Log
from sstplan.study.context import Context
from sstplan.study.document import read_toml, validate, with_overrides
from sstplan.study.operation.batteries import bare_battery, planned_batteries
from sstplan.study.operation.models import Family, Inputs, resolve_family
from sstplan.study.operation.network import Grid, GridDraft
from sstplan.study.operation.schema import BatterySection, DispatchFile, ModelTables, SolverSection
from sstplan.study.operation.series import Span, Wanted, load_span
from sstplan.study.operation.site import Site, resolve_site
from sstplan.study.planning.schema import STUDY_FORMAT

Fleet = tuple[Battery, ...]


@dataclass(frozen=True, eq=False)
class DispatchStudy:
    name: str
    currency: str
    source: str
    """The file to name in messages."""
    setting: Site | Grid
    batteries: Fleet
    alternatives: Mapping[str, Fleet]
    """The same batteries in other models, by the name of the model."""
    references: Fleet
    """Each battery in its most detailed model."""
    solver: SolverSection
    settings: Mapping[str, Any]
    """The study's keys with their defaults filled in."""
    files: Mapping[Path, str]
    """Every file that was read, with the SHA-256 of its content."""
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def span(self) -> Span:
        return self.setting.span


def load_dispatch(
    source: str | PathLike[str] | Mapping[str, Any], *, profiles: Any = None, overrides: Mapping[str, Any] | None = None
) -> DispatchStudy:
    """Read and validate a dispatch study.

    `source` is a TOML file, or a mapping of the same keys whose paths are relative to the working folder. `profiles` is
    a pandas frame to use in place of the series files. `overrides` maps dotted keys, such as `"battery.energy_mwh"`, to
    new values. Raises `InputError`.
    """
    log = Log()
    if isinstance(source, Mapping):
        name, folder, document, files = "study", Path(), source, []
    else:
        path = Path(source)
        name, folder, document, files = str(source), path.parent, read_toml(path, log.warn), [path]
    file = _validated(with_overrides(document, overrides or {}, name), name)
    draft = None if file.site else GridDraft(file, folder, name)
    span, read = load_span(file.profiles, folder, _wanted(file, draft, name), name, file.currency, profiles, log)
    inputs = Inputs(folder, span.columns, log, [*files, *read])
    setting: Site | Grid
    if draft is None:
        assert file.site is not None
        setting = resolve_site(file.site, span, folder, name, log)
        inputs.files += [folder / file.site.tariff] if file.site.tariff else []
    else:
        setting = draft.finish(span)
        log.notes += [*draft.context.network.notes, *draft.context.notes]
        log.warnings += draft.context.warnings
        inputs.files += [folder / draft.file.network.file] if draft.file.network.file else []

    bare = list(_bare_batteries(file, draft.context if draft else None, name, inputs))
    families = [resolve_family(section, battery, place, inputs) for section, battery, place in bare]
    extras = {
        entry.name: [resolve_family(entry, battery, f"{name}: compare[{number}]", inputs) for _, battery, _ in bare]
        for number, entry in enumerate(file.compare, 1)
    }
    batteries = tuple(family.chosen for family in families)
    if len(extras) < len(file.compare) or fleet_name(batteries) in extras:
        raise InputError(f"{name}: compare: two models have the same name. Give each its own.")
    alternatives = _alternatives(families, extras)
    _check_batteries(batteries, alternatives, setting, name)
    return DispatchStudy(
        name=file.name or Path(name).stem,
        currency=file.currency,
        source=name,
        setting=setting,
        batteries=batteries,
        alternatives=alternatives,
        references=tuple(
            max(each, key=lambda family: family.detail).reference
            for each in zip(families, *extras.values(), strict=True)
        ),
        solver=file.solver,
        settings=file.model_dump(mode="json", exclude_none=True),
        files={path: hashlib.sha256(read_bytes(path)).hexdigest() for path in inputs.files},
        notes=tuple(log.notes),
        warnings=tuple(log.warnings),
    )


def fleet_name(batteries: Sequence[Battery]) -> str:
    return " + ".join(dict.fromkeys(battery.model_name for battery in batteries))


def _validated(document: Mapping[str, Any], source: str) -> DispatchFile:
    if isinstance(number := document.get("format"), int) and number != STUDY_FORMAT:
        raise InputError(f"{source}: format: this sstplan reads format {STUDY_FORMAT}, not {number}. Upgrade sstplan.")
    if "storage" in document:
        raise InputError(
            f"{source}: storage: this belongs in a planning study. Describe a [battery], or name a saved [plan]."
        )
    file = validate(DispatchFile, document, source)
    if (file.site is None) == (file.network is None):
        raise InputError(f"{source}: give either a [site] or a [network] table.")
    if file.site and (stray := file.model_fields_set & {"demand", "renewables", "markets"}):
        raise InputError(f"{source}: {min(stray)}: this belongs to a [network]. Use the keys of [site] instead.")
    if not (file.battery or file.batteries or file.plan):
        raise InputError(f"{source}: there is no battery. Add a [battery], [[batteries]] or a saved [plan].")
    return file


def _wanted(file: DispatchFile, draft: GridDraft | None, source: str) -> Wanted:
    places, prices = (dict(draft.context.columns), list(draft.prices)) if draft else ({}, [])
    for key in ("price", "sell_price", "load", "production") if file.site else ():
        if isinstance(column := getattr(file.site, key), str):
            places.setdefault(column, f"{source}: site.{key}")
            prices += [column] if key.endswith("price") else []
    tables: list[ModelTables | None] = [file.battery, file.plan, *file.batteries, *file.compare]
    given = (each.performance_map.temperature_c for each in tables if each and each.performance_map)
    plain = {column: f"{source}: performance_map.temperature_c" for column in given if isinstance(column, str)}
    return Wanted(plain | places, prices, plain, draft.optional if draft else ())


def _bare_batteries(
    file: DispatchFile, network: Context | None, source: str, inputs: Inputs
) -> Iterator[tuple[BatterySection, Battery, str]]:
    """Each battery's section, the battery without its model, and its place for messages."""
    sections = [(file.battery, "battery")] if file.battery else []
    sections += [(section, f"batteries[{number}]") for number, section in enumerate(file.batteries, 1)]
    if file.plan:
        sections += [(section, "plan") for section in planned_batteries(file.plan, f"{source}: plan", inputs)]
    names: set[str] = set()
    for number, (section, place) in enumerate(sections, 1):
        name = section.name or ("battery" if len(sections) == 1 else f"battery {number}")
        if name in names:
            raise InputError(f"{source}: {place}.name: '{name}' is used twice. Give each battery its own.")
        names.add(name)
        if network is None and section.bus is not None and place != "plan":
            raise InputError(f"{source}: {place}.bus: a site has no buses. Remove this key.")
        bus = network.bus(section.bus, f"{place}.bus") if network else None
        yield section, bare_battery(section, name, bus, f"{source}: {place}", inputs), f"{source}: {place}"


def _alternatives(families: Sequence[Family], extras: Mapping[str, Sequence[Family]]) -> dict[str, Fleet]:
    """A battery whose data do not allow a formulation keeps its own."""
    fleets = {}
    for name in dict.fromkeys(other.model_name for family in families for other in family.others):
        fleet = tuple(next((o for o in family.others if o.model_name == name), family.chosen) for family in families)
        fleets[fleet_name(fleet)] = fleet
    return fleets | {
        name: tuple(replace(each.chosen, model_name=name) for each in found) for name, found in extras.items()
    }


def _check_batteries(batteries: Fleet, alternatives: Mapping[str, Fleet], setting: Site | Grid, source: str) -> None:
    if isinstance(setting, Site) and setting.dc_production and not (len(batteries) == 1 and batteries[0].converter):
        raise InputError(
            f'{source}: site.production_side: "dc" needs exactly one battery, with a [battery.converter] to share.'
        )
    for battery in (each for fleet in (batteries, *alternatives.values()) for each in fleet):
        if isinstance(battery.model, Linear) and battery.model.self_discharge_per_hour * setting.span.step_hours > 1:
            raise InputError(
                f"{source}: rate_per_hour: '{battery.name}' would lose more than it holds in one step. Give a fraction "
                "per hour, or set a shorter profiles.step_minutes."
            )
