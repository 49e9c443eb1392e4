"""Stages together: what they refuse, what they note, and what they share."""

from itertools import product

import numpy as np
import pytest

import mdmsim
from mdmsim.link.channel.fibre import Fibre
from mdmsim.link.control.retrieval import Perfect
from mdmsim.link.pipeline.draws import Draws
from mdmsim.link.pipeline.point import Point
from mdmsim.link.pipeline.run import run_link
from mdmsim.link.pipeline.scene import Scene
from mdmsim.link.receiver.ber import Analytic
from mdmsim.link.receiver.noise import Noise
from mdmsim.link.waveform import Waveform

FIBRE = {"kind": "fibre", "length_km": 1, "delays_ps_per_km": [0, 15, 30, 45]}
ON_A_CHIP = {"compensation": "optical_equalizer", "setup": "probing", "training_snr_db": 40}
PULSES = {"symbol_rate_gbd": 25}


def test_perfect_is_blind_to_the_phases_of_a_files_rows(tmp_path):
    penalties = []
    for sign in (1, -1):
        np.save(tmp_path / "H.npy", np.array([[1, 0.5], [0.5 * sign, sign]], complex))
        channel = {"kind": "measured", "file": tmp_path / "H.npy"}
        config = {
            "snr_db": "auto",
            "channel": channel,
            "estimators": ["perfect", "maximum_likelihood"],
            "target_ber": 1e-3,
        }
        perfect, estimated = mdmsim.run(config).penalty
        assert perfect["penalty_high"] - perfect["penalty_low"] > 0.1
        assert estimated["difference_high"] > 0
        penalties.append(perfect["penalty_db"])
    assert penalties[0] == pytest.approx(penalties[1], abs=1e-9)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ({"waveform": PULSES, "refinement": "decision_directed"}, "refinement: .*do not overlap"),
        ({"waveform": PULSES, "tracking": {"symbols_per_ms": 1e3}}, "tracking: .*pilots: true"),
        ({"waveform": PULSES, "channel": FIBRE | {"length_km": 1e6}}, "waveform: .*The limit for this link"),
        ({"waveform": PULSES | {"rise_time": 2, "bandwidth": 0.2}}, "waveform: Even one mode with no fibre"),
        ({"waveform": {}}, "waveform.symbol_rate_gbd: This key is missing"),
        ({"tracking": {"symbols_per_ms": 1e3}, "compensation": "none"}, "tracking: .*compensation is `?none"),
        ({"channel": FIBRE, "modes": 6}, "channel: .*one delay for each mode"),
        ({"threshold": "best"}, "threshold: The value must be 'mean' or 'optimal'"),
    ],
)
def test_what_cannot_go_together_is_refused(extra, message):
    with pytest.raises(mdmsim.InputError, match=message):
        mdmsim.run({"snr_db": 10} | extra)


@pytest.mark.parametrize("compensation", ["digital_precoder", "optical_precoder", "optical_equalizer"])
def test_tracking_holds_a_link_that_retraining_loses(tmp_path, no_plots, compensation):
    config = {"snr_db": 10, "modes": 4, "compensation": compensation, "trials": 3}
    config |= {
        "drift": {"coherence_time_ms": 10, "update_interval_ms": 20},
        "tracking": ["none", {"symbols_per_ms": 1e4}],
    }
    results = mdmsim.run(config, tmp_path)
    lost, held = results.ber
    assert (lost["symbols_per_ms"], held["symbols_per_ms"]) == (None, 1e4)
    assert lost["ber"] > 0.2
    assert held["ber_ideal"] < held["ber"] < 1.4 * held["ber_ideal"]
    assert held["operations_per_second"] > 10 * lost["operations_per_second"]
    assert mdmsim.run(tmp_path / "config.yaml") == results
    assert mdmsim.simulate(config | {"tracking": {"symbols_per_ms": 1e4}}).end_to_end.shape == (3, 8, 4, 4)


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        ({"channel": FIBRE}, "delays change nothing without pulses"),
        ({"waveform": PULSES}, "symbol_rate_gbd changes nothing"),
        ({"drift": {"update_interval_ms": 5}}, "update interval changes nothing"),
        (ON_A_CHIP | {"mesh": {"settling_us": 10}}, "settling_us changes nothing"),
        (ON_A_CHIP | {"training": "sparse"}, "sends no training"),
        (ON_A_CHIP | {"training": {"length": 20}}, "sends no training"),
        (ON_A_CHIP | {"mesh": {"settling_us": 1}, "drift": {"coherence_time_ms": 1e4}}, None),
        ({"channel": FIBRE, "waveform": PULSES, "drift": {"coherence_time_ms": 1e4, "steps": 1}}, None),
    ],
)
def test_a_setting_that_cannot_matter_is_named(extra, words, recwarn):
    (row,) = mdmsim.run({"snr_db": 10, "estimators": "perfect", "trials": 1} | extra).ber
    assert words in row["note"] if words else row["note"] is None
    assert [words in str(caught.message) for caught in recwarn] == [True] * bool(words)


def test_phased_data_are_launched_at_unit_power_by_a_digital_precoder():
    config = {"snr_db": 10, "estimators": "perfect", "channel": {"mdl_db": 6}, "modes": 3, "trials": 4}
    precoders = mdmsim.simulate(config | {"refinement": {"phased": True}}).compensators
    symbols = np.array(list(product([0] * 4 + [1, 1j, -1, -1j], repeat=3))) * 2**0.5
    np.testing.assert_allclose(np.mean(abs(precoders @ symbols.T) ** 2, axis=(1, 2)), 1)


def test_pulses_see_the_fibre_itself_and_not_its_product_in_another_order():
    channel = Fibre(length_km=3, delays_ps_per_km=(0, 20, 50), mdl_db=10)
    scene, seen = Scene(modes=3, channel=channel), []

    class Spy(Analytic):
        def measure(self, stream, transfers, *arguments):
            seen.append([transfers[trial, 0] for trial in (0, 1)])
            return super().measure(stream, transfers, *arguments)

    point = Point(scene, Noise(10), Perfect(), waveform=Waveform(**PULSES), tally=Spy(patterns=4))
    block = scene.block(0, 2)
    result = run_link(point, Draws(scene, block))
    responses = channel.response(block.rng("channel"), 2, 3, point.waveform.frequencies_ghz(channel.delay_span_ps))
    np.testing.assert_allclose(seen[0], responses @ result.state.compensators, atol=1e-12)
