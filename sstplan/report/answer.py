"""The first screen of a plan's report: the answer, its figures and what to be wary of."""

import math
from collections.abc import Iterator, Sequence

from sstplan.grid.network import BusId
from sstplan.planning.plan import Plan, Unit
from sstplan.report.ageing import wear_price_by_year
from sstplan.report.blocks import Block, Figure, Table, Text, Tone
from sstplan.report.replay import refuted, replay_figure, replay_warnings
from sstplan.report.saved import PlanFolder
from sstplan.report.selection import nearest_candidate
from sstplan.report.wording import (
    BLANK,
    at_most,
    ceiling,
    column,
    counted,
    fixed,
    joined,
    money,
    number,
    per,
    percent,
    rate,
    short,
)

MOST_UNITS_SHOWN = 6
FEW_DAYS = 4
LOOSE_GAP = 0.01
_RANKS: tuple[tuple[Tone, tuple[str, ...]], ...] = (
    ("bad", ("worse than without", "makes voltages", "lost load:", "firm power falls")),
    ("bad", ("does not pay back", "overstates its", "end of life on day", "early end of life", "loses money")),
    ("bad", ("the search", "gap asked for", "not the study that was planned")),
    ("caution", ("ac power flow", "lost load", "not converted", "built-in", "could save", "no discount rate")),
    ("caution", ("represent", "only")),
)
"""What makes a warning grave: first safety, then money, then the proof, then the inputs. Others come last."""


def _describe(plan: Plan, units: Sequence[Unit]) -> str:
    ranked = sorted(units, key=lambda unit: -unit.energy_mwh)
    buses = sorted({unit.bus for unit in units})
    where = f" at bus {buses[0]}" if len(buses) == 1 else f" at {counted(len(buses), 'site')}"
    energy, power = sum(unit.energy_mwh for unit in units), sum(unit.power_mw for unit in units)
    technologies = joined(dict.fromkeys(unit.technology for unit in ranked), 3)
    size = f"{number(energy)} MWh and {number(power)} MW of {technologies} storage"
    return size + where if len(plan.tables["buses"]) > 1 else size


def _is_proposal(plan: Plan) -> bool:
    """Whether the study allows its fixed units and nothing else."""
    return 0 < sum(unit.fixed for unit in plan.units) == plan.details["search"]["candidates"]


def headline(folder: PlanFolder) -> str:
    plan = folder.plan
    new, proven = [unit for unit in plan.units if not unit.fixed], plan.status == "optimal"
    if plan.units and refuted(folder):
        return f"Planned, but not confirmed: {_describe(plan, new or plan.units)}"
    if new:
        return f"{'Build' if proven else 'Best plan found so far:'} {_describe(plan, new)}"
    if _is_proposal(plan):
        verdict = "pays" if plan.benefit > 0 else "does not pay" if proven else "is not yet shown to pay"
        return f"The proposal {verdict}: {_describe(plan, plan.units)}"
    if plan.units:
        return f"{'Add nothing' if proven else 'Nothing found yet to add'} to the fixed {_describe(plan, plan.units)}"
    if not plan.details["search"]["candidates"]:
        return "The system without storage"
    if not proven:
        return "No storage that pays has been found yet"
    kept_out = (plan.details["closest_candidate"] or {}).get("reduction") == 0
    return f"Nothing {'that the study allows ' * kept_out}pays: build no storage"


def lead(folder: PlanFolder) -> str:
    plan = folder.plan
    years = counted(plan.inputs["study"]["storage"]["life_years"], "year")
    if not plan.units:
        if not plan.details["search"]["candidates"]:
            return "The study allows no storage, so this is only its baseline."
        if plan.status != "optimal":
            return "The search stopped early, so this does not show that storage cannot pay."
        verdict = f"In the planning model, no storage that the study allows saves more than it costs over {years}."
        return f"{verdict} {nearest_candidate(plan)}".strip()
    subject = "it"
    if (given := [unit for unit in plan.units if unit.fixed]) and len(given) < len(plan.units):
        subject = f"this, with the {number(sum(unit.energy_mwh for unit in given))} MWh that the study fixes,"
    benefit = folder.checked.facts["benefit"] if folder.checked else plan.benefit
    gains, loses = (
        ("earns", "loses") if folder.merchant else ("lowers the cost of supply by", "raises the cost of supply by")
    )
    return (
        f"{'Replayed with its real wear' if folder.checked else 'In the planning model'}, {subject} "
        f"{gains if benefit >= 0 else loses} {money(abs(benefit), plan.currency)} a day, averaged over {years}, "
        "with its "
        "own cost and its ageing counted."
    )


