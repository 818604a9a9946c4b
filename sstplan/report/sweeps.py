"""Sweeps: which technology wins where."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import product

from sstplan.assessment.sweeps.files import Sweep, buses_of, free_capacity_warning
from sstplan.assessment.sweeps.points import Axis
from sstplan.report.blocks import Block, Chart, Figure, Json, Page, Section, Table, Text
from sstplan.report.charts import INK, axis, bars, colours, label, line, named_axis, panels
from sstplan.report.inputs import recorded_inputs
from sstplan.report.selection import STATUSES
from sstplan.report.wording import BLANK, at_most, counted, joined, number, per, percent, setting, short

MOST_CELLS_NAMED = 150
MOST_POINTS_LISTED = 500
_UNITS = {"kwh": "kWh", "kw": "kW", "mwh": "MWh", "mw": "MW"}
_EMPTY = {"Nothing built": "#e4e8ec", "None found yet": "#c9d0d7", "Failed": "#f3cfca", "Not run": "#ffffff"}


def _solved(point: Json) -> bool:
    return "benefit" in point


def _result(point: Json) -> str:
    """For a point without a winner."""
    if not _solved(point):
        return STATUSES[point["status"]]
    return "Nothing built" if point["status"] == "optimal" else "None found yet"


def _name(of: Axis) -> str:
    """A key in words: "LFP energy cost per kWh"."""
    words = re.split(r"[._]", of.key.removeprefix("technologies."))
    return " ".join(_UNITS.get(word, word) for word in words)


def _value(of: Axis, value: object) -> str:
    return "\N{MULTIPLICATION SIGN}" * of.scaled + setting(value)


def sweep_page(sweep: Sweep) -> Page:
    points, total = sweep.points, len(sweep.points)
    wins = Counter(point["winner"] for point in points if point.get("winner") is not None)
    statuses = Counter(point["status"] for point in points)
    solved = [point for point in points if _solved(point)]
    if wins:
        (first, most), *others = wins.most_common()
        headline = f"{first} wins at {most:,} of {counted(total, 'point')}"
        headline += "".join(f", {name} at {count:,}" for name, count in others)
    else:
        headline = (
            f"No storage is built at any of the {len(solved):,} points solved" if solved else "No point has been solved"
        )
    benefits = [point["benefit"] for point in solved]
    figures = [
        Figure(
            "solved",
            "Proven points",
            f"{statuses['optimal']:,} of {total:,}",
            tone="" if statuses["optimal"] == total else "caution",
        ),
        Figure(
            "nothing",
            "Nothing built at",
            counted(sum(_result(each) == "Nothing built" and each["winner"] is None for each in solved), "point"),
        ),
        Figure("least", "Lowest net benefit", short(min(benefits, default=None)), f"{sweep.currency} a day"),
        Figure("most", "Highest net benefit", short(max(benefits, default=None)), f"{sweep.currency} a day"),
    ]
    warnings = [*_shortcomings(sweep), *map(Text, sweep.warnings())]
    warnings.append(Text("Each point is a plan in the planning model. None was replayed."))
    return Page(
        title="Sweep report",
        name=sweep.name,
        headline=headline,
        lead=f"The study was planned afresh for each value of {joined(each.key for each in sweep.axes)}.",
        figures=figures,
        summary=[],
        warnings=warnings,
        sections=[
            Section("sweeps", "Which technology wins where", list(_results(sweep, "sweep"))),
            Section("inputs", "The study before any key is varied", list(recorded_inputs(sweep.inputs))),
        ],
        origin="the saved results of a sweep",
    )


def sweep_blocks(sweep: Sweep, name: str) -> list[Block]:
    """For the report of a plan. `name` tells this sweep's charts from another's."""
    return [*_results(sweep, name), *_shortcomings(sweep)]


def _shortcomings(sweep: Sweep) -> Iterator[Text]:
    points = sweep.points
    for count, text in (
        (sum(each["status"] == "failed" for each in points), "failed; their causes are listed"),
        (sum(each["status"] == "not_run" for each in points), "not run yet; the same command continues the sweep"),
        (
            sum(_solved(each) and each["status"] != "optimal" for each in points),
            "not proven optimal, so their winners may be wrong",
        ),
        (
            sum(bool(each.get("lost_load_mwh_per_day")) for each in points),
            "with lost load, whose price can be what pays for storage",
        ),
    ):
        if count:
            yield Text(f"{count:,} of {counted(len(points), 'point')} {text}.", "bad")
    if warning := free_capacity_warning(each.key for each in sweep.axes):
        yield Text(warning, "caution")
    if "windows" not in sweep.inputs["study"]["strategy"]:
        yield Text(
            "The cycle windows are derived afresh at each point, which can move the benefit a little.", "caution"
        )


def _results(sweep: Sweep, name: str) -> Iterator[Block]:
    wide = [at for at, each in enumerate(sweep.axes) if len(each.values) > 1]
    yield _along(sweep, name) if sweep.paired or len(wide) < 2 else _grid(sweep, name, wide)
    shown = sweep.points[:MOST_POINTS_LISTED]
    sited = sweep.inputs["network"]["buses"] > 1
    project = any(each.get("project_npv", each.get("npv")) != each.get("npv") for each in shown)
    whole = ("New plants, MW", per("Whole project's NPV", sweep.currency)) if project else ()
    yield Table(
        name,
        "Every point",
        (
            *map(_name, sweep.axes),
            "Built",
            *["Buses"] * sited,
            "Search",
            *whole,
            per("Storage's NPV" if project else "NPV", sweep.currency),
            "Benefit a day",
            "Gap",
        ),
        [
            (
                *_place(sweep, point),
                _built(point),
                *[joined(buses_of(point), 4)] * sited,
                STATUSES[point["status"]],
                *[number(point.get("plants_mw")), short(point.get("project_npv"))] * project,
                short(point.get("npv")),
                number(point.get("benefit"), 4),
                at_most(point.get("gap")),
            )
            for point in shown
        ],
        text_columns=len(sweep.axes) + 2 + sited,
        note=f"These are the first {len(shown)}; sweep.csv has all." * (len(shown) < len(sweep.points)),
        folded=len(shown) > 12,
    )
    if failed := [
        (", ".join(_place(sweep, each)), each["error"]) for each in sweep.points if each["status"] == "failed"
    ]:
        yield Table(
            f"{name}-failures",
            "Failed points",
            ("Point", "Cause"),
            failed[:MOST_POINTS_LISTED],
            2,
            folded=len(failed) > 5,
        )


def _place(sweep: Sweep, point: Json) -> list[str]:
    return [_value(each, value) for each, value in zip(sweep.axes, point["values"], strict=True)]


def _built(point: Json) -> str:
    if not _solved(point):
        return BLANK
    return joined(f"{number(mwh)} MWh {name}" for name, mwh in point["energy_mwh_by_technology"].items()) or "nothing"


def _along(sweep: Sweep, name: str) -> Chart:
    """Points in one row: what is built, above the benefit."""
    points, palette = sweep.points, colours(sweep.technologies)
    at = list(range(len(points)))
    traces = [
        bars(each, palette[each], x=at, y=[point.get("energy_mwh_by_technology", {}).get(each) for point in points])
        for each in sweep.technologies
    ]
    benefits = [point.get("benefit") for point in points]
    traces.append(line("Net benefit", INK, x=at, y=benefits, yaxis="y2", mode="lines+markers"))
    names = [
        ", ".join(_place(sweep, point)) + f" ({STATUSES[point['status']].lower()})" * (point["status"] != "optimal")
        for point in points
    ]
    layout = panels(
        axis("New storage, MWh", hoverformat=",.4~r", rangemode="tozero"),
        axis(per("Benefit", sweep.currency, "a day"), hoverformat=",.4~r", rangemode="tozero"),
    )
    keys = [_name(each) for each in sweep.axes]
    layout |= {"xaxis": _thinned(names, ", ".join(keys), anchor="y2"), "barmode": "stack", "showlegend": True}
    return Chart(
        name, f"What is built as {joined(keys)} {'changes' if len(keys) == 1 else 'change'}", traces, layout, height=440
    )


def _thinned(names: Sequence[str], title: str, **more: object) -> Json:
    ticks, stride = named_axis(names, title, **more), 1 + len(names) // 25
    return ticks | {key: ticks[key][::stride] for key in ("tickvals", "ticktext")}


def _grid(sweep: Sweep, name: str, wide: Sequence[int]) -> Chart:
    """The first two keys that have several values span the chart; selectors stand for the others."""
    axes, palette = sweep.axes, colours(sweep.technologies)
    across, up, others = axes[wide[0]], axes[wide[1]], [axes[at] for at in wide[2:]]
    by_place = dict(zip(product(*(range(len(axes[at].values)) for at in wide)), sweep.points, strict=True))
    kinds = [(True, each) for each in palette] + [(False, each) for each in _EMPTY]
    kinds = [kind for kind in kinds if any(_kind(point) == kind for point in sweep.points)]
    shades = [(palette if built else _EMPTY)[each] for built, each in kinds]
    named = len(across.values) * len(up.values) <= MOST_CELLS_NAMED
    views = []
    for rest in product(*(range(len(each.values)) for each in others)):
        cells = [[by_place[x, y, *rest] for x in range(len(across.values))] for y in range(len(up.values))]
        parts = {
            "z": lambda point: kinds.index(_kind(point)),
            "text": _cell_text,
            "hovertext": lambda point: _hover(sweep, point),
        }
        views.append([{key: [list(map(part, row)) for row in cells] for key, part in parts.items()}])
    heatmap = {
        "type": "heatmap",
        "colorscale": [[(at + edge) / len(shades), shade] for at, shade in enumerate(shades) for edge in (0, 1)],
        "zmin": -0.5,
        "zmax": len(shades) - 0.5,
        "showscale": False,
        "xgap": 2,
        "ygap": 2,
        "hoverinfo": "text",
        "texttemplate": "%{text}" * named,
    }
    keys = [
        {"type": "scatter", "mode": "markers", "name": label(each), "x": [None], "y": [None]}
        | {"marker": {"symbol": "square", "size": 12, "color": shade, "line": {"color": "#8492a1", "width": 0.5}}}
        for (_, each), shade in zip(kinds, shades, strict=True)
    ]
    layout = {
        side: _thinned(
            [_value(each, value) for value in each.values], _name(each), range=[-0.5, len(each.values) - 0.5]
        )
        for side, each in (("xaxis", across), ("yaxis", up))
    }
    return Chart(
        name,
        f"The winner over {_name(across)} and {_name(up)}",
        [heatmap, *keys],
        layout | {"hovermode": "closest", "showlegend": True},
        "The winner is the technology with the most new MWh. A percentage is its share where the plan mixes several, "
        "and a question mark means that the search stopped short of its proof. Near a border, the gap can decide.",
        min(max(120 + 52 * len(up.values), 320), 620),
        {_name(each): [_value(each, value) for value in each.values] for each in others},
        views,
    )


def _kind(point: Json) -> tuple[bool, str]:
    """Whether there is a winner, and its name or what happened instead."""
    return (False, _result(point)) if point.get("winner") is None else (True, point["winner"])


def _cell_text(point: Json) -> str:
    built, name = _kind(point)
    mixed = f"<br>{percent(point['winner_share'], 0)}" if built and point["winner_share"] < 0.995 else ""
    return label(name) + "?" * (built and point["status"] != "optimal") + mixed


def _hover(sweep: Sweep, point: Json) -> str:
    lines = [f"{each.key} = {value}" for each, value in zip(sweep.axes, _place(sweep, point), strict=True)]
    if _solved(point):
        lines += [f"Built: {_built(point)}", f"Net benefit: {number(point['benefit'], 4)} {sweep.currency} a day"]
    return "<br>".join(map(label, [*lines, STATUSES[point["status"]]]))
