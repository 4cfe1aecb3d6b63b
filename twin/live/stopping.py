"""Ending a live command in good order."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def stopped_by_signals(stop: Callable[[], None]) -> Iterator[None]:
    """The first Ctrl-C or SIGTERM ends the run in good order. A second acts as usual, should an agent hang."""
    if threading.current_thread() is not threading.main_thread():  # only the main thread may set handlers
        yield
        return
    usual_handlers = {number: signal.getsignal(number) for number in _STOP_SIGNALS}

    def restore_handlers() -> None:
        for number, handler in usual_handlers.items():
            signal.signal(number, handler)

    def on_signal(*_: object) -> None:
        stop()
        restore_handlers()

    for number in _STOP_SIGNALS:
        signal.signal(number, on_signal)
    try:
        yield
    finally:
        restore_handlers()
