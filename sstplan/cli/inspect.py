"""The `inspect` command: show how a series or a network file is read."""

import json
from collections.abc import Mapping
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, cast

import typer

from sstplan.errors import InputError, listing
from sstplan.series.settings import DateOrder, DecimalMark, Reading, StampsAt


class Order(StrEnum):
    dmy = "dmy"
    mdy = "mdy"
    ymd = "ymd"


class Side(StrEnum):
    start = "start"
    end = "end"


class Mark(StrEnum):
    point = "."
    comma = ","


def _setting(text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Reading (the same as the study's keys)")


def inspect(
    file: Annotated[
        Path, typer.Argument(help="A series (CSV, Excel, Parquet) or a network (MATPOWER, pandapower, PSS/E, PyPSA).")
    ],
    column: Annotated[str | None, typer.Option(metavar="NAME", help="Show only this column.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    timezone: Annotated[
        str | None, _setting("The zone of stamps that carry none, such as Europe/Berlin.", "ZONE")
    ] = None,
    date_order: Annotated[Order | None, _setting("The order of day, month and year.")] = None,
    stamps_at: Annotated[Side | None, _setting("Which end of its interval a stamp marks.")] = None,
    time_column: Annotated[str | None, _setting("The column of stamps, if there are several.", "NAME")] = None,
    decimal_mark: Annotated[Mark | None, _setting("The decimal mark.")] = None,
    encoding: Annotated[str | None, _setting("The text encoding, such as cp1250.", "NAME")] = None,
    sheet: Annotated[str | None, _setting("The sheet of a workbook.", "NAME")] = None,
    where: Annotated[list[str] | None, _setting("Keep only the rows with this value.", "COLUMN=VALUE")] = None,
) -> None:
    """Show how a series or a network file is read, before any conversion.

    Example: sstplan inspect demand.csv --column ND --timezone Europe/London
    """
    from sstplan.grid.formats import is_network_file
    from sstplan.series.inspection import inspect_series

    if is_network_file(file):
        from sstplan.grid.read import read_network
        from sstplan.grid.summary import summarise

        account = summarise(read_network(file))
    else:
        reading = Reading(
            timezone=timezone,
            date_order=cast(DateOrder | None, date_order and date_order.value),
            stamps_at=cast(StampsAt | None, stamps_at and stamps_at.value),
            time_column=time_column,
            decimal_mark=cast(DecimalMark | None, decimal_mark and decimal_mark.value),
            encoding=encoding,
            sheet=sheet,
            where=dict(map(parse_condition, where or ())),
        )
        account = inspect_series(file, reading, column)
    typer.echo(json.dumps(account, indent=2) if as_json else "\n".join(map(_printable, _lines(account))))


def parse_condition(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--where {text}: there is no '='. Write it like --where Zone=North.")
    return name, value


def _lines(account: Mapping[str, Any]) -> list[str]:
    columns = account.get("columns", [])
    apart = {"columns", "gaps", "notes", "warnings"}.union(*columns)
    facts = {name: value for name, value in account.items() if name not in apart}
    lines = _table([[name.replace("_", " "), _text(value)] for name, value in facts.items() if value is not None])
    if read := [column for column in columns if "problem" not in column]:
        names = [name for name in read[0] if name != "gaps"]
        rows = [[_text(column[name]) for name in names] for column in read]
        lines += ["", *_table([[name.replace("_", " ") for name in names], *rows])]
    remarks = [f"Not a series: {column['problem']}" for column in columns if "problem" in column]
    remarks += [f"Note: {note}" for note in account.get("notes", ())]
    remarks += [f"Warning: {warning}" for warning in account.get("warnings", ())]
    return [*lines, "", *remarks] if remarks else lines


def _table(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    return ["  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in rows]


def _text(value: object) -> str:
    if isinstance(value, list):
        return listing(map(_text, value), 12)
    return f"{value:.10g}" if isinstance(value, float) else "" if value is None else str(value)


def _printable(line: str) -> str:
    """Control characters from a file must not reach the terminal."""
    return "".join(character if character.isprintable() else "?" for character in line)
