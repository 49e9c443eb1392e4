"""From a unitary matrix to the phases with which a mesh makes it, compiled.

Every angle is held as a phasor exp(i angle), so that these steps need no trigonometry. A mesh of n modes and K
interferometers has n² phasors: those of θ (K), of φ (K) and of the outputs (n).
"""

from math import atan2, sqrt

from mdmsim.array_types import Complex, Integer, Real
from mdmsim.kernels.jit.compile import inlined, kernel
from mdmsim.link.compensation.interferometers import couplers, unit_phasor
from mdmsim.link.compensation.stack import ChipErrors, Design


@inlined
def _size_and_phasor(value: complex) -> tuple[float, complex]:
    size = sqrt(value.real * value.real + value.imag * value.imag)
    if size > 1e-100:
        return size, complex(value.real / size, value.imag / size)
    return 0.0, 1.0 + 0j


@inlined
def _phasor(value: complex) -> complex:
    return _size_and_phasor(value)[1]


@inlined
def _nulling_angles(nulled: complex, kept: complex) -> tuple[complex, complex]:
    """Return exp(iθ) and exp(iφ) such that tan θ exp(iφ) = nulled / kept."""
    sine, nulled_phasor = _size_and_phasor(nulled)
    cosine, kept_phasor = _size_and_phasor(kept)
    return _phasor(complex(cosine, sine)), nulled_phasor * kept_phasor.conjugate()


@inlined
def _turn_columns(matrix: Complex, rows: range, mode: int, theta: complex, phi: complex) -> None:
    """Multiply `matrix` by T(θ, φ)⁻¹ from the right. Its other rows are zero in these two columns."""
    for row in rows:
        left = matrix[row, mode] * phi.conjugate()
        right = matrix[row, mode + 1]
        matrix[row, mode] = theta.real * left - theta.imag * right
        matrix[row, mode + 1] = theta.imag * left + theta.real * right


@inlined
def _turn_rows(matrix: Complex, columns: range, mode: int, theta: complex, phi: complex) -> None:
    """Multiply `matrix` by T(θ, φ) from the left. Its other columns are zero in these two rows."""
    for column in columns:
        upper = matrix[mode, column] * phi
        lower = matrix[mode + 1, column]
        matrix[mode, column] = theta.real * upper - theta.imag * lower
        matrix[mode + 1, column] = theta.imag * upper + theta.real * lower


@inlined
def _decompose_triangle(matrix: Complex, modes: int, phasors: Complex) -> None:
    """Reck's method: gather each row into its diagonal entry, from the top."""
    count = modes * (modes - 1) // 2
    index = 0
    for row in range(modes - 1):
        for mode in range(modes - 2, row - 1, -1):
            theta, phi = _nulling_angles(-matrix[row, mode + 1].conjugate(), matrix[row, mode].conjugate())
            _turn_columns(matrix, range(row, modes), mode, theta, phi)
            phasors[index] = theta
            phasors[count + index] = phi
            index += 1
    for mode in range(modes):
        phasors[2 * count + mode] = _phasor(matrix[mode, mode])


@inlined
def _decompose_rectangle(matrix: Complex, modes: int, upper_modes: Integer, phasors: Complex) -> None:
    """Clements's method: null the entries below the diagonal, one diagonal at a time, from either side in turn."""
    count = modes * (modes - 1) // 2
    from_the_input = 0  # The interferometers below this number are done,
    from_the_output = count  # and so are those from this number on.
    for diagonal in range(1, modes):
        for step in range(diagonal):
            if diagonal % 2:
                index = from_the_input
                from_the_input += 1
                row, mode = modes - 1 - step, upper_modes[index]
                theta, phi = _nulling_angles(matrix[row, mode], matrix[row, mode + 1])
                _turn_columns(matrix, range(row + 1), mode, theta, phi)
            else:
                from_the_output -= 1
                index = from_the_output
                mode = upper_modes[index]
                theta, phi = _nulling_angles(-matrix[mode + 1, step], matrix[mode, step])
                _turn_rows(matrix, range(step, modes), mode, theta, phi)
            phasors[index] = theta
            phasors[count + index] = phi
    for mode in range(modes):
        phasors[2 * count + mode] = _phasor(matrix[mode, mode])

    # What is left is diagonal, and stands in the middle of the mesh. It is moved to the outputs by
    # T(θ, φ)⁻¹ diag(a, b) = diag(−b exp(−iφ), b) T(θ, arg(−a / b)).
    for index in range(from_the_output, count):
        upper_output = 2 * count + upper_modes[index]
        a, b = phasors[upper_output], phasors[upper_output + 1]
        phasors[upper_output] = -b * phasors[count + index].conjugate()
        phasors[count + index] = -a * b.conjugate()


@inlined
def _correct_for_chip(design: Design, errors: ChipErrors, row: int, phasors: Complex, excess: Complex) -> None:
    """Change an ideal mesh's phasors for one with imperfect couplers, or with heaters on one arm.

    This is the local correction of Bandyopadhyay, Hamerly and Englund. Each interferometer gets the nearest splitting
    ratio within its reach. That leaves an `excess` phase (n,) on each of its outputs, which later heaters take out.
    """
    modes = design.modes[row]
    count = modes * (modes - 1) // 2
    for mode in range(modes):
        excess[mode] = 1.0
    for index in range(count):
        alpha = errors.splitters_rad[row, 0, index]
        beta = errors.splitters_rad[row, 1, index]
        total, difference = unit_phasor(alpha + beta), unit_phasor(beta - alpha)

        # The power that crosses over is sin²(α + β) + [cos²(β − α) − sin²(α + β)] sin²θ.
        wanted_crossing = phasors[index].imag ** 2
        sine_squared = (wanted_crossing - total.imag**2) / (difference.real**2 - total.imag**2)
        sine_squared = min(sine_squared, 1.0) if sine_squared > 0 else 0.0
        theta = complex(sqrt(1.0 - sine_squared), sqrt(sine_squared))
        phasors[index] = theta

        through, _, across, _ = couplers(complex(theta.real), complex(theta.imag), total, difference)
        through, across = _phasor(through), _phasor(across)
        mode = design.upper_modes[row, index]
        phasors[count + index] *= excess[mode + 1] * (excess[mode] * through * across).conjugate()
        common = excess[mode + 1] * theta if design.one_arm else excess[mode + 1]
        excess[mode] = common * across.conjugate()
        excess[mode + 1] = common * through.conjugate()
    for mode in range(modes):
        phasors[2 * count + mode] *= excess[mode].conjugate()


@kernel
def decompose(design: Design, errors: ChipErrors, row: int, matrix: Complex, phasors: Complex, phases: Real) -> None:
    """Fill `phases` (n²,) with those that the heaters of one mesh must make for the unitary `matrix`.

    `matrix` is overwritten, and `phasors` (n²,) is room to work in.
    """
    modes = design.modes[row]
    count = modes * (modes - 1) // 2
    if design.triangular:
        _decompose_triangle(matrix, modes, phasors)
    else:
        _decompose_rectangle(matrix, modes, design.upper_modes[row], phasors)
    _correct_for_chip(design, errors, row, phasors, matrix[0])
    for heater in range(modes * modes):
        angle = atan2(phasors[heater].imag, phasors[heater].real)
        phases[heater] = 2 * angle if heater < count else angle
