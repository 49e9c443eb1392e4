"""Tasks on a Dask distributed scheduler."""

import logging
import pickle
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import nullcontext, suppress
from functools import cache
from ssl import SSLError
from time import monotonic
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from mdmsim.errors import InputError, RunError
from mdmsim.kernels.jit.notice import announcing_compilation
from mdmsim.parameters import Parameters
from mdmsim.sweep.blas import one_accelerate_thread
from mdmsim.sweep.executors import Executor
from mdmsim.sweep.parcels import Packer, unpack
from mdmsim.sweep.plan import Plan
from mdmsim.sweep.tasks import Task, TaskResult, execute, release

_CONNECT_SECONDS = 5
_RECOUNT_SECONDS = 2.0
# An adaptive cluster asks for a thread for each 5 s of the work that it can see, which is ten tasks. This backlog
# lets it grow to 25 threads at once, and then threefold at each step for as long as there is work.
_BACKLOG = 256
_BACKLOG_PER_THREAD = 32
_MAX_BACKLOG = 20_000
_TOPIC = "mdmsim"
_TLS_ADVICE = "Set ca-file, client.cert and client.key under distributed.comm.tls in Dask's configuration."

_unpacking_lock = threading.Lock()
_plugin_lock = threading.Lock()


def _on_worker(packed_by: str, payload: bytes, arrays: dict[str, bytes], has_plugins: bool, client: str) -> TaskResult:
    """Unpack one task on a Dask worker and run it. Notices go back to the `client` as Dask events."""
    from distributed import get_worker

    worker = get_worker()

    def say(message: str) -> None:
        worker.log_event(_TOPIC, [client, message])

    # A plug-in need not be thread-safe, and unpacking one rewrites the class that an earlier task is using.
    with _plugin_lock if has_plugins else nullcontext():
        with _unpacking_lock:
            points, jobs = unpack(packed_by, payload, lambda digest: pickle.loads(arrays[digest]))
            _prepare_thread(threading.get_ident())
        with announcing_compilation(say), one_accelerate_thread():
            return execute(points, jobs)


@cache
def _prepare_thread(_: int) -> None:
    """Run once in each of a worker's threads, whose identifier is the argument."""
    threadpool_limits(1)  # The limit is never lifted, since the worker's other threads may be in the middle of a block.
    models = [Parameters]
    for model in models:  # pydantic would build each at its first use, which two threads must not do at once.
        model.model_rebuild(raise_errors=False)
        models += [child for child in model.__subclasses__() if child.__module__.startswith("mdmsim.")]


class Cluster(Executor):
    """Workers may come and go. The scheduler runs a lost worker's tasks again by itself."""

    def __init__(self, plan: Plan, address: str, say: Callable[[str], None]) -> None:
        """Connect to the Dask scheduler at `address`, or raise an error that says why that failed."""
        try:
            import distributed
        except ImportError:
            raise InputError('--scheduler needs Dask. In the mdmsim checkout, run: pip install ".[cluster]"') from None
        self.say = say
        self._packer = Packer(plan, self._share)
        self._address = address
        self._killed_worker_error = distributed.KilledWorker
        self._threads: int | None = None  # The workers' threads, as they were last counted.
        self._counted_at = -_RECOUNT_SECONDS
        self._capacity = 1
        # The client logs a traceback for each lost connection, which the errors below already explain.
        self._log = logging.getLogger("distributed.client")
        self._level = self._log.level
        self._log.setLevel(logging.CRITICAL + 1)
        try:
            self._client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            self._log.setLevel(self._level)
            raise self._refusal(error) from None
        self._client.subscribe_topic(_TOPIC, self._pass_on_notice)

    def _refusal(self, error: Exception) -> Exception:
        """Return the error that explains why the client could not connect."""
        flag = f"--scheduler {self._address}"
        if self._address.startswith(("tls://", "wss://")):
            if isinstance(error, TypeError):
                return InputError(f"{flag}: Dask has no TLS configuration. {_TLS_ADVICE}")
            if any(isinstance(cause, SSLError | FileNotFoundError) for cause in (error, error.__cause__)):
                return InputError(f"{flag}: The TLS certificates cannot be used ({error}). {_TLS_ADVICE}")
        if isinstance(error, ValueError):
            return InputError(f"{flag}: The address cannot be read ({error}). Write it as tcp://HOST:PORT.")
        if not isinstance(error, OSError):
            return InputError(f"{flag}: Dask cannot connect ({error}). Check Dask's configuration.")
        return RunError(
            f"No Dask scheduler answers at {self._address}. Check the address, and that `dask scheduler` is running."
        )

    def _pass_on_notice(self, event: tuple[float, list[str]]) -> None:
        _, (client, message, *_) = event
        if client == self._client.id:
            self.say(message)

    def _lost(self) -> RunError:
        return RunError(
            f"The run lost the scheduler at {self._address}. What was finished is kept. "
            "Start the scheduler, and run the same command again."
        )

    def capacity(self) -> int:
        if monotonic() - self._counted_at <= _RECOUNT_SECONDS:
            return self._capacity
        try:
            threads = sum(self._client.nthreads().values())
        except Exception:
            raise self._lost() from None
        if not threads and self._threads != 0:
            self.say(f"The run is waiting for workers to join {self._address}.")
        self._capacity = max(1, 2 * threads)  # An adaptive cluster starts no worker until a task waits.
        if self._threads:  # The workers have had a round, whose results show how much work makes a task.
            backlog = min(_BACKLOG + _BACKLOG_PER_THREAD * threads, _MAX_BACKLOG)
            self._capacity = max(self._capacity, backlog)
        self._threads = threads
        self._counted_at = monotonic()
        return self._capacity

    def _submit(self, *call: Any, **options: Any) -> Any:
        try:
            return self._client.submit(*call, **options)
        except Exception:
            raise self._lost() from None

    def _share(self, digest: str, array: np.ndarray) -> Any:
        """Send an array as a task, which the scheduler can run again. Scattered data would be lost with its worker."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._submit(bytes, pickle.dumps(array), key=f"array-{digest}")

    def submit(self, task: Task, done: Callable[[Any], None]) -> Any:
        parcel = self._packer.pack(task)
        arguments = release(), parcel.payload, parcel.arrays, parcel.has_plugins, self._client.id
        future = self._submit(_on_worker, *arguments, pure=False)
        future.add_done_callback(done)
        return future

    def result(self, future: Any) -> TaskResult | None:
        try:
            return future.result()
        except self._killed_worker_error:
            return None
        except Exception as error:
            if future.status != "error" and isinstance(error, CancelledError | OSError):
                raise self._lost() from None
            if isinstance(error, OSError):
                advice = "Check the workers' logs, disks and limits, and any file that a plug-in opens."
            else:
                advice = "The scheduler and every worker need the same mdmsim and Python, and what a plug-in imports."
            raise RunError(f"The cluster could not run a task ({type(error).__name__}: {error}). {advice}") from None

    def abandon(self, futures: list[Any]) -> None:
        with suppress(Exception):  # Every result is in, so a scheduler that is lost now does no harm.
            self._client.cancel(futures)

    def close(self) -> None:
        self._client.close(timeout=_CONNECT_SECONDS)
        self._log.setLevel(self._level)
