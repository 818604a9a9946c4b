"""A plan on the terminal."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from sstplan.cli.display import amount, percent, say, show_table, warn
from sstplan.cli.risk import show_outcomes
from sstplan.errors import listing

if TYPE_CHECKING:
    from sstplan.planning.plan import Plan, Unit

MOST_LIMITS_SHOWN = 8

LEAST_PART = 1e-3
"""Avoided lost load below this share of the benefit is not listed."""


def show_plan(plan: "Plan", title: str | None = None) -> None:
    say(title or plan.name, "bold")
    if plan.units:
        _show_units(plan)
        _show_money(plan)
    else:
        _show_nothing(plan)
    if plan.counted:
        days = (
            "on every day, in order"
            if plan.details["strategy"]["days_linked"]
            else "on separate days, so storage between days is not valued"
        )
        days = "on a sample of days" if plan.details["search"].get("sampled") else days
        say(f"Planned with yearly limits {days}. The wear of a cycle is from rainflow counts.")
    elif plan.details["search"]["candidates"]:
        origin = ", derived from the prices" if plan.details["windows_derived"] else ""
        say(f"Cycle windows{origin}: {listing(plan.windows, 24)}{', as yearly means' * plan.yearly}.")
    _show_project(plan)
    if plan.units or plan.details.get("plants"):
        show_outcomes(plan.details, plan.currency, "planned", bool(plan.details.get("plants")))
    for upgrade in plan.details.get("upgrades", ()):
        mw, before = (round(upgrade[key], 3) for key in ("mw", "baseline_mw"))
        step = f"Upgrade {upgrade['branch']} by {amount(mw)} MW" if mw else f"No upgrade of {upgrade['branch']}"
        say(f"{step}, against {amount(before)} MW without storage.")
    if ways := plan.details.get("storage_or_upgrades"):
        keys = ("energy_mwh", "upgrades_mw", "cost", "saving")
        rows = [(each["label"], *(amount(round(each[key], 3)) for key in keys)) for each in ways]
        show_table(("Allowed", "Storage MWh", "Upgrades MW", "Cost a day", "Saving"), rows, 1)
    largest = {each["bus"]: each for each in sorted(plan.details.get("drivers", ()), key=lambda e: e["income_per_day"])}
    for each in sorted(largest.values(), key=lambda each: -each["income_per_day"])[:5]:
        earned = amount(each["income_per_day"], plan.currency)
        say(f"Bus {each['bus']} earns {earned} a day from the limit on {each['constraint']}.")
    _show_margins(plan)
    if reduction := plan.details["representative_days"]:
        first = reduction[0]
        errors = ", ".join(f"{percent(first[key]['error'])} in {key}" for key in ("energy", "peak", "spread"))
        say(f"Representative days against the full series, for {first['series']}: {errors}.")
    say()
    warn(plan.warnings)


def _show_units(plan: "Plan") -> None:
    from sstplan.planning.plan import mean_soc

    staged, years = any(unit.build_year > 1 or unit.last_year for unit in plan.units), len(plan.tables["cash_flow"]) - 1
    say()
    show_table(
        (
            "Bus",
            "Technology",
            "MWh",
            "MW",
            "Mean SoC",
            "Cycles a day" if plan.counted else "DoD by window",
            "Capacity left",
            *["Years"] * staged,
        ),
        (
            (
                unit.bus,
                unit.technology + " (fixed)" * unit.fixed,
                amount(unit.energy_mwh),
                amount(unit.power_mw),
                percent(mean_soc(plan, unit), 0),
                _cycles(plan, unit) if plan.counted else "/".join(f"{100 * dod:.0f}" for dod in unit.dod) + " %",
                percent(unit.remaining_capacity),
                *[f"{unit.build_year} to {unit.last_year or years}"] * staged,
            )
            for unit in plan.units
        ),
        text_columns=2,
    )
    say()


def _cycles(plan: "Plan", unit: "Unit") -> str:
    """Of an average day, in the first year and the last."""
    return " to ".join(
        dict.fromkeys(f"{each / 365:.2f}" for each in unit.rows_of(plan.tables["capacity"])["cycles"].iloc[[0, -1]])
    )


def describe_finance(finance: Mapping[str, Any], money: str) -> str:
    """Return an investment's figures in a line, each rate with whether it is real or nominal."""
    from sstplan.finance.cash_flow import is_financed, rate_basis

    basis, financed = rate_basis(finance), is_financed(finance)
    before_tax, cover = finance.get("irr_before_tax", finance["irr"]), finance.get("least_debt_cover")
    after_tax = " after tax" * financed
    parts = [
        f"Capital {amount(finance['capital_cost'], money)}",
        f"NPV {amount(finance['npv'], money)}{after_tax} at {percent(finance['discount_rate'])} real",
        f"IRR {percent(before_tax)} {basis}" + f" before tax, {percent(finance['irr'])} on equity" * financed,
        *([] if cover is None else [f"least debt cover {cover:.2f}"]),
        f"payback in year {finance['payback_year']}" if finance["payback_year"] else "no payback",
    ]
    if (levelised := finance.get("levelised_cost_per_mwh")) is not None:
        parts.append(f"levelised cost {amount(levelised, money)} per MWh")
    return "; ".join(parts) + "."


