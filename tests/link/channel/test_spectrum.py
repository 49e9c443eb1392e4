"""A measured H(f)."""

from pathlib import Path

import numpy as np
import pytest

import mdmsim
from mdmsim.config.loading import read_config
from mdmsim.config.measured import MeasuredFile
from mdmsim.config.place import Place
from mdmsim.config.points import entries_of
from mdmsim.link.channel.fibre import Fibre
from mdmsim.link.pipeline.scene import Scene
from mdmsim.store.revisions import revisions_of
from tests.oracles import gaussian

COUPLED = Fibre(length_km=1, delays_ps_per_km=(0, 15, 30, 50))
LEAKY = Fibre(length_km=1, delays_ps_per_km=(0, 400, 420), groups=(1, 2), crosstalk_db=-22, mdl_db=2)
LINK = {"estimators": "perfect", "snr_db": 11, "waveform": {"symbol_rate_gbd": 25}, "trials": 1}
LINK |= {"tally": {"patterns": 65536}, "compensation": "optical_equalizer"}


def sampled(fibre, count, step):
    """The first fibre that a run draws."""
    block = Scene(modes=fibre.own_modes).block(0, 1)
    return fibre.response(block.rng("channel"), 1, fibre.own_modes, (np.arange(count) - (count - 1) / 2) * step)[0]


@pytest.fixture
def measured(tmp_path):
    def channel(samples, step, **more):
        np.save(tmp_path / "H.npy", samples)
        return {"kind": "measured", "file": str(tmp_path / "H.npy"), "frequency_step_ghz": step} | more

    return channel


@pytest.mark.parametrize(
    ("fibre", "count", "step"), [(COUPLED, 201, 1), (COUPLED, 32, 3.2), (COUPLED, 17, 8), (LEAKY, 160, 1.25)]
)
def test_a_fibres_own_response_gives_its_ber_whatever_phase_the_entries_share(rng, measured, fibre, count, step):
    own, samples = mdmsim.simulate(LINK | {"channel": fibre}), sampled(fibre, count, step)
    assert own.ber > 1.3 * mdmsim.simulate(LINK | {"channel": fibre.model_copy(update={"length_km": 0})}).ber
    for phases in (np.zeros(count), 2.9 * np.arange(count), rng.uniform(0, 7, count)):
        found = mdmsim.simulate(LINK | {"channel": measured(1e-7 * samples * np.exp(1j * phases)[:, None, None], step)})
        assert found.ber == pytest.approx(own.ber, rel=0.04)
        np.testing.assert_allclose(found.waveforms, own.waveforms, atol=0.012)


def test_a_little_noise_in_the_measurement_changes_little(rng, measured):
    samples = sampled(COUPLED, 400, 0.5)
    found = mdmsim.simulate(LINK | {"channel": measured(samples + 0.01 * gaussian(rng, *samples.shape), 0.5)})
    assert found.ber == pytest.approx(mdmsim.simulate(LINK | {"channel": COUPLED}).ber, rel=0.1)


def test_chromatic_dispersion_is_pointed_out_and_can_be_put_back(measured):
    fibre = COUPLED.model_copy(update={"dispersion_ps_per_nm_km": -120})
    samples = sampled(fibre, 101, 2)
    with pytest.warns(mdmsim.ModelWarning, match="add dispersion_ps_per_nm: -120"):
        without = mdmsim.simulate(LINK | {"channel": measured(samples, 2)})
    found = mdmsim.simulate(LINK | {"channel": measured(samples, 2, dispersion_ps_per_nm=-120)})
    np.testing.assert_allclose(found.waveforms, mdmsim.simulate(LINK | {"channel": fibre}).waveforms, atol=0.005)
    assert found.ber > 1.5 * without.ber


def test_a_loss_that_varies_with_frequency_is_kept(measured):
    narrow = np.exp(-((np.linspace(-100, 100, 101) / 20) ** 2))[:, None, None] + 0j
    wide, cut = (mdmsim.simulate(LINK | {"channel": measured(own, 2)}).ber for own in (narrow**0, narrow))
    assert wide == pytest.approx(
        mdmsim.simulate(LINK | {"channel": Fibre(length_km=0, delays_ps_per_km=(0,))}).ber, 1e-3
    )
    assert cut > 3 * wide


