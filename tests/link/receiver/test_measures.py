"""`mdmsim.ber` and `mdmsim.crosstalk_db`, against theory and against a run."""

from itertools import product

import numpy as np
import pytest
from scipy.stats import norm

import mdmsim
from tests.oracles import gaussian


def test_without_crosstalk_the_ber_is_that_of_theory():
    perfect, sigma = np.diag(np.exp(1j * np.arange(4)))[None], 0.1
    assert mdmsim.ber(perfect, 10) == pytest.approx(norm.sf(10**0.5))
    assert mdmsim.ber(0.5 * perfect, 20) == pytest.approx(norm.sf(0.25 / sigma))
    assert mdmsim.ber(perfect, 20, modulation="pam4") == pytest.approx(0.75 * norm.sf(1 / 3 / sigma), rel=1e-6)
    assert mdmsim.ber(perfect, 20, modulation={"extinction_db": 10 * np.log10(3)}) == pytest.approx(norm.sf(5))
    assert mdmsim.ber(perfect, 20, shot_noise=4) == pytest.approx((norm.sf(10) + norm.sf(10 / 3)) / 2)
    assert mdmsim.ber(0 * perfect, 20) == pytest.approx(0.5)


@pytest.mark.parametrize("lasers", ["shared", "detuned"])
def test_with_crosstalk_the_ber_is_the_mean_over_all_data(rng, lasers):
    matrices = np.eye(3) + 0.15 * gaussian(rng, 2, 4, 3, 3)
    bits = np.array(list(product([0, 1], repeat=3))).T
    intensities = 2 * abs(matrices @ bits) ** 2 if lasers == "shared" else 2 * abs(matrices) ** 2 @ bits
    margins = (intensities - intensities.mean(axis=-1, keepdims=True)) * (2 * bits - 1)
    expected = norm.sf(margins * 10**0.5).mean(axis=(-2, -1))
    np.testing.assert_allclose(mdmsim.ber(matrices, 10, lasers=lasers), expected)
    assert mdmsim.ber(matrices[0, 0], 10, lasers=lasers) == pytest.approx(expected[0, 0])


@pytest.mark.parametrize("link", [{}, {"modulation": "pam4", "threshold": "optimal", "shot_noise": 0.5}])
def test_both_measures_give_the_numbers_of_a_run(link):
    config = {"modes": 4, "snr_db": 12, "trials": 5, "channel": {"mdl_db": 2}} | link
    (row,), trials = mdmsim.run(config).ber, mdmsim.simulate(config)
    np.testing.assert_allclose(mdmsim.ber(trials.end_to_end, 12, **link), trials.ber, rtol=1e-12)
    assert mdmsim.ber(trials.end_to_end, 12, **link).mean() == pytest.approx(row["ber"])
    assert mdmsim.crosstalk_db(trials.end_to_end) == pytest.approx(row["crosstalk_db"])


def test_a_sample_of_the_patterns_repeats_unless_a_generator_is_given(rng):
    matrices = np.eye(16) + 0.03 * gaussian(rng, 1, 16, 16)
    assert mdmsim.ber(matrices, 10) == mdmsim.ber(matrices, 10) != mdmsim.ber(matrices, 10, rng=rng)


def test_crosstalk_is_the_mean_share_of_the_power_off_the_diagonal():
    turns = np.array([[[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]] for angle in (0.1, 0.3)])
    expected = 10 * np.log10((np.sin(0.1) ** 2 + np.sin(0.3) ** 2) / 2)
    for scale in (1, 5j, 1e-200, 1e200):
        assert mdmsim.crosstalk_db(scale * turns) == pytest.approx(expected)
    assert mdmsim.crosstalk_db([[1, 0], [0, 1]]) == -np.inf
    assert mdmsim.crosstalk_db(np.zeros((2, 2))) == 0


@pytest.mark.parametrize("measure", [mdmsim.crosstalk_db, lambda matrices: mdmsim.ber(matrices, 10)])
@pytest.mark.parametrize(
    ("matrices", "complaint"),
    [
        (np.ones((2, 3, 4)), r"square matrices \(B, D, D\), but got the shape \(2, 3, 4\)"),
        (np.ones(3), "square matrices"),
        (np.ones((0, 2, 2)), "square matrices"),
        (np.full((1, 2, 2), np.nan), "hold NaN or infinity"),
        ("H.npy", "an array of numbers, but got 'H.npy'"),
        ([[1, 0], [0]], "an array of numbers"),
        (None, "an array of numbers"),
    ],
)
def test_bad_matrices_are_refused(measure, matrices, complaint):
    with pytest.raises(mdmsim.InputError, match=complaint):
        measure(matrices)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"snr_db": [8, 9]}, "once for each SNR"),
        ({"snr_db": "auto"}, "snr_db must be one number"),
        ({"snr_db": np.nan}, "snr_db must be one number"),
        ({"snr_db": 1e4}, "from -300 to 300"),
        ({"shot_noise": -1}, "shot_noise must be"),
        ({"shot_noise": None}, "shot_noise must be"),
        ({"threshold": "best"}, "'mean' or 'optimal'"),
        ({"modulation": "pam-4"}, "did you mean 'pam4'"),
        ({"modulation": {"extinction_db": -3}}, "modulation.extinction_db: "),
        ({"lasers": {"rin_db_per_hz": -140}}, "needs the bandwidth of a receiver"),
        ({"rng": 3}, "random.default_rng"),
    ],
)
def test_bad_arguments_are_refused(arguments, complaint):
    with pytest.raises(mdmsim.InputError, match=complaint):
        mdmsim.ber(np.eye(2), **{"snr_db": 10} | arguments)
