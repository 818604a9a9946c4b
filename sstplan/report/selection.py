"""Which technology won, and why the others lost."""

import math
from collections.abc import Iterator
from typing import Any

from sstplan.assessment.alternatives.outcome import outcome
from sstplan.planning.plan import Plan
from sstplan.report.blocks import Block, Chart, Json, Section, Table, Text
from sstplan.report.charts import BLUE, GREY, INK, PALE, bars, colours, ranking, rounded
from sstplan.report.wording import BLANK, at_most, column, fixed, joined, money, number, per, percent, short

STATUSES = {
    "optimal": "Proven",
    "time_limit": "Stopped by the time limit",
    "interrupted": "Interrupted",
    "stalled": "Stalled",
    "failed": "Failed",
    "not_run": "Not run",
}
_REASONS = {
    "cost": "Lost on cost",
    "fade": "Lost on fade: it loses capacity faster",
    "end of life": "Lost on end of life: it must retire with more capacity left",
    "efficiency": "Lost on efficiency",
}


def selection_section(plan: Plan) -> Section | None:
    rows = plan.details["selection"]
    if not rows or (len(rows) == 1 and plan.units):
        return None
    return Section(
        "selection", "Technology selection", [*_break_even(plan, rows), *_handicaps(plan, rows), *_alone(plan)]
    )


def _verdict(plan: Plan, row: Json) -> str:
    cost, gains = row["break_even_cost_per_kwh"], row["gains_per_mwh_day"]
    if row["energy_mwh"]:
        given = all(unit.fixed for unit in plan.units if unit.technology == row["technology"])
        return f"{'Fixed by the study' if given else 'Chosen'}: {number(row['energy_mwh'])} MWh"
    if row["reason"] == "limits or gap":
        return "A small unit might pay: the study's limits or the search's gap keep it out"
    if row["reason"] == "end of life" and not gains:
        return "Left out: no way of cycling it lasts the service life"
    if cost is None:
        return "Not chosen; the reason was not worked out"
    if row["reason"] and gains[row["reason"]] > 0:
        return _REASONS.get(row["reason"], f"Lost on {row['reason']}")
    return "Not worth adding at its cost" if plan.units else "Does not pay at its cost"


def _break_even(plan: Plan, rows: list[Json]) -> Iterator[Block]:
    rows = sorted(rows, key=lambda row: (-row["energy_mwh"], -_nearness(row)))
    priced = [row for row in rows if row["break_even_cost_per_kwh"] is not None]
    several = len(plan.tables["buses"]) > 1
    if chosen := [row["technology"] for row in rows if row["energy_mwh"]]:
        opening = f"The plan uses {joined(chosen)}."
    else:
        opening = "The plan uses no storage."
    yield Text(f"{opening} {nearest_candidate(plan)}".strip())
    if plan.status in ("time_limit", "interrupted") and not priced:
        yield Text("The search stopped early, so no break-even costs were worked out.", "muted")
    yield Table(
        "selection",
        "Each technology at the final prices",
        (
            "Technology",
            "Outcome",
            per("Energy cost", plan.currency, "per kWh"),
            "Break-even cost",
            "Cut needed",
            *["Best bus"] * several,
        ),
        [
            (
                row["technology"],
                _verdict(plan, row),
                f"{row['energy_cost_per_kwh']:,.6g}",
                *_entry(row),
                *[_bus(row)] * several,
            )
            for row in rows
        ],
        text_columns=2,
        note=(
            "Above its break-even energy cost, even a small unit at its best bus would not improve this plan. Its "
            "power cost is kept as it is." + " Replacing the chosen storage may take a larger cut." * bool(plan.units)
        )
        * bool(priced),
    )
    if priced:
        at = list(range(len(priced)))
        even = [max(row["break_even_cost_per_kwh"], 0) for row in priced]
        traces = [
            bars("Cost in the study", PALE, x=[row["energy_cost_per_kwh"] for row in priced]),
            bars("Break-even cost", BLUE, x=rounded(even, 4)),
        ]
        layout = ranking((row["technology"] for row in priced), per("Energy cost", plan.currency, "per kWh"))
        shown = {"y": at, "orientation": "h", "hoverinfo": "x+name"}
        traces = [trace | shown for trace in traces]
        yield Chart("break-even", "Cost against break-even cost", traces, layout, height=100 + 48 * len(at))


