"""The map of a plan: its sites, the nodal prices and the congested lines."""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd

from sstplan.arrays import Floats, Ints
from sstplan.grid.network import BusId
from sstplan.planning.plan import Plan
from sstplan.report.blocks import Block, Chart, Json, Section, Table, Text
from sstplan.report.charts import GREY, INK, RED, colours, label, line, rounded
from sstplan.report.positions import bus_positions
from sstplan.report.wording import column, counted, money, number, per, percent

MOST_BUSES_NAMED = 40
MOST_SITES_NAMED = 12
MOST_LINES_LISTED = 10
OFTEN = 0.25
_CASES = {"Without storage": "baseline_", "With the plan": ""}
_MEASURES = {"Daily price spread": "daily_spread", "Mean price": "mean_price"}
_SCALE = [[0, "#fbf3d9"], [0.35, "#e9c46a"], [0.7, "#b9722d"], [1, "#4d2a12"]]


def network_section(plan: Plan) -> Section | None:
    if len(plan.tables["buses"]) < 2:
        return None
    cases = _CASES if plan.units else {"Without storage": "baseline_"}
    return Section("network", "Network", [_overview(plan), _map(plan, cases), *_congested(plan, cases)])


def bus_name(plan: Plan, bus: BusId) -> str:
    """With its name in the network file, if it has one: 4 (City)."""
    name = plan.tables["buses"].set_index("bus")["name"].dropna().get(bus)
    return str(bus) if name in (None, str(bus)) else f"{bus} ({name})"


def _overview(plan: Plan) -> Text:
    buses, branches = plan.tables["buses"], plan.tables["branches"]
    widest = buses.loc[buses["baseline_daily_spread"].idxmax()]

    def full(case: str) -> str:
        count = int((branches[f"{case}congested_share"] > 0).sum())
        return f"{counted(count, 'line is', 'lines are')} at times full" if count else "no line is ever full"

    text = (
        "Storage earns where prices swing most within a day. Without storage, the widest swing is at bus "
        f"{bus_name(plan, widest['bus'])}, with {money(widest['baseline_daily_spread'], plan.currency)} per MWh on the "
        f"average day, and {full('baseline_')}."
    )
    text += f" With the plan, that swing is {number(widest['daily_spread'])} and {full('')}." * bool(plan.units)
    if plan.inputs["study"]["network"].get("contingencies"):
        text += " That is with all lines in service. A line must also keep room for the loss of another."
    if drivers := plan.details.get("drivers"):
        most = max(drivers, key=lambda each: each["income_per_day"])
        text += f" The limit that pays storage most is on {most['constraint']}."
    return Text(text)


