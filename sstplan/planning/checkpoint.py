"""Saving a search as JSON, and taking it up again.

A checkpoint names buses, technologies and strategies by value, and holds no solution: the best plan is solved again.
"""

import hashlib
import json
import time
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from sstplan.battery.strategy import Window
from sstplan.errors import InputError
from sstplan.files import json_text, read_saved
from sstplan.planning.aggregation.counted_wear import wear_depends_on_depth, with_first_guess
from sstplan.planning.aggregation.sequence import Aggregation
from sstplan.planning.model.problem import Column, Problem
from sstplan.planning.model.rules import Choices, Split
from sstplan.planning.subproblem.active_set import ActiveSet
from sstplan.planning.tree.exploration import SOLVER_GAP
from sstplan.planning.tree.node import Incumbent, Node, plan_rules
from sstplan.planning.tree.tree import Tree
from sstplan.saving import write_atomic
from sstplan.study.planning.basis import describe_basis, on_basis
from sstplan.study.planning.study import Study

CHECKPOINT_FORMAT = 3
CHECKPOINT_SECONDS = 5.0


class Saver:
    """Saves the tree that it follows, and keeps a search going when that cannot be done."""

    def __init__(self, path: Path | None, gap: float, study: Study, aggregation: Aggregation) -> None:
        self.path = path
        self.gap = gap
        self.follow(study, aggregation, None)
        self.fault: str | None = None
        """Why the latest attempt failed, if it did."""
        self._saved_at = time.monotonic()

    def follow(self, study: Study, aggregation: Aggregation, tree: Tree | None) -> None:
        self.study, self.aggregation, self.tree = study, aggregation, tree

    def save_if_due(self) -> None:
        if time.monotonic() - self._saved_at >= CHECKPOINT_SECONDS:
            self.save()

    def save(self) -> None:
        try:
            if self.path is not None:
                save_checkpoint(self.path, self._described())
            self.fault = None
        except InputError as error:
            self.fault = str(error)
        self._saved_at = time.monotonic()

    def _described(self) -> dict[str, Any]:
        study, tree = self.study, self.tree
        saved = {
            "format": CHECKPOINT_FORMAT,
            "inputs": study.fingerprint,
            "gap": self.gap,
            "windows": [[window.start, window.end, window.cycles] for window in study.windows],
            **describe_basis(study),
            "aggregation": asdict(self.aggregation),
        }
        if tree is None:
            return saved
        names = _Names(tree.subproblem.problem)
        return saved | {
            "nodes": tree.nodes,
            "settled": tree.settled,
            "cost": tree.target.cost,
            "best": [names.unit(column) for column in tree.incumbent.sizing.columns] if tree.incumbent else [],
            "open": [names.node(node) for node in tree.open_nodes],
        }


def save_checkpoint(path: Path, described: Mapping[str, Any]) -> None:
    saved = json.loads(json_text(described))
    write_atomic(path, json.dumps({**saved, "digest": _digest(saved)}))


def read_checkpoint(path: Path, fingerprint: str, gap: float) -> dict[str, Any]:
    if not path.exists():
        raise InputError(
            f"{path}: there is no checkpoint to resume from. Run without --resume, or give the earlier --out."
        )
    saved = read_saved(path, CHECKPOINT_FORMAT)
    if saved.pop("digest", None) != _digest(saved):
        raise InputError(f"{path}: the checkpoint has been changed or damaged. Run without --resume.")
    if saved["inputs"] != fingerprint:
        raise InputError(f"{path}: this checkpoint is from different inputs. Restore them, or run without --resume.")
    if gap < saved["gap"] and saved.get("settled") is not None:
        raise InputError(
            f"{path}: this search has pruned at a gap of {saved['gap']:g}. Use that gap, or run without --resume."
        )
    return saved


