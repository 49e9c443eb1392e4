"""Causes of a poor fit in which the inputs on file are not those that made the frames."""

import numpy as np

from mdmsim.estimators.calibration import calibrate, predict
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.nonconvex.maximum_likelihood import MaximumLikelihood
from mdmsim.lab.kinship import agreement, compared, input_kinship, reading_kinship

_SURE = 6  # standard errors
_MOST_SHIFT = 10
_REFITTED = 4  # detectors that confirm a guess at the units
_UNITS = {
    np.pi / 180: "degrees",
    2 * np.pi: "waves",
    np.pi: "multiples of π",
    2 * np.pi / 256: "8-bit grey levels",
    2 * np.pi / 1024: "10-bit grey levels",
    2 * np.pi / 4096: "12-bit grey levels",
    2 * np.pi / 65536: "16-bit grey levels",
}
_GAINS = [0.5, 0.6, 0.7, 0.8, 0.9, 1.1, 1.2, 1.3, 1.5, 1.75, 2.0]


def wrong_order(fields: np.ndarray, readings: np.ndarray) -> str | None:
    """Frames (N, K) that are shifted against the `fields` (N, D), reversed, or sorted as text."""
    length, count = len(fields), compared(*fields.shape)
    sent = input_kinship(fields[:count])
    orders = {"the frames are in reverse order": np.arange(length)[::-1]}
    for first in (0, 1):
        as_text = np.argsort(np.arange(first, first + length).astype(str))
        orders[f"the frames are sorted as text ({first}, … 10, 100, 101, …)"] = np.argsort(as_text)
    scores = {
        words: agreement(sent, reading_kinship(readings[order[:count]]))
        for words, order in orders.items()
        if (order[:count] != np.arange(count)).mean() > 0.5
    }
    # A frame that was dropped on the way shifts only the later ones.
    for start in sorted({0, length - count}):
        part = slice(start, start + count)
        own, received = input_kinship(fields[part]) if start else sent, reading_kinship(readings[part])
        in_step = max(agreement(own, received), 0)
        for shift in (*range(-_MOST_SHIFT, 0), *range(1, _MOST_SHIFT + 1)):
            moved = np.roll(own, (shift, shift), (0, 1))
            # Patterns that change slowly, or repeat, resemble their neighbours anyway.
            score = agreement(moved, received) - in_step * abs(float(np.vdot(moved, own)))
            frames = "the frames" if score > 3 * in_step else "some of the frames, or part of each,"
            words = f"{frames} belong to the patterns {abs(shift)} {'earlier' if shift > 0 else 'later'} in the list"
            if score > 0.05 * in_step and abs(float(np.vdot(moved, own))) < 0.3:
                scores[words] = max(score, scores.get(words, 0))
    best = max(scores, key=scores.__getitem__, default="")
    return f"{best} ({scores[best]:.0f} standard errors)" if best and scores[best] > _SURE else None


def wrong_units(values: np.ndarray, fields: np.ndarray, readings: np.ndarray, are_phases: bool) -> str | None:
    """Real input `values` (N, D) that fit far better as phases in some other unit than as the `fields` did."""
    if np.iscomplexobj(values) or (not are_phases and len(np.unique(values[:64])) <= 2):
        return None
    count, span = compared(*values.shape), np.ptp(values)
    factors = [*_UNITS, *_GAINS, *([] if are_phases else [1.0])]
    received = reading_kinship(readings[:count])
    scores = {
        factor: agreement(input_kinship(np.exp(1j * factor * values[:count])), received)
        for factor in factors
        if 0.9 * np.pi < factor * span < 32 * np.pi
    }
    ranked = sorted(scores, key=scores.__getitem__, reverse=True)[:3]
    least = max(0.9 * agreement(input_kinship(fields[:count]), received), _SURE / 2)
    left = {factor: _left(np.exp(1j * factor * values), readings) for factor in ranked if scores[factor] > least}
    if not left or left[best := min(left, key=left.__getitem__)] > 0.7 * (now := _left(fields, readings)):
        return None
    if best == 1:
        guess = "are phases in radians: add --inputs-are-phases"
    elif best in _UNITS:
        guess = f"are phases in {_UNITS[best]}: multiply them by {best:.5g}" + ", and add --inputs-are-phases" * (
            not are_phases
        )
    else:
        guess = f"give about {best:g} radians for each unit: calibrate the modulator"
    return f"the inputs {guess} (that leaves {left[best]:.1%} of the variance unexplained, not {now:.0%})"


def _left(fields: np.ndarray, readings: np.ndarray) -> float:
    """The share of a few detectors' variance that a fit leaves."""
    few = readings[:, np.argsort(np.nanstd(readings, axis=0))[-_REFITTED:]]
    few, fields = few / np.nanmax(np.abs(few)), fields / np.abs(fields).max()
    known = KnownInputs(fields[None] / np.sqrt(np.mean(np.abs(fields) ** 2)))
    fit = calibrate(MaximumLikelihood(), known, few, np.full(few.shape[1], np.inf), background=True)
    return float(np.nanvar(few - predict(known, fit.rows), axis=0).sum() / np.nanvar(few, axis=0).sum())
