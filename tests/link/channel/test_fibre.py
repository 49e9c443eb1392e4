import numpy as np
import pytest

import mdmsim
from mdmsim.link.channel.fibre import Fibre
from mdmsim.link.pipeline.scene import Scene

DELAYS = (-30.0, 5.0, 10.0, 40.0, 90.0, 100.0)


def coupled_delays_ps(fibre, rng, trials):
    """The eigenvalues (B, D) of the group-delay operator i H′ H⁻¹ / 2π."""
    below, centre, above = fibre.response(rng, trials, fibre.own_modes, np.array([-1e-5, 0, 1e-5])).swapaxes(0, 1)
    operator = 1j / (2 * np.pi) * (above - below) / 2e-5 @ np.linalg.inv(centre)
    return 1e3 * np.sort(np.linalg.eigvals(operator).real)


@pytest.mark.parametrize("delays", [DELAYS, (0.0, 70.0), tuple(np.linspace(0, 100, 30))])
def test_delays_in_one_group_grow_as_the_root_of_the_length(rng, delays):
    for length in (1, 4, 16, 64):
        fibre = Fibre(length_km=length, sections=length, delays_ps_per_km=delays)
        spread = np.sqrt(coupled_delays_ps(fibre, rng, 4000 // len(delays) ** 2 + 4).var(axis=1).mean())
        assert spread == pytest.approx(np.std(delays) * np.sqrt(length), rel=0.05)


def test_delays_between_uncoupled_groups_grow_in_proportion(rng):
    for length in (1, 4, 16):
        fibre = Fibre(length_km=length, sections=length, delays_ps_per_km=DELAYS, groups=(2, 4))
        delays = coupled_delays_ps(fibre, rng, 10)
        np.testing.assert_allclose(delays[:, 2:].mean(axis=1) - delays[:, :2].mean(axis=1), 72.5 * length, rtol=1e-6)


@pytest.mark.parametrize("sections", [1, 16])
@pytest.mark.parametrize("crosstalk_db", [-30, -5])
def test_the_whole_fibre_leaks_the_stated_power(rng, sections, crosstalk_db):
    fibre = Fibre(length_km=1, sections=sections, delays_ps_per_km=DELAYS, groups=(2, 4), crosstalk_db=crosstalk_db)
    channels = fibre.draw(rng, 1000, 6)
    np.testing.assert_allclose(np.linalg.svd(channels, compute_uv=False), 1)
    leaked = np.sum(abs(channels[:, :2, 2:]) ** 2) + np.sum(abs(channels[:, 2:, :2]) ** 2)
    assert 10 * np.log10(leaked / 6000) == pytest.approx(crosstalk_db, abs=0.15)


def test_leaked_light_arrives_all_through_the_span_and_never_outside_it(rng):
    fibre = Fibre(length_km=2, sections=4, delays_ps_per_km=(700, 900), groups=(1, 1), crosstalk_db=-30)
    assert fibre.delay_span_ps == 400
    response = fibre.response(rng, 2000, 2, np.fft.fftfreq(8, 0.1))  # steps of 100 ps, a section's share
    arrivals = np.mean(abs(np.fft.fftshift(np.fft.ifft(response[:, :, 0, 1]), axes=1)) ** 2, axis=0)
    np.testing.assert_allclose(arrivals, [0, 0, *[1e-3 / 5] * 5, 0], rtol=0.1, atol=1e-20)


@pytest.mark.parametrize("extra", [{}, {"groups": (2, 4)}, {"groups": (1, 5), "crosstalk_db": -15}])
def test_training_sees_the_same_lossy_fibre_as_the_data(extra):
    fibre = Fibre(length_km=3, delays_ps_per_km=DELAYS, mdl_db=4, **extra)
    response = fibre.response(np.random.default_rng(1), 5, 6, np.array([7.0, 0.0, -20.0]))
    np.testing.assert_allclose(response[:, 1], fibre.draw(np.random.default_rng(1), 5, 6), atol=1e-14)
    assert abs(response[:, 0] - response[:, 1]).max() > 0.1
    gains = np.linalg.svd(response, compute_uv=False) ** 2
    np.testing.assert_allclose(10 * np.log10(gains[..., 0] / gains[..., -1]), 4)
    np.testing.assert_allclose(gains.sum(axis=-1), 6)


@pytest.mark.parametrize(("length", "delays"), [(0, DELAYS), (5, (4.9e6,) * 3), (5, (12.0,))])
def test_a_common_delay_leaves_no_trace(rng, length, delays):
    fibre = Fibre(length_km=length, delays_ps_per_km=delays)
    response = fibre.response(rng, 2, len(delays), np.array([0.0, 13.0]))
    assert fibre.delay_span_ps == 0
    np.testing.assert_allclose(response[:, 1], response[:, 0], atol=1e-14)


@pytest.mark.parametrize(
    ("extra", "modes", "complaint"),
    [
        ({}, 4, "one delay for each mode"),
        ({"groups": (2, 2)}, 6, "groups hold 4 modes"),
        ({"crosstalk_db": -20}, 6, "groups"),
    ],
)
def test_the_delays_settle_the_modes(extra, modes, complaint):
    fibre = Fibre(length_km=1, delays_ps_per_km=DELAYS, **extra)
    assert fibre.own_modes == 6
    with pytest.raises(ValueError, match=complaint):
        fibre.check(modes)


def test_one_mode_has_the_phase_of_chromatic_dispersion(rng):
    """Its group delay changes by D_c L for each nanometre, and a higher frequency is a shorter wavelength."""
    fibre = mdmsim.Fibre(length_km=3, delays_ps_per_km=[7], dispersion_ps_per_nm_km=17, wavelength_nm=1310)
    below, above = fibre.response(rng, 1, 1, [19.999, 20.001]).ravel()
    delay_ps = -1e3 * np.angle(above / below) / (2 * np.pi * 0.002)
    assert delay_ps == pytest.approx(-17 * 3 * 1310**2 * 20e9 / 299_792_458e9)
    assert abs(above) == pytest.approx(1)


def test_one_section_has_the_modes_own_delays(rng):
    fibre = mdmsim.Fibre(length_km=2, sections=1, delays_ps_per_km=DELAYS)
    np.testing.assert_allclose(
        coupled_delays_ps(fibre, rng, 3), np.tile(2 * (np.array(DELAYS) - 35), (3, 1)), atol=1e-4
    )


def test_the_response_is_that_of_a_runs_fibres():
    fibre = mdmsim.Fibre(length_km=1, delays_ps_per_km=DELAYS, mdl_db=2, dispersion_ps_per_nm_km=17)
    frequencies, trials = np.linspace(-50, 50, 1001), 3
    rngs = [Scene(channel=fibre).block(0, trials).rng("channel") for _ in range(2)]
    response = fibre.response(rngs[0], trials, 6, frequencies)
    with pytest.warns(mdmsim.ModelWarning, match="change nothing without pulses"):
        channels = mdmsim.simulate({"snr_db": 9, "channel": fibre, "trials": trials}).channels
    np.testing.assert_allclose(response[:, 500], channels, atol=1e-12)
    relative = list(fibre.relative_response(rngs[1], trials, 6, frequencies))
    np.testing.assert_allclose(channels[:, None] @ relative, response, atol=1e-12)


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"frequencies_ghz": [0, np.nan]}, "frequencies_ghz must be finite"),
        ({"frequencies_ghz": "25 GHz"}, "frequencies_ghz must be finite"),
        ({"frequencies_ghz": [1j]}, "frequencies_ghz must be finite"),
        ({"frequencies_ghz": [[1], [1, 2]]}, "frequencies_ghz must be finite"),
        ({"modes": 4}, "You gave 6 delays, but modes is 4"),
        ({"trials": 0}, "trials must be a whole number"),
        ({"trials": 2.5}, "trials must be a whole number"),
        ({"rng": 0}, "random.default_rng"),
    ],
)
def test_a_bad_call_of_response_is_refused(rng, changes, complaint):
    arguments = {"rng": rng, "trials": 1, "modes": 6, "frequencies_ghz": [0]} | changes
    with pytest.raises(mdmsim.InputError, match=complaint):
        mdmsim.Fibre(length_km=1, delays_ps_per_km=DELAYS).response(**arguments)
