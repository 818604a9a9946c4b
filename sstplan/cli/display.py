"""Tables, warnings and live progress on a terminal, and the same in plain lines when piped."""

import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from sstplan.progress import gap_bar

if TYPE_CHECKING:
    from sstplan.planning.tree.tree import Progress

PIPED_WIDTH = 160
PIPED_SECONDS, SILENT_SECONDS = 2.0, 5.0
"""The least and the most time between two lines of progress that are piped."""


def console(stderr: bool = False) -> Console:
    """Users' text is never read as markup."""
    piped = not Console(stderr=stderr).is_terminal
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, width=PIPED_WIDTH if piped else None)


def printable(text: str) -> str:
    """Without the control characters by which a name in a file could steer the terminal."""
    return "".join(each if each.isprintable() or each == "\n" else repr(each)[1:-1] for each in text)


def say(text: str = "", style: str = "") -> None:
    out = console()
    out.print(Text(printable(text), style), soft_wrap=not out.is_terminal)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        say(f"Warning: {warning}", "yellow")


def show_table(headers: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 0) -> None:
    """The first `text_columns` are set left and the others right."""
    out = console()
    table = Table(box=box.SIMPLE_HEAD if out.is_terminal else None, pad_edge=False, show_edge=False)
    for number, header in enumerate(headers):
        table.add_column(Text(printable(header)), justify="left" if number < text_columns else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(str(cell))) for cell in row))
    out.print(table)


def amount(value: float | None, currency: str = "") -> str:
    """At least four significant digits, whether the study is a house or a country."""
    if value is None or not math.isfinite(value):
        return "-"
    decimals = min(max(3 - math.floor(math.log10(abs(value))), 0), 6) if abs(value) >= 5e-7 else 0
    return f"{round(value, decimals) + 0.0:,.{decimals}f} {currency}".rstrip()


def percent(share: float | None, decimals: int = 1) -> str:
    return "-" if share is None or not math.isfinite(share) else f"{round(100 * share, decimals) + 0.0:.{decimals}f} %"


def describe_progress(state: "Progress", goal: float) -> str:
    return (
        f"Searching {gap_bar(state.gap, goal)} {state.seconds:.1f} s  "
        f"bound {amount(state.lower_bound)}  best plan {amount(state.cost)}  "
        f"gap {percent(state.gap, 3) if state.gap <= 1 else 'over 100 %'}  "
        f"nodes {state.nodes} ({state.open_nodes} open)"
    )


@contextmanager
def live_status(first: str) -> Iterator[Callable[[str], None]]:
    """A line on standard error that is kept up to date; when piped, a new line every few seconds and the last."""
    out = console(stderr=True)
    if out.is_terminal:
        with out.status(Text(first)) as status:
            yield lambda line: status.update(Text(printable(line)))
        return
    lines = _PipedLines(out, first)
    ended = threading.Event()

    def repeat_in_silence() -> None:
        while not ended.wait(SILENT_SECONDS / 4):
            lines.show_after(SILENT_SECONDS)

    threading.Thread(target=repeat_in_silence, daemon=True).start()
    try:
        yield lines.update
    finally:
        ended.set()
    if lines.pending:
        lines.show_after(0)


class _PipedLines:
    def __init__(self, out: Console, first: str) -> None:
        self.out = out
        self.line = first
        self.pending = False
        self.shown_at = self.changed_at = time.monotonic()
        out.print(first)

    def update(self, line: str) -> None:
        self.line, self.pending, self.changed_at = printable(line), True, time.monotonic()
        self.show_after(PIPED_SECONDS)

    def show_after(self, seconds: float) -> None:
        """Print the line if none has been for so long. One that was printed before says how long it has stood."""
        if (now := time.monotonic()) - self.shown_at >= seconds:
            line = self.line if self.pending else f"{self.line} (for {now - self.changed_at:.0f} s)"
            self.shown_at, self.pending = now, False
            self.out.print(line, soft_wrap=True)
