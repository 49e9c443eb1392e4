"""Tracking as a config key: its parameters, and the sizes that follow from them."""

from math import ceil, sqrt
from typing import ClassVar

from pydantic import Field

from mdmsim.kernels.jit.lanes import LANES
from mdmsim.link.channel.drift import Drift
from mdmsim.link.stage import Stage

MOST_SYMBOLS = 16_384


class Tracking(Stage):
    """Set the compensator once, then keep correcting it from the data that the receiver decides.

    Each data symbol carries an agreed phase from {1, i, −1, −i}, so the readings show both quadratures of the
    crosstalk.
    """

    columns: ClassVar[dict[str, str]] = {"symbols": "tracking_symbols"}

    symbols_per_ms: float = Field(
        gt=0, le=1e12, description="The data symbols that the tracker looks at, each on all modes."
    )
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

    @property
    def needs_phases(self) -> bool:
        return True

    def assumed(self, drift: Drift) -> Drift:
        """The motion that the tracker is designed for."""
        told = {"coherence_time_ms": self.assumed_coherence_time_ms, "smoothness_ms": self.assumed_smoothness_ms}
        return drift.model_copy(update={key: value for key, value in told.items() if value is not None})

    def symbols_per_update(self, drift: Drift, settling_ms: float = 0.0) -> int:
        """`symbols`, or else those for which waiting costs at most 0.01 dB, but at least those that pass while the
        mesh settles."""
        if self.symbols is not None:
            return self.symbols
        assumed = self.assumed(drift)
        period = assumed.coherence_time_ms / 10_000
        period = min(sqrt(period * max(period, assumed.smoothness_ms / 4)), drift.update_interval_ms / 64)
        return LANES * max(
            1, round(min(self.symbols_per_ms * period, 256) / LANES), ceil(self.symbols_during(settling_ms) / LANES)
        )

    def symbols_during(self, time_ms: float) -> int:
        return ceil(self.symbols_per_ms * time_ms * (1 - 1e-12))

    def averaged_updates(self, symbols: int, drift: Drift) -> int:
        """The updates in the receiver's running means: with loss, a detector's gain changes as the fibre moves."""
        return ceil(min(max(self.symbols_per_ms * drift.coherence_time_ms / 100, 256), 4096) / symbols)
