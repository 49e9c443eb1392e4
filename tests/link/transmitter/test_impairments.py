"""Chirp and the lasers' intensity noise, through whole runs."""

import numpy as np
import pytest
from scipy.stats import norm

import mdmsim
from mdmsim.link.receiver.noise import Noise
from mdmsim.link.transmitter.modulation import Pam4
from mdmsim.link.transmitter.transmitter import Transmitter
from mdmsim.link.waveform import Waveform
from tests.link.in_time import received

RECEIVER = {"noise_pa_per_rthz": 18, "bandwidth_ghz": 25, "responsivity_a_per_w": 0.8}
PULSES = {"symbol_rate_gbd": 50, "bandwidth": 0.5, "ffe_taps": 5}
REACH = {"receiver": RECEIVER, "modulation": {"kind": "pam4", "extinction_db": 10}, "threshold": "optimal"}
REACH |= {"waveform": PULSES, "estimators": "perfect", "trials": 4}


@pytest.mark.parametrize(
    ("length_km", "chirp", "rin_db_per_hz", "sensitivity_dbm"),
    [
        (2, -0.5, None, -13.15),
        (2, 0, None, -12.44),
        (2, 0.5, None, -11.36),
        (2, 1, None, -8.85),
        (3, 0, None, -11.54),
        (3, 0, -145, -11.45),
        (3, 0, -140, -11.22),
        (3, 0, -135, -10.13),
    ],
)
def test_the_power_that_one_mode_needs(length_km, chirp, rin_db_per_hz, sensitivity_dbm):
    """The figures are from a separate program."""
    fibre = {"kind": "fibre", "length_km": length_km, "delays_ps_per_km": [0], "dispersion_ps_per_nm_km": 20}
    config = REACH | {"channel": fibre, "waveform": PULSES | {"chirp": chirp}}
    if rin_db_per_hz:
        config["lasers"] = {"rin_db_per_hz": rin_db_per_hz}
    low, high = (mdmsim.simulate(config | {"power_dbm": sensitivity_dbm + step}).ber.mean() for step in (-0.04, 0.04))
    assert low > 2.4e-4 > high


@pytest.mark.parametrize("lasers", ["shared", "separate", "detuned"])
def test_without_pulses_both_tallies_have_the_intensity_noise_of_theory(lasers):
    current, bandwidth = 0.8e-3 * 10**-1.8, 25e9
    levels = np.array([0, 2 * current])
    variances = (18e-12**2 + 2 * 1.602e-19 * levels + 10**-12 * levels**2) * bandwidth
    expected = norm.sf(current / variances**0.5).mean()
    config = {"power_dbm": -18, "receiver": RECEIVER, "lasers": {"kind": lasers, "rin_db_per_hz": -120}, "modes": 2}
    config |= {"compensation": "optical_precoder", "estimators": "perfect", "trials": 2, "target_ber": 0.01}
    analytic, counted = mdmsim.run(config | {"tally": ["analytic", "counted"]}).ber
    assert [analytic["ber"], analytic["ber_ideal"]] == pytest.approx([expected] * 2, rel=1e-4)
    assert counted["ber"] == pytest.approx(expected, rel=4 / counted["errors"] ** 0.5)


def test_the_training_has_the_intensity_noise_too():
    config = {"power_dbm": 10, "receiver": RECEIVER, "lasers": {"rin_db_per_hz": -140}, "trials": 8}
    trials = mdmsim.simulate(config)
    clean = abs(trials.inputs @ trials.channels.swapaxes(1, 2)) ** 2
    assert np.std((trials.intensities / clean)[clean > 0.5]) == pytest.approx((1e-14 * 25e9) ** 0.5, rel=0.03)


def test_the_information_in_a_reading_is_the_variance_of_its_score(rng):
    noise, step = Noise(10, shot=0.5, intensity_noise=0.2), 1e-5
    readings = noise.add(np.full(200_000, 1.5), rng.normal(size=200_000))
    below, above = (norm.logpdf(readings, at, noise.deviations(np.array(at))) for at in (1.5 - step, 1.5 + step))
    assert np.var((above - below) / (2 * step)) == pytest.approx(noise.information(np.array(1.5)), rel=0.02)


def test_a_digital_precoder_knows_the_mean_power_of_chirped_pulses(rng):
    modulation, matrix = Pam4(extinction_db=10), np.array([[1, 0.8], [0.5, -1]])
    transmitter = Transmitter(modulation, pulse=Waveform(symbol_rate_gbd=50, chirp=2).pulse)
    _, _, powers = received(rng, modulation.amplitudes, matrix[None], [0], 0, chirp=2)
    np.testing.assert_allclose(transmitter.mean_powers(matrix), powers, rtol=0.02)


@pytest.mark.parametrize(
    ("config", "complaint"),
    [
        ({"snr_db": 9, "lasers": {"rin_db_per_hz": -140}}, "lasers: rin_db_per_hz needs the bandwidth of a receiver"),
        ({"snr_db": 9, "waveform": PULSES | {"chirp": 1}}, "waveform: Chirp needs a finite extinction"),
        ({"power_dbm": -9, "receiver": {}, "lasers": {"rin_db_per_hz": 140}}, "lasers.rin_db_per_hz: .*-50"),
        ({"power_dbm": -9, "receiver": {}, "lasers": {"rin_db_per_hz": -100}}, "lasers: Even one .*Lower rin_db"),
    ],
)
def test_what_cannot_work_is_refused(config, complaint):
    with pytest.raises(mdmsim.InputError, match=complaint):
        mdmsim.run(config)
