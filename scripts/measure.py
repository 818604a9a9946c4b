"""What the benchmarks share: timing a whole process, and printing a table."""

import compileall
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

import psutil

ROOT = Path(__file__).resolve().parent.parent


@dataclass(frozen=True)
class Run:
    seconds: float
    megabytes: float
    """The peak resident memory of the process and its workers together."""
    result: dict[str, Any]
    output: str
    cpu_seconds: float


def run_process(command: Sequence[object], folder: Path | None = None) -> tuple[float, float, str]:
    """Seconds, peak megabytes and standard output. The package is compiled to bytecode, as an installed one is."""
    compileall.compile_dir(Path(folder or ROOT, "sstplan"), quiet=2)
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as errors:
        began, ended = time.perf_counter(), threading.Event()
        process = subprocess.Popen([str(part) for part in command], stdout=out, stderr=errors, cwd=folder)
        with ThreadPoolExecutor(1) as pool:
            peak = pool.submit(peak_memory, psutil.Process(process.pid), ended)
            try:
                status, seconds = process.wait(), time.perf_counter() - began
            finally:
                ended.set()
        out.seek(0)
        errors.seek(0)
        if status:
            sys.exit(f"{' '.join(map(str, command))} failed:\n{errors.read()[-2000:]}")
        return seconds, peak.result() / 1e6, out.read()


def peak_memory(process: psutil.Process, ended: threading.Event) -> int:
    """Workers are looked for only once a second: looking slows a run on all cores, but not one on fewer."""
    peak, family, looks = 0, [process], count()
    while not ended.wait(0.1):
        with suppress(psutil.Error):
            family = family if next(looks) % 10 else [process, *process.children(recursive=True)]
            peak = max(peak, sum(each.memory_info().rss for each in family))
    return peak


@contextmanager
def earlier_checkout(commit: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, capture_output=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        yield Path(folder)


def plan_alone(checkout: Path) -> list[str]:
    """Return the flags that stop a checkout's `sstplan plan` after the plan. That of format 1 never replays."""
    replays = "_try_replay" in (checkout / "sstplan/cli/plan.py").read_text(encoding="utf-8")
    return ["--no-report", *["--no-replay"] * replays]


def run_plan(
    study: Path,
    *flags: object,
    checkout: Path = ROOT,
    program: Sequence[object] = ("-m", "sstplan"),
    whole: bool = False,
) -> Run:
    """Plan the study. Only a `whole` run goes on to the replay and the report."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, *program, "plan", study.resolve(), "--out", folder, *flags]
        command += [] if whole else plan_alone(checkout)
        before = os.times()
        seconds, megabytes, output = run_process(command, checkout)
        after, result = os.times(), json.loads(Path(folder, "result.json").read_text(encoding="utf-8"))
        cpu_seconds = after.children_user + after.children_system - before.children_user - before.children_system
        return Run(seconds, megabytes, result, output, cpu_seconds)


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, each row as soon as it is measured."""
    print("|", " | ".join(headers), "|\n" + "|---" * len(headers) + "|", flush=True)
    for row in rows:
        print("|", " | ".join(map(str, row)), "|", flush=True)
