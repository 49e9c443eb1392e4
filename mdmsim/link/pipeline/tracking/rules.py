"""The rules for tracking: which links are refused, which get a note, and how much memory a trial needs."""

from math import inf

from mdmsim.kernels.jit.lanes import LANES
from mdmsim.link.channel.matrices import Haar
from mdmsim.link.control.setup.probing import Probing
from mdmsim.link.control.tracking.stage import MOST_SYMBOLS
from mdmsim.link.pipeline.assembly import Link
from mdmsim.link.pipeline.tracking.lock import why_lock_is_at_risk
from mdmsim.link.pipeline.tracking.plan import TrackingPlan
from mdmsim.notes import Note, doubt

_FEWEST_UPDATES = 4
_LARGEST_QUEUE_BYTES = 2**28  # This holds the compensators that wait out the delay.
_MOST_SIMULATION_STEPS = 2e13  # One trial may take so many.
# With more unknown errors than this, as the modes times `Mesh.error_variance`, the corrections come out askew.
_MOST_CHIP_VARIANCE = 0.3
_MOST_LEARNABLE_PHASE_ERROR_RAD = 0.4  # Beyond it, probing often ends in a false minimum.
# Simulated equalizers keep their lock while an interferometer's least crossing is under this share of the leakage.
_MOST_CROSSING_OVER_LEAKAGE = 0.2


def check_tracking(link: Link) -> None:
    """Raise ValueError if the link has a tracker that cannot serve it."""
    if not link.tracking:
        return
    if not link.compensation.trackable:
        raise ValueError(
            "Tracking needs digital_precoder, optical_precoder or optical_equalizer, but compensation is "
            f"{link.compensation.name_in_messages}."
        )
    link.transmitter.lasers.require_shared("Tracking")
    if link.waveform and not link.tracking.pilots:
        raise ValueError(
            "Tracking on the data puts a phase on every symbol, which would close the eye of a waveform's pulses. "
            "Add pilots: true to tracking."
        )
    plan = TrackingPlan(link.tracking, link)
    _check_update_rate(plan)
    _check_interval(plan)
    _check_size(plan)


def tracking_notes(link: Link) -> list[Note]:
    if not link.tracking:
        return []
    return _loop_notes(TrackingPlan(link.tracking, link)) + _chip_notes(link)


def tracking_memory(link: Link) -> float:
    """Return the doubles that tracking adds to one trial."""
    if not link.tracking:
        return 0.0
    return 8 * link.slots * link.scene.modes**2


def _loop_notes(plan: TrackingPlan) -> list[Note]:
    """Return a note, with remedies, if the loop's linear theory says that the tracker may lose its lock."""
    reason = why_lock_is_at_risk(plan)
    if not reason:
        return []
    remedies = ["Raise symbols_per_ms"]
    if plan.tracking.delay_ms:
        remedies.append("shorten delay_ms")
    # The two designs differ only if the config makes the tracker assume another motion than the fibre has.
    assumed_design = plan.design(plan.assumed_drift, plan.period_ms)
    matched_design = plan.design(plan.link.drift, plan.period_ms)
    if assumed_design != matched_design:
        keys = ("assumed_coherence_time_ms", "assumed_smoothness_ms")
        given_keys = [key for key in keys if getattr(plan.tracking, key) is not None]
        remedies.append(f"remove {' and '.join(given_keys)}")
    text = (
        f"The tracker may lose its lock, since {reason}. A short run can miss the rare trials in which it does. "
        f"{', '.join(remedies)}, or run many trials."
    )
    return [doubt("lock_at_risk", text)]


def _chip_notes(link: Link) -> list[Note]:
    """Return a note on each flaw of the chip that may cost the tracker its lock."""
    mesh, drift = link.mesh, link.drift
    notes = []
    if _chip_is_unknown(link):
        remedy = "Use setup: probing, which learns them, or mesh: {calibrated: true}."
        if mesh.phase_error_rad > _MOST_LEARNABLE_PHASE_ERROR_RAD:
            remedy = "No setup learns phase errors this large. Use mesh: {calibrated: true}, or remove tracking."
        elif isinstance(link.setup, Probing):
            remedy = "Set learn_chip: true in the setup, or use mesh: {calibrated: true}."
        text = (
            "The tracker turns its corrections into heater phases, but this chip's errors are too large to ignore, so "
            f"it may lose its lock. {remedy}"
        )
        notes.append(doubt("chip_unknown_to_tracker", text))
    # Corrections that the mesh cannot make mislead an equalizer's Φ, and spin heaters that have no range ever further.
    if _leakage_is_out_of_reach(link) and (link.compensation.at_receiver or mesh.range_rad == inf):
        text = (
            "With these splitter errors, an interferometer cannot mix as little as the mode groups do. So the mesh "
            "cannot make the tracker's corrections, and the lock may be lost, the sooner the more symbols are tracked. "
            "Use processing: per_group."
        )
        notes.append(doubt("leakage_out_of_reach", text))
    errors_grow_with_drive = (mesh.heater_crosstalk or mesh.heater_slope_error) and not mesh.calibrated
    if errors_grow_with_drive and mesh.range_rad == inf and drift.update_interval_ms > drift.coherence_time_ms:
        text = (
            "Tracked heaters with no range wander over many turns, and their crosstalk and slope errors grow with "
            "that. Give the mesh a range_rad, such as 12.57 for 4π."
        )
        notes.append(doubt("heaters_without_range", text))
    return notes


