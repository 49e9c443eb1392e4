"""The arithmetic that one update of the tracker takes.

A phase from {1, i, −1, −i} only picks a sign and a part, and a dark symbol drops out of every product, so neither is
counted.
"""

import numpy as np

from mdmsim.array_types import Real


def operations_per_symbol(group_sizes: list[int], amplitudes: Real, *, unitary: bool, decided: bool) -> float:
    """Return the real operations for one symbol on all modes. Symbols that are not `decided` are known pilots."""
    lit_share = float(np.mean(amplitudes > 0))
    # A detector adds up its reading. If the symbol is lit, it also takes a sum, the residual (2) and its power (3).
    per_detector = 1 + 6 * lit_share
    if decided:
        per_detector += np.log2(len(amplitudes))
    # A pair takes a difference, a product with the beat from a table of the levels, and two sums.
    per_pair = 4 * lit_share**2
    if not unitary:
        per_pair *= 2
    pairs = sum(size * (size - 1) // 2 for size in group_sizes)
    return float(sum(group_sizes) * per_detector + pairs * per_pair)


def operations_per_correction(
    group_sizes: list[int], levels: int, *, unitary: bool, at_receiver: bool, delayed: bool, smooth: bool
) -> float:
    """Return the real operations from the sums over a batch to the corrected W."""
    operations = 0
    for modes in group_sizes:
        pairs = modes * (modes - 1) // 2
        pair_unknowns = 2 * pairs if unitary else 4 * pairs
        unknowns = pair_unknowns if unitary else pair_unknowns + modes

        # A detector has its running means and thresholds. A pair has two filters (30), its slope and noise (3),
        # its angle (9) and two rows of W (20 a column).
        operations += modes * (9 + levels) + pairs * (42 + 20 * modes)
        if delayed:
            operations += 2 * pair_unknowns
        if at_receiver:
            operations += 58 * pairs + 20 * modes
        if not unitary:
            operations += pairs * (33 + 16 * modes) + 22 * modes + 8 * modes**2
        if smooth:
            operations += 25 * unknowns  # The covariances take 18, and the rate and the prediction 7.
            if delayed:
                operations += 2 * unknowns
            if at_receiver:
                operations += 24 * pairs
    return float(operations)
