"""Keeping large imports quick."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

RARE_COLLECTIONS = 100_000
"""The collector's threshold in our own processes. With the default, imports take a tenth longer."""


@contextmanager
def no_collection() -> Iterator[None]:
    """Importing and compiling make millions of objects that last. Looking among them for garbage adds a fifth."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
