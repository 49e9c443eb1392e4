"""Optimal thresholds, phased data and pulses, in both tallies and in the reference."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.stats import norm

import mdmsim
from mdmsim.link.receiver.ber import Analytic, Counted
from mdmsim.link.receiver.noise import Noise
from mdmsim.link.receiver.reference import ideal_snr_db
from mdmsim.link.signalling import Signalling
from mdmsim.link.transmitter.modulation import Ook, Pam4
from tests.oracles import gaussian

FIBRE = {"kind": "fibre", "length_km": 1, "delays_ps_per_km": [0, 15, 30, 45]}
PULSES = {"symbol_rate_gbd": 25}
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
    arguments = lambda: rng, transfer[None, None], Signalling(modulation, noise, "optimal")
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
            Analytic().measure(lambda: rng, transfers, Signalling(modulation, Noise(snr_db, shot), threshold)).rates
            for threshold in ("mean", "optimal")
        )
        assert (best <= mean * (1 + 1e-9)).all()
        assert best[0] == pytest.approx(0.5)


def test_thresholds_in_the_reference_and_on_a_lossy_link():
    needed = [ideal_snr_db(Signalling(Ook(), Noise(0, 1), threshold), 1e-3) for threshold in ("mean", "optimal")]
    assert needed == pytest.approx([13.95, 12.48], abs=0.005)
    lossy = {"snr_db": "auto", "channel": {"mdl_db": 3}, "compensation": "optical_precoder", "training": {"length": 1}}
    rows = mdmsim.run(lossy | {"estimators": "perfect", "threshold": ["mean", "optimal"], "trials": 448}).penalty
    assert [row["penalty_db"] for row in rows] == pytest.approx([1.26, 1.94, 1.13, 1.57], rel=0.07)


@pytest.mark.parametrize("modulation", [Ook(), Pam4()])
def test_phased_data_meet_the_crosstalk_in_both_quadratures(rng, modulation):
    transfer, noise = np.eye(2) + 0.12j * np.array([[0, 1], [1, 0]]), Noise(3 + 8 * modulation.bits)
    expected = searched_ber(transfer, modulation, noise, (1, 1j, -1, -1j), optimal=False)
    assert expected > 1.5 * searched_ber(transfer, modulation, noise, optimal=False)
    arguments = lambda: rng, np.tile(transfer, (50, 1, 1, 1)), Signalling(modulation, noise, phased=True)
    assert Analytic().measure(*arguments).rates.mean() == pytest.approx(expected, rel=0.03)
    assert Counted(symbols=20_000).measure(*arguments).rates.mean() == pytest.approx(expected, rel=0.1)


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


def test_phased_refinement_removes_the_crosstalk_in_quadrature():
    config = {"snr_db": 11, "modes": 4, "training": {"length": 24}, "estimators": "unitary_ml", "trials": 32}
    real, phased = mdmsim.run(config | {"refinement": {"phased": [False, True]}}).ber
    assert phased["crosstalk_db"] < real["crosstalk_db"] - 5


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
