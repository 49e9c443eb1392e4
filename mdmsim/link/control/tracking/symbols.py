"""One update's phased symbols: sending them, and what the receiver makes of the readings.

Symbols lie along the lanes. `send` is the link; `decide` and `correlate` are the receiver, which gets only the
readings and the agreed phases from it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdmsim.array_types import Real
from mdmsim.kernels.jit.compile import inlined
from mdmsim.kernels.jit.lanes import LANES, load, repeat, sqrt, store, total, where_greater
from mdmsim.kernels.linalg.planes import multiply, zeros
from mdmsim.kernels.pool import Pool, draw_bits, new_pool, take

_BITS = (np.arange(256)[:, None] >> np.arange(LANES) & 1).astype(float)  # a byte, spread over the lanes


class Sender(NamedTuple):
    amplitudes: Real
    sigma: float
    shot: float
    draws: Pool
    words: NDArray[np.uint64]
    bits: Real
    launched: Real  # planes (D, 2, width)
    arrived: Real


class Decisions(NamedTuple):
    amplitudes: Real
    thresholds: Real  # at a mean reading of 1
    symbols: int
    present: Real  # (width,): 1 for a symbol, 0 for padding
    phases: Real  # planes (D, 2, width), 0 in the padding
    readings: Real  # (D, width)
    decided: Real  # planes: x, the decided amplitudes with their phases
    residuals: Real  # (D, width): e = d − gain |x|²
    sums: Real  # (2, D): of d and |x|² over this update
    means: Real  # (3, D): running means of d, |x|² and |e x|²
    gains: Real  # (D,): the first of them over the second


def new_sender(modes: int, symbols: int, amplitudes: Real, sigma: float, shot: float, seed: np.uint64) -> Sender:
    width = -(-symbols // LANES) * LANES
    words, (launched, arrived) = np.zeros(modes * width // LANES, np.uint64), zeros(2, modes, 2, width)
    return Sender(amplitudes, float(sigma), float(shot), new_pool(seed, modes * width), words, _BITS, launched, arrived)


def new_decisions(modes: int, symbols: int, amplitudes: Real, thresholds: Real) -> Decisions:
    width = -(-symbols // LANES) * LANES
    present = (np.arange(width) < symbols).astype(float)
    blocks = zeros(modes, 2, width), zeros(modes, width), zeros(modes, 2, width), zeros(modes, width)
    return Decisions(amplitudes, thresholds, symbols, present, *blocks, zeros(2, modes), zeros(3, modes), zeros(modes))


@inlined
def send(sender: Sender, transfer: Real, present: Real, phases: Real, readings: Real) -> None:
    """Draw levels (two or four) and phases from {1, i, −1, −i}, and detect them behind `transfer`."""
    modes, width = readings.shape
    amplitudes, bits, launched, arrived = sender.amplitudes, sender.bits, sender.launched, sender.arrived
    draw_bits(sender.draws, sender.words)
    normals = take(sender.draws)
    for mode in range(modes):
        for start in range(0, width, LANES):
            word = np.int64(sender.words[(mode * width + start) // LANES])
            sign = (2.0 * load(bits, (word & 255,)) - 1.0) * load(present, (start,))
            real = sign * load(bits, (word >> 8 & 255,))
            odd = load(bits, (word >> 16 & 255,))
            amplitude = where_greater(odd, 0.5, amplitudes[1], amplitudes[0])
            if len(amplitudes) == 4:
                upper = where_greater(odd, 0.5, amplitudes[3], amplitudes[2])
                amplitude = where_greater(load(bits, (word >> 24 & 255,)), 0.5, upper, amplitude)
            store(phases, (mode, 0, start), real)
            store(phases, (mode, 1, start), sign - real)
            store(launched, (mode, 0, start), amplitude * real)
            store(launched, (mode, 1, start), amplitude * (sign - real))
    multiply(transfer, launched, arrived)
    for mode in range(modes):
        for start in range(0, width, LANES):
            a, b = load(arrived, (mode, 0, start)), load(arrived, (mode, 1, start))
            intensity, noise = a * a + b * b, sender.sigma * load(normals, (mode * width + start,))
            if sender.shot:
                noise *= sqrt(1.0 + sender.shot * intensity)
            store(readings, (mode, start), intensity + noise * load(present, (start,)))


@inlined
def decide(decisions: Decisions, weight: float) -> None:
    """Decisions and residuals from the readings. This update has the share `weight` in the running means."""
    amplitudes, thresholds, symbols, present, phases, readings, decided, residuals, sums, means, gains = decisions
    modes, width = readings.shape
    keep, share = 1.0 - weight, weight / symbols
    for mode in range(modes):
        running = repeat(0.0)
        for start in range(0, width, LANES):
            running += load(readings, (mode, start))
        sums[0, mode] = total(running)
        means[0, mode] = keep * means[0, mode] + share * sums[0, mode]
    for mode in range(modes):
        running = repeat(0.0)
        for start in range(0, width, LANES):
            reading, amplitude = load(readings, (mode, start)), repeat(amplitudes[0])
            for level in range(len(thresholds)):
                amplitude = where_greater(reading, thresholds[level] * means[0, mode], amplitudes[level + 1], amplitude)
            store(decided, (mode, 0, start), amplitude * load(phases, (mode, 0, start)))
            store(decided, (mode, 1, start), amplitude * load(phases, (mode, 1, start)))
            running += amplitude * amplitude * load(present, (start,))
        sums[1, mode] = total(running)
        means[1, mode] = keep * means[1, mode] + share * sums[1, mode]
        # In the ratio, the chance excess of bright symbols cancels.
        gains[mode] = max(means[0, mode], 0.0) / max(means[1, mode], 0.1)
    for mode in range(modes):
        running = repeat(0.0)
        for start in range(0, width, LANES):
            a, b = load(decided, (mode, 0, start)), load(decided, (mode, 1, start))
            intensity = a * a + b * b
            residual = load(readings, (mode, start)) - gains[mode] * intensity
            store(residuals, (mode, start), residual)
            running += residual * residual * intensity
        means[2, mode] = keep * means[2, mode] + share * total(running)


@inlined
def correlate(decisions: Decisions, upper: int, lower: int, sign: float) -> tuple[complex, complex]:
    """(G + sign Gᴴ)_lk = Σ (e_l + sign e_k) w with w = x_l x_k*, and the sums of squares of the two parts of w."""
    decided, residuals = decisions.decided, decisions.residuals
    real = imaginary = in_phase = in_quadrature = repeat(0.0)
    for start in range(0, residuals.shape[1], LANES):
        a, b = load(decided, (upper, 0, start)), load(decided, (upper, 1, start))
        c, d = load(decided, (lower, 0, start)), load(decided, (lower, 1, start))
        u, v = a * c + b * d, b * c - a * d
        residual = load(residuals, (upper, start)) + sign * load(residuals, (lower, start))
        real, imaginary = real + residual * u, imaginary + residual * v
        in_phase, in_quadrature = in_phase + u * u, in_quadrature + v * v
    return complex(total(real), total(imaginary)), complex(total(in_phase), total(in_quadrature))
