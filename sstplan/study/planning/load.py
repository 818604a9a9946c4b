"""Loading a study: from a file or a mapping to a frozen, validated `Study`."""

import hashlib
import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from sstplan.battery.strategy import Life
from sstplan.errors import InputError, listing
from sstplan.files import read_bytes
from sstplan.grid.network import Bus, Network
from sstplan.grid.read import bundled_network, from_memory, read_network
from sstplan.grid.topology import islands
from sstplan.series.days import Days
from sstplan.series.emphasis import Emphasis
from sstplan.study.context import Context
from sstplan.study.document import read_toml, validate, with_overrides
from sstplan.study.planning import branches, markets, storage, supply_and_demand
from sstplan.study.planning.basis import MAX_CELLS, MAX_SCENARIOS, every_day_is_affordable
from sstplan.study.planning.emphasis import congestion, emphasis, over_futures
from sstplan.study.planning.finance import resolve_finance
from sstplan.study.planning.futures import check_each, doubt_units, on_one_calendar, resolve_futures, takes_years
from sstplan.study.planning.renewables import resolve_renewables
from sstplan.study.planning.schema import STUDY_FORMAT, StudyFile
from sstplan.study.planning.snapshots import with_snapshots
from sstplan.study.planning.study import Demand, Firm, Study, Supply
from sstplan.study.profiles import DEFAULT_DAYS, Profiles, load_profiles, sources_of

SITE_BUS = 1
TOO_LARGE = "This study is too large to plan on every day by default"


