"""Every input and assumption."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from sstplan.planning.plan import Plan
from sstplan.report.blocks import Block, Points, Section, Table
from sstplan.report.saved import PlanFolder
from sstplan.report.search import search_blocks
from sstplan.report.wording import clock, counted, joined, number, per, percent, rate, rates, setting

_PROPERTIES: dict[str, tuple[str, Callable[[float], str]]] = {
    "energy_cost_per_kwh": ("Energy cost per kWh", setting),
    "power_cost_per_kw": ("Power cost per kW", setting),
    "fixed_om_per_kwh_year": ("Maintenance per kWh a year", setting),
    "fixed_om_per_kw_year": ("Maintenance per kW a year", setting),
    "variable_om_per_mwh": ("Maintenance per MWh discharged", setting),
    "efficiency": ("Efficiency, round trip", lambda each_way: percent(each_way**2)),
    "self_discharge_per_month": ("Self-discharge a month", rate),
    "end_of_life": ("End of life, capacity left", rate),
    "min_soc": ("Lowest state of charge", rate),
    "max_soc": ("Highest state of charge", rate),
    "availability": ("Availability", rate),
    "cost_growth": ("Growth of costs a year", rates),
    "warranty_cycles_per_year": ("Warranty, cycles a year", setting),
}
_WHOLE = ("max_soc", "availability")
"""These are shown only where they are below 1."""


def flattened(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Nested keys, dotted as `--set` takes them."""
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from flattened(item, f"{key}.{name}" if key else name)
    elif isinstance(value, list | tuple) and any(isinstance(item, Mapping) for item in value):
        for position, item in enumerate(value, 1):
            yield from flattened(item, f"{key}[{position}]")
    else:
        yield key, list(value) if isinstance(value, tuple) else value


def recorded_inputs(inputs: Mapping[str, Any]) -> Iterator[Block]:
    """What every kind of result records."""
    keys = [(key, setting(value)) for key, value in flattened(inputs["study"])]
    yield Table("keys", "Every key of the study", ("Key", "Value"), keys, 2, "Defaults are filled in.", folded=True)
    if network := inputs.get("network"):
        facts = [(key.replace("_", " "), setting(value)) for key, value in network.items()]
        yield Table("network-facts", "The network as read", ("Fact", "Value"), facts, 2, folded=True)
    files = [(each["path"], each["sha256"]) for each in inputs["files"]]
    yield Table("files", "Input files", ("File", "SHA-256"), files, 2, folded=True)
    if notes := inputs.get("notes"):
        yield Table("notes", "How the files were read", ("Note",), [(note,) for note in notes], folded=True)
    versions = ", ".join(f"{name} {version}" for name, version in inputs["versions"].items())
    yield Table("versions", "Software", ("Versions",), [(versions,)], folded=True)


def inputs_section(folder: PlanFolder) -> Section:
    plan = folder.plan
    blocks = [Points("What the model assumes", list(_assumptions(plan, folder.merchant))), *_technologies(plan)]
    return Section("inputs", "Inputs and assumptions", blocks)


def appendix(plan: Plan) -> Section:
    search = search_blocks(plan) if plan.details["search"]["candidates"] else ()
    blocks = [*search, *_curves(plan), *_days(plan), *recorded_inputs(plan.inputs)]
    return Section("appendix", "Appendix: the search and all settings", blocks, True)


def _financing(terms: Mapping[str, Any]) -> str:
    names = {"inflation": "inflation", "tax_rate": "income tax", "tax_credit": "a tax credit", "grant": "a grant"}
    parts = [f"{name} of {rate(terms[key])}" for key, name in names.items() if terms.get(key)]
    if (debt := terms.get("debt")) and debt["share"]:
        parts.append(f"debt for {rate(debt['share'])} of the capital at {rate(debt['interest_rate'])} nominal")
    if not parts:
        return "Tax and financing are left out."
    return f"The owner's figures count {joined(parts)}." + " A tax loss is refunded at once." * bool(terms["tax_rate"])


