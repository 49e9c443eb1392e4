"""Complex numbers that are stored as two real ones, under names that say which is which."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mdmsim.errors import InputError

NUMERIC_KINDS = "biufc"


def _word(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![^\W\d])(?:{pattern})(?![^\W\d])")


class _Spelling(NamedTuple):
    first: re.Pattern[str]
    second: re.Pattern[str]
    # Whether the words alone show that pairs are meant. A lone i or r may name anything.
    telling: bool = False
    polar: bool = False


_PHASE = _word("phases?|pha|phi|ph|arg|angle|ang|theta|φ|ϕ|θ")
_SPELLINGS = (
    _Spelling(_word("re|real|reals|realpart|realteil"), _word("im|imag|imags|img|imagpart|imagin[aä]r[a-z]*"), True),
    _Spelling(_word("mag|magn|magnitudes?|amp|ampl|amplitudes?|abs|mod|modulus"), _PHASE, True, polar=True),
    _Spelling(_word("a|r|db"), _PHASE, polar=True),
    _Spelling(_word("r"), _word("i")),
    _Spelling(_word("i"), _word("q")),
    _Spelling(_word("in ?phase"), _word("quadrature")),
    _Spelling(re.compile("real|re"), re.compile("imag|im")),  # run together, as in hre and him
)
_POWER = _word("powers?|intensity|intensities")
_DEGREES, _RADIANS, _DECIBELS = _word("deg|degs|degrees?"), _word("rad|rads|radians?"), _word("db")
_UNITS = _word("deg|degs|degrees?|rad|rads|radians?|db|lin|linear|in|a u|arb|v|mv")


class Pairs(NamedTuple):
    """Where the two parts of each complex number stand among `names`. `stems` are their names without the part's."""

    names: list[str]
    first: list[int]
    second: list[int]
    polar: bool
    stems: list[str]

    def join(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The complex numbers (..., P) from their two parts, each (..., P)."""
        if not self.polar:
            values = first.astype(np.complex128)
            values.imag = second
            return values
        decibels = [bool(_DECIBELS.search(self.names[place])) for place in self.first]
        degrees = [bool(_DEGREES.search(self.names[place])) for place in self.second]
        first, second = first.astype(float), second.astype(float)
        with np.errstate(all="ignore"):
            phase = np.where(degrees, np.radians(second), second)
            return np.where(decibels, 10 ** (first / 20), first) * np.exp(1j * phase)


def words_of(name: str) -> str:
    """A name as lower-case words and numbers with spaces between: `ReH1_dB` is `re h 1 db`."""
    name = re.sub(r"^\|(.*)\|", r"abs \1", name[:200]).replace("°", " deg ").replace("∠", " arg ").replace("dB", " db ")
    return " ".join(re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def find_pairs(names: Sequence[str]) -> Pairs | None:
    """How `names` pair up, in any order; None if they do not speak of pairs. Refuses pairs that are incomplete."""
    words = list(map(words_of, names))
    complaint = None
    for spelling in _SPELLINGS:
        places: dict[tuple[str, ...], tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
        parts = spelling.first, spelling.second
        for place, name in enumerate(words):
            found = [side for side in (0, 1) if parts[side].search(name)]
            if len(found) == 1:
                stem = parts[found[0]].sub(" ", name, count=1)
                places[tuple((_UNITS.sub(" ", stem) if spelling.polar else stem).split())][found[0]].append(place)
        pairs = sorted(pair for sides in places.values() for pair in zip(*sides, strict=False))
        if pairs and 2 * len(pairs) == len(names):
            first, second = map(list, zip(*pairs, strict=True))
            for place in second if spelling.polar else ():
                if not (_DEGREES.search(words[place]) or _RADIANS.search(words[place])):
                    raise InputError(
                        f"holds magnitudes and phases, but '{names[place][:40]}' has no unit. "
                        "Add rad or deg to the name of each phase"
                    )
            stems = {place: " ".join(stem) for stem, sides in places.items() for place in sides[0]}
            return Pairs(words, first, second, spelling.polar, [stems[place] for place in first])
        if spelling.telling and all(any(sides[side] for sides in places.values()) for side in (0, 1)):
            odd = min(set(range(len(names))).difference(*pairs))
            complaint = f"names two parts of complex numbers, but '{names[odd][:40]}' has no partner"
    phases, powers = ({name for name in words if word.search(name)} for word in (_PHASE, _POWER))
    if phases - powers and powers - phases:
        complaint = "names both powers and phases"
    if complaint:
        raise InputError(f"{complaint}. Keep only pairs, named like re1, im1 or mag1, phase1_rad")
    return None


def names_a_part(name: str) -> bool:
    """Whether `name` speaks of a real or an imaginary part, as `T_re` does."""
    return not {"re", "real", "im", "imag", "imaginary"}.isdisjoint(words_of(name).split())


def holds_numbers(dtype: np.dtype) -> bool:
    """Whether `dtype` is numeric, or a compound of the two parts of a complex number."""
    if not dtype.names:
        return dtype.base.kind in NUMERIC_KINDS
    if len(dtype.names) != 2 or any(dtype[name].kind not in "iuf" for name in dtype.names):
        return False
    try:
        return find_pairs(dtype.names) is not None
    except InputError:
        return True  # so that loading it gives the reason


def join_fields(values: np.ndarray) -> np.ndarray:
    """A compound of two parts as complex numbers; any other array as it is."""
    names = values.dtype.names
    if not names or not (pairs := find_pairs(names)):
        return values
    return pairs.join(values[names[pairs.first[0]]], values[names[pairs.second[0]]])
