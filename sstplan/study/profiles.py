"""The `[profiles]` table of a study, and loading the days that it describes."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

from sstplan.errors import InputError, suggest
from sstplan.series.days import Days
from sstplan.series.emphasis import Emphasis
from sstplan.series.prepared import read_prepared
from sstplan.series.settings import Log, Reading
from sstplan.series.table import read_table
from sstplan.study.section import Section


class ProfilesSection(Section):
    file: str


@dataclass(frozen=True, eq=False)
class Profiles:
    days: Days
    all_days: Days
    dated: bool
    files: tuple[Path, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    reduction: list[dict[str, str | float | None]] | None


def load_profiles(
    section: ProfilesSection,
    folder: Path,
    wanted: Mapping[str, str],
    optional: Collection[str] = (),
    weigh: Callable[[Days], Emphasis] | None = None,
) -> Profiles:
    log, path = Log(), folder / section.file
    file = read_prepared(read_table(path, Reading(), log), log)
    columns = {}
    for name in (*wanted, *optional):
        if (column := file.table.find(name)) is not None:
            columns[name] = file.values(column, log)
        elif name in wanted:
            raise InputError(
                f"{wanted[name]}: there is no column '{name}' in {path}. {suggest(name, file.table.names)}"
            )
    days = Days(file.labels, file.weights, file.rows.shape[1], columns)
    return Profiles(days, days, False, (path,), tuple(log.notes), tuple(log.warnings), None)
