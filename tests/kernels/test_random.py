import numpy as np
import pytest
from scipy import stats

from mdmsim.kernels.linalg.unitary import haar
from mdmsim.kernels.normals import complex_normals, fill_bits, fill_normals, normals


def test_bits_are_numpys_and_normals_are_their_box_muller_transform():
    source = np.random.SFC64(5)
    state = source.state["state"]["state"].copy()
    bits, found = np.empty(100_000, np.uint64), np.empty(100_000)
    fill_bits(state.copy(), bits)
    fill_normals(state, 1.0, found)
    assert np.array_equal(bits, source.random_raw(len(bits)))
    uniform = (bits % 2**52) / 2**52
    expected = np.sqrt(-2 * np.log(1 - uniform[::2])) * np.exp(2j * np.pi * (uniform[1::2] - 0.5))
    np.testing.assert_allclose(found.view(complex), expected, rtol=1e-13, atol=1e-13)


def test_normals_have_the_right_body_and_tails(rng):
    draws = normals(rng, 4_000_001)
    assert stats.kstest(draws[:200_000], "norm").pvalue > 1e-3
    assert stats.binomtest(int(np.sum(abs(draws) > 4)), len(draws), 2 * stats.norm.sf(4)).pvalue > 1e-3
    assert abs(np.mean(draws[1:] * draws[:-1])) < 2e-3
    fields = complex_normals(rng, 100_000)
    assert np.mean(abs(fields) ** 2) == pytest.approx(1, abs=0.015)
    assert abs(np.mean(fields**2)) < 0.015


def test_haar_matrices_are_unitary_and_uniform(rng):
    matrices = haar(rng, 20_000, 4)
    np.testing.assert_allclose(
        matrices @ matrices.conj().swapaxes(1, 2), np.broadcast_to(np.eye(4), matrices.shape), atol=1e-14
    )
    traces = matrices.trace(0, 1, 2)  # QR without the phase correction fails these
    assert abs(traces.mean()) < 0.03
    assert np.mean(abs(traces) ** 2) == pytest.approx(1, abs=0.03)
    assert stats.kstest(abs(matrices[:, 2, 1]) ** 2, stats.beta(1, 3).cdf).pvalue > 1e-3
