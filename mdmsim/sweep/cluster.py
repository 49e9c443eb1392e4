"""Tasks on a Dask distributed scheduler."""

import logging
from collections.abc import Callable
from concurrent.futures import CancelledError
from time import monotonic
from typing import Any

from threadpoolctl import threadpool_limits

from mdmsim.errors import InputError, RunError
from mdmsim.sweep.plan import Plan
from mdmsim.sweep.tasks import Outcome, Task, execute_packed, pack

_CONNECT_SECONDS = 5
_RECOUNT_SECONDS = 2.0


def _on_worker(release: str, payload: bytes) -> Outcome:
    threadpool_limits(1)  # left in place: the worker's other threads may be in the middle of a block
    return execute_packed(release, payload)


class Cluster:
    """Workers may come and go. The scheduler runs a lost worker's tasks again by itself."""

    def __init__(self, plan: Plan, address: str, say: Callable[[str], None]) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError('--scheduler needs Dask; in the mdmsim checkout, run pip install ".[cluster]"') from None
        self._plan, self._address, self._say = plan, address, say
        self._died, self._threads, self._counted = distributed.KilledWorker, -1, -_RECOUNT_SECONDS
        # The client logs a traceback for each lost connection, which the errors below already explain.
        self._log = logging.getLogger("distributed.client")
        self._level = self._log.level
        self._log.setLevel(logging.CRITICAL + 1)
        try:
            self._client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            self._log.setLevel(self._level)
            if isinstance(error, ValueError):
                raise InputError(f"--scheduler {address}: {error}; write it as tcp://HOST:PORT") from None
            raise RunError(
                f"no Dask scheduler answers at {address}; check the address, and that `dask scheduler` is running"
            ) from None

    def _lost(self) -> RunError:
        return RunError(
            f"lost the scheduler at {self._address}. What was finished is kept: start it, and run the same command"
        )

    def capacity(self) -> int:
        if monotonic() - self._counted > _RECOUNT_SECONDS:
            try:
                threads = sum(self._client.nthreads().values())
            except Exception:
                raise self._lost() from None
            if not threads and self._threads:
                self._say(f"waiting for workers to join {self._address}")
            self._threads, self._counted = threads, monotonic()
        return 2 * self._threads

    def submit(self, task: Task, done: Callable[[Any], None]) -> Any:
        packed = pack(task.points(self._plan), task.jobs, self._plan.modules)
        try:
            future = self._client.submit(_on_worker, *packed, pure=False)
        except Exception:
            raise self._lost() from None
        future.add_done_callback(done)
        return future

    def outcome(self, future: Any) -> Outcome | None:
        try:
            return future.result()
        except self._died:
            return None
        except (CancelledError, OSError):
            raise self._lost() from None
        except Exception as error:
            raise RunError(
                f"the cluster could not start a task ({type(error).__name__}: {error}); the scheduler and every "
                "worker need the same mdmsim and Python, and the packages that a plug-in imports"
            ) from None

    def close(self) -> None:
        self._client.close(timeout=_CONNECT_SECONDS)
        self._log.setLevel(self._level)
