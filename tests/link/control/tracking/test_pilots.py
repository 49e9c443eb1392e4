"""Tracking on known pilots, between data that carry no phases."""

import numpy as np
import pytest

import mdmsim
from mdmsim.config.loading import read_config
from mdmsim.link.pipeline.draws import Draws
from mdmsim.link.pipeline.run import run_link
from mdmsim.link.receiver.noise import Noise
from mdmsim.link.transmitter.modulation import Pam4
from mdmsim.sweep.plan import make_plan
from tests.link.control.tracking.oracle import crosstalk
from tests.link.control.tracking.tracked import KINDS, PRECODER, fibres, track

PILOTS = {"pilots": True}
SLOW = {"coherence_time_ms": 100, "smoothness_ms": 50, "update_interval_ms": 50, "steps": 2}
TRACKED = {"drift": SLOW, "tracking": {"symbols_per_ms": 3000, "pilots": True}}
FIBRE = {"kind": "fibre", "groups": [1, 2], "delays_ps_per_km": [0, 20, 22], "length_km": 1, "crosstalk_db": -35}
RECEIVER = {"bandwidth_ghz": 18.75}


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_pilots_give_what_faultless_decisions_give(kind):
    on_data, on_pilots = (track(kind, fibres(2), span=0.1, noise=Noise(25), told=told)[0] for told in ({}, PILOTS))
    # Only the first decisions, whose thresholds are still poor, can differ.
    assert crosstalk(on_pilots).mean() == pytest.approx(crosstalk(on_data).mean(), rel=0.01)


def test_pilots_hold_a_link_whose_decisions_are_too_poor_to_steer_by():
    options = {"modulation": Pam4(), "noise": Noise(5), "span": 2}
    on_data, on_pilots = (track(PRECODER, fibres(2), told=told, **options) for told in ({}, PILOTS))
    drift, noise = 2 * 8e-5 / 6, Noise(5).sigma ** 2 / 16
    assert crosstalk(on_pilots[0]).mean() == pytest.approx(5 * np.sqrt(drift * noise), rel=0.1)
    assert crosstalk(on_data[0]).mean() > 2 * crosstalk(on_pilots[0]).mean()
    assert on_pilots[1].notes == []


@pytest.mark.parametrize("compensation", KINDS)
def test_the_data_stay_plain_and_meet_the_tracked_matrices(compensation):
    config = {"snr_db": 11, "modes": 3, "channel": {"mdl_db": 3}, "compensation": compensation, "trials": 4} | TRACKED
    found = mdmsim.simulate(config)
    plain = mdmsim.ber(found.end_to_end.reshape(-1, 3, 3), snr_db=11).reshape(4, -1).mean(axis=1)
    np.testing.assert_allclose(found.ber, plain, rtol=1e-6)
    if compensation == "digital_precoder":
        patterns = np.sqrt(2) * np.array(list(np.ndindex(2, 2, 2))).T
        np.testing.assert_allclose(np.mean(abs(found.compensators @ patterns) ** 2, axis=(2, 3)), 1)


@pytest.mark.filterwarnings("ignore::mdmsim.ModelWarning")  # Two trials are too few for a trustworthy mean.
@pytest.mark.parametrize(
    "more",
    [
        {"snr_db": 10},
        {"snr_db": 10, "tally": {"kind": "counted", "symbols": 20_000}, "processing": "per_group"},
        {"power_dbm": -13, "receiver": RECEIVER, "modulation": "pam4"},
        {
            "power_dbm": -14,
            "receiver": RECEIVER,
            "modulation": {"kind": "ook", "extinction_db": 6},
            "waveform": {"symbol_rate_gbd": 25, "chirp": 0.5},
            "lasers": {"kind": "shared", "rin_db_per_hz": -135},
        },
    ],
    ids=["plain", "counted_per_group", "pam4_in_dbm", "chirp_and_intensity_noise"],
)
def test_pulses_on_a_slow_tracked_fibre_do_as_well_as_on_a_still_one(more):
    config = {"channel": FIBRE, "waveform": {"symbol_rate_gbd": 25}, "compensation": "optical_equalizer"}
    config |= {"estimators": "perfect", "trials": 2} | more
    still, tracked, stale = (np.mean(mdmsim.simulate(config | case).ber) for case in ({}, TRACKED, {"drift": SLOW}))
    assert tracked == pytest.approx(still, rel=0.25)
    assert stale > 2 * tracked


def test_the_pilots_time_is_downtime():
    config = {"snr_db": 10, "channel": FIBRE, "waveform": {"symbol_rate_gbd": 25}} | TRACKED
    (point,) = make_plan(read_config(config)).points.values()
    state = run_link(point, Draws(point.scene, point.scene.block(0, 1))).state
    # A pilot outlasts the 22 ps between the modes by four symbols of 40 ps.
    assert state.downtime(point.link) == pytest.approx(3000 * 182e-9)
