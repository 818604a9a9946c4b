"""Colours and pieces of plotly.js charts, as plain data."""

import html
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sstplan.report.blocks import Json

INK, GREY, PALE, BLUE, GREEN, AMBER, RED = "#1b2a3a", "#8492a1", "#d3dae1", "#1f6aa5", "#1d8a6b", "#d98a00", "#c2382b"
SERIES = (BLUE, AMBER, GREEN, "#9356a8", "#4fb0d8", "#c8552f", "#7a8b2c", "#d56fa0", "#6b5b4b", "#3d4f9e")
_USUAL = {"NMC": BLUE, "LFP": GREEN, "LMO": AMBER, "LTO": SERIES[3]}


def label(text: object) -> str:
    """plotly.js reads tags and links in labels, so users' text is escaped. Keep it out of hover templates."""
    return html.escape(str(text), quote=False)


def colours(technologies: Iterable[str]) -> dict[str, str]:
    """The built-in technologies keep their colours from one report to the next."""
    names = list(technologies)
    free = [colour for colour in SERIES if colour not in map(_USUAL.get, names)]
    others = [name for name in names if name not in _USUAL]
    return {name: _USUAL.get(name) or free[others.index(name) % len(free)] for name in names}


def rounded(values: ArrayLike, digits: int = 5) -> Any:
    """Nested lists, to `digits` significant digits of the largest value, with None where one is missing."""
    array = np.asarray(values, dtype=float)
    known = np.isfinite(array)
    if largest := float(np.abs(array[known]).max(initial=0)):
        array = np.round(array, min(max(digits - 1 - int(np.floor(np.log10(largest))), 0), 9)) + 0.0
    return array.tolist() if known.all() else np.where(known, array.astype(object), np.array(None)).tolist()


def line(name: str, colour: str, dash: str = "solid", shape: str = "linear", **more: Any) -> Json:
    style = {"color": colour, "dash": dash, "shape": shape, "width": 2}
    return {"type": "scatter", "mode": "lines", "name": label(name), "line": style, **more}


def bars(name: str, colour: str | list[str], **more: Any) -> Json:
    return {"type": "bar", "name": label(name), "marker": {"color": colour}, **more}


def axis(title: str = "", **more: Any) -> Json:
    return {"title": {"text": label(title)}, **more}


def named_axis(names: Iterable[object], title: str = "", **more: Any) -> Json:
    """Names at 0, 1, 2 and so on. Unlike categories, they may repeat or look like numbers or dates."""
    texts = [label(name) for name in names]
    return axis(title, tickvals=list(range(len(texts))), ticktext=texts, showgrid=False, zeroline=False, **more)


def ranking(names: Iterable[object], measure: str, **more: Any) -> Json:
    """The layout for horizontal bars, the first on top."""
    return {"xaxis": axis(measure), "yaxis": named_axis(names, autorange="reversed"), "hovermode": "closest", **more}


def panels(*axes: Json) -> Json:
    """The layout for plots one above another that share their x axis. Traces name them "y", "y2" and so on."""
    gap, count = 0.08, len(axes)
    size = (1 - gap * (count - 1)) / count
    layout: Json = {"hoversubplots": "axis"}
    for row, each in enumerate(axes):
        top = 1 - row * (size + gap)
        layout["yaxis" + str(row + 1) * bool(row)] = each | {"domain": [max(top - size, 0), top]}
    return layout
