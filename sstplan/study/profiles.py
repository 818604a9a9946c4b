"""The `[profiles]` table of a study, and loading the days that it describes."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from sstplan.errors import InputError, listing
from sstplan.series.days import Days
from sstplan.series.emphasis import Emphasis
from sstplan.series.gather import Alias, Grid, Source, gather
from sstplan.series.representative import Reduction, represent
from sstplan.series.settings import DateOrder, DecimalMark, Log, Reading, StampsAt
from sstplan.series.timeline import MAX_YEARS
from sstplan.series.units import Unit
from sstplan.series.whole_years import WholeYear, whole_years
from sstplan.series.zones import find_zone
from sstplan.study.section import Section

DEFAULT_DAYS = 12
MAX_FILES = 500
FRAME = "the profiles frame"
_GIVE_FILES = 'Give either file = "days.csv" or files = ["load.csv", "wind.csv"].'


def _check_zone(name: str) -> str:
    find_zone(name)
    return name


def _check_step(minutes: int) -> int:
    if 1440 % minutes:
        raise ValueError(f"{minutes} minutes do not divide a day evenly. Use a step such as 15, 30 or 60.")
    return minutes


def _day(value: object) -> date:
    try:
        day = date.fromisoformat(str(value).removesuffix(" 00:00:00"))
    except ValueError:
        raise ValueError(f"'{value}' is not a date. Write it like 2024-12-31.") from None
    if not 1900 <= day.year <= 2200:
        raise ValueError(f"{day} is not in the years 1900 to 2200. Correct it.")
    return day


def _short_for(name: str) -> BeforeValidator:
    """Lets plain text stand for a table with that one key."""
    return BeforeValidator(lambda value: {name: value} if isinstance(value, str) else value)


class ColumnSection(Section):
    column: str | None = None
    unit: Unit | None = None
    scale_to_peak: bool | None = None


class _Settings(Section):
    """Keys that go in one file's table, or under `[profiles]` for all files."""

    timezone: Annotated[str, AfterValidator(_check_zone)] | None = None
    date_order: DateOrder | None = None
    stamps_at: StampsAt | None = None
    time_column: str | None = None
    decimal_mark: DecimalMark | None = None
    encoding: str | None = None
    sheet: str | None = None
    where: dict[str, str | int] | None = None
    unit: Unit | None = None
    scale_to_peak: bool | None = None
    columns: dict[str, Annotated[ColumnSection, _short_for("column")]] = Field(default_factory=dict)


class FileSection(_Settings):
    file: str


class ProfilesSection(_Settings):
    file: str | None = None
    files: list[Annotated[FileSection, _short_for("file")]] | None = Field(
        default=None, min_length=1, max_length=MAX_FILES
    )
    representative_days: Annotated[int, Field(ge=1)] | Literal["all"] | None = None
    step_minutes: Annotated[int, Field(ge=1), AfterValidator(_check_step)] | None = None
    fill_gaps_hours: float = Field(default=0, ge=0)
    first_day: Annotated[date, BeforeValidator(_day)] | None = None
    last_day: Annotated[date, BeforeValidator(_day)] | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.file is not None and self.files is not None:
            raise ValueError(_GIVE_FILES)
        if self.first_day and self.last_day and not 0 <= (self.last_day - self.first_day).days < 366 * MAX_YEARS:
            raise ValueError(f"last_day must be first_day or up to {MAX_YEARS} years after it. Correct one of them.")
        return self

    @property
    def has_files(self) -> bool:
        return self.file is not None or self.files is not None

    @property
    def grid(self) -> Grid:
        return Grid(self.timezone, self.step_minutes, self.fill_gaps_hours, self.first_day, self.last_day)


class StudyProfilesSection(ProfilesSection):
    """That of a planning study, which has futures."""

    years_as_futures: bool | None = None


