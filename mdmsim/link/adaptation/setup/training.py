"""The paper's way to find the compensator: training, and phase retrieval."""

from dataclasses import replace

from mdmsim.estimators.protocol import Fit
from mdmsim.link.adaptation.interface import Adaptation, Control, TrainingRecord
from mdmsim.link.assembly import Link
from mdmsim.link.receiver.detectors import Detectors, with_phases
from mdmsim.link.receiver.noise import Noise
from mdmsim.link.scene import Draws


class TrainingSetup(Adaptation):
    """The paper's training: known fields on all modes at once, from which the estimator retrieves the channel."""

    kind = "training"
    sends_training = True

    def adapt(self, link: Link, draws: Draws, control: Control) -> Control:
        block, detectors, channels, inputs = draws.block, link.detectors, control.fibre.channels, draws.inputs

        # Send known inputs through the fibre, and read the intensities.
        launched = link.transmitter.launch(block.rng("lasers"), inputs)
        powers = draws.once(Detectors.powers, detectors, launched, channels)
        normals = draws.once(Detectors.unit_noise, detectors, block, inputs.shape[1])
        intensities = draws.once(Noise.add, link.training_noise, powers, normals, keep=1)

        # Retrieve the channel, up to a phase on each row.
        if link.retrieval:
            fit = link.retrieval.estimate(inputs, intensities, draws)
        else:
            fit = Fit(draws.once(Detectors.true_rows, detectors, channels))
        estimates = with_phases(fit.matrices, draws.once(Detectors.phase_references, detectors, block))

        # Undo it.
        asked, training = link.compensator.ask(estimates), TrainingRecord(inputs, intensities, fit)
        compensators = link.compensator.make(block, asked)[:, None]
        control = replace(control, fibre=control.fibre.after(link.compensator.mesh.settling_ms))
        return replace(control, estimates=estimates, asked=asked, compensators=compensators, training=training)

    def check(self, link: Link) -> None:
        if link.retrieval and link.compensator.compensation.trained:
            link.transmitter.lasers.require("training sends fields of known phase")

    def memory(self, link: Link) -> float:
        solving = link.retrieval and link.compensator.compensation.trained and link.retrieval.memory(link.scene.length)
        return 16 * link.scene.length * link.scene.modes + (solving or 0)
