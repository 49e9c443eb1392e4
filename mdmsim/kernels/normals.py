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

_ATANH = tuple(1 / (2 * k + 1) for k in reversed(range(10)))
_SINE = tuple((-1) ** k / factorial(2 * k + 1) for k in reversed(range(10)))
_COSINE = tuple((-1) ** k / factorial(2 * k) for k in reversed(range(10)))
_ONE, _ROOT_HALF, _TWO_TO_52 = np.array([1.0, sqrt(0.5), 2.0**52]).view(np.int64).tolist()
_MANTISSA, _LOG_2 = 2**52 - 1, log(2.0)
_CHUNK = 1024  # draws; the raw bits stay in cache


@intrinsic
def _reinterpret(_: Any, value: Any) -> Any:
    """The 64 bits of a float as an integer, or the reverse."""
    other = types.int64 if value == types.float64 else types.float64
    return other(value), lambda context, builder, _, values: builder.bitcast(values[0], context.get_value_type(other))


@inlined
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """Odd and even powers apart: two short chains of multiplications run side by side."""
    odd = even = 0.0
    for k in range(0, len(coefficients), 2):
        odd, even = odd * (x * x) + coefficients[k], even * (x * x) + coefficients[k + 1]
    return odd * x + even


@kernel
def fill_bits(state: NDArray[np.uint64], bits: NDArray[np.uint64]) -> None:
    """What `SFC64.random_raw` returns, without its function call per draw."""
    a, b, c, counter = state
    for n in range(len(bits)):
        bits[n] = draw = a + b + counter
        a, b = b ^ b >> np.uint64(11), c + (c << np.uint64(3))
        c = (c << np.uint64(24) | c >> np.uint64(40)) + draw
        counter += np.uint64(1)
    state[0], state[1], state[2], state[3] = a, b, c, counter


@kernel
def _box_muller(bits: NDArray[np.int64], deviation: float, out: Real) -> None:
    for n in range(len(bits) // 2):
        uniform = 2.0 - _reinterpret(bits[2 * n] & _MANTISSA | _ONE)  # in (0, 1]
        # uniform = 2^exponent × mantissa, with the mantissa between √½ and √2.
        shifted = _reinterpret(uniform) + (_ONE - _ROOT_HALF)
        exponent = _reinterpret(shifted >> 52 | _TWO_TO_52) - (2.0**52 + 1023.0)
        mantissa = _reinterpret((shifted & _MANTISSA) + _ROOT_HALF)
        ratio = (mantissa - 1.0) / (mantissa + 1.0)
        logarithm = exponent * _LOG_2 + 2.0 * ratio * _polynomial(_ATANH, ratio * ratio)
        radius = deviation * np.sqrt(-2.0 * logarithm)

        half = pi * (_reinterpret(bits[2 * n + 1] & _MANTISSA | _ONE) - 1.5)  # half the angle
        sine, cosine = half * _polynomial(_SINE, half * half), _polynomial(_COSINE, half * half)
        out[2 * n] = radius * (cosine - sine) * (cosine + sine)
        out[2 * n + 1] = radius * 2.0 * sine * cosine


@kernel
def fill_normals(state: NDArray[np.uint64], deviation: float, out: Real) -> None:
    """Fill `out`, of even length, and advance `state`."""
    bits = np.empty(_CHUNK, np.uint64)
    for start in range(0, len(out), _CHUNK):
        piece = out[start : start + _CHUNK]
        fill_bits(state, bits[: len(piece)])
        _box_muller(bits[: len(piece)].view(np.int64), deviation, piece)


def stream_state(rng: np.random.Generator) -> NDArray[np.uint64]:
    """The state of a new SFC64 stream, drawn from `rng`."""
    return rng.integers(2**64, size=4, dtype=np.uint64)


def normals(rng: np.random.Generator, *shape: int, deviation: float = 1.0) -> Real:
    """Independent real Gaussians. A longer first axis only adds to the end."""
    count = prod(shape)
    out = np.empty(count + count % 2)
    fill_normals(stream_state(rng), deviation, out)
    return out[:count].reshape(shape)


def complex_normals(rng: np.random.Generator, *shape: int) -> Complex:
    """Independent circular Gaussians of unit mean power."""
    return normals(rng, *shape, 2, deviation=sqrt(0.5)).view(complex)[..., 0]
