from collections import Counter

import numpy as np
import pytest
from scipy.stats import chisquare

from mdmsim.link.transmitter.sequences import balanced_sequences


def patterns(sequences, length, bits):
    """Each run of `length` symbols as one number."""
    return sum(np.roll(sequences, lag, axis=1).astype(int) << bits * lag for lag in range(length))


@pytest.mark.parametrize(
    ("period", "bits", "length"), [(2, 1, 1), (1024, 1, 10), (4096, 2, 6), (2048, 2, 5), (8, 2, 1)]
)
def test_every_pattern_comes_equally_often(rng, period, bits, length):
    for sequence in patterns(balanced_sequences(rng, 3, period, bits), length, bits):
        assert np.bincount(sequence).tolist() == [period >> bits * length] * 2 ** (bits * length)


def test_all_such_sequences_are_equally_likely(rng):
    """There are 16 binary de Bruijn cycles of order 4, and each can start at 16 places."""
    counts = Counter(map(bytes, balanced_sequences(rng, 20_000, 16, 1)))
    assert len(counts) == 256
    assert chisquare(list(counts.values())).pvalue > 1e-3


def test_longer_patterns_come_as_in_random_data_unless_they_repeat_themselves(rng):
    counts = np.bincount(patterns(balanced_sequences(rng, 4000, 256, 2), 5, 2).ravel(), minlength=1024)
    symbols = np.indices((4,) * 5).reshape(5, -1)
    pairs = 4 * symbols[:-1] + symbols[1:]
    repeats = (np.diff(np.sort(pairs, axis=0), axis=0) == 0).any(axis=0)
    np.testing.assert_allclose(counts[~repeats], 1000, rtol=0.14)
    assert not counts[np.ptp(symbols, axis=0) == 0].any()
