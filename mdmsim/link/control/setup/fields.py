"""The fields inside a mesh, compiled: what its monitors read, and how its readings change with its errors.

Light that goes `backwards` meets the transposed mesh, which is how a bench shows a precoder.
"""

import numpy as np

from mdmsim.array_types import Complex, Integer, Real
from mdmsim.kernels.jit.compile import inlined, kernel
from mdmsim.link.compensation.interferometers import Element

Wiring = tuple[Integer, float, bool]  # the interferometers' upper modes, their transmission, and `backwards`


@inlined
def couplers(theta: complex, total: complex, difference: complex) -> tuple[complex, complex]:
    cosine, sine = theta.real, theta.imag
    return complex(cosine * total.real, sine * difference.imag), complex(sine * difference.real, cosine * total.imag)


@inlined
def element(a: complex, b: complex, phi: complex) -> Element:
    return a * phi, -b.conjugate(), b * phi, a.conjugate()


@inlined
def _facing(matrix: Element, backwards: bool) -> Element:
    return (matrix[0], matrix[2], matrix[1], matrix[3]) if backwards else matrix


@inlined
def _angles(design: Wiring, errors: Complex, phasors: Complex, place: int) -> tuple[complex, complex, complex, complex]:
    """θ, the sum and the difference of the coupler errors, and φ with the transmission."""
    count, rest = len(design[0]), len(phasors) + place
    phi = phasors[count + place] * errors[count + place]
    return design[1] * phasors[place] * errors[place], errors[rest], errors[rest + count], phi


@inlined
def _follow(design: Wiring, errors: Complex, phasors: Complex, fields: Complex, inside: Complex) -> None:
    """`fields` (n, n) go through the mesh, a column for each lit input, and `inside` (K, 4, n) <- the two that enter
    each interferometer and the two that leave it. Phases just ahead of the detectors are left out."""
    modes, _, backwards = design
    count, size = len(modes), len(fields)
    for mode in range(size if backwards else 0):
        for k in range(size):
            fields[mode, k] *= phasors[2 * count + mode] * errors[2 * count + mode]
    for step in range(count):
        place = count - 1 - step if backwards else step
        theta, total, difference, phi = _angles(design, errors, phasors, place)
        keep, turn = couplers(theta, total, difference)
        (p, q, r, s), mode = _facing(element(keep, turn, phi), backwards), modes[place]
        for k in range(size):
            x, y = inside[place, 0, k], inside[place, 1, k] = fields[mode, k], fields[mode + 1, k]
            fields[mode, k] = inside[place, 2, k] = p * x + q * y
            fields[mode + 1, k] = inside[place, 3, k] = r * x + s * y


@inlined
def _changes(angles: tuple[complex, complex, complex, complex], backwards: bool) -> tuple[Element, ...]:
    """An interferometer's matrix, and its derivatives by the errors of 2θ, φ, α and β."""
    theta, total, difference, phi = angles
    a, b = couplers(theta, total, difference)
    da, db = couplers(0.5j * theta, total, difference)
    # α and β turn the couplers' sum alike, and their difference in opposite ways.
    ea, eb = couplers(theta, 1j * total, -1j * difference)
    fa, fb = couplers(theta, 1j * total, 1j * difference)
    return (
        _facing(element(a, b, phi), backwards),
        _facing(element(da, db, phi), backwards),
        _facing((1j * a * phi, 0j, 1j * b * phi, 0j), backwards),
        _facing(element(ea, eb, phi), backwards),
        _facing(element(fa, fb, phi), backwards),
    )


@inlined
def _by_errors(
    design: Wiring, errors: Complex, phasors: Complex, fields: Complex, inside: Complex, slopes: Real
) -> None:
    """`slopes` (4K, n²), from the detectors back: `onward` takes the fields at an interferometer to them."""
    modes, _, backwards = design
    count, size = len(modes), len(fields)
    onward, moved = np.eye(size, dtype=np.complex128), np.empty((size, 4, 2), np.complex128)
    for step in range(count):
        place = step if backwards else count - 1 - step
        changes, mode = _changes(_angles(design, errors, phasors, place), backwards), modes[place]
        for kind in range(4):
            p, q, r, s = changes[kind + 1]
            for k in range(size):
                x, y = inside[place, 0, k], inside[place, 1, k]
                moved[k, kind, 0], moved[k, kind, 1] = p * x + q * y, r * x + s * y
        p, q, r, s = changes[0]
        for row in range(size):
            upper, lower = onward[row, mode], onward[row, mode + 1]
            for k in range(size):
                u, v = 2 * fields[row, k].conjugate() * upper, 2 * fields[row, k].conjugate() * lower
                for kind in range(4):
                    slopes[kind * count + place, row * size + k] = (u * moved[k, kind, 0] + v * moved[k, kind, 1]).real
            onward[row, mode], onward[row, mode + 1] = upper * p + lower * r, upper * q + lower * s


@inlined
def _by_channel(fields: Complex, lossless: bool, slopes: Real) -> None:
    """`slopes` (·, n²) for H <- H (I + G), in the order of `learning.exponential`."""
    size = len(fields)
    pairs, pair = size * (size - 1) // 2, 0
    for j in range(size):
        for k in range(j + 1, size):
            for row in range(size):
                beat = 2 * fields[row, k].conjugate() * fields[row, j]
                slopes[pair, row * size + k], slopes[pair, row * size + j] = beat.real, -beat.real
                slopes[pairs + pair, row * size + k], slopes[pairs + pair, row * size + j] = -beat.imag, beat.imag
                if not lossless:
                    slopes[2 * pairs + pair, row * size + k] = slopes[2 * pairs + pair, row * size + j] = beat.real
                    slopes[3 * pairs + pair, row * size + k] = slopes[3 * pairs + pair, row * size + j] = -beat.imag
            pair += 1
        for row in range(0 if lossless else size):
            slopes[4 * pairs + j, row * size + j] = 2 * (fields[row, j].real ** 2 + fields[row, j].imag ** 2)


@kernel
def linearise(
    design: Wiring, errors: Complex, phasors: Complex, channels: Complex, lossless: bool, learnt: int, slopes: Real
) -> Real:
    """|W H|² (B, S, n²) for the S settings `phasors` (B, S, ·). `slopes` (B, P, S, n²), which come as zeros, <- its
    derivatives: by the `learnt` errors, 4K or none, and then by the channel."""
    trials, settings, size = len(channels), phasors.shape[1], channels.shape[1]
    powers, inside = np.empty((trials, settings, size * size)), np.empty((len(design[0]), 4, size), np.complex128)
    for trial in range(trials):
        for setting in range(settings):
            fields, own = channels[trial].copy(), slopes[trial, :, setting]
            _follow(design, errors[trial], phasors[trial, setting], fields, inside)
            for entry in range(size * size):
                powers[trial, setting, entry] = fields.flat[entry].real ** 2 + fields.flat[entry].imag ** 2
            if learnt:
                _by_errors(design, errors[trial], phasors[trial, setting], fields, inside, own)
            _by_channel(fields, lossless, own[learnt:])
    return powers
