"""A solved subproblem: sizes, dispatch and prices, in MW, MWh and money."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sstplan.arrays import Floats
from sstplan.planning.model.problem import Column


@dataclass(frozen=True, eq=False)
class Clearing:
    """The network's side, by scenario, step and element. Prices are per MWh."""

    output: Floats
    level: Floats
    """Of each constraint, starting with the lines' flows."""
    island_price: Floats
    constraint_price: Floats
    """The marginal cost of each level: its losses and its congestion."""
    price: Floats
    """At each node."""


@dataclass(frozen=True, eq=False)
class Sizing:
    clearing: Clearing
    columns: tuple[Column, ...]
    sizes: Floats
    """Each column's energy and power."""
    values: tuple[Mapping[str, Floats], ...]
    """Each column's variables by name, then by scenario and step."""
    rule_prices: Floats
    """What one more of each rule's bound saves per day."""
    ratio_prices: Floats
    """Per column: what loosening its least and its greatest power by 1 MW saves per day."""
    cost: float

    def variable(self, name: str) -> Floats:
        """By scenario, step and column."""
        found = np.empty((*self.clearing.price.shape[:2], len(self.columns)))
        for column, values in enumerate(self.values):
            found[:, :, column] = values[name]
        return found
