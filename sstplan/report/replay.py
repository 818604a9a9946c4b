"""Whether the replay confirmed the plan, and the AC check."""

import math
from collections.abc import Iterator

from sstplan.battery.strategy import DAYS_PER_YEAR
from sstplan.finance.cash_flow import rate_basis
from sstplan.planning.plan import Plan
from sstplan.report.blocks import Block, Chart, Figure, Json, Points, Section, Table, Text, Tone
from sstplan.report.charts import AMBER, BLUE, axis, bars, rounded
from sstplan.report.doubts import describe_forecast
from sstplan.report.saved import PlanFolder, Saved
from sstplan.report.wording import BLANK, column, counted, fixed, money, number, per, percent, rate, short

TOLERANCE = 0.05
LEAST_DAYS = 300
LEAST_MWH = 5e-4
MOST_VIOLATIONS_SHOWN = 10


def retirement(day: float | None) -> str:
    return "Lasts" if day is None else f"Retires after {fixed(day / DAYS_PER_YEAR, 2)} years"


def early(unit: Json) -> bool:
    """Whether a replayed unit retires before the plan has it do so."""
    return unit["retired_on_day"] is not None and unit["retired_on_day"] < DAYS_PER_YEAR * (
        unit.get("planned_last_year") or math.inf
    )


def _days(facts: Json) -> str:
    days = counted(facts["run"]["days"], "day")
    each = f" in each of {len(facts['futures'])} futures" * (len(facts["futures"]) > 1)
    return f"over {days} of data{each}" if facts["run"]["mode"] == "calendar" else f"on the study's {days} only"


def tolerance(plan: Plan) -> float:
    return min((plan.details.get("refinement") or {}).get("tolerance", TOLERANCE), TOLERANCE)


def _too_short(facts: Json) -> bool:
    """Return whether a dated series lacks so much of a year that agreeing on it says little of the seasons."""
    return bool(facts["run"]["mode"] == "calendar" and facts["run"]["days"] < LEAST_DAYS)


def _project_falls_short(plan: Plan, facts: Json) -> bool:
    """Return whether the plan overstates what its plants and upgrades are worth without storage.

    That error cancels out of the storage's benefit, but not out of the whole project's NPV.
    """
    if not (plan.details.get("project") and facts.get("project")):
        return False
    planned, replayed = (each["project"]["npv"] - each["finance"]["npv"] for each in (plan.details, facts))
    return bool(planned - replayed > tolerance(plan) * max(abs(replayed), abs(facts["project"]["npv"])) + 1e-6)


def _verdict(plan: Plan, facts: Json) -> tuple[str, Tone]:
    if facts["study_changes"]:
        return "Other inputs", "caution"
    if any(map(early, facts["units"])) or (facts["ac"] or {}).get("worse"):
        return "Not confirmed", "bad"
    if _too_short(facts) or _project_falls_short(plan, facts):
        return "Not confirmed", "bad"
    agrees = abs(plan.benefit - facts["benefit"]) <= tolerance(plan) * abs(facts["benefit"])
    if not agrees and facts["benefit"] < plan.benefit:
        return "Not confirmed", "bad"
    if facts["run"]["days"] < LEAST_DAYS:  # Prepared days stand for a year only on their author's word.
        return "Only wear checked", "caution"
    return "Confirmed" if agrees else "Above plan", "good" if facts["benefit"] > 0 else ""


def refuted(folder: PlanFolder) -> bool:
    facts = folder.replay.facts if folder.replay else None
    return facts is not None and (_verdict(folder.plan, facts)[1] == "bad" or _too_short(facts))


def replay_figure(folder: PlanFolder) -> Figure:
    name = "Check by replay"
    if folder.replay is None and "replay.json" in folder.stale:
        return Figure("replay", name, "Out of date", "", "The saved replay is of another plan", "caution")
    if folder.replay is None:
        return Figure("replay", name, "Not run", "", "Not yet checked against all days and real wear", "caution")
    facts = folder.replay.facts
    verdict, tone = _verdict(folder.plan, facts)
    npv = (folder.plan.details if folder.checked else facts)["finance"]["npv"]
    detail = f"{'Planned' if folder.checked else 'Its'} NPV {money(npv, folder.plan.currency)}; replayed {_days(facts)}"
    detail += ", which is far short of a year" * _too_short(facts)
    if _project_falls_short(folder.plan, facts):
        detail += f"; the whole project's was planned at {short(folder.plan.details['project']['npv'])}"
    detail += "; the AC check finds the network worse off" * bool((facts["ac"] or {}).get("worse"))
    if retired := sum(map(early, facts["units"])):
        detail += f"; {counted(retired, 'unit retires', 'units retire')} early"
    if verdict not in ("Confirmed", "Above plan"):
        return Figure("replay", name, verdict, "", detail, tone)
    whose = "storage's " * bool(folder.project)
    foresight = "an imperfect forecast" if facts.get("forecast") else "perfect forecasts"
    detail = f"The {whose}planned NPV of {short(npv)} holds {_days(facts)}, with real wear and {foresight}. "
    detail += "Prices are not checked"
    return Figure("replay", name, verdict, "on these prices", detail, tone)


