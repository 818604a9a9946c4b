"""What the benchmarks share: timing a whole process, and printing a table."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil


@dataclass(frozen=True)
class Run:
    seconds: float
    megabytes: float
    """The peak resident memory of the process and its workers together."""
    result: dict[str, Any]


def run_process(command: Sequence[object], folder: Path | None = None) -> tuple[float, float, str]:
    """Seconds, peak megabytes and standard output."""
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as errors:
        began, peak = time.perf_counter(), 0
        process = psutil.Popen([str(part) for part in command], stdout=out, stderr=errors, cwd=folder)
        while True:
            with suppress(psutil.Error):
                peak = max(peak, sum(each.memory_info().rss for each in [process, *process.children(recursive=True)]))
            with suppress(psutil.TimeoutExpired, subprocess.TimeoutExpired):
                status = process.wait(0.05)
                break
        seconds = time.perf_counter() - began
        out.seek(0)
        errors.seek(0)
        if status:
            sys.exit(f"{' '.join(map(str, command))} failed:\n{errors.read()[-2000:]}")
        return seconds, peak / 1e6, out.read()


def run_plan(study: Path, *flags: object, checkout: Path | None = None) -> Run:
    """With the installed sstplan, or with the one in `checkout`."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "sstplan", "plan", study.resolve(), "--out", folder, "--no-report", *flags]
        command += ["--no-replay"] * (checkout in (None, Path(__file__).resolve().parent.parent))  # Not in format 1.
        seconds, megabytes, _ = run_process(command, checkout)
        return Run(seconds, megabytes, json.loads(Path(folder, "result.json").read_text(encoding="utf-8")))


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, each row as soon as it is measured."""
    print("|", " | ".join(headers), "|\n" + "|---" * len(headers) + "|", flush=True)
    for row in rows:
        print("|", " | ".join(map(str, row)), "|", flush=True)
