"""Reading a network from a file, from pandapower's bundled cases or from a pandapower net."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sstplan.errors import InputError
from sstplan.grid.formats import PICKLES, unread_format
from sstplan.grid.matpower.build import build_case
from sstplan.grid.matpower.matfile import read_mat
from sstplan.grid.matpower.script import read_script
from sstplan.grid.network import Network
from sstplan.grid.pandapower.build import build_net
from sstplan.grid.pandapower.jsonfile import read_json
from sstplan.grid.pandapower.memory import create_bundled, read_memory
from sstplan.grid.pandapower.workbook import read_workbook
from sstplan.grid.psse import read_raw
from sstplan.grid.pypsa import from_pypsa, read_pypsa


def read_network(path: Path) -> Network:
    """The network in a file, known by its suffix, or in PyPSA's folder of CSV files. Nothing in them is executed."""
    if path.suffix.lower() == ".nc" or (path / "buses.csv").is_file():
        return read_pypsa(path)
    match path.suffix.lower():
        case ".m":
            return build_case(read_script(path))
        case ".mat":
            return build_case(read_mat(path))
        case ".raw":
            return read_raw(path)
        case ".json":
            return build_net(read_json(path))
        case ".xlsx":
            return build_net(read_workbook(path))
        case suffix if suffix in PICKLES:
            raise InputError(
                f"{path}: pickles are not read, because loading one can run code. Save the net with pandapower.to_json."
            )
    other = unread_format(path)
    cause = f"this network format ({other}) is not read" if other else "the suffix does not name a network format"
    raise InputError(
        f"{path}: {cause}. Give a MATPOWER .m or .mat, a pandapower .json or .xlsx, a PSS/E .raw, or a PyPSA .nc file "
        "or CSV folder."
    )


def bundled_network(name: str) -> Network:
    """One of the networks that come with pandapower, such as "case39" or "mv_oberrhein"."""
    return build_net(read_memory(create_bundled(name), f"pandapower's {name}"))


def from_memory(net: Any) -> Network:
    """The network of a PyPSA network or a pandapower net, which is left as it is."""
    return from_pypsa(net) if hasattr(net, "snapshot_weightings") else from_pandapower(net)


def from_pandapower(net: Mapping[str, Any]) -> Network:
    """The network of a pandapower net, which is left as it is."""
    return build_net(read_memory(net, "pandapower net"))
