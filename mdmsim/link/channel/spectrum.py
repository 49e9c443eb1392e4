"""A channel with memory from a swept-wavelength measurement: its matrix H(f) at evenly spaced frequencies."""

from functools import cached_property
from math import ceil
from typing import NamedTuple

import numpy as np
from pydantic import ConfigDict

from mdmsim.array_types import Complex, Real
from mdmsim.kernels.linalg.unitary import polar
from mdmsim.link.channel.chromatic import Chromatic
from mdmsim.link.channel.common_phase import SharedEcho, common_phase, find_shared_echo
from mdmsim.link.channel.matrices import Channel, are_unitary
from mdmsim.link.stage import at_norm
from mdmsim.link.transmitter.pulses import Pulse

# Samples in steps of Δf determine an impulse response that repeats with the period 1 / Δf.
_FEWEST_SYMBOLS = 2  # The period must hold this many symbols.
_HIGHEST_FLOOR = 1e-3  # With more of the power in the period's emptiest tenth, the repeats overlap.
_ENERGY_IN_SPAN = 0.999  # This share of a pulse's energy must lie within the measured span.
_FAINTEST_ECHO = 1e-8  # An echo counts down to this share of the strongest one's power.
_NEIGHBOURS = 32  # Each frequency is interpolated from this many samples.
_RIDGE = 1e-5  # It bounds the gain that interpolation gives to noise.
_LARGEST_RESAMPLING_ERROR = 0.05  # As a share of the matrices' root mean square.
_WIDEST_GAP = 4  # In mean steps.


class _Echoes(NamedTuple):
    """Where the impulse response lies. Times are shares of the period 1 / Δf."""

    middle: float
    span: float  # From the first echo to the last.
    floor: float  # The share of the power in the emptiest tenth of the period.


class _Response(NamedTuple):
    """The measurement without the instrument's phase."""

    samples: Complex  # (K, D, D), with the echoes centred on time 0.
    echoes: _Echoes
    shared_echo: SharedEcho | None
    removed_phase: Real  # (K,)


