"""Waveforms, and the eye diagram that is drawn from them."""

import json

import numpy as np
import pytest

import mdmsim
from mdmsim.config.loading import read_config
from mdmsim.link.transmitter.modulation import Pam4
from mdmsim.sweep.batch import run_block
from mdmsim.sweep.plan import make_plan
from tests.link.in_time import FINE, Given, received

FIBRE = {"kind": "fibre", "length_km": 1, "delays_ps_per_km": [0, 1, 2], "dispersion_ps_per_nm_km": 40}
LINK = {"channel": FIBRE, "estimators": "perfect", "snr_db": 11, "trials": 3}
PULSES = {"symbol_rate_gbd": 50, "ffe_taps": 5}


@pytest.mark.parametrize("lasers", ["shared", "detuned"])
def test_waveforms_equal_those_of_a_simulation_in_time(lasers):
    config = {"channel": FIBRE | {"delays_ps_per_km": [0, 0, 0]}, "waveform": PULSES, "modulation": "pam4"}
    config |= {"lasers": lasers, "compensation": "optical_precoder", "mesh": {"phase_error_rad": 0.1}}
    trials = mdmsim.simulate(LINK | config | {"setup": "probing", "training_snr_db": 30})
    assert trials.waveforms.shape == trials.equalized_waveforms.shape == (3, 256, 8, 3)
    for matrices, waveforms in (trials.channels, trials.uncompensated_waveforms), (trials.end_to_end, trials.waveforms):
        _, expected, _ = received(
            Given(trials.levels[2]), Pam4().amplitudes, matrices[2:], [0], 40, lasers, symbols=256
        )
        np.testing.assert_allclose(waveforms[2], expected[:, :: FINE // 8], atol=0.01)


def test_the_samples_of_the_last_waveform_open_the_widest_eye():
    trials = mdmsim.simulate(LINK | {"waveform": PULSES | {"bandwidth": 0.4}, "snr_db": 30})
    waveforms = trials.uncompensated_waveforms, trials.waveforms, trials.equalized_waveforms
    bare, compensated, equalized = (
        own[:, :, 0][trials.levels == 1].min() - own[:, :, 0][trials.levels == 0].max() for own in waveforms
    )
    assert bare < 0 < compensated < 0.7 * equalized


def test_only_the_first_trials_of_a_link_with_pulses_have_waveforms():
    assert mdmsim.simulate({"snr_db": 9, "trials": 1}).waveforms is None
    trials = mdmsim.simulate(LINK | {"waveform": {"symbol_rate_gbd": 50}, "trials": 40})
    assert (len(trials.ber), len(trials.waveforms), trials.equalized_waveforms) == (40, 32, None)


def test_a_stored_run_draws_the_eye_of_its_first_trial(tmp_path):
    config = LINK | {"waveform": PULSES, "drift": {"coherence_time_ms": 500, "steps": 2}}
    mdmsim.run(config, out=tmp_path)
    assert (tmp_path / "eye.png").is_file()
    figure, trials = mdmsim.load(tmp_path).plot("eye"), mdmsim.simulate(config)
    detector = int(figure.get_suptitle().replace("\n", " ").split("detector ")[1][0])
    waveforms = trials.uncompensated_waveforms, trials.waveforms, trials.equalized_waveforms
    for axes, waveform in zip(figure.axes, waveforms, strict=True):
        drawn = np.concatenate([line.get_ydata()[line.get_xdata() == 0] for line in axes.lines[:-1]])
        np.testing.assert_allclose(drawn, waveform[0, :, 0, detector], atol=0.02)


def test_an_eye_takes_a_few_kilobytes_however_fine_the_grid():
    plan = make_plan(read_config(LINK | {"waveform": {"symbol_rate_gbd": 50, "samples_per_symbol": 100}}))
    (tally,) = run_block(list(plan.points.values()), 0, 1)
    assert len(json.dumps(tally.survey["eye"])) < 12_000
