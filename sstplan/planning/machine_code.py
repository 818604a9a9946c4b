"""Loading the compiled code. No module does so as it is imported, since most commands need none."""

import threading
from functools import cache

from sstplan.imports import no_collection

_SUBPROBLEM = ("sstplan.solvers.staged.kernels.interior",)
_PRICING = ("sstplan.planning.pricing.kernels.power", "sstplan.planning.pricing.kernels.narrowing")
_LOCK = threading.Lock()


@cache
def load_kernels() -> None:
    """The first call after an installation compiles them."""
    with _LOCK, no_collection():
        from sstplan.solvers.compiled import load

        load([_SUBPROBLEM, _PRICING])
