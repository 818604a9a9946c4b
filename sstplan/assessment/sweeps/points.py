"""Which points a sweep visits, and what each changes in the study."""

import itertools
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import date
from typing import Any

from sstplan.errors import InputError, listing
from sstplan.study.planning.study import Study

MAX_POINTS = 10_000

Point = tuple[Any, ...]
"""One value for each axis."""


@dataclass(frozen=True)
class Axis:
    key: str
    values: Sequence[Any]
    scaled: bool = False
    """Whether the values multiply the study's own."""

    @property
    def label(self) -> str:
        return f"{self.key} (factor)" if self.scaled else self.key


def axes_of(vary: Mapping[str, Iterable[Any]], scale: Mapping[str, Iterable[float]]) -> tuple[Axis, ...]:
    if both := vary.keys() & scale.keys():
        raise InputError(f"sweep: {listing(sorted(both))} is both varied and scaled. Keep one.")
    axes = tuple(Axis(key, _plain(key, values), key in scale) for key, values in {**vary, **scale}.items())
    if not axes:
        raise InputError("sweep: no key is varied. Give one, such as --vary storage.max_sites=1,2,3.")
    for axis in axes:
        if axis.scaled and not all(map(is_number, axis.values)):
            raise InputError(f"sweep: {axis.key}: a factor must be a number. Write factors like 0.5,1,2.")
    return axes


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _plain(key: str, values: Iterable[Any]) -> list[Any]:
    """The values as they will read back from JSON."""
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable) or not (values := list(values)):
        raise InputError(f"sweep: {key}: there is no list of values. Give at least one.")
    try:
        return list(json.loads(json.dumps(values, allow_nan=False, default=_as_json)))
    except (AttributeError, TypeError, ValueError):
        raise InputError(f"sweep: {key}: values must be finite numbers, text, lists or tables. Check them.") from None


def _as_json(value: Any) -> Any:
    return str(value) if isinstance(value, date) else value.tolist()


def points_of(axes: Sequence[Axis], paired: bool) -> list[Point]:
    """Every combination, the last key changing fastest; or, if `paired`, the first values, the second, and so on."""
    counts = [len(axis.values) for axis in axes]
    if paired and len(set(counts)) > 1:
        raise InputError(f"sweep: paired keys need equally many values, not {listing(counts)}. Make the lists match.")
    if (total := counts[0] if paired else math.prod(counts)) > MAX_POINTS:
        raise InputError(f"sweep: {total:,} points are over the limit of {MAX_POINTS:,}. Use fewer values.")
    columns = [axis.values for axis in axes]
    points = list(zip(*columns, strict=True) if paired else itertools.product(*columns))
    if len({json.dumps(point, sort_keys=True) for point in points}) < len(points):
        raise InputError("sweep: the same point is listed twice. Remove the repeated value.")
    return points


def changes(study: Study, axes: Sequence[Axis], point: Point) -> dict[str, Any]:
    """The overrides that turn the study into this point."""
    return {
        axis.key: _times(_own_value(study, axis.key), value) if axis.scaled else value
        for axis, value in zip(axes, point, strict=True)
    }


def _own_value(study: Study, key: str) -> Any:
    written = study.settings["technologies"]
    resolved = {name: asdict(each) | written.get(name, {}) for name, each in study.technologies.items()}
    value: Any = {**study.settings, "technologies": written | resolved}
    try:
        for part in key.replace("]", "").replace("[", ".").split("."):
            value = value[part] if isinstance(value, Mapping) else dict(enumerate(value, 1))[int(part)]
    except (KeyError, TypeError, ValueError):
        value = None
    if not all(map(is_number, value if isinstance(value, list | tuple) else [value])):
        raise InputError(
            f"{study.source}: cannot scale {key}: the study has no number there. Check the key, or use --vary."
        )
    return value


def _times(value: Any, factor: float) -> Any:
    if isinstance(value, list | tuple):
        return [_times(item, factor) for item in value]
    product = float(f"{value * factor:.15g}")
    return int(product) if isinstance(value, int) and product.is_integer() else product
