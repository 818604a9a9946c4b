"""Matching the names that a study uses to the headings of a file."""

import re
import unicodedata
from collections.abc import Sequence


def key(name: str) -> str:
    """A name without letter case and spaces."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


def words(name: str) -> list[str]:
    """The lower-case words of a heading, split at punctuation and at the capitals of `camelCase`."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


class Headings:
    """Finds a name among headings: as written, else without case and spaces, else without brackets and underscores."""

    def __init__(self, headings: Sequence[str]) -> None:
        self._exact: dict[str, list[int]] = {}
        self._keyed: dict[str, list[int]] = {}
        self._loose: dict[str, list[int]] = {}
        for index, heading in enumerate(headings):
            if heading:
                self._exact.setdefault(heading, []).append(index)
                self._keyed.setdefault(key(heading), []).append(index)
                for form in {_loose(heading), _loose(re.sub(r"\[[^][]*\]|\([^()]*\)", " ", heading))}:
                    self._loose.setdefault(form, []).append(index)

    def find(self, name: str) -> list[int]:
        return self._exact.get(name) or self._keyed.get(key(name)) or self._loose.get(_loose(name), [])


def _loose(name: str) -> str:
    return "_".join(key(part) for part in re.sub(r"_|(?<=[^\W\d])-|(?<=\d)\.0$", " ", name.strip()).split())
