"""How the units are run and how they wear."""

from collections.abc import Iterator

import pandas as pd

from sstplan.battery.strategy import DAYS_PER_YEAR
from sstplan.planning.plan import Plan, Unit, mean_soc
from sstplan.report.blocks import Block, Chart, Json, Section, Table, Text
from sstplan.report.charts import AMBER, BLUE, INK, RED, SERIES, axis, bars, line, rounded
from sstplan.report.days import unit_name
from sstplan.report.saved import PlanFolder, reading
from sstplan.report.wording import clock, column, fixed, joined, per, percent

_PROFITS = [[0, "#f3f6f9"], [0.6, "#a9cbe4"], [1, BLUE]]


def ageing_section(folder: PlanFolder) -> Section | None:
    plan = folder.plan
    if not plan.units:
        return None
    opening = Text(
        "A battery wears faster when it is kept full or cycled deeply. So each unit has a strategy: a limit on its "
        "mean state of charge (SoC), and "
        + (
            "on its cycles in each year. It spends them on the best days."
            if plan.counted
            else "on its depth of discharge (DoD) in each window of the day."
        )
    )
    with reading(folder.path / "replay_capacity.csv"):
        replayed = {} if folder.replay is None else _replayed(plan, folder.replay.table("replay_capacity"))
    with reading(folder.path / "replay_operation.csv"):
        prices = list(_wear_prices(folder))
    return Section(
        "ageing",
        "Strategy and ageing",
        [opening, _units(plan), *_fleet(plan), _capacity(plan, replayed), *prices, *_surface(plan)],
    )


def _units(plan: Plan) -> Table:
    units = sorted(plan.units, key=lambda unit: -unit.energy_mwh)
    windows = [f"DoD {clock(each.start)}\N{EN DASH}{clock(each.end)}" for each in plan.windows]
    windows, years = ["Cycles a year"] if plan.counted else windows, plan.inputs["study"]["storage"]["life_years"]
    sizes = zip(units, column(unit.energy_mwh for unit in units), column(unit.power_mw for unit in units), strict=True)
    return Table(
        "units",
        "Every unit and its strategy",
        ("Unit", "MWh", "MW", "Hours", "Years", "Mean SoC", *windows, "Capacity left"),
        [
            (
                unit_name(plan, unit) + " (fixed)" * unit.fixed,
                energy,
                power,
                fixed(unit.energy_mwh / unit.power_mw if unit.power_mw else None, 1),
                f"{unit.build_year}\N{EN DASH}{unit.last_year or years}",
                percent(mean_soc(plan, unit), 0),
                *(
                    [fixed(unit.rows_of(plan.tables["capacity"])["cycles"].mean())]
                    if plan.counted
                    else [percent(dod, 0) for dod in unit.dod]
                ),
                percent(unit.remaining_capacity),
            )
            for unit, energy, power in sizes
        ],
        note="Percentages are of the nameplate energy. The capacity left is as planned, at the "
        + (
            "end of its last year."
            if plan.inputs["study"]["strategy"]["ageing"] == "mid_year"
            else "start of the last year."
        ),
    )


def _replayed(plan: Plan, table: pd.DataFrame) -> dict[str, dict[Unit, Json]]:
    """The line of each unit while it is in service, by future."""
    lines: dict[str, dict[Unit, Json]] = {}
    for future, own in table.groupby("future", sort=False):
        for unit in plan.units:
            rows = unit.rows_of(own)
            rows = rows[rows["in_service"].astype(bool).shift(fill_value=True)]
            lines.setdefault(future, {})[unit] = {
                "x": rounded(rows["age_days"] / DAYS_PER_YEAR, 4),
                "y": rounded(100 * rows["capacity"]),
            }
    return lines


