"""pandapower nets in memory, and those that come with pandapower."""

import inspect
import random
import warnings
from collections.abc import Callable, Mapping
from typing import Any

from sstplan.errors import InputError, suggest
from sstplan.grid.pandapower.tables import Tables, is_input


def read_memory(net: Mapping[str, Any], source: str) -> Tables:
    """A copy of the tables of a net."""
    import pandas

    if not isinstance(net, Mapping) or not isinstance(net.get("bus"), pandas.DataFrame):
        raise InputError(f"{source}: a {type(net).__name__} without a bus table was given. Pass a pandapowerNet.")
    tables = Tables(source)
    for name, entry in net.items():
        if not is_input(name):
            continue
        if isinstance(entry, pandas.DataFrame):
            cells = entry.to_numpy(dtype=object, copy=True)
            cells[pandas.isna(cells)] = None
            tables.add(name, entry.columns, zip(entry.index, cells.tolist(), strict=True))
        elif not isinstance(entry, dict | list):
            tables.parameters[name] = entry
        elif entry:
            tables.unread.append(name)
    return tables


def create_bundled(name: str) -> Mapping[str, Any]:
    """The net that pandapower's function of this name makes with its default arguments."""
    factories = _factories()
    if name not in factories:
        raise InputError(f"pandapower has no network named '{name}'. {suggest(name, factories)}")
    state = random.getstate()
    random.seed(0)  # The Kerber networks draw cable types and lengths at random.
    try:
        with warnings.catch_warnings(action="ignore"):
            return factories[name]()
    finally:
        random.setstate(state)


def _factories() -> dict[str, Callable[[], Mapping[str, Any]]]:
    """The networks' own functions. Their module also exposes helpers, and all that it imports."""
    import pandapower.networks

    return {
        name: function
        for name, function in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if function.__module__.startswith("pandapower.networks.")
        and not name.startswith(("_", "get_"))
        and all(
            parameter.default is not parameter.empty or parameter.kind is parameter.VAR_KEYWORD
            for parameter in inspect.signature(function).parameters.values()
        )
    }
