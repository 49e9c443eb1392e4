"""What a set of inputs leaves undetermined, whatever the estimator and however little noise there is."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import zgetrf

from mdmsim.array_types import Complex, Mask
from mdmsim.estimators.calibration.wording import numbered
from mdmsim.estimators.nonconvex.whitening import DARK, covariance, white_basis
from mdmsim.estimators.protocol import Solver
from mdmsim.kernels.jit.compile import kernel

CONJUGATION = (
    "the inputs are real, apart from a fixed phase on each, so a row cannot be told from its complex conjugate; "
    "add inputs with a third phase, such as π/2"
)
# So many symbols are enough to show that ordinary inputs vary.
_FIRST_SYMBOLS = 8


class _Variation(NamedTuple):
    """For each trial (B,), whether the first two inputs plainly vary against each other."""

    in_phase: Mask  # by more than a sign
    in_power: Mask


class _Structure(NamedTuple):
    groups: int  # the number of groups of inputs that are lit together
    real: bool  # whether x_ni = ± |x_ni| exp(iφ_n + iθ_i), for a phase φ of each symbol and θ of each input


@kernel
def _find_variation(pairs: Complex, in_phase: Mask, in_power: Mask) -> None:
    """Fill the fields of `_Variation` from a few symbols (B, ·, 2) of two inputs a and b."""
    for trial in range(len(pairs)):
        largest = 1e-300
        for n in range(pairs.shape[1]):
            largest = max(largest, abs(pairs[trial, n, 0]), abs(pairs[trial, n, 1]))
        sum_of_squares, sum_of_sizes = 0j, 0.0
        least_share, most_share = 1.0, 0.0
        for n in range(pairs.shape[1]):
            a = pairs[trial, n, 0] * (1 / largest)
            b = pairs[trial, n, 1] * (1 / largest)
            # The squares (a b*)² all point the same way if the relative phase changes only by π.
            square = (a * b.conjugate()) ** 2
            sum_of_squares += square
            sum_of_sizes += abs(square)
            if abs(a) + abs(b) > 1e-6:
                share = abs(a) / (abs(a) + abs(b))
                least_share = min(least_share, share)
                most_share = max(most_share, share)
        in_phase[trial] = abs(sum_of_squares) < 0.98 * sum_of_sizes - 1e-12
        in_power[trial] = most_share - least_share > 0.05


def _variation(inputs: Complex) -> _Variation:
    found = _Variation(np.empty(len(inputs), bool), np.empty(len(inputs), bool))
    _find_variation(inputs[:, :_FIRST_SYMBOLS, :2].copy(), found.in_phase, found.in_power)
    return found


def ever_lit(inputs: Complex) -> Mask:
    """Which of the inputs (N, D) are ever more than a rounding error."""
    peaks = abs(inputs).max(axis=0)
    return peaks > DARK**0.5 * peaks.max()


def _normalised(inputs: Complex) -> Complex:
    """The inputs that are ever lit, each with a largest amplitude of 1, and with rounding errors set to zero."""
    lit_inputs = inputs[:, ever_lit(inputs)]
    normalised = lit_inputs / abs(lit_inputs).max(axis=0)
    normalised[abs(normalised) < DARK**0.5] = 0
    return normalised


def _structure(normalised: Complex) -> _Structure:
    """Visit the inputs (N, D) group by group, and try to align their phases.

    Squaring drops the signs. Each input's exp(−2iθ) then follows from those of the inputs that it is lit with.
    """
    squares = normalised**2
    lit = normalised != 0
    alignments = np.zeros(lit.shape[1], complex)
    visited = np.zeros(lit.shape[1], bool)
    groups = 0
    while not visited.all():
        symbols_of_visited = lit[:, visited].any(axis=1)
        neighbours = lit[symbols_of_visited].any(axis=0) & ~visited
        if neighbours.any():
            alignments[neighbours] = np.exp(-1j * np.angle((squares @ alignments).conj() @ squares))[neighbours]
        else:
            groups += 1
            alignments[visited.argmin()] = 1
        visited = alignments != 0

    # Real inputs, once aligned, add up in phase in every symbol that lights several.
    several_lit = lit.sum(axis=1) > 1
    coherent_sum = abs(squares @ alignments)[several_lit].sum()
    largest_possible = abs(squares).sum(axis=1)[several_lit].sum()
    return _Structure(groups, bool(coherent_sum > (1 - 1e-4) * largest_possible))


def real_trials(inputs: Complex) -> Mask:
    """Which trials of (B, N, D) have real inputs, fixed phases aside, and enough of them to settle all else."""
    trials, length, modes = inputs.shape
    real = np.zeros(trials, bool)
    if modes < 2 or length <= 2 * modes:
        return real
    previous = None
    for trial in np.flatnonzero(~_variation(inputs).in_phase):
        if previous is not None and np.array_equal(inputs[trial], inputs[previous]):
            real[trial] = real[previous]
        else:
            real[trial] = _structure(_normalised(inputs[trial])).real
        previous = trial
    return real


def _plainly_unambiguous(inputs: Complex) -> bool:
    """A check of the first symbols that takes a few microseconds. False only means that a full check is needed."""
    length, modes = inputs.shape
    variation = _variation(inputs[None])
    if length < modes or not variation.in_phase[0]:
        return False
    if modes <= 2 and not variation.in_power[0]:
        return False
    # The rank is full if no pivot vanishes, and there is one group if the first symbol lights every input.
    pivots = zgetrf(inputs[:modes])[0].diagonal().tolist()
    sizes = [abs(value) for value in pivots + inputs[0].tolist()]
    return min(sizes) > 1e-4 * max(sizes)


def _dependent(normalised: Complex, rank: int) -> Mask:
    """Which of the inputs (N, D) are combinations of the others, if together they span `rank` dimensions."""
    _, directions = np.linalg.eigh(covariance(normalised[None])[0])
    never_sent = directions[:, : normalised.shape[1] - rank]
    return np.linalg.norm(never_sent, axis=1) > 1e-4


def ambiguities(inputs: Complex, *, reference: bool = False, name_dark: bool = True) -> list[str]:
    """A clause, with advice, for each thing beyond a row's phase that the finite inputs (N, D) leave undetermined.

    With `reference`, the last column is unmodulated light, which is not counted among the user's inputs. Without
    `name_dark`, it is left to the caller to name the inputs that are never lit.
    """
    inputs = np.asarray(inputs, complex)
    if inputs.shape[1] < 2 or not len(inputs) or _plainly_unambiguous(inputs):
        return []
    added_columns = 1 if reference else 0
    modes = inputs.shape[1] - added_columns
    lit = ever_lit(inputs)
    found = []
    if name_dark and not lit.all():
        found.append(
            f"no light is ever sent on {numbered('input', np.flatnonzero(~lit))}, so that part of the matrix is "
            "unknown; light every input, or leave out the dark ones"
        )
    if lit.sum() < 2:
        return found

    normalised = _normalised(inputs)
    structure = _structure(normalised)
    if structure.groups > 1:
        found.append(
            f"the inputs fall into {structure.groups} groups that are never lit together, so the phases between the "
            "groups are unknown; add measurements that light several groups at once"
        )
    rank = white_basis(covariance(normalised[None]))[1][0]
    if rank < lit.sum():
        dependent = np.flatnonzero(lit)[_dependent(normalised, rank)]
        found.append(
            f"the inputs span only {rank - added_columns} of {lit.sum() - added_columns} dimensions, which leaves the "
            f"matrix undetermined for {numbered('input', dependent[dependent < modes])}; add measurements that vary "
            "the inputs independently"
        )
    if structure.real and rank > 1:
        found.append(CONJUGATION)
    if lit.sum() == rank == 2 and np.ptp(abs(normalised), axis=1).max() < 1e-2:
        pair = "the input and the unmodulated light" if reference else "the two inputs"
        found.append(
            f"{pair} keep the same ratio of powers, so a row's two magnitudes can be exchanged; "
            "add measurements with one input dimmed or off"
        )
    return found


def open_questions(method: Solver, inputs: Complex, *, reference: bool = False, name_dark: bool = True) -> list[str]:
    """The `ambiguities` of the inputs (N, D) as sentences, with more advice if they defeat this method."""
    sentences = []
    for clause in ambiguities(inputs, reference=reference, name_dark=name_dark):
        sentence = f"{clause[0].upper()}{clause[1:]}."
        if clause == CONJUGATION and method.needs_complex_inputs:
            sentence += (
                f" On real inputs {method.kind} finds neither of the two; use maximum_likelihood, which finds one."
            )
        sentences.append(sentence)
    return sentences
