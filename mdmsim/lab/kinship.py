"""A test that needs no fit: similar inputs give similar readings, if the inputs are what was really sent.

For speckle, the correlation of two readings is the squared overlap of their inputs. Its sum over all pairs, in
standard errors, is about N √(L / 2) / D where patterns and frames belong together, and about 0 where they do not.
"""

import numpy as np

_FEWEST, _MOST = 512, 2048  # measurements that are compared in pairs


def compared(length: int, modes: int) -> int:
    """How many measurements it takes."""
    return min(length, max(_FEWEST, 4 * modes), _MOST)


def input_kinship(fields: np.ndarray) -> np.ndarray:
    """The squared overlaps (N, N) of the `fields` (N, D), of unit norm and without what all pairs share."""
    varying = fields - fields.mean(axis=0)
    varying = (varying / (np.abs(varying).max() or 1)).astype(np.complex64)
    overlaps = np.abs(varying.conj() @ varying.T) ** 2
    return _normalised(overlaps)


def reading_kinship(readings: np.ndarray) -> np.ndarray:
    """The products (N, N) of the readings (N, L), summed over the detectors, in the same form."""
    varying = np.nan_to_num(readings - np.nansum(readings, axis=0) / np.maximum(np.isfinite(readings).sum(axis=0), 1))
    varying = (varying / np.maximum(np.abs(varying).max(axis=0), 1e-300)).astype(np.float32)
    varying /= np.maximum(varying.std(axis=0), 1e-30)
    return _normalised(varying @ varying.T)


def agreement(first: np.ndarray, second: np.ndarray) -> float:
    """Of two kinships, in standard errors."""
    return float(np.vdot(first, second)) * len(first) / np.sqrt(2)


def _normalised(pairs: np.ndarray) -> np.ndarray:
    np.fill_diagonal(pairs, 0)
    means = pairs.sum(axis=0) / max(len(pairs) - 1, 1)
    pairs -= means + means[:, None] - means.mean()
    np.fill_diagonal(pairs, 0)
    return pairs / (np.linalg.norm(pairs) or 1)
