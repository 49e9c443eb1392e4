"""What every estimator must do."""

import warnings

import numpy as np
import pytest

import mdmsim
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.protocol import IterativeSolver
from mdmsim.estimators.registry import ESTIMATORS
from tests.oracles import gaussian, link, row_error

pytestmark = pytest.mark.parametrize("kind", ESTIMATORS.built_in)


@pytest.mark.parametrize(("modes", "length"), [(1, 20), (2, 40), (6, 100), (9, 72)])
def test_noiseless_recovery(rng, kind, modes, length):
    channels, inputs, intensities = link(rng, 2, modes, length)
    # The trace term biases problem (4) by about 1 / λN.
    weight = {"lambda_": 1e4} if "lambda_" in ESTIMATORS.built_in[kind].model_fields else {}
    found = mdmsim.estimate(inputs, intensities, kind, iterations="converged", **weight)
    assert row_error(found, channels).max() < 1e-3


def test_units_do_not_matter(rng, kind):
    _, inputs, intensities = link(rng, 2, 3, 60, sigma=0.2)
    scaled = mdmsim.estimate(1e-7 * inputs, 4e6 * intensities, kind) * 1e-7 / 2e3
    assert row_error(scaled, mdmsim.estimate(inputs, intensities, kind)).max() < 1e-5


def test_a_batch_is_its_members_and_is_left_untouched(rng, kind):
    _, inputs, intensities = link(rng, 6, 3, 40, sigma=0.2)
    inputs.flags.writeable = intensities.flags.writeable = False
    together = mdmsim.estimate(inputs.reshape(2, 3, 40, 3), intensities.reshape(2, 3, 40, 3), kind)
    assert together.shape == (2, 3, 3, 3)
    assert row_error(together[1, 1], mdmsim.estimate(inputs[4], intensities[4], kind)).max() < 1e-7


@pytest.mark.parametrize("trouble", ["one symbol", "dark", "negative", "same symbol", "silent mode"])
def test_hopeless_data_give_finite_numbers(rng, kind, trouble):
    _, inputs, intensities = link(rng, 2, 3, 1 if trouble == "one symbol" else 30, sigma=0.1)
    intensities *= {"dark": 0, "negative": -1}.get(trouble, 1)
    inputs = inputs[:, [0] * 30] if trouble == "same symbol" else inputs * [1, 1, trouble != "silent mode"]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", "unitary_ml assumes|The inputs span only|No light is ever sent on input 2")
        assert np.isfinite(mdmsim.estimate(inputs, intensities, kind)).all()


def test_phase_only_inputs_and_any_number_of_detectors(rng, kind):
    matrix, inputs = gaussian(rng, 7, 5), np.exp(2j * np.pi * rng.random((150, 5)))
    intensities = abs(inputs @ matrix.T) ** 2
    if kind == "unitary_ml":
        with pytest.raises(mdmsim.InputError, match="needs a square matrix"):
            mdmsim.estimate(inputs, intensities, kind)
    else:
        assert np.median(row_error(mdmsim.estimate(inputs, intensities, kind, iterations="converged"), matrix)) < 0.01


def test_reading_along_the_way_changes_nothing(rng, kind):
    _, inputs, intensities = link(rng, 3, 4, 50, sigma=0.3)
    model = ESTIMATORS.built_in[kind]
    if issubclass(model, IterativeSolver):
        for stop, found in zip([1, 2, 7], model().path(KnownInputs(inputs), intensities, [1, 2, 7]), strict=True):
            assert np.array_equal(found, model(iterations=stop).estimate(inputs, intensities))
    else:
        assert np.array_equal(model().estimate(inputs, intensities), model().estimate(inputs, intensities))


def test_every_parameter_is_described(kind):
    assert all(field.description for field in ESTIMATORS.built_in[kind].model_fields.values())
