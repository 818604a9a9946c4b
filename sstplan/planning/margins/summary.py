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


COARSER_FROM_STEPS = 50_000


def _places(tree: Tree) -> set[object]:
    columns = tree.incumbent.sizing.columns if tree.incumbent else ()
    return {tree.subproblem.problem.candidates[each.candidate].place for each in columns}


def margins_of(tree: Tree, coarser: Tree | None) -> Margins:
    """Return the margins at the tree's final prices.

    If pricing there would take minutes, they are those of a `coarser` tree on the same days that builds the same units.
    """
    dear = break_even.pricing_steps(tree.subproblem.problem) >= COARSER_FROM_STEPS
    tree = coarser if dear and coarser and _places(coarser) == _places(tree) else tree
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
    gains = break_even.property_gains(problem, sizing.clearing.price, winner, list(losers.values()))
    return Margins(entries, limits, gains, surface)