def test_echoes_of_several_symbols_close_the_eye_and_without_a_step_that_is_said(rng, measured):
    ends = np.linalg.qr(gaussian(rng, 2, 4, 4))[0]
    delays = np.exp(-2e-3j * np.pi * np.outer(np.linspace(-50, 50, 32), [0, 60, 130, 200]))
    channel = measured(ends[0] * delays[:, None] @ ends[1], 100 / 31)
    assert mdmsim.simulate(LINK | {"channel": channel, "snr_db": 40}).ber > 0.05
    del channel["frequency_step_ghz"]
    with pytest.warns(mdmsim.ModelWarning, match="has no memory.*add channel.frequency_step_ghz"):
        mdmsim.simulate(LINK | {"channel": channel, "trials": 32, "tally": "analytic"})


@pytest.mark.parametrize(
    ("fibre", "count", "step", "complaint"),
    [
        (COUPLED, 41, 1, "reach ±20 GHz, but pulses at 25 GBd need ±39.6"),
        (COUPLED, 11, 20, "in steps of 12.5 GHz or less"),
        (COUPLED.model_copy(update={"length_km": 100}), 64, 3, "echoes fill all the 333.3 ps"),
        (COUPLED, 1, 1, "holds one matrix"),
    ],
)
def test_too_narrow_a_span_or_too_coarse_a_step_is_refused(measured, fibre, count, step, complaint):
    with pytest.raises(mdmsim.InputError, match=complaint):
        mdmsim.run(LINK | {"channel": measured(sampled(fibre, count, step), step)})


def loaded(channel, folder=None):
    settings = {key: value for key, value in channel.items() if key != "kind"}
    return MeasuredFile(**settings).read_files([folder or Path()], Place("my.yaml"), has_waveform=True)


