"""Which entries of the Gram matrix AᵀA must be summed, and how the rest follow from them.

Its entries are fourth moments of the inputs, and many are dependent. With R_ik + i S_ik = x_i conj(x_k),

    S_ik S_jl = R_ij R_kl − R_il R_kj        and        S_ij R_ak = S_ik R_aj − S_jk R_ai.

So no product of two S is needed, nor one of S_ij with an R whose larger index exceeds j. That leaves
(D (D + 1) / 2)² sums: two thirds of the triangle at D = 6, and towards one half as D grows.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from mdmsim.array_types import Integer, Real
from mdmsim.kernels.linalg.packing import ROOT_2


class Recipe(NamedTuple):
    """Packed feature p is summed in row `rows[p]`, and row r against the first `widths[r]` rows. Entry e of
    the lower triangle, row by row, is Σ_t weights[e, t] × sums[terms[e, t, 0], terms[e, t, 1]]."""

    rows: Integer
    widths: Integer
    terms: Integer
    weights: Real


def _real_row(i: Integer, k: Integer) -> Integer:
    """The R come first, ordered by their larger index, so that each S needs only a leading run of them."""
    larger = np.maximum(i, k)
    return larger * (larger + 1) // 2 + np.minimum(i, k)


@cache
def recipe(modes: int) -> Recipe:
    reals = modes * (modes + 1) // 2

    def imaginary_row(i: Integer, k: Integer) -> Integer:
        return reals + k * (k - 1) // 2 + i

    own, upper = np.arange(modes), np.triu_indices(modes, 1)
    rows = np.concatenate([_real_row(own, own), _real_row(*upper), imaginary_row(*upper)])
    low, high = (np.concatenate([own, index, index])[np.argsort(rows)] for index in upper)
    gains, all_rows = np.where(low == high, 1.0, ROOT_2), np.arange(len(rows))
    widths = 1 + np.where(all_rows < reals, all_rows, _real_row(high, high))

    right, left = np.sort(rows[np.array(np.tril_indices(len(rows)))], axis=0)
    i, k, j, m = low[left], high[left], low[right], high[right]
    both_imaginary, summed = right >= reals, right < widths[left]
    terms = np.select(
        [summed, both_imaginary],
        [
            np.array([[left, right], [left, right]]),
            np.array([[_real_row(i, j), _real_row(k, m)], [_real_row(i, m), _real_row(k, j)]]),
        ],
        np.array([[imaginary_row(i, m), _real_row(j, k)], [imaginary_row(k, m), _real_row(j, i)]]),
    )
    terms = np.sort(terms.transpose(2, 0, 1), axis=2)[..., ::-1].copy()
    signs = np.where(summed[:, None], [1.0, 0.0], [1.0, -1.0])
    return Recipe(rows, widths, terms, signs * (gains[left] * gains[right])[:, None] / gains[terms].prod(axis=2))
