"""A bound on all years, from a tree that was searched on stages and from the evaluation of its plan."""

from collections.abc import Iterator, Sequence

import numpy as np

from sstplan.planning.aggregation import stages
from sstplan.planning.evaluation.audit import StoredClearing
from sstplan.planning.evaluation.evaluate import Evaluation
from sstplan.planning.evaluation.priced_bound import priced_bound, prices_of_years, pricing_tolerance
from sstplan.planning.tree.node import Proof
from sstplan.planning.tree.tree import Tree


def bounds_on_years(
    tree: Tree, evaluation: Evaluation, cleared: Sequence[StoredClearing], allowance: float
) -> Iterator[float]:
    """Yield lower bounds on any plan's cost in the evaluation's scenarios. Each is worked out only if it is asked for.

    The stages' bound loses what the years of a stage differ by, even without storage. The prices at which the years
    `cleared` do not, but lose what the plan's sizes are off by.
    """
    staged, problem = tree.subproblem.problem, evaluation.problem

    def bound(proof: Proof, in_years: Proof) -> float:
        tolerance = pricing_tolerance(staged, proof, allowance)
        return priced_bound(problem, in_years, tolerance, evaluation.design.columns, tree.workers)

    if staged.scenarios.blend is None or stages.only_relaxes(problem.study):
        yield tree.lower_bound
    elif (proofs := tree.proofs) is not None:
        in_years = (stages.in_every_year(each.prices, staged.system, problem.system) for each in proofs)
        yield min(map(bound, proofs, map(Proof, (each.choices for each in proofs), in_years)), default=np.inf)
    # At a single site a unit's size often sits on a kink, such as the connection's limit, where prices say little.
    telling = not evaluation.design.units or (problem.system.constraints.lines and not problem.study.expansions)
    if telling and (root := tree.root_proof) and tree.target.cost - tree.root_bound < allowance:
        yield bound(root, Proof(root.choices, prices_of_years(problem, cleared, root.prices.rule)))
