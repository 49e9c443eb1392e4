"""How often `mdmsim.calibrate` flags its wrong rows, and its right ones, for the ways that labs modulate."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import hadamard

import mdmsim

# Design, inputs, measurements for each input, and photons in a mean reading (0 for no noise).
_CASES = [
    ("random", 16, 8, 1000),
    ("random", 16, 4, 100),
    ("random", 64, 4, 100),
    ("random", 6, 3, 100),
    ("random", 16, 2.5, 1000),
    ("random", 64, 2.5, 1000),
    ("hadamard", 16, 4, 1000),
    ("hadamard", 64, 4, 100),
    ("hadamard", 64, 3, 100),
    ("fourier", 16, 4, 100),
    ("halves", 16, 4, 1000),
    ("halves", 64, 4, 1000),
    ("segments", 16, 8, 1000),
    ("segments", 16, 4, 0),
    ("segments", 64, 4, 1000),
    ("segments_and_reference", 16, 4, 1000),
]
_DETECTORS, _SEEDS = 256, 4


def flags() -> Iterator[dict[str, object]]:
    """A row is wrong if its overlap with the truth is under 0.9."""
    for design, modes, steps, photons in _CASES:
        overlaps, doubtful, errors, closed = np.hstack([_once(design, modes, steps, photons, n) for n in range(_SEEDS)])
        wrong, flagged = overlaps < 0.9, doubtful > 0
        true_errors = np.sqrt(np.maximum(1 - overlaps**2, 1e-12))
        yield {
            "design": design,
            "inputs": modes,
            "per_input": steps,
            "photons": photons,
            "rows": len(wrong),
            "wrong": int(wrong.sum()),
            "wrong_in_closed_form": int(np.sum(closed < 0.9)) if design == "segments" else "",
            "wrong_flagged": int(np.sum(wrong & flagged)),
            "right_flagged": int(np.sum(~wrong & flagged)),
            "row_error_over_true": float(np.median(errors / true_errors)) if photons else "",
        }


def _inputs(design: str, modes: int, steps: float, rng: np.random.Generator) -> np.ndarray:
    if design == "random":
        return np.exp(2j * np.pi * rng.random((int(steps * modes), modes)))
    turns = np.exp(2j * np.pi * np.arange(steps) / steps)[:, None]
    if design == "halves":
        stepped = _inputs("hadamard", modes // 2, steps, rng)
        return np.block([[stepped, np.ones_like(stepped)], [np.ones_like(stepped), stepped]])
    if design.startswith("segments"):
        return np.concatenate([1 + (turns - 1) * segment for segment in np.eye(modes)])
    patterns = hadamard(modes) if design == "hadamard" else np.fft.fft(np.eye(modes))
    return np.concatenate([turns * pattern for pattern in patterns])


def _once(design: str, modes: int, steps: float, photons: float, seed: int) -> np.ndarray:
    rng = np.random.default_rng(seed)
    inputs = _inputs(design, modes, steps, rng)
    light = np.sqrt((photons or 1) / 2) * rng.normal(size=(_DETECTORS, 2 * modes + 2)).view(complex)
    rows, reference = light[:, 1:] / np.sqrt(modes), 0.7 * light[:, 0]
    fields = inputs @ rows.T
    if design in ("hadamard", "fourier", "segments_and_reference"):
        fields += reference
    powers = abs(fields) ** 2
    readings = rng.poisson(powers) if photons else powers
    fit = mdmsim.calibrate(inputs, readings, workers=1)
    closed = _closed_form(readings.reshape(modes, int(steps), -1)) if design == "segments" else rows
    return np.array([_overlaps(fit.matrix, rows), fit.doubtful, fit.row_error, _overlaps(closed, rows)])


def _closed_form(readings: np.ndarray) -> np.ndarray:
    """With S = Σ h real, the first harmonic of segment i's steps is S h_i − |h_i|². This takes the smaller root."""
    flat, harmonic = np.sqrt(readings[:, 0].mean(axis=0) + 1e-9), np.fft.fft(readings, norm="forward", axis=1)[:, 1]
    imaginary = harmonic.imag / flat
    return (flat / 2 - np.sqrt(np.maximum(flat**2 / 4 - harmonic.real - imaginary**2, 0)) + 1j * imaginary).T


def _overlaps(found: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return abs(np.vecdot(found, rows)) / (np.linalg.norm(found, axis=1) * np.linalg.norm(rows, axis=1))
