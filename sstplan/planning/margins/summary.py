"""All the margins of a plan, from the tree that found it."""

from dataclasses import dataclass, field

from sstplan.planning.margins import break_even, shadow_prices
from sstplan.planning.margins.shadow_prices import ShadowPrice
from sstplan.planning.tree.node import plan_rules
from sstplan.planning.tree.tree import Tree


@dataclass(frozen=True, eq=False)
class Margins:
    entries: list[break_even.Entry] = field(default_factory=list)
    shadow_prices: list[ShadowPrice] = field(default_factory=list)
    property_gains: dict[str, dict[str, float]] = field(default_factory=dict)
    surface: list[tuple[float, float, float]] = field(default_factory=list)


def _places(tree: Tree) -> set[object]:
    columns = tree.incumbent.sizing.columns if tree.incumbent else ()
    return {tree.subproblem.problem.candidates[each.candidate].place for each in columns}


def _stand_in(tree: Tree, coarser: Tree | None) -> Tree:
    """Return the coarser tree if pricing on this one is dear and both build the same units, or else this one."""
    dear = tree.subproblem.problem.pricing_is_dear
    return coarser if dear and coarser and _places(coarser) == _places(tree) else tree


def margins_of(tree: Tree, first_on_all_days: Tree | None, on_sample: Tree | None) -> Margins:
    """Return the margins at the tree's final prices, or at those of an earlier tree where that saves minutes.

    The tree on a sample of days is good enough only to rank the reasons why a technology lost.
    """
    tree = _stand_in(tree, first_on_all_days)
    assert tree.incumbent is not None
    subproblem, incumbent, sizing = tree.subproblem, tree.incumbent, tree.incumbent.sizing
    tree.workers.share(subproblem)
    problem, limits = subproblem.problem, shadow_prices.limit_prices(subproblem, incumbent)
    caps = shadow_prices.cap_prices(subproblem, incumbent, limits)
    entries, memory = break_even.entry_costs(subproblem, incumbent, caps, tree.root_memory, tree.price)
    limits += shadow_prices.site_price(subproblem, incumbent, entries, memory)
    if not sizing.columns:
        return Margins(entries, limits)
    largest = sizing.columns[int(sizing.sizes[:, 0].argmax())]
    surface = break_even.profit_surface(problem, sizing, largest, plan_rules(subproblem, sizing.columns))
    built = {problem.candidates[column.candidate].technology.name for column in sizing.columns}
    losers = {entry.technology: entry for entry in reversed(entries) if entry.technology not in built}
    winner = problem.candidates[largest.candidate].technology
    rough = _stand_in(tree, on_sample)
    assert rough.incumbent is not None
    price = rough.incumbent.sizing.clearing.price
    gains = break_even.property_gains(rough.subproblem.problem, price, winner, list(losers.values()))
    return Margins(entries, limits, gains, surface)
