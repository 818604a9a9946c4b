"""The costs, the cash flow and the worth of limits."""

from collections.abc import Iterator

from sstplan.finance.cash_flow import is_financed, rate_basis
from sstplan.planning.plan import Plan
from sstplan.report.blocks import Block, Chart, Json, Section, Table
from sstplan.report.charts import AMBER, BLUE, GREEN, GREY, INK, RED, axis, bars, line, ranking, rounded
from sstplan.report.income import bill_blocks, income_chart, part_name
from sstplan.report.project import describe_discounting, returns_table
from sstplan.report.saved import PlanFolder
from sstplan.report.wording import column, decimals_for, fixed, money, number, per, percent

_LIMITS = {
    "budget": "The cap on capital",
    "max_sites": "The number of sites",
    "max_energy_mwh": "The cap on energy",
    "max_power_mw": "The cap on power",
    "max_bus_energy_mwh": "The cap on energy",
    "max_bus_power_mw": "The cap on power",
}
_FINANCING = {
    "grant": "Grant",
    "tax_credit": "Tax credit",
    "residual_value": "Residual value",
    "borrowed": "Borrowed",
    "interest": "Interest",
    "repaid": "Repaid",
    "tax": "Tax",
}


def money_section(folder: PlanFolder) -> Section:
    plan = folder.plan
    earned = [*returns_table(folder), *(_cash_flow(folder, "project_") if folder.project else ())]
    earned += [*income_chart(folder), *_cash_flow(folder), *bill_blocks(folder)] if plan.units else []
    title = "Costs" if not plan.units else "Income and cash flow" if folder.merchant else "Savings and cash flow"
    return Section("money", title, [*earned, *_costs(folder), *_upgrades(plan), *_drivers(plan), *_limits(plan)])


def _drivers(plan: Plan) -> Iterator[Block]:
    if drivers := plan.details.get("drivers"):
        rows = [
            (f"{each['technology']} at bus {each['bus']}", each["constraint"], fixed(each["income_per_day"]))
            for each in sorted(drivers, key=lambda each: -each["income_per_day"])
        ]
        headers = ("Unit", "Limit", per("Income from it", plan.currency, "a day"))
        yield Table("drivers", "The network's limits that pay each site, as planned", headers, rows, text_columns=2)


def _upgrades(plan: Plan) -> Iterator[Block]:
    if upgrades := plan.details.get("upgrades"):
        rows = [
            (each["branch"], number(each["cost_per_kw"]), *column([each["baseline_mw"], each["mw"]], 3))
            for each in upgrades
        ]
        yield Table(
            "upgrades",
            "Upgrades of branches",
            ("Branch", per("Cost", plan.currency, "per kW"), "MW without storage", "MW with the plan"),
            rows,
        )
    if ways := plan.details.get("storage_or_upgrades"):
        rows = [
            (
                each["label"],
                number(each["energy_mwh"]),
                number(each["upgrades_mw"]),
                fixed(each["cost"]),
                fixed(each["saving"]),
            )
            for each in ways
        ]
        headers = (
            "Allowed",
            "Storage, MWh",
            "Upgrades, MW",
            per("Cost", plan.currency, "a day"),
            "Saving against neither",
        )
        yield Table("storage-or-upgrades", "A battery or a stronger line, as planned", headers, rows)


def _costs(folder: PlanFolder) -> Iterator[Block]:
    plan, how = folder.plan, "replayed" if folder.checked else "planned"
    before, after = (
        (folder.checked.facts["baseline_costs"], folder.checked.facts["costs"])
        if folder.checked
        else (plan.details["baseline_costs"], plan.costs)
    )
    totals = sum(before.values()), sum(after.values())
    decimals = decimals_for([totals[0] - totals[1] if plan.units else totals[1], 1e-4 * totals[1]], 4)
    names = {"market": "Energy sold, less bought"} if folder.merchant and plan.units else {}
    pairs = {names.get(part) or part_name(part): (before.get(part, 0.0), cost) for part, cost in after.items()}
    pairs = {name: pair for name, pair in pairs.items() if any(round(each, decimals) for each in pair)}
    if not plan.units:
        rows = [(name, fixed(cost, decimals)) for name, (_, cost) in [*pairs.items(), ("Total", totals)]]
        title = per("Cost of the average day", plan.currency)
        yield Table("costs", title, ("Part", "Without storage"), rows, total=True)
        return
    pairs = dict(sorted(pairs.items(), key=lambda item: item[1][1] > item[1][0]))  # Gains first.
    lines, gain = [*pairs.items(), ("Total", totals)], "Income" if folder.merchant else "Saving"
    shown = slice(2 if folder.merchant and not round(totals[0], decimals) else 0, None)
    yield Table(
        "costs",
        per(f"The average day, as {how}", plan.currency),
        ("Part", *("Cost without storage", "With the plan", gain)[shown]),
        [(name, *(fixed(each, decimals) for each in [old, new, old - new][shown])) for name, (old, new) in lines],
        note="Investments are spread over the life, with interest at the discount rate. Figures are real and rounded"
        + ", and are what each part costs the owner after tax and debt." * is_financed(folder.finance)
        + "." * (not is_financed(folder.finance)),
        total=True,
    )
    savings = [old - new for _, (old, new) in lines]
    steps = {
        "type": "waterfall",
        "orientation": "h",
        "x": rounded(savings, 7),
        "y": list(range(len(lines))),
        "measure": ["relative"] * len(pairs) + ["total"],
        "hovertext": [fixed(each, decimals) for each in savings],
        "hoverinfo": "text",
        "connector": {"line": {"color": GREY, "width": 1}},
        **{
            kind: {"marker": {"color": shade}}
            for kind, shade in (("increasing", GREEN), ("decreasing", RED), ("totals", INK))
        },
    }
    layout = ranking([*pairs, "Net benefit"], per(gain, plan.currency, "a day"))
    yield Chart("costs", f"From {folder.gains.lower()} to net benefit", [steps], layout, height=90 + 36 * len(lines))


