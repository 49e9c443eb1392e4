import numpy as np
import pytest
from scipy.linalg import expm, polar

from mdmsim.estimators.scaling import to_unit_power
from mdmsim.kernels import operations
from mdmsim.kernels.lifted.lifting import FUSED_LIMIT, moments
from mdmsim.kernels.linalg import unitary
from mdmsim.kernels.linalg.cholesky import LANE_LIMIT, Cholesky
from mdmsim.kernels.linalg.matmul import rows_times
from mdmsim.kernels.linalg.packing import pack
from mdmsim.kernels.square_law.intensities import intensities_of
from mdmsim.kernels.square_law.residuals import normal_equations
from tests.oracles import gaussian, hermitian

# Lengths around the vector width and the piece size, where the edge cases are.
SHAPES = [(1, 1, 1), (2, 7, 3), (3, 8, 1), (4, 313, 5), (5, 312, 2), (6, 300, 7), (9, 700, 40), (13, 9, 4)]


@pytest.mark.parametrize(("modes", "length", "detectors"), [*SHAPES, (FUSED_LIMIT + 1, 330, 2)])
def test_moments_are_those_of_the_lifted_matrix(rng, modes, length, detectors):
    inputs, readings, scales = (
        gaussian(rng, 2, length, modes),
        rng.normal(size=(2, length, detectors)),
        np.array([1, 0.5]),
    )
    lifted = scales[:, None, None] ** 2 * pack(inputs[..., :, None] * inputs[..., None, :].conj())
    gram, correlations = moments(inputs, scales, readings, True)
    np.testing.assert_allclose(gram, lifted.swapaxes(1, 2) @ lifted, atol=1e-10)
    np.testing.assert_allclose(correlations, readings.swapaxes(1, 2) @ lifted, atol=1e-10)
    assert np.array_equal(moments(inputs, scales, readings, False)[1], correlations)


@pytest.mark.parametrize(("modes", "length", "detectors"), SHAPES)
def test_intensities_and_their_normal_equations(rng, modes, length, detectors):
    inputs, rows = gaussian(rng, 2, length, modes), gaussian(rng, 2, detectors, modes)
    readings, weights = rng.random((2, 2, length, detectors))
    np.testing.assert_allclose(intensities_of(inputs, rows), abs(inputs @ rows.swapaxes(1, 2)) ** 2, atol=1e-12)

    def predict(row):
        return abs(inputs[1] @ row) ** 2

    # Central differences are exact for a quadratic.
    row, steps = rows[1, -1], np.eye(2 * modes).view(complex)
    jacobian = np.array([predict(row + step) - predict(row - step) for step in steps]) / 2
    residual, weight = readings[1, :, -1] - predict(row), weights[1, :, -1]
    expected = jacobian * weight @ jacobian.T, jacobian * weight @ residual, weight @ residual**2
    for found, wanted in zip(normal_equations(inputs, rows, readings, weights), expected, strict=True):
        np.testing.assert_allclose(found[1, -1], wanted, rtol=1e-9, atol=1e-8)


@pytest.mark.parametrize(("modes", "length", "detectors"), SHAPES)
def test_unit_power(rng, modes, length, detectors):
    inputs, readings = 30 * gaussian(rng, 2, length, modes), 500 * rng.random((2, length, detectors))
    for row_wise in (True, False):
        scales, scaled, gains = to_unit_power(inputs, readings, row_wise)
        np.testing.assert_allclose(np.mean(abs(inputs) ** 2, axis=(1, 2)) * scales**2, 1)
        np.testing.assert_allclose(scaled.mean(axis=1 if row_wise else (1, 2)), 1)
        np.testing.assert_allclose(scaled * (gains / scales[:, None])[:, None] ** 2, readings)


@pytest.mark.parametrize("size", [1, 2, 8, 9, 36, LANE_LIMIT + 1])
@pytest.mark.parametrize(("count", "sides"), [(1, 1), (9, 3), (3, 7)])
def test_cholesky_and_products(rng, size, count, sides):
    roots, right, shifts = (
        rng.normal(size=(count, size, size)),
        rng.normal(size=(count, sides, size)),
        1 + rng.random(count),
    )
    matrices = roots @ roots.swapaxes(1, 2)
    solved = Cholesky(matrices, shifts).solve(right)
    np.testing.assert_allclose(solved @ matrices + shifts[:, None, None] * solved, right, atol=1e-9)
    np.testing.assert_allclose(rows_times(right, roots), right @ roots, atol=1e-11)


@pytest.mark.parametrize("size", [4, LANE_LIMIT + 1])
def test_an_indefinite_matrix_spoils_only_itself(size):
    solved = Cholesky(np.array([-np.eye(size), 2 * np.eye(size)])).solve(np.ones((2, 1, size)))
    assert np.isnan(solved[0]).all()
    np.testing.assert_allclose(solved[1], 0.5)


def test_polar_factor_and_rotation(rng):
    matrices, generators = gaussian(rng, 3, 5, 5), 1e-3 * hermitian(rng, 3, 5)
    nearest = unitary.polar(matrices)
    np.testing.assert_allclose(nearest, [polar(matrix)[0] for matrix in matrices], atol=1e-12)
    np.testing.assert_allclose(unitary.rotate(pack(generators), nearest), expm(1j * generators) @ nearest, atol=1e-7)


def test_operations_are_counted_only_inside_the_context():
    rows, matrices = np.ones((2, 3, 10)), np.ones((2, 10, 10))
    with operations.counting() as counter:
        rows_times(rows, matrices)
    rows_times(rows, matrices)
    assert counter.operations == 2 * 2 * 3 * 10 * 10
