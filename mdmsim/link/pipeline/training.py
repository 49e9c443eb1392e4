"""The paper's training on a simulated link: known inputs, noisy intensities, phase retrieval and the compensator."""

from dataclasses import replace

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.estimators.protocol import Fit
from mdmsim.kernels import operations
from mdmsim.link.channel.drift import MovingFibre
from mdmsim.link.pipeline.assembly import Link
from mdmsim.link.pipeline.draws import Draws
from mdmsim.link.pipeline.state import LinkState, TrainingRecord
from mdmsim.link.receiver.detectors import Detectors, with_phases
from mdmsim.link.receiver.gains import Gains
from mdmsim.link.receiver.noise import Noise


def train(link: Link, draws: Draws, fibre: MovingFibre) -> LinkState:
    """Run the paper's training on a block of trials, and return the state with the compensator that it gives."""
    detectors = link.detectors
    inputs = draws.inputs

    # Send known inputs through the fibre, and read the intensities.
    launched = link.transmitter.launch(draws.block.rng("lasers"), inputs)
    if link.controller.gain_error_db:
        powers = draws.once(_powers_with_gains, detectors, launched, fibre.channels, draws.gains(link))
    else:
        powers = draws.once(Detectors.powers, detectors, launched, fibre.channels)
    intensities = draws.once(Noise.add, link.training_noise, powers, draws.unit_noise(detectors), keep=1)

    # Retrieve the channel, up to a phase on each row.
    if link.retrieval:
        fit = draws.estimate(link.retrieval, inputs, intensities)
    else:
        fit = Fit(draws.once(Detectors.true_rows, detectors, fibre.channels))
    estimates = with_phases(fit.matrices, draws.phase_references(detectors))

    # Undo it. The fibre moves on while the controller computes and the mesh settles.
    asked = link.compensator.ask(estimates)
    made = asked if link.mesh.ideal else draws.chips(link).realise(asked)
    training = TrainingRecord(inputs, intensities, fit)
    setup_ms = _computing_ms(link, training) + link.mesh.settling_ms
    state = LinkState(fibre.after(setup_ms), estimates, asked, made[:, None])
    return replace(state, training=training, setup_ms=setup_ms)


def _powers_with_gains(detectors: Detectors, inputs: Complex, channels: Complex, gains: Gains) -> Real:
    """Return the noiseless readings (B, N, L) where each input and each detector has a gain of its own."""
    powers = detectors.powers(inputs * np.sqrt(gains.inputs)[:, None], channels)
    detector_gains = np.concatenate([gains.detectors, gains.combined], axis=1)
    return powers * detector_gains[:, None, : powers.shape[2]]


def _computing_ms(link: Link, training: TrainingRecord) -> float:
    """Return the mean time that the controller takes from the readings to W.

    The estimate is made again for the count, since the one in use may come from a solve that served other points too.
    """
    if not link.controller.takes_time or not link.retrieval or not link.compensation.trained:
        return 0.0
    with operations.counting() as counter:
        fit = link.retrieval.estimate(training.inputs, training.intensities)
        link.compensator.ask(fit.matrices)
    return link.controller.computing_ms(counter.operations / len(training.inputs))


def check_training(link: Link) -> None:
    if not link.retrieval or not link.compensation.trained:
        return
    link.transmitter.lasers.require_shared("The paper's training")


def training_memory(link: Link) -> float:
    doubles: float = 16 * link.scene.length * link.scene.modes
    if link.retrieval and link.compensation.trained:
        doubles += link.retrieval.memory(link.scene.length)
    return doubles
