"""The first screen of a plan's report: the answer and its figures."""

from collections.abc import Iterator, Sequence

from sstplan.finance.cash_flow import is_financed
from sstplan.planning.plan import Plan, Unit
from sstplan.report.blocks import Block, Figure, Table, Text, Tone
from sstplan.report.network import bus_name
from sstplan.report.project import (
    backup_figure,
    describe_discounting,
    describe_plants,
    plants_table,
    project_figures,
    return_figures,
)
from sstplan.report.replay import refuted, replay_figure
from sstplan.report.risk import downside_figure, is_proposal, price_figure
from sstplan.report.saved import PlanFolder
from sstplan.report.selection import nearest_candidate
from sstplan.report.wording import (
    BLANK,
    column,
    counted,
    fixed,
    joined,
    money,
    number,
    per,
    short,
)

MOST_UNITS_SHOWN = 6
LEAST_UPGRADE_MW = 5e-4
NOTABLE_PLANT = 0.01
"""Plants that differ from the baseline's by this share of the storage's power are named beside its income."""


def _power_unit(energy_mwh: float) -> tuple[int, str]:
    """A small battery is quoted in kW and kWh."""
    return (1000, "kW") if energy_mwh < 1 else (1, "MW")


def _describe(plan: Plan, units: Sequence[Unit]) -> str:
    ranked = sorted(units, key=lambda unit: -unit.energy_mwh)
    buses = sorted({unit.bus for unit in units})
    where = f" at bus {bus_name(plan, buses[0])}" if len(buses) == 1 else f" at {counted(len(buses), 'site')}"
    energy, power = sum(unit.energy_mwh for unit in units), sum(unit.power_mw for unit in units)
    technologies = joined(dict.fromkeys(unit.technology for unit in ranked), 3)
    scale, unit = _power_unit(energy)
    size = f"{number(scale * energy)} {unit}h and {number(scale * power)} {unit} of {technologies} storage"
    return size + where if len(plan.tables["buses"]) > 1 else size


def headline(folder: PlanFolder) -> str:
    plan = folder.plan
    new, proven = [unit for unit in plan.units if not unit.fixed], plan.status == "optimal"
    plants, verb = describe_plants(plan), "Build" if proven else "Best plan found so far:"
    beside = f"{plants}, with " * bool(plants)
    if plan.units and refuted(folder):
        return f"Planned, but not confirmed: {beside}{_describe(plan, new or plan.units)}"
    if new:
        return f"{verb} {beside}{_describe(plan, new)}"
    if plants and not is_proposal(plan):
        return f"{verb} {plants}, and no {'more ' * bool(plan.units)}storage"
    if is_proposal(plan):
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
    subject = "the storage" if plan.details.get("plants") else "it"
    if (given := [unit for unit in plan.units if unit.fixed]) and len(given) < len(plan.units):
        subject = f"this, with the {number(sum(unit.energy_mwh for unit in given))} MWh that the study fixes,"
    benefit = folder.checked.facts["benefit"] if folder.checked else plan.benefit
    verb = "loses" if benefit < 0 else "earns" if folder.merchant else "saves"
    return (
        f"{'Replayed with its real wear' if folder.checked else 'In the planning model'}, {subject} "
        f"{verb} {money(abs(benefit), plan.currency)} a day over {years}, after its "
        f"{'capital, upkeep and tax' if is_financed(folder.finance) else 'capital and upkeep'} are paid for."
    )


def figures(folder: PlanFolder) -> list[Figure]:
    plan = folder.plan
    finance, years = folder.finance, counted(plan.inputs["study"]["storage"]["life_years"], "year")
    whole = project_figures(folder, folder.project) if folder.project and describe_plants(plan) else []
    whole[2:2] = [downside_figure(folder)] if whole else []
    if not plan.units:
        daily = folder.checked.facts["baseline_cost"] if folder.checked else plan.baseline_cost
        cost = Figure("cost", "Cost without storage", short(daily), plan.currency, "On the average day")
        return [*whole, cost, *_closest(plan), *price_figure(plan)]
    loses: Tone = "bad" if finance["npv"] < 0 else ""
    how, staged = "Replayed" if folder.checked else "Planned", any(unit.build_year > 1 for unit in plan.units)
    checks = [_income(folder), *price_figure(plan), *backup_figure(folder), replay_figure(folder)]
    if whole:
        detail = f"{how} NPV, against the best plan without storage"
        return [
            *whole,
            Figure("npv", "What storage adds", short(finance["npv"]), plan.currency, detail, loses),
            *checks,
        ]
    futures = len(plan.details["futures"])
    discount = "after tax, " * is_financed(finance) + describe_discounting(finance)
    payback = (
        f"Year {finance['payback_year']}" if finance["payback_year"] else "Never" if finance["capital_cost"] else BLANK
    )
    paid = "In all build years" if staged else "Paid at the start"
    if upgrades := _upgrade_cost(plan):
        paid += f", {'with' if upgrades > 0 else 'less'} {short(abs(upgrades))} of line upgrades"
        paid += " avoided" * (upgrades < 0)
    added = bool(plan.details.get("plants"))
    paid += ", beyond the best plan without storage" * added
    return [
        Figure(
            "capital",
            "Capital cost",
            short(finance["capital_cost"]),
            plan.currency,
            paid,
        ),
        Figure(
            "npv",
            "What storage adds" if added else "Net present value",
            short(finance["npv"]),
            plan.currency,
            f"{how} over {years}, {discount}" + f"; expected over {futures} futures" * (futures > 1),
            loses,
        ),
        downside_figure(folder),
        *return_figures(folder, finance),
        Figure("payback", "Payback", payback, "", "Undiscounted", loses),
        *checks,
    ]


