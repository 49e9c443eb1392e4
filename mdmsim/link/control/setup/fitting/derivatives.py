"""The readings that a model of the chip and the fibre predicts, and their derivatives, compiled.

An equalizer's readings are |W H|², with a row for each detector. A bench shows a precoder transposed, so there they
are the transpose of |Hᵀ W|². Both are |L W R|², with the fibre on one side and the identity on the other. The fields
are followed forwards from R and backwards from L, which gives every derivative at the cost of a few products.
"""

from typing import NamedTuple

import numpy as np

from mdmsim.array_types import Complex, Integer, Real
from mdmsim.kernels.jit.compile import inlined, kernel
from mdmsim.link.compensation.interferometers import element, made_phase, unit_phasor
from mdmsim.link.compensation.layout import MOST_NEIGHBOURS, NO_NEIGHBOUR
from mdmsim.link.compensation.stack import ChipErrors, Design

LEFT_OUT = -1


class FirstRows(NamedTuple):
    """The row at which the derivatives by each kind of unknown begin, or `LEFT_OUT`. `Unknowns` says what they are."""

    rotations: int
    losses: int
    detector_gains: int
    input_gains: int
    phases: int
    splitters: int
    slopes: int
    heater_crosstalk: int


@inlined
def _multiply_rows(fields: Complex, upper: int, matrix: Complex) -> None:
    """Multiply the rows `upper` and `upper` + 1 of `fields` by a 2 × 2 `matrix`, in place."""
    for column in range(fields.shape[1]):
        x, y = fields[upper, column], fields[upper + 1, column]
        fields[upper, column] = matrix[0, 0] * x + matrix[0, 1] * y
        fields[upper + 1, column] = matrix[1, 0] * x + matrix[1, 1] * y


@inlined
def _follow_forwards(
    design: Design, errors: ChipErrors, trial: int, drives: Real, fields: Complex, matrices: Complex, entering: Complex
) -> None:
    """Take `fields` (n, n) through the interferometers. Keep the `matrices` (K, 2, 2) of these, and the two rows of
    fields that are `entering` (K, 2, n) each."""
    for index in range(len(matrices)):
        mode = design.upper_modes[trial, index]
        matrix = matrices[index]
        matrix[0, 0], matrix[0, 1], matrix[1, 0], matrix[1, 1] = element(design, errors, trial, drives, index)
        for column in range(fields.shape[1]):
            entering[index, 0, column] = fields[mode, column]
            entering[index, 1, column] = fields[mode + 1, column]
        _multiply_rows(fields, mode, matrix)


@inlined
def _change_of_fields(
    matrix: Complex, phi: complex, twice_beta: complex, one_arm: bool, entering: Complex, changes: Complex
) -> None:
    """Fill `changes` (4, 2, n) with the derivatives of the fields that leave an interferometer, by 2θ, φ, α and β.

    Its matrix is M = X(β) T(θ, 0) X(α) Φ, with Φ = diag(exp(iφ), 1). With the swap S = [[0, 1], [1, 0]], those are

        ½ [[i sin 2β, −cos 2β], [cos 2β, −i sin 2β]] M,    M diag(i, 0),    M Φ⁻¹ iS Φ,    iS M.

    A heater on one arm adds iM / 2 to the first.
    """
    cosine, sine = 0.5 * twice_beta.real, 0.5 * twice_beta.imag
    common = 0.5 if one_arm else 0.0
    for column in range(entering.shape[1]):
        x, y = entering[0, column], entering[1, column]
        upper = matrix[0, 0] * x + matrix[0, 1] * y
        lower = matrix[1, 0] * x + matrix[1, 1] * y
        swapped_x, swapped_y = 1j * phi.conjugate() * y, 1j * phi * x
        changes[0, 0, column] = 1j * (common + sine) * upper - cosine * lower
        changes[0, 1, column] = 1j * (common - sine) * lower + cosine * upper
        for arm in range(2):
            changes[1, arm, column] = 1j * matrix[arm, 0] * x
            changes[2, arm, column] = matrix[arm, 0] * swapped_x + matrix[arm, 1] * swapped_y
        changes[3, 0, column] = 1j * lower
        changes[3, 1, column] = 1j * upper


