"""Telling the user why a first run stands still."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

_FIRST_RUN = "Compiling the kernels for this processor. This can make a first run a minute longer."
_NO_FOLDER = (
    "Compiling the kernels, as every run must until there is a folder to keep them in. "
    "Set the environment variable NUMBA_CACHE_DIR to a folder of your own that you can write to."
)
_NO_CACHE = "Compiling the kernels, as every run must with this version of numba. A newer mdmsim may keep them."


@contextmanager
def announcing_compilation(say: Callable[[str], object]) -> Iterator[None]:
    """Give `say` one line if a kernel starts to compile inside the `with` block, in any thread."""
    with ExitStack() as stack:
        with suppress(ImportError, AttributeError):  # numba may move its events, and the run can do without them.
            stack.enter_context(_listening(say))
        yield


def _listening(say: Callable[[str], object]) -> Any:
    """Return a context in which `say` is called once, when numba first compiles one of mdmsim's kernels."""
    from numba.core import event

    class Listener(event.Listener):
        has_spoken = False

        def on_start(self, started: Any) -> None:
            with suppress(LookupError, AttributeError):  # These details of numba's are private, and may change.
                dispatcher = started.data["dispatcher"]
                has_our_cache = _is_ours(dispatcher._cache)
                if not self.has_spoken and (has_our_cache or _is_ours(dispatcher.py_func)):
                    self.has_spoken = True
                    say(_reason_for_compiling())

        def on_end(self, ended: Any) -> None:
            pass

    return event.install_listener("numba:compile", Listener())


def _reason_for_compiling() -> str:
    try:
        from mdmsim.kernels.jit.cache import has_writable_folder
    except ImportError:
        return _NO_CACHE
    return _FIRST_RUN if has_writable_folder() else _NO_FOLDER


def _is_ours(thing: object) -> bool:
    return thing.__module__.startswith("mdmsim.")
