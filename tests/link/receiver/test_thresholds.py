"""Optimal thresholds and phased data, in both tallies and in the reference."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.stats import norm

import mdmsim
from mdmsim.link.receiver.ber import Analytic, Counted
from mdmsim.link.receiver.noise import Noise
from mdmsim.link.receiver.receiver import Receiver
from mdmsim.link.receiver.reference import ReferenceLink, ideal_snr_db
from mdmsim.link.transmitter.modulation import Ook, Pam4
from mdmsim.link.transmitter.transmitter import Transmitter
from tests.oracles import gaussian

GRAY = np.array([[0, 1, 2, 1], [1, 0, 1, 2], [2, 1, 0, 1], [1, 2, 1, 0]])


def searched_ber(transfer, modulation, noise, phases=(1,), optimal=True):
    """Every pattern, and each threshold by a fine scan of the BER itself."""
    count = len(modulation.amplitudes)
    symbols = list(product(range(count), phases))
    patterns = np.array(list(product(symbols, repeat=len(transfer))))
    levels = patterns[..., 0].real.astype(int)
    received, total = abs((modulation.amplitudes[levels] * patterns[..., 1]) @ transfer.T) ** 2, 0.0
    for sent, own in zip(levels.T, received.T, strict=True):
        deviation, edges = noise.sigma * np.sqrt(1 + noise.shot * own), own.mean() * modulation.alphabet[1]

        def ber(value, edge, sent=sent, own=own, deviation=deviation, edges=edges):
            bounds = np.array([-np.inf, *edges[:edge], value, *edges[edge + 1 :], np.inf])[:, None]
            below, above = norm.cdf(bounds, own, deviation), norm.sf(bounds, own, deviation)
            chances = np.where(np.arange(count)[:, None] > sent, above[:-1] - above[1:], below[1:] - below[:-1])
            return np.mean(np.sum(chances * GRAY[:count, sent], axis=0))

        for edge in range(len(edges) * optimal):
            grid = np.linspace(own.min() - 1, own.max() + 1, 120)
            best = np.argmin([ber(value, edge) for value in grid]).clip(1, 118)
            edges[edge] = minimize_scalar(
                ber, bounds=grid[[best - 1, best + 1]], args=(edge,), options={"xatol": 1e-9}
            ).x
        total += ber(edges[0], 0)
    return total / len(transfer) / modulation.bits


@pytest.mark.parametrize(
    ("modulation", "noise", "coupling"),
    [
        (Ook(), Noise(12), 0.1),
        (Ook(extinction_db=6), Noise(22, 3), 0.05),
        (Ook(), Noise(-3, 1), 0.1),
        (Ook(), Noise(20), 0.5),  # closed eyes
        (Pam4(), Noise(24, 1), 0.03),
        (Pam4(extinction_db=10), Noise(14), 0.04),
    ],
)
def test_optimal_thresholds_are_those_of_a_plain_search(rng, modulation, noise, coupling):
    transfer = np.eye(3) + coupling * gaussian(rng, 3, 3)
    expected = searched_ber(transfer, modulation, noise)
    assert expected < searched_ber(transfer, modulation, noise, optimal=False)
    arguments = lambda: rng, transfer[None, None], Transmitter(modulation), Receiver(noise, "optimal")
    assert Analytic().measure(*arguments).rates == pytest.approx(expected, rel=1e-5)
    _, bits, wrong = Counted(symbols=200_000).measure(*arguments)
    assert wrong == pytest.approx(expected * bits, abs=4.5 * np.sqrt(expected * bits) + 1)


@pytest.mark.parametrize("seed", range(3))
def test_the_optimal_threshold_is_never_worse_and_never_fails(seed):
    rng = np.random.default_rng(seed)
    transfers = np.eye(3) * rng.random((40, 1, 3, 1)) + 10 ** rng.uniform(-3, 0, (40, 1, 1, 1)) * gaussian(
        rng, 40, 1, 3, 3
    )
    transfers[0] = 0
    for modulation, snr_db, shot in product((Ook(), Pam4()), (-60, 8, 25, 190), (0, 5)):
        mean, best = (
            Analytic()
            .measure(lambda: rng, transfers, Transmitter(modulation), Receiver(Noise(snr_db, shot), threshold))
            .rates
            for threshold in ("mean", "optimal")
        )
        assert (best <= mean * (1 + 1e-9)).all()
        assert best[0] == pytest.approx(0.5)


def test_thresholds_in_the_reference_and_on_a_lossy_link():
    needed = [
        ideal_snr_db(ReferenceLink(Transmitter(), Receiver(Noise(0, 1), threshold)), 1e-3)
        for threshold in ("mean", "optimal")
    ]
    assert needed == pytest.approx([13.95, 12.48], abs=0.005)
    lossy = {"snr_db": "auto", "channel": {"mdl_db": 3}, "compensation": "optical_precoder", "training": {"length": 1}}
    rows = mdmsim.run(lossy | {"estimators": "perfect", "threshold": ["mean", "optimal"], "trials": 448}).penalty
    assert [row["penalty_db"] for row in rows] == pytest.approx([1.26, 1.94, 1.13, 1.57], rel=0.07)


@pytest.mark.parametrize("modulation", [Ook(), Pam4()])
def test_phased_data_meet_the_crosstalk_in_both_quadratures(rng, modulation):
    transfer, noise = np.eye(2) + 0.12j * np.array([[0, 1], [1, 0]]), Noise(3 + 8 * modulation.bits)
    expected = searched_ber(transfer, modulation, noise, (1, 1j, -1, -1j), optimal=False)
    assert expected > 1.5 * searched_ber(transfer, modulation, noise, optimal=False)
    arguments = lambda: rng, np.tile(transfer, (50, 1, 1, 1)), Transmitter(modulation, phased=True), Receiver(noise)
    assert Analytic().measure(*arguments).rates.mean() == pytest.approx(expected, rel=0.03)
    assert Counted(symbols=20_000).measure(*arguments).rates.mean() == pytest.approx(expected, rel=0.1)
