from itertools import product

import numpy as np
import pytest
from scipy.linalg import expm

import mdmsim
from mdmsim.analysis.bounds import crosstalk_bounds
from mdmsim.kernels.linalg.unitary import haar
from mdmsim.link.compensation.architectures import OpticalEqualizer
from mdmsim.link.compensation.compensator import at_unit_launch_power
from mdmsim.link.receiver.noise import Noise
from mdmsim.link.transmitter.modulation import Ook, Pam4
from mdmsim.link.transmitter.transmitter import Transmitter
from tests.oracles import gaussian, link

ENDS = ["digital_precoder", "optical_precoder", "optical_equalizer"]


@pytest.mark.parametrize("modulation", [Ook(), Pam4(extinction_db=8)])
def test_a_digital_precoder_launches_unit_power(rng, modulation):
    (precoder,) = at_unit_launch_power(gaussian(rng, 1, 4, 4), Transmitter(modulation))
    data = np.array(list(product(modulation.amplitudes, repeat=4)))
    assert np.mean(abs(data @ precoder.T) ** 2) == pytest.approx(1)


def test_the_equalizer_finds_the_row_phases_from_its_extra_row(rng):
    channels = haar(rng, 5, 4)
    rows = np.concatenate([channels, channels.sum(axis=1, keepdims=True) / 2], axis=1)
    end_to_end = OpticalEqualizer().matrix(rows * np.exp(2j * np.pi * rng.random((5, 5, 1))), 0.1) @ channels
    np.testing.assert_allclose(abs(end_to_end), np.broadcast_to(np.eye(4), (5, 4, 4)), atol=1e-12)


@pytest.mark.filterwarnings("ignore:.*(above its Cramér-Rao bound|failed|A few trials dominate)")
@pytest.mark.parametrize("fault", ["nan", "inf", "zero", "huge", "singular"])
def test_a_failed_estimate_counts_as_a_bad_link(fault):
    @mdmsim.register("faulty")
    class Faulty(mdmsim.Estimator):
        def estimate(self, inputs, intensities):
            found = mdmsim.estimate(inputs, intensities)
            found[::4] = {"nan": np.nan, "inf": np.inf, "zero": 0, "huge": 1e300, "singular": 1}[fault]
            return found

    for row in mdmsim.run({"snr_db": 14, "estimators": ["faulty"], "compensation": ENDS, "trials": 16}).ber:
        assert row["trials"] == 16
        assert row["ber"] == pytest.approx(0.5 / 4, abs=0.03 if fault == "singular" else 1e-5)
        assert -10 < row["crosstalk_db"] < 0
        assert ("dead in 4 of 16 trials" in (row["note"] or "")) == (fault != "singular")


def test_bounds_tend_to_their_closed_forms(rng):
    channels, inputs, _ = link(rng, 2, 6, 20_000)
    bounds = crosstalk_bounds(channels, inputs, Noise(11.0), False, True)
    assert bounds == pytest.approx([5 * 10**-1.1 / 20_000, 5 * 10**-1.1 / 40_000], rel=0.02)
    assert crosstalk_bounds(channels, inputs[:, :4], Noise(11.0), False, True) == (None, None)


@pytest.mark.parametrize("equalizer", [False, True])
def test_the_unitary_bound_matches_a_numerical_fisher_matrix(rng, equalizer):
    (channel,), inputs, _ = link(rng, 1, 3, 25)
    detectors, sigma, shot = np.vstack([np.eye(3), np.full((1, 3), 3**-0.5)])[: 3 + equalizer], 0.1, 0.7
    generators = [square - square.T + 1j * (square + square.T) for square in np.eye(9).reshape(9, 3, 3)]

    def readings(generator):
        return (abs(inputs[0] @ (detectors @ expm(generator) @ channel).T) ** 2).ravel()

    slopes = np.array([readings(1e-6 * g) - readings(-1e-6 * g) for g in generators]) / 2e-6
    variances = sigma**2 * (1 + shot * readings(0 * channel))
    fisher = slopes / variances @ slopes.T + slopes * (sigma**2 * shot / variances) ** 2 / 2 @ slopes.T
    leaks = np.array([(channel.conj().T @ g @ channel if equalizer else g)[~np.eye(3, dtype=bool)] for g in generators])
    expected = np.trace(leaks.conj().T @ np.linalg.pinv(fisher, 1e-9) @ leaks).real / 3
    assert crosstalk_bounds(channel[None], inputs, Noise(20.0, shot), equalizer, True)[1] == pytest.approx(
        expected, rel=1e-5
    )
