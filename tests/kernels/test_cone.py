import numpy as np
import pytest

from mdmsim.kernels.lifted.cone import JACOBI_LIMIT, Cone
from mdmsim.kernels.linalg.packing import pack, unpack
from tests.oracles import gaussian, hermitian, positive_part, principal_row, row_error


def project(matrices):
    packed = pack(matrices)
    return unpack(Cone(packed.shape).project(packed))


@pytest.mark.parametrize("size", [1, 2, 3, 5, 6, 7, 12, 21, JACOBI_LIMIT, JACOBI_LIMIT + 1])
@pytest.mark.parametrize("count", [1, 8, 11])
def test_agrees_with_lapack_from_cold_and_warm_starts(rng, size, count):
    matrices = hermitian(rng, count, size)
    cone = Cone((count, size * size))
    for change in (0, 1e-9, 1e-3, 10):
        matrices = matrices + change * hermitian(rng, count, size)
        tolerance = 2e-11 * np.linalg.norm(matrices, axis=(1, 2)).max()
        assert abs(unpack(cone.project(pack(matrices))) - positive_part(matrices)).max() < tolerance
        assert row_error(cone.principal().conj(), np.array([principal_row(m) for m in matrices])).max() < 1e-8


@pytest.mark.parametrize(
    "spectrum",
    [
        [0, 0, 0, 0, 0, 0],
        [3, 0, 0, 0, 0, 0],
        [-3, 0, 0, 0, 0, 0],
        [1, 1, 1, 1, 1, 1],
        [2, 2, 2, -2, -2, -2],
        [1, 1 + 1e-9, 1 - 1e-13, -1, 0, 1e-15],
        [1e12, 1e6, 1, -1e-6, -1e3, -1e9],
    ],
)
@pytest.mark.parametrize("scale", [1e-250, 1.0, 1e250])
def test_hard_spectra_at_any_scale(rng, spectrum, scale):
    axes = np.concatenate([np.linalg.qr(gaussian(rng, 8, 6, 6))[0], np.eye(6)[None]])
    matrices, expected = (axes * v @ axes.conj().swapaxes(1, 2) for v in (spectrum, np.maximum(spectrum, 0)))
    assert abs(project(scale * matrices) / scale - expected).max() <= 1e-11 * max(map(abs, spectrum))


def test_graded_rows_and_columns(rng):
    gains = 10.0 ** np.arange(-6, 6, 2)
    matrices = gains[:, None] * hermitian(rng, 9, 6) * gains
    assert abs(project(matrices) - positive_part(matrices)).max() < 1e-11 * abs(matrices).max()


@pytest.mark.parametrize("seed", range(5))
def test_moreau_decomposition_and_idempotence(seed):
    rng = np.random.default_rng(seed)
    matrices = hermitian(rng, 5, rng.integers(2, 15))
    plus, minus = project(matrices), project(-matrices)
    np.testing.assert_allclose(plus - minus, matrices, atol=1e-10)
    np.testing.assert_allclose(plus @ minus, 0, atol=1e-9)
    np.testing.assert_allclose(project(plus), plus, atol=1e-10)


def test_a_result_does_not_depend_on_its_neighbours(rng):
    matrices = hermitian(rng, 13, 6)
    matrices[2], matrices[5] = np.nan, 0
    together = project(matrices)
    for index in (0, 3, 12):
        assert np.array_equal(together[index], project(matrices[index : index + 1])[0])


def test_packing_keeps_inner_products(rng):
    left, right = hermitian(rng, 2, 5)
    assert pack(left) @ pack(right) == pytest.approx(np.vdot(left, right).real)
    np.testing.assert_allclose(unpack(pack(left)), left)
