"""The symbols that a simulated tracker reads: random levels with agreed phases, and their noisy readings."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdmsim.array_types import Real
from mdmsim.kernels.jit.compile import inlined
from mdmsim.kernels.jit.lanes import LANES, load, sqrt, store, vectors_for, where_greater
from mdmsim.kernels.linalg.planes import multiply, zeros
from mdmsim.kernels.pool import Pool, draw_bits, new_pool, take
from mdmsim.link.receiver.noise import Noise

# Row b holds the eight bits of the byte b, one in each lane.
_BITS_OF_BYTES = ((np.arange(256)[:, None] >> np.arange(LANES)) & 1).astype(float)


class Sender(NamedTuple):
    """One update's M symbols on D modes. They lie along the lanes, and are padded with zeros to whole vectors."""

    amplitudes: Real  # The two or four levels.
    sigma: float  # A reading of the intensity I has the variance σ² (1 + shot I + rin I²).
    shot: float
    rin: float
    draws: Pool
    words: NDArray[np.uint64]  # The random bits for each vector of symbols.
    bits_of_bytes: Real
    present: Real  # (width,): 1 for a symbol, and 0 for the padding.
    phases: Real  # The agreed phases, as planes (D, 2, width).
    launched: Real  # The symbols with their phases, as such planes.
    arrived: Real  # The fields at the detectors, as such planes.


def new_sender(modes: int, symbols: int, amplitudes: Real, noise: Noise, seed: np.uint64) -> Sender:
    """Return the source of one trial's tracked symbols, with its arrays padded to whole vectors."""
    vectors = vectors_for(symbols)
    width = vectors * LANES
    return Sender(
        amplitudes=amplitudes,
        sigma=float(noise.sigma),
        shot=float(noise.shot),
        rin=float(noise.rin),
        draws=new_pool(seed, modes * width),
        words=np.zeros(modes * vectors, np.uint64),
        bits_of_bytes=_BITS_OF_BYTES,
        present=(np.arange(width) < symbols).astype(float),
        phases=zeros(modes, 2, width),
        launched=zeros(modes, 2, width),
        arrived=zeros(modes, 2, width),
    )


@inlined
def _bits(sender: Sender, word: int, byte: int) -> Real:
    """Return one byte of a word as a vector of zeros and ones."""
    return load(sender.bits_of_bytes, ((word >> (8 * byte)) & 255,))


@inlined
def _draw_symbols(sender: Sender) -> None:
    """Draw each symbol's level, and its phase from {1, i, −1, −i}."""
    modes, _, width = sender.launched.shape
    amplitudes = sender.amplitudes
    draw_bits(sender.draws, sender.words)
    for mode in range(modes):
        for start in range(0, width, LANES):
            word = np.int64(sender.words[(mode * width + start) // LANES])
            sign = (2.0 * _bits(sender, word, 0) - 1.0) * load(sender.present, (start,))
            real = sign * _bits(sender, word, 1)
            imaginary = sign - real

            odd_level = _bits(sender, word, 2)
            amplitude = where_greater(odd_level, 0.5, amplitudes[1], amplitudes[0])
            if len(amplitudes) == 4:
                high_amplitude = where_greater(odd_level, 0.5, amplitudes[3], amplitudes[2])
                amplitude = where_greater(_bits(sender, word, 3), 0.5, high_amplitude, amplitude)

            store(sender.phases, (mode, 0, start), real)
            store(sender.phases, (mode, 1, start), imaginary)
            store(sender.launched, (mode, 0, start), amplitude * real)
            store(sender.launched, (mode, 1, start), amplitude * imaginary)


@inlined
def send(sender: Sender, transfer: Real, readings: Real) -> None:
    """Draw new symbols, and fill in their `readings` (D, width) behind the matrix whose planes are `transfer`."""
    modes, width = readings.shape
    _draw_symbols(sender)
    normals = take(sender.draws)
    multiply(transfer, sender.launched, sender.arrived)
    for mode in range(modes):
        for start in range(0, width, LANES):
            real, imaginary = load(sender.arrived, (mode, 0, start)), load(sender.arrived, (mode, 1, start))
            intensity = real * real + imaginary * imaginary
            noise = sender.sigma * load(normals, (mode * width + start,))
            if sender.shot or sender.rin:
                noise *= sqrt(1.0 + (sender.shot + sender.rin * intensity) * intensity)
            store(readings, (mode, start), intensity + noise * load(sender.present, (start,)))
