"""Errors that show what to write instead."""

import re

import pytest
import yaml

from mdmsim.config.hints import meant_key
from mdmsim.config.loading import read_config
from mdmsim.config.parts import PARTS
from mdmsim.config.values import KEYS
from mdmsim.errors import InputError
from mdmsim.link.receiver.photoreceiver import Photoreceiver
from mdmsim.parameters import keys_of


def refusal(config, *settings):
    with pytest.raises(InputError) as caught:
        read_config({"snr_db": 1} | config, settings)
    return str(caught.value)


def test_every_key_in_the_wrong_place_is_shown_its_own():
    for name, part in PARTS.items():
        for key in {key for model in part.built_in.values() for key in keys_of(model)} - set(KEYS):
            assert re.search(rf"(wrong place|If you mean).*`{name}: {{(kind: \w+, )?{key}: ", refusal({key: 1}))
    for key in set(KEYS) - set(keys_of(PARTS["channel"].find("haar"))):
        assert f"`{key}: 1` at the top level" in refusal({"channel": {key: 1}})


@pytest.mark.parametrize(
    ("text", "mend"),
    [
        ("channel: {length_km: 1}", "`channel: {kind: fibre, length_km: 1}`"),
        ("mesh: {coherence_time_ms: 1}", "`drift: {coherence_time_ms: 1}`"),
        ("precision: 0.1", "`trials: {precision: 0.1}`"),
        ("trials: {precision: 0.1, seed: 1}", "`seed: 1` at the top level"),
        ("training: {snr_db: 9}", "`training_snr_db: 9` at the top level"),
        ("training_length: 9", "`training: {length: 9}`"),
        ("channel.mdl_db: 3", "`channel: {mdl_db: 3}`"),
        ("MDL: 3", "did you mean 'mdl_db'? Write `channel: {mdl_db: 3}`"),
        ("channel: {fibre: {length_km: 1}}", "`channel: {kind: fibre, length_km: 1}`"),
        ("cases: [{mdl_db: 3}]", "`channel: {mdl_db: 3}`"),
        ("snr: 3", "did you mean 'snr_db'?"),
    ],
)
def test_misplaced_keys(text, mend):
    assert mend in refusal(yaml.safe_load(text))


@pytest.mark.parametrize(
    ("key", "typed", "form"),
    [
        *[
            ("snr_db", typed, "{start: 8, stop: 14, step: 0.5}")
            for typed in [
                *["8:0.5:14", "[8:0.5:14]", "8:14:0.5", "8 to 14 step 0.5"],
                *["np.linspace(8, 14, 13)", "arange(8, 14.1, 0.5)"],
            ]
        ],
        *[("modes", typed, "{start: 2, stop: 6, step: 1}") for typed in ["2:6", "2..6", "2-6", "range(2, 7)"]],
        *[("snr_db", typed, "[8, 10]") for typed in ["8, 10", "[8 10]", "(8, 10)", "8; 10", "8 dB, 10 dB"]],
        *[("target_ber", typed, "1e-3") for typed in ["10^-3", "10**(-3)", "-3"]],
        ("channel.crosstalk_db", "-30:5:-10", "{start: -30, stop: -10, step: 5}"),
        ("channel.groups", "2, 4", "[2, 4]"),
        ("snr_db", "10 dB", "10"),
        ("snr_db", "−3db", "-3"),
        ("outage", "5%", "0.05"),
        ("outage", "5", "0.05"),
        ("outage", "1/100", "0.01"),
        ("trials.precision", "2 %", "0.02"),
        ("target_ber", "3.8x10^-3", "3.8e-3"),
        ("trials", "10k", "10000"),
        ("trials", "10,000", "10000"),
        ("drift.coherence_time_ms", "50 µs", "0.05"),
        ("drift.coherence_time_ms", "2 s", "2000"),
        ("waveform.symbol_rate_gbd", "500 Mbaud", "0.5"),
        ("tracking.symbols_per_ms", "10k", "10000"),
        ("mesh.phase_error_rad", "1.8°", "0.0314159265359"),
    ],
)
def test_a_number_in_another_notation_is_shown_a_form_that_works(key, typed, form):
    message = refusal({}, f"{key}={typed}")
    assert message.endswith(f"rite {form}.") and len(message) < 200
    read_config({"snr_db": 1}, [f"{key}={form}"])


