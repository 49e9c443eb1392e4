"""Bit errors of the paper's link through an end-to-end matrix T, expected and counted: the tallies' fast path.

A data pattern is a row of bytes, with `width` bits for each mode's level. The output field is linear in
the amplitudes, so it is the sum of one table entry for each byte, whatever the number of modes.
Detector l has the thresholds `fractions` × its mean intensity, and noise of variance σ² (1 + shot × I).
"""

from math import erfc, sqrt

import numpy as np
from numpy.typing import NDArray

from mdmsim.array_types import Complex, Integer, Real
from mdmsim.kernels.jit.compile import inlined, kernel
from mdmsim.kernels.normals import fill_bits, fill_normals

Bytes = NDArray[np.uint8]
Alphabet = tuple[Real, Real, Integer]  # a modulation's

_SYMBOLS = 256  # a piece of data that stays in cache


@inlined
def _width(amplitudes: Real) -> int:
    return len(amplitudes) // 2  # bits a symbol, for 2 or 4 levels


@inlined
def _empty_tables(modes: int, width: int) -> Complex:
    return np.zeros((-(-modes * width // 8), 1 << min(8, modes * width), modes), np.complex128)


@kernel
def _tabulate(transfer: Complex, amplitudes: Real, tables: Complex) -> None:
    """tables[byte, value, l] <- that byte's share of field l."""
    modes, width = len(transfer), _width(amplitudes)
    for byte in range(len(tables)):
        tables[byte, 0] = 0.0
        filled = 1
        for mode in range(byte * 8 // width, min(modes, (byte + 1) * 8 // width)):
            for level in range(len(amplitudes) - 1, -1, -1):
                for value in range(filled):
                    for row in range(modes):
                        added = amplitudes[level] * transfer[row, mode]
                        tables[byte, level * filled + value, row] = tables[byte, value, row] + added
            filled <<= width
        for value in range(filled, tables.shape[1]):  # the last byte's spare bits change nothing
            for row in range(modes):
                tables[byte, value, row] = tables[byte, value - filled, row]


@inlined
def _receive(tables: Complex, patterns: Bytes, symbol: int, row: int, width: int) -> tuple[float, int]:
    """The noiseless intensity at one detector, and the level that was sent to it."""
    field = 0j
    for byte in range(len(tables)):
        field += tables[byte, np.uint64(patterns[symbol, byte] & tables.shape[1] - 1), np.uint64(row)]
    bit = np.uint64(row * width)
    level = patterns[symbol, bit >> np.uint64(3)] >> (bit & np.uint64(7)) & np.uint64((1 << width) - 1)
    return field.real**2 + field.imag**2, level


@kernel
def expected_errors(
    transfers: Complex, means: Real, patterns: Bytes, alphabet: Alphabet, sigma: float, shot: float
) -> Real:
    """The BER (B,) of transfers (B, D, D) with mean intensities (B, D), averaged over patterns (B or 1, P, bytes)."""
    amplitudes, fractions, distances = alphabet
    modes, width = transfers.shape[1], _width(amplitudes)
    tables, out = _empty_tables(modes, width), np.zeros(len(transfers))
    thermal = 1.0 / (sqrt(2.0) * sigma)
    for trial in range(len(transfers)):
        _tabulate(transfers[trial], amplitudes, tables)
        own, errors = patterns[trial % len(patterns)], 0.0
        for symbol in range(len(own)):
            for row in range(modes):
                intensity, level = _receive(tables, own, symbol, row, width)
                scale = thermal / sqrt(1.0 + shot * intensity) if shot else thermal
                # Each threshold crossed, going outwards from the level sent, changes the wrong bits by one.
                for edge in range(len(fractions)):
                    outwards = 1 if edge >= np.int64(level) else -1
                    change = outwards * (distances[level, edge + 1] - distances[level, edge])
                    errors += change * erfc(outwards * (fractions[edge] * means[trial, row] - intensity) * scale)
        out[trial] = 0.5 * errors / (len(own) * modes * width)
    return out


@kernel
def counted_errors(
    transfer: Complex,
    means: Real,
    symbols: int,
    state: NDArray[np.uint64],
    alphabet: Alphabet,
    sigma: float,
    shot: float,
) -> int:
    """Send random symbols through one transfer (D, D), add noise, decide, and count the wrong bits."""
    amplitudes, fractions, distances = alphabet
    modes, width = len(transfer), _width(amplitudes)
    tables = _empty_tables(modes, width)
    _tabulate(transfer, amplitudes, tables)
    bits, noise = np.empty(_SYMBOLS * len(tables) // 8, np.uint64), np.empty(_SYMBOLS * modes)
    patterns, errors = bits.view(np.uint8).reshape(_SYMBOLS, len(tables)), 0
    for start in range(0, symbols, _SYMBOLS):
        fill_bits(state, bits)
        fill_normals(state, sigma, noise)
        count = min(_SYMBOLS, symbols - start)
        for row in range(modes):
            mean, own_noise = means[row], noise[row * _SYMBOLS : (row + 1) * _SYMBOLS]
            for symbol in range(count):
                intensity, level = _receive(tables, patterns, symbol, row, width)
                reading = intensity + own_noise[symbol] * (sqrt(1.0 + shot * intensity) if shot else 1.0)
                decided = np.uint64(reading > fractions[0] * mean)
                if width == 2:
                    decided += np.uint64(reading > fractions[1] * mean) + np.uint64(reading > fractions[2] * mean)
                errors += distances[level, decided]
    return errors
