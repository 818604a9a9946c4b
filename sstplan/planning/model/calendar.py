"""When a strategy's limits apply: which steps and scenarios share each of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sstplan.arrays import Floats, Ints
from sstplan.battery.strategy import Window, window_of_step
from sstplan.study.planning.scenarios import Scenarios


@dataclass(frozen=True, eq=False)
class Groups:
    """Runs of scenarios whose weighted mean a limit holds for."""

    of: Ints
    share: Floats
    """By scenario: its group, and its weight in it."""

    @cached_property
    def starts(self) -> Ints:
        """Each group's first scenario, and then the end."""
        return np.append(np.flatnonzero(np.diff(self.of, prepend=-1)), len(self.of))

    def __len__(self) -> int:
        return len(self.starts) - 1

    @property
    def pooled(self) -> bool:
        return len(self) < len(self.of)

    @cached_property
    def scale(self) -> Floats:
        """The weights as a column, with a mean of 1 in each group."""
        return (self.share * np.diff(self.starts)[self.of])[:, None]


@dataclass(frozen=True, eq=False)
class Calendar:
    step_hours: float
    days: int
    """A limit on a scenario is this many times that on a day."""
    window: Ints
    """Of each step."""
    cycles: Floats
    """Of each window."""
    mean: Ints
    """Of each step: the limit on the mean state of charge that it counts in."""
    year: Ints
    """Of each scenario."""
    groups: Groups
    """For a strategy's limits."""
    years: Groups
    """For a warranty."""
    open: bool = False
    """The scenario starts from a given state and may end in any, as a replay's horizon does."""

    @classmethod
    def of(cls, scenarios: Scenarios, windows: Sequence[Window], yearly: bool) -> "Calendar":
        number = scenarios.future * scenarios.study.life.years + scenarios.year
        of = np.cumsum(np.diff(number, prepend=number[0]) != 0)
        years = Groups(of, scenarios.probability / np.bincount(of, scenarios.probability)[of])
        return cls(
            scenarios.days.step_hours,
            scenarios.length,
            np.tile(window_of_step(windows, scenarios.days.steps), scenarios.length),
            np.array([window.cycles for window in windows]),
            np.zeros(scenarios.steps, dtype=np.intp),
            scenarios.year,
            years if yearly else Groups(np.arange(len(scenarios)), np.ones(len(scenarios))),
            years,
        )

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.year), len(self.window)

    @cached_property
    def allowance(self) -> Floats:
        """Each step's share of the MWh of throughput that a depth of 1 allows its window."""
        return (2 * self.cycles * self.days / np.bincount(self.window))[self.window]

    @property
    def day_share(self) -> float:
        return self.step_hours / 24
