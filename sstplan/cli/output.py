"""Saving what a command has worked out, even where its folder cannot take it."""

from collections.abc import Callable, Iterator
from itertools import count
from pathlib import Path

from sstplan.errors import InputError


def save_and_show(folder: Path, show: Callable[[], None], *saves: Callable[[Path], None]) -> Path:
    """Returns where the results went: to `folder`, or else to a new folder beside it. They are shown in any case."""
    from sstplan.cli.display import say, warn

    fault = None
    for place in (folder, next(_beside(folder.resolve()))):
        try:
            for save in saves:
                save(place)
        except InputError as error:
            fault = fault or error
        else:
            show()
            warn([f"{fault} The result is saved beside that folder instead."] if fault else [])
            say(f"Saved in {place}.")
            return place
    show()
    raise InputError(f"{fault} The result above is not saved.")


def _beside(folder: Path) -> Iterator[Path]:
    places = (folder.parent / f"{folder.name}-{number}" for number in count(2))
    return (place for place in places if not place.exists())
