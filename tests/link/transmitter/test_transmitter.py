from itertools import product

import numpy as np
import pytest
from scipy.stats import norm

import mdmsim
from mdmsim.link.receiver.ber import Analytic, Counted
from mdmsim.link.receiver.noise import Noise
from mdmsim.link.receiver.receiver import Receiver
from mdmsim.link.transmitter.lasers import DetunedLasers, SeparateLasers, SharedLaser
from mdmsim.link.transmitter.modulation import Ook, Pam4
from mdmsim.link.transmitter.transmitter import Transmitter
from tests.oracles import gaussian


def every_intensity(transfer, modulation, lasers, phased, turns=4):
    """For all levels, and all phases that the transmitter may add."""
    phases = np.exp(2j * np.pi * np.arange(turns) / turns) if phased or lasers.kind == "separate" else [1]
    fields = np.array(list(product(np.outer(modulation.amplitudes, phases).ravel(), repeat=len(transfer))))
    return abs(fields) ** 2, abs(fields) ** 2 @ abs(transfer.T) ** 2 if lasers.kind == "detuned" else abs(
        fields @ transfer.T
    ) ** 2


@pytest.mark.parametrize("lasers", [SharedLaser(), SeparateLasers(), DetunedLasers()])
@pytest.mark.parametrize("modulation", [Ook(), Pam4(extinction_db=8)])
@pytest.mark.parametrize("phased", [False, True])
def test_the_mean_power_is_that_over_all_data(rng, lasers, modulation, phased):
    transfer = gaussian(rng, 3, 3)
    expected = every_intensity(transfer, modulation, lasers, phased)[1].mean(axis=0)
    np.testing.assert_allclose(Transmitter(modulation, lasers, phased).mean_powers(transfer), expected)


@pytest.mark.parametrize("lasers", [SeparateLasers(), DetunedLasers()])
def test_both_tallies_match_an_enumeration_of_levels_and_phases(rng, lasers):
    transfer, noise = np.eye(3) + 0.15 * gaussian(rng, 3, 3), Noise(10, 0.3)
    sent, received = every_intensity(transfer, Ook(), lasers, False, turns=12)
    margins = (received - received.mean(axis=0)) * np.sign(sent - 1) / (noise.sigma * np.sqrt(1 + 0.3 * received))
    arguments = lambda: rng, np.tile(transfer, (40, 1, 1, 1)), Transmitter(lasers=lasers), Receiver(noise)
    assert Analytic().measure(*arguments).rates.mean() == pytest.approx(norm.sf(margins).mean(), rel=0.02)
    assert Counted(symbols=20_000).measure(*arguments).rates.mean() == pytest.approx(norm.sf(margins).mean(), rel=0.04)


@pytest.mark.parametrize(
    ("error", "crosstalk_db", "shared", "detuned"), [(0.0346, -25, 0.24, 0.028), (0.1018, -15.7, 1.8, 0.27)]
)
def test_what_crosstalk_costs_with_each_kind_of_lasers(error, crosstalk_db, shared, detuned):
    config = {"snr_db": 10, "estimators": "perfect", "compensation": "optical_equalizer", "trials": 128}
    rows = mdmsim.run(config | {"mesh": {"phase_error_rad": error}, "lasers": ["shared", "separate", "detuned"]}).ber
    assert rows[0]["crosstalk_db"] == pytest.approx(crosstalk_db, abs=0.3)
    assert [row["ber_ideal"] for row in rows] == pytest.approx([norm.sf(10**0.5)] * 3)
    one, separate, apart = (10 - 20 * np.log10(norm.isf(row["ber"])) for row in rows)
    assert [one, apart] == pytest.approx([shared, detuned], rel=0.1)
    # One laser's beats have a steady part, which the mean threshold follows: a quarter of their variance.
    assert separate / one == pytest.approx(4 / 3, rel=0.1)


@pytest.mark.parametrize("lasers", ["separate", "detuned"])
@pytest.mark.parametrize(
    ("extra", "key"),
    [
        ({"estimators": "admm"}, "setup"),
        ({"compensation": "digital_precoder"}, "lasers"),
        ({"refinement": "decision_directed"}, "refinement"),
        ({"tracking": {"symbols_per_ms": 1e3}}, "tracking"),
    ],
)
def test_what_needs_one_laser_is_refused_without_it(lasers, extra, key):
    config = {"snr_db": 10, "estimators": "perfect", "compensation": "optical_precoder", "lasers": lasers}
    with pytest.raises(mdmsim.InputError, match=f"{key}: .*lasers: shared.*setup: probing"):
        mdmsim.run(config | extra)
