import tracemalloc
import warnings

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import least_squares

import mdmsim
from mdmsim.estimators.nonconvex.alternating import AlternatingMinimization
from mdmsim.estimators.nonconvex.gauss_newton import fit_from
from mdmsim.estimators.nonconvex.maximum_likelihood import MaximumLikelihood
from mdmsim.estimators.nonconvex.unitary_descent import UnitaryMatrices
from mdmsim.estimators.nonconvex.unitary_ml import UnitaryMl, misfit
from tests.oracles import link, row_error


def test_maximum_likelihood_is_scipys_least_squares(rng):
    channels, inputs, intensities = link(rng, 1, 4, 80, sigma=0.3)
    fit = least_squares(
        lambda h: abs(inputs[0] @ h.view(complex)) ** 2 - intensities[0, :, 1], channels[0, 1].view(float)
    )
    assert row_error(MaximumLikelihood().estimate(inputs, intensities)[0, 1], fit.x.view(complex)) < 1e-4


@pytest.mark.parametrize("combined", [False, True])
def test_unitary_ml_is_scipys_least_squares_over_unitary_matrices(rng, combined):
    (channel,), inputs, _ = link(rng, 1, 3, 40)
    detectors = np.vstack([np.eye(3), np.full((1, 3), 3**-0.5)])[: 3 + combined]
    intensities = abs(inputs @ (detectors @ channel).T) ** 2 + 0.3 * rng.normal(size=(1, 40, 3 + combined))

    def rows(numbers):
        square = numbers.reshape(3, 3)
        return detectors @ expm(square - square.T + 1j * (square + square.T)) @ channel

    fit = least_squares(lambda x: (abs(inputs @ rows(x).T) ** 2 - intensities).ravel(), np.zeros(9))
    found = UnitaryMl().estimate(inputs, intensities)[0]
    assert row_error(found, rows(fit.x)).max() < 1e-4
    np.testing.assert_allclose(found[:3] @ found[:3].conj().T, np.eye(3), atol=1e-12)


def test_restarts_rescue_failed_channels(rng):
    channels, inputs, intensities = link(rng, 256, 6, 16, sigma=0.25)
    # A fit that is worse than the minimum next to the true channel sits in a wrong one.
    truth = 1.001 * misfit(inputs, intensities, fit_from(UnitaryMatrices(), channels, inputs, intensities, 50))
    stuck = [
        np.sum(misfit(inputs, intensities, UnitaryMl(restarts=n).estimate(inputs, intensities)) > truth)
        for n in (0, 20)
    ]
    assert stuck[0] >= 5
    assert stuck[1] == 0


def test_unitary_ml_warns_of_loss_and_only_of_loss(rng):
    _, inputs, intensities = link(rng, 1, 4, 300, sigma=0.1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        mdmsim.estimate(inputs, intensities, "unitary_ml")
    with pytest.warns(mdmsim.ModelWarning, match="mode-dependent loss"):
        mdmsim.estimate(inputs, intensities * [1, 1, 1, 0.7], "unitary_ml")


def test_alternating_minimization_forms_nothing_of_size_d_to_the_fourth(rng):
    channels, inputs, intensities = link(rng, 1, 60, 720)
    AlternatingMinimization(iterations=1).estimate(inputs, intensities)  # compiling allocates too
    tracemalloc.start()
    found = AlternatingMinimization(iterations=200).estimate(inputs, intensities)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert row_error(found, channels).max() < 1e-4
    assert peak < 8 * 60**4 / 3
