"""Better prices for the bound, without another subproblem.

The bound flattens prices everywhere to stop the most profitable candidate, which gives up that share of all the
storage's revenue. Where lines have losses, prices can instead be flattened only around the profitable buses, as a
little storage there would do. This is only a guess: the new prices are priced and certified like any others.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from sstplan.arrays import Floats
from sstplan.planning.model.problem import Problem
from sstplan.planning.subproblem.solution import Clearing, Sizing
from sstplan.solvers import chain
from sstplan.solvers.program import Program, Solution

OVERSHOOT = 1.1
"""Prices are flattened by this many times what should just stop a candidate, since that is only an estimate."""


def flattened(problem: Problem, sizing: Sizing, upper: Floats, most_loss: float) -> Clearing | None:
    """The clearing with each bus's daily swing in price cut by at least its candidates' share of profit.

    None if that is expected to cost the bound more than `most_loss`.
    """
    system, clearing, flows = problem.system, sizing.clearing, problem.system.flows
    buses, lines, lossy = len(flows.island), len(flows.lines), system.line_loss > 0
    needed, revenue = np.zeros((2, buses))
    np.maximum.at(needed, problem.bus, OVERSHOOT * upper / problem.daily_cost[:, 0])
    built = [column.candidate for column in sizing.columns]
    np.add.at(revenue, problem.bus[built], (problem.daily_cost[built] * sizing.sizes).sum(axis=1))
    if not (lossy.any() and needed.any() and revenue.any()):
        return None
    active = clearing.price[:, :, :buses]
    swing = (active - active.mean(axis=1, keepdims=True)) @ (needed / needed.sum())
    squares, most = system.weight[:, None] * swing**2, needed.max()

    # What the bound loses: the revenue of the storage, and what lines and marginal offers would do at other prices.
    offers, span = system.offers, system.offers.upper - system.offers.lower
    marginal = np.minimum(clearing.output - offers.lower, offers.upper - clearing.output) > 1e-3 * span
    stiffness = np.maximum(4 * offers.curvature, most * np.abs(swing)[:, :, None] / np.where(marginal, span, 1))
    at_offers = np.einsum("st,stj->j", squares, marginal / np.maximum(stiffness, 1e-300))
    on_lines = squares.sum() / (4 * np.where(lossy, system.line_loss, np.inf))
    curvature = np.concatenate([at_offers @ abs(system.offer_injection[:, :buses]), on_lines, np.zeros(lines)])

    # Variables, as shares of `most`: each bus's cut, each line's change of price, and a circulation that shifts it.
    laws = flows.laws
    reactance = sparse.diags_array(laws.reactance / (np.abs(laws.reactance).mean() or 1.0))
    equalities = sparse.block_array(
        [[laws.incidence, -sparse.eye_array(lines), reactance], [None, None, laws.incidence[:, flows.others].T]],
        format="csc",
    )
    reach = np.concatenate([np.where(lossy, np.inf, 0), np.full(lines, np.inf)])
    program = Program(
        np.append(revenue, np.zeros(2 * lines)) / revenue.sum(),
        curvature * most / revenue.sum(),
        equalities,
        np.zeros(equalities.shape[0]),
        sparse.csc_array((0, len(curvature))),
        np.append(needed / most, -reach),
        np.append(np.full(buses, np.inf), reach),
    )
    outcome = chain.solve(program, ("piqp",), 1e-6)
    if not isinstance(outcome, Solution) or program.objective(outcome.x) * most * revenue.sum() > most_loss:
        return None
    island_price = clearing.island_price - swing[:, :, None] * (most * outcome.x[flows.references])
    constraint_price = clearing.constraint_price.copy()
    constraint_price[:, :, :lines] += swing[:, :, None] * (most * outcome.x[buses : buses + lines] * lossy)
    price = system.constraints.prices(island_price, constraint_price)
    return replace(clearing, island_price=island_price, constraint_price=constraint_price, price=price)