def _assumptions(plan: Plan, merchant: bool) -> Iterator[str]:
    study = plan.inputs["study"]
    storage, days = study["storage"], len(plan.tables["days"])
    services = [f"the reserve {each['name']}" for each in study.get("reserves", ())]
    services += ["firm power"] * bool(storage.get("firm", {}).get("price_per_kw_year"))
    yield (
        (
            "The income is what storage adds to sales, less purchases. "
            if merchant
            else "The savings are the fall in the cost of running all that was studied, net of what it sells. "
        )
        + (f"Beyond energy, it sells {joined(services)}." if services else "Reserves and capacity earn nothing here.")
    )
    if study.get("markets"):
        yield "Market prices do not answer to the battery's trades."
    linked = plan.details.get("strategy", {}).get("days_linked")
    yield (
        f"In planning, each of the {counted(storage['life_years'], 'year')} is represented by {counted(days, 'day')}, "
        "known perfectly "
        + (
            "in advance. Stored energy passes from each day to the next."
            if linked
            else "in advance. Storage ends each as full as it began, so storing from day to day is not valued."
        )
    )
    years, residual = storage.get("build_years", [1]), study.get("finance", {}).get("residual_value")
    yield (
        f"Storage may be built {'only at the start' if years == [1] else f'for year {joined(years)}'}, "
        f"{'may retire early' if storage.get('retire_early') else 'must last to the end'} "
        f"and is worth {f'{rate(residual)} of its price' if residual else 'nothing'} at the end."
    )
    yield f"The discount rate is {rate(storage['discount_rate'])} real. {_financing(study.get('finance', {}))}"
    if storage.get("firm"):
        hours = storage["firm"]["duration_hours"]
        yield f"Firm power is a rating for {hours:g} hours. No unit has to hold charge for it."
    if len(plan.tables["buses"]) > 1:
        yield (
            f"The network is a DC power flow, {'with' if study['network'].get('contingencies') else 'without'} "
            "outages and "
            f"{'with' if study['network'].get('voltage_limits') else 'without'} voltage limits. "
            "Generators have no start-up costs "
            f"or ramp limits. Losses are priced at {setting(study['network']['loss_price'])} per MWh."
        )
    if not merchant:
        value = plan.details.get("value_of_lost_load", study["network"]["value_of_lost_load"])
        yield f"Demand that cannot be met costs {value:,.12g} {plan.currency} per MWh."
    if plan.counted:
        yield (
            "Each unit has yearly limits on its mean state of charge and on its cycles, and ages as if it used them in "
            "full. The wear of a cycle is from rainflow counts of its dispatch."
        )
    elif plan.details["search"]["candidates"]:
        when = "middle" if study["strategy"]["ageing"] == "mid_year" else "start"
        yield (
            f"Each unit keeps one strategy for life, chosen in steps of "
            f"{rate(1 / plan.details.get('strategy', {}).get('levels', 1 / study['strategy']['step']))}, "
            "and ages as "
            f"if it used that strategy in full every {'year' if plan.yearly else 'day'}. "
            f"Each year has the capacity that is left at its {when}."
        )
        windows = (f"{clock(each.start)} to {clock(each.end)} ({each.cycles:g})" for each in plan.windows)
        origin = "derived from the prices without storage" if plan.details["windows_derived"] else "given by the study"
        yield f"The cycle windows, with the cycles that each counts, are {origin}: {joined(windows, 24)}."


def _technologies(plan: Plan) -> Iterator[Block]:
    if not (technologies := list(plan.details["technologies"].values())):
        return
    rows = [
        (name, *(show(each[key] or 0) for each in technologies))
        for key, (name, show) in _PROPERTIES.items()
        if any(each.get(key) and (key not in _WHOLE or each[key] < 1) for each in technologies)
    ]
    rows += [
        (f"Source of its {group}", *("built in" if group in each["built_in"] else "the study" for each in technologies))
        for group in ("costs", "ageing curves")
    ]
    headers = (per("Property", plan.currency and f"money in {plan.currency}"), *(each["name"] for each in technologies))
    note = "Built in means that at least one of those figures is. `sstplan technologies` dates them."
    yield Table(
        "technologies", "Technologies", headers, rows, note=note * any(each["built_in"] for each in technologies)
    )


def _curves(plan: Plan) -> Iterator[Block]:
    if not (technologies := list(plan.details["technologies"].values())):
        return
    rows: list[tuple[str, ...]] = []
    for key, name, powers in (
        ("idle", "Fade a day", ("SoC²", "SoC", "constant")),
        ("cycle", "Fade a cycle", ("DoD²", "DoD")),
    ):
        rows += [
            (f"{name}: {power}", *(f"{each[key][at]:.3e}" for each in technologies)) for at, power in enumerate(powers)
        ]
        if any(each.get(f"{key}_exponent", 1) != 1 for each in technologies):
            rows.append((f"{name}: exponent", *(setting(each[f"{key}_exponent"]) for each in technologies)))
    rows.append(
        ("Loss model", *(each["envelope"]["model"] if each["envelope"] else "constant" for each in technologies))
    )
    yield Table("curves", "Ageing curves", ("Term", *(each["name"] for each in technologies)), rows, folded=True)


def _days(plan: Plan) -> Iterator[Block]:
    if reduction := plan.details["representative_days"]:
        keys = ("energy", "peak", "spread")
        rows = [(each["series"], *(percent(each[key]["error"]) for key in keys)) for each in reduction]
        title, headers = (
            "Error of the representative days against the full series",
            ("Series", "Energy", "Peak", "Daily spread"),
        )
        yield Table("reduction", title, headers, rows, folded=len(rows) > 6)
    if (days := plan.tables["days"])["weight"].nunique() == 1 and len(days) > 31:
        return
    shares = days["weight"] / days["weight"].sum()
    weights = [(day, number(365 * share), percent(share)) for day, share in zip(days["day"], shares, strict=True)]
    yield Table("days", "Days and their weights", ("Day", "Days a year", "Share"), weights, folded=True)
