"""The loss of the tracker's lock: how often it happened, and whether a design invites it."""

import numpy as np
from scipy.special import gammainccinv

from mdmsim.array_types import Complex, Real
from mdmsim.link.compensation.chips import Chips
from mdmsim.link.control.tracking.design import LoopDesign
from mdmsim.link.pipeline.assembly import Link

_KEPT = 0.8  # of the share of its own mode that a detector has on a still fibre
_RARE = 1e-6  # of the time
# Simulated on-off links of 2 to 12 modes first lose their lock where the rare peak of the loop's own crosstalk
# reaches 0.08, or where Φ gains 0.025 rad² in the loop's response.
_RUNAWAY, _SLIPPING = 0.06, 0.023


def lost_share(link: Link, chips: Chips, channels: Complex, compensators: Complex) -> float:
    """The share of the slots (B, slots, D, D) in which some detector has lost a fifth of its own mode's share.

    That is counted from the worst that the trial's hardware does, in any slot, when it is set from the true channel.
    """
    compensator, join = link.compensator, link.compensation.end_to_end
    tracked = _least_own_share(join(compensators, channels))
    if tracked.min() >= _KEPT:
        return 0.0
    still = [
        _least_own_share(join(chips.realise(compensator.ask(link.detectors.true_rows(own))), own))
        for own in channels.swapaxes(0, 1)
    ]
    return float(np.mean(tracked < _KEPT * np.min(still, axis=0)[:, None]))


def _least_own_share(transfers: Complex) -> Real:
    """A dark detector has no crosstalk: a dead link has a note of its own."""
    powers = abs(transfers) ** 2
    totals = powers.sum(axis=-1)
    return np.divide(powers.diagonal(0, -2, -1), totals, out=np.ones_like(totals), where=totals > 0).min(axis=-1)


def weakness(link: Link, assumed: LoopDesign, true: LoopDesign, delay: float, updates: float) -> str | None:
    """Why the lock may be lost, by the linear theory of a lossless fibre. `delay` is in updates.

    Each entry of E is taken to have a first-order loop, with the response time that suits the assumed motion.
    """
    modes, at_receiver = link.scene.modes, link.compensation.at_receiver
    identity, intensities = np.eye(modes, dtype=complex), link.transmitter.modulation.amplitudes**2
    designed, moving = assumed.drifts(identity, at_receiver), true.drifts(identity, False)
    beats, runaway = 2 * np.mean(intensities**2) / true.symbols, _RUNAWAY * np.sqrt(np.diff(intensities).min() / 2)
    responses = np.geomspace(1, updates, 100)[:, None]
    averaged, lags = 1 / (4 * responses - 2), responses**2 / (2 * responses - 1)
    for group in link.detectors.groups:
        for mode in {own.start for own in link.mode_groups if group.start <= own.start < group.stop}:
            others = np.setdiff1d(np.arange(group.start, group.stop), mode)
            aims, drifts, crosstalk = designed.turning[mode, others], moving.turning[mode, others], 0.0
            for _ in range(8):  # the crosstalk beats with the signal, and so adds to the noise
                noise = true.noise + beats * min(crosstalk, 1.0)
                best = np.argmin(noise * averaged + aims * assumed.gained(lags), axis=0)
                own = noise * averaged[best, 0] + drifts * true.gained(lags[best, 0])
                errors = own + drifts * true.gained(np.array(delay))
                crosstalk = errors.sum()
            if not (square := np.sum(errors**2)):
                continue
            # A sum of Gaussian entries' powers. The delay's part does not feed on itself, so it is less dangerous.
            terms = crosstalk**2 / square
            peak = gammainccinv(terms, _RARE) / terms
            if peak * (own.sum() / runaway + (crosstalk - own.sum()) / (1 - _KEPT)) > 1:
                return "the crosstalk will at times spoil the decisions that it steers by"
            # Φ's filter has no rate, so it gains only half as much from smoothness.
            unseen = true.gained(2 * (np.sqrt(2) * responses[best, 0] + delay)) / 2
            if at_receiver and np.any((moving.phases[mode] + moving.phases[others]) / 2 * unseen > _SLIPPING):
                return "the output phases move faster than the equalizer can learn them"
    return None
