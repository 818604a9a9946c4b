"""The project around the storage: its new plants, its returns after tax and debt, and its backup."""

from collections.abc import Iterator

from sstplan.finance.cash_flow import is_financed, rate_basis
from sstplan.planning.plan import Plan
from sstplan.report.blocks import Block, Chart, Figure, Json, Section, Table, Text, Tone
from sstplan.report.charts import AMBER, BLUE, axis, line, rounded
from sstplan.report.saved import PlanFolder
from sstplan.report.wording import BLANK, column, fixed, joined, money, number, per, percent, rate, short

LEAST_PLANT = 1e-5
"""A plant below this share of its max_mw is the solver's rounding."""
SAFE_COVER = 1.0


def new_plants(plan: Plan) -> list[Json]:
    return [each for each in plan.details.get("plants", ()) if each["mw"] > LEAST_PLANT * each["max_mw"]]


def describe_plants(plan: Plan) -> str:
    """Return the new plants in words, such as "12.5 MW of solar", or nothing if there are none."""
    sizes: dict[str, float] = {}
    for each in new_plants(plan):
        sizes[each["name"]] = sizes.get(each["name"], 0.0) + each["mw"]
    return joined((f"{_power(mw)} of {name}" for name, mw in sizes.items()), 3) if sizes else ""


def _power(mw: float) -> str:
    return f"{number(1000 * mw)} kW" if mw < 1 else f"{number(mw)} MW"


def describe_discounting(finance: Json) -> str:
    nominal = f" ({rate(finance['nominal_discount_rate'])} nominal)" if finance.get("inflation") else ""
    return (
        f"discounted at {rate(finance['discount_rate'])} real{nominal}"
        if finance["discount_rate"]
        else "not discounted"
    )


def return_figures(folder: PlanFolder, finance: Json, key: str = "") -> Iterator[Figure]:
    """Yield the rate of return and any debt cover. With several futures, they are those of the expected cash flow."""
    how, futures = "Replayed" if folder.checked else "Planned", folder.outcomes[0]["futures"]
    loses: Tone = "bad" if finance["npv"] < 0 else ""
    name, detail = "Rate of return", f"{how} IRR, {rate_basis(finance)}, before tax"
    if is_financed(finance):
        name = "Return on equity"
        detail = f"{how}, {rate_basis(finance)}; {percent(finance['irr_before_tax'])} before tax and debt"
    detail += "; of the expected cash flow" * (len(futures) > 1)
    yield Figure(f"{key}irr", name, percent(finance["irr"]), "", detail, loses)
    if (cover := finance.get("least_debt_cover")) is not None:
        covers = [each.get("least_debt_cover") for each in futures]
        worst = min(cover, *(cover if each is None else each for each in covers))
        detail = "The worst year's earnings over its level payments"
        detail += f", as expected; {fixed(worst, 2)} in the worst future" * (len(futures) > 1 and None not in covers)
        yield Figure(
            f"{key}cover", "Least debt cover", fixed(cover, 2), "", detail, "bad" if worst < SAFE_COVER else ""
        )


def project_figures(folder: PlanFolder, project: Json) -> list[Figure]:
    """Return the headline figures of all that is new."""
    currency, how = folder.plan.currency, "Replayed" if folder.checked else "Planned"
    detail = f"{how}, against building nothing; {describe_discounting(project)}"
    return [
        Figure("project-capital", "Capital cost", short(project["capital_cost"]), currency, "Of the whole project"),
        Figure(
            "project-npv",
            "The project's NPV",
            short(project["npv"]),
            currency,
            detail,
            "bad" if project["npv"] < 0 else "",
        ),
        *return_figures(folder, project, "project-"),
    ]


def plants_table(plan: Plan) -> Iterator[Block]:
    if plants := plan.details.get("plants"):
        sited = len(plan.tables["buses"]) > 1
        rows = [
            (
                f"{each['name'][:1].upper()}{each['name'][1:]}" + f" at bus {each['bus']}" * sited,
                *column([each["mw"], each["baseline_mw"], each["max_mw"]], 4),
                short(1000 * each["cost_per_kw"] * each["mw"]),
            )
            for each in plants
        ]
        headers = ("Plant", "MW", "MW without storage", "MW allowed", per("Capital", plan.currency))
        yield Table("plants", "New plants", headers, rows)


