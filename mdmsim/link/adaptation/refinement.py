"""Decision-directed refinement: decided data serve as further training."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np
from pydantic import Field

from mdmsim.array_types import Complex, Real
from mdmsim.kernels.normals import normals
from mdmsim.kernels.square_law.intensities import intensities_of
from mdmsim.link.adaptation.interface import Adaptation, Control
from mdmsim.link.adaptation.retrieval import Retrieval
from mdmsim.link.assembly import Link
from mdmsim.link.block import Block
from mdmsim.link.receiver.detectors import with_phases
from mdmsim.link.scene import Draws

# Given estimates and a symbol count, set the precoder and send that much random data. Returns the fields that the
# two ends believe were launched and the noisy intensities, both (B, symbols, D): all that they can know.
Send = Callable[[Complex, int], tuple[Complex, Real]]


class Refinement(Adaptation):
    """The estimate stays as the training left it."""

    kind = "none"
    active: ClassVar[bool] = False

    def adapt(self, link: Link, draws: Draws, control: Control) -> Control:
        return control

    def trials_needed(self, modes: int, length: int) -> int:
        """To meet the rare channels on which it fails outright, of which the other trials give no sign."""
        return 0


class DecisionDirected(Refinement):
    """Send data, decide them, and fit the channel again to the training and the decided data together.

    A refit is a least-squares descent from the current estimate: over unitary matrices for `unitary_ml`, and row by
    row for every other estimator. Under drift it happens at the start of every slot, or once ahead of a tracker.
    """

    kind = "decision_directed"
    active = True
    columns: ClassVar[dict[str, str]] = {"symbols": "refinement_symbols"}

    symbols: int = Field(default=1000, ge=16, le=100_000, description="The data symbols that are sent and decided.")
    rounds: int = Field(
        default=4, ge=1, le=100, description="The equal parts that they go in, each through the latest precoder."
    )
    phased: bool = Field(
        default=False, description="Whether the data carry agreed phases, and so show the crosstalk in quadrature too."
    )

    @property
    def needs_phases(self) -> bool:
        return self.phased

    def adapt(self, link: Link, draws: Draws, control: Control) -> Control:
        made = []
        for estimates in self._estimates(link, draws.block, control):
            asked = link.compensator.ask(estimates)
            made.append(link.compensator.make(draws.block, asked))
        return replace(control, estimates=estimates, asked=asked, compensators=np.stack(made, axis=1))

    def _estimates(self, link: Link, block: Block, control: Control) -> Iterator[Complex]:
        """Those in use in each slot."""
        starts = [control.fibre.channels] if link.tracked else control.fibre.starts.swapaxes(0, 1)
        if link.retrieval is None:
            references = link.detectors.phase_references(block)
            yield from (with_phases(link.detectors.true_rows(start), references) for start in starts)
            return
        assert control.training
        # A training residual counts against one of data by the ratio of their noise deviations.
        rng, weight = block.rng("refinement"), link.receiver.noise.sigma / link.training_noise.sigma
        inputs, intensities = control.training.inputs * weight**0.5, control.training.intensities * weight
        estimates = control.estimates
        for start in starts:
            send = partial(_send, link, block, rng, start)
            yield (estimates := self.refine(link.retrieval, estimates, inputs, intensities, send))
            # Real data are nearly unmixed, so they say little about crosstalk in quadrature. Once the
            # training is stale, the readings that the last estimate predicts for it hold that part still.
            intensities = intensities_of(inputs, estimates)

    def refine(
        self, retrieval: Retrieval, estimates: Complex, inputs: Complex, intensities: Real, send: Send
    ) -> Complex:
        """Better estimates (B, D, D), from the training's inputs and intensities, both (B, N, D), and from data."""
        rounds = min(self.rounds, self.symbols // 16)  # a threshold needs a few symbols to average over
        for count in np.diff(np.arange(rounds + 1) * self.symbols // rounds):
            fields, readings = send(estimates, int(count))
            inputs = np.concatenate([inputs, fields], axis=1)
            intensities = np.concatenate([intensities, readings], axis=1)
            estimates = retrieval.refit(inputs, intensities, estimates)
        return estimates

    def check(self, link: Link) -> None:
        compensation = link.compensator.compensation
        if compensation.at_receiver or not compensation.trained:
            raise ValueError(
                f"{self.kind} sends data through a precoder, so it cannot serve {compensation.kind}; "
                "use digital_precoder or optical_precoder"
            )
        if not link.training_sent:
            raise ValueError(
                f"{self.kind} fits the training again together with the data, and this setup sends none; use "
                "setup: training, or tracking in place of refinement"
            )
        if link.waveform:
            raise ValueError(f"{self.kind} fits a channel with no memory to its data; remove it or the waveform")
        if link.compensator.mesh.settling_ms / link.drift.coherence_time_ms:
            raise ValueError(
                f"the rounds of {self.kind} take no time, so the fibre cannot move while a mesh settles for them; "
                "remove settling_us, or use tracking in place of refinement"
            )
        link.transmitter.lasers.require("it takes data for fields of known phase")

    def trials_needed(self, modes: int, length: int) -> int:
        # At D = 6 and N = 21 about one channel in 10,000 starts too far off for its decisions to mend it.
        return 20_000 * (modes > 1 and length < 4 * modes)

    def memory(self, link: Link) -> float:
        return 32 * self.symbols * link.scene.modes + 24 * link.scene.modes**3


def _send(
    link: Link, block: Block, rng: np.random.Generator, channels: Complex, estimates: Complex, symbols: int
) -> tuple[Complex, Real]:
    """Data through the precoder and the fibre, decided at the receiver and reported back."""
    transmitter, asked, shape = link.transmitter, link.compensator.ask(estimates), (block.trials, symbols, block.modes)
    data, phases = rng.choice(transmitter.amplitudes, shape), transmitter.agreed_phases(rng, shape)
    powers = intensities_of(transmitter.launch(rng, data * phases), channels @ link.compensator.make(block, asked))
    readings = link.receiver.noise.add(powers, normals(rng, *shape))
    decided = transmitter.amplitudes[transmitter.modulation.decide(readings)]
    return (decided * phases) @ link.compensator.expect(block, asked).swapaxes(1, 2), readings
