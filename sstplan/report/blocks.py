"""What a page is made of. Text is plain and is escaped by the template; only chart labels need `charts.label`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

Tone = Literal["", "good", "caution", "bad", "muted"]
Json = dict[str, Any]


@dataclass(frozen=True)
class Text:
    kind: ClassVar = "text"
    text: str
    tone: Tone = ""


@dataclass(frozen=True)
class Points:
    kind: ClassVar = "points"
    title: str
    points: Sequence[str]


@dataclass(frozen=True)
class Table:
    """The first `text_columns` are set left and the others right."""

    kind: ClassVar = "table"
    id: str
    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[object]]
    text_columns: int = 1
    note: str = ""
    total: bool = False
    """Whether the last row is a sum."""
    folded: bool = False


@dataclass(frozen=True)
class Chart:
    """`traces` and `layout` are plotly.js's."""

    kind: ClassVar = "chart"
    id: str
    title: str
    traces: Sequence[Json]
    layout: Json
    note: str = ""
    height: int = 320
    selectors: Mapping[str, Sequence[str]] = field(default_factory=dict)
    views: Sequence[Sequence[Json]] = ()
    """For each combination of options, the last selector changing fastest: what to lay over each trace."""


Block = Text | Points | Table | Chart


@dataclass(frozen=True)
class Section:
    id: str
    title: str
    blocks: Sequence[Block]
    closed: bool = False
    """Until it is opened. It is not printed."""


@dataclass(frozen=True)
class Figure:
    """A headline number or verdict."""

    id: str
    label: str
    value: str
    unit: str = ""
    detail: str = ""
    tone: Tone = ""


@dataclass(frozen=True)
class Page:
    title: str
    name: str
    headline: str
    lead: str
    figures: Sequence[Figure]
    summary: Sequence[Block]
    warnings: Sequence[Text]
    sections: Sequence[Section]
    origin: str
    """What the page was drawn from, for its footer."""
