import numpy as np
import pytest

import mdmsim
from tests.oracles import gaussian, row_error

X, D = np.ones((20, 2), complex), np.ones((20, 3))


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        ((X, D, "amm"), {}, "did you mean 'admm'"),
        ((X, D), {"iteration": 3}, "did you mean 'iterations'"),
        ((X, D), {"iterations": 0}, "iterations: The value must be at least 1"),
        ((X, D), {"iterations": True}, "true or false"),
        ((X, D.T), {}, r"\(20, 2\) and the intensities \(3, 20\)"),
        ((X[:0], D[:0]), {}, "at least 1"),
        ((np.stack([X] * 2), np.stack([D] * 3)), {}, "broadcast"),
        ((X, 1j * D), {}, "complex"),
        ((X, np.nan * D), {}, "intensities hold NaN"),
        ((X + np.inf, D), {}, "inputs hold NaN"),
        ((0 * X, D), {}, "all zero"),
        (("text", D), {}, "arrays of numbers"),
    ],
)
def test_bad_input_is_explained(arguments, keywords, message):
    with pytest.raises(mdmsim.InputError, match=message):
        mdmsim.estimate(*arguments, **keywords)


def test_shared_inputs_integer_counts_and_weak_detectors(rng):
    inputs, matrices = gaussian(rng, 200, 3), gaussian(rng, 4, 2, 3) * [[1e4], [30]]
    counts = np.round(abs(inputs @ matrices.swapaxes(1, 2)) ** 2).astype(np.uint32)
    found = mdmsim.estimate(inputs, counts, "ADMM", iterations=50)
    assert (row_error(found, matrices) / np.linalg.norm(matrices, axis=2)).max() < 5e-3
    assert mdmsim.estimate(inputs, counts[:0]).shape == (0, 2, 3)


def test_the_public_names_all_load():
    assert {getattr(mdmsim, name).__name__ for name in mdmsim.__all__} == set(mdmsim.__all__)


def test_default_iterations_on_a_large_link_draw_a_warning(rng, recwarn):
    data = gaussian(rng, 100, 24), rng.random((100, 1))
    mdmsim.estimate(*data, iterations=5)
    assert not recwarn
    with pytest.warns(mdmsim.ModelWarning, match="falls short at 24"):
        mdmsim.estimate(*data)
