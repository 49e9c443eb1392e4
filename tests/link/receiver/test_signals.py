"""The running waveform, against slow simulations in time and against theory."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import brentq
from scipy.signal import bessel, impulse
from scipy.special import ndtr

import mdmsim
from mdmsim.link.channel.fibre import Fibre
from mdmsim.link.receiver.clock import arrival_times
from mdmsim.link.receiver.noise import Noise
from mdmsim.link.receiver.receiver import Receiver
from mdmsim.link.transmitter.lasers import DetunedLasers, SeparateLasers, SharedLaser
from mdmsim.link.transmitter.modulation import Ook, Pam4
from mdmsim.link.transmitter.transmitter import Transmitter
from mdmsim.link.waveform import Waveform
from tests.link.in_time import Given, received
from tests.oracles import gaussian

FILTERS = [{}, {"rise_time": 0.1, "bandwidth": 3}, {"rise_time": 0.7, "bandwidth": 1}, {"bandwidth": 0.5}]
PLAIN, OOK = Waveform(symbol_rate_gbd=25), Ook()  # a symbol of 40 ps


def signal_of(waveform, transfers, modulation=OOK, lasers=None):
    transmitter = Transmitter(modulation, lasers or SharedLaser(), pulse=waveform.pulse)
    return Receiver(Noise(10), filter=waveform.filter).signal(transmitter, transfers[None, None], (0, 0))


def flat(waveform, matrix, modulation=OOK, span_ps=0.0):
    transfers = np.broadcast_to(matrix, (len(waveform.frequencies_ghz(span_ps)), *matrix.shape))
    return signal_of(waveform, transfers, modulation)


def precoded(waveform, fibre, trials, modulation=OOK):
    frequencies = waveform.frequencies_ghz(fibre.delay_span_ps)
    responses = fibre.response(np.random.default_rng(3), trials, fibre.own_modes, frequencies)
    return [signal_of(waveform, response @ np.linalg.inv(response[0]), modulation) for response in responses]


def spread(symbols, modes=6):
    """A fibre of 16 sections whose coupled delays have this rms at 25 GBd."""
    delays = np.arange(modes) / np.arange(modes).std()
    return Fibre(length_km=4 * 40 * symbols, delays_ps_per_km=tuple(delays))


def needed_snr_db(signals, modulation=OOK, patterns=1024, seed=0):
    rng, (_, fractions, distances) = np.random.default_rng(seed), modulation.alphabet
    levels, samples, powers = map(np.array, zip(*(signal.typical(rng, patterns) for signal in signals), strict=True))
    thresholds = powers[:, :, None, None] * fractions

    def ber(snr_db):
        decided = -np.diff(ndtr((samples[..., None] - thresholds) * 10 ** (snr_db / 20)), prepend=1, append=0)
        return np.sum(decided * distances[levels]) / levels.size / modulation.bits

    return brentq(lambda snr_db: np.log(ber(snr_db) / 1e-3 + 1e-9), 5, 45, xtol=1e-7)


def in_time(waveform, paths, delays, amplitudes, modulation, fine=200):
    """Samples (D, N) and mean powers of repeating data (D, N) through echoes `paths` (K, D, D), on a fine grid."""

    def pulses(symbols):
        edge = waveform.rise_time / 2.5631 * fine
        return gaussian_filter1d(np.repeat(symbols, fine, axis=-1), edge, mode="wrap", truncate=6)

    mean = modulation.amplitudes.mean()
    launched = mean**2 + (1 - mean**2) * np.sum(pulses(np.eye(9)[4]) ** 2) / fine
    sent = pulses(amplitudes) / np.sqrt(launched)
    fields = sum(path @ np.roll(sent, round(delay * fine), axis=1) for path, delay in zip(paths, delays, strict=True))
    # Each clock takes the centroid of its own pulse's squared intensity, without the distant echoes.
    offsets = (np.arange(41 * fine) + 0.5) / fine - 20.5
    one_pulse, arrivals = pulses(np.eye(41)[20]), []
    for gains in paths.diagonal(0, 1, 2).T:
        near = abs(delays - delays[abs(gains).argmax()]) < 2
        copies = [np.roll(one_pulse, round(delay * fine)) for delay in delays[near]]
        arrivals.append(np.average(offsets, weights=abs(gains[near] @ copies) ** 4))
    top, bottom = bessel(4, 2 * np.pi * waveform.bandwidth, analog=True, norm="mag")
    ages, response = impulse((top, bottom), T=np.arange(0, 3 / waveform.bandwidth, 1 / fine))
    times, symbols = (np.arange(sent.shape[1]) + 0.5) / fine, amplitudes.shape[1]
    instants = np.arange(symbols)[:, None] + 0.5 + bottom[-2] / bottom[-1] - ages
    return np.array(
        [
            np.interp(instants + arrival, times, abs(field) ** 2, period=symbols) @ response / fine
            for field, arrival in zip(fields, arrivals, strict=True)
        ]
    ), np.mean(abs(fields) ** 2, axis=1)


def echoes(waveform, rng, delays, modulation, modes=3):
    paths = 0.15 * gaussian(rng, len(delays), modes, modes)
    paths[rng.integers(len(delays), size=modes), range(modes), range(modes)] += 1
    span_ps = 2 * 40 * max(abs(delays))
    phases = np.exp(-2j * np.pi * np.outer(waveform.frequencies_ghz(span_ps) / 25, delays))
    return paths, signal_of(waveform, np.tensordot(phases, paths, 1), modulation)


@pytest.mark.parametrize("filters", [*FILTERS, {"rise_time": 2, "bandwidth": 0.2}, {"samples_per_symbol": 11}])
@pytest.mark.parametrize(
    ("modulation", "delays"), [(OOK, [-0.9, -0.25, 0.1, 0.9]), (Pam4(extinction_db=7), [-12.3, -0.25, 0.1, 12.3])]
)
def test_samples_equal_those_of_a_simulation_in_time(rng, filters, modulation, delays):
    waveform, delays = Waveform(symbol_rate_gbd=25, **filters), np.array(delays)
    paths, signal = echoes(waveform, rng, delays, modulation)
    levels, samples, _ = signal.random(rng, 1024)
    # This stretch crosses the end of the period, and at least one seam between the blocks of the transforms.
    stretch = np.arange(-60, 280 if delays[-1] > 2 else 100)
    expected, _ = in_time(waveform, paths, delays, modulation.amplitudes[levels[:, stretch]], modulation)
    np.testing.assert_allclose(samples[:, stretch[35:-35]], expected[:, 35:-35], atol=5e-4)


@pytest.mark.parametrize(
    ("chirp", "extinction_db", "sampling", "length_km"),
    [(0, 10, None, 2), (0.1, 10, None, 2), (0.5, 10, 100, 2), (0.5, 10, None, 10), (-1, 20, None, 2), (3, 6, None, 2)],
)
def test_chirped_samples_equal_those_of_a_simulation_in_time(rng, chirp, extinction_db, sampling, length_km):
    waveform = Waveform(symbol_rate_gbd=50, chirp=chirp, samples_per_symbol=sampling)
    modulation = Pam4(extinction_db=extinction_db)
    fibre = Fibre(length_km=length_km, delays_ps_per_km=(0,), dispersion_ps_per_nm_km=20)
    matrix = np.eye(2) + 0.2 * gaussian(rng, 2, 2)
    spectra = matrix * fibre.response(rng, 1, 1, waveform.frequencies_ghz(waveform.span_ps(fibre)))[0]
    levels, samples, powers = signal_of(waveform, spectra, modulation).random(rng, 1024)
    _, expected, means = received(
        Given(levels.T), modulation.amplitudes, matrix[None], [0], 20 * length_km, symbols=1024, chirp=chirp, fine=128
    )
    np.testing.assert_allclose(samples, expected[:, 0].T, atol=1e-3)
    np.testing.assert_allclose(powers, means, rtol=1e-4)


def test_both_kinds_of_sequence_have_the_statistics_of_a_long_stream(rng):
    delays, data = np.array([-9.5, 0.25, 1.0, 9.5]), rng.integers(4, size=(3, 20_000))
    paths, signal = echoes(PLAIN, rng, delays, Pam4())
    stream, powers = in_time(PLAIN, paths, delays, Pam4().amplitudes[data], Pam4(), fine=20)
    for levels, samples, means in (signal.random(rng, 30_000), signal.typical(rng, 30_000)):
        np.testing.assert_allclose(means, powers, rtol=0.03)
        for mode, level in np.ndindex(3, 4):
            got, expected = samples[mode, levels[mode] == level], stream[mode, data[mode] == level]
            np.testing.assert_allclose([got.mean(), got.std()], [expected.mean(), expected.std()], atol=0.03)


def test_the_reference_needs_what_a_simulation_in_time_needs():
    data = np.indices((2,) * 6).reshape(6, -1).T
    signs = 2 * data[:, 2] - 1
    samples = in_time(PLAIN, np.eye(64)[None], np.zeros(1), OOK.amplitudes[data], OOK)[0][:, 2]
    with pytest.warns(mdmsim.ModelWarning, match="has no memory, so symbol_rate_gbd changes nothing"):
        (row,) = mdmsim.run({"snr_db": 9.406, "modes": 1, "waveform": {"symbol_rate_gbd": 7}, "trials": 1}).ber
    assert row["ber_ideal"] == pytest.approx(1e-3, rel=1e-3)
    assert ndtr((1 - samples) * signs * 10 ** (9.406 / 20)).mean() == pytest.approx(row["ber_ideal"], rel=1e-3)


@pytest.mark.parametrize(("symbols", "expected"), [(0.05, 0.035), (0.1, 0.19), (0.15, 0.8)])
def test_penalties_of_a_coupled_fibre(symbols, expected):
    config = {"snr_db": [9.4, 9.8, 10.6], "compensation": "optical_precoder", "estimators": "perfect", "trials": 200}
    pulses = {"channel": spread(symbols), "waveform": {"symbol_rate_gbd": 25}, "tally": {"patterns": 128}}
    assert mdmsim.run(config | pulses).penalty[0]["penalty_db"] == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("filters", FILTERS)
@pytest.mark.parametrize("modulation", [OOK, Ook(extinction_db=3), Pam4()])
def test_without_crosstalk_or_spread_within_a_mode_nothing_is_lost(filters, modulation):
    waveform = Waveform(symbol_rate_gbd=25, **filters)
    reference = needed_snr_db([flat(waveform, np.eye(1), modulation)], modulation)
    apart = Fibre(length_km=3, delays_ps_per_km=(0, 31, 200), groups=(1, 1, 1))
    for seed, (fibre, patterns) in enumerate([(spread(0), 4), (spread(0, 30), 100), (apart, 5000)]):
        signals = precoded(waveform, fibre, 1, modulation)
        assert needed_snr_db(signals, modulation, patterns, seed) == pytest.approx(reference, abs=2e-4)


@pytest.mark.parametrize("filters", FILTERS)
def test_more_samples_and_a_longer_window_change_nothing(filters):
    waveform, fibre = Waveform(symbol_rate_gbd=25, **filters), spread(0.15, modes=3)
    (plain,) = precoded(waveform, fibre, 1)
    (finer,) = precoded(waveform.model_copy(update={"samples_per_symbol": 100}), fibre, 1)
    (response,) = fibre.response(np.random.default_rng(3), 1, 3, waveform.frequencies_ghz(9000))
    longer = signal_of(waveform, response @ np.linalg.inv(response[0]))
    samples = [signal.random(np.random.default_rng(0), 1024).intensities for signal in (plain, finer, longer)]
    np.testing.assert_allclose(samples[1], samples[0], atol=3e-4)
    np.testing.assert_allclose(samples[2], samples[0], atol=1e-4)


@pytest.mark.parametrize("modulation", [OOK, Pam4()])
@pytest.mark.parametrize(("patterns", "bandwidth"), [(4, 0.75), (1000, 0.2), (5000, 0.75)])
def test_every_level_is_sent_equally_often_even_on_a_dead_link(rng, modulation, patterns, bandwidth):
    signal = flat(Waveform(symbol_rate_gbd=25, bandwidth=bandwidth), np.diag([0, 0, 0.5j]), modulation, 100)
    levels, samples, powers = signal.typical(rng, patterns)
    assert patterns <= levels.shape[1] < patterns + 4096
    for sent in levels:
        np.testing.assert_array_equal(np.bincount(sent), len(sent) >> modulation.bits)
    assert not samples[:2].any()
    np.testing.assert_allclose(powers, [0, 0, 0.25], atol=1e-6)


@pytest.mark.parametrize(
    ("settings", "span_ps", "complaint"),
    [
        ({}, 6e6, "150,000 symbols at 25 GBd. The limit for this link is 131,072 symbols. Shorten the fibre"),
        ({"rise_time": 0.1, "samples_per_symbol": 8}, 0, "Give 24 or more"),
        ({"chirp": 2, "samples_per_symbol": 8}, 0, "with a chirp of 2. Give 17 or more"),
    ],
)
def test_what_the_time_grid_cannot_hold_is_refused(settings, span_ps, complaint):
    config = {"snr_db": 9, "modulation": {"extinction_db": 10}, "waveform": {"symbol_rate_gbd": 25} | settings}
    with pytest.raises(mdmsim.InputError, match=complaint):
        mdmsim.run(config | {"channel": Fibre(length_km=span_ps / 10, delays_ps_per_km=(0, 10))})


@pytest.mark.parametrize("apart", [6, 39, 1013, 1024, 20_000])
def test_an_echo_brings_the_symbol_that_was_sent_so_much_earlier(rng, apart):
    """The symbols are independent only if the period is longer than the echo's delay."""
    late = np.exp(-1j * np.pi * apart * PLAIN.frequencies_ghz(40 * apart) / 25)
    spectra = np.array([[1 / late, 0.5 * late], [0 * late, late]]).transpose(2, 0, 1)
    levels, samples, _ = signal_of(PLAIN, spectra, lasers=DetunedLasers()).typical(rng, 4)
    assert levels.shape[1] > apart + 3
    np.testing.assert_array_equal(samples[1] > 1, levels[1])
    echo = 0.25 * np.roll(samples[1], apart)
    np.testing.assert_array_equal(samples[0] - echo > 1, levels[0])
    np.testing.assert_allclose(np.sort(samples[0] - echo), np.sort(samples[1]), atol=2e-3 if apart % 2 else 1e-4)


