"""Chromatic dispersion, which all modes share."""

from dataclasses import dataclass

import numpy as np

from mdmsim.array_types import Complex, Real

_LIGHT_NM_PER_PS = 299_792.458


@dataclass(frozen=True)
class Chromatic:
    """The factor exp(iπ D_c L λ² f² / c), for the accumulated dispersion D_c L and the carrier's wavelength λ."""

    ps_per_nm: float
    wavelength_nm: float

    @property
    def ps_per_ghz(self) -> float:
        """How much earlier light arrives for each GHz above the carrier."""
        return 1e-3 * self.ps_per_nm * self.wavelength_nm**2 / _LIGHT_NM_PER_PS

    def factors(self, frequencies_ghz: Real) -> Complex:
        """Return the factor (F, 1, 1) at each of F offsets from the carrier."""
        return np.exp(1e-3j * np.pi * self.ps_per_ghz * frequencies_ghz**2)[:, None, None]

    def span_ps(self, band_ghz: float) -> float:
        """Return the time over which it spreads the frequencies within ± `band_ghz`."""
        return 2 * band_ghz * abs(self.ps_per_ghz)
