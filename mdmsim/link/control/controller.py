"""The electronics that read the detectors and do the arithmetic of a setup or a tracker."""

from math import inf

from pydantic import Field

from mdmsim.link.stage import Stage


class Controller(Stage):
    """The electronics that take a setup's or a tracker's readings, and do its arithmetic. By default, perfect ones."""

    gain_error_db: float = Field(
        default=0.0,
        ge=0,
        le=10,
        description="The deviation of the unknown gain of each input, detector and monitor in the readings of a "
        "setup or a tracker, in dB.",
    )
    gflops: float = Field(
        default=inf,
        ge=1e-6,
        allow_inf_nan=True,
        description="The speed of a setup's or a tracker's arithmetic, in Gflop/s. The fibre moves while it computes.",
    )

    @property
    def takes_time(self) -> bool:
        return self.gflops < inf

    def computing_ms(self, operations: float) -> float:
        """Return the time that so many floating-point operations take."""
        return operations / (1e6 * self.gflops)
