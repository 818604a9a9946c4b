"""What dispatch needs from the surroundings of the batteries, be they a site or a network."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from sstplan.arrays import Flags, Floats
from sstplan.battery.installation import Battery
from sstplan.operation.blocks import battery_block
from sstplan.operation.schedule import Schedule
from sstplan.study.operation.series import Span

Flows = Mapping[str, Floats]
"""What the surroundings do, in arrays whose first axis is the step."""


@dataclass(frozen=True, eq=False)
class Operation:
    schedules: tuple[Schedule, ...]
    flows: Flows

    @classmethod
    def joined(cls, parts: Sequence["Operation"]) -> "Operation":
        schedules = tuple(Schedule.joined(each) for each in zip(*(part.schedules for part in parts), strict=True))
        return cls(schedules, {name: np.concatenate([part.flows[name] for part in parts]) for name in parts[0].flows})

    def part(self, start: int, stop: int) -> "Operation":
        flows = {name: each[start:stop] for name, each in self.flows.items()}
        return Operation(tuple(each.part(start, stop) for each in self.schedules), flows)


@dataclass(frozen=True, eq=False)
class Connection:
    """What limits the power of batteries that share one connection to the grid."""

    least_mw: Floats
    most_mw: Floats
    """The range of each step's import without the batteries."""
    import_limit_mw: float
    export_limit_mw: float
    peaks: Sequence[Any]
    """The model's variables for the metered peaks, in `unit_mw`."""
    unit_mw: float
    metered: Flags
    """By peak and step: whether the step counts for it."""
    cost_per_mw: Floats
    """The most that each peak adds to the objective."""


class Problem(ABC):
    """Some batteries in their surroundings over some steps."""

    span: Span
    batteries: Sequence[Battery]
    unit_mw: float
    """The unit of the power variables, which keeps them near 1 for a house and for a country."""
    unit_cost: float
    """The unit of the objective."""

    def build(self, exact: bool = False, elastic: bool = False) -> Any:
        """The Pyomo model. An `elastic` one may break the power balance, and minimises `missing` and `spare`."""
        model = pyo.ConcreteModel()
        model.steps = pyo.RangeSet(0, self.span.steps - 1)
        blocks = [battery_block(each, self.span.steps, self.span.step_hours, exact=exact) for each in self.batteries]
        for number, block in enumerate(blocks):
            model.add_component(f"battery_{number}", block)
        cost, balances = self.surround(model, blocks)
        if elastic:
            model.missing = pyo.Var(list(balances), domain=pyo.NonNegativeReals)
            model.spare = pyo.Var(list(balances), domain=pyo.NonNegativeReals)
            balances = {key: each + model.missing[key] - model.spare[key] for key, each in balances.items()}
            # Earlier steps weigh a little more, so that the fault shows where the battery runs out.
            weights = {key: 2 - key[0] / self.span.steps for key in balances}
            goal = pyo.quicksum(weight * (model.missing[key] + model.spare[key]) for key, weight in weights.items())
        else:
            goal = (cost - sum(block.end_value for block in blocks)) / self.unit_cost
        model.balance = pyo.Constraint(list(balances), rule=lambda _, t, node: balances[t, node] == 0)
        model.objective = pyo.Objective(expr=goal)
        return model

    def blocks(self, model: Any) -> list[Any]:
        return [model.component(f"battery_{number}") for number in range(len(self.batteries))]

    def schedules(self, model: Any) -> tuple[Schedule, ...]:
        return tuple(map(Schedule.read, self.blocks(model), self.batteries))

    def cost(self, flows: Flows) -> float:
        return sum(self.costs(flows).values())

    @abstractmethod
    def surround(self, model: Any, blocks: Sequence[Any]) -> tuple[Any, dict[tuple[int, int], Any]]:
        """Add the surroundings. Gives the cost, and the surplus at each step and node in `unit_mw`, which must be 0."""

    @abstractmethod
    def read(self, model: Any) -> Flows: ...

    @abstractmethod
    def costs(self, flows: Flows) -> dict[str, float]:
        """By part, from plain arithmetic."""

    @abstractmethod
    def faults(self, operation: Operation) -> Iterator[tuple[str, Floats]]:
        """Each rule, and by how much it is broken at each step, per unit."""

    @abstractmethod
    def window(self, start: int, stop: int, batteries: Sequence[Battery], earlier: Sequence[Flows]) -> "Problem":
        """The problem of some steps, after the flows decided for those before them."""

    @abstractmethod
    def without_storage(self) -> "Problem": ...

    @abstractmethod
    def settle(self, planned: Operation, delivered: Sequence[Schedule]) -> tuple[Flows, Floats] | None:
        """What the surroundings do if the batteries deliver this, and by how many MW that breaks their limits."""

    @abstractmethod
    def tables(self, operation: Operation) -> dict[str, pd.DataFrame]:
        """Each with a column `step`."""

    @abstractmethod
    def describe(self, node: int, short: bool) -> tuple[str, str]:
        """Where power is short or left over, and the remedy."""

    @property
    def high_price(self) -> float:
        """Per MWh, above what energy is normally worth."""
        return 5 * self.unit_cost / (self.unit_mw * self.span.step_hours)

    def cost_of_change(self, flows: Flows, leeway_mw: float, change_mw: Floats) -> Floats:
        """A guess, to guide a heuristic, at what it costs if a battery gives more by these MW, by step and choice."""
        return self.span.step_hours * self.high_price / 5 * (0.01 * change_mw**2 / leeway_mw - change_mw)

    def connection(self, model: Any) -> Connection | None:
        """None unless the batteries share one that has a limit or a charge on its peak."""
        return None

    def cautions(self, flows: Flows) -> Iterator[str]:
        yield from ()

    @property
    def size(self) -> int:
        """About how many variables the surroundings have at each step."""
        return 1

    def may_cut(self, step: int) -> bool:
        """Whether a window may end before this step."""
        return True


def typical(values: Floats) -> float:
    """The median size of the values that are not 0."""
    return float(np.median(np.abs(values[values != 0]))) if values.any() else 1.0
