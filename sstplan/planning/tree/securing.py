"""Going on with a search whose best plan would not survive some outage that is not yet watched."""

from dataclasses import replace

import numpy as np

from sstplan.planning.model.problem import Problem
from sstplan.planning.subproblem.contingencies import Pairs, broken_pairs, widened_baseline
from sstplan.planning.subproblem.solve import Subproblem
from sstplan.planning.tree.branching import holdings_of
from sstplan.planning.tree.exploration import NEGLIGIBLE_COST, SOLVER_GAP, leverage
from sstplan.planning.tree.node import Incumbent, plan_rules
from sstplan.planning.tree.tree import Tree


def unwatched_outages(tree: Tree) -> Pairs:
    """Return the limits after outages that the tree's best plan breaks."""
    return broken_pairs(tree.subproblem.system, tree.incumbent.sizing.clearing) if tree.incumbent else []


def secured(before: Tree, pairs: Pairs) -> Tree:
    """Return a tree that watches every outage that the best plan's units can break. The old bound still holds."""
    assert before.incumbent is not None
    subproblem, plan = before.subproblem, before.incumbent.sizing
    sizes = dict(zip(plan.columns, plan.sizes[:, 0].tolist(), strict=True))
    allowance = before.target.allowance(plan.cost) / leverage(subproblem, plan)
    columns, active_set, sizing = plan.columns, before.incumbent.active_set, None
    while pairs or (sizing and sizing.columns != columns):
        system, study = subproblem.system.watching(pairs), subproblem.problem.study.watching(pairs)
        baseline = widened_baseline(system, subproblem.baseline)
        subproblem = Subproblem(Problem(system, study), baseline, subproblem.solver)
        subproblem.team, rules = before.workers.team, plan_rules(subproblem, columns)
        added = ((0, 0), (0, 0), (0, len(system.constraints.lower) - active_set.watched.shape[2]))
        active_set = replace(active_set, watched=np.pad(active_set.watched, added, constant_values=True))
        sizing, active_set = subproblem.solve_feasibly(columns, rules, active_set, SOLVER_GAP * allowance, sizes)
        pairs = broken_pairs(system, sizing.clearing) if sizing else []
        if sizing and not pairs:
            used = holdings_of(subproblem.problem, sizing, NEGLIGIBLE_COST * allowance)
            columns = tuple(each for each in columns if each in used or rules.least[each.candidate, 0])
    tree = Tree(subproblem, before.gap, before.workers, before.show, before.effort, before.keeps_proofs)
    tree.root_memory, root = before.root_memory, tree.waiting.pop()[2]
    tree.push(replace(root, bound=before.lower_bound, columns=plan.columns, sizes=sizes, active_set=active_set))
    if sizing and not sizing.broken and sizing.cost < tree.target.cost:
        tree.incumbent = Incumbent(sizing, active_set)
    return tree
