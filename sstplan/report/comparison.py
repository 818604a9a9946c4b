"""The approaches to ageing, judged by one replay."""

from collections.abc import Collection

from sstplan.report.blocks import Block, Chart, Json, Section, Table, Text
from sstplan.report.charts import AMBER, BLUE, bars, ranking, rounded
from sstplan.report.replay import retirement
from sstplan.report.saved import Saved
from sstplan.report.wording import BLANK, column, joined, money, number, per, short


def comparison_section(saved: Saved, warned: Collection[str]) -> Section:
    """`warned` holds the warnings that the page has already."""
    approaches, currency = saved.facts["approaches"], saved.facts["currency"]
    placed = {"y": list(range(len(approaches))), "orientation": "h", "hoverinfo": "x+name"}
    traces = [
        bars(name, colour, x=rounded([each[key] for each in approaches]), **placed)
        for name, colour, key in (
            ("Promised by its own model", BLUE, "planned_benefit"),
            ("Replayed", AMBER, "benefit"),
        )
    ]
    layout = ranking((each["label"] for each in approaches), per("Net benefit", currency, "a day"))
    benefits = (column(each[key] for each in approaches) for key in ("planned_benefit", "benefit"))
    rows = [
        (each["label"] + " (not proven)" * (each["status"] != "optimal"), *_units(each), *both, short(each["npv"]))
        for each, *both in zip(approaches, *benefits, strict=True)
    ]
    headers = ("Approach", "Builds", "Life", "Promised a day", "Replayed a day", per("Replayed NPV", currency))
    best = max(reversed(approaches), key=lambda each: each["benefit"])
    verdict = f"The highest replayed benefit is {money(best['benefit'], currency)} a day: {best['label']}."
    if any(unit["retired_on_day"] is not None for unit in best["units"]):
        verdict += " Its storage does not last the service life."
    note = (
        "Each is a search of its own, so the study's own approach can differ from this report's plan within their gaps."
    )
    blocks: list[Block] = [
        Text(
            "The study was planned in ways that count ageing ever more fully, and each plan was judged by the "
            "same replay. The distance between a promise and its replay is what that simplification hides."
        ),
        Text(verdict),
        Chart("comparison", "Promised and replayed", traces, layout, height=100 + 48 * len(approaches)),
        Table("comparison", "The plans", headers, rows, text_columns=3, note=note),
        *(Text(warning, "caution") for warning in saved.facts["warnings"] if warning not in warned),
    ]
    return Section("comparison", "Ways to count ageing", blocks)


def _units(approach: Json) -> tuple[str, str]:
    if not (units := approach["units"]):
        return "Nothing", BLANK
    technologies = joined(dict.fromkeys(unit["technology"] for unit in units))
    first = min((unit["retired_on_day"] for unit in units if unit["retired_on_day"] is not None), default=None)
    return f"{number(sum(unit['energy_mwh'] for unit in units))} MWh of {technologies}", retirement(first)
