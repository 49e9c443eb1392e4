"""What the tracking stage promises besides a low crosstalk: seeds, hardware and refusals."""

import numpy as np
import pytest
from scipy.linalg import block_diag

import mdmsim
from mdmsim.link.compensation.mesh import Mesh
from mdmsim.link.receiver.noise import Noise
from tests.link.control.tracking.oracle import crosstalk
from tests.link.control.tracking.tracked import KINDS, fibres, track

every_kind = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
OPTICAL = {"compensation": "optical_precoder"}
PULSES = {"waveform": {"symbol_rate_gbd": 25}}
INSIDE = block_diag(*(np.ones((n, n)) for n in (1, 2, 3))) > 0


def grouped(trials):
    return np.array([block_diag(*blocks) for blocks in zip(*(fibres(trials, n) for n in (1, 2, 3)), strict=True)])


@every_kind
def test_a_trial_depends_neither_on_its_batch_nor_on_how_the_work_is_cut(kind, monkeypatch):
    options = {
        "span": 0.1,
        "delay": 1e-3,
        "tau": 0.01 * kind.at_receiver,
        "mesh": Mesh(phase_error_rad=0.02 * kind.optical),
    }
    together = track(kind, fibres(3), **options)[0]
    monkeypatch.setattr("mdmsim.link.pipeline.tracking.run._STEPS_PER_CALL", 1e4)
    np.testing.assert_array_equal(track(kind, fibres(2), **options)[0], together[:2])


@every_kind
def test_groups_drift_and_are_compensated_on_their_own(kind):
    mesh = Mesh(phase_bits=10 if kind.optical else None)
    transfers, tracked = track(kind, grouped(4), groups=(1, 2, 3), processing="per_group", mesh=mesh)
    assert not tracked.channels[..., ~INSIDE].any()
    assert not tracked.compensators[..., ~INSIDE].any()
    # A group of n has n (n − 1) entries, each with the variance σ / √(n × rate).
    assert crosstalk(transfers).mean() == pytest.approx(1.15 * (2 / 2**0.5 + 6 / 3**0.5) * 1e-3 / 6, rel=0.1)
    assert tracked.operations_per_second < track(kind, grouped(1), span=0.01)[1].operations_per_second / 2


@every_kind
def test_one_mode_has_nothing_to_lose(kind):
    np.testing.assert_allclose(abs(track(kind, fibres(2, 1), span=0.1)[0]), 1)


@every_kind
def test_a_useless_estimate_is_a_dead_link(kind):
    estimates = fibres(4)
    estimates[0], estimates[1, 2, 3], estimates[2, 0, 0] = 0, np.nan, np.inf
    mesh = Mesh(phase_bits=8 if kind.optical else None)
    transfers, tracked = track(kind, fibres(4), span=0.05, estimates=estimates, mesh=mesh)
    assert not tracked.compensators[:3].any()
    assert crosstalk(transfers[3]).mean() < 0.005
    assert not track(kind, fibres(1), span=0.05, estimates=estimates[:1])[1].compensators.any()


@every_kind
@pytest.mark.parametrize(("rate", "snr_db", "delay"), [(30, 10, 0), (1e3, -100, 0), (1e3, 300, 2)])
@pytest.mark.parametrize("tau", [0, 1e-300, 0.2])
def test_a_lost_lock_is_a_bad_link_with_finite_numbers(kind, rate, snr_db, delay, tau):
    transfers, tracked = track(kind, fibres(2), rate, 10, noise=Noise(snr_db), delay=delay, tau=tau)
    assert tracked.lost > 0.8
    assert [note.code for note in tracked.notes] == ["lock_at_risk"]
    assert crosstalk(transfers)[:, 50:].mean() > 0.6
    np.testing.assert_allclose(np.linalg.norm(tracked.compensators, axis=(2, 3)), np.sqrt(6))
    if kind.optical:
        np.testing.assert_allclose(np.linalg.svd(tracked.compensators, compute_uv=False), 1)


@pytest.mark.parametrize(
    ("tracking", "changes", "reason"),
    [
        ({"symbols_per_ms": 0.1}, {}, "fewer than 4 updates of 8"),
        ({"symbols_per_ms": 100, "symbols": 4000}, {}, "lower symbols"),
        ({"symbols_per_ms": 1e4}, {"drift": {"update_interval_ms": 0}}, "Lengthen"),
        ({"symbols_per_ms": 1e4, "delay_ms": 100}, {}, "Shorten the delay"),
        ({"symbols_per_ms": 1e5, "symbols": 1, "delay_ms": 50}, {}, "too many to hold"),
        ({"symbols_per_ms": 1e4}, {"compensation": "none"}, "but compensation is `?none"),
        ({"symbols_per_ms": 1e4, "symbols": 8}, OPTICAL | {"mesh": {"settling_us": 10}}, "Raise symbols to 100,"),
        ({"symbols_per_ms": 1e4}, {"controller": {"gflops": 1}}, "every 0.8 µs, but the controller takes"),
        ({"symbols_per_ms": 1e4}, PULSES, "Add pilots: true"),
        ({"symbols_per_ms": 1e7, "pilots": True}, PULSES, r"no time for data.* 6.25e\+06"),
        ({"symbols_per_ms": 1e12}, {}, "hours"),
        ({"symbols_per_ms": 1}, {"drift": {"coherence_time_ms": 1e-300, "update_interval_ms": 1e12}}, "hours"),
        ({"symbols_per_ms": 1e5, "symbols": 8}, {"modes": 500}, "hours"),
    ],
)
def test_what_cannot_be_served_is_refused_with_a_reason(tracking, changes, reason):
    config = {"snr_db": 10, "drift": {"coherence_time_ms": 10, "update_interval_ms": 100}, "tracking": tracking}
    with pytest.raises(mdmsim.InputError, match=f"tracking: .*{reason}"):
        mdmsim.run(config | changes)