@dataclass(frozen=True, eq=False)
class Profiles:
    days: Days
    """The days to plan on."""
    all_days: Days
    """Every whole day of a dated series, in order and labelled by ISO date; or all the prepared days."""
    dated: bool
    files: tuple[Path, ...]
    emphasis: Emphasis
    reading: Log
    reducing: Log = field(default_factory=Log)
    """What there is to say of the files, and of the choice of days."""
    reduction: list[Reduction] | None = None
    """The error of `days` against `all_days`, for net load and then each column; None if they are the same."""

    @property
    def notes(self) -> tuple[str, ...]:
        return *self.reading.notes, *self.reducing.notes

    @property
    def warnings(self) -> tuple[str, ...]:
        return *self.reading.warnings, *self.reducing.warnings

    @property
    def years(self) -> list[WholeYear]:
        """The whole years that the series covers. Prepared days have none."""
        return whole_years(self.all_days) if self.dated else []

    def reduced(self, number: int | None, extremes: bool = False) -> "Profiles":
        """To be planned on so many days, or on all."""
        log, days, reduction = Log(), self.all_days, None
        if number is not None and number < len(days.labels):
            if len(set(days.weights.tolist())) > 1:
                source = self.files[0] if self.files else "profiles"
                raise InputError(f"{source}: these days already have weights. Remove `representative_days`.")
            days, reduction = represent(days, number, self.emphasis, log, extremes)
        elif number is not None:
            log.note(f"There are no more than {number} days, so all are used.")
        return replace(self, days=days, reducing=log, reduction=reduction)


def load_profiles(
    section: ProfilesSection,
    sources: Sequence[Source],
    wanted: Mapping[str, str],
    optional: Collection[str] = (),
    weigh: Callable[[Days], Emphasis] | None = None,
    repeat_single_years: bool = False,
) -> Profiles:
    """Read, convert and align the columns that a study uses.

    `wanted` maps each name to the place that uses it; `optional` names are loaded if a file has them. `weigh` is given
    all the days and says what each column means to the study. It may be called more than once.
    """
    log, grid = Log(), replace(section.grid, repeat_single_years=repeat_single_years)
    all_days, dated, emphasis = gather(
        sources, aliases_of(section), wanted, optional, grid, weigh or (lambda _: Emphasis()), log
    )
    return Profiles(all_days, all_days, dated, files_of(sources), emphasis, log)


def sources_of(
    section: ProfilesSection,
    folder: Path,
    study: str,
    wanted: Collection[str],
    currency: str = "",
    frame: object = None,
) -> list[Source]:
    """The files, or the pandas frame that stands in for them. `study` and the `wanted` columns are for the message."""
    if frame is not None:
        return [replace(_source_of(FileSection(file=FRAME), section, Path(), currency), frame=frame)]
    if not section.has_files:
        columns = f" for the column {listing(wanted)}" if wanted else ""
        raise InputError(f"{study}: profiles: a file is required{columns}. {_GIVE_FILES}")
    return [
        _source_of(each, section, folder, currency) for each in section.files or [FileSection(file=section.file or "")]
    ]


def files_of(sources: Sequence[Source]) -> tuple[Path, ...]:
    return tuple(dict.fromkeys(source.path for source in sources if source.frame is None))


def _source_of(entry: FileSection, section: ProfilesSection, folder: Path, currency: str) -> Source:
    shared = {name: getattr(section, name) for name in _Settings.model_fields if name != "columns"}
    merged = entry.model_copy(update={name: value for name, value in shared.items() if getattr(entry, name) is None})
    reading = Reading(
        timezone=merged.timezone,
        date_order=merged.date_order,
        stamps_at=merged.stamps_at,
        time_column=merged.time_column,
        decimal_mark=merged.decimal_mark,
        encoding=merged.encoding,
        sheet=merged.sheet,
        where={name: str(value) for name, value in (merged.where or {}).items()},
        currency=currency,
    )
    return Source(folder / entry.file, reading, merged.unit, bool(merged.scale_to_peak), aliases_of(entry))


def aliases_of(settings: _Settings) -> tuple[Alias, ...]:
    return tuple(
        Alias(name, entry.column or name, entry.unit, entry.scale_to_peak) for name, entry in settings.columns.items()
    )
