"""Where the money comes from: income by source and year, and the monthly bill."""

from collections.abc import Iterator

from sstplan.report.blocks import Block, Chart, Table
from sstplan.report.charts import BLUE, GREY, SERIES, axis, bars, named_axis, panels, rounded
from sstplan.report.saved import PlanFolder
from sstplan.report.wording import decimals_for, fixed, per

_PARTS = {
    "market": "Energy bought, less sold",
    "losses": "Network losses",
    "investment": "Storage investment",
    "energy": "Energy",
    "capacity": "Capacity payment",
    "plants": "New plants, with their upkeep",
    "billing": "Tiers, minimum bills and lapsed credits",
}


def part_name(part: str) -> str:
    return _PARTS.get(
        part, part[:1].upper() + (part[1:] if part.startswith("reserve ") else part[1:].replace("_", " "))
    )


def income_chart(folder: PlanFolder) -> Iterator[Block]:
    table, how = folder.leading("income")
    if table is None:
        return
    by_source = table.pivot_table(index="year", columns="source", values="income", sort=False)
    by_source = by_source.loc[:, by_source.abs().max() > 1e-5 * by_source.abs().to_numpy().max()]
    size, word = (1e6, "million") if by_source.sum(axis=1).abs().max() >= 2e6 else (1, "")
    traces = [
        bars(part_name(source), SERIES[at % len(SERIES)], x=values.index.tolist(), y=rounded(values / size))
        for at, (source, values) in enumerate(by_source.items())
    ]
    what, money = folder.gains, f"{word} {folder.plan.currency}".strip()
    layout = {
        "xaxis": axis("Year", dtick=1 + len(by_source) // 16),
        "yaxis": axis(per(what, money)),
        "barmode": "relative",
        "showlegend": True,
    }
    yield Chart(
        "income",
        f"{what} by source, as {how}",
        traces,
        layout,
        "Energy is net of charging. Money is real, and neither maintenance nor tax is taken off.",
        300,
    )


def bill_blocks(folder: PlanFolder) -> Iterator[Block]:
    table, how = folder.leading("bills")
    metered = len(folder.plan.tables["buses"]) == 1 and not folder.merchant
    if table is None or not (metered or table["baseline_demand_charges"].any() or table["demand_charges"].any()):
        return
    first = table[(table["future"] == table["future"].iloc[0]) & (table["year"] == 1)]
    at, currency = list(range(len(first))), folder.plan.currency
    traces = [
        bars(name, colour, x=at, y=rounded(first[prefix + key]), yaxis=panel, showlegend=panel == "y", offsetgroup=name)
        for key, panel in (("bill", "y"), ("peak_mw", "y2"))
        for name, colour, prefix in (("Without storage", GREY, "baseline_"), ("With the plan", BLUE, ""))
    ]
    layout = panels(axis(per("Bill", currency)), axis("Peak import, MW")) | {
        "xaxis": named_axis(first["month"], anchor="y2")
    }
    yield Chart("bills", f"The first year's bills, as {how}", traces, layout, "Fixed charges are left out.", 400)
    money, power = decimals_for(first["baseline_bill"], 4), decimals_for(first["baseline_peak_mw"], 3)
    keys = [
        (prefix + key, digits)
        for key, digits in (("bill", money), ("demand_charges", money), ("peak_mw", power))
        for prefix in ("baseline_", "")
    ]
    headers = ("Month", "Bill without", "with", "Demand charges without", "with", "Peak MW without", "with")
    rows = [(row["month"], *(fixed(row[key], digits) for key, digits in keys)) for row in first.to_dict("records")]
    yield Table("bills", per("Those bills in figures", currency), headers, rows, folded=True)
