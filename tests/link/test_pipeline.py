"""Stages together: what they refuse, what they note, and what they share."""

import numpy as np
import pytest

import mdmsim

FIBRE = {"kind": "fibre", "length_km": 1, "delays_ps_per_km": [0, 15, 30, 45]}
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
        ({"waveform": PULSES, "refinement": "decision_directed"}, "refinement: .*no memory"),
        ({"waveform": PULSES, "tracking": {"symbols_per_ms": 1e3}}, "waveform: .*remove tracking"),
        ({"waveform": PULSES, "channel": FIBRE | {"length_km": 1e4}}, "waveform: .*the window holds"),
        ({"waveform": PULSES | {"rise_time": 2, "bandwidth": 0.2}}, "waveform: even one mode alone"),
        ({"waveform": {}}, "waveform.symbol_rate_gbd: is missing"),
        ({"tracking": {"symbols_per_ms": 1e3}, "compensation": "none"}, "tracking: .*cannot serve none"),
        ({"channel": FIBRE, "modes": 6}, "channel: .*one delay for each mode"),
        ({"threshold": "best"}, "threshold: unknown kind 'best'"),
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
