"""Decision-directed refinement: decided data serve as further training."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
from pydantic import Field

from mdmsim.array_types import Complex, Real
from mdmsim.cost import RATE, Cost
from mdmsim.kernels.normals import normals
from mdmsim.kernels.square_law.intensities import intensities_of
from mdmsim.link.adaptation.retrieval import Retrieval
from mdmsim.link.block import Block
from mdmsim.link.compensation.architectures import Compensation
from mdmsim.link.compensation.compensator import Compensator
from mdmsim.link.receiver.detectors import with_phases
from mdmsim.link.signalling import Signalling
from mdmsim.link.stage import Stage

# Given estimates and a symbol count, set the precoder and send that much random data. Returns the fields that the
# two ends believe were launched and the noisy intensities, both (B, symbols, D): all that they can know.
Send = Callable[[Complex, int], tuple[Complex, Real]]


@dataclass(frozen=True)
class Feedback:
    """Data through the precoder and the fibre, decided at the receiver and reported back."""

    compensator: Compensator
    signalling: Signalling
    training_weight: float  # of a training residual against one of data: the ratio of their noise deviations

    def send(
        self, block: Block, rng: np.random.Generator, channels: Complex, estimates: Complex, symbols: int
    ) -> tuple[Complex, Real]:
        asked, modulation = self.compensator.ask(estimates), self.signalling.modulation
        shape = block.trials, symbols, block.modes
        data, phases = rng.choice(modulation.amplitudes, shape), self.signalling.phases(rng, shape)
        powers = intensities_of(data * phases, channels @ self.compensator.make(block, asked))
        readings = self.signalling.noise.add(powers, normals(rng, *shape))
        return (modulation.amplitudes[modulation.decide(readings)] * phases) @ asked.swapaxes(1, 2), readings


class Refinement(Stage):
    """The estimate stays as the training left it."""

    kind = "none"
    active: ClassVar[bool] = False

    @property
    def needs_phases(self) -> bool:
        """Whether the data must carry agreed phases."""
        return False

    def follow(
        self,
        block: Block,
        retrieval: Retrieval | None,
        feedback: Feedback,
        training: tuple[Complex, Real],
        estimates: Complex,
        starts: Complex,
    ) -> list[Complex]:
        """The estimates in use in each slot, or one for them all. `starts` (B, slots, D, D) are the channels that
        data meet at the start of each; without a `retrieval` they are known perfectly."""
        return [estimates]

    def check(self, compensation: Compensation, signalling: Signalling) -> None:
        """Raise ValueError if it cannot serve that link."""

    def trials_needed(self, modes: int, length: int) -> int:
        """To meet the rare channels on which it fails outright, of which the other trials give no sign."""
        return 0

    def cost(self, modes: int, length: int) -> Cost:
        """For one slot."""
        return Cost()


class DecisionDirected(Refinement):
    """Send `symbols` data symbols, decide them, and refit on the training and the decided data together.

    The data go in `rounds` equal parts, each through the precoder that the last refit gave. A refit is a
    least-squares descent from the current estimate: over unitary matrices for `unitary_ml`, row by row for
    every other estimator. With `phased`, the data carry agreed phases, and so show the crosstalk in quadrature too.
    """

    kind = "decision_directed"
    active = True
    columns: ClassVar[dict[str, str]] = {"symbols": "refinement_symbols"}

    symbols: int = Field(default=1000, ge=16, le=100_000)
    rounds: int = Field(default=4, ge=1, le=100)
    phased: bool = False

    @property
    def needs_phases(self) -> bool:
        return self.phased

    def follow(
        self,
        block: Block,
        retrieval: Retrieval | None,
        feedback: Feedback,
        training: tuple[Complex, Real],
        estimates: Complex,
        starts: Complex,
    ) -> list[Complex]:
        if retrieval is None:
            detectors = feedback.compensator.detectors
            references = detectors.phase_references(block)
            return [with_phases(detectors.true_rows(start), references) for start in starts.swapaxes(0, 1)]
        rng, in_use = block.rng("refinement"), []
        inputs, intensities = training[0] * feedback.training_weight**0.5, training[1] * feedback.training_weight
        for start in starts.swapaxes(0, 1):
            send = partial(feedback.send, block, rng, start)
            estimates = self.refine(retrieval, estimates, inputs, intensities, send)
            in_use.append(estimates)
            # Real data are nearly unmixed, so they say little about crosstalk in quadrature. Once the
            # training is stale, the readings that the last estimate predicts for it hold that part still.
            intensities = intensities_of(inputs, estimates)
        return in_use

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

    def check(self, compensation: Compensation, signalling: Signalling) -> None:
        if compensation.at_receiver or not compensation.trained:
            raise ValueError(
                f"{self.kind} sends data through a precoder, so it cannot serve {compensation.kind}; "
                "use digital_precoder or optical_precoder"
            )
        if signalling.waveform:
            raise ValueError(f"{self.kind} fits a channel with no memory to its data; remove it or the waveform")

    def trials_needed(self, modes: int, length: int) -> int:
        # At D = 6 and N = 21 about one channel in 10,000 starts too far off for its decisions to mend it.
        return 20_000 * (modes > 1 and length < 4 * modes)

    def cost(self, modes: int, length: int) -> Cost:
        seconds = self.rounds * 5 * 12 * (length + self.symbols) * modes**3 / RATE
        return Cost(seconds, 0.0, 32 * self.symbols * modes + 24 * modes**3)
