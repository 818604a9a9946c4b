"""Telling from its heading what each column of an ageing table holds, and reading it in the planner's units."""

import re
from dataclasses import dataclass, replace

import numpy as np

from sstplan.arrays import Flags, Floats
from sstplan.battery.strategy import DAYS_PER_YEAR
from sstplan.errors import InputError, listing
from sstplan.series.names import words
from sstplan.series.numbers import read_all_numbers
from sstplan.series.settings import Log
from sstplan.series.table import Table

_DAYS = {
    "years?|yrs?|y|a": DAYS_PER_YEAR,
    "months?|mo": DAYS_PER_YEAR / 12,
    "weeks?|wks?": 7,
    "days?|d": 1,
    "hours?|hrs?|h": 1 / 24,
    "seconds?|sec|s": 1 / 86_400,
}
_EQUIVALENT = "efcs?|fecs?|fces?|equivalent|equiv|eq"
_LOSS = "loss|lost|fade|degradation"
_SPREAD = "std|stdev|stddev|sd|sem|sigma|deviation|variance|err|error|uncertainty"
_RATE = rf"per (\d+ )?(cycle|efc|year|yr|month|week|day|hour)s?|({_LOSS}) rate|half"

# The keyword that comes first in a heading decides, so 'cycles to 80 % capacity' holds cycles. Ties go to the upper.
_ROLES = {
    "SoC": "soc|state of charge",
    "DoD": "(cycle )?(dod|depth)|delta soc",
    "loss": rf"((capacity|soh|cycle) )?({_LOSS})",
    "capacity": "(cycle )?capacity|cap|soh|state of health|retention",
    "temperature": "temp|temperature|ambient|deg ?[cf]|celsius|^t( [ckf])?$",
    "cycles": "cycles?(?! (time|duration))|efcs?|fecs?|fces?",
    "end of life": "(eol|end of life)(?!.* (cycles|years|months|days))",
    "time": "years?|months?|weeks?|days?|hours?|time|age|duration|(?<!of )life(time)?(?!.* cycles)",
    "cell": "^((cell|sample|test|battery)( (id|no|number|name))?|id)$",
}


