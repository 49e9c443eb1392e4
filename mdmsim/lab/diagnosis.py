"""Why a fit predicts poorly: those causes that the data support, each with its figure."""

import numpy as np

from mdmsim.lab.checks import MEASUREMENTS_PER_MODE
from mdmsim.lab.cleaning import Readings
from mdmsim.lab.fitting import Result
from mdmsim.lab.mismatch import wrong_order, wrong_units
from mdmsim.lab.residuals import Residuals
from mdmsim.sweep.blas import one_blas_thread

_MOST_DETECTORS = 64
_FEWEST_MEASUREMENTS = 16
_LOGARITHMIC = -0.7  # skewness; the logarithm of speckle has −1.1


def causes(values: np.ndarray, fields: np.ndarray, readings: Readings, result: Result, are_phases: bool) -> list[str]:
    """For the inputs' `values` (n, D) as saved, and the `fields` that they were read as. Needs a held-out score."""
    assert result.score
    scored = np.isfinite(result.score.correlations) & np.isfinite(result.matrix[result.sample]).all(axis=1)
    places = np.flatnonzero(scored & (result.usable[result.sample] > 0))
    places = places[:: -(-len(places) // _MOST_DETECTORS) or 1]
    detectors = result.sample[places]
    measured = readings.of(detectors)
    signal = np.where(measured < result.tops[detectors], measured - result.backgrounds[detectors], np.nan)
    varies = np.fmax.reduce(signal) > np.fmin.reduce(signal)
    each = float(np.median(result.usable[result.sample])) / fields.shape[1]
    few = f"too few measurements ({each:.1f} usable for each input mode)"
    if len(fields) < _FEWEST_MEASUREMENTS or not varies.any():
        return [few] if each < 2 * MEASUREMENTS_PER_MODE else []

    signal, scale = signal[:, varies], np.nanmax(np.abs(signal))
    with one_blas_thread():
        # With the wrong inputs the residuals mean nothing.
        if wrong := wrong_units(values, fields, signal, are_phases) or wrong_order(fields, measured):
            return [wrong]
        residuals = Residuals(fields, signal / scale, result.matrix[detectors[varies]] / np.sqrt(scale))
        correlation = float(np.median(result.score.correlations[places]))
        follows = correlation * np.sqrt(result.held.sum() * len(places)) > 4 and correlation > 0.15
        if residuals.skewness < _LOGARITHMIC:
            return [
                f"the readings look logarithmic or inverted (skewness {residuals.skewness:.1f}, where speckle has 2): "
                "give linear power, not dB"
            ]
        found = [residuals.flicker()]
        if follows:
            # A row that drifts is several fields too.
            found += [residuals.drift() or residuals.second_field(), residuals.nonlinearity()]
    named = [cause for cause in found if cause]

    unseen, noise = 1 - max(correlation, 0) ** 2, residuals.unexplained
    if each < MEASUREMENTS_PER_MODE - 1 or (each < 2 * MEASUREMENTS_PER_MODE and follows and unseen > 1.8 * noise):
        named.append(few)
    if not named and follows and noise < 1:
        named.append(
            f"noise, at a signal-to-noise ratio of {10 * np.log10(1 / noise - 1):.0f} dB: the residuals show no "
            "pattern. Use more light or more measurements"
        )
    elif not named and abs(residuals.skewness) < 0.3:
        named.append(
            f"the readings look like noise alone (skewness {residuals.skewness:.1f}, where speckle has 2): "
            "check that light reaches the detectors"
        )
    return named
