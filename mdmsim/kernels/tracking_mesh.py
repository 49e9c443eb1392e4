"""What a rectangular mesh makes of the unitary matrix it is asked for, fast enough to sit inside the loop.

This is the decomposition of `link.mesh`, with every angle kept as a phasor: only rounding needs trigonometry.
"""

from math import atan2, cos, floor, sin, sqrt
from typing import NamedTuple

import numpy as np

from mdmsim.array_types import Complex, Integer, Real
from mdmsim.kernels.jit.compile import inlined, kernel
from mdmsim.kernels.linalg.planes import mix, scale


class Hardware(NamedTuple):
    groups: Integer  # (G, 2): the first mode and the size of each mesh; none if the hardware is ideal
    step: float  # between a phase shifter's levels, or 0
    errors: Complex  # phasors; for each mesh in turn those of θ (K), of φ (K) and of the outputs
    rest: Complex
    modes: Integer  # (K,): each interferometer's upper mode, in the order that light meets them
    angles: Complex  # (K, 2): exp(iθ) and exp(iφ)
    outputs: Complex


def new_hardware(groups: list[slice], step: float, errors: Real) -> Hardware:
    """`errors` holds n² angles for each group of n modes: those on 2θ, on φ and on the output phases."""
    sizes = [group.stop - group.start for group in groups]
    halves = [share for n in sizes for share in [0.5] * (n * (n - 1) // 2) + [1.0] * (n * (n + 1) // 2)]
    table = np.array([(group.start, n) for group, n in zip(groups, sizes, strict=True)], np.int64).reshape(-1, 2)
    n = max(sizes, default=0)
    work = np.zeros((n, n), complex), np.zeros(n * n, np.int64), np.zeros((n * n, 2), complex), np.zeros(n, complex)
    return Hardware(table, float(step), np.exp(1j * errors * halves), *work)


@inlined
def _polar(value: complex) -> tuple[float, complex]:
    size = sqrt(value.real * value.real + value.imag * value.imag)
    return (size, complex(value.real / size, value.imag / size)) if size > 1e-100 else (0.0, 1.0 + 0j)


@inlined
def _nulling(gone: complex, kept: complex) -> tuple[complex, complex]:
    """exp(iθ) and exp(iφ) with tan θ exp(iφ) = gone / kept."""
    (sine, ahead), (cosine, behind) = _polar(gone), _polar(kept)
    return _polar(complex(cosine, sine))[1], ahead * behind.conjugate()


@inlined
def _rounded(value: complex, step: float) -> complex:
    if not step:
        return value
    angle = step * floor(atan2(value.imag, value.real) / step + 0.5)
    return complex(cos(angle), sin(angle))


@inlined
def _decompose(hardware: Hardware, size: int) -> None:
    rest, modes, angles, outputs = hardware.rest, hardware.modes, hardware.angles, hardware.outputs
    count = size * (size - 1) // 2
    ahead, behind = 0, count
    for diagonal in range(1, size):
        for step in range(diagonal):
            if diagonal % 2:
                row, mode = size - 1 - step, diagonal - 1 - step
                theta, phi = _nulling(rest[row, mode], rest[row, mode + 1])
                for k in range(row + 1):
                    a, b = rest[k, mode] * phi.conjugate(), rest[k, mode + 1]
                    rest[k, mode], rest[k, mode + 1] = theta.real * a - theta.imag * b, theta.imag * a + theta.real * b
                place, ahead = ahead, ahead + 1
            else:
                mode = size - 1 - diagonal + step
                theta, phi = _nulling(-rest[mode + 1, step], rest[mode, step])
                for k in range(step, size):
                    a, b = rest[mode, k] * phi, rest[mode + 1, k]
                    rest[mode, k], rest[mode + 1, k] = theta.real * a - theta.imag * b, theta.imag * a + theta.real * b
                place = behind = behind - 1
            modes[place], angles[place, 0], angles[place, 1] = mode, theta, phi
    for mode in range(size):
        outputs[mode] = _polar(rest[mode, mode])[1]
    for place in range(behind, count):
        mode, phi = modes[place], angles[place, 1]
        angles[place, 1] = -outputs[mode] * outputs[mode + 1].conjugate()
        outputs[mode] = -outputs[mode + 1] * phi.conjugate()


@kernel
def realise(hardware: Hardware, planes: Real) -> None:
    """Replace each group's block of `planes` by what its mesh makes of it. A block of zeros stays."""
    errors, step, used = hardware.errors, hardware.step, 0
    for group in range(len(hardware.groups)):
        first, size = hardware.groups[group, 0], hardware.groups[group, 1]
        count, lit = size * (size - 1) // 2, False
        for row in range(first, first + size):
            for column in range(first, first + size):
                entry = complex(planes[row, 0, column], planes[row, 1, column])
                hardware.rest[row - first, column - first], lit = entry, lit or entry != 0
                planes[row, 0, column] = planes[row, 1, column] = 0.0
        _decompose(hardware, size)
        for mode in range(first, first + size):
            planes[mode, 0, mode] = 1.0 if lit else 0.0
        for place in range(count):
            mode = first + hardware.modes[place]
            theta = _rounded(hardware.angles[place, 0], step / 2) * errors[used + place]
            scale(planes, mode, _rounded(hardware.angles[place, 1], step) * errors[used + count + place])
            mix(planes, mode, mode + 1, theta.real, complex(-theta.imag, 0.0), complex(theta.imag, 0.0))
        for mode in range(size):
            scale(planes, first + mode, _rounded(hardware.outputs[mode], step) * errors[used + 2 * count + mode])
        used += size * size
