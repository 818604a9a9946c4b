"""Weighted days of equal length: what the planner takes from any kind of profile input."""

from collections.abc import Mapping
from dataclasses import dataclass

from sstplan.arrays import Floats


@dataclass(frozen=True, eq=False)
class Days:
    labels: tuple[str, ...]
    weights: Floats
    """One per day, positive, as given: they need not sum to 1."""
    steps: int
    """Steps per day; the first starts at midnight."""
    columns: Mapping[str, Floats]
    """Finite values of shape (day, step), under the names that the study uses for them."""

    @property
    def step_hours(self) -> float:
        return 24 / self.steps
