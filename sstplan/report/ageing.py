"""How the units are run and how they wear."""

from collections.abc import Iterator

import pandas as pd

from sstplan.battery.strategy import DAYS_PER_YEAR
from sstplan.planning.plan import Plan
from sstplan.report.blocks import Block, Chart, Json, Section, Table, Text
from sstplan.report.charts import AMBER, BLUE, INK, RED, SERIES, axis, line, rounded
from sstplan.report.days import unit_name
from sstplan.report.saved import PlanFolder, reading
from sstplan.report.wording import clock, column, fixed, joined, percent

_PROFITS = [[0, "#f3f6f9"], [0.6, "#a9cbe4"], [1, BLUE]]


def ageing_section(folder: PlanFolder) -> Section | None:
    plan = folder.plan
    if not plan.units:
        return None
    opening = Text(
        "A battery wears faster when it is kept full or cycled deeply. So each unit has a strategy: a limit on its "
        "mean state of charge (SoC), and on its depth of discharge (DoD) in each window of the day."
    )
    with reading(folder.path / "replay_capacity.csv"):
        replayed = {} if folder.replay is None else _replayed(folder.replay.table("replay_capacity"))
    return Section("ageing", "Strategy and ageing", [opening, _units(plan), _capacity(plan, replayed), *_surface(plan)])


def _units(plan: Plan) -> Table:
    units = sorted(plan.units, key=lambda unit: -unit.energy_mwh)
    windows = [f"DoD {clock(each.start)}\N{EN DASH}{clock(each.end)}" for each in plan.windows]
    sizes = zip(units, column(unit.energy_mwh for unit in units), column(unit.power_mw for unit in units), strict=True)
    return Table(
        "units",
        "Every unit and its strategy",
        ("Unit", "MWh", "MW", "Hours", "Mean SoC", *windows, "Capacity left"),
        [
            (
                unit_name(unit) + " (fixed)" * unit.fixed,
                energy,
                power,
                fixed(unit.energy_mwh / unit.power_mw if unit.power_mw else None, 1),
                *(percent(limit, 0) for limit in (unit.soc, *unit.dod)),
                percent(unit.remaining_capacity),
            )
            for unit, energy, power in sizes
        ],
        note="Percentages are of the nameplate energy. The capacity left is as planned, at the "
        + (
            "end of the life."
            if plan.inputs["study"]["strategy"]["ageing"] == "mid_year"
            else "start of the last year."
        ),
    )


def _replayed(table: pd.DataFrame) -> dict[str, dict[tuple[int, str], Json]]:
    """The line of each unit while it is in service, by future."""
    lines: dict[str, dict[tuple[int, str], Json]] = {}
    for (future, bus, technology), rows in table.groupby(["future", "bus", "technology"], sort=False):
        rows = rows[rows["in_service"].astype(bool).shift(fill_value=True)]
        course = {"x": rounded(rows["age_days"] / DAYS_PER_YEAR, 4), "y": rounded(100 * rows["capacity"])}
        lines.setdefault(future, {})[bus, technology] = course
    return lines


def _capacity(plan: Plan, replayed: dict[str, dict[tuple[int, str], Json]]) -> Chart:
    units, table, views = sorted(plan.units, key=lambda unit: -unit.energy_mwh), plan.tables["capacity"], []
    for unit in units:
        rows = table[(table["bus"] == unit.bus) & (table["technology"] == unit.technology)]
        years = [0, *rows["year"].tolist()]
        views.append(
            [
                {"x": years, "y": [100, *rounded(100 * rows["capacity_at_year_end"])]},
                {"x": [0, years[-1]], "y": rounded([100 * rows["end_of_life"].iloc[0]] * 2)},
                *(lines[unit.bus, unit.technology] for lines in replayed.values()),
            ]
        )
    shades = [AMBER, *SERIES[2:]]
    traces = [
        line("Planned", BLUE),
        line("End of life", RED, "dash"),
        *(
            line("Replayed" + f": {future}" * (len(replayed) > 1), shades[at % len(shades)])
            for at, future in enumerate(replayed)
        ),
    ]
    layout = {
        "xaxis": axis("Years in service", zeroline=False),
        "yaxis": axis("% of nameplate"),
        "hovermode": "closest",
    }
    note = (
        "The replayed line counts the cycles that the unit really makes." if replayed else "No replay has checked this."
    )
    selectors = {"Unit": [unit_name(unit) for unit in units]}
    return Chart("capacity", "Capacity over the life", traces, layout, note, 340, selectors, views)


def _surface(plan: Plan) -> Iterator[Block]:
    table, unit = plan.tables["strategies"], max(plan.units, key=lambda unit: unit.energy_mwh)
    if len(table) < 2:
        return
    grid = table.pivot_table(index="soc", columns="dod", values="profit_per_mwh_day")
    heatmap = {
        "type": "heatmap",
        "x": rounded(100 * grid.columns),
        "y": rounded(100 * grid.index),
        "z": rounded(grid, 3),
        "colorscale": _PROFITS,
        "colorbar": {"thickness": 10, "outlinewidth": 0},
        "xgap": 1,
        "ygap": 1,
        "hoverongaps": False,
        "hovertemplate": "SoC %{y} %, DoD %{x} %: %{z}<extra></extra>",
    }
    ring = {"symbol": "circle", "size": 13, "color": "white", "line": {"color": INK, "width": 2.5}}
    chosen = line(
        "Chosen", INK, x=[100 * max(unit.dod)], y=[100 * unit.soc], mode="markers", marker=ring, hoverinfo="skip"
    )
    sides = {"x": "Depth of discharge, %", "y": "Mean state of charge, %"}
    layout = {
        f"{side}axis": axis(title, tickvals=heatmap[side], showgrid=False, zeroline=False)
        for side, title in sides.items()
    }
    even = len({depth for depth in unit.dod if depth}) == 1
    note = (
        f"The approximate daily profit of one more MWh{f' in {plan.currency}' * bool(plan.currency)}, net of its "
        "cost, at the final prices, with the same depth in every window that the unit cycles in. Blank cells wear out "
        "too soon, or wear no less than a freer strategy. "
    )
    if even:
        note += "Storage is added until more stops paying, so the best is near zero unless a limit binds."
    else:
        note += (
            f"The unit's own strategy is not among these: its depths are {joined(percent(dod, 0) for dod in unit.dod)}."
        )
    title, traces = f"Profit over SoC and DoD: {unit_name(unit)}", [heatmap, chosen] if even else [heatmap]
    yield Chart("strategies", title, traces, layout | {"hovermode": "closest", "showlegend": even}, note, 380)
