"""A tracked link for the tests, on a fibre whose coherence time is 1 ms."""

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import unitary_group

from mdmsim.link.block import Block
from mdmsim.link.channel.drift import Drift
from mdmsim.link.compensation.mesh import Mesh
from mdmsim.link.receiver.noise import Noise
from mdmsim.link.tracking import Tracking
from mdmsim.link.transmitter.modulation import Ook

PRECODER = {"unitary": True, "at_receiver": False}
EQUALIZER = {"unitary": True, "at_receiver": True}
DIGITAL = {"unitary": False, "at_receiver": False}
KINDS = {"optical_precoder": PRECODER, "optical_equalizer": EQUALIZER, "digital_precoder": DIGITAL}
SIGMA = 10**-0.5


def fibres(trials, modes=6, mdl_db=0.0):
    rng, gains = np.random.default_rng(modes), 10 ** (np.linspace(0, -mdl_db, modes) / 20)
    draws = [[unitary_group.rvs(modes, random_state=rng) if modes > 1 else [[1j]] for _ in "uv"] for _ in range(trials)]
    left, right = np.array(draws).swapaxes(0, 1)
    return (left * gains / np.sqrt(np.mean(gains**2))) @ right


def track(kind, channels, rate=1e5, span=1.0, *, estimates=None, steps=100, symbols=None, delay=0.0, **changes):
    """The end-to-end matrices (trials, steps, D, D) and all that `follow` returned."""
    everything = [slice(0, channels.shape[1])]
    settings = {
        "groups": everything,
        "drift_groups": everything,
        "drift": Drift(coherence_time_ms=1, update_interval_ms=span, steps=steps),
        "modulation": Ook(),
        "noise": Noise(10),
        "start_variance": 0.0,
    }
    block, mesh = Block(0, channels.shape[1], 0, 0, len(channels)), changes.pop("mesh", Mesh())
    settings["chips"] = mesh.chips(block, changes.get("groups", everything))
    tracked = Tracking(symbols_per_ms=rate, symbols=symbols, delay_ms=delay).follow(
        np.random.default_rng(7), channels, channels if estimates is None else estimates, **kind, **settings | changes
    )
    channels, compensators = tracked.channels, tracked.compensators
    return compensators @ channels if kind["at_receiver"] else channels @ compensators, tracked


def penalty_db(transfers):
    """At 10 dB, for on-off data with random phases and thresholds at the mean reading."""
    rng, flat = np.random.default_rng(0), transfers.reshape(-1, *transfers.shape[2:])
    bits = rng.integers(2, size=(len(flat), flat.shape[1], 64))
    intensities = abs(flat @ (np.sqrt(2) * bits * 1j ** rng.integers(4, size=bits.shape))) ** 2
    margins = (intensities - np.sum(abs(flat) ** 2, axis=2, keepdims=True)) * (2 * bits - 1)
    return 10 - 20 * np.log10(-ndtri(ndtr(-margins / SIGMA).mean()))
