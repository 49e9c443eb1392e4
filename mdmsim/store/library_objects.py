"""The state of a library's object, as bytes that are the same in every process.

A pickle holds that state. But it can also hold what differs between processes, and it only names the user's code. Such
parts are set apart, and are digested by themselves.
"""

import io
import pickle
import random
import sys
import threading
from collections.abc import Callable
from pathlib import PurePath
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

_LOCKS = type(threading.Lock()), type(threading.RLock())
_FILES = io.TextIOWrapper, io.BufferedWriter, io.FileIO
# Each process seeds these anew. SciPy's distributions hold NumPy's, even where they are given a generator to draw from.
_GLOBAL_GENERATORS = np.random.mtrand._rand, random.random.__self__  # type: ignore[attr-defined]


def says_nothing(value: Any) -> bool:
    """Return whether an object's state is no part of a plug-in's method: a lock, a log, or a global generator."""
    if isinstance(value, _LOCKS) or any(value is other for other in (sys.stdout, sys.stderr, *_GLOBAL_GENERATORS)):
        return True
    return isinstance(value, _FILES) and not value.closed and not value.readable()


def is_tensor(value: Any) -> bool:
    """Return whether a value is a PyTorch tensor, whose pickle holds its address in memory."""
    return isinstance(value, getattr(sys.modules.get("torch"), "Tensor", ()))


def tensor_contents(tensor: Any) -> tuple[Any, ...]:
    try:
        numbers = tensor.numpy(force=True).tobytes()
    except (TypeError, RuntimeError):  # It is sparse, or NumPy lacks its type of number.
        numbers = repr(tensor.detach().to_dense().tolist()).encode()
    return str(tensor.dtype).encode(), tuple(tensor.shape), numbers


class StatePickler(pickle.Pickler):
    """Pickles one object.

    Attributes:
        set_apart: The parts that the pickle only numbers.
        texts: The texts and paths in the object that may name a file.
    """

    def __init__(self, is_library_code: Callable[[Any], bool]) -> None:
        self._buffer = io.BytesIO()
        super().__init__(self._buffer, protocol=4)
        self._is_library_code = is_library_code
        self.set_apart: list[Any] = []
        self.texts: list[str] = []

    def state_of(self, value: Any) -> Any:
        """Return the pickle, followed by any parts that were set apart."""
        self.dump(value)
        if self.set_apart:
            return self._buffer.getvalue(), *self.set_apart
        return pickle.dumps(value, protocol=4)

    def persistent_id(self, part: Any) -> int | None:
        if isinstance(part, PurePath) or (type(part) is str and not part.isidentifier()):
            self.texts.append(str(part))
        if not self._must_be_set_apart(part):
            return None  # This tells pickle to treat the part as usual.
        self.set_apart.append(part)
        return len(self.set_apart)

    def _must_be_set_apart(self, part: Any) -> bool:
        """Return whether a part's pickle would hide a change in it, or could differ although nothing has changed."""
        is_wrapped_function = callable(part) and hasattr(part, "__wrapped__")
        if isinstance(part, FunctionType | type) or is_wrapped_function:
            return not self._is_library_code(part)  # A pickle holds only the name of the user's code.
        if isinstance(part, ModuleType):
            return True
        return says_nothing(part) or is_tensor(part) or _has_random_order(part)


def _has_random_order(value: Any) -> bool:
    """A set's order follows its members' hashes, and only those of numbers are the same in every process."""
    if type(value) not in (set, frozenset) or len(value) < 2:
        return False
    return not all(isinstance(member, int | float | complex) for member in value)