def _income(folder: PlanFolder) -> Figure:
    """Return what storage earns or saves in its first year, for each MW that is in service by then."""
    plan, cash = folder.plan, folder.leading("cash_flow")[0]
    assert cash is not None
    year = min(unit.build_year for unit in plan.units)
    power = sum(unit.power_mw for unit in plan.units if unit.build_year == year)
    first, last = cash["savings"].iloc[[year, -1]]
    detail = (
        f"In all {short(first)} in year {year}"
        + f" and {short(last)} in year {len(cash) - 1}" * (len(cash) - 1 > year)
        + ", before upkeep"
        + ", nominal" * bool(folder.finance.get("inflation"))
    )
    plants = plan.details.get("plants", ())
    if abs(more := sum(each["mw"] - each["baseline_mw"] for each in plants)) > NOTABLE_PLANT * power:
        detail += f". That counts {number(abs(more))} MW {'more' if more > 0 else 'less'} of plant than without storage"
    name = f"{folder.gains} that storage adds" if plants else f"Yearly {folder.gains.lower()}"
    return Figure(
        "income",
        name,
        short(first / power if power else None),
        f"{plan.currency} per MW" + " a year" * bool(plants),
        detail,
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


def _upgrade_cost(plan: Plan) -> float:
    """The capital of the plan's upgrades, less that of those which are bought without storage."""
    changes = ((each["mw"] - each["baseline_mw"], each["cost_per_kw"]) for each in plan.details.get("upgrades", ()))
    return float(sum(1000 * mw * cost for mw, cost in changes if abs(mw) >= LEAST_UPGRADE_MW))


def _beside_units(plan: Plan, capital: float) -> str:
    """What the capital cost holds besides that of the units."""
    inflation, plants = plan.details["finance"].get("inflation", 0.0), plan.details.get("plants", ())
    sites = plan.details["finance"]["capital_cost"] - _upgrade_cost(plan)
    sites -= sum(unit.capital_cost * (1 + inflation) ** (unit.build_year - 1) for unit in plan.units)
    sites -= sum(1000 * each["cost_per_kw"] * (each["mw"] - each["baseline_mw"]) for each in plants)
    notes = [f"Site costs add {money(sites, plan.currency)}."] * (sites > 1e-4 * capital + 1e-6)
    for each in plan.details.get("upgrades", ())[:MOST_UNITS_SHOWN]:
        now, before = (
            f"an upgrade of {number(each[key])} MW" if each[key] >= LEAST_UPGRADE_MW else "no upgrade"
            for key in ("mw", "baseline_mw")
        )
        if now != before:
            notes.append(f"With the plan, {each['branch']} gets {now}; without storage, {before}.")
        elif each["mw"] >= LEAST_UPGRADE_MW:
            notes.append(
                f"With or without storage, {each['branch']} gets {now}. Its cost is no part of what storage adds."
            )
    return " ".join(notes)


def summary(folder: PlanFolder) -> Iterator[Block]:
    yield from plants_table(folder.plan)
    yield from _storage_table(folder.plan) if folder.plan.units else ()


def _storage_table(plan: Plan) -> Iterator[Block]:
    ranked = sorted(plan.units, key=lambda unit: -unit.energy_mwh)
    most = len(ranked) if len(ranked) <= MOST_UNITS_SHOWN else MOST_UNITS_SHOWN - 1
    several = len(plan.tables["buses"]) > 1
    groups = [
        (
            f"Bus {bus_name(plan, unit.bus)}" if several else "The site",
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
    size, word = (1e6, "million") if capital[-1] >= 1e6 else (1, "")
    hours = [fixed(mwh / mw if mw else None, 1) for mwh, mw in zip(energy, power, strict=True)]
    scale, measure = _power_unit(energy[-1])
    sizes = (column(scale * each for each in values) for values in (energy, power))
    cells = zip(groups, *sizes, hours, column(each / size for each in capital), strict=True)
    yield Table(
        "build",
        "What and where",
        (
            "Site",
            "Technology",
            f"{measure}h",
            measure,
            "Duration, hours",
            per("Capital", f"{word} {plan.currency}".strip()),
        ),
        [(site, technology, *numbers) for (site, technology, _), *numbers in cells],
        text_columns=2,
        note=_beside_units(plan, capital[-1]),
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