def mismatch(channel, truth, frequencies):
    """How far the channel's H(0)⁻¹ H(f) is from the true one, but for a delay that all modes share."""
    found = channel.relative_response(None, 1, truth.shape[1], tuple(frequencies))[0]
    expected = np.linalg.pinv(truth[len(truth) // 2]) @ truth
    common = np.unwrap(np.angle(np.sum(expected.conj() * found, axis=(1, 2))))
    delay = np.polyval(np.polyfit(frequencies, common, 1), frequencies)
    return np.linalg.norm(found - expected * np.exp(1j * delay)[:, None, None]) / np.linalg.norm(expected)


def with_echo(frequencies, echo, delay_ps, fibre=COUPLED):
    matrices = fibre.response(np.random.default_rng(1), 1, fibre.own_modes, frequencies)[0]
    return matrices * (1 + echo * np.exp(-2e-3j * np.pi * delay_ps * frequencies))[:, None, None]


GRID = np.linspace(-50, 50, 201)
BAND = np.linspace(-25, 25, 137)  # Most of these lie between the measured frequencies.


@pytest.mark.parametrize(("echo", "delay_ps"), [(0.2, 200), (0.2j, 200), (-0.5, 130), (0.1 + 0.1j, 30), (0.02, 400)])
@pytest.mark.parametrize("fibre", [COUPLED, COUPLED.model_copy(update={"mdl_db": 3})])
def test_a_shared_echo_keeps_its_phase_whatever_the_instrument_adds(rng, measured, echo, delay_ps, fibre):
    samples, truth = with_echo(GRID, echo, delay_ps, fibre), with_echo(BAND, echo, delay_ps, fibre)
    delayed = samples * np.exp(2.9j * np.arange(len(GRID)))[:, None, None]
    assert mismatch(loaded(measured(delayed, 0.5)), truth, BAND) < 0.05 * abs(echo)

    drifting = delayed * np.exp(1j * np.cumsum(rng.normal(size=len(GRID))))[:, None, None]
    with pytest.warns(mdmsim.ModelWarning, match="assumed to be minimum-phase"):
        assert mismatch(loaded(measured(drifting, 0.5)), truth, BAND) < 0.05 * abs(echo)


def test_a_clean_phase_tells_an_early_echo_and_a_filter_from_a_late_echo(measured):
    assert mismatch(loaded(measured(with_echo(GRID, 0.2, -200), 0.5)), with_echo(BAND, 0.2, -200), BAND) < 0.01

    def filtered(frequencies):
        return with_echo(frequencies, 0, 0) * np.exp(-((frequencies / 35) ** 4))[:, None, None]

    assert mismatch(loaded(measured(filtered(GRID), 0.5)), filtered(BAND), BAND) < 0.01


@pytest.mark.parametrize(("echo", "penalty_db"), [(0.2, 3.44), (0.2j, 0.42)])
def test_the_penalty_of_a_shared_echo(measured, echo, penalty_db):
    frequencies = np.linspace(-40, 40, 161)
    samples = with_echo(frequencies, echo, 200, Fibre(length_km=0, delays_ps_per_km=(0, 0)))
    config = {"estimators": "perfect", "snr_db": "auto", "target_ber": 1e-3, "trials": 32}
    (row,) = mdmsim.run(config | {"waveform": LINK["waveform"], "channel": measured(samples, 0.5)}).penalty
    assert row["penalty_db"] == pytest.approx(penalty_db, abs=0.08)


@pytest.mark.parametrize(("echo", "waveform", "revised"), [(0.2, True, True), (0.2, False, False), (0, True, False)])
def test_only_pulses_that_meet_a_shared_echo_are_computed_again(rng, measured, echo, waveform, revised):
    samples = with_echo(GRID, echo, 30) + 0.005 * gaussian(rng, len(GRID), 4, 4)
    config = LINK | {"channel": measured(samples, 0.5), "waveform": LINK["waveform"] if waveform else "none"}
    (entry,) = entries_of(read_config(config))
    assert any("an echo that all modes share" in row.points for row in revisions_of(entry.point)) == revised


def test_the_common_phase_is_removed_where_a_mode_is_dark(rng, measured):
    dark = np.diag([1, 1, 1, 0])
    samples = with_echo(GRID, 0, 0) @ dark * np.exp(1j * rng.uniform(0, 7, len(GRID)))[:, None, None]
    assert mismatch(loaded(measured(samples, 0.5)), with_echo(BAND, 0, 0) @ dark, BAND) < 0.01


JONES = Fibre(length_km=1, delays_ps_per_km=(0, 30))
CARRIER_GHZ = 193_414.489
ENTRIES = "J11,J12,J21,J22"


@pytest.fixture
def table(tmp_path):
    def write(offsets, heading="frequency_GHz", column=None, **settings):
        """Save the Jones matrices at these offsets from the carrier, each with a phase of the instrument's."""
        phases = np.exp(1j * np.random.default_rng(2).uniform(0, 7, len(offsets)))[:, None]
        entries = with_echo(offsets, 0, 0, JONES).reshape(-1, 4) * phases
        column = CARRIER_GHZ + offsets if column is None else column
        name, _, unit = heading.partition("\n")
        lines = [f"{name},{ENTRIES}", f"{unit},V,V,V,V" if unit else ""]
        lines += [",".join(map(str, [cell, *row])) for cell, row in zip(column, entries, strict=True)]
        (tmp_path / "sweep.csv").write_text("\n".join(lines), encoding="utf-8")
        return {"kind": "measured", "file": str(tmp_path / "sweep.csv")} | settings

    return write


def in_nm(offsets):
    return 299_792_458 / (CARRIER_GHZ + offsets)


STEPS = np.arange(-60.0, 61, 1.25)
SHUFFLED = np.random.default_rng(0).permutation(STEPS)
DENSE_MIDDLE = np.r_[np.arange(-240, -8, 8), np.arange(-8, 8, 0.5), np.arange(8, 241, 8)]
EVEN_IN_NM = 299_792_458 / np.linspace(*in_nm(np.array([900.0, -900])), 301) - CARRIER_GHZ


@pytest.mark.parametrize(
    ("offsets", "heading", "column"),
    [
        (STEPS, "frequency_GHz", None),
        (STEPS[::-1], "Freq (Hz)", 1e9 * (CARRIER_GHZ + STEPS[::-1])),
        (SHUFFLED, "Frequency offset [MHz]", 1e3 * SHUFFLED),
        (STEPS, "f (THz)", np.round(1e-3 * (CARRIER_GHZ + STEPS), 4)),
        (STEPS, "frequency", 1e-3 * (CARRIER_GHZ + STEPS)),
        (STEPS, "Frequency\nGHz", STEPS),
        (STEPS[::-1], "Wavelength (µm)", 1e-3 * in_nm(STEPS[::-1])),
        (EVEN_IN_NM, "lambda", in_nm(EVEN_IN_NM)),
        (DENSE_MIDDLE, "frequency_GHz", None),
        (np.delete(STEPS, 40), "frequency_GHz", None),
    ],
)
def test_a_column_gives_the_step_the_order_and_the_spacing(table, offsets, heading, column):
    assert mismatch(loaded(table(offsets, heading, column)), with_echo(BAND, 0, 0, JONES), BAND) < 0.005


def test_an_analysers_export(tmp_path):
    entries = with_echo(STEPS[::-1], 0, 0, JONES).reshape(-1, 4)
    names = [f"JM Element {letter} {part}" for part in ("Amplitude", "Phase (rad)") for letter in "abcd"]
    header = "Device: spool\n\n" + "\t".join(["X Axis - Wavelength (nm)", "X Axis - Frequency (GHz)", *names])
    columns = np.c_[in_nm(STEPS[::-1]), CARRIER_GHZ + STEPS[::-1], abs(entries), np.angle(entries)]
    np.savetxt(tmp_path / "a.txt", columns, "%.6f", "\t", header=header, comments="")
    channel = loaded({"file": "a.txt"}, tmp_path)
    assert channel.frequency_step_ghz == 1.25
    np.testing.assert_allclose(channel.samples, with_echo(STEPS, 0, 0, JONES), atol=1e-5)


@pytest.mark.parametrize(
    ("offsets", "settings", "complaint"),
    [
        (STEPS, {"frequency_step_ghz": 8}, "You gave 8 GHz, but the column 'frequency_GHz' .* steps of 1.25 GHz"),
        (STEPS, {"wavelength_nm": 1310}, "You gave 1310 nm, but .* centred on 1550 nm"),
        (STEPS, {"heading": "frequency", "column": STEPS}, "does not show the step in GHz"),
        (np.r_[STEPS, STEPS], {}, "same value in rows 1 and 98"),
        (STEPS[abs(STEPS) > 15], {}, "not evenly spaced: its steps range from 1.25 to 32.5 GHz"),
        (STEPS, {"column": np.r_[STEPS[1:], np.nan]}, "no value in row 97"),
    ],
)
def test_a_column_that_contradicts_the_config_or_gives_no_axis_is_refused(table, offsets, settings, complaint):
    with pytest.raises(mdmsim.InputError, match=complaint):
        loaded(table(offsets, **settings))


def test_a_column_gives_the_wavelength_for_the_dispersion(table):
    channel = loaded(table(STEPS, column=299_792_458 / 1310 + STEPS, dispersion_ps_per_nm=5))
    assert channel.wavelength_nm == pytest.approx(1310)


def test_without_a_waveform_the_rows_are_separate_channels(table):
    with pytest.warns(mdmsim.ModelWarning, match="taken as separate channels"):
        (entry,) = entries_of(read_config({"snr_db": 10, "channel": table(STEPS)}))
    assert entry.point.scene.channel.stack_size == len(STEPS)
    (entry,) = entries_of(read_config(LINK | {"channel": table(STEPS)}))
    assert entry.point.scene.channel.frequency_step_ghz == 1.25
