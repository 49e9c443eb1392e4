"""Tasks packed for another process. The user's own code goes along; large arrays go apart, and only once."""

import io
import pickle
import sys
import weakref
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from hashlib import sha256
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
    arrays: dict[str, Any] = field(default_factory=dict)  # by digest: where a worker finds each large array
    has_plugins: bool = False


class Packer:
    """`send` is called once for each large array, such as a measured stack, and returns where it now is."""

    def __init__(self, plan: Plan, send: Callable[[str, np.ndarray], Any]) -> None:
        self._plan, self._send = plan, send
        self._digests: dict[int, str] = {}  # by the id of a live array
        self._sent: dict[str, Any] = {}

    def pack(self, task: Task) -> Parcel:
        parcel, large, buffer = Parcel(), {}, io.BytesIO()

        def set_apart(value: object) -> str | None:
            if isinstance(value, Parameters) and not type(value).__module__.startswith("mdmsim."):
                parcel.has_plugins = True
            if type(value) is not np.ndarray or value.nbytes < _LARGE_BYTES or value.dtype.hasobject:
                return None
            large[digest := self._digest(value)] = value
            return digest

        before = cloudpickle.list_registry_pickle_by_value()
        added = {m for m in self._plan.modules if m.__name__ in sys.modules and m.__name__ not in before}
        for module in added:
            cloudpickle.register_pickle_by_value(module)
        try:
            _Pickler(buffer, set_apart).dump((task.points(self._plan), task.jobs))
        except Exception as error:
            raise InputError(f"a plug-in cannot be sent to workers ({error}); mend it, or use --workers 1") from None
        finally:
            for module in added:
                cloudpickle.unregister_pickle_by_value(module)
        self._sent |= {digest: self._send(digest, large[digest]) for digest in large.keys() - self._sent.keys()}
        parcel.payload, parcel.arrays = buffer.getvalue(), {digest: self._sent[digest] for digest in large}
        return parcel

    def _digest(self, array: np.ndarray) -> str:
        if id(array) not in self._digests:
            self._digests[id(array)] = sha256(pickle.dumps(array)).hexdigest()[:32]
            weakref.finalize(array, self._digests.pop, id(array))
        return self._digests[id(array)]


def unpack(packed_by: str, payload: bytes, fetch: Callable[[str], np.ndarray]) -> tuple[dict[str, Point], list[Job]]:
    """`fetch` gives a large array from its digest, as a copy that this task may keep to itself."""
    if packed_by != release():
        raise RunError(f"a worker has {release()} but this run has {packed_by}; install the same on both")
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
