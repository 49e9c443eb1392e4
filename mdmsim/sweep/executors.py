"""Where tasks run: in this process, or in a pool of worker processes."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager
from multiprocessing import resource_tracker
from typing import Any, Protocol

import loky
from threadpoolctl import threadpool_limits

from mdmsim.errors import RunError
from mdmsim.sweep.plan import Plan
from mdmsim.sweep.tasks import Outcome, Task, execute, execute_packed, pack

# Threaded BLAS slows small calls a hundredfold when cores are shared, and its sums depend on the thread count.
_ONE_THREAD = dict.fromkeys(
    [
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
        "RAYON_NUM_THREADS",
    ],
    "1",
)


class Executor(Protocol):
    def capacity(self) -> int:
        """How many tasks should be out at once."""

    def submit(self, task: Task, done: Callable[[Any], None]) -> Any:
        """Start a task and return its future, with which `done` is called from any thread."""

    def outcome(self, future: Any) -> Outcome | None:
        """A finished future's outcome, or None if its worker died."""

    def close(self) -> None:
        """Stop whatever is still running."""


class ThisProcess:
    def __init__(self, plan: Plan) -> None:
        self._plan, self._limit = plan, threadpool_limits(1)

    def capacity(self) -> int:
        return 1

    def submit(self, task: Task, done: Callable[[Any], None]) -> Any:
        future: Future[Outcome] = Future()
        future.set_result(execute(task.points(self._plan), task.jobs))
        done(future)
        return future

    def outcome(self, future: Any) -> Outcome:
        return future.result()

    def close(self) -> None:
        self._limit.restore_original_limits()


def _start_worker(parent: int) -> None:
    def leave_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to act on
    threading.Thread(target=leave_with_parent, daemon=True).start()


@contextmanager
def _ctrl_c_deferred() -> Iterator[None]:
    """A process started in here inherits the mask, so Ctrl-C cannot break into its imports."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # starting it later would lift the mask again
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class ProcessPool:
    """loky's workers do not import the main script, so they need no main guard and work from a notebook."""

    def __init__(self, plan: Plan, workers: int) -> None:
        self._plan, self._workers = plan, workers
        self._pool = self._new_pool()

    def _new_pool(self) -> Any:
        return loky.ProcessPoolExecutor(
            self._workers, initializer=_start_worker, initargs=(os.getpid(),), env=_ONE_THREAD
        )

    def capacity(self) -> int:
        return self._workers + 1 + self._workers // 4  # a few in reserve, so that no worker waits for a commit

    def submit(self, task: Task, done: Callable[[Any], None]) -> Any:
        packed = pack(task.points(self._plan), task.jobs, self._plan.modules)
        with _ctrl_c_deferred():
            try:
                future = self._pool.submit(execute_packed, *packed)
            except BrokenExecutor:  # one death ends the whole pool
                self.close()
                self._pool = self._new_pool()
                future = self._pool.submit(execute_packed, *packed)
        future.add_done_callback(done)
        return future

    def outcome(self, future: Any) -> Outcome | None:
        try:
            return future.result()
        except (BrokenExecutor, loky.process_executor.ShutdownExecutorError):
            return None
        except Exception as error:
            raise RunError(f"a worker could not start its task: {type(error).__name__}: {error}") from None

    def close(self) -> None:
        self._pool.shutdown(wait=True, kill_workers=True)
