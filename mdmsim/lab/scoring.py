"""Scoring a fit, and choosing the measurements that it must predict without having seen them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mdmsim.estimators.calibration.design import ALIKE, Design
from mdmsim.estimators.calibration.extra_light import QUICK
from mdmsim.estimators.calibration.rows import DetectorReadings, RowFit
from mdmsim.lab.cleaning import MEASUREMENTS_PER_MODE

_HELD_OUT_SHARE = 0.2
# Near the limit of 4 D measurements each one counts, so fewer are held out.
_LEAST_SHARE, _ENOUGH_FOR_A_SCORE = 0.04, 16
# Two points always lie on a line, and a few more nearly do.
_FEWEST_HELD_OUT = 4


@dataclass(frozen=True)
class Score:
    """Readings (M, K) less their background, and their prediction (M, K); NaN where either is missing."""

    measured: np.ndarray
    predicted: np.ndarray

    def _pair(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Both with zeros for the missing, and where they are there."""
        there = ~np.isnan(self.measured + self.predicted)
        measured, predicted = np.where(there, self.measured, 0), np.where(there, self.predicted, 0)
        # Scaled, so that squares neither overflow nor vanish in any units.
        scale = np.abs([measured, predicted]).max(initial=0) or 1
        return measured / scale, predicted / scale, there

    @cached_property
    def correlations(self) -> np.ndarray:
        """Pearson's correlation (K,) for each detector; NaN where the readings are missing or constant."""
        measured, predicted, there = self._pair()
        varies = np.fmax.reduce(self.measured) > np.fmin.reduce(self.measured)
        counts = there.sum(axis=0)
        x, y = ((values - values.sum(axis=0) / np.maximum(counts, 1)) * there for values in (measured, predicted))
        norms = np.linalg.norm(x, axis=0) * np.linalg.norm(y, axis=0)
        # A constant prediction of a varying reading explains nothing, and scores 0.
        return np.where(varies & (counts > 1), (x * y).sum(axis=0) / np.where(norms > 0, norms, 1), np.nan)

    @property
    def median(self) -> float:
        """Of the correlations; NaN if there is none."""
        return float(np.nanmedian(self.correlations)) if np.isfinite(self.correlations).any() else np.nan

    @cached_property
    def relative_error(self) -> float:
        """‖predicted − measured‖ / ‖measured‖ over all detectors."""
        measured, predicted, _ = self._pair()
        return float(np.linalg.norm(predicted - measured) / (np.linalg.norm(measured) or np.nan))


def compare(inputs: np.ndarray, readings: np.ndarray, tops: np.ndarray, fit: RowFit) -> Score:
    """The `readings` (M, K) against what the `fit` makes of the `inputs` (M, D)."""
    return Score(readings - fit.backgrounds, np.minimum(np.abs(inputs @ fit.rows.T) ** 2, tops - fit.backgrounds))


def held_out_rows(design: Design) -> np.ndarray:
    """A mask (N,) of up to a fifth of the measurements, the same on every run; none if there are too few.

    Repeats of one input stay together, or the score would be earned on inputs that the fit has seen.
    """
    distinct, modes = design.distinct, design.modulated
    spare = max(distinct - MEASUREMENTS_PER_MODE * modes, _LEAST_SHARE * distinct, _ENOUGH_FOR_A_SCORE)
    count = max(round(min(_HELD_OUT_SHARE * distinct, spare)), _FEWEST_HELD_OUT)
    order = np.random.default_rng(0).permutation(distinct)
    if design.stepped and distinct < 6 * modes:
        # A pattern needs its other steps, and all need an input that keeps coming back, as the flat one does.
        _, firsts, repeats = np.unique(design.patterns, return_index=True, return_counts=True)
        order, apart = order[repeats[order] <= 2 * np.median(repeats)][: 3 * count], list[int]()
        for pattern, overlaps in zip(order, design.overlaps(firsts[order]), strict=True):
            apart += [pattern] * bool((overlaps[firsts[apart]] < ALIKE).all())
        order = np.array(apart) if len(apart) >= _FEWEST_HELD_OUT else order
    if distinct - count < max(modes * (1 + design.stepped), count):
        count = 0
    return np.isin(design.patterns, order[:count])


class Rehearsal:
    """Quick fits of a few detectors that leave out the `held` measurements (N,) of the `fields` (N, D)."""

    def __init__(self, fields: np.ndarray, held: np.ndarray, reference: bool) -> None:
        self.held, self.design = held, Design(fields[~held], reference)
        self.inputs = np.c_[fields, np.ones((len(fields), int(reference)))]

    def seen(self, detectors: DetectorReadings) -> DetectorReadings:
        return replace(detectors, design=self.design, readings=detectors.readings[~self.held])

    def fit(self, detectors: DetectorReadings, start: RowFit | None) -> RowFit:
        return self.seen(detectors).resume(start) if start else self.seen(detectors).fit(QUICK)

    def score(self, detectors: DetectorReadings, fit: RowFit) -> Score:
        return compare(self.inputs[self.held], detectors.readings[self.held], detectors.tops, fit)
