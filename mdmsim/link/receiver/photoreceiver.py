"""The config's `receiver`: a photodiode and its amplifier, which turn a received power into an SNR and shot noise."""

from dataclasses import dataclass
from math import log10, sqrt

from pydantic import Field

from mdmsim.link.receiver.noise import Noise
from mdmsim.link.stage import Stage

SNR_DB_PER_POWER_DB = 2  # the signal is a current, and an SNR compares its square
_CHARGE = 1.602176634e-19  # of the electron, in coulombs


@dataclass(frozen=True)
class Strength:
    """How a curve states the strength of its signal: as an SNR, or as a power if it knows the SNR at 0 dBm."""

    snr_db_at_0_dbm: float | None = None

    @property
    def is_power(self) -> bool:
        return self.snr_db_at_0_dbm is not None

    @property
    def key(self) -> str:
        return "power_dbm" if self.is_power else "snr_db"

    @property
    def noun(self) -> str:
        return "power" if self.is_power else "SNR"

    @property
    def snr_db_per_db(self) -> int:
        return SNR_DB_PER_POWER_DB if self.is_power else 1

    def snr_db(self, stated: float) -> float:
        return (self.snr_db_at_0_dbm or 0.0) + self.snr_db_per_db * stated

    def stated(self, snr_db: float) -> float:
        """The value of `key` at this SNR. It is rounded, so that a power comes back as it was typed."""
        return round((snr_db - (self.snr_db_at_0_dbm or 0.0)) / self.snr_db_per_db, 10) + 0.0

    def text(self, snr_db: float) -> str:
        return f"{self.stated(snr_db):g} {'dBm' if self.is_power else 'dB'}"

    def span(self, snr_db: float) -> str:
        """The words for a difference between two SNRs."""
        return f"{snr_db / self.snr_db_per_db:.2g} dB{' of power' * self.is_power}"


class Photoreceiver(Stage):
    """A photodiode and its amplifier behind each mode. It goes with `power_dbm`, and sets the thermal and shot noise.

    A mean power P gives the current I = responsivity × P. With the noise density i and the bandwidth B, the thermal
    noise is σ = i √B, `snr_db` is 20 log₁₀(I / σ), and the shot noise's variance is 2 q I B.

    >>> noise = Photoreceiver(noise_pa_per_rthz=18, bandwidth_ghz=25).noise(power_dbm=-20)
    >>> round(noise.snr_db, 2), round(noise.shot, 4)
    (10.92, 0.0099)
    """

    noise_pa_per_rthz: float = Field(
        default=18.0,
        ge=1e-3,
        le=1e4,
        description="The amplifier's thermal noise, as a current density at its input in pA/√Hz; 18 is a 50 Ω load.",
    )
    bandwidth_ghz: float = Field(
        default=25.0,
        ge=1e-6,
        le=1e4,
        description="The bandwidth in which noise is collected, in GHz. It filters no signal.",
    )
    responsivity_a_per_w: float = Field(
        default=1.0, ge=1e-4, le=100, description="The photodiode's current for a given optical power, in A/W."
    )

    @property
    def _thermal_a(self) -> float:
        return 1e-12 * self.noise_pa_per_rthz * sqrt(1e9 * self.bandwidth_ghz)

    @property
    def strength(self) -> Strength:
        return Strength(20 * log10(1e-3 * self.responsivity_a_per_w / self._thermal_a))

    def noise(self, power_dbm: float) -> Noise:
        """At this mean received power per mode."""
        at_0_db = 2 * _CHARGE * 1e9 * self.bandwidth_ghz / self._thermal_a  # there I = σ
        return Noise(0.0, at_0_db, at_0_db).at(self.strength.snr_db(power_dbm))
