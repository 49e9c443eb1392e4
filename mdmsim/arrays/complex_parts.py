"""Complex numbers that are stored as two real ones, under names that say which is which."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mdmsim.errors import InputError

NUMERIC_KINDS = "biufc"


def _word(pattern: str) -> re.Pattern[str]:
    """The pattern as a whole word, with no letter on either side."""
    return re.compile(rf"(?<![^\W\d])(?:{pattern})(?![^\W\d])")


class _Spelling(NamedTuple):
    """One way to name the two parts of a complex number."""

    first: re.Pattern[str]
    second: re.Pattern[str]
    # Whether the words alone show that pairs are meant. A lone i or r may name anything.
    unmistakable: bool = False
    # Whether the parts are a magnitude and a phase.
    polar: bool = False


_REAL = _word("re|real|reals|realpart|realteil")
_IMAGINARY = _word("im|imag|imags|img|imagpart|imagin[aä]r[a-z]*")
_MAGNITUDE = _word("mag|magn|magnitudes?|amp|ampl|amplitudes?|abs|mod|modulus")
_PHASE = _word("phases?|pha|phi|ph|arg|angle|ang|theta|φ|ϕ|θ")
_SPELLINGS = (
    _Spelling(_REAL, _IMAGINARY, unmistakable=True),
    _Spelling(_MAGNITUDE, _PHASE, unmistakable=True, polar=True),
    _Spelling(_word("a|r|db"), _PHASE, polar=True),
    _Spelling(_word("r"), _word("i")),
    _Spelling(_word("i"), _word("q")),
    _Spelling(_word("in ?phase"), _word("quadrature")),
    _Spelling(re.compile("real|re"), re.compile("imag|im")),  # These may be run together, as in hre and him.
)
_POWER = _word("powers?|intensity|intensities")
_DEGREES = _word("deg|degs|degrees?")
_RADIANS = _word("rad|rads|radians?")
_DECIBELS = _word("db")
_UNITS = _word("deg|degs|degrees?|rad|rads|radians?|db|lin|linear|in|a u|arb|v|mv")
_PAIR_ADVICE = "Keep only pairs, named like re1, im1 or mag1, phase1_rad."


class Pairs(NamedTuple):
    """Where the two parts of each complex number stand among `names`.

    `first` holds the places of the real parts or magnitudes, and `second` those of the imaginary parts or phases.
    `stems` are the pairs' names without the word for the part.
    """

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
    name = re.sub(r"^\|(.*)\|", r"abs \1", name[:200])
    name = name.replace("°", " deg ").replace("∠", " arg ").replace("dB", " db ")
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)  # A capital after a small letter starts a word.
    return " ".join(re.findall(r"[^\W\d_]+|\d+", name.lower()))


def find_pairs(names: Sequence[str]) -> Pairs | None:
    """How the `names` pair up, in any order; None if they do not name parts. Incomplete pairs are refused."""
    words = [words_of(name) for name in names]
    problem = None
    for spelling in _SPELLINGS:
        firsts, seconds = _places_by_stem(words, spelling)
        pairs = sorted(
            (first, second, stem) for stem in firsts for first, second in zip(firsts[stem], seconds[stem], strict=False)
        )
        first_places = [first for first, _, _ in pairs]
        second_places = [second for _, second, _ in pairs]
        if pairs and 2 * len(pairs) == len(names):
            if spelling.polar:
                _check_phase_units([names[place] for place in second_places])
            return Pairs(words, first_places, second_places, spelling.polar, [stem for _, _, stem in pairs])
        if spelling.unmistakable and any(firsts.values()) and any(seconds.values()):
            unpaired = min(set(range(len(names))).difference(first_places, second_places))
            problem = f"The names mark the two parts of complex numbers, but '{names[unpaired][:40]}' has no partner."
    phases = {name for name in words if _PHASE.search(name)}
    powers = {name for name in words if _POWER.search(name)}
    if phases - powers and powers - phases:
        problem = "The names mark both powers and phases, but a field needs a magnitude."
    if problem:
        raise InputError(f"{problem} {_PAIR_ADVICE}")
    return None


def _places_by_stem(words: list[str], spelling: _Spelling) -> tuple[dict[str, list[int]], dict[str, list[int]]]:
    """The places of the names of first parts, and of second parts, under what remains of each name."""
    firsts: dict[str, list[int]] = defaultdict(list)
    seconds: dict[str, list[int]] = defaultdict(list)
    for place, name in enumerate(words):
        is_first = spelling.first.search(name) is not None
        is_second = spelling.second.search(name) is not None
        if is_first == is_second:
            continue
        part, places = (spelling.first, firsts) if is_first else (spelling.second, seconds)
        stem = part.sub(" ", name, count=1)
        if spelling.polar:
            stem = _UNITS.sub(" ", stem)  # A magnitude and its phase have different units.
        places[" ".join(stem.split())].append(place)
    return firsts, seconds


def _check_phase_units(names: list[str]) -> None:
    for name in names:
        words = words_of(name)
        if not (_DEGREES.search(words) or _RADIANS.search(words)):
            raise InputError(
                f"The names mark magnitudes and phases, but '{name[:40]}' has no unit. "
                "Add rad or deg to the name of each phase."
            )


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
        return True  # Loading it will then give the reason.


def join_fields(values: np.ndarray) -> np.ndarray:
    """A compound of two parts as complex numbers; any other array as it is."""
    names = values.dtype.names
    if not names:
        return values
    pairs = find_pairs(names)
    if not pairs:
        return values
    return pairs.join(values[names[pairs.first[0]]], values[names[pairs.second[0]]])