def test_uncoupled_modes_20000_symbols_apart_give_the_reference():
    fibre = Fibre(length_km=20, delays_ps_per_km=(0, 40_012.3), groups=(1, 1), sections=1)
    config = {"snr_db": 9, "trials": 1, "channel": fibre, "waveform": dict(PLAIN), "estimators": "perfect"}
    (row,) = mdmsim.run(config).ber
    assert row["ber"] == pytest.approx(row["ber_ideal"], rel=1e-4)


def test_the_clock_keeps_to_the_main_pulse_without_a_jump_as_an_echo_moves_away():
    frequencies, delays = PLAIN.frequencies_ghz(40 * 30) / 25, np.arange(0, 6, 0.004)
    main = np.exp(0.2j * np.pi * np.outer(delays, frequencies))  # It comes a tenth of the delay early.
    spectra = main * (1 + 0.2 * np.exp(-2j * np.pi * np.outer(delays, frequencies)))
    late = np.array([arrival_times(one[:, None, None], PLAIN.pulse)[0] for one in spectra]) + 0.1 * delays
    np.testing.assert_allclose(late[delays < 0.1], delays[delays < 0.1] / 6, atol=1e-3)  # That is the mean delay.
    assert abs(late).max() < 0.08
    np.testing.assert_allclose(late[delays > 2], 0, atol=0.005)
    np.testing.assert_allclose(late[delays > 5], 0, atol=1e-5)
    assert abs(np.diff(late)).max() < 0.001


@pytest.mark.parametrize("lasers", [SeparateLasers(), DetunedLasers()])
def test_pulses_of_other_lasers_add_as_powers_on_average(rng, lasers):
    paths = np.eye(3) + 0.3 * gaussian(rng, 2, 3, 3)
    spectra = np.tensordot(np.exp(-2j * np.pi * np.outer(PLAIN.frequencies_ghz(40) / 25, [-0.4, 0.5])), paths, 1)
    # With equal generators, the lasers send the same data. Each detector's own mode keeps its clock running.
    signals = [signal_of(PLAIN, spectra * (1e-3 * np.eye(3) + only)) for only in np.eye(3)]
    alone = [signal.random(np.random.default_rng(0), 8192) for signal in signals]
    together = signal_of(PLAIN, spectra, lasers=lasers).random(np.random.default_rng(0), 8192)
    beats = together.intensities - sum(one.intensities for one in alone)
    np.testing.assert_allclose(beats.mean(axis=1), 0, atol=0.06)
    np.testing.assert_allclose(together.powers, sum(one.powers for one in alone), atol=0.06)
    assert (beats.std() > 0.1) == lasers.beats
