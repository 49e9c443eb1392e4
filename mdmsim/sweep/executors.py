"""Where tasks run: in this process, or in a pool of worker processes."""

import os
import shutil
import signal
import tempfile
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import Pipe, get_context, resource_tracker
from pathlib import Path
from typing import Any

import loky
import numpy as np
from loky.backend.context import LokyContext

from mdmsim.errors import RunError
from mdmsim.forks import can_fork
from mdmsim.kernels.jit.notice import announcing_compilation
from mdmsim.sweep.blas import ONE_THREAD, one_blas_thread
from mdmsim.sweep.parcels import Packer
from mdmsim.sweep.plan import Plan
from mdmsim.sweep.pool_worker import execute_parcel, identity, start_worker
from mdmsim.sweep.tasks import Task, TaskResult, execute, release


class Executor(ABC):
    # This passes on a worker's notice that it is compiling, from any thread. The driver replaces it.
    say: Callable[[str], None] = staticmethod(lambda _: None)

    @abstractmethod
    def capacity(self) -> int:
        """Return how many tasks should be out at once."""

    @abstractmethod
    def submit(self, task: Task, done: Callable[[Any], None]) -> Any:
        """Start a task and return its future. Once that is finished, `done` is called with it, from any thread."""

    @abstractmethod
    def result(self, future: Any) -> TaskResult | None:
        """Return a finished future's result, or None if its worker died."""

    def abandon(self, futures: list[Any]) -> None:  # noqa: B027
        """Cancel tasks that are no longer needed. An executor with only a few waiting may let them run."""

    @abstractmethod
    def close(self) -> None:
        """Stop whatever is still running."""


class ThisProcess(Executor):
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._limits = ExitStack()
        self._limits.enter_context(one_blas_thread())

    def capacity(self) -> int:
        return 1

    def submit(self, task: Task, done: Callable[[Any], None]) -> Any:
        future: Future[TaskResult] = Future()
        with announcing_compilation(self.say):
            future.set_result(execute(task.points(self._plan), task.jobs))
        done(future)
        return future

    def result(self, future: Any) -> TaskResult:
        return future.result()

    def close(self) -> None:
        self._limits.close()


@contextmanager
def _ctrl_c_deferred() -> Iterator[None]:
    """Block Ctrl-C. A process that is started meanwhile inherits that, so Ctrl-C cannot break into its imports."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # Starting it later would unblock the signal again.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class _ForkWherePossible(LokyContext):  # type: ignore[misc]
    """Starts the first workers as forks. One that replaces another starts beside the pool's threads, and so afresh."""

    def Process(self, env: dict[str, str], **arguments: Any) -> Any:
        if can_fork():
            return get_context("fork").Process(**arguments)
        return LokyContext.Process(env=env, **arguments)


class ProcessPool(Executor):
    """loky's workers do not import the main script, so they need no main guard and work from a notebook."""

    def __init__(self, plan: Plan, workers: int) -> None:
        """Start the pool, with a pipe for the workers' notices and a temporary folder for large arrays."""
        self._workers = workers
        self._packer = Packer(plan, self._share)
        self._context = None if plan.has_plugins else _ForkWherePossible()  # A plug-in's libraries may not bear a fork.
        # Workers write lines for the user into this pipe, such as that a kernel is compiling, and this process shows
        # them.
        self._notice_reader, self._notice_writer = Pipe(duplex=False)
        self._folder: Path | None = None
        with suppress(OSError):  # Without a folder, large arrays travel with each task.
            self._folder = Path(tempfile.mkdtemp(prefix="mdmsim-"))
        # loky replaces a worker that has grown, as with a large plug-in. Nothing is lost, so there is nothing to say.
        self._filters = ExitStack()
        self._filters.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", "A worker (stopped|was restarted) while some jobs")
        self._pool = self._new_pool()

    def _new_pool(self) -> Any:
        arguments = identity(os.getpid()), self._notice_writer, self._folder
        return loky.ProcessPoolExecutor(
            self._workers, context=self._context, initializer=start_worker, initargs=arguments, env=ONE_THREAD
        )

    def _share(self, digest: str, array: np.ndarray) -> Path | np.ndarray:
        """Return a file that all workers can map. If there is no room for one, the array goes with each task."""
        if self._folder:
            with suppress(OSError):
                file = self._folder / f"{digest}.npy"
                np.save(file, array)
                return file
        return array

    def capacity(self) -> int:
        while (
            self._notice_reader.poll()
        ):  # The driver calls this several times a second, so notices are passed on here.
            self.say(self._notice_reader.recv())
        in_reserve = 1 + self._workers // 4  # With these, no worker has to wait for a commit.
        return self._workers + in_reserve

    def submit(self, task: Task, done: Callable[[Any], None]) -> Any:
        parcel = self._packer.pack(task)
        with _ctrl_c_deferred():
            try:
                future = self._pool.submit(execute_parcel, release(), parcel)
            except BrokenExecutor:  # One worker's death ends the whole pool.
                self._pool.shutdown(wait=True, kill_workers=True)
                self._pool = self._new_pool()
                future = self._pool.submit(execute_parcel, release(), parcel)
        future.add_done_callback(done)
        return future

    def result(self, future: Any) -> TaskResult | None:
        try:
            return future.result()
        except (BrokenExecutor, loky.process_executor.ShutdownExecutorError):
            return None
        except Exception as error:
            raise RunError(f"A worker could not start its task ({type(error).__name__}: {error}).") from None

    def close(self) -> None:
        # loky kills through psutil. Without that it would need pgrep, and hang where there is none.
        self._pool.shutdown(wait=True, kill_workers=True)
        self._filters.close()
        self._notice_reader.close()
        self._notice_writer.close()
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)
