"""A measured H(f)."""

import numpy as np
import pytest

import mdmsim
from mdmsim.link.channel.fibre import Fibre
from mdmsim.link.pipeline.scene import Scene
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
    assert mdmsim.simulate(LINK | {"channel": channel, "snr_db": 40}).ber > 0.2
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
