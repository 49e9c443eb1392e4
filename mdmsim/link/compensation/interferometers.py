"""The compiled arithmetic of a mesh: from a unitary matrix to phases, and from phases to what the light does.

`mesh` states the model. Here every angle is kept as a phasor, so that the tracking loop needs no trigonometry.
A mesh of n modes and K interferometers has the n² phasors of θ (K), φ (K) and the outputs (n). Its errors are those
of the same three, and then those of the sum (K) and of the difference (K) of each interferometer's coupler errors.
"""

from math import atan2, cos, floor, sin, sqrt
from typing import NamedTuple

from mdmsim.array_types import Complex, Integer, Real
from mdmsim.kernels.jit.compile import inlined, kernel
from mdmsim.kernels.jit.lanes import LANES, load, store
from mdmsim.kernels.linalg.planes import scale

Element = tuple[complex, complex, complex, complex]  # a 2 × 2 matrix, row by row


class Hardware(NamedTuple):
    """One trial's chips, as `realise` takes them."""

    groups: Integer  # (G, 2): the first mode and the size of each mesh; none if the hardware is ideal
    triangular: bool
    calibrated: bool
    step: float  # between a phase shifter's levels, or 0
    transmission: float  # of an interferometer, in amplitude
    modes: Integer  # (G, ·): each interferometer's upper mode, in the order that light meets them
    errors: Complex  # (G, ·)
    rest: Complex  # room for the largest mesh's matrix
    phasors: Complex  # and for its phases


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
    angle = step * floor(atan2(value.imag, value.real) / step + 0.5)
    return complex(cos(angle), sin(angle))


@inlined
def _take_off(rest: Complex, rows: range, mode: int, theta: complex, phi: complex) -> None:
    """rest <- rest T⁻¹."""
    for k in rows:
        a, b = rest[k, mode] * phi.conjugate(), rest[k, mode + 1]
        rest[k, mode], rest[k, mode + 1] = theta.real * a - theta.imag * b, theta.imag * a + theta.real * b


@inlined
def _triangle(rest: Complex, size: int, phasors: Complex) -> None:
    """Gather each row into its diagonal entry, from the top."""
    count, place = size * (size - 1) // 2, 0
    for row in range(size - 1):
        for mode in range(size - 2, row - 1, -1):
            theta, phi = _nulling(-rest[row, mode + 1].conjugate(), rest[row, mode].conjugate())
            _take_off(rest, range(row, size), mode, theta, phi)
            phasors[place], phasors[count + place], place = theta, phi, place + 1
    for mode in range(size):
        phasors[2 * count + mode] = _polar(rest[mode, mode])[1]


@inlined
def _rectangle(rest: Complex, size: int, modes: Integer, phasors: Complex) -> None:
    """Null the entries below the diagonal, one diagonal at a time, from either side in turn."""
    count = size * (size - 1) // 2
    ahead, behind, outputs = 0, count, 2 * count
    for diagonal in range(1, size):
        for step in range(diagonal):
            if diagonal % 2:
                place, ahead = ahead, ahead + 1
                row, mode = size - 1 - step, modes[place]
                theta, phi = _nulling(rest[row, mode], rest[row, mode + 1])
                _take_off(rest, range(row + 1), mode, theta, phi)
            else:
                place = behind = behind - 1
                mode = modes[place]
                theta, phi = _nulling(-rest[mode + 1, step], rest[mode, step])
                for k in range(step, size):
                    a, b = rest[mode, k] * phi, rest[mode + 1, k]
                    rest[mode, k], rest[mode + 1, k] = theta.real * a - theta.imag * b, theta.imag * a + theta.real * b
            phasors[place], phasors[count + place] = theta, phi
    for mode in range(size):
        phasors[outputs + mode] = _polar(rest[mode, mode])[1]
    # T(θ, φ)⁻¹ diag(a, b) = diag(−b exp(−iφ), b) T(θ, arg(−a / b)) moves the phases to the output.
    for place in range(behind, count):
        upper, phi = outputs + modes[place], phasors[count + place]
        phasors[count + place] = -phasors[upper] * phasors[upper + 1].conjugate()
        phasors[upper] = -phasors[upper + 1] * phi.conjugate()


@inlined
def couplers(theta: complex, total: complex, difference: complex) -> tuple[complex, complex]:
    """a and b of [[a, −b*], [b, a*]]: two couplers, and the phase 2θ between their arms."""
    cosine, sine = theta.real, theta.imag
    return complex(cosine * total.real, sine * difference.imag), complex(sine * difference.real, cosine * total.imag)


@inlined
def element(a: complex, b: complex, phi: complex) -> Element:
    """The phase φ, and then the `couplers`."""
    return a * phi, -b.conjugate(), b * phi, a.conjugate()


