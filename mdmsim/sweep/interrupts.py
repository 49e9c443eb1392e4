"""Ctrl-C and SIGTERM, made to stop a run wherever it is."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mdmsim.errors import Terminated


@contextmanager
def interruptible() -> Iterator[Callable[[], None]]:
    """Turn both signals into exceptions, and yield a function that raises again if one has come.

    That function is needed because compiled code can swallow the first exception.
    """
    received: list[type[KeyboardInterrupt]] = []

    def check() -> None:
        if received:
            raise received[0]

    def handle(number: int, _: object) -> None:
        received.append(Terminated if number == signal.SIGTERM else KeyboardInterrupt)
        check()

    former_handlers = {}
    if threading.current_thread() is threading.main_thread():  # No other thread may set a handler.
        for number in (signal.SIGINT, signal.SIGTERM):
            former_handlers[number] = signal.signal(number, handle)
    try:
        yield check
    finally:
        for number, handler in former_handlers.items():
            signal.signal(number, handler or signal.SIG_DFL)
