"""Telling kinds of cell apart, quickly enough for millions of them."""

import re
from collections.abc import Iterable

_BLANKS = frozenset(
    {
        "",
        "-",
        "--",
        "\u2013",
        "\u2014",
        "?",
        "na",
        "n/a",
        "n/e",
        "n.a.",
        "nd",
        "nan",
        "nat",
        "null",
        "none",
        "<na>",
        "#n/a",
    }
)
_NINES = str.maketrans("012345678", "999999999")
_NUMBER = re.compile(r"[-+\u2212(]?[$€£]?\s?[.,]?\d[\d.,'\u2019\s]*(e[-+]?\d+)?\s?[%$€£)]?", re.IGNORECASE)
_DATE = re.compile(
    r"([^\W\d]{2,10}\.?,? )?"
    r"(\d{1,4}[-/.] ?\d\d?[-/.] ?\d{2}|\d\d?[-/. ]{0,2}[^\W\d]{3,9}[-/., ]{0,2}\d\d"
    r"|[^\W\d]{3,9}[-. ]{1,2}\d\d?[-, ]{1,2}\d\d|\d{8}[T:_ ]\d\d)"
)
_CLOCK = re.compile(r"\d\d?(:\d\d|\s?[ap]\.?m|\s?[-\u2013]\s?\d\d?$)", re.IGNORECASE)


def is_blank(cell: str) -> bool:
    """Whether a cell is empty, or holds one of the usual marks for a missing value."""
    return cell.casefold() in _BLANKS


def is_date(cell: str) -> bool:
    """Whether a cell begins with something like a date."""
    return _DATE.match(cell) is not None


def is_clock(cell: str) -> bool:
    """Whether a cell begins with something like a time of day."""
    return _CLOCK.match(cell) is not None


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number, a date or a time, and so not like a heading."""
    return _NUMBER.fullmatch(cell) is not None or is_date(cell) or is_clock(cell)


def shapes(cells: Iterable[str]) -> list[str]:
    """The cells with every digit made a 9. A long column has few shapes, so each need be examined only once."""
    return "\0".join(cells).translate(_NINES).split("\0")
