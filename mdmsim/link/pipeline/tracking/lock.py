"""How often the tracker lost its lock, and whether a loop's design makes such a loss likely."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammainccinv

from mdmsim.array_types import Complex, Real
from mdmsim.link.compensation.chips import Chips
from mdmsim.link.control.tracking.design import LoopDesign
from mdmsim.link.pipeline.assembly import Link
from mdmsim.link.pipeline.state import LinkState
from mdmsim.link.pipeline.tracking.plan import TrackingPlan

_KEPT_SHARE = 0.8  # A locked detector keeps so much of the signal share that it has on a still fibre.
_RARE = 1e-6  # A peak of the crosstalk counts if it is passed for this share of the time.
# Simulated on-off links of 2 to 12 modes first lose their lock where the rare peak of the loop's own crosstalk reaches
# 0.08, or where Φ gains 0.025 rad² while the loop responds. The limits lie just below.
_MOST_CROSSTALK = 0.06
_MOST_PHASE_VARIANCE = 0.023


def lost_share(link: Link, chips: Chips, state: LinkState, compensators: Complex) -> float:
    """Return the share of the slots in which some detector has lost a fifth of its signal share.

    That is counted from the worst that the trial's hardware does, in any slot, when it is set from the true channel.
    A setup through the mesh can tune the chip's errors away, so after one those count as known. The tracked
    `compensators` are (B, slots, D, D).
    """
    end_to_end = link.compensation.end_to_end
    tracked = _least_signal_share(end_to_end(compensators, state.fibre.middles))
    if tracked.min() >= _KEPT_SHARE:
        return 0.0
    if not link.setup.sends_training:
        chips = Chips(chips.groups, [chip.with_errors(chip.errors) for chip in chips.each])
    worst_when_still = np.ones(len(tracked))
    for channels in state.fibre.middles.swapaxes(0, 1):
        asked = link.compensator.ask(link.detectors.true_rows(channels))
        made = chips.realise(asked)
        worst_when_still = np.minimum(worst_when_still, _least_signal_share(end_to_end(made, channels)))
    return float(np.mean(tracked < _KEPT_SHARE * worst_when_still[:, None]))


def _least_signal_share(transfers: Complex) -> Real:
    """Return the least share of any detector's power that comes from its own mode, for matrices (..., D, D).

    A dark detector counts as free of crosstalk, since a dead link has a note of its own.
    """
    powers = abs(transfers) ** 2
    totals = powers.sum(axis=-1)
    shares = np.divide(powers.diagonal(0, -2, -1), totals, out=np.ones_like(totals), where=totals > 0)
    return shares.min(axis=-1)


@dataclass(frozen=True)
class _SteadyState:
    """The crosstalk into one mode from each other mode that is corrected with it, by linear theory.

    Attributes:
        from_loop: The power that the loop's noise and lag leave in each entry.
        from_delay: The power that the delay adds to each.
        response_times: The response time of each entry's loop, in updates.
    """

    from_loop: Real
    from_delay: Real
    response_times: Real


def why_lock_is_at_risk(plan: TrackingPlan) -> str | None:
    """Return why the lock may be lost, as a clause, by the linear theory of a lossless fibre; None if it is safe."""
    link = plan.link
    at_receiver = link.compensation.at_receiver
    identity = np.eye(link.scene.modes, dtype=complex)
    assumed = plan.design(plan.assumed_drift, plan.period_ms)
    actual = plan.design(link.drift, plan.period_ms)
    assumed_drifts = assumed.drifts(identity, at_receiver).anti_hermitian
    actual_drifts = actual.drifts(identity, at_receiver=False)
    delay = plan.delay_ms / plan.period_ms

    # The modes of a mode group are all alike, so its first stands for them.
    for mode in (mode_group.start for mode_group in link.mode_groups):
        group = next(group for group in link.detectors.groups if group.start <= mode < group.stop)
        others = np.setdiff1d(np.arange(group.start, group.stop), mode)
        steady = _steady_state(
            plan, assumed, assumed_drifts[mode, others], actual, actual_drifts.anti_hermitian[mode, others]
        )
        if not np.sum((steady.from_loop + steady.from_delay) ** 2):
            continue
        if _peaks_too_high(plan, steady):
            if plan.tracking.pilots:
                return "the crosstalk will at times take a fifth of a detector's power"
            return "the crosstalk will at times spoil the decisions that it steers by"

        # Φ's filter has no rate, so it gains only half as much from smoothness.
        unseen_updates = actual.brownian_lags(2 * (np.sqrt(2) * steady.response_times + delay)) / 2
        phase_drifts = (actual_drifts.phases[mode] + actual_drifts.phases[others]) / 2
        if at_receiver and np.any(phase_drifts * unseen_updates > _MOST_PHASE_VARIANCE):
            return "the output phases move faster than the equalizer can learn them"
    return None


def _steady_state(
    plan: TrackingPlan, assumed: LoopDesign, assumed_drifts: Real, actual: LoopDesign, actual_drifts: Real
) -> _SteadyState:
    """Give each entry of E a first-order loop, with the response time that is best for the assumed motion."""
    updates_in_interval = plan.link.drift.update_interval_ms / plan.period_ms
    response_times = np.geomspace(1, updates_in_interval, 100)
    noise_shares = 1 / (4 * response_times - 2)  # A loop passes this share of an update's noise,
    lags = response_times**2 / (2 * response_times - 1)  # and falls so many updates behind.
    lag_errors = np.outer(assumed.brownian_lags(lags), assumed_drifts)
    from_delay = actual_drifts * actual.brownian_lags(np.array(plan.delay_ms / plan.period_ms))

    # The crosstalk beats with the signal, and so adds to the noise. A few rounds find where that settles.
    beat_noise = 2 * plan.fourth_moment / plan.symbols
    crosstalk = 0.0
    for _ in range(8):
        noise = actual.noise + beat_noise * min(crosstalk, 1.0)
        best = np.argmin(noise * noise_shares[:, None] + lag_errors, axis=0)
        from_loop = noise * noise_shares[best] + actual_drifts * actual.brownian_lags(lags[best])
        crosstalk = np.sum(from_loop + from_delay)
    return _SteadyState(from_loop, from_delay, response_times[best])


def _peaks_too_high(plan: TrackingPlan, steady: _SteadyState) -> bool:
    """Return whether the crosstalk's rare peaks endanger the lock."""
    # A sum of the powers of Gaussian entries has about a gamma distribution.
    powers = steady.from_loop + steady.from_delay
    shape = powers.sum() ** 2 / np.sum(powers**2)
    peak_over_mean = gammainccinv(shape, _RARE) / shape

    # Wrong decisions make the loop's own crosstalk feed on itself. That of the delay does not, and pilots cannot.
    limit = 1 - _KEPT_SHARE
    loop_limit = limit
    if not plan.tracking.pilots:
        level_spacing = np.diff(plan.link.transmitter.modulation.amplitudes**2).min()
        loop_limit = _MOST_CROSSTALK * np.sqrt(level_spacing / 2)
    return bool(peak_over_mean * (steady.from_loop.sum() / loop_limit + steady.from_delay.sum() / limit) > 1)
