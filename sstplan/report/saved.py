"""Reading a result folder, and telling which of its files belong to its plan."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from sstplan.assessment.appraisal.outcomes import downside
from sstplan.assessment.sweeps.files import SWEEPS, Sweep, load_sweep
from sstplan.errors import InputError, listing
from sstplan.files import read_saved, read_saved_table
from sstplan.planning.plan import BUS_COLUMNS, RESULT_FORMAT, TEXT_COLUMNS, Plan, load_plan
from sstplan.report.blocks import Json

NEWEST_FORMAT = RESULT_FORMAT
KINDS = ("plan", "dispatch", "sweep")
_RETURNS = ("npv", "irr", "least_debt_cover")
_TEXT_COLUMNS = (*TEXT_COLUMNS, "battery", "model", "supply", "branch", "technologies", "buses")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Blames `path` for saved values that are absent or of the wrong kind."""
    try:
        yield
    except InputError:
        raise
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"{path}: a saved field or column is missing or malformed ({type(error).__name__}: {error}). "
            "Run the command that wrote it again."
        ) from error


@dataclass(frozen=True)
class Saved:
    """A JSON file and the tables that it lists."""

    path: Path
    facts: Json

    def table(self, name: str) -> pd.DataFrame:
        named = any(isinstance(unit["bus"], str) for unit in self.facts.get("units", ()))
        return read_saved_table(self.path.with_name(f"{Path(name).name}.csv"), _TEXT_COLUMNS + BUS_COLUMNS * named)

    def tables(self) -> dict[str, pd.DataFrame]:
        return {name: self.table(name) for name in self.facts["tables"]}


def read_result(folder: Path) -> Saved:
    path = folder / "result.json"
    if not path.exists() and (sweeps := _sweep_folders(folder)):
        raise InputError(f"{folder}: there is no plan here, only sweeps. Give the folder of one: {listing(sweeps, 3)}.")
    if not path.exists():
        cause = "there is no result.json here" if folder.is_dir() else "there is no such folder"
        raise InputError(f"{folder}: {cause}. Give the output folder of `sstplan plan`, `dispatch` or `sweep`.")
    facts = read_saved(path, NEWEST_FORMAT)
    if facts.get("kind") not in KINDS:
        raise InputError(f"{path}: kind: this is not the result of {listing(KINDS)}. Give such a command's folder.")
    return Saved(path, facts)


def _sweep_folders(folder: Path) -> list[Path]:
    return sorted(path.parent for path in folder.glob(f"{SWEEPS}/*/result.json"))


@dataclass(frozen=True)
class PlanFolder:
    """A plan, with only those other results that were made from it or from its study."""

    path: Path
    plan: Plan
    replay: Saved | None
    comparison: Saved | None
    sweeps: Mapping[Path, Sweep]
    stale: frozenset[str]
    """The files and sweeps, by their paths in the folder, that are left from other plans or studies."""

    @property
    def checked(self) -> Saved | None:
        """The replay, if it is of the plan's own inputs. Its figures then lead."""
        builds = self.plan.units or self.plan.details.get("plants")
        return self.replay if self.replay and builds and not self.replay.facts["study_changes"] else None

    @property
    def finance(self) -> Json:
        return dict((self.checked.facts if self.checked else self.plan.details)["finance"])

    @property
    def project(self) -> Json | None:
        """The figures of all that is new, where a study has plants of open size and so more to show than storage."""
        figures = (self.checked.facts if self.checked else self.plan.details).get("project")
        return dict(figures) if figures and self.plan.details.get("plants") else None

    @property
    def outcomes(self) -> tuple[Json, str]:
        """The `futures`, `series_years` and `downside` that lead, and a word for whether they are replayed.

        Each NPV and IRR is the whole project's if the report leads with that.
        """
        replayed = self.checked is not None and "downside" in self.checked.facts
        facts = self.checked.facts if self.checked and replayed else self.plan.details
        whole = self.project is not None and facts["futures"][0].get("project_npv") is not None
        found = {
            key: [
                each | ({name: each[f"project_{name}"] for name in _RETURNS} if whole else {})
                for each in facts.get(key, ())
            ]
            for key in ("futures", "series_years")
        }
        of = "futures" if len(found["futures"]) > 1 else "series_years"
        return found | {
            "downside": downside(of, found[of]),
            "whole_project": whole,
        }, "replayed" if replayed else "planned"

    @property
    def doubts(self) -> Json | None:
        doubts = self.checked.facts.get("doubts") if self.checked else None
        return dict(doubts) if doubts and doubts["cases"] else None

    def leading(self, name: str) -> tuple[pd.DataFrame | None, str]:
        """The replay's table of this name or else the plan's, and a word for which it is."""
        if self.checked and f"replay_{name}" in self.checked.facts["tables"]:
            return self.checked.table(f"replay_{name}"), "replayed"
        return self.plan.tables.get(name), "planned"

    @property
    def merchant(self) -> bool:
        """Whether there is no demand to supply, so that all that storage saves is income."""
        return not self.plan.tables["buses"]["peak_demand_mw"].any()

    @property
    def gains(self) -> str:
        return "Income" if self.merchant else "Savings"

    @classmethod
    def read(cls, result: Saved) -> "PlanFolder":
        folder = result.path.parent
        plan, stale = load_plan(folder), set()
        if plan.id != result.facts["id"]:
            raise InputError(
                f"{result.path}: id: its units or inputs.json were changed after the plan was saved. "
                "Run `sstplan plan` again."
            )

        def beside(name: str, key: str, own: str) -> Saved | None:
            if not (path := folder / name).exists():
                return None
            if (facts := read_saved(path, NEWEST_FORMAT)).get(key) == own:
                return Saved(path, facts)
            stale.add(name)
            return None

        replay = beside("replay.json", "plan_id", plan.id)
        comparison = beside("compare.json", "fingerprint", plan.inputs["fingerprint"])
        found = {path: load_sweep(path) for path in _sweep_folders(folder)}
        sweeps = {
            path: each for path, each in found.items() if each.inputs["fingerprint"] == plan.inputs["fingerprint"]
        }
        stale |= {f"{SWEEPS}/{path.name}" for path in found.keys() - sweeps.keys()}
        return cls(folder, plan, replay, comparison, sweeps, frozenset(stale))
