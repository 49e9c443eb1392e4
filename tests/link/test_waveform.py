"""Pulses through a whole link."""

import tracemalloc

import pytest

import mdmsim
from mdmsim.config.loading import read_config
from mdmsim.link.pipeline import signal_rules, spectra
from mdmsim.link.receiver.pulsed import Pulsed
from mdmsim.sweep.batch import run_block
from mdmsim.sweep.plan import make_plan

FIBRE = {"kind": "fibre", "length_km": 1, "delays_ps_per_km": [0, 15, 30, 45]}
PULSES = {"symbol_rate_gbd": 25}
ECHO = {"kind": "fibre", "groups": [1, 1], "crosstalk_db": -25, "delays_ps_per_km": [0, 4000]}
KNOWN = {"compensation": "optical_precoder", "estimators": "perfect", "waveform": PULSES, "target_ber": 1e-3}
pytestmark = pytest.mark.filterwarnings("ignore:The channel has no memory", "ignore:The fibre's delays change nothing")


@pytest.mark.parametrize("threshold", ["mean", "optimal"])
@pytest.mark.parametrize("modulation", ["ook", "pam4"])
def test_pulses_cost_nothing_without_delays_and_delays_nothing_without_pulses(threshold, modulation):
    config = {"estimators": "perfect", "threshold": threshold, "modulation": modulation, "trials": 2, "snr_db": [8, 25]}
    for extra in ({"channel": FIBRE | {"length_km": 0}, "waveform": PULSES}, {"waveform": PULSES}, {"channel": FIBRE}):
        assert mdmsim.run(config | extra).penalty[0]["penalty_db"] == pytest.approx(0, abs=2e-3)


@pytest.mark.parametrize(
    "extra",
    [
        {"compensation": ["digital_precoder", "optical_equalizer", "none"], "channel": FIBRE | {"mdl_db": 2}},
        {
            "channel": FIBRE | {"groups": [2, 2], "crosstalk_db": -30, "length_km": 3},
            "processing": "per_group",
            "threshold": "optimal",
        },
        {"drift": {"coherence_time_ms": 200, "steps": 2}, "modulation": "pam4", "shot_noise": 1, "snr_db": 18},
    ],
)
def test_the_tallies_agree_on_a_fibre_with_memory_and_the_delays_cost(extra):
    config = {"snr_db": 9, "trials": 6, "channel": FIBRE, "waveform": PULSES} | extra
    rows = mdmsim.run(config | {"tally": [{"patterns": 8192}, {"kind": "counted", "symbols": 20_000}]}).ber
    short = mdmsim.run(config | {"channel": config["channel"] | {"length_km": 0}, "tally": {"patterns": 8192}}).ber
    for analytic, counted in zip(rows[::2], rows[1::2], strict=True):
        assert counted["errors"] == pytest.approx(
            analytic["ber"] * counted["bits"], rel=0.02, abs=4 * counted["errors"] ** 0.5
        )
    assert rows[0]["ber"] > 1.05 * short[0]["ber"]


def test_a_faint_distant_echo_does_not_drag_the_clock_off_the_pulse():
    (row,) = mdmsim.run(KNOWN | {"snr_db": 12, "channel": ECHO | {"length_km": 4}, "trials": 32}).ber
    assert row["ber"] == pytest.approx(3.2e-5, rel=0.25)


def test_leakage_costs_a_step_index_fibre_the_same_at_any_length():
    fibre = {"kind": "fibre", "groups": [1, 2, 2, 1], "delays_ps_per_km": [0, 3659, 3659, 5925, 5925, 1121]}
    channel = fibre | {"crosstalk_db": -25, "length_km": [1, 2]}
    config = {"snr_db": [9.5, 9.7], "channel": channel, "processing": "per_group", "trials": 16}
    rows = mdmsim.run(KNOWN | config | {"tally": {"patterns": 256}}).penalty
    # The figures are from a separate program. One fibre's penalty differs from the next by about 0.07 dB.
    for row, expected in zip(rows, [0.15, 0.16], strict=True):
        assert 0.08 < row["penalty_low"] < expected < row["penalty_high"] < 0.28


def points_of(config):
    return list(make_plan(read_config(config)).points.values())


@pytest.mark.parametrize("tally", ["analytic", {"kind": "counted", "symbols": 2000}])
def test_powers_behind_one_compensator_share_their_samples_and_keep_their_own_numbers(monkeypatch, tally):
    config = {"snr_db": [8, 9, 10], "channel": FIBRE, "waveform": PULSES | {"ffe_taps": 3}, "tally": tally}
    config |= {"drift": {"coherence_time_ms": 300, "steps": 2}}
    simulate, sent = Pulsed._simulate, []
    monkeypatch.setattr(Pulsed, "_simulate", lambda *arguments: sent.append(1) or simulate(*arguments))
    for training, compensators in [({"training_snr_db": 20}, 1), ({}, 3)]:
        points = points_of(config | training)
        sent.clear()
        together = run_block(points, 1, 2)
        assert len(sent) == compensators * 2 * 2 * 2  # Two trials of two slots each send training and data.
        assert together == [run_block([point], 1, 2)[0] for point in points]
    monkeypatch.setattr(spectra, "KEPT_BYTES", 40_000)
    assert run_block(points, 1, 2) == together


def test_links_that_differ_in_more_than_noise_share_nothing():
    config = {"snr_db": 9, "channel": FIBRE, "estimators": "perfect", "modulation": {"extinction_db": [8, 12]}}
    config |= {"waveform": PULSES | {"chirp": [0, 1], "bandwidth": [0.6, 1]}}
    points = points_of(config | {"compensation": ["optical_precoder", "optical_equalizer"]})
    together = run_block(points, 1, 1)
    assert together == [run_block([point], 1, 1)[0] for point in points]
    assert len({total.ber for total in together}) == len(points)


@pytest.mark.parametrize("chirp", [0, 1])
def test_the_memory_rule_holds_for_a_long_moving_fibre(monkeypatch, chirp):
    for module in (spectra, signal_rules):
        monkeypatch.setattr(module, "KEPT_BYTES", 2**20)
    config = KNOWN | {"snr_db": 12, "modulation": {"extinction_db": 10}, "waveform": PULSES | {"chirp": chirp}}
    fibre = FIBRE | {"length_km": 2000, "sections": 2}
    (point,) = points_of(config | {"channel": fibre, "drift": {"coherence_time_ms": 300, "steps": 2}})
    run_block(points_of(config | {"channel": FIBRE}), 0, 1)  # This loads the kernels.
    tracemalloc.start()
    run_block([point], 0, 2)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    allowed = 8 * signal_rules.waveform_memory(point.link) * point.scene.block_trials
    assert 0.3 * allowed < peak < allowed
