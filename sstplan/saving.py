"""Writing results so that a folder always holds one whole result: the old or the new.

New files are written aside. Their folder is then renamed to `PENDING`, which only one writer can do at a time, and from
then on the save will happen: if its writer is killed, the next reader or writer finishes it.
"""

import errno
import os
import shutil
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from sstplan.errors import InputError

Content = str | bytes | Iterable[str]
"""All that a file holds, or its text in parts."""

PENDING = ".saving"
PATIENCE_SECONDS = 10.0
"""Moving files takes a moment, so a save that has been pending this long has lost its writer."""


def prepare_folder(folder: Path) -> None:
    """Make sure that results can be written, before the work of finding them."""
    with _staging(folder):
        pass


def write_atomic(path: Path, content: Content) -> None:
    with _staging(path.parent) as staging, _blaming(path):
        _write(staging / path.name, content)
        (staging / path.name).replace(path)


def write_together(folder: Path, contents: Mapping[str, Content]) -> None:
    """Replace all these files or, if one cannot be replaced, none."""
    with _staging(folder) as staging:
        for name, content in contents.items():
            with _blaming(folder / name):
                _write(staging / "new" / name, content)
        with _blaming(folder):
            (staging / "old").mkdir()
            _claim(staging, folder)
        try:
            _move_in(folder)
        except BaseException:
            _move_back(folder, contents)
            raise
        _finish(folder)


def settle(folder: Path) -> None:
    """Wait for a save that is under way, or finish it if its writer is gone."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while os.path.isdir(folder / PENDING):  # noqa: PTH112 - this one is false for a folder that cannot be entered.
        if time.monotonic() < deadline:
            time.sleep(0.02)
        else:
            _move_in(folder)
            _finish(folder)


def _claim(staging: Path, folder: Path) -> None:
    while True:
        settle(folder)
        try:
            staging.rename(folder / PENDING)
        except OSError as error:
            if error.errno not in (errno.ENOTEMPTY, errno.EEXIST) or (folder / PENDING).is_file():
                raise
        else:
            return


def _move_in(folder: Path) -> None:
    for new in sorted((folder / PENDING / "new").glob("*")):
        target = folder / new.name
        with _blaming(target):
            if target.is_dir():
                raise IsADirectoryError(errno.EISDIR, "a folder has this name")
            if target.exists():
                target.replace(folder / PENDING / "old" / new.name)
            new.replace(target)


def _move_back(folder: Path, names: Mapping[str, object]) -> None:
    """If even this fails, the save stays pending with both results in it."""
    with _blaming(folder):
        for name in names:
            new, old = (folder / PENDING / age / name for age in ("new", "old"))
            if not new.exists():
                (folder / name).replace(new)
            if old.exists():
                old.replace(folder / name)
    _finish(folder)


def _finish(folder: Path) -> None:
    with suppress(OSError):  # Windows cannot open a folder.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    with _blaming(folder), suppress(FileNotFoundError):
        shutil.rmtree((folder / PENDING).rename(_spare_name(folder)), ignore_errors=True)


def _spare_name(folder: Path) -> Path:
    return folder / f".writing-{uuid.uuid4().hex}"


@contextmanager
def _staging(folder: Path) -> Iterator[Path]:
    """An ordinary folder: files from a temporary one would stay their owner's alone on Windows."""
    staging = _spare_name(folder)
    try:
        staging.mkdir(parents=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot write to this folder ({error.strerror}). Choose another.") from None
    try:
        yield staging
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _write(path: Path, content: Content) -> None:
    path.parent.mkdir(exist_ok=True)
    with path.open("wb") as file:
        for part in [content] if isinstance(content, str | bytes) else content:
            file.write(part.encode() if isinstance(part, str) else part)
        file.flush()
        os.fsync(file.fileno())


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}). Close it in other programs, or free some space."
        ) from None
