"""Inputs that are lit too seldom or too faintly for the data to determine their columns of the matrix."""

import numpy as np

from mdmsim.array_types import Complex, Mask
from mdmsim.estimators.calibration.design import number_patterns
from mdmsim.estimators.calibration.restarts import ROUNDING_NOISE
from mdmsim.estimators.calibration.rows import DetectorReadings, RowFit
from mdmsim.lab.cleaning import AFFORDABLE_LOSS

# One reading confines a complex entry to a circle, two leave two points, and three leave one.
FEWEST_PATTERNS = 3
# An input counts as off below this share of its own largest amplitude.
_OFF = 1e-3
# An input is faint if it gets less than this share of the strongest input's energy.
_FAINT = 1e-2
# An entry of so many standard errors is real, however large those are.
_SIGNIFICANT = 3


def seldom_lit(fields: Complex) -> tuple[Mask, Mask]:
    """The inputs (D,) that too few patterns of the `fields` (N, D) light, and the measurements (N,) that light them.

    Those measurements say nothing about the other columns either. If they are many, the design is sparse on purpose,
    and both masks are empty.
    """
    amplitudes = abs(fields)
    on = amplitudes > _OFF * amplitudes.max(axis=0)
    inputs = np.zeros(fields.shape[1], bool)
    for mode in np.flatnonzero(on.any(axis=0) & (on.mean(axis=0) <= AFFORDABLE_LOSS)):
        patterns = number_patterns(fields[on[:, mode]])
        inputs[mode] = len(np.unique(patterns)) < FEWEST_PATTERNS
    if on[:, inputs].any(axis=1).mean() > AFFORDABLE_LOSS:
        inputs[:] = False
    return inputs, on[:, inputs].any(axis=1)


def too_faint(detectors: DetectorReadings, fit: RowFit) -> Mask:
    """The faint inputs (D,) whose entries in the `fit` are only noise, and that noise larger than the other entries.

    Faintness alone is no fault, since an input may be given in other units than the rest.
    """
    design = detectors.design
    powers = abs(design.inputs[:, : design.modulated]) ** 2
    energies = powers.sum(axis=0)
    faint = energies < _FAINT * energies.max()
    candidates = faint & design.lit[: design.modulated]
    if not candidates.any():
        return candidates

    # Noise of variance σ² on readings of intensity p gives the entry of an input x the variance σ² / Σ p |x|².
    predicted = design.predict(fit.rows)
    noise = fit.costs / detectors.freedom + ROUNDING_NOISE * predicted.mean(axis=0) ** 2
    variances = noise[:, None] / (predicted.T @ powers + 1e-200) + 1e-200

    entries = abs(fit.rows[:, : design.modulated]) ** 2
    typical_entries = entries[:, ~faint].mean(axis=1, keepdims=True)
    swamped = np.median(typical_entries / variances, axis=0) < 1
    insignificant = np.median(entries / variances, axis=0) < _SIGNIFICANT**2
    return candidates & swamped & insignificant
