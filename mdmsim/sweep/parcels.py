"""Tasks packed for another process. The user's own code goes along; large arrays go apart, and only once."""

import io
import pickle
import sys
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from hashlib import sha256
from types import ModuleType
from typing import Any

import cloudpickle
import numpy as np

from mdmsim.errors import InputError, RunError
from mdmsim.link.pipeline.point import Point
from mdmsim.parameters import Parameters
from mdmsim.sweep.plan import Plan
from mdmsim.sweep.tasks import Job, Task, release

_LARGE_BYTES = 2**16


@dataclass
class Parcel:
    payload: bytes = b""
    arrays: dict[str, Any] = field(default_factory=dict)  # Where a worker finds each large array, by its digest.
    has_plugins: bool = False


class Packer:
    """`send` is called once for each large array, such as a measured stack, and returns where it now is."""

    def __init__(self, plan: Plan, send: Callable[[str, np.ndarray], Any]) -> None:
        self._plan = plan
        self._send = send
        self._digests: dict[int, str] = {}  # The digests of the arrays that are still alive, by their ids.
        self._sent: dict[str, Any] = {}

    def pack(self, task: Task) -> Parcel:
        """Pickle a task for a worker. Large arrays are left out of the pickle, so that each is sent only once."""
        parcel = Parcel()
        large_arrays = {}
        buffer = io.BytesIO()

        def set_apart(value: object) -> str | None:
            if isinstance(value, Parameters) and not type(value).__module__.startswith("mdmsim."):
                parcel.has_plugins = True
            if type(value) is not np.ndarray or value.nbytes < _LARGE_BYTES or value.dtype.hasobject:
                return None
            digest = self._digest(value)
            large_arrays[digest] = value
            return digest

        try:
            with _pickled_by_value(self._plan.modules):
                _Pickler(buffer, set_apart).dump((task.points(self._plan), task.jobs))
        except Exception as error:
            raise InputError(f"A plug-in cannot be sent to workers ({error}). Mend it, or use --workers 1.") from None
        parcel.payload = buffer.getvalue()
        for digest, array in large_arrays.items():
            if digest not in self._sent:
                self._sent[digest] = self._send(digest, array)
            parcel.arrays[digest] = self._sent[digest]
        return parcel

    def _digest(self, array: np.ndarray) -> str:
        if id(array) not in self._digests:
            self._digests[id(array)] = sha256(pickle.dumps(array)).hexdigest()[:32]
            weakref.finalize(array, self._digests.pop, id(array))
        return self._digests[id(array)]


@contextmanager
def _pickled_by_value(modules: list[ModuleType]) -> Iterator[None]:
    """Have cloudpickle send the code of these modules, and not only their names."""
    registered = cloudpickle.list_registry_pickle_by_value()
    added = {module for module in modules if module.__name__ in sys.modules and module.__name__ not in registered}
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)


def unpack(packed_by: str, payload: bytes, fetch: Callable[[str], np.ndarray]) -> tuple[dict[str, Point], list[Job]]:
    """Return a task's points and jobs. `fetch` gives a large array from its digest, in a copy for this task alone."""
    if packed_by != release():
        raise RunError(f"A worker has {release()}, but this run has {packed_by}. Install the same on both.")
    return _Unpickler(payload, fetch).load()


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, set_apart: Callable[[object], str | None]) -> None:
        super().__init__(file)
        self._set_apart = set_apart

    def persistent_id(self, value: object) -> str | None:
        return self._set_apart(value)


class _Unpickler(pickle.Unpickler):
    def __init__(self, payload: bytes, fetch: Callable[[str], np.ndarray]) -> None:
        super().__init__(io.BytesIO(payload))
        self._fetch = cache(fetch)

    def persistent_load(self, digest: str) -> np.ndarray:
        return self._fetch(digest)
