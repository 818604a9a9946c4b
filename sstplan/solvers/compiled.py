"""Compiling hot loops with numba: once for an installation, and without the interpreter lock.

Compiled code allocates nothing and counts no references, so its callers bring every array. It may reorder arithmetic
and does not look out for infinities, so its callers check that what it returns is finite.
"""

import atexit
import hashlib
import logging
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import typing
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib import import_module
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

import numba
from llvmlite import binding, ir
from numba.core import event
from numba.core.registry import cpu_target
from numba.extending import intrinsic, register_jitable

from sstplan.arrays import Floats, FloatTable, Indices, Ints, IntTable

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"fastmath": True, "error_model": "numpy", "_nrt": False}
_TYPES = {
    type(None): numba.void,
    bool: numba.boolean,
    int: numba.int64,
    float: numba.float64,
    Floats: numba.float64[::1],
    Ints: numba.int64[::1],
    Indices: numba.uint32[::1],
    FloatTable: numba.float64[:, ::1],
    IntTable: numba.int64[:, ::1],
}
_SEPARATE: list[Any] = []
"""Machine code lasts only as long as its owner."""
_log = logging.getLogger("sstplan")


def inner(function: Function) -> Function:
    """For a small function that only compiled code calls."""
    return typing.cast(Function, register_jitable(no_cfunc_wrapper=True, **_OPTIONS)(function))


def separate(function: Function) -> Function:
    """For a large one. Callers get its address, since each would take seconds to optimise its code again."""
    signature = _signature(function)
    compiled = _cached(function, lambda: numba.cfunc(signature, cache=True, **_OPTIONS)(function))
    binding.add_symbol(name := f"{function.__module__}.{function.__qualname__}", compiled.address)

    def call(context: Any, builder: Any, _types: Any, packed: Any) -> Any:
        values = [builder.extract_value(packed[0], number) for number in range(len(signature.args))]
        kind = ir.FunctionType(context.get_value_type(signature.return_type), [value.type for value in values])
        return builder.call(builder.module.globals.get(name) or ir.Function(builder.module, kind, name), values)

    def typer(_context: Any, *given: Any) -> Any:
        assert given == signature.args, f"{name} is called with other types than it declares"
        return signature.return_type(numba.types.StarArgTuple.from_types(given)), call

    _SEPARATE.append(compiled)
    return typing.cast(Function, intrinsic(typer))


def kernel(function: Function) -> Function:
    """For a function that Python calls."""
    arguments = _signature(function).args
    compiled = _cached(
        function, lambda: numba.njit(arguments, cache=True, nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    )
    return typing.cast(Function, compiled)


def _cached(function: Callable[..., Any], build: Callable[[], Any]) -> Any:
    """Load the machine code, or compile it and say so."""
    # Numba looks only at the function's own file, and would keep machine code whose inner functions have changed.
    function.__qualname__ += "_" + _digest(Path(function.__code__.co_filename).parent)
    with event.install_listener("numba:run_pass", _WhenCompiling(_announce)):
        try:
            return build()
        except RuntimeError as error:
            if "cannot cache" not in str(error):
                raise
        _cache_for_this_run()
        return build()


@cache
def _digest(folder: Path) -> str:
    sources = (path.read_bytes() for path in [Path(__file__), *sorted(folder.glob("*.py"))])
    return hashlib.sha256(b"".join(sources)).hexdigest()[:12]


def _signature(function: Callable[..., Any]) -> Any:
    hints = typing.get_type_hints(function, include_extras=True)
    return _numba_type(hints.pop("return"))(*map(_numba_type, hints.values()))


def _numba_type(hint: Any) -> Any:
    if hint in _TYPES:
        return _TYPES[hint]
    if typing.get_origin(hint) is tuple:
        return numba.types.Tuple([_numba_type(each) for each in typing.get_args(hint)])
    fields = typing.get_type_hints(hint, include_extras=True).values()
    return numba.types.BaseTuple.from_types([_numba_type(each) for each in fields], hint)


def _cache_for_this_run() -> None:
    """In a folder that no other user can enter. Workers inherit its name."""
    os.environ["NUMBA_CACHE_DIR"] = folder = tempfile.mkdtemp(prefix="sstplan-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    numba.core.config.reload_config()
    _log.warning(
        "No folder can keep the compiled solver, so each run compiles it. Set NUMBA_CACHE_DIR to one that can."
    )


class _NotCompiled(BaseException):
    """Numba would report any `Exception` as a fault in the code."""


def load(groups: Sequence[Sequence[str]]) -> None:
    """Import modules of kernels. If need be, each group is first compiled by a process of its own.

    That is quicker, and code fresh from the compiler rounds a little differently from the same code loaded later.
    """

    try:
        with _without_compiler():
            return _import_all(groups)
    except _NotCompiled:
        _announce()
    with ExitStack() as helpers:
        for group in groups:
            code = f"import gc, sys; gc.disable(); sys.path = {sys.path!r}; import {', '.join(group)}"
            with suppress(OSError):  # Whatever a helper leaves undone is compiled here.
                helpers.enter_context(subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.DEVNULL))
    return _import_all(groups)


def _import_all(groups: Sequence[Sequence[str]]) -> None:
    for module in chain(*groups):
        import_module(module)


@contextmanager
def _without_compiler() -> Iterator[None]:
    """Before it looks in its cache, numba imports all that it can compile. That takes as long as a small study.

    Compiling starts by refreshing the types, which raises `_NotCompiled` in this thread.
    """
    target, types, thread = cpu_target.target_context, cpu_target.typing_context, threading.get_ident()

    def refresh_types() -> None:
        if threading.get_ident() == thread:
            raise _NotCompiled
        type(target).refresh(target)
        type(types).refresh(types)

    target.refresh, types.refresh = lambda: None, refresh_types
    try:
        yield
    finally:
        del target.refresh, types.refresh


class _WhenCompiling(event.Listener):
    def __init__(self, action: Callable[[], None]) -> None:
        self.action, self.thread = action, threading.get_ident()

    def on_start(self, _event: event.Event) -> None:
        if threading.get_ident() == self.thread:  # Listeners hear of all threads, and others may compile a user's code.
            self.action()

    def on_end(self, _event: event.Event) -> None:
        pass


@cache
def _announce() -> None:
    _log.warning("Compiling the solver for this machine. This takes up to half a minute, and later runs skip it.")
