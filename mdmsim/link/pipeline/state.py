"""What the setup, the refinement and the tracking hand on to each other."""

from dataclasses import dataclass

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.estimators.protocol import Fit
from mdmsim.link.channel.drift import MovingFibre
from mdmsim.link.compensation.mesh import Chip
from mdmsim.link.pipeline.assembly import Link


@dataclass(frozen=True)
class TrainingRecord:
    """The known inputs (B, N, D), the intensities (B, N, L) that they gave, and the estimator's fit to them."""

    inputs: Complex
    intensities: Real
    fit: Fit


@dataclass(frozen=True)
class LinkState:
    """The fibre and the compensator of a block of B trials, as the steps so far have left them.

    Attributes:
        fibre: The fibre as it is when the data begin.
        estimates: The latest estimates of the channel (B, L, D), with a random phase on each row.
        asked: The W (B, D, D) that the controller asks the hardware for.
        compensators: The W that the hardware makes in the middle of each slot, (B, slots or 1, D, D).
        training: The paper's training, if it was sent.
        phases: The phases (B, n²) of each group's mesh, if a setup found them on the mesh itself.
        known_chips: Each group's chip as that setup knows it afterwards, with any errors that it has learnt.
        mesh_settings: The number of settings that this setup tried.
        misfit: The share of the trials in which the setup's model left more of its readings unexplained than noise
            would. It is None for a setup that fits no model.
        setup_ms: The time that the setup took, during which no data pass.
        tracking_operations: The tracker's floating-point operations for one channel and one update interval.
        lost: The share of the slots in which the tracker had lost the fibre.
        resets_per_ms: How often a tracked heater reached the end of its range, and jumped by a turn.
        paused: The share of the update interval in which data waited for such a jump to settle.
    """

    fibre: MovingFibre
    estimates: Complex
    asked: Complex
    compensators: Complex
    training: TrainingRecord | None = None
    phases: list[Real] | None = None
    known_chips: list[Chip] | None = None
    mesh_settings: int | None = None
    misfit: float | None = None
    setup_ms: float = 0.0
    tracking_operations: float = 0.0
    lost: float | None = None
    resets_per_ms: float | None = None
    paused: float = 0.0

    @classmethod
    def uncompensated(cls, fibre: MovingFibre) -> "LinkState":
        """Return the state in which nothing is known of the fibre, so that W is the identity."""
        identity = np.broadcast_to(np.eye(fibre.drawn.shape[1], dtype=complex), fibre.drawn.shape)
        return cls(fibre, estimates=identity, asked=identity, compensators=identity[:, None])

    def downtime(self, link: Link) -> float | None:
        """Return the share of the time in which no data pass, or None for a link that never changes.

        A retrained link takes turns between a setup and one update interval of data. A tracked link is set up only
        once, so in the long run only the tracker's pauses count.
        """
        if not link.timed:
            return None
        if link.tracked:
            return self.paused
        return self.setup_ms / (self.setup_ms + link.drift.update_interval_ms)
