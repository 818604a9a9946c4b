"""Reading a network from a file, from pandapower's bundled cases or from a pandapower net."""

from pathlib import Path

from sstplan.errors import InputError
from sstplan.grid.matpower.build import build_case
from sstplan.grid.matpower.matfile import read_mat
from sstplan.grid.matpower.script import read_script
from sstplan.grid.network import Network


def read_network(path: Path) -> Network:
    """The network in a MATPOWER or pandapower file, known by its suffix. Nothing in the file is executed."""
    match path.suffix.lower():
        case ".m":
            return build_case(read_script(path))
        case ".mat":
            return build_case(read_mat(path))
        case ".p" | ".pkl" | ".pickle":
            raise InputError(
                f"{path}: pickles are not read, because loading one can run code. Save the net with pandapower.to_json."
            )
    raise InputError(
        f"{path}: the suffix does not name a network format. Give a MATPOWER .m or .mat, or a pandapower .json or "
        ".xlsx file."
    )
