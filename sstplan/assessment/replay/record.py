"""A replay as a plain record, and its files. docs/replay.md describes them."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sstplan.battery.strategy import DAYS_PER_YEAR
from sstplan.files import csv_parts, json_text
from sstplan.grid.network import BusId
from sstplan.planning.plan import refuse_overwriting_inputs
from sstplan.saving import Content, write_together

if TYPE_CHECKING:
    import pandas as pd

REPLAY_FORMAT = 1


@dataclass(frozen=True)
class ReplayedUnit:
    """Capacities are fractions of the nameplate energy, in the future that is worst for the unit."""

    bus: BusId
    technology: str
    energy_mwh: float
    power_mw: float
    end_of_life: float
    remaining_capacity: float
    retired_on_day: int | None
    planned_remaining_capacity: float
    run_on_capacity: float
    cautious_capacity: float
    calendar_fade: float
    cycle_fade: float
    cycles: float
    planned_cycles: float
    excess_loss_mwh_per_day: float
    build_year: int = 1
    planned_last_year: int | None = None

    @property
    def early(self) -> bool:
        """Whether it retires before the plan has it do so."""
        planned = math.inf if self.planned_last_year is None else DAYS_PER_YEAR * self.planned_last_year
        return self.retired_on_day is not None and self.retired_on_day < planned


@dataclass(frozen=True, eq=False)
class Replay:
    """What a plan delivers. Money is per average day, and benefits are net of investment."""

    plan_id: str
    name: str
    currency: str
    benefit: float
    planned_benefit: float
    baseline_cost: float
    units: tuple[ReplayedUnit, ...]
    warnings: tuple[str, ...]
    details: Mapping[str, Any] = field(repr=False)
    """The other fields of `replay.json`."""
    tables: Mapping[str, "pd.DataFrame"] = field(repr=False)
    """By the names of their CSV files."""
    input_files: tuple[Path, ...] = field(repr=False)

    @property
    def cost(self) -> float:
        return self.baseline_cost - self.benefit

    @property
    def rounding(self) -> float:
        """Benefits that are closer than this cannot be told apart."""
        return max(1e-7 * abs(self.baseline_cost), 1e-6)

    @property
    def difference(self) -> float | None:
        """By what share of the replayed benefit the plan overstates it; None if only that benefit is 0."""
        if abs(self.planned_benefit - self.benefit) <= self.rounding:
            return 0.0
        return (self.planned_benefit - self.benefit) / abs(self.benefit) if self.benefit else None

    @property
    def retired(self) -> tuple[ReplayedUnit, ...]:
        """The units that do not last as long as planned."""
        return tuple(unit for unit in self.units if unit.early)

    def save(self, folder: str | PathLike[str]) -> None:
        """Write `replay.json` and the tables. If that fails, the folder stays as it was."""
        headline = ("plan_id", "name", "currency", "benefit", "planned_benefit", "difference", "baseline_cost", "cost")
        result = {
            "format": REPLAY_FORMAT,
            "kind": "replay",
            **{key: getattr(self, key) for key in headline},
            "units": [asdict(unit) for unit in self.units],
            **self.details,
            "warnings": self.warnings,
            "tables": list(self.tables),
        }
        contents: dict[str, Content] = {f"{name}.csv": csv_parts(table) for name, table in self.tables.items()}
        contents["replay.json"] = json_text(result)
        refuse_overwriting_inputs(Path(folder), contents, self.input_files)
        write_together(Path(folder), contents)
