"""The phase that all entries of a measured H(f) share: which part of it is the instrument's, and which the fibre's.

An instrument's reference arm adds a delay and a drifting phase, so the measured common phase cannot be trusted. An
echo that all modes share has a common phase too, but it also puts a ripple on the gain. If the echo is weaker than
the main pulse and comes after it, the factor is minimum-phase, and that ripple determines its phase.
"""

from typing import NamedTuple

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.kernels.linalg.unitary import adjoint, polar

_LARGEST_CONDITION = 30  # Beyond this condition number, noise may dominate a determinant.
_FEWEST_SAMPLES = 8  # Fewer cannot tell a ripple from a parabola.
_WEAKEST_ECHO = 3e-3  # An echo's amplitude, as a share of the main pulse's. This one is at −50 dB.
_ABOVE_NOISE = 8  # White noise reaches this multiple of its lower quartile about once in 10⁸ delays.
_DEEPEST_RIPPLE = 1.1  # The range of ln|gain| under an echo of half the amplitude. A wider range suggests a filter.
_AGREEMENT = 0.3  # Two phases agree if they differ by less than this share of the ripple.


class SharedEcho(NamedTuple):
    """The phase (K,) that belongs to the ripple of the common gain."""

    phase: Real
    amplitude: float  # That of the strongest echo, as a share of the main pulse's.
    is_assumed: bool  # Whether the measured phase fails to confirm it.


def common_turns(samples: Complex) -> Real:
    """Return the angles (K − 1,) by which the common phase turns from each of the matrices (K, D, D) to the next.

    That is the mean over the principal modes, whose delays add up to the same at every frequency whatever the loss.
    If some modes are too dark to show a phase, it is the mean weighted by power.
    """
    if _has_dark_modes(samples):
        overlaps = np.sum(samples[:-1].conj() * samples[1:], axis=(1, 2))
        return np.angle(overlaps)
    unitary = polar(samples)
    rotations = adjoint(unitary[:-1]) @ unitary[1:]
    angles = np.sort(np.angle(np.linalg.eigvals(rotations)), axis=1)
    # The angles lie on a circle. It is cut in their widest gap, so the angles below that gap gain a whole turn.
    gaps = np.diff(angles, axis=1, prepend=angles[:, -1:] - 2 * np.pi)
    share_below_cut = gaps.argmax(axis=1) / angles.shape[1]
    return angles.mean(axis=1) + 2 * np.pi * share_below_cut


def common_phase(samples: Complex) -> Real:
    """Return the unwrapped phase (K,) that all entries of the matrices (K, D, D) share, from 0 at the first."""
    return np.cumsum([0.0, *np.unwrap(common_turns(samples))])


def find_shared_echo(samples: Complex, measured_phase: Real) -> SharedEcho | None:
    """Return the echo that the gain of evenly spaced `samples` (K, D, D) shows, or None if it shows none.

    `measured_phase` (K,) is their common phase. Where it is clean, it tells a late echo from an early one, and both
    from a filter with a linear phase. Where it is not, the echo is assumed to be late.
    """
    if len(samples) < _FEWEST_SAMPLES:
        return None
    log_gain = _common_log_gain(samples)
    ripple = _without_parabola(log_gain)
    amplitude = _strongest_echo(ripple)
    if amplitude < _WEAKEST_ECHO:
        return None

    # A slight slope or curvature may be part of a short echo's ripple. A strong one is a passband.
    has_passband = np.ptp(log_gain - ripple) > _DEEPEST_RIPPLE
    phase = _minimum_phase(ripple if has_passband else log_gain)

    tolerance = _AGREEMENT * _roughness(phase)
    if _roughness(measured_phase - phase) < tolerance:
        return SharedEcho(phase, amplitude, is_assumed=False)
    if _roughness(measured_phase + phase) < tolerance:
        return SharedEcho(-phase, amplitude, is_assumed=False)
    if _roughness(measured_phase) < tolerance and np.ptp(log_gain) > _DEEPEST_RIPPLE:
        return None
    return SharedEcho(phase, amplitude, is_assumed=True)


def _has_dark_modes(samples: Complex) -> bool:
    return not np.linalg.cond(samples).max() < _LARGEST_CONDITION


def _common_log_gain(samples: Complex) -> Real:
    """Return ln|c| (K,) up to a constant, for the factor c whose phase `common_turns` follows."""
    if _has_dark_modes(samples):
        return np.log(np.maximum(np.linalg.norm(samples, axis=(1, 2)), 1e-150))
    return np.linalg.slogdet(samples).logabsdet / samples.shape[1]


def _minimum_phase(log_gain: Real) -> Real:
    """Return the phase of the minimum-phase factor with this ln|gain|, which is its Hilbert transform.

    For a weak echo, ln(1 + a e^(−2πifτ)) ≈ a cos(2πfτ) − i a sin(2πfτ). So each cosine of the gain becomes minus a
    sine in the phase. The gain is mirrored at the end of the span, so that its periodic continuation has no jump.
    """
    count = len(log_gain)
    cepstrum = np.fft.ifft(np.concatenate([log_gain, log_gain[::-1]]))
    causal = np.zeros_like(cepstrum)
    causal[1:count] = 2 * cepstrum[1:count]
    return np.fft.fft(causal).imag[:count]


def _strongest_echo(ripple: Real) -> float:
    """Return the amplitude of the strongest cosine in the ripple, or 0 if it does not stand out from the noise."""
    weights = _window(len(ripple))
    amplitudes = 2 * abs(np.fft.rfft(weights * ripple, 4 * len(ripple))) / weights.sum()
    if amplitudes.max() < _ABOVE_NOISE * np.quantile(amplitudes, 0.25):
        return 0.0
    return float(amplitudes.max())


def _window(count: int) -> Real:
    """Return weights that favour the middle of the span, where the signal lies."""
    return np.hanning(count + 2)[1:-1]


def _without_parabola(values: Real) -> Real:
    positions = np.linspace(-1, 1, len(values))
    parabola = np.polyfit(positions, values, 2, w=np.sqrt(_window(len(values))))
    return values - np.polyval(parabola, positions)


def _roughness(phase: Real) -> float:
    """Return the root mean square of what a delay and chromatic dispersion do not explain in a phase."""
    return float(np.sqrt(np.average(_without_parabola(phase) ** 2, weights=_window(len(phase)))))
