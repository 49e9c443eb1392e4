"""A background and saturation in `mdmsim.estimate`: mended for a least-squares fit, and noticed for the others."""

import numpy as np

from mdmsim.array_types import Complex, Mask, Real
from mdmsim.estimators.background import signs
from mdmsim.estimators.calibration import calibrate
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.nonconvex.maximum_likelihood import MaximumLikelihood
from mdmsim.estimators.protocol import Solver
from mdmsim.estimators.saturation import FEWEST_TIES, find_tops, shared_top
from mdmsim.kernels.jit.compile import kernel
from mdmsim.kernels.square_law.intensities import intensities_of
from mdmsim.kernels.tallies import tally

_DARK = 0.15  # of the mean prediction
_FEWEST_DARK = 8
_CONTRAST = 0.72
_FAINT = 0.08  # of the mean reading; the fast estimators can leave as much by themselves


def models_detectors(method: Solver) -> bool:
    """Whether the method itself fits a background and takes saturated readings as lower bounds."""
    return isinstance(method, MaximumLikelihood)


class Findings:
    """What the detectors of a batch show, gathered part by part."""

    def __init__(self, method: Solver) -> None:
        self._method, self._first = method, True
        self._backgrounds: list[float] = []
        self._tops: list[float] = []
        self._saturated = 0

    def review(self, known: KnownInputs, readings: Real, scaled: Real, matrices: Complex, gains: Real) -> Complex:
        """The `matrices` (B, L, D), fitted to the `scaled` readings, in the units of the `readings` (B, N, L).

        `gains` (B, L) lead to those units. The fast estimators are checked on their first trial alone.
        """
        if models_detectors(self._method):
            self._mend(known, readings, scaled, matrices, gains)
        elif self._first:
            self._first = False
            self._notice(known, readings[0], scaled[:1], matrices[:1], gains[:1])
        return matrices * gains[..., None]

    def _note_tops(self, readings: Real) -> Real:
        tops = find_tops(readings, shared_top(readings))
        if (clips := np.isfinite(tops)).any():
            self._tops += tops[clips].tolist()
            self._saturated += int(np.count_nonzero(readings >= tops))
        return tops

    def _notice(self, known: KnownInputs, readings: Real, scaled: Real, matrices: Complex, gains: Real) -> None:
        inputs = known.first_inputs()
        tallies = tally(inputs, matrices, scaled)
        if _tied(tallies, gains)[0]:
            self._note_tops(readings)
        missed, raised = _leanings(tallies)
        if missed:
            self._backgrounds += _offsets(readings, scaled[0], intensities_of(inputs, matrices)[0])
        if not self._backgrounds and known.modes > 2 and raised:
            self._backgrounds += _speckle_floors(readings)

    def _mend(self, known: KnownInputs, readings: Real, scaled: Real, matrices: Complex, gains: Real) -> None:
        tallies = tally(known.inputs, matrices, scaled)
        suspects, together = signs(tallies, known.length, known.modes)
        raised = suspects.any(axis=1) | together
        for trial in np.flatnonzero(raised | _tied(tallies, gains)):
            tops = self._note_tops(readings[trial])
            if raised[trial] or np.isfinite(tops).any():
                found = calibrate(self._method, KnownInputs(known.inputs[trial][None]), readings[trial], tops)
                levels = abs(readings[trial]).mean(axis=0)
                changed = ((found.backgrounds != 0) | (found.saturated > 0)) & (levels > 0)
                matrices[trial, changed] = found.rows[changed] / np.sqrt(levels[changed])[:, None]
                self._backgrounds += found.backgrounds[found.backgrounds != 0].tolist()

    def warnings(self) -> list[str]:
        said, mended = [], models_detectors(self._method)
        instead = "This estimator does not model that, so its rows are biased; use maximum_likelihood, which does"
        if self._backgrounds:
            level = f"about {np.median(self._backgrounds):.4g}"
            said.append(
                f"a background ({level} in the median) shows in {len(self._backgrounds):,} of the rows, and was "
                "fitted: intensities ≈ |inputs @ H.T|² + background"
                if mended
                else f"the readings seem to have a background of {level}, unless the fit has missed the rows. {instead}"
            )
        if self._saturated:
            said.append(
                f"{self._saturated:,} readings{'' if mended else ' of the first matrix'} are saturated, at about "
                f"{np.median(self._tops):.7g}. " + ("They count as lower bounds" if mended else instead)
            )
        return said


@kernel
def _tied(tallies: Real, gains: Real) -> Mask:
    """The trials (B,) in which several readings share a detector's highest value, or the highest of all."""
    tied = np.zeros(len(gains), np.bool_)
    for trial in range(len(gains)):
        largest, peak, shared = gains[trial].max() + 1e-300, -np.inf, 0.0
        for row in range(gains.shape[1]):
            peak = max(peak, tallies[4, trial, row] * (gains[trial, row] / largest) ** 2)
        for row in range(gains.shape[1]):
            if tallies[4, trial, row] * (gains[trial, row] / largest) ** 2 >= peak - 1e-12 * abs(peak):
                shared += tallies[6, trial, row]
            tied[trial] |= max(shared, tallies[6, trial, row]) >= FEWEST_TIES
    return tied


@kernel
def _leanings(tallies: Real) -> tuple[bool, bool]:
    """Whether most detectors of the first trial have a mean residual, and whether most never read near zero."""
    missed = raised = 0
    for row in range(tallies.shape[2]):
        missed += abs(tallies[0, 0, row]) > _FAINT / 2
        raised += tallies[5, 0, row] > _FAINT
    return 2 * missed > tallies.shape[2], 2 * raised > tallies.shape[2]


def _offsets(readings: Real, scaled: Real, predicted: Real) -> list[float]:
    """What the detectors read (N, L) where darkness is `predicted`, if for most of them that is plainly not 0.

    A poor row leaves speckle there, whose mean is no more than its spread.
    """
    dark = predicted < _DARK * predicted.mean(axis=0)  # none for a row of zeros, which says nothing of a level
    counts = np.maximum(dark.sum(axis=0), 1)
    left = (scaled - predicted) * dark
    means = left.sum(axis=0) / counts
    spreads = np.sqrt(np.maximum((left * left).sum(axis=0) / counts - means**2, 0))
    shown = (counts >= _FEWEST_DARK) & (abs(means) * np.sqrt(counts) > 5 * spreads)
    shown &= (means > np.maximum(1.5 * spreads, _FAINT)) | (means < -_DARK)
    if 2 * shown.sum() <= len(shown):
        return []
    return (means[shown] * abs(readings[:, shown]).mean(axis=0) / abs(scaled[:, shown]).mean(axis=0)).tolist()


def _speckle_floors(readings: Real) -> list[float]:
    """The lowest readings (N, L), if most detectors show fully developed speckle on top of them: its spread equals
    its mean. This needs no fit, which with inputs of constant power can mimic a background."""
    lows, means = readings.min(axis=0), readings.mean(axis=0)
    shown = (lows > (_FAINT + 8 / len(readings)) * means) & (readings.std(axis=0) > _CONTRAST * (means - lows))
    return lows[shown].tolist() if 2 * shown.sum() > len(shown) else []