def figures(folder: PlanFolder) -> list[Figure]:
    plan = folder.plan
    finance, years = folder.finance, counted(plan.inputs["study"]["storage"]["life_years"], "year")
    if not plan.units:
        cost = Figure("cost", "Cost without storage", short(plan.baseline_cost), plan.currency, "On the average day")
        return [cost, *_closest(plan), *([_proof(plan)] if plan.details["search"]["candidates"] else [])]
    loses: Tone = "bad" if finance["npv"] < 0 else ""
    how, staged = "Replayed" if folder.checked else "Planned", any(unit.build_year > 1 for unit in plan.units)
    discount = f"discounted at {rate(finance['discount_rate'])}" if finance["discount_rate"] else "not discounted"
    payback = (
        f"Year {finance['payback_year']}" if finance["payback_year"] else "Never" if finance["capital_cost"] else BLANK
    )
    return [
        Figure(
            "capital",
            "Capital cost",
            short(finance["capital_cost"]),
            plan.currency,
            "In all build years" if staged else "Paid at the start",
        ),
        Figure(
            "npv", "Net present value", short(finance["npv"]), plan.currency, f"{how} over {years}, {discount}", loses
        ),
        Figure("irr", "Rate of return", percent(finance["irr"]), "", f"{how} IRR, before tax", loses),
        Figure("payback", "Payback", payback, "", "Undiscounted", loses),
        *_operation(folder),
        _proof(plan),
        replay_figure(folder),
    ]


def _operation(folder: PlanFolder) -> Iterator[Figure]:
    cash, currency = folder.leading("cash_flow")[0], folder.plan.currency
    assert cash is not None
    first, last = cash["savings"].iloc[[1, -1]]
    detail = f"In the first year; {short(last)} in the last" if len(cash) > 2 else "Net of charging"
    yield Figure("income", "Yearly income" if folder.merchant else "Yearly savings", short(first), currency, detail)
    if (price := wear_price_by_year(folder)) is not None and price.max() > 0:
        yield Figure(
            "wear",
            "Price for wear",
            number(price.iloc[0]),
            f"{currency} per MWh",
            f"To bid in year {price.index[0]}; {number(price.iloc[-1])} in year {price.index[-1]}",
        )


def _closest(plan: Plan) -> Iterator[Figure]:
    if closest := plan.details["closest_candidate"]:
        where = f"At bus {closest['bus']}" * (len(plan.tables["buses"]) > 1)
        cost, unit = closest["break_even_cost_per_kwh"], f"{plan.currency} per kWh"
        yield Figure("closest", "Nearest to paying", closest["technology"], "", where)
        now = f"Against {closest['energy_cost_per_kwh']:g} in the study"
        yield Figure(
            "break-even", "Its break-even energy cost", number(cost) if cost > 0 else "None", unit * (cost > 0), now
        )


def _proof(plan: Plan) -> Figure:
    name, room = "Distance from optimal", money(ceiling(plan.cost - plan.lower_bound), plan.currency)
    if _is_proposal(plan) and plan.status == "optimal":  # Its own gap covers only how the fixed units are run.
        if not (optimum := plan.details.get("optimum")):
            return Figure("gap", name, "Not compared", "", "No other sites or sizes were tried", "caution")
        shortfall = max(optimum["forgone_per_day"], 0)
        detail = "Short of the best free choice found"
        return Figure("gap", name, short(shortfall), f"{plan.currency} a day", detail, "caution" if shortfall else "")
    if plan.status != "optimal" or not math.isfinite(plan.gap):
        return Figure("gap", name, "Not proven", "", f"Another plan may save up to {room} a day more", "bad")
    if not plan.gap:
        return Figure("gap", name, "Optimal", "", "Proven in the planning model only")
    tone: Tone = "caution" if plan.gap > LOOSE_GAP else ""
    detail = "Of the net benefit; proven in the planning model only"
    return Figure("gap", name, f"\N{LESS-THAN OR EQUAL TO} {at_most(plan.gap)}", "", detail, tone)


def _site_name(bus: BusId, name: str | None) -> str:
    return f"Bus {bus}" if name in (None, str(bus)) else f"Bus {bus} ({name})"


