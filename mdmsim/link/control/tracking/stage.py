"""Tracking as a config key: its parameters, and the sizes that follow from them."""

from math import ceil, sqrt
from typing import ClassVar

from pydantic import Field

from mdmsim.kernels.jit.lanes import LANES, vectors_for
from mdmsim.link.channel.drift import Drift
from mdmsim.link.stage import Stage

MOST_SYMBOLS = 16_384
_MOST_SYMBOLS_BY_DEFAULT = 256


class Tracking(Stage):
    """Set the compensator once, and then keep correcting it from decided data or from known pilots.

    Each symbol that the tracker reads carries an agreed phase from {1, i, −1, −i}, so that the readings show both
    quadratures of the crosstalk.
    """

    columns: ClassVar[dict[str, str]] = {"symbols": "tracking_symbols"}

    symbols_per_ms: float = Field(gt=0, le=1e12, description="The symbols that the tracker reads, each on all modes.")
    symbols: int | None = Field(
        default=None,
        ge=1,
        le=MOST_SYMBOLS,
        description="Tracked symbols in one update. More cost fewer operations and more crosstalk. By default as many "
        "as add at most 0.01 dB, from 8 to 256, but at least those that pass while the mesh settles.",
    )
    delay_ms: float = Field(
        default=0.0,
        ge=0,
        le=1e12,
        description="From an update's last symbol until the mesh starts to settle; for a precoder, the feedback path.",
    )
    assumed_coherence_time_ms: float | None = Field(
        default=None,
        ge=1e-12,
        le=1e12,
        description="The coherence time that the tracker is designed for; by default the fibre's own.",
    )
    assumed_smoothness_ms: float | None = Field(
        default=None,
        ge=0,
        le=1e12,
        description="The smoothness that it is designed for; by default the fibre's own. At 0 it keeps no rates.",
    )
    pilots: bool = Field(
        default=False,
        description="Whether the tracker reads known, slow pilots between the data. The data then need no phases, "
        "and may be pulses. Otherwise it reads decided data, and every data symbol carries a phase.",
    )

    @property
    def needs_phases(self) -> bool:
        """Whether the data must carry phases that both ends know."""
        return not self.pilots

    def assumed(self, drift: Drift) -> Drift:
        """Return the motion that the tracker is designed for, on a fibre that really has this `drift`."""
        if self.assumed_coherence_time_ms is not None:
            drift = drift.model_copy(update={"coherence_time_ms": self.assumed_coherence_time_ms})
        if self.assumed_smoothness_ms is not None:
            drift = drift.model_copy(update={"smoothness_ms": self.assumed_smoothness_ms})
        return drift

    def symbols_per_update(self, drift: Drift, settling_ms: float = 0.0) -> int:
        """Return `symbols`, or else its default for this fibre and mesh, which is a whole number of vectors."""
        if self.symbols is not None:
            return self.symbols
        assumed = self.assumed(drift)
        # Waiting so long for an update costs 0.01 dB on a Brownian fibre. A smooth one allows more.
        brownian_wait_ms = assumed.coherence_time_ms / 10_000
        wait_ms = sqrt(brownian_wait_ms * max(brownian_wait_ms, assumed.smoothness_ms / 4))
        wait_ms = min(wait_ms, drift.update_interval_ms / 64)
        affordable = min(self.symbols_per_ms * wait_ms, _MOST_SYMBOLS_BY_DEFAULT)
        return LANES * max(1, round(affordable / LANES), vectors_for(self.symbols_during(settling_ms)))

    def symbols_during(self, time_ms: float) -> int:
        return ceil(self.symbols_per_ms * time_ms * (1 - 1e-12))
