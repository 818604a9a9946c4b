"""Resolving what a study says of branches: their ratings, their upgrades, their outages and the voltages along them."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sstplan.errors import listing, suggest
from sstplan.grid.network import BusId, Network
from sstplan.grid.radial import Feeder, is_radial, reactive_demand
from sstplan.grid.topology import bridges
from sstplan.study.context import Context
from sstplan.study.planning.schema import BranchSection, NetworkSection
from sstplan.study.planning.study import Security, Upgrade


def short_label(label: str) -> str:
    """Such as "branch 7" for "branch 7 (4-5)"."""
    return label.rsplit(" (", 1)[0]


def _branch(named: str | Sequence[BusId], place: str, context: Context) -> int:
    branches = context.network.branches
    if isinstance(named, str):
        rows = [row for row, each in enumerate(branches) if named in (each.label, short_label(each.label))]
        fault = f"no branch '{named}' in service. {suggest(named, [short_label(each.label) for each in branches])}"
    else:
        ends = {context.bus(bus, place) for bus in named}
        rows = [row for row, each in enumerate(branches) if {each.from_bus, each.to_bus} == ends]
        near = [each.label for each in branches if ends & {each.from_bus, each.to_bus}]
        fault = f"no branch in service between buses {listing(named)}. At those buses it has: {listing(near)}."
    if not rows:
        raise context.error(place, f"{context.network.source} has {fault}")
    if len(rows) > 1:
        labels = [f'"{short_label(branches[row].label)}"' for row in rows]
        raise context.error(place, f"{len(rows)} branches run in parallel there. Name one instead: {listing(labels)}.")
    return rows[0]


def _branches(sections: Sequence[BranchSection], key: str, context: Context) -> list[int]:
    rows: list[int] = []
    for number, each in enumerate(sections, 1):
        place = f"network.{key}[{number}]"
        if (each.buses is None) == (each.branch is None):
            raise context.error(place, 'give either buses = [4, 5] or branch = "branch 7".')
        if (row := _branch(each.buses or each.branch or "", place, context)) in rows:
            raise context.error(place, f"{context.network.branches[row].label} has two tables. Keep one.")
        rows.append(row)
    return rows


def with_ratings(section: NetworkSection, context: Context) -> Network:
    """A rating that the study sets is not scaled."""
    if section.rating_scale == 1 and not section.ratings:
        return context.network
    given = dict(zip(_branches(section.ratings, "ratings", context), section.ratings, strict=True))
    branches = (
        replace(each, rate_mw=given[row].rating_mw if row in given else each.rate_mw * section.rating_scale)
        for row, each in enumerate(context.network.branches)
    )
    return replace(context.network, branches=tuple(branches))


def resolve_upgrades(section: NetworkSection, context: Context) -> tuple[Upgrade, ...]:
    rows = _branches(section.upgrades, "upgrades", context)
    for number, row in enumerate(rows, 1):
        branch, place = context.network.branches[row], f"network.upgrades[{number}]"
        if math.isinf(branch.rate_mw):
            raise context.error(place, f"{branch.label} has no rating to raise. Set one in [[network.ratings]].")
        if not branch.x and row not in bridges(context.network):
            raise context.error(place, f"{branch.label} is in a loop and has no reactance. Give it one.")
    return tuple(
        Upgrade(
            label=context.network.branches[row].label,
            branch=row,
            cost_per_mw=1000 * each.cost_per_kw,
            max_mw=each.max_mw,
        )
        for row, each in zip(rows, section.upgrades, strict=True)
    )


def resolve_security(section: NetworkSection, context: Context) -> Security:
    return Security(_outages(section, context), section.emergency_rating, (), _voltage_limits(section, context))


def _outages(section: NetworkSection, context: Context) -> tuple[int, ...]:
    branches, listed = context.network.branches, section.contingencies
    if not listed:
        if section.emergency_rating != 1:
            context.warnings.append("network.emergency_rating has no effect without network.contingencies.")
        return ()
    rows = set(range(len(branches)))
    if listed != "all":
        rows = {_branch(each, f"network.contingencies[{n}]", context) for n, each in enumerate(listed, 1)}
    shorts = {row for row in rows if not branches[row].x}
    for why, skipped in (("would split an island", rows & bridges(context.network)), ("have no reactance", shorts)):
        if skipped := skipped & rows:
            labels = listing(branches[row].label for row in sorted(skipped))
            context.warnings.append(f"Outages are skipped of branches that {why} ({len(skipped)}): {labels}.")
            rows -= skipped
    if rows and all(math.isinf(each.rate_mw) for each in branches):
        context.warnings.append("No branch has a rating, so network.contingencies limits nothing.")
    return tuple(sorted(rows))


def _voltage_limits(section: NetworkSection, context: Context) -> tuple[float, float] | None:
    if section.voltage_limits is None:
        return None
    (low, high), network, place = section.voltage_limits, context.network, "network.voltage_limits"
    if low >= high:
        raise context.error(place, f"{low:g} is not below {high:g}. Give the lower limit first, per unit.")
    if not network.branches:
        raise context.error(place, "the network has no branches for a voltage to fall along. Remove this key.")
    if not is_radial(network):
        spurs = bridges(network)
        looped = listing(each.label for row, each in enumerate(network.branches) if row not in spurs)
        raise context.error(
            place,
            f"the network is meshed ({looped}), where voltages do not follow from a DC flow. Open its loops, or "
            "remove this key and rely on the AC check of `sstplan replay`.",
        )
    feeder, broken = Feeder(network), ~np.isfinite(reactive_demand(network).sum(axis=0))
    if faulty := [bus.id for bus, fault in zip(network.buses, broken, strict=True) if fault]:
        raise context.error(place, f"the reactive demand of bus {listing(faulty)} is no number. Correct it.")
    for source in feeder.sources:
        if not low <= (held := feeder.ac[source].set_point or 1.0) <= high:
            raise context.error(
                place, f"the source at bus {network.buses[source].id} holds {held:g}. Widen the limits."
            )
    return low, high
