"""The plan under the usual doubts: their words, the tornado chart and each one's break-even."""

from collections.abc import Iterator, Mapping
from typing import Any

from sstplan.report.blocks import Block, Chart, Json, Table, Text
from sstplan.report.charts import GREEN, INK, RED, bars, label, ranking, rounded
from sstplan.report.wording import money, per, percent, short

Facts = Mapping[str, Any]

_NAMES = {
    "spreads": "Price spreads",
    "energy_prices": "Energy prices",
    "demand_charges": "Demand charges",
    "reserve_prices": "Reserve prices",
    "capital_cost": "Capital cost",
    "ageing": "Ageing",
    "availability": "Availability",
    "forecast": "Forecast",
}


def describe_doubt(case: Facts) -> str:
    return _NAMES.get(case["doubt"], str(case["doubt"]))


def describe_forecast(error: float, recent_days: int, published_prices: bool = False) -> str:
    """Return a forecast in words, such as "by the mean of 14 days"."""
    if not error:
        return "without error"
    method = "yesterday" if recent_days == 1 else f"the mean of {recent_days} days"
    method += " but for published prices" * published_prices
    return f"by {method}" if error == 1 else f"at {percent(error, 0)} of the error of {method}"


def describe_value(case: Facts, value: float, doubts: Facts) -> str:
    """Return a value of a doubt in words, such as "25 % lower"."""
    if case["doubt"] == "forecast":
        return describe_forecast(value, doubts["forecast_days"], doubts.get("published_prices", False))
    if value in (0, 1):
        return "as studied" if value else "at zero"
    words = ("slower", "faster") if case["doubt"] == "ageing" else ("lower", "higher")
    return f"{percent(abs(value - 1), 0)} {words[value > 1]}"


def describe_break_even(case: Facts, doubts: Facts) -> str:
    if case["break_even"] is not None:
        return describe_value(case, case["break_even"], doubts)
    pays, loses = (
        case[key] is not None and f"with {describe_doubt(case).lower()} {describe_value(case, case[key], doubts)}"
        for key in ("pays_at", "loses_at")
    )
    if pays and loses:
        return f"it pays {pays}, and loses {loses}"
    return f"none found: it pays even {pays}" if pays else f"none found: it loses even {loses}"


def worst_doubt(doubts: Facts) -> tuple[float, str]:
    """Return the lowest NPV that any one doubt gives, and that doubt in words."""
    case = doubts["cases"][0]
    side = min(("adverse", "favourable"), key=lambda each: case[f"{each}_npv"])
    return case[f"{side}_npv"], f"{describe_doubt(case).lower()} {describe_value(case, case[side], doubts)}"


def doubt_blocks(doubts: Facts, currency: str) -> Iterator[Block]:
    cases, npv = doubts["cases"], doubts["npv"]
    whose = "the whole project's NPV" if doubts["of"] == "project" else "the NPV"
    yield Text(
        f"The same plan was replayed with one thing changed at a time. Each bar shows where that takes {whose} of "
        f"{money(npv, currency)}. Doubts that come true together can cost more than any one."
    )
    size, word = (1e6, "million") if max(abs(each["favourable_npv"]) for each in cases) >= 2e6 else (1, "")
    traces = [
        bars(
            name,
            shade,
            x=rounded([(each[f"{side}_npv"] - npv) / size for each in cases], 7),
            y=list(range(len(cases))),
            base=npv / size,
            orientation="h",
            text=[
                label(describe_value(each, each[side], doubts)) * (each[side] != each["as_studied"]) for each in cases
            ],
            textposition="auto",
            cliponaxis=False,
            hovertext=[label(money(each[f"{side}_npv"], currency)) for each in cases],
            hoverinfo="text",
        )
        for name, side, shade in (("Adverse", "adverse", RED), ("Favourable", "favourable", GREEN))
    ]
    measure = per("Net present value", f"{word} {currency}".strip())
    layout = ranking(map(describe_doubt, cases), measure, barmode="overlay", shapes=[_upright(npv / size)])
    yield Chart("doubts", "What each doubt does to the plan's value", traces, layout, height=120 + 40 * len(cases))
    rows = [
        (
            describe_doubt(each),
            *(
                f"{short(each[f'{side}_npv'])}, {describe_value(each, each[side], doubts)}"
                for side in ("adverse", "favourable")
            ),
            describe_break_even(each, doubts),
        )
        for each in cases
    ]
    headers = ("Doubt", per("NPV if adverse", currency), "If favourable", "Break-even")
    yield Table("doubts", "Where each doubt breaks even", headers, rows, 4, "At its break-even, the NPV is zero.")


def _upright(x: float) -> Json:
    return {"type": "line", "x0": x, "x1": x, "yref": "paper", "y0": 0, "y1": 1, "line": {"color": INK, "width": 1.5}}
