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
from tests.oracles import gaussian

FILTERS = [{}, {"rise_time": 0.1, "bandwidth": 3}, {"rise_time": 0.7, "bandwidth": 1}, {"bandwidth": 0.5}]
PLAIN, OOK = Waveform(symbol_rate_gbd=25), Ook()  # a symbol of 40 ps


RNG = np.random.default_rng(0)  # one laser draws nothing from it


def signal_of(waveform, transfers, modulation=OOK, lasers=None):
    transmitter = Transmitter(modulation, lasers or SharedLaser(), pulse=waveform.pulse)
    return Receiver(Noise(10), filter=waveform.filter).signal(transmitter, transfers)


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


def mean_samples(signal):
    steady = abs(signal.transmitter.amplitudes.mean() * signal.taps.sum(axis=(0, 1))) ** 2
    return (steady + signal.transmitter.amplitudes.var() * np.sum(abs(signal.taps) ** 2, axis=(0, 1))) @ signal.weights


def needed_snr_db(signals, modulation=OOK, patterns=1024, seed=0):
    rng, (_, fractions, distances) = np.random.default_rng(seed), modulation.alphabet
    levels, samples, _ = map(np.array, zip(*(signal.typical(rng, patterns) for signal in signals), strict=True))
    thresholds = np.array([signal.powers for signal in signals])[:, None, :, None] * fractions

    def ber(snr_db):
        decided = -np.diff(ndtr((samples[..., None] - thresholds) * 10 ** (snr_db / 20)), prepend=1, append=0)
        return np.sum(decided * distances[levels]) / levels.size / modulation.bits

    return brentq(lambda snr_db: np.log(ber(snr_db) / 1e-3 + 1e-9), 5, 45, xtol=1e-7)


def in_time(waveform, paths, delays, amplitudes, modulation, fine=400):
    """Samples (D, N) and mean powers of repeating data (D, N) through echoes `paths` (K, D, D), on a fine grid."""

    def pulses(symbols):
        edge = waveform.rise_time / 2.5631 * fine
        return gaussian_filter1d(np.repeat(symbols, fine, axis=-1), edge, mode="wrap", truncate=6)

    mean = modulation.amplitudes.mean()
    launched = mean**2 + (1 - mean**2) * np.sum(pulses(np.eye(9)[4]) ** 2) / fine
    sent = pulses(amplitudes) / np.sqrt(launched)
    fields = sum(path @ np.roll(sent, round(delay * fine), axis=1) for path, delay in zip(paths, delays, strict=True))
    # Each detector takes the mean delay of the paths near its own strongest. The tests have none in between.
    main = delays[abs(paths.diagonal(0, 1, 2)).argmax(axis=0)]
    near = paths * (abs(delays[:, None] - main) < 2)[:, :, None]
    shares = np.einsum("klm,lm->kl", near, near.sum(axis=0).conj()).real
    arrivals = delays @ shares / shares.sum(axis=0)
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
@pytest.mark.parametrize("modulation", [OOK, Pam4(extinction_db=7)])
@pytest.mark.parametrize("delays", [[-0.9, -0.25, 0.1, 0.9], [-12.3, -0.25, 0.1, 12.3]])
def test_samples_equal_those_of_a_simulation_in_time(rng, filters, modulation, delays):
    waveform, delays = Waveform(symbol_rate_gbd=25, **filters), np.array(delays)
    paths, signal = echoes(waveform, rng, delays, modulation)
    window = signal.taps.shape[1]
    data = rng.integers(2**modulation.bits, size=(3, window))
    patterns = np.array([data[:, now - np.arange(window)] for now in range(window)])
    expected, _ = in_time(waveform, paths, delays, modulation.amplitudes[data], modulation)
    np.testing.assert_allclose(signal.filtered(RNG, patterns)[..., 0], expected.T, atol=5e-4)


def test_both_samplings_have_the_statistics_of_a_long_stream(rng):
    delays, data = np.array([-9.5, 0.25, 1.0, 9.5]), rng.integers(4, size=(3, 40_000))
    paths, signal = echoes(PLAIN, rng, delays, Pam4())
    stream, powers = in_time(PLAIN, paths, delays, Pam4().amplitudes[data], Pam4(), fine=20)
    np.testing.assert_allclose(signal.powers, powers, rtol=0.02)
    small = [signal.typical(rng, 4) for _ in range(150)]
    for levels, samples, _ in (signal.random(rng, 40_000), map(np.concatenate, zip(*small, strict=True))):
        for mode, level in np.ndindex(3, 4):
            got, expected = samples[levels[:, mode] == level, mode], stream[mode, data[mode] == level]
            np.testing.assert_allclose([got.mean(), got.std()], [expected.mean(), expected.std()], atol=0.03)


def test_the_reference_needs_what_a_simulation_in_time_needs():
    data = np.indices((2,) * 6).reshape(6, -1).T
    signs = 2 * data[:, 2] - 1
    samples = in_time(PLAIN, np.eye(64)[None], np.zeros(1), OOK.amplitudes[data], OOK)[0][:, 2]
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
def test_more_samples_and_a_longer_window_change_nothing(rng, filters):
    waveform, fibre = Waveform(symbol_rate_gbd=25, **filters), spread(0.15)
    (plain,) = precoded(waveform, fibre, 1)
    (finer,) = precoded(waveform.model_copy(update={"samples_per_symbol": 100}), fibre, 1)
    np.testing.assert_allclose(
        finer.random(np.random.default_rng(1), 99)[1], plain.random(np.random.default_rng(1), 99)[1], atol=3e-4
    )
    (response,) = fibre.response(np.random.default_rng(3), 1, 6, waveform.frequencies_ghz(900))
    longer = signal_of(waveform, response @ np.linalg.inv(response[0]))
    data, window = rng.integers(2, size=(99, 6, longer.taps.shape[1])), plain.taps.shape[1]
    periodic = np.tile(data[:, :, :window], 30)
    ahead = longer.taps.shape[1] // 2
    patterns = np.concatenate([periodic[:, :, : longer.taps.shape[1] - ahead], periodic[:, :, -ahead:]], axis=2)
    np.testing.assert_allclose(longer.filtered(RNG, patterns), plain.filtered(RNG, data[:, :, :window]), atol=1e-4)


