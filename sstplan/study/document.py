"""From the text of a TOML file to a checked schema, with errors worded for people."""

import copy
import json
import re
import tomllib
import typing
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from sstplan.errors import InputError, suggest
from sstplan.files import decode, read_bytes

MAX_STUDY_MB = 5
MOST_FAULTS_SHOWN = 5

Schema = TypeVar("Schema", bound=BaseModel)

_EXPECTED = {
    "float_type": "a number, without quotes",
    "finite_number": "a finite number",
    "int_type": "a whole number, without quotes",
    "string_type": "text in quotes",
    "bool_type": "true or false, without quotes",
    "list_type": "a list; write [a, b] for values, and [[name]] in double brackets for tables",
    "dict_type": "a table",
    "model_type": "a table",
}
_RELATIONS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}


def read_toml(path: Path, warn: Callable[[str], object] = str) -> dict[str, Any]:
    """TOML is UTF-8. Western letters in Windows's code page are read too, and `warn` is told."""
    text, encoding = decode(read_bytes(path, MAX_STUDY_MB), path)
    guessed = not encoding.startswith("utf")
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        remedy = _toml_remedy(text) + " The file is not UTF-8; save it as that." * guessed
        raise InputError(f"{path}: this is not valid TOML: {error}. {remedy}") from None
    except RecursionError:
        raise InputError(f"{path}: lists or tables are nested too deeply. Check the brackets.") from None
    # Another alphabet comes out as a run of accented letters.
    if guessed and (words := re.findall(r"\w*[^\0-\x7f]+\w*", json.dumps(document, ensure_ascii=False, default=str))):
        garbled = [word for word in words if re.search(r"[^\0-\x7f]{3}", word)]
        problem = f"{path}: the file is not UTF-8, and as Windows-1252 it reads '{(garbled or words)[0]}'."
        if garbled:
            raise InputError(f"{problem} Save it as UTF-8.")
        warn(f"{problem} If that is not what you wrote, save it as UTF-8.")
    return document


def _toml_remedy(text: str) -> str:
    if hidden := re.search(r"(?m)^[^#\"'\n]*[\u00a0\u200b\u3000\u202f]", text):
        line = text.count("\n", 0, hidden.end()) + 1
        return f"Line {line} has a no-break or other special space. Type a plain space in its place."
    if "\\" in text:
        return "Write paths with forward slashes, text in straight quotes and numbers with a decimal point."
    return "Write one `key = value` a line, text in straight quotes and numbers with a decimal point."


def with_overrides(document: Mapping[str, Any], overrides: Mapping[str, Any], source: str) -> dict[str, Any]:
    """A copy with each dotted key set. `renewables[1].growth` reaches into a list, from 1; None removes a key."""
    result = copy.deepcopy(dict(document))
    for key, value in overrides.items():
        *parents, last = key.replace("]", "").replace("[", ".").split(".")
        table: Any = result
        for part in parents:
            slot = _slot(table, part, key, source)
            table = table.setdefault(slot, {}) if isinstance(table, dict) else table[slot]
        slot = _slot(table, last, key, source)
        if value is not None:
            table[slot] = value
        elif isinstance(table, list) or slot in table:
            del table[slot]
    return result


def _slot(table: object, part: str, key: str, source: str) -> Any:
    if isinstance(table, dict):
        return part
    if not isinstance(table, list):
        raise InputError(
            f"{source}: cannot set {key}: what comes before '{part}' is a value, not a table. Shorten the key."
        )
    if not (part.isdecimal() and 1 <= int(part) <= len(table)):
        raise InputError(
            f"{source}: cannot set {key}: '{part}' is not an entry of that list. Count from 1 to {len(table)}."
        )
    return int(part) - 1


def validate(schema: type[Schema], document: Mapping[str, Any], source: str) -> Schema:
    try:
        return schema.model_validate(document)
    except ValidationError as error:
        faults: dict[str, str] = {}
        # A misspelt key also shows as a missing one, and a union fails once per member: put the telling fault first.
        for fault in sorted(error.errors(), key=lambda f: (f["type"] != "extra_forbidden", f["type"] in _EXPECTED)):
            parts = _keys_in(document, fault["loc"], fault["type"] == "missing")
            if not any(known.startswith((f"{_dotted(parts)}.", f"{_dotted(parts)}[")) for known in faults):
                faults.setdefault(_dotted(parts), _explain(fault, schema, parts))
        lines = [f"{source}: {place}: {cause}" for place, cause in faults.items()]
        raise InputError("\n".join(lines[:MOST_FAULTS_SHOWN])) from None


def _keys_in(document: Any, location: Sequence[int | str], missing: bool) -> list[int | str]:
    """The parts of pydantic's location that are in the user's file, without the names of union members."""
    parts: list[int | str] = []
    for part in location:
        if (isinstance(document, dict) and part in document) or (isinstance(document, list) and isinstance(part, int)):
            parts.append(part)
            document = document[part]  # type: ignore[index]
    return [*parts, location[-1]] if missing else parts


def _dotted(parts: Sequence[int | str]) -> str:
    return "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in parts).lstrip(".")


def _explain(fault: Any, schema: type[BaseModel], parts: Sequence[int | str]) -> str:
    kind, given, context = fault["type"], fault["input"], fault.get("ctx", {})
    if kind == "extra_forbidden":
        return f"unknown key. {_suggest_key(schema, parts)}"
    if kind == "missing":
        return "this key is required. Add it."
    if kind == "value_error":
        return str(context["error"])
    shown = repr(given) if len(repr(given)) <= 40 else "this"
    if kind in _EXPECTED:
        return f"{shown} must be {_EXPECTED[kind]}."
    for key, relation in _RELATIONS.items():
        if key in context:
            percent = key in ("lt", "le") and context[key] == 1 and given <= 100
            remedy = f" It is a fraction: write {given / 100:g} for {given:g} %." if percent else ""
            return f"{shown} must be {relation} {context[key]:g}.{remedy}"
    if kind == "literal_error":
        also = ", or a list of whole numbers" if parts[-1] == "buses" else ""
        return f"{shown} must be {context['expected']}{also}."
    return f"{fault['msg']}."


def _suggest_key(schema: type[BaseModel], parts: Sequence[int | str]) -> str:
    *parents, key = parts
    table = schema
    for part in parents:
        if part in table.model_fields:
            table = next(_tables_in(table.model_fields[str(part)].annotation), table)
    for name, field in schema.model_fields.items():
        if any(key in other.model_fields for other in _tables_in(field.annotation)):
            return f"It belongs under [{name}]."
    return (
        "It belongs at the top, above all tables." if key in schema.model_fields else suggest(key, table.model_fields)
    )


def _tables_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _tables_in(argument)
