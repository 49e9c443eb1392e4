"""Telling the user why a first run stands still."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event

from mdmsim.kernels.jit.cache import KernelCache

_NOTICE = "compiling kernels for this processor; a first run can take a minute longer"


@contextmanager
def announcing_compilation(say: Callable[[str], object]) -> Iterator[None]:
    """Gives `say` one line if a kernel starts to compile in here, in any thread. A cached kernel is silent."""
    with event.install_listener("numba:compile", _Listener(say)):
        yield


class _Listener(event.Listener):
    def __init__(self, say: Callable[[str], object]) -> None:
        self._say, self._said = say, False

    def on_start(self, started: Any) -> None:
        if not self._said and isinstance(getattr(started.data["dispatcher"], "_cache", None), KernelCache):
            self._said = True
            self._say(_NOTICE)

    def on_end(self, ended: Any) -> None:
        pass
