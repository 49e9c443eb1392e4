"""Products of many rows with their trials' inputs, in single precision.

A row's N fields are held as N real parts and then N imaginary parts, so that the passes between two products run on
vector instructions. A trial's inputs are then one real (2D, 2N) matrix, whose transpose is the adjoint.
"""

import numpy as np
from numpy.typing import NDArray

from mdmsim.array_types import Complex, Integer
from mdmsim.kernels import operations
from mdmsim.kernels.jit.compile import kernel

Single = NDArray[np.float32]


def real_form(columns: Complex, out: Single) -> None:
    """Write the inputs (..., D, N) into `out` (..., D, 2, 2, N), each complex number as [[re, im], [−im, re]]."""
    out[..., 0, 0, :] = columns.real
    out[..., 0, 1, :] = columns.imag
    np.negative(out[..., 0, 1, :], out=out[..., 1, 0, :])
    out[..., 1, 1, :] = out[..., 0, 0, :]


@kernel
def _products(inputs: Single, trials: Integer, rows: Single, fields: Single, adjoint: bool) -> None:
    """Multiply each trial's rows by its inputs into `fields`, or with `adjoint` its fields by their transpose.

    Each trial gets a BLAS call of its own, so that its rounding does not depend on the others.
    """
    start = 0
    for stop in range(1, len(trials) + 1):
        if stop == len(trials) or trials[stop] != trials[start]:
            if adjoint:
                np.dot(fields[start:stop], inputs[trials[start]].T, rows[start:stop])
            else:
                np.dot(rows[start:stop], inputs[trials[start]], fields[start:stop])
            start = stop


def to_fields(inputs: Single, trials: Integer, rows: Complex, out: Single) -> Single:
    """Return the fields h · x_n of K rows (K, D) of the ascending `trials` (K,), in the first K lines of `out`."""
    fields = out[: len(rows)]
    _products(inputs, trials, rows.astype(np.complex64, order="C").view(np.float32), fields, False)
    operations.add(2 * fields.size * inputs.shape[1])
    return fields


def to_rows(inputs: Single, trials: Integer, fields: Single) -> Complex:
    """Return the mean of y_n x_n* over the symbols, (K, D). For white inputs this undoes `to_fields`."""
    rows = np.empty((len(fields), inputs.shape[1]), np.float32)
    _products(inputs, trials, rows, fields, True)
    operations.add(2 * fields.size * inputs.shape[1])
    rows *= np.float32(2 / fields.shape[1])
    return rows.view(np.complex64)
