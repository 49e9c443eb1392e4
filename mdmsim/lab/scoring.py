"""Scoring a fit, and choosing the measurements that it must predict without having seen them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mdmsim.lab.checks import MEASUREMENTS_PER_MODE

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
        scale = np.abs(measured).max(initial=0) or 1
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

    @cached_property
    def relative_error(self) -> float:
        """‖predicted − measured‖ / ‖measured‖ over all detectors."""
        measured, predicted, _ = self._pair()
        return float(np.linalg.norm(predicted - measured) / (np.linalg.norm(measured) or np.nan))


def held_out_rows(inputs: np.ndarray) -> np.ndarray:
    """A mask (N,) of up to a fifth of the measurements, the same on every run; none if there are too few.

    Repeats of one input stay together, or the score would be earned on inputs that the fit has seen.
    """
    numbers: dict[bytes, int] = {}
    pattern = [numbers.setdefault((row + 0).tobytes(), len(numbers)) for row in inputs]  # + 0 makes −0 into 0
    distinct, modes = len(numbers), inputs.shape[1]
    spare = max(distinct - MEASUREMENTS_PER_MODE * modes, _LEAST_SHARE * distinct, _ENOUGH_FOR_A_SCORE)
    count = max(round(min(_HELD_OUT_SHARE * distinct, spare)), _FEWEST_HELD_OUT)
    if distinct - count < max(modes, count):
        count = 0
    return np.isin(pattern, np.random.default_rng(0).permutation(distinct)[:count])
