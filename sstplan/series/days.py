"""Weighted days of equal length: what the planner takes from any kind of profile input."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from sstplan.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Days:
    labels: tuple[str, ...]
    weights: Floats
    """One per day, positive, as given: they need not sum to 1."""
    steps: int
    """Steps per day; the first starts at midnight."""
    columns: Mapping[str, Floats]
    """Finite values of shape (day, step), under the names that the study uses for them."""
    summer_time: Ints | None = field(default=None, kw_only=True)
    """Of a dated series, by day and step: the minutes by which the local clock is ahead of the days' own."""
    per_mw: frozenset[str] = field(default=frozenset(), kw_only=True)
    """The columns whose heading gives a price per MW and names no length of time."""

    def take(self, rows: Ints, weights: Floats) -> "Days":
        columns = {name: values[rows] for name, values in self.columns.items()}
        return Days(tuple(self.labels[row] for row in rows), weights, self.steps, columns)

    def describe(self, position: int) -> str:
        day, step = divmod(position, self.steps)
        return f"at hour {step * self.step_hours:g} of day {self.labels[day]}"

    @property
    def step_hours(self) -> float:
        return 24 / self.steps
