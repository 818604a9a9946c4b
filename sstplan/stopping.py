"""Stopping long work within moments, on a time limit or a signal, and not while its result is being saved."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

_check: ContextVar[Callable[[], None] | None] = ContextVar("check", default=None)


def pulse() -> None:
    """Raise if the work is to stop. Long loops call this at least every few seconds."""
    if check := _check.get():
        check()


def may_be_stopped() -> bool:
    """Return whether `pulse` can raise on this thread."""
    return _check.get() is not None


@contextmanager
def checking(check: Callable[[], None]) -> Iterator[None]:
    """Let each `pulse` on this thread call `check`, which raises to stop the work."""
    token = _check.set(check)
    try:
        yield
    finally:
        _check.reset(token)


def ignore_ctrl_c() -> None:
    """Leave Ctrl-C to the main process, which a terminal sends it to as well."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@dataclass
class _Signals:
    pressed: threading.Event | None = None
    raising: bool = True


_signals = _Signals()


def _note(number: int, _: object) -> None:
    assert _signals.pressed is not None
    insists = _signals.pressed.is_set() and number == signal.SIGINT
    _signals.pressed.set()
    if _signals.raising or insists:
        raise KeyboardInterrupt


@contextmanager
def noting_interrupts(raising: bool = True) -> Iterator[threading.Event]:
    """Yield an event that Ctrl-C and SIGTERM set. Nested blocks share it.

    A search ends quietly on Ctrl-C, so without the event the next one would simply begin. Unless the block is
    `raising`, the signal waits for an inner block that is; only a second Ctrl-C breaks in.
    """
    if threading.current_thread() is not threading.main_thread():
        yield threading.Event()
        return
    outer = _Signals(_signals.pressed, _signals.raising)
    handled = [each for each in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(each) is signal.default_int_handler]
    _signals.pressed = pressed = outer.pressed or threading.Event()
    try:
        _signals.raising = raising
        for each in handled:
            signal.signal(each, _note)
        if raising and pressed.is_set():
            raise KeyboardInterrupt
        yield pressed
    finally:
        _signals.raising = outer.raising
        for each in handled:
            signal.signal(each, signal.default_int_handler)
        _signals.pressed = outer.pressed