def replay_section(folder: PlanFolder) -> Section | None:
    if folder.replay is None or not folder.plan.units:
        return None
    plan, facts = folder.plan, folder.replay.facts
    verdict, tone = _verdict(plan, facts)
    blocks: list[Block] = [
        Text(
            f"The replay runs the plan through every year of its life, {_days(facts)}, and wears the batteries "
            "by what they really do. It confirms a plan if every unit lasts and the net benefits agree within "
            f"{rate(tolerance(plan))}. The series must have at least {LEAST_DAYS} days. It does not check that "
            "the study's prices, demand and costs will come true."
        ),
        Text(
            f"{verdict}: {money(facts['benefit'], plan.currency)} a day replayed, {short(plan.benefit)} planned.", tone
        ),
        *([Points("How its inputs differ from the plan's", facts["study_changes"])] if facts["study_changes"] else []),
        *_forecast(plan, facts),
        _totals(plan, facts),
        _years(folder, folder.replay),
        _units(plan, facts),
        *_futures(plan, facts),
        *_refinement(plan),
    ]
    return Section("replay", "Replay", blocks)


def _forecast(plan: Plan, facts: Json) -> Iterator[Block]:
    if forecast := facts.get("forecast"):
        text = f"Each day was scheduled by itself, seeing {counted(1 + facts['run']['days_ahead'], 'day')}."
        if forecast["error"]:
            how = describe_forecast(forecast["error"], forecast.get("recent_days", 1))
            text += f" The forecast was {how}{', but for published prices' * forecast.get('published_prices', False)}."
        text += f" That costs {money(forecast['cost_per_day'], plan.currency)} a day against perfect foresight"
        kept = forecast.get("share_kept")
        yield Text(text + ("." if kept is None else f", and keeps {percent(kept, 0)} of the earnings."))


def _totals(plan: Plan, facts: Json) -> Table:
    both = plan.details["finance"], facts["finance"]
    rows = [
        (per("Net benefit", plan.currency, "a day"), *column([plan.benefit, facts["benefit"]])),
        (per("Net present value", plan.currency), *(short(each["npv"]) for each in both)),
        (f"Internal rate of return, {rate_basis(both[0])}", *(percent(each["irr"]) for each in both)),
        ("Payback year", *(each["payback_year"] or BLANK for each in both)),
    ]
    for name, key in (("Lost load", "lost_load_mwh_per_day"), ("Curtailment", "curtailed_mwh_per_day")):
        if max((energy := facts[key]).values()) > LEAST_MWH:
            before, *pair = column((energy[each] for each in ("baseline", "planned", "replayed")), 3)
            rows.append((f"{name}, MWh a day ({before} without storage)", *pair))
    return Table("replay", "Planned and replayed", ("Measure", "Planned", "Replayed"), rows)


