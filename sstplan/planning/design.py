"""What a search has chosen to build, apart from how it is run."""

from dataclasses import dataclass

import numpy as np

from sstplan.arrays import Floats
from sstplan.planning.model.problem import Column, Problem
from sstplan.planning.plan import Unit
from sstplan.planning.schedule import within_connections
from sstplan.planning.subproblem.solution import Sizing


@dataclass(frozen=True, eq=False)
class Design:
    """Everything by unit is in the order in which a plan lists them."""

    units: tuple[Unit, ...]
    columns: tuple[Column, ...]
    sizes: Floats
    """The energy and power of each unit."""
    firm: Floats
    """The firm power of each unit, by year."""
    added_mw: Floats
    """The size of each of the study's expansions."""
    fixed_cost: float
    """The daily cost of units and sites that does not depend on how they are run, less the income from firm power."""

    @classmethod
    def of(cls, problem: Problem, sizing: Sizing) -> "Design":
        study, order = problem.study, unit_order(problem, sizing)
        columns, sizes, firm = tuple(sizing.columns[row] for row in order), sizing.sizes[order], sizing.firm[order]
        units = tuple(_unit(problem, column, size) for column, size in zip(columns, sizes, strict=True))
        if study.firm and not study.firm.price_per_kw_year:  # The solver may leave it anywhere above the minimum.
            by_energy = np.reshape([problem.firm_per_mwh(each) for each in columns], firm.shape) * sizes[:, :1]
            by_power = problem.available[[each.candidate for each in columns], None] * sizes[:, 1:]
            firm = within_connections(study, units, np.minimum(by_energy, by_power))
        added_mw = problem.system.added_mw(sizing.clearing.output)
        return cls(units, columns, sizes, firm, added_mw, sizing.cost - sizing.running_cost)

    @classmethod
    def without_storage(cls, years: int, added_mw: Floats) -> "Design":
        return cls((), (), np.zeros((0, 2)), np.zeros((0, years)), added_mw, 0.0)


def unit_order(problem: Problem, sizing: Sizing) -> list[int]:
    """Return the columns' positions, as a plan lists its units."""
    return sorted(range(len(sizing.columns)), key=lambda row: problem.candidates[sizing.columns[row].candidate].place)


def _unit(problem: Problem, column: Column, size: Floats) -> Unit:
    candidate, years = problem.candidates[column.candidate], problem.study.life.years
    grid, strategy = problem.grid(column.candidate), problem.strategy(column)
    energy, power = candidate.fixed or size.tolist()
    last = years - int(grid.short[column.strategy])
    return Unit(
        candidate.bus,
        candidate.technology.name,
        energy,
        power,
        strategy.soc,
        strategy.dod,
        float(1 - grid.fade[column.strategy] @ grid.checked[:, last - 1]),
        bool(candidate.fixed),
        0.0 if candidate.paid else candidate.capital_cost(energy, power),
        candidate.build_year,
        last if last < years else None,
        strategy.taper,
    )
