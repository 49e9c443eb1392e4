"""The electronics that read the detectors and do a setup's arithmetic."""

from math import inf

from pydantic import Field

from mdmsim.link.stage import Stage


class Controller(Stage):
    """The electronics that read the detectors during a setup, and do its arithmetic. By default they are perfect."""

    gain_error_db: float = Field(
        default=0.0,
        ge=0,
        le=10,
        description="The deviation of each input's, detector's and monitor's unknown gain in a setup, in dB.",
    )
    gflops: float = Field(
        default=inf,
        ge=1e-6,
        allow_inf_nan=True,
        description="The speed of a setup's arithmetic, in Gflop/s. The fibre moves while the setup computes.",
    )

    @property
    def takes_time(self) -> bool:
        return self.gflops < inf

    def computing_ms(self, operations: float) -> float:
        """Return the time that so many floating-point operations take."""
        return operations / (1e6 * self.gflops)