def returns_table(folder: PlanFolder) -> Iterator[Block]:
    """Yield the whole project's figures beside those of what storage adds, unless the first screen has them all."""
    plan, finance = folder.plan, folder.finance
    sides = {"The whole project": folder.project, "What storage adds": finance if plan.units else None}
    shown = {name: each for name, each in sides.items() if each}
    if not (folder.project or (shown and is_financed(finance))):
        return
    basis, figures = rate_basis(finance), list(shown.values())
    rows = [
        (per("Capital", plan.currency), *(short(each["capital_cost"]) for each in figures)),
        (per("Net present value", plan.currency), *(short(each["npv"]) for each in figures)),
        (f"Return before tax and debt, {basis}", *(percent(each["irr_before_tax"]) for each in figures)),
    ]
    if any(map(is_financed, figures)):
        rows.append((f"Return on equity, {basis}", *(percent(each["irr"]) for each in figures)))
    if any(each["least_debt_cover"] is not None for each in figures):
        rows.append(("Least debt cover", *(fixed(each["least_debt_cover"], 2) for each in figures)))
    rows.append(("Payback year", *(each["payback_year"] or BLANK for each in figures)))
    note = f"The NPV is {describe_discounting(finance)}."
    if len(shown) > 1:
        note += " What storage adds is measured against the best plan without it, whose plants may be smaller."
    yield Table(
        "returns", f"Returns, as {'replayed' if folder.checked else 'planned'}", ("Measure", *shown), rows, note=note
    )


def backup_figure(folder: PlanFolder) -> Iterator[Figure]:
    plan, asked = folder.plan, folder.plan.inputs["study"].get("backup")
    if asked and (backup := plan.details.get("backup")):
        detail = f"For {rate(asked['demand_share'])} of the demand over {asked['hours']:g} h"
        if (outages := folder.leading("outages")[0]) is not None:
            survived = outages.set_index("hours")["survived"][asked["hours"]]
            detail += f"; replayed, it outlasts {percent(survived, 2)} of such outages"
        yield Figure("backup", "Cost of backup", short(backup["present_cost"]), plan.currency, detail)


def backup_section(folder: PlanFolder) -> Section | None:
    plan, asked = folder.plan, folder.plan.inputs["study"].get("backup")
    if not (asked and plan.units):
        return None
    share = rate(asked["demand_share"])
    text = f"The storage always holds enough to serve {share} of the demand for {asked['hours']:g} h."
    if backup := plan.details.get("backup"):
        size = f"{number(backup['energy_mwh_without'])} MWh and {number(backup['power_mw_without'])} MW"
        text += (
            f" That costs {money(backup['cost_per_day'], plan.currency)} a day, or "
            f"{money(backup['present_cost'], plan.currency)} as a present value, against the best plan "
            f"{'found ' * (backup['status_without'] != 'optimal')}without backup, which has "
            f"{size if backup['energy_mwh_without'] else 'no storage'}. "
            "Survival itself is given no value."
        )
    blocks: list[Block] = [Text(text)]
    if (outages := folder.leading("outages")[0]) is not None:
        hours = outages["hours"].tolist()
        traces = [
            line("Over the whole life", BLUE, x=hours, y=rounded(100 * outages["survived"])),
            line("In the worst year", AMBER, x=hours, y=rounded(100 * outages["in_worst_year"])),
        ]
        layout = {"xaxis": axis("Length of the outage, hours"), "yaxis": axis("Survived, %", range=[0, 103])}
        note = "An outage may start with any step. It is survived if the critical load is served to its end."
        rows = [(f"{length:g}", percent(share, 2), percent(worst, 2)) for length, share, worst in outages.to_numpy()]
        blocks += [
            Chart("outages", "Outages survived, as replayed", traces, layout, note),
            Table("outages", "Those outages in figures", ("Hours", "Survived", "In the worst year"), rows, folded=True),
        ]
    return Section("backup", "Backup", blocks)
