"""Periodic pulses through a channel with memory, up to the intensity on each photodiode.

Times are in symbols. A waveform (N, S) has S instants for each of the N symbols of its period. It is computed in
single precision, whose rounding lies 120 dB below the signal.
"""

from collections.abc import Iterable, Iterator
from functools import reduce
from math import ceil

import numpy as np
import scipy  # It loads scipy.fft, which is faster than NumPy's in single precision, only on first use.

from mdmsim.array_types import Complex, Real
from mdmsim.kernels.jit.compile import kernel
from mdmsim.link.receiver.clock import arrival_times
from mdmsim.link.transmitter.pulses import Drive
from mdmsim.link.transmitter.sequences import Levels
from mdmsim.link.transmitter.transmitter import Transmitter

_BLOCK_WINDOWS = 5  # A block is at least so many times as long as the impulse response, so that little of it overlaps.


def power_of_two_above(count: float) -> int:
    """Return the least power of two that is at least `count`."""
    return 1 << (ceil(count) - 1).bit_length()


def block_length(window: int, period: int) -> int:
    """Return the symbols that are transformed at a time, for an impulse response of `window` symbols."""
    return min(period, power_of_two_above(_BLOCK_WINDOWS * window))


class Propagation:
    """The convolution of periodic pulses with a channel, by fast Fourier transforms of overlapping blocks.

    `spectra` (F, D, D) are the end-to-end matrices at the pulse's `frequencies`. Their F / S symbols are the window
    that holds the impulse response, with time 0 in its middle. The `period` is a power of two, and no shorter than that
    window. Each detector's waveform follows its own clock, so that symbol n is sampled at the instant [n, 0].
    """

    def __init__(self, transmitter: Transmitter, spectra: Complex, period: int) -> None:
        """Prepare the response from each input to each detector, timed to that detector's clock."""
        pulse = transmitter.pulse
        assert pulse
        self._transmitter = transmitter
        self._pulse = pulse
        self._period = period

        window = len(spectra) // pulse.sampling
        self._block = block_length(window, period)
        # The ends of a block are spoilt by wrapping round, unless the block is the whole period.
        self._margin = 0 if self._block == period else ceil(window / 2)

        # A clock's whole symbols only renumber the samples. What is left of it is a small delay of the field.
        arrivals = arrival_times(spectra, pulse)
        self._whole_symbols = np.rint(arrivals).astype(int)
        advances = np.exp(2j * np.pi * np.outer(arrivals - self._whole_symbols, pulse.frequencies(len(spectra))))
        factors = advances * pulse.shaping(len(spectra))
        responses = np.multiply(spectra.transpose(1, 2, 0), factors[:, None], dtype=np.complex64, order="C")
        self._responses = _on_finer_frequencies(responses, self._block * pulse.sampling)

    def intensities(self, levels: Levels, laser_phases: Complex | None, detectors: Iterable[int]) -> Iterator[Real]:
        """Yield the intensity (N, S) on each of the detectors, for symbols at the `levels` (D, N).

        `laser_phases` (D, N) are the factors by which separate lasers turn each mode's light as it arrives, or None
        for one shared laser. Lasers whose beats no detector sees add as powers.
        """
        drives = self._in_blocks(self._pulse.drive(self._transmitter.amplitudes, levels))
        each_mode = [slice(mode, mode + 1) for mode in range(len(levels))]
        for detector in detectors:
            fields_of_each_mode = (self._field(drives, detector, mode) for mode in each_mode)
            if not self._transmitter.lasers.beats:
                intensity = reduce(np.add, map(self._intensity, fields_of_each_mode))
            elif laser_phases is None:
                intensity = self._intensity(self._field(drives, detector, slice(None)))
            else:
                phases = self._cut(laser_phases.astype(np.complex64))[..., None]
                intensity = self._intensity(reduce(np.add, map(np.multiply, fields_of_each_mode, phases)))
            first = self._whole_symbols[detector] % self._period
            yield np.concatenate([intensity[first:], intensity[:first]])

    def _cut(self, signals: np.ndarray) -> np.ndarray:
        """Cut periodic signals (D, N) into overlapping blocks (D, blocks, L) of L symbols."""
        starts = np.arange(0, self._period, self._block - 2 * self._margin) - self._margin
        return signals.take((starts[:, None] + np.arange(self._block)) % self._period, axis=1)

    def _in_blocks(self, drive: Drive) -> Complex:
        """Return the spectrum (D, blocks, ·) of each block of the modes' drive."""
        blocks = drive.table.take(self._cut(drive.rows), axis=0)
        return scipy.fft.fft(blocks.reshape(*blocks.shape[:2], -1), overwrite_x=True)

    def _field(self, drives: Complex, detector: int, mode_slice: slice) -> Complex:
        """Return the field (blocks, L, S) that these modes bring to the detector."""
        spectrum = _sum_over_modes(self._responses[detector, mode_slice], drives[mode_slice])
        return scipy.fft.ifft(spectrum, overwrite_x=True).reshape(len(spectrum), self._block, -1)

    def _intensity(self, field: Complex) -> Real:
        """Return |field|² of the blocks (blocks, L, S), joined into one period (N, S)."""
        sampling = self._pulse.sampling
        joined = _joined_squares(field.reshape(len(field), -1), self._margin * sampling)
        return joined[: self._period * sampling].reshape(self._period, sampling)


def _on_finer_frequencies(responses: Complex, count: int) -> Complex:
    """Interpolate responses (..., F) to `count` frequencies, by adding silence to both ends of the impulse response."""
    impulse_responses = scipy.fft.ifft(responses, overwrite_x=True)
    before_time_0 = responses.shape[-1] // 2
    from_time_0 = responses.shape[-1] - before_time_0
    padded = np.zeros((*responses.shape[:-1], count), np.complex64)
    padded[..., :from_time_0] = impulse_responses[..., :from_time_0]
    padded[..., -before_time_0:] = impulse_responses[..., from_time_0:]
    return scipy.fft.fft(padded, overwrite_x=True)


@kernel
def _sum_over_modes(responses: Complex, drives: Complex) -> Complex:
    """Return Σ_k responses[k, f] drives[k, block, f] for each block and frequency f.

    A drive with one number for each symbol has a shorter spectrum, which repeats at the symbol rate.
    """
    modes, blocks, length = drives.shape
    sums = np.zeros((blocks, responses.shape[1]), np.complex64)
    for block in range(blocks):
        for start in range(0, responses.shape[1], length):
            target = sums[block, start : start + length]
            for mode in range(modes):
                response = responses[mode, start : start + length]
                drive = drives[mode, block]
                for f in range(length):
                    target[f] += response[f] * drive[f]
    return sums


@kernel
def _joined_squares(blocks: Complex, margin: int) -> Real:
    """Return the squared magnitudes of the blocks' samples in one row, without each block's two margins."""
    kept = blocks.shape[1] - 2 * margin
    squares = np.empty(len(blocks) * kept, np.float32)
    for block in range(len(blocks)):
        source = blocks[block, margin:]
        target = squares[block * kept :]
        for n in range(kept):
            target[n] = source[n].real * source[n].real + source[n].imag * source[n].imag
    return squares
