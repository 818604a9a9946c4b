"""The `sstplan` command: its subcommands, and errors as exit statuses."""

import atexit
import gc
import io
import os
import signal
import sys
import threading
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from sstplan.cli.compare import compare
from sstplan.cli.dispatch import dispatch
from sstplan.cli.fit import fit
from sstplan.cli.inspect import inspect
from sstplan.cli.plan import plan
from sstplan.cli.replay import replay
from sstplan.cli.report import report
from sstplan.cli.setup import check, init
from sstplan.cli.sweep import sweep
from sstplan.cli.technologies import technologies
from sstplan.errors import InputError, SolverError
from sstplan.imports import RARE_COLLECTIONS


def _plain_flags(parameters: list[Any]) -> list[Any]:
    """Typer would show a flag as if it took a value, `<bool>`."""
    for each in parameters:
        if getattr(each, "is_flag", False):
            each.metavar = ""
    return parameters


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _plain_flags(super().get_params(ctx))


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _plain_flags(super().get_params(ctx))


app = typer.Typer(
    cls=_Group, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode="markdown"
)
for command in (init, check, inspect, plan, replay, compare, report, sweep, technologies, fit, dispatch):
    app.command(cls=_Command)(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib import metadata

        typer.echo(f"sstplan {metadata.version('sstplan')}")
        raise typer.Exit


@app.callback()
def _about(
    _version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Plan where batteries go, how large, of which chemistry and how they are run, with their ageing counted.

    Example: `sstplan init first`, then `sstplan plan first/study.toml`
    """


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # The workers are the parallelism; idle BLAS threads only spin.
    gc.set_threshold(RARE_COLLECTIONS)
    atexit.register(gc.freeze)  # Collections at exit would cost half a second.
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # It is how a batch queue presses Ctrl-C.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        app()
    except (InputError, SolverError) as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError:
        typer.echo("Error: out of memory. Use fewer days, fewer candidate buses or fewer workers.", err=True)
        sys.exit(1)
