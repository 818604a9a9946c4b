"""The report of a dispatch."""

from collections.abc import Iterator

import pandas as pd

from sstplan.report.blocks import Block, Chart, Figure, Json, Page, Section, Table, Text, Tone
from sstplan.report.charts import AMBER, BLUE, bars, ranking, rounded
from sstplan.report.dispatch_charts import schedule_charts
from sstplan.report.inputs import recorded_inputs
from sstplan.report.money import part_name
from sstplan.report.saved import Saved
from sstplan.report.wording import ceiling, column, counted, fixed, money, number, per, percent, short

_OPTIMA: dict[str, tuple[str, str, Tone]] = {
    "global": ("Global", "For this battery model", ""),
    "local": ("Local", "A better schedule may exist", "caution"),
    "unproven": ("Not proven", "The schedule is feasible", "bad"),
    "global_per_window": ("Global per window", "Seeing the whole span at once could cost less", ""),
    "local_per_window": ("Local per window", "A better schedule may exist", "caution"),
    "unproven_per_window": ("Not proven per window", "The schedule is feasible", "bad"),
}


def dispatch_page(saved: Saved) -> Page:
    facts = saved.facts
    tables = {name: saved.table(name) for name in facts["tables"] if name not in ("flows", "generation")}
    currency, benefit, horizon = facts["currency"], facts["benefit"], facts["horizon"]
    hours = horizon["steps"] * horizon["step_minutes"] / 60
    span = f"{hours / 24:,.4g} days" if hours > 72 else f"{hours:.4g} hour" + "s" * (hours != 1)
    subject = "The battery" if len(facts["batteries"]) == 1 else "The storage"
    if benefit is None:
        headline = f"With storage, the cost over {span} is {money(facts['cost'], currency)}"
    else:
        headline = f"{subject} {'gains' if benefit >= 0 else 'loses'} {money(abs(benefit), currency)} over {span}"
    sections = [
        Section("operation", "Schedule", list(schedule_charts(facts, tables))),
        Section("money", "Costs", [_costs(facts)]),
        *(
            [Section("comparison", "Battery models", list(_comparison(facts, tables["comparison"])))]
            if "comparison" in tables
            else []
        ),
        Section("inputs", "Inputs", list(recorded_inputs(facts["inputs"]))),
    ]
    return Page(
        title="Battery dispatch",
        name=facts["name"],
        headline=headline,
        lead=f"Scheduled in {counted(horizon['steps'], 'step')} of {counted(horizon['step_minutes'], 'minute')}. "
        f"Battery model: {facts['model']}.",
        figures=list(_figures(facts, tables.get("comparison"))),
        summary=[_batteries(facts)],
        warnings=[
            *(Text(warning, "bad" if "shed" in warning else "caution") for warning in facts["warnings"]),
            Text(
                "Prices and demand are taken as known in advance. Capital cost and ageing are not counted.", "caution"
            ),
        ],
        sections=sections,
        origin="the saved results of a dispatch",
    )


def _figures(facts: Json, comparison: pd.DataFrame | None) -> Iterator[Figure]:
    currency, gain = facts["currency"], facts["stored_value_gain"]
    yield Figure(
        "cost", "Cost with storage", short(facts["cost"]), currency, "Negative: a net income" * (facts["cost"] < 0)
    )
    if facts["benefit"] is not None:
        yield Figure("baseline", "Cost without storage", short(facts["baseline_cost"]), currency)
        detail = f"Counting {money(gain, currency)} for the change in stored energy" if gain else "Over the whole span"
        yield Figure("benefit", "Benefit", short(facts["benefit"]), currency, detail)
    kind, detail, tone = _OPTIMA[facts["optimum"]]
    room = facts["max_improvement"] or 0
    if room > 1e-6 * abs(facts["cost"]) and facts["optimum"] in ("global", "local", "unproven"):
        detail = f"No schedule is better by more than {money(ceiling(room), currency)}"
    yield Figure("optimum", "Optimum", kind, "", detail, tone)
    if comparison is None:
        yield Figure(
            "delivered", "Check by simulation", "Not run", "", "`sstplan dispatch --compare` runs it", "caution"
        )
        return
    own, measure = comparison[comparison["model"] == facts["model"]].iloc[0], _measure(facts)
    detail = f"On the {own['simulated_on']} model, with {counted(own['violations'], 'step')} short"
    yield Figure(
        "delivered",
        f"Simulated {measure}",
        short(own[f"delivered_{measure}"]),
        currency,
        detail,
        "caution" if own["violations"] else "",
    )


def _measure(facts: Json) -> str:
    return "cost" if facts["benefit"] is None else "benefit"


def _batteries(facts: Json) -> Table:
    keys = ("energy_mwh", "power_mw", "charged_mwh", "discharged_mwh", "lost_mwh", "full_cycles")
    rows = [
        (each["name"] + ("" if each["bus"] is None else f" (bus {each['bus']})"), *(number(each[key]) for key in keys))
        for each in facts["batteries"]
    ]
    headers = ("Battery", "MWh", "MW", "Charged, MWh", "Discharged, MWh", "Lost, MWh", "Full cycles")
    return Table("batteries", "What the storage does", headers, rows)


def _costs(facts: Json) -> Table:
    parts = {part_name(part): value for part, value in facts["costs"].items() if value} | {"Total": facts["cost"]}
    rows = list(zip(parts, column(parts.values(), 5), strict=True))
    return Table("costs", "Cost over the whole span", ("Part", per("Cost", facts["currency"])), rows, total=True)


def _comparison(facts: Json, table: pd.DataFrame) -> Iterator[Block]:
    measure = _measure(facts)
    yield Text(
        "Each model made its own schedule. Every schedule was then simulated on the most detailed model, "
        f"{table['simulated_on'].iloc[0]}, which shows how much of its promise it keeps."
    )
    placed = {"y": list(range(len(table))), "orientation": "h", "hoverinfo": "x+name"}
    sides = {"promised": BLUE, "delivered": AMBER}
    traces = [
        bars(side.capitalize(), shade, x=rounded(table[f"{side}_{measure}"]), **placed) for side, shade in sides.items()
    ]
    layout = ranking(table["model"], per(measure.capitalize(), facts["currency"]))
    yield Chart("models", "Promised and delivered", traces, layout, height=100 + 48 * len(table))
    values = (column(table[f"{side}_{measure}"]) for side in sides)
    yield Table(
        "models",
        "The models in figures",
        ("Model", "Optimum", f"Promised {measure}", "Delivered", "Steps short", "Largest SoC error", "Seconds"),
        [
            (
                row["model"],
                _OPTIMA[row["optimum"]][0],
                *both,
                row["violations"],
                percent(row["max_soc_error"]),
                fixed(row["seconds"], 1),
            )
            for row, *both in zip(table.to_dict("records"), *values, strict=True)
        ],
        text_columns=2,
        note="A step is short if the simulated battery cannot give or take the power that was scheduled.",
    )