def starting_point(
    study: Study, saved: Mapping[str, Any] | None, gap: float
) -> tuple[Study, Aggregation, Mapping[str, Any] | None]:
    """Return the study with the windows, limits, days and wear of any saved search; its aggregation; and its tree."""
    if saved is None:
        counting = study.yearly and not study.windows
        study = with_first_guess(study) if counting else study
        return study, Aggregation.first(study, gap, counting and wear_depends_on_depth(study)), None
    searched = on_basis(study, tuple(Window(*window) for window in saved["windows"]), saved)
    if own := saved.get("aggregation"):
        aggregation = Aggregation(**own | {"ends": tuple(own["ends"]), "wanted": tuple(own["wanted"])})
        return searched, aggregation, saved if "open" in saved else None
    if searched.counted and not saved["nodes"]:  # Format 2 does not say whether its wear was only a guess.
        return starting_point(replace(searched, windows=()), None, gap)
    return searched, Aggregation.none(searched), saved


def restore(tree: Tree, saved: Mapping[str, Any]) -> None:
    subproblem = tree.subproblem
    names, active_set = _Names(subproblem.problem), ActiveSet.first(subproblem.problem.system, subproblem.baseline)
    columns, cost = tuple(names.column(unit) for unit in saved["best"]), saved.get("cost") or subproblem.baseline_cost
    noise = SOLVER_GAP * tree.gap * abs(subproblem.baseline_cost - cost)
    while columns:  # The plan costs what it did only once the offers that it moves are free again.
        sizing, narrow = subproblem.solve_feasibly(columns, plan_rules(subproblem, columns), active_set, noise)
        if sizing is None or sizing.broken:
            break
        tree.incumbent = Incumbent(sizing, narrow)
        active_set = narrow.widened(subproblem.system, subproblem.baseline, sizing.clearing)
        if sizing.cost <= cost + noise or active_set.count() == narrow.count():
            break
    tree.waiting.clear()
    for node in saved["open"]:
        tree.push(Node(names.choices(node), node["bound"], tuple(map(names.column, node["units"])), active_set))
    tree.nodes, tree.settled = saved["nodes"], np.inf if saved["settled"] is None else saved["settled"]
    tree.effort.nodes += tree.nodes
    tree.settled_proofs += [None] * bool(tree.nodes)


def _digest(saved: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(saved, sort_keys=True).encode()).hexdigest()


class _Names:
    """Between the search's positions and the study's own names."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.network = problem, problem.study.network
        self.places = [each.place for each in problem.candidates]
        self.positions: dict[tuple[Any, ...], int] = {place: position for position, place in enumerate(self.places)}
        self.positions |= {
            place[:2]: position for position, place in enumerate(self.places) if place[2] == 1
        }  # Format 1

    def unit(self, column: Column) -> list[Any]:
        return [self.places[column.candidate], self.problem.grid(column.candidate).levels[column.strategy]]

    def column(self, unit: list[Any]) -> Column:
        candidate = self.positions[tuple(unit[0])]
        return Column(candidate, self.problem.grid(candidate).nearest(np.array(unit[1])))

    def node(self, node: Node) -> dict[str, Any]:
        choices = node.choices
        return {
            "bound": node.bound,
            "units": [self.unit(column) for column in node.columns],
            "splits": [[self.places[candidate], splits] for candidate, splits in choices.splits.items()],
            **{key: [self.places[each] for each in sorted(getattr(choices, key))] for key in ("built", "unbuilt")},
            **{
                key: [self.network.buses[each].id for each in sorted(getattr(choices, key))]
                for key in ("opened", "closed")
            },
            "one_more": choices.one_more,
            "opened_by": [[self.network.buses[bus].id, year] for bus, year in choices.opened_by.items()],
        }

    def choices(self, node: Mapping[str, Any]) -> Choices:
        splits = {
            self.positions[tuple(place)]: tuple(Split(*each) for each in found) for place, found in node["splits"]
        }
        built, unbuilt = (
            frozenset(self.positions[tuple(place)] for place in node[key]) for key in ("built", "unbuilt")
        )
        opened, closed = (frozenset(self.network.index[bus] for bus in node[key]) for key in ("opened", "closed"))
        opened_by = {self.network.index[bus]: year for bus, year in node.get("opened_by", ())}
        return Choices(splits, built, unbuilt, opened, closed, node["one_more"], opened_by)
