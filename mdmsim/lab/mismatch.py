"""Guesses at what was really sent for each frame, if the inputs on file are not it.

There are too many to fit them all, so a measure that needs no fit ranks them: similar inputs give similar readings.
For speckle, the correlation of two readings is the squared overlap of their inputs.
"""

from collections.abc import Iterator

import numpy as np

from mdmsim.estimators.calibration.rows import filled

_TRIED = 2  # guesses of each kind
_MOST_SHIFT = 10
_UNITS = {
    np.pi / 180: "degrees",
    1: "radians",
    2 * np.pi: "waves",
    np.pi: "multiples of π",
    **{2 * np.pi / 2**bits: f"{bits}-bit grey levels" for bits in (8, 10, 12, 16)},
    **{gain: f"units of about {gain} radians" for gain in (0.5, 0.6, 0.7, 0.8, 1.25, 1.5, 1.75, 2)},
}


def other_units(values: np.ndarray, fields: np.ndarray, readings: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Real `values` (N, D) as phases in some unit: words and fields."""
    some, span = _some(fields), 0 if np.iscomplexobj(values) else np.ptp(values)
    varying, factors = _varying(readings)[some], [each for each in _UNITS if 0.9 * np.pi < each * span < 32 * np.pi]
    factors.sort(key=lambda factor: -np.vdot(varying, _kinship(np.exp(1j * factor * values[some])) @ varying))
    for factor in factors[:_TRIED]:
        mend = f"multiply them by {factor:.5g}, and " * (factor != 1) + "give them with --inputs-are-phases"
        yield f"The inputs are phases in {_UNITS[factor]}: {mend}", np.exp(1j * factor * values)


def other_orders(fields: np.ndarray, readings: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Frames (N, K) that are reversed, sorted as text, or shifted from some frame on: words and readings."""
    length, some = len(fields), _some(fields)
    # The place −1 holds the frames that a shift leaves missing.
    kinship, varying = _kinship(fields[some]), np.r_[_varying(readings), np.zeros_like(readings[:1], np.float32)]
    orders = {"The frames are in reverse order": (places := np.arange(length))[::-1]}
    for first in (0, 1):
        as_text = np.argsort((places + first).astype(str))
        orders[f"The frames are sorted as text ({first}, … 10, 100, 101, …): sort by number"] = np.argsort(as_text)
    for shift in (*range(-_MOST_SHIFT, 0), *range(1, _MOST_SHIFT + 1)):
        moved = np.where((places + shift >= 0) & (places + shift < length), places + shift, -1)
        own, other = varying[some], varying[moved[some]]
        start = some[np.argmin(np.r_[0, np.cumsum(np.vecdot(other - own, kinship @ (other + own)))[:-1]])]
        start *= start > length / 20
        frames = f"From about frame {start} on, the frames" if start else "The frames"
        words = f"{frames} belong to the patterns {abs(shift)} {'earlier' if shift > 0 else 'later'} in the list"
        orders[f"{words}: shift them"] = np.where(places < start, places, moved)
    ranks = {words: np.vdot(varying[order[some]], kinship @ varying[order[some]]) for words, order in orders.items()}
    for words in sorted(ranks, key=lambda words: -ranks[words])[:_TRIED]:
        yield words, np.where(orders[words][:, None] < 0, np.nan, readings[orders[words]])


def _some(fields: np.ndarray) -> np.ndarray:
    """The measurements that are compared in pairs."""
    count = np.clip(4 * fields.shape[1], 512, 2048)
    return np.sort(np.random.default_rng(0).permutation(len(fields))[:count])


def _kinship(fields: np.ndarray) -> np.ndarray:
    """The squared overlaps (n, n) of different `fields` (n, D), without what all pairs share, and of unit norm."""
    varying = (fields - fields.mean(axis=0)).astype(np.complex64)
    pairs = np.abs(varying.conj() @ varying.T) ** 2
    np.fill_diagonal(pairs, 0)
    means = pairs.sum(axis=0) / (len(pairs) - 1)
    pairs -= means + means[:, None] - means.mean()
    np.fill_diagonal(pairs, 0)
    return pairs / (np.linalg.norm(pairs) or 1)


def _varying(readings: np.ndarray) -> np.ndarray:
    whole = filled(readings)
    return ((whole - whole.mean(axis=0)) / (whole.std(axis=0) + 1e-100)).astype(np.float32)
