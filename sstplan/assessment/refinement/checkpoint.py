"""Saving the finished rounds of refining in a folder, and taking them up again.

The folder holds each round's plan, and a file with what the rounds came to and the corrections for the next.
"""

import hashlib
import json
import shutil
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from sstplan.assessment.refinement.outcome import Outcome
from sstplan.battery.strategy import Window
from sstplan.errors import InputError
from sstplan.files import json_text, read_saved
from sstplan.planning.plan import Plan, load_plan
from sstplan.saving import write_atomic
from sstplan.study.planning.basis import describe_basis, on_basis
from sstplan.study.planning.study import Study

ROUNDS_FORMAT = 1
ROUNDS = "rounds.json"


@dataclass
class History:
    study: Study
    """For the next round, with its `corrections`."""
    corrections: list[str] = field(default_factory=list)
    outcomes: list[Outcome] = field(default_factory=list)
    plans: list[Plan] = field(default_factory=list)


class Checkpoint:
    """Without a `folder`, nothing is saved. Refining goes on if it cannot be written."""

    def __init__(self, folder: Path | None, study: Study, tolerance: float, gap: float) -> None:
        self.folder, self.study, self.settings = folder, study, {"tolerance": tolerance, "gap": gap}
        self.fault: str | None = None
        self._plans_saved = 0

    def save(self, history: History) -> None:
        if self.folder is None:
            return
        saved = {
            "format": ROUNDS_FORMAT,
            "inputs": self.study.fingerprint,
            **self.settings,
            "rounds": list(map(asdict, history.outcomes)),
            "plans": [plan.id for plan in history.plans],
            "corrections": history.corrections,
            "next": _describe(history.study) if history.outcomes else None,
        }
        saved = json.loads(json_text(saved))
        try:
            for plan in history.plans[self._plans_saved :]:
                plan.save(self.folder / f"round-{self._plans_saved + 1}")
                self._plans_saved += 1
            write_atomic(self.folder / ROUNDS, json_text({**saved, "digest": _digest(saved)}))
            self.fault = None
        except InputError as error:
            self.fault = f"The latest rounds of refining are in no checkpoint. {error}"

    def read(self) -> History:
        if self.folder is None or not (path := self.folder / ROUNDS).exists():
            raise InputError(
                f"{self.folder}: there is no checkpoint to resume from. Run without --resume, or check --out."
            )
        saved, damaged = read_saved(path, ROUNDS_FORMAT), "has been changed or damaged. Run without --resume."
        if saved.pop("digest", None) != _digest(saved):
            raise InputError(f"{path}: the checkpoint {damaged}")
        if saved["inputs"] != self.study.fingerprint:
            raise InputError(
                f"{path}: this checkpoint is from different inputs. Restore them, or run without --resume."
            )
        for key, value in self.settings.items():
            if saved[key] != value:
                raise InputError(
                    f"{path}: these rounds had a {key} of {saved[key]:g}. Use that, or run without --resume."
                )
        plans = [load_plan(self.folder / f"round-{each['round']}") for each in saved["rounds"]]
        if [plan.id for plan in plans] != saved["plans"]:
            raise InputError(f"{self.folder}: the plan of a round {damaged}")
        self._plans_saved = len(plans)
        study = _corrected(self.study, saved["next"]) if plans else self.study
        return History(study, saved["corrections"], [Outcome(**each) for each in saved["rounds"]], plans)


def remove_checkpoint(folder: Path) -> None:
    """Only what a checkpoint consists of."""
    with suppress(OSError):
        (folder / ROUNDS).unlink()
        for result in folder.glob("round-*/result.json"):
            shutil.rmtree(result.parent)
        folder.rmdir()


def _describe(study: Study) -> dict[str, Any]:
    """All that a round can correct."""
    days = study.profiles.days
    return {
        **describe_basis(study),
        "windows": [[window.start, window.end, window.cycles] for window in study.windows],
        "ageing": study.life.ageing,
        "curves": {name: {"idle": each.idle, "cycle": each.cycle} for name, each in study.technologies.items()},
        "days": list(zip(days.labels, days.weights.tolist(), strict=True)),
    }


def _corrected(study: Study, saved: Mapping[str, Any]) -> Study:
    study = on_basis(study, tuple(Window(*window) for window in saved["windows"]), saved)
    curves = {name: {key: tuple(curve) for key, curve in own.items()} for name, own in saved["curves"].items()}
    study = study.with_technologies(
        lambda each: replace(each, idle=curves[each.name]["idle"], cycle=curves[each.name]["cycle"])
    )
    profiles, (labels, weights) = study.profiles, zip(*saved["days"], strict=True)
    if (labels, list(weights)) != (profiles.days.labels, profiles.days.weights.tolist()):
        rows = np.array([profiles.all_days.labels.index(label) for label in labels])
        profiles = replace(profiles, days=profiles.all_days.take(rows, np.array(weights)), reduction=None)
    return replace(study, life=replace(study.life, ageing=saved["ageing"]), profiles=profiles)


def _digest(saved: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(saved, sort_keys=True).encode()).hexdigest()
