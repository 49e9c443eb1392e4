import numpy as np
import pytest
from scipy.stats import norm

import mdmsim
from mdmsim.link.receiver.ber import Analytic, Counted
from mdmsim.link.receiver.noise import Noise
from mdmsim.link.receiver.receiver import Receiver
from mdmsim.link.receiver.reference import ReferenceLink, ideal_ber, ideal_snr_db
from mdmsim.link.transmitter.modulation import Ook, Pam4
from mdmsim.link.transmitter.transmitter import Transmitter
from tests.oracles import enumerated_ber, gaussian

LINKS = [
    (Ook(), [0, 2], 0, 5),
    (Ook(), [0, 2], 0, 10),
    (Ook(extinction_db=10 * np.log10(3)), [0.5, 1.5], 2.0, 9),
    (Pam4(), [0, 2 / 3, 4 / 3, 2], 0, 3),
    (Pam4(extinction_db=10 * np.log10(4)), [0.4, 0.8, 1.2, 1.6], 0.5, 5),
]


@pytest.mark.parametrize("compensation", ["digital_precoder", "optical_precoder", "optical_equalizer"])
@pytest.mark.parametrize("modes", [1, 6, 14])
def test_crosstalk_free_ber_is_q_of_root_snr(compensation, modes):
    config = {"snr_db": [0, 9.8, 15.56, 25], "modes": modes, "compensation": compensation, "estimators": ["perfect"]}
    results = mdmsim.run(config | {"trials": 4})
    for row in results.ber:
        expected = norm.sf(10 ** (row["snr_db"] / 20))
        assert [row["ber"], row["ber_ideal"], row["ber_high"]] == pytest.approx([expected] * 3, rel=1e-9, abs=0)
    assert [row["penalty_db"] for row in results.penalty] == pytest.approx([0, 0], abs=1e-8)


@pytest.mark.parametrize(("modulation", "levels", "shot", "modes"), LINKS)
def test_both_tallies_match_plain_enumeration(rng, modulation, levels, shot, modes):
    transfer, noise = np.eye(modes) + 0.08 * gaussian(rng, modes, modes), Noise(9.0, shot)
    expected = enumerated_ber(transfer, levels, noise.sigma, shot)
    arguments = lambda: rng, transfer[None, None], Transmitter(modulation), Receiver(noise)
    assert Analytic().measure(*arguments).rates == pytest.approx(expected, rel=1e-10)
    (rates,), bits, errors = Counted(symbols=300_001).measure(*arguments)
    assert (bits, rates[0]) == (300_001 * modes * modulation.bits, errors / bits)
    assert errors == pytest.approx(expected * bits, abs=4.5 * np.sqrt(expected * bits))


@pytest.mark.parametrize(("modulation", "modes"), [(Ook(), 11), (Pam4(), 6)])
def test_sampled_patterns_are_unbiased(rng, modulation, modes):
    transfer, noise = np.eye(modes) + 0.05 * gaussian(rng, modes, modes), Noise(12.0)
    rates = (
        Analytic(patterns=256)
        .measure(lambda: rng, np.tile(transfer, (400, 1, 1, 1)), Transmitter(modulation), Receiver(noise))
        .rates
    )
    expected = enumerated_ber(transfer, modulation.intensities, noise.sigma)
    assert rates.std() > 0
    assert rates.mean() == pytest.approx(expected, abs=4 * rates.std() / 20)


def alone(modulation, shot=0.0):
    return ReferenceLink(Transmitter(modulation), Receiver(Noise(0.0, shot)))


def test_the_reference_follows_the_textbook():
    sigma = 10 ** (-22 / 20)
    assert ideal_ber(alone(Pam4()), 22) == pytest.approx(0.75 * norm.sf(1 / 3 / sigma), rel=1e-6)
    assert ideal_ber(alone(Ook(), 4), 22) == pytest.approx(norm.sf(1 / (3 * sigma)) / 2, rel=1e-6)
    assert [ideal_snr_db(alone(Ook()), ber) for ber in (1e-3, 1e-4)] == pytest.approx([9.80, 11.41], abs=0.005)
    lost = ideal_snr_db(alone(Ook(extinction_db=10)), 1e-3) - ideal_snr_db(alone(Ook()), 1e-3)
    assert lost == pytest.approx(20 * np.log10(11 / 9))


@pytest.mark.parametrize(
    "extra",
    [
        {"compensation": ["digital_precoder", "optical_equalizer", "none"]},
        {
            "snr_db": 19,
            "modulation": {"kind": "pam4", "extinction_db": 12},
            "shot_noise": 0.5,
            "channel": {"mdl_db": 2},
        },
        {"drift": {"coherence_time_ms": 100, "steps": 3}},
    ],
)
def test_the_tallies_agree_within_their_intervals(extra):
    rows = mdmsim.run(
        {"snr_db": 9, "trials": 64, "tally": ["analytic", {"kind": "counted", "symbols": 9000}]} | extra
    ).ber
    for analytic, counted in zip(rows[::2], rows[1::2], strict=True):
        assert (analytic["bits"], counted["errors"] / counted["bits"]) == (None, pytest.approx(counted["ber"]))
        assert analytic["ber_low"] < counted["ber_high"]
        assert counted["ber_low"] < analytic["ber_high"]
        assert counted["errors"] == pytest.approx(analytic["ber"] * counted["bits"], abs=4 * counted["errors"] ** 0.5)
