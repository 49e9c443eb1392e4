"""Scoring a fit, and choosing the measurements that it must predict without having seen them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mdmsim.array_types import Complex, Integer, Mask, Real
from mdmsim.estimators.calibration.design import ALIKE, Design
from mdmsim.estimators.calibration.extra_light import QUICK_EFFORT
from mdmsim.estimators.calibration.rows import DetectorReadings, RowFit
from mdmsim.lab.cleaning import MEASUREMENTS_PER_MODE

_HELD_OUT_SHARE = 0.2
# Near the limit of 4 D measurements each one counts, so fewer are held out: down to this share, or this number.
_LEAST_SHARE, _ENOUGH_FOR_A_SCORE = 0.04, 16
# Two points always lie on a line, and a few more nearly do.
_FEWEST_HELD_OUT = 4


@dataclass(frozen=True)
class Score:
    """Readings (M, K) without their background, and their predictions (M, K). Either may be NaN."""

    measured: Real
    predicted: Real

    def _comparable(self) -> tuple[Real, Real, Mask]:
        """The readings and the predictions, with zeros where either is missing, and where both are present."""
        present = ~np.isnan(self.measured + self.predicted)
        measured = np.where(present, self.measured, 0)
        predicted = np.where(present, self.predicted, 0)
        # They are scaled so that squares neither overflow nor vanish, in any units.
        scale = np.abs([measured, predicted]).max(initial=0) or 1
        return measured / scale, predicted / scale, present

    @cached_property
    def correlations(self) -> Real:
        """Pearson's correlation (K,) for each detector; NaN where the readings are missing or constant."""
        measured, predicted, present = self._comparable()
        counts = present.sum(axis=0)

        def centred(values: Real) -> Real:
            return np.where(present, values - values.sum(axis=0) / np.maximum(counts, 1), 0)

        measured, predicted = centred(measured), centred(predicted)
        norms = np.linalg.norm(measured, axis=0) * np.linalg.norm(predicted, axis=0)
        # A constant prediction of a varying reading explains nothing, and scores 0.
        correlations = (measured * predicted).sum(axis=0) / np.where(norms > 0, norms, 1)
        varies = np.fmax.reduce(self.measured) > np.fmin.reduce(self.measured)
        return np.where(varies & (counts > 1), correlations, np.nan)

    @property
    def unexplained(self) -> Real:
        """The share (K,) of each detector's variance that the prediction does not explain."""
        return 1 - np.nan_to_num(self.correlations).clip(0) ** 2

    @property
    def median(self) -> float:
        """The median of the correlations; NaN if there is none."""
        return float(np.nanmedian(self.correlations)) if np.isfinite(self.correlations).any() else np.nan

    @cached_property
    def relative_error(self) -> float:
        """‖predicted − measured‖ / ‖measured‖ over all detectors."""
        measured, predicted, _ = self._comparable()
        return float(np.linalg.norm(predicted - measured) / (np.linalg.norm(measured) or np.nan))


def choose_held_out(design: Design) -> Mask:
    """A mask (N,) of up to a fifth of the measurements, the same on every run; none if there are too few.

    Repeats of one input stay together, or the score would be earned on inputs that the fit has seen.
    """
    distinct, modes = design.distinct, design.modulated
    affordable = max(distinct - MEASUREMENTS_PER_MODE * modes, _LEAST_SHARE * distinct, _ENOUGH_FOR_A_SCORE)
    count = max(round(min(_HELD_OUT_SHARE * distinct, affordable)), _FEWEST_HELD_OUT)
    needed_for_fit = 2 * modes if design.stepped else modes
    if distinct - count < max(needed_for_fit, count):
        return np.zeros(design.length, bool)
    candidates = np.random.default_rng(0).permutation(distinct)
    if design.stepped and distinct < 6 * modes:
        candidates = _dispensable_steps(design, candidates, count)
    return np.isin(design.patterns, candidates[:count])


def _dispensable_steps(design: Design, candidates: Integer, count: int) -> Integer:
    """Those `candidates` among the patterns that a short stepped design can do without.

    Each pattern needs its other steps, and all need an input that keeps coming back, as the flat one does.
    """
    _, first_uses, repeats = np.unique(design.patterns, return_index=True, return_counts=True)
    seldom_repeated = repeats[candidates] <= 2 * np.median(repeats)
    candidates = candidates[seldom_repeated][: 3 * count]
    unalike: list[int] = []
    for pattern, overlaps in zip(candidates, design.overlaps(first_uses[candidates]), strict=True):
        if (overlaps[first_uses[unalike]] < ALIKE).all():
            unalike.append(pattern)
    return np.array(unalike) if len(unalike) >= _FEWEST_HELD_OUT else candidates


class Validation:
    """Fits that leave out the `held_out` measurements (N,) of the `fields` (N, D), and their scores on those."""

    def __init__(self, fields: Complex, held_out: Mask, reference: bool) -> None:
        self.held_out = held_out
        self.design = Design(fields[~held_out], reference)
        self.inputs = np.c_[fields, np.ones(len(fields))] if reference else np.ascontiguousarray(fields)

    def seen(self, detectors: DetectorReadings) -> DetectorReadings:
        """The detectors without their held-out readings."""
        return replace(detectors, design=self.design, readings=detectors.readings[~self.held_out])

    def fit(self, detectors: DetectorReadings, start: RowFit | None) -> RowFit:
        """A quick fit to the readings that are not held out."""
        seen = self.seen(detectors)
        return seen.fit(QUICK_EFFORT) if start is None else seen.resume(start)

    def score(self, detectors: DetectorReadings, fit: RowFit) -> Score:
        """The held-out readings against the predictions of the `fit`, which saturate as the detectors do."""
        predicted = np.abs(self.inputs[self.held_out] @ fit.rows.T) ** 2
        measured = detectors.readings[self.held_out] - fit.backgrounds
        return Score(measured, np.minimum(predicted, detectors.tops - fit.backgrounds))
