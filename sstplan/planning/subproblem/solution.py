"""A solved subproblem: sizes, dispatch and prices, in MW, MWh and money."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields

import numpy as np

from sstplan.arrays import Floats, Ints
from sstplan.planning.model.devices import Multipliers
from sstplan.planning.model.problem import Column
from sstplan.planning.model.system import System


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
    period_price: Floats
    """The multipliers of the peaks and of the totals over periods, as `Periods.priced` lists them."""

    def take(self, rows: Ints | slice) -> "Clearing":
        return Clearing(*(getattr(self, each.name)[rows] for each in fields(self)))

    def in_runs(self, count: int) -> "Clearing":
        """Return the same steps as so many scenarios of equal length."""
        steps = self.price.shape[0] * self.price.shape[1] // count
        tables = (getattr(self, each.name) for each in fields(self))
        return Clearing(*(each.reshape(count, steps, each.shape[2]) for each in tables))

    @classmethod
    def without_units(cls, system: System, output: Floats, island_price: Floats, known_price: Floats) -> "Clearing":
        """`known_price` is that of the first constraints. Those added since have none."""
        level = system.constraints.level(system.injection(output))
        price = np.pad(known_price, ((0, 0), (0, 0), (0, level.shape[2] - known_price.shape[2])))
        unpriced = np.zeros((*output.shape[:2], len(system.periods.priced)))
        return cls(output, level, island_price, price, system.constraints.prices(island_price, price), unpriced)

    @classmethod
    def joined(cls, parts: Sequence["Clearing"], axis: int = 0) -> "Clearing":
        return cls(*(np.concatenate([getattr(part, each.name) for part in parts], axis) for each in fields(cls)))


@dataclass(frozen=True, eq=False)
class Operation:
    """How some units run, and the network with them."""

    clearing: Clearing
    values: tuple[Mapping[str, Floats], ...]
    """Each unit's variables by name, then by scenario and step."""
    wear_price: Floats
    """By scenario and unit: what one more MWh of throughput would save."""
    capacity_worth: Floats
    """By scenario and unit: what one more MWh of capacity would save in a day."""
    upkeep: float
    """What running the units costs on an average day, less what their services earn."""
    multipliers: tuple[tuple[int, Multipliers], ...] = field(default=(), kw_only=True)
    """The bus and the multipliers of each unit or pool that has limits of its own, and so is dear to price."""
    energy_worth: tuple[Floats, ...] = field(default=(), kw_only=True)
    """What one more stored MWh would save each unit, by scenario and step. Only a replay of dated days has it."""
    shortfall: float = field(default=0.0, kw_only=True)
    """The most by which the units fall short of a required service in any step."""

    def running_cost_in(self, system: System) -> float:
        """Return the cost of an average day, with that of the network, its open sizes and its bills."""
        return self.upkeep + system.cost(self.clearing.output, self.clearing.level)

    def variable(self, name: str) -> Floats:
        """By scenario, step and unit."""
        found = np.empty((*self.clearing.price.shape[:2], len(self.values)))
        for unit, values in enumerate(self.values):
            found[:, :, unit] = values[name]
        return found

    @classmethod
    def without_units(cls, clearing: Clearing) -> "Operation":
        nothing = np.zeros((len(clearing.price), 0))
        return Operation(clearing, (), nothing, nothing, 0.0)

    def of_units(self, order: list[int]) -> "Operation":
        """Return the same operation, with its units in this order."""
        values = tuple(self.values[row] for row in order)
        return Operation(self.clearing, values, self.wear_price[:, order], self.capacity_worth[:, order], self.upkeep)


@dataclass(frozen=True, eq=False)
class Sizing(Operation):
    columns: tuple[Column, ...]
    sizes: Floats
    """Each column's energy and power."""
    firm: Floats
    """Each column's firm power, by year."""
    rule_prices: Floats
    """What one more of each rule's bound saves per day."""
    ratio_prices: Floats
    """Per column: what loosening its least and its greatest power by 1 MW saves per day."""
    running_cost: float
    cost: float
    broken: bool = False
    """Whether it pays to break a soft rule, and so is no plan."""
