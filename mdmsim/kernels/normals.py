"""Standard normal numbers by the Box-Muller transform of the SFC64 generator's raw bits.

NumPy's own normals would take longer than estimating the channel. Its ziggurat branches on every draw,
whereas this loop, with the logarithm and sine written as series, runs on vector instructions.
Each uniform has 52 bits, so the tail reaches 8.5 deviations (a probability of 1e-17).
"""

from math import factorial, log, pi, prod, sqrt
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from mdmsim.array_types import Complex, Real
from mdmsim.kernels.jit.compile import inlined, kernel

# The Taylor series of atanh(x) / x, sin(x) / x and cos(x) in powers of x², the highest first.
_ATANH = tuple(1 / (2 * k + 1) for k in reversed(range(10)))
_SINE = tuple((-1) ** k / factorial(2 * k + 1) for k in reversed(range(10)))
_COSINE = tuple((-1) ** k / factorial(2 * k) for k in reversed(range(10)))
# The bit patterns of three doubles, and the mask of a double's mantissa.
_ONE, _ROOT_HALF, _TWO_TO_52 = np.array([1.0, sqrt(0.5), 2.0**52]).view(np.int64).tolist()
_MANTISSA = 2**52 - 1
_LOG_2 = log(2.0)
_CHUNK = 1024  # So many numbers are drawn at a time, so that their raw bits stay in the cache.


@intrinsic
def _reinterpret(_: Any, value: Any) -> Any:
    """Return the 64 bits of a float as an integer, or those of an integer as a float."""
    other = types.int64 if value == types.float64 else types.float64
    return other(value), lambda context, builder, _, values: builder.bitcast(values[0], context.get_value_type(other))


@inlined
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """Evaluate a polynomial by Horner's rule. The odd and even powers are summed apart, so that they run side by
    side."""
    odd = 0.0
    even = 0.0
    for k in range(0, len(coefficients), 2):
        odd = odd * (x * x) + coefficients[k]
        even = even * (x * x) + coefficients[k + 1]
    return odd * x + even


@kernel
def fill_bits(state: NDArray[np.uint64], bits: NDArray[np.uint64]) -> None:
    """Fill `bits` with what `SFC64.random_raw` would return, without its function call for each draw."""
    a, b, c, counter = state
    for n in range(len(bits)):
        draw = a + b + counter
        bits[n] = draw
        a = b ^ (b >> np.uint64(11))
        b = c + (c << np.uint64(3))
        c = (c << np.uint64(24) | c >> np.uint64(40)) + draw
        counter += np.uint64(1)
    state[0], state[1], state[2], state[3] = a, b, c, counter


@inlined
def _logarithm(value: float) -> float:
    """Return log(value), from value = 2^exponent × mantissa with the mantissa between √½ and √2.

    The logarithm of the mantissa m is 2 atanh((m − 1) / (m + 1)).
    """
    shifted = _reinterpret(value) + (_ONE - _ROOT_HALF)
    exponent = _reinterpret(shifted >> 52 | _TWO_TO_52) - (2.0**52 + 1023.0)
    mantissa = _reinterpret((shifted & _MANTISSA) + _ROOT_HALF)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    return exponent * _LOG_2 + 2.0 * ratio * _polynomial(_ATANH, ratio * ratio)


@inlined
def _between_one_and_two(bits: int) -> float:
    """Return a uniform number in [1, 2), whose mantissa is the lowest 52 of the random bits."""
    return _reinterpret(bits & _MANTISSA | _ONE)


@kernel
def box_muller(bits: NDArray[np.int64], deviation: float, out: Real) -> None:
    """Turn each two words of random bits into two Gaussians: √(−2 log u) times the cosine and the sine of an angle."""
    for n in range(len(bits) // 2):
        uniform = 2.0 - _between_one_and_two(bits[2 * n])
        radius = deviation * np.sqrt(-2.0 * _logarithm(uniform))

        # The series converge faster at half the angle.
        half_angle = pi * (_between_one_and_two(bits[2 * n + 1]) - 1.5)
        sine = half_angle * _polynomial(_SINE, half_angle * half_angle)
        cosine = _polynomial(_COSINE, half_angle * half_angle)
        out[2 * n] = radius * (cosine - sine) * (cosine + sine)
        out[2 * n + 1] = radius * 2.0 * sine * cosine


@kernel
def fill_normals(state: NDArray[np.uint64], deviation: float, out: Real) -> None:
    """Fill `out`, which must have an even length, with Gaussians, and advance the generator's `state`."""
    bits = np.empty(_CHUNK, np.uint64)
    for start in range(0, len(out), _CHUNK):
        piece = out[start : start + _CHUNK]
        fill_bits(state, bits[: len(piece)])
        box_muller(bits[: len(piece)].view(np.int64), deviation, piece)


def stream_state(rng: np.random.Generator) -> NDArray[np.uint64]:
    """Return the state of a new SFC64 generator, drawn from `rng`."""
    return rng.integers(2**64, size=4, dtype=np.uint64)


def normals(rng: np.random.Generator, *shape: int, deviation: float = 1.0) -> Real:
    """Return independent real Gaussians. With a longer first axis, the first entries stay the same."""
    count = prod(shape)
    out = np.empty(count + count % 2)
    fill_normals(stream_state(rng), deviation, out)
    return out[:count].reshape(shape)


def complex_normals(rng: np.random.Generator, *shape: int) -> Complex:
    """Return independent circular Gaussians of unit mean power."""
    return normals(rng, *shape, 2, deviation=sqrt(0.5)).view(complex)[..., 0]