@inlined
def _by_interferometers(
    design: Design,
    errors: ChipErrors,
    trial: int,
    drives: Real,
    matrices: Complex,
    entering: Complex,
    onward: Complex,
    weights: Complex,
    backwards: bool,
    first: FirstRows,
    out: Real,
    start: int,
) -> None:
    """Write the derivatives by the errors of 2θ, φ, α and β, from the last interferometer to the first.

    `onward` (n, n) takes the fields that leave the present interferometer to the end of the link.
    """
    count, modes = len(matrices), len(onward)
    changes = np.empty((4, 2, modes), np.complex128)
    for index in range(count - 1, -1, -1):
        phi = unit_phasor(made_phase(design, errors, trial, drives, count + index))
        twice_beta = unit_phasor(2 * errors.splitters_rad[trial, 1, index])
        _change_of_fields(matrices[index], phi, twice_beta, design.one_arm, entering[index], changes)
        heater_row, splitter_row = first.phases + index, first.splitters + index
        rows = heater_row, heater_row + count, splitter_row, splitter_row + count
        mode = design.upper_modes[trial, index]
        for i in range(modes):
            from_upper, from_lower = onward[i, mode], onward[i, mode + 1]
            for k in range(modes):
                detector, lit = (k, i) if backwards else (i, k)
                upper, lower = weights[detector, lit] * from_upper, weights[detector, lit] * from_lower
                for kind in range(4):
                    change = upper * changes[kind, 0, k] + lower * changes[kind, 1, k]
                    out[rows[kind], start + detector * modes + lit] = change.real
            onward[i, mode] = from_upper * matrices[index, 0, 0] + from_lower * matrices[index, 1, 0]
            onward[i, mode + 1] = from_upper * matrices[index, 0, 1] + from_lower * matrices[index, 1, 1]


@inlined
def _by_heaters(design: Design, trial: int, drives: Real, modes: int, first: FirstRows, out: Real, start: int) -> None:
    """Write the derivatives by g and c. A heater's phase grows by p − π with its g, and by Σ (p_j − π) with c."""
    for heater in range(modes * (modes - 1)):
        heat = 0.0
        for slot in range(MOST_NEIGHBOURS):
            neighbour = design.neighbours[trial, heater, slot]
            if neighbour != NO_NEIGHBOUR:
                heat += drives[neighbour] - np.pi
        for reading in range(start, start + modes * modes):
            by_phase = out[first.phases + heater, reading]
            out[first.slopes + heater, reading] = (drives[heater] - np.pi) * by_phase
            out[first.heater_crosstalk, reading] += heat * by_phase


@inlined
def _by_output_slopes(
    drives: Real, inside: Complex, onward: Complex, weights: Complex, first: FirstRows, out: Real, start: int
) -> None:
    """Write the derivatives by the g of a precoder's output heaters, which the fields `inside` (n, n) enter."""
    modes = len(inside)
    for mode in range(modes):
        heater = modes * (modes - 1) + mode
        for detector in range(modes):
            change = 1j * (drives[heater] - np.pi) * inside[mode, detector]
            for lit in range(modes):
                reading = start + detector * modes + lit
                out[first.slopes + heater, reading] = (weights[detector, lit] * onward[lit, mode] * change).real


