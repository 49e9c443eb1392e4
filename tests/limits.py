"""Limits on a process that reads damaged input, on the systems that enforce them."""

import signal
import sys
from contextlib import suppress

import psutil


def limit_memory(spare_bytes):
    """Only Linux enforces a limit on the address space. macOS refuses to set one, and Windows has none."""
    if sys.platform == "linux":
        with suppress(ImportError, ValueError, OSError):  # A lower hard limit may be in force already.
            import resource

            room = psutil.Process().memory_info().vms + spare_bytes
            resource.setrlimit(resource.RLIMIT_AS, (room, room))


def limit_cpu_time(seconds):
    """Raise TimeoutError after so much more CPU time, except on Windows."""

    def too_slow(*_):
        raise TimeoutError

    if hasattr(signal, "setitimer") and hasattr(signal, "SIGVTALRM"):
        signal.signal(signal.SIGVTALRM, too_slow)
        signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
