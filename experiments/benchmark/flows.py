"""Phase retrieval without lifting in plain NumPy, all rows at once and in single precision: the baseline at size."""

from collections.abc import Iterator

import numpy as np


def flow(inputs: np.ndarray, intensities: np.ndarray, amplitudes: bool) -> Iterator[np.ndarray]:
    """Yield the matrix (L, D) after each gradient step from a spectral start, on whitened inputs (N, D).

    With `amplitudes` it is reweighted amplitude flow: the residuals √d − |y|, weighted down where |y| is far below
    √d. That cannot reach the bound under thermal noise, which takes the flow on the residuals d − |y|².
    """
    length, modes = inputs.shape
    basis = np.linalg.inv(np.linalg.cholesky(inputs.conj().T @ inputs / length)).conj().T
    white = (inputs @ basis).astype(np.complex64)
    back, basis = white.conj().T / np.float32(length), basis.astype(np.complex64)
    levels = intensities.mean(axis=0)
    readings = (intensities / levels).astype(np.float32)
    roots = np.sqrt(np.maximum(readings, 0))

    # Few measurements leave a small gap below the top eigenvalue, and so need more power iterations.
    rng, weights = np.random.default_rng(0), (roots**2 - 1) / (roots**2 + 1)
    columns = rng.normal(size=(modes, 2 * len(levels))).astype(np.float32).view(np.complex64)
    for _ in range(10 if length > 10 * modes else 60):
        columns = back @ ((weights + 0.5) * (white @ columns))
        columns /= np.linalg.norm(columns, axis=0)

    while True:
        fields = white @ columns
        sizes = abs(fields)
        if amplitudes:
            columns += 3 * (back @ ((roots - sizes) / (sizes + roots + 1e-9) * fields))
        else:
            columns += 0.3 * (back @ ((readings - sizes**2) * fields))
        yield (basis @ columns * np.sqrt(levels)).T