def _map(plan: Plan, cases: dict[str, str]) -> Chart:
    buses, branches = plan.tables["buses"], plan.tables["branches"]
    row = {bus: at for at, bus in enumerate(buses["bus"])}
    ends = np.array([[row[bus] for bus in pair] for pair in branches[["from_bus", "to_bus"]].to_numpy()], dtype=int)
    ends = ends.reshape(-1, 2)
    points, own = bus_positions(buses[["x", "y"]].to_numpy(dtype=float), ends)
    points = (points - points.min(axis=0)) / np.ptp(points, axis=0).max()
    size = float(np.clip(130 / np.sqrt(len(buses)), 4, 24))
    few, middles = len(buses) <= MOST_BUSES_NAMED, points[ends].mean(axis=1)
    sites = {unit.bus: points[row[unit.bus]] for unit in plan.units}
    traces = [
        line("Line", GREY, hoverinfo="skip", **_segments(points, ends))
        | {"line": {"color": GREY, "width": 1.5 if few else 0.7}},
        line("Full at times", RED, hoverinfo="skip"),
        line(f"Full over {percent(OFTEN, 0)} of the time", RED, hoverinfo="skip")
        | {"line": {"color": RED, "width": 5}},
        _dots(middles[:0], {"size": 8, "opacity": 0}),
        _dots(points, {"size": size, "colorscale": _SCALE, "line": {"color": GREY, "width": 0.6}})
        | {"hovertext": [_describe_bus(plan, bus) for bus in buses.to_dict("records")]}
        | ({"mode": "markers+text", "text": buses["bus"].astype(str).tolist()} if few else {}),
        *_rings(plan, sites, size),
        *_outage_limits(plan, points, ends),
    ]
    views, clipped = [], False
    for case, measure in product(cases.values(), _MEASURES.values()):
        share, values = branches[f"{case}congested_share"].to_numpy(dtype=float), buses[case + measure].to_numpy()
        every = buses[[each + measure for each in cases.values()]].to_numpy(dtype=float)
        usual = np.quantile(every, [0.02, 0.98])
        low, high = np.clip(usual + np.ptp(usual) * np.array([-2, 2]), every.min(), every.max()).tolist()
        clipped |= bool(every.min() < low or every.max() > high)
        high = max(high, low + 0.2 * abs(low), low + 1e-3)  # Nearly equal prices must not look far apart.
        bar = {
            "title": {"text": label(f"{plan.currency} per MWh".strip()), "side": "right"},
            "thickness": 10,
            "exponentformat": "none",
        }
        shading = {
            "color": rounded(values),
            "cmin": low,
            "cmax": high,
            "colorbar": bar | {"len": 0.6, "outlinewidth": 0},
        }
        full = branches[share > 0]
        views.append(
            [
                {},
                _segments(points, ends[(share > 0) & (share <= OFTEN)]),
                _segments(points, ends[share > OFTEN]),
                _at(middles[share > 0]) | {"hovertext": _describe_lines(full, case)},
                {"marker": shading}
                | (
                    {"textfont": {"size": 11, "color": np.where(values > (low + high) / 2, "white", INK).tolist()}}
                    if few
                    else {}
                ),
            ]
        )
    hidden = {"visible": False}
    layout = {"xaxis": hidden, "yaxis": hidden | {"scaleanchor": "x"}, "hovermode": "closest", "showlegend": True}
    layout["annotations"] = list(_labels(plan, sites, size))
    note = (
        ("Buses stand at the coordinates of the network file." if own else "The layout is schematic, not geographic.")
        + " The daily spread is a day's highest price less its lowest, averaged over the life."
        + " Rings mark the plan's storage; a larger ring holds more energy." * bool(plan.units)
        + " A few extreme prices lie beyond the colour scale." * clipped
    )
    selectors = {"Prices and flows": list(cases), "Colour": list(_MEASURES)}
    return Chart("map", "Sites, prices and congestion", traces, layout, note, 460 if few else 680, selectors, views)


def _outage_limits(plan: Plan, points: Floats, ends: Ints) -> Iterator[Json]:
    """The lines that pay storage by what they could carry after an outage."""
    named = {each["constraint"].partition(" after the loss of ")[::2] for each in plan.details.get("drivers", ())}
    if (tight := plan.tables["branches"]["label"].isin({name for name, lost in named if lost}).to_numpy()).any():
        style = {"line": {"color": RED, "width": 3, "dash": "dot"}, "hoverinfo": "skip", "zorder": -1}
        yield line("Full after an outage", RED) | style | _segments(points, ends[tight])


def _at(points: Floats) -> Json:
    return {"x": rounded(points[:, 0]), "y": rounded(points[:, 1])}


def _segments(points: Floats, ends: Ints) -> Json:
    """As one line with gaps."""
    return _at(np.concatenate([points[ends], np.full((len(ends), 1, 2), np.nan)], axis=1).reshape(-1, 2))


def _dots(points: Floats, marker: Json) -> Json:
    return {"type": "scatter", "mode": "markers", "marker": marker, "hoverinfo": "text", "showlegend": False} | _at(
        points
    )


