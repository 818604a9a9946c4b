"""Saving a search as JSON, and taking it up again.

A checkpoint names buses, technologies and strategies by value, and holds no solution: the best plan is solved again.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sstplan.battery.strategy import Window
from sstplan.errors import InputError
from sstplan.files import json_text, read_saved
from sstplan.planning.model.problem import Column, Problem
from sstplan.planning.model.rules import Choices, Split
from sstplan.planning.subproblem.active_set import ActiveSet
from sstplan.planning.tree.node import Incumbent, Node, plan_rules
from sstplan.planning.tree.tree import Tree
from sstplan.saving import write_atomic
from sstplan.study.planning.basis import describe_basis, on_basis
from sstplan.study.planning.study import Study

CHECKPOINT_FORMAT = 2


@dataclass
class Saver:
    """Keeps a search going when its checkpoint cannot be written."""

    path: Path | None
    tree: Tree
    fault: str | None = None
    """Of the latest attempt."""

    def save(self) -> None:
        try:
            if self.path is not None:
                save_checkpoint(self.path, self.tree)
            self.fault = None
        except InputError as error:
            self.fault = str(error)


def save_checkpoint(path: Path, tree: Tree) -> None:
    problem = tree.subproblem.problem
    names = _Names(problem)
    saved = {
        "format": CHECKPOINT_FORMAT,
        "inputs": problem.study.fingerprint,
        "gap": tree.gap,
        "windows": [[window.start, window.end, window.cycles] for window in problem.study.windows],
        **describe_basis(problem.study),
        "nodes": tree.nodes,
        "settled": tree.settled,
        "best": [names.unit(column) for column in tree.incumbent.sizing.columns] if tree.incumbent else [],
        "open": [names.node(node) for node in tree.open_nodes],
    }
    saved = json.loads(json_text(saved))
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
    if gap < saved["gap"] and saved["settled"] is not None:
        raise InputError(
            f"{path}: this search has pruned at a gap of {saved['gap']:g}. Use that gap, or run without --resume."
        )
    return saved


def as_searched(study: Study, saved: Mapping[str, Any]) -> Study:
    """With the windows, limits, days and wear that the saved search had."""
    return on_basis(study, tuple(Window(*window) for window in saved["windows"]), saved)


def restore(tree: Tree, saved: Mapping[str, Any]) -> None:
    subproblem = tree.subproblem
    names, active_set = _Names(subproblem.problem), ActiveSet.first(subproblem.problem.system, subproblem.baseline)
    if columns := tuple(names.column(unit) for unit in saved["best"]):
        sizing, active_set = subproblem.solve_feasibly(columns, plan_rules(subproblem, columns), active_set, 0.0)
        if sizing is not None and not sizing.broken:
            tree.incumbent = Incumbent(sizing, active_set)
    tree.waiting.clear()
    for node in saved["open"]:
        tree.push(Node(names.choices(node), node["bound"], tuple(map(names.column, node["units"])), active_set))
    tree.nodes, tree.settled = saved["nodes"], np.inf if saved["settled"] is None else saved["settled"]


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
