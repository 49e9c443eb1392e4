"""A channel with memory from a swept-wavelength measurement: its matrix H(f) at evenly spaced frequencies."""

from functools import cached_property
from math import ceil
from typing import NamedTuple

import numpy as np
from pydantic import ConfigDict

from mdmsim.array_types import Complex, Real
from mdmsim.kernels.linalg.unitary import adjoint, polar
from mdmsim.link.channel.chromatic import Chromatic
from mdmsim.link.channel.matrices import Channel, are_unitary
from mdmsim.link.stage import at_norm
from mdmsim.link.transmitter.pulses import Pulse

_HELD = 0.999  # the share of a pulse's energy that must lie within the measured span
_FEWEST_SYMBOLS = 2  # in the period 1 / step, after which echoes alias
_ALIASED = 1e-3  # the share of the power in the emptiest tenth of that period, beyond which there is no gap
_FAINT = 1e-8  # an echo's power over the strongest one's
_NEAREST = 32  # samples that each frequency is interpolated from
_CONDITION = 30  # beyond it, noise may rule the phase of a determinant


class _Response(NamedTuple):
    """Times are shares of the period 1 / step."""

    samples: Complex  # (K, D, D), without the common phase, and with the echoes centred on time 0
    span: float  # from the first echo to the last
    floor: float  # the share of the power in the emptiest tenth of the period
    turns: Real  # (K − 1,): by how much the common phase turned from each sample to the next


class Spectrum(Channel):
    """One channel's `samples` (K, D, D) at frequencies that rise by `frequency_step_ghz`, the carrier in their middle.

    The phase that all entries share at each frequency is removed, as few instruments can measure it. The common delay
    and the chromatic dispersion go with it; `dispersion_ps_per_nm` puts the latter back.
    """

    model_config = ConfigDict(arbitrary_types_allowed=True)
    kind = "measured"

    samples: np.ndarray
    frequency_step_ghz: float
    dispersion_ps_per_nm: float = 0.0
    wavelength_nm: float = 1550.0

    @cached_property
    def _response(self) -> _Response:
        samples = self.samples / abs(self.samples).max()
        turns = _common_turns(samples)
        samples = samples * np.exp(-1j * np.cumsum([0.0, *turns]))[:, None, None]
        middle, span, floor = _echoes(samples)
        samples *= np.exp(2j * np.pi * middle * np.arange(len(samples)))[:, None, None]
        samples /= np.sqrt(np.mean(abs(_interpolated(samples, span, np.zeros(1))) ** 2) * samples.shape[1])
        return _Response(samples, span, floor, turns)

    def _at(self, frequencies_ghz: Real) -> Complex:
        return _interpolated(self._response.samples, self._response.span, frequencies_ghz / self.frequency_step_ghz)

    @cached_property
    def _carrier(self) -> Complex:
        """H(0), (1, D, D). Interpolation must not give a lossless channel a loss."""
        matrix = self._at(np.zeros(1))
        if self.known_unitary:
            matrix = polar(matrix)
        return matrix

    @property
    def _chromatic(self) -> Chromatic:
        return Chromatic(self.dispersion_ps_per_nm, self.wavelength_nm)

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
        return 1e3 * self._response.span / self.frequency_step_ghz

    def chromatic_span_ps(self, band_ghz: float) -> float:
        return self._chromatic.span_ps(band_ghz)

    @property
    def removed_ps_per_nm(self) -> float:
        """The chromatic dispersion that the common phase amounts to; 0 unless that is plainly a parabola."""
        turns = np.unwrap(self._response.turns)
        if len(turns) < 6:
            return 0.0
        steps = np.arange(len(turns))
        slope, first = np.polyfit(steps, turns, 1)
        bend = abs(slope) * len(turns)
        if bend < 1e-2 or np.std(turns - first - slope * steps) > min(0.05 * bend, 0.3):
            return 0.0
        return float(slope / (2e-3 * np.pi * self.frequency_step_ghz**2 * Chromatic(1, self.wavelength_nm).ps_per_ghz))

    def check(self, modes: int) -> None:
        if self.own_modes != modes:
            raise ValueError(f"the file gives {self.own_modes} modes, not {modes}; remove modes")
        super().check(modes)

    def check_pulses(self, pulse: Pulse, symbol_rate_gbd: float) -> None:
        step, count = self.frequency_step_ghz, len(self.samples)
        reach, needed = step * (count - 1) / 2, pulse.band_holding(_HELD) * symbol_rate_gbd
        if reach < needed:
            raise ValueError(
                f"the channel's {count} frequencies, {step:g} GHz apart, reach ±{reach:.4g} GHz, but pulses at"
                f" {symbol_rate_gbd:g} GBd need ±{needed:.4g}; check frequency_step_ghz, measure a wider span, or lower"
                " symbol_rate_gbd"
            )
        if step > (most := symbol_rate_gbd / _FEWEST_SYMBOLS):
            raise ValueError(
                f"a frequency_step_ghz of {step:g} cannot tell echoes {1e3 / step:.3g} ps apart, which is under"
                f" {_FEWEST_SYMBOLS} symbols at {symbol_rate_gbd:g} GBd; measure in steps of {most:g} GHz or less"
            )
        if self._response.floor > _ALIASED:
            raise ValueError(
                f"the channel's echoes fill all the {1e3 / step:.4g} ps that a frequency_step_ghz of {step:g} can tell"
                " apart; measure in finer steps or with less noise, or remove that key if the matrices are no spectrum"
            )

    def draw(self, rng: np.random.Generator, trials: int, modes: int) -> Complex:
        return self._carrier.repeat(trials, axis=0)

    def relative_response(
        self, rng: np.random.Generator, trials: int, modes: int, frequencies_ghz: tuple[float, ...]
    ) -> Complex:
        frequencies = np.array(frequencies_ghz)
        return (np.linalg.pinv(self._carrier) @ self._at(frequencies) * self._chromatic.factors(frequencies))[None]


