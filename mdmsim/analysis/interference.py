"""What disturbs a link's data however strong its signal is. The largest part explains a BER that levels off."""

from typing import Any

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.link.pipeline.assembly import Link
from mdmsim.link.pipeline.run import BlockResult
from mdmsim.link.receiver.noise import Noise

# The causes. Their names are stored with a run.
CROSSTALK = "crosstalk"
BETWEEN_GROUPS = "between_groups"
MODAL_DISPERSION = "modal_dispersion"
PULSE_DISTORTION = "pulse_distortion"
INTENSITY_NOISE = "intensity_noise"

_MOST_TRIALS = 8  # These are enough to rank the causes.
_MOST_PULSED_TRIALS = 4
_DELAYS_PER_SAMPLE = 8  # A pulse's delay is sought on a grid that is so much finer than the samples.
_NOISELESS_SNR_DB = 300.0  # Thermal and shot noise are negligible here.


def interference(link: Link, result: BlockResult) -> dict[str, float]:
    """Return the interference from each cause, as a share of the received power, over a block's first trials.

    - `CROSSTALK` is the light that reaches the wrong mode of its own group, at the carrier.
    - `BETWEEN_GROUPS` is the light that reaches another group, over the whole band of the pulses.
    - `MODAL_DISPERSION` is the further crosstalk within the groups that pulses meet away from the carrier.
    - `PULSE_DISTORTION` is the part of a mode's own pulse that is no delayed copy of the launched one.
    - `INTENSITY_NOISE` is the crosstalk whose beating would vary a sample as much as the lasers' own noise does.

    Causes that the link does not have are left out.
    """
    at_carrier = _mean_powers(result.end_to_end[:_MOST_TRIALS])
    if not at_carrier.sum() > 0:  # Every link is dead.
        return {}
    groups = link.mode_groups
    within, between = _stray_shares(at_carrier, groups)
    shares = {CROSSTALK: within, BETWEEN_GROUPS: between, INTENSITY_NOISE: _intensity_noise(link.receiver.noise)}

    if result.spectra:
        shares |= _in_band(link, result.spectra[1], groups)
    return {cause: share for cause, share in shares.items() if share > 1e-12}


def _in_band(link: Link, spectra: Any, groups: list[slice]) -> dict[str, float]:
    """Return the causes that only pulses meet, from the compensated link's `spectra` in the last slot."""
    pulse = link.transmitter.pulse
    assert pulse
    trials = min(spectra.shape[0], _MOST_PULSED_TRIALS)
    shares = dict.fromkeys([BETWEEN_GROUPS, MODAL_DISPERSION, PULSE_DISTORTION], 0.0)
    for trial in range(trials):
        transfers = spectra[trial, -1]  # (F, D, D), with the carrier first
        power_spectrum = pulse.spectrum(len(transfers)) ** 2
        weights = power_spectrum / power_spectrum.sum()
        powers = np.tensordot(weights, abs(transfers) ** 2, axes=1)
        if not powers.sum() > 0:  # This link is dead.
            continue
        within, between = _stray_shares(powers, groups)
        within_at_carrier, _ = _stray_shares(abs(transfers[0]) ** 2, groups)
        shares[BETWEEN_GROUPS] += between / trials
        shares[MODAL_DISPERSION] += (within - within_at_carrier) / trials
        if link.scene.channel.distorts_each_mode:
            shares[PULSE_DISTORTION] += _distorted_power(transfers, weights) / float(powers.sum()) / trials
    return shares


def _mean_powers(transfers: Complex) -> Real:
    """Return |T|² (D, D), averaged over all the leading axes."""
    modes = transfers.shape[-1]
    return (abs(transfers) ** 2).reshape(-1, modes, modes).mean(axis=0)


def _stray_shares(powers: Real, groups: list[slice]) -> tuple[float, float]:
    """Return the shares of the power that reach a wrong mode of the same group, and a mode of another group."""
    total = powers.sum()
    in_groups = sum(powers[group, group].sum() for group in groups)
    return float((in_groups - np.trace(powers)) / total), float((total - in_groups) / total)


def _distorted_power(transfers: Complex, weights: Real) -> float:
    """Return the power that is in the right mode, but in no delayed copy of the launched pulse.

    With the pulse's power spectrum w, which sums to 1, a mode's own response h(f) passes the power Σ w |h|². The best
    delayed copy holds the part max over τ of |Σ w h exp(2πi f τ)|².
    """
    responses = transfers.diagonal(axis1=1, axis2=2)  # (F, D)
    passed = (weights[:, None] * abs(responses) ** 2).sum()
    by_ascending_frequency = np.fft.fftshift(weights[:, None] * responses, axes=0)
    overlaps = np.fft.fft(by_ascending_frequency, _DELAYS_PER_SAMPLE * len(weights), axis=0)
    in_copies = (abs(overlaps) ** 2).max(axis=0).sum()
    return float(passed - in_copies)


def _intensity_noise(noise: Noise) -> float:
    """Crosstalk of the share ε beats with a signal of unit power to give the variance 2ε, so return half of it."""
    deviation = noise.at(_NOISELESS_SNR_DB).deviations(np.ones(1))[0]
    return float(deviation**2 / 2)
