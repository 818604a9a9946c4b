"""The `replay` command, and a replay on the terminal."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sstplan.cli.options import DoubtsOption, SetOption, StudyArgument, WorkersOption, parse_overrides
from sstplan.cli.output import save_and_show
from sstplan.cli.report import refresh_report
from sstplan.cli.risk import show_doubts, show_outcomes

if TYPE_CHECKING:
    from sstplan.assessment.replay.record import Replay
    from sstplan.planning.plan import Plan

OUTAGES_SHOWN = (0.5, 1, 2)
"""These are multiples of the hours of backup that the study asks for."""
CACHE = "replay-cache"


def replay(
    study: StudyArgument,
    plan: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The output folder of `plan`.", show_default="results/STUDY")
    ] = None,
    workers: WorkersOption = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run the years on this Dask cluster.")
    ] = None,
    ac: Annotated[bool, typer.Option(help="Run an AC power flow on the stressed hours.")] = True,
    trace: Annotated[bool, typer.Option("--trace", help="Also write every step of every unit.")] = False,
    foresight: Annotated[
        int | None, typer.Option(metavar="DAYS", help="Schedule each day by itself, seeing this many days with it.")
    ] = None,
    forecast_error: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="Schedule on a forecast: 0 is perfect, 1 takes yesterday for today."),
    ] = None,
    forecast_days: Annotated[
        int | None, typer.Option(metavar="DAYS", help="Forecast by the mean of so many recent days, such as 14.")
    ] = None,
    published_prices: Annotated[
        bool, typer.Option("--published-prices", help="Forecast only demand and weather: prices are known a day ahead.")
    ] = False,
    doubts: DoubtsOption = False,
    overrides: SetOption = None,
) -> None:
    """Run a saved plan through every day of its life, with the wear of what it really does.

    Keys that were given to `plan` with --set apply again, unless the study file has changed since.

    Example: `sstplan replay study.toml --plan results/first`
    """
    import sstplan
    from sstplan.assessment.replay.inputs import describe_value, overrides_of
    from sstplan.cli.display import live_status, say
    from sstplan.saving import prepare_folder

    folder = plan or Path("results", study.stem)
    saved, given = sstplan.load_plan(folder), parse_overrides(overrides)
    earlier = {key: value for key, value in overrides_of(saved, study).items() if key not in given}
    loaded = sstplan.load_study(study, overrides=earlier | given)
    for key, value in earlier.items():
        say(f"As in the plan, {key} is {describe_value(value)}.")
    prepare_folder(folder)
    if (folder / "replay_doubts.csv").is_file() and not doubts:
        say(
            "This replay takes the place of any earlier one in the report. That one's doubts stay in replay_doubts.csv."
        )
    with live_status("Replaying") as status:
        result = sstplan.replay(
            loaded,
            saved,
            workers=workers,
            scheduler=scheduler,
            ac=ac,
            progress=lambda text: status(f"Replaying {text}"),
            trace=trace,
            foresight_days=foresight,
            forecast_error=forecast_error,
            forecast_days=forecast_days,
            published_prices=published_prices,
            doubts=doubts,
            cache=folder / CACHE,
        )

    def show() -> None:
        say(result.name, "bold")
        show_replay(result)

    refresh_report(save_and_show(folder, show, result.save))


def show_replay(result: "Replay") -> None:
    from sstplan.assessment.replay.survival import LENGTHS
    from sstplan.cli.display import amount, percent, say, show_table, warn
    from sstplan.cli.summary import describe_finance

    run, money = result.details["run"], result.currency
    order = "in order" if run["mode"] == "calendar" else "by weight"
    say(
        f"Replayed benefit: {amount(result.benefit, money)} a day, net of investment, against "
        f"{amount(result.planned_benefit, money)} planned.",
        "bold",
    )
    if result.units:
        say(f"Replayed: {describe_finance(result.details['finance'], money)}", "bold")
    if "replay_project_cash_flow" in result.tables:
        say(f"Replayed, the whole project: {describe_finance(result.details['project'], money)}", "bold")
    if (outages := result.tables.get("replay_outages")) is not None:
        shown = outages[[multiple in OUTAGES_SHOWN for multiple in LENGTHS]]
        shares = (f"{percent(row['survived'], 2)} of {row['hours']:g} h" for row in shown.to_dict("records"))
        say(f"Outages survived: {'; '.join(shares)}.")
    say(f"That is over {run['days']:,} day(s) {order}, in each of {run['years']} year(s).")
    if forecast := result.details["forecast"]:
        kept = f" The forecast keeps {percent(forecast['share_kept'], 0)} of the earnings." * bool(
            forecast["share_kept"]
        )
        say(f"With perfect foresight it would be {amount(forecast['perfect_benefit'], money)} a day.{kept}")
    if result.units:
        say()
        rows = (
            (
                unit.bus,
                unit.technology + f" from year {unit.build_year}" * (unit.build_year > 1),
                amount(unit.energy_mwh),
                f"{unit.cycles:,.0f}",
                f"{unit.planned_cycles:,.0f}",
                *map(percent, (unit.remaining_capacity, unit.planned_remaining_capacity, unit.cautious_capacity)),
                "lasts" if unit.retired_on_day is None else f"day {unit.retired_on_day:,}",
            )
            for unit in result.units
        )
        headers = ("Bus", "Technology", "MWh", "Cycles", "planned", "Capacity left", "planned", "cautious", "Retires")
        show_table(headers, rows, text_columns=2)
        say("The cautious figure measures depth and state of charge against the capacity left, not the nameplate.")
        _show_wear_prices(result)
        say()
    for what, key in (("Lost load", "lost_load_mwh_per_day"), ("Curtailment", "curtailed_mwh_per_day")):
        replayed, planned, baseline = (
            amount(result.details[key][each]) for each in ("replayed", "planned", "baseline")
        )
        if any(result.details[key].values()):
            say(f"{what}: {replayed} MWh a day, against {planned} planned and {baseline} without storage.")
    show_outcomes(result.details, money, "replayed", "plants" in result.details["costs"])
    show_doubts(result.details["doubts"], money)
    _show_ac(result)
    say()
    warn(result.warnings)


def _show_wear_prices(result: "Replay") -> None:
    from sstplan.cli.display import amount, say

    table = result.tables["replay_operation"].dropna(subset="wear_price_per_mwh")
    if len(table):
        weighted = (
            table.assign(paid=table["wear_price_per_mwh"] * (table["discharged_mwh"] + 1e-9))
            .groupby("year")
            .sum(numeric_only=True)
        )
        price = weighted["paid"] / (weighted["discharged_mwh"] + 1e-9)
        years = ", ".join(
            f"{amount(round(price[year], 2))} in year {year}"
            for year in price.index[sorted({0, len(price) // 2, len(price) - 1})]
        )
        say(f"Price for wear, per MWh discharged: {years}. replay_operation.csv has every year and unit.")


def _show_ac(result: "Replay") -> None:
    from sstplan.cli.display import amount, percent, say, show_table

    if not (ac := result.details["ac"]) or ac["skipped"]:
        return
    say()
    rows = (
        (
            label,
            case["not_converged"],
            case["overloaded_hours"],
            percent(case["highest_loading"]),
            case["voltage_violation_hours"],
            f"{amount(case['lowest_voltage'])} to {amount(case['highest_voltage'])}",
            percent(case["loss_error"]),
        )
        for label, case in (("With the plan", ac["plan"]), ("Without", ac["baseline"]))
    )
    headers = ("Not converged", "Overloaded", "Highest loading", "Voltage out of range", "Voltages", "Loss error")
    show_table((f"AC flow, {ac['hours']} stressed hours", *headers), rows, text_columns=1)


def show_refinement(plan: "Plan") -> None:
    from sstplan.cli.display import amount, percent, say, show_table

    record = plan.details["refinement"]
    rows = (
        (
            f"{each['round']}{' (kept)' * (each['round'] == record['kept_round'])}",
            each["days"],
            *(amount(each[key]) for key in ("energy_mwh", "planned_benefit", "benefit")),
            percent(each["difference"]),
            each["retired_units"],
        )
        for each in record["rounds"]
    )
    show_table(("Round", "Days", "MWh", "Planned", "Replayed", "Difference", "Retire early"), rows, text_columns=1)
    for each in record["rounds"][1:]:
        say(f"Round {each['round']}: {' '.join(each['corrections'])}")
    say(record["verdict"], "bold")
    say("The gap holds for the kept round's planning model only. No replayed benefit is proven to be the best.")
