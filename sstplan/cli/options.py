"""Arguments that several commands share."""

import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from sstplan.errors import InputError

StudyArgument = Annotated[Path, typer.Argument(metavar="STUDY", help="The study's TOML file.")]
OutOption = Annotated[Path | None, typer.Option(metavar="DIR", help="The output folder.", show_default="results/STUDY")]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a study key, such as storage.max_sites=3. Repeatable."),
]
GapOption = Annotated[float, typer.Option(help="Stop when no plan can add more than this share of the benefit.")]
WorkersOption = Annotated[int | None, typer.Option(help="Tasks run at once.", show_default="the cores available")]
DoubtsOption = Annotated[
    bool, typer.Option("--doubts", help="Also replay under each of the usual doubts, and find its break-even. Slow.")
]
TimeLimitOption = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="Stop a search then, keeping its best plan and true gap.")
]


def parse_value(text: str) -> Any:
    """A TOML value; anything else is taken as text, and nothing at all removes the key."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        if text.startswith("[") and text.endswith("]"):  # A shell strips the quotes from ["LFP", "NMC"].
            return [parse_value(item.strip()) for item in text[1:-1].split(",") if item.strip()]
        return text or None


def parse_overrides(assignments: list[str] | None) -> dict[str, Any]:
    overrides = {}
    for assignment in assignments or ():
        key, equals, text = assignment.partition("=")
        if not (equals and key.strip()):
            raise InputError(f"--set {assignment}: this is not KEY=VALUE. Write it like --set storage.max_sites=3.")
        overrides[key.strip()] = parse_value(text.strip())
    return overrides
