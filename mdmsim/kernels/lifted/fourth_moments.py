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
    """How to get the Gram matrix from sums over products of the features R and S, each of which has a row.

    Attributes:
        rows: The row of each entry of a packed symbol.
        widths: Row r is summed against the first `widths[r]` rows.
        terms: Entry e of the Gram matrix's lower triangle, counted row by row, is made of the two sums at the places
            `terms[e, 0]` and `terms[e, 1]`.
        weights: The factors (·, 2) of those two sums.
    """

    rows: Integer
    widths: Integer
    terms: Integer
    weights: Real


def _real_row(i: Integer, k: Integer) -> Integer:
    """Return the row of R_ik. The R come first, by their larger index, so that an S needs only the first few."""
    larger = np.maximum(i, k)
    return larger * (larger + 1) // 2 + np.minimum(i, k)


def _imaginary_row(modes: int, i: Integer, k: Integer) -> Integer:
    """Return the row of S_ik, for i < k."""
    return modes * (modes + 1) // 2 + k * (k - 1) // 2 + i


@cache
def recipe_for(modes: int) -> Recipe:
    """Return which sums to form for so many modes, and how each entry of the Gram matrix follows from them."""
    real_rows = modes * (modes + 1) // 2
    diagonal = np.arange(modes)
    upper_i, upper_k = np.triu_indices(modes, 1)
    rows = np.concatenate(
        [_real_row(diagonal, diagonal), _real_row(upper_i, upper_k), _imaginary_row(modes, upper_i, upper_k)]
    )

    # For each row: the lower and the higher of its two modes, the factor that packing gives it, and its width.
    packed_entries = np.argsort(rows)
    low = np.concatenate([diagonal, upper_i, upper_i])[packed_entries]
    high = np.concatenate([diagonal, upper_k, upper_k])[packed_entries]
    packing_factors = np.where(low == high, 1.0, ROOT_2)
    all_rows = np.arange(len(rows))
    widths = 1 + np.where(all_rows < real_rows, all_rows, _real_row(high, high))

    # Each entry of the Gram matrix is the product of a later row, of the modes (i, k), and an earlier one, of (j, m).
    earlier, later = np.sort(rows[np.array(np.tril_indices(len(rows)))], axis=0)
    i, k = low[later], high[later]
    j, m = low[earlier], high[earlier]

    # It is either summed directly, or the difference of two sums by one of the two identities.
    is_summed = earlier < widths[later]
    is_s_times_s = earlier >= real_rows
    direct = np.array([[later, earlier], [later, earlier]])
    s_times_s = np.array([[_real_row(i, j), _real_row(k, m)], [_real_row(i, m), _real_row(k, j)]])
    s_times_r = np.array(
        [[_imaginary_row(modes, i, m), _real_row(j, k)], [_imaginary_row(modes, k, m), _real_row(j, i)]]
    )
    terms = np.select([is_summed, is_s_times_s], [direct, s_times_s], s_times_r).transpose(2, 0, 1)
    terms = np.sort(terms, axis=2)[..., ::-1].copy()  # Only the sums of a later row with an earlier one are formed.

    signs = np.where(is_summed[:, None], [1.0, 0.0], [1.0, -1.0])
    wanted_factors = packing_factors[later] * packing_factors[earlier]
    weights = signs * wanted_factors[:, None] / packing_factors[terms].prod(axis=2)
    return Recipe(rows, widths, terms, weights)
