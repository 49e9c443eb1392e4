"""Where in a config a value came from, for error messages."""

from dataclasses import dataclass, field

from mdmsim.errors import InputError

Keys = tuple[str | int, ...]


@dataclass(frozen=True)
class Place:
    """`origins` maps keys to "file, line n" or "--set ...", and is shared by all the places of one config."""

    source: str
    origins: dict[Keys, str] = field(default_factory=dict)
    keys: Keys = ()

    def __truediv__(self, key: str | int) -> "Place":
        return Place(self.source, self.origins, (*self.keys, key))

    def error(self, problem: str) -> InputError:
        known = (self.keys[:length] for length in range(len(self.keys), 0, -1))
        origin = next((self.origins[keys] for keys in known if keys in self.origins), self.source)
        name = "".join(f"[{key}]" if isinstance(key, int) else f".{key:.60}" for key in self.keys).lstrip(".")
        return InputError(f"{origin}: {name}: {problem}" if name else f"{origin}: {problem}")
