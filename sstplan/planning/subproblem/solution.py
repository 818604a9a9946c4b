"""A solved subproblem: sizes, dispatch and prices, in MW, MWh and money."""

from dataclasses import dataclass

from sstplan.arrays import Floats
from sstplan.planning.model.problem import Column


@dataclass(frozen=True, eq=False)
class Clearing:
    """The network's side, by scenario, step and element. Prices are per MWh."""

    output: Floats
    flow: Floats
    island_price: Floats
    line_price: Floats
    """The marginal cost of each line's flow: its losses and its congestion."""
    price: Floats
    """At each bus."""


@dataclass(frozen=True, eq=False)
class Sizing:
    clearing: Clearing
    columns: tuple[Column, ...]
    sizes: Floats
    """Each column's energy and power."""
    charge: Floats
    """By scenario, column and step."""
    discharge: Floats
    stored: Floats
    rule_prices: Floats
    """What one more of each rule's bound saves per day."""
    ratio_prices: Floats
    """Per column: what loosening its least and its greatest power by 1 MW saves per day."""
    cost: float