def _nearness(row: Json) -> float:
    cost = row["break_even_cost_per_kwh"]
    return -math.inf if cost is None else float(cost / row["energy_cost_per_kwh"])


def _cut(row: Json) -> str:
    """Rounded down, since it is the least that could do."""
    return percent(math.floor(1000 * (1 - _nearness(row))) / 1000)


def nearest_candidate(plan: Plan) -> str:
    """A sentence on the unused technology that is nearest to paying, if that is known."""
    row = max(plan.details["selection"], key=_nearness, default=None)
    if row is None or row["break_even_cost_per_kwh"] is None:
        return ""
    opening = f"The nearest {'rival' if plan.units else 'candidate'} is {row['technology']}"
    if _nearness(row) >= 1:
        return f"{opening}. A small unit of it might pay, but the study's limits, site costs or the gap keep it out."
    if _nearness(row) <= 0:
        return f"{opening}, which would not be built even if its energy capacity were free."
    return (
        f"{opening}. Its energy cost would have to fall by at least {_cut(row)}, to "
        f"{money(row['break_even_cost_per_kwh'], plan.currency)} per kWh, before a first unit is worth building."
    )


def _entry(row: Json) -> tuple[str, str]:
    cost = row["break_even_cost_per_kwh"]
    if cost is None:
        return BLANK, BLANK
    if cost <= 0:
        return "none", "not even free"
    return number(cost), _cut(row) if _nearness(row) < 1 else "none"


def _bus(row: Json) -> Any:
    return BLANK if row["bus"] is None else row["bus"]


def _handicaps(plan: Plan, rows: list[Json]) -> Iterator[Block]:
    losers = sorted((row for row in rows if row["gains_per_mwh_day"]), key=lambda row: -_nearness(row))
    if losers:
        winner = max(plan.units, key=lambda unit: unit.energy_mwh).technology
        yield Table(
            "handicaps",
            f"What each would gain from one property of {winner}",
            ("Technology", *(reason.capitalize() for reason in _REASONS)),
            [
                (row["technology"], *(fixed(row["gains_per_mwh_day"].get(each), 1) for each in _REASONS))
                for row in losers
            ],
            note=f"{per('Approximate daily profit', plan.currency, 'per MWh built')}. The largest gain is named as the "
            f"reason it lost. A negative figure means that it is better than {winner} in that respect.",
        )


def _alone(plan: Plan) -> Iterator[Block]:
    alone = plan.details.get("each_technology")
    if not alone:
        if len(plan.details["selection"]) > 1 and not all(unit.fixed for unit in plan.units):
            yield Text(
                "The best plan with each technology alone was not sought; `sstplan plan --each-technology` adds it.",
                "muted",
            )
        return
    solved = sorted((row for row in alone if "benefit" in row), key=lambda row: -row["benefit"])
    rows, palette = [outcome(plan), *solved], colours(plan.details["technologies"])
    names = ["Best mix (this plan)", *(f"{row['technology']} alone" for row in solved)]
    benefits = [row["benefit"] for row in rows]
    shades = [INK, *(palette.get(row["technology"], GREY) for row in solved)]
    trace = bars("Net benefit", shades, x=rounded(benefits), y=list(range(len(rows))), orientation="h", hoverinfo="x")
    layout = ranking(names, per("Net benefit", plan.currency, "a day"))
    yield Chart(
        "each-technology", "The best plan with each technology alone", [trace], layout, height=90 + 36 * len(rows)
    )
    cells = zip(names, rows, column(row["energy_mwh"] for row in rows), column(benefits), strict=True)
    yield Table(
        "each-technology",
        "Each technology alone, in figures",
        ("Plan", "Search", "New MWh", "Sites", per("Capital", plan.currency), "NPV", "Benefit a day", "Gap"),
        [
            (
                name,
                STATUSES[row["status"]],
                energy,
                row["sites"],
                short(row["capital_cost"]),
                short(row["npv"]),
                benefit,
                at_most(row["gap"]),
            )
            for name, row, energy, benefit in cells
        ],
        text_columns=2,
        note="These are figures of the planning model, with this plan's cycle windows. Differences within the gaps "
        "mean nothing, so a technology alone can come out slightly ahead of the mix.",
    )
    for row in alone:
        if "benefit" not in row:
            yield Text(
                f"{row['technology']} alone: {STATUSES[row['status']].lower()}. {row.get('error', '')}", "caution"
            )
