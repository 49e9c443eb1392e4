"""Decision-directed refinement: decided data serve as further training."""

from collections.abc import Callable

import numpy as np
from pydantic import Field

from mdmsim.estimators.protocol import Solver
from mdmsim.kernels.compile import Complex, Real
from mdmsim.link.modulation import Modulation
from mdmsim.parameters import Parameters

# Given estimates and a symbol count, set the precoder and send that much random data. Returns the precoder
# that was asked for (B, D, D) and the noisy intensities (B, symbols, D): all that the two ends can know.
Send = Callable[[list[Complex], int], tuple[Complex, Real]]


class NoRefinement(Parameters):
    """The estimate stays as the training left it."""

    kind = "none"


class DecisionDirected(Parameters):
    """Send `symbols` data symbols, decide them, and refit on the training and the decided data together.

    The data go in `rounds` equal parts, each through the precoder that the last refit gave. A refit is a
    Gauss-Newton descent from the current estimate: over unitary matrices for `unitary_ml`, row by row for
    every other estimator.
    """

    kind = "decision_directed"

    symbols: int = Field(default=1000, ge=16, le=100_000)
    rounds: int = Field(default=4, ge=1, le=100)

    def refine(
        self,
        estimator: Solver,
        estimates: list[Complex],
        groups: list[slice],
        training: tuple[Complex, Real],
        modulation: Modulation,
        send: Send,
    ) -> list[Complex]:
        """Better estimates of each group, from the training's inputs and intensities, both (B, N, D)."""
        inputs, intensities = training
        rounds = min(self.rounds, self.symbols // 16)  # a threshold needs a few symbols to average over
        for count in np.diff(np.arange(rounds + 1) * self.symbols // rounds):
            precoders, readings = send(estimates, int(count))
            decided = modulation.amplitudes[modulation.decide(readings)]
            inputs = np.concatenate([inputs, decided @ precoders.swapaxes(1, 2)], axis=1)
            intensities = np.concatenate([intensities, readings], axis=1)
            estimates = [
                estimator.refit(inputs[..., group], intensities[..., group], np.nan_to_num(estimate))
                for estimate, group in zip(estimates, groups, strict=True)
            ]
        return estimates


REFINEMENTS: dict[str, type[Parameters]] = {kind.kind: kind for kind in (NoRefinement, DecisionDirected)}