def _show_project(plan: "Plan") -> None:
    """Show the plants of open size, what all that is new is worth, the emissions, and what backup costs."""
    for plant in plan.details.get("plants", ()):
        mw, before = (amount(round(plant[key], 4)) for key in ("mw", "baseline_mw"))
        say(f"New {plant['name']} at bus {plant['bus']}: {mw} MW, against {before} MW without storage.")
    if plan.details.get("plants") and (project := plan.details["project"]):
        say(f"The whole project: {describe_finance(project, plan.currency)}", "bold")
    if (supplies := plan.tables.get("supplies")) is not None and "tonnes" in supplies:
        from sstplan.assessment.appraisal.income import yearly_tonnes

        most, before = map(amount, yearly_tonnes(supplies).max())
        say(f"Emissions: at most {most} t a year, against {before} t without storage.")
    if backup := plan.details.get("backup"):
        say(
            f"Backup costs {amount(backup['cost_per_day'], plan.currency)} a day. Without it, the best plan has "
            f"{amount(backup['energy_mwh_without'])} MWh and {amount(backup['power_mw_without'])} MW."
        )


def _show_income(plan: "Plan") -> None:
    saved = {part: plan.details["baseline_costs"].get(part, 0.0) - cost for part, cost in plan.costs.items()}
    energy = sum(saved.pop(part) for part in ("generation", "market", "losses"))
    if abs(saved["lost_load"]) <= LEAST_PART * abs(plan.benefit):
        del saved["lost_load"]
    if more := {
        part: each for part, each in saved.items() if part not in ("maintenance", "investment", "upgrades", "plants")
    }:
        parts = (f"{part.replace('_', ' ')} {amount(each)}" for part, each in {"energy": energy, **more}.items())
        gains = "Savings" if plan.tables["buses"]["peak_demand_mw"].any() else "Income"
        say(f"{gains} a day{', after tax' * bool(plan.details['finance'].get('tax_rate'))}: {'; '.join(parts)}.")


def _show_money(plan: "Plan") -> None:
    money, finance = plan.currency, plan.details["finance"]
    say(
        f"Benefit: {amount(plan.benefit, money)} a day, net of investment{' and tax' * bool(finance.get('tax_rate'))}.",
        "bold",
    )
    if plan.baseline_cost:
        say(f"Cost: {amount(plan.cost, money)} a day, against {amount(plan.baseline_cost, money)} without storage.")
    proof = "Optimal" if plan.status == "optimal" else "Not proven optimal"
    gap = percent(plan.gap, 3) if plan.gap <= 1 else "over 100 %"
    say(f"{proof} in the planning model: gap {gap} of the benefit, lower bound {amount(plan.lower_bound)}.")
    say("What storage adds: " * bool(plan.details.get("plants")) + describe_finance(finance, money))
    _show_income(plan)
    if optimum := plan.details.get("optimum"):
        best = "The optimum" if optimum["status"] == "optimal" else "The best free choice found, not proven optimal,"
        units = "; ".join(
            f"{amount(u['energy_mwh'])} MWh {u['technology']} at bus {u['bus']}" for u in optimum["units"]
        )
        say(
            f"{best} has a benefit of {amount(optimum['benefit'], money)} a day, "
            f"{amount(optimum['forgone_per_day'])} more "
            f"than this proposal: {units or 'build nothing'}."
        )


def _show_nothing(plan: "Plan") -> None:
    if not plan.details["search"]["candidates"]:
        say("The study has no candidates for storage.")
    else:
        say(
            "Nothing pays: build no storage."
            if plan.status == "optimal"
            else "No storage that pays has been found yet.",
            "bold",
        )
    say(f"Cost without storage: {amount(plan.baseline_cost, plan.currency)} a day.")


def _show_margins(plan: "Plan") -> None:
    closest = plan.details["closest_candidate"]
    if closest and not plan.units:
        where, cost = (
            f"Closest candidate: {closest['technology']} at bus {closest['bus']}",
            closest["break_even_cost_per_kwh"],
        )
        if closest["reduction"] == 0:
            say(f"{where}. A small unit would pay, but the limits, site cost or minimum size keep it out.")
        elif cost <= 0:
            say(f"{where}. It would not pay even if its energy capacity were free.")
        else:
            say(
                f"{where}. It would pay at an energy cost below {amount(cost, plan.currency)} per kWh, against "
                f"{closest['energy_cost_per_kwh']:g} now."
            )
    for row in plan.details["selection"] if plan.units else ():
        if row["reason"] and row["break_even_cost_per_kwh"] is not None:
            cost = row["break_even_cost_per_kwh"]
            entry = (
                f"would enter below {amount(cost, plan.currency)} per kWh"
                if cost > 0
                else "would not enter at any energy cost"
            )
            say(f"{row['technology']} lost on {row['reason']}: it {entry}, against {row['energy_cost_per_kwh']:g} now.")
    for worth in plan.details["limits"][:MOST_LIMITS_SHOWN]:
        where = "" if worth["bus"] is None else f" at bus {worth['bus']}"
        least = "at least " * (worth["limit"] == "max_sites")
        size, step = (1000, amount(1000, plan.currency)) if worth["limit"] == "budget" else (1, f"one {worth['unit']}")
        saving = amount(size * worth["saving_per_day"], plan.currency)
        say(f"Relaxing {worth['limit']}{where} by {step} saves {least}{saving} a day.")
