"""Every input and assumption."""

from collections.abc import Iterator, Mapping
from typing import Any

from sstplan.planning.plan import Plan
from sstplan.report.blocks import Block, Points, Section, Table
from sstplan.report.wording import clock, counted, joined, number, per, percent, rate, setting

_PROPERTIES = {
    "energy_cost_per_kwh": ("Energy cost per kWh", setting),
    "power_cost_per_kw": ("Power cost per kW", setting),
    "fixed_om_per_kwh_year": ("Maintenance per kWh a year", setting),
    "fixed_om_per_kw_year": ("Maintenance per kW a year", setting),
    "variable_om_per_mwh": ("Maintenance per MWh discharged", setting),
    "efficiency": ("Efficiency each way", rate),
    "self_discharge_per_month": ("Self-discharge a month", rate),
    "end_of_life": ("End of life, capacity left", rate),
}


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


def inputs_section(plan: Plan) -> Section:
    blocks = [Points("What the model assumes", list(_assumptions(plan))), *_technologies(plan), *_days(plan)]
    return Section("inputs", "Inputs and assumptions", [*blocks, *recorded_inputs(plan.inputs)])


def _assumptions(plan: Plan) -> Iterator[str]:
    study = plan.inputs["study"]
    storage, days = study["storage"], len(plan.tables["days"])
    yield (
        "The benefit is the fall in the cost of running the whole system that was studied. Who receives it depends on "
        "tariffs and contracts. Reserve, capacity and other services earn nothing here."
    )
    yield (
        f"Each of the {counted(storage['life_years'], 'year')} is represented by {counted(days, 'day')}. Every day is "
        "known perfectly in advance, and storage ends it as full as it began."
    )
    yield (
        f"All storage is built at the start, is never replaced and is worth nothing at the end. The discount rate is "
        f"{rate(storage['discount_rate'])}. Tax and financing are left out."
    )
    if len(plan.tables["buses"]) > 1:
        yield (
            "The network is a DC power flow: no voltages, reactive power or outages. Generators have no start-up costs "
            f"or ramp limits. Losses are priced at {setting(study['network']['loss_price'])} per MWh."
        )
    yield f"Demand that cannot be met costs {study['network']['value_of_lost_load']:,.12g} {plan.currency} per MWh."
    if plan.details["search"]["candidates"]:
        when = "middle" if study["strategy"]["ageing"] == "mid_year" else "start"
        yield (
            f"Each unit keeps one strategy for life, chosen in steps of {rate(study['strategy']['step'])}, and ages as "
            f"if it used that strategy in full every day. Each year has the capacity that is left at its {when}."
        )
        windows = (f"{clock(each.start)} to {clock(each.end)} ({each.cycles:g})" for each in plan.windows)
        origin = "derived from the prices without storage" if plan.details["windows_derived"] else "given by the study"
        yield f"The cycle windows, with the cycles that each counts, are {origin}: {joined(windows, 24)}."


def _technologies(plan: Plan) -> Iterator[Block]:
    if not (technologies := list(plan.details["technologies"].values())):
        return
    rows = [
        (name, *(show(each[key]) for each in technologies))
        for key, (name, show) in _PROPERTIES.items()
        if any(each[key] for each in technologies)
    ]
    for key, name, powers in (
        ("idle", "Fade a day", ("SoC²", "SoC", "constant")),
        ("cycle", "Fade a cycle", ("DoD²", "DoD")),
    ):
        rows += [
            (f"{name}: {power}", *(f"{each[key][at]:.3e}" for each in technologies)) for at, power in enumerate(powers)
        ]
    rows.append(
        ("Loss model", *(each["envelope"]["model"] if each["envelope"] else "constant" for each in technologies))
    )
    for group in ("costs", "ageing curves"):
        rows.append(
            (
                f"2019 defaults among its {group}",
                *("yes" if group in each["built_in"] else "no" for each in technologies),
            )
        )
    headers = (per("Property", plan.currency and f"money in {plan.currency}"), *(each["name"] for each in technologies))
    note = "The 2019 defaults are from Sayfutdinov et al. (2020), doi:10.1109/TSTE.2019.2950723, with costs in pounds."
    yield Table(
        "technologies", "Technologies", headers, rows, note=note * any(each["built_in"] for each in technologies)
    )


def _days(plan: Plan) -> Iterator[Block]:
    if reduction := plan.details["representative_days"]:
        keys = ("energy", "peak", "spread")
        rows = [(each["series"], *(percent(each[key]["error"]) for key in keys)) for each in reduction]
        title, headers = (
            "Error of the representative days against the full series",
            ("Series", "Energy", "Peak", "Daily spread"),
        )
        yield Table("reduction", title, headers, rows, folded=len(rows) > 6)
    days = plan.tables["days"]
    shares = days["weight"] / days["weight"].sum()
    weights = [(day, number(365 * share), percent(share)) for day, share in zip(days["day"], shares, strict=True)]
    yield Table("days", "Days and their weights", ("Day", "Days a year", "Share"), weights, folded=True)