def _describe_bus(plan: Plan, bus: Json) -> str:
    lines = [f"Bus {bus['bus']}" + ("" if pd.isna(bus["name"]) else f": {bus['name']}")]
    for name, measure in _MEASURES.items():
        after = f", {number(bus[measure])} with the plan" * bool(plan.units)
        lines.append(f"{name}: {number(bus['baseline_' + measure])} without storage{after}")
    lines += [f"{number(unit.energy_mwh)} MWh of {unit.technology}" for unit in plan.units if unit.bus == bus["bus"]]
    return "<br>".join(map(label, lines))


def _describe_lines(lines: pd.DataFrame, case: str) -> list[str]:
    pairs = zip(lines["label"], lines[f"{case}congested_share"], strict=True)
    return [f"{label(name)}<br>Full {_share(share)} of the time" for name, share in pairs]


def _share(share: float) -> str:
    return f"under {percent(0.001)}" if 0 < share < 0.0005 else percent(share)


def _ring_size(plan: Plan, energy_mwh: float, bus_size: float) -> float:
    return bus_size + 7 + 16 * math.sqrt(energy_mwh / max(unit.energy_mwh for unit in plan.units))


def _rings(plan: Plan, sites: dict[BusId, Floats], bus_size: float) -> Iterator[Json]:
    for name, colour in colours(plan.details["technologies"]).items():
        if units := [unit for unit in plan.units if unit.technology == name]:
            sizes = [_ring_size(plan, unit.energy_mwh, bus_size) for unit in units]
            ring = {"size": sizes, "color": "rgba(0,0,0,0)", "opacity": 1, "line": {"color": colour, "width": 3}}
            named = {"name": label(name), "showlegend": True, "hoverinfo": "skip"}
            yield _dots(np.array([sites[unit.bus] for unit in units]), ring) | named


def _labels(plan: Plan, sites: dict[BusId, Floats], bus_size: float) -> Iterator[Json]:
    """The largest sites first, above or below, wherever that covers no other site or label."""
    energy = {bus: sum(unit.energy_mwh for unit in plan.units if unit.bus == bus) for bus in sites}
    taken: list[Floats] = []
    for rank, bus in enumerate(sorted(energy, key=lambda bus: -energy[bus])[:MOST_SITES_NAMED]):
        others = np.array([*taken, *(point for other, point in sites.items() if other != bus)]).reshape(-1, 2)
        spots = {side: sites[bus] + (0, 0.045 * side) for side in (1, -1)}
        free = [side for side, spot in spots.items() if (np.abs(others - spot) > (0.11, 0.035)).any(axis=1).all()]
        if free or not rank:
            side = (free or [1])[0]
            taken.append(spots[side])
            yield {
                "name": "minor" if rank else "major",
                "text": f"Bus {bus}: {number(energy[bus])} MWh",
                "x": float(sites[bus][0]),
                "y": float(sites[bus][1]),
                "yshift": side * (_ring_size(plan, energy[bus], bus_size) / 2 + 11),
                "showarrow": False,
                "bgcolor": "rgba(255,255,255,0.85)",
                "font": {"size": 11, "weight": 600},
            }


def _congested(plan: Plan, cases: dict[str, str]) -> Iterator[Block]:
    branches, names = plan.tables["branches"], list(cases)
    shares = branches[[f"{cases[name]}congested_share" for name in names]]
    worst = shares.max(axis=1).sort_values(ascending=False, kind="stable")
    if len(full := worst.index[worst > 0]):
        shown = full[:MOST_LINES_LISTED]
        cells = zip(
            branches["label"][shown], column(branches["rate_mw"][shown], 3), shares.loc[shown].to_numpy(), strict=True
        )
        yield Table(
            "congestion",
            "Share of the time that lines are full",
            ("Line", per("Limit", "MW"), *names),
            [(name, limit, *map(_share, both)) for name, limit, both in cells],
            note=f"{len(full) - len(shown)} more are in branches.csv." * (len(full) > len(shown)),
        )