def load_study(
    source: str | PathLike[str] | Mapping[str, Any],
    *,
    network: Any = None,
    profiles: Any = None,
    overrides: Mapping[str, Any] | None = None,
) -> Study:
    """Read and validate a study.

    `source` is a TOML file, or a mapping of the same keys whose paths are relative to the working folder. `network` is
    a pandapower net or a PyPSA network to use in place of the study's, and `profiles` a pandas frame to use in place of
    its series files. `overrides` maps dotted keys, such as `"storage.max_sites"`, to new values. Raises `InputError`.
    """
    doubts: list[str] = []
    if isinstance(source, Mapping):
        name, folder, document, files = "study", Path(), source, []
    else:
        path = Path(source)
        name, folder, document, files = str(path), path.parent, read_toml(path, doubts.append), [path]
    document = with_overrides(document, overrides or {}, name)
    if profiles is not None:
        document = with_overrides(document, {"profiles.file": None, "profiles.files": None}, name)
    if isinstance(number := document.get("format"), int) and number != STUDY_FORMAT:
        raise InputError(f"{name}: format: this sstplan reads format {STUDY_FORMAT}, not {number}. Upgrade sstplan.")
    file = validate(StudyFile, document, name)
    if network is None and file.network.file is not None:
        path = folder / file.network.file
        files += sorted(path.glob("*.csv")) if path.is_dir() else [path]
    context = context_of(file, folder, name, network)

    yearly = (file.strategy.limits or ("daily" if file.strategy.windows else "yearly")) == "yearly"
    levels = storage.resolve_levels(file.strategy, yearly, context)
    candidates, limits = storage.resolve_candidates(file, context)
    demands = supply_and_demand.resolve_demands(file.demand, context)
    untariffed, generators = markets.resolve_markets(file.markets, context)
    plants, open_plants = resolve_renewables(file.renewables, untariffed, context)
    prices = [
        context.column(e.price, f"reserves[{n}].price")
        for n, e in enumerate(file.reserves, 1)
        if isinstance(e.price, str)
    ]
    names = [each.name for each in generators if each.name and file.network.availability]
    snapshots = context.network.snapshots
    futures = resolve_futures(file, [*names, *(snapshots.columns if snapshots else ())], context)

    def weigh(days: Days) -> Emphasis:
        own = emphasis(demands, [*plants, *untariffed], generators, file.network, prices, days)
        return replace(own, prices=over_futures(own, futures).prices)

    profiles = _profiles(file, profiles, names, weigh, context)
    doubt_units(file, profiles.all_days, context)
    futures, profiles = on_one_calendar(futures, profiles, file, context)
    traded, tariffs, charges, billings = markets.with_tariffs(file.markets, untariffed, profiles.all_days, context)
    days = replace(profiles.all_days, columns={**profiles.all_days.columns, **tariffs})
    futures, days = markets.with_tariffs_of_futures(file.markets, untariffed, futures, days, context)
    supplies = (*supply_and_demand.resolve_generators(generators, file.network, days, context), *plants, *traded)
    supplies = supply_and_demand.with_emission_rates(supplies, generators, file.emissions, context)
    meaning = over_futures(emphasis(demands, [*plants, *traded], generators, file.network, prices, days), futures)
    meaning = (
        replace(meaning, congestion=congestion(context.network, demands, supplies, days))
        if yearly and profiles.dated
        else meaning
    )
    lost_load = markets.value_of_lost_load(file.network, charges, days, context)
    check_each(futures, days, context, partial(supply_and_demand.check_demands, demands, file.demand))
    first_market = len(supplies) - len(traded)
    open_plants = [replace(each, supply=each.supply + first_market - len(plants)) for each in open_plants]
    check_each(futures, days, context, partial(supply_and_demand.check_series, supplies, open_plants))
    check_each(futures, days, context, partial(markets.check_prices, supplies, lost_load if demands else math.inf))
    check_supply(supplies, demands, context)
    given = file.model_dump(mode="json", exclude_defaults=True)
    study = Study(
        name=file.name or Path(name).stem,
        currency=file.currency,
        source=name,
        folder=folder,
        network=context.network,
        profiles=replace(profiles, days=days, all_days=days, emphasis=meaning),
        demands=demands,
        supplies=supplies,
        futures=futures,
        loss_price=file.network.loss_price,
        value_of_lost_load=lost_load,
        candidates=candidates,
        limits=limits,
        life=Life(file.storage.life_years, file.strategy.ageing, retire_early=file.storage.retire_early),
        finance=resolve_finance(
            file.finance, file.storage.life_years, file.storage.discount_rate, file.storage.build_years, context
        ),
        levels=levels,
        windows=storage.resolve_windows(file.strategy, profiles.days.steps, context),
        settings=file.model_dump(mode="json", exclude_none=True),
        given=given,
        files={path: _digest(path) for path in (*files, *context.files, *profiles.files)},
        fingerprint=_fingerprint(given, context, days),
        yearly=yearly,
        firm=Firm(**file.storage.firm.model_dump()) if file.storage.firm else None,
        reserves=markets.resolve_reserves(file.reserves, days, context),
        demand_charges=tuple(replace(each, supply=each.supply + first_market) for each in charges),
        billings=tuple(replace(each, purchase=each.purchase + first_market) for each in billings),
        plants=tuple(open_plants),
        max_tonnes_per_year=file.emissions.max_tonnes_per_year,
        backup=supply_and_demand.resolve_backup(file, demands, context),
        upgrades=branches.resolve_upgrades(file.network, context),
        security=branches.resolve_security(file.network, context),
        known_columns=tuple(
            each.price for each, before in zip(traded, untariffed, strict=True) if each.price and not before.price
        ),
    )
    profiles = _days_to_plan_on(study, file, context)
    study = replace(study, profiles=profiles, notes=(*context.network.notes, *profiles.notes, *context.notes))
    _check_size(study, context)
    if study.billings and not study.linked:
        context.warnings.append(
            "Tiers, minimum bills and net metering need yearly limits on every day. The plan goes by the first tier's "
            "prices and pays for exports at once; only its replay has the true bill."
        )
    warnings = (*doubts, *context.network.warnings, *profiles.warnings, *context.warnings)
    return replace(study, warnings=tuple(dict.fromkeys(warnings)))


def with_storage(study: Study, overrides: Mapping[str, Any]) -> Study:
    """The study with other candidates and limits, without reading its files again. Its fingerprint stays."""
    file = validate(StudyFile, with_overrides(study.given, overrides, study.source), study.source)
    candidates, limits = storage.resolve_candidates(file, Context(study.source, study.network, study.folder))
    return replace(
        study,
        candidates=candidates,
        limits=limits,
        settings=file.model_dump(mode="json", exclude_none=True),
        given=file.model_dump(mode="json", exclude_defaults=True),
    )


def _digest(path: Path) -> str:
    return hashlib.sha256(read_bytes(path)).hexdigest()


def _fingerprint(given: Mapping[str, Any], context: Context, days: Days) -> str:
    """Saved checkpoints carry this, so the fields that count are listed and must not change."""
    network = context.network
    facts = [
        *map(_digest, context.files),
        {key: value for key, value in given.items() if key not in ("name", "currency")},
        network.base_mva,
        [(bus.id, bus.demand_mw, bus.constant_mw, bus.area) for bus in network.buses],
        [
            (b.from_bus, b.to_bus, b.r, b.x, b.tap, b.shift, b.rate_mw, b.angle_min, b.angle_max)
            for b in network.branches
        ],
        [(g.bus, g.min_mw, g.max_mw, g.name, g.in_service, g.cost and astuple(g.cost)) for g in network.generators],
        [(d.from_bus, d.to_bus, d.min_mw, d.max_mw, d.loss_mw, d.loss_share) for d in network.dc_lines],
        *map(astuple, network.stores),
        *([repr(network.ac)] if given.get("network", {}).get("voltage_limits") else []),
    ]
    digest = hashlib.sha256(json.dumps(facts, sort_keys=True, default=float).encode())
    for values in (days.weights, *(days.columns[name] for name in sorted(days.columns))):
        digest.update(values.astype("<f4").tobytes())
    return digest.hexdigest()


