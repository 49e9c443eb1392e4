"""Chromatic dispersion and the equalizer that mends it."""

import numpy as np
import pytest

import mdmsim
from mdmsim.link.channel.chromatic import Chromatic
from mdmsim.link.channel.fibre import Fibre
from mdmsim.link.receiver.ber import Analytic, Counted
from mdmsim.link.receiver.clock import arrival_times
from mdmsim.link.receiver.feed_forward import least_square_taps
from mdmsim.link.receiver.noise import Noise
from mdmsim.link.receiver.receiver import Receiver
from mdmsim.link.transmitter.lasers import DetunedLasers, SeparateLasers, SharedLaser
from mdmsim.link.transmitter.modulation import Ook, Pam4
from mdmsim.link.transmitter.transmitter import Transmitter
from mdmsim.link.waveform import Waveform
from tests.link.in_time import equalized, received

DELAYS = np.array([-1.0, 0.0, 1.0])
# Echoes of equal strength on both sides leave the clock at 0. The leak of one path makes the two sides differ.
PATHS = np.array([[[0.04, 0], [0, -0.03]], [[1, 0.1j], [0.07, 0.9]], [[0.04, 0.06], [0.08j, -0.03]]])


def one_mode(ps_per_nm):
    return Fibre(length_km=2, delays_ps_per_km=(0,), dispersion_ps_per_nm_km=ps_per_nm / 2)


def link(ps_per_nm, modulation, lasers, noise, threshold="mean", **settings):
    waveform, fibre = Waveform(symbol_rate_gbd=50, **settings), one_mode(ps_per_nm)
    frequencies = waveform.frequencies_ghz(40 + waveform.span_ps(fibre))
    echoes = np.tensordot(np.exp(-2j * np.pi * np.outer(frequencies / 50, DELAYS)), PATHS, 1)
    spectra = echoes * fibre.response(np.random.default_rng(0), 1, 1, frequencies)[0]
    receiver = waveform.fitted_to(Receiver(noise, threshold), fibre)
    return spectra, Transmitter(modulation, lasers, pulse=waveform.pulse), receiver


@pytest.mark.parametrize(
    ("ps_per_nm", "modulation", "lasers", "noise", "settings"),
    [
        (55, Ook(), SharedLaser(), Noise(9), {"ffe_taps": 1}),
        (55, Ook(), SharedLaser(), Noise(14, shot=4), {"ffe_taps": 5}),
        (-30, Pam4(extinction_db=8), SharedLaser(), Noise(20, shot=1), {"ffe_taps": 7, "bandwidth": 0.4}),
        (40, Ook(), SeparateLasers(), Noise(9), {"ffe_taps": 3, "bandwidth": 0.5}),
        (40, Pam4(), DetunedLasers(), Noise(17), {"ffe_taps": 5}),
        (30, Pam4(extinction_db=10), SharedLaser(), Noise(22, intensity_noise=2e-3), {"ffe_taps": 5, "chirp": 0.8}),
        (50, Ook(extinction_db=13), DetunedLasers(), Noise(9), {"ffe_taps": 1, "chirp": -1.5}),
    ],
)
def test_taps_and_both_tallies_equal_those_of_a_simulation_in_time(rng, ps_per_nm, modulation, lasers, noise, settings):
    spectra, transmitter, receiver = link(ps_per_nm, modulation, lasers, noise, **settings)
    np.testing.assert_allclose(arrival_times(spectra, transmitter.pulse), 0, atol=0.02)
    bandwidth, chirp, count = settings.get("bandwidth", 0.75), settings.get("chirp", 0), settings["ffe_taps"]
    levels, waves, powers = received(
        rng, modulation.amplitudes, PATHS, DELAYS, ps_per_nm, lasers.kind, bandwidth, chirp=chirp
    )
    wrong, (_, fractions, distances) = 0, modulation.alphabet
    training = receiver.signal(transmitter, spectra[None, None], (0, 0)).typical(rng, 1024)
    for mode, taps in enumerate(least_square_taps(training, noise, count)):
        sent, samples = modulation.intensities[levels[:, mode]], waves[:, 0, mode]
        readings, weights = equalized(rng, sent, samples, noise.sigma, noise.shot, count, noise.intensity_noise)
        np.testing.assert_allclose(taps, weights, atol=0.02)
        wrong += distances[levels[:, mode], np.searchsorted(powers[mode] * fractions, readings)].sum()
    assert wrong > 500
    for tally in (Analytic(patterns=16384), Counted(symbols=30_000)):
        (ber,) = tally.measure(lambda: rng, spectra[None, None], transmitter, receiver).rates
        assert ber * levels.size * modulation.bits == pytest.approx(wrong, abs=5 * wrong**0.5)


@pytest.mark.parametrize("lasers", [SharedLaser(), SeparateLasers(), DetunedLasers()])
def test_the_taps_are_those_of_a_regression_even_under_strong_crosstalk(rng, lasers):
    spectra, transmitter, receiver = link(60, Pam4(), lasers, Noise(15, shot=2), ffe_taps=5)
    signal = receiver.signal(transmitter, spectra[None, None] @ np.array([[1, 0.7j], [-0.6, 1]]), (0, 0))
    levels, samples, _ = signal.random(rng, 2**16)
    for mode, taps in enumerate(least_square_taps(signal.typical(rng, 2**16), receiver.noise, 5)):
        _, weights = equalized(rng, levels[mode] * 1.0, samples[mode], receiver.noise.sigma, 2, 5)
        np.testing.assert_allclose(taps / taps[2], weights / weights[2], atol=0.02)