@pytest.mark.parametrize("modulation", [OOK, Pam4()])
@pytest.mark.parametrize(("patterns", "bandwidth"), [(4, 0.75), (1000, 0.2), (65536, 0.75)])
def test_every_level_is_sent_equally_often_even_on_a_dead_link(rng, modulation, patterns, bandwidth):
    signal = flat(Waveform(symbol_rate_gbd=25, bandwidth=bandwidth), np.diag([0, 0, 0.5j]), modulation, 100)
    levels, samples, _ = signal.typical(rng, patterns)
    assert levels.dtype == np.uint8
    assert patterns <= len(levels) < patterns + 4096
    for sent in levels.T:
        np.testing.assert_array_equal(np.bincount(sent), len(levels) >> modulation.bits)
    assert not samples[:, :2].any()
    np.testing.assert_allclose(signal.powers, [0, 0, 0.25])
    np.testing.assert_allclose(samples.mean(axis=0), mean_samples(signal), atol=1e-4)


@pytest.mark.parametrize(
    ("settings", "span_ps", "complaint"),
    [
        ({}, 21_000, "525.0 symbols at 25 GBd, but the window holds 506.6 .* lower length_km"),
        ({"rise_time": 0.1, "samples_per_symbol": 8}, 0, "give 24 or more"),
        ({"rise_time": 2, "bandwidth": 0.2, "samples_per_symbol": 256}, 0, "lower samples_per_symbol"),
    ],
)
def test_what_the_window_cannot_hold_is_refused(settings, span_ps, complaint):
    with pytest.raises(ValueError, match=complaint):
        fibre = Fibre(length_km=span_ps, delays_ps_per_km=(0, 1))
        mdmsim.run({"snr_db": 9, "channel": fibre, "waveform": {"symbol_rate_gbd": 25} | settings})


def test_the_fastest_path_and_the_slowest_never_meet_in_the_window():
    def mean(symbols):
        paths = np.cos(np.pi * symbols * PLAIN.frequencies_ghz(40 * symbols) / 25)
        return mean_samples(signal_of(PLAIN, paths[:, None, None]))[0]

    np.testing.assert_allclose([mean(symbols) for symbols in range(6, 40, 2)], mean(100), atol=1e-5)


def test_the_longest_span_is_held():
    fibre = Fibre(length_km=20, delays_ps_per_km=(0, 1012.3), groups=(1, 1))
    assert mdmsim.simulate({"snr_db": 9, "trials": 1, "channel": fibre, "waveform": dict(PLAIN)}).ber < 1e-2
    assert needed_snr_db(precoded(PLAIN, fibre, 1)) == pytest.approx(needed_snr_db([flat(PLAIN, np.eye(1))]), abs=1e-4)


def test_the_clock_keeps_to_the_main_pulse_without_a_jump_as_an_echo_moves_away():
    frequencies, delays = PLAIN.frequencies_ghz(40 * 30) / 25, np.arange(0, 8, 0.004)
    spectra = [
        (0.9 + 0.1 * np.exp(-2j * np.pi * frequencies * delay)) * np.exp(0.2j * np.pi * frequencies * delay)
        for delay in delays
    ]
    late = np.array([arrival_times(own[:, None, None], PLAIN.pulse)[0] for own in spectra]) + 0.1 * delays
    np.testing.assert_allclose(late[delays < 2], 0.1 * delays[delays < 2], atol=1e-5)  # the mean delay
    np.testing.assert_allclose(late[delays > 7], 0, atol=1e-5)
    assert abs(np.diff(late)).max() < 0.004


@pytest.mark.parametrize("lasers", [SeparateLasers(), DetunedLasers()])
def test_pulses_of_other_lasers_add_as_powers_on_average(rng, lasers):
    paths = np.eye(3) + 0.3 * gaussian(rng, 2, 3, 3)
    spectra = np.tensordot(np.exp(-2j * np.pi * np.outer(PLAIN.frequencies_ghz(40) / 25, [-0.4, 0.5])), paths, 1)
    signal, shared = signal_of(PLAIN, spectra, lasers=lasers), signal_of(PLAIN, spectra)
    pattern = rng.integers(2, size=(3, signal.taps.shape[1]))
    alone = shared.filtered(RNG, pattern * np.eye(3, dtype=int)[:, :, None]).sum(axis=0)
    samples = signal.filtered(rng, np.tile(pattern, (20_000, 1, 1)))
    np.testing.assert_allclose(samples.mean(axis=0), alone, atol=4 * samples.std(axis=0).max() / 20_000**0.5 + 1e-9)
    assert (samples.std(axis=0).max() > 0.1) == lasers.beats
    np.testing.assert_allclose(signal.powers, sum(signal_of(PLAIN, spectra * own).powers for own in np.eye(3)))