@pytest.mark.parametrize("setting", ["snr_db=10 dBm", "channel.mdl_db=5%", "waveform.symbol_rate_gbd=50 Gb/s"])
def test_a_number_in_a_foreign_unit_is_not_offered_bare(setting):
    assert "Write the number alone, in the unit of" in refusal({}, setting)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("length_m: 500", "`channel: {kind: fibre, length_km: 0.5}`"),
        ("channel: {length: 2}", "`channel: {kind: fibre, length_km: 2}`"),
        ("drift: {coherence_us: [50, 100]}", "`coherence_time_ms: [0.05, 0.1]`"),
        ("mesh: {phase_error_deg: 180}", "`phase_error_rad: 3.14159`"),
        ("baud_rate: 28", "`waveform: {symbol_rate_gbd: 28}`"),
        ("iterations: 7", "`estimators: {kind: admm, iterations: 7}`"),
        ("estimators: {iterations: 7}", "{kind: admm, iterations: 7}"),
        ("channel: {groups: 6}", "Write [6]."),
        ("trials: [300, 400]", "such as 300"),
        ("estimators: Gerchberg-Saxton", "write 'alternating_minimization'"),
        ("estimators: my_own", "--plugin FILE.py"),
    ],
)
def test_a_hint_uses_the_users_values(text, advice):
    assert advice in refusal(yaml.safe_load(text))


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("channel: {kind: fibre, length_km: 2, loss_db_per_km: 0.2}", "attenuation.*0.2 dB/km × 2 km = 0.4 dB"),
        ("loss_db_per_km: 0.2", "attenuation"),
        ("channel: {loss_db: 3}", "attenuation.*your 3 dB"),
        ("connector_loss_db: 1", "attenuation"),
        ("linewidth_mhz: 1", "linewidth"),
        ("lasers: {linewidth_khz: 1}", "linewidth"),
        ("receiver: apd", "Avalanche.*responsivity_a_per_w"),
        ("receiver: {gain: 10}", "Avalanche"),
        ("edfa: {gain_db: 20}", "amplifiers"),
        ("noise_figure_db: 5", "amplifiers"),
        ("fec: kp4", "Error correction.*target_ber"),
    ],
)
def test_what_is_not_modelled_is_said_with_what_to_do(text, advice):
    message = refusal(yaml.safe_load(text))
    assert re.search(advice, message) and "not modelled" in message and "did you mean" not in message


@pytest.mark.parametrize(
    "key", ["delay_ps", "power_mw", "bit_rate_gbps", "noise_db", "jitter_ps", "core_radius_um", "splitter_ratio"]
)
def test_no_hint_points_to_another_quantity(key):
    assert refusal({key: 1}).endswith("There is no such key. `mdmsim list` shows all the keys.")


def test_a_dropped_or_swapped_letter_is_recognised_in_every_key():
    for known in [KEYS, *(keys_of(model) for part in PARTS.values() for model in part.built_in.values())]:
        for key in (key for key in known if len(key.partition("_")[0]) > 3):
            for typed in (key[:2] + key[3:], key[0] + key[2] + key[1] + key[3:]):
                assert meant_key(typed, known) == key


def test_the_advice_on_avalanche_photodiodes_gives_their_noise():
    gain, excess, responsivity, density, power = 10, 5, 0.8, 18e-12, 1e-6
    current = gain * responsivity * power
    variance = (density**2 + 2 * 1.602e-19 * gain * excess * current) * 25e9
    stand_in = Photoreceiver(responsivity_a_per_w=responsivity / excess, noise_pa_per_rthz=18 / (gain * excess))
    noise = stand_in.noise(power_dbm=-30)
    assert noise.sigma**2 * (1 + noise.shot) == pytest.approx(variance / current**2, rel=1e-3)
