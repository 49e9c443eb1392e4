"""A table's column of frequencies or wavelengths, as the axis of a measured H(f)."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mdmsim.arrays.complex_parts import words_of

LIGHT_NM_GHZ = 299_792_458.0  # A wavelength in nm times its frequency in GHz.

_WAVELENGTH = re.compile(r"\b(wavelengths?|wellenlänge|lambda|λ|wl|[pnµμu]m)\b")
_FREQUENCY = re.compile(r"\b(freqs?|frequency|frequenz|f|[kmgt]?hz)\b")
_IN_GHZ = {"hz": 1e-9, "khz": 1e-6, "mhz": 1e-3, "ghz": 1.0, "thz": 1e3}
_IN_NM = {"pm": 1e-3, "nm": 1.0, "um": 1e3, "µm": 1e3, "μm": 1e3, "m": 1e9}
# The wavelengths in nm that count as light, so that a value in this range is no offset from a carrier.
_SHORTEST_NM, _LONGEST_NM = 300, 3000
# Frequencies count as evenly spaced if each is within this share of a step from its place.
_EVEN = 0.01


@dataclass(frozen=True)
class FrequencyAxis:
    """The frequency of each row of a table, in the table's order."""

    name: str  # The column's heading.
    frequencies: np.ndarray  # In GHz if `has_unit`, and otherwise in some multiple of that.
    has_unit: bool
    rounding: float  # How far the table's digits may put a frequency from its true value.

    @property
    def mean_step(self) -> float:
        return float(np.ptp(self.frequencies) / (len(self.frequencies) - 1))

    @property
    def is_even(self) -> bool:
        """Whether the frequencies are evenly spaced, as far as their digits show."""
        rising = np.sort(self.frequencies)
        deviation = abs(rising - np.linspace(rising[0], rising[-1], len(rising))).max()
        # Digits as coarse as the step would pass a missing row for rounding.
        allowance = 2 * self.rounding if self.rounding < 0.45 * self.mean_step else 0.0
        return bool(deviation <= max(_EVEN * self.mean_step, allowance))

    @property
    def wavelength_nm(self) -> float | None:
        """The wavelength in the middle of the span; None if the column holds offsets from a carrier."""
        if not (self.has_unit and self.frequencies.min() > 0 and _is_light(LIGHT_NM_GHZ / self.frequencies)):
            return None
        return float(2 * LIGHT_NM_GHZ / (self.frequencies.min() + self.frequencies.max()))


def is_spectral(name: str) -> bool:
    """Whether a column's heading speaks of a frequency or a wavelength."""
    words = _words(name)
    return bool(_WAVELENGTH.search(words) or _FREQUENCY.search(words))


def frequency_axis(columns: Mapping[str, np.ndarray]) -> FrequencyAxis | None:
    """Return the axis that a table's coordinate columns give. Of several, the one with the finest digits is taken."""
    axes = [_axis_of(name, values.real) for name, values in columns.items() if is_spectral(name)]
    return min(axes, key=lambda axis: (not axis.has_unit, axis.rounding), default=None)


def _words(name: str) -> str:
    return re.sub(r"\b([kmgt]) hz\b", r"\1hz", words_of(name))


def _axis_of(name: str, values: np.ndarray) -> FrequencyAxis:
    """Convert a column of wavelengths or frequencies to GHz, if its name or its magnitude shows the unit.

    A column with no known unit keeps its numbers. Such wavelengths are negated, so that they sort as frequencies do.
    """
    if not np.isfinite(values).all():
        return FrequencyAxis(name, values, has_unit=False, rounding=np.inf)
    words = _words(name)
    rounding = _last_digit(values) / 2
    is_positive = values.min() > 0

    if _WAVELENGTH.search(words):
        named = [factor for unit, factor in _IN_NM.items() if unit in words.split()]
        for factor in named or _IN_NM.values():
            if is_positive and _is_light(factor * values):
                frequencies = LIGHT_NM_GHZ / (factor * values)
                return FrequencyAxis(name, frequencies, True, rounding * float(np.max(frequencies / values)))
        return FrequencyAxis(name, -values, False, rounding)

    factors = [factor for unit, factor in _IN_GHZ.items() if unit in words.split()]
    if not factors and is_positive and values.max() < 1.2 * values.min():
        # Only one unit makes these the frequencies of light.
        factors = [factor for factor in _IN_GHZ.values() if _is_light(LIGHT_NM_GHZ / (factor * values))]
    if factors:
        return FrequencyAxis(name, factors[0] * values, True, factors[0] * rounding)
    return FrequencyAxis(name, values, False, rounding)


def _is_light(wavelengths_nm: np.ndarray) -> bool:
    return bool(wavelengths_nm.min() >= _SHORTEST_NM and wavelengths_nm.max() <= _LONGEST_NM)


def _last_digit(values: np.ndarray) -> float:
    """Return the largest power of ten of which all values are multiples, or 0 if they have over 12 digits."""
    largest = abs(values).max()
    if largest < 1e-100:
        return 0.0
    first_digit = np.floor(np.log10(largest))
    for exponent in first_digit - np.arange(12):
        multiples = values / 10.0**exponent
        if abs(multiples - np.round(multiples)).max() < 1e-3:
            return float(10.0**exponent)
    return 0.0
