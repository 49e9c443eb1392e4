"""The bounds of large links, against the inverted Fisher matrices."""

import numpy as np
import pytest

from mdmsim.analysis import bounds
from mdmsim.analysis.bounds import affordable, crosstalk_bounds
from mdmsim.analysis.probed_bounds import Fisher, speckled
from mdmsim.link.channel.matrices import Haar
from mdmsim.link.receiver.noise import Noise
from mdmsim.link.transmitter.training import Gaussian, PhaseOnly, Sparse


def trial(rng, modes, per_mode, training=Gaussian, count=1, **channel):
    return Haar(**channel).draw(rng, count, modes), training().draw(rng, count, per_mode * modes, modes)


def decibels(found, expected):
    return np.abs(10 * np.log10(np.divide(found, expected))).max()


def free_bound(channel, inputs, noise):
    """Row by row, with the unseen phase left to the pseudo-inverse."""
    fields, total = inputs @ channel.T, 0.0
    for row, own in enumerate(fields.T):
        slopes = (2 * own[:, None] * fields.conj()).view(float)
        fisher = slopes.T * noise.information(abs(own) ** 2) @ slopes
        total += np.delete(np.linalg.pinv(fisher, 1e-12).diagonal().reshape(-1, 2), row, axis=0).sum()
    return total / len(channel)


@pytest.mark.parametrize(
    ("per_mode", "training", "channel", "noise"),
    [
        (50, Gaussian, {}, Noise(11.0)),
        (8, Gaussian, {}, Noise(-250.0)),
        (100, Gaussian, {"groups": [1, 2, 19]}, Noise(250.0, 3.0)),
        (25, PhaseOnly, {}, Noise(11.0, 1.0)),
        (50, Gaussian, {"mdl_db": 10}, Noise(11.0)),
    ],
)
def test_probes_agree_with_inversion(rng, per_mode, training, channel, noise):
    channels, inputs = trial(rng, 22, per_mode, training, **channel)
    assert speckled(channels, inputs)
    fisher = Fisher(channels[0], inputs[0], noise)
    assert decibels(fisher.bound(False), free_bound(channels[0], inputs[0], noise)) < 0.035
    if "mdl_db" not in channel:
        assert decibels(fisher.bound(True), bounds._inverted_bounds(channels, inputs, noise, False, True)[1]) < 0.035


@pytest.mark.parametrize(
    ("training", "channel", "equalizer"),
    [(Gaussian, {}, False), (Gaussian, {}, True), (Sparse, {}, False), (PhaseOnly, {"groups": [1, 2, 23]}, False)],
)
def test_any_training_keeps_both_bounds_at_middle_sizes(rng, training, channel, equalizer):
    arguments = *trial(rng, 26, 50, training, count=2, **channel), Noise(11.0), equalizer, True
    assert decibels(crosstalk_bounds(*arguments), bounds._inverted_bounds(*arguments)) < 0.025


def test_a_large_link_has_both_bounds_and_inverts_nothing(rng, monkeypatch):
    monkeypatch.delattr(bounds, "_inverted_bounds")
    channels, inputs = trial(rng, 80, 50)
    free, tied = crosstalk_bounds(channels, inputs, Noise(11.0), False, True)
    # To first order in D / N, the closed forms grow by the variance of the Fisher matrix's eigenvalues.
    assert decibels([free, tied], np.array([1 + 4 / 50, (1 + 2 / 50) / 2]) * 79 * 10**-1.1 / 4000) < 0.05
    assert crosstalk_bounds(channels, inputs, Noise(11.0), True, True) == (free, None)


@pytest.mark.parametrize("trouble", ["short", "repeated", "silent mode", "twin modes", "dark row", "sparse"])
def test_a_large_link_has_no_bound_that_cannot_be_trusted(rng, trouble):
    channels, inputs = trial(rng, 60, 1 if trouble == "short" else 50, Sparse if trouble == "sparse" else Gaussian)
    inputs = np.tile(inputs[:, :50], (1, 60, 1)) if trouble == "repeated" else inputs
    inputs[..., 0] *= trouble != "silent mode"
    inputs[..., 1] = inputs[..., 2 if trouble == "twin modes" else 1]
    channels[:, 0] *= trouble != "dark row"
    assert crosstalk_bounds(channels, inputs, Noise(11.0), False, False) == (None, None)


def test_one_faint_input_direction_rules_probing_out(rng):
    channels, inputs = trial(rng, 200, 10)
    assert speckled(channels, inputs)
    inputs[..., 1] = inputs[..., 2] + 0.1 * inputs[..., 1]
    assert not speckled(channels, inputs)


@pytest.mark.parametrize("modes", [110, 222, 500])
def test_a_large_link_has_its_bounds_beside_an_estimate_but_not_beside_the_true_channel(modes):
    assert affordable(modes, 50 * modes, 1, True, False, solved=True)
    assert not affordable(modes, 50 * modes, 1, True, False, solved=False)
