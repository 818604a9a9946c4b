"""The wear of an equivalent full cycle, from rainflow counts of how a plan's units really run."""

from dataclasses import replace

import numpy as np

from sstplan.battery.strategy import WHOLE_DAY
from sstplan.battery.technology import Technology
from sstplan.battery.wear import Cycles, activation_cycles, count_repeating
from sstplan.planning.model.problem import Problem
from sstplan.planning.model.unit import STORED, evaluate
from sstplan.planning.subproblem.solution import Sizing
from sstplan.study.planning.study import Study

DEEP = np.linspace(0.6, 0.9, 4)
SWINGING = 0.05
"""A last count that still differs by this share swings between two plans, each of which wears as the other assumes."""
SETTLED = 0.02
"""A count that differs by less than this share from the wear that was assumed confirms it."""


def with_first_guess(study: Study) -> Study:
    """As deep cycles wear. It stands if nothing pays even so."""

    def guessed(technology: Technology) -> Technology:
        return replace(technology, wear_per_cycle=float((technology.cycle_wear(DEEP) / DEEP).min()))

    return replace(study.with_technologies(guessed), windows=WHOLE_DAY)


def wear_depends_on_depth(study: Study) -> bool:
    """Return whether an equivalent cycle of some technology wears more, or less, if it is made of deeper cycles."""
    curves = [(each.cycle, each.cycle_exponent) for each in study.technologies.values()]
    return any(square or (linear and exponent != 1) for (square, linear), exponent in curves)


def with_counted_wear(study: Study, problem: Problem, sizing: Sizing, last: bool = False) -> tuple[Study, float]:
    """Return the study with the wear of this sizing's cycles, and the largest change of a built technology, as a share.

    An unbuilt technology is counted on the cycles of those that are built. If the `last` of several counts is still
    far from what was assumed, the two are averaged.
    """
    scenarios, counts = problem.system.scenarios, dict[str, list[Cycles]]()
    years = np.arange(study.life.years)
    stage = years[:, None] == years if scenarios.blend is None else scenarios.blend > 0
    undiscounted = scenarios.probability * (stage.sum(axis=1) / (stage @ study.year_shares))[scenarios.year]
    for column, (energy, _), values in zip(sizing.columns, sizing.sizes, sizing.values, strict=True):
        model = problem.unit(column.candidate)
        activated = {name: value for name, value in model.at_cells.items() if name in model.equations.sold}
        extra = evaluate(activated, values) * scenarios.days.step_hours + 0 * values[STORED]
        days = [
            Cycles.joined([count_repeating(trace / energy), activation_cycles(called / energy)])
            for trace, called in zip(values[STORED], extra, strict=True)
        ]
        name = problem.candidates[column.candidate].technology.name
        counts.setdefault(name, []).append(Cycles.joined(days, undiscounted * energy))
    everyone, changes = [each for own in counts.values() for each in own], [0.0]

    def counted(technology: Technology) -> Technology:
        cycles = Cycles.joined(counts.get(technology.name, everyone))
        if cycles.equivalent <= 1e-9 or not (before := technology.wear_per_cycle):
            return technology
        wear = cycles.wear(technology) / cycles.equivalent
        wear = float(f"{(wear + before) / 2 if last and abs(wear / before - 1) > SWINGING else wear:.4g}")
        changes.append(abs(wear / before - 1) * (technology.name in counts))
        return replace(technology, wear_per_cycle=wear)

    return study.with_technologies(counted), max(changes)
