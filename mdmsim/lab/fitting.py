"""Fitting the matrix, and scoring a fit on measurements that it has not seen."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

# Finite inputs (N, D) and intensities (N, L) to a matrix (L, D).
Solver = Callable[[np.ndarray, np.ndarray], np.ndarray]

_HELD_OUT_SHARE = 0.2
# Two points always lie on a line, and a few more nearly do.
_FEWEST_HELD_OUT = 4


@dataclass(frozen=True)
class Score:
    """Held-out intensities (M, L) and their prediction (M, L); NaN where either is missing."""

    measured: np.ndarray
    predicted: np.ndarray

    def _pair(self) -> tuple[np.ma.MaskedArray, np.ma.MaskedArray]:
        missing = np.isnan(self.measured + self.predicted)
        # Scaled, so that squares neither overflow nor vanish in any units.
        scale = np.abs(self.measured[~missing]).max(initial=0) or 1
        return np.ma.array(self.measured / scale, mask=missing), np.ma.array(self.predicted / scale, mask=missing)

    @property
    def correlations(self) -> np.ndarray:
        """Pearson's correlation (L,) for each detector; NaN where the readings are missing or constant."""
        measured, predicted = self._pair()
        varies = (measured.max(axis=0) > measured.min(axis=0)).filled(False)
        x, y = ((values - values.mean(axis=0)).filled(0) for values in (measured, predicted))
        norms = np.linalg.norm(x, axis=0) * np.linalg.norm(y, axis=0)
        # A constant prediction of a varying reading explains nothing, and scores 0.
        return np.where(varies, (x * y).sum(axis=0) / np.where(norms > 0, norms, 1), np.nan)

    @property
    def relative_error(self) -> float:
        """‖predicted − measured‖ / ‖measured‖ over all detectors."""
        measured, predicted = (values.filled(0) for values in self._pair())
        return float(np.linalg.norm(predicted - measured) / (np.linalg.norm(measured) or np.nan))


def fit(inputs: np.ndarray, intensities: np.ndarray, solve: Solver) -> np.ndarray:
    """The matrix (L, D) from inputs (N, D) and intensities (N, L), each row from its finite readings."""
    finite = np.isfinite(intensities)
    # Detectors with the same gaps, usually all of them, share the solver's set-up.
    groups = defaultdict(list)
    for detector, usable in enumerate(finite.T):
        groups[usable.tobytes()].append(detector)
    matrix = np.full((intensities.shape[1], inputs.shape[1]), complex(np.nan, np.nan))
    for detectors in groups.values():
        usable = finite[:, detectors[0]]
        if usable.any():
            matrix[detectors] = solve(inputs[usable], intensities[np.ix_(usable, detectors)])
    return matrix


def held_out_rows(inputs: np.ndarray) -> np.ndarray:
    """A mask (N,) of about a fifth of the measurements, the same on every run; none if there are too few.

    Repeats of one input stay together, or the score would be earned on inputs that the fit has seen.
    """
    distinct, pattern = np.unique(inputs, axis=0, return_inverse=True)
    count = max(round(_HELD_OUT_SHARE * len(distinct)), _FEWEST_HELD_OUT)
    if len(distinct) - count < max(inputs.shape[1], count):
        count = 0
    return np.isin(pattern.ravel(), np.random.default_rng(0).permutation(len(distinct))[:count])


def score_held_out(inputs: np.ndarray, intensities: np.ndarray, solve: Solver) -> Score | None:
    """Fit on most of inputs (N, D) and intensities (N, L), and predict the rest; None if too few."""
    held = held_out_rows(inputs)
    if not held.any():
        return None
    matrix = fit(inputs[~held], intensities[~held], solve)
    score = Score(intensities[held], np.abs(inputs[held] @ matrix.T) ** 2)
    return score if np.isfinite(score.correlations).any() else None
