"""`mdmsim.Tracker`: the simulator's own tracker, driven by a script that has its own link."""

import copy
import pickle

import numpy as np
import pytest
from scipy.linalg import block_diag, expm

import mdmsim
from mdmsim.kernels.linalg.planes import from_planes
from mdmsim.link.pipeline.tracking import loop
from tests.link.control.tracking import oracle
from tests.link.control.tracking.oracle import QUARTERS, crosstalk
from tests.link.control.tracking.tracked import KINDS, SIGMA, fibres, track

every_kind = pytest.mark.parametrize("name", KINDS)
MOTION = {"coherence_time_ms": 10, "interval_ms": 0.004}


def follow(name, channel, updates=300, *, symbol_unit=1.0, reading_units=1.0, scale=1.0, **options):
    """Track a Brownian fibre from plain NumPy, and return the end-to-end matrix that each update's symbols met."""
    rng = np.random.default_rng(0)
    compensator = scale * np.linalg.inv(channel)
    tracker = mdmsim.Tracker(compensator, compensation=name, **MOTION, **options)
    history = []
    for _ in range(updates):
        channel = oracle.drifted(rng, channel, MOTION["interval_ms"] / MOTION["coherence_time_ms"])
        history.append(KINDS[name].end_to_end(compensator, channel) / scale)
        sent = rng.choice(QUARTERS, (40, len(channel)))
        readings = abs(sent @ history[-1].T) ** 2 + rng.normal(0, SIGMA, sent.shape)
        compensator = tracker.update(symbol_unit * sent, reading_units * readings)
    return np.array(history)


@every_kind
@pytest.mark.parametrize(("smoothness_ms", "delay_ms", "pilots"), [(0, 0, False), (0.5, 0.003, True)])
def test_it_makes_the_very_corrections_of_the_simulator(name, smoothness_ms, delay_ms, pilots, monkeypatch):
    batches = []
    run_events = loop._run

    def recording(schedule, progress, arrays):
        after = run_events(schedule._replace(events=1), progress, arrays)
        if after.next_update > progress.next_update:
            batch, rows = arrays[0].batch, from_planes(arrays[0].tracker.rows)
            sent = (batch.symbols[:, 0] + 1j * batch.symbols[:, 1]).T
            asked = rows if KINDS[name].at_receiver else rows.T
            batches.append((sent[:100], batch.readings.T[:100].copy(), after.next_update > 0, asked))
        return after

    monkeypatch.setattr(loop, "_run", recording)
    channels = fibres(1)
    options = {"tau": smoothness_ms, "delay": delay_ms, "told": {"pilots": pilots}, "start_variance": 1e-3}
    track(KINDS[name], channels, span=0.05, steps=2, symbols=100, **options)

    tracker = mdmsim.Tracker(
        np.linalg.inv(channels[0]),
        coherence_time_ms=1,
        interval_ms=1.001e-3,  # The simulator's clock runs 0.1 % slow.
        smoothness_ms=smoothness_ms,
        delay_ms=delay_ms,
        compensation=name,
        crosstalk_db=-30,
    )
    for sent, readings, started, asked in batches:
        found = tracker.update(sent, readings) if started else tracker._take(sent, readings, correcting=False)
        np.testing.assert_allclose(found, asked, atol=1e-9)
    assert abs(found - np.linalg.inv(channels[0])).max() > 0.005


@every_kind
def test_it_holds_a_fibre_of_the_users_own_as_well_as_a_kalman_filter_can(name):
    drift, noise = 2 * 4e-4 / 6, SIGMA**2 / 80
    least = 5 * (drift / 2 + np.sqrt(drift**2 / 4 + drift * noise))
    assert crosstalk(follow(name, fibres(1)[0]))[50:].mean() == pytest.approx(1.05 * least, rel=0.1)


@every_kind
def test_the_units_of_the_symbols_the_readings_and_w_do_not_matter(name):
    plain = follow(name, fibres(1)[0], 50)
    np.testing.assert_allclose(follow(name, fibres(1)[0], 50, reading_units=3e-90, scale=7.0), plain, atol=1e-9)
    np.testing.assert_allclose(follow(name, fibres(1)[0], 50, symbol_unit=0.5**0.5), plain, atol=1e-9)
    odd_unit = follow(name, fibres(1)[0], 50, symbol_unit=1e4)
    assert crosstalk(odd_unit).mean() == pytest.approx(crosstalk(plain).mean(), rel=0.05)


@pytest.mark.parametrize("name", ["optical_precoder", "optical_equalizer"])
def test_detectors_may_differ_in_their_gains(name):
    unequal = follow(name, fibres(1)[0], reading_units=10 ** (np.linspace(-1, 1, 6) / 10))
    assert crosstalk(unequal).mean() == pytest.approx(crosstalk(follow(name, fibres(1)[0])).mean(), rel=0.05)


