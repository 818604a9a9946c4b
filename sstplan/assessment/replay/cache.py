"""The finished parts of a long replay, kept on disk so that one that is stopped can go on.

A part is found by everything that it depends on, the source of this package included, so nothing stale is ever used.
Files hold JSON and plain arrays, and are never unpickled. One that cannot be read or written costs only time.
"""

import hashlib
import io
import json
import time
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from copy import copy
from pathlib import Path
from typing import Any

import numpy as np

from sstplan.assessment.replay.bidding import Record
from sstplan.assessment.replay.stress import Hour
from sstplan.assessment.replay.year import Carry, Start, Year
from sstplan.battery.wear import Residue
from sstplan.errors import InputError
from sstplan.grid.ac import Injections
from sstplan.planning.evaluation.audit import StoredClearing
from sstplan.planning.evaluation.baselines import BaselineDays
from sstplan.planning.evaluation.ledger import Ledger
from sstplan.saving import write_atomic

KEEP_AFTER_SECONDS = 20.0
_RECORDS: dict[str, type] = {
    each.__name__: each
    for each in (BaselineDays, Carry, Hour, Injections, Ledger, Residue, Start, StoredClearing, Year)
}
_SEQUENCES: dict[str, Callable[[list[Any]], Any]] = {"list": list, "tuple": tuple, "Record": Record._make}
_PATTERN = "part-*.npz"

Tasks = Sequence[tuple[Any, ...]]


class Cache:
    def __init__(self, folder: Path | None = None, *identity: object) -> None:
        """`identity` is whatever the parts depend on beyond their own keys. With no folder, nothing is kept."""
        self.folder, self.began, self._identity = folder, time.monotonic(), hashlib.sha256(repr(identity).encode())
        for path in sorted(Path(__file__).parents[2].rglob("*.py")) if folder else ():
            self._identity.update(path.read_bytes())

    def within(self, *identity: object) -> "Cache":
        """Return a cache in the same folder, for parts that depend on this as well."""
        other = copy(self)
        other._identity = self._identity.copy()
        other._identity.update(repr(identity).encode())
        return other

    def results(
        self, run: Callable[[Tasks], Iterator[Any]], tasks: Tasks, keys: Sequence[object] = ()
    ) -> Iterator[Any]:
        """Yield what `run(tasks)` does, but ask it only for the unknown parts. The tasks serve if no keys are given."""
        if self.folder is None:
            yield from run(tasks)
            return
        paths = [self.folder / _PATTERN.replace("*", self._name(key)) for key in keys or tasks]
        known = [_read(path) for path in paths]
        fresh = run([task for task, result in zip(tasks, known, strict=True) if result is None])
        for path, result in zip(paths, known, strict=True):
            if result is None:
                result = next(fresh)
                if time.monotonic() - self.began >= KEEP_AFTER_SECONDS:
                    _write(path, result)
            yield result

    def clear(self) -> None:
        if self.folder is not None:
            with suppress(OSError):
                for path in self.folder.glob(_PATTERN):
                    path.unlink()
                self.folder.rmdir()

    def _name(self, key: object) -> str:
        digest, arrays = self._identity.copy(), list[np.ndarray]()
        digest.update(json.dumps(_plain(key, arrays)).encode() + b"".join(each.tobytes() for each in arrays))
        return digest.hexdigest()[:32]


def _plain(value: Any, arrays: list[np.ndarray]) -> Any:
    """For JSON. Arrays go to the list, and leave their position."""
    kind = type(value).__name__
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return ["array", len(arrays) - 1]
    if kind in _SEQUENCES:
        return [kind, [_plain(each, arrays) for each in value]]
    if kind == "dict" or kind in _RECORDS:
        named = value if kind == "dict" else vars(value)
        return [kind, {name: _plain(each, arrays) for name, each in named.items()}]
    return value.item() if isinstance(value, np.generic) else value


def _restored(plain: Any, arrays: Any) -> Any:
    if not isinstance(plain, list):
        return plain
    kind, content = plain
    if kind == "array":
        return arrays[f"arr_{content}"]
    if kind in _SEQUENCES:
        return _SEQUENCES[kind]([_restored(each, arrays) for each in content])
    named = {name: _restored(each, arrays) for name, each in content.items()}
    if kind == "dict":
        return named
    record: Any = object.__new__(_RECORDS[kind])
    vars(record).update(named)
    return record


def _write(path: Path, result: object) -> None:
    arrays, content = list[np.ndarray](), io.BytesIO()
    text = json.dumps(_plain(result, arrays))
    np.savez(content, *arrays, text=np.frombuffer(text.encode(), np.uint8))
    with suppress(InputError):
        write_atomic(path, content.getvalue())


def _read(path: Path) -> Any:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            return _restored(json.loads(arrays["text"].tobytes()), arrays)
    except (OSError, EOFError, ValueError, KeyError, TypeError, AttributeError, zipfile.BadZipFile):
        return None
