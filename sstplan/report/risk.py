"""How sure the answer is: its downside, the prices that it rests on, its futures and years, and its proof."""

import math
from collections.abc import Iterator, Sequence

from sstplan.finance.cash_flow import rate_basis
from sstplan.planning.plan import Plan
from sstplan.report.blocks import Block, Chart, Figure, Json, Section, Table, Text, Tone
from sstplan.report.charts import BLUE, RED, bars, ranking, rounded
from sstplan.report.doubts import doubt_blocks, worst_doubt
from sstplan.report.project import new_plants
from sstplan.report.saved import PlanFolder
from sstplan.report.wording import at_most, ceiling, column, counted, money, number, per, percent, rate, short

LOOSE_GAP = 0.01
LEAST_CHANGE = 0.005
"""Prices that end the life within this share of where they began are called constant."""


def is_proposal(plan: Plan) -> bool:
    """Return whether the study allows its fixed units and nothing else."""
    return 0 < sum(unit.fixed for unit in plan.units) == plan.details["search"]["candidates"]


def downside_figure(folder: PlanFolder) -> Figure:
    """Return the lowest NPV of any future, year of the series or doubt; or else the plan's margin."""
    outcomes, doubts, cases = folder.outcomes[0], folder.doubts, list[tuple[float, str]]()
    if len(futures := outcomes["futures"]) > 1:
        worst = outcomes["downside"]
        words = f"in {worst['worst']}, the worst of {len(futures)} futures"
        words += f"; their chance of a loss is {percent(worst['chance_of_loss'], 0)}"
        cases.append((worst["npv"], words + f"; P90 {short(worst['p90_npv'])}" * (worst["p90_npv"] is not None)))
    if years := outcomes["series_years"]:
        worst = min(years, key=lambda each: each["npv"])
        cases.append((worst["npv"], f"if every year were {worst['name']}, the worst of {len(years)}"))
    if doubts:
        npv, words = worst_doubt(doubts)
        cases.append((npv, f"with {words}, the worst of {counted(len(doubts['cases']), 'doubt')} tried singly"))
    if not cases:
        return _margin_figure(folder)
    (npv, words), *others = sorted(cases)
    detail = ". ".join([f"NPV {words}", *(f"{short(value)} {where}" for value, where in others)])
    return Figure("downside", "Downside", short(npv), folder.plan.currency, detail, "bad" if npv < 0 else "")


def _margin_figure(folder: PlanFolder) -> Figure:
    """Return by how much the savings of every year can fall before the NPV is zero."""
    finance, cash = folder.project or folder.finance, folder.leading("project_" * bool(folder.project) + "cash_flow")[0]
    assert cash is not None
    discount = (1 + (finance.get("nominal_discount_rate") or finance["discount_rate"])) ** -cash["year"].astype(float)
    worth, untried = (
        (1 - finance.get("tax_rate", 0.0)) * float(cash["savings"] @ discount),
        "Other prices were not tried",
    )
    if not 0 < finance["npv"] < worth:
        return Figure("downside", "Downside", "Not assessed", "", untried, "caution")
    margin, gains = percent(math.floor(100 * finance["npv"] / worth + 1e-9) / 100, 0), folder.gains.lower()
    detail = f"It makes a loss if the yearly {gains} turn{'s' * folder.merchant} out lower by more than that. {untried}"
    return Figure("downside", "Downside", f"{margin} margin", "", detail, "caution")


def price_figure(plan: Plan) -> Iterator[Figure]:
    if not (prices := plan.details.get("prices")):
        return
    life, years = plan.inputs["study"]["storage"]["life_years"], prices["years"]
    period = f"{years[0]} to {years[-1]}" if len(years) > 1 else years[0] if years else counted(prices["days"], "day")
    value = {"series": f"As in {period}", "tariff": "The study's tariff", "generators": "Generators' costs"}[
        prices["source"]
    ]
    parts = []
    if "mean_per_mwh" in prices:
        spread = f", with a daily spread of {number(prices['daily_spread_per_mwh'])}" * (
            prices["daily_spread_per_mwh"] > 0
        )
        charges = ", and demand charges" * prices["demand_charges"]
        parts.append(f"a mean of {money(prices['mean_per_mwh'], plan.currency)} per MWh{spread}{charges}")
    parts.append(_course(prices["last_year_factor"], life))
    if (reserves := prices["reserves_last_year_factor"]) is not None:
        parts.append(f"reserves {_course(reserves, life)}")
    detail = "; ".join(parts) + ", as expected over the futures" * (len(plan.details["futures"]) > max(len(years), 1))
    yield Figure("prices", "Prices assumed", value, "", detail[0].upper() + detail[1:])