@pytest.mark.parametrize(
    ("ps_per_nm", "settings", "snr_db"),
    [
        (0, {"ffe_taps": 15}, 9.40),
        (34, {}, 10.33),
        (68, {}, 15.07),
        (68, {"ffe_taps": 5}, 12.96),
        (34, {"bandwidth": 0.35, "ffe_taps": 5}, 12.85),
    ],
)
def test_the_snr_that_one_mode_needs(ps_per_nm, settings, snr_db):
    """The figures are from a separate program."""
    config = {"channel": one_mode(ps_per_nm), "waveform": {"symbol_rate_gbd": 50} | settings, "estimators": "perfect"}
    low, high = (mdmsim.simulate(config | {"snr_db": snr_db + step, "trials": 16}).ber.mean() for step in (-0.05, 0.05))
    assert low > 1e-3 > high


@pytest.mark.parametrize(("modulation", "threshold"), [("ook", "optimal"), ("pam4", "mean")])
def test_the_reference_has_the_equalizer_too(modulation, threshold):
    waveform = {"symbol_rate_gbd": 50, "bandwidth": 0.45, "ffe_taps": [1, 5]}
    config = {"channel": one_mode(0), "waveform": waveform, "modulation": modulation, "threshold": threshold}
    config |= {"target_ber": 1e-3}
    results = mdmsim.run(config | {"snr_db": 11 if modulation == "ook" else 18, "estimators": "perfect", "trials": 8})
    plain, mended = results.ber
    assert mended["ber"] < 0.9 * plain["ber"]
    assert [row["ber_ideal"] for row in results.ber] == pytest.approx([plain["ber"], mended["ber"]], rel=0.01)


def test_optimal_thresholds_gain_behind_the_equalizer(rng):
    links = [link(40, Pam4(), SharedLaser(), Noise(22), threshold, ffe_taps=5) for threshold in ("mean", "optimal")]
    mean, best = (Analytic().measure(lambda: rng, own[0][None, None], *own[1:]).rates[0] for own in links)
    assert best < 0.9 * mean


def test_the_interval_of_one_dispersed_mode_covers_its_true_ber(rng):
    """Behind a narrow filter, PAM4 has too many neighbours for a period to hold every pattern of them."""
    waveform, fibre = Waveform(symbol_rate_gbd=50, bandwidth=0.3, ffe_taps=5), one_mode(60)
    transmitter, receiver = Transmitter(Pam4(), pulse=waveform.pulse), waveform.fitted_to(Receiver(Noise(30)), fibre)
    spectra = fibre.response(rng, 1, 1, waveform.frequencies_ghz(waveform.span_ps(fibre)))
    rates = Analytic().measure(lambda: rng, spectra[None].repeat(100, axis=0), transmitter, receiver).rates
    signal = receiver.signal(transmitter, spectra[None], (0, 0))
    decider = receiver.settled_on(signal.typical(rng, 2**16), Pam4())
    of_random_data = [decider.expected_ber(signal.random(rng, 2**16)) for _ in range(8)]
    assert rates.std() > 1e-4 * rates.mean()  # Each trial has a sequence of its own.
    error = np.hypot(rates.std() / 10, np.std(of_random_data) / 8**0.5)
    assert rates.mean() == pytest.approx(np.mean(of_random_data), abs=4 * error)
    assert error < 0.01 * rates.mean()


@pytest.mark.parametrize("ps_per_nm", [20, 68, -110, 170, 400])
def test_the_clock_locks_under_chromatic_dispersion_in_a_window_that_holds_it(ps_per_nm):
    waveform, fibre = Waveform(symbol_rate_gbd=50), one_mode(ps_per_nm)
    frequencies = waveform.frequencies_ghz(waveform.span_ps(fibre) + 2 * 0.7 * 20)
    factors = Chromatic(ps_per_nm, 1550).factors(frequencies)
    for delay in np.linspace(-0.7, 0.7, 9):
        spectra = factors * np.exp(-2j * np.pi * delay * frequencies / 50)[:, None, None]
        assert arrival_times(spectra, waveform.pulse) == pytest.approx(delay, abs=0.01)
    field = abs(np.fft.ifft(factors[:, 0, 0] * waveform.pulse.spectrum(len(factors))))
    assert field[len(field) // 2] < 1e-4 * field.max()


def test_a_dead_link_has_a_ber_of_one_half(rng):
    spectra, transmitter, receiver = link(30, Ook(), SharedLaser(), Noise(10), ffe_taps=5)
    assert Analytic().measure(lambda: rng, 0 * spectra[None, None], transmitter, receiver).rates == pytest.approx(0.5)


def test_what_cannot_act_is_said():
    with pytest.warns(mdmsim.ModelWarning, match="chromatic dispersion changes nothing without pulses"):
        mdmsim.simulate({"snr_db": 9, "trials": 1, "channel": one_mode(34)})
    for channel, taps, complaint in [(one_mode(0), 4, "Give 3 or 5"), (one_mode(1e6), 1, "dispersion spreads a pulse")]:
        with pytest.raises(ValueError, match=complaint):
            mdmsim.run({"snr_db": 9, "channel": channel, "waveform": {"symbol_rate_gbd": 50, "ffe_taps": taps}})