def _years(folder: PlanFolder, replay: Saved) -> Chart:
    plan = folder.plan
    table, cash = replay.table("replay_years"), plan.tables["cash_flow"].iloc[1:]
    chance = table["future"].map({each["name"]: each["probability"] for each in replay.facts["futures"]})
    replayed = (table["savings"] * chance).groupby(table["year"]).sum()
    planned = cash["savings"] / (1 + plan.details["finance"].get("inflation", 0.0)) ** (cash["year"] - 1)
    traces = [
        bars("Planned", BLUE, x=cash["year"].tolist(), y=rounded(planned / DAYS_PER_YEAR)),
        bars("Replayed", AMBER, x=replayed.index.tolist(), y=rounded(replayed)),
    ]
    layout = {
        "xaxis": axis("Year", dtick=1 + len(cash) // 16),
        "yaxis": axis(per(folder.gains, plan.currency, "a day")),
    }
    return Chart("replay", "Planned and replayed, by year", traces, layout, height=280)


def _units(plan: Plan, facts: Json) -> Table:
    shares = ("end_of_life", "planned_remaining_capacity", "remaining_capacity", "cautious_capacity")
    return Table(
        "replay-units",
        "Wear of each unit",
        (
            "Unit",
            "Outcome",
            "End of life",
            "Left, planned",
            "Left, replayed",
            "Left, cautious",
            "Cycles, planned",
            "Cycles, replayed",
        ),
        [
            (
                unit["technology"]
                + f" at bus {unit['bus']}" * (len(plan.tables["buses"]) > 1)
                + f" from year {unit.get('build_year')}" * (unit.get("build_year", 1) > 1),
                retirement(unit["retired_on_day"])
                + ", as planned" * (unit["retired_on_day"] is not None and not early(unit)),
                *(percent(unit[key]) for key in shares),
                *(fixed(unit[key]) for key in ("planned_cycles", "cycles")),
            )
            for unit in sorted(facts["units"], key=lambda unit: -unit["energy_mwh"])
        ],
        text_columns=2,
        note="The cautious figure measures depth and state of charge against the capacity left, not the nameplate."
        + " Capacities are those of the worst future." * (len(facts["futures"]) > 1),
    )


def _futures(plan: Plan, facts: Json) -> Iterator[Block]:
    if len(facts["futures"]) > 1:
        rows = [
            (each["name"], *(number(each[key], 4) for key in ("planned_benefit", "benefit")))
            for each in facts["futures"]
        ]
        yield Table(
            "replay-futures",
            per("Net benefit by future", plan.currency, "a day"),
            ("Future", "Planned", "Replayed"),
            rows,
        )


def _refinement(plan: Plan) -> Iterator[Block]:
    if refinement := plan.details.get("refinement"):
        yield Table(
            "refinement",
            "Rounds of refinement",
            ("Round", "Changed before it", "Days", "MWh", "Planned benefit", "Replayed", "Units retired"),
            [
                (
                    f"{each['round']}" + " (kept)" * (each["round"] == refinement["kept_round"]),
                    " ".join(each["corrections"]) or BLANK,
                    each["days"],
                    *(number(each[key], 4) for key in ("energy_mwh", "planned_benefit", "benefit")),
                    each["retired_units"],
                )
                for each in refinement["rounds"]
            ],
            text_columns=2,
            note=refinement["verdict"],
        )


def ac_section(folder: PlanFolder) -> Section | None:
    if folder.replay is None or not (check := folder.replay.facts["ac"]):
        return None
    if check["skipped"]:
        return Section("ac", "AC check", [Text(f"The check could not run. {check['skipped']}", "caution")])
    cases = check["baseline"], check["plan"]
    rows = [
        *(
            (name, *(each[key] for each in cases))
            for name, key in (
                ("Hours with no solution, a sign of voltage collapse", "not_converged"),
                ("Hours with an overload", "overloaded_hours"),
                ("Hours with a voltage outside its limits", "voltage_violation_hours"),
            )
        ),
        ("Highest loading", *(percent(each["highest_loading"]) for each in cases)),
        ("Lowest voltage, per unit", *(fixed(each["lowest_voltage"], 3) for each in cases)),
        ("Highest voltage, per unit", *(fixed(each["highest_voltage"], 3) for each in cases)),
        ("Error of the plan's approximate losses", *(percent(each["loss_error"]) for each in cases)),
    ]
    opening = Text(
        "The plan rests on a DC power flow. A full AC power flow was run on "
        f"{counted(check['hours'], 'stressed hour')}, with and without the storage. It is a sample, not a "
        "connection study."
    )
    table = Table("ac", "The stressed hours", ("Measure", "Without storage", "With the plan"), rows)
    return Section("ac", "AC check", [opening, table, *_violations(folder.replay)])


def _violations(replay: Saved) -> Iterator[Block]:
    table = replay.table("replay_ac_violations")
    if len(table := table[table["case"] == "plan"]):
        table = table.assign(excess=(table["value"] / table["limit"] - 1).abs())
        table = table.assign(hours=table.groupby(["label", "kind"])["value"].transform("size"))
        worst = table.sort_values("excess", ascending=False).drop_duplicates(["label", "kind"])
        rows = [
            (each["label"], each["kind"], each["hours"], number(each["value"], 4), number(each["limit"], 4))
            for each in worst.head(MOST_VIOLATIONS_SHOWN).to_dict("records")
        ]
        more = f" {len(worst) - len(rows)} more are in replay_ac_violations.csv." * (len(worst) > len(rows))
        headers = ("Where", "What", "Hours", "Worst", "Limit")
        yield Table("ac-violations", "Limits broken with the plan", headers, rows, 2, f"In MVA or per unit.{more}")
