"""How much crosstalk a simulated tracker expects at its start. That decides how bold its first corrections are."""

import numpy as np

from mdmsim.array_types import Real
from mdmsim.kernels.normals import normals
from mdmsim.link.control.tracking.design import brownian_time
from mdmsim.link.pipeline.assembly import Link
from mdmsim.link.pipeline.draws import Draws
from mdmsim.link.pipeline.state import LinkState
from mdmsim.link.pipeline.tracking.plan import TrackingPlan


def start_variances(plan: TrackingPlan, draws: Draws, state: LinkState) -> Real:
    """Return the power (B,) that each trial's tracker expects in an entry of the crosstalk."""
    link = plan.link
    if link.setup.sends_training:
        return np.full(len(state.asked), _after_training(plan, state.setup_ms))
    variances = _read_crosstalk(link, draws, state)
    if not any(chip.learnt for chip in state.known_chips or []):
        # The tracker programs the mesh anew, and so meets the errors that the setup had only tuned away.
        variances += link.mesh.error_variance
    return variances


def _after_training(plan: TrackingPlan, setup_ms: float) -> float:
    """Add up the training's noise, the chip's errors, and the fibre's motion while the controller computed."""
    link, drift = plan.link, plan.assumed_drift
    from_noise = link.training_noise.sigma**2 / link.scene.length
    computing_ms = max(setup_ms - link.mesh.settling_ms, 0.0)
    coherence_times = float(brownian_time(np.array(computing_ms), drift.smoothness_ms)) / drift.coherence_time_ms
    from_motion = 2 * coherence_times / link.detectors.largest_group_size
    return from_noise + link.mesh.error_variance + from_motion


def _read_crosstalk(link: Link, draws: Draws, state: LinkState) -> Real:
    """Return the mean power (B,) of the crosstalk's entries, as one noisy reading of the final setting shows it.

    Each input is lit in turn, at a power of 2. The result is never less than its own noise.
    """
    corrected = np.zeros((link.scene.modes, link.scene.modes), bool)
    for group in link.detectors.groups:
        corrected[group, group] = True
    np.fill_diagonal(corrected, False)
    if not corrected.any():
        return np.zeros(len(state.asked))

    transfers = link.compensation.end_to_end(state.compensators[:, 0], state.fibre.channels)
    powers = np.mean(abs(transfers[:, corrected]) ** 2, axis=1)
    deviation = link.training_noise.sigma / (2 * np.sqrt(corrected.sum()))
    readings = powers + normals(draws.block.rng("crosstalk reading"), len(powers), deviation=deviation)
    return np.maximum(readings, deviation)
