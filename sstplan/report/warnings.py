"""What a reader must know before deciding: each thing once, ranked by what it does to safety or money."""

import re
from collections.abc import Iterator

from sstplan.planning.plan import Plan, warnings_beside_replay
from sstplan.report.blocks import Json, Text, Tone
from sstplan.report.doubts import describe_value
from sstplan.report.replay import tolerance
from sstplan.report.saved import PlanFolder
from sstplan.report.wording import counted, joined, money, number, percent, short

FEW_DAYS = 4
NOTABLE_SHARE = 0.01
"""Of the savings: avoided lost load is not spoken of below this."""
_RANKS: tuple[tuple[Tone, tuple[str, ...]], ...] = (
    ("bad", ("voltage collapse",)),
    (
        "bad",
        ("worse than without", "makes voltages", "lost load:", "firm power falls", "backup falls", "above the cap"),
    ),
    ("bad", ("does not pay back", "overstates its", "end of life on day", "early end of life", "loses money in")),
    ("bad", ("the search", "gap asked for", "not the study that was planned", "the series has only")),
    (
        "caution",
        ("ac power flow", "lost load", "not converted", "built-in", "could save", "no discount rate", "true bill"),
    ),
    ("caution", ("perfect forecasts", "represent", "only")),
)
"""First safety, then money, then the proof, then the inputs. Others come last."""
_REWORDED = ("The plan overstates", "The plan understates", "Lost load:")
"""The replay's warnings that are worded here from its figures."""
_COMMAND, _SENTENCE_END = re.compile(r"`sstplan |\s--[a-z]"), re.compile(r"(?<=\.) (?=[A-Z`])")


def ranked_warnings(folder: PlanFolder) -> list[Text]:
    """Return the warnings for the first screen. A board runs no commands, so sentences that name one are left out."""
    texts = (" ".join(each for each in _SENTENCE_END.split(text) if not _COMMAND.search(each)) for text in _all(folder))
    return [Text(text, _RANKS[min(_rank(text), len(_RANKS) - 1)][0]) for text in sorted(texts, key=_rank) if text]


def warnings_with_commands(folder: PlanFolder) -> list[str]:
    return [text for text in _all(folder) if _COMMAND.search(text)]


def _all(folder: PlanFolder) -> list[str]:
    plan, facts = folder.plan, folder.replay.facts if folder.replay else {}
    replayed = bool(facts) and not facts["study_changes"]
    planned = warnings_beside_replay(plan) if replayed else plan.warnings
    if replayed and (facts["ac"] or {}).get("worse"):
        planned = [each for each in planned if not each.startswith("This plan makes voltages")]
    of_replay = _of_replay(plan, facts) if facts else ()
    return list(dict.fromkeys([*of_replay, *planned, *_losses(folder), *_of_plan(plan, replayed)]))


def _losses(folder: PlanFolder) -> Iterator[str]:
    """Yield the futures and years in which a plan loses money, unless it does in all of them."""
    outcomes, builds = folder.outcomes[0], folder.plan.units or folder.project
    for key, where in (("futures", "in these futures"), ("series_years", "in years like these")):
        losing = [each["name"] for each in outcomes[key] if each["npv"] < 0]
        if builds and 0 < len(losing) < len(outcomes[key]):
            yield f"The plan loses money {where}: {joined(losing)}."


def _rank(text: str) -> int:
    return next((at for at, (_, words) in enumerate(_RANKS) if any(map(text.lower().count, words))), len(_RANKS))


def _of_replay(plan: Plan, facts: Json) -> Iterator[str]:
    overstated = plan.benefit - facts["benefit"] > tolerance(plan) * abs(facts["benefit"])
    if plan.units and overstated and not facts["study_changes"]:
        opening = "The forecast's errors are counted, so the plan" if facts.get("forecast") else "The plan"
        yield (
            f"{opening} overstates its net benefit: the replay gives {money(facts['benefit'], plan.currency)} a day, "
            f"against {short(plan.benefit)} planned. Rely on the replay's figures."
        )
    yield from (each for each in facts["warnings"] if not each.startswith(_REWORDED))
    yield from _lost_load(plan, facts)
    if plan.units and facts["run"]["mode"] == "calendar" and not facts.get("forecast"):
        yield f"The figures assume perfect forecasts, so real operation will gain less. {_with_forecast(plan, facts)}"
    lasting = [unit for unit in facts["units"] if unit["retired_on_day"] is None]
    if doubtful := [unit["cautious_capacity"] for unit in lasting if unit["cautious_capacity"] < unit["end_of_life"]]:
        yield (
            f"On a cautious reading of the ageing curves, {counted(len(doubtful), 'unit')} would end below the "
            f"end-of-life limit, with as little as {percent(min(doubtful))} left."
        )


def _with_forecast(plan: Plan, facts: Json) -> str:
    doubts = facts.get("doubts") or {"cases": ()}
    for case in (each for each in doubts["cases"] if each["doubt"] == "forecast"):
        how = describe_value(case, case["adverse"], doubts)
        return f"With a forecast {how}, the NPV is {money(case['adverse_npv'], plan.currency)}."
    return "This report does not show by how much."


def _lost_load(plan: Plan, facts: Json) -> Iterator[str]:
    lost = facts["lost_load_mwh_per_day"]
    saved = {part: cost - facts["costs"][part] for part, cost in facts["baseline_costs"].items()}
    worth = ""
    if lost["baseline"] > 0 and saved["lost_load"] > NOTABLE_SHARE * abs(sum(saved.values())):
        worth = f" {money(saved['lost_load'], plan.currency)} a day of the savings is the value put on lost load."
    if lost["replayed"] > 0:
        before = f", against {number(lost['baseline'], 2)} without storage" * bool(plan.units)
        yield f"Lost load: {number(lost['replayed'], 2)} MWh of demand a day goes unmet{before}.{worth}"
    elif worth:
        yield f"Without storage, {number(lost['baseline'], 2)} MWh of demand a day would go unmet.{worth}"


def _of_plan(plan: Plan, replayed: bool) -> Iterator[str]:
    """What a board could not tell from the figures. On wear, a replay knows better."""
    capacity, finance = plan.tables["capacity"], plan.details["finance"]
    if not replayed and len(worn := capacity[capacity["capacity_at_year_end"] < capacity["end_of_life"] - 1e-9]):
        units = counted(len(worn.groupby(["bus", "technology"])), "unit")
        yield (
            f"Early end of life: {units} would pass the limit during year {worn['year'].min()}. The study takes "
            "capacity at the start of each year, and so misses the last year's wear."
        )
    if not finance["discount_rate"] and finance["irr"] is not None and finance["irr"] > 0:
        limit = percent(finance["irr"])
        yield f"No discount rate is set. At a cost of capital above about {limit}, the plan loses money."
    if (days := len(plan.tables["days"])) < FEW_DAYS:
        yield f"The study represents every year by only {counted(days, 'day')}. Other days may change the answer."
