"""What a set of inputs leaves open, whatever the estimator and however little noise there is."""

import numpy as np
from scipy.linalg.lapack import zgetrf

from mdmsim.array_types import Complex, Mask
from mdmsim.estimators.nonconvex.whitening import DARK, covariance, white_basis
from mdmsim.estimators.protocol import Solver
from mdmsim.kernels.jit.compile import kernel

CONJUGATION = (
    "the inputs are real, apart from a fixed phase on each, so a row cannot be told from its complex conjugate; "
    "add inputs with a third phase, such as π/2"
)
_GLANCE = 8  # symbols that are enough to show that ordinary inputs vary


@kernel
def _vary(pairs: Complex, out: Mask) -> None:
    """Whether a few symbols (B, ·, 2) of two inputs plainly vary: in phase beyond a sign, and in power ratio."""
    for trial in range(len(pairs)):
        largest, squares, weight, low, high = 1e-300, 0j, 0.0, 1.0, 0.0
        for n in range(pairs.shape[1]):
            largest = max(largest, abs(pairs[trial, n, 0]), abs(pairs[trial, n, 1]))
        for n in range(pairs.shape[1]):
            a, b = pairs[trial, n, 0] * (1 / largest), pairs[trial, n, 1] * (1 / largest)
            square = (a * b.conjugate()) ** 2
            squares, weight = squares + square, weight + abs(square)
            if abs(a) + abs(b) > 1e-6:
                low, high = min(low, abs(a) / (abs(a) + abs(b))), max(high, abs(a) / (abs(a) + abs(b)))
        out[trial, 0], out[trial, 1] = abs(squares) < 0.98 * weight - 1e-12, high - low > 0.05


def _glance(inputs: Complex) -> Mask:
    out = np.empty((len(inputs), 2), bool)
    _vary(inputs[:, :_GLANCE, :2].copy(), out)
    return out


def _levelled(inputs: Complex) -> Complex:
    """The inputs that are ever lit, each with a largest amplitude of 1, and rounding errors at zero."""
    peaks = abs(inputs).max(axis=0)
    lit = peaks > DARK**0.5 * peaks.max()
    levelled = inputs[:, lit] / peaks[lit]
    levelled[abs(levelled) < DARK**0.5] = 0
    return levelled


def _walk(levelled: Complex) -> tuple[int, bool]:
    """The number of groups of inputs that are lit together, and whether x_ni = ± |x_ni| exp(iφ_n + iθ_i).

    Squaring drops the signs. Each exp(−2iθ) then follows from those of the inputs that it is lit with.
    """
    squares, lit = levelled**2, levelled != 0
    turns, groups = np.zeros(lit.shape[1], complex), 0
    while not (reached := turns != 0).all():
        new = lit[lit[:, reached].any(axis=1)].any(axis=0) & ~reached
        if new.any():
            turns[new] = np.exp(-1j * np.angle((squares @ turns).conj() @ squares))[new]
        else:
            turns[reached.argmin()], groups = 1, groups + 1
    shared = lit.sum(axis=1) > 1
    return groups, bool(abs(squares @ turns)[shared].sum() > (1 - 1e-4) * abs(squares).sum(axis=1)[shared].sum())


def real_trials(inputs: Complex) -> Mask:
    """Which trials of (B, N, D) have real inputs, fixed phases aside, and enough of them to settle all else."""
    trials, length, modes = inputs.shape
    real, last = np.zeros(trials, bool), None
    if modes > 1 and length > 2 * modes:
        for trial in np.flatnonzero(~_glance(inputs)[:, 0]):
            repeats = last is not None and np.array_equal(inputs[trial], inputs[last])
            real[trial], last = real[last] if repeats else _walk(_levelled(inputs[trial]))[1], trial
    return real


def _plainly_generic(inputs: Complex) -> bool:
    """A few microseconds' look at the first symbols. It can only clear the inputs."""
    length, modes = inputs.shape
    phase, power = _glance(inputs[None])[0].tolist()
    if length < modes or not (phase and (power or modes > 2)):
        return False
    # No pivot vanishes, so the rank is full; and the first symbol lights every input.
    sizes = list(map(abs, zgetrf(inputs[:modes])[0].diagonal().tolist() + inputs[0].tolist()))
    return min(sizes) > 1e-4 * max(sizes)


def ambiguities(inputs: Complex) -> list[str]:
    """A sentence, with the mend, for each thing beyond a row's phase that the finite inputs (N, D) leave open."""
    inputs = np.asarray(inputs, complex)
    modes = inputs.shape[1]
    if modes < 2 or not len(inputs) or _plainly_generic(inputs):
        return []
    levelled, found = _levelled(inputs), []
    if (lit := levelled.shape[1]) < modes:
        found.append(
            f"only {lit} of the {modes} inputs {'is' if lit == 1 else 'are'} ever lit, so nothing is known of the "
            "other columns; light the others too, or leave them out"
        )
    if lit < 2:
        return found
    groups, real = _walk(levelled)
    if groups > 1:
        found.append(
            f"the inputs fall into {groups} groups that are never lit together, so the phases between the groups are "
            "unknown; add measurements that light several groups at once"
        )
    if (rank := white_basis(covariance(levelled[None]))[1][0]) < lit:
        found.append(
            f"the inputs span only {rank} of {lit} dimensions, so the rows are known only within those; "
            "add measurements that vary the inputs independently"
        )
    if real and rank > 1:
        found.append(CONJUGATION)
    if lit == rank == 2 and np.ptp(abs(levelled), axis=1).max() < 1e-2:
        found.append(
            "the two inputs keep the same ratio of powers, so a row's two magnitudes can be exchanged; "
            "add measurements with one input dimmed or off"
        )
    return found


def open_questions(method: Solver, inputs: Complex) -> list[str]:
    """The `ambiguities` of the inputs (N, D), with a word more if they defeat this method."""
    found = ambiguities(inputs)
    if CONJUGATION in found and method.needs_complex_inputs:
        found[found.index(CONJUGATION)] += (
            f". On real inputs {method.kind} finds neither of the two; use maximum_likelihood, which finds one"
        )
    return found
