"""The `fit` command: turn ageing data into a technology entry."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any, cast

import typer

from sstplan.cli.inspect import Mark, parse_condition
from sstplan.series.settings import DecimalMark


def _data(text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="About the data")


def fit(
    files: Annotated[
        list[Path],
        typer.Argument(
            help="Tables (CSV, TSV, Excel) of DoD and cycles, or of SoC and time; with a capacity column if measured.",
        ),
    ],
    name: Annotated[str, typer.Option("--name", metavar="NAME", help="The name of the entry.")] = "fitted",
    based_on: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="The built-in technology that supplies what is not fitted. By default --name if built in, else NMC.",
        ),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write the entry to this new file.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, with every point's error.")] = False,
    powers: Annotated[
        bool, typer.Option("--powers", help="Fit and write the powers of time and of cycles that the data show.")
    ] = False,
    end_of_life: Annotated[
        float | None, _data("The capacity left at the end of life, such as 0.8.", "FRACTION")
    ] = None,
    temperature: Annotated[float | None, _data("Fit the rows at this temperature.", "CELSIUS")] = None,
    c_rate: Annotated[
        float | None, _data("The C-rate of cycle tests run without rest, to take their calendar fade out.", "RATE")
    ] = None,
    cycles_per_day: Annotated[
        float | None, _data("The pace of the cycle tests, to take their calendar fade out.", "NUMBER")
    ] = None,
    where: Annotated[list[str] | None, _data("Keep only the rows with this value.", "COLUMN=VALUE")] = None,
    sheet: Annotated[str | None, _data("The sheet of a workbook.", "NAME")] = None,
    decimal_mark: Annotated[Mark | None, _data("The decimal mark.")] = None,
) -> None:
    """Fit ageing curves to datasheet lives or measured capacities, and print a technology entry with its error.

    Example: sstplan fit cycle_life.csv calendar_life.csv --end-of-life 0.8 --name mine --based-on LFP --out mine.toml
    """
    from sstplan.study.ageing.fit import fit_technology
    from sstplan.study.ageing.text import describe, write_entry

    result = fit_technology(
        *files,
        name=name,
        based_on=based_on,
        end_of_life=end_of_life,
        temperature_c=temperature,
        c_rate=c_rate,
        cycles_per_day=cycles_per_day,
        where=dict(map(parse_condition, where or ())),
        sheet=sheet,
        powers=powers,
        decimal_mark=cast(DecimalMark | None, decimal_mark and decimal_mark.value),
    )
    if out:
        write_entry(result, out)
    typer.echo(json.dumps(asdict(result), indent=2) if as_json else f"{describe(result)}\n\n{result.entry.rstrip()}")
