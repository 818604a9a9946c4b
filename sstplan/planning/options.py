"""How a search is to be run."""

import typing
from dataclasses import dataclass
from pathlib import Path

from sstplan.errors import InputError, suggest
from sstplan.planning.subproblem.dispatcher import CHAINS, SolverName
from sstplan.solvers import ipopt

MOST_WORKERS = 1024


@dataclass(frozen=True)
class Options:
    gap: float = 1e-3
    workers: int | None = None
    time_limit: float | None = None
    solver: SolverName = "auto"
    scheduler: str | None = None
    checkpoint: Path | None = None
    resume: bool = False
    margins: bool = True
    """Whether to work out break-even costs and the worth of limits."""
    full_tables: bool = False
    """Whether the tables by bus and branch hold every day, however large that makes them."""

    def __post_init__(self) -> None:
        if not 0 <= self.gap < 1:
            raise InputError(f"gap: {self.gap:g} must be at least 0 and below 1. It is a fraction: 0.01 is 1 %.")
        if self.workers is not None and not 1 <= self.workers <= MOST_WORKERS:
            raise InputError(
                f"workers: {self.workers} must be from 1 to {MOST_WORKERS}. Leave it out to use every core."
            )
        if self.time_limit is not None and not self.time_limit >= 0:
            raise InputError(f"time limit: {self.time_limit:g} is not a number of seconds. Give 0 or more.")
        if self.solver not in CHAINS:
            raise InputError(
                f"solver: there is no '{self.solver}'. {suggest(self.solver, typing.get_args(SolverName))}"
            )
        if self.resume and self.checkpoint is None:
            raise InputError("resume: there is no checkpoint to resume from. Give its path.")
        if self.solver == "ipopt":
            ipopt.require()