def _chip_is_unknown(link: Link) -> bool:
    """Return whether the chip has errors that are too large for the tracker, and that the setup does not learn."""
    if link.detectors.largest_group_size * link.mesh.error_variance <= _MOST_CHIP_VARIANCE:
        return False
    tries_to_learn = isinstance(link.setup, Probing) and link.setup.learn_chip
    return not tries_to_learn or link.mesh.phase_error_rad > _MOST_LEARNABLE_PHASE_ERROR_RAD


def _leakage_is_out_of_reach(link: Link) -> bool:
    """Return whether one mesh joins mode groups that are coupled more weakly than its interferometers can be.

    With the splitter errors α and β, at least the share (α + β)² of the power crosses over at any setting.
    """
    channel = link.scene.channel
    joins_groups = len(link.detectors.groups) < len(link.mode_groups)
    if not joins_groups or not isinstance(channel, Haar):
        return False
    leakage = 0.0 if channel.crosstalk_db is None else 10 ** (channel.crosstalk_db / 10)
    least_crossing = 2 * link.mesh.splitter_error_rad**2
    return least_crossing > _MOST_CROSSING_OVER_LEAKAGE * leakage


def _check_update_rate(plan: TrackingPlan) -> None:
    """Refuse updates that come faster than the mesh, the controller or the pilots allow."""
    link = plan.link
    fewest_symbols = plan.tracking.symbols_during(link.mesh.settling_ms)
    if fewest_symbols > min(plan.symbols, MOST_SYMBOLS):
        remedy = "Lower symbols_per_ms."
        if fewest_symbols <= MOST_SYMBOLS:
            remedy = f"Raise symbols to {fewest_symbols}, or lower symbols_per_ms."
        raise ValueError(
            f"The updates would come faster than the mesh settles, in {link.mesh.settling_us:g} µs. {remedy}"
        )
    if plan.computing_ms > plan.period_ms:
        raise ValueError(
            f"An update of {plan.symbols} symbols comes every {1000 * plan.period_ms:.3g} µs, but the controller takes "
            f"{1000 * plan.computing_ms:.3g} µs to compute it. Raise symbols or controller.gflops, or lower "
            "symbols_per_ms."
        )
    if plan.pilot_share >= 1:
        raise ValueError(
            "The pilots would leave no time for data, since each must outlast the spread of the fibre's delays. "
            f"Lower symbols_per_ms to well under {plan.tracking.symbols_per_ms / plan.pilot_share:.3g}."
        )


def _check_interval(plan: TrackingPlan) -> None:
    """Refuse an update interval that is over before the tracker can act."""
    interval_ms = plan.link.drift.update_interval_ms
    if plan.tracking.symbols_per_ms * interval_ms < _FEWEST_UPDATES * plan.symbols:
        raise ValueError(
            f"The drift's update_interval_ms of {interval_ms:g} holds fewer than {_FEWEST_UPDATES} updates of "
            f"{plan.symbols} symbols. Lengthen it, raise symbols_per_ms or lower symbols."
        )
    if plan.delay_ms >= interval_ms:
        raise ValueError(
            f"With a delay of {plan.delay_ms:g} ms, no correction arrives within the drift's update_interval_ms of "
            f"{interval_ms:g}. Shorten the delay, or lengthen the interval."
        )


def _check_size(plan: TrackingPlan) -> None:
    """Refuse a loop that would take too much memory or time to simulate."""
    drift, modes = plan.link.drift, plan.link.scene.modes
    waiting_updates = plan.delay_ms / plan.period_ms
    bytes_per_update = 32 * modes * (modes + LANES)
    if waiting_updates * bytes_per_update > _LARGEST_QUEUE_BYTES:
        raise ValueError(
            f"With this delay_ms, {waiting_updates:,.0f} corrections would be on their way at once, which are too many "
            "to hold. Raise symbols, or shorten the delay."
        )
    updates = drift.update_interval_ms / plan.period_ms
    nodes = drift.update_interval_ms / drift.coherence_time_ms / drift.stride
    steps = updates * plan.simulation_steps(plan.symbols) + nodes * plan.simulation_steps(symbols=0)
    if steps > _MOST_SIMULATION_STEPS:
        raise ValueError(
            "One trial would take hours. Shorten the drift's update_interval_ms, since ten coherence times show the "
            "steady state, or lower symbols_per_ms."
        )
