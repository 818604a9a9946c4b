"""The `sweep` command, and many plans side by side on the terminal."""

from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sstplan.cli.options import (
    GapOption,
    SetOption,
    StudyArgument,
    TimeLimitOption,
    WorkersOption,
    parse_overrides,
    parse_value,
)
from sstplan.cli.report import ReportOption, forget_report, offer_report, refresh_report
from sstplan.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from sstplan.planning.plan import Plan

MOST_ROWS_SHOWN = 40


def sweep(
    study: StudyArgument,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUES", help="A study key and its values: a list, A,B,C, or FROM:TO:STEP. Repeatable."
        ),
    ] = None,
    scale: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=FACTORS", help="Like --vary, but the values multiply the study's own. Repeatable."),
    ] = None,
    paired: Annotated[
        bool, typer.Option("--paired", help="Step through the lists together, not through every combination.")
    ] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Saves in DIR/sweeps/NAME.", show_default="results/STUDY")
    ] = None,
    name: Annotated[
        str | None, typer.Option("--name", metavar="NAME", help="The sweep's name.", show_default="its keys")
    ] = None,
    restart: Annotated[bool, typer.Option("--restart", help="Discard this sweep's saved points.")] = False,
    gap: GapOption = 1e-3,
    workers: WorkersOption = None,
    time_limit: TimeLimitOption = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Solve the points on this Dask cluster.")
    ] = None,
    report: ReportOption = True,
    overrides: SetOption = None,
) -> None:
    """Plan the study over a list or grid of values of its keys, to see which technology wins where.

    After an interruption, the same command continues where it stopped.

    Example: `sstplan sweep study.toml --vary technologies.LFP.energy_cost_per_kwh=150:300:50
    --scale technologies.NMC.cycle=0.5,1,2`
    """
    import sstplan
    from sstplan.assessment.sweeps.files import load_sweep, sweep_folder
    from sstplan.cli.display import live_status, say, warn

    values, factors, out = parse_axes("--vary", vary), parse_axes("--scale", scale), out or Path("results", study.stem)
    folder = sweep_folder(out, name, [*values, *factors])
    with live_status("Reading the study") as status:

        def show(done: int, total: int) -> None:
            forget_report(folder)
            status(f"{done} of {total} points")

        table = sstplan.sweep(
            study,
            values,
            scale=factors,
            paired=paired,
            overrides=parse_overrides(overrides),
            out=out,
            name=name,
            restart=restart,
            gap=gap,
            workers=workers,
            time_limit=time_limit,
            scheduler=scheduler,
            progress=show,
        )
    _show_points(table)
    warn(load_sweep(folder).warnings())
    left = int((table["status"] == "not_run").sum())
    say(f"Saved in {folder}." + f" Points left: {left}. Run the same command to continue." * bool(left))
    offer_report(folder, report)
    if report:
        refresh_report(out)


def parse_axes(option: str, assignments: list[str] | None) -> dict[str, list[Any]]:
    axes: dict[str, list[Any]] = {}
    for assignment in assignments or ():
        key, _, text = (part.strip() for part in assignment.partition("="))
        if not (key and text):
            raise InputError(f"{option} {assignment}: this is not KEY=VALUES. Write it like demand.scale=0.9,1,1.1.")
        if key in axes:
            raise InputError(f"{option} {key}: this key is given twice. Put its values in one list.")
        axes[key] = [value for item in _items(text) for value in _values(item, f"{option} {key}")]
    return axes


def _items(text: str) -> list[str]:
    """Split at the commas that are outside brackets and quotes."""
    items, depth, quote = [""], 0, ""
    for letter in text:
        if letter in "\"'" and quote in ("", letter):
            quote = "" if quote else letter
        elif not quote:
            depth += (letter in "[{") - (letter in "]}")
        if letter == "," and not (depth or quote):
            items.append("")
        else:
            items[-1] += letter
    return [item.strip() for item in items]


def _values(item: str, place: str) -> list[Any]:
    from sstplan.assessment.sweeps.points import MAX_POINTS

    try:
        first, last, step = map(Decimal, item.split(":"))
    except (ArithmeticError, ValueError):
        return [parse_value(item)]
    if not (all(each.is_finite() for each in (first, last, step)) and step and 1 <= (last - first) / step < MAX_POINTS):
        raise InputError(
            f"{place}: {item} does not give from 2 to {MAX_POINTS:,} values. Write FROM:TO:STEP, like 100:300:50."
        )
    steps = [first + number * step for number in range(int((last - first) / step) + 1)]
    return [int(each) if each == int(each) else float(each) for each in steps]


def _show_points(table: "pd.DataFrame") -> None:
    from sstplan.assessment.sweeps.files import free_capacity_warning
    from sstplan.cli.display import amount, say, show_table, warn

    keys = list(table.columns[: table.columns.get_loc("status")])
    points = table.astype(object).where(table.notna(), None).to_dict("records")
    figures = {"energy_mwh": "MWh", "benefit": "Benefit a day", "npv": "Storage NPV"}
    if any(point["project_npv"] not in (None, point["npv"]) for point in points):
        figures |= {"plants_mw": "New plants MW", "project_npv": "Project NPV"}
    rows = (
        (
            *("unset" if point[key] is None else point[key] for key in keys),
            point["status"],
            *(point[key] or "-" for key in ("winner", "buses")),
            *(amount(point[key]) for key in figures),
        )
        for point in points[:MOST_ROWS_SHOWN]
    )
    show_table((*keys, "Status", "Winner", "Buses", *figures.values()), rows, text_columns=len(keys) + 3)
    warn(filter(None, [free_capacity_warning(keys)]))
    if len(points) > MOST_ROWS_SHOWN:
        say(f"And {len(points) - MOST_ROWS_SHOWN} more points in sweep.csv.")
    if errors := [point["error"] for point in points if point["error"]]:
        warn([f"{len(errors)} of {len(points)} points failed. The first: {errors[0]}"])


def show_each_technology(plan: "Plan") -> None:
    from sstplan.cli.display import amount, percent, say, show_table

    if alone := plan.details.get("each_technology"):
        rows = (
            (
                row["technology"],
                row["status"],
                *map(amount, (row.get("energy_mwh"), row.get("benefit"))),
                percent(row.get("gap"), 3),
            )
            for row in alone
        )
        show_table(("Alone", "Status", "MWh", "Benefit a day", "Gap"), rows, text_columns=2)
        say()
