"""A background and saturation in `mdmsim.estimate`: mended for a least-squares fit, and noticed for the others."""

from dataclasses import replace

import numpy as np

from mdmsim.array_types import Complex, Mask, Real
from mdmsim.estimators.calibration.design import Design
from mdmsim.estimators.calibration.extra_light import add_lone_backgrounds, brightest, find_light, signs
from mdmsim.estimators.calibration.rows import DetectorReadings
from mdmsim.estimators.calibration.saturation import FEWEST_TIES, find_tops, shared_top
from mdmsim.estimators.calibration.tallies import tally
from mdmsim.estimators.calibration.trust import restart
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.nonconvex.maximum_likelihood import MaximumLikelihood
from mdmsim.estimators.protocol import Solver
from mdmsim.kernels.jit.compile import kernel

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
        tops = self._note_tops(readings) if _tied(tallies, gains)[0] else np.full(readings.shape[1], np.inf)
        if _leans(tallies, known.length):
            detectors, levels = _at_unit_power(inputs[0], readings, tops)
            few = brightest(readings)
            model, fit = find_light(detectors[few], background=True, reference=False)
            if model.free and np.median(abs(fit.backgrounds)) > _FAINT:
                self._backgrounds += (fit.backgrounds * levels[few]).tolist()

    def _mend(self, known: KnownInputs, readings: Real, scaled: Real, matrices: Complex, gains: Real) -> None:
        tallies = tally(known.inputs, matrices, scaled)
        suspects, together = signs(tallies, known.length, known.modes)
        raised = suspects.any(axis=1) | together
        for trial in np.flatnonzero(raised | _tied(tallies, gains)):
            tops = self._note_tops(readings[trial])
            if not (raised[trial] or np.isfinite(tops).any()):
                continue
            detectors, levels = _at_unit_power(known.inputs[trial], readings[trial], tops)
            if raised[trial]:
                free = find_light(detectors[brightest(readings[trial])], background=True, reference=False)[0].free
                detectors = replace(detectors, free=free)
            fit = detectors.fit() if detectors.free else detectors.descend(matrices[trial], np.zeros(len(tops)))
            restart(detectors, fit)
            add_lone_backgrounds(detectors, fit, suspects[trial])
            changed = (fit.backgrounds != 0) | np.isfinite(tops)
            matrices[trial, changed] = fit.rows[changed]
            self._backgrounds += (fit.backgrounds * levels)[fit.backgrounds != 0].tolist()

    def warnings(self) -> list[str]:
        said, mended = [], models_detectors(self._method)
        instead = "This estimator does not model that, so its rows are biased; use maximum_likelihood, which does"
        if self._backgrounds:
            level = f"about {np.median(self._backgrounds):.4g}"
            said.append(
                f"a background ({level} in the median) shows in {len(self._backgrounds):,} of the rows, and was "
                "fitted: intensities ≈ |inputs @ H.T|² + background"
                if mended
                else f"the readings of the first matrix have a background of {level}. {instead}"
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
def _leans(tallies: Real, length: int) -> bool:
    """Whether most detectors of the first trial have a mean residual that stands out, or a floor that is not zero."""
    leaning, margin = 0, _FAINT + 8 / length
    for row in range(tallies.shape[2]):
        miss, square, lowest = tallies[0, 0, row], tallies[1, 0, row], tallies[5, 0, row]
        # Noise, too, makes readings negative, but by more than the residuals' typical size.
        lifted, sunk = lowest > margin, -np.sqrt(2 * square) < lowest < -1.5 * margin
        leaning += lifted or sunk or miss**2 > max(_FAINT**2 / 4, square * 20 / length)
    return 2 * leaning > tallies.shape[2]


def _at_unit_power(inputs: Complex, readings: Real, tops: Real) -> tuple[DetectorReadings, Real]:
    """One trial's detectors in the units that the estimators work in, and those units (L,)."""
    levels = abs(readings).mean(axis=0)
    levels[levels == 0] = 1
    return DetectorReadings(Design(inputs), readings / levels, tops / levels), levels
