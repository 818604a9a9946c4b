"""A node of the tree, what it has to beat, and what exploring it finds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sstplan.planning.model.problem import Column
from sstplan.planning.model.rules import Choices, Rules, plan_choices, rules_for
from sstplan.planning.pricing.bound import Prices
from sstplan.planning.pricing.pricer import Memory
from sstplan.planning.subproblem.active_set import ActiveSet
from sstplan.planning.subproblem.solution import Sizing
from sstplan.planning.subproblem.solve import Subproblem


class Proof(NamedTuple):
    """The prices that gave a node its bound. They belong to its own choices, or to an ancestor's."""

    choices: Choices
    prices: Prices


@dataclass(frozen=True, eq=False)
class Node:
    choices: Choices
    bound: float
    columns: tuple[Column, ...]
    """The units to start from."""
    active_set: ActiveSet
    memory: Memory = field(default_factory=dict)
    sizes: Mapping[Column, float] = field(default_factory=dict)
    """The energy that they had."""
    tolerance_scale: float = 1.0
    proof: Proof | None = None
    leverage: float = 1.0
    promise: float = 0.0
    """A benefit that an earlier search makes likely. It sets the accuracy of the first solve."""


@dataclass(frozen=True, eq=False)
class Incumbent:
    sizing: Sizing
    active_set: ActiveSet


@dataclass(frozen=True)
class Target:
    """What a node has to beat."""

    baseline_cost: float
    cost: float
    gap: float

    def allowance(self, cost: float) -> float:
        """How far below a plan of this cost the bound may stay."""
        return max(self.gap * abs(self.baseline_cost - cost), negligible_difference(self.baseline_cost))

    @property
    def cutoff(self) -> float:
        """A node bounded at or above this holds no plan that matters. The margin keeps rounding out of the gap."""
        return self.cost - 0.999 * self.allowance(self.cost) if np.isfinite(self.cost) else np.inf


def negligible_difference(baseline_cost: float) -> float:
    return max(1e-7 * abs(baseline_cost), 1e-6)


@dataclass(eq=False)
class Findings:
    bound: float
    """Proven for every plan in the node."""
    children: list[Node] = field(default_factory=list)
    incumbent: Incumbent | None = None
    columns: tuple[Column, ...] = ()
    """Those of the latest solve, from which the node could be taken up again."""
    memory: Memory = field(default_factory=dict)
    tried: set[tuple[Column, ...]] = field(default_factory=set)
    solves: int = 0
    failures: int = 0
    proof: Proof | None = None


def plan_rules(subproblem: Subproblem, columns: Sequence[Column]) -> Rules:
    return rules_for(subproblem.problem, plan_choices(subproblem.problem, [column.candidate for column in columns]))
