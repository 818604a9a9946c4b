"""The `report` command, and the report that other commands write as they end."""

from pathlib import Path
from typing import Annotated

import typer

ReportOption = Annotated[bool, typer.Option(help="Also write report.html.")]


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The output folder of plan, dispatch or sweep.")],
    workbook: Annotated[bool, typer.Option("--workbook", help="Also write the tables to report.xlsx.")] = False,
) -> None:
    """Write DIR/report.html from saved results: one page that opens without a network.

    It includes the replay, comparison and sweeps that have been run for this plan.

    Example: `sstplan report results/first --workbook`
    """
    from sstplan.cli.display import say
    from sstplan.report.write import write_report, write_workbook

    say(f"Wrote {write_report(folder)}.")
    if workbook:
        say(f"Wrote {write_workbook(folder)}.")


def forget_report(folder: Path) -> None:
    """Remove the page and the workbook, which describe results that have been replaced."""
    from sstplan.cli.display import warn
    from sstplan.report.outputs import remove_outputs

    warn(remove_outputs(folder))


def offer_report(folder: Path, wanted: bool) -> None:
    """Follow newly saved results with their report. They are safe by now, so a failure here is only a warning."""
    from sstplan.cli.display import say, warn

    forget_report(folder)
    if not wanted:
        return
    try:
        from sstplan.report.write import write_report

        say(f"Report: {write_report(folder)}")
    except Exception as error:
        warn([f"The results are saved, but their report could not be written: {error}"])


def refresh_report(folder: Path) -> None:
    """Draw the folder's report again, if it has one, after results were added beside its plan."""
    from sstplan.report.outputs import PAGE

    if (folder / PAGE).is_file() and (folder / "result.json").is_file():
        offer_report(folder, True)
