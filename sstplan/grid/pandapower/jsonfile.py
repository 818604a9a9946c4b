"""Reading pandapower's JSON as plain data. The modules and classes that a file names are never looked up."""

import json
from pathlib import Path
from typing import Any

from sstplan.errors import InputError
from sstplan.files import read_text
from sstplan.grid.pandapower.tables import MODELLED, UNSUPPORTED, Tables, is_input

_REMEDY = "Load the net in a current pandapower and save it with pandapower.to_json."
_DAMAGE = (ValueError, TypeError, KeyError, AttributeError, RecursionError)


def read_json(path: Path) -> Tables:
    """The tables of a file written by `pandapower.to_json`, version 2 or later."""
    tables = Tables(str(path))
    for name, entry in _entries(path).items():
        if not is_input(name):
            continue
        essential = name in MODELLED or name in UNSUPPORTED
        if essential or (isinstance(entry, dict) and str(entry.get("_class")).endswith("DataFrame")):
            try:
                _add_frame(tables, name, entry)
            except InputError:
                raise
            except _DAMAGE:
                if essential:
                    raise InputError(f"{path}, {name}: this is not a readable table. {_REMEDY}") from None
                tables.unread.append(name)
        elif not isinstance(value := _plain(entry), dict | list):
            tables.parameters[name] = value
        elif value:
            tables.unread.append(name)
    return tables


def _entries(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        content = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: this is not valid JSON ({error.msg}). Check that the file is complete, or "
            "save it again with pandapower.to_json."
        ) from None
    except (ValueError, RecursionError):
        content = None
    try:
        content = _parsed(content)
        if "_object" in content:
            content = _parsed(content["_object"])
    except _DAMAGE:
        content = None
    if not isinstance(content, dict) or "bus" not in content:
        raise InputError(f"{path}: this is not a pandapower net, as it has no bus table. {_REMEDY}")
    return content


def _add_frame(tables: Tables, name: str, entry: Any) -> None:
    frame = _parsed(entry["_object"])
    if frame.get("type") == "FeatureCollection":
        records = [(feature["id"], feature["properties"]) for feature in frame["features"]]
        columns = list(records[0][1]) if records else []
        indexed = [(index, [cells[column] for column in columns]) for index, cells in records]
    elif "data" in frame and "columns" in frame:
        columns, indexed = frame["columns"], list(zip(frame["index"], frame["data"], strict=True))
    else:
        columns = list(frame)
        indices = frame[columns[0]] if columns else []
        indexed = [(index, [frame[column][index] for column in columns]) for index in indices]
    tables.add(name, columns, ((index, [_plain(cell) for cell in cells]) for index, cells in indexed))


def _parsed(value: Any) -> Any:
    return json.loads(value) if isinstance(value, str) else value


def _plain(value: Any) -> Any:
    """The content of a NumPy value or a tuple, which pandapower wraps with the name of its type."""
    if isinstance(value, dict) and value.get("_module") in ("numpy", "builtins"):
        return value.get("_object")
    return value