@inlined
def _by_fibre(fields: Complex, weights: Complex, first: FirstRows, out: Real, start: int) -> None:
    """Write the derivatives by the entries of G, for H → H (I + G). The entry (j, k) adds the field of input j to that
    of input k, and the entry (k, j) is its conjugate for a loss, and minus that for a rotation."""
    modes = len(fields)
    pairs = modes * (modes - 1) // 2
    pair = 0
    for j in range(modes):
        for k in range(j + 1, modes):
            for detector in range(modes):
                at_j, at_k = start + detector * modes + j, start + detector * modes + k
                into_j = weights[detector, j] * fields[detector, k]
                into_k = weights[detector, k] * fields[detector, j]
                out[first.rotations + pair, at_k] = into_k.real
                out[first.rotations + pair, at_j] = -into_j.real
                out[first.rotations + pairs + pair, at_k] = -into_k.imag
                out[first.rotations + pairs + pair, at_j] = -into_j.imag
                if first.losses != LEFT_OUT:
                    out[first.losses + pair, at_k] = into_k.real
                    out[first.losses + pair, at_j] = into_j.real
                    out[first.losses + pairs + pair, at_k] = -into_k.imag
                    out[first.losses + pairs + pair, at_j] = into_j.imag
            pair += 1


@inlined
def _end_to_end(onward: Complex, inside: Complex, backwards: bool, fields: Complex) -> None:
    """Fill `fields` (n, n) with the product of the other two, and transpose it for a precoder."""
    modes = len(fields)
    for i in range(modes):
        for k in range(modes):
            if backwards:
                fields[k, i] = 0.0
                for mode in range(modes):
                    fields[k, i] += onward[i, mode] * inside[mode, k]
            else:
                fields[i, k] = onward[i, i] * inside[i, k]


@kernel
def linearise(
    design: Design,
    errors: ChipErrors,
    channels: Complex,
    gains: Real,
    settings: Real,
    trials: Integer,
    scales: Real,
    backwards: bool,
    first: FirstRows,
    direction: complex,
    derivatives: Real,
) -> Real:
    """Return the readings (T, S n²) that the model predicts for T `trials` of the B that the other arrays hold.

    The model is the chips' `errors`, the fibres' `channels` (B, n, n) and each reading's `gains` (B, n, n). It is
    read at the `settings` (B, S, n²), and multiplied by the `scales` (T, S).

    The `derivatives` (T, P, S n²) by the P unknowns must come as zeros, and are filled in, unless P is 0. With a
    `direction` of i in place of 1, they are those by imaginary phases, which are losses.
    """
    modes = channels.shape[1]
    count = modes * (modes - 1) // 2
    readings = np.empty((len(trials), settings.shape[1] * modes * modes))
    matrices = np.empty((count, 2, 2), np.complex128)
    entering = np.empty((count, 2, modes), np.complex128)
    inside, onward, fields, weights = np.empty((4, modes, modes), np.complex128)
    for place, trial in enumerate(trials):
        out = derivatives[place]
        for number in range(settings.shape[1]):
            drives = settings[trial, number]
            start = number * modes * modes
            for i in range(modes):
                output = unit_phasor(made_phase(design, errors, trial, drives, 2 * count + i))
                for k in range(modes):
                    identity = 1.0 + 0j if i == k else 0j
                    inside[i, k] = identity if backwards else channels[trial, i, k]
                    onward[k, i] = output * (channels[trial, i, k] if backwards else identity)
            _follow_forwards(design, errors, trial, drives, inside, matrices, entering)
            _end_to_end(onward, inside, backwards, fields)

            # A change δ of a field x changes its reading by the real part of δ times the weight 2 gain x*.
            for detector in range(modes):
                for lit in range(modes):
                    field = fields[detector, lit]
                    gain = scales[place, number] * gains[trial, detector, lit]
                    reading = start + detector * modes + lit
                    readings[place, reading] = gain * (field.real**2 + field.imag**2)
                    weights[detector, lit] = 2 * gain * field.conjugate() * direction
                    if len(out):
                        out[first.detector_gains + detector, reading] = readings[place, reading]
                        out[first.input_gains + lit, reading] = readings[place, reading]
            if not len(out):
                continue
            _by_fibre(fields, weights, first, out, start)
            if first.phases == LEFT_OUT:
                continue
            if backwards:
                _by_output_slopes(drives, inside, onward, weights, first, out, start)
            _by_interferometers(
                design, errors, trial, drives, matrices, entering, onward, weights, backwards, first, out, start
            )
            _by_heaters(design, trial, drives, modes, first, out, start)
    return readings
