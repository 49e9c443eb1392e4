"""A tracked link for the tests, on a fibre whose coherence time is 1 ms."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import unitary_group

from mdmsim.link.channel.drift import Drift
from mdmsim.link.channel.matrices import Haar
from mdmsim.link.channel.measured import Measured
from mdmsim.link.compensation.architectures import DigitalPrecoder, OpticalEqualizer, OpticalPrecoder
from mdmsim.link.control.retrieval import Perfect
from mdmsim.link.control.tracking.stage import Tracking
from mdmsim.link.pipeline.draws import Draws
from mdmsim.link.pipeline.point import Point
from mdmsim.link.pipeline.scene import Scene
from mdmsim.link.pipeline.state import LinkState
from mdmsim.link.pipeline.tracking.run import track as track_link
from mdmsim.link.receiver.noise import Noise
from mdmsim.link.transmitter.training import Gaussian
from tests.link.blocks import channels_of

PRECODER, EQUALIZER, DIGITAL = OpticalPrecoder(), OpticalEqualizer(), DigitalPrecoder()
KINDS = {"optical_precoder": PRECODER, "optical_equalizer": EQUALIZER, "digital_precoder": DIGITAL}
SIGMA = 10**-0.5


def fibres(trials, modes=6, mdl_db=0.0):
    rng, gains = np.random.default_rng(modes), 10 ** (np.linspace(0, -mdl_db, modes) / 20)
    draws = [[unitary_group.rvs(modes, random_state=rng) if modes > 1 else [[1j]] for _ in "uv"] for _ in range(trials)]
    left, right = np.array(draws).swapaxes(0, 1)
    return (left * gains / np.sqrt(np.mean(gains**2))) @ right


def leaky(trials, groups, crosstalk_db):
    return channels_of(Haar(groups=groups, crosstalk_db=crosstalk_db), trials, sum(groups))


def track(kind, channels, rate=1e5, span=1.0, *, estimates=None, steps=100, symbols=None, delay=0.0, **changes):
    """The end-to-end matrices (trials, steps, D, D), and what they are made of."""
    trials, modes, _ = channels.shape
    scene = Scene(7, modes, Measured(matrices=channels, groups=changes.pop("groups", None)), Gaussian(length=1))
    settings = {
        "noise": Noise(10),
        "drift": Drift(coherence_time_ms=1, update_interval_ms=span, steps=steps, smoothness_ms=changes.pop("tau", 0)),
        "tracking": Tracking(symbols_per_ms=rate, symbols=symbols, delay_ms=delay, **changes.pop("told", {})),
        "training_snr_db": -10 * np.log10(changes.pop("start_variance", 1e-30) / max(modes - 1, 1)),
    }
    point = Point(scene, estimator=Perfect(), compensation=kind, **settings | changes)
    link, draws = point.link, Draws(scene, scene.block(0, trials))
    fibre = link.drift.start(
        draws.block.rng("drift"), channels, link.mode_groups, True, rate_rng=draws.block.rng("drift_rate")
    )
    with np.errstate(all="ignore"):
        asked = link.compensator.ask(link.detectors.true_rows(channels if estimates is None else estimates))
    control = track_link(point.tracking, link, draws, replace(LinkState.uncompensated(fibre), asked=asked))
    per_second = 1e3 * control.tracking_operations / link.drift.update_interval_ms
    tracked = SimpleNamespace(
        channels=fibre.middles,
        compensators=control.compensators,
        operations_per_second=per_second,
        lost=control.lost,
        resets_per_ms=control.resets_per_ms,
        paused=control.paused,
        notes=point.notes,
    )
    return kind.end_to_end(control.compensators, fibre.middles), tracked


def penalty_db(transfers):
    """At 10 dB, for on-off data with random phases and thresholds at the mean reading."""
    rng, flat = np.random.default_rng(0), transfers.reshape(-1, *transfers.shape[2:])
    bits = rng.integers(2, size=(len(flat), flat.shape[1], 64))
    intensities = abs(flat @ (np.sqrt(2) * bits * 1j ** rng.integers(4, size=bits.shape))) ** 2
    margins = (intensities - np.sum(abs(flat) ** 2, axis=2, keepdims=True)) * (2 * bits - 1)
    return 10 - 20 * np.log10(-ndtri(ndtr(-margins / SIGMA).mean()))
