"""A background and saturation in `mdmsim.estimate`."""

import warnings

import numpy as np
import pytest
from scipy.optimize import least_squares

from mdmsim import ModelWarning, estimate
from mdmsim.estimators.calibration.design import Design
from mdmsim.estimators.calibration.residuals import residual_statistics
from mdmsim.estimators.calibration.rows import DetectorReadings
from mdmsim.estimators.calibration.saturation import find_tops, shared_top

rng = np.random.default_rng(6)


def speckle(*shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


X, H = np.exp(2j * np.pi * rng.random((3, 300, 6))), 20 * speckle(3, 5, 6)
Y = rng.poisson(abs(X @ H.swapaxes(1, 2)) ** 2).astype(float)


def tops(readings):
    return find_tops(readings, shared_top(readings))


def test_only_the_spoilt_trials_of_a_batch_change():
    spoilt = np.stack([Y[0], Y[1] + 1500, np.minimum(Y[2], 4095)])
    with pytest.warns(ModelWarning) as caught:
        found = estimate(3 * X, spoilt, "maximum_likelihood")
    background, saturation = (str(warning.message) for warning in caught)
    assert "in 5 of the rows" in background
    assert f"{np.count_nonzero(Y[2] >= 4095)} readings are saturated, at about 4095" in saturation
    np.testing.assert_allclose(3 * abs(found), abs(H), atol=0.6)
    np.testing.assert_array_equal(found[0], estimate(3 * X, Y, "maximum_likelihood")[0])


@pytest.mark.parametrize("kind", ["admm", "nesterov", "message_passing"])
@pytest.mark.parametrize(
    ("readings", "word"), [(Y + 1500, "background"), (Y - 1500, "background"), (np.minimum(Y, 4095), "saturated")]
)
def test_the_others_warn(kind, readings, word):
    with pytest.warns(ModelWarning, match=f"{word}.*use maximum_likelihood"):
        estimate(X, readings, kind)


@pytest.mark.parametrize(("modes", "length"), [(2, 40), (6, 300), (16, 320)])
def test_clean_data_raise_no_alarm(modes, length):
    inputs = speckle(20, length, modes)
    power = abs(inputs @ speckle(20, modes, modes)) ** 2 / modes
    noise = rng.normal(size=power.shape)
    with warnings.catch_warnings():
        warnings.simplefilter("error", ModelWarning)
        for readings in (power, power + 0.5 * noise, power * (1 + 0.1 * noise), rng.poisson(2 * power)):
            assert np.isfinite(estimate(inputs, readings, "maximum_likelihood")).all()


def test_few_photons_and_discrete_inputs_are_not_saturation():
    for _ in range(20):
        for photons in (0.1, 1, 5, 50):
            assert np.isinf(tops(rng.poisson(photons * rng.exponential(size=(400, 8))) + 0.0)).all()
        for modes in (2, 3, 6):
            for inputs in (rng.integers(0, 2, (300, modes)), 1j ** rng.integers(0, 4, (300, modes))):
                assert np.isinf(tops(abs(inputs @ speckle(modes, 4)) ** 2)).all()
    assert (tops(np.minimum(rng.poisson(8 * rng.exponential(size=(400, 8))), 15.0)) == 15).all()


def test_the_descent_agrees_with_scipy():
    readings = np.minimum(Y[0, :, :1] + 700, top := 5000.0)
    readings[::7] = np.nan
    start = H[0, :1] * (1 + 0.1 * speckle(6))

    def residuals(unknowns):
        left = readings[:, 0] - abs(X[0] @ unknowns[:-1].view(complex)) ** 2 - unknowns[-1]
        return np.nan_to_num(np.where(readings[:, 0] == top, np.maximum(left, 0), left))

    peer = least_squares(residuals, np.r_[start[0].view(float), 0])
    fit = DetectorReadings(Design(X[0]), readings, np.array([top]), has_background=True).descend(start, np.zeros(1))
    assert fit.costs[0] == pytest.approx(2 * peer.cost, rel=1e-3)
    assert fit.backgrounds[0] == pytest.approx(peer.x[-1], abs=0.5)


@pytest.mark.parametrize("shape", [(2, 333, 5), (1, 3, 2), (1, 20, 70)])
def test_the_residual_statistics_agree_with_numpy(shape):
    x, rows = speckle(*shape[:2], 3), speckle(shape[0], shape[2], 3)
    d, p = rng.integers(0, 6, shape).astype(float), abs(x @ rows.swapaxes(1, 2)) ** 2
    means = [values.mean(axis=1) for values in (d - p, (d - p) ** 2, p, p * p)]
    ties = (d == d.max(axis=1, keepdims=True)).sum(axis=1)
    np.testing.assert_allclose(residual_statistics(x, rows, d), [*means, d.max(axis=1), d.min(axis=1), ties])


def test_where_many_detectors_saturate_two_readings_at_a_top_are_enough():
    readings = np.random.default_rng(0).exponential(size=(200, 8))
    readings[:, 7] = 1.0  # A constant detector does not saturate, however many of its readings tie.
    readings[:2, 6] = readings[:, 6].max() + 0.1
    assert np.count_nonzero(readings[:, 6] == readings[:, 6].max()) == 2
    for saturating, expected in ((2, [0, 1]), (3, [0, 1, 2, 6])):
        limits = np.where(np.arange(8) < saturating, 1.5 + np.arange(8) / 10, np.inf)
        assert np.flatnonzero(np.isfinite(tops(np.minimum(readings, limits)))).tolist() == expected
    # Detectors that share one top say nothing about those that stay below it.
    readings[:, :3] = np.minimum(20 * readings[:, :3], 30)
    assert np.flatnonzero(np.isfinite(tops(readings))).tolist() == [0, 1, 2]
