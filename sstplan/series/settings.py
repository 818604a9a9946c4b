"""What a user may say about a file where the file does not say it itself, and the account given of reading it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

DecimalMark = Literal[".", ","]
DateOrder = Literal["dmy", "mdy", "ymd"]
StampsAt = Literal["start", "end"]


@dataclass(frozen=True)
class Reading:
    """Settings for one file. None means that the file decides."""

    timezone: str | None = None
    date_order: DateOrder | None = None
    stamps_at: StampsAt | None = None
    time_column: str | None = None
    decimal_mark: DecimalMark | None = None
    encoding: str | None = None
    sheet: str | None = None
    where: Mapping[str, str] = field(default_factory=dict)
    currency: str = ""
    """The study's."""


@dataclass
class Log:
    """Sentences for the user, each kept once. Warnings are about what may be wrong; notes say what was done."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)


def count(number: int, noun: str) -> str:
    """A number with its noun, such as '1 day' or '8,784 rows'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
