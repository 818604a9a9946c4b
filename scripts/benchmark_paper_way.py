"""The paper's way as a baseline: branch-and-bound over boxes of strategies, with Ipopt for the subproblems.

    python scripts/benchmark_paper_way.py STUDY [--seconds 120]

The paper does not state its bound. This is the plain one: a box has its loosest limits and least fade. The search is
best bound first, and is granted sstplan's optimum as its incumbent, so only its proof is timed.
"""

import argparse
import heapq
import itertools
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from measure import print_table

import sstplan
from sstplan.arrays import Ints
from sstplan.parallel.workers import Workers
from sstplan.planning.aggregation.stages import single_years
from sstplan.planning.model.problem import Column, Problem
from sstplan.planning.model.rules import Choices, rules_for
from sstplan.planning.options import Options
from sstplan.planning.subproblem.active_set import ActiveSet
from sstplan.planning.subproblem.solution import Sizing
from sstplan.planning.subproblem.solve import Subproblem
from sstplan.planning.timeline import Timeline

Boxes = tuple[Ints, ...]
"""The strategies left to each candidate."""


def relax(subproblem: Subproblem, boxes: Boxes) -> Sizing:
    problem, boxed = subproblem.problem, Problem(subproblem.problem.system, subproblem.problem.study)
    grid = replace(
        problem.grid(0),
        limits=np.array([problem.grid(each).limits[rows].max(axis=0) for each, rows in enumerate(boxes)]),
        fade=np.array([problem.grid(each).fade[rows].min(axis=0) for each, rows in enumerate(boxes)]),
        taper=np.ones(len(boxes)),
        short=np.zeros(len(boxes), dtype=np.intp),
    )
    boxed._grids = dict.fromkeys(boxed._grids, grid)
    first = ActiveSet.first(problem.system, subproblem.baseline)
    columns, active_set = (
        [Column(each, each) for each in range(len(boxes))],
        replace(first, free=np.ones_like(first.free)),
    )
    sizing = Subproblem(boxed, subproblem.baseline, "ipopt").solve(
        columns, rules_for(boxed, Choices()), active_set, 0.1
    )
    if sizing is None:
        raise SystemExit("Every solver failed on a node.")
    return sizing


def split(problem: Problem, boxes: Boxes, sizing: Sizing) -> list[Boxes]:
    """Halve the widest side of the box of the largest unit that still has a choice."""
    candidate = int(np.argmax(sizing.sizes[:, 0] * [len(rows) > 1 for rows in boxes]))
    limits = problem.grid(candidate).limits[boxes[candidate]]
    side = limits[:, np.ptp(limits, axis=0).argmax()]
    low = side <= (side.min() + side.max()) / 2
    return [(*boxes[:candidate], boxes[candidate][half], *boxes[candidate + 1 :]) for half in (low, ~low) if half.any()]


def main(path: Path, seconds: float) -> None:
    study, began = sstplan.load_study(path), time.perf_counter()
    plan = sstplan.plan(study, workers=1)
    ours, began, order = time.perf_counter() - began, time.perf_counter(), itertools.count()
    with Workers(1) as workers:
        subproblem = Timeline(study, Options(solver="ipopt"), workers).subproblem(False, single_years(study))
        root = tuple(
            np.arange(len(subproblem.problem.grid(each))) for each in range(len(subproblem.problem.candidates))
        )
        waiting, nodes = [(-np.inf, next(order), root)], 0
        while time.perf_counter() - began < seconds and plan.cost - waiting[0][0] > 1e-3 * plan.benefit:
            _, _, boxes = heapq.heappop(waiting)
            sizing, nodes = relax(subproblem, boxes), nodes + 1
            for child in split(subproblem.problem, boxes, sizing):
                heapq.heappush(waiting, (sizing.cost, next(order), child))
    rows = [
        ("sstplan, one worker", f"{ours:.1f}", plan.details["search"]["nodes"], f"{plan.gap:.4f}"),
        (
            "Boxes with Ipopt",
            f"{time.perf_counter() - began:.1f}",
            nodes,
            f"{(plan.cost - waiting[0][0]) / plan.benefit:.4f}",
        ),
    ]
    print_table(("Method", "Seconds", "Nodes", "Gap"), rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", type=Path)
    parser.add_argument("--seconds", type=float, default=120)
    arguments = parser.parse_args()
    main(arguments.study, arguments.seconds)