def _fleet(plan: Plan) -> Iterator[Block]:
    """Only where units come or go."""
    if any(unit.build_year > 1 or unit.last_year for unit in plan.units):
        table, years = plan.tables["capacity"], plan.inputs["study"]["storage"]["life_years"]
        traces = [
            bars(f"{name}, built for year {year}", SERIES[at % len(SERIES)], x=own.index.tolist(), y=rounded(own))
            for at, ((year, name), rows) in enumerate(table.groupby(["build_year", "technology"]))
            for own in [rows.groupby("year")["capacity_mwh"].sum()]
        ]
        layout = {
            "xaxis": axis("Year", dtick=1 + years // 16, range=[0.5, years + 0.5]),
            "yaxis": axis("MWh"),
            "barmode": "stack",
            "showlegend": True,
        }
        yield Chart("fleet", "Capacity in service, with builds and retirements", traces, layout, "As planned.", 300)


def wear_price_by_year(folder: PlanFolder) -> pd.Series | None:
    """Per MWh discharged, as replayed: the mean over units and futures, by what they discharge."""
    if not (folder.checked and folder.plan.yearly):
        return None
    table = folder.checked.table("replay_operation")
    weight = table["discharged_mwh"] + 1e-9
    return (table["wear_price_per_mwh"] * weight).groupby(table["year"]).sum() / weight.groupby(table["year"]).sum()


def _wear_prices(folder: PlanFolder) -> Iterator[Block]:
    if (price := wear_price_by_year(folder)) is not None and price.max() > 0:
        traces = [bars("Price for wear", AMBER, x=price.index.tolist(), y=rounded(price, 4))]
        layout = {
            "xaxis": axis("Year", dtick=1 + len(price) // 16),
            "yaxis": axis(per("Price", folder.plan.currency, "per MWh")),
        }
        note = "An operator adds this to the cost of each MWh discharged, and cycles only when the spread pays for it."
        yield Chart("wear-price", "The price for wear", traces, layout, note, 260)


def _capacity(plan: Plan, replayed: dict[str, dict[Unit, Json]]) -> Chart:
    units, table, views = sorted(plan.units, key=lambda unit: -unit.energy_mwh), plan.tables["capacity"], []
    aged = {
        (each.get("bus", unit.bus), each["technology"]): each.get("capacity", 1)
        for each in plan.inputs["study"]["storage"]["fixed"]
        for unit in units[:1]
    }
    for unit in units:
        rows, start = unit.rows_of(table), aged.get((unit.bus, unit.technology), 1) if unit.fixed else 1
        years = [unit.build_year - 1, *rows["year"].tolist()]
        views.append(
            [
                {"x": years, "y": [100 * start, *rounded(100 * rows["capacity_at_year_end"])]},
                {"x": [years[0], years[-1]], "y": rounded([100 * rows["end_of_life"].iloc[0]] * 2)},
                *(lines[unit] for lines in replayed.values()),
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
        "xaxis": axis("Years of the project", zeroline=False),
        "yaxis": axis("% of nameplate"),
        "hovermode": "closest",
    }
    note = (
        "The replayed line counts the cycles that the unit really makes." if replayed else "No replay has checked this."
    )
    selectors = {"Unit": [unit_name(plan, unit) for unit in units]}
    return Chart("capacity", "Capacity over the life", traces, layout, note, 340, selectors, views)


def _surface(plan: Plan) -> Iterator[Block]:
    table, unit = plan.tables["strategies"], max(plan.units, key=lambda unit: unit.energy_mwh)
    if len(table) < 2:
        return
    grid = table.pivot_table(index="soc", columns="dod", values="profit_per_mwh_day")
    scale, depth, digits = (
        (DAYS_PER_YEAR, "Cycles in the first year", 3) if plan.counted else (100, "Depth of discharge, %", 5)
    )
    heatmap = {
        "type": "heatmap",
        "x": rounded(scale * grid.columns, digits),
        "y": rounded(100 * grid.index),
        "z": rounded(grid, 3),
        "colorscale": _PROFITS,
        "colorbar": {"thickness": 10, "outlinewidth": 0},
        "xgap": 1,
        "ygap": 1,
        "hoverongaps": False,
        "hovertemplate": "SoC %{y} %, %{x}: %{z}<extra></extra>",
    }
    ring = {"symbol": "circle", "size": 13, "color": "white", "line": {"color": INK, "width": 2.5}}
    depths = sorted({each for each in unit.dod if each}) or [0.0]
    spots = {"x": [scale * each for each in depths], "y": [100 * unit.soc] * len(depths)}
    chosen = line("Chosen", INK, mode="markers", marker=ring, hoverinfo="skip") | spots
    sides = {"x": depth, "y": "Mean state of charge, %"}
    layout: Json = {
        f"{side}axis": axis(title, tickvals=heatmap[side], showgrid=False, zeroline=False)
        for side, title in sides.items()
    }
    note = (
        f"The approximate daily profit of one more MWh{f' in {plan.currency}' * bool(plan.currency)}, net of its "
        "cost, at the final prices"
        f"{', with the same depth in every window that the unit cycles in' * (len(unit.dod) > 1)}. "
        "Blank cells wear out "
        "too soon, or wear no less than a freer strategy. "
    )
    if len(depths) == 1:
        note += (
            "Storage is added until more stops paying, so the ring is near zero unless a limit binds. Another cell "
            "can look better, since the prices would move if it were chosen."
        )
    else:
        own = joined(percent(dod, 0) for dod in unit.dod)
        note += f"The unit's own depths differ by window, and each has a ring: {own}. No one cell is its profit."
    title = f"Profit by strategy: {unit_name(plan, unit)}"
    layout |= {"hovermode": "closest", "showlegend": True}
    yield Chart("strategies", title, [heatmap, chosen], layout, note, 380)
