"""The starter studies, whose files lie beside this one."""

from importlib import resources
from pathlib import Path

from sstplan.errors import InputError
from sstplan.saving import write_together

FILES = {
    None: ("study.toml", "ieee9.m", "winter_day.csv"),
    "merchant": ("merchant.toml",),
    "meter": ("meter.toml",),
    "solar": ("solar.toml",),
    "feeder": ("feeder.toml", "feeder.m"),
    "network": ("network.toml", "grid.m"),
}
"""By kind, with the study first."""


def write_starter(folder: Path, kind: str | None = None) -> Path:
    """Returns the path of the study."""
    study, *others = (resources.files(__name__).joinpath(name) for name in FILES[kind])
    contents = {"study.toml": study.read_bytes(), **{each.name: each.read_bytes() for each in others}}
    if kind is not None:
        from sstplan.study.starter.invented import year_file

        contents["year.csv"] = year_file()
    if taken := [name for name in contents if (folder / name).exists()]:
        raise InputError(f"{folder / taken[0]}: this file exists already. Choose another folder, or move it away.")
    write_together(folder, contents)
    return folder / "study.toml"