def _common_turns(samples: Complex) -> Real:
    """The angles (K − 1,) by which the phase that all modes share turns from each of (K, D, D) to the next.

    That is the mean over the principal modes, whose delays add up to the same at every frequency whatever the loss.
    Where some are too dark to show a phase, it is the mean over the power.
    """
    if not np.linalg.cond(samples).max() < _CONDITION:
        return np.angle(np.sum(samples[:-1].conj() * samples[1:], axis=(1, 2)))
    unitary = polar(samples)
    angles = np.sort(np.angle(np.linalg.eigvals(adjoint(unitary[:-1]) @ unitary[1:])), axis=1)
    # The angles lie on a circle, which is cut in their widest gap.
    gaps = np.diff(angles, axis=1, prepend=angles[:, -1:] - 2 * np.pi)
    return angles.mean(axis=1) + 2 * np.pi * gaps.argmax(axis=1) / angles.shape[1]


def _echoes(samples: Complex) -> tuple[float, float, float]:
    """The middle and the span of the impulse response, and its floor, as in `_Response`."""
    size, taper = max(256, 2 * len(samples)), np.kaiser(len(samples) + 2, 12)[1:-1, None]
    responses = (np.fft.ifft(taper * row, size, axis=0) for row in samples.swapaxes(0, 1))
    powers = np.sum([np.vecdot(own, own).real for own in responses], axis=0)
    tenth = ceil(size / 10)
    sums = np.cumsum(np.concatenate([[0.0], powers, powers[:tenth]]))
    emptiest = float(np.min(sums[tenth:] - sums[:-tenth]))
    heard = np.flatnonzero(powers >= min(max(_FAINT * powers.max(), 10 * emptiest / tenth), powers.max() / 100))
    gaps = np.diff(heard, prepend=heard[-1] - size)
    span = 1 - (gaps.max() - 1) / size
    return (heard[gaps.argmax()] - 0.5) / size + span / 2, span, emptiest / powers.sum()


def _interpolated(samples: Complex, span: float, steps: Real) -> Complex:
    """The samples (K, D, D) at `steps` (F,) from their middle. Beyond the ends they stay as they are there.

    It is the least-squares interpolation for echoes that may lie anywhere within ± `span` / 2 periods.
    """
    count, nearest = len(samples), np.arange(min(_NEAREST, len(samples)))
    places = np.clip(steps + (count - 1) / 2, 0, count - 1)
    firsts = np.clip(np.ceil(places - len(nearest) / 2), 0, count - len(nearest)).astype(int)
    alike = np.sinc(span * (nearest[:, None] - nearest)) + 1e-5 * np.eye(len(nearest))  # which bounds the noise's gain
    weights = np.linalg.solve(alike, np.sinc(span * (nearest[:, None] - (places - firsts))))
    return sum((own[:, None, None] * samples[firsts + n] for n, own in enumerate(weights)), np.zeros(1, complex))
