"""Ctrl-C across a series of searches."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def noting_interrupts() -> Iterator[threading.Event]:
    """An event that Ctrl-C sets. A search ends quietly on Ctrl-C, so without it the next one would simply begin."""
    pressed = threading.Event()
    main = threading.current_thread() is threading.main_thread()
    handled = [each for each in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(each) is signal.default_int_handler]

    def note(*_: object) -> None:
        pressed.set()
        raise KeyboardInterrupt

    for each in handled if main else ():
        signal.signal(each, note)
    try:
        yield pressed
    finally:
        for each in handled if main else ():
            signal.signal(each, signal.default_int_handler)
