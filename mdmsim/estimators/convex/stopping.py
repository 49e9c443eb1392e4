"""When the paper's iterative solvers have reached the optimum of problem (4), as far as the data can tell.

Each trial is checked whenever its count k has grown by a quarter. The change since the last check is carried on at
the same rate for k more iterations, and the solver's own lag, to stand for what is still to come. A trial ends when

- its rows would move by less than a share of their statistical error, √((D − ½) s² / N) / ‖h‖, and
- their misfit R = min_a Σ_n (a |h · x_n|² − d_n)² would change by less than a share of (2D − 1) s²,

with s² = R / (N − 2D + 1) as each row's noise. The second test watches the crosstalk itself: to first order that is
proportional to (2D − 1) s² + R − min R. docs/convergence.md gives the evidence for the shares.
"""

from abc import abstractmethod
from collections.abc import Generator, Iterator
from itertools import islice
from typing import ClassVar, NamedTuple

import numpy as np

from mdmsim.array_types import Complex, Integer, Mask, Real
from mdmsim.estimators.convex.problem import ConvexSolver
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.protocol import Fit, IterativeSolver, Reader
from mdmsim.kernels import operations
from mdmsim.kernels.jit.compile import aligned, kernel
from mdmsim.kernels.jit.lanes import LANES, load, repeat, store
from mdmsim.kernels.linalg.packing import ROOT_2

# A recursion yields after each iteration. If it is sent a mask, it goes on with only the trials that the mask marks.
Recursion = Generator[Reader, Mask | None, None]

_FIRST_CHECK = 3  # The checks begin after so many iterations.
CAP = 20_000  # A trial that has not converged ends after so many iterations.
# A trial's rows may still move by this share of their statistical error, in the rms over the rows.
_ALLOWED_MOVE = 0.5
_WORST_ROW_FACTOR = 3.0  # A single row may move so many times as far.
# These limit the statistical error, as shares of a row's length. Noiseless data have none, and the residuals
# of an early iterate are not yet noise.
_LEAST_ERROR, _MOST_ERROR = 1e-4, 0.2
# Up to so many modes every solver has the Gram matrix, which gives the misfit more cheaply than the inputs do.
_GRAM_MODES = 16


class _Changes(NamedTuple):
    """How each trial (B,) has changed since the last check. Moves ignore a row's phase."""

    mean_move: Real  # This is the mean of the rows' squared moves, each over its squared statistical error.
    largest_move: Real  # This is the largest of those.
    misfit_fall: Real  # This is the mean fall in R, over (2D − 1) s².


@kernel
def _sums_from_gram(
    gram: Real, linear: Real, trace_term: float, trials: Integer, rows: Complex, products: Real, squares: Real
) -> None:
    """Fill `products` with Σ p d = cᵀAᵀd and `squares` with Σ p² = cᵀGc, for the predictions p of c = pack(hᴴh).

    The `rows` belong to the `trials` of `gram` and `linear`. Adding `trace_term` to the diagonal of b gives Aᵀd.
    """
    _, detectors, modes = rows.shape
    pairs = modes * (modes - 1) // 2
    lifted = aligned((modes * modes, LANES))  # It holds c for `LANES` rows at a time.
    lane_squares = aligned((1, LANES))
    lifted[:] = 0.0
    for place, trial in enumerate(trials):
        for first in range(0, detectors, LANES):
            count = min(LANES, detectors - first)
            for lane in range(count):
                row = rows[place, first + lane]
                row_linear = linear[trial, first + lane]
                # The packing holds the diagonal, then the real parts above it, and then their imaginary parts.
                entry = modes
                product = 0.0
                for i in range(modes):
                    power = row[i].real ** 2 + row[i].imag ** 2
                    lifted[i, lane] = power
                    product += power * (row_linear[i] + trace_term)
                    for k in range(i + 1, modes):
                        cross = ROOT_2 * row[i].conjugate() * row[k]
                        lifted[entry, lane] = cross.real
                        lifted[entry + pairs, lane] = cross.imag
                        product += cross.real * row_linear[entry] + cross.imag * row_linear[entry + pairs]
                        entry += 1
                products[place, first + lane] = product

            # G is symmetric, so its lower triangle is enough.
            quadratic_form = repeat(0.0)
            for i in range(len(lifted)):
                below = repeat(0.0)
                for j in range(i):
                    below += gram[trial, i, j] * load(lifted, (j,))
                quadratic_form += load(lifted, (i,)) * (2.0 * below + gram[trial, i, i] * load(lifted, (i,)))
            store(lane_squares, (0,), quadratic_form)
            for lane in range(count):
                squares[place, first + lane] = lane_squares[0, lane]


