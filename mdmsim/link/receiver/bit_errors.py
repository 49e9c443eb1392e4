"""The bit errors of the paper's link through an end-to-end matrix, expected and counted: the tallies' fast path.

A data pattern is a row of bytes, in which each mode's level takes one or two bits. The output field is linear in the
amplitudes, so it is the sum of one table entry for each byte, whatever the number of modes.
"""

from math import erfc, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdmsim.array_types import Complex, Real
from mdmsim.kernels.jit.compile import inlined, kernel
from mdmsim.kernels.normals import fill_bits, fill_normals
from mdmsim.link.transmitter.modulation import Alphabet

Bytes = NDArray[np.uint8]

_SYMBOLS = 256  # So many symbols are drawn at a time, so that they stay in the cache.


class NoiseTerms(NamedTuple):
    """Noise whose variance at the intensity I is sigma² (1 + shot I + rin I²)."""

    sigma: float
    shot: float
    rin: float


@inlined
def _over_thermal(noise: NoiseTerms, intensity: float) -> float:
    """Return the deviation of the noise at this intensity, over that of the thermal noise."""
    return sqrt(1.0 + (noise.shot + noise.rin * intensity) * intensity)


@inlined
def _bits_per_symbol(amplitudes: Real) -> int:
    return 1 if len(amplitudes) == 2 else 2


@inlined
def _empty_tables(modes: int, bits: int) -> Complex:
    """Return room for each detector's field, for each value of each byte of a pattern."""
    pattern_bytes = (modes * bits + 7) // 8
    byte_values = 1 << min(8, modes * bits)
    return np.zeros((pattern_bytes, byte_values, modes), np.complex128)


@kernel
def _tabulate(transfer: Complex, amplitudes: Real, tables: Complex) -> None:
    """Set tables[byte, value, detector] to the field that this value of this byte brings to the detector."""
    modes = len(transfer)
    bits = _bits_per_symbol(amplitudes)
    for byte in range(len(tables)):
        tables[byte, 0] = 0.0
        filled = 1
        # Each further mode in the byte adds each of its levels to all the entries so far.
        for mode in range(byte * 8 // bits, min(modes, (byte + 1) * 8 // bits)):
            for level in range(len(amplitudes) - 1, -1, -1):
                for value in range(filled):
                    for detector in range(modes):
                        added = amplitudes[level] * transfer[detector, mode]
                        tables[byte, level * filled + value, detector] = tables[byte, value, detector] + added
            filled <<= bits
        # The spare bits of the last byte change nothing.
        for value in range(filled, tables.shape[1]):
            for detector in range(modes):
                tables[byte, value, detector] = tables[byte, value - filled, detector]


@inlined
def _receive(tables: Complex, patterns: Bytes, symbol: int, detector: int, bits: int) -> tuple[float, int]:
    """Return the noiseless intensity at one detector, and the level that was sent to it.

    The indices are unsigned, which spares the compiler a check for negative ones.
    """
    field = 0j
    for byte in range(len(tables)):
        value = np.uint64(patterns[symbol, byte] & (tables.shape[1] - 1))
        field += tables[byte, value, np.uint64(detector)]
    first_bit = np.uint64(detector * bits)
    byte_with_level = patterns[symbol, first_bit >> np.uint64(3)]
    level = (byte_with_level >> (first_bit & np.uint64(7))) & np.uint64((1 << bits) - 1)
    return field.real**2 + field.imag**2, level


@kernel
def expected_errors(transfers: Complex, powers: Real, patterns: Bytes, alphabet: Alphabet, noise: NoiseTerms) -> Real:
    """Return the BER (B,) of matrices (B, D, D) with mean intensities (B, D), over patterns (B or 1, P, bytes)."""
    amplitudes, thresholds, distances = alphabet
    modes = transfers.shape[1]
    bits = _bits_per_symbol(amplitudes)
    tables = _empty_tables(modes, bits)
    is_thermal = noise.shot == 0 and noise.rin == 0
    thermal_scale = 1.0 / (sqrt(2.0) * noise.sigma)
    rates = np.zeros(len(transfers))
    for trial in range(len(transfers)):
        _tabulate(transfers[trial], amplitudes, tables)
        sent = patterns[trial % len(patterns)]
        twice_wrong = 0.0
        for symbol in range(len(sent)):
            for detector in range(modes):
                intensity, level = _receive(tables, sent, symbol, detector, bits)
                scale = thermal_scale if is_thermal else thermal_scale / _over_thermal(noise, intensity)
                # Each threshold crossed, going outwards from the level sent, changes the wrong bits by one.
                for edge in range(len(thresholds)):
                    outwards = 1 if edge >= np.int64(level) else -1
                    added_bits = outwards * (distances[level, edge + 1] - distances[level, edge])
                    margin = outwards * (thresholds[edge] * powers[trial, detector] - intensity)
                    twice_wrong += added_bits * erfc(margin * scale)
        rates[trial] = 0.5 * twice_wrong / (len(sent) * modes * bits)
    return rates


@kernel
def counted_errors(
    transfer: Complex, powers: Real, symbols: int, state: NDArray[np.uint64], alphabet: Alphabet, noise: NoiseTerms
) -> int:
    """Send random symbols through one matrix (D, D) with mean intensities (D,), add noise, and count the wrong bits."""
    amplitudes, thresholds, distances = alphabet
    modes = len(transfer)
    bits = _bits_per_symbol(amplitudes)
    tables = _empty_tables(modes, bits)
    _tabulate(transfer, amplitudes, tables)
    is_thermal = noise.shot == 0 and noise.rin == 0

    words = np.empty(_SYMBOLS * len(tables) // 8, np.uint64)
    patterns = words.view(np.uint8).reshape(_SYMBOLS, len(tables))
    thermal_noise = np.empty(_SYMBOLS * modes)
    wrong = 0
    for start in range(0, symbols, _SYMBOLS):
        fill_bits(state, words)
        fill_normals(state, noise.sigma, thermal_noise)
        count = min(_SYMBOLS, symbols - start)
        for detector in range(modes):
            power = powers[detector]
            draws = thermal_noise[detector * _SYMBOLS : (detector + 1) * _SYMBOLS]
            for symbol in range(count):
                intensity, level = _receive(tables, patterns, symbol, detector, bits)
                growth = 1.0 if is_thermal else _over_thermal(noise, intensity)
                reading = intensity + draws[symbol] * growth
                # The level decided is the number of thresholds below the reading. Counting them needs no branch.
                decided = np.uint64(reading > thresholds[0] * power)
                if bits == 2:
                    decided += np.uint64(reading > thresholds[1] * power) + np.uint64(reading > thresholds[2] * power)
                wrong += distances[level, decided]
    return wrong
