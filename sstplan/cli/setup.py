"""The `init` and `check` commands."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from sstplan.cli.options import SetOption, StudyArgument, parse_overrides


class Kind(StrEnum):
    MERCHANT = "merchant"
    METER = "meter"
    SOLAR = "solar"
    FEEDER = "feeder"
    NETWORK = "network"


def init(
    folder: Annotated[Path, typer.Argument(help="Where to write it. No file is overwritten.")] = Path(),
    kind: Annotated[
        Kind | None, typer.Option(help="A study of this kind on an invented year, in place of the paper's.")
    ] = None,
) -> None:
    """Write a commented starter study with its network and profiles.

    Example: `sstplan init first --kind meter`
    """
    from sstplan.cli.display import say
    from sstplan.study.starter import write_starter

    study = write_starter(folder, kind and kind.value)
    say(f"Wrote {study} and its {'invented ' * bool(kind)}data. Next: sstplan plan {study}{' --gap 0.01' * bool(kind)}")


def check(study: StudyArgument, overrides: SetOption = None) -> None:
    """Validate a study and show how it was read, without solving it.

    Example: `sstplan check study.toml`
    """
    from sstplan.cli.display import say, show_table, warn
    from sstplan.planning.overview import overview
    from sstplan.study.planning.load import load_study

    loaded = load_study(study, overrides=parse_overrides(overrides))
    facts, tables = overview(loaded)
    say(loaded.name, "bold")
    for label, fact in facts.items():
        say(f"{label}: {fact}")
    for headers, rows in tables:
        say()
        show_table(headers, rows, text_columns=1)
    say()
    for note in loaded.notes:
        say(f"Note: {note}")
    warn(loaded.warnings)
    say("The study is valid.", "green")
