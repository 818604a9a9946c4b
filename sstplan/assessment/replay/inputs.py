"""How a study differs from the inputs that a plan was made from."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from sstplan.errors import InputError
from sstplan.files import read_bytes
from sstplan.planning.plan import Plan
from sstplan.study.document import read_toml, validate
from sstplan.study.planning.schema import StudyFile
from sstplan.study.planning.study import Study


def overrides_of(plan: Plan, path: Path) -> dict[str, Any]:
    """The keys that were overridden when the plan was made. They can be told only if the file is still the same."""
    if hashlib.sha256(read_bytes(path)).hexdigest() not in _digests(plan):
        return {}
    try:
        written = validate(StudyFile, read_toml(path), str(path)).model_dump(mode="json", exclude_none=True)
    except InputError:  # The file is whole only with its overrides.
        written = read_toml(path)
    return {key: planned for key, planned, _ in _differences(_settings(plan), written)}


def _settings(plan: Plan) -> Mapping[str, Any]:
    """With the defaults of the keys that have been added since the plan was saved."""
    try:
        return validate(StudyFile, plan.inputs["study"], "inputs.json").model_dump(mode="json", exclude_none=True)
    except InputError:
        return dict(plan.inputs["study"])


def study_changes(study: Study, plan: Plan) -> list[str]:
    if study.fingerprint == plan.inputs["fingerprint"]:
        return []
    changes = [
        f"{key} is {describe_value(now)}, but was {describe_value(planned)}."
        for key, planned, now in _differences(_settings(plan), study.settings)
        if key not in ("name", "currency")
    ]
    data = {path: digest for path, digest in study.files.items() if str(path) != study.source}
    changes += [f"{path} is not as it was." for path, digest in data.items() if digest not in _digests(plan)]
    return changes or ["The network or the series are not as they were."]


def describe_value(value: Any) -> str:
    return "not set" if value is None else json.dumps(value, ensure_ascii=False)


def _digests(plan: Plan) -> set[str]:
    return {each["sha256"] for each in plan.inputs["files"]}


def _differences(
    planned: Mapping[str, Any], now: Mapping[str, Any], prefix: str = ""
) -> Iterator[tuple[str, Any, Any]]:
    """Dotted keys with their two values. A table is taken whole if a name in it would not survive as a dotted key."""
    for key in {**planned, **now}:
        first, second = planned.get(key), now.get(key)
        if (
            isinstance(first, Mapping)
            and isinstance(second, Mapping)
            and not set("".join([*first, *second])) & set(".[]")
        ):
            yield from _differences(first, second, f"{prefix}{key}.")
        elif first != second:
            yield f"{prefix}{key}", first, second
