"""The equations of each battery model: how power at the terminals, drain and state of charge go together.

Variables are in MW per MWh of rated energy. `soc[t]` is the state at which the model reads step `t`.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import singledispatch
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from sstplan.arrays import Floats
from sstplan.battery import circuit
from sstplan.battery.cell import Cell
from sstplan.battery.installation import Battery
from sstplan.battery.losses import Linear, Monomial, Term
from sstplan.battery.model import Model
from sstplan.battery.surface import Surface
from sstplan.solvers.pyomo_spline import spline_function

_OFF_ZERO = 1e-9
"""Keeps the derivatives of a fractional power finite at zero power."""


@dataclass(frozen=True)
class Rates:
    """A linear expression for each step."""

    power: list[Any]
    drain: list[Any]


def weighted(factors: Iterable[float], variables: Iterable[Any]) -> Any:
    """The sum of products, built without Pyomo's operators, which are slow on long sums."""
    return LinearExpression([MonomialTermExpression(pair) for pair in zip(factors, variables, strict=True) if pair[0]])


@singledispatch
def add_equations(model: Model, block: Any, battery: Battery, soc: list[Any], exact: bool) -> Rates:
    raise TypeError(f"{type(model).__name__} is for simulation only.")


def _add_directions(block: Any, battery: Battery, exact: bool) -> list[Any]:
    """Charging and discharging apart, under Haessig's tightened limit (11), or under the binary that it relaxes."""
    most_in, most_out = battery.ratings
    block.charge = pyo.Var(block.steps, bounds=(0, most_in))
    block.discharge = pyo.Var(block.steps, bounds=(0, most_out))
    if exact:
        block.discharging = pyo.Var(block.steps, domain=pyo.Binary)
        block.charge_limit = pyo.Constraint(
            block.steps, rule=lambda b, t: b.charge[t] / most_in + b.discharging[t] <= 1
        )
        block.discharge_limit = pyo.Constraint(
            block.steps, rule=lambda b, t: b.discharge[t] / most_out <= b.discharging[t]
        )
    elif most_in and most_out:
        block.shared_limit = pyo.Constraint(
            block.steps, rule=lambda b, t: b.charge[t] / most_in + b.discharge[t] / most_out <= 1
        )
    return [block.discharge[t] - block.charge[t] for t in block.steps]


@add_equations.register
def _linear(model: Linear, block: Any, battery: Battery, soc: list[Any], exact: bool) -> Rates:
    """Haessig's (5) and (10)."""
    power = _add_directions(block, battery, exact and model.charge_efficiency * model.discharge_efficiency < 1)
    factors = 1 / model.discharge_efficiency, -model.charge_efficiency, model.self_discharge_per_hour
    varying = (weighted(factors, (block.discharge[t], block.charge[t], soc[t])) for t in block.steps)
    return Rates(power, [each + model.constant_per_hour for each in varying])


@add_equations.register
def _monomial(model: Monomial, block: Any, battery: Battery, soc: list[Any], exact: bool) -> Rates:
    """Haessig's (6) with (17)."""
    power = _add_directions(block, battery, exact)
    block.loss = pyo.Var(block.steps)

    def part(term: Term, power: Any, t: int) -> Any:
        return term.loss(power if term.a % 1 == 0 else power + _OFF_ZERO, soc[t])

    def losses(b: Any, t: int) -> Any:
        curve = part(model.charge, b.charge[t], t) + part(model.discharge, b.discharge[t], t)
        return b.loss[t] == curve if exact else b.loss[t] >= curve

    block.losses = pyo.Constraint(block.steps, rule=losses)
    return Rates(power, [power[t] + block.loss[t] for t in block.steps])


@add_equations.register
def _circuit(model: circuit.Circuit, block: Any, battery: Battery, soc: list[Any], exact: bool) -> Rates:
    """Model 1 of Gonzalez-Castellanos, in one signed current, which rules out charging while discharging."""
    most_in, most_out = battery.ratings
    block.current = pyo.Var(block.steps, bounds=(-model.max_charge_c_rate, model.max_discharge_c_rate))
    block.voltage = pyo.Var(block.steps, initialize=1)
    block.net = pyo.Var(block.steps, bounds=(-most_in, most_out))
    block.inner = pyo.Var(block.steps)
    block.open_circuit = pyo.Constraint(
        block.steps, rule=lambda b, t: b.voltage[t] == circuit.open_voltage(soc[t], pyo.log)
    )
    block.at_cells = pyo.Constraint(block.steps, rule=lambda b, t: b.inner[t] == b.voltage[t] * b.current[t])
    block.at_terminals = pyo.Constraint(
        block.steps, rule=lambda b, t: b.net[t] == b.inner[t] - model.resistance(soc[t]) * b.current[t] ** 2
    )
    block.diffusion = pyo.Constraint(block.steps, rule=lambda b, t: (0, circuit.surface_soc(b.current[t], soc[t]), 1))
    return Rates(list(block.net.values()), list(block.inner.values()))


