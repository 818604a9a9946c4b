"""Parting charging from discharging in a tree's best plan, where doing both at once is free."""

from dataclasses import replace

import numpy as np

from sstplan.arrays import Floats
from sstplan.planning.model.unit import CHARGE, DISCHARGE
from sstplan.planning.subproblem.contingencies import broken_pairs
from sstplan.planning.subproblem.dispatcher import TIE_BREAK
from sstplan.planning.subproblem.solution import Sizing
from sstplan.planning.tree.node import plan_rules
from sstplan.planning.tree.tree import Tree


def overlap_mwh(weight: Floats, charge: Floats, discharge: Floats, energy_mwh: float) -> float:
    """Return the energy a day that is charged and discharged at once, or 0 if that is only rounding."""
    both = float(weight @ np.minimum(charge, discharge).sum(axis=(1, 2)))
    return both if both > 2e-4 * energy_mwh else 0.0


def parted(tree: Tree) -> Sizing:
    """Return the best plan. Where energy is worth nothing, an interior point charges and discharges at once."""
    assert tree.incumbent is not None
    subproblem, sizing = tree.subproblem, tree.incumbent.sizing
    charge, discharge = sizing.variable(CHARGE), sizing.variable(DISCHARGE)
    if not overlap_mwh(subproblem.system.weight, charge, discharge, sizing.sizes[:, 0].sum()):
        return sizing
    rules, toll = plan_rules(subproblem, sizing.columns), TIE_BREAK * subproblem.price_unit
    other = subproblem.solve_feasibly(sizing.columns, rules, tree.incumbent.active_set, 0.0, throughput_price=toll)[0]
    if other is None or other.broken or broken_pairs(subproblem.system, other.clearing):
        return sizing
    if other.cost > max(sizing.cost, tree.lower_bound + 0.9995 * tree.target.allowance(other.cost)):
        return sizing
    # Both solve the same problem, so the prices found without the charge on throughput hold for either.
    clearing = replace(sizing.clearing, output=other.clearing.output, level=other.clearing.level)
    taken = ("values", "sizes", "firm", "upkeep", "running_cost", "cost")
    return replace(sizing, clearing=clearing, **{key: getattr(other, key) for key in taken})