@every_kind
def test_it_follows_a_vibration_that_is_neither_of_its_models(name, rng):
    """The fibre swings by about a radian at 100 Hz, and each correction comes into use two updates late."""
    swing = rng.normal(size=(4, 4)) + 1j * rng.normal(size=(4, 4))
    swing = (swing - swing.conj().T) / 6
    start = fibres(1, 4)[0]
    in_use = [start.conj().T] * 3
    tracker = mdmsim.Tracker(
        in_use[0], coherence_time_ms=3, smoothness_ms=2, interval_ms=0.02, delay_ms=0.04, compensation=name
    )
    tracked, untracked = [], []
    for time_ms in 0.02 * np.arange(500):
        channel = expm(swing * np.sin(0.2 * np.pi * time_ms)) @ start
        tracked.append(KINDS[name].end_to_end(in_use[-3], channel))
        untracked.append(KINDS[name].end_to_end(in_use[0], channel))
        sent = rng.choice(QUARTERS, (40, 4))
        in_use.append(tracker.update(sent, abs(sent @ tracked[-1].T) ** 2 + rng.normal(0, 0.1, sent.shape)))
    assert crosstalk(np.array(tracked)).mean() < 1e-3 < 0.1 < crosstalk(np.array(untracked)).mean()


@every_kind
def test_one_mode_on_a_still_fibre_keeps_its_w(name):
    tracker = mdmsim.Tracker([[2j]], coherence_time_ms=np.inf, interval_ms=1, compensation=name)
    np.testing.assert_allclose(tracker.update([[1j], [-1]], [[0.9], [1.2]]), [[2j]])


def test_groups_are_corrected_on_their_own(rng):
    start = block_diag(fibres(1, 1)[0], fibres(1, 2)[0])
    sent = rng.choice(QUARTERS, (40, 3))
    found = mdmsim.Tracker(start, groups=[1, 2], **MOTION).update(sent, 1 + rng.normal(0, 0.1, sent.shape))
    np.testing.assert_array_equal(abs(found - start) > 1e-9, block_diag(0, np.ones((2, 2))) > 0)


def test_a_copy_goes_on_alone_and_a_refused_update_changes_nothing(rng):
    batches = [(rng.choice(QUARTERS, (size, 3)), rng.normal(1, 0.1, (size, 3))) for size in (40, 13, 1, 40)]
    tracker = mdmsim.Tracker(np.eye(3), smoothness_ms=5, delay_ms=0.01, **MOTION)
    first = tracker.update(*batches[0])
    kept = first.copy()
    twins = copy.deepcopy(tracker), pickle.loads(pickle.dumps(tracker))
    for sent, readings in batches[1:]:
        with pytest.raises(mdmsim.InputError):
            tracker.update(sent, readings * [1, 1, np.nan])
        found = tracker.update(sent.tolist(), np.asfortranarray(readings))
        for twin in twins:
            np.testing.assert_array_equal(twin.update(sent, readings), found)
    np.testing.assert_array_equal(first, kept)


@pytest.mark.parametrize(
    ("start", "options", "message"),
    [
        (np.ones((1, 2, 2)), {}, r"pass W\[0\]"),
        (np.ones((2, 3)), {}, r"square matrix .* \(2, 3\)"),
        (np.ones((2, 2)), {}, "singular"),
        ([[1, np.nan], [0, 1]], {}, "NaN"),
        ([[1, 0], [1]], {}, "rows differ"),
        ("W", {}, "array of numbers"),
        (np.eye(2), {"interval_ms": 0}, "interval_ms must be a number from"),
        (np.eye(2), {"coherence_time_ms": np.nan}, "coherence_time_ms"),
        (np.eye(2), {"smoothness_ms": "5"}, "smoothness_ms"),
        (np.eye(2), {"delay_ms": 1e9}, "delay_ms"),
        (np.eye(2), {"crosstalk_db": 25}, "crosstalk_db"),
        (np.eye(2), {"compensation": "none"}, "optical_precoder, optical_equalizer, digital_precoder, not 'none'"),
        (np.eye(2), {"groups": [1, 2]}, "The groups hold 3 modes, but W has 2"),
        (np.eye(2), {"groups": 2}, "list of the groups' sizes"),
    ],
)
def test_a_bad_argument_is_named(start, options, message):
    with pytest.raises(mdmsim.InputError, match=message):
        mdmsim.Tracker(start, **MOTION | options)


SENT, READINGS = np.array([[1, 1j], [-1j, 1], [1, -1]]), np.ones((3, 2))


@pytest.mark.parametrize(
    ("sent", "readings", "message"),
    [
        (SENT.T, READINGS.T, r"\(M, 2\).* \(2, 3\)"),
        (SENT[0], READINGS[0], r"\(M, 2\)"),
        (SENT[:0], READINGS[:0], "at least one symbol"),
        (SENT, READINGS[:2], "same shape"),
        (READINGS, SENT, "swap"),
        (SENT, None, "readings must be an array of numbers"),
        (SENT, READINGS * [1, np.inf], r"readings\[0, 1\] is inf"),
        (SENT * [[1], [np.nan], [1]], READINGS, r"sent\[1, 0\] is nan"),
        (SENT, READINGS * [1, 0], "Column 1 of readings holds only zeros"),
    ],
)
def test_a_bad_batch_is_named(sent, readings, message):
    with pytest.raises(mdmsim.InputError, match=message):
        mdmsim.Tracker(np.eye(2), **MOTION).update(sent, readings)


def test_symbols_without_phases_are_warned_of(rng):
    bits = rng.integers(2, size=(40, 2))
    with pytest.warns(mdmsim.ModelWarning, match="all real"):
        mdmsim.Tracker(np.eye(2), **MOTION).update(bits, bits + 0.1)
