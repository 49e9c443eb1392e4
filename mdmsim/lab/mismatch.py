"""Guesses at what was really sent for each frame, in case the inputs on file are in other units or another order.

There are too many guesses to fit them all, so a measure that needs no fit ranks them: similar inputs give similar
readings. For speckle, the correlation of two readings is the squared overlap of their inputs.
"""

from collections.abc import Iterator

import numpy as np

from mdmsim.array_types import Complex, Integer, Real
from mdmsim.estimators.calibration.rows import filled

_GUESSES_OF_EACH_KIND = 2
_LARGEST_SHIFT = 10
# In an order of frames, this stands for a frame that a shift leaves missing.
_MISSING = -1
# The names of units of phase, by their size in radians.
_UNITS = {
    np.pi / 180: "degrees",
    1: "radians",
    2 * np.pi: "waves",
    np.pi: "multiples of π",
    **{2 * np.pi / 2**bits: f"{bits}-bit grey levels" for bits in (8, 10, 12, 16)},
    **{gain: f"units of about {gain} radians" for gain in (0.5, 0.6, 0.7, 0.8, 1.25, 1.5, 1.75, 2)},
}


def other_units(values: np.ndarray, readings: Real) -> Iterator[tuple[str, Complex]]:
    """The likeliest readings of real `values` (N, D) as phases in some unit, each as a sentence and its fields."""
    if np.iscomplexobj(values):
        return
    compared = _compared_measurements(values)
    standardised = _standardised(readings)[compared]
    span = np.ptp(values)
    units = [unit for unit in _UNITS if 0.9 * np.pi < unit * span < 32 * np.pi]

    def agreement(unit: float) -> float:
        return _agreement(_similarities(np.exp(1j * unit * values[compared])), standardised)

    for unit in sorted(units, key=agreement, reverse=True)[:_GUESSES_OF_EACH_KIND]:
        advice = "give them with --inputs-are-phases"
        if unit != 1:
            advice = f"multiply them by {unit:.5g}, and {advice}"
        yield f"The inputs are phases in {_UNITS[unit]}: {advice}.", np.exp(1j * unit * values)


def other_orders(fields: Complex, readings: Real) -> Iterator[tuple[str, Real]]:
    """The likeliest ways in which the frames (N, K) are out of order, each as a sentence and the frames put right."""
    length = len(fields)
    frames = np.arange(length)
    compared = _compared_measurements(fields)
    similarities = _similarities(fields[compared])
    # The added last row, of zeros, is what the index `_MISSING` picks.
    standardised = np.r_[_standardised(readings), np.zeros_like(readings[:1], np.float32)]

    orders = {"The frames are in reverse order: reverse them.": frames[::-1]}
    for first in (0, 1):
        as_text = np.argsort((frames + first).astype(str))
        sentence = f"The frames are sorted as text ({first}, … 10, 100, 101, …): sort them by number."
        orders[sentence] = np.argsort(as_text)
    for shift in (*range(-_LARGEST_SHIFT, 0), *range(1, _LARGEST_SHIFT + 1)):
        shifted = frames + shift
        shifted[(shifted < 0) | (shifted >= length)] = _MISSING
        start = compared[_start_of_shift(similarities, standardised[compared], standardised[shifted[compared]])]
        if start <= length / 20:
            start = 0
        subject = f"From about frame {start} on, the frames" if start else "The frames"
        direction = "earlier" if shift > 0 else "later"
        sentence = f"{subject} belong to the patterns {abs(shift)} {direction} in the list: shift them."
        orders[sentence] = np.where(frames < start, frames, shifted)

    def agreement(sentence: str) -> float:
        return _agreement(similarities, standardised[orders[sentence][compared]])

    for sentence in sorted(orders, key=agreement, reverse=True)[:_GUESSES_OF_EACH_KIND]:
        order = orders[sentence]
        yield sentence, np.where(order[:, None] == _MISSING, np.nan, readings[order])


def _start_of_shift(similarities: Real, unshifted: Real, shifted: Real) -> int:
    """The place from which on the `shifted` readings (n, K) agree better with the inputs than the `unshifted` do."""
    gains = np.vecdot(shifted - unshifted, similarities @ (shifted + unshifted))
    gains_before = np.r_[0, np.cumsum(gains)[:-1]]
    return int(np.argmin(gains_before))


def _compared_measurements(inputs: np.ndarray) -> Integer:
    """The measurements of the inputs (N, D) that are compared in pairs."""
    count = np.clip(4 * inputs.shape[1], 512, 2048)
    return np.sort(np.random.default_rng(0).permutation(len(inputs))[:count])


def _agreement(similarities: Real, standardised: Real) -> float:
    """How much the readings (n, K) of similar inputs resemble each other."""
    return float(np.vdot(standardised, similarities @ standardised))


def _similarities(fields: Complex) -> Real:
    """The squared overlaps (n, n) of different `fields` (n, D), without what all pairs share, and of unit norm."""
    varying = (fields - fields.mean(axis=0)).astype(np.complex64)
    pairs = np.abs(varying.conj() @ varying.T) ** 2
    np.fill_diagonal(pairs, 0)
    means = pairs.sum(axis=0) / (len(pairs) - 1)
    pairs -= means + means[:, None] - means.mean()
    np.fill_diagonal(pairs, 0)
    return pairs / (np.linalg.norm(pairs) or 1)


def _standardised(readings: Real) -> Real:
    """The readings (N, K) with a mean of 0 and a deviation of 1 for each detector."""
    whole = filled(readings)
    return ((whole - whole.mean(axis=0)) / (whole.std(axis=0) + 1e-100)).astype(np.float32)
