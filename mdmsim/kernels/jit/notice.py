"""Telling the user why a first run stands still."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

_FIRST_RUN = "compiling kernels for this processor; a first run can take a minute longer"
_EVERY_RUN = "compiling kernels, as every run must with this version of numba; a newer mdmsim may keep them"


@contextmanager
def announcing_compilation(say: Callable[[str], object]) -> Iterator[None]:
    """Gives `say` one line if a kernel starts to compile in here, in any thread. A cached kernel is silent."""
    with ExitStack() as stack:
        with suppress(ImportError, AttributeError):  # numba may move its events, and the run can do without them
            stack.enter_context(_listening(say))
        yield


def _listening(say: Callable[[str], object]) -> Any:
    from numba.core import event

    class Listener(event.Listener):
        said = False

        def on_start(self, started: Any) -> None:
            with suppress(LookupError, AttributeError):
                dispatcher = started.data["dispatcher"]
                kept = _is_ours(dispatcher._cache)
                if not self.said and (kept or _is_ours(dispatcher.py_func)):
                    self.said = True
                    say(_FIRST_RUN if kept else _EVERY_RUN)

        def on_end(self, ended: Any) -> None:
            pass

    return event.install_listener("numba:compile", Listener())


def _is_ours(thing: object) -> bool:
    return thing.__module__.startswith("mdmsim.")
