"""The config's `receiver`: a photodiode and its amplifier, which turn a received power into an SNR and shot noise."""

from dataclasses import dataclass
from math import log10, sqrt

from pydantic import Field

from mdmsim.link.receiver.noise import Noise
from mdmsim.link.stage import Stage

SNR_DB_PER_POWER_DB = 2  # The signal is a current, and an SNR compares its square.
_ELECTRON_COULOMBS = 1.602176634e-19


@dataclass(frozen=True)
class Strength:
    """The unit in which a config states the strength of its signal.

    That is a power in dBm if a receiver gives `snr_db_at_0_dbm`, and otherwise an SNR in dB.
    """

    snr_db_at_0_dbm: float | None = None

    @property
    def is_power(self) -> bool:
        return self.snr_db_at_0_dbm is not None

    @property
    def key(self) -> str:
        """The config key, and the column, that holds the strength."""
        return "power_dbm" if self.is_power else "snr_db"

    @property
    def noun(self) -> str:
        return "power" if self.is_power else "SNR"

    @property
    def snr_db_per_db(self) -> int:
        """The dB of SNR that one dB of the stated strength brings."""
        return SNR_DB_PER_POWER_DB if self.is_power else 1

    def snr_db(self, stated: float) -> float:
        """Return the SNR at this value of `key`."""
        return (self.snr_db_at_0_dbm or 0.0) + self.snr_db_per_db * stated

    def stated(self, snr_db: float) -> float:
        """Return the value of `key` at this SNR. It is rounded, so that a power comes back as it was typed."""
        value = (snr_db - (self.snr_db_at_0_dbm or 0.0)) / self.snr_db_per_db
        return round(value, 10) + 0.0  # Adding zero turns −0 into 0.

    def text(self, snr_db: float) -> str:
        """Return the strength at this SNR with its unit, for a message."""
        unit = "dBm" if self.is_power else "dB"
        return f"{self.stated(snr_db):g} {unit}"

    def span(self, snr_db: float) -> str:
        """Return a difference between two SNRs with its unit, for a message."""
        unit = "dB of power" if self.is_power else "dB"
        return f"{snr_db / self.snr_db_per_db:.2g} {unit}"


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
    def _thermal_amperes(self) -> float:
        """The deviation σ of the thermal noise."""
        return 1e-12 * self.noise_pa_per_rthz * sqrt(1e9 * self.bandwidth_ghz)

    @property
    def strength(self) -> Strength:
        return Strength(20 * log10(1e-3 * self.responsivity_a_per_w / self._thermal_amperes))

    def noise(self, power_dbm: float) -> Noise:
        """Return the noise at this mean received power per mode."""
        # At an SNR of 0 dB the current is σ, so the ratio of the two variances is 2 q σ B / σ².
        shot_at_0_db = 2 * _ELECTRON_COULOMBS * 1e9 * self.bandwidth_ghz / self._thermal_amperes
        return Noise(snr_db=0.0, shot_at_0_db=shot_at_0_db).at(self.strength.snr_db(power_dbm))