class Spectrum(Channel):
    """One channel's `samples` (K, D, D) at frequencies that rise by `frequency_step_ghz`, the carrier in their middle.

    The phase that all entries share at each frequency is removed, as few instruments can measure it. The common delay
    and the chromatic dispersion go with it; `dispersion_ps_per_nm` puts the latter back. An echo that all modes share
    gets its phase back from the ripple of the gain.
    """

    model_config = ConfigDict(arbitrary_types_allowed=True)
    kind = "measured"

    samples: np.ndarray
    frequency_step_ghz: float
    dispersion_ps_per_nm: float = 0.0
    wavelength_nm: float = 1550.0

    @cached_property
    def _response(self) -> _Response:
        """The samples without their common phase and delay, scaled to a mean power gain of 1 at the carrier."""
        samples = self.samples / abs(self.samples).max()
        removed_phase = common_phase(samples)
        shared_echo = find_shared_echo(samples, removed_phase)
        if shared_echo:
            removed_phase = removed_phase - shared_echo.phase
        samples = _turned(samples, -removed_phase)

        echoes = _locate_echoes(samples)
        samples = _turned(samples, 2 * np.pi * echoes.middle * np.arange(len(samples)))
        (carrier,) = _interpolated(samples, echoes.span, np.zeros(1))
        mean_gain = np.sum(abs(carrier) ** 2) / len(carrier)
        return _Response(samples / np.sqrt(mean_gain), echoes, shared_echo, removed_phase)

    @cached_property
    def _carrier(self) -> Complex:
        """H(0), (1, D, D). Interpolation must not give a lossless channel a loss."""
        matrix = _interpolated(self._response.samples, self._response.echoes.span, np.zeros(1))
        if self.known_unitary:
            matrix = polar(matrix)
        return matrix

    @cached_property
    def _relative_samples(self) -> Complex:
        """H(0)⁻¹ H(f), (K, D, D), at the measured frequencies."""
        return np.linalg.pinv(self._carrier) @ self._response.samples

    @property
    def _chromatic(self) -> Chromatic:
        return Chromatic(self.dispersion_ps_per_nm, self.wavelength_nm)

    @property
    def shared_echo(self) -> SharedEcho | None:
        """The echo that all modes share, if their gain shows one."""
        return self._response.shared_echo

    @cached_property
    def known_unitary(self) -> bool:
        return are_unitary(at_norm(self.samples, self.own_modes))

    @property
    def stack_size(self) -> int:
        return 1

    @property
    def own_modes(self) -> int:
        return int(self.samples.shape[1])

    @property
    def varies_with_frequency(self) -> bool:
        return True

    @property
    def distorts_each_mode(self) -> bool:
        return True

    @property
    def delay_span_ps(self) -> float:
        return 1e3 * self._response.echoes.span / self.frequency_step_ghz

    def chromatic_span_ps(self, band_ghz: float) -> float:
        return self._chromatic.span_ps(band_ghz)

    def removed_ps_per_nm(self, wavelength_nm: float) -> float:
        """Return the chromatic dispersion that the removed phase amounts to, or 0 unless it is plainly a parabola."""
        turns = np.diff(self._response.removed_phase)
        if len(turns) < 6:
            return 0.0
        # The differences of a parabola lie on a straight line.
        steps = np.arange(len(turns))
        slope, intercept = np.polyfit(steps, turns, 1)
        change = abs(slope) * len(turns)
        scatter = np.std(turns - intercept - slope * steps)
        if change < 1e-2 or scatter > min(0.05 * change, 0.3):
            return 0.0
        # The phase is 10⁻³ π f² times `ps_per_ghz`, and the slope is its second difference.
        slope_of_1_ps_per_nm = 2e-3 * np.pi * self.frequency_step_ghz**2 * Chromatic(1, wavelength_nm).ps_per_ghz
        return float(slope / slope_of_1_ps_per_nm)

    def check(self, modes: int) -> None:
        if self.own_modes != modes:
            raise ValueError(f"The file holds {self.own_modes} modes, but modes is {modes}. Remove modes.")
        super().check(modes)

    def check_pulses(self, pulse: Pulse, symbol_rate_gbd: float) -> None:
        step, count = self.frequency_step_ghz, len(self.samples)
        period_ps = 1e3 / step
        reach = step * (count - 1) / 2
        needed = pulse.band_holding(_ENERGY_IN_SPAN) * symbol_rate_gbd
        if reach < needed:
            raise ValueError(
                f"The channel's {count} frequencies, {step:g} GHz apart, reach ±{reach:.4g} GHz, but pulses at "
                f"{symbol_rate_gbd:g} GBd need ±{needed:.4g} GHz. Check the step, measure a wider span, or lower "
                "symbol_rate_gbd."
            )
        largest_step = symbol_rate_gbd / _FEWEST_SYMBOLS
        if step > largest_step:
            raise ValueError(
                f"Frequencies {step:g} GHz apart show delays only up to {period_ps:.3g} ps, which is under "
                f"{_FEWEST_SYMBOLS} symbols at {symbol_rate_gbd:g} GBd. "
                f"Measure in steps of {largest_step:g} GHz or less."
            )
        if self._response.echoes.floor > _HIGHEST_FLOOR:
            raise ValueError(
                f"The channel's echoes fill all the {period_ps:.4g} ps that frequencies {step:g} GHz apart can show. "
                "Measure in finer steps or with less noise. If the matrices are separate channels, remove "
                "frequency_step_ghz and any column of frequencies."
            )

    def draw(self, rng: np.random.Generator, trials: int, modes: int) -> Complex:
        return self._carrier.repeat(trials, axis=0)

    def relative_response(self, rng: np.random.Generator, trials: int, modes: int, frequencies_ghz: Real) -> Complex:
        frequencies = np.asarray(frequencies_ghz, float)
        steps = frequencies / self.frequency_step_ghz
        response = _interpolated(self._relative_samples, self._response.echoes.span, steps)
        response *= self._chromatic.factors(frequencies)
        return response[None]


