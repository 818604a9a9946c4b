"""The starter study, whose files lie beside this one."""

from importlib import resources
from pathlib import Path

from sstplan.errors import InputError
from sstplan.saving import write_together

FILES = ("ieee9.m", "winter_day.csv", "study.toml")


def write_starter(folder: Path) -> Path:
    """Returns the path of the study."""
    if taken := [name for name in FILES if (folder / name).exists()]:
        raise InputError(f"{folder / taken[0]}: this file exists already. Choose another folder, or move it away.")
    write_together(folder, {name: resources.files(__name__).joinpath(name).read_bytes() for name in FILES})
    return folder / FILES[-1]