def context_of(file: StudyFile, folder: Path, source: str, in_memory: Any = None) -> Context:
    """With the study's network, at the study's ratings."""
    context = Context(source, _network(file, folder, source) if in_memory is None else from_memory(in_memory), folder)
    context.network = branches.with_ratings(file.network, context)
    return context


def _profiles(
    file: StudyFile, frame: Any, names: Sequence[str], weigh: Callable[[Days], Emphasis], context: Context
) -> Profiles:
    snapshots = context.network.snapshots
    wanted = {name: place for name, place in context.columns.items() if not (snapshots and name in snapshots.columns)}
    if snapshots and not (wanted or file.profiles.has_files or frame is not None):
        if file.profiles.first_day or file.profiles.last_day:
            raise context.error(
                "profiles", "a range of dates does not cut a network's snapshots. Select them in PyPSA."
            )
        return with_snapshots(snapshots, None, context)
    sources = sources_of(file.profiles, context.folder, context.source, wanted, file.currency, frame)
    read = load_profiles(file.profiles, sources, wanted, names, None if snapshots else weigh, takes_years(file))
    return with_snapshots(snapshots, read, context) if snapshots else read


def _network(file: StudyFile, folder: Path, source: str) -> Network:
    section = file.network
    if section.file is not None and section.case is not None:
        raise InputError(f"{source}: network: both file and case are given. Keep one.")
    if section.file is not None:
        return read_network(folder / section.file)
    if section.case is not None:
        return bundled_network(section.case)
    has_demand = file.demand.profile is not None or "scale" in file.demand.model_fields_set
    return Network("the single site", 1.0, (Bus(SITE_BUS, demand_mw=float(has_demand), name="site"),))


def _days_to_plan_on(study: Study, file: StudyFile, context: Context) -> Profiles:
    profiles, given = study.profiles, file.profiles.representative_days
    if study.demand_charges and isinstance(given, int) and given < len(profiles.all_days.labels):
        raise context.error("profiles.representative_days", "demand charges need every day of the series. Remove it.")
    if study.demand_charges and not study.yearly:
        raise context.error("strategy", 'demand charges need linked days. Set limits = "yearly".')
    if given is not None or not profiles.dated or study.demand_charges:
        return profiles.reduced(given if isinstance(given, int) else None, study.yearly)
    if every_day_is_affordable(study) or len(profiles.all_days.labels) <= DEFAULT_DAYS:
        return profiles
    context.warnings.append(
        f"{TOO_LARGE}, so it is planned on {DEFAULT_DAYS} representative days, which can misjudge a year badly. Set "
        "`representative_days` to more, or use longer steps, fewer futures or fewer years."
    )
    return profiles.reduced(DEFAULT_DAYS, study.yearly)


def check_supply(supplies: Sequence[Supply], demands: Sequence[Demand], context: Context) -> None:
    if not supplies:
        raise context.error(
            "network", "nothing supplies power. Name a network file, or add a [[markets]] table with a price."
        )
    parts = islands(context.network)
    if len(parts) > 1:
        context.notes.append(f"The network has {len(parts)} islands; each balances by itself and over its DC lines.")
    fed = {each.bus for each in supplies} | {
        b for line in context.network.dc_lines for b in (line.from_bus, line.to_bus)
    }
    loaded = {demand.bus for demand in demands if demand.mw > 0}
    if dark := [bus for part in parts if fed.isdisjoint(part) for bus in part if bus in loaded]:
        context.warnings.append(f"No supply is connected to bus {listing(dark)}, so all demand there is lost load.")


def _check_size(study: Study, context: Context) -> None:
    days, futures, years = study.profiles.days, len(study.futures), study.life.years
    scenarios, most = futures * years * len(days.labels), min(MAX_SCENARIOS, MAX_CELLS // study.cells_per_day)
    if scenarios > most:
        raise context.error(
            "profiles",
            f"{len(days.labels)} days, {years} years and {futures} future(s) make {scenarios:,} "
            f"scenarios; the limit for this network and step is {most:,}. Use fewer days or longer steps.",
        )