@inlined
def _correct(size: int, modes: Integer, errors: Complex, phasors: Complex, excess: Complex) -> None:
    """The local correction of Bandyopadhyay, Hamerly and Englund: each interferometer gets the
    nearest splitting ratio within its reach, and later shifters take out the `excess` phases that this leaves."""
    count = size * (size - 1) // 2
    for mode in range(size):
        excess[0, mode] = 1.0
    for place in range(count):
        mode, total, difference = modes[place], errors[size * size + place], errors[size * size + count + place]
        crossed = (phasors[place].imag ** 2 - total.imag**2) / (difference.real**2 - total.imag**2)
        crossed = min(crossed, 1.0) if crossed > 0 else 0.0
        theta = complex(sqrt(1.0 - crossed), sqrt(crossed))
        a, b = couplers(theta, total, difference)
        a, b, lower = _polar(a)[1], _polar(b)[1], excess[0, mode + 1]
        phasors[place] = theta
        phasors[count + place] *= lower * (excess[0, mode] * a * b).conjugate()
        excess[0, mode], excess[0, mode + 1] = lower * b.conjugate(), lower * a.conjugate()
    for mode in range(size):
        phasors[2 * count + mode] *= excess[0, mode].conjugate()
    for place in range(size * size):
        phasors[place] *= errors[place].conjugate()


@inlined
def _program(hardware: Hardware, group: int, errors: Complex) -> None:
    """The matrix in `rest` -> the `phasors` to write."""
    size, modes, phasors = hardware.groups[group, 1], hardware.modes[group], hardware.phasors
    if hardware.triangular:
        _triangle(hardware.rest, size, phasors)
    else:
        _rectangle(hardware.rest, size, modes, phasors)
    if hardware.calibrated:
        _correct(size, modes, errors, phasors, hardware.rest)


@inlined
def _cross(planes: Real, first: int, size: int, modes: Integer, phasors: Complex, errors: Complex, loss: float) -> None:
    """The rows of `planes` from `first` on <- the mesh times themselves."""
    count = size * (size - 1) // 2
    for place in range(count):
        theta, upper = phasors[place] * errors[place], first + modes[place]
        theta = complex(loss * theta.real, loss * theta.imag)
        keep, turn = couplers(theta, errors[size * size + place], errors[size * size + count + place])
        p, q, r, s = element(keep, turn, phasors[count + place] * errors[count + place])
        for start in range(0, planes.shape[2], LANES):
            a, b = load(planes, (upper, 0, start)), load(planes, (upper, 1, start))
            c, d = load(planes, (upper + 1, 0, start)), load(planes, (upper + 1, 1, start))
            store(planes, (upper, 0, start), a * p.real - b * p.imag + (c * q.real - d * q.imag))
            store(planes, (upper, 1, start), a * p.imag + b * p.real + (c * q.imag + d * q.real))
            store(planes, (upper + 1, 0, start), a * r.real - b * r.imag + (c * s.real - d * s.imag))
            store(planes, (upper + 1, 1, start), a * r.imag + b * r.real + (c * s.imag + d * s.real))
    for mode in range(size):
        scale(planes, first + mode, phasors[2 * count + mode] * errors[2 * count + mode])


@kernel
def program(hardware: Hardware, errors: Complex, unitaries: Complex, phasors: Complex) -> None:
    """`phasors` (B, n²) <- those, not yet rounded, with which chips of the `errors` (B, ·) make `unitaries`."""
    size = hardware.groups[0, 1]
    for trial in range(len(unitaries)):
        for row in range(size):
            for column in range(size):
                hardware.rest[row, column] = unitaries[trial, row, column]
        _program(hardware, 0, errors[trial])
        for place in range(size * size):
            phasors[trial, place] = hardware.phasors[place]


@kernel
def transmit(modes: Integer, transmission: float, errors: Complex, phasors: Complex, planes: Real) -> None:
    """`planes` (B, n, 2, ·) <- each trial's mesh times themselves."""
    for trial in range(len(planes)):
        _cross(planes[trial], 0, planes.shape[1], modes, phasors[trial], errors[trial], transmission)


@kernel
def realise(hardware: Hardware, planes: Real) -> None:
    """Replace each group's block of `planes` by what its mesh makes of it. A block of zeros stays."""
    phasors, step = hardware.phasors, hardware.step
    for group in range(len(hardware.groups)):
        first, size, errors, lit = hardware.groups[group, 0], hardware.groups[group, 1], hardware.errors[group], False
        for row in range(first, first + size):
            for column in range(first, first + size):
                entry = complex(planes[row, 0, column], planes[row, 1, column])
                hardware.rest[row - first, column - first], lit = entry, lit or entry != 0
                planes[row, 0, column] = planes[row, 1, column] = 0.0
        _program(hardware, group, errors)
        for place in range(size * size if step else 0):
            phasors[place] = _rounded(phasors[place], step / 2 if 2 * place < size * (size - 1) else step)
        for mode in range(first, first + size):
            planes[mode, 0, mode] = 1.0 if lit else 0.0
        _cross(planes, first, size, hardware.modes[group], phasors, errors, hardware.transmission)
