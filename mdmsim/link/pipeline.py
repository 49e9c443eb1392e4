"""The link of the paper's Fig. 2, from the fibre to the BER."""

from dataclasses import dataclass

from mdmsim.array_types import Complex, Real
from mdmsim.estimators.protocol import Fit
from mdmsim.link.assembly import Link
from mdmsim.link.block import Block
from mdmsim.link.receiver.ber import Errors
from mdmsim.link.receiver.detectors import with_phases
from mdmsim.link.tracking import Tracked


@dataclass(frozen=True)
class Passage:
    """All that a block's B trials drew and found."""

    channels: Complex  # (B, D, D)
    inputs: Complex  # (B, N, D)
    intensities: Real  # (B, N, L)
    fit: Fit  # as the training left it
    estimates: Complex  # (B, L, D), the last in use
    compensators: Complex  # (B, slots or 1, D, D)
    end_to_end: Complex  # (B, slots, D, D)
    errors: Errors
    tracked: Tracked | None


def run_link(link: Link, block: Block) -> Passage:
    # Send known inputs through the fibre, and read the intensities.
    channels = link.channel.for_block(block)
    inputs = link.training.for_block(block)
    powers = link.detectors.powers(inputs, channels)
    intensities = link.training_noise.add(powers, link.detectors.unit_noise(block, inputs.shape[1]))

    # Retrieve the channel, up to a phase on each row.
    fit = link.retrieval.estimate(inputs, intensities) if link.retrieval else Fit(link.detectors.true_rows(channels))
    estimates = with_phases(fit.matrices, link.detectors.phase_references(block))

    # Undo it, while the fibre drifts and data may improve the estimate, or keep it up to date.
    starts, middles = link.drift.slots(block, channels, link.mode_groups)
    in_use = link.refinement.follow(block, link.retrieval, link.feedback, (inputs, intensities), estimates, starts)
    compensators = link.compensator.build(block, in_use)
    tracked = link.tracker.follow(block, channels, in_use[0]) if link.tracker else None
    if tracked:
        middles, compensators = tracked.channels, tracked.compensators
    end_to_end = transfers = link.compensation.end_to_end(compensators, middles)

    # Send data, whose pulses may meet the fibre's delays, and tally the wrong bits.
    if frequencies := link.signalling.frequencies_ghz:
        responses = middles[:, :, None] @ link.channel.dispersion(block, frequencies)[:, None]
        transfers = link.compensation.end_to_end(compensators[:, :, None], responses)
    errors = link.tally.measure(lambda: block.rng("data"), transfers, link.signalling)
    return Passage(channels, inputs, intensities, fit, in_use[-1], compensators, end_to_end, errors, tracked)
