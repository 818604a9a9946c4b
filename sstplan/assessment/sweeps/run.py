"""Running a sweep: each point is a whole search or replay, saved as soon as it ends."""

import time
from collections.abc import Callable, Mapping, Sequence
from concurrent import futures
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from threading import Event
from typing import Any

from sstplan.assessment.alternatives.outcome import failure, outcome
from sstplan.assessment.appraisal.appraise import appraise
from sstplan.assessment.sweeps.files import PointFiles, Sweep
from sstplan.assessment.sweeps.points import Axis, changes, points_of
from sstplan.errors import InputError
from sstplan.parallel.workers import Task, Workers
from sstplan.planning.machine_code import load_kernels
from sstplan.planning.options import Options
from sstplan.planning.search import search
from sstplan.stopping import noting_interrupts
from sstplan.study.planning.provenance import provenance
from sstplan.study.planning.study import Study

WORKER_START_SECONDS = 30.0

Loader = Callable[[Mapping[str, Any]], Study]
"""Reads the study with these keys overridden."""
Solver = Callable[[Study, Mapping[str, Any], Options], dict[str, Any]]
"""Given a point's study and the keys that make it so, it returns that point's status and figures."""


def plan_point(study: Study, _: Mapping[str, Any], options: Options) -> dict[str, Any]:
    return outcome(appraise(search(study, options), options))


def solve_point(_: None, solve: Solver, study: Study, keys: Mapping[str, Any], options: Options) -> dict[str, Any]:
    try:
        return solve(study, keys, options)
    except Exception as error:  # Whatever befalls one point, the others go on.
        return failure(error)


class SweepRun:
    """Without a `folder`, nothing is saved."""

    def __init__(
        self,
        load: Loader,
        axes: Sequence[Axis],
        paired: bool,
        options: Options,
        folder: Path | None,
        solve: Solver = plan_point,
    ) -> None:
        self.load, self.options, self.folder = load, options, folder
        self.solve = solve
        self.points, self.study = points_of(axes, paired), load({})
        self.changes = [changes(self.study, axes, point) for point in self.points]
        self.records: list[dict[str, Any]] = [{"values": list(point), "status": "not_run"} for point in self.points]
        self.sweep = Sweep(self.study.name, self.study.currency, axes, paired, self.records, provenance(self.study))
        self.files = None if folder is None else PointFiles(folder, axes)
        self.settings = {"gap": options.gap, "time_limit": options.time_limit}

    def run(self, restart: bool, show: Callable[[int, int], None]) -> Sweep:
        """After Ctrl-C, the points that are left have the status "not_run"."""
        self._refuse_if_no_point_loads()
        if self.files is not None and restart:
            self.files.clear()
        elif self.files is not None:
            self._resume(self.files)
        self._save()
        try:
            with noting_interrupts() as interrupted, suppress(KeyboardInterrupt):
                self._solve(lambda: show(len(self.points) - len(self._waiting()), len(self.points)), interrupted)
        finally:
            self._save()
        return self.sweep

    def _save(self) -> None:
        if self.folder is not None:
            self.sweep.save(self.folder)

    def _waiting(self) -> list[int]:
        return [number for number, record in enumerate(self.records) if record["status"] == "not_run"]

    def _study_at(self, number: int) -> Study | InputError:
        try:
            study = self.load(self.changes[number])
        except InputError as error:
            return error
        if edited := [path for path, digest in study.files.items() if self.study.files.get(path, digest) != digest]:
            raise InputError(f"{edited[0]}: this file changed while the sweep ran. Run the sweep again.")
        return study

    def _refuse_if_no_point_loads(self) -> None:
        """That is a misspelt key, not a failed point."""
        first = self._study_at(0)
        others = map(self._study_at, range(1, len(self.points)))
        if isinstance(first, InputError) and all(isinstance(each, InputError) for each in others):
            raise InputError(f"{first}\nNo point of the sweep gives a valid study.")

    def _resume(self, files: PointFiles) -> None:
        """A saved point is kept if it meets the gap now asked for, or if the same search would only be repeated."""
        files.refuse_other_study(self.study.fingerprint)
        for number, point in enumerate(self.points):
            if (saved := files.read(point)) is None:
                continue
            study = self._study_at(number)
            if isinstance(study, InputError) or study.fingerprint != saved["fingerprint"]:
                raise files.changed()
            if saved["gap"] is not None and saved["gap"] <= self.options.gap:
                self.records[number] = saved if saved["status"] == "optimal" else saved | {"status": "optimal"}
            elif saved["search"] == self.settings:
                self.records[number] = saved

    def _solve(self, show: Callable[[], None], interrupted: Event) -> None:
        waiting = self._waiting()[::-1]
        show()
        if not waiting:
            return
        alone = replace(self.options, workers=1, scheduler=None, margins=False)
        running: dict[Task[dict[str, Any]], tuple[int, str]] = {}
        load_kernels()  # Or each worker would compile them.
        with Workers(self.options.workers, self.options.scheduler, load_kernels) as workers:
            while (waiting or running) and not interrupted.is_set():
                if waiting and len(running) < workers.count:
                    if isinstance(study := self._study_at(number := waiting.pop()), InputError):
                        self.records[number] |= failure(study)
                        show()
                        continue
                    if (waiting or running) and self.options.scheduler is None:  # A cluster is ready, or gone.
                        _await_start(workers)
                    sent = workers.submit(solve_point, self.solve, study, self.changes[number], alone)
                    running[sent] = number, study.fingerprint
                    continue
                task = _first_done(list(running))
                self._record(*running.pop(task), task.result())
                show()

    def _record(self, number: int, fingerprint: str, result: dict[str, Any]) -> None:
        if result["status"] == "interrupted":
            raise KeyboardInterrupt
        record = self.records[number] | result | {"fingerprint": fingerprint, "search": self.settings}
        if self.files is not None and result["status"] != "failed":  # A failed point is tried again on resuming.
            self.files.write(self.points[number], record)
        self.records[number] = record


def _await_start(workers: Workers) -> None:
    """A task that finds no worker ready runs here, where a whole search would keep the others waiting."""
    deadline = time.monotonic() + WORKER_START_SECONDS
    while workers.count > 1 and not workers.pool.ready() and time.monotonic() < deadline:
        time.sleep(0.05)


def _first_done(tasks: Sequence[Task[Any]]) -> Task[Any]:
    """Or one that has no worker, and is to run here."""
    while True:
        for task in tasks:
            if task.future is None or task.future.done():
                return task
        futures.wait([task.future for task in tasks if task.future], 0.1, futures.FIRST_COMPLETED)
