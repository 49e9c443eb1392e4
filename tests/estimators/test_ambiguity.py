"""Inputs that leave more than the rows' phases open."""

import numpy as np
import pytest

import mdmsim
from mdmsim.estimators.ambiguity import ambiguities, real_trials
from mdmsim.link.transmitter.training import Sparse
from tests.oracles import gaussian, row_error


def phases(rng, *shape):
    return np.exp(2j * np.pi * rng.random(shape))


def mirrors(rng, modes=6):
    return rng.integers(0, 2, (20 * modes, modes))


CASES = {
    "gaussian": (lambda rng: gaussian(rng, 60, 6), []),
    "phase only": (lambda rng: phases(rng, 60, 3), []),
    "one input": (lambda rng: mirrors(rng, 1), []),
    "three phases": (lambda rng: 1j ** rng.integers(0, 3, (60, 6)), []),
    "a weak input": (lambda rng: gaussian(rng, 60, 3) * [1, 1, 1e-7], []),
    "real at first": (lambda rng: np.vstack([mirrors(rng), gaussian(rng, 30, 6)]), []),
    "pairs in both quadratures": (lambda rng: Sparse().draw(rng, 1, 18, 6)[0], []),
    "mirrors": (mirrors, ["conjugate"]),
    "0 and π": (lambda rng: np.exp(3.1416j * mirrors(rng)), ["conjugate"]),
    "a fixed phase front": (lambda rng: (mirrors(rng) * phases(rng, 6)).astype(np.complex64), ["conjugate"]),
    "and a phase for each frame": (lambda rng: mirrors(rng) * phases(rng, 6) * phases(rng, 120, 1), ["conjugate"]),
    "pairs in phase": (lambda rng: Sparse().draw(rng, 1, 12, 6)[0], ["conjugate"]),
    "one at a time": (lambda rng: np.eye(4), ["4 groups"]),
    "two halves": (lambda rng: np.kron(np.eye(2), gaussian(rng, 30, 3)), ["2 groups"]),
    "never lit": (lambda rng: gaussian(rng, 60, 4) * [1, 1, 1, 1e-17], ["no light is ever sent on input 3 "]),
    "tied inputs": (lambda rng: gaussian(rng, 60, 4) @ gaussian(rng, 4, 6), ["only 4 of 6"]),
    "too few": (lambda rng: gaussian(rng, 3, 6), ["only 3 of 6"]),
    "two of fixed power": (lambda rng: phases(rng, 60, 2) * [1, 0.3], ["ratio of powers"]),
}


@pytest.mark.parametrize("case", CASES)
def test_each_ambiguity_is_named_and_no_other(rng, case):
    make, expected = CASES[case]
    for unit in (1, 1e100, 1e-100) * 5:
        found = ambiguities(unit * make(rng).astype(complex))
        assert len(found) == len(expected), found
        assert all(words in sentence for words, sentence in zip(expected, found, strict=True)), found


@pytest.mark.parametrize("kind", ["maximum_likelihood", "message_passing", "alternating_minimization"])
@pytest.mark.parametrize("modes", [6, 16])
@pytest.mark.parametrize("low", [0, -1])
def test_real_inputs_give_each_row_or_its_conjugate(rng, kind, modes, low):
    patterns, front, rows = np.where(mirrors(rng, modes), 1, low), phases(rng, modes), gaussian(rng, 24, modes)
    counts = rng.poisson(1000 * abs(patterns @ rows.T) ** 2)
    with pytest.warns(mdmsim.ModelWarning, match="complex conjugate; add inputs with a third phase, such as π/2.$"):
        found = mdmsim.estimate(patterns * front, counts / 1000, kind) * front
    errors = np.minimum(row_error(found, rows), row_error(found, rows.conj())) / np.linalg.norm(rows, axis=1)
    assert errors.max() < 0.1  # an overlap of 0.995


@pytest.mark.parametrize("kind", ["admm", "unitary_ml"])
@pytest.mark.filterwarnings("ignore:unitary_ml assumes")
def test_a_method_that_real_inputs_defeat_names_one_that_they_do_not(rng, kind):
    with pytest.warns(mdmsim.ModelWarning, match=f"{kind} finds neither of the two; use maximum_likelihood"):
        mdmsim.estimate(mirrors(rng, 3), rng.random((60, 3)), kind)


@pytest.mark.parametrize("kind", ["maximum_likelihood", "message_passing", "alternating_minimization"])
@pytest.mark.parametrize("iterations", [3, "converged"])
@pytest.mark.filterwarnings("ignore:the inputs are real")
def test_real_and_complex_trials_share_a_batch(rng, kind, iterations):
    inputs = np.array([gaussian(rng, 120, 6), mirrors(rng), gaussian(rng, 120, 6)])
    intensities = abs(inputs @ gaussian(rng, 6, 4)) ** 2 + 0.02 * rng.normal(size=(3, 120, 4))
    assert real_trials(inputs).tolist() == [False, True, False]
    together = mdmsim.estimate(inputs, intensities, kind, iterations=iterations)
    for found, *data in zip(together, inputs, intensities, strict=True):
        assert row_error(found, mdmsim.estimate(*data, kind, iterations=iterations)).max() < 1e-9
