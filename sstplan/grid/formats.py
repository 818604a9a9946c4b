"""Telling a network file from a series, without reading it."""

import re
import zipfile
import zlib
from pathlib import Path

_READ = (".m", ".mat", ".json", ".nc", ".raw")
PICKLES = (".p", ".pkl", ".pickle")
_OTHERS = {
    "a PSS/E saved case or RAWX": (".sav", ".rawx"),
    "PowerFactory": (".dgs", ".pfd"),
    "PowerWorld": (".pwb", ".aux"),
    "PSLF": (".epc",),
    "OpenDSS": (".dss",),
    "GridLAB-D": (".glm",),
    "UCTE-DEF": (".uct", ".ucte"),
    "PowSyBl": (".xiidm", ".iidm", ".jiidm"),
    "IEEE Common Data Format": (".cdf", ".cf"),
    "CIM": (".rdf", ".cim"),
    "HDF5": (".h5", ".hdf5"),
}
_MARKS = {"CIM": rb"iec\.ch/TC57/.{0,20}CIM", "IEEE Common Data Format": rb"BUS DATA FOLLOWS"}


def unread_format(path: Path) -> str | None:
    """The name of the network format that a file is in, if it is a known one that has no reader."""
    if named := [name for name, suffixes in _OTHERS.items() if path.suffix.lower() in suffixes]:
        return named[0]
    if not path.is_file():
        return None
    try:
        with path.open("rb") as file:
            head = file.read(2000)
    except OSError:
        return None
    return next((name for name, mark in _MARKS.items() if re.search(mark, head)), None)


def is_network_file(path: Path) -> bool:
    """A workbook is a pandapower network if it has a sheet named `bus`."""
    if path.suffix.lower() != ".xlsx":
        return path.suffix.lower() in _READ + PICKLES or (path / "buses.csv").is_file() or bool(unread_format(path))
    try:
        with zipfile.ZipFile(path) as archive, archive.open("xl/workbook.xml") as index:
            return re.search(rb'sheet [^>]*name="bus"', index.read(1_000_000)) is not None
    except (OSError, KeyError, RuntimeError, EOFError, zipfile.BadZipFile, zlib.error):
        return False
