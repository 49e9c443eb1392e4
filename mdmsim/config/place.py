"""Where in a config a value came from, and the errors that name that place."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from math import inf

from mdmsim.errors import InputError

Keys = tuple[str | int, ...]

_MOST_SHOWN = 30


@dataclass(frozen=True)
class Place:
    """A key in a config. `place / "key"` is the place of a key within it, and `place / 2` that of a list's entry."""

    source: str  # The file's name, or "config" for a dict.
    # For each key, "file, line n" or "--set ...". All the places of one config share this dict.
    origins: dict[Keys, str] = field(default_factory=dict)
    keys: Keys = ()

    def __truediv__(self, key: str | int) -> "Place":
        return Place(self.source, self.origins, (*self.keys, key))

    @property
    def origin(self) -> str:
        """Where the user wrote this key, or else the nearest key around it."""
        for length in range(len(self.keys), 0, -1):
            if self.keys[:length] in self.origins:
                return self.origins[self.keys[:length]]
        return self.source

    @property
    def names(self) -> list[str]:
        """The keys without the indices of lists."""
        return [key for key in self.keys if isinstance(key, str)]

    def __str__(self) -> str:
        """As in `my.yaml, line 5: estimators[1].iterations`."""
        path = "".join(f"[{key}]" if isinstance(key, int) else f".{key:.60}" for key in self.keys).lstrip(".")
        return f"{self.origin}: {path}" if path else self.origin

    def error(self, problem: str) -> "ConfigError":
        """Return the error for a problem here, which is given in whole sentences."""
        return ConfigError(self, problem)


class ConfigError(InputError):
    """A problem at one place of a config."""

    def __init__(self, place: Place, problem: str) -> None:
        super().__init__(place, problem)
        self.place = place
        self.problem = problem

    def __str__(self) -> str:
        # A problem may quote what the user gave, which can be of any length.
        problem = re.sub(r"(\S{300})\S+", r"\1…", self.problem)
        return f"{self.place}: {problem}"


class _SeveralErrors(InputError):
    """Errors on their way from an inner `Problems` to an outer one."""

    def __init__(self, errors: list[InputError]) -> None:
        super().__init__(errors)
        self.errors = errors

    def __str__(self) -> str:
        return "\n".join(map(str, self.errors))


class Problems:
    """Collects a config's errors, so that the user sees all of them at once.

    An error that a sweep or several cases repeat is kept once.
    """

    def __init__(self) -> None:
        self._errors: dict[str, InputError] = {}

    def __bool__(self) -> bool:
        return bool(self._errors)

    def add(self, error: InputError) -> None:
        if isinstance(error, _SeveralErrors):
            for each in error.errors:
                self.add(each)
        else:
            self._errors.setdefault(_gist(error), error)

    @contextmanager
    def collect(self) -> Iterator[None]:
        """Keep any InputError that the block raises, and carry on after the block."""
        try:
            yield
        except InputError as error:
            self.add(error)

    def as_error(self) -> InputError:
        """Return the errors as one, for a caller that collects more."""
        return _SeveralErrors(list(self._errors.values()))

    def pass_on(self) -> None:
        """Raise `as_error` if there are any errors."""
        if self._errors:
            raise self.as_error()

    def report(self, source: str) -> None:
        """Raise one InputError that lists the errors in the order of their lines, if there are any."""
        # If a list is refused as a whole, the errors of its entries only follow from that.
        refused = {error.place.keys for error in self._errors.values() if isinstance(error, ConfigError)}
        errors = sorted((error for error in self._errors.values() if not _is_entry_of(error, refused)), key=_line)
        if len(errors) == 1:
            raise InputError(str(errors[0]))
        if errors:
            lines = [f"{source}: There are {len(errors)} errors.", *map(str, errors[:_MOST_SHOWN])]
            if len(errors) > _MOST_SHOWN:
                lines[0] += f" These are the first {_MOST_SHOWN}."
            raise InputError("\n  ".join(lines))


def _gist(error: InputError) -> str:
    """Return an error's text without what changes from case to case, or from value to value of a sweep."""
    if not isinstance(error, ConfigError):
        return str(error)
    place = re.sub(r" \(cases\[\d+\]\)", "", str(error.place))
    return place + re.sub(r"-?\d[\d.,]*", "", error.problem)


def _is_entry_of(error: InputError, lists: set[Keys]) -> bool:
    if not isinstance(error, ConfigError) or not error.place.keys:
        return False
    return isinstance(error.place.keys[-1], int) and error.place.keys[:-1] in lists


def _line(error: InputError) -> float:
    """Return the config's line that an error names, or infinity if it names none, so that it sorts last."""
    if not isinstance(error, ConfigError):
        return inf
    found = re.search(r", line (\d+)", error.place.origin)
    return int(found[1]) if found else inf
