"""Searching with years taken together in stages, and carrying what that finds over to single years.

Years differ little, so a few stages find nearly the right plan and prices at a fraction of the cost. Nothing is taken
on trust: the plan is dispatched again in every year, and each bound is worked out again from prices for every year.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from sstplan.arrays import Floats, Ints
from sstplan.planning.model.problem import Column
from sstplan.planning.model.rules import Rules, rules_for
from sstplan.planning.model.system import System
from sstplan.planning.pricing.bound import Prices, lower_bound
from sstplan.planning.pricing.pricer import Pricer
from sstplan.planning.subproblem.active_set import ActiveSet
from sstplan.planning.subproblem.dispatcher import TIE_BREAK
from sstplan.planning.subproblem.solution import Operation
from sstplan.planning.subproblem.solve import Subproblem
from sstplan.planning.tree.exploration import LEAST_TOLERANCE, MOST_TOLERANCE, SOLVER_GAP
from sstplan.planning.tree.node import Incumbent, Node, Proof, plan_rules
from sstplan.planning.tree.tree import Tree
from sstplan.progress import counter
from sstplan.study.planning.study import Study, Upgrade

PRICING_SHARE = 0.25
"""Of the allowance: what the pricing's tolerance may cost a bound that is carried over."""


def stage_ends(study: Study, longest: int) -> list[int]:
    """Stages of at most so many years. A new one starts in every build year."""
    edges = sorted({0, study.life.years, *(each.build_year - 1 for each in study.candidates)})
    parts = (np.linspace(start, end, -(-(end - start) // longest) + 1)[1:] for start, end in pairwise(edges))
    return [round(end) for part in parts for end in part.tolist()]


def start_from(tree: Tree, earlier: Tree) -> None:
    """Let the root begin with the other tree's best plan, or the strategies nearest to it."""
    if earlier.incumbent is None or not tree.waiting:
        return
    sizing, root = earlier.incumbent.sizing, tree.waiting.pop()[2]
    sizes = dict(zip(_translated(sizing.columns, earlier, tree), sizing.sizes[:, 0].tolist(), strict=True))
    columns = [column for column in sizes if column.candidate >= 0]
    promise = max(earlier.subproblem.baseline_cost - sizing.cost, 0) / 2
    tree.push(replace(root, columns=tuple(columns), sizes={each: sizes[each] for each in columns}, promise=promise))


def adopt_plan(tree: Tree, earlier: Tree) -> None:
    """Size the other tree's best units again, if this one was stopped before it had a plan."""
    if earlier.incumbent is None or (tree.incumbent and tree.incumbent.sizing.columns):
        return
    subproblem, plan = tree.subproblem, earlier.incumbent.sizing
    columns = [each for each in _translated(plan.columns, earlier, tree) if each.candidate >= 0]
    first = ActiveSet.first(subproblem.system, subproblem.baseline)
    gap = SOLVER_GAP * earlier.target.allowance(plan.cost)
    sizing, active_set = subproblem.solve_feasibly(columns, plan_rules(subproblem, columns), first, gap)
    if sizing is not None and not sizing.broken and sizing.cost < tree.target.cost:
        tree.incumbent = Incumbent(sizing, active_set)


def _translated(columns: Iterable[Column], source: Tree, target: Tree) -> list[Column]:
    before, problem = source.subproblem.problem, target.subproblem.problem
    numbers = {each.place: number for number, each in enumerate(problem.candidates)}
    found = [(numbers.get(before.candidates[each].place, -1), before.grid(each).levels[row]) for each, row in columns]
    return [Column(each, problem.grid(each).nearest(limits) if each >= 0 else 0) for each, limits in found]


def blur(coarse: Tree, finer: Tree) -> float:
    """About how much too well the finer tree's stages make a plan look. That grows with the square of their length."""

    def spread(tree: Tree) -> float:
        scenarios = tree.subproblem.system.scenarios
        years = np.arange(scenarios.study.life.years, dtype=np.float64)
        return float(scenarios.study.year_shares @ (scenarios.blended(years**2) - scenarios.blended(years) ** 2))

    return (finer.target.cost - coarse.target.cost) * spread(finer) / max(spread(coarse) - spread(finer), 1e-9)


def carry_plan(staged: Tree, tree: Tree) -> None:
    """Dispatch the staged tree's best plan in each year, with its sizes kept, and offer it to `tree`."""
    if staged.incumbent is None or not (plan := staged.incumbent.sizing).columns:
        return
    subproblem, system = tree.subproblem, tree.subproblem.system
    built = staged.subproblem.system.peaks.sizes(plan.clearing.output)[: len(system.peaks.upgrades)]
    upgrades = system.scenarios.study.with_upgrades(built).upgrades
    gap = SOLVER_GAP * staged.target.allowance(plan.cost)
    years = np.split(np.arange(len(system.weight)), subproblem.problem.calendar.years.starts[1:-1])
    tasks = [
        (rows, plan.columns, plan.sizes, upgrades, gap * system.scenarios.probability[rows].sum()) for rows in years
    ]
    tree.workers.share(subproblem)
    parts, done = [], counter(tree.workers.phase, "Running that plan in every year", len(tasks), "years")
    for found in tree.workers.map_light(_dispatch_year, tasks):
        parts.append(found)
        done(len(parts))
    if all(parts):
        operations, costs = zip(*filter(None, parts), strict=True)
        running = sum(costs) + float(system.peaks.cost[: len(built)] @ built)
        if (cost := plan.cost - plan.running_cost + running) < tree.target.cost:
            sizing = replace(plan, **vars(Operation.joined(operations)), running_cost=running, cost=cost)
            tree.incumbent = Incumbent(sizing, tree.open_nodes[0].active_set, parted=True)


def _dispatch_year(
    whole: Subproblem, rows: Ints, columns: Sequence[Column], sizes: Floats, upgrades: tuple[Upgrade, ...], gap: float
) -> tuple[Operation, float] | None:
    """With its running cost."""
    system = whole.system.take(rows)
    if upgrades:
        scenarios = replace(system.scenarios, study=replace(system.scenarios.study, upgrades=upgrades))
        system = System(scenarios, (system.size_mw, system.unlimited_mw))
    baseline = whole.baseline.take(rows)
    caps = baseline.cap_price[:, :, len(upgrades) :]
    year = Subproblem(whole.problem.on(system), replace(baseline, cap_price=caps), whole.solver)
    found = year.dispatch(year.members(columns, TIE_BREAK * whole.price_unit), sizes, gap)[0]
    if found is None:
        return None
    padded = np.pad(found.clearing.cap_price, ((0, 0), (0, 0), (len(upgrades), 0)))
    return replace(found, clearing=replace(found.clearing, cap_price=padded)), found.running_cost_in(system)


def carry_bounds(staged: Tree, tree: Tree) -> None:
    """Replace the tree's nodes by the staged tree's leaves, which hold all plans, each with the bound that it earns."""
    subproblem, floor, values = tree.subproblem, tree.lower_bound, dict[int, float]()
    active_set, nodes = ActiveSet.first(subproblem.system, subproblem.baseline), []
    best = staged.incumbent.sizing if staged.incumbent else None
    sizes = dict(zip(best.columns, best.sizes[:, 0].tolist(), strict=True)) if best else {}
    tree.workers.share(subproblem)
    for leaf in (*staged.leaves, *staged.open_nodes):
        if leaf.proof is not None and id(leaf.proof) not in values:
            values[id(leaf.proof)] = _bound(staged, tree, leaf.proof, leaf.columns)
        nodes.append(
            Node(
                leaf.choices,
                max(floor, values.get(id(leaf.proof), floor)),
                tuple(sizes) or leaf.columns,
                active_set,
                sizes=sizes,
            )
        )
    tree.waiting.clear()
    for node in nodes:
        tree.push(node)


def _bound(staged: Tree, tree: Tree, proof: Proof, columns: Sequence[Column]) -> float:
    problem = tree.subproblem.problem
    pricer, prices = _pricer(staged, tree, proof, rules := rules_for(problem, proof.choices), columns)
    one_percent = lower_bound(problem, rules, prices, 0.01 * problem.daily_cost[:, 0])
    sensitivity = max((one_percent.unblended - one_percent.value) / one_percent.blend, 1e-300)
    share = PRICING_SHARE * tree.target.allowance(min(tree.target.cost, staged.target.cost)) / sensitivity
    tolerance = np.clip(share, LEAST_TOLERANCE, MOST_TOLERANCE) * problem.daily_cost[:, 0]
    found = pricer.improving(np.flatnonzero(rules.active), (), tolerance, 0.3, partial(tree.price, proof.choices))
    return lower_bound(problem, rules, prices, found.upper).value


def _pricer(staged: Tree, tree: Tree, proof: Proof, rules: Rules, columns: Sequence[Column]) -> tuple[Pricer, Prices]:
    problem = tree.subproblem.problem
    prices = _in_every_year(proof.prices, staged.subproblem.system, problem.system)
    nodal = problem.system.constraints.prices(prices.island, prices.constraint)
    pricer = Pricer(problem, proof.choices, nodal, rules.priced(problem, prices.rule), {})
    pricer.hints = dict(columns)
    tree.workers.share(tree.subproblem)
    return pricer, prices


def _in_every_year(prices: Prices, staged: System, system: System) -> Prices:
    """Each year gets its stage's prices, grown as the markets' prices are, or else as fuel is."""
    coarse, fine = staged.scenarios, system.scenarios
    ends = np.unique(coarse.year)
    keys = {key: row for row, key in enumerate(zip(coarse.future, coarse.year, coarse.day, strict=True))}
    rows = np.array([keys[key] for key in zip(fine.future, ends[ends.searchsorted(fine.year)], fine.day, strict=True)])
    supply = max(range(len(fine.study.supplies)), key=lambda row: fine.study.supplies[row].kind == "market")
    growth = (fine.cost_factor() / coarse.cost_factor()[rows])[:, :, supply, None]
    island, constraint, cap = (each[rows] * growth for each in prices[:3])
    for row, reserve in enumerate(fine.study.reserves, system.constraints.depths.start):
        paid = coarse.reserve_price(reserve)[rows]
        constraint[:, :, row] = prices.constraint[rows, :, row] * fine.reserve_price(reserve) / np.where(paid, paid, 1)
    return Prices(island, constraint, cap, prices.rule)
