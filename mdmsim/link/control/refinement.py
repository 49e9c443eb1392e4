"""Decision-directed refinement: decided data serve as further training."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np
from pydantic import Field

from mdmsim.array_types import Complex, Real
from mdmsim.link.control.retrieval import Retrieval
from mdmsim.link.stage import Stage

# Given estimates and a number of symbols, it sets the precoder and sends that much random data. It returns the fields
# that the two ends believe were launched, and the noisy intensities. Both are (B, symbols, D).
SendData = Callable[[Complex, int], tuple[Complex, Real]]

_FEWEST_SYMBOLS = 16  # A round needs so many, for its thresholds to average over.


class Refinement(Stage):
    """The estimate stays as the training left it."""

    kind = "none"
    active: ClassVar[bool] = False

    @property
    def needs_phases(self) -> bool:
        """Whether the data must carry phases that both ends know."""
        return False

    def trials_needed(self, modes: int, length: int) -> int:
        """Return the trials that it takes to meet the rare channels on which the method fails outright."""
        return 0


class DecisionDirected(Refinement):
    """Send data, decide them, and fit the channel again to the training and the decided data together.

    Each fit is a least-squares descent from the current estimate: over unitary matrices for `unitary_ml`, and row by
    row for every other estimator. On a moving fibre it is repeated at the start of every slot, unless a tracker takes
    over.
    """

    kind = "decision_directed"
    active = True
    columns: ClassVar[dict[str, str]] = {"symbols": "refinement_symbols"}

    symbols: int = Field(
        default=1000, ge=_FEWEST_SYMBOLS, le=100_000, description="The data symbols that are sent and decided."
    )
    rounds: int = Field(
        default=4, ge=1, le=100, description="The equal parts that they go in, each through the latest precoder."
    )
    phased: bool = Field(
        default=False, description="Whether the data carry agreed phases, and so show the crosstalk in quadrature too."
    )

    @property
    def needs_phases(self) -> bool:
        return self.phased

    def refine(
        self, retrieval: Retrieval, estimates: Complex, inputs: Complex, intensities: Real, send: SendData
    ) -> Complex:
        """Return better estimates (B, D, D), from the training's inputs and intensities (B, N, D) and from data."""
        rounds = min(self.rounds, self.symbols // _FEWEST_SYMBOLS)
        round_ends = np.arange(rounds + 1) * self.symbols // rounds
        for symbols in np.diff(round_ends):
            fields, readings = send(estimates, int(symbols))
            inputs = np.concatenate([inputs, fields], axis=1)
            intensities = np.concatenate([intensities, readings], axis=1)
            estimates = retrieval.refit(inputs, intensities, estimates)
        return estimates

    def trials_needed(self, modes: int, length: int) -> int:
        # At D = 6 and N = 21, about one channel in 10,000 starts too far off for its decisions to correct it.
        if modes > 1 and length < 4 * modes:
            return 20_000
        return 0