def _cash_flow(folder: PlanFolder, prefix: str = "") -> Iterator[Block]:
    """Yield the cash flow of what storage adds, or with the prefix "project_" that of the whole project."""
    plan, (cash, how) = folder.plan, folder.leading(f"{prefix}cash_flow")
    assert cash is not None
    finance = folder.project if prefix else folder.finance if how == "replayed" else plan.details["finance"]
    assert finance is not None
    name = prefix.replace("_", "-") + "cash-flow"
    title = "The whole project's cash flow" if prefix else "The storage's cash flow" if folder.project else "Cash flow"
    size, word = (1e6, "million") if cash["cumulative"].abs().max() >= 2e6 else (1, "")
    years = cash["year"].tolist()
    traces = [
        bars("Net cash of the year", BLUE, x=years, y=rounded(cash["net"] / size)),
        line("Cumulative", INK, x=years, y=rounded(cash["cumulative"] / size)),
    ]
    if finance["discount_rate"]:
        traces.append(
            line(
                f"Cumulative, {describe_discounting(finance)}",
                AMBER,
                x=years,
                y=rounded(cash["cumulative_discounted"] / size),
            )
        )
    layout = {
        "xaxis": axis("Year", dtick=1 + len(years) // 16),
        "yaxis": axis(per("Cash", f"{word} {plan.currency}".strip())),
    }
    note = "Capital is paid as a unit's first year begins, and each year's cash arrives at its end."
    note += f" Money is {rate_basis(finance)}{', after tax and debt' * is_financed(finance)}."
    if finance["irr"] is not None:
        note += f" The internal rate of return is {percent(finance['irr'])}, {rate_basis(finance)}."
    if finance.get("levelised_cost_per_mwh") is not None:
        cost = money(finance["levelised_cost_per_mwh"], plan.currency)
        note += f" Each MWh discharged costs {cost}, with its charging, in real money before tax."
    yield Chart(name, f"{title}, as {how}", traces, layout, note)
    headers = {"capital": "Capital", "savings": folder.gains, "maintenance": "Maintenance"}
    headers |= {key: header for key, header in _FINANCING.items() if key in cash and cash[key].any()}
    headers |= {"net": "Net", "cumulative": "Cumulative", "cumulative_discounted": "Cumulative, discounted"}
    keys, decimals = list(headers), decimals_for(cash["net"], 5)
    yield Table(
        name,
        per(f"{title} by year", plan.currency),
        ("Year", *headers.values()),
        [(row["year"], *(fixed(row[key], decimals) for key in keys)) for row in cash.to_dict("records")],
        folded=True,
    )


def _limit_row(plan: Plan, worth: Json) -> tuple[str, str, str]:
    key = worth["limit"]
    name = f"{_LIMITS[key]} ({key})" if key in _LIMITS else key
    name += "" if worth["bus"] is None else f" at bus {worth['bus']}"
    size, step = (1000, money(1000, plan.currency)) if key == "budget" else (1, f"one {worth['unit']}")
    return name, step, "at least " * (key == "max_sites") + number(size * worth["saving_per_day"])


def _limits(plan: Plan) -> Iterator[Block]:
    if limits := plan.details["limits"]:
        yield Table(
            "limits",
            "Limits that hold the plan back",
            ("Limit", "Relaxed by", per("Saves", plan.currency, "a day")),
            [_limit_row(plan, each) for each in limits],
            text_columns=2,
            note="These are rates for a small change, with the plan's sites and strategies kept.",
        )
