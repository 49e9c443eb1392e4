"""Ctrl-C and SIGTERM, made to stop a run wherever it is."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mdmsim.errors import Terminated


@contextmanager
def interruptible() -> Iterator[Callable[[], None]]:
    """Yields a check that raises again if a signal has come: compiled code can swallow the first raise."""
    received: list[type[KeyboardInterrupt]] = []

    def check() -> None:
        if received:
            raise received[0]

    def handle(number: int, _: object) -> None:
        received.append(Terminated if number == signal.SIGTERM else KeyboardInterrupt)
        check()

    in_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM) if in_main}
    try:
        yield check
    finally:
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)
