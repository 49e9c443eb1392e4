"""Decision-directed refinement on a simulated link, and the links that it can serve."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from math import inf

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.kernels.normals import normals
from mdmsim.kernels.square_law.intensities import intensities_of
from mdmsim.link.compensation.chips import Chips
from mdmsim.link.control.refinement import DecisionDirected
from mdmsim.link.pipeline.assembly import Link
from mdmsim.link.pipeline.draws import Draws
from mdmsim.link.pipeline.state import LinkState
from mdmsim.link.receiver.detectors import with_phases


def refine(link: Link, draws: Draws, state: LinkState) -> LinkState:
    """Refine the estimate at the start of every slot, or just once if a tracker follows."""
    compensators = []
    for estimates in _estimates_by_slot(link, draws, state):
        asked = link.compensator.ask(estimates)
        compensators.append(draws.chips(link).realise(asked))
    return replace(state, estimates=estimates, asked=asked, compensators=np.stack(compensators, axis=1))


def _estimates_by_slot(link: Link, draws: Draws, state: LinkState) -> Iterator[Complex]:
    """Yield the channel estimates of each slot in turn, refined on that slot's data from those of the last."""
    channels_by_slot = [state.fibre.channels] if link.tracked else state.fibre.starts.swapaxes(0, 1)
    if link.retrieval is None:
        for channels in channels_by_slot:
            yield with_phases(link.detectors.true_rows(channels), draws.phase_references(link.detectors))
        return

    assert state.training
    assert isinstance(link.refinement, DecisionDirected)
    # The training's residuals are weighted against those of the data by the ratio of their noise deviations.
    weight = link.receiver.noise.sigma / link.training_noise.sigma
    inputs = state.training.inputs * weight**0.5
    intensities = state.training.intensities * weight
    estimates = state.estimates
    rng = draws.block.rng("refinement")
    for channels in channels_by_slot:
        send = partial(_send_data, link, draws.chips(link), rng, channels)
        estimates = link.refinement.refine(link.retrieval, estimates, inputs, intensities, send)
        yield estimates
        # Plain data say little about crosstalk in quadrature, and the training is stale by the next slot. So its
        # readings are replaced by those that this estimate predicts, which hold that part of the estimate still.
        intensities = intensities_of(inputs, estimates)


def _send_data(
    link: Link, chips: Chips, rng: np.random.Generator, channels: Complex, estimates: Complex, symbols: int
) -> tuple[Complex, Real]:
    """Send data through the precoder and the fibre. Return the launched fields as decided, and the readings."""
    transmitter = link.transmitter
    shape = len(channels), symbols, link.scene.modes
    amplitudes = rng.choice(transmitter.amplitudes, shape)
    phases = transmitter.agreed_phases(rng, shape)

    asked = link.compensator.ask(estimates)
    launched = transmitter.launch(rng, amplitudes * phases)
    powers = intensities_of(launched, channels @ chips.realise(asked))
    readings = link.receiver.noise.add(powers, normals(rng, *shape))

    decided = transmitter.amplitudes[transmitter.modulation.decide(readings)]
    # The controller knows a mesh's loss from its design, but not its errors.
    believed_precoder = chips.as_designed.realise(asked)
    return (decided * phases) @ believed_precoder.swapaxes(1, 2), readings


def check_refinement(link: Link) -> None:
    """Raise ValueError if the link has a refinement that cannot work with its other stages."""
    if not link.refinement.active:
        return
    if link.compensation.at_receiver or not link.compensation.trained:
        raise ValueError(
            f"Refinement needs a precoder, but compensation is {link.compensation.kind}. "
            "Use digital_precoder or optical_precoder."
        )
    if not link.setup.sends_training:
        raise ValueError(
            "Refinement builds on the paper's training, and this setup sends none. "
            "Use setup: training, or tracking in place of refinement."
        )
    if link.waveform:
        raise ValueError("Refinement assumes symbols that do not overlap. Remove the refinement or the waveform.")
    if link.mesh.settling_us and link.drift.coherence_time_ms < inf:
        raise ValueError(
            "The rounds of refinement take no time, so they cannot wait for a mesh to settle on a moving fibre. "
            "Remove mesh.settling_us, or use tracking in place of refinement."
        )
    if link.controller.takes_time:
        raise ValueError(
            "The rounds of refinement take no time, so they cannot wait for the controller to compute. "
            "Remove controller.gflops, or use tracking in place of refinement."
        )
    link.transmitter.lasers.require_shared("Refinement")


def refinement_memory(link: Link) -> float:
    if not isinstance(link.refinement, DecisionDirected):
        return 0.0
    return 32 * link.refinement.symbols * link.scene.modes + 24 * link.scene.modes**3