@dataclass(frozen=True)
class Column:
    table: Table
    index: int
    log: Log

    @property
    def heading(self) -> str:
        return f"{self.table.names[self.index]} {self.table.units[self.index]}"

    @property
    def title(self) -> str:
        return self.table.title(self.index)

    @property
    def plain(self) -> str:
        """The heading as lower-case words, with signs spelled out."""
        text = re.sub(r"(So|Do|Eo) ?([CDHL])", lambda word: f" {word[1]}{word[2]} ".lower(), self.heading)
        for sign, word in (("%", "percent"), ("/", "per"), ("°", "deg"), ("º", "deg"), ("Δ", "delta")):
            text = text.replace(sign, f" {word} ")
        # In 'time / days' the stroke introduces the unit.
        return re.sub(r"^(.*\b(time|age|life)) per\b", r"\1", " ".join(words(text)))

    def says(self, pattern: str) -> bool:
        return re.search(rf"\b({pattern})\b", self.plain) is not None

    @property
    def is_spread(self) -> bool:
        return self.says(_SPREAD)

    @property
    def role(self) -> str | None:
        if self.is_spread or self.says(_RATE):
            return None
        found = {role: re.search(rf"\b({pattern})\b", self.plain) for role, pattern in _ROLES.items()}
        starts = {role: match.start() for role, match in found.items() if match}
        role = min(starts, key=starts.__getitem__, default=None)
        if role == "capacity" and self.says(_LOSS):
            return "loss"
        return "end of life" if role == "capacity" and "end of life" in starts else role

    @property
    def is_relative(self) -> bool:
        """Whether capacities are shares of the new capacity."""
        return bool(self.whole) or self.says("soh|state of health|retention|relative|normali[sz]ed")

    @property
    def counts_equivalent_cycles(self) -> bool:
        return self.says(_EQUIVALENT)

    @property
    def whole(self) -> float | None:
        """100 for a column marked as percent, 1 for one marked as fractions."""
        if self.says("percent|percentage|per cent|pct") or any(self._percent_signs()):
            return 100
        return 1 if self.says("fraction|frac|pu|p u|per unit|0 1") else None

    @property
    def stated_end_of_life(self) -> float | None:
        """The capacity in a heading such as 'cycles to 80 %' or 'life (years, EoL 70 %)'."""
        number = r"(?<![\d.,])(\d\d(?:[.,]\d)?) ?(?:%|percent|pct)"
        heading = self.heading.casefold().replace("_", " ")
        found = re.search(
            rf"\b(?:to|until|eol|soh)\W*{number}(?! ?(?:dod|soc|depth|state of charge|(?:capacity )?(?:{_LOSS})))"
            rf"|{number} ?(?:soh|eol|capacity(?! (?:{_LOSS})))",
            heading,
        )
        return float((found[1] or found[2]).replace(",", ".")) / 100 if found else None

    def error(self, cause_and_remedy: str) -> InputError:
        return InputError(f"{self.table.path}, column {self.title}: {cause_and_remedy}")

    def require(self, valid: Flags, cause_and_remedy: str) -> None:
        """Refuse the first row that is not valid."""
        if not valid.all():
            row = valid.argmin()
            raise InputError(
                f"{self.table.place(row, self.index)}: {self.table.quote(row, self.index)} {cause_and_remedy}"
            )

    def numbers(self) -> Floats:
        signs = np.array(self._percent_signs())
        if not signs.any():
            return read_all_numbers(self.table, self.index, self.log)
        self.require(signs, "has no % sign, unlike other cells of its column. Write them all alike.")
        cells = self.table.cells.copy()
        cells[:, self.index] = [text.removesuffix("%") for text in self.table.texts(self.index)]
        return read_all_numbers(replace(self.table, cells=cells), self.index, self.log)

    def fractions(self, most: float = 1.0) -> Floats:
        """Shares from 0 to `most`. The values settle the unit where the heading does not, if they all agree."""
        values, whole = self.numbers(), self.whole
        if whole is None:
            whole = 100 if values.max() > most else 1
            if whole == 100:
                self.require(
                    (values <= 0) | (values > most),
                    f"could be a fraction, but {values.max():g} in the same column cannot. "
                    "Use one unit, and add '%' or 'fraction' to the heading.",
                )
            unit = "percent" if whole == 100 else "fractions"
            self.log.note(f"{self.table.path.name}: {self.title} has no unit; its values are read as {unit}.")
        elif whole == 100 and 0 < values.max() <= most and not any(self._percent_signs()):
            raise self.error(
                f"the heading says percent, but no value is above {most:g}. Multiply them by 100, or write 'fraction' "
                "in the heading (also for spreadsheet cells formatted as percent)."
            )
        self.require(
            (values >= 0) & (values <= most * whole), f"is not from 0 to {most * whole:g}. Check it and the unit."
        )
        return values / whole

    def days(self) -> Floats:
        factors = [days for unit, days in _DAYS.items() if self.says(unit)]
        if len(factors) != 1:
            raise self.error("the heading must name one unit of time. Add years, months, weeks, days or hours to it.")
        return self.ages() * factors[0]

    def ages(self) -> Floats:
        if self.says("thousands?|x ?1000|k cycles|cycles k"):
            raise self.error("the values are in thousands. Write them in full, and change the heading.")
        values = self.numbers()
        self.require(values >= 0, "is negative. Count from 0 at the start of the test.")
        return values

    def celsius(self) -> Floats:
        values = self.numbers()
        if self.says("k|kelvin"):
            values = values - 273.15
        elif self.says("f|degf|fahrenheit"):
            values = (values - 32) / 1.8
        elif not self.says("c|degc|celsius"):
            self.log.note(f"{self.table.path.name}: {self.title} has no unit; its values are read as °C.")
        self.require(np.abs(values) <= 100, "is not a cell's temperature. Put C, F or K in the heading, or correct it.")
        return values.round(2)

    def _percent_signs(self) -> list[bool]:
        return [text.endswith("%") for text in self.table.texts(self.index)]


def columns_by_role(table: Table, log: Log) -> dict[str, Column]:
    """The columns that the fit can use. Two that claim one role are refused."""
    claims: dict[str, list[Column]] = {}
    for index in range(len(table.names)):
        column = Column(table, index, log)
        if role := column.role:
            claims.setdefault(role, []).append(column)
    if relative := [column for column in claims.get("capacity", ()) if column.is_relative]:
        claims["capacity"] = relative
    if "DoD" in claims and len(claims.get("SoC", ())) > 1:  # The ends of the cycling range.
        del claims["SoC"]
    for role, columns in claims.items():
        if len(columns) > 1 and role != "cell":
            raise InputError(
                f"{table.path}: columns {listing(column.title for column in columns)} could each hold the {role}. "
                "Keep one, with one row for each point."
            )
    return {role: columns[0] for role, columns in claims.items()}