def _course(factor: float, years: int) -> str:
    if abs(factor - 1) < LEAST_CHANGE:
        return f"the same in year {years}, in real terms" if years > 1 else "for one year"
    return f"{percent(abs(factor - 1), 0)} {'higher' if factor > 1 else 'lower'} by year {years}, in real terms"


def risk_section(folder: PlanFolder) -> Section | None:
    plan, (outcomes, how), blocks = folder.plan, folder.outcomes, list[Block]()
    if plan.units or new_plants(plan):
        blocks += [*_futures(plan, outcomes, how), *_series_years(plan, outcomes, how)]
        blocks += doubt_blocks(folder.doubts, plan.currency) if folder.doubts else ()
    blocks += [_proof(plan)] if plan.details["search"]["candidates"] else []
    return Section("risk", "How sure the answer is", blocks) if blocks else None


def _futures(plan: Plan, outcomes: Json, how: str) -> Iterator[Block]:
    if len(futures := outcomes["futures"]) < 2:
        return
    worst, verdict = outcomes["downside"], "It pays in every one."
    if worst["chance_of_loss"]:
        losing = sum(each["npv"] < 0 for each in futures)
        verdict = (
            f"It loses money in {losing} of them, with a probability of {percent(worst['chance_of_loss'], 0)} in all."
        )
    if worst["p90_npv"] is not None:
        verdict += f" Nine times in ten, the NPV is above {money(worst['p90_npv'], plan.currency)} (P90)."
    study = plan.inputs["study"]
    if study["profiles"].get("years_as_futures") or any("year" in each for each in study["futures"]):
        verdict += " A future repeats its one year for the whole life. A real life mixes years, and so varies less."
    yield Text(f"One plan serves {counted(len(futures), 'future')}, weighted by their probabilities. {verdict}")
    chances = [rate(each["probability"]) for each in futures]
    yield from _outcomes(plan, outcomes, "futures", f"in each future, as {how}", ("Future", "Probability"), chances)


def _series_years(plan: Plan, outcomes: Json, how: str) -> Iterator[Block]:
    if years := outcomes["series_years"]:
        yield Text(
            f"The series has {len(years)} whole years, and the figures above blend all its days. Here is what the same "
            "plan returns if every year of its life is like one of them."
        )
        days = [str(each["days"]) for each in years]
        yield from _outcomes(plan, outcomes, "series_years", f"by year of the series, as {how}", ("Year", "Days"), days)


def _outcomes(
    plan: Plan, outcomes: Json, key: str, where: str, headers: tuple[str, str], second: Sequence[str]
) -> Iterator[Block]:
    """Yield a chart and a table of the futures or of the years. `second` is the column that follows their names."""
    rows, name = outcomes[key], key.replace("_", "-")
    values = [each["npv"] for each in rows]
    shades = [RED if value < 0 else BLUE for value in values]
    trace = bars("NPV", shades, x=rounded(values), y=list(range(len(values))), orientation="h", hoverinfo="x")
    layout = ranking((each["name"] for each in rows), per("Net present value", plan.currency))
    whose = "The whole project's" if outcomes["whole_project"] else "The plan's"
    yield Chart(name, f"{whose} value {where}", [trace], layout, height=90 + min(36 * len(values), 540))
    cells = [
        (each["name"], cell, short(each.get("first_year_savings")), benefit, short(each["npv"]), percent(each["irr"]))
        for each, cell, benefit in zip(rows, second, column(each["benefit"] for each in rows), strict=True)
    ]
    figures = (
        per("From storage in year 1", plan.currency),
        "Its net benefit a day",
        "The project's NPV" if outcomes["whole_project"] else "NPV",
        f"IRR, {rate_basis(plan.details['finance'])}",
    )
    yield Table(name, f"{headers[0]}s in figures", (*headers, *figures), cells)


def _proof(plan: Plan) -> Text:
    """Return how far the plan may be from the best one."""
    if is_proposal(plan) and plan.status == "optimal":  # Its own gap covers only how the fixed units are run.
        if not (optimum := plan.details.get("optimum")):
            return Text("Distance from optimal: not compared. No other sites or sizes were tried.", "caution")
        shortfall = max(optimum["forgone_per_day"], 0)
        text = f"Distance from optimal: {money(shortfall, plan.currency)} a day short of the best free choice found."
        return Text(text, "caution" if shortfall else "")
    if plan.status != "optimal" or not math.isfinite(plan.gap):
        room = money(ceiling(plan.cost - plan.lower_bound), plan.currency)
        return Text(f"Distance from optimal: not proven. Another plan may save up to {room} a day more.", "bad")
    distance = f"at most {at_most(plan.gap)} of the net benefit" if plan.gap else "none"
    tone: Tone = "caution" if plan.gap > LOOSE_GAP else ""
    return Text(f"Distance from optimal: {distance}. That is proven in the planning model only.", tone)