@add_equations.register
def _cell(model: Cell, block: Any, battery: Battery, soc: list[Any], exact: bool) -> Rates:
    """Aaslid's (8) and (10) to (12)."""
    most_in, most_out = battery.ratings
    block.current = pyo.Var(block.steps, bounds=model.current_range)
    block.voltage = pyo.Var(block.steps, bounds=model.voltage_range, initialize=sum(model.voltage_range) / 2)
    block.net = pyo.Var(block.steps, bounds=(-most_in, most_out))
    block.voltage_curve = spline_function(model.spline)
    block.on_curve = pyo.Constraint(
        block.steps, rule=lambda b, t: b.voltage[t] == b.voltage_curve(soc[t], b.current[t])
    )
    block.at_terminals = pyo.Constraint(block.steps, rule=lambda b, t: b.net[t] == b.voltage[t] * b.current[t])
    return Rates(list(block.net.values()), list(block.current.values()))


@add_equations.register
def _surface(model: Surface, block: Any, battery: Battery, soc: list[Any], exact: bool) -> Rates:
    """Gonzalez-Castellanos's (21) and (22), and Bovera's (A.1) to (A.3)."""
    points, (most_in, most_out) = model.points, battery.ratings
    block.weight = pyo.Var(block.steps, range(len(points.soc)), domain=pyo.NonNegativeReals)
    block.charge = pyo.Var(block.steps, bounds=(0, most_in))
    block.discharge = pyo.Var(block.steps, bounds=(0, most_out))
    block.inner = pyo.Var(block.steps)
    weights = [[block.weight[t, point] for point in range(len(points.soc))] for t in block.steps]

    def mean_of(values: Floats, targets: Any) -> Any:
        factors = values.tolist()
        return pyo.Constraint(block.steps, rule=lambda _, t: weighted(factors, weights[t]) == targets[t])

    block.whole = pyo.Constraint(block.steps, rule=lambda _, t: LinearExpression(weights[t]) == 1)
    block.mean_soc = mean_of(points.soc, soc)
    block.mean_charge = mean_of((-points.power).clip(0), block.charge)
    block.mean_discharge = mean_of(points.power.clip(0), block.discharge)
    block.mean_drain = mean_of(points.drain, block.inner)
    if model.splits:
        _add_splits(block, model, weights)
    elif exact or not model.convex:
        _add_pieces(block, model, weights)
    return Rates([block.discharge[t] - block.charge[t] for t in block.steps], list(block.inner.values()))


def _add_splits(block: Any, model: Surface, weights: list[list[Any]]) -> None:
    """A binary for each split, so their number grows with the logarithm of the number of pieces."""
    splits = range(len(model.splits))
    block.choice = pyo.Var(block.steps, splits, domain=pyo.Binary)

    def total(t: int, split: int, side: int) -> Any:
        return LinearExpression([weights[t][point] for point in model.splits[split][side].tolist()])

    block.first_set = pyo.Constraint(block.steps, splits, rule=lambda b, t, k: total(t, k, 0) <= b.choice[t, k])
    block.second_set = pyo.Constraint(block.steps, splits, rule=lambda b, t, k: total(t, k, 1) + b.choice[t, k] <= 1)


def _add_pieces(block: Any, model: Surface, weights: list[list[Any]]) -> None:
    """A binary for each piece. Points that lie in the same pieces share a constraint."""
    pieces = range(len(model.pieces))
    block.choice = pyo.Var(block.steps, pieces, domain=pyo.Binary)
    block.one_piece = pyo.Constraint(
        block.steps, rule=lambda b, t: LinearExpression([b.choice[t, k] for k in pieces]) == 1
    )
    points_in: dict[tuple[int, ...], list[int]] = {}
    for point in range(len(model.points.soc)):
        points_in.setdefault(tuple(k for k in pieces if point in model.pieces[k]), []).append(point)
    groups = list(points_in.items())

    def inside(b: Any, t: int, group: int) -> Any:
        owners, points = groups[group]
        return LinearExpression([weights[t][point] for point in points]) <= LinearExpression(
            [b.choice[t, k] for k in owners]
        )

    block.in_piece = pyo.Constraint(block.steps, range(len(groups)), rule=inside)