def summary(folder: PlanFolder) -> Iterator[Block]:
    plan = folder.plan
    if not plan.units:
        return
    ranked = sorted(plan.units, key=lambda unit: -unit.energy_mwh)
    most = len(ranked) if len(ranked) <= MOST_UNITS_SHOWN else MOST_UNITS_SHOWN - 1
    names = plan.tables["buses"].set_index("bus")["name"].dropna().to_dict()
    several = len(plan.tables["buses"]) > 1
    groups = [
        (
            _site_name(unit.bus, names.get(unit.bus)) if several else "The site",
            unit.technology + " (fixed)" * unit.fixed + f", for year {unit.build_year}" * (unit.build_year > 1),
            [unit],
        )
        for unit in ranked[:most]
    ]
    if rest := ranked[most:]:
        groups.append((f"{len(rest)} smaller units", joined(dict.fromkeys(unit.technology for unit in rest), 3), rest))
    groups += [("Total", "", ranked)] * (len(ranked) > 1)
    energy, power, capital = (
        [sum(getattr(unit, key) for unit in units) for *_, units in groups]
        for key in ("energy_mwh", "power_mw", "capital_cost")
    )
    site_costs = plan.details["finance"]["capital_cost"] - capital[-1]
    size, word = (1e6, "million") if capital[-1] >= 1e6 else (1, "")
    hours = [fixed(mwh / mw if mw else None, 1) for mwh, mw in zip(energy, power, strict=True)]
    cells = zip(groups, column(energy), column(power), hours, column(each / size for each in capital), strict=True)
    yield Table(
        "build",
        "What and where",
        ("Site", "Technology", "MWh", "MW", "Hours", per("Capital", f"{word} {plan.currency}".strip())),
        [(site, technology, *sizes) for (site, technology, _), *sizes in cells],
        text_columns=2,
        note=f"{'Sites and the change in upgrades' if plan.details.get('upgrades') else 'Site costs'} add "
        f"{money(site_costs, plan.currency)}." * (abs(site_costs) > 1e-9 * capital[-1] + 1e-6),
        total=len(ranked) > 1,
    )
    if optimum := plan.details.get("optimum"):
        best = "The best free choice" + " found, not proven optimal," * (optimum["status"] != "optimal")
        units = [Unit(**unit) for unit in optimum["units"]]
        yield Text(
            f"{best} is {_describe(plan, units) if units else 'to build nothing'}. It would save "
            f"{money(max(optimum['forgone_per_day'], 0), plan.currency)} a day more than this proposal.",
            "caution",
        )


def warnings(folder: PlanFolder) -> list[Text]:
    """Each once, the gravest first."""
    plan = folder.plan
    replayed = folder.replay is not None and not folder.replay.facts["study_changes"]
    known = ("Lost load", "Simultaneous charging") if replayed else ()  # The replay's own figures replace these.
    planned = [each for each in plan.warnings if not each.startswith(known)]

    def rank(text: str) -> int:
        return next(
            (at for at, (_, words) in enumerate(_RANKS) if any(word in text.lower() for word in words)), len(_RANKS)
        )

    texts = sorted(dict.fromkeys([*replay_warnings(folder), *planned, *_cautions(plan, replayed)]), key=rank)
    return [Text(text, _RANKS[min(rank(text), len(_RANKS) - 1)][0]) for text in texts]


def _cautions(plan: Plan, replayed: bool) -> Iterator[str]:
    """What a board could not tell from the figures. On wear, a replay knows better."""
    capacity, finance = plan.tables["capacity"], plan.details["finance"]
    if not replayed and len(worn := capacity[capacity["capacity_at_year_end"] < capacity["end_of_life"] - 1e-9]):
        units = counted(len(worn.groupby(["bus", "technology"])), "unit")
        yield (
            f"Early end of life: {units} would pass the limit during year {worn['year'].min()}. The study takes "
            "capacity at the start of each year, and so misses the last year's wear."
        )
    if losing := [each["name"] for each in plan.details["futures"] if each["npv"] < 0 <= plan.benefit and plan.units]:
        yield f"The plan loses money in these futures: {joined(losing)}."
    if not finance["discount_rate"] and finance["irr"] is not None and finance["irr"] > 0:
        limit = percent(finance["irr"])
        yield f"No discount rate is set. At a cost of capital above about {limit}, the plan loses money."
    if (days := len(plan.tables["days"])) < FEW_DAYS:
        yield f"The study represents every year by only {counted(days, 'day')}. Other days may change the answer."
