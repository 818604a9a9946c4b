"""Batteries in a network: the DC economic dispatch, with the planner's generators, markets and lines."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from scipy import sparse

from sstplan.arrays import Floats
from sstplan.battery.installation import Battery
from sstplan.errors import InputError
from sstplan.operation.equations import weighted
from sstplan.operation.problem import Flows, Operation, Problem, typical
from sstplan.operation.schedule import Schedule, values
from sstplan.planning.model.offers import Kind
from sstplan.planning.model.system import UNLIMITED_FACTOR, System
from sstplan.solvers.program import Failure
from sstplan.solvers.pyomo_continuous import solve_continuous
from sstplan.solvers.pyomo_form import compile_model
from sstplan.study.operation.network import Grid

_SETTLED_AT_ONCE = 20_000
"""Steps times variables in one solve without batteries."""


class NetworkProblem(Problem):
    def __init__(
        self,
        grid: Grid,
        batteries: Sequence[Battery],
        scale: tuple[float, float] | None = None,
        given: Floats | None = None,
    ) -> None:
        """`scale` is that of the whole span. `given` is MW injected at each step and bus besides."""
        self.grid, self.span, self.batteries, self.network = grid, grid.span, batteries, grid.study.network
        if scale is None:
            alone = System(grid.scenario())
            scale = (
                alone.size_mw,
                alone.unlimited_mw + UNLIMITED_FACTOR * sum(b.charge_mw + b.discharge_mw for b in batteries),
            )
        self.scale, self.system = scale, System(grid.scenario(), scale)
        self.given = np.zeros_like(self.system.demand[0]) if given is None else given
        self.unit_mw = self.system.size_mw / 100
        offers = self.system.offers
        marginal = (offers.price + offers.curvature * offers.upper)[0][:, offers.kind != Kind.LOST_LOAD]
        self.unit_cost = self.unit_mw * self.span.step_hours * typical(marginal)

    def surround(self, model: Any, blocks: Sequence[Any]) -> tuple[Any, dict[tuple[int, int], Any]]:
        system, unit, hours = self.system, self.unit_mw, self.span.step_hours
        offers, flows, laws = system.offers, system.flows, system.flows.laws
        lower, upper = (offers.lower[0] / unit).tolist(), (offers.upper[0] / unit).tolist()
        least, most = (flows.lower_mw / unit).tolist(), (flows.upper_mw / unit).tolist()
        lines, buses = range(len(flows.lines)), range(len(self.network.buses))
        model.output = pyo.Var(model.steps, range(len(offers.kind)), bounds=lambda _, t, k: (lower[t][k], upper[t][k]))
        model.flow = pyo.Var(model.steps, lines, bounds=lambda _, t, line: (least[line], most[line]))
        model.angle = pyo.Var(model.steps, flows.others.tolist())

        # Angles are in units that give a typical line a reactance of 1.
        angle_unit = unit * typical(laws.reactance)
        reactance = sparse.diags_array(unit * laws.reactance / angle_unit)
        voltage_law = _rows(sparse.hstack([reactance, -laws.incidence[:, flows.others]]))
        current_law = _rows(sparse.hstack([system.offer_injection.T, -laws.incidence.T]))
        outputs, carried, angles = (_by_step(each, self.span.steps) for each in (model.output, model.flow, model.angle))
        shift, need = (laws.shift / angle_unit).tolist(), ((system.demand[0] - self.given) / unit).tolist()
        with_angles = [a + b for a, b in zip(carried, angles, strict=True)]
        model.voltage_law = pyo.Constraint(
            model.steps, lines, rule=lambda _, t, line: _product(voltage_law[line], with_angles[t]) == -shift[line]
        )
        balances: dict[tuple[int, int], Any] = {}
        for t in model.steps:
            row = outputs[t] + carried[t]
            balances |= {(t, bus): _product(current_law[bus], row) - need[t][bus] for bus in buses}
            for block, battery in zip(blocks, self.batteries, strict=True):
                balances[t, self._position(battery)] += block.power[t] / unit

        variables = [*model.output.values(), *model.flow.values()]
        curvature = unit**2 * hours * np.append(offers.curvature[0], np.tile(system.line_loss, self.span.steps))
        squares = pyo.quicksum(
            factor * each**2 for factor, each in zip(curvature.tolist(), variables, strict=True) if factor
        )
        linear = weighted((unit * hours * offers.price[0]).ravel().tolist(), model.output.values())
        return linear + squares + self._no_load_cost, balances

    def read(self, model: Any) -> Flows:
        variables = {"output": model.output, "flow": model.flow}
        return {name: self.unit_mw * values(each).reshape(self.span.steps, -1) for name, each in variables.items()}

    def costs(self, flows: Flows) -> dict[str, float]:
        return {
            name: float(each.sum())
            for name, each in self.system.costs(flows["output"][None], flows["flow"][None]).items()
        }

    def faults(self, operation: Operation) -> Iterator[tuple[str, Floats]]:
        system, output, flow = self.system, operation.flows["output"], operation.flows["flow"]
        injection = system.injection(output[None])[0] + self._injected(operation.schedules)
        rules = {
            "an island's power balance": injection @ np.eye(len(system.flows.references))[system.flows.island],
            "the DC power flow": flow - system.flows.flow(injection),
            "a line's limit": flow - flow.clip(system.flows.lower_mw, system.flows.upper_mw),
            "a generator's range": output - output.clip(system.offers.lower[0], system.offers.upper[0]),
        }
        for rule, error in rules.items():
            yield rule, np.abs(error).max(axis=1, initial=0) / self.unit_mw

    def window(self, start: int, stop: int, batteries: Sequence[Battery], earlier: Sequence[Flows]) -> Problem:
        return NetworkProblem(self.grid.part(start, stop), batteries, self.scale, self.given[start:stop])

    def without_storage(self) -> Problem:
        return NetworkProblem(self.grid, (), self.scale)

    def settle(self, planned: Operation, delivered: Sequence[Schedule]) -> tuple[Flows, Floats] | None:
        """The generators are dispatched again around what the batteries deliver."""
        whole, parts = NetworkProblem(self.grid, (), self.scale, self._injected(delivered)), []
        length = max(_SETTLED_AT_ONCE // self.size, 1)
        for start in range(0, self.span.steps, length):
            problem = whole.window(start, min(start + length, self.span.steps), (), ())
            model = problem.build()
            form = compile_model(model)
            answer = solve_continuous(form, np.inf)
            if isinstance(answer, Failure):
                return None
            form.load(answer.x)
            parts.append(Operation((), problem.read(model)))
        flows = Operation.joined(parts).flows
        return flows, (self._shed(flows) - self._shed(planned.flows)).clip(0)

    def tables(self, operation: Operation) -> dict[str, pd.DataFrame]:
        system, supplies, network = self.system, self.grid.study.supplies, self.network
        output, flow = operation.flows["output"][None], operation.flows["flow"][None]
        supplied = system.by_owner(output, (Kind.GENERATION, Kind.MARKET), len(supplies))[0]
        links = [each.label for each in network.branches] + [each.label for each in network.dc_lines]
        carried = np.hstack(
            [system.branch_flows(output, flow)[0], system.by_owner(output, (Kind.DC_LINE,), len(network.dc_lines))[0]]
        )
        shed = system.by_owner(output, (Kind.LOST_LOAD,), len(network.buses))[0]
        return {
            "generation": _long(
                {"supply": [s.label for s in supplies], "bus": [s.bus for s in supplies]}, power_mw=supplied
            ),
            "flows": _long({"branch": links}, flow_mw=carried),
            "demand": _long({"bus": [bus.id for bus in network.buses]}, demand_mw=system.demand[0], lost_load_mw=shed),
        }

    def describe(self, node: int, short: bool) -> tuple[str, str]:
        remedy = "Add supply or line capacity" if short else "Lower the least generation, add line capacity"
        return f"bus {self.network.buses[node].id}", f"{remedy}, or ease final_soc."

    def cautions(self, flows: Flows) -> Iterator[str]:
        if (np.abs(flows["output"][:, self.system.unlimited]) > 0.99 * self.system.unlimited_mw).any():
            raise InputError(
                f"{self.grid.study.source}: markets: trade between unlimited supplies has no end. Set "
                "import_limit_mw and export_limit_mw."
            )
        if (shed := self._shed(flows)).max() > 1e-4 * self.unit_mw:
            total = shed.sum() * self.span.step_hours
            yield f"{total:,.4g} MWh of demand is shed, at worst {shed.max():,.4g} MW {self.span.when(shed.argmax())}."

    @cached_property
    def size(self) -> int:
        return len(self.system.offers.kind) + len(self.network.branches) + len(self.network.buses)

    @property
    def _no_load_cost(self) -> float:
        return float(self.system.constant[0]) * self.span.steps * self.span.step_hours

    def _position(self, battery: Battery) -> int:
        assert battery.bus is not None
        return self.network.index[battery.bus]

    def _injected(self, schedules: Sequence[Schedule]) -> Floats:
        injected = self.given.copy()
        for battery, schedule in zip(self.batteries, schedules, strict=True):
            injected[:, self._position(battery)] += schedule.power
        return injected

    def _shed(self, flows: Flows) -> Floats:
        return flows["output"][:, self.system.offers.kind == Kind.LOST_LOAD].sum(axis=1)


_Row = tuple[list[float], list[int]]


def _rows(matrix: Any) -> list[_Row]:
    by_row = sparse.lil_array(matrix)
    return [([float(each) for each in data], columns) for data, columns in zip(by_row.data, by_row.rows, strict=True)]


def _product(row: _Row, variables: Sequence[Any]) -> Any:
    return weighted(row[0], [variables[column] for column in row[1]])


def _by_step(variable: Any, steps: int) -> list[list[Any]]:
    every, width = list(variable.values()), len(variable) // steps
    return [every[t * width : (t + 1) * width] for t in range(steps)]


def _long(labels: dict[str, list[Any]], **arrays: Floats) -> pd.DataFrame:
    """A row for each step and element, from arrays of shape (step, element)."""
    steps, width = next(iter(arrays.values())).shape
    columns = {name: each * steps for name, each in labels.items()} | {
        name: each.ravel() for name, each in arrays.items()
    }
    return pd.DataFrame({"step": np.arange(steps).repeat(width), **columns})