def evenly_resampled(samples: Complex, frequencies: Real) -> Complex:
    """Return H(f) at as many even steps as there are rising `frequencies` (K,), from the first of them to the last.

    Raise ValueError if the samples (K, D, D) do not determine it there.
    """
    from scipy.interpolate import CubicSpline

    # The common phase may jump from sample to sample, so it is interpolated apart from the rest.
    samples = samples / abs(samples).max()
    phase = common_phase(samples)
    smooth = _turned(samples, -phase)
    grid = np.linspace(frequencies[0], frequencies[-1], len(frequencies))
    resampled = CubicSpline(frequencies, smooth)(grid)

    gaps = np.diff(frequencies) / (grid[1] - grid[0])
    changes = np.linalg.norm(np.diff(smooth, axis=0), axis=(1, 2)) / np.linalg.norm(smooth[1:], axis=(1, 2))
    has_hole = gaps.max() > _WIDEST_GAP or np.any((gaps > 1.5) & (changes > 1))
    error = np.linalg.norm(CubicSpline(grid, resampled)(frequencies) - smooth) / np.linalg.norm(smooth)
    if has_hole or error > _LARGEST_RESAMPLING_ERROR:
        raise ValueError("H(f) changes too much between them to be interpolated")
    return _turned(resampled, CubicSpline(frequencies, phase)(grid))


def _turned(samples: Complex, phase: Real) -> Complex:
    return samples * np.exp(1j * phase)[:, None, None]


def _locate_echoes(samples: Complex) -> _Echoes:
    """Return the middle and the span of the impulse response, as shares of its period, and its noise floor."""
    # The power of the impulse response, summed over all entries. The taper keeps its side lobes below the echoes.
    size = max(256, 2 * len(samples))
    taper = np.kaiser(len(samples) + 2, 12)[1:-1, None]
    powers = np.zeros(size)
    for row in samples.swapaxes(0, 1):
        responses = np.fft.ifft(taper * row, size, axis=0)
        powers += np.vecdot(responses, responses).real

    # The emptiest tenth of the period shows the noise.
    tenth = ceil(size / 10)
    running_sum = np.cumsum(np.concatenate([[0.0], powers, powers[:tenth]]))
    emptiest = float(np.min(running_sum[tenth:] - running_sum[:-tenth]))
    noise = emptiest / tenth
    threshold = np.clip(10 * noise, _FAINTEST_ECHO * powers.max(), powers.max() / 100)

    # Time is a circle, on which the response starts after the longest gap between echoes.
    times = np.flatnonzero(powers >= threshold)
    gaps = np.diff(times, prepend=times[-1] - size)
    start = (times[gaps.argmax()] - 0.5) / size
    span = 1 - (gaps.max() - 1) / size
    return _Echoes(middle=start + span / 2, span=span, floor=emptiest / powers.sum())


def _interpolated(samples: Complex, span: float, steps: Real) -> Complex:
    """Return the samples (K, D, D) at `steps` (F,) from their middle. Beyond the ends they keep the end's value.

    This is the least-squares interpolation for echoes that may lie anywhere within ± `span` / 2 periods. Two values
    that are n steps apart then have the correlation sinc(span n). The weights w of the neighbouring samples solve
    R w = r, where R holds the neighbours' correlations with each other, and r those with the wanted value.
    """
    count = len(samples)
    neighbours = np.arange(min(_NEIGHBOURS, count))
    # All the frequencies beyond an end have the same position, which is computed once.
    positions, position_of_step = np.unique(np.clip(steps + (count - 1) / 2, 0, count - 1), return_inverse=True)
    starts = np.clip(np.ceil(positions - len(neighbours) / 2), 0, count - len(neighbours)).astype(int)

    among_neighbours = np.sinc(span * (neighbours[:, None] - neighbours)) + _RIDGE * np.eye(len(neighbours))
    with_wanted = np.sinc(span * (neighbours[:, None] - (positions - starts)))
    weights = np.linalg.solve(among_neighbours, with_wanted).T

    # The positions rise, so those that have the same neighbours stand together, and take one matrix product.
    entries = samples.reshape(count, -1)
    values = np.empty((len(positions), entries.shape[1]), complex)
    for start, first, length in zip(*np.unique(starts, return_index=True, return_counts=True), strict=True):
        together = slice(first, first + length)
        values[together] = weights[together] @ entries[start : start + len(neighbours)]
    return values[position_of_step].reshape(len(steps), *samples.shape[1:])
