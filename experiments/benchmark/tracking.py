"""The tracking loop against the same method in plain NumPy, and `mdmsim.Tracker` as a script calls it."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

import mdmsim
from experiments.benchmark.timing import race
from mdmsim.kernels.linalg.unitary import haar
from mdmsim.link.channel.drift import Drift
from mdmsim.link.compensation.architectures import OpticalEqualizer, OpticalPrecoder
from mdmsim.link.control.retrieval import Perfect
from mdmsim.link.control.tracking.stage import Tracking
from mdmsim.link.pipeline.draws import Draws
from mdmsim.link.pipeline.point import Point
from mdmsim.link.pipeline.scene import Scene
from mdmsim.link.pipeline.state import LinkState
from mdmsim.link.pipeline.tracking.run import track as track_link
from mdmsim.link.receiver.noise import Noise

_NOISE, _UPDATES, _SLOTS = Noise(10.0), 10_000, 250
_CASES = [(6, 1e5), (6, 5.5e5), (6, 1e6), (12, 1e5)]  # modes, and tracked symbols in a coherence time


def _compiled(channel: np.ndarray, at_receiver: bool, rate: float, symbols: int) -> np.ndarray:
    scene, compensation = Scene(modes=len(channel)), OpticalEqualizer() if at_receiver else OpticalPrecoder()
    drift = Drift(coherence_time_ms=1, update_interval_ms=_UPDATES * symbols / rate, steps=_SLOTS)
    tracking, draws = Tracking(symbols_per_ms=rate, symbols=symbols), Draws(scene, scene.block(0, 1))
    link = Point(scene, _NOISE, Perfect(), compensation, drift=drift, tracking=tracking).link
    fibre = drift.start(
        draws.block.rng("drift"), channel[None], link.mode_groups, watched=True, rate_rng=draws.block.rng("drift_rate")
    )
    control = track_link(tracking, link, draws, replace(LinkState.uncompensated(fibre), asked=channel.conj().T[None]))
    return compensation.end_to_end(control.compensators, fibre.middles)[0]


def _plain(channel: np.ndarray, at_receiver: bool, rate: float, symbols: int) -> np.ndarray:
    """It has the easier task: one Kalman gain serves all pairs, it knows σ and its threshold, and everything
    that does not depend on the loop is drawn and computed for a whole slot at once."""
    rng, modes, length = np.random.default_rng(1), len(channel), _UPDATES // _SLOTS
    identity, drift, noise = np.eye(modes), 2 * symbols / rate / modes, _NOISE.sigma**2 / (2 * symbols)
    compensator, variance, transfers = channel.conj().T, 0.0, []
    outputs, output_variances, sensitivities = np.zeros(modes), np.zeros(modes), np.zeros((modes, modes), complex)
    for _ in range(_SLOTS):
        halves = rng.normal(0, np.sqrt(drift / 2) / 4, (length, 2, modes, 2 * modes)).view(complex)
        halves = halves - halves.conj().swapaxes(2, 3)
        moves = np.linalg.solve(identity - halves, identity + halves)
        agreed = np.sqrt(2) * np.array([1, 1j, -1, -1j])[rng.integers(4, size=(length, modes, symbols))]
        data, noises = agreed * rng.integers(2, size=agreed.shape), rng.normal(0, _NOISE.sigma, agreed.shape)
        for (left, right), phases, sent, added in zip(moves, agreed, data, noises, strict=True):
            channel = left @ channel @ right
            transfer = compensator @ channel if at_receiver else channel @ compensator
            readings = abs(transfer @ sent) ** 2 + added
            lit = readings > 1
            decided = lit * phases
            correlation = ((readings - 2 * lit) * decided) @ decided.conj().T
            variance += drift
            gain = variance / (variance + noise)
            step = gain / (2 * symbols) * (correlation - correlation.conj().T)
            if at_receiver:
                output_variances += drift
                information = 2 * gain / variance * (abs(sensitivities) ** 2).sum(axis=1) * modes / (modes - 1)
                output_variances /= 1 + output_variances * information
                turns = output_variances * 2 / variance * (sensitivities.conj() * step).real.sum(axis=1)
                outputs += turns
                sensitivities *= 1 - gain
                step += sensitivities * (turns[:, None] - turns)
                sensitivities += 1j * step
                phasors = np.exp(1j * outputs)
                step *= phasors[:, None] * phasors.conj()
            variance *= 1 - gain
            turn = np.linalg.solve(identity + step / 2, identity - step / 2)
            compensator = turn @ compensator if at_receiver else compensator @ turn
        transfers.append(transfer)
    return np.array(transfers)


def against_numpy() -> Iterator[dict[str, object]]:
    """The crosstalk shows that both hold the link. NumPy's is sampled just before each correction."""
    for modes, rate in _CASES:
        channel = haar(np.random.default_rng(0), 1, modes)[0]
        symbols = Tracking(symbols_per_ms=rate).symbols_per_update(Drift(coherence_time_ms=1, update_interval_ms=10))
        for at_receiver, name in enumerate(("optical_precoder", "optical_equalizer")):
            runs = [partial(loop, channel, bool(at_receiver), rate, symbols) for loop in (_compiled, _plain)]
            ours, theirs = race(*runs, repeats=3)
            crosstalks = [float(1 - np.mean(abs(run().diagonal(0, 1, 2)) ** 2)) for run in runs]
            yield {
                "compensation": name,
                "modes": modes,
                "symbols_per_coherence_time": rate,
                "symbols_per_update": symbols,
                "kernel_us_per_update": 1e6 * ours / _UPDATES,
                "numpy_us_per_update": 1e6 * theirs / _UPDATES,
                "speedup": theirs / ours,
                "kernel_crosstalk": crosstalks[0],
                "numpy_crosstalk": crosstalks[1],
            }


def _call_repeatedly(function: Callable[..., object], *arguments: object) -> None:
    for _ in range(_UPDATES):
        function(*arguments)


def _correlation_in_numpy(sent: np.ndarray, readings: np.ndarray) -> np.ndarray:
    """Only the first step of an update: the residuals' correlation with the beats."""
    return ((readings - abs(sent) ** 2) * sent).T @ sent.conj()


def from_python() -> Iterator[dict[str, object]]:
    """One `Tracker.update` of 40 symbols, with its checks. At D = 6 it must take under 50 µs."""
    rng, symbols = np.random.default_rng(0), 40
    for modes in (6, 12):
        sent = rng.choice([1, 1j, -1, -1j], (symbols, modes))
        readings = abs(sent) ** 2 + rng.normal(0, _NOISE.sigma, sent.shape)
        for compensation in ("optical_precoder", "optical_equalizer", "digital_precoder"):
            tracker = mdmsim.Tracker(
                np.eye(modes), coherence_time_ms=10, smoothness_ms=5, interval_ms=0.02, compensation=compensation
            )
            ours, correlation = race(
                partial(_call_repeatedly, tracker.update, sent, readings),
                partial(_call_repeatedly, _correlation_in_numpy, sent, readings),
            )
            yield {
                "compensation": compensation,
                "modes": modes,
                "symbols": symbols,
                "us_per_update": 1e6 * ours / _UPDATES,
                "numpy_correlation_us": 1e6 * correlation / _UPDATES,
                "ratio": ours / correlation,
            }