@kernel
def _measure_changes(
    rows: Complex, last_rows: Complex, misfits: Real, last_misfits: Real, length: int
) -> tuple[Real, Real, Real]:
    """Return the fields of `_Changes`. A row that is NaN or stays at zero adds nothing."""
    trials, detectors, modes = rows.shape
    unknowns = 2 * modes - 1
    mean_move, largest_move, misfit_fall = np.zeros(trials), np.zeros(trials), np.zeros(trials)
    for trial in range(trials):
        for row in range(detectors):
            power, last_power, overlap = 0.0, 0.0, 0j
            for i in range(modes):
                new, old = rows[trial, row, i], last_rows[trial, row, i]
                power += new.real**2 + new.imag**2
                last_power += old.real**2 + old.imag**2
                overlap += new * old.conjugate()
            if not power + last_power > 0:
                continue
            # The squared statistical error is (2D − 1) s² / 2N‖h‖², within its limits.
            larger_power = max(power, last_power)
            variance = unknowns * misfits[trial, row] / (max(length - unknowns, 1) * 2 * length * larger_power)
            variance = min(max(variance, _LEAST_ERROR**2 * larger_power), _MOST_ERROR**2 * larger_power)

            move = (power + last_power - 2 * abs(overlap)) / variance
            mean_move[trial] += move / detectors
            largest_move[trial] = max(largest_move[trial], move)
            # By the same formula, (2D − 1) s² is 2N‖h‖² times the variance.
            fall = last_misfits[trial, row] - misfits[trial, row]
            misfit_fall[trial] += fall / (2 * length * variance * larger_power * detectors)
    return mean_move, largest_move, misfit_fall


class FirstOrderSolver(ConvexSolver, IterativeSolver):
    """A recursion on problem (4) that can drop the trials that have converged."""

    misfit_share: ClassVar[float]  # The misfit R may still change by this share of (2D − 1) s².

    @abstractmethod
    def _uses_gram(self, known: KnownInputs) -> bool:
        """Return whether the recursion will need the Gram matrix."""

    @abstractmethod
    def _recursion(self, known: KnownInputs, linear: Real, independent_trials: bool) -> Recursion:
        """Iterate as `_iterate` does, given the `linear` term b.

        With `independent_trials`, not even a trial's rounding may depend on the other trials of the batch.
        """

    def _lag(self, length: int) -> float:
        """Return the iterations over which the slowest error decays, if the first few would not show that."""
        return 0.0

    def _iterate(self, known: KnownInputs, intensities: Real) -> Iterator[Reader]:
        linear = self._linear_term(known, intensities, self._uses_gram(known))
        return self._recursion(known, linear, independent_trials=False)

    def converge(self, known: KnownInputs, intensities: Real) -> Fit:
        linear = self._linear_term(known, intensities, self._uses_gram(known))
        energies = np.einsum("bnl,bnl->bl", intensities, intensities)
        matrices = np.empty((*energies.shape, known.modes), complex)
        iterations = np.zeros(known.trials, np.int64)
        unconverged = np.ones(known.trials, bool)

        def misfits_of(trials: Integer, rows: Complex) -> Real:
            """Return R = Σ d² − (Σ p d)² / Σ p², for readings d and predictions p.

            This leaves each row's scale free, since the trace term shrinks a row at no cost in crosstalk.
            """
            products, squares = self._prediction_sums(known, intensities, linear, trials, rows)
            return energies[trials] - products * (products / (squares + 1e-300))

        recursion = self._recursion(known, linear, independent_trials=True)
        read_rows = next(islice(recursion, _FIRST_CHECK - 1, None))
        count = _FIRST_CHECK
        active = np.arange(known.trials)
        rows = read_rows()
        misfits = misfits_of(active, rows)
        keep = None
        while len(active) and count < CAP:
            stride = min(max(2, count // 4), CAP - count)
            for _ in range(stride):
                read_rows = recursion.send(keep)
                keep = None
            count += stride

            last_rows, last_misfits = rows, misfits
            rows = read_rows()
            misfits = misfits_of(active, rows)
            changes = _Changes(*_measure_changes(rows, last_rows, misfits, last_misfits, known.length))
            changing = self._still_changing(changes, pace=stride / (count + self._lag(known.length)))
            matrices[active] = rows
            iterations[active] = count
            unconverged[active] = changing
            if not changing.all():
                keep = changing
                active, rows, misfits = active[keep], rows[keep], misfits[keep]
        return Fit(matrices, iterations, unconverged)

    def _still_changing(self, changes: _Changes, pace: float) -> Mask:
        """Return the trials that must go on. The `changes` stand for the share `pace` of all that is still to come."""
        return (
            (abs(changes.mean_move) > (_ALLOWED_MOVE * pace) ** 2)
            | (changes.largest_move > (_WORST_ROW_FACTOR * _ALLOWED_MOVE * pace) ** 2)
            | (abs(changes.misfit_fall) > self.misfit_share * pace)
        )

    def _prediction_sums(
        self, known: KnownInputs, intensities: Real, linear: Real, trials: Integer, rows: Complex
    ) -> tuple[Real, Real]:
        """Return Σ p d and Σ p² (·, L), for the readings d of some `trials` and the predictions p of their `rows`."""
        products, squares = np.empty(rows.shape[:2]), np.empty(rows.shape[:2])
        if known.modes <= _GRAM_MODES:
            _sums_from_gram(known.gram, linear, 0.5 / self.lambda_, trials, rows, products, squares)
            operations.add(products.size * known.modes**2 * (known.modes**2 + 8))
            return products, squares
        for place, trial in enumerate(trials):
            fields = known.inputs[trial] @ rows[place].T
            operations.add(fields.size * (8 * known.modes + 7))
            predicted = fields.real**2 + fields.imag**2
            products[place] = (predicted * intensities[trial]).sum(axis=0)
            squares[place] = (predicted**2).sum(axis=0)
        return products, squares
